"""What a node's relaxation suggests: designs, and the multipliers and columns that its rounds start from."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from jdnlp.base.budget import OutOfTime
from jdnlp.base.tolerances import INTEGRALITY
from jdnlp.methods.auto.columns import Columns
from jdnlp.methods.auto.compiled import Subproblems
from jdnlp.methods.auto.designs import SHARE, incumbent_points, redesigned, tried
from jdnlp.methods.auto.groups import dealt, groups_for
from jdnlp.methods.auto.joined import slopes
from jdnlp.methods.auto.local_search import locally, suits_ipopt
from jdnlp.methods.auto.relaxing import relaxation_task
from jdnlp.methods.auto.sample import is_many, sample_of, with_incumbent
from jdnlp.methods.auto.sharing import solve_scenarios
from jdnlp.methods.auto.tree import (
    MASTER,
    PRICE,
    Dual,
    Node,
    Tree,
    free_integers,
    holds_incumbent,
    is_convex,
    joined_of,
    missed_cost,
    points_of,
    succeeded,
)
from jdnlp.methods.auto.two_stage import solve_groups
from jdnlp.methods.context import Context
from jdnlp.methods.curvature import is_curved
from jdnlp.methods.incumbents import offer
from jdnlp.methods.starting import polished
from jdnlp.methods.state import State
from jdnlp.solvers.limits import Limits
from jdnlp.subproblems.first_stage import nearest_design
from jdnlp.subproblems.local import Local
from jdnlp.subproblems.relaxed import Box
from relaxations.form import Array
from relaxations.restrictions import implied_factors

CONVEX_SIZE = 20_000
"""Ipopt is quick on convex scenarios, and gets extensive forms of up to this many variables."""
ROUGH = 10.0
"""The gap to which a first design is operated, in tolerances: its points are only a start."""
NEAR = 0.03
"""With the incumbent within this share of a node's bound, better designs are left to its rounds."""
WEAK = 0.1
"""The multipliers of a curved problem's relaxation are worse than none in a whole box, or at this relative gap."""
RADIUS = 10.0
"""The master's first radius, as a multiple of the node's gap."""


def is_integral(context: Context, node: Node) -> bool:
    return bool((np.abs(node.x0 - np.round(node.x0))[free_integers(node, context.problem.first)] <= INTEGRALITY).all())


def _aim(context: Context, node: Node) -> float:
    """A design that costs no more than this leaves nothing to gain in the node."""
    return float(node.bound + context.options.tolerance(node.bound) + missed_cost(context, node).sum())


def _refitted(state: State, context: Context, node: Node) -> tuple[State, Array | None]:
    """Redesign in the polytopes that lie nearest to the relaxation's solution."""
    problem, points = context.problem, points_of(context, node)
    assert points is not None
    fitted = [implied_factors(b.form, b.covers[0], points[b.scenarios]) for b in problem.blocks]
    x0 = nearest_design(problem.first, Box(*problem.box), node.x0, context.budget, context.scip(), context.compiled())
    return (state, None) if x0 is None else redesigned(state, context, x0, problem.gather(fitted), _aim(context, node))


def design_step(state: State, context: Context, node: Node) -> State:
    search = (
        _by_the_sample if is_many(context) and not (is_convex(context) or is_curved(context)) else _by_the_relaxation
    )
    state = search(state, context, node).remember(dived=state.memory.dived or is_integral(context, node))
    return succeeded(state, context, "design", [node], [replace(node, tried=True)])


def _by_the_sample(state: State, context: Context, node: Node) -> State:
    """Search in the sample. What it finds goes to all scenarios, each with its neighbour's cover."""
    problem, sample = context.problem, sample_of(context)
    small, known = State(memory=Tree(())), incumbent_points(state, context)
    small = small if known is None else with_incumbent(sample.context.problem, known[sample.scenarios], None)
    point = None if (relaxed := points_of(context, node)) is None else relaxed[sample.scenarios]
    if point is not None and (joined := joined_of(sample.context)) is not None:
        point = joined.value.whole.merge(node.x0, [point[b.scenarios] for b in sample.context.problem.blocks])[0]
    found = _by_the_relaxation(
        small.remember(dived=state.memory.dived), sample.context, replace(node, point=point, ranges=None)
    )
    if found.upper >= small.upper - SHARE * context.tolerance(found):
        return state
    with suppress(OutOfTime):
        points = incumbent_points(found, sample.context)
        assert points is not None
        x0, gap = points[0, : problem.n0], SHARE * context.tolerance(found)
        state, points = redesigned(state, context, x0, points[sample.near[:, 0]], np.inf)
        if points is None or _can_be_run_better(context, points, gap):
            state, _ = tried(state, context, x0, Columns.none(problem), _aim(context, node), ROUGH * gap, nodes=0)
    return state


def _can_be_run_better(context: Context, points: Array, gap: float) -> bool:
    """Whether a search in one group of scenarios, at the same design, promises to save more than the gap in all."""
    problem = context.problem
    group, x0 = dealt(problem.count, groups_for(problem.count)) == 0, points[0, : problem.n0]
    costs, limits = problem.costs(points), Limits(abs_gap=gap, nodes=0, confirm=False)
    given = Subproblems(np.zeros((problem.count, problem.n0)), costs, Box(x0, x0), gap)
    answers, _ = solve_scenarios(context, "PP", given, limits, group)
    return bool(np.maximum(costs - answers.value, 0.0)[group].sum() > gap * problem.weight[group].sum())


