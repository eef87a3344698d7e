"""The one place where the bytes of an input file become text."""

import codecs
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jdnlp.base.errors import ModelError

FilePath = str | os.PathLike[str]

MOST_BYTES = 512 * 2**20
"""The size of the largest file that is read."""

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = "cp1252", "latin-1"
_NOT_TEXT = {b"PK\x03\x04": "a zip archive or an Excel workbook", b"\x1f\x8b": "a gzip archive"}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def as_path(path: FilePath) -> Path:
    try:
        return Path(os.path.expanduser(path))
    except (TypeError, ValueError):
        raise ModelError(f"a file must be given by its path, not as a {type(path).__name__}") from None


def read_bytes(path: FilePath) -> bytes:
    """The content of a file of at most `MOST_BYTES`."""
    file = as_path(path)
    try:
        with file.open("rb") as stream:
            # A pipe states no size, so the read has a limit of its own.
            size = os.fstat(stream.fileno()).st_size
            content = b"" if size > MOST_BYTES else stream.read(size + 1 if size else MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if max(size, len(content)) > MOST_BYTES:
        raise ModelError(f"{path} is past the limit of {MOST_BYTES / 2**20:,.0f} MiB on a file's size")
    return content


def _encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    # These formats are mostly ASCII, and UTF-16 pads each such character with a zero byte.
    even, odd = (content[start:4096:2].count(0) for start in (0, 1))
    if max(even, odd) > min(len(content), 4096) / 8:
        return ("utf-16-le" if odd > even else "utf-16-be",)
    return "utf-8", *_CODE_PAGES


def _doubt_code_page(content: bytes, path: FilePath) -> None:
    """Western text has no long runs of accented letters, and none that happen to be UTF-8."""
    if re.search(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]", content):
        warnings.warn(
            f"{path} is not valid UTF-8, and does not look like Windows-1252 either, so its names may be garbled. "
            "Its numbers are not affected. Save it as UTF-8, or name the encoding of a CSV file with encoding=",
            stacklevel=2,
        )


def decoded(content: bytes, path: FilePath, encoding: str | None = None) -> str:
    """Bytes as text with no byte-order mark, and "\\n" for every line end."""
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise ModelError(f"{path} is {kind}, not text. Unpack it, or use read_excel for a workbook")
    for candidate in (encoding,) if encoding else _encodings(content):
        try:
            text = content.decode(candidate)
            break
        except UnicodeError:
            continue
        except LookupError:
            raise ModelError(f"{encoding!r} is not the name of a text encoding") from None
    else:
        raise ModelError(f"{path} is not valid {candidate} text: it is damaged, or in another encoding")
    if not encoding and candidate in _CODE_PAGES:
        _doubt_code_page(content, path)
    text = re.sub("\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x00\x1a")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise ModelError(f"{path} is not a text file: line {line} holds the control character {control[0]!r}")
    return text


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, unless `encoding` names another."""
    return decoded(read_bytes(path), path, encoding)


@contextmanager
def blaming(path: FilePath, separator: str = ": ") -> Iterator[None]:
    """Put a file's name before the message of any `ModelError`."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{path}{separator}{error}") from None
