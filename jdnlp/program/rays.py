"""Directions in which a feasible point can go for ever while its cost falls.

A linear program proposes each direction. It counts only if it passes the user's own rows and costs to rounding error,
with no absolute tolerance, so a cost of 1e-10 stops a ray as surely as a cost of 1 does.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.solvers.highs import Simplex
from relaxations import Form, Rows
from relaxations.form import Array, max_by, sum_by
from relaxations.operations import CODE

EXACT = 1e-11
"""A direction may miss a row, or a cost of 0, by this share of the summands that it moves there."""
DESCENT = 1e-9
"""It lowers the cost if it saves this share of the costs that it moves."""
SWEEPS = 8
SIDES = 64
"""A norm is held below a polygon of this many sides inside its circle."""


class Fall(NamedTuple):
    """An instance whose cost has no lower limit."""

    instance: int
    slow_term: int | None
    """The logarithm or root that the fall needs, if any."""


def receded(form: Form) -> Form:
    """The form as it looks from far away: every finite bound and side is 0."""
    lb, ub, lo, hi = (np.where(np.isfinite(end), 0.0, end) for end in (form.lb, form.ub, form.rows.lo, form.rows.hi))
    return replace(form, lb=lb, ub=ub, rows=replace(form.rows, lo=lo, hi=hi), offset=0 * form.offset)


def _convex(form: Form, *names: str) -> Array:
    return np.isin(form.terms.op, [CODE[name] for name in names]) & (form.terms.side != 0)


def _steep(form: Form) -> Array:
    """Mask of the convex terms that grow faster than any line."""
    return np.asarray(_convex(form, "exp", "xlogx") | (_convex(form, "power") & (form.terms.p > 1)))


def _slow(form: Form) -> Array:
    """Mask of the concave terms that grow without limit, but slower than any line."""
    return np.asarray(_convex(form, "log") | (_convex(form, "power") & (form.terms.p > 0) & (form.terms.p < 1)))


def _cone(form: Form, released: Array) -> Form:
    """Directions of a receded form. A nonconvex term stays put, and a convex one recedes as its asymptotes do.

    A released steep term lets its argument go anywhere, and a released slow one its result.
    """
    terms, p, norm = form.terms, form.terms.p, _convex(form, "norm")
    straight = _convex(form, "abs", "max", "min") | (_convex(form, "power") & (p == 1))
    loose, fading = straight | norm | (released & _steep(form)), _convex(form, "power") & (p < 0)
    lb, ub = form.lb, form.ub
    for argument in terms.a, terms.b:
        lb = max_by(argument, np.where(loose | _convex(form, "exp"), -np.inf, 0.0), lb)
        ub = -max_by(argument, np.where(loose | _slow(form) | fading, -np.inf, 0.0), -ub)
    held = ~(released & _slow(form))
    lo, hi = np.where(held & (terms.side >= 0), 0.0, -np.inf), np.where(held & (terms.side <= 0), 0.0, np.inf)

    def asymptote(which: Array, along_a: Array | float, along_b: Array | float) -> Rows:
        val = np.hstack([1 + 0 * p, 0 * p - along_a, 0 * p - along_b])
        return Rows.of(np.tile(np.arange(terms.count), 3), np.r_[terms.out, terms.a, terms.b], val, lo, hi).keep(which)

    mirrored = np.where(_convex(form, "abs"), -1.0, 1.0)
    limits = [asymptote(~norm, 1.0 * straight, 0.0), asymptote(~norm, 0.0, mirrored * straight)]
    for turn in np.exp(2j * np.pi * (np.arange(SIDES) + 0.5) / SIDES) / np.cos(np.pi / SIDES) if norm.any() else ():
        limits.append(asymptote(norm, turn.real, turn.imag))
    return _balanced(Form.linear(lb, ub, form.rows, form.cost).with_rows(*limits))


def _balanced(cone: Form) -> Form:
    """A cone in powers of two that bring its coefficients near 1. No sign of a direction, row or cost changes."""
    rows, count = cone.rows, cone.rows.count + 1
    row, col = np.r_[rows.row, np.full(cone.size, rows.count)], np.r_[rows.col, np.arange(cone.size)]
    val = np.hstack([rows.val, cone.cost]) * (cone.lb < cone.ub)[:, col]
    for index, size in [(row, count), (col, cone.size)] * SWEEPS:
        logs = np.log2(np.abs(np.where(val == 0, 1.0, val)))
        val = val / 2.0 ** np.round(sum_by(index, logs, size) / np.maximum(sum_by(index, val != 0, size), 1))[:, index]
    return replace(cone, rows=replace(rows, val=val[:, : len(rows.col)]), cost=val[:, len(rows.col) :])


def _checked(cone: Form, proposed: Array) -> tuple[Array, Array]:
    """The proposed directions, or 0 for one outside the cone, and the share of its moved costs that each adds."""
    rows, d = cone.rows, np.clip(proposed, cone.lb, cone.ub)
    d = np.where(np.abs(d) > EXACT * np.abs(d).max(axis=1, keepdims=True), d, 0.0)
    activity, noise = rows.activity(d), EXACT * sum_by(rows.row, np.abs(rows.val * d[:, rows.col]), rows.count)
    d = d * ((rows.lo - noise <= activity) & (activity <= rows.hi + noise)).all(axis=1, keepdims=True)
    return d, cone.objective(d) / np.maximum(np.abs(cone.cost * d).sum(axis=1), np.finfo(float).tiny)


def _free_growth(cone: Form, variables: Array, wanted: Array, simplex: Simplex) -> Array:
    """Mask of some of the wanted variables that can grow at no cost."""
    if not (wanted := wanted & (cone.ub[:, variables] > 0)).any():
        return np.asarray(wanted)
    least = np.where(wanted.any(axis=1, keepdims=True), 1.0, 0.0)
    grows = Rows.of(0 * variables, variables, 1.0 * wanted, least, least + np.inf)
    d, rise = _checked(cone, simplex.solve(cone.with_rows(grows)).point)
    return np.asarray(wanted & (d[:, variables] > 0) & (rise <= EXACT)[:, None])


def may_fall(form: Form) -> bool:
    """Whether some cost pulls its variable towards an end that has no bound."""
    return bool((((form.cost > 0) & np.isinf(form.lb)) | ((form.cost < 0) & np.isinf(form.ub))).any())


def fall(form: Form, budget: Budget) -> Fall | None:
    """An instance of a receded form whose cost falls without limit from each of its feasible points, if one is found.

    The way out may be a curve: y² ≤ z does not hold y back if z can grow for free, nor w ≤ log(y) w if y can.
    """
    terms, simplex, box = form.terms, Simplex(budget, vital=False), np.ones(form.size)
    released = np.zeros(terms.p.shape, bool)
    while True:
        cone = _cone(form, released)
        d, rise = _checked(cone, simplex.solve(cone.within(-box, box)).point)
        for i in np.flatnonzero(rise < -DESCENT).tolist():
            slow = np.flatnonzero((released & _slow(form))[i])
            return Fall(i, int(slow[np.argmax(d[i, terms.out[slow]])]) if len(slow) else None)
        more = _free_growth(cone, terms.out, _steep(form) & ~released, simplex)
        if not more.any() and not (more := _free_growth(cone, terms.a, _slow(form) & ~released, simplex)).any():
            return None
        released |= more
