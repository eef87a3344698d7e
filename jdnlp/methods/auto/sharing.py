"""Solves a round of nonconvex scenarios in passes, each only for those that are still open.

Most of a hard search goes into finding a good point, and like scenarios have like covers. So the few that are
furthest from closed are searched first, and the others try their covers before any search of their own.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jdnlp.methods.auto import effort
from jdnlp.methods.auto.compiled import Subproblems, towards_goal
from jdnlp.methods.auto.pricing import full_solve, limited_solve, shared_solution, shortfall
from jdnlp.methods.auto.trials import Trial, engine_at_designs
from jdnlp.methods.context import Context
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip_settings import Settings
from relaxations.form import Array

AT_A_DESIGN = 0.5
"""The compiled engine's work for a scenario at a fixed design. A heuristic gives it a tenth."""
HARD_WORK = 0.02
"""A dual iteration is hard if the compiled engine needs this much work for a scenario."""
PASSES = 4
SOURCES = 2
"""How many scenarios one pass searches."""
SOURCE_NODES = 2_000
HARD = 0.05
"""A round is hard if a short search leaves more than this share of the scenarios open."""
SPREADING = 0.2
"""Passes go on while one takes this share off the other scenarios' shortfall."""


def solve_scenarios(
    context: Context, kind: str, given: Subproblems, limits: Limits, only: Array | None = None,
    hints: Array | None = None, enough: float = np.inf, trial: Trial | None = None, goal: float = np.inf,
) -> tuple[Answers, bool]:  # fmt: skip
    """Answers for all scenarios, of which a mask is solved, and whether they were hard.

    A trial says who solves them. At a fixed design there is none, and the compiled engine gets a limited try. What it
    leaves open goes on to SCIP, unless it has won a trial and only ran out of work: SCIP would do no better.
    """
    problem, fixed = context.problem, bool((given.box.lb == given.box.ub).all())
    only = np.ones(problem.count, bool) if only is None else only
    engine = trial.engine(context) if trial else engine_at_designs(context, given) if fixed else None
    settings, limits = trial.scip(context) if trial else context.scip(), replace(limits, abs_gap=given.gap)
    if engine is None:
        return with_sharing(context, kind, given, limits, only, hints, enough, settings)
    own = limits if trial else replace(limits, work=AT_A_DESIGN if limits.confirm else AT_A_DESIGN / 10)
    answers, work, left = towards_goal(context, kind, engine, given, own, goal, only)
    if trial:
        left &= work < own.work
    elif not limits.confirm:  # a heuristic wants only points
        left &= answers.value == np.inf
    if shortfall(answers, given.cutoff, given.gap * problem.weight)[left].sum() > 0.1 * given.gap:
        given = given._replace(cutoff=np.minimum(given.cutoff, answers.value))
        answers = answers.merged(with_sharing(context, kind, given, limits, left, hints, np.inf, settings)[0])
    return answers, bool(work[only].mean() > HARD_WORK)


def with_sharing(
    context: Context, kind: str, given: Subproblems, limits: Limits, only: Array, hints: Array | None, enough: float,
    settings: Settings,
) -> tuple[Answers, bool]:  # fmt: skip
    """SCIP's answers. `hints` are points whose covers may suit.

    With `limits.nodes` at 0, only the sources are searched. It all ends once the bounds add up to `enough`.
    """
    problem, gap, (multipliers, cutoff, box, _) = context.problem, given.gap * context.problem.weight, given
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
