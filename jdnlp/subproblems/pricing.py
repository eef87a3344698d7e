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
from relaxations import Form, hull
from relaxations.form import Array
from relaxations.restrictions import implied_factors, in_terms, restrict

GLANCE = 25
FEW_INTEGERS = 12
"""With more integers than this, the cuts and heuristics of a linear solver beat a glance by SCIP."""
HULL_NODES = 2_000


def with_design_rows(block: Block) -> Block:
    """The scenarios with the linear rows of X0 on their copy of x0: redundant, until the copies are set free."""
    rows = block.first.rows
    return replace(block, form=block.form.with_rows(rows.keep(~rows.touching(block.first.auxiliary))))


def _with_integers_free(block: Block, form: Form, points: Array, gap: float, budget: Budget) -> Answers:
    """The best points that agree with `points` on the first cover, but for the integers that no term holds."""
    restriction = restrict(form, block.covers[0] & (~form.integer | in_terms(form)), points)
    mixed = replace(restriction.form, integer=form.integer[restriction.free])
    found = solve_mixed(mixed, budget, abs_gap=gap, nodes=HULL_NODES)
    return Answers(np.full(len(form), -np.inf), found.value, restriction.expand(found.point))


def _from_hull(block: Block, form: Form, hints: Array, gap: float, budget: Budget) -> Answers:
    """The hull's bound, with the integers kept, and the best point of the polytopes at its solution and the hints."""
    relaxed = solve_mixed(hull(form), budget, abs_gap=gap, nodes=HULL_NODES)
    best = Answers(relaxed.bound, np.full(len(form), np.inf), implied_factors(form, block.covers[0], relaxed.point))
    for turn in (0, 1, 0) if (block.covers[0] != block.covers[1]).any() else (0,):
        best = best.merged(best_in_polytope(form, block.covers[turn], best.point, budget))
    if hints.size and (loose := best.value > best.bound + 2 * gap).any():
        best = best.merged(_with_integers_free(block, form[loose], hints[loose], gap, budget), loose)
    return best


def _solved(block: Block, form: Form, hints: Array, budget: Budget, limits: Limits) -> Answers:
    """Go from cheap means to dear ones, each for the scenarios that are still open.

    A glance by SCIP settles most. The rest get a good point from their hull first, as a cutoff saves most of a search.
    `hints` are points whose covers may suit, or has no columns.
    """
    gap, answers = limits.abs_gap * block.weight, Answers.unknown(form)

    def aim() -> Array:
        return np.minimum(limits.cutoff, answers.value)

    def still_open() -> Array:
        return np.asarray((answers.bound < aim() - 1.001 * gap) & (answers.bound < np.inf))

    glance = GLANCE * (10 if np.isfinite(limits.cutoff).all() else 1)
    if (form.integer & (form.lb < form.ub)).sum(axis=1).max() <= FEW_INTEGERS:
        answers = solve_global(form, budget, replace(limits, abs_gap=gap, nodes=glance))
    if (hard := still_open()).any():
        answers = answers.merged(_from_hull(block, form[hard], hints[hard], gap[hard].min() / 2, budget), hard)
    if (hard := still_open()).any() and limits.nodes != 0:
        longer = replace(limits, abs_gap=gap[hard] / 2, cutoff=(aim() - gap / 2)[hard])
        answers = answers.merged(solve_global(form[hard], budget, longer), hard)
    return answers


def price(
    block: Block, budget: Budget, multipliers: Array, cutoff: Array, hints: Array, *, box: Box, limits: Limits
) -> Answers:
    """(LS) with the copy of x0 in a box. Only points below `cutoff` are looked for."""
    form = priced(with_rlt(boxed(with_design_rows(block), box)), multipliers)
    return _solved(block, form, hints, budget, replace(limits, cutoff=cutoff))


def operate(block: Block, budget: Budget, hints: Array, *, x0: Array, limits: Limits) -> Answers:
    """(PP) for its points, with SCIP's own heuristics where ours find none."""
    form = with_rlt(boxed(block, Box(x0, x0)))
    limits = replace(limits, confirm=False)
    answers = _solved(block, form, hints, budget, limits)
    if (missing := (answers.value == np.inf) & (answers.bound < np.inf)).any():
        again = replace(limits, abs_gap=limits.abs_gap * block.weight[missing], light=False, nodes=max(limits.nodes, 1))
        answers = answers.merged(solve_global(form[missing], budget, again), missing)
    return answers
