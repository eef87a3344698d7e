"""Pyomo's expression trees in the terms of an .nl file. Nothing here recurses."""

from __future__ import annotations

import math
from collections.abc import Callable
from graphlib import TopologicalSorter
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes
from pyomo.core import value

from jdnlp.base.errors import ModelError
from jdnlp.io.nl_expressions import SUM, TIMES, Expression, Operation, Symbol, Token

_NEGATIVE, _AND, _LESS, _AT_MOST = 16, 21, 22, 23
_CODES = {
    nodes.ProductExpression: TIMES,
    nodes.DivisionExpression: 3,
    nodes.PowExpression: 5,
    nodes.numeric_expr.MinExpression: 11,
    nodes.numeric_expr.MaxExpression: 12,
    nodes.NegationExpression: _NEGATIVE,
    nodes.EqualityExpression: 24,
    nodes.NotEqualExpression: 30,
    nodes.Expr_ifExpression: 35,
}
_FUNCTIONS = {
    **{"floor": 13, "ceil": 14, "abs": 15, "tanh": 37, "tan": 38, "sqrt": 39, "sinh": 40, "sin": 41, "log10": 42},
    **{"log": 43, "exp": 44, "cosh": 45, "cos": 46, "atanh": 47, "atan": 49, "asinh": 50, "asin": 51, "acosh": 52},
    "acos": 53,
}


def _constant(node: Any) -> float | None:
    """The value of a number, a parameter, an expression of those, or a fixed variable. Otherwise None.

    So is an expression with no value, as 1 / p where p is 0, which may stand in a branch that is not taken.
    """
    may_vary = type(node) not in native_types and node.is_potentially_variable()
    if may_vary and not (node.is_variable_type() and node.fixed):
        return None
    try:
        number = float(value(node, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        number = math.nan
    if math.isnan(number) and type(node) not in native_types and node.is_expression_type():
        return None
    if math.isnan(number):
        raise ModelError(f"{node} has no numerical value")
    return number


def _operation(node: Any) -> tuple[int, list[Any]]:
    """The code of a node's operation, and its arguments."""
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
        return _FUNCTIONS[node.getname()], list(node.args)
    if isinstance(node, nodes.InequalityExpression):
        return _LESS if node.strict else _AT_MOST, list(node.args)
    if isinstance(node, nodes.RangedExpression):
        return _AND, [nodes.InequalityExpression(node.args[k : k + 2], node.strict[k]) for k in (0, 1)]
    for kind, code in _CODES.items():
        if isinstance(node, kind):
            return code, list(node.args)
    raise ModelError(f"the function {node.getname()} is not supported: write its formula out")


class Translator:
    """Reads the expressions of one model. `name_of` gives a variable's name.

    Named expressions, and sums inside nonlinear ones, become defined variables. So each is read once, and scenarios
    in which a coefficient is 0 or 1, which Pyomo leaves out, still have one structure.
    """

    def __init__(self, name_of: Callable[[Any], str]) -> None:
        self._name_of = name_of
        self._numbers: dict[int, int] = {}
        self._waiting: list[Any] = []
        self._defined: list[Expression] = []
        self.fixed: dict[int, Any] = {}
        """The fixed variables that have been read as numbers."""

    def _number(self, node: Any) -> float | None:
        number = _constant(node)
        if number is not None and type(node) not in native_types and node.is_variable_type():
            self.fixed[id(node)] = node
        return number

    def _multiple(self, node: Any) -> tuple[float, Any] | None:
        """A node as a number times another, if it is one."""
        if isinstance(node, nodes.NegationExpression):
            return -1.0, node.args[0]
        if isinstance(node, nodes.ProductExpression):
            for number, other in node.args, node.args[::-1]:
                if (factor := self._number(number)) is not None:
                    return factor, other
        if isinstance(node, nodes.DivisionExpression) and (divisor := self._number(node.args[1])):
            return 1 / divisor, node.args[0]
        return None

    def _symbol(self, node: Any) -> Symbol:
        if node.is_variable_type():
            return self._name_of(node)
        if id(node) not in self._numbers:
            self._numbers[id(node)] = len(self._waiting)
            self._waiting.append(node)
        return self._numbers[id(node)]

    def _prefix(self, root: Any, tokens: list[Token], constants: list[float]) -> None:
        stack = [root]
        while stack:
            node = stack.pop()
            if (number := self._number(node)) is not None:
                tokens.append(None)
                constants.append(number)
            elif node.is_variable_type() or node.is_named_expression_type() or isinstance(node, nodes.SumExpression):
                tokens.append(self._symbol(node))
            else:
                code, arguments = _operation(node)
                tokens.append(Operation(code, len(arguments)))
                stack += arguments[::-1]

    def _sum(self, root: Any) -> Expression:
        """A constant, a linear part, and multiples of nonlinear terms."""
        tokens, largest = list[Token]([None]), 0.0
        constants, linear, count, stack = [0.0], dict[Symbol, float](), 1, [(1.0, root)]
        while stack:
            scale, node = stack.pop()
            if node is None:
                raise ModelError("a named expression has no value")
            if isinstance(node, nodes.SumExpression):
                stack += [(scale, part) for part in reversed(node.args)]
            elif (number := self._number(node)) is not None:
                summand = scale * number if scale else 0.0
                constants[0], largest = constants[0] + summand, max(largest, abs(summand))
            elif node.is_variable_type() or node.is_named_expression_type():
                symbol = self._symbol(node)
                linear[symbol] = linear.get(symbol, 0.0) + scale
            elif multiple := self._multiple(node):
                stack.append((scale * multiple[0], multiple[1]))
            else:
                count += 1
                tokens += [Operation(TIMES, 2), None]
                constants.append(scale)
                self._prefix(node, tokens, constants)
        return Expression((Operation(SUM, count), *tokens) if count > 1 else (None,), constants, linear, largest)

    def __call__(self, root: Any) -> Expression:
        expression = self._sum(root)
        while len(self._defined) < len(self._waiting):
            node = self._waiting[len(self._defined)]
            self._defined.append(self._sum(node.expr if node.is_named_expression_type() else node))
        return expression

    def defined(self) -> dict[int, Expression]:
        """The defined variables so far, each after those that it holds."""
        needs = {
            number: [j for j in (*expression.tokens, *expression.linear) if isinstance(j, int)]
            for number, expression in enumerate(self._defined)
        }
        return {number: self._defined[number] for number in TopologicalSorter(needs).static_order()}
