"""The nonconvex scenario problems of `auto`."""

from dataclasses import replace

import numpy as np

from jdnlp.blocks import Block
from jdnlp.budget import Budget
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.highs import solve_mixed
from jdnlp.solvers.scip import Limits, solve_global
from jdnlp.subproblems.relaxed import Box, boxed, with_rlt
from jdnlp.subproblems.scenario import best_in_polytope, priced
from relaxations import Form, complete, hull
from relaxations.form import Array

GLANCE = 25
HULL_NODES = 2_000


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
