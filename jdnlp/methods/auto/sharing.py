"""Solves a round of nonconvex scenarios in passes, each only for those that are still open.

Most of a hard search goes into finding a good point, and like scenarios have like covers. So the few that are
furthest from closed are searched first, and the others try their covers before any search of their own.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jdnlp.methods.auto import effort
from jdnlp.methods.auto.pricing import full_solve, limited_solve, shared_solution, shortfall
from jdnlp.methods.context import Context
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.relaxed import Box
from relaxations.form import Array

PASSES = 4
SOURCES = 2
"""How many scenarios one pass searches."""
SOURCE_NODES = 2_000
HARD = 0.05
"""A round is hard if a short search leaves more than this share of the scenarios open."""
SPREADING = 0.2
"""Passes go on while one takes this share off the other scenarios' shortfall."""


def with_sharing(
    context: Context, kind: str, multipliers: Array, cutoff: Array, box: Box, limits: Limits,
    only: Array | None = None, hints: Array | None = None, enough: float = np.inf, settings: Settings | None = None,
) -> tuple[Answers, bool]:  # fmt: skip
    """Answers for all scenarios, of which a mask is solved, and whether they were hard.

    `hints` are points whose covers may suit. The scenarios share `limits.abs_gap`.
    With `limits.nodes` at 0, only the sources are searched. It all ends once the bounds add up to `enough`.
    """
    problem, gap = context.problem, limits.abs_gap * context.problem.weight
    only, settings = np.ones(problem.count, bool) if only is None else only, settings or context.scip()
    answers = Answers(gap - np.inf, gap + np.inf, np.zeros((problem.count, problem.width)))

    def solve(task: Callable[..., Answers], each: Array, which: Array, limits: Limits = limits) -> Array:
        """Run a task and take in its answers. Gives what is left to close."""
        nonlocal answers
        if which.any():
            name = kind + {full_solve: " search", shared_solution: " sharing"}.get(task, "")
            found = context.map(name, task, multipliers, each, only=which, box=box, limits=limits, settings=settings)
            answers = answers.merged(found, which)
        # One scenario that is infeasible settles the round.
        return np.asarray(
            shortfall(answers, cutoff, gap) * only * ((answers.bound < np.inf).all() and answers.bound.sum() < enough)
        )

    def aim() -> Array:
        return np.minimum(cutoff, answers.value)

    if not settings.light:  # SCIP's own heuristics find the points
        solve(full_solve, cutoff, only)
        return answers, True
    left, searched = solve(limited_solve, cutoff, only), np.zeros(problem.count, bool)
    hard = bool((left > 0).sum() > HARD * only.sum())
    curved = np.concatenate([np.full(len(block), block.form.terms.count > 0) for block in problem.blocks])
    curved &= effort.uses("solution sharing")
    if hints is not None and left.sum() > gap.sum():
        left = solve(shared_solution, hints, curved & (left > 0))
    for _ in range(PASSES):
        waiting = curved & (left > 0) & ~searched
        if waiting.sum() <= 2 * SOURCES or left.sum() <= gap.sum():
            break
        sources = np.argsort(-left / problem.weight * waiting, kind="stable")[:SOURCES]
        searched[sources] = True
        before = solve(full_solve, aim(), waiting & searched, replace(limits, nodes=SOURCE_NODES, work=4 * limits.work))
        left = solve(shared_solution, *_from_sources(context, answers, sources, waiting & ~searched))
        if left[~searched].sum() >= (1 - SPREADING) * before[~searched].sum():
            break
    if 0 <= limits.nodes < SOURCE_NODES and not searched.any() and (left > 0).sum() <= 2 * SOURCES:
        limits = replace(limits, nodes=SOURCE_NODES) if kind == "PP" else limits  # so few are all sources
    if limits.nodes and left.sum() > 0.1 * gap.sum():
        solve(full_solve, aim(), (left > 0) & (~searched | (not 0 <= limits.nodes <= SOURCE_NODES)), limits)
    return answers, hard


def _from_sources(context: Context, answers: Answers, sources: Array, waiting: Array) -> tuple[Array, Array]:
    """For each scenario the point of the nearest source in its block, and the mask of those that get one."""
    hints, takers = answers.point.copy(), np.zeros_like(waiting)
    for block in context.problem.blocks:
        own = np.intersect1d(sources[np.isfinite(answers.value[sources])], block.scenarios)
        if len(own):
            hints[block.scenarios] = answers.point[own[np.abs(block.scenarios[:, None] - own).argmin(axis=1)]]
            takers[block.scenarios] = waiting[block.scenarios]
    return hints, takers
