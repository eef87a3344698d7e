"""Inner approximations: fix a set of variables that covers every term, and what is left is a polytope."""

from dataclasses import dataclass, replace

import numpy as np

from relaxations.definitions import below, by_operation
from relaxations.form import Array, Form, Rows, Terms, max_by, sum_by
from relaxations.operations import OPERATIONS, PRODUCT, QUOTIENT
from relaxations.propagation import least_activity

CANCELLED = 1e-7
"""A coefficient that is this share of its summands is their rounding error, as when shares sum to 1."""
STEP = 1e-6
"""The relative step of a numerical slope."""
VANISHING = 1e-10
"""A coefficient that fixing leaves this small is taken for zero."""


def in_terms(form: Form) -> Array:
    """Mask of the results of terms and of all the variables that go into them."""
    return below(form, np.isin(np.arange(form.size), form.terms.out))


def covers(form: Form, reluctance: Array) -> tuple[Array, Array]:
    """Two masks of variables, each of which leaves the form linear when fixed. Both hold the integers.

    Products join their factors in a graph. Where that has two sides, the first cover takes the side with less
    `reluctance` on average and the second takes the other, so that alternating between them moves every variable.
    """
    terms, forced = form.terms, form.integer.copy()
    forced[terms.b[terms.op != PRODUCT]] = True
    forced[terms.a[(terms.op != PRODUCT) & (terms.op != QUOTIENT)]] = True
    neighbours: dict[int, list[int]] = {}
    for a, b in zip(terms.a.tolist(), terms.b.tolist(), strict=True):
        if not (forced[a] or forced[b]):
            neighbours.setdefault(a, []).append(b)
            neighbours.setdefault(b, []).append(a)
    first, second = forced.copy(), forced.copy()
    colour: dict[int, bool] = {}
    for root in neighbours:
        if root in colour:
            continue
        colour[root], component = True, [root]
        for vertex in component:
            for other in neighbours[vertex]:
                if other not in colour:
                    colour[other] = not colour[vertex]
                    component.append(other)
        sides = [[j for j in component if colour[j] == side] for side in (True, False)]
        sides.sort(key=lambda side: (reluctance[side].mean() if side else np.inf, len(side)))
        for cover, (taken, left) in (first, sides), (second, sides[::-1]):
            cover[taken] = True
            for j in left:  # an odd cycle leaves a product inside one side
                cover[j] = not all(cover[other] for other in neighbours[j])
    return first, second


def implied_factors(form: Form, cover: Array, points: Array) -> Array:
    """Points of a hull, with each covered factor a set to what its products w = a · b say: their least-squares fit."""
    t = form.terms.keep((form.terms.op == PRODUCT) & (cover[form.terms.a] != cover[form.terms.b]))
    held, moving = np.where(cover[t.a], t.a, t.b), np.where(cover[t.a], t.b, t.a)
    fit, size = (sum_by(held, points[:, j] * points[:, moving], form.size) for j in (t.out, moving))
    known = (size > VANISHING) & ~form.integer
    return np.where(known, np.clip(fit / np.where(known, size, 1.0), form.lb, form.ub), points[:, : form.size])


@dataclass(frozen=True, eq=False)
class Restriction:
    """Linear programs in u, the variables `free` of a form, and the way back: z = scale · u[root] + shift."""

    form: Form
    free: Array
    root: Array
    scale: Array
    shift: Array

    def expand(self, u: Array) -> Array:
        return np.asarray(self.scale * np.c_[u, np.zeros(len(u))][:, self.root] + self.shift)


