"""A `Form` as the flat arrays that the kernel reads: its structure once, and a row of numbers for each instance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jdnlp.solvers.engine.kernel.rounding import TINY
from relaxations.form import Array, Form

PLANES, TANGENTS = 8, 24
"""The most rows that a term's hull has, and the room for tangents that are added to it."""


class Layout(NamedTuple):
    """Rows are compressed by `start` and `col`, and the cost is one more row at their end."""

    stated: int
    """The variables of the form itself. Logarithms that the engine has added follow them."""
    n0: int
    integer: Array
    independent: Array
    wanted: Array
    """The variables whose ranges are worth tightening: integers, and the arguments of terms."""
    start: Array
    col: Array
    op: Array
    out: Array
    a: Array
    b: Array
    schedule: Array
    """The steps of propagation: a row r, or -1 - j for term j. Definitions come first, in their order."""
    defined: Array
    """The variable that each of those defines."""
    first_use: Array
    uses: Array
    """The steps that hold each variable, compressed by `first_use`."""

    @property
    def hull_rows(self) -> int:
        return len(self.start) + (PLANES + TANGENTS) * len(self.op)

    @staticmethod
    def of(form: Form, stated: int, n0: int) -> Layout:
        rows, terms, size = form.rows, form.terms, form.size
        priced = np.flatnonzero(form.cost.any(axis=0))
        row, col = np.concatenate([rows.row, np.full(len(priced), rows.count)]), np.concatenate([rows.col, priced])
        defined = np.concatenate([form.defines, [-1], terms.out])
        order = np.argsort(np.where(defined < 0, size, defined), kind="stable")
        step = np.argsort(order)
        variables = np.concatenate([col, terms.out, terms.a, terms.b])
        steps = np.concatenate([step[row], np.tile(step[rows.count + 1 :], 3)])
        by_variable = np.argsort(variables, kind="stable")
        wanted = form.integer.astype(float)
        wanted[terms.a] = wanted[terms.b] = 1.0
        structure = (
            *(np.searchsorted(row, np.arange(rows.count + 2)), col, terms.op, terms.out, terms.a, terms.b),
            np.where(order <= rows.count, order, rows.count - order),
            defined[order][: (defined >= 0).sum() - (size - stated)],
            np.searchsorted(variables[by_variable], np.arange(size + 1)),
            steps[by_variable],
        )
        masks = form.integer.astype(np.intc), (~form.auxiliary).astype(np.intc)
        return Layout(stated, n0, *masks, wanted, *(array.astype(np.intc) for array in structure))


def _clear_of_zero(lb: Array) -> Array:
    """The kernel relies on no bound lying between 0 and ±TINY."""
    return np.where(np.abs(lb) < TINY, np.where(lb < 0, -TINY, 0.0), lb)


class Numbers(NamedTuple):
    """Views of one `table`, whose last column is the offset."""

    table: Array
    lb: Array
    ub: Array
    cost: Array
    val: Array
    row_lo: Array
    row_hi: Array
    p: Array

    @staticmethod
    def of(form: Form) -> Numbers:
        rows, free, whole = form.rows, np.full((len(form), 1), np.inf), form.integer
        lb, ub = np.where(whole, np.ceil(form.lb - 1e-6), form.lb), np.where(whole, np.floor(form.ub + 1e-6), form.ub)
        lb, ub = _clear_of_zero(lb), 0.0 - _clear_of_zero(-ub)
        parts = lb, ub, form.cost, rows.val, form.cost[:, form.cost.any(axis=0)], rows.lo, -free, rows.hi, free
        table = np.ascontiguousarray(np.concatenate([*parts, form.terms.p, form.offset[:, None]], axis=1, dtype=float))
        ends = np.cumsum([part.shape[1] for part in parts])[[0, 1, 2, 4, 6, 8]]
        return Numbers(table, *np.split(table[:, :-1], ends, axis=1))

    def copy_of_one(self) -> Numbers:
        table = self.table[0].copy()
        return Numbers(table, *np.split(table, np.cumsum([part.shape[1] for part in self[1:]]))[:-1])
