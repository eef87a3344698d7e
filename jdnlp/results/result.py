"""What a solve found."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.base.status import Status
from jdnlp.methods.context import Timing
from jdnlp.methods.state import relative_gap
from jdnlp.program import risk
from jdnlp.program.problem import Problem
from jdnlp.program.program import Family, Program, Solution, element_labels
from jdnlp.results import reports
from jdnlp.results.conflict import Conflict, explain
from relaxations.form import Array

EXPLAINING_SECONDS = 5.0
"""How long an infeasible result looks for its cause, the first time that it is printed."""


class Interval(NamedTuple):
    """A number that is known to lie between two others."""

    lower: float
    upper: float

    def __str__(self) -> str:
        return f"[{self.lower:.8g}, {self.upper:.8g}]"


class Record(NamedTuple):
    """The bounds after one step, `time` seconds into the solve."""

    step: str
    iteration: int
    time: float
    objective: float | None
    bound: float


def _by_symbol(family: Family, z: Array) -> dict[str, Array | None]:
    """Values by scenario under each symbol's name. A name that stands for two variables has None."""
    values: dict[str, Array | None] = {}
    for j, label in enumerate(family.labels):
        values[label] = None if label in values else z[:, j]
    for name, data in family.parameters.items():
        values.update(reports.entries(name, data))
    return values


