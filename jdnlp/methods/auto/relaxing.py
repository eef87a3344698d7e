"""The first thing done at a node: its linear relaxation, and the designs and multipliers that this suggests."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from jdnlp.base.budget import OutOfTime
from jdnlp.base.tolerances import INTEGRALITY
from jdnlp.methods.auto.columns import Columns
from jdnlp.methods.auto.designs import SHARE, polished_locally, redesigned, tried
from jdnlp.methods.auto.groups import groups_for
from jdnlp.methods.auto.local_search import is_curved, locally
from jdnlp.methods.auto.tree import (
    BRANCH,
    MASTER,
    PRICE,
    Dual,
    Node,
    free_integers,
    holds_incumbent,
    missed_cost,
    narrowed,
    split_for_cost,
    succeeded,
)
from jdnlp.methods.auto.two_stage import Goal, Outcome, Task, joined_bound, solve_groups, solve_two_stage
from jdnlp.methods.context import Context
from jdnlp.methods.incumbents import offer
from jdnlp.methods.state import State
from jdnlp.subproblems.local import Local
from jdnlp.subproblems.relaxed import relaxation
from relaxations import propagate
from relaxations.form import Array
from relaxations.restrictions import implied_factors

FEW_BITS = 12
"""With at most 2 to this power settings of the integers left, they are fixed before any Lagrangian round."""
FEW_LEAVES = 8
"""Once this many settings have needed rounds, the relaxation is too weak to enumerate by."""
RETRIES = 4
CONVEX_SIZE = 20_000
"""Ipopt is quick on convex scenarios, and gets extensive forms of up to this many variables."""
ROUGH = 10.0
"""The gap to which a first design is operated, in tolerances: its points are only a start."""
RADIUS = 10.0
"""The master's first radius, as a multiple of the node's gap."""


def _task(context: Context, node: Node) -> Task:
    return Task("relaxation", relaxation, propagate(context.problem.first.within(*node.box))[0], node.box)


def _is_convex(context: Context) -> bool:
    """Whether the relaxation of the scenarios is exact."""
    problem = context.problem
    forms = (block.form for block in problem.blocks)
    return all(form.terms.side.all() and not form.integer[problem.n0 :].any() for form in forms)


def _wants_rounds(state: State, context: Context, node: Node) -> bool:
    free = free_integers(node, context.problem.first)
    if not free.any():
        return True
    bits = np.log2(1 + node.box.ub - node.box.lb)[free].sum()
    return not _is_convex(context) and state.memory.leaves >= (1 if bits > FEW_BITS else FEW_LEAVES)


def _first_dual(state: State, context: Context, node: Node, outcome: Outcome, columns: Columns) -> Dual:
    """Start from the relaxation's multipliers, whose Lagrangian bound is at least the relaxation's."""
    problem, unknown = context.problem, np.full(context.problem.count, np.inf)
    if state.incumbent is not None:
        columns = columns.plus(problem, problem.points_of(state.incumbent), unknown > 0)
    if (slopes := outcome.slopes) is None:
        # The slopes of Benders cuts will not do: each is one extreme choice among a scenario's many duals.
        slopes = np.zeros((problem.count, problem.n0))
        for members, group in solve_groups(context, _task(context, node), context.tolerance(state)):
            slopes[members] = group.slopes
    worth = float((np.abs(slopes) * (node.box.ub - node.box.lb)).sum())
    gap = state.upper - node.bound
    radius = RADIUS * max(gap if np.isfinite(gap) else worth + 1.0, 10 * context.tolerance(state))
    return Dual(columns, slopes, -unknown, -np.inf, radius, slopes, unknown, groups=groups_for(problem.count))


def _local(state: State, context: Context, node: Node, points: Array | None) -> tuple[State, Local | None]:
    """A local optimum from the relaxation's point, once the integers are fixed. Easy rounds need only the first."""
    wanted = node.dual.hard if node.dual else state.incumbent is not None or not node.splits
    if points is None or not wanted or not is_curved(context) or free_integers(node, context.problem.first).any():
        return state, None
    if state.incumbent is None or split_for_cost(state, context, node) is None:
        with suppress(OutOfTime):
            return locally(state, context, node.box, node.x0, points)
    return state, None


