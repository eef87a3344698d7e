"""The restricted primal master problem (RPMP). It bounds nothing: it proposes multipliers and a design."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.methods.joint.benders import recourse
from jdnlp.presolve.blocks import Block, Prepared
from jdnlp.solvers.answers import cost_unit
from jdnlp.solvers.compiled import Compiled
from jdnlp.solvers.convex import convexified, outer, solve_interior
from jdnlp.solvers.stating import Region, bounds_as_rows, combined, dot
from relaxations.form import Array, Form

WHOLE = 1e-4
"""An interior point this close to an integer is taken to be converging to it."""
MIXED_GAP = 1e-3
MIXED_NODES = 200


class RestrictedMaster(NamedTuple):
    """The CVXPY problem, with the points of X0 and of each block, and each block's nonanticipativity rows."""

    problem: Any
    design: Any
    points: list[Any]
    ties: list[Any]
    unit: float

    @property
    def multipliers(self) -> Array:
        return -self.unit * np.vstack([tie.dual_value for tie in self.ties])


def restricted_master(first: Form, blocks: Sequence[Block], columns: Array, penalty: Array) -> RestrictedMaster:
    """(RPMP):  min Σ c·x  subject to  x0 = Hx,  Ax + B Σᵢ θᵢ yᵢ ≤ b,  Σᵢ θᵢ = 1,  θ ≥ 0,  x0 ∈ X0,  x ∈ X.

    `columns` holds the yᵢ, with the axes (i, scenario, variable). x0 = Hx may be missed at a `penalty` for each
    scenario and variable, so there is a solution whatever the columns.
    """
    import cvxpy as cp

    n0, design = penalty.shape[1], cp.Variable(first.lb.shape)
    cost, constraints, points, ties = 0, Region(bounds_as_rows(first), design).constraints, [], []
    for block in blocks:
        z, theta = cp.Variable(block.form.lb.shape), cp.Variable((len(block), len(columns)), nonneg=True)
        over, under = (cp.Variable((len(block), n0), nonneg=True) for _ in range(2))
        cost += cp.sum(dot(block.form.cost, z) + dot(penalty[block.scenarios], over + under))
        ties.append(z[:, :n0] + over - under - np.ones((len(block), 1)) @ design[:, :n0] == 0)
        constraints += [ties[-1], *Region(bounds_as_rows(block.form), z).constraints]
        if len(y := np.flatnonzero(block.in_y)):
            mixture = combined(columns[:, block.scenarios][:, :, y], theta)
            constraints += [z[:, y] == mixture, cp.sum(theta, axis=1) == 1]
        points.append(z)
    if (integer := np.flatnonzero(first.integer)).size:
        constraints.append(design[0, integer] == cp.Variable(len(integer), integer=True))
    costs = np.concatenate([a.ravel() for a in (penalty, penalty, *(block.form.cost for block in blocks))])
    unit = float(cost_unit(costs[None])[0])
    return RestrictedMaster(cp.Problem(cp.Minimize(cost / unit), constraints), design, points, ties, unit)


def _convex_part(block: Block) -> Block:
    """The rows and terms that hold x. The columns and x0 = Hx imply the bounds of y and x0, and implied bounds would
    leave the duals unbounded."""
    form, implied = recourse(block.form, block.in_y), block.in_y | (np.arange(block.form.size) < block.n0)
    lb, ub = np.where(implied, -np.inf, form.lb), np.where(implied, np.inf, form.ub)
    return replace(block, form=replace(form, lb=lb, ub=ub))


def solve_restricted_master(
    problem: Prepared, columns: Array, penalty: Array, budget: Budget
) -> tuple[Array, Array] | None:
    """The design and the multipliers π of (RPMP), or None if the solver fails.

    Integers have no multipliers. If relaxing them leaves one fractional, they are fixed at their best values.
    """
    first, blocks = convexified(problem.first), [_convex_part(block) for block in problem.blocks]
    master, integer = restricted_master(first.relax_integers(), blocks, columns, penalty), first.integer
    if not solve_interior(master.problem, budget):
        return None
    design = master.design.value
    if (np.abs(design - np.round(design))[0, integer] > WHOLE).any():
        linear = [replace(b, form=outer(b.form, z.value)) for b, z in zip(blocks, master.points, strict=True)]
        mixed = restricted_master(outer(first, design), linear, columns, penalty)
        if np.isfinite(Compiled(mixed.problem).solve_mixed(budget, rel_gap=MIXED_GAP, nodes=MIXED_NODES).value[0]):
            whole = first.fixing(integer, np.round(mixed.design.value[:, integer])).relax_integers()
            fixed = restricted_master(whole, blocks, columns, penalty)
            master = fixed if solve_interior(fixed.problem, budget) else master
    return np.clip(master.design.value, first.lb, first.ub)[0, : problem.n0], master.multipliers
