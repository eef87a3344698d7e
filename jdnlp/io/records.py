"""The layout that the three files of SMPS share: sections of records, in free or fixed format, up to ENDATA."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple, TypeVar

from jdnlp.errors import ModelError
from jdnlp.io.text import blaming, read_text

T = TypeVar("T")

_NUMBER = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)([ed][-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")
_FIXED_WIDTH = 61
_REFUSED = {
    *("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS", "LAZYCONS", "USERCUTS"),
    *("GENCONS", "PWLOBJ", "NODES", "DISTRIB", "CHANCE", "ICC", "SIMPLE", "ROBUST", "PLINQUAD", "ARCS"),
}


class Record(NamedTuple):
    line: int
    fields: list[str]

    def error(self, message: str) -> ModelError:
        return ModelError(f"line {self.line}: {message}")

    def expect(self, counts: Collection[int], layout: str) -> None:
        if len(self.fields) not in counts:
            raise self.error(f"expected {layout}, but found {' '.join(self.fields)[:80]!r}")

    def number(self, position: int, *, finite: bool = True) -> float:
        text = self.fields[position]
        if not _NUMBER.fullmatch(text):
            raise self.error(f"{text[:40]!r} is not a number")
        # Fortran writes a D before the exponent.
        value = float(text.lower().replace("d", "e"))
        if finite and math.isinf(value):
            raise self.error(f"{text[:40]!r} must be finite")
        return value


class Section(NamedTuple):
    name: str
    head: Record
    records: list[Record]


def _free(line: str) -> list[str]:
    return line.split(" $ ")[0].split()


def _fixed(line: str) -> list[str]:
    """Fields by their columns, which lets names hold spaces."""
    match = _FIXED.fullmatch(line.rstrip().ljust(_FIXED_WIDTH))
    return [field.strip() for field in match.groups() if field.strip()] if match else _free(line)


def _sections(text: str, known: Collection[str], split: Callable[[str], list[str]]) -> list[Section]:
    found: list[Section] = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or words[0].startswith("*"):
            continue
        name, head = words[0].upper(), Record(number, words)
        if name == "ENDATA" and len(words) == 1:
            return found
        # In free format a record may start in the first column too, and a right-hand side is often called RHS.
        flush = not line[0].isspace() and (name != "RHS" or len(words) < 3)
        if name in known and (flush or len(words) == 1 or not found):
            found.append(Section(name, head, []))
        elif name in _REFUSED and flush and len(words) < 3:
            raise head.error(f"the section {name} is not supported")
        elif not found or (flush and len(words) == 1 and found[-1].name not in ("OBJSENSE", "OBJNAME")):
            raise head.error(f"{words[0][:40]} is not supported as a section. Expected one of {', '.join(known)}")
        else:
            found[-1].records.append(Record(number, split(line)))
    raise ModelError("the file ends before ENDATA, so it may be cut short" if found else "the file is empty")


def parsed(path: Path, known: Collection[str], parse: Callable[[list[Section]], T]) -> T:
    """Parse a file in free format or, failing that, in fixed format."""
    text = read_text(path)
    with blaming(path):
        try:
            return parse(_sections(text, known, _free))
        except ModelError:
            if all(_fixed(line) == _free(line) for line in text.split("\n") if not line.lstrip().startswith("*")):
                raise
        return parse(_sections(text, known, _fixed))
