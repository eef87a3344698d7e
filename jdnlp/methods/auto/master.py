"""The second half of a Lagrangian round at a node: the master gives new multipliers, and designs."""

import math
from dataclasses import replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.methods.auto.designs import SHARE, operated, redesigned, tried
from jdnlp.methods.auto.groups import by_group
from jdnlp.methods.auto.local_search import locally
from jdnlp.methods.auto.polytopes import Proposal, polytope_master
from jdnlp.methods.auto.pricing import with_design_rows
from jdnlp.methods.auto.rounds import first_stage_bound
from jdnlp.methods.auto.tree import (
    BRANCH,
    MASTER,
    PRICE,
    Dual,
    Node,
    free_integers,
    holds_incumbent,
    missed_cost,
    split_for_cost,
    succeeded,
)
from jdnlp.methods.context import Context
from jdnlp.methods.curvature import is_curved
from jdnlp.methods.starting import POLISHED_FLAT, polished
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import Block
from jdnlp.subproblems.first_stage import in_curved_rows, in_design_set
from jdnlp.subproblems.relaxed import Box
from relaxations.form import Array

IDLE_ROUNDS = 5
HOPEFUL_ROUNDS = 2
APART = 0.02
"""The scenarios' mean distance from the master's x0, as a share of the box, that shows the radius to be binding."""
HELD_DOWN = 0.1
"""So does a charge for that distance that is this share of the gap that the master leaves."""
DUST = 1e-4


def _group_master(
    blocks: list[Block], budget: Budget, columns: Array, present: Array, centre: Array, radius: Array,
    *, box: Box, accuracy: float,
) -> Proposal | None:  # fmt: skip
    blocks = [with_design_rows(block) for block in blocks]
    return polytope_master(blocks, box, columns, present, centre, radius, accuracy, budget)


def propose(state: State, context: Context, node: Node, dual: Dual) -> Proposal | None:
    """Solve the master, in groups of scenarios that each choose an x0 of their own."""
    weight, gap = context.problem.weight, state.upper - node.bound
    accuracy = max(0.02 * context.tolerance(state), 1e-3 * gap if np.isfinite(gap) else 0.0)
    radius = dual.radius * weight[:, None] / np.maximum(node.box.ub - node.box.lb, 1e-12)

    each, accuracy = (dual.columns.points, dual.columns.present, dual.centre, radius), accuracy / dual.groups
    groups = by_group(context, "master", dual.groups, _group_master, *each, box=node.box, accuracy=accuracy)
    solved = [(members, proposal) for members, proposal in groups if proposal is not None]
    if len(solved) < dual.groups:
        return None
    members, answers = zip(*solved, strict=True)
    designs, *arrays = zip(*answers, strict=True)
    x0, order = (
        np.average(designs, axis=0, weights=[weight[m].sum() for m in members]),
        np.argsort(np.concatenate(members)),
    )
    for end in node.box:  # an interior point stops just short of a bound, which a concave cost makes dear
        x0 = np.where(np.abs(x0 - end) < DUST * (node.box.ub - node.box.lb), end, x0)
    return Proposal(np.clip(x0, *node.box), *(np.concatenate(parts)[order] for parts in arrays))


def _designs(
    state: State, context: Context, node: Node, dual: Dual, proposal: Proposal, thorough: bool
) -> tuple[State, Dual]:
    """Look for a design as good as the master's value: from its heaviest columns, and if `thorough` from its x0."""
    problem, aim = (
        context.problem,
        dual.estimate + missed_cost(context, node).sum() + 5 * SHARE * context.tolerance(state),
    )
    x0, points, columns = node.x0, dual.columns.heaviest(proposal.weights), dual.columns
    if state.upper > aim and (dual.hard or not node.splits and dual.rounds == 1) and is_curved(context):
        state, _ = locally(state, context, node.box, x0, points)
    if state.upper > aim and not (node.splits and is_curved(context)):
        state, _ = redesigned(state, context, x0, points, aim)
    thorough &= not is_curved(context) or node.splits & (node.splits - 1) == 0
    if state.upper > aim and (thorough or state.incumbent is None):
        before = state.upper
        gap = max(SHARE * context.tolerance(state), 0.02 * (before - aim) if np.isfinite(before) else 0.0)
        state, answers = operated(state, context, x0, gap)
        if answers is not None:
            found = np.isfinite(answers.value)
            columns, points = (
                columns.plus(problem, answers.point, found),
                np.where(found[:, None], answers.point, points),
            )
            x0 = answers.point[np.argmax(found), : problem.n0] if found.any() else x0
            state, _ = redesigned(state, context, x0, points, aim)
        if state.upper > aim and (state.upper < before or node.splits & (node.splits - 1) == 0):
            state = polished(state, context, x0, points, POLISHED_FLAT)
    return state, replace(dual, columns=columns)


