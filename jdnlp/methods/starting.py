"""Searches for good designs that need no relaxation, for any method. They prove nothing.

A heuristic designs for a few scenarios. Ipopt carries that design to ever larger samples. If the largest is not the
whole problem, the design is then run in all scenarios, and those that it fails join the sample.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from jdnlp.base.budget import OutOfTime
from jdnlp.base.work import metered, price, spend
from jdnlp.methods.context import Context
from jdnlp.methods.heuristics import starts
from jdnlp.methods.heuristics.descent import descended, with_integers_held
from jdnlp.methods.heuristics.few_scenarios import searched
from jdnlp.methods.heuristics.flips import flipped
from jdnlp.methods.heuristics.multistart import best_of, is_cheaper
from jdnlp.methods.heuristics.other_recourse import other_recourse
from jdnlp.methods.heuristics.recourse import evaluated, is_bilinear
from jdnlp.methods.heuristics.samples import Sample, dimension
from jdnlp.methods.incumbents import offer
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import Prepared
from jdnlp.subproblems.first_stage import nearest_design
from jdnlp.subproblems.local import Local, local_optimum
from jdnlp.subproblems.relaxed import Box
from relaxations.form import Array

SMALL, LARGE = 150, 10_000
"""The variables and constraints of the sample on which starts are compared, and of the largest that Ipopt gets."""
POLISHED_FLAT = 1_500
"""The largest, where linear programs do the main work: a bilinear problem is degenerate, and Ipopt slow on it."""
GROWTH = 5
"""How many times larger each sample is than the one before."""
ADDITIONS = 5
"""How often a search takes in scenarios that its design fails."""
STARTS, STARTS_WORK = 4, 0.4
"""The most random starts of one search, and the work after which no other is begun."""
EASY = 0.15
"""A bilinear problem keeps a first design that took less work than this. Linear programs improve it faster."""
FEW_WORK = 1.0
"""SCIP's work for the first design from a few scenarios."""
GIVEN_WORK = 30.0
"""SCIP's work for a scenario in which nothing else finds a point at the user's own design."""
PROMISING = 0.02
"""A design is given up once it costs this share more than the incumbent in a sample."""

Designer = Callable[[Sample, Array], Local | None]
"""Takes a sample, and a start for each of its scenarios."""


