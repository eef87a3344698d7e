"""The layout that the three files of SMPS share: sections of records, in free or fixed format, up to ENDATA."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterable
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
_REMARKS = 14, 39
"""Where the third and the fifth field start, which a remark may take the place of."""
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


def _fixed(line: str) -> list[str]:
    """Fields by their columns, which lets names hold spaces."""
    remark = next((at for at in _REMARKS if line[at : at + 1] == "$" and not _is_fixed(line)), None)
    match = _is_fixed(line[:remark])
    return [field.strip() for field in match.groups() if field.strip()] if match else line.split()


def _is_fixed(line: str) -> re.Match[str] | None:
    return _FIXED.fullmatch(line.rstrip().ljust(_FIXED_WIDTH))


def _before_remark(fields: list[str], section: str, names: Collection[str]) -> list[str]:
    """A dollar starts a remark, unless it starts a name: one that is known, or one that this record may bring in."""
    new = 3 if section == "PERIODS" else 2
    for k, word in enumerate(fields):
        if word[0] == "$" and word not in names and (k >= new or word.split()[0] == "$"):
            return fields[:k]
    return fields


def _is_starred_record(fields: list[str], names: Collection[str]) -> bool:
    """A star in the first column starts a remark. Further in, it starts one only if the line reads as no record."""
    numbers = [bool(_NUMBER.fullmatch(word)) for word in fields]
    if fields[0] in names or numbers[1:] == [False, True, False, True]:
        return True
    is_marker = len(fields) == 3 and fields[1].strip("'\"").upper() == "MARKER"
    return is_marker or (len(fields) > 2 and fields[1] in names and numbers[2])


def _check_rest(lines: Iterable[tuple[int, str]]) -> None:
    """Some writers put a quadratic part after ENDATA."""
    for number, line in lines:
        words = line.split()
        if words and words[0] in _REFUSED and not line[0].isspace() and len(words) < 3:
            raise Record(number, words).error(f"the section {words[0]} is not supported")


def _sections(text: str, known: Collection[str], split: Callable[[str], list[str]], names: set[str]) -> list[Section]:
    found: list[Section] = []
    lines = enumerate(text.split("\n"), 1)
    for number, line in lines:
        fields, words, section = split(line), line.split(), found[-1].name if found else ""
        if "$" in line:
            fields, words = (_before_remark(some, section, names) for some in (fields, words))
        if not fields or not words or line[0] == "*" or (fields[0][0] == "*" and not _is_starred_record(fields, names)):
            continue
        name, head = words[0].upper(), Record(number, words)
        if name == "ENDATA" and len(words) == 1:
            _check_rest(lines)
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
            found[-1].records.append(Record(number, fields))
            names.update(fields[: 3 if section == "PERIODS" else 2])
    raise ModelError("the file ends before ENDATA, so it may be cut short" if found else "the file is empty")


def parsed(path: Path, known: Collection[str], parse: Callable[[list[Section]], T], names: Collection[str] = ()) -> T:
    """Parse a file in free format or, failing that, in fixed format. `names` are those that other files gave."""
    text = read_text(path)
    with blaming(path):
        try:
            return parse(_sections(text, known, str.split, set(names)))
        except _RecordError as error:
            fault = error
        try:
            return parse(_sections(text, known, _fixed, set(names)))
        except _RecordError as error:
            # The format that gets further is the one that the file is in.
            raise max(fault, error, key=lambda each: each.line) from None
