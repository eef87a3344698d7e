"""Which auxiliary variables SCIP can do without, their definitions being written out where they are used."""

import numpy as np

from relaxations.definitions import arguments, by_operation
from relaxations.form import Array, Form, sum_by
from relaxations.intervals import times
from relaxations.operations import POWER, PRODUCT

LONGEST = 60
"""The most nodes in an expression that is written out. PySCIPOpt copies it for each use, and walks it by recursion."""
ROUNDED = 1e-9
"""A bound this near to the range of its definition, beside its size, is that range."""


def written_out(form: Form) -> Array:
    """Mask of the continuous auxiliary variables that have one short definition, a use, no cost and no own bound."""
    rows, terms, defined = form.rows, form.terms, form.defines[form.defines >= 0]
    used = np.zeros(form.size, bool)
    used[rows.col[rows.col != form.defines[rows.row]]] = used[terms.a] = used[terms.b] = True
    once = np.bincount(np.r_[terms.out, defined], minlength=form.size) == 1
    mask = once & used & ~form.integer & (form.lb < form.ub).all(axis=0) & ~form.cost.any(axis=0)
    mask &= np.isinf(binding_bounds(form)).all(axis=(0, 1))
    length, curved = [1] * form.size, np.zeros(form.size, bool)
    crosses, factors = np.array(((form.lb < 0) & (form.ub > 0)).any(axis=0)), np.zeros(form.size, bool)
    polynomial = terms.keep(np.isin(terms.op, (PRODUCT, POWER)))
    factors[polynomial.a] = factors[polynomial.b] = curved[polynomial.out] = True
    for variable, parts in arguments(form).items():
        nodes = 1 + sum(length[j] for j in parts)
        crosses[variable] |= crosses[parts].any()
        curved[variable] |= (curved[parts] & mask[parts]).any()
        # Multiplied out, such a factor could give SCIP an odd power across zero.
        risky = factors[variable] and curved[variable] and crosses[variable]
        mask[variable] &= nodes <= LONGEST and max(parts, default=-1) < variable and not risky
        length[variable] = nodes if mask[variable] else 1
    return np.asarray(mask)


def binding_bounds(form: Form) -> tuple[Array, Array]:
    """The bounds of the auxiliary variables, but infinite where the bounds of their arguments imply them."""
    low, high = np.full(form.lb.shape, -np.inf), np.full(form.lb.shape, np.inf)
    with np.errstate(all="ignore"):
        for operation, t in by_operation(form.terms):
            a, b = (form.lb[:, t.a], form.ub[:, t.a]), (form.lb[:, t.b], form.ub[:, t.b])
            low[:, t.out], high[:, t.out] = operation.forward(a, b, t.p)
        sums = form.keep_rows(form.defines >= 0)
        rows, own = sums.rows, sums.rows.col == sums.defines[sums.rows.row]
        pivot = sum_by(rows.row, rows.val * own, rows.count)
        slope = np.where(own, 0.0, -rows.val / pivot[:, rows.row])
        ends = times(slope, form.lb[:, rows.col]), times(slope, form.ub[:, rows.col])
        low[:, sums.defines] = rows.lo / pivot + sum_by(rows.row, np.minimum(*ends), rows.count)
        high[:, sums.defines] = rows.lo / pivot + sum_by(rows.row, np.maximum(*ends), rows.count)
        lb = np.where(form.lb <= low + ROUNDED * np.abs(form.lb), -np.inf, form.lb)
        ub = np.where(form.ub >= high - ROUNDED * np.abs(form.ub), np.inf, form.ub)
    return lb, ub
