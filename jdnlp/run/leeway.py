"""The values that an expression may be said to have at a solution, given the tolerances and the ties at jumps.

This shares no code with `relaxations`, whose work it is there to check. A range of NaN means that there is no value.
"""

from __future__ import annotations

from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from jdnlp.base.tolerances import FEASIBILITY
from jdnlp.modelling.instructions import run
from relaxations.form import Array

ALLOWED = 4 * FEASIBILITY
"""A miss that is no disagreement. A row of the user's may rest on several of ours, each of which has its tolerance."""
ROUNDED = 1e-12
"""What another order of operations may change, relative to the summands."""

_TESTS = {ca.OP_LE: np.less_equal, ca.OP_LT: np.less, ca.OP_EQ: np.equal, ca.OP_NE: np.not_equal}
_POWERS = ca.OP_POW, ca.OP_CONSTPOW
_MULTIPLES = {ca.OP_ASSIGN: 1.0, ca.OP_NEG: -1.0, ca.OP_TWICE: 2.0}
_QUICK = {ca.OP_MUL: np.multiply, ca.OP_DIV: np.divide, ca.OP_SQ: np.square, ca.OP_FABS: np.abs, ca.OP_EXP: np.exp}
_QUICK |= {ca.OP_LOG: np.log, ca.OP_SQRT: np.sqrt, ca.OP_FMIN: np.fmin, ca.OP_FMAX: np.fmax}
_QUICK |= {ca.OP_ADD: np.add, ca.OP_SUB: np.subtract, ca.OP_NEG: np.negative, ca.OP_ASSIGN: np.positive}
_QUICK |= dict.fromkeys(_POWERS, np.power)
_DOMAINS = {ca.OP_SQRT: (0.0, np.inf), ca.OP_LOG: (0.0, np.inf), ca.OP_LOG1P: (-1.0, np.inf)}
_DOMAINS |= {ca.OP_ACOSH: (1.0, np.inf)} | dict.fromkeys((ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH), (-1.0, 1.0))
_WAVES = {ca.OP_SIN: 1.0, ca.OP_COS: 1.0, ca.OP_TAN: np.inf}
_JUMPS = ca.OP_FLOOR, ca.OP_CEIL, ca.OP_SIGN, ca.OP_COPYSIGN, ca.OP_ATAN2
_NARROW = 1e-3
"""Over a range that is no wider, a wave is within the tolerance of its values at the ends."""
DATA, WHOLE, CONTINUOUS = range(3)


class Range(NamedTuple):
    """An expression at the solution, by scenario."""

    low: Any
    high: Any
    size: Any
    """The sum of its summands without their signs. Beside a continuous one, the others hardly count."""
    kind: int = DATA
    """DATA, WHOLE if its variables are all integers, or else CONTINUOUS."""
    line: tuple[int | None, Any] | None = None
    """If it is data, or affine in the first stage: None or 0 for which, and the value as written."""
    logic: tuple[Any, Any] | None = None
    """For a relation: whether it holds to the tolerance of a row, and whether its opposite does."""
    value: Any = None
    """Its value at the solution itself, where that is kept."""

    @property
    def reach(self) -> Any:
        return np.fmax(self.size, np.fmax(np.abs(self.low), np.abs(self.high)))


def _datum(value: Any) -> Range:
    return value if isinstance(value, Range) else Range(value, value, np.abs(value), DATA, (None, value), value=value)


def _exactly(op: int, *arguments: Any) -> Any:
    if op in _QUICK:
        return _QUICK[op](*arguments)
    return (ca.DM.unary if len(arguments) == 1 else ca.DM.binary)(op, *map(ca.DM, arguments)).full().ravel()


def _line(operation: Any, a: Range, b: Range) -> tuple[int | None, Any] | None:
    if a.line is None or b.line is None or len(held := {a.line[0], b.line[0]} - {None}) > 1:
        return None
    return next(iter(held), None), operation(a.line[1], b.line[1])


def _sum(a: Range, b: Range) -> Range:
    kind = max(a.kind, b.kind)
    size = sum(v.size * (ROUNDED / ALLOWED if v.kind < kind == CONTINUOUS else 1.0) for v in (a, b))
    return Range(a.low + b.low, a.high + b.high, size, kind, _line(np.add, a, b))


def _multiple(factor: float, a: Range) -> Range:
    low, high = (factor * a.low, factor * a.high)[:: 1 if factor > 0 else -1]
    return Range(low, high, abs(factor) * a.size, a.kind, _line(np.multiply, a, _datum(factor)))


