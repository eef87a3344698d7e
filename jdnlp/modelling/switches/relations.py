"""Takes a model's relations apart into rows that always hold, and rows that hold where a guard is 1."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.modelling.instructions import applied, column
from jdnlp.modelling.switches.draft import Conditional, Row
from jdnlp.modelling.switches.reading import Reader
from jdnlp.modelling.switches.values import Logic, Plain, Test, is_data

_REFUSALS = {
    ca.OP_LT: "a strict inequality is not supported: use <= or >=",
    ca.OP_NE: "'!=' is not supported: write either(x <= a, x >= b), with the gap that you need between a and b",
}


def _is(value: Any, op: int) -> bool:
    return isinstance(value, Logic) and value.op == op


class Relations:
    def __init__(self, reader: Reader) -> None:
        self._reader, self._draft = reader, reader.draft
        self._by_binary: dict[int, list[list[int]]] = {}

    def _sides(self, relation: Any, name: str, counts: Any = 1.0) -> tuple[int, ca.SX, ca.SX]:
        """A relation that is no conjunction and no disjunction, as its comparison and its two sides."""
        if is_data(relation) and set(ca.DM(relation).nonzeros()) <= {0, 1}:
            return ca.OP_LE, ca.SX(1), self._draft.number(relation)
        if _is(relation, ca.OP_NOT):
            return ca.OP_LE, self._reader.expression(self._reader.truth(relation.parts[0])), ca.SX(0)
        if not isinstance(relation, Test):
            raise ModelError(f"{name}: this is no relation: write it with <=, >= or ==")
        if relation.op in _REFUSALS:
            raise ModelError(f"{name}: {_REFUSALS[relation.op]}")
        if isinstance(relation.left, Test) or isinstance(relation.right, Test):
            raise ModelError(
                f"{name}: a comparison of a comparison, as in (a <= x) <= b, is not supported: write two relations, "
                "or if_else(a <= x, 1, 0) for a number"
            )
        left, right = map(self._reader.expression, (relation.left, relation.right))
        if not isinstance(counts, float) or not counts:
            left, right = self._draft.number(counts) * left, self._draft.number(counts) * right
        return relation.op, left, right

    def _violation(self, relation: Any, name: str) -> ca.SX:
        if _is(relation, ca.OP_AND) or _is(relation, ca.OP_OR):
            worst = ca.mmax if relation.op == ca.OP_AND else ca.mmin
            return worst(column([self._violation(part, name) for part in relation.parts]))
        op, left, right = self._sides(relation, name)
        return left - right if op == ca.OP_LE else ca.fabs(left - right)

    def require(self, relation: Any, name: str, guard: ca.SX | None = None, counts: Any = 1.0) -> list[int]:
        """State a relation, for where a guard is 1 if there is one. It gives the conditionals that this makes."""
        draft = self._draft
        if _is(relation, ca.OP_AND):
            # Where the data already rules the alternative out, its rows ask nothing more, not even their domains.
            counts = reduce(np.multiply, (part != 0 for part in relation.parts if is_data(part)), counts)
            return [k for part in relation.parts for k in self.require(part, name, guard, counts)]
        if _is(relation, ca.OP_OR):
            if guard is not None or not self._when(relation.parts, name):
                self._either(relation.parts, name, guard)
            return []
        op, left, right = self._sides(relation, name, counts)
        if guard is None:
            draft.rows.append(Row(applied(op, left, right), name))
            return []
        start = len(draft.conditionals)
        bodies = [left - right, right - left][: 1 + (op == ca.OP_EQ)]
        draft.conditionals += [Conditional(guard, body, name) for body in bodies]
        return list(range(start, len(draft.conditionals)))

    def _when(self, parts: Sequence[Any], name: str) -> bool:
        """State "not b, or the rest" with no new binary, if b is one."""
        condition = parts[0].parts[0] if _is(parts[0], ca.OP_NOT) else None
        if not (isinstance(condition, Plain) and condition.core.binary):
            return False
        guard = self._reader.plain(self._reader.truth(condition))
        rest = parts[1] if len(parts) == 2 else Logic(ca.OP_OR, tuple(parts[1:]))
        implied = self.require(rest, name, guard.expression)
        if isinstance(guard.slope, float) and guard.slope:
            if id(guard.core) not in self._by_binary:
                self._draft.choices.append(self._by_binary.setdefault(id(guard.core), [[], []]))
            self._by_binary[id(guard.core)][guard.slope > 0] += implied
        return True

    def _either(self, parts: Sequence[Any], name: str, guard: ca.SX | None) -> None:
        """A binary chooses each alternative but the last, which holds if none is chosen."""
        draft, left = self._draft, ca.SX(1) if guard is None else guard
        violations = [self._violation(part, name) for part in parts]
        first, guards = draft.is_first(left, *violations), []
        for k, violation in enumerate(violations[:-1]):
            is_best = violation <= reduce(ca.fmin, violations[k + 1 :])
            guards.append(draft.add("", first, 0.0, 1.0, integer=True, value=left * is_best).symbol)
            left = left - guards[-1]
        if len(parts) > 2 or guard is not None:
            draft.rows.append(Row(left >= 0, name))
        implied = [self.require(part, name, on) for part, on in zip(parts, [*guards, left], strict=True)]
        draft.choices += [implied] * (guard is None)
