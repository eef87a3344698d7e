"""The stochastic file of an SMPS problem: independent discrete distributions, whose product is the scenarios."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.base.tolerances import MOST_SCENARIOS
from jdnlp.io.assembly import check_size
from jdnlp.io.mps import BOUND_TYPES, Core
from jdnlp.io.records import TITLES, Record, Section, parsed
from jdnlp.scenarios.table import combinations
from relaxations.form import Array

Entry = tuple[str, str | None]
"""A row and a column of the core. The right-hand side is the column None."""

_SECTIONS = "STOCH", "NAME", "SCENARIOS", "INDEP", "BLOCKS"
_MODES = {"REPLACE": lambda _, new: new, "ADD": lambda old, new: old + new, "MULTIPLY": lambda old, new: old * new}


@dataclass(frozen=True)
class Outcome:
    probability: float
    parent: int | None = None
    """The earlier outcome whose values hold where this one gives none. Without one, the core's do."""
    values: dict[Entry, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Scenarios:
    values: dict[Entry, Array]
    probabilities: Array
    names: tuple[str, ...]


def _called(entry: Entry) -> str:
    return f"{entry[1] or 'the right-hand side'} in row {entry[0]}"


@dataclass
class _Reader:
    core: Core
    periods: Collection[str]
    factors: dict[str, list[Outcome]] = field(default_factory=dict)
    """The outcomes of each independent distribution, under the name that messages give it."""
    names: dict[str, int] = field(default_factory=dict)

    def in_core(self, entry: Entry) -> float:
        row = self.core.rows[entry[0]]
        return (row.rhs or 0.0) if entry[1] is None else row.coefficients.get(entry[1], 0.0)

    def entry(self, record: Record, position: int) -> Entry:
        core, name = self.core, record.fields[0]
        is_rhs = name == core.vectors.get("RHS") or name.upper() in ("RHS", core.vectors.get("RHS", "").upper())
        if name not in core.columns and not is_rhs:
            if name == core.vectors.get("RANGES") or name.upper() in ("RANGE", "RANGES"):
                raise record.error("random RANGES are not supported")
            if "RHS" in core.vectors or not name.upper().startswith(("RHS", "RIGHT")):
                raise record.error(f"{name[:40]!r} is neither a column of the core nor its right-hand side")
        core.row(record, position)
        return record.fields[position], name if name in core.columns else None

    def refuse_bounds(self, record: Record) -> None:
        kind = record.fields[0]
        if kind.upper() in BOUND_TYPES and kind not in self.core.columns and kind != self.core.vectors.get("RHS"):
            raise record.error("random BOUNDS are not supported. State the bound as a row")

    def value(self, record: Record, position: int, mode: str) -> tuple[Entry, float]:
        entry = self.entry(record, position)
        return entry, _MODES[mode](self.in_core(entry), record.number(position + 1))

    def probability(self, record: Record, position: int, period: list[str]) -> float:
        if period and period[0].upper() not in self.periods:
            raise record.error(f"there is no period {period[0][:40]!r} in the time file")
        if not 0 <= (probability := record.number(position)) <= 1:
            raise record.error(f"the probability {probability:g} is not between 0 and 1")
        return probability

    def independent(self, section: Section, mode: str) -> None:
        for record in section.records:
            self.refuse_bounds(record)
            record.expect([4, 5], "a column, a row, a value, a period and a probability")
            entry, value = self.value(record, 1, mode)
            outcome = Outcome(self.probability(record, -1, record.fields[3:-1]), values={entry: value})
            self.factors.setdefault(_called(entry), []).append(outcome)

    def block(self, record: Record) -> Outcome:
        record.expect([3, 4], "BL, the block's name, a period and a probability")
        outcomes = self.factors.setdefault(f"block {record.fields[1]}", [])
        outcomes.append(Outcome(self.probability(record, -1, record.fields[2:-1]), 0 if outcomes else None))
        return outcomes[-1]

    def scenario(self, record: Record) -> Outcome:
        record.expect([4, 5], "SC, the scenario's name, its parent, a probability and a period")
        name, parent = (word.strip("'\"") for word in record.fields[1:3])
        if name in self.names:
            raise record.error(f"the scenario name {name!r} is used twice")
        if parent not in self.names and parent.upper() != "ROOT":
            raise record.error(f"the parent {parent[:40]!r} is neither ROOT nor an earlier scenario")
        outcomes = self.factors.setdefault("the scenarios", [])
        outcomes.append(Outcome(self.probability(record, 3, record.fields[4:]), self.names.get(parent)))
        self.names[name] = len(self.names)
        return outcomes[-1]

    def joint(self, section: Section, mode: str) -> None:
        code, start = ("SC", self.scenario) if section.name == "SCENARIOS" else ("BL", self.block)
        outcome = None
        for record in section.records:
            first, second, *_ = *record.fields, "", ""
            if first.upper() == code and not (first in self.core.columns and second in self.core.rows):
                outcome = start(record)
                continue
            if outcome is None:
                raise record.error(f"expected a line that starts with {code}")
            self.refuse_bounds(record)
            record.expect([3, 5], "a column, and one or two rows with a value each")
            for position in range(1, len(record.fields), 2):
                entry, value = self.value(record, position, mode)
                if outcome.values.setdefault(entry, value) != value:
                    raise record.error(f"{_called(entry)} has two values in one outcome")

    def read(self, section: Section) -> None:
        options = [word.upper() for word in section.head.fields[1:]]
        for word in options:
            if word != "DISCRETE" and word not in _MODES:
                raise section.head.error(f"{section.name} {word[:40]} is not supported: only DISCRETE values are")
        mode = next((word for word in options if word in _MODES), "REPLACE")
        (self.independent if section.name == "INDEP" else self.joint)(section, mode)

    def columns(self, outcomes: list[Outcome]) -> Iterator[tuple[Entry, Array]]:
        """The values of each entry that a distribution sets, by outcome."""
        places = {entry: j for j, entry in enumerate(dict.fromkeys(e for o in outcomes for e in o.values))}
        table = np.tile([self.in_core(entry) for entry in places], (len(outcomes), 1))
        for i, outcome in enumerate(outcomes):
            table[i] = table[i if outcome.parent is None else outcome.parent]
            table[i, [places[entry] for entry in outcome.values]] = list(outcome.values.values())
        return zip(places, table.T, strict=True)

    def scenarios(self) -> Scenarios:
        sizes, core = [len(outcomes) for outcomes in self.factors.values()], self.core
        if (digits := sum(map(math.log10, sizes))) > 15:
            raise ModelError(f"about 10^{digits:.0f} scenarios are past the limit of {MOST_SCENARIOS:,}")
        count = checks.scenario_count(math.prod(sizes))
        random = {entry for outcomes in self.factors.values() for outcome in outcomes for entry in outcome.values}
        entries = len(random) + len(core.columns) + sum(1 + len(row.coefficients) for row in core.rows.values())
        check_size(count, entries)
        values, probabilities = {}, np.ones(count)
        for (name, outcomes), chosen in zip(self.factors.items(), combinations(sizes), strict=True):
            try:
                probabilities *= checks.distribution([o.probability for o in outcomes], len(outcomes))[chosen]
            except ModelError as error:
                raise ModelError(f"for {name}, {error}") from None
            for entry, column in self.columns(outcomes):
                if entry in values:
                    raise ModelError(f"{_called(entry)} has two distributions. The second is that of {name}")
                values[entry] = column[chosen]
        return Scenarios(
            values, probabilities, tuple(map(str, self.names if len(self.names) == count else range(count)))
        )


def read_stoch(path: Path, core: Core, periods: Collection[str]) -> Scenarios:
    def parse(sections: list[Section]) -> Scenarios:
        reader = _Reader(core, {period.upper() for period in periods})
        for section in sections:
            if section.name not in TITLES:
                reader.read(section)
            elif section.records:
                word = section.records[0].fields[0][:40]
                raise section.records[0].error(f"{word} is not supported: expected SCENARIOS, INDEP or BLOCKS")
        if not reader.factors:
            raise ModelError("there are no scenarios: expected records under SCENARIOS, INDEP or BLOCKS")
        return reader.scenarios()

    return parsed(path, _SECTIONS, parse)
