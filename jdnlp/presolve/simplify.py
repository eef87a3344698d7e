"""Exact simplifications of a family's form, made once before any method runs."""

from dataclasses import replace

import numpy as np

from relaxations.definitions import arguments
from relaxations.form import Array, Form, Rows, max_by, overlay, sum_by
from relaxations.intervals import times
from relaxations.operations import PRODUCT

DIGITS = 13
"""Costs that are proportional to this many digits are proportional."""
SAME_BOUND = 1e-9, 1e-9
"""The relative and absolute difference up to which two bounds are one."""
OVERSIZED = 2.0
"""An integer's coefficient is tightened if it is this many times what its row needs."""
SMALLEST = 1e-3
"""It stays above this share of the least that another summand of the row varies by, so that it is never mere noise."""


def distinct_instances(form: Form) -> tuple[Form, Array]:
    """Merge instances with the same constraints and proportional costs. Also says which one each became."""
    largest = np.abs(form.cost).max(axis=1, keepdims=True, initial=0.0)
    # Each entry is compared in its own digits: a small cost beside a huge penalty still tells scenarios apart.
    digits, exponents = np.frexp(form.cost / np.where(largest > 0, largest, 1.0))
    direction = np.ldexp(np.round(digits, DIGITS), exponents)
    table = np.hstack([form.lb, form.ub, form.rows.val, form.rows.lo, form.rows.hi, form.terms.p, direction]) + 0.0
    seen: dict[bytes, int] = {}
    varying = table[:, (table != table[0]).any(axis=0)]
    became = np.array([seen.setdefault(numbers.tobytes(), len(seen)) for numbers in varying])
    cost = np.zeros((len(seen), form.size))
    np.add.at(cost, became, form.cost)
    return replace(
        form[np.unique(became, return_index=True)[1]], cost=cost, offset=np.bincount(became, form.offset)
    ), became


def paired_rows(form: Form) -> Form:
    """Merge rows with equal or opposite coefficients, so that two inequalities become the equality that they are."""
    rows, starts = form.rows, form.rows.starts
    lo, hi, keep = rows.lo.copy(), rows.hi.copy(), np.ones(rows.count, bool)
    seen: dict[tuple[bytes, bytes], tuple[int, float]] = {}
    for r in np.flatnonzero((form.defines < 0) & (np.diff(starts) > 0)).tolist():
        entries = slice(starts[r], starts[r + 1])
        sign = -1.0 if rows.val[0, starts[r]] < 0 else 1.0
        twin, its_sign = seen.setdefault(
            (rows.col[entries].tobytes(), (sign * rows.val[:, entries] + 0.0).tobytes()), (r, sign)
        )
        low, high = (lo[:, r], hi[:, r]) if sign == its_sign else (-hi[:, r], -lo[:, r])
        low, high = np.maximum(lo[:, twin], low), np.minimum(hi[:, twin], high)
        if twin != r and (low <= high).all():
            lo[:, twin], hi[:, twin], keep[r] = low, high, False
    return replace(form, rows=replace(rows, lo=lo, hi=hi)).keep_rows(keep)


def _survivor(same: list[int], j: int) -> int:
    while same[j] != j:
        same[j] = same[same[j]]
        j = same[j]
    return j