def _labels(program: Program, symbol: Any) -> list[str]:
    """What the model calls each entry of a CasADi symbol."""
    if isinstance(symbol, ca.SX):
        return [symbol.name()]
    aliases = getattr(program.source, "aliases", {})
    return list(aliases.get(symbol.name(), ())) or element_labels(symbol.name(), checks.shape_of(ca.vec(symbol)))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of `solve`. `result["name"]` is a variable's value, and printing it gives a summary."""

    status: Status
    objective: float | None
    """The expected objective of the solution, in the user's sense. None if there is no solution."""
    bound: float
    """No solution is better than this, whatever the status."""
    method: str
    iterations: int
    time: float
    """Wall time in seconds."""
    history: tuple[Record, ...]
    timings: Mapping[str, Timing]
    """Count and seconds by kind of subproblem."""
    problem: Problem
    _solution: Solution | None
    _design: Array | None = None
    """The first stage that `evaluate` was given, with 0 for a CVaR's threshold."""

    @property
    def gap(self) -> float:
        """|objective - bound| / |objective|."""
        return relative_gap(self.objective, self.bound)

    @property
    def violation(self) -> float | None:
        """The worst violation of the user's own constraints by the solution."""
        return None if self._solution is None else self._solution.violation

    @property
    def x0(self) -> Array | None:
        return None if self._solution is None else self._solution.x0.copy()

    @cached_property
    def _x_and_y(self) -> tuple[tuple[Array, ...], ...] | None:
        if self._solution is None:
            return None
        parts = [split.x_and_y(z) for split, z in zip(self.problem._splits, self._solution.z, strict=True)]
        return tuple(tuple(self._in_order([part[k] for part in parts])) for k in (0, 1))

    @property
    def x(self) -> tuple[Array, ...] | None:
        """x[ω], to go with the matrices of `problem.scenarios[ω]`."""
        return None if self._x_and_y is None else self._x_and_y[0]

    @property
    def y(self) -> tuple[Array, ...] | None:
        return None if self._x_and_y is None else self._x_and_y[1]

    def _in_order(self, by_family: list[Array]) -> list[Array]:
        members = np.concatenate([family.members for family in self.problem._program.families])
        rows = [row for values in by_family for row in values]
        return [rows[k] for k in np.argsort(members)]

    def _families(self) -> list[tuple[Family, Array]]:
        if self._solution is None:
            raise ModelError(f"there is no solution to take values from: the status is {self.status}")
        return list(zip(self.problem._program.families, self._solution.z, strict=True))

    def __getitem__(self, name: Any) -> Any:
        """A variable in its declared shape. A second-stage one has the scenario axis first."""
        if isinstance(name, ca.SX | ca.MX):
            return self.value(name)
        program = self.problem._program
        places = next((family.variables[name] for family in program.families if name in family.variables), None)
        if places is None:
            raise KeyError(f"there is no variable {name!r}. The variables are {list(program.families[0].variables)}")
        families = self._families()
        if (places < program.n0).all():
            return families[0][1][0, places]
        absent = np.full(places.shape, np.nan)
        values = [z[:, f.variables[name]] if name in f.variables else np.array([absent] * len(z)) for f, z in families]
        return np.array(self._in_order(values))

    def __contains__(self, name: object) -> bool:
        return any(name in family.variables for family in self.problem._program.families)

    def value(self, expression: Any) -> Any:
        """An expression of the model at the solution. Unless it is of the first stage alone, scenarios come first."""
        try:
            expression = expression if isinstance(expression, ca.SX | ca.MX) else ca.SX(expression)
        except (NotImplementedError, TypeError):
            hint = f": for a variable by its name, write result[{expression!r}]" * isinstance(expression, str)
            raise ModelError(f"value takes a CasADi expression, not a {type(expression).__name__}{hint}") from None
        symbols, program = ca.symvar(expression), self.problem._program
        labels = [label for symbol in symbols for label in _labels(program, symbol)]
        stacked = ca.veccat(type(expression)(0, 1), *symbols)
        function = ca.Function("value", [stacked], [ca.vec(ca.densify(expression))])
        shape = checks.shape_of(expression)
        found = []
        for family, z in self._families():
            known = _by_symbol(family, z)
            for label in labels:
                if known.get(label) is None:
                    reason = "names more than one variable" if label in known else "is not a symbol of this model"
                    raise ModelError(f"{label} {reason}")
            inputs = np.array([known[label] for label in labels]).reshape(len(labels), len(z))
            found.append(function.map(len(z))(inputs).full().T.reshape(len(z), *shape, order="F"))
        # A slice of an MX symbol holds the whole symbol, but depends on only some of its entries.
        used = function.jac_sparsity(0, 0).get_col() if isinstance(expression, ca.MX) else range(len(labels))
        if {labels[k] for k in used} <= set(program.first.labels):
            return found[0][0]
        return np.array(self._in_order(found))

    @property
    def objectives(self) -> Array | None:
        """Each scenario's own cost or profit, NaN if its probability is 0. In matrix form it is c·x, weight and all."""
        program = self.problem._program
        return None if self._solution is None else program.sense * risk.scenario_costs(program, self._solution) + 0.0

    def confidence_interval(self, level: float = 0.95) -> Interval:
        """Where an evaluated design's true objective lies, if the scenarios are an independent sample.

        It is Student's interval for the mean, widened by the gap. For a CVaR it needs many samples in the tail.
        """
        from scipy.special import stdtrit

        program = self.problem._program
        p, count = program.probabilities, program.count
        if not 0 < level < 1:
            raise ModelError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
        if self._design is None:
            raise ModelError(
                "a design looks too good on the scenarios that it was chosen for: evaluate it on fresh ones"
            )
        self._families()
        assert self._solution is not None
        costs = risk.scenario_costs(program, self._solution)
        if count < 2 or (p is not None and not np.allclose(p * count, 1.0)):
            raise ModelError("a confidence interval needs a sample: two or more scenarios of equal probability")
        sample = costs * count if p is None else risk.contributions(costs, p, *(program.risk or (0.0, 0.0)))
        error = float(stdtrit(count - 1, (1 + level) / 2) * sample.std(ddof=1) / math.sqrt(count))
        lower, upper = sorted([self.bound, program.sense * self._solution.cost])
        return Interval(lower - error, upper + error)

    @cached_property
    def conflict(self) -> Conflict | None:
        """Why the problem is infeasible, or None if it is not proven so. It is looked for when first asked for."""
        return self.explain()

    def explain(self, time_limit: float = EXPLAINING_SECONDS) -> Conflict | None:
        """`conflict`, with a time limit of your own."""
        return explain(self.problem._program, self._design, time_limit) if self.status == Status.infeasible else None

    def to_frame(self, table: str = "scenarios") -> Any:
        """A pandas DataFrame of "scenarios" (data, objective and recourse), "first_stage", "history" or "timings"."""
        return reports.frame(self, table)

    def to_csv(self, path: str | os.PathLike[str], table: str = "scenarios") -> None:
        """Write a table of `to_frame`. A name that a spreadsheet would run as a formula gets a leading apostrophe."""
        reports.write_csv(self, path, table)

    def __repr__(self) -> str:
        return f"Result({self.status}, objective={self.objective!r}, bound={self.bound!r})"

    def __str__(self) -> str:
        return reports.text(self)

    def _repr_html_(self) -> str:
        return reports.html(self)
