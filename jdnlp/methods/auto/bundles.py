"""Bounds from bundles of scenarios that each choose a design of their own: from one scenario a bundle to all in one.

Each bundle is a fair sample, so it needs no multipliers. One scenario a bundle is the bound of π = 0.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.methods.auto.groups import by_group
from jdnlp.methods.context import Context
from jdnlp.methods.incumbents import offer
from jdnlp.methods.starting import polished
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import Block, padded
from jdnlp.presolve.products import strengthened
from jdnlp.program.extensive import extensive
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.highs import solve_linear
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.relaxed import with_rlt
from relaxations import propagate
from relaxations.form import Array

MARGIN = 0.9
"""The share of the gap that a solver is given. The rest is for the polish of its point."""
TURN = 0.5
"""The share of the time that is left which one turn may take."""


def solve_bundle(
    blocks: list[Block], budget: Budget, lb: Array, ub: Array, *, limits: Limits, settings: Settings, seconds: float
) -> Answers:
    """Solve the extensive form of some scenarios within bounds, with their share of the gap and of the work.

    If the settings are `nested`, SCIP gets expressions like the user's, and else the lifted form with redundant rows.
    The answer has one bound and one value, and a point for each scenario.
    """
    share, ends = sum(block.weight.sum() for block in blocks), np.cumsum([0, *map(len, blocks)])
    forms = [b.form.within(lb[i:j], ub[i:j]) for b, i, j in zip(blocks, ends, ends[1:], strict=False)]
    if not settings.nested:
        forms = [with_rlt(strengthened(propagate(form)[0])) for form in forms]
    whole = extensive(blocks[0].first, forms, blocks[0].n0)
    gap, work, turn = limits.abs_gap * share, limits.work * share, Budget(min(seconds, budget.remaining))
    answers = Answers.unknown(whole.form)
    with suppress(OutOfTime), budget.running(turn.cancel):
        if whole.form.terms.count or whole.form.integer.any():  # HiGHS's root node cannot be held to some work
            answers = solve_global(whole.form, turn, replace(limits, abs_gap=gap, work=work), settings)
        else:
            answers = Answers(*solve_linear(whole.form, turn)[:3])
    points = [part[:, : b.form.size] for b, part in zip(blocks, whole.split(answers.point[0]), strict=True)]
    return answers._replace(point=padded(points))


def bundle_step(
    state: State, context: Context, ranges: tuple[Array, Array], size: int, work: float, stated: bool
) -> tuple[State, float, bool]:
    """The state with the bundles' designs, their bound within `ranges`, and whether they were solved to their gap."""
    problem, options, tolerance = context.problem, context.options, context.tolerance(state)
    assert not problem.first.cost.any(), "each bundle would pay all of a first-stage cost that is separated"
    groups = math.ceil(problem.count / size)
    if groups > 1:
        left = state.upper - state.lower
        limits = Limits(abs_gap=max(0.4 * tolerance, 0.1 * left if np.isfinite(left) else 10 * tolerance))
    else:
        limits = Limits(abs_gap=MARGIN * options.abs_gap, rel_gap=MARGIN * options.rel_gap, cutoff=state.upper)
    shared = {"limits": replace(limits, work=work), "seconds": TURN * context.budget.remaining}
    kind = "bundles" if groups > 1 else "extensive form"
    settings = context.scip(light=False, nested=stated)
    solved = by_group(context, kind, groups, solve_bundle, *ranges, settings=settings, **shared)
    bounds, values = (np.array([answers[k][0] for _, answers in solved]) for k in (0, 1))
    if np.isfinite(values).all():
        points = np.zeros((problem.count, problem.width))
        for members, answers in solved:
            points[members, : answers.point.shape[1]] = answers.point
        x0 = problem.weight @ points[:, : problem.n0]
        with suppress(OutOfTime):
            if groups > 1:
                state = polished(state, context, x0, points)
            else:
                state = offer(state, context.with_grace(), points[0, : problem.n0], points)
    bound = np.inf if (bounds == np.inf).any() else float(bounds.sum())
    step = replace(state, step=kind, iteration=state.iteration + 1)
    return step, bound, bool(values.sum() <= bound + 2 * limits.abs_gap)