def _disagreement(context: Context, node: Node, proposal: Proposal) -> Array:
    """Where the master gains by mixing designs, weighted by what x0 is worth there, or where it leaves X0."""
    problem, width = context.problem, node.box.ub - node.box.lb
    if in_curved_rows(problem.first, problem.n0).any() and not in_design_set(
        problem.first, np.where(problem.first.integer[: problem.n0], np.round(node.x0), node.x0)
    ):
        return 1.0 * in_curved_rows(problem.first, problem.n0)
    worth = np.abs(proposal.multipliers) * width
    worth += 0.1 * problem.weight[:, None] * max(worth.sum(axis=0).max(), 1e-300)
    return np.asarray((worth * (proposal.spread / np.where(width > 0, width, np.inf) + proposal.slack)).sum(axis=0))


def is_spent(state: State, context: Context, node: Node, dual: Dual) -> bool:
    """Whether rounds have stalled, or their bound cannot reach the incumbent and has most of what it can get."""
    if state.incumbent is None:  # with no design in sight, the bound may rise for ever
        return dual.rounds >= HOPEFUL_ROUNDS
    out_of_reach = not dual.at_radius and dual.estimate < state.upper - 0.7 * context.tolerance(state)
    return dual.idle >= IDLE_ROUNDS or (out_of_reach and dual.estimate - node.bound < 0.4 * (state.upper - node.bound))


def following(state: State, context: Context, node: Node, dual: Dual, proposal: Proposal) -> tuple[Node, Dual]:
    """The node at the master's design, and its search at the master's multipliers."""
    estimate = float(proposal.predicted.sum() + first_stage_bound(state, context, node, proposal.multipliers))
    apart = context.problem.weight @ proposal.slack
    # A few scenarios that press against the radius can also hold the estimate down, and so feign a duality gap.
    dear = dual.radius * apart.sum() > HELD_DOWN * max(2 * context.tolerance(state), state.upper - estimate)
    at_radius = bool(dear or apart.max(initial=0.0) > APART)
    dual = replace(
        dual, trial=proposal.multipliers, predicted=proposal.predicted, estimate=estimate, at_radius=at_radius
    )
    node = replace(node, x0=proposal.x0)
    return replace(node, disagreement=_disagreement(context, node, proposal)), dual


def master_step(state: State, context: Context, node: Node) -> State:
    state, new = mastered(state, context, node)
    return succeeded(state, context, "master", [node], [new])


def mastered(state: State, context: Context, node: Node) -> tuple[State, Node]:
    """Get multipliers and designs from the master, and decide whether another round can still pay."""
    problem, dual, tolerance = context.problem, node.dual, context.tolerance(state)
    assert dual is not None
    if dual.rounds == 1 and not node.splits and not holds_incumbent(node, state, context):
        # These integers are still the most promising after a round, so the relaxation's design deserves a real try.
        gap = np.clip(0.05 * (state.upper - node.bound), 2 * SHARE * tolerance, 2 * tolerance)
        state, columns = tried(state, context, node.x0, dual.columns, node.bound + tolerance, gap)
        dual = replace(dual, columns=columns)
    proposal = propose(state, context, node, dual)
    if proposal is None:  # a scenario has no column left in this box
        unknown = np.full(problem.count, np.inf)
        dual = replace(dual, trial=dual.centre, predicted=unknown, estimate=np.inf, at_radius=False)
        return state, replace(node, dual=dual, stage=BRANCH if dual.rounds else PRICE)
    new, dual = following(state, context, node, dual, proposal)
    integral = not (free_integers(node, problem.first) & (np.abs(new.x0 - np.round(new.x0)) > 0.1)).any()
    if integral or (not node.splits and dual.rounds == 1):
        state, dual = _designs(state, context, new, dual, proposal, is_spent(state, context, node, dual))
    if not is_spent(state, context, node, dual):
        new = replace(new, stage=PRICE, dual=replace(dual, columns=dual.columns.aged(proposal.weights)))
    elif dual.groups > 1 and integral and split_for_cost(state, context, new) is None:
        new = replace(new, stage=MASTER, dual=replace(dual, groups=math.ceil(dual.groups / 4), idle=0))
    else:
        new = replace(new, stage=BRANCH, dual=replace(dual, columns=dual.columns.aged(proposal.weights)))
        new = split_for_cost(state, context, new) or new
    return state, new
