"""The master that proposes multipliers: each scenario is the convex hull of a few of its polytopes.

A column is a point of a scenario. With a cover fixed at that point the scenario is a polytope, and Balas's form takes
the hull of several: a copy of the variables for each, with the sides scaled by the column's weight. Nothing here is a
bound. Any multipliers give a valid Lagrangian bound, and these only make it a good one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jdnlp.base.budget import Budget
from jdnlp.presolve.blocks import Block
from jdnlp.solvers.interior import solve_central
from jdnlp.subproblems.relaxed import Box
from relaxations import Form, Rows, hull, propagate
from relaxations.form import Array
from relaxations.restrictions import in_terms, restrict, simplified

SLACK = 1e-5
"""A side that a column's box implies to within this is left out."""


class Proposal(NamedTuple):
    """The master's answer. Every array but x0 is by scenario."""

    x0: Array
    multipliers: Array
    predicted: Array
    """The least priced cost over each scenario's columns."""
    weights: Array
    spread: Array
    """How far apart in x0 the columns are that a scenario mixes."""
    slack: Array
    """By how much each scenario's x0 differs from the master's, as a share of the box."""


def column_cover(block: Block) -> Array:
    """The variables that a column fixes. The integers of x0 are left to branching, unless a term holds them."""
    return np.asarray(block.covers[0] & ((np.arange(block.form.size) >= block.n0) | in_terms(block.form)))


class _Sparse:
    """Collects rows of a sparse matrix with their right-hand sides."""

    def __init__(self) -> None:
        self.entries: list[tuple[Array, Array, Array]] = []
        self.sides: list[Array] = []
        self.count = 0

    def open(self, rhs: Array) -> Array:
        self.sides.append(rhs.ravel())
        self.count += rhs.size
        return np.arange(self.count - rhs.size, self.count).reshape(rhs.shape)

    def add(self, row: Array, col: Array, val: Array | float) -> None:
        row, col, val = np.broadcast_arrays(row, col, val)
        self.entries.append((row[val != 0], col[val != 0], val[val != 0]))

    def matrix(self, width: int) -> sp.coo_matrix:
        row, col, val = map(np.concatenate, zip(*self.entries, strict=True))
        return sp.coo_matrix((val, (row, col)), shape=(self.count, width))


def _scaled_copy(form: Form, place: Array, weight: Array, equal: _Sparse, below_zero: _Sparse) -> None:
    """The rows and bounds of linear programs in the variables `place`, with sides times the variables `weight`."""
    each = np.arange(form.size)
    rows = Rows.join([form.rows, Rows(each, each, np.ones_like(form.lb), form.lb, form.ub)])
    tight = rows.hi - rows.lo <= 1e-9
    for target, sign, side, present in (
        (equal, 1.0, rows.hi, tight),
        (below_zero, 1.0, rows.hi, ~tight & np.isfinite(rows.hi)),
        (below_zero, -1.0, rows.lo, ~tight & np.isfinite(rows.lo)),
    ):
        index = np.zeros(present.shape, int)
        index[present] = target.open(np.zeros(present.sum()))
        target.add(index[:, rows.row], place[:, rows.col], sign * rows.val * present[:, rows.row])
        target.add(index, weight[:, None], -sign * np.where(present, side, 0.0))


def polytope_master(
    blocks: Sequence[Block], box: Box, columns: Array, present: Array, centre: Array, radius: Array,
    accuracy: float, budget: Budget,
) -> Proposal | None:  # fmt: skip
    """Solve the master for some scenarios, with multipliers within `radius` of `centre`.

    The arrays are indexed by the scenarios of `blocks`, one after the other.
    """
    if not present.any(axis=1).all():
        return None
    n0, count, moving = len(box.lb), len(centre), np.flatnonzero(box.lb < box.ub)
    width = (box.ub - box.lb)[moving]
    design = hull(propagate(blocks[0].first.within(*box))[0])
    own_cost = np.r_[design.cost[0] * sum(block.weight.sum() for block in blocks), 0.0]
    equal, below_zero = _Sparse(), _Sparse()
    convexity, links = equal.open(np.ones(count)), equal.open(np.zeros((count, len(moving))))
    one, size = design.size, design.size + 1
    equal.add(equal.open(np.ones(1)), np.array([one]), 1.0)
    _scaled_copy(simplified(design, 0.0), np.arange(design.size)[None], np.array([one]), equal, below_zero)
    # x0 - Σ copies + over - under = 0, whose multiplier is π. The slacks' costs keep π in the trust region.
    equal.add(links, moving, 1 / width)
    costs, slacks = [own_cost], size + np.arange(2 * links.size).reshape(2, *links.shape)
    for sign, slack in zip((1.0, -1.0), slacks, strict=True):
        equal.add(links, slack, sign)
        below_zero.add(below_zero.open(np.zeros(slack.shape)), slack, -1.0)
        costs.append(((radius - sign * centre)[:, moving] * width).ravel())
    size, start, layout = size + slacks.size, 0, []
    for block in blocks:
        local, slot = np.nonzero(present[start : start + len(block)])
        owner, start = start + local, start + len(block)
        form = block.form.within(*box)
        cover = column_cover(block) | (form.lb == form.ub).all(axis=0)
        restriction = restrict(form[local], cover, columns[owner, slot])
        polytopes = simplified(restriction.form, SLACK)
        place = size + np.arange(len(owner) * (polytopes.size + 1)).reshape(len(owner), -1)
        size, weight = size + place.size, place[:, -1]
        _scaled_copy(polytopes, place[:, :-1], weight, equal, below_zero)
        below_zero.add(below_zero.open(np.zeros(len(owner))), weight, -1.0)
        equal.add(convexity[owner], weight, 1.0)
        copy = place[:, restriction.root[moving]]  # a fixed copy is a multiple of the weight, the last variable
        factor = np.where(restriction.root[moving] >= 0, 1.0, restriction.shift[:, moving])
        equal.add(links[owner], copy, -factor / width)
        costs.append(np.c_[polytopes.cost, polytopes.offset].ravel())
        layout.append((owner, slot, weight, copy, factor))
    matrix = sp.vstack([equal.matrix(size), below_zero.matrix(size)], format="csc")
    cost = np.concatenate(costs)
    unit = max(100 * accuracy / count, np.abs(cost).max() * 1e-4, 1e-300)
    answer = solve_central(
        cost / unit, matrix, np.concatenate(equal.sides + below_zero.sides), equal.count, accuracy / unit, budget
    )
    if not answer.usable:
        return None
    z, duals = answer.point, answer.duals * unit
    x0, multipliers, spread = np.clip(z[:n0], *box), np.zeros((count, n0)), np.zeros((count, n0))
    multipliers[:, moving] = -duals[links] / width
    weights = np.zeros(present.shape)
    for owner, slot, weight, copy, factor in layout:
        weights[owner, slot] = z[weight]
        np.add.at(spread, (owner[:, None], moving), np.abs(z[copy] * factor - z[weight, None] * x0[moving]))
    slack = np.zeros((count, n0))
    slack[:, moving] = np.abs(z[slacks[0]] - z[slacks[1]])
    return Proposal(x0, multipliers, duals[convexity], weights, spread, slack)
