"""Searches for good designs that need no relaxation, for any method. They prove nothing.

A search designs for a few scenarios, runs that design in all, and takes in those that it fails.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.base.work import metered, price, spend
from jdnlp.methods.context import Context
from jdnlp.methods.curvature import is_curved
from jdnlp.methods.incumbents import offer
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import Block, Prepared, padded
from jdnlp.program.declared import initial_point
from jdnlp.program.extensive import extensive
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.highs import solve_mixed
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.first_stage import nearest_design
from jdnlp.subproblems.local import local_optimum, local_points, random_points
from jdnlp.subproblems.relaxed import Box, with_rlt
from jdnlp.subproblems.scenario import at_design, best_in_polytope
from relaxations import complete
from relaxations.form import Array

SAMPLE = 400
"""The most variables of the scenarios that a local search first designs for."""
POLISHED, POLISHED_FLAT = 8_000, 1_500
"""The most variables of an extensive form that Ipopt is given, if it is curved or has no design, and else."""
ADDITIONS = 4
"""How often a search takes in scenarios that its design fails."""
SCENARIO_WORK = 0.15
"""SCIP's work for a scenario at a given design."""
LOCAL_WORK = 0.5
"""The most that Ipopt's run of a design may take, where linear programs have found points."""
QUICK_NODES = 10
PROBED = 2
"""How many scenarios without a point SCIP tries, before it is given them all."""
FEW_WORK = 1.0
"""SCIP's work for the first design from a few scenarios."""
PROMISING = 0.02
"""A design is run in all scenarios if in its own it costs at most this share more than the incumbent."""

Design = tuple[Array, Array]
"""x0, and a point for each of the scenarios that it was made for."""
Designer = Callable[[Array, Array], Design | None]
"""Takes a mask of scenarios, and a start for every scenario."""


def _starts(problem: Prepared, rng: np.random.Generator) -> Array:
    return problem.gather([random_points(block.form, rng) for block in problem.blocks])


def _hinted(problem: Prepared) -> Array:
    """The user's initial values, and else the point a little inside the box from its corner nearest to zero."""
    program, starts = problem.program, []
    hints = problem.in_blocks([np.tile(initial_point(program, f), (len(f.form), 1)) for f in program.families])
    for block in problem.blocks:
        form, given = block.form, hints[block.scenarios, : block.form.size]
        nearest = np.clip(0.0, form.lb, form.ub)
        with np.errstate(invalid="ignore"):  # a free variable has no middle
            inside = nearest + 0.1 * np.nan_to_num((form.lb + form.ub) / 2 - nearest, posinf=1.0, neginf=-1.0)
        starts.append(complete(form, np.where(np.isnan(given), inside, given), slack=np.inf))
    return problem.gather(starts)


def _spread(problem: Prepared, count: int, rng: np.random.Generator) -> Array:
    """The mask of a fair sample: like scenarios are neighbours, so it takes them at even steps of weight."""
    at = np.searchsorted(np.cumsum(problem.weight), (np.arange(count) + rng.uniform(0.25, 0.75)) / count)
    return np.isin(np.arange(problem.count), at) | (count >= problem.count)


def quick_recourse(
    block: Block, budget: Budget, starts: Array, *, x0: Array, limits: Limits, settings: Settings
) -> Answers:
    """The best points at a design that share a cover with the starts. Where there is none, SCIP has a short look."""
    form, gap = at_design(block.form, x0), limits.abs_gap * block.weight
    answers = best_in_polytope(form, block.covers[0] & (form.lb < form.ub).any(axis=0), starts, budget)
    if (lost := answers.value == np.inf).any():
        found = solve_global(with_rlt(form[lost]), budget, replace(limits, abs_gap=gap[lost]), settings)
        answers = answers.merged(found, lost)
    return answers


def local_recourse(block: Block, budget: Budget, starts: Array, *, x0: Array) -> Answers:
    """Ipopt's points at a design. A scenario that is infeasible spoils those solved with it, so they try again."""
    form = at_design(block.form, x0)
    answers = local_points(form, starts, budget)
    for i in np.flatnonzero(answers.value == np.inf)[:PROBED] if len(form) > 1 else ():
        answers = answers.merged(local_points(form[i], starts[i : i + 1], budget), np.array([i]))
    return answers


def global_recourse(
    block: Block, budget: Budget, known: Array, *, x0: Array, limits: Limits, settings: Settings
) -> Answers:
    """What a short search finds at a design, below the costs that are known."""
    form, gap = at_design(block.form, x0), limits.abs_gap * block.weight
    if not form.terms.count:
        return solve_mixed(form, budget, abs_gap=gap.min(), nodes=100)
    answers = solve_global(with_rlt(form), budget, replace(limits, abs_gap=gap, cutoff=known - gap, nodes=50), settings)
    if (lost := (answers.value == np.inf) & (answers.bound < np.inf) & (known == np.inf)).any():
        found = solve_global(form[lost], budget, replace(limits, abs_gap=gap[lost]), settings.full())
        answers = answers.merged(found, lost)
    return answers


