"""What a solve found."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.base.html import counted
from jdnlp.base.status import Status
from jdnlp.methods.context import Timing
from jdnlp.methods.state import relative_gap
from jdnlp.program import declared, risk
from jdnlp.program.problem import Problem
from jdnlp.program.program import Solution
from jdnlp.results import reports, series, tables
from jdnlp.results.conflict import Conflict, explain
from jdnlp.results.diagnosis import Diagnosis, Solve, diagnose
from jdnlp.results.values import Columns, Values
from relaxations.form import Array

EXPLAINING_SECONDS = 5.0
"""How long an infeasible result looks for its cause, the first time that it is printed."""
PRINTING_SECONDS = 1.5
"""How long an open one looks for what holds its gap then. Its user may just have pressed Ctrl-C."""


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
    certified: bool = False
    """The bound rests on weak duality and interval arithmetic computed by jdnlp, and on no solver's word."""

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
        solution = self._values.solution
        return None if solution is None else declared.own_design(self.problem._program, solution.x0)

    @cached_property
    def _values(self) -> Values:
        solution = self._solution and declared.settled(self.problem._program, self._solution)
        return Values(self.problem, solution, self.status)

    @property
    def x(self) -> tuple[Array, ...] | None:
        """x[ω], to go with the matrices of `problem.scenarios[ω]`."""
        return None if self._solution is None else self._values.x_and_y[0]

    @property
    def y(self) -> tuple[Array, ...] | None:
        return None if self._solution is None else self._values.x_and_y[1]

    def __getitem__(self, name: Any) -> Any:
        """A variable in its declared shape. A second-stage one has the scenario axis first."""
        return self.value(name) if isinstance(name, ca.SX | ca.MX) else self._values.variable(name)

    def __contains__(self, name: object) -> bool:
        return any(name in family.variables for family in self.problem._program.families)

    def value(self, expression: Any) -> Any:
        """An expression of the model at the solution. Unless it is of the first stage alone, scenarios come first.

        A dict of expressions gives a dict of values.
        """
        return self._values.expression(expression)

    def mean(self, expression: Any) -> Any:
        """The expectation of an expression, or of a variable by its name, in its own shape. A dict gives a dict.

        Examples
        --------
        >>> import jdnlp
        >>> m = jdnlp.Model()
        >>> m.minimize(bought := m.second_stage("bought", lb=m.parameter("demand")))
        >>> result = jdnlp.solve(m.problem({"demand": [10, 30]}, probabilities=[0.75, 0.25]))
        >>> {name: float(mean) for name, mean in result.mean({"fuel": bought, "CO2": 0.2 * bought}).items()}
        {'fuel': 15.0, 'CO2': 3.0}
        """
        return self._values.mean(expression)

    def load_into(self, model: Any, scenario: Any) -> None:
        """Give the variables of a scenario's Pyomo model their values, so that its named expressions have theirs.

        `scenario` is one of the names that `from_pyomo` was given. Fixed variables keep their values.
        """
        from jdnlp.results.loading import load_into

        load_into(self._values, model, scenario)

    @property
    def objectives(self) -> Array | None:
        """Each scenario's own cost or profit, NaN if its probability is 0. In matrix form it is c·x, weight and all."""
        return self._values.objectives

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
        self._values.families()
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
        return self._conflict(EXPLAINING_SECONDS) if self.status == Status.infeasible else None

    def _conflict(self, seconds: float) -> Conflict:
        return explain(self.problem._program, self._design, seconds)

    def explain(self, time_limit: float = EXPLAINING_SECONDS) -> Conflict | Diagnosis | None:
        """Why the problem is infeasible, or what holds the gap of a solve that ended open. Print it.

        It is None for an optimal or unbounded result. The search takes at most about `time_limit` seconds.
        """
        if not (time_limit is None or isinstance(time_limit, Real) and float(time_limit) >= 0):
            raise ModelError(f"time_limit must be a number of at least 0, not {time_limit!r}")
        seconds = math.inf if time_limit is None else time_limit
        if self.status in (Status.optimal, Status.unbounded):
            return None
        if self.status == Status.infeasible:
            return self._conflict(seconds)
        facts = self.bound, self.method, self.status == Status.stalled, self.time, self.timings, self.history
        return diagnose(Solve(self.problem, self._solution, self._design, *facts), seconds)

    @cached_property
    def _explanation(self) -> str:
        return str(self.conflict or (self.method != "local" and self.explain(PRINTING_SECONDS)) or "")

    def to_series(self, name: Any) -> Any:
        """A variable, by its name, or an expression as a pandas Series with its labels.

        Unless it is of the first stage alone, the first level is the scenario.
        """
        return (series.of_variable if isinstance(name, str) else series.of_expression)(self._values, name)

    def to_frame(self, table: str = "scenarios") -> Any:
        """A pandas DataFrame of "scenarios" (data, objective and recourse), "first_stage", "history" or "timings"."""
        return tables.frame(self._table(table), indexed=table != "history")

    def to_csv(self, path: str | os.PathLike[str], table: str = "scenarios") -> None:
        """Write a table of `to_frame`. A name that a spreadsheet would run as a formula gets a leading apostrophe."""
        tables.write_csv(self._table(table), path)

    def _table(self, table: str) -> Columns:
        makers: dict[str, Callable[[], Columns]] = {
            "scenarios": lambda: tables.scenarios(self._values),
            "first_stage": lambda: tables.first_stage(self._values),
            "history": lambda: tables.history(self.history),
            "timings": lambda: tables.timings(self.timings),
        }
        if table not in makers:
            raise ModelError(f"there is no table {table!r}. The tables are {list(makers)}")
        return makers[table]()

    def _facts(self) -> dict[str, str]:
        program, objective = self.problem._program, self.objective
        facts = {"objective": "none found" if objective is None else f"{objective:.8g}", "bound": f"{self.bound:.8g}"}
        if math.isfinite(self.bound):
            proof = "yes: jdnlp proved the bound itself", "no: the bound relies on a solver"
            facts["certified"] = proof[not self.certified]
        if objective is not None:
            facts |= {"gap": f"{self.gap:.4%}", "violation": f"{self.violation:.1e}"}
        if program.risk is not None:
            alpha, weight = program.risk
            facts["risk"] = f"{1 - weight:g} × mean + {weight:g} × mean of the worst {100 * (1 - alpha):g}%"
        took = f"by {self.method} in {self.time:.2f} s, {counted(self.iterations, 'iteration')}"
        return facts | {
            "solved" if self._design is None else "evaluated": f"{counted(program.count, 'scenario')} {took}"
        }

    def _advice(self) -> str:
        if self._design is not None and self.status in ("optimal", "infeasible"):
            best = "No recourse for this design is better by more than the gap."
            return best if self.status == "optimal" else "This design does not satisfy every constraint."
        if self.method == "local" and self.status in (Status.time_limit, Status.iteration_limit):
            return "The local searches were stopped. They give no bound: the default method proves one."
        return self.status.advice

    def _summary(self, *, first_stage: bool = True) -> reports.Summary:
        design = reports.shown(
            declared.itemized(self.problem._program, self._values.first_stage) if first_stage else {}
        )
        return reports.Summary(self.status, self._advice(), self._facts(), design, self._explanation)

    def __repr__(self) -> str:
        return f"Result({self.status}, objective={self.objective!r}, bound={self.bound!r})"

    def __str__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()
