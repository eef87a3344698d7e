"""The expressions of an .nl file: lists in prefix order, which are read and evaluated with no recursion."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import casadi as ca

Symbol = str | int
"""A variable by its name, or a defined variable by its number."""


class Operation(NamedTuple):
    code: int
    arity: int


Token = Operation | Symbol | None
"""None stands for the next constant."""


@dataclass
class Expression:
    """A nonlinear part plus a linear part. Scenarios with the same tokens differ in numbers only."""

    tokens: tuple[Token, ...] = ()
    constants: list[float] = field(default_factory=list)
    linear: dict[Symbol, float] = field(default_factory=dict)


# The codes are those of D. M. Gay, "Writing .nl Files". What has no relaxation is refused later, by its row's name.
_UNARY = {
    **{13: ca.floor, 14: ca.ceil, 15: ca.fabs, 16: operator.neg, 34: ca.logic_not, 37: ca.tanh, 38: ca.tan},
    **{39: ca.sqrt, 40: ca.sinh, 41: ca.sin, 42: ca.log10, 43: ca.log, 44: ca.exp, 45: ca.cosh, 46: ca.cos},
    **{47: ca.atanh, 49: ca.atan, 50: ca.asinh, 51: ca.asin, 52: ca.acosh, 53: ca.acos},
}
_BINARY = {
    **{0: operator.add, 1: operator.sub, 2: operator.mul, 3: operator.truediv, 4: ca.fmod, 5: operator.pow},
    **{6: lambda a, b: ca.fmax(a - b, 0), 20: ca.logic_or, 21: ca.logic_and, 22: operator.lt, 23: operator.le},
    **{24: operator.eq, 28: operator.ge, 29: operator.gt, 30: operator.ne, 48: ca.atan2},
}
_IF = 35
_FOLDED = {11: ca.fmin, 12: ca.fmax, 54: operator.add}
_FUNCTIONS: dict[int, Callable[..., Any]] = {**_UNARY, **_BINARY, _IF: ca.if_else}

ARITY = {**dict.fromkeys(_UNARY, 1), **dict.fromkeys(_BINARY, 2), _IF: 3, **dict.fromkeys(_FOLDED)}
"""None where the next line of the file counts the arguments."""
REFUSED = {55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof", 64: "a piecewise term"}


def evaluated(tokens: Sequence[Token], constants: Sequence[Any], symbols: Mapping[Symbol, ca.SX]) -> ca.SX:
    """Read backwards, a prefix list puts each operation's arguments on the stack before the operation comes."""
    stack: list[ca.SX] = []
    numbers = reversed(constants)
    for token in reversed(tokens):
        if isinstance(token, Operation):
            arguments = [stack.pop() for _ in range(token.arity)]
            folded = _FOLDED.get(token.code)
            stack.append(reduce(folded, arguments) if folded else _FUNCTIONS[token.code](*arguments))
        else:
            stack.append(ca.SX(next(numbers)) if token is None else symbols[token])
    return stack.pop()