def _locally_run(context: Context, x0: Array, starts: Array, answers: Answers) -> Answers:
    """Answers that Ipopt has improved. If it is too dear for all scenarios, it gets those with no point."""
    problem = context.problem
    which = (answers.value == np.inf) | (price("ipopt", problem.entries, 30) <= LOCAL_WORK)
    which &= is_curved(context) or problem.count * problem.width <= POLISHED_FLAT
    if not which.any() or not any(block.form.terms.count for block in problem.blocks):
        return answers
    return answers.merged(context.map("local recourse", local_recourse, starts, only=which, x0=x0), which)


def _searched(context: Context, x0: Array, answers: Answers, which: Array, work: float = SCENARIO_WORK) -> Answers:
    if not which.any():
        return answers
    gap = 0.1 * context.options.tolerance(context.problem.costs(answers.point).sum())
    limits = Limits(abs_gap=gap, work=work, confirm=False)
    return answers.merged(
        context.map(
            "recourse", global_recourse, answers.value, only=which, x0=x0, limits=limits, settings=context.scip()
        ),
        which,
    )


def polished(state: State, context: Context, x0: Array, points: Array, most: int | None = None) -> State:
    """Offer the local optimum near a point that need not be feasible, if there are at most `most` variables."""
    problem = context.problem
    needed = is_curved(context) or state.incumbent is None
    most = most or (POLISHED if needed else POLISHED_FLAT)
    if problem.count * problem.width > most or not problem.is_nonlinear:
        return state
    with context.timed("local"):
        brief = most == POLISHED_FLAT and not needed
        local = local_optimum(problem.blocks, context.budget, points, box=Box(*problem.box), x0=x0, brief=brief)
    return state if local is None else offer(state, context, local.x0, local.points)


def _is_promising(state: State, problem: Prepared, chosen: Array, design: Design) -> bool:
    if state.incumbent is None:
        return True
    x0, known = design[0], problem.points_of(state.incumbent)
    points, share = known.copy(), problem.weight[chosen].sum()
    points[chosen, : design[1].shape[1]] = design[1]
    own = problem.design_cost(x0) - problem.design_cost(known[0])
    dearer = (problem.costs(points) - problem.costs(known)).sum() / share + own
    same = np.allclose(x0, known[0, : problem.n0], rtol=1e-4, atol=1e-6)
    return bool(dearer < (-1e-4 if same or chosen.all() else PROMISING) * abs(state.upper))


def _furthest(which: Array, away: Array, count: int) -> Array:
    return which & np.isin(np.arange(len(which)), np.argsort(np.where(which, -away, 1), kind="stable")[:count])


def _run(context: Context, x0: Array, starts: Array, away: Array) -> tuple[Answers, Array]:
    """Points at a design by ever dearer means, until some scenarios are seen to fail. Also gives their mask."""
    gap = 0.1 * context.options.tolerance(context.problem.costs(starts).sum())
    limits = Limits(abs_gap=gap, nodes=QUICK_NODES, confirm=False)
    answers = context.map("recourse", quick_recourse, starts, x0=x0, limits=limits, settings=context.scip())
    if (answers.bound == np.inf).any():
        return answers, answers.bound == np.inf
    answers = _locally_run(context, x0, starts, answers)
    probed = _furthest(answers.value == np.inf, away, PROBED)
    answers = _searched(context, x0, answers, probed)
    if (failed := probed & (answers.value == np.inf)).any():
        return answers, failed
    answers = _searched(context, x0, answers, (answers.value == np.inf) | context.problem.has_integer_recourse)
    return answers, answers.value == np.inf


