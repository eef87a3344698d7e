"""Solves the scenarios with the compiled engine, only as sharply as a goal for the sum of their bounds needs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.methods.auto.pricing import shortfall, with_design_rows
from jdnlp.methods.context import Context
from jdnlp.presolve.blocks import Block
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.engine.batch import Searched
from jdnlp.solvers.engine.together import Goal
from jdnlp.solvers.engines import Compiled
from jdnlp.solvers.limits import Limits
from jdnlp.subproblems.relaxed import Box, with_rlt
from jdnlp.subproblems.scenario import priced
from relaxations.form import Array

DEALS = 2
"""How often the goal is shared out among the chunks of scenarios."""


class Subproblems(NamedTuple):
    """(LS) for every scenario: its multipliers and its cutoff, the box of its copy of x0, and the gap of all."""

    multipliers: Array
    cutoff: Array
    box: Box
    gap: float


class Outcome(NamedTuple):
    answers: Answers
    work: Array
    open: Array
    """Mask of the scenarios whose bounds fall short of what is needed."""


def compiled_solve(
    block: Block, budget: Budget, multipliers: Array, cutoff: Array, aims: Array | None = None, *, box: Box,
    limits: Limits, engine: Compiled, patience: float = 0.0,
) -> Searched:  # fmt: skip
    """(LS) for points below `cutoff`. With `aims`, all that matters is whether the bounds add up to as much."""
    form = (with_design_rows(block) if (box.lb < box.ub).any() else block).form.within(*box)
    limits = replace(limits, abs_gap=limits.abs_gap * block.weight, cutoff=cutoff, nodes=-1)
    goal = None if aims is None else Goal(float(aims.sum()), block.weight / block.weight.sum(), patience)
    return engine.search(with_rlt(priced(form, multipliers)), budget, limits, goal)


def towards_goal(
    context: Context, kind: str, engine: Compiled, given: Subproblems, limits: Limits, goal: float = np.inf,
    only: Array | None = None, patience: float = 0.5,
) -> Outcome:  # fmt: skip
    """Solve all scenarios, or a mask of them. Their gap widens as far as a finite goal allows.

    Each chunk gets its share of the goal. If some fall short where others have room, the shares are dealt again.
    """
    problem, (multipliers, cutoff, box, least) = context.problem, given
    only = np.ones(problem.count, bool) if only is None else only
    share, limits = problem.weight[only].sum(), replace(limits, abs_gap=least)
    answers = Answers(np.full(len(only), -np.inf), np.full(len(only), np.inf), np.zeros((len(only), problem.width)))
    work, whole = np.zeros(len(only)), Goal(goal, only * problem.weight / share, patience)
    for _ in range(DEALS):
        reached = np.minimum(cutoff, answers.value)
        surplus = float(reached[only].sum()) - float(goal)
        aims = (
            [(reached - surplus * whole.weight if np.isfinite(surplus) else goal * whole.weight)]
            if np.isfinite(goal)
            else []
        )
        found = context.map(
            kind, compiled_solve, multipliers, reached, *aims, only=only, threaded=True, box=box, limits=limits,
            engine=engine, patience=patience,
        )  # fmt: skip
        answers, work[only] = answers.merged(found.answers, only), found.work
        gap = max(least, whole.gap(np.minimum(cutoff, answers.value)[only]) / share)
        settled = (answers.bound == np.inf).any() or answers.bound[only].sum() >= goal
        left = only & (shortfall(answers, cutoff, gap * problem.weight) > 0) & (not settled)
        if not (aims and (left & (work < limits.work)).any()):
            break
    return Outcome(answers, work, left)
