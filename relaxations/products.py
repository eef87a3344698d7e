"""Finds signed powers, logarithmic means and geometric means among the factors of a product, in whatever order."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from relaxations.lifting import Affine, Lifter, Node, Number, Term, Value
from relaxations.operations import CODE, POWER, QUOTIENT

LONGEST = 48
"""A product is taken apart in at most this many steps, so that reading a long one stays linear in its length."""
ALIKE = 1e-13
"""Numbers that differ by this share are one number, rounded in two ways."""


class Factor(NamedTuple):
    node: Node
    exponent: int
    """1 above the line of a fraction, and -1 below it."""


class Product(NamedTuple):
    scale: Number
    factors: list[Factor]

    def with_one(self, old: list[int], scale: Number, new: Factor) -> Product:
        """The product with scale · new in place of the factors at some places."""
        return Product(self.scale * scale, [new, *(f for k, f in enumerate(self.factors) if k not in old)])


def _plain(number: Number) -> Number:
    values = np.ravel(number)
    return float(values[0]) if (values == values[0]).all() else values


def _multiple(given: Affine, of: Affine) -> Number | None:
    """The nonzero k with given = k · of, if there is one."""
    if not of.coefficients or given.coefficients.keys() != of.coefficients.keys():
        return None
    pairs = [(c, of.coefficients[j]) for j, c in given.coefficients.items()] + [(given.constant, of.constant)]
    k: Number = 1.0
    for theirs, own in pairs[::-1]:  # a coefficient may vanish in some instances
        k = np.where(own != 0, np.divide(theirs, own), k)
    alike = all(np.all(np.abs(theirs - k * own) <= ALIKE * np.abs(theirs)) for theirs, own in pairs)
    return _plain(k) if alike and np.all(k != 0) else None


class Products(Lifter):
    """A lifter that remembers the factors of each product, and makes one term of those that form a known function.

    Some forms are that function only where their factors have known signs. Without `signs` they are read as written,
    and `wants_signs` is set.
    """

    def __init__(self, inputs: int, recognise: bool = True) -> None:
        super().__init__(inputs)
        self._recognise = recognise
        self.signs: Callable[[Affine], int] | None = None
        self.wants_signs = False
        self._operands: dict[int, tuple[Factor, Factor]] = {}

    def _sign(self, value: Value) -> int:
        self.wants_signs = True
        return 0 if self.signs is None else self.signs(self.expand(value))

    def _taken_apart(self, *factors: Factor) -> Product:
        scale: Number = 1.0
        found, waiting = [], list(factors[::-1])
        for _ in range(LONGEST):
            if not waiting:
                break
            node, exponent = factor = waiting.pop()
            if node.serial in self._operands:
                waiting += [Factor(part, exponent * e) for part, e in self._operands[node.serial][::-1]]
            elif len(node.parts) == 1 and isinstance(node.parts[0][1], Node):
                scale = scale * node.parts[0][0] if exponent > 0 else np.divide(scale, node.parts[0][0])
                waiting.append(Factor(node.parts[0][1], exponent))
            else:
                found.append(factor)
        return Product(scale, found + waiting)

    def _multiplied(self, product: Product) -> Node:
        above: list[Value] = [node for node, e in product.factors if e == 1]
        below: list[Value] = [node for node, e in product.factors if e == -1]
        top = reduce(super().product, above[1:], above[0]) if above else 1.0
        whole = super().quotient(top, reduce(super().product, below[1:], below[0])) if below else top
        return self.combine((product.scale, whole))

    def _recognised(self, left: Factor, right: Factor, otherwise: Callable[[], Value]) -> Value:
        if not self._recognise:
            return otherwise()
        product = first = self._taken_apart(left, right)
        if any(node.variable < 0 or node.variable >= self.inputs for node, _ in product.factors):
            while found := self._signed_power(product) or self._logarithmic_mean(product):
                product = found
            product = self._powers_as_mean(product) or product
        result = otherwise() if product is first else self._multiplied(product)
        if isinstance(result, Node):
            result = self.combine((1.0, result))  # a node of its own, since equal terms share theirs
            self._operands[result.serial] = left, right
        return result

    def product(self, left: Value, right: Value) -> Value:
        plain = super().product
        if not (isinstance(left, Node) and isinstance(right, Node)):
            return plain(left, right)
        return self._recognised(Factor(left, 1), Factor(right, 1), lambda: plain(left, right))

    def quotient(self, top: Value, bottom: Value) -> Value:
        plain = super().quotient
        if not (isinstance(top, Node) and isinstance(bottom, Node)):
            return plain(top, bottom)
        return self._recognised(Factor(top, 1), Factor(bottom, -1), lambda: plain(top, bottom))

    def _term(self, variable: int, *ops: int) -> Term | None:
        term = self.definitions.get(variable)
        return term if isinstance(term, Term) and term.op in ops else None

    def _opened(self, variable: int) -> Node:
        """A variable, or the sum that it stands for."""
        definition = self.definitions.get(variable)
        return self.value(definition) if isinstance(definition, Affine) else self.variable(variable)

    # Signed powers

    def absolute(self, value: Value) -> Node:
        """|value|. From now on the value is one factor, even if it is a product, so that it can meet its magnitude."""
        if isinstance(value, Node):
            self._operands.pop(value.serial, None)
        return self.apply("abs", value)

    def _magnitude(self, node: Node, depth: int = 2) -> tuple[Number, Node, Number, bool] | None:
        """A node as k · |v|ᵖ: k, v, p, and whether that is a mere even power."""
        lone = self.lone(node)
        if lone is None or (term := self._term(lone[1], CODE["abs"], POWER)) is None:
            return None
        v = self._opened(term.a)
        if term.op != POWER:
            return lone[0], v, 1.0, False
        if depth and (inner := self._magnitude(v, depth - 1)) and np.all(inner[0] > 0):
            return lone[0] * inner[0] ** term.p, inner[1], inner[2] * term.p, False
        return (lone[0], v, term.p, True) if np.all(term.p % 2 == 0) else None

    def _with_sign(self, product: Product, u: Node, own: int | None) -> Product | None:
        """Join sign(u), or u itself if it is the factor at the place `own`, with the powers of |u|."""
        scale: Number = 1.0
        p: Number = 0.0 if own is None else 1.0
        places, polynomial = [] if own is None else [own], own is not None
        for place, (node, exponent) in enumerate(product.factors):
            if (magnitude := self._magnitude(node)) is not None:
                k, v, power, even = magnitude
                if (ratio := _multiple(self.expand(v), self.expand(u))) is not None:
                    scale = scale * np.power(k * np.abs(ratio) ** power, float(exponent))
                    p, polynomial = p + exponent * power, polynomial and even
                    places.append(place)
        if polynomial or not np.all(p > 0):
            return None
        new = u if np.all(p == 1) else self.apply("signed_power", u, p=_plain(p))
        return product.with_one(places, scale, Factor(new, 1))

    def _signed_power(self, product: Product) -> Product | None:
        if any(self._magnitude(node) for node, _ in product.factors):
            for place, (node, exponent) in enumerate(product.factors):
                if exponent > 0 and (found := self._with_sign(product, node, place)):
                    return found
        return None

    def times_sign(self, value: Value, u: Value) -> Node | None:
        """value · sign(u), if that holds a signed power of u."""
        if not (isinstance(value, Node) and isinstance(u, Node)):
            return None
        found = self._with_sign(self._taken_apart(Factor(value, 1)), u, None)
        return found and self._multiplied(found)

    def copysign(self, value: Value, u: Value) -> Node | None:
        """|value| with the sign of u, if that is a signed power of u, or if u is plainly not negative."""
        if not (isinstance(value, Node) and isinstance(u, Node)):
            return None
        found = self._with_sign(self._taken_apart(Factor(value, 1)), u, None)
        if found and len(found.factors) == 1:
            return self._multiplied(found._replace(scale=np.abs(found.scale)))
        # CasADi drops the fabs of a square, a root, an exponential or a fabs, so such a power of |u| looks plain.
        lone = self.lone(u)
        term = self._term(lone[1], POWER, CODE["abs"], CODE["exp"], CODE["norm"], CODE["geomean"]) if lone else None
        if lone and term and np.all(lone[0] >= 0) and (term.op != POWER or np.all(term.p % 2 != 1)):
            return self.apply("abs", value)
        return None

    # Logarithmic means

    def _log_of_ratio(self, node: Node) -> tuple[Number, Value, Value, bool] | None:
        """A node as k · log(a / b): k, a, b, and whether its logarithms already keep a and b from being negative."""
        affine = self.expand(node)
        if not 1 <= len(affine.coefficients) <= 2:
            return None
        logs = [(c, term) for j, c in affine.coefficients.items() if (term := self._term(j, CODE["log"]))]
        if len(logs) < len(affine.coefficients):
            return None
        k, a = logs[0][0], self.combine((np.exp(affine.constant / logs[0][0]), self._opened(logs[0][1].a)))
        if len(logs) == 2:
            return (k, a, self._opened(logs[1][1].a), True) if np.all(logs[1][0] == -k) else None
        lone = self.lone(a)
        if lone is None or (term := self._term(lone[1], QUOTIENT, POWER)) is None:
            return k, a, 1.0, True
        if term.op == QUOTIENT:
            return k, self.combine((lone[0], self._opened(term.a))), self._opened(term.b), False
        return (k, lone[0], self._opened(term.a), False) if np.all(term.p == -1) else (k, a, 1.0, True)

    def _logarithmic_mean(self, product: Product) -> Product | None:
        for below, (logarithm, side) in enumerate(product.factors):
            if (ratio := self._log_of_ratio(logarithm)) is None:
                continue
            k, a, b, positive = ratio
            difference = self.expand(self.combine((1.0, a), (-1.0, b)))
            for above, (node, exponent) in enumerate(product.factors):
                if exponent == side or (m := _multiple(self.expand(node), difference)) is None:
                    continue
                # The ends have one sign, or their ratio would have no logarithm. The mean has that sign too.
                if sign := 1 if positive else self._sign(a) or self._sign(b):
                    mean = self.apply("lmtd", *(self.combine((sign * np.abs(m), end)) for end in (a, b)))
                    scale = sign * np.sign(m) / k
                else:
                    relative = self.apply("lmtd", super().quotient(a, b), 1.0)
                    mean, scale = self.combine((1.0, super().product(b, relative))), m / k
                return product.with_one([above, below], np.power(scale, float(exponent)), Factor(mean, exponent))
        return None

    def guarded_mean(self, formula: Value, floor: Value) -> Node | None:
        """lmtd(a, b), if max(formula, floor) is max((hi - lo) / log1p((hi - lo) / lo), lo) for their min and max."""
        lone, quotient = self.lone(floor), self.lone(formula)
        if not (self._recognise and lone and quotient):
            return None
        if not (self._term(quotient[1], QUOTIENT) and (low := self._term(lone[1], CODE["min"]))):
            return None
        lo = self.variable(lone[1])
        gap = self.combine((1.0, self.term(CODE["max"], low.a, low.b)), (-1.0, lo))
        logarithm = self.apply("log", self.combine((1.0, super().quotient(gap, lo)), (1.0, 1.0)))
        expected = self.lone(super().quotient(gap, logarithm))
        same = expected is not None and expected[1] == quotient[1] and np.all(lone[0] == 1) and np.all(quotient[0] == 1)
        return self.term(CODE["lmtd"], low.a, low.b) if same else None

    # Geometric means

    def _geometric_mean(self, powers: list[tuple[Node, Number]]) -> Node | None:
        """Π baseᵉ for nonnegative bases, if it is concave. With s = Σ e, it is a weighted mean of the baseˢ."""
        bases: dict[int, Number] = {}
        for base, exponent in powers:
            variable = self.name(self.expand(base))
            bases[variable] = bases.get(variable, 0.0) + exponent
        total = sum(bases.values())
        if len(bases) < 2 or not np.all(total <= 1 + ALIKE):
            return None
        s = _plain(np.where(total >= 1 - ALIKE, 1.0, total))
        (mean, weight), *rest = (
            (j if np.all(s == 1) else self.term(POWER, j, p=s).variable, e) for j, e in sorted(bases.items())
        )
        for j, e in rest:
            mean, weight = self.term(CODE["geomean"], mean, j, _plain(weight / (weight + e))).variable, weight + e
        return self.variable(mean)

    def _powers_as_mean(self, product: Product) -> Product | None:
        """Roots, as in a Cobb-Douglas function. Each keeps its own base from being negative."""
        roots = {
            place: term
            for place, (node, exponent) in enumerate(product.factors)
            if exponent > 0 and (term := self._term(node.variable, POWER)) and np.all((term.p > 0) & (term.p < 1))
        }
        mean = self._geometric_mean([(self.variable(t.a), t.p) for t in roots.values()]) if len(roots) > 1 else None
        return mean and product.with_one(list(roots), 1.0, Factor(mean, 1))

    def root_of_product(self, base: Value, p: Number) -> Node | None:
        """baseᵖ as a geometric mean, if the base is a product of factors with known signs and the power is concave."""
        if not isinstance(base, Node) or not np.all((p > 0) & (p < 1)):
            return None
        scale, factors = self._taken_apart(Factor(base, 1))
        if len(factors) < 2 or any(exponent < 0 for _, exponent in factors):
            return None
        terms = [self._term(node.variable, POWER) for node, _ in factors]
        powers = [
            (self._opened(term.a), term.p) if term and np.all(term.p > 0) else (node, 1.0)
            for (node, _), term in zip(factors, terms, strict=True)
        ]
        if not np.all(p * sum(e for _, e in powers) <= 1 + ALIKE):
            return None
        signs = [self._sign(node) if np.all(e % 1 == 0) else 1 for node, e in powers]
        for sign, (_, e) in zip(signs, powers, strict=True):
            scale = scale * np.power(float(sign), e)
        if not all(signs) or not np.all(scale >= 0):
            return None
        mean = self._geometric_mean(
            [(self.combine((float(sign), node)), p * e) for sign, (node, e) in zip(signs, powers, strict=True)]
        )
        return mean and self.combine((_plain(scale**p), mean))
