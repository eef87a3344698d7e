"""Solves a round of nonconvex scenarios in waves, each only for those that are still open.

Most of a hard search goes into finding a good point, and like scenarios have like covers. So the few that are
furthest from closed are searched first, and the others try their covers before any search of their own.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jdnlp.methods.auto.pricing import adopt, glance, search, shortfall
from jdnlp.methods.context import Context
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.scip import Limits
from jdnlp.subproblems.relaxed import Box
from relaxations.form import Array

WAVES = 4
DONORS = 2
"""How many scenarios one wave searches."""
DONOR_NODES = 2_000
HARD = 0.05
"""A round is hard if a short search leaves more than this share of the scenarios open."""
SPREADING = 0.2
"""Waves go on while one takes this share off the other scenarios' shortfall."""


def in_waves(
    context: Context, kind: str, multipliers: Array, cutoff: Array, box: Box, limits: Limits,
    only: Array | None = None, hints: Array | None = None,
) -> tuple[Answers, bool]:  # fmt: skip
    """Answers for all scenarios, of which a mask is solved, and whether they were hard.

    `hints` are points whose covers may suit. The scenarios share `limits.abs_gap`.
    With `limits.nodes` at 0, only the donors are searched.
    """
    problem, gap = context.problem, limits.abs_gap * context.problem.weight
    only = np.ones(problem.count, bool) if only is None else only
    answers = Answers(gap - np.inf, gap + np.inf, np.zeros((problem.count, problem.width)))

    def wave(task: Callable[..., Answers], each: Array, which: Array, limits: Limits = limits) -> Array:
        """Run a task and take in its answers. Gives what is left to close."""
        nonlocal answers
        if which.any():
            name = kind if task is glance else f"{kind} {task.__name__}"
            found = context.map(name, task, multipliers, each, only=which, box=box, limits=limits)
            answers = answers.merged(found, which)
        # One scenario that is infeasible settles the round.
        return np.asarray(shortfall(answers, cutoff, gap) * only * (answers.bound < np.inf).all())

    def aim() -> Array:
        return np.minimum(cutoff, answers.value)

    left, searched = wave(glance, cutoff, only), np.zeros(problem.count, bool)
    hard = bool((left > 0).sum() > HARD * only.sum())
    curved = np.concatenate([np.full(len(block), block.form.terms.count > 0) for block in problem.blocks])
    if hints is not None and left.sum() > gap.sum():
        left = wave(adopt, hints, curved & (left > 0))
    for _ in range(WAVES):
        waiting = curved & (left > 0) & ~searched
        if waiting.sum() <= 2 * DONORS or left.sum() <= gap.sum():
            break
        donors = np.argsort(-left / problem.weight * waiting, kind="stable")[:DONORS]
        searched[donors] = True
        before = wave(search, aim(), waiting & searched, replace(limits, nodes=DONOR_NODES))
        left = wave(adopt, *_from_donors(context, answers, donors, waiting & ~searched))
        if left[~searched].sum() >= (1 - SPREADING) * before[~searched].sum():
            break
    if limits.nodes and left.sum() > 0.1 * gap.sum():
        wave(search, aim(), (left > 0) & (~searched | (not 0 <= limits.nodes <= DONOR_NODES)))
    return answers, hard


def _from_donors(context: Context, answers: Answers, donors: Array, waiting: Array) -> tuple[Array, Array]:
    """For each scenario the point of the nearest donor in its block, and the mask of those that get one."""
    hints, takers = answers.point.copy(), np.zeros_like(waiting)
    for block in context.problem.blocks:
        own = np.intersect1d(donors[np.isfinite(answers.value[donors])], block.scenarios)
        if len(own):
            hints[block.scenarios] = answers.point[own[np.abs(block.scenarios[:, None] - own).argmin(axis=1)]]
            takers[block.scenarios] = waiting[block.scenarios]
    return hints, takers