def _by_the_relaxation(state: State, context: Context, node: Node) -> State:
    """Try the design of a node's relaxation: as it is, by a local solve from it, or run in every scenario."""
    problem, points, aim, convex = context.problem, points_of(context, node), _aim(context, node), is_convex(context)
    before, box = state.upper, Box(*problem.box)
    with suppress(OutOfTime):  # what was found by then still counts
        if convex and points is not None and is_integral(context, node):
            state = offer(state, context, node.x0, points)
        if state.upper > aim and points is not None and suits_ipopt(state, context):
            x0 = nearest_design(problem.first, box, node.x0, context.budget, context.scip(), context.compiled())
            state = state if x0 is None else locally(state, context, box, x0, points)[0]
        flat = not (convex or is_curved(context)) and points is not None
        if known := flat and state.memory.dived and before < np.inf and is_integral(context, node):
            state, found = _refitted(state, context, node)
            known = (found is not None and not problem.has_integer_recourse) or state.upper - aim < NEAR * abs(aim)
        if state.upper > aim and not known and (convex or not is_curved(context) or state.incumbent is None):
            gap = (SHARE if convex or state.incumbent else ROUGH) * context.options.tolerance(node.bound)
            state, _ = tried(state, context, node.x0, Columns.none(problem), aim, gap, nodes=0)
        if flat and state.upper == before > aim and not (state.memory.dived and is_integral(context, node)):
            state, _ = _refitted(state, context, node)
        if state.upper > aim and convex and points is not None:
            state = polished(state, context, node.x0, points, CONVEX_SIZE)
    return state


def _first_dual(state: State, context: Context, node: Node, columns: Columns) -> Dual:
    """Start from the relaxation's multipliers, whose Lagrangian bound is at least the relaxation's."""
    problem, unknown, tolerance = context.problem, np.full(context.problem.count, np.inf), context.tolerance(state)
    if state.incumbent is not None:
        columns = columns.plus(problem, problem.points_of(state.incumbent), unknown > 0)
    if is_curved(context) and (not node.splits or state.upper - node.bound > WEAK * abs(node.bound)):
        multipliers = np.zeros((problem.count, problem.n0))
    elif (joined := joined_of(context)) is not None and not joined.value.shares_terms:
        with context.timed("relaxation"):
            ranges = joined.value.within(node.ranges, node.box)
            multipliers = slopes(joined.value, context.budget, ranges, None if node.dual else node.warm, tolerance / 20)
    else:
        # The slopes of Benders cuts will not do: each is one extreme choice among a scenario's many duals.
        multipliers = np.zeros((problem.count, problem.n0))
        for members, group in solve_groups(context, relaxation_task(context, node), tolerance):
            multipliers[members] = group.slopes
    worth = float((np.abs(multipliers) * (node.box.ub - node.box.lb)).sum())
    gap = state.upper - node.bound
    radius = RADIUS * max(gap if np.isfinite(gap) else worth + 1.0, 10 * tolerance)
    dual = Dual(columns, multipliers, -unknown, -np.inf, radius, multipliers, unknown, groups=groups_for(problem.count))
    hard = state.memory.trial is not None and state.memory.trial.is_hard
    if state.incumbent is None or not (hard or problem.is_nonlinear):
        return dual
    known = problem.points_of(state.incumbent)  # any cutoff is valid, and shortens a spatial search
    return replace(dual, hard=hard, predicted=problem.costs(known) - (multipliers * known[:, : problem.n0]).sum(axis=1))


def _from_local(context: Context, dual: Dual, local: Local) -> Dual:
    """Price a local optimum's multipliers next. They are the best ones unless the box has a duality gap."""
    problem = context.problem
    costs = problem.costs(local.points)
    return replace(
        dual,
        columns=dual.columns.plus(problem, local.points, np.ones(problem.count, bool)),
        trial=local.multipliers,
        predicted=costs - (local.multipliers * local.points[:, : problem.n0]).sum(axis=1),
        estimate=float(costs.sum() + problem.design_cost(local.x0)),
        at_radius=False,
    )


def opening_step(state: State, context: Context, node: Node) -> State:
    state, new = opened(state, context, node)
    return succeeded(state, context, "relaxation", [node], [new])


def opened(state: State, context: Context, node: Node) -> tuple[State, Node]:
    """Make a node ready for Lagrangian rounds."""
    problem, points, local = context.problem, points_of(context, node), None
    if (node.box.lb == node.box.ub).all():
        return state, replace(node, stage=PRICE, attempts=0)
    columns = node.dual.columns if node.dual else Columns.none(problem)
    if points is not None and is_integral(context, node):
        if is_curved(context) and (node.dual is None or node.dual.hard):
            state, local = locally(state, context, node.box, node.x0, points)
        if local is None and not node.splits and not holds_incumbent(node, state, context):
            state, found = _refitted(state, context, node)
            columns = columns if found is None else columns.plus(problem, found, np.ones(problem.count, bool))
    if node.dual is not None and node.splits:
        dual, stage = (node.dual, MASTER) if local is None else (_from_local(context, node.dual, local), PRICE)
    else:
        dual, stage = _first_dual(state, context, node, columns), PRICE
        if local is not None:  # its own multipliers are poor over a wide box
            dual = _from_local(context, dual, local._replace(multipliers=dual.trial))
    return state, replace(node, stage=stage, dual=dual)
