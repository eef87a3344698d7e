"""Reformulation-linearisation: a linear row times a variable, written in products that the form already has."""

import numpy as np

from relaxations.form import Array, Form, Rows
from relaxations.hulls import STEEPEST, without_tiny_coefficients
from relaxations.intervals import ROUNDING
from relaxations.operations import POWER, PRODUCT
from relaxations.propagation import least_activity

WORTHWHILE = 1e-6
"""A row's limit on a sum must beat the box's by this share, or the hulls of the products already say as much."""


def _partners(form: Form) -> dict[int, dict[int, int]]:
    """For each variable q: the variables z whose product with it exists, and that product's variable."""
    terms = form.terms
    terms = terms.keep((terms.side == 0) & ((terms.op == PRODUCT) | ((terms.op == POWER) & (terms.p == 2).all(axis=0))))
    partners: dict[int, dict[int, int]] = {}
    for out, a, b in zip(terms.out.tolist(), terms.a.tolist(), terms.b.tolist(), strict=True):
        partners.setdefault(a, {})[b] = partners.setdefault(b, {})[a] = out
    return partners


def rlt_rows(form: Form, *, idle: bool = False) -> Rows:
    """Redundant rows that tighten the hull. They hold on the form's feasible set, within its present box.

    Let s be the part of a row whose variables all have a product with q, so that q · s is linear in those products.
    An equality s = b gives q · s = b · q. Otherwise the row and the box give s ≤ u, and (q - lb)(u - s) ≥ 0 and
    (ub - q)(u - s) ≥ 0 follow: the McCormick rows of a sum that factors. With `idle`, those that add nothing in
    this box are kept, so that every box gets the same rows.
    """
    rows, starts = form.rows, form.rows.starts
    holders: dict[int, list[int]] = {}
    for entry, variable in enumerate(rows.col.tolist()):
        holders.setdefault(variable, []).append(entry)
    found: list[tuple[Array, Array, Array, Array]] = []
    with np.errstate(all="ignore"):
        sides = [
            (val, limit, least_activity(rows, val, form.lb, form.ub), -least_activity(rows, -val, form.lb, form.ub))
            for val, limit in ((rows.val, rows.hi), (-rows.val, -rows.lo))
        ]
        for q, products in _partners(form).items():
            parts: dict[int, list[int]] = {}
            for entry in sorted(entry for variable in products for entry in holders.get(variable, ())):
                parts.setdefault(int(rows.row[entry]), []).append(entry)
            for row, part in parts.items():
                if len(part) < 2:
                    continue
                rest = sorted(set(range(starts[row], starts[row + 1])) - set(part))
                z, w = rows.col[part], np.array([products[j] for j in rows.col[part].tolist()])
                if not rest and (rows.lo[:, row] == rows.hi[:, row]).all():
                    zero = np.zeros(len(form))
                    found.append((np.r_[w, q], np.c_[rows.val[:, part], -rows.hi[:, row]], zero, zero))
                    continue
                for val, limit, least, most in sides:
                    u = limit[:, row] - least[:, rest].sum(axis=1)
                    u = u + ROUNDING * len(rest) * (np.abs(limit[:, row]) + np.abs(least[:, rest]).sum(axis=1))
                    if not (u < (np.inf if idle else most[:, part].sum(axis=1) - WORTHWHILE * (1 + np.abs(u)))).any():
                        continue
                    for sign, end in (1.0, form.lb[:, q]), (-1.0, form.ub[:, q]):
                        values = sign * np.c_[val[:, part], -end[:, None] * val[:, part], -u]
                        usable = (np.abs(values) < STEEPEST).all(axis=1)
                        hi = np.where(usable, -sign * end * u, np.inf)
                        found.append((np.r_[w, z, q], np.where(usable[:, None], values, 0.0), -np.inf + 0 * usable, hi))
    if not found:
        return Rows.none(len(form))
    columns, numbers, lows, highs = zip(*found, strict=True)
    index = np.repeat(np.arange(len(found)), list(map(len, columns)))
    joined = Rows.of(index, np.concatenate(columns), np.hstack(numbers), np.array(lows).T, np.array(highs).T)
    return without_tiny_coefficients(joined, form.lb, form.ub)
