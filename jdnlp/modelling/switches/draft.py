"""A model whose switches have been found, and stand in it as variables that nothing ties down yet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.modelling.instructions import column, times
from jdnlp.modelling.switches.pieces import Pieces
from jdnlp.program.jumps import Quantity
from jdnlp.program.program import scenario_called
from relaxations import Form, FormError, factorize
from relaxations.form import Array

Number = float | Array
"""One for all scenarios, or one for each."""


@dataclass(eq=False)
class Variable:
    symbol: ca.SX
    label: str
    first: bool
    """Whether it is of the first stage."""
    lb: Any = -np.inf
    ub: Any = np.inf
    integer: bool = False
    value: ca.SX | None = None
    """For one that was added: a value that goes with the variables before it."""
    is_stated: bool = False


class Row(NamedTuple):
    relation: ca.SX
    name: str


@dataclass(frozen=True, eq=False)
class Core:
    """An expression that functions are piecewise linear in."""

    expression: ca.SX
    whole: bool = False
    binary: bool = False
    parts: tuple[tuple[Number, Core], ...] = ()
    """If it is a sum, the multiples of other cores that make it."""
    serial: int = field(default_factory=count().__next__)


@dataclass(eq=False)
class Partition:
    """Functions of one core, which share the variables that say which piece it is in."""

    core: Core
    name: str
    first: bool
    functions: list[Pieces] = field(default_factory=list)
    values: list[Variable] = field(default_factory=list)
    unmasked: Core | None = None
    """The core as it was, if some scenarios now have 0 in its place."""


class Product(NamedTuple):
    """value = guard · body, where the guard is 0 or 1."""

    value: Variable
    guard: ca.SX
    body: ca.SX


class Conditional(NamedTuple):
    """body ≤ 0 where the guard is 1."""

    guard: ca.SX
    body: ca.SX
    name: str


class Open(NamedTuple):
    """value = op(arguments), for an operation of `ranged` in the first reading."""

    value: Variable
    op: int
    arguments: list[ca.SX]
    core: Core


class Jump(NamedTuple):
    """See `declared.Added`."""

    variable: Variable
    binary: Variable
    cut: Array
    widest: float
    stairs: bool = False
    rough: bool = False
    quantity: Quantity | None = None


def as_number(values: Any) -> Number:
    if isinstance(values, float):
        return float(values)
    values = np.asarray(values, float).ravel()
    return float(values[0]) if len(values) == 1 or (values == values[0]).all() else values


def explained(error: FormError, row_names: Sequence[str], scenarios: Sequence[str]) -> ModelError:
    row = "the model" if error.row is None else "the objective" if error.row < 0 else row_names[error.row]
    where = "" if error.instance is None or len(scenarios) == 1 else f" in {scenario_called(scenarios[error.instance])}"
    return ModelError(f"{row}{where}: {error}")


class Draft:
    def __init__(self, variables: list[Variable], scenarios: Sequence[str], in_x0: bool = True) -> None:
        self.stated, self.scenarios, self._in_x0 = variables, scenarios, in_x0
        self.variables = {v.symbol.element_hash(): v for v in variables}
        self.rows: list[Row] = []
        self.objective = ca.SX(0)
        self.partitions: dict[tuple[int, bool], Partition] = {}
        self.products: list[Product] = []
        self.conditionals: list[Conditional] = []
        self.choices: list[list[list[int]]] = []
        """Sets of alternatives of which one holds. Each alternative lists its conditionals."""
        self.open: list[Open] = []
        self.jumps: list[Jump] = []
        self.angles: list[list[Variable]] = []
        """See `declared.Added`."""
        self.canonical: dict[Any, tuple[Number, Core]] = {}
        self.rough: set[Core] = set()
        """The cores whose cuts were worked out with some rounding."""
        self._constants: dict[float, ca.SX] = {}
        self._data: dict[bytes, tuple[ca.SX, Array]] = {}
        self._values: dict[int, Array] = {}

    def blank(self) -> Draft:
        return Draft(self.stated, self.scenarios, self._in_x0)

    def variable_for(self, expression: ca.SX, name: str) -> Variable:
        """A variable that equals an expression."""
        if expression.element_hash() in self.variables:
            return self.variables[expression.element_hash()]
        return self.copy_of(expression, name)

    def copy_of(self, expression: ca.SX, name: str) -> Variable:
        variable = self.add("", self.is_first(expression), value=expression)
        self.rows.append(Row(variable.symbol == expression, name))
        return variable

    def add(self, label: str, first: bool, lb: Any = -np.inf, ub: Any = np.inf, **more: Any) -> Variable:
        variable = Variable(ca.SX.sym(label), label, first, lb, ub, **more)
        self.variables[variable.symbol.element_hash()] = variable
        return variable

    def number(self, values: Any) -> ca.SX:
        """A constant, or a parameter if the scenarios differ."""
        values = values if isinstance(values, float) else as_number(values)
        if isinstance(values, float):
            if values not in self._constants:
                self._constants[values] = ca.SX(values)
            return self._constants[values]
        if (key := values.tobytes()) not in self._data:
            self._data[key] = ca.SX.sym("data"), values
            self._values[self._data[key][0].element_hash()] = values
        return self._data[key][0]

    def times(self, values: Any, expression: ca.SX) -> ca.SX:
        return times(self.number(values), expression)

    def within(self, expression: ca.SX) -> tuple[list[Variable], list[ca.SX], Array]:
        """The variables in an expression, its parameters, and their values by scenario."""
        if (variable := self.variables.get(expression.element_hash()) if expression.is_scalar() else None) is not None:
            return [variable], [], np.zeros((1, 0))
        symbols = {symbol.element_hash(): symbol for symbol in ca.symvar(expression)}
        data = [key for key in symbols if key in self._values]
        values = np.array([self._values[key] for key in data]).T if data else np.zeros((1, 0))
        return [self.variables[key] for key in symbols if key in self.variables], [symbols[key] for key in data], values

    def is_first(self, *expressions: ca.SX) -> bool:
        """Whether expressions are the same function of the first stage in every scenario."""
        variables, parameters, _ = self.within(expressions[0] if len(expressions) == 1 else column(expressions))
        return self._in_x0 and not parameters and all(variable.first for variable in variables)

    def is_of_design(self, expression: ca.SX) -> bool:
        """Whether an expression holds no recourse, and yet is left to each scenario."""
        return all(variable.first for variable in self.within(expression)[0]) and not self.is_first(expression)

    def form(self, variables: Sequence[Variable], rows: Sequence[Row]) -> Form:
        """Some rows and the objective, over variables in a given order."""
        count, data = len(self.scenarios), self._data.values()
        lb, ub = np.empty((2, count, len(variables)))
        for j, variable in enumerate(variables):
            lb[:, j], ub[:, j] = variable.lb, variable.ub
        try:
            return factorize(
                column([v.symbol for v in variables]), [column([row.relation for row in rows])], lb=lb, ub=ub,
                integer=[v.integer for v in variables], objective=self.objective,
                parameters=column([symbol for symbol, _ in data]),
                values=np.array([values for _, values in data]).reshape(len(data), count).T,
            )  # fmt: skip
        except FormError as error:
            raise explained(error, [row.name for row in rows], self.scenarios) from None
