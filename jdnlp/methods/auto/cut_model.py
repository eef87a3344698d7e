"""What the cuts of a node say about x0: a lower bound, a point, and a smaller box."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jdnlp.base.budget import Budget
from jdnlp.solvers.highs import Simplex
from jdnlp.subproblems.relaxed import MARGIN, Box
from relaxations import Form, Rows, hull, propagate
from relaxations.form import Array
from relaxations.hulls import without_tiny_coefficients

BUCKETS = 48
"""Cuts are summed over runs of scenarios, so that the model does not grow with their number."""
MOST = 1_500
WALL = -1


def bucket_of(count: int) -> Array:
    """Each scenario's bucket."""
    return np.arange(count) * min(count, BUCKETS) // count


class Cuts(NamedTuple):
    """Rows  cost of a bucket ≥ level + slope·x0,  or  0 ≥ level + slope·x0  where the bucket is `WALL`."""

    bucket: Array
    level: Array
    slope: Array

    @staticmethod
    def none(n0: int) -> "Cuts":
        return Cuts(np.zeros(0, int), np.zeros(0), np.zeros((0, n0)))

    @staticmethod
    def summed(level: Array, slope: Array) -> "Cuts":
        """From one cut for each scenario. A bucket with a scenario that has none (-∞) gets none."""
        starts = np.unique(bucket_of(len(level)), return_index=True)[1]
        cuts = Cuts(np.arange(len(starts)), np.add.reduceat(level, starts), np.add.reduceat(slope, starts))
        return cuts.keep(np.isfinite(cuts.level))

    def keep(self, which: Array | slice) -> "Cuts":
        return Cuts(*(array[which] for array in self))

    def plus(self, *others: "Cuts") -> "Cuts":
        """With more cuts. The oldest go once there are too many."""
        return Cuts(*map(np.concatenate, zip(self, *others, strict=True))).keep(slice(-MOST, None))


def cut_model(first: Form, box: Box, cuts: Cuts, count: int) -> Form:
    """min Σ η over the hull of X0 in a box and the cuts, for `count` scenarios. A bucket with no cut is left out."""
    n0, buckets, design = len(box.lb), min(count, BUCKETS), hull(propagate(first.within(*box))[0])
    priced = cuts.bucket != WALL
    least = cuts.level + np.minimum(cuts.slope * box.lb, cuts.slope * box.ub).sum(axis=1)
    floor = np.full(buckets, -np.inf)
    np.maximum.at(floor, cuts.bucket[priced], least[priced])
    # Each η is measured from its floor, in a unit that suits its cuts, whatever the scale of the cost.
    size = np.abs(cuts.slope).max(axis=1, initial=0.0)
    unit = np.zeros(buckets)
    np.maximum.at(unit, cuts.bucket[priced], size[priced])
    unit, shift = np.where(unit > 0, unit / 16, 1.0), np.where(np.isfinite(floor), floor, 0.0)
    scale = np.where(priced, unit[cuts.bucket], np.where(size > 0, size, 1.0))
    eta = sp.csr_array((np.ones(priced.sum()), (np.flatnonzero(priced), cuts.bucket[priced])), (len(priced), buckets))
    matrix = sp.hstack([sp.csr_array(-cuts.slope / scale[:, None]), sp.csr_array((len(priced), design.size - n0)), eta])
    rows = Rows.from_matrix(matrix, (cuts.level - priced * shift[cuts.bucket]) / scale, np.inf)
    model = design.with_variables(np.zeros(buckets), np.inf, cost=unit)
    return replace(
        model.with_rows(without_tiny_coefficients(rows, model.lb, model.ub)), offset=shift.sum(keepdims=True)
    )


def covers_all(cuts: Cuts, count: int) -> bool:
    """Whether every bucket has a cut, so that the model's optimum is a bound."""
    return len(np.unique(cuts.bucket[cuts.bucket != WALL])) == min(count, BUCKETS)


def _at_most(model: Form, most: float) -> Form:
    unit = np.abs(model.cost).max()
    ceiling = Rows.from_matrix(model.cost / unit, -np.inf, (most - model.offset[0]) / unit + MARGIN)
    return model.with_rows(without_tiny_coefficients(ceiling, model.lb, model.ub))


def nearest_below(model: Form, centre: Array, level: float, known: Array, budget: Budget) -> Array:
    """The x0 nearest to `centre` at which a linear model is at most `level`, as it is at `known`."""
    n0, form = len(centre), _at_most(model, level)
    width = np.maximum(np.minimum(model.ub[0, :n0] - model.lb[0, :n0], 10 * np.abs(known - centre).max()), 1e-9)
    form = replace(form, cost=0 * form.cost).with_variables(np.zeros(1), np.inf, cost=np.ones(1))
    moves, reach = sp.eye_array(n0, model.size), sp.csr_array(width[:, None])
    within = sp.block_array([[moves, reach], [-moves, reach]], format="csr")
    answers = Simplex(budget, vital=False).solve(
        form.with_rows(Rows.from_matrix(within, np.r_[centre, -centre], np.inf))
    )
    return np.asarray(answers.point[0, :n0]) if np.isfinite(answers.value[0]) else known


def optimal_box(model: Form, cutoff: float, n0: int, budget: Budget) -> Box:
    """The range of each x0 over the points of a linear model that beat a cutoff. It is empty if there are none."""
    model, simplex = _at_most(model, cutoff), Simplex(budget)
    ends = np.array([model.lb[0, :n0], -model.ub[0, :n0]])
    attained = np.tile(ends.sum(axis=0) >= 0, (2, 1))
    for side, j in np.ndindex(ends.shape):
        if not attained[side, j]:
            cost = np.zeros_like(model.cost)
            cost[0, j] = 1 - 2 * side
            answers = simplex.solve(replace(model, cost=cost, offset=np.zeros(1)))
            if (least := answers.bound[0]) == np.inf:
                return Box(np.ones(n0), np.zeros(n0))
            ends[side, j] = max(ends[side, j], least - MARGIN * (1 + abs(least)))
            attained |= (np.array([1, -1])[:, None] * answers.point[0, :n0] <= ends) & np.isfinite(answers.value[0])
    return Box(ends[0], -ends[1])
