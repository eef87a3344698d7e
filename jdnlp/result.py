"""What a solve found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from jdnlp.errors import ModelError
from jdnlp.methods.context import Timing
from jdnlp.methods.state import relative_gap
from jdnlp.problem import Problem
from jdnlp.program import Family, Solution, element_labels
from jdnlp.status import Status
from relaxations.form import Array

SHOWN = 12
"""How many first-stage variables the printed summary lists."""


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
        values.update(zip(element_labels(name, data.shape[1:]), data.reshape(len(z), -1, order="F").T, strict=True))
    return values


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
    """The first stage that `evaluate` was given."""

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
        return self._x_and_y and self._x_and_y[0]

    @property
    def y(self) -> tuple[Array, ...] | None:
        return self._x_and_y and self._x_and_y[1]

    def _in_order(self, by_family: list[Array]) -> list[Array]:
        members = np.concatenate([family.members for family in self.problem._program.families])
        rows = [row for values in by_family for row in values]
        return [rows[k] for k in np.argsort(members)]

    def _families(self) -> list[tuple[Family, Array]]:
        if self._solution is None:
            raise ModelError(f"there is no solution to take values from: the status is {self.status}")
        return list(zip(self.problem._program.families, self._solution.z, strict=True))

    def __getitem__(self, name: str) -> Any:
        """A variable in its declared shape. A second-stage one has the scenario axis first."""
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

    def value(self, expression: Any) -> Any:
        """An expression of the model at the solution. Unless it is of the first stage alone, scenarios come first."""
        expression = expression if isinstance(expression, ca.SX | ca.MX) else ca.SX(expression)
        symbols, program = ca.symvar(expression), self.problem._program
        labels = [label for s in symbols for label in element_labels(s.name(), () if s.is_scalar() else (s.numel(),))]
        stacked = ca.vertcat(type(expression)(0, 1), *map(ca.vec, symbols))
        function = ca.Function("value", [stacked], [ca.vec(ca.densify(expression))])
        shape = () if expression.is_scalar() else (expression.numel(),) if expression.is_column() else expression.shape
        found = []
        for family, z in self._families():
            known = _by_symbol(family, z)
            for label in labels:
                if known.get(label) is None:
                    reason = "names more than one variable" if label in known else "is not a symbol of this model"
                    raise ModelError(f"{label} {reason}")
            inputs = np.array([known[label] for label in labels]).reshape(len(labels), len(z))
            found.append(function.map(len(z))(inputs).full().T.reshape(len(z), *shape, order="F"))
        if set(labels) <= set(program.first.labels):
            return found[0][0]
        return np.array(self._in_order(found))

    def __repr__(self) -> str:
        return f"Result({self.status}, objective={self.objective!r}, bound={self.bound!r})"

    def __str__(self) -> str:
        program = self.problem._program
        lines = [f"{self.status}: {self.status.advice}"]
        facts = {
            "objective": "none found" if self.objective is None else f"{self.objective:.8g}",
            "bound": f"{self.bound:.8g}",
        }
        if self._solution is not None:
            facts |= {"gap": f"{self.gap:.4%}", "violation": f"{self.violation:.1e}"}
        facts["solved"] = (
            f"{program.count:,} scenarios by {self.method} in {self.time:.2f} s, {self.iterations} iterations"
        )
        lines += [f"  {key:<10} {text}" for key, text in facts.items()]
        if self._solution is not None and program.n0:
            named = program.families[0].variables or {"x0": np.arange(program.n0)}
            design = {name: self._solution.x0[at] for name, at in named.items() if at.size and (at < program.n0).all()}
            lines.append("first stage")
            for name, values in list(design.items())[:SHOWN]:
                text = np.array2string(values, threshold=20, formatter={"all": "{:.6g}".format}, prefix=" " * 13)
                lines.append(f"  {name:<10} {text}")
            lines += [f"  and {len(design) - SHOWN} more"] * (len(design) > SHOWN)
        return "\n".join(lines)