def _grown(state: State, context: Context, designer: Designer, chosen: Array, starts: Array, hurried: bool) -> State:
    """Design for some scenarios, and take in those that the design fails. If `hurried`, any feasible one will do."""
    problem = context.problem
    for _ in range(ADDITIONS + 1):
        if (design := designer(chosen, starts)) is None or not _is_promising(state, problem, chosen, design):
            break
        x0, points = design
        members = np.flatnonzero(chosen)
        nearest = np.abs(np.arange(problem.count)[:, None] - members).argmin(axis=1)
        starts = np.pad(points, ((0, 0), (0, problem.width - points.shape[1])))[nearest]
        # A scenario far from the chosen ones is likely to be hard, and to stand for others.
        away = np.abs(np.arange(problem.count) - members[nearest])
        answers, failed = _run(context, x0, starts, away)
        starts = np.where((answers.value == np.inf)[:, None], starts, answers.point)
        before, state = state, state if failed.any() else offer(state, context, x0, starts)
        if not (hurried and state.incumbent):
            state = polished(state, context, x0, starts)
        if state.upper < before.upper or not (failed := failed & ~chosen).any():
            break
        chosen = chosen | _furthest(failed, away, 1 + chosen.sum() // 4)
    return state


def _local_design(context: Context, chosen: Array, starts: Array) -> Design | None:
    problem, box = context.problem, Box(*context.problem.box)
    blocks, points = problem.among(chosen), starts[chosen]
    x0 = points[0, : problem.n0]
    with context.timed("local"):
        if any(block.form.integer.any() for block in blocks):
            loose = local_optimum(blocks, context.budget, points, box=box, x0=x0, relaxed=True, rough=True)
            x0, points = (x0, points) if loose is None else loose[:2]
        if (guess := nearest_design(problem.first, box, x0, context.budget, context.scip())) is None:
            return None
        local = local_optimum(blocks, context.budget, points, box=box, x0=guess, rough=True)
    return None if local is None else (local.x0, local.points)


def by_local_search(state: State, context: Context, attempt: int, hurried: bool = False) -> State:
    """Ipopt on a sample of the scenarios: first from the user's initial values, and then from random starts."""
    problem, rng = context.problem, np.random.default_rng(attempt)
    chosen = _spread(problem, max(2, SAMPLE // problem.width), rng)
    starts = _starts(problem, rng) if attempt else _hinted(problem)
    return _grown(state, context, partial(_local_design, context), chosen, starts, hurried)


def by_few_scenarios(state: State, context: Context, attempt: int, hurried: bool = False) -> State:
    """SCIP with its heuristics on one scenario, and on more and for longer with each attempt."""
    problem, rng = context.problem, np.random.default_rng(attempt)

    def designer(chosen: Array, starts: Array) -> Design | None:
        blocks = problem.among(chosen)
        first = replace(problem.first, cost=problem.first.cost * problem.weight[chosen].sum())
        whole = extensive(first, [block.form for block in blocks], problem.n0)
        work = FEW_WORK * (1 + attempt)
        limits = Limits(rel_gap=0.005, work=work, confirm=False)
        settings = context.scip(light=False, nested=True, seed=attempt)
        with context.timed("few scenarios"):
            answers = solve_global(whole.form, context.budget, limits, settings)
        point = answers.point[0]
        x0 = np.clip(np.where(whole.form.integer, np.round(point), point)[: problem.n0], *problem.box)
        return (x0, padded(whole.split(point))) if np.isfinite(answers.value[0]) else None

    return _grown(state, context, designer, _spread(problem, 1 + attempt, rng), np.zeros(0), hurried)


def by_better_recourse(state: State, context: Context, attempt: int) -> State:
    """Search each scenario again at the incumbent's design: from a neighbour's point, a random one, or by SCIP."""
    if state.incumbent is None:
        return state
    problem, rng = context.problem, np.random.default_rng(attempt)
    known = problem.points_of(state.incumbent)
    starts = _starts(problem, rng) if attempt % 3 else np.roll(known, 1 + attempt // 3, axis=0)
    x0, answers = known[0, : problem.n0], Answers(np.full(problem.count, -np.inf), problem.costs(known), known)
    if attempt % 8 == 7 or problem.has_integer_recourse:
        points = _searched(context, x0, answers, np.ones(problem.count, bool), SCENARIO_WORK * (1 + attempt)).point
    else:
        points = answers.merged(context.map("local recourse", local_recourse, starts, x0=x0)).point
    before, state = state, offer(state, context, x0, points)
    gained = state.upper < before.upper - 0.01 * context.tolerance(state)
    return polished(state, context, x0, points) if gained or not attempt else state


SEARCHES: dict[str, Callable[[State, Context, int], State]] = {
    "local search": by_local_search,
    "few scenarios": by_few_scenarios,
    "better recourse": by_better_recourse,
}


def first_design(state: State, context: Context) -> State:
    """A starting point for a method, if a local search or a few scenarios give one."""
    for search, attempt in (by_local_search, 0), (by_few_scenarios, 0), (by_local_search, 1):
        if state.incumbent is None and (context.problem.is_nonlinear or search is by_few_scenarios):
            state = search(state, context, attempt, hurried=True)
    return state


def other_designs(state: State, context: Context, work: float, seed: int) -> State:
    """Local searches from random starts, until about so much work is spent. What is found in time still counts."""
    problem = context.problem
    each = price("ipopt", 4 * min(problem.count * problem.width, SAMPLE), 30)
    with metered() as meter, suppress(OutOfTime):
        while problem.is_nonlinear and meter.spent + each <= work:
            state = by_local_search(state, context, seed := seed + 1)
            spend(0.1 * each)  # a start that no solver gets to see is not free either
    return state
