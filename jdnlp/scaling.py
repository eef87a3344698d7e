"""Units for variables and rows in which solvers' absolute tolerances make sense. All are powers of two, so exact."""

from dataclasses import replace

import numpy as np

from relaxations.definitions import arguments, below
from relaxations.form import Array, Form, max_by, sum_by
from relaxations.operations import POWER, PRODUCT, QUOTIENT

COMFORTABLE = (-4.0, 12.0)
"""Sizes between these powers of two are left alone, so that a well-scaled model is solved as it was written."""
AIMED = (0.0, 7.0)
"""Sizes outside that range are brought to the nearer of these."""
SWEEPS = 30


def _unit(log_size: Array) -> Array:
    outside = (log_size < COMFORTABLE[0]) | (log_size > COMFORTABLE[1])
    return np.asarray(2.0 ** np.round(np.where(outside, log_size - np.clip(log_size, *AIMED), 0.0)))


def _log_size(*arrays: Array) -> Array:
    """log₂ of the largest magnitude by column, or NaN where that is zero or infinite."""
    size = np.max([np.abs(array).max(axis=0) for array in arrays], axis=0)
    usable = np.isfinite(size) & (size > 0)
    return np.where(usable, np.log2(np.where(usable, size, 1.0)), np.nan)


def _balancing_sizes(form: Form, boxed: Array) -> Array:
    """log₂ of the sizes at which the summands of each row, and its side, are most alike. Small boxes anchor them."""
    rows = form.rows
    entry = _log_size(rows.val)
    side = _log_size(*(np.where(np.isfinite(end), end, 0.0) for end in (rows.lo, rows.hi)))
    row, col, entry = (array[~np.isnan(entry)] for array in (rows.row, rows.col, entry))
    anchored, size = boxed <= COMFORTABLE[1], np.nan_to_num(boxed)
    in_row, in_column = np.bincount(row, minlength=rows.count) + ~np.isnan(side), np.bincount(col, minlength=form.size)
    for _ in range(SWEEPS):
        level = (sum_by(row, (entry + size[col])[None], rows.count)[0] + np.nan_to_num(side)) / np.maximum(in_row, 1)
        balanced = sum_by(col, (level[row] - entry)[None], form.size)[0] / np.maximum(in_column, 1)
        size = np.where(anchored, size, np.fmin(balanced, boxed))
    return np.asarray(size)


def variable_units(form: Form) -> Array:
    """A unit for each variable. A wide box may be a loose one, so the rows must agree before a variable is shrunk."""
    boxed = _log_size(form.lb, form.ub)
    terms = form.terms
    homogeneous = np.isin(terms.op, (PRODUCT, QUOTIENT)) | ((terms.op == POWER) & (terms.p == terms.p[0]).all(axis=0))
    rigid = form.integer.copy()
    rigid[np.r_[terms.out[~homogeneous], terms.a[~homogeneous], terms.b[~homogeneous]]] = True
    rigid[terms.a[rigid[terms.out]]] = rigid[terms.b[rigid[terms.out]]] = True
    if np.nanmax(boxed, initial=0.0) <= COMFORTABLE[1] and not np.isnan(boxed).any():
        units = _unit(boxed)
    else:
        units = _unit(np.where(boxed <= COMFORTABLE[1], boxed, np.maximum(_balancing_sizes(form, boxed), 0.0)))
    results = np.zeros(form.size, bool)
    results[terms.out] = True
    return np.where(rigid | below(form, rigid & results), 1.0, units)


def consistent_units(form: Form, units: Array) -> Array:
    """Give the result of each product, quotient and power the unit that keeps its term as it is."""
    units, terms = units.copy(), form.terms
    place = {int(out): k for k, out in enumerate(terms.out)}
    for out, parts in arguments(form).items() if (units != 1).any() else ():
        if (k := place.get(out)) is not None:
            a, b = units[parts]
            units[out] = {PRODUCT: a * b, QUOTIENT: a / b, POWER: a ** terms.p[0, k]}.get(terms.op[k], 1.0)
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
        unit = np.where((largest > 0) & ((largest < 1) | (largest > 2.0 ** COMFORTABLE[1])), unit, 1.0)
    scaled = replace(rows, val=val / unit[:, rows.row], lo=rows.lo / unit, hi=rows.hi / unit)
    return replace(form, lb=form.lb / units, ub=form.ub / units, cost=form.cost * units, rows=scaled)
