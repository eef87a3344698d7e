"""The nonconvex scenario problems of `auto`, and the part of the Lagrangian that is in x0."""

from dataclasses import replace

import numpy as np

from jdnlp.blocks import Block
from jdnlp.budget import Budget
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.highs import solve_linear, solve_mixed
from jdnlp.solvers.scip import Limits, solve_global
from jdnlp.subproblems.relaxed import Box, boxed, with_rlt
from jdnlp.subproblems.scenario import best_in_polytope, priced
from relaxations import Form, Rows, complete, hull
from relaxations.definitions import row_violations
from relaxations.form import Array

GLANCE = 25
HULL_NODES = 2_000
DESIGN_NODES = 500
INSIDE = 1e-9
"""A design that misses no row of X0 by more than this is in it."""


def with_design_rows(block: Block) -> Block:
    """The scenarios with the linear rows of X0 on their copy of x0: redundant, until the copies are set free."""
    rows = block.first.rows
    return replace(block, form=block.form.with_rows(rows.keep(~rows.touching(block.first.auxiliary))))


def _from_hull(block: Block, form: Form, gap: float, budget: Budget) -> Answers:
    """The hull's bound, with the integers kept, and the best point of the polytopes around its solution."""
    relaxed = solve_mixed(hull(form), budget, abs_gap=gap, nodes=HULL_NODES)
    best, points = Answers.unknown(form)._replace(bound=relaxed.bound), complete(form, relaxed.point, slack=np.inf)
    best.point[:] = np.where(form.auxiliary & ~np.isfinite(points), relaxed.point, points)
    for turn in (0, 1, 0) if (block.covers[0] != block.covers[1]).any() else (0,):
        best = best.merged(best_in_polytope(form, block.covers[turn], best.point, budget))
    return best


def _solved(block: Block, form: Form, budget: Budget, limits: Limits) -> Answers:
    """A glance by SCIP settles most scenarios. The rest get a good point first, as a cutoff saves most of a search."""
    gap = limits.abs_gap * block.weight
    glance = GLANCE * (10 if np.isfinite(limits.cutoff).all() else 1)
    answers = solve_global(form, budget, replace(limits, abs_gap=gap, nodes=glance))

    def aim() -> Array:
        return np.minimum(limits.cutoff, answers.value)

    if (hard := answers.bound < aim() - 1.001 * gap).any():
        answers = answers.merged(_from_hull(block, form[hard], gap[hard].min() / 2, budget), hard)
    if (hard := answers.bound < aim() - 1.001 * gap).any() and not 0 <= limits.nodes <= glance:
        longer = replace(limits, abs_gap=gap[hard] / 2, cutoff=(aim() - gap / 2)[hard])
        answers = answers.merged(solve_global(form[hard], budget, longer), hard)
    return answers


def price(block: Block, budget: Budget, multipliers: Array, cutoff: Array, *, box: Box, limits: Limits) -> Answers:
    """(LS) with the copy of x0 in a box. Only points below `cutoff` are looked for."""
    form = priced(with_rlt(boxed(with_design_rows(block), box)), multipliers)
    return _solved(block, form, budget, replace(limits, cutoff=cutoff))


def operate(block: Block, budget: Budget, *, x0: Array, limits: Limits) -> Answers:
    """(PP) for its points, with SCIP's own heuristics where ours find none."""
    form = with_rlt(boxed(block, Box(x0, x0)))
    limits = replace(limits, confirm=False)
    answers = _solved(block, form, budget, limits)
    if (missing := (answers.value == np.inf) & (answers.bound < np.inf)).any():
        again = replace(limits, abs_gap=limits.abs_gap * block.weight[missing], light=False)
        answers = answers.merged(solve_global(form[missing], budget, again), missing)
    return answers


def design_bound(first: Form, box: Box, slope: Array, budget: Budget, limits: Limits) -> float:
    """(LS0): a lower bound on slope·x0 over X0 in a box."""
    cost = np.zeros_like(first.cost)
    cost[0, : len(slope)] = slope
    form = replace(first.within(*box), cost=cost)
    bound = solve_linear(hull(form), budget).bound[0]
    if form.terms.count and bound < np.inf:
        bound = max(bound, solve_global(form, budget, replace(limits, nodes=DESIGN_NODES)).bound[0])
    return float(bound)


def in_design_set(first: Form, x0: Array) -> bool:
    missed, size = row_violations(first, complete(first, x0[None], slack=INSIDE))
    return bool((missed <= INSIDE * np.maximum(size, 1.0)).all())


def nearest_design(first: Form, box: Box, x0: Array, budget: Budget, limits: Limits) -> Array | None:
    """A point of X0 in a box that is close to x0, if one is found. NaN in x0 means any value."""
    n0, known = len(x0), np.isfinite(x0)
    target = np.clip(np.where(known, x0, box.lb), *box)
    rounded = np.where(first.integer[:n0], np.round(target), target)
    if in_design_set(first, rounded):
        return rounded
    form = first.within(*box).with_variables(
        np.zeros(2 * n0), np.inf, np.tile(known / np.maximum(box.ub - box.lb, 1e-6), 2)
    )
    distance = np.hstack([np.eye(n0, first.size), np.eye(n0), -np.eye(n0)])
    sharp = replace(limits, rel_gap=1e-3, nodes=DESIGN_NODES, params={**limits.params, "numerics/feastol": INSIDE})
    answers = solve_global(form.with_rows(Rows.from_matrix(distance, target, target)), budget, sharp)
    found = np.clip(answers.point[0, :n0], *box)
    return np.where(first.integer[:n0], np.round(found), found) if np.isfinite(answers.value[0]) else None
