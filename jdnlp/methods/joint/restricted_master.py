"""The restricted primal master problem (RPMP). It bounds nothing: it proposes multipliers and a design."""

from dataclasses import replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.methods.joint.benders import recourse
from jdnlp.methods.joint.cuts import compact
from jdnlp.presolve.blocks import Block, Prepared
from jdnlp.solvers.convex import convexified, outer, solve_conic
from jdnlp.solvers.highs import solve_mixed
from relaxations import Form, Rows
from relaxations.form import Array, flatten, overlay

WHOLE = 1e-4
"""An interior point this close to an integer is taken to be converging to it."""
MIXED_GAP = 1e-3
MIXED_NODES = 200


def _combinations(block: Block, columns: Array) -> Form:
    """The scenarios with y = Σ θ · column, in (z, θ). `columns` has the axes (column, scenario, variable)."""
    form, y = recourse(block.form, block.in_y), np.flatnonzero(block.in_y)
    # The columns and the ties to x0 imply these bounds, and implied bounds would leave the duals unbounded.
    implied = block.in_y | (np.arange(form.size) < block.n0)
    form = replace(form, lb=np.where(implied, -np.inf, form.lb), ub=np.where(implied, np.inf, form.ub))
    if not len(y):
        return form
    count, batch, theta = len(columns), len(form), form.size + np.arange(len(columns))
    heights = np.dstack([columns[:, block.scenarios][:, :, y], np.ones((count, batch))])
    row = np.r_[np.arange(len(y)), np.tile(np.arange(len(y) + 1), count)]
    val = np.hstack([-np.ones((batch, len(y))), heights.transpose(1, 0, 2).reshape(batch, -1)])
    side = np.tile(np.r_[np.zeros(len(y)), 1.0], (batch, 1))
    rows = Rows.of(row, np.r_[y, np.repeat(theta, len(y) + 1)], val, side, side)
    return form.with_variables(np.zeros(count), np.inf).with_rows(rows)


def restricted_master(problem: Prepared, first: Form, columns: Array, penalty: Array) -> Form:
    """(RPMP) as one program that begins with x0 and ends with the nonanticipativity rows.

    Those may be missed at a `penalty` for each scenario and variable, so there is a solution whatever the columns.
    """
    parts, places, copies, size = [convexified(first)], [np.arange(first.size)], [], first.size
    for block in problem.blocks:
        form = _combinations(block, columns)
        place = size + np.arange(len(form) * form.size).reshape(len(form), form.size)
        parts.append(flatten(form))
        places.append(place.ravel())
        copies.append(place[:, : problem.n0].ravel())
        size += place.size
    count = penalty.size
    whole = compact(overlay(parts, places, size))
    whole = whole.with_variables(np.zeros(2 * count), np.inf, np.tile(penalty.ravel(), 2))
    col = np.r_[np.concatenate(copies), np.tile(np.arange(problem.n0), problem.count), size + np.arange(2 * count)]
    signs, zero = np.repeat([1.0, -1.0, 1.0, -1.0], count)[None], np.zeros((1, count))
    return whole.with_rows(Rows.of(np.tile(np.arange(count), 4), col, signs, zero, zero))


def solve_restricted_master(master: Form, count: int, n0: int, budget: Budget) -> tuple[Array, Array] | None:
    """The design and the multipliers π of (RPMP), or None if the solver fails.

    Integers have no multipliers. If relaxing them leaves one fractional, they are fixed at their best values.
    """
    answers, integer = solve_conic(master, budget), master.integer
    if np.isinf(answers.value[0]):
        return None
    if (np.abs(answers.point - np.round(answers.point))[0, integer] > WHOLE).any():
        mixed = solve_mixed(outer(master, answers.point), budget, abs_gap=0.0, rel_gap=MIXED_GAP, nodes=MIXED_NODES)
        if np.isfinite(mixed.value[0]):
            fixed = solve_conic(master.fixing(integer, np.round(mixed.point[:, integer])), budget)
            answers = fixed if np.isfinite(fixed.value[0]) else answers
    return answers.point[0, :n0], answers.duals[0, master.rows.count - count * n0 :].reshape(count, n0)
