"""Finds the switches in a model's function: comparisons inside expressions, if_else, sign and logic.

Whatever is piecewise linear in one expression is gathered into one function of it, however it was spelt.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.modelling.instructions import applied, called, plus
from jdnlp.modelling.switches import ranged
from jdnlp.modelling.switches import values as kinds
from jdnlp.modelling.switches.draft import Core, Draft, Open, as_number
from jdnlp.modelling.switches.pieces import Pieces
from jdnlp.modelling.switches.tape import Step, Tape, on_data
from jdnlp.modelling.switches.values import Cases, Logic, Piecewise, Plain, Signed, Test, is_data, pieces_of, plain
from relaxations.lifting import added, multiplied

_TESTS = {
    ca.OP_LE: lambda sign: sign <= 0, ca.OP_LT: lambda sign: sign < 0,
    ca.OP_EQ: lambda sign: sign == 0, ca.OP_NE: lambda sign: sign != 0,
}  # fmt: skip
_MULTIPLES = {ca.OP_NEG: -1.0, ca.OP_TWICE: 2.0, ca.OP_ASSIGN: 1.0}
_KEEP_WHOLE = ca.OP_MUL, ca.OP_SQ, ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX
_DEFINED_EVERYWHERE = *_KEEP_WHOLE, ca.OP_EXP, ca.OP_SIN, ca.OP_COS, ca.OP_TANH
_ALWAYS = 1.0
MOST_CUTS = 32
"""A function with more is put under its conditions only when all have come, so that a chain takes linear time."""


def _is_whole(value: Any) -> bool:
    if is_data(value):
        return kinds.is_whole(value)
    return value.core.whole and kinds.is_whole(value.slope) and kinds.is_whole(value.shift)


def _is_stepped(value: Any) -> bool:
    return isinstance(value, Piecewise) and value.pieces.is_stepped


def _opposite(truth: Any) -> Any:
    return 1.0 - truth if is_data(truth) else Piecewise(truth.core, truth.pieces._replace(shift=1 - truth.pieces.shift))


def _total(functions: list[Pieces]) -> Pieces:
    while len(functions) > 1:
        pairs = [a.plus(b) for a, b in zip(functions[::2], functions[1::2], strict=False)]
        functions = pairs + functions[2 * len(pairs) :]
    return functions[0]


class Reader:
    """Does a function's arithmetic on the kinds of `values`. Equal subexpressions give one and the same value."""

    def __init__(self, draft: Draft, facts: dict[Step, ranged.Known] | None = None) -> None:
        self.draft, self._facts = draft, facts
        self.open: dict[Step, Open] = {}
        self._entered: set[int] = set()
        self._known: dict[Any, tuple[Any, Any]] = {}

    def _once(self, job: Any, make: Any, *values: Any) -> Any:
        key = job, *[value if isinstance(value, float) else (id(value),) for value in values]
        if key not in self._known:
            self._known[key] = make(*values), values  # which keeps their ids from being used again
        return self._known[key][0]

    def read(self, tape: Tape) -> list[Any]:
        """The value of each relation, and then that of the objective."""
        made: dict[Step, Any] = {
            step: plain(v.symbol, whole=v.integer, binary=v.integer and v.lb > -1 and v.ub < 2)
            for step, v in zip(tape.variables, self.draft.stated, strict=True)
        }
        for step in tape.steps:
            made[step] = self._made(step, [made[v] if isinstance(v, Step) else v for v in step.arguments])
        return [made[v] if isinstance(v, Step) else v for v in tape.outputs]

    def _made(self, step: Step, values: list[Any]) -> Any:
        """The value of a step. A switch is constant in the scenarios that it is not in, and so asks nothing there."""
        if isinstance(step.op, tuple):
            return plain(called(step.op[0], list(map(self.expression, values)))[step.op[1]])
        counts = None if step.counts is True or np.all(step.counts) else as_number(step.counts)
        if counts is not None and (step.op in ranged.NAMES or step.op == ca.OP_SIGN):
            values = [self._product(counts, self._resolved(value)) for value in values]
            values[-1] = self._sum(1.0 - counts, values[-1]) if step.op == ca.OP_ATAN2 else values[-1]
        if step.op in ranged.NAMES and not all(map(is_data, values := list(map(self._resolved, values)))):
            value, left = self._once(step.op, lambda *given: self._ranged(step, *given), *values)
            self.open |= {} if left is None else {step: left}
        else:
            value = self.step(step.op, values)
        if counts is not None and isinstance(value, Signed):
            return value._replace(factor=self._product(counts, value.factor))
        if counts is not None and isinstance(value, Test):
            return Logic(ca.OP_AND, (counts, value))
        return self._guarded(counts, value) if counts is not None and isinstance(value, Cases | Piecewise) else value

    def _ranged(self, step: Step, *values: Any) -> tuple[Any, Open | None]:
        """The value of floor, ceil or atan2, and what is left open of it in a first reading."""
        if step.op != ca.OP_ATAN2 and _is_stepped(steps := values[0]):
            return Piecewise(steps.core, steps.pieces.mapped(np.ceil if step.op == ca.OP_CEIL else np.floor)), None
        lines = [plain(self.draft.number(value)) if is_data(value) else self.plain(value) for value in values]
        if self._facts is None or step not in self._facts:
            return ranged.left_open(self.draft, step.op, lines)
        if step.op != ca.OP_ATAN2:
            return ranged.rounded(self.draft, step.op, lines[0], self._facts[step]), None
        return self._angle(values[0], values[1], [line.expression for line in lines], self._facts[step]), None

    def _angle(self, y: Any, x: Any, written: list[ca.SX], facts: ranged.Known) -> Any:
        turn, is_signed = ranged.angle(self.draft, written[0], written[1], facts)
        value = plain(turn, edged=True)
        below = self._guarded(self.truth(self.step(ca.OP_LT, [y, 0.0])), value) if is_signed else 0.0
        angle = self._sum(value, self._product(-2.0, below))
        if ranged.holds_origin(facts):
            tests = (ca.OP_LT, [0.0, x]), (ca.OP_LT, [x, 0.0]), (ca.OP_NE, [y, 0.0])
            ranged.on_axes(self.draft, turn, *(self.expression(self.truth(self.step(*test))) for test in tests))
            parts = *written[::-1], self.expression(angle)
            self.draft.angles.append([self.draft.copy_of(part, turn.name()) for part in parts])
        return angle

    def expression(self, value: Any) -> ca.SX:
        return self.draft.number(value) if is_data(value) else self.plain(value).expression

    def plain(self, value: Any) -> Plain:
        """Any value that holds a variable as an expression with no switch in it."""
        return value if isinstance(value, Plain) else self._once("plain", self._plain, value)

    def _plain(self, value: Any) -> Plain:
        if isinstance(value, Piecewise):
            return kinds.standing_for(self.draft, value)
        if isinstance(value, Cases):
            return self._gathered(value)
        resolved = self._resolved(value)
        return plain(self.draft.number(resolved)) if is_data(resolved) else self.plain(resolved)

    def _leaves(self, cases: Cases) -> Iterator[tuple[Any, Any]]:
        """Each body under all the guards above it. Cases that are met again are one body, so none is walked twice."""
        waiting: list[tuple[Any, Any, Any]] = [(_ALWAYS, *part) for part in cases.parts[::-1]]
        while waiting:
            outer, guard, body = waiting.pop()
            guard = guard if outer is _ALWAYS else outer if guard is _ALWAYS else self._both(outer, guard)
            if isinstance(body, Cases) and id(body) not in self._entered and not self._is_plain(body):
                self._entered.add(id(body))
                waiting += [(guard, *part) for part in body.parts[::-1]]
            else:
                yield guard, body

    def _gathered(self, cases: Cases) -> Plain:
        """Cases as an expression. Those that are piecewise linear in one core become one function of it."""
        functions: dict[Core, list[Pieces]] = {}
        summands = []
        for guard, body in self._leaves(cases):
            body = self._shared(body) if isinstance(body, Cases) else body
            if (core := kinds.common_core(guard, body)) is not None and Piecewise in (type(guard), type(body)):
                functions.setdefault(core, []).append(pieces_of(body).times(pieces_of(guard)))
            elif is_data(guard):
                summands.append(self.plain(self._product(guard, body)))
            else:
                summands.append(self._once("case", self._case, guard, body))
        summands += [self.plain(Piecewise(core, _total(some))) for core, some in functions.items()]
        total: Plain = reduce(self._sum, summands)
        return total._replace(edged=True)

    def _shared(self, cases: Cases) -> Plain:
        """`plain`, from the inside out, since cases may be nested deeper than calls can be."""
        waiting = [cases]
        while waiting:
            inner = [body for _, body in waiting[-1].parts if isinstance(body, Cases) and not self._is_plain(body)]
            if inner:
                waiting += inner
            else:
                self.plain(waiting.pop())
        return self.plain(cases)

    def _is_plain(self, cases: Cases) -> bool:
        return ("plain", (id(cases),)) in self._known

    def _case(self, guard: Piecewise, body: Plain | Piecewise) -> Plain:
        value = kinds.switched(self.draft, guard, line := self.plain(body))
        return kinds.on_lattice(self.draft, value, [line.slope, line.shift]) if line.core.whole else plain(value)

    def _resolved(self, value: Any) -> Any:
        """A comparison, a piece of logic or a product with a sign as the number that it is."""
        return self._once("resolve", self._resolve, value) if isinstance(value, Test | Logic | Signed) else value

    def _resolve(self, value: Test | Logic | Signed) -> Any:
        if isinstance(value, Signed):
            if kinds.is_signed_power(self.draft, value.written):
                return plain(value.written, edged=True)
            return self._product(value.sign, value.factor)
        if isinstance(value, Test):
            if is_data(difference := self.step(ca.OP_SUB, [value.left, value.right])):
                return as_number(_TESTS[value.op](difference))
            sign = self._sign(difference)
            return Piecewise(sign.core, sign.pieces.mapped(_TESTS[value.op]))
        truths = list(map(self.truth, value.parts))
        if value.op == ca.OP_AND:
            return reduce(self._both, truths)
        falsities = list(map(_opposite, truths))
        return falsities[0] if value.op == ca.OP_NOT else _opposite(reduce(self._both, falsities))

    def _sign(self, value: Any) -> Piecewise:
        if _is_stepped(value):
            return Piecewise(value.core, value.pieces.mapped(np.sign))
        if isinstance(value, Piecewise) and value.pieces.rests_at_zero:  # where a tie would not be one point
            self.draft.rough.add(value.core)
            return Piecewise(value.core, value.pieces.signs())
        line = self.plain(value)
        if not kinds.is_exact(line.slope):
            self.draft.rough.add(line.core)
        return Piecewise(line.core, Pieces.sign(line.slope, line.shift))

    def truth(self, value: Any) -> Any:
        """1 where a value is not 0, and otherwise 0: data, or a stepped function."""
        if isinstance(value, Test | Logic):
            return self._resolved(value)
        if is_data(value := self._resolved(value)):
            return as_number(np.not_equal(value, 0))
        return self._once("truth", lambda v: Piecewise((s := self._sign(v)).core, s.pieces.mapped(np.abs)), value)

    def _both(self, a: Any, b: Any) -> Any:
        """The product of two truths."""
        if is_data(a) or is_data(b) or a.core is b.core:
            return self._product(a, b)
        both = self.truth(plain(kinds.switched(self.draft, a, self.plain(b)), binary=True))
        can_hold = a.pieces.shift.any(axis=1) & b.pieces.shift.any(axis=1)
        return both if can_hold.all() else self._product(as_number(can_hold), both)

    def _linear(self, shift: Any, factor: Any, value: Any) -> Any:
        return self._sum(shift, self._product(factor, value))

    def step(self, op: int, values: list[Any]) -> Any:
        if all(map(is_data, values)):
            return on_data(op, values)
        return self._once(op, lambda *given: self._step(op, *given), *values)

    def _step(self, op: int, *values: Any) -> Any:
        if op in _TESTS:
            return Test(op, *values)
        if op in (ca.OP_AND, ca.OP_OR, ca.OP_NOT):
            is_same = [op != ca.OP_NOT and isinstance(v, Logic) and v.op == op for v in values]
            return Logic(op, sum((v.parts if same else (v,) for v, same in zip(values, is_same, strict=True)), ()))
        if (signed := self._signed(op, values)) is not None:
            return signed
        if op == ca.OP_IF_ELSE_ZERO:
            return self._guarded(self.truth(values[0]), self._resolved(values[1]))
        a, *rest = map(self._resolved, values)
        if is_data(a) and all(map(is_data, rest)):
            return on_data(op, [a, *rest])
        if op in _MULTIPLES:
            return self._product(_MULTIPLES[op], a)
        if op == ca.OP_SIGN:
            sign = self._sign(a)
            return Signed(ca.sign(a.expression), sign, 1.0) if isinstance(a, Plain) else sign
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
            if sign > 0 and Cases in map(type, (a, b)) and all(isinstance(v, Cases | Piecewise) for v in (a, b)):
                return Cases(((_ALWAYS, a), (_ALWAYS, b)))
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
        parts = [(a.core, a.slope), (b.core, sign * b.slope)][:: 1 if a.core.serial <= b.core.serial else -1]
        (first, k), (second, m) = parts
        lead = -1.0 if np.all(k < 0) else 1.0
        core = self._once("core", self._core, first, lead * k, second, lead * m)
        written = applied(ca.OP_ADD if sign > 0 else ca.OP_SUB, a.expression, b.expression)
        return Plain(written, core, lead, a.shift + sign * b.shift, a.edged or b.edged)

    def _core(self, first: Core, k: Any, second: Core, m: Any) -> Core:
        whole = first.whole and second.whole and kinds.is_whole(k) and kinds.is_whole(m)
        expression = plus(self.draft.times(k, first.expression), self.draft.times(m, second.expression))
        return Core(expression, whole, parts=((k, first), (m, second)))

    def _product(self, a: Any, b: Any) -> Any:
        if is_data(a) and is_data(b):
            return as_number(multiplied(a, b))
        if is_data(b) or (_is_stepped(b) and not is_data(a)):
            a, b = b, a
        if is_data(a) and isinstance(b, Cases):
            b = self.plain(b)
        if is_data(a) and isinstance(b, Plain):
            line = multiplied(a, b.slope), multiplied(a, b.shift)
            return Plain(self.draft.times(a, b.expression), b.core, *line, b.edged)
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
            or ((_ALWAYS, self._product(0.0, body)),)
        )

    def _guarded(self, truth: Any, value: Any) -> Any:
        """A value where a truth is 1, and 0 elsewhere."""
        if isinstance(truth, float):
            return value if truth else 0.0
        if is_data(truth) and is_data(value):
            return np.where(truth != 0, value, 0.0)
        if isinstance(value, Cases) or (isinstance(value, Piecewise) and value.pieces.cuts.shape[1] > MOST_CUTS):
            return Cases(((truth, value),))
        if is_data(truth):
            return self._product(truth, value)
        if (core := kinds.common_core(truth, value)) is not None:
            return Piecewise(core, pieces_of(value).times(pieces_of(truth)))
        return Cases(((truth, value),))
