"""The file: a zip of one JSON document and three .npy pools, which hold the numbers of all its arrays."""

from __future__ import annotations

import glob
import io
import json
import math
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from jdnlp.base.errors import ModelError
from relaxations.form import Array

FORMAT, VERSION = "jdnlp", 1
MOST_BYTES = 32 << 30
"""The most that a file may unpack to."""
HEADER, DOCUMENT = "header.json", "document.json"
POOLS = {"floats": np.dtype("<f8"), "integers": np.dtype("<i8"), "booleans": np.dtype("?")}

Location = str | os.PathLike[str]
Document = dict[str, Any]


def pool_of(array: Array) -> str:
    return {"f": "floats", "i": "integers", "u": "integers", "b": "booleans"}[array.dtype.kind]


def located(path: Location) -> Path:
    """The path behind any links. Only a regular file may be read or replaced."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"expected the path of a file, not a {type(path).__name__}")
    real = Path(os.path.realpath(os.path.expanduser(path)))
    if os.path.exists(real) and not real.is_file():
        raise ModelError(f"{path} is {'a folder' if real.is_dir() else 'no regular file'}: give the path of a file")
    return real


def _pack(file: IO[bytes], kind: str, document: Document) -> None:
    arrays: dict[str, list[Array]] = {name: [] for name in POOLS}
    sizes = dict.fromkeys(POOLS, 0)

    def reference(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        pool = pool_of(value)
        arrays[pool].append(value)
        sizes[pool] += value.size
        return {"pool": pool, "start": sizes[pool] - value.size, "shape": value.shape}

    text = json.dumps(document, default=reference, allow_nan=False, separators=(",", ":"))
    if len(text) + sum(sizes[name] * POOLS[name].itemsize for name in POOLS) > MOST_BYTES:
        raise OSError(f"the {kind} is past the limit of {MOST_BYTES >> 30} GiB for a file")
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(HEADER, json.dumps({"format": FORMAT, "version": VERSION, "kind": kind}))
        archive.writestr(DOCUMENT, text)
        for name, dtype in POOLS.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": dtype.str, "fortran_order": False, "shape": (sizes[name],)}
                np.lib.format.write_array_header_1_0(member, header)
                for array in arrays[name]:
                    member.write(array.astype(dtype, copy=False).tobytes())


def drafts(path: Path) -> list[Path]:
    """What writers that were killed have left beside a file."""
    return list(path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.draft"))


@contextmanager
def replacing(path: Location) -> Iterator[IO[bytes]]:
    """Replace a file in one move, so that whenever the process dies it is either the old one or the new."""
    target = located(path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.draft")
    try:
        with open(draft, "xb") as file:
            with suppress(OSError):
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.filename is not None:
            error.filename = os.fspath(path)
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def write(path: Location, kind: str, document: Document) -> None:
    with replacing(path) as file:
        _pack(file, kind, document)


@contextmanager
def blaming(path: Location) -> Iterator[None]:
    """A file can be wrong in more ways than a reader can list, so whatever goes wrong in here is its damage."""
    try:
        yield
    except MemoryError:
        raise ModelError(f"{path} does not fit in memory, or is damaged") from None
    except Exception as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) and " " not in str(error) else str(error)
        raise ModelError(f"{path} is damaged: {reason or type(error).__name__}") from error


def _archive(path: Location) -> zipfile.ZipFile:
    real = located(path)
    try:
        with open(real, "rb") as file:
            start = file.read(4)
    except OSError as error:
        raise ModelError(f"{path} cannot be read: {error.strerror}") from error
    if not start.startswith(b"PK"):
        raise ModelError(f"{path} is {'not a file that jdnlp saved, or is damaged' if start else 'empty'}")
    with blaming(path):
        return zipfile.ZipFile(real)


def _kind(path: Location, archive: zipfile.ZipFile) -> str:
    if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
        raise ModelError(f"{path} unpacks to more than the limit of {MOST_BYTES >> 30} GiB")
    with blaming(path):
        header = json.loads(archive.read(HEADER)) if HEADER in archive.namelist() else None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ModelError(f"{path} is not a file that jdnlp saved, or is damaged")
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise ModelError(f"{path} is damaged: its version is {version!r}")
    if version > VERSION:
        raise ModelError(
            f"{path} is in version {version} of the format, from a newer jdnlp. This one reads up to version "
            f"{VERSION}: upgrade it"
        )
    return str(header.get("kind"))


def _unpack(archive: zipfile.ZipFile, path: Location) -> tuple[str, Document]:
    pools: dict[str, Array] = {}

    def resolved(entry: Document) -> Any:
        if entry.keys() != {"pool", "start", "shape"}:
            return entry
        start, shape = entry["start"], entry["shape"]
        if not all(type(number) is int and number >= 0 for number in (start, *shape)):
            raise ValueError("an array has no proper place or shape")
        return pools[entry["pool"]][start : start + math.prod(shape)].reshape(shape)

    with archive:
        kind = _kind(path, archive)
        with blaming(path):
            for name, dtype in POOLS.items():
                pools[name] = np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
                if pools[name].dtype != dtype or pools[name].ndim != 1:
                    raise ValueError(f"{name}.npy is no vector of {name}")
            return kind, json.loads(archive.read(DOCUMENT), object_hook=resolved)


def read(path: Location) -> tuple[str, Document]:
    """The kind of a file, and its document with the arrays in place."""
    return _unpack(_archive(path), path)


def to_bytes(kind: str, document: Document) -> bytes:
    _pack(content := io.BytesIO(), kind, document)
    return content.getvalue()


def from_bytes(content: bytes, called: str) -> tuple[str, Document]:
    """What `read` gives, for the content of a file."""
    with blaming(called):
        archive = zipfile.ZipFile(io.BytesIO(content))
    return _unpack(archive, called)
