"""A solution in the user's terms: variables by name, expressions, and each scenario's objective."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.base.status import Status
from jdnlp.base.symbols import name_of
from jdnlp.program import declared, risk
from jdnlp.program.problem import Problem
from jdnlp.program.program import Family, Program, Solution, element_labels
from relaxations.form import Array

Columns = dict[str, Any]


def _by_symbol(program: Program, family: Family, z: Array) -> dict[str, Array | None]:
    """Values by scenario under each symbol's name. A name that stands for two variables has None."""
    values: dict[str, Array | None] = {}
    for j, label in enumerate(family.labels):
        values[label] = None if label in values else z[:, j]
    for name, data in family.parameters.items():
        values.update(declared.entries(program, name, data))
    return values


def _labels(program: Program, symbol: Any) -> list[str]:
    """What the model calls each entry of a CasADi symbol."""
    if isinstance(symbol, ca.SX):
        return [name_of(symbol)]
    aliases = getattr(program.source, "aliases", {})
    return list(aliases.get(symbol.name(), ())) or element_labels(symbol.name(), checks.shape_of(ca.vec(symbol)))


@dataclass(frozen=True, eq=False)
class Values:
    problem: Problem
    solution: Solution | None
    status: Status
    """Why there is no solution, if there is none."""

    @property
    def program(self) -> Program:
        return self.problem._program

    @cached_property
    def x_and_y(self) -> tuple[tuple[Array, ...], ...]:
        """Each scenario's x, then each scenario's y."""
        parts = [split.x_and_y(z) for split, (_, z) in zip(self.problem._splits, self.families(), strict=True)]
        return tuple(tuple(self._in_order([part[k] for part in parts])) for k in (0, 1))

    def _in_order(self, by_family: list[Array]) -> list[Array]:
        members = np.concatenate([family.members for family in self.program.families])
        rows = [row for values in by_family for row in values]
        return [rows[k] for k in np.argsort(members)]

    def families(self) -> list[tuple[Family, Array]]:
        if self.solution is None:
            raise ModelError(f"there is no solution to take values from: the status is {self.status}")
        return list(zip(self.program.families, self.solution.z, strict=True))

    def variable(self, name: str) -> Any:
        """A variable in its declared shape. A second-stage one has the scenario axis first."""
        program = self.program
        places = next((family.variables[name] for family in program.families if name in family.variables), None)
        if places is None:
            raise KeyError(f"there is no variable {name!r}. The variables are {list(program.families[0].variables)}")
        families = self.families()
        if (places < program.n0).all():
            return families[0][1][0, places]
        absent = np.full(places.shape, np.nan)
        values = [z[:, f.variables[name]] if name in f.variables else np.array([absent] * len(z)) for f, z in families]
        return np.array(self._in_order(values))

    def expression(self, expression: Any) -> Any:
        """An expression of the model at the solution. Unless it is of the first stage alone, scenarios come first."""
        if isinstance(expression, Mapping):
            return {key: self.expression(item) for key, item in expression.items()}
        return self.evaluated(expression)[0]

    def mean(self, expression: Any) -> Any:
        """The expectation of an expression, of a variable by its name, or of each in a mapping."""
        if isinstance(expression, Mapping):
            return {key: self.mean(item) for key, item in expression.items()}
        if isinstance(expression, str):
            values, varies = self.variable(expression), expression not in self.first_stage
        else:
            values, varies = self.evaluated(expression)
        if not varies:
            return values
        if (p := self.program.probabilities) is None:
            raise ModelError("a problem in matrix form has no mean, since its probabilities are hidden in c")
        return np.tensordot(p[p > 0], values[p > 0], 1)[()]

    def evaluated(self, expression: Any) -> tuple[Any, bool]:
        """An expression's values, and whether they have the scenario axis."""
        try:
            expression = expression if isinstance(expression, ca.MX) else ca.SX(expression)
        except (NotImplementedError, TypeError):
            hint = f": for a variable by its name, write result[{expression!r}]" * isinstance(expression, str)
            raise ModelError(f"value takes a CasADi expression, not a {type(expression).__name__}{hint}") from None
        symbols, program = ca.symvar(expression), self.program
        labels = [label for symbol in symbols for label in _labels(program, symbol)]
        stacked = ca.veccat(type(expression)(0, 1), *symbols)
        function = ca.Function("value", [stacked], [ca.vec(ca.densify(expression))])
        shape = checks.shape_of(expression)
        found = []
        for family, z in self.families():
            known = _by_symbol(program, family, z)
            for label in labels:
                if known.get(label) is None:
                    reason = "names more than one variable" if label in known else "is not a symbol of this model"
                    raise ModelError(f"{label} {reason}")
            inputs = np.array([known[label] for label in labels]).reshape(len(labels), len(z))
            found.append(function.map(len(z))(inputs).full().T.reshape(len(z), *shape, order="F"))
        # A slice of an MX symbol holds the whole symbol, but depends on only some of its entries.
        used = function.jac_sparsity(0, 0).get_col() if isinstance(expression, ca.MX) else range(len(labels))
        if {labels[k] for k in used} <= set(program.first.labels):
            return found[0][0], False
        return np.array(self._in_order(found)), True

    @property
    def objectives(self) -> Array | None:
        """Each scenario's own cost or profit, NaN if its probability is 0. In matrix form it is c·x, weight and all."""
        program = self.program
        return None if self.solution is None else program.sense * risk.scenario_costs(program, self.solution) + 0.0

    @property
    def first_stage(self) -> dict[str, Array]:
        """The first stage's variables by name. There are none if there is no solution."""
        if self.solution is None:
            return {}
        n0, x0 = self.program.n0, self.solution.x0
        named = self.program.families[0].variables or {"x0": np.arange(n0)}
        return {name: x0[at] for name, at in named.items() if at.size and (at < n0).all()}
