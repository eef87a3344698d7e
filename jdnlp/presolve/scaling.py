"""Units for variables and rows in which solvers' absolute tolerances make sense. All are powers of two, so exact."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from relaxations.definitions import arguments
from relaxations.form import Array, Form, max_by, sum_by
from relaxations.operations import CODE, POWER, PRODUCT, QUOTIENT
from relaxations.propagation import HUGE, enclose

COMFORTABLE = (-4.0, 12.0)
"""Sizes between these powers of two are left alone, so that a well-scaled model is solved as it was written."""
AIMED = (0.0, 7.0)
"""Sizes outside that range are brought to the nearer of these."""
NOISE = -40.0
"""A box this small, in powers of two, is a zero that rounding has widened."""
OUTWEIGHS = 5.0
"""A box is taken for loose if at its edge the variable outweighs the rest of a row by more powers of two than this."""
SWEEPS = 30
FAR = 14.0
"""Where a power of a variable balances the variable is taken for its size, if that is beyond this power of two."""
GEOMEAN, SIGNED_POWER = CODE["geomean"], CODE["signed_power"]
MONOMIALS = PRODUCT, QUOTIENT, POWER, SIGNED_POWER, GEOMEAN
"""The operations that stay as they are when their arguments change units, and their result with them."""


def _degrees(op: int, p: float) -> tuple[float, float]:
    """The exponents of a monomial's two arguments."""
    return {PRODUCT: (1.0, 1.0), QUOTIENT: (1.0, -1.0), GEOMEAN: (p, 1 - p)}.get(op, (p, 0.0))


def _unit(log_size: Array) -> Array:
    outside = (log_size < COMFORTABLE[0]) | (log_size > COMFORTABLE[1])
    return np.asarray(2.0 ** np.round(np.where(outside, log_size - np.clip(log_size, *AIMED), 0.0)))


def _log_size(*arrays: Array) -> Array:
    """log₂ of the largest magnitude by column, or NaN where that is zero or infinite."""
    size = np.max([np.abs(array).max(axis=0) for array in arrays], axis=0)
    usable = np.isfinite(size) & (size > 0)
    return np.where(usable, np.log2(np.where(usable, size, 1.0)), np.nan)


def _sides(form: Form) -> Array:
    return _log_size(*(np.where(np.isfinite(end), end, 0.0) for end in (form.rows.lo, form.rows.hi)))


def _balancing_sizes(form: Form, boxed: Array) -> Array:
    """log₂ of the sizes at which the summands of each row, and its side, are most alike. Small boxes anchor them."""
    rows = form.rows
    entry = _log_size(rows.val)
    side = _sides(form)
    row, col, entry = (array[~np.isnan(entry)] for array in (rows.row, rows.col, entry))
    anchored, size = boxed <= COMFORTABLE[1], np.nan_to_num(boxed)
    in_row, in_column = np.bincount(row, minlength=rows.count) + ~np.isnan(side), np.bincount(col, minlength=form.size)
    for _ in range(SWEEPS):
        level = (sum_by(row, (entry + size[col])[None], rows.count)[0] + np.nan_to_num(side)) / np.maximum(in_row, 1)
        balanced = sum_by(col, (level[row] - entry)[None], form.size)[0] / np.maximum(in_column, 1)
        size = np.where(anchored, size, np.fmin(balanced, boxed))
    return np.asarray(size)


def _groups(form: Form, wide: Array) -> Array:
    """A label for each variable. Wide variables that rows or terms join have the same one."""
    rows, terms = form.rows, form.terms
    own = form.size + rows.count + np.arange(terms.count)
    variable, holder = np.r_[rows.col, terms.out, terms.a, terms.b], np.r_[form.size + rows.row, own, own, own]
    nodes, linked = form.size + rows.count + terms.count, wide[variable]
    graph = coo_array((np.ones(linked.sum()), (variable[linked], holder[linked])), shape=(nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1][: form.size])


