"""The stochastic file of an SMPS problem: independent distributions of entries of the core."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.base.text import blaming, read_text
from jdnlp.io.factors import Continuous, Discrete, Entry, Factor
from jdnlp.io.mps import BOUND_TYPES, Core
from jdnlp.io.records import TITLES, Record, Section, parsed
from jdnlp.io.size import check_size
from jdnlp.scenarios.probabilities import unrounded
from relaxations.form import Array

_SECTIONS = "STOCH", "NAME", "SCENARIOS", "INDEP", "BLOCKS"
_MODES = {"REPLACE": lambda _, new: new, "ADD": lambda old, new: old + new, "MULTIPLY": lambda old, new: old * new}
_CONTINUOUS = {
    "NORMAL": lambda generator, mean, variance, size: generator.normal(mean, np.sqrt(variance), size),
    "UNIFORM": lambda generator, low, high, size: low + (high - low) * generator.random(size),
}
_SCENARIOS = "the scenarios"


@dataclass(frozen=True)
class Outcome:
    probability: float
    printed: str
    """The probability as the file has it, which tells how it was rounded."""
    parent: int | None = None
    """The earlier outcome whose values hold where this one gives none. Without one, the core's do."""
    values: dict[Entry, float] = field(default_factory=dict)


def _called(entry: Entry) -> str:
    return f"{entry[1] or 'the right-hand side'} in row {entry[0]}"


@dataclass
class _Reader:
    core: Core
    periods: Collection[str]
    factors: dict[str, list[Outcome]] = field(default_factory=dict)
    """The outcomes of each independent distribution, under the name that messages give it."""
    continuous: dict[Entry, Continuous] = field(default_factory=dict)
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

    def check_period(self, record: Record, period: list[str]) -> None:
        if period and period[0].upper() not in self.periods:
            raise record.error(f"there is no period {period[0][:40]!r} in the time file")

    def probability(self, record: Record, position: int, period: list[str]) -> tuple[float, str]:
        self.check_period(record, period)
        if not 0 <= (probability := record.number(position)) <= 1:
            raise record.error(f"the probability {probability:g} is not between 0 and 1")
        return probability, record.fields[position]

    def distribution(self, record: Record, kind: str, mode: str) -> None:
        self.refuse_bounds(record)
        record.expect([4, 5], "a column, a row, a parameter, a period and a second parameter")
        self.check_period(record, record.fields[3:-1])
        entry, first, second = self.entry(record, 1), record.number(2), record.number(-1)
        if second < (0 if kind == "NORMAL" else first):
            raise record.error("the variance is negative" if kind == "NORMAL" else "the upper end is below the lower")
        if entry in self.continuous:
            raise record.error(f"{_called(entry)} has two distributions")

        def draw(generator: np.random.Generator, size: int) -> dict[Entry, Array]:
            with np.errstate(all="ignore"):
                return {entry: _MODES[mode](self.in_core(entry), _CONTINUOUS[kind](generator, first, second, size))}

        self.continuous[entry] = Continuous(f"the {kind} distribution of {_called(entry)}", draw)

    def independent(self, section: Section, mode: str) -> None:
        for record in section.records:
            self.refuse_bounds(record)
            record.expect([4, 5], "a column, a row, a value, a period and a probability")
            entry, value = self.value(record, 1, mode)
            outcome = Outcome(*self.probability(record, -1, record.fields[3:-1]), values={entry: value})
            self.factors.setdefault(_called(entry), []).append(outcome)

    def block(self, record: Record) -> Outcome:
        record.expect([3, 4], "BL, the block's name, a period and a probability")
        outcomes = self.factors.setdefault(f"block {record.fields[1]}", [])
        outcomes.append(Outcome(*self.probability(record, -1, record.fields[2:-1]), 0 if outcomes else None))
        return outcomes[-1]

    def scenario(self, record: Record) -> Outcome:
        record.expect([4, 5, 6], "SC, the scenario's name, its parent, a probability and a period")
        if len(record.fields) == 6:
            record.number(5, finite=False)  # SCIP's bound on the scenario's cost, which is only a hint
        name, parent = (word.strip("'\"") for word in record.fields[1:3])
        if name in self.names:
            raise record.error(f"the scenario name {name!r} is used twice")
        if parent not in self.names and parent.upper() != "ROOT":
            raise record.error(f"the parent {parent[:40]!r} is neither ROOT nor an earlier scenario")
        outcomes = self.factors.setdefault(_SCENARIOS, [])
        outcomes.append(Outcome(*self.probability(record, 3, record.fields[4:5]), self.names.get(parent)))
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
        kinds = ["DISCRETE", *(_CONTINUOUS if section.name == "INDEP" else ())]
        for word in options:
            if word not in kinds and word not in _MODES:
                raise section.head.error(f"{section.name} {word[:40]} is not supported, only {', '.join(kinds)}")
        mode = next((word for word in options if word in _MODES), "REPLACE")
        if kind := next((word for word in options if word in _CONTINUOUS), None):
            for record in section.records:
                self.distribution(record, kind, mode)
        else:
            (self.independent if section.name == "INDEP" else self.joint)(section, mode)

    def discrete(self, name: str, outcomes: list[Outcome]) -> Discrete:
        places = {entry: j for j, entry in enumerate(dict.fromkeys(e for o in outcomes for e in o.values))}
        check_size(len(outcomes), len(places))
        table = np.tile([self.in_core(entry) for entry in places], (len(outcomes), 1))
        for i, outcome in enumerate(outcomes):
            table[i] = table[i if outcome.parent is None else outcome.parent]
            table[i, [places[entry] for entry in outcome.values]] = list(outcome.values.values())
        weights = unrounded(np.array([o.probability for o in outcomes]), [o.printed for o in outcomes])
        with blaming(f"for {name}", ", "):
            weights = checks.distribution(weights, len(outcomes))
        return Discrete(dict(zip(places, table.T, strict=True)), weights, list(self.names) * (name == _SCENARIOS))

    def finished(self) -> list[Factor]:
        found, random = {name: self.discrete(name, o) for name, o in self.factors.items()}, set(self.continuous)
        for name, factor in found.items():
            for entry in filter(random.__contains__, factor.values):
                raise ModelError(f"{_called(entry)} has two distributions. The second is that of {name}")
            random.update(factor.values)
        return [*found.values(), *self.continuous.values()]


def read_stoch(path: Path, core: Core, periods: Collection[str]) -> list[Factor]:
    def parse(sections: list[Section]) -> list[Factor]:
        reader = _Reader(core, {period.upper() for period in periods})
        for section in sections:
            if section.name not in TITLES:
                reader.read(section)
            elif section.records:
                word = section.records[0].fields[0][:40]
                raise section.records[0].error(f"{word} is not supported: expected SCENARIOS, INDEP or BLOCKS")
        return reader.finished()

    if path.is_file() and path.stat().st_size < 100 and not read_text(path).strip():
        warnings.warn(f"{path} holds nothing, not even ENDATA, so the core is the only scenario", stacklevel=3)
        return []
    return parsed(path, _SECTIONS, parse, [*core.names, *periods])