def _largest(problem: Prepared) -> int:
    """The most scenarios of one local solve."""
    return int(np.clip((POLISHED_FLAT if is_bilinear(problem) else LARGE) // dimension(problem), 1, problem.count))


def _small(problem: Prepared) -> int:
    """Integers that suit two scenarios are seldom those that suit all, so they are chosen on more."""
    return int(np.clip(SMALL // dimension(problem), 4 if problem.first.integer.any() else 2, 6))


def polished(state: State, context: Context, x0: Array, points: Array, most: int | None = None) -> State:
    """Offer the local optimum near a point that need not be feasible, unless the problem is larger than `most`."""
    problem = context.problem
    flat = is_bilinear(problem) and state.incumbent is not None
    if problem.count * dimension(problem) > (most or (POLISHED_FLAT if flat else LARGE)):
        return state
    with context.timed("local"):
        box = Box(*problem.box)
        local = local_optimum(problem.blocks, context.budget, points, box=box, x0=x0, near=True, brief=flat)
    return state if local is None else offer(state, context, local.x0, local.points)


def _is_near(cost: float, to: float) -> bool:
    return cost < to + PROMISING * abs(to)


def _is_promising(state: State, sample: Sample, design: Local) -> bool:
    if state.incumbent is None:
        return True
    known = sample.cost(sample.problem.points_of(state.incumbent))
    return is_cheaper(design, known) if sample.is_whole else _is_near(design.cost, known)


def _redesigned(context: Context, sample: Sample, points: Array, relaxed: bool = True) -> Local | None:
    """From points that were made for other scenarios. If their integers do not suit these, others are sought."""
    found = with_integers_held(context, sample, points, near=True, relaxed=relaxed)
    if found is None and relaxed and context.problem.first.integer.any():
        return descended(context, sample, points)
    return found


def _widened(state: State, context: Context, sample: Sample, design: Local) -> tuple[Sample, Local] | None:
    """A design for the largest sample that Ipopt reaches, unless it proves too expensive on the way."""
    problem, largest = context.problem, _largest(context.problem)
    size = len(sample)
    while _is_promising(state, sample, design):
        if size >= largest:
            return sample, design
        size = largest if 2 * GROWTH * size > largest else GROWTH * size
        wider = Sample.fair(problem, size)
        wider = wider.with_extremes() if size == largest else wider
        if (found := _redesigned(context, wider, sample.spread(design.points)[wider.scenarios])) is None:
            return sample, design
        sample, design = wider, found
    return None


def _in_all(state: State, context: Context, sample: Sample, design: Local | None, designer: Designer) -> State:
    """Run a design in all scenarios, and take in those that it fails."""
    problem, failed = context.problem, None
    for _ in range(ADDITIONS + 1):
        if design is None or not _is_promising(state, sample, design):
            break
        points = sample.spread(design.points)
        if sample.is_whole:
            before, state = state, offer(state, context, design.x0, points)
            if state is not before and state.upper <= design.cost + context.options.tolerance(design.cost):
                break
        points, failed = evaluated(context, design.x0, points, failed)
        if not len(failed):
            state = offer(state, context, design.x0, points)
            return polished(state, context, design.x0, points) if problem.has_integer_recourse else state
        if not len(new := failed[~np.isin(failed, sample.scenarios)]):
            break
        sample = sample.plus(new[: 1 + len(sample) // 4])
        design = designer(sample, points[sample.scenarios])
    return state


def _carried(state: State, context: Context, sample: Sample, design: Local | None) -> State:
    if design is None or (widest := _widened(state, context, sample, design)) is None:
        return state
    return _in_all(state, context, *widest, partial(_redesigned, context))


def by_local_search(state: State, context: Context, attempt: int, work: float = STARTS_WORK) -> State:
    """Ipopt from the user's initial values, the middle and a generous design. Later attempts start anywhere."""
    problem, rng = context.problem, np.random.default_rng(attempt)
    sample = Sample.fair(problem, _small(problem), rng.uniform() if attempt else 0.5)
    if attempt:
        first, *others = (starts.anywhere(sample, rng) for _ in range(STARTS))
    else:
        first, *others = (start(sample) for start in (starts.hinted, starts.middle, starts.generous))
    with metered() as meter:
        design = descended(context, sample, first)
    easy = state.incumbent is None and is_bilinear(problem) and meter.spent < EASY
    if easy and (state := _in_all(state, context, sample, design, partial(_redesigned, context))).incumbent:
        return state
    design = best_of(context, sample, design, others, work - meter.spent, settle=not attempt)
    if design is not None and state.incumbent is not None and attempt and not sample.is_whole:
        # Any design that is fitted to a sample beats the incumbent there, so that gets the same advantage.
        known = with_integers_held(context, sample, problem.points_of(state.incumbent)[sample.scenarios], near=True)
        if known is not None and not is_cheaper(design, known.cost):
            return state
    return _carried(state, context, sample, design)


def by_few_scenarios(state: State, context: Context, attempt: int) -> State:
    """SCIP with its heuristics on one scenario, and on more and for longer with each attempt."""
    problem = context.problem

    def designer(sample: Sample, _: Array | None = None) -> Local | None:
        return searched(context, sample, FEW_WORK * (1 + attempt), attempt)

    sample = Sample.fair(problem, 1 + attempt, np.random.default_rng(attempt).uniform(0.25, 0.75))
    design = designer(sample)
    if problem.is_nonlinear and not problem.has_integer_recourse:
        return _carried(state, context, sample, design)
    return _in_all(state, context, sample, design, designer)


def by_flips(state: State, context: Context, attempt: int) -> State:
    """Change the incumbent's integers one at a time."""
    problem, rng = context.problem, np.random.default_rng(attempt)
    if state.incumbent is None or not problem.first.integer.any():
        return state
    sample = Sample.fair(problem, min(_small(problem) * (1 + attempt), _largest(problem)), rng.uniform())
    known = with_integers_held(context, sample, problem.points_of(state.incumbent)[sample.scenarios], near=True)
    if known is None or (design := flipped(context, sample, known, rng, FEW_WORK * (1 + attempt))) is known:
        return state
    return _carried(state, context, sample, design)


def by_better_recourse(state: State, context: Context, attempt: int) -> State:
    """Search each scenario again at the incumbent's design."""
    if state.incumbent is None:
        return state
    points = other_recourse(context, context.problem.points_of(state.incumbent), attempt)
    x0 = points[0, : context.problem.n0]
    before, state = state, offer(state, context, x0, points)
    gained = state.upper < before.upper - 0.01 * context.tolerance(state)
    return polished(state, context, x0, points) if gained or not attempt else state


SEARCHES: dict[str, Callable[[State, Context, int], State]] = {
    "local search": by_local_search,
    "few scenarios": by_few_scenarios,
    "better recourse": by_better_recourse,
}


def from_start(state: State, context: Context) -> State:
    """The user's design as the incumbent. What it leaves open is filled in, and one that fails is a place to start."""
    problem, given = context.problem, context.start
    if (
        given is None
        or (x0 := nearest_design(problem.first, Box(*problem.box), given, context.budget, context.scip())) is None
    ):
        return state
    sample, is_given = Sample.fair(problem, _small(problem)), np.isfinite(given)
    box = Box(*(np.where(is_given, x0, end) for end in problem.box))
    points, guess = starts.hinted(sample), np.where(is_given, x0, starts.middle(sample)[0, : problem.n0])
    with context.timed("local"):
        local = local_optimum(sample.blocks, context.budget, points, box=box, x0=guess, relaxed=True)
    if local is not None:
        points, filled = local.points, nearest_design(problem.first, box, local.x0, context.budget, context.scip())
        x0 = x0 if filled is None else filled
    points, failed = evaluated(context, x0, sample.spread(points), work=GIVEN_WORK)
    if not len(failed) and (state := offer(state, context, x0, points)).incumbent is not None:
        return state
    sample = sample.plus(failed[: len(sample)])
    return _carried(state, context, sample, _redesigned(context, sample, points[sample.scenarios]))


def first_design(state: State, context: Context) -> State:
    """An incumbent for a state that has none, if a bounded amount of work finds one. The user's design comes first."""
    state = from_start(state, context) if state.incumbent is None else state
    for search, attempt in (by_local_search, 0), (by_few_scenarios, 0), (by_local_search, 1):
        if state.incumbent is None and (context.problem.is_nonlinear or search is by_few_scenarios):
            state = search(state, context, attempt)
    return state


def other_designs(state: State, context: Context, work: float, seed: int) -> State:
    """Local searches from random starts, until about so much work is spent. What is found in time still counts."""
    problem = context.problem
    each = price("ipopt", 4 * min(problem.count, _small(problem)) * problem.width, 30)
    with metered() as meter, suppress(OutOfTime):
        while problem.is_nonlinear and meter.spent + each <= work:
            state = by_local_search(state, context, seed := seed + 1, work=0.0)
            spend(0.1 * each)  # a start that no solver gets to see is not free either
    return state
