"""A record of a Pyomo model that Pyomo's own operations evaluate, for the last check of a solution.

It shares nothing with our translation but the variables' names. It is taken as the model is read, with the values that
parameters and fixed variables have then, so the user may change or drop the model, and no value in it is ever set.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes

from jdnlp.base.tolerances import FEASIBILITY
from jdnlp.program.program import Evaluation

MOST_NODES = 100_000
"""Of all the records of a problem. A larger one keeps a sample of its scenarios, or the leading rows of one."""
_ROUNDED, _OUTSIDE = 1e-12, 4 * FEASIBILITY
"""What another order of operations may change, and how far outside its domain a solution may have an argument."""


class _Node(NamedTuple):
    """An expression's root, and the places of its arguments."""

    expression: Any
    arguments: list[int]


class _Value(NamedTuple):
    number: float
    size: float
    """The sum of its summands without their signs."""
    is_data: bool
    is_tied: bool = False


def _from_an_edge(expression: Any, numbers: list[float]) -> float:
    """How far the arguments are from a jump, or from where a domain may end."""
    if expression.is_expression_type(nodes.ExpressionType.RELATIONAL):
        return min(abs(a - b) for a, b in pairwise(numbers))
    if isinstance(expression, nodes.UnaryFunctionExpression) and expression.getname() in ("floor", "ceil"):
        return abs(numbers[0] - round(numbers[0], 0))
    if isinstance(expression, nodes.UnaryFunctionExpression | nodes.PowExpression):
        return min(abs(numbers[0]), abs(abs(numbers[0]) - 1))
    return math.inf


def _applied(expression: Any, parts: list[_Value]) -> _Value:
    """A branch that is not taken, or a term whose coefficient is 0, need have no value."""
    numbers, is_data = [part.number for part in parts], all(part.is_data for part in parts)
    if isinstance(expression, nodes.Expr_ifExpression):
        taken = parts[1] if numbers[0] else parts[2]
        return taken._replace(is_data=taken.is_data and parts[0].is_data, is_tied=taken.is_tied or parts[0].is_tied)
    is_product = isinstance(expression, nodes.ProductExpression)
    factors = parts if is_product else parts[:1] if isinstance(expression, nodes.DivisionExpression) else []
    if any(part.is_data and part.number == 0 for part in factors):
        return _Value(0.0, 0.0, True)
    try:
        number = float(expression._apply_operation(numbers))
    except (ArithmeticError, TypeError, ValueError):  # a TypeError is for a complex power
        number = math.nan
    size = math.prod(part.size for part in parts) if is_product else sum(part.size for part in parts)
    is_tied = any(part.is_tied for part in parts)
    if not (is_tied or is_data) and any(part.size % 1 for part in parts):  # whole numbers are not rounded
        near = _OUTSIDE * max(size, 1.0) if math.isnan(number) else _ROUNDED * size
        is_tied = _from_an_edge(expression, numbers) <= near
    if isinstance(expression, nodes.DivisionExpression) and numbers[1]:
        size = parts[0].size / abs(numbers[1])
    elif not (is_product or isinstance(expression, nodes.SumExpression | nodes.NegationExpression)):
        size = abs(number)
    return _Value(number, size, is_data, is_tied)


def _number(leaf: Any) -> float:
    try:
        return float(pyo.value(leaf, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


class Original:
    """The objective, the rows and the variables' bounds of one scenario. `name_of` gives a variable's name."""

    def __init__(self, model: Any, name_of: Callable[[Any], str]) -> None:
        self._tape: list[_Node | _Value | str] = []
        self._rows: list[tuple[Any, int, float | None, float | None]] = []
        """What each is called, the place of its body, and its sides."""
        places: dict[int, tuple[int, Any]] = {}
        self._objective = self._place(
            next(model.component_data_objects(pyo.Objective, active=True)).expr, places, name_of
        )
        for component in model.component_objects(pyo.Constraint, active=True):
            name = component.name
            for index, row in component.items():
                if row.active and len(self) < MOST_NODES:
                    called = name if index is None else f"{name}[{index}]"
                    self._rows.append((called, self._place(row.body, places, name_of), row.lb, row.ub))

    def __len__(self) -> int:
        return len(self._tape)

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the process that read the model checks in it, so a copy for another has None here."""
        return type(None), ()

    def _place(self, root: Any, places: dict[int, tuple[int, Any]], name_of: Callable[[Any], str]) -> int:
        """Record an expression after its arguments. `places` holds each node, so that its id is not used again."""
        waiting = [root]
        while waiting:
            if id(node := waiting.pop()) in places:
                continue
            if type(node) not in native_types and node.is_expression_type():
                if new := [part for part in node.args if id(part) not in places]:
                    waiting += [node, *new]
                    continue
                arguments = [places[id(part)][0] for part in node.args]
                if node.is_named_expression_type():
                    places[id(node)] = arguments[0], node
                    continue
                self._tape.append(_Node(node, arguments))
            elif type(node) not in native_types and node.is_variable_type() and not node.fixed:
                self._rows.append((f"the bounds of {name_of(node)}", len(self), node.lb, node.ub))
                self._tape.append(name_of(node))
            else:
                self._tape.append(_Value(number := _number(node), abs(number), True))
            places[id(node)] = len(self) - 1, node
        return places[id(root)][0]

    def __call__(self, point: Mapping[str, float]) -> tuple[Evaluation, dict[str, Evaluation]]:
        """The objective, and by how much each row is missed, at the values of the variables by name."""
        values = list[_Value]()
        for entry in self._tape:
            if isinstance(entry, _Node):
                values.append(_applied(entry.expression, [values[k] for k in entry.arguments]))
            else:
                values.append(_Value(point[entry], abs(point[entry]), False) if isinstance(entry, str) else entry)
        rows, objective = {}, values[self._objective]
        for called, place, lower, upper in self._rows:
            body = values[place]
            misses = [sign * (body.number - side) for sign, side in ((-1, lower), (1, upper)) if side is not None]
            if any(not miss <= 0 for miss in misses):
                rows[called] = Evaluation(max(misses), body.size, body.is_tied)
        return Evaluation(objective.number, objective.size, objective.is_tied), rows
