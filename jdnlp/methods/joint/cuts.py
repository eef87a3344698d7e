"""Benders and Lagrangian cuts, and the rows that they make."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relaxations import Form, Rows
from relaxations.form import Array
from relaxations.hulls import without_tiny_coefficients


class Cuts(NamedTuple):
    """One cut for each scenario, constant + slope · z ≤ its cost, or ≤ 0 for a feasibility cut.

    The slope is over the leading variables of z. A scenario with no cut has the constant -∞.
    """

    constant: Array
    slope: Array

    def at(self, points: Array) -> Array:
        width = min(self.slope.shape[1], points.shape[1])
        return np.asarray(self.constant + (self.slope[:, :width] * points[:, :width]).sum(axis=1))


def at_most(form: Form, slope: Array, limit: float) -> Rows:
    """The row slope · z ≤ limit of a lone program, scaled so that its largest coefficient is 1."""
    unit = np.abs(slope).max(initial=0.0) or 1.0
    return without_tiny_coefficients(Rows.from_matrix(slope[None] / unit, -np.inf, limit / unit), form.lb, form.ub)


def with_star(first: Form, lagrangian: Sequence[Cuts], upper: float) -> Form:
    """X0 with constraints (*): a design beats the incumbent only if the sum of each round's cuts does."""
    limits = [(cuts.slope.sum(axis=0), upper - cuts.constant.sum()) for cuts in lagrangian]
    return first.with_rows(*(at_most(first, slope, limit) for slope, limit in limits if np.isfinite(limit)))


def compact(form: Form) -> Form:
    """A lone program without the zeros and the free rows that its batches needed."""
    rows, kept = form.rows, form.rows.val[0] != 0
    rows = replace(rows, row=rows.row[kept], col=rows.col[kept], val=rows.val[:, kept])
    return replace(form, rows=rows).keep_rows(np.isfinite(rows.lo[0]) | np.isfinite(rows.hi[0]))