def _evidence(form: Form, boxed: Array, wide: Array) -> Array:
    """log₂ of the least size at which a wide variable weighs as much as the rest of a row or the cost. ∞ if unknown.

    The rest is what has a known size: the row's side, and the variables with small boxes.
    """
    rows, last = form.rows, np.full(form.size, form.rows.count)
    row, col = np.r_[rows.row, last], np.r_[rows.col, np.arange(form.size)]
    entry = np.r_[_log_size(rows.val), _log_size(form.cost)]
    sides = np.r_[_sides(form), np.nan]
    summands = np.where(wide[col], np.nan, entry + boxed[col])
    rest = max_by(row, summands[None], np.where(np.isnan(sides), -np.inf, sides)[None])[0]
    matched = np.where(np.isfinite(rest[row]) & wide[col], rest[row] - entry, np.nan)
    return np.asarray(-max_by(col, -matched[None], np.full((1, form.size), -np.inf))[0])


def _wide_sizes(form: Form, boxed: Array, wide: Array) -> Array:
    """log₂ of the sizes of variables with wide boxes. A loose bound or a big-M must not pass for a size.

    A group of such variables is only as large as all that is known of any of them allows.
    """
    sizes, groups = _balancing_sizes(form, boxed), _groups(form, wide)
    excess = max_by(groups, (sizes - _evidence(form, boxed, wide))[None], np.full((1, groups.max() + 1), -np.inf))[0]
    excess = np.where(np.isfinite(excess), np.maximum(excess - OUTWEIGHS, 0.0), np.inf)
    return np.asarray(np.maximum(sizes - excess[groups], 0.0))


def rigid(form: Form) -> Array:
    """Mask of the variables that keep the user's unit: integers, and those of a term that a unit would change."""
    terms, mask = form.terms, form.integer.copy()
    homogeneous = np.isin(terms.op, MONOMIALS) & (terms.p == terms.p[0]).all(axis=0)
    mask[terms.out[~homogeneous]] = True
    for k in np.argsort(-terms.out).tolist():
        if mask[terms.out[k]]:
            mask[terms.a[k]] = mask[terms.b[k]] = True
    return mask


def _turning_sizes(form: Form) -> Array:
    """log₂ of where the cost of a variable and that of its power stop outweighing each other. NaN if not in the box."""
    terms, sizes = form.terms.keep(form.terms.op == POWER), np.full(form.lb.shape, np.nan)
    with np.errstate(all="ignore"):
        for side in 1, -1:
            slope = terms.p * form.cost[:, terms.out] * np.power(side, terms.p - 1)
            at = side * (-form.cost[:, terms.a] / slope) ** (1 / (terms.p - 1))
            inside = (-form.cost[:, terms.a] / slope > 0) & (form.lb[:, terms.a] < at) & (at < form.ub[:, terms.a])
            sizes[:, terms.a] = np.fmax(sizes[:, terms.a], np.where(inside, np.log2(np.abs(at)), np.nan))
    return np.asarray(np.fmax.reduce(sizes, axis=0))


def _following(form: Form, sizes: Array, boxed: Array, wide: Array) -> Array:
    """The sizes, but as its arguments make it for a wide auxiliary variable that they make very large or small."""
    sizes, terms, starts = sizes.copy(), form.terms, form.rows.starts
    term_of = dict(zip(terms.out.tolist(), range(terms.count), strict=True))
    row_of = dict(zip(form.defines.tolist(), range(form.rows.count), strict=True))
    entry, side = _log_size(form.rows.val), _sides(form)
    for j, parts in arguments(form).items():
        if wide[j] and j in row_of:
            span = slice(starts[row_of[j]], starts[row_of[j] + 1])
            own = form.rows.col[span] == j
            summands = np.r_[(entry[span] + sizes[form.rows.col[span]])[~own], side[row_of[j]]]
            made = np.fmax.reduce(summands) - entry[span][own].sum()
        elif wide[j] and (op := terms.op[term_of[j]]) in MONOMIALS:
            made = np.dot(_degrees(op, terms.p[0, term_of[j]]), sizes[parts])
        else:
            continue
        if made > COMFORTABLE[1] and (np.abs(sizes[parts]) > COMFORTABLE[1]).any():
            sizes[j] = np.fmax(sizes[j], np.fmin(made, boxed[j]))
        elif made < 2 * COMFORTABLE[0] and np.isnan(boxed[j]):
            sizes[j] = made
    return sizes