def _truth(a: Range) -> tuple[Any, Any]:
    """Whether a number may be other than 0, and whether it may be 0."""
    return (a.low != 0) | (a.high != 0), (a.low <= 0) & (a.high >= 0)


def _of_truth(true: Any, false: Any, kind: int, logic: tuple[Any, Any]) -> Range:
    low, high = np.where(false, 0.0, 1.0), np.where(true, 1.0, 0.0)
    return Range(low, high, high, kind, (None, high) if kind == DATA else None, logic)


def _sides(op: int, low: Any, high: Any) -> tuple[Any, Any]:
    """Whether a difference in some range may pass a test against 0, and whether it may fail."""
    if op in (ca.OP_LE, ca.OP_LT):
        return _TESTS[op](low, 0), ~_TESTS[op](high, 0)
    equal, unequal = (low <= 0) & (high >= 0), np.not_equal(low, 0) | np.not_equal(high, 0)
    return (equal, unequal) if op == ca.OP_EQ else (unequal, equal)


def _test(op: int, a: Range, b: Range) -> Range:
    d = _sum(a, _multiple(-1.0, b))
    size = np.where(np.isfinite(d.size), d.size, 0.0)
    room = ALLOWED * np.maximum(size, 1.0)
    as_row = _sides(op, d.low - room, d.high + room)
    if d.kind == DATA:
        return _of_truth(true := _TESTS[op](a.low, b.low), ~true, DATA, (true | as_row[0], ~true | as_row[1]))
    if d.kind == CONTINUOUS and d.line is None:
        return _of_truth(*as_row, d.kind, as_row)
    # A design has one side of a threshold for all scenarios, and so have integers. Only rounding leaves a doubt.
    low, high = (d.low, d.high) if d.line is None else (d.line[1], d.line[1])
    room = ROUNDED * np.fmax(a.reach, b.reach) * ((low != 0) | (high != 0))
    return _of_truth(*_sides(op, low - room, high + room), d.kind, as_row)


def _logic(op: int, parts: list[Range]) -> Range:
    def joined(truths: list[tuple[Any, Any]]) -> tuple[Any, Any]:
        if op == ca.OP_NOT:
            return truths[0][::-1]
        (a, not_a), (b, not_b) = truths
        return (a & b, not_a | not_b) if op == ca.OP_AND else (a | b, not_a & not_b)

    kind, as_rows = max(part.kind for part in parts), [part.logic or _truth(part) for part in parts]
    return _of_truth(*joined(list(map(_truth, parts))), kind, joined(as_rows))


def _guarded(guard: Range, a: Range) -> Range:
    """if_else(guard, a, 0). If the guard holds a variable, rows of ours have stood for this, with their tolerance."""
    on, off = _truth(guard)
    low, high, size = (np.where(on, part, 0.0) for part in (a.low, a.high, a.size))
    low, high = np.where(off, np.fmin(low, 0.0), low), np.where(off, np.fmax(high, 0.0), high)
    if guard.kind == DATA:
        return Range(low, high, size, a.kind, a.line and (a.line[0], np.where(on, a.line[1], 0.0)))
    room = ALLOWED * np.fmax(size, 1.0)
    return Range(low - room, high + room, size, max(guard.kind, a.kind))


def _inside(a: Range, low: Any, high: Any) -> Range:
    """The part of a range that is in a domain, or near enough to count as on its edge."""
    outside = (a.high < low - ALLOWED) | (a.low > high + ALLOWED)
    ends = [np.where(outside, np.nan, np.clip(end, low, high)) for end in (a.low, a.high)]
    return a._replace(low=ends[0], high=ends[1])


