"""Finds the switches in a model's function: comparisons inside expressions, if_else, sign and logic.

Whatever is piecewise linear in one expression is gathered into one function of it, however it was spelt.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.modelling.instructions import applied, called, run
from jdnlp.modelling.switches import values as kinds
from jdnlp.modelling.switches.draft import Core, Draft, as_number
from jdnlp.modelling.switches.pieces import Pieces
from jdnlp.modelling.switches.values import Cases, Logic, Piecewise, Plain, Signed, Test, is_data, pieces_of, plain
from relaxations.form import Array
from relaxations.lifting import added

_TESTS = {ca.OP_LE: np.less_equal, ca.OP_LT: np.less, ca.OP_EQ: np.equal, ca.OP_NE: np.not_equal}
_MULTIPLES = {ca.OP_NEG: -1.0, ca.OP_TWICE: 2.0, ca.OP_ASSIGN: 1.0}
_KEEP_WHOLE = ca.OP_MUL, ca.OP_SQ, ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX
_DEFINED_EVERYWHERE = *_KEEP_WHOLE, ca.OP_EXP, ca.OP_SIN, ca.OP_COS, ca.OP_TANH
MOST_CASES = 64
"""Longer sums of cases are no longer kept apart in case a further condition comes."""


def _is_whole(value: Any) -> bool:
    if is_data(value):
        return kinds.is_whole(value)
    return value.core.whole and kinds.is_whole(value.slope) and kinds.is_whole(value.shift)


def _is_stepped(value: Any) -> bool:
    return isinstance(value, Piecewise) and value.pieces.is_stepped


class Reader:
    """Does a function's arithmetic on the kinds of `values`. Equal subexpressions give one and the same value."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self._known: dict[Any, tuple[Any, Any]] = {}
        self._ranks: dict[int, int] = {}

    def _once(self, job: Any, make: Any, *values: Any) -> Any:
        key = job, *(value if isinstance(value, float) else (id(value),) for value in values)
        if key not in self._known:
            self._known[key] = make(*values), values  # which keeps their ids from being used again
        return self._known[key][0]

    def read(self, function: ca.Function, data: Array) -> list[list[Any]]:
        variables = [
            plain(v.symbol, whole=v.integer, binary=v.integer and v.lb > -1 and v.ub < 2) for v in self.draft.stated
        ]
        return run(function, [variables, list(map(as_number, data.T))], self.step, self._call)

    def _call(self, function: ca.Function, values: list[Any]) -> list[Plain]:
        return list(map(plain, called(function, list(map(self.expression, values)))))

    def expression(self, value: Any) -> ca.SX:
        return self.draft.number(value) if is_data(value) else self.plain(value).expression

    def plain(self, value: Any) -> Plain:
        """Any value that holds a variable as an expression with no switch in it."""
        return value if isinstance(value, Plain) else self._once("plain", self._plain, value)

    def _plain(self, value: Any) -> Plain:
        if isinstance(value, Piecewise):
            return kinds.standing_for(self.draft, value)
        if isinstance(value, Cases):
            return plain(sum(self._once("case", self._case, *part) for part in value.parts), edged=True)
        resolved = self._resolved(value)
        return plain(self.draft.number(resolved)) if is_data(resolved) else self.plain(resolved)

    def _case(self, guard: Piecewise | None, body: Plain | Piecewise) -> ca.SX:
        return self.expression(body) if guard is None else kinds.switched(self.draft, guard, self.plain(body))

    def _resolved(self, value: Any) -> Any:
        """A comparison, a piece of logic or a product with a sign as the number that it is."""
        return self._once("resolve", self._resolve, value) if isinstance(value, Test | Logic | Signed) else value

    def _resolve(self, value: Test | Logic | Signed) -> Any:
        if isinstance(value, Signed):
            if kinds.is_signed_power(self.draft, value.written):
                return plain(value.written, edged=True)
            return self._product(value.sign, value.factor)
        if isinstance(value, Test):
            sign = self._sign(self.step(ca.OP_SUB, [value.left, value.right]))
            return Piecewise(sign.core, sign.pieces.mapped(lambda level: _TESTS[value.op](level, 0)))
        truths = list(map(self.truth, value.parts))
        if value.op == ca.OP_AND:
            return reduce(self._both, truths)
        falsities = [self._linear(1.0, -1.0, truth) for truth in truths]
        return falsities[0] if value.op == ca.OP_NOT else self._linear(1.0, -1.0, reduce(self._both, falsities))

    def _sign(self, value: Any) -> Piecewise:
        if _is_stepped(value):
            return Piecewise(value.core, value.pieces.mapped(np.sign))
        line = self.plain(value)
        return Piecewise(line.core, Pieces.sign(line.slope, line.shift))

    def truth(self, value: Any) -> Any:
        """1 where a value is not 0, and otherwise 0: data, or a stepped function."""
        if is_data(value := self._resolved(value)):
            return as_number(np.not_equal(value, 0))
        return self._once("truth", lambda v: Piecewise((s := self._sign(v)).core, s.pieces.mapped(np.abs)), value)

    def _both(self, a: Any, b: Any) -> Any:
        """The product of two truths."""
        if is_data(a) or is_data(b) or a.core is b.core:
            return self._product(a, b)
        return self.truth(plain(kinds.switched(self.draft, a, self.plain(b)), binary=True))

    def _linear(self, shift: Any, factor: Any, value: Any) -> Any:
        return self._sum(shift, self._product(factor, value))

    def step(self, op: int, values: list[Any]) -> Any:
        if all(map(is_data, values)):
            if op in (ca.OP_ADD, ca.OP_SUB):
                return as_number(added(values[0], values[1] if op == ca.OP_ADD else -values[1]))
            return as_number((ca.DM.unary if len(values) == 1 else ca.DM.binary)(op, *map(ca.DM, values)))
        return self._once(op, lambda *given: self._step(op, *given), *values)

    def _step(self, op: int, *values: Any) -> Any:
        if op in _TESTS:
            return Test(op, *values)
        if op in (ca.OP_AND, ca.OP_OR, ca.OP_NOT):
            is_same = [op != ca.OP_NOT and isinstance(v, Logic) and v.op == op for v in values]
            return Logic(op, sum((v.parts if same else (v,) for v, same in zip(values, is_same, strict=True)), ()))
        if (signed := self._signed(op, values)) is not None:
            return signed
        a, *rest = map(self._resolved, values)
        if op in _MULTIPLES:
            return self._product(_MULTIPLES[op], a)
        if op == ca.OP_SIGN:
            sign = self._sign(a)
            return Signed(ca.sign(a.expression), sign, 1.0) if isinstance(a, Plain) else sign
        if op == ca.OP_IF_ELSE_ZERO:
            return self._guarded(self.truth(a), rest[0])
        if op == ca.OP_ADD:
            return self._sum(a, rest[0])
        if op == ca.OP_SUB:
            return self._sum(a, rest[0], -1.0)
        if op == ca.OP_MUL:
            return self._product(a, rest[0])
        if op == ca.OP_DIV and is_data(rest[0]):
            return self._product(as_number(np.divide(1.0, rest[0])), a)
        if op == ca.OP_COPYSIGN and is_data(a):
            return self._linear(np.abs(a), -2 * np.abs(a), self.truth(Test(ca.OP_LT, rest[0], 0.0)))
        return self._opaque(op, a, *rest)

    def _signed(self, op: int, values: Sequence[Any]) -> Signed | None:
        """A sign times plain factors, which is kept as it is until all of them have come."""
        sign, *rest = values[::-1] if op == ca.OP_MUL and isinstance(values[1], Signed) else values
        is_multiple = op in (ca.OP_MUL, ca.OP_DIV, *_MULTIPLES) and isinstance(sign, Signed)
        if not is_multiple or not all(is_data(value) or isinstance(value, Plain) for value in rest):
            return None
        written = applied(op, sign.written, *map(self.expression, rest))
        return Signed(written, sign.sign, self.step(op, [sign.factor, *rest]))

    def _opaque(self, op: int, *values: Any) -> Plain:
        """An operation whose result is a new core."""
        given = [value if is_data(value) else self.plain(value) for value in values]
        edged = op not in _DEFINED_EVERYWHERE or any(not is_data(value) and value.edged for value in given)
        whole = op in _KEEP_WHOLE and all(map(_is_whole, given))
        return plain(applied(op, *map(self.expression, given)), whole=whole, edged=edged)

    def _sum(self, a: Any, b: Any, sign: float = 1.0) -> Any:
        """a + sign · b."""
        op = ca.OP_ADD if sign > 0 else ca.OP_SUB
        if is_data(a) and is_data(b):
            return self.step(op, [a, b])
        if (core := kinds.common_core(a, b)) is None:
            parts = [
                v.parts if isinstance(v, Cases) else ((None, v),) for v in (a, b) if isinstance(v, Cases | Piecewise)
            ]
            if sign > 0 and len(parts) == 2 and Cases in map(type, (a, b)) and sum(map(len, parts)) <= MOST_CASES:
                return Cases(parts[0] + parts[1])
            if is_data(a) or is_data(b):
                return self._sum(a if is_data(a) else self.plain(a), b if is_data(b) else self.plain(b), sign)
            return self._joined(self.plain(a), self.plain(b), sign)
        if isinstance(a, Piecewise) or isinstance(b, Piecewise):
            other = pieces_of(b)
            return Piecewise(core, pieces_of(a).plus(Pieces(other.cuts, sign * other.slope, sign * other.shift)))
        (k, c), (m, d) = ((0.0, v) if is_data(v) else (v.slope, v.shift) for v in (a, b))
        edged = any(not is_data(v) and v.edged for v in (a, b))
        return Plain(applied(op, *map(self.expression, (a, b))), core, added(k, sign * m), c + sign * d, edged)

    def _joined(self, a: Plain, b: Plain, sign: float) -> Plain:
        """a + sign · b, for two cores. x - y and y + 1 - x get one new core, and so agree on the side of a jump."""
        ranks = [self._ranks.setdefault(id(v.core), len(self._ranks)) for v in (a, b)]
        parts = [(a.core, a.slope), (b.core, sign * b.slope)][:: 1 if ranks[0] <= ranks[1] else -1]
        (first, k), (second, m) = parts
        lead = -1.0 if np.all(k < 0) else 1.0
        core = self._once("core", self._core, first, lead * k, second, lead * m)
        written = applied(ca.OP_ADD if sign > 0 else ca.OP_SUB, a.expression, b.expression)
        return Plain(written, core, lead, a.shift + sign * b.shift, a.edged or b.edged)

    def _core(self, first: Core, k: Any, second: Core, m: Any) -> Core:
        whole = first.whole and second.whole and kinds.is_whole(k) and kinds.is_whole(m)
        return Core(self.draft.number(k) * first.expression + self.draft.number(m) * second.expression, whole)

    def _product(self, a: Any, b: Any) -> Any:
        if is_data(a) and is_data(b):
            return as_number(a * b)
        if is_data(b) or (_is_stepped(b) and not is_data(a)):
            a, b = b, a
        if is_data(a) and isinstance(b, Cases):
            b = self.plain(b)
        if is_data(a) and isinstance(b, Plain):
            return Plain(self.draft.number(a) * b.expression, b.core, a * b.slope, a * b.shift, b.edged)
        if not (is_data(a) or _is_stepped(a)):
            return self._opaque(ca.OP_MUL, a, b)
        if (core := kinds.common_core(a, b)) is not None:
            return Piecewise(core, pieces_of(b).times(pieces_of(a)))
        levels, body, own = a.pieces.shift, self.plain(b), np.eye(a.pieces.shift.shape[1])
        return Cases(
            tuple(
                (Piecewise(a.core, Pieces.steps(a.pieces.cuts, own[k][None])), self._product(as_number(level), body))
                for k, level in enumerate(levels.T)
                if level.any()
            )
            or ((None, self._product(0.0, body)),)
        )

    def _guarded(self, truth: Any, value: Any) -> Any:
        """A value where a truth is 1, and 0 elsewhere."""
        if isinstance(truth, float):
            return value if truth else 0.0
        if is_data(truth) and is_data(value):
            return np.where(truth != 0, value, 0.0)
        if isinstance(value, Cases):
            parts = [self._guarded(truth if g is None else self._both(truth, g), body) for g, body in value.parts]
            return Cases(sum((p.parts if isinstance(p, Cases) else ((None, p),) for p in parts), ()))
        if (core := kinds.common_core(truth, value)) is not None:
            return Piecewise(core, pieces_of(value).times(pieces_of(truth)))
        return self._product(truth, value) if is_data(truth) else Cases(((truth, value),))