def without_copies(form: Form, n0: int) -> tuple[Form, Array]:
    """Make one variable of two that a row sets equal. Also gives the new index of each old variable."""
    rows, starts = form.rows, form.rows.starts
    plain = ~form.auxiliary & (np.arange(form.size) >= n0)
    is_argument = np.zeros(form.size, bool)
    is_argument[[j for parts in arguments(form).values() for j in parts]] = True
    is_result, integer = form.auxiliary, form.integer
    same, keep = list(range(form.size)), np.ones(rows.count, bool)
    for r in np.flatnonzero(
        (np.diff(starts) == 2) & (form.defines < 0) & ((rows.lo == 0) & (rows.hi == 0)).all(axis=0)
    ):
        left, right = rows.val[:, starts[r]], rows.val[:, starts[r] + 1]
        u, v = sorted(_survivor(same, j) for j in rows.col[starts[r] : starts[r] + 2].tolist())
        if u == v or (left != -right).any() or not left.all():
            continue
        # A definition may only use variables that come before it, so an argument never moves to a later place.
        if plain[v] and integer[v] <= integer[u]:
            gone, stays = v, u
        elif plain[u] and not is_argument[u] and integer[u] <= integer[v]:
            gone, stays = u, v
        else:
            continue
        if is_result[stays] and is_argument[gone]:
            continue
        same[gone], keep[r] = stays, False
        is_argument[stays] |= is_argument[gone]
    survivors, index = np.unique([_survivor(same, j) for j in range(form.size)], return_inverse=True)
    merged = overlay([form.keep_rows(keep)], [index], len(survivors))
    rows = merged.rows
    crossed = merged.lb > merged.ub  # both intervals were propagated through the row, so this is rounding
    lb, ub = np.where(crossed, merged.ub, merged.lb), np.where(crossed, merged.lb, merged.ub)
    merged = replace(merged, lb=lb, ub=ub, rows=Rows.of(rows.row, rows.col, rows.val, rows.lo, rows.hi))
    return merged.with_rows(_inherited_bounds(form, merged, n0)), index


def _inherited_bounds(before: Form, after: Form, n0: int) -> Rows:
    """What x0 took over from its copies, as rows. Fixing x0 at a design overwrites its bounds, which would lose it."""
    lb, ub = after.lb[:, :n0], after.ub[:, :n0]
    same = np.isclose(lb, before.lb[:, :n0], *SAME_BOUND) & np.isclose(ub, before.ub[:, :n0], *SAME_BOUND)
    col = np.flatnonzero(~same.all(axis=0))
    return Rows(np.arange(len(col)), col, np.ones((len(after), len(col))), lb[:, col], ub[:, col])


def _whole(form: Form) -> Array:
    """Mask of the integers and their products."""
    whole, products = form.integer.copy(), form.terms.keep(form.terms.op == PRODUCT)
    for out, a, b in sorted(zip(products.out.tolist(), products.a.tolist(), products.b.tolist(), strict=True)):
        whole[out] |= whole[a] & whole[b]
    return whole


def without_big_m(form: Form) -> Form:
    """Shrink the coefficients of integers to what the bounds need. The points of the box that meet the rows stay.

    Let a·z ≤ h be missed by at most e over the box. If an integer's |a| ≥ e, the row binds only while that integer is
    at its worst end. Any other |a| ≥ e then says the same, with h moved so that nothing changes at that end. A fixed
    integer is always there, and needs no coefficient at all.
    """
    rows, whole = form.rows, _whole(form)
    # A row in one variable may be all that keeps its bound when x0 is fixed.
    eligible = whole[rows.col] & ((form.defines < 0) & (np.diff(rows.starts) > 1))[rows.row]
    if not eligible.any():
        return form
    lb, ub = (np.where(whole, np.round(end), end)[:, rows.col] for end in (form.lb, form.ub))
    sign, size = np.where(rows.hi < np.inf, 1.0, -1.0), np.abs(rows.val)
    worst = np.where(sign[:, rows.row] * rows.val > 0, ub, lb)
    with np.errstate(all="ignore"):
        most, span = times(rows.val, worst), times(size, ub - lb)
        # The integers meet the side first, since a big-M cancels there and would take the digits of the rest.
        of_integers, of_rest = (sum_by(rows.row, np.where(at, most, 0.0), rows.count) for at in (eligible, ~eligible))
        excess = sign * (of_integers - np.where(sign > 0, rows.hi, rows.lo) + of_rest)
        excess = np.where(np.isinf(rows.lo) | np.isinf(rows.hi), excess, np.inf)
        least_span = -max_by(rows.row, np.where(span > 0, -span, np.nan), np.full(excess.shape, -np.inf))
        needed = np.where(lb == ub, 0.0, np.maximum(excess, SMALLEST * least_span)[:, rows.row])
        shrunk = eligible & (size > OVERSIZED * needed) & np.isfinite(worst)
        val = np.where(shrunk, np.copysign(needed, rows.val), rows.val)
        before, after = (sum_by(rows.row, np.where(shrunk, v * worst, 0.0), rows.count) for v in (rows.val, val))
    return replace(form, rows=replace(rows, val=val, lo=rows.lo - before + after, hi=rows.hi - before + after))
