"""What solvers return, and the weak-duality arithmetic that makes any multipliers into a valid bound."""

from typing import NamedTuple

import numpy as np

from jdnlp.base.tolerances import REDUCED_COST
from relaxations.form import Array, Form, Rows, sum_by
from relaxations.intervals import times

VISIBLE, LARGEST, BELOW_TOLERANCE = 2.0**-8, 2.0**40, 1e-6
"""In a solver's unit: the least that a cost should be, the most that it may be, and what the solver may take for 0."""
NEGLIGIBLE = 0.01
"""The share of the gap that the smallest costs may be worth together, and not count for the unit."""
WIDEST = 2.0**20
"""How large a scaled variable with no bound is taken to be, in judging what its cost is worth."""
HUGE = 1e17
"""The most that a whole cost may be in a solver's unit. SCIP takes 1e20 for infinite."""


class Answers(NamedTuple):
    """One entry for each instance of a batch."""

    bound: Array
    """Proven lower bounds: +∞ if the instance is infeasible, -∞ if nothing is known."""
    value: Array
    """The costs of `point`, and +∞ where none was found."""
    point: Array

    @staticmethod
    def unknown(form: Form) -> "Answers":
        return Answers(np.full(len(form), -np.inf), np.full(len(form), np.inf), np.zeros(form.lb.shape))

    def merged(self, other: "Answers", which: Array | slice = slice(None)) -> "Answers":
        """The better bounds and points of these answers and of others, which are for the instances `which`."""
        bound, value, point = (array.copy() for array in self)
        others = np.pad(other.point, ((0, 0), (0, point.shape[1] - other.point.shape[1])))
        point[which] = np.where((other.value < value[which])[:, None], others, point[which])
        value[which] = np.minimum(value[which], other.value)
        bounds = np.array([bound[which], other.bound])  # an instance with a point is not infeasible
        bound[which] = np.where((bounds == np.inf) & (value[which] < np.inf), -np.inf, bounds).max(axis=0)
        return Answers(bound, value, point)


class LinearAnswers(NamedTuple):
    """`Answers` with the multipliers y of the rows and the reduced costs, cost - Gᵀy, that prove a finite bound.

    A multiplier is the bound's slope in the row's side: positive at `lo` and negative at `hi`.
    """

    bound: Array
    value: Array
    point: Array
    duals: Array
    reduced: Array


def _noise(form: Form, duals: Array) -> tuple[Array, Array]:
    """What of each reduced cost is rounding, a share of its summands, and the mask of multipliers that are all but 0.

    A small cost is no noise, nor is a small coefficient in a row that matters, since its variable may be as large.
    """
    rows = form.rows
    summands = np.abs(rows.val * duals[:, rows.row])
    gross = np.abs(form.cost) + sum_by(rows.col, summands, form.size)
    least = REDUCED_COST**2 * gross.max(axis=1, keepdims=True, initial=0.0)
    return REDUCED_COST * gross, (sum_by(rows.row, summands, rows.count) <= least) & (duals != 0)


def certify(form: Form, duals: Array, points: Array) -> tuple[Array, Array, Array]:
    """The lower bound that multipliers prove for linear programs, those multipliers, and their reduced costs.

    For any y, cost·z = y·Gz + (cost - Gᵀy)·z, and both parts are bounded below by the sides and the box. So the bound
    holds however inaccurate y is, and bound + reduced·(z - its cheapest bound) is a valid cut.
    """
    rows = form.rows
    with np.errstate(all="ignore"):
        duals = np.where(np.isfinite(duals) & np.isfinite(np.where(duals > 0, rows.lo, rows.hi)), duals, 0.0)
        reduced = form.cost - rows.transposed(duals, form.size)
        end = np.where(reduced > 0, form.lb, form.ub)
        if np.isinf(end).any():
            noise, idle = _noise(form, duals)
            end = np.where(np.isinf(end) & (np.abs(reduced) <= noise), points, end)
            if (idle := idle & np.isinf(end).any(axis=1, keepdims=True)).any():
                return certify(form, np.where(idle, 0.0, duals), points)
        sides = times(duals, np.where(duals > 0, rows.lo, rows.hi)).sum(axis=1)
        bound = sides + times(reduced, end).sum(axis=1) + form.offset
    return np.where(np.isnan(bound), -np.inf, bound), duals, reduced


def softened(form: Form, soft: Array | None = None) -> Form:
    """Minimise the total violation of a mask of rows, all by default. The slacks follow the form's variables."""
    rows = form.rows
    soft = np.ones(rows.count, bool) if soft is None else soft
    under, over = (np.flatnonzero(soft & np.isfinite(side).any(axis=0)) for side in (rows.lo, rows.hi))
    signs = np.r_[np.ones(len(under)), -np.ones(len(over))]
    wider = Rows.of(
        np.r_[rows.row, under, over],
        np.r_[rows.col, form.size + np.arange(len(signs))],
        np.hstack([rows.val, np.tile(signs, (len(form), 1))]),
        rows.lo,
        rows.hi,
    )
    free = Form(form.lb, form.ub, form.integer, 0 * form.cost, np.zeros(len(form)), wider, form.defines, form.terms)
    return free.with_variables(np.zeros(len(signs)), np.inf, cost=1.0)


def cost_unit(cost: Array) -> Array:
    """For each instance, a power of two to divide the cost by, so that solvers' absolute tolerances suit it."""
    size = np.abs(cost)
    largest = size.max(axis=1, initial=0.0)
    counted = size > 1e-9 * largest[:, None]
    typical = np.log2(np.where(counted, size, 1.0)).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
    return np.asarray(2.0 ** np.round(np.maximum(typical - 2, np.log2(np.where(largest > 0, largest, 1.0)) - 16)))


def fine_cost_unit(form: Form, gap: float | Array) -> tuple[Array, Array]:
    """A cost unit in which no cost that matters beside `gap` is below a solver's tolerance, as by a penalty.

    Also gives what the costs still below it can add up to. A bound that has no certificate must be lowered by that.
    """
    size, ends = np.abs(form.cost), np.abs([form.lb, form.ub])
    # A cost that is passed over may leave its variable at the far end of a box that holds 0.
    reach = np.where(np.isfinite(ends), ends, WIDEST)
    worth = size * np.where((form.lb < 0) & (form.ub > 0), reach.sum(axis=0), reach.max(axis=0))
    order = np.argsort(size, axis=1)
    matters = np.take_along_axis(worth, order, axis=1).cumsum(axis=1) > NEGLIGIBLE * np.reshape(gap, (-1, 1))
    smallest = np.where(matters, np.take_along_axis(size, order, axis=1), np.inf).min(axis=1, initial=np.inf)
    wanted = np.maximum(smallest / VISIBLE, size.max(axis=1, initial=0.0) / LARGEST)
    wanted = np.maximum(wanted, (size * np.where(np.isfinite(ends), ends, 0.0).max(axis=0)).sum(axis=1) / HUGE)
    unit = np.minimum(cost_unit(form.cost), 2.0 ** np.floor(np.log2(wanted)))
    return unit, np.where(size < BELOW_TOLERANCE * unit[:, None], worth, 0.0).sum(axis=1)
