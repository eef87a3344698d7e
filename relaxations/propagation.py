"""Interval bound propagation through rows and terms. No feasible point is ever cut off."""

from dataclasses import replace

import numpy as np

from relaxations.definitions import by_operation, layers
from relaxations.form import Array, Form, Rows, Terms, max_by, sum_by
from relaxations.intervals import ROUNDING, Interval, times

PASSES = 20
WORTHWHILE = 1e-3
"""Propagation goes on while a pass takes this share off some interval."""
TOLERANCE = 1e-6
"""Bounds that cross by less than this, relative to their size, prove nothing. Integers are rounded with it too."""
HUGE = 1e15
"""A derived bound beyond this is not kept: solvers take it for infinite, or lose every digit to it."""


def least_activity(rows: Rows, val: Array, lb: Array, ub: Array) -> Array:
    """The least value of each entry, for coefficients `val` over a box."""
    return times(val, np.where(val > 0, lb[:, rows.col], ub[:, rows.col]))


def _through_rows(rows: Rows, lb: Array, ub: Array) -> Interval:
    """What each row implies for each of its variables, given the bounds of the others."""
    lows, highs = [], []
    length = np.bincount(rows.row, minlength=rows.count)
    for val, limit in (rows.val, rows.hi), (-rows.val, -rows.lo):
        least = least_activity(rows, val, lb, ub)
        infinite = np.isinf(least)
        finite = np.where(infinite, 0.0, least)
        magnitude = sum_by(rows.row, np.abs(finite), rows.count)
        error = ROUNDING * length * (magnitude + np.abs(limit)) * (length > 1)
        room = (limit - sum_by(rows.row, finite, rows.count) + error)[:, rows.row] + finite
        others_finite = sum_by(rows.row, infinite, rows.count)[:, rows.row] == infinite
        implied = np.where(length[rows.row] == 1, limit[:, rows.row], room) / val
        implied = np.where(np.abs(val) == 1, implied, implied + ROUNDING * np.abs(implied) * np.sign(val))
        lows.append(np.where(others_finite & (val < 0), implied, -np.inf))
        highs.append(np.where(others_finite & (val > 0), implied, np.inf))
    return _narrowed(lb, ub, rows.col, (np.fmax(*lows), np.fmin(*highs)))


def _narrowed(lb: Array, ub: Array, variables: Array, to: Interval) -> Interval:
    lo, hi = (np.where(end < -HUGE, -np.inf, np.minimum(end, HUGE)) for end in (to[0], -to[1]))
    return max_by(variables, lo, lb), -max_by(variables, hi, -ub)


def _through_terms(terms: Terms, lb: Array, ub: Array, backward: bool) -> Interval:
    for operation, t in by_operation(terms):
        a, b = (lb[:, t.a], ub[:, t.a]), (lb[:, t.b], ub[:, t.b])
        lb, ub = _narrowed(lb, ub, t.out, operation.forward(a, b, t.p))
        if backward:
            first, second = operation.backward(_uncrossed(lb[:, t.out], ub[:, t.out]), a, b, t.p)
            lb, ub = _narrowed(*_narrowed(lb, ub, t.a, first), t.b, second)
    return lb, ub


def on_a_pole(terms: Terms, lb: Array, ub: Array) -> Array:
    """Mask of the instances in which the box leaves a term no point but its pole."""
    mask = np.zeros(len(lb), bool)
    for operation, t in by_operation(terms):
        if (stuck := (ub[:, t.b] <= 0) & ((lb[:, t.b] == 0) | (operation.edge(t.p) == 0))).any():
            b = np.zeros(t.p.shape), np.zeros(t.p.shape)
            a = b if operation.curve else (lb[:, t.a], ub[:, t.a])
            mask |= (stuck & operation.singular(a, b, t.p)).any(axis=1)
    return mask


def _uncrossed(lb: Array, ub: Array) -> Interval:
    return np.minimum(lb, ub), np.maximum(lb, ub)


def enclose(form: Form) -> Form:
    """Bound each auxiliary variable by its definition alone, from the bounds of the other variables."""
    auxiliary = form.auxiliary
    lb, ub = np.where(auxiliary, -np.inf, form.lb), np.where(auxiliary, np.inf, form.ub)
    with np.errstate(all="ignore"):
        for rows, defined, terms in layers(form):
            if rows.count:
                lb[:, defined], ub[:, defined] = (end[:, defined] for end in _through_rows(rows, lb, ub))
            lb, ub = _through_terms(terms, lb, ub, backward=False)
    return replace(form, lb=lb, ub=ub)


def propagate(form: Form, passes: int = PASSES) -> tuple[Form, Array]:
    """Tighten the bounds. Also gives the mask of instances proven empty, whose bounds then mean nothing."""
    lb, ub, rows = form.lb, form.ub, form.rows
    blank = sum_by(rows.row, np.abs(rows.val), rows.count) == 0
    empty = (blank & ((rows.lo > TOLERANCE) | (rows.hi < -TOLERANCE))).any(axis=1)
    empty |= ((rows.lo == np.inf) | (rows.hi == -np.inf)).any(axis=1)
    with np.errstate(all="ignore"):
        if np.isinf(ub - lb)[:, form.terms.out].any():
            enclosed = enclose(form)
            lb, ub = np.maximum(lb, enclosed.lb), np.minimum(ub, enclosed.ub)
        for _ in range(passes):
            low, high = lb, ub
            for through in (
                lambda lo, hi: _through_rows(rows, lo, hi),
                lambda lo, hi: _through_terms(form.terms, lo, hi, backward=True),
            ):
                lo, hi = through(lb, ub)
                lo = np.where(form.integer, np.ceil(lo - TOLERANCE) + 0.0, lo)
                hi = np.where(form.integer, np.floor(hi + TOLERANCE), hi)
                allowed = np.where(form.integer, 0.0, TOLERANCE * np.maximum(1.0, np.minimum(np.abs(lo), np.abs(hi))))
                empty |= (lo - hi > allowed).any(axis=1)
                # Bounds that cross within the tolerance stay as they were, so that the error cannot build up.
                lb, ub = np.where(lo > hi, lb, lo), np.where(lo > hi, ub, hi)
            width = np.where(np.isfinite(high - low), high - low, 1 + np.minimum(np.abs(lb), np.abs(ub)))
            moved = np.fmax(lb - low, high - ub) > WORTHWHILE * width + TOLERANCE
            if not moved[~empty].any():
                break
        if (ub[:, form.terms.b] <= 0).any():
            empty |= on_a_pole(form.terms, lb, ub)
    return replace(form, lb=lb, ub=ub), empty