def _without_small_sums(form: Form, sizes: Array, noise: Array) -> Array:
    """A mask of noise, less the sums that are small because their summands are, and not because those cancel."""
    noise, rows = noise.copy(), form.rows
    for r in sorted(np.flatnonzero((form.defines >= 0) & noise[form.defines]).tolist(), key=form.defines.__getitem__):
        span = slice(rows.starts[r], rows.starts[r + 1])
        col, own = rows.col[span], rows.col[span] == form.defines[r]
        summands = _log_size(rows.val[:, span]) + sizes[col]
        if not noise[col[~own]].any() and (summands[~own] <= summands[own] + COMFORTABLE[1]).all():
            noise[form.defines[r]] = False
    return noise


def natural_units(form: Form) -> Array:
    """A unit for each variable. A wide box may be a loose one, so the rows must agree before a variable is shrunk."""
    boxed = sizes = _log_size(form.lb, form.ub)
    wide = (boxed > COMFORTABLE[1]) | np.isinf(form.ub - form.lb).any(axis=0)
    if wide.any():
        least, turning = _log_size(np.clip(0.0, form.lb, form.ub)), _turning_sizes(form)
        sizes = np.where(wide, np.fmax(_wide_sizes(form, boxed, wide), least), boxed)
        sizes = _following(form, np.where(wide & (np.abs(turning) > FAR), turning, sizes), boxed, wide)
    # A box that stays clear of zero by a good part of its size is no noise, however small.
    noise = (sizes < NOISE) & ~(np.maximum(form.lb, -form.ub) > 1e-3 * 2.0**sizes).all(axis=0)
    return np.where(form.integer | _without_small_sums(form, sizes, noise), 1.0, _unit(sizes))


def variable_units(form: Form) -> Array:
    """The natural units, for the variables whose terms allow one."""
    return np.where(rigid(form), 1.0, natural_units(form))


def consistent_units(form: Form, units: Array) -> Array:
    """Give the result of each monomial the unit that keeps its term as it is."""
    units, terms = units.copy(), form.terms
    place = {int(out): k for k, out in enumerate(terms.out)}
    for out, parts in arguments(form).items() if (units != 1).any() else ():
        if (k := place.get(out)) is not None:
            degrees = _degrees(terms.op[k], terms.p[0, k]) if terms.op[k] in MONOMIALS else (0.0, 0.0)
            units[out] = np.prod(units[parts] ** degrees)
    return units


def in_units(form: Form, units: Array) -> Form:
    """The form in z / units, with each row divided by a unit of its own."""
    rows = form.rows
    val = rows.val * units[rows.col]
    largest = max_by(rows.row, np.abs(val), np.zeros(rows.lo.shape))
    smallest = -max_by(rows.row, -np.where(val != 0, np.abs(val), np.inf), np.full(rows.lo.shape, -np.inf))
    with np.errstate(all="ignore"):
        # A row with a big-M keeps its small coefficients near 1, or the tolerance would swallow their variables.
        unit = np.where(largest < 1, _unit(np.log2(largest)), np.clip(2.0 ** np.floor(np.log2(smallest)), 1.0, None))
        uncomfortable = (largest < 1) | (largest > 2.0 ** COMFORTABLE[1]) | rows.touching(units > 1)
        unit = np.where((largest > 0) & uncomfortable, unit, 1.0)
    scaled = replace(rows, val=val / unit[:, rows.row], lo=rows.lo / unit, hi=rows.hi / unit)
    form = replace(form, lb=form.lb / units, ub=form.ub / units, cost=form.cost * units, rows=scaled)
    if (units == 1).all() or np.isfinite(form.ub - form.lb)[:, form.auxiliary].all():
        return form
    implied = enclose(form)  # bounds that were too large to keep may not be so any more
    ends = (form.lb, implied.lb), (form.ub, implied.ub)
    lb, ub = (np.where(np.abs(own * units) >= HUGE, new, own) for own, new in ends)
    return replace(form, lb=lb, ub=ub)