def _function(op: int, parts: list[Range]) -> Range:
    """Every other operation has its extremes where each argument is at an end of its range, or nearest to 0."""
    a, b, kind = parts[0], parts[-1], max(part.kind for part in parts)
    if kind != DATA and op in _DOMAINS:
        parts = [_inside(a, *_DOMAINS[op])]
    elif kind != DATA and op in _POWERS:
        parts = [_inside(a, np.where((b.low == b.high) & (b.low % 1 == 0), -np.inf, 0.0), np.inf), b]
    samples = [[v.low] if v.kind == DATA else [v.low, v.high, np.clip(0.0, v.low, v.high)] for v in parts]
    values = [_exactly(op, *sample) for sample in product(*samples)]
    low, high = reduce(np.fmin, values), reduce(np.fmax, values)
    size, line = np.fmax(np.abs(low), np.abs(high)), None
    if op in (ca.OP_MUL, ca.OP_SQ):
        size = a.reach * b.reach
    elif op == ca.OP_DIV:
        size = a.reach / np.fmin(np.abs(b.low), np.abs(b.high))
    elif op in (ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX):
        size = np.fmax(a.size, b.size)
    elif op in _WAVES:
        wide = a.high - a.low > _NARROW
        low, high = np.where(wide, -_WAVES[op], low), np.where(wide, _WAVES[op], high)
    if kind != DATA and (op == ca.OP_DIV or op in _POWERS):
        pole = _truth(b)[1] & (b.kind != DATA) if op == ca.OP_DIV else (a.low < 0) & (a.high >= 0) & (b.low < 0)
        low, high = np.where(pole, -np.inf, low), np.where(pole, np.inf, high)
    if op in (ca.OP_MUL, ca.OP_DIV):
        # A term whose coefficient is 0 is not there, whether or not it has a value.
        for factor in (v for v in parts[: 1 + (op == ca.OP_MUL)] if v.kind == DATA):
            low, high, size = (np.where(factor.low == 0, 0.0, part) for part in (low, high, size))
        line = _line(_QUICK[op], a, b) if b.kind == DATA or (op == ca.OP_MUL and a.kind == DATA) else None
    return Range(low, high, size, kind, (None, low) if kind == DATA else line)


def _step(op: int, values: list[Any]) -> Range:
    parts = list(map(_datum, values))
    if op in _MULTIPLES:
        return _multiple(_MULTIPLES[op], parts[0])
    if op in (ca.OP_ADD, ca.OP_SUB):
        return _sum(parts[0], parts[1] if op == ca.OP_ADD else _multiple(-1.0, parts[1]))
    if op in _TESTS:
        return _test(op, *parts)
    if op in (ca.OP_AND, ca.OP_OR, ca.OP_NOT):
        return _logic(op, parts)
    if op == ca.OP_IF_ELSE_ZERO:
        return _guarded(*parts)
    return _function(ca.OP_DIV, [_datum(1.0), *parts]) if op == ca.OP_INV else _function(op, parts)


def _as_written(op: int, values: list[Any]) -> Range:
    """A step that also keeps its value at the solution itself, and takes the side of a jump from that."""
    parts, found = list(map(_datum, values)), _step(op, values)
    value = _exactly(op, *(np.asarray(part.value, float) for part in parts))
    if op in _TESTS:  # one of the first stage or of integers has its side already, and rounding may turn any
        apart = np.abs(parts[0].value - parts[1].value)
        is_open = any(part.kind == CONTINUOUS and part.line is None for part in parts)
        is_open &= (apart == 0) | (apart > ROUNDED * np.fmax(parts[0].reach, parts[1].reach))
    elif op in _JUMPS and found.kind == CONTINUOUS:
        is_open = (found.high - found.low > _NARROW) & ~np.isnan(sum(part.value for part in parts))
    else:
        return found._replace(value=value)
    low, high = (np.where(is_open, value, end) for end in (found.low, found.high))
    return found._replace(low=low, high=high, value=value)


def _no_call(function: ca.Function, values: list[Any]) -> list[Range]:
    raise AssertionError(f"a model that was compiled still calls {function.name()}")


def ranges(
    function: ca.Function, points: Array, data: Array, radius: Array, shared: int, ties: bool = True
) -> list[list[Range]]:
    """The entries of a function's outputs, where each variable is within a `radius` of its point.

    A radius of 0 marks an integer. The first `shared` variables are of the first stage. With `ties`, a jump that
    is within the radius has both its sides. Otherwise it has the side that the point is on.
    """
    variables = [
        Range(z - r, z + r, np.abs(z), CONTINUOUS if r.any() else WHOLE, (0, z) if j < shared else None, value=z)
        for j, (z, r) in enumerate(zip(points.T, radius.T, strict=True))
    ]
    with np.errstate(all="ignore"):
        outputs = run(function, [variables, list(map(_datum, data.T))], _step if ties else _as_written, _no_call)
    return [list(map(_datum, output)) for output in outputs]


def holds(relation: Range) -> Any:
    return (relation.logic or _truth(relation))[0]
