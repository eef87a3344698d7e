"""The core file of an SMPS problem, which is an MPS file.

The solvers' own readers cannot serve. They keep neither the name of the right-hand side nor the type of a ranged row,
which the stochastic file rests on, and they pass over damage: HiGHS and SCIP both drop an entry whose row is misspelt.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.io.assembly import Numbers
from jdnlp.io.records import Record, Section, parsed

_SECTIONS = "NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"
_SENSES = {"MIN": 1, "MINIMIZE": 1, "MAX": -1, "MAXIMIZE": -1}
_VALUED_BOUNDS = "UP", "LO", "FX", "UI", "LI"
_BARE_BOUNDS = {"FR": (-np.inf, np.inf), "MI": (-np.inf, None), "PL": (None, np.inf), "BV": (0.0, 1.0)}
BOUND_TYPES = *_VALUED_BOUNDS, *_BARE_BOUNDS


@dataclass
class Column:
    integer: bool
    lower: float | None = None
    upper: float | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        """The format's defaults, as CPLEX and SCIP take them."""
        if self.integer and self.lower is None and self.upper is None:
            return 0.0, 1.0
        upper = np.inf if self.upper is None else self.upper
        return (-np.inf if upper < 0 else 0.0) if self.lower is None else self.lower, upper


@dataclass
class Row:
    kind: str
    coefficients: dict[str, float] = field(default_factory=dict)
    rhs: float | None = None
    range: float | None = None

    def sides(self, rhs: Numbers) -> tuple[Numbers, Numbers]:
        if self.kind == "E":
            return rhs + min(self.range or 0.0, 0.0), rhs + max(self.range or 0.0, 0.0)
        if self.kind == "L":
            return -np.inf if self.range is None else rhs - abs(self.range), rhs
        return rhs, np.inf if self.range is None else rhs + abs(self.range)


@dataclass
class Core:
    rows: dict[str, Row] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)
    objective: str | None = None
    sense: int = 1
    vectors: dict[str, str] = field(default_factory=dict)
    """What the file calls its RHS and its RANGES."""

    @property
    def names(self) -> list[str]:
        return [*self.rows, *self.columns, *self.vectors.values()]

    def row(self, record: Record, position: int) -> Row:
        if record.fields[position] not in self.rows:
            raise record.error(f"there is no row {record.fields[position][:40]!r} in the core's ROWS")
        return self.rows[record.fields[position]]

    def column(self, record: Record, position: int) -> Column:
        if record.fields[position] not in self.columns:
            raise record.error(f"there is no column {record.fields[position][:40]!r} in the core's COLUMNS")
        return self.columns[record.fields[position]]

    def name_vector(self, section: str, record: Record, position: int) -> None:
        name = record.fields[position]
        if self.vectors.setdefault(section, name) != name:
            raise record.error(f"a second {section} vector, {name!r} after {self.vectors[section]!r}, is not supported")


def _rows(core: Core, section: Section) -> None:
    for record in section.records:
        record.expect([2], "a row's type and name")
        kind, name = record.fields[0].upper(), record.fields[1]
        if kind not in ("N", "L", "G", "E"):
            raise record.error(f"the row type {kind[:40]} is not supported")
        if core.rows.setdefault(name, Row(kind)).kind != kind:
            raise record.error(f"the row {name!r} is listed twice, with different types")


def _columns(core: Core, section: Section) -> None:
    integer = False
    for record in section.records:
        record.expect([3, 5], "a column, and one or two rows with a value each")
        name, marker, kind = record.fields[0], *(word.strip("'\"").upper() for word in record.fields[1:3])
        if marker == "MARKER" and record.fields[1] not in core.rows:
            if kind not in ("INTORG", "INTEND"):
                raise record.error(f"the marker {kind[:40]} is not supported")
            integer = kind == "INTORG"
            continue
        core.columns.setdefault(name, Column(integer))
        for position in range(1, len(record.fields), 2):
            coefficients, value = core.row(record, position).coefficients, record.number(position + 1)
            if coefficients.setdefault(name, value) != value:
                raise record.error(f"column {name!r} has a second entry in row {record.fields[position]!r}")


def _sides(core: Core, section: Section) -> None:
    attribute = "rhs" if section.name == "RHS" else "range"
    for record in section.records:
        record.expect([2, 3, 4, 5], "a vector's name, and one or two rows with a value each")
        if named := len(record.fields) % 2:
            core.name_vector(section.name, record, 0)
        for position in range(named, len(record.fields), 2):
            row = core.row(record, position)
            value = record.number(position + 1, finite=attribute == "range" or row.kind == "N")
            if getattr(row, attribute) not in (None, value):
                raise record.error(f"row {record.fields[position]!r} has a second entry in {section.name}")
            setattr(row, attribute, value)


def _bounds(core: Core, section: Section) -> None:
    """Some writers give each bound a label of its own. Labels that differ about one bound are rival vectors."""
    labels: dict[tuple[str, str], str] = {}
    for record in section.records:
        kind, count = record.fields[0].upper(), len(record.fields)
        if kind not in BOUND_TYPES:
            raise record.error(f"the bound type {kind[:40]} is not supported")
        record.expect([3, 4] if kind in _VALUED_BOUNDS else [2, 3, 4], "a bound's type, vector, column and value")
        named = count == 4 or (count == 3 and kind in _BARE_BOUNDS and record.fields[2] in core.columns)
        column = core.column(record, 1 + named)
        if kind in _BARE_BOUNDS:
            lower, upper = _BARE_BOUNDS[kind]
        else:
            value = record.number(-1, finite=False)
            lower, upper = None if kind[0] == "U" else value, None if kind[0] == "L" else value
        name, label = record.fields[1 + named], record.fields[1] if named else ""
        for end, bound in ("lower", lower), ("upper", upper):
            if bound is None:
                continue
            rival = labels.setdefault((name, end), label)
            if label and rival not in ("", label) and getattr(column, end) != bound:
                raise record.error(f"column {name!r} has one {end} bound under {rival!r} and another under {label!r}")
            setattr(column, end, bound)
        column.integer |= kind in ("BV", "UI", "LI")


def _setting(core: Core, section: Section) -> None:
    words = section.head.fields[1:] + [word for record in section.records for word in record.fields]
    if len(words) != 1 or (section.name == "OBJSENSE" and words[0].upper() not in _SENSES):
        raise section.head.error(f"{section.name} must be followed by one word: MIN or MAX, or the objective's name")
    if section.name == "OBJSENSE":
        core.sense = _SENSES[words[0].upper()]
    else:
        core.objective = words[0]


def _core(sections: list[Section]) -> Core:
    core = Core()
    readers = {"ROWS": _rows, "COLUMNS": _columns, "RHS": _sides, "RANGES": _sides, "BOUNDS": _bounds}
    for section in sections:
        if section.name != "NAME":
            readers.get(section.name, _setting)(core, section)
        elif section.records:
            raise section.records[0].error("expected the section ROWS")
    if not core.columns:
        raise ModelError("the core has no columns")
    free = [name for name, row in core.rows.items() if row.kind == "N"]
    if core.objective is not None and core.objective not in free:
        raise ModelError(f"OBJNAME names {core.objective!r}, which is no row of type N")
    core.objective = core.objective or next(iter(free), None)
    return core


def read_core(path: Path) -> Core:
    return parsed(path, _SECTIONS, _core)