def _from_local(context: Context, node: Node, dual: Dual, local: Local) -> Node:
    """Price a local optimum's multipliers next. They are the best ones unless the box has a duality gap."""
    problem = context.problem
    costs = problem.costs(local.points)
    dual = replace(
        dual,
        columns=dual.columns.plus(problem, local.points, np.ones(problem.count, bool)),
        trial=local.multipliers,
        predicted=costs - (local.multipliers * local.points[:, : problem.n0]).sum(axis=1),
        estimate=float(costs.sum() + problem.design_cost(local.x0)),
        cramped=False,
    )
    return replace(node, stage=PRICE, dual=dual)


def _designs(state: State, context: Context, node: Node, points: Array | None, leaf: bool) -> tuple[State, Columns]:
    """Try the relaxation's design, whose integers are whole. The effort depends on how likely it is to be the best."""
    problem, columns = context.problem, Columns.none(context.problem)
    convex, aim = (
        _is_convex(context),
        node.bound + context.options.tolerance(node.bound) + missed_cost(context, node).sum(),
    )
    with suppress(OutOfTime):  # the node's bound must not be lost with a heuristic
        if convex and points is not None:
            state = offer(state, context, node.x0, points)
        if state.upper <= aim or (node.box.lb == node.box.ub).all():
            return state, columns
        if convex or (state.incumbent is None and not node.splits):
            gap = (SHARE if convex else ROUGH) * context.options.tolerance(node.bound)
            state, columns = tried(state, context, node.x0, columns, aim, gap, nodes=0)
            if convex and points is not None and state.upper > aim:
                state = polished_locally(state, context, node.x0, points, CONVEX_SIZE)
        elif leaf and not node.splits and points is not None and not holds_incumbent(node, state, context):
            fitted = [implied_factors(b.form, b.covers[0], points[b.scenarios]) for b in problem.blocks]
            state, points = redesigned(state, context, node.x0, problem.gather(fitted), aim)
            columns = columns if points is None else columns.plus(problem, points, np.ones(problem.count, bool))
    return state, columns


def relax_step(state: State, context: Context, node: Node) -> State:
    """Bound a node by its linear relaxation, try the design that this suggests, and choose what comes next."""
    problem, tolerance = context.problem, context.tolerance(state)
    goal = Goal(0.05 * tolerance, cutoff=state.upper, known=node.bound if node.dual else -np.inf)
    outcome = solve_two_stage(context, task := _task(context, node), node.cuts, goal, node.x0)
    bound = max(node.bound, outcome.bound, joined_bound(context, task, goal))
    new = replace(node, bound=bound, cuts=outcome.cuts, x0=outcome.x0)
    if new.bound >= state.upper - tolerance:
        return succeeded(state, context, "relaxation", node, new)
    if (new := narrowed(new, problem.first, outcome.box)).bound == np.inf:
        return succeeded(state, context, "relaxation", node)
    state = state.raised(min([state.upper, new.bound, *(n.bound for n in state.memory.nodes if n is not node)]))
    rounds, columns = _wants_rounds(state, context, new), Columns.none(problem)
    state, local = _local(state, context, new, outcome.points)
    if (np.abs(new.x0 - np.round(new.x0))[free_integers(new, problem.first)] <= INTEGRALITY).all():
        state, columns = _designs(state, context, new, outcome.points, rounds)
    unfinished = np.isfinite(outcome.value) and outcome.value - new.bound > 0.3 * (state.upper - new.bound)
    if (unfinished and node.attempts < RETRIES) or not context.budget.remaining:
        new = replace(new, attempts=node.attempts + 1)
    elif not rounds:
        new = replace(new, stage=BRANCH)
    elif (split := split_for_cost(state, context, new)) is not None:
        new = split
    elif (new.box.lb == new.box.ub).all():
        new = replace(new, stage=PRICE, attempts=0)
    elif node.dual is not None and node.splits:
        new = replace(new, stage=MASTER) if local is None else _from_local(context, new, node.dual, local)
    else:
        dual = _first_dual(state, context, new, outcome, node.dual.columns if node.dual else columns)
        state = state.remember(leaves=state.memory.leaves + (not node.splits))
        new = replace(new, stage=PRICE, dual=dual)
        if local is not None:  # its own multipliers are poor over a wide box
            new = _from_local(context, new, dual, local._replace(multipliers=dual.trial))
    return succeeded(state, context, "relaxation", node, new)
