"""Restates terms through the logarithms of their arguments, where absolute tolerances become relative ones.

A variable of fixed sign gets a partner L = log |z|. Products, quotients and powers are linear in those, a sum of like
signs is Σ exp(Lₖ - L) = 1, and a term is then a row or one exponential. All of it is exact.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relaxations.definitions import arguments
from relaxations.form import Array, Form, Rows, Terms
from relaxations.operations import CODE, POWER, PRODUCT, QUOTIENT

EXP, LOG, XLOGX = CODE["exp"], CODE["log"], CODE["xlogx"]
DEEPEST = 40
"""A definition that lies deeper below a restated term is left as it is."""


class InLogarithms(NamedTuple):
    form: Form
    """The old variables and then new ones. It has no definitions, in the sense of an order to evaluate them in."""
    sign: Array
    partner: Array
    """For each old variable the index of its logarithm, or -1."""
    unused: Array
    """Mask of the old variables that nothing holds any more. They are fixed at 0."""


def signs(form: Form) -> Array:
    """±1 for each variable of one program that has that sign throughout and is never 0, and else 0."""
    sign, terms = np.where(form.lb[0] > 0, 1, np.where(form.ub[0] < 0, -1, 0)), form.terms
    sign[terms.out[terms.op == EXP]] = 1  # its bound may have underflowed
    for k in np.argsort(terms.out).tolist():
        out, a, b, p = terms.out[k], sign[terms.a[k]], sign[terms.b[k]], terms.p[0, k]
        if terms.op[k] in (PRODUCT, QUOTIENT, POWER) and a * b:
            sign[out] = a * b if terms.op[k] != POWER else a if p % 2 else 1
    return sign


class _Builder:
    def __init__(self, form: Form, sign: Array) -> None:
        self.form, self.sign = form, sign
        self.lb, self.ub = form.lb[0].tolist(), form.ub[0].tolist()
        self.rows: list[tuple[list[tuple[int, float]], float, float]] = []
        self.terms: list[tuple[int, int, int, int, int]] = []
        self.partner: dict[int, int] = {}
        self.derived: set[int] = set()
        """The variables whose partner follows from their arguments' partners, and not from themselves."""
        self.term_of = dict(zip(form.terms.out.tolist(), range(form.terms.count), strict=True))
        self.row_of = dict(zip(form.defines.tolist(), range(form.rows.count), strict=True))
        self.starts = form.rows.starts

    def variable(self, lb: float = -np.inf, ub: float = np.inf) -> int:
        self.lb.append(lb)
        self.ub.append(ub)
        return len(self.lb) - 1

    def equate(self, j: int, parts: list[tuple[int, float]], constant: float = 0.0) -> int:
        self.rows.append(([(j, 1.0), *((k, -c) for k, c in parts)], constant, constant))
        return j

    def exponential(self, j: int, exponent: int, sign: int = 1, side: int = 0) -> int:
        out = j if sign > 0 else self.variable(-self.ub[j], -self.lb[j])
        self.terms.append((EXP, out, exponent, exponent, side * sign))
        return j if sign > 0 else self.equate(j, [(out, -1.0)])

    def entries(self, r: int) -> dict[int, float]:
        rows, span = self.form.rows, slice(self.starts[r], self.starts[r + 1])
        return {j: c for j, c in zip(rows.col[span].tolist(), rows.val[0, span].tolist(), strict=True) if c}

    def log(self, j: int, side: int = 0, depth: int = 0) -> int:
        """The partner of a variable. With `side` 1 it may be less than the logarithm, which is a convex condition."""
        if j not in self.partner:
            with np.errstate(all="ignore"):
                low, high = np.log(np.maximum(sorted(self.sign[j] * end[j] for end in (self.lb, self.ub)), 0.0))
            own = self.partner[j] = self.variable(low, high)
            if depth < DEEPEST and (self._of_term(j, own, depth + 1) or self._of_sum(j, own, depth + 1)):
                self.derived.add(j)
            elif low < 0:
                self.exponential(j, own, self.sign[j], side)
            else:
                size = j if self.sign[j] > 0 else self.equate(self.variable(1.0), [(j, -1.0)])
                self.terms.append((LOG, own, size, size, -side))
        return self.partner[j]

    def _of_term(self, j: int, own: int, depth: int) -> bool:
        if (k := self.term_of.get(j)) is None:
            return False
        terms = self.form.terms
        op, a, b = int(terms.op[k]), int(terms.a[k]), int(terms.b[k])
        powers = {PRODUCT: [(a, 1.0), (b, 1.0)], QUOTIENT: [(a, 1.0), (b, -1.0)], POWER: [(a, terms.p[0, k])]}
        if op == EXP:
            self.equate(own, [(a, 1.0)])
        elif op in powers and self.sign[a] and self.sign[b]:
            self.equate(own, [(self.log(factor, depth=depth), p) for factor, p in powers[op]])
        else:
            return False
        return True

    def _of_sum(self, j: int, own: int, depth: int) -> bool:
        if (r := self.row_of.get(j)) is None:
            return False
        parts = self.entries(r)
        pivot = parts.pop(j) * self.sign[j]
        constant, sizes = self.form.rows.lo[0, r] / pivot, {k: -c * self.sign[k] / pivot for k, c in parts.items()}
        if constant < 0 or min(sizes.values(), default=0.0) <= 0:
            return False
        summands = [([(self.log(k, depth=depth), 1.0)], np.log(c)) for k, c in sizes.items()]
        summands += [([], np.log(constant))] if constant else []
        if len(summands) == 1:
            self.equate(own, *summands[0])
            return True
        exponents = [self.equate(self.variable(ub=0.0), [*part, (own, -1.0)], shift) for part, shift in summands]
        self.rows.append(([(self.exponential(self.variable(0.0, 1.0), t), 1.0) for t in exponents], 1.0, 1.0))
        return True

    def restate(self, k: int, convex: bool) -> None:
        terms = self.form.terms
        op, out, a, b = (int(index[k]) for index in (terms.op, terms.out, terms.a, terms.b))
        if op == LOG:
            self.equate(out, [(self.log(a, convex), 1.0)])
        elif op == XLOGX:
            self.terms.append((PRODUCT, out, a, self.log(a), 0))
        elif self.sign[a]:
            self.log(b, convex)
            self.exponential(out, self.log(out), self.sign[out], int(terms.side[k]))
        else:
            exponent = self.equate(self.variable(), [(self.log(b), -1.0)])
            self.terms.append((PRODUCT, out, a, self.exponential(self.variable(), exponent, self.sign[b]), 0))

    def compare(self) -> None:
        """A row that only compares two variables holds between their logarithms too, however small both are."""
        rows = self.form.rows
        for r in np.flatnonzero((np.diff(self.starts) == 2) & (self.form.defines < 0)).tolist():
            sizes = {j: c * self.sign[j] for j, c in self.entries(r).items()}
            if len(sizes) == 2 and np.prod(list(sizes.values())) < 0 and sizes.keys() & self.partner.keys():
                less, more = sorted(sizes, key=sizes.__getitem__)
                ratio = np.log(-sizes[less] / sizes[more])
                lo, hi = ratio if rows.lo[0, r] >= 0 else -np.inf, ratio if rows.hi[0, r] <= 0 else np.inf
                if np.isfinite([lo, hi]).any():
                    self.rows.append(([(self.log(more), 1.0), (self.log(less), -1.0)], lo, hi))

    def added(self) -> tuple[Rows, Terms]:
        row = np.repeat(np.arange(len(self.rows)), [len(parts) for parts, _, _ in self.rows]).astype(int)
        col, val = np.array([entry for parts, _, _ in self.rows for entry in parts]).reshape(-1, 2).T
        lo, hi = (np.array([[each[end] for each in self.rows]], float) for end in (1, 2))
        op, out, a, b, side = np.array(self.terms, int).reshape(-1, 5).T
        return Rows.of(row, col.astype(int), val[None], lo, hi), Terms(op, out, a, b, np.zeros((1, len(op))), side)


