"""The nonconvex scenario problems of `auto`, by means that go from cheap to dear.

Each solves (LS) with the copy of x0 in a box, for points below `cutoff`. In a box of one point, that is (PP).
"""

from dataclasses import replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.presolve.blocks import Block
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.highs import solve_mixed
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.relaxed import Box, boxed, with_rlt
from jdnlp.subproblems.scenario import best_in_polytope, priced
from relaxations import Form, hull
from relaxations.form import Array
from relaxations.restrictions import implied_factors, in_terms, restrict

LIMITED_NODES = 25
"""SCIP's nodes for a first look. With a cutoff a search is more likely to end, and gets ten times as many."""
FEW_INTEGERS = 12
"""With more integers than this, the cuts and heuristics of a linear solver beat a limited_solve by SCIP."""
MIXED_NODES = 2_000
FAR = 1e100
"""The shortfall of a scenario with no point or no bound."""


def with_design_rows(block: Block) -> Block:
    """The scenarios with the linear rows of X0 on their copy of x0: redundant, until the copies are set free."""
    rows = block.first.rows
    return replace(block, form=block.form.with_rows(rows.keep(~rows.touching(block.first.auxiliary))))


def _lagrangian(block: Block, multipliers: Array, box: Box) -> Form:
    return priced(boxed(with_design_rows(block) if (box.lb < box.ub).any() else block, box), multipliers)


def shortfall(answers: Answers, cutoff: Array, gap: Array) -> Array:
    """By how much more than its gap each bound is short of the best point or the cutoff."""
    aim = np.minimum(cutoff, answers.value)
    with np.errstate(invalid="ignore"):
        return np.where(answers.bound >= aim - 1.001 * gap, 0.0, np.minimum(aim - answers.bound - gap, FAR))


def _from_hull(block: Block, form: Form, gap: float, budget: Budget) -> Answers:
    """The hull's bound, with the integers kept, and the best point of the polytopes around its solution."""
    relaxed = solve_mixed(hull(form), budget, abs_gap=gap, nodes=MIXED_NODES)
    best = Answers(relaxed.bound, np.full(len(form), np.inf), implied_factors(form, block.covers[0], relaxed.point))
    for turn in (0, 1, 0) if (block.covers[0] != block.covers[1]).any() else (0,):
        best = best.merged(best_in_polytope(form, block.covers[turn], best.point, budget))
    return best


def limited_solve(
    block: Block, budget: Budget, multipliers: Array, cutoff: Array, *, box: Box, limits: Limits, settings: Settings
) -> Answers:
    """A short search, which settles most scenarios, and the hull for the rest."""
    form, gap = with_rlt(_lagrangian(block, multipliers, box)), limits.abs_gap * block.weight
    answers = Answers.unknown(form)
    if (form.integer & (form.lb < form.ub)).sum(axis=1).max() <= FEW_INTEGERS:
        nodes = LIMITED_NODES * (10 if np.isfinite(cutoff).all() else 1)
        answers = solve_global(form, budget, replace(limits, abs_gap=gap, cutoff=cutoff, nodes=nodes), settings)
    if (hard := shortfall(answers, cutoff, gap) > 0).any():
        answers = answers.merged(_from_hull(block, form[hard], gap[hard].min() / 2, budget), hard)
    return answers


def shared_solution(
    block: Block, budget: Budget, multipliers: Array, hints: Array, *, box: Box, limits: Limits, settings: Settings
) -> Answers:
    """The best points that agree with `hints` on the first cover, but for the integers that no term holds."""
    form = _lagrangian(block, multipliers, box)
    restriction = restrict(form, block.covers[0] & (~form.integer | in_terms(form)), hints)
    mixed = replace(restriction.form, integer=form.integer[restriction.free])
    found = solve_mixed(mixed, budget, abs_gap=(limits.abs_gap * block.weight).min() / 2, nodes=MIXED_NODES)
    return Answers(np.full(len(form), -np.inf), found.value, restriction.expand(found.point))


def full_solve(
    block: Block, budget: Budget, multipliers: Array, cutoff: Array, *, box: Box, limits: Limits, settings: Settings
) -> Answers:
    """SCIP, as far as the limits go."""
    form, gap = _lagrangian(block, multipliers, box), limits.abs_gap * block.weight
    form = form if settings.nested else with_rlt(form)  # these rows would keep the auxiliary variables
    return solve_global(form, budget, replace(limits, abs_gap=gap / 2, cutoff=cutoff - gap / 2), settings)
