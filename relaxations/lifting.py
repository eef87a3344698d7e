"""Builds a factorable form from arithmetic, one operation at a time. Nothing here recurses.

A value is a number (a float, or an array with one for each instance), or a node. Sums and multiples only add a node to
a graph, which is expanded once where a row or a term needs it, so a long sum costs linear time.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from relaxations.form import Array, Form, FormError, Rows, Terms
from relaxations.intervals import ROUNDING
from relaxations.operations import CODE, POWER, PRODUCT, QUOTIENT

Number = float | Array

DEEPEST = 2_000
"""The deepest nesting of nonlinear operations and the sums that are their arguments. A sum may be of any length."""


class Node(NamedTuple):
    """A variable if `variable` ≥ 0, else the sum of `parts`, each a coefficient and a value."""

    serial: int
    variable: int
    parts: tuple[tuple[Number, Any], ...] = ()


@dataclass(frozen=True)
class Affine:
    coefficients: dict[int, Number]
    constant: Number = 0.0


class Term(NamedTuple):
    op: int
    a: int
    b: int
    p: Number


Value = Node | Number


def _key(number: Number) -> float | bytes:
    return number.tobytes() if isinstance(number, np.ndarray) else number


def _is_zero(number: Number) -> bool:
    return not number.any() if isinstance(number, np.ndarray) else number == 0


def is_plain(number: Any, value: float) -> bool:
    """Whether a number is `value` in every instance."""
    return isinstance(number, float) and number == value


def added(a: Any, b: Any) -> Number:
    """a + b, or zero where all that is left of it is rounding, as in 0.1 + 0.2 - 0.3."""
    total = a + b
    noise = abs(total) < ROUNDING / 4 * abs(a)
    return np.where(noise, 0.0, total) if isinstance(noise, np.ndarray) else 0.0 if noise else total


def scaled(weight: Any, number: Any) -> Number:
    """weight · number, which is 0 where the weight is, whatever the number."""
    if isinstance(weight, np.ndarray):
        return weight * number if weight.all() else np.where(weight == 0, 0.0, weight * number)
    return weight * number if weight else 0.0


def multiplied(a: Any, b: Any) -> Number:
    """a · b, which is 0 where either is."""
    product = a * b
    if isinstance(product, np.ndarray):
        return np.where((a == 0) | (b == 0), 0.0, product) if np.isnan(product).any() else product
    return product if a and b else 0.0


def _is_whole(number: Number) -> bool:
    return bool(np.all(number % 1 == 0))


class Lifter:
    """Collects variables and definitions. Equal subexpressions get one auxiliary variable."""

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.definitions: dict[int, Term | Affine] = {}
        self._variables = [Node(j, j) for j in range(inputs)]
        # Nodes stay listed so that they are freed one by one, not by a recursion as deep as the longest sum.
        self._nodes: list[Node] = list(self._variables)
        self._depths = [0] * inputs
        self._known: dict[Any, int] = {}
        self._expanded: dict[int, Affine] = {}

    def variable(self, index: int) -> Node:
        return self._variables[index]

    def combine(self, *parts: tuple[Number, Value]) -> Node:
        self._nodes.append(Node(len(self._nodes), -1, parts))
        return self._nodes[-1]

    def value(self, affine: Affine, scale: float = 1.0) -> Node:
        parts = ((scale * c, self._variables[j]) for j, c in affine.coefficients.items())
        return self.combine(*parts, (scale, affine.constant))

    def expand(self, value: Value) -> Affine:
        """A value as coefficients of variables, by one sweep from its node towards the leaves."""
        if not isinstance(value, Node):
            return Affine({}, value)
        if value.serial not in self._expanded:
            coefficients: dict[int, Number] = {}
            constant: Number = 0.0
            weights: dict[int, Number] = {value.serial: 1.0}
            waiting = [-value.serial]
            while waiting:
                node = self._nodes[-heapq.heappop(waiting)]
                weight = weights.pop(node.serial)
                if node.variable >= 0 and not _is_zero(weight):
                    coefficients[node.variable] = weight
                for factor, part in node.parts:
                    share = scaled(weight, factor)
                    if not isinstance(part, Node):
                        constant = constant + scaled(share, part)
                    elif part.serial in weights:
                        weights[part.serial] = added(weights[part.serial], share)
                    else:
                        weights[part.serial] = share
                        heapq.heappush(waiting, -part.serial)
            self._expanded[value.serial] = Affine(dict(sorted(coefficients.items())), constant)
        return self._expanded[value.serial]

    def _define(self, key: Any, definition: Term | Affine) -> int:
        if key not in self._known:
            parts = definition.coefficients if isinstance(definition, Affine) else (definition.a, definition.b)
            self._depths.append(1 + max((self._depths[j] for j in parts), default=0))
            if self._depths[-1] > DEEPEST:
                raise FormError(f"nonlinear operations are nested past the limit of {DEEPEST:,} deep")
            index = self._known[key] = len(self._variables)
            self.definitions[index] = definition
            self._nodes.append(Node(len(self._nodes), index))
            self._variables.append(self._nodes[-1])
        return self._known[key]

    def name(self, affine: Affine) -> int:
        """A variable that equals an affine expression."""
        items = list(affine.coefficients.items())
        if len(items) == 1 and is_plain(items[0][1], 1.0) and _is_zero(affine.constant):
            return items[0][0]
        return self._define((tuple((j, _key(c)) for j, c in items), _key(affine.constant)), affine)

    def term(self, op: int, a: int, b: int | None = None, p: Number = 0.0) -> Node:
        term = Term(op, a, a if b is None else b, p)
        return self._variables[self._define((op, term.a, term.b, _key(p)), term)]

    def apply(self, name: str, *values: Value, p: Number = 0.0) -> Node:
        """An operation of the table, other than a product or a quotient."""
        first, *rest = (self.name(self.expand(value)) for value in values)
        return self.term(CODE[name], first, rest[0] if rest else None, p)

    def _split(self, value: Value) -> tuple[Number, int, Number]:
        """A value as scale · variable + shift, so that multiples and shifts of one product share its variable."""
        affine = self.expand(value)
        items = list(affine.coefficients.items())
        if len(items) == 1:
            return items[0][1], items[0][0], affine.constant
        scale = -1.0 if items and np.all(items[0][1] < 0) else 1.0
        return scale, self.name(Affine({j: scale * c for j, c in items})), affine.constant

    def _as_power(self, variable: int) -> tuple[int, float]:
        term = self.definitions.get(variable)
        if isinstance(term, Term) and term.op == POWER and isinstance(term.p, float) and term.p > 0 and term.p % 1 == 0:
            return term.a, term.p
        return variable, 1.0

    def lone(self, value: Value) -> tuple[Number, int] | None:
        """A value as scale · variable, if that is all it is."""
        affine = self.expand(value)
        if len(affine.coefficients) != 1 or not _is_zero(affine.constant):
            return None
        ((variable, scale),) = affine.coefficients.items()
        return scale, variable

    def power(self, base: Value, p: Number) -> Value:
        """CasADi spells a whole power as squares and products. Folded into one term, it gets its envelope."""
        if is_plain(p, 0.0) or is_plain(p, 1.0):
            return base if p else 1.0
        if not _is_whole(p) or (lone := self.lone(base)) is None or not np.all(lone[0]):
            return self.apply("power", base, p=p)
        variable, inner = self._as_power(lone[1])
        return self.combine((np.power(lone[0], p), self.term(POWER, variable, p=inner * p)))

    def _times_argument(self, function: Value, factor: Value) -> Node | None:
        """u · uᵖ or u · log u as one term, if the two values are multiples of such factors."""
        lone = self.lone(function)
        term = self.definitions.get(lone[1]) if lone else None
        if lone is None or not isinstance(term, Term):
            return None
        if term.op != CODE["log"] and not (term.op == POWER and np.all(term.p > 0)):
            return None
        u, given = self.definitions.get(term.a), self.expand(factor)
        u = u if isinstance(u, Affine) else Affine({term.a: 1.0})
        if not given.coefficients or given.coefficients.keys() != u.coefficients.keys():
            return None
        pairs = [(c, u.coefficients[j]) for j, c in given.coefficients.items()] + [(given.constant, u.constant)]
        scale = np.divide(*pairs[0])
        if not all(np.all(theirs == scale * own) for theirs, own in pairs):
            return None
        merged = self.term(POWER, term.a, p=term.p + 1) if term.op == POWER else self.term(CODE["xlogx"], term.a)
        return self.combine((lone[0] * scale, merged))

    def product(self, left: Value, right: Value) -> Value:
        if not isinstance(left, Node):
            return self.combine((left, right))
        if not isinstance(right, Node):
            return self.combine((right, left))
        if left is right:
            return self.power(left, 2.0)
        if merged := self._times_argument(left, right) or self._times_argument(right, left):
            return merged
        (k, a, c), (m, b, d) = sorted((self._split(left), self._split(right)), key=lambda split: split[1])
        (base, p), (other, q) = self._as_power(a), self._as_power(b)
        if base == other:
            w = self.term(POWER, base, p=p + q)
        elif isinstance(inner := self.definitions.get(b), Term) and inner[:2] == (CODE["log"], a):
            w = self.term(CODE["xlogx"], a)
        else:
            w = self.term(PRODUCT, a, b)
        parts = (k, m, w), (k, d, self._variables[a]), (m, c, self._variables[b]), (c, d, 1.0)
        return self.combine(*((multiplied(one, other), part) for one, other, part in parts))

    def quotient(self, top: Value, bottom: Value) -> Value:
        if not isinstance(bottom, Node):
            return self.combine((np.divide(1.0, bottom), top))
        if not isinstance(top, Node):
            return self.combine((top, self.power(bottom, -1.0)))
        return self.term(QUOTIENT, self.name(self.expand(top)), self.name(self.expand(bottom)))

    def form(self, rows: list[tuple[Affine, float, float]], objective: Affine, lb: Array, ub: Array) -> Form:
        """The form with rows lo ≤ affine ≤ hi, followed by those that define sums."""
        batch, size = len(lb), len(self._variables)

        def table(numbers: list[Number]) -> Array:
            if not any(isinstance(number, np.ndarray) for number in numbers):
                return np.tile(np.array(numbers, float), (batch, 1))
            result = np.empty((batch, len(numbers)))
            for k, number in enumerate(numbers):
                result[:, k] = number
            return result

        sums = {j: d for j, d in self.definitions.items() if isinstance(d, Affine)}
        defines = np.array([-1] * len(rows) + list(sums), int)
        rows = rows + [(Affine({**d.coefficients, j: -1.0}, d.constant), 0.0, 0.0) for j, d in sums.items()]
        constant = table([affine.constant for affine, _, _ in rows])
        lo, hi = (np.array([row[side] for row in rows], float) for side in (1, 2))
        linear = Rows(
            np.repeat(np.arange(len(rows)), [len(affine.coefficients) for affine, _, _ in rows]).astype(int),
            np.array([j for affine, _, _ in rows for j in affine.coefficients], int),
            table([c for affine, _, _ in rows for c in affine.coefficients.values()]),
            np.where(np.isinf(lo) & ~np.isnan(constant), lo, lo - constant),
            np.where(np.isinf(hi) & ~np.isnan(constant), hi, hi - constant),
        )
        found = {j: d for j, d in self.definitions.items() if isinstance(d, Term)}
        op, a, b = (np.array([term[k] for term in found.values()], int) for k in range(3))
        terms = Terms(op, np.array(list(found), int), a, b, table([t.p for t in found.values()]), np.zeros_like(op))
        cost, free = np.zeros((batch, size)), np.full((batch, size - self.inputs), np.inf)
        cost[:, list(objective.coefficients)] = table(list(objective.coefficients.values()))
        bounds = np.hstack([lb, -free]), np.hstack([ub, free])
        return Form(*bounds, np.zeros(size, bool), cost, table([objective.constant])[:, 0], linear, defines, terms)
