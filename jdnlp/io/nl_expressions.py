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
    largest: float = 0.0
    """The size of the largest number among those that were summed into one constant."""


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
TIMES, _IF, SUM = 2, 35, 54
_FOLDED = {11: ca.fmin, 12: ca.fmax, SUM: operator.add}
_FUNCTIONS: dict[int, Callable[..., Any]] = {**_UNARY, **_BINARY, _IF: ca.if_else}

ARITY = {**dict.fromkeys(_UNARY, 1), **dict.fromkeys(_BINARY, 2), _IF: 3, **dict.fromkeys(_FOLDED)}
"""None where the next line of the file counts the arguments."""
REFUSED = {55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof", 64: "a piecewise term"}


_MARGINS: dict[int, Callable[[ca.SX], ca.SX]] = {
    **dict.fromkeys([ca.OP_SQRT, ca.OP_LOG, ca.OP_POW, ca.OP_CONSTPOW], lambda u: u),
    **dict.fromkeys([ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH], lambda u: 1 - u**2),
    ca.OP_ACOSH: lambda u: u - 1,
}
"""For each function that is not defined everywhere, what must not be negative."""
_SEEN = 2
"""How far into its arguments CasADi looks to simplify an operation."""


def _restricted(nodes: Sequence[ca.SX], depth: int) -> dict[tuple[int, int], ca.SX]:
    """The functions with a domain at the top of some expressions."""
    found = {}
    for level in reversed(range(depth)):
        for node in nodes:
            if node.op() in _MARGINS and not (node.n_dep() == 2 and node.dep(1).is_integer()):
                found[node.op(), node.dep(0).element_hash()] = node
        nodes = [node.dep(k) for node in nodes if level and not node.is_leaf() for k in range(node.n_dep())]
    return found


def lost_domains(arguments: Sequence[ca.SX], result: ca.SX) -> list[ca.SX]:
    """What must not be negative for the arguments to have values, where CasADi has simplified that away.

    It makes x of sqrt(x)², and a plain truth of sqrt(x) ≥ 0.
    """
    before = _restricted(arguments, _SEEN)
    after = _restricted([result], _SEEN + 2) if before else {}
    return [_MARGINS[key[0]](node.dep(0)) for key, node in before.items() if key not in after]


def _applied(code: int, arguments: list[ca.SX]) -> ca.SX:
    result = _FUNCTIONS[code](*arguments)
    if code == _IF or (code == TIMES and any(argument.is_zero() for argument in arguments)):
        return result
    # A term that is 0 within a domain and has no value outside it. Unlike a row, it is off where its branch is.
    return sum((ca.sqrt(ca.fmin(margin, 0)) for margin in lost_domains(arguments, result)), result)


def evaluated(tokens: Sequence[Token], constants: Sequence[Any], symbols: Mapping[Symbol, ca.SX]) -> ca.SX:
    """Read backwards, a prefix list puts each operation's arguments on the stack before the operation comes."""
    stack: list[ca.SX] = []
    numbers = reversed(constants)
    for token in reversed(tokens):
        if isinstance(token, Operation):
            arguments = [stack.pop() for _ in range(token.arity)]
            folded = _FOLDED.get(token.code)
            stack.append(reduce(folded, arguments) if folded else _applied(token.code, arguments))
        else:
            stack.append(ca.SX(next(numbers)) if token is None else symbols[token])
    return stack.pop()