def restrict(form: Form, cover: Array, points: Array, keep: int = 0) -> Restriction:
    """Fix a cover at `points`, and substitute it and the terms away. The first `keep` variables stay, even if fixed."""
    terms, size = form.terms, form.size
    values = np.clip(points[:, :size], form.lb, form.ub)
    values = np.where(form.integer, np.round(values), values)
    form = form.fixing(cover, values[:, cover])
    is_free = ~cover
    is_free[:keep], is_free[terms.out] = True, False
    free = np.flatnonzero(is_free)
    root = np.where(is_free, np.cumsum(is_free) - 1, -1)
    scale, shift = np.zeros_like(values) + is_free, np.where(is_free, 0.0, values)
    with np.errstate(all="ignore"):
        for k in np.argsort(terms.out):
            op, out, a, b = terms.op[k], terms.out[k], terms.a[k], terms.b[k]
            if op in (PRODUCT, QUOTIENT) and not (cover[a] and cover[b]):
                moving, held = (a, b) if cover[b] else (b, a)
                factor = values[:, held] if op == PRODUCT else 1 / values[:, held]
                root[out], scale[:, out], shift[:, out] = (
                    root[moving],
                    factor * scale[:, moving],
                    factor * shift[:, moving],
                )
            else:
                shift[:, out] = OPERATIONS[op].value(values[:, a], values[:, b], terms.p[:, k])
    at_pole = ~(np.isfinite(scale) & np.isfinite(shift)).all(axis=1, keepdims=True)  # these get the rows 0 = 1
    scale, shift = np.where(at_pole, 0.0, scale), np.where(at_pole, 0.0, shift)
    own = Rows(np.arange(terms.count), terms.out, np.ones_like(terms.p), form.lb[:, terms.out], form.ub[:, terms.out])
    rows = Rows.join([form.rows, own])
    moves, constant = root[rows.col] >= 0, rows.activity(shift)
    val = (rows.val * scale[:, rows.col])[:, moves]
    sides = rows.lo - constant, rows.hi - constant
    rows, gross = (Rows.of(rows.row[moves], root[rows.col[moves]], v, *sides) for v in (val, np.abs(val)))
    rows = replace(rows, val=np.where(np.abs(rows.val) > CANCELLED * gross.val + VANISHING, rows.val, 0.0))
    cost = sum_by(root[root >= 0], (form.cost * scale)[:, root >= 0], len(free))
    rows = replace(
        rows, lo=np.where(at_pole, 1.0, rows.lo), hi=np.where(at_pole, 1.0, rows.hi), val=rows.val * ~at_pole
    )
    linear = Form.linear(form.lb[:, free], form.ub[:, free], rows, cost, form.objective(shift))
    return Restriction(linear, free, root, scale, shift)


def linearised(form: Form, points: Array) -> Form:
    """The form with each term replaced by its tangent plane at `points`. This is neither inside it nor around it."""
    parts = []
    with np.errstate(all="ignore"):
        for operation, t in by_operation(form.terms):
            a, b, one = points[:, t.a], points[:, t.b], np.ones_like(t.p)
            if operation.curve is not None:
                on_a, on_b = operation.curve.slope(a, t.p), 0 * one
            else:
                da, db = STEP * (1 + np.abs(a)), STEP * (1 + np.abs(b))
                on_a = (operation.value(a + da, b, t.p) - operation.value(a - da, b, t.p)) / (2 * da)
                on_b = (operation.value(a, b + db, t.p) - operation.value(a, b - db, t.p)) / (2 * db)
            on_a, on_b = (np.clip(np.nan_to_num(slope), -1 / STEP, 1 / STEP) for slope in (on_a, on_b))
            on_a, on_b = (np.where(np.abs(slope) < STEP, 0.0, slope) for slope in (on_a, on_b))
            side = np.nan_to_num(operation.value(a, b, t.p)) - on_a * a - on_b * b
            entries = np.tile(np.arange(t.count), 3), np.r_[t.out, t.a, t.b], np.hstack([one, -on_a, -on_b])
            parts.append(Rows.of(*entries, np.where(t.side >= 0, side, -np.inf), np.where(t.side <= 0, side, np.inf)))
    flat = replace(form, terms=Terms.none(len(form))).with_rows(*parts)
    return replace(flat, defines=np.full(flat.rows.count, -1))


def simplified(form: Form, tolerance: float) -> Form:
    """The same linear programs with rows of one variable as bounds, and without the sides that the box implies."""
    rows = form.rows
    with np.errstate(all="ignore"):
        single = (sum_by(rows.row, rows.val != 0, rows.count) == 1)[:, rows.row] & (rows.val != 0)
        ends = rows.lo[:, rows.row] / rows.val, rows.hi[:, rows.row] / rows.val
        lb = max_by(rows.col, np.where(single, np.minimum(*ends), -np.inf), form.lb)
        ub = -max_by(rows.col, np.where(single, -np.maximum(*ends), -np.inf), -form.ub)
        lb, ub = np.where(lb > ub, form.lb, lb), np.where(lb > ub, form.ub, ub)
        least = sum_by(rows.row, least_activity(rows, rows.val, lb, ub), rows.count)
        most = -sum_by(rows.row, least_activity(rows, -rows.val, lb, ub), rows.count)
    lo = np.where(least >= rows.lo - tolerance, -np.inf, rows.lo)
    hi = np.where(most <= rows.hi + tolerance, np.inf, rows.hi)
    needed = np.asarray((np.isfinite(lo) | np.isfinite(hi)).any(axis=0))
    return replace(form, lb=lb, ub=ub, rows=replace(rows, lo=lo, hi=hi)).keep_rows(needed)