def in_logarithms(form: Form, chosen: Array) -> InLogarithms:
    """One program with a mask of its terms restated. The last argument of each, and both of a product, have a sign."""
    sign, terms = signs(form), form.terms
    builder = _Builder(form, sign)
    # A convex logarithm or power of a positive argument asks only that the argument be large enough.
    convex = (terms.side != 0) & (sign[terms.a] > 0) & ((terms.op == LOG) | ((terms.op == POWER) & (terms.p[0] < 1)))
    for k in sorted(np.flatnonzero(chosen).tolist(), key=lambda k: convex[k]):
        builder.restate(k, bool(convex[k]))
    builder.compare()
    rows, added = builder.added()

    used = ~form.auxiliary | (form.cost[0] != 0)
    used[form.rows.col[form.defines[form.rows.row] < 0]] = True
    used[[j for j in (*rows.col, *added.a, *added.b) if j < form.size]] = True
    restated = set(terms.out[chosen].tolist())
    for j, parts in reversed(arguments(form).items()):
        used[j] |= j not in builder.derived
        used[parts] |= used[j] and j not in restated
    used = np.r_[used, np.ones(len(builder.lb) - form.size, bool)]

    wider = form.with_variables(builder.lb[form.size :], builder.ub[form.size :]).with_rows(rows)
    wider = wider.keep_rows((wider.defines < 0) | used[wider.defines]).fixing(~used, np.zeros(1))
    kept = Terms.join([terms.keep(~chosen), added])
    partner = np.array([builder.partner.get(j, -1) for j in range(form.size)])
    wider = replace(wider, terms=kept.keep(used[kept.out]), defines=np.full(wider.rows.count, -1))
    return InLogarithms(wider, sign, partner, ~used[: form.size])
