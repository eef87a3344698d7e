"""The layout that the three files of SMPS share: sections of records, in free or fixed format, up to ENDATA."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple, TypeVar

from jdnlp.base.errors import ModelError
from jdnlp.base.text import blaming, read_text

T = TypeVar("T")

TITLES = "NAME", "TIME", "STOCH"
"""What the first line of a file may be."""

_NUMBER = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)([ed][-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")
_FIXED_WIDTH = 61
_REFUSED = {
    *("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS", "LAZYCONS", "USERCUTS"),
    *("GENCONS", "PWLOBJ", "NODES", "DISTRIB", "CHANCE", "ICC", "SIMPLE", "ROBUST", "PLINQUAD", "ARCS"),
}


class _RecordError(ModelError):
    line = 0


class Record(NamedTuple):
    line: int
    fields: list[str]

    def error(self, message: str) -> ModelError:
        error = _RecordError(f"line {self.line}: {message}")
        error.line = self.line
        return error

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
        flush = not line[0].isspace()
        # In free format a record may start in the first column too, and with a section's name, as "RHS row 5" does.
        bare = len(words) <= 3 and name not in TITLES and (name == "PERIODS" or not _NUMBER.fullmatch(words[-1]))
        if name in known and (bare or not found):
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
        except _RecordError as error:
            fault = error
        try:
            return parse(_sections(text, known, _fixed))
        except _RecordError as error:
            # The format that gets further is the one that the file is in.
            raise max(fault, error, key=lambda each: each.line) from None
