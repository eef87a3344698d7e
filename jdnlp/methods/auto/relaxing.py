"""A node's linear relaxation, and the bounds that optimising over it tightens."""

from dataclasses import replace

import numpy as np

from jdnlp.methods.auto import effort
from jdnlp.methods.auto.cut_model import BUCKETS
from jdnlp.methods.auto.joined import relax
from jdnlp.methods.auto.tightening import with_tighter_design, with_tighter_recourse
from jdnlp.methods.auto.tree import OPEN, RELAX, Node, is_convex, joined_of, narrowed, succeeded, with_relaxation
from jdnlp.methods.auto.two_stage import ROUGH, Goal, Grouped, Task, by_benders, by_groups
from jdnlp.methods.context import Context
from jdnlp.methods.state import State
from jdnlp.subproblems.relaxed import relaxation
from relaxations import propagate

RETRIES = 4
"""How often Benders decomposition is taken up again while its own gap is much of the node's."""
INFORMED = 4
"""With the cuts of so many rounds, Benders decomposition needs no start from the groups."""
CUTOFF = 0.9
"""Tightening keeps only what beats the incumbent by this share of the tolerance."""


def relaxation_task(context: Context, node: Node) -> Task:
    return Task("relaxation", relaxation, propagate(context.problem.first.within(*node.box))[0], node.box)


def share_closed(state: State, context: Context, old: Node, new: Node) -> float:
    """How much of a node's way to being pruned is gone. With no incumbent, that is taken to be its bound's size."""
    if not np.isfinite(old.bound):
        return float(new.bound > old.bound)
    way = state.upper - context.tolerance(state) - old.bound if state.incumbent else 1 + abs(old.bound)
    return float(np.clip((new.bound - old.bound) / max(way, 1e-300), 0.0, 1.0))


def node_gain(state: State, context: Context, node: Node, share: float) -> float:
    """What closing a share of a node's way is worth, in the measure of `effort.distance`."""
    tolerance = context.tolerance(state)
    way = state.upper - tolerance - node.bound
    if not np.isfinite(way):
        return share / 4
    return effort.gain(*(effort.distance(tolerance + left, 0.0, tolerance) for left in (way, (1 - share) * way)))


def relaxed_node(state: State, context: Context, node: Node) -> Node:
    """The node with the bound, the solution and the smaller box of its relaxation."""
    problem, gap = context.problem, 0.05 * context.tolerance(state)
    if (joined := joined_of(context)) is not None:
        with context.timed("relaxation"):
            ranges = joined.value.within(node.ranges, node.box)
            relaxed = relax(joined.value, context.budget, ranges, node.warm, node.cuts, state.upper, gap)
        return replace(with_relaxation(node, relaxed), stage=OPEN)
    goal = Goal(gap, cutoff=state.upper, known=node.bound if node.dual else -np.inf)
    task = relaxation_task(context, node)
    informed = len(node.cuts.level) >= INFORMED * min(problem.count, BUCKETS)
    floor, start, points, scatter = (
        Grouped(node.bound, node.x0) if informed else by_groups(context, task._replace(once=True), gap, node.x0)
    )
    settled = scatter < goal.precision * min(state.upper - floor, ROUGH * abs(floor)) and not is_convex(context)
    if settled or floor >= state.upper - context.tolerance(state) and not informed:
        return replace(node, bound=max(node.bound, floor), x0=np.clip(start, *node.box), point=points, stage=OPEN)
    outcome = by_benders(context, task, node.cuts, goal, start, floor)
    new = replace(node, bound=max(node.bound, outcome.bound), cuts=outcome.cuts, x0=outcome.x0, point=outcome.points)
    unfinished = np.isfinite(outcome.value) and outcome.value - new.bound > 0.3 * (state.upper - new.bound)
    if unfinished and node.attempts < RETRIES:
        return replace(new, stage=RELAX, attempts=node.attempts + 1)
    return replace(narrowed(new, problem.first, outcome.box), stage=OPEN, attempts=0)


def relax_step(state: State, context: Context, node: Node) -> State:
    return succeeded(state, context, "relaxation", [node], [relaxed_node(state, context, node)])


def tighten_step(state: State, context: Context, nodes: list[Node], means: str) -> tuple[State, float]:
    """Shrink each node's ranges by optimisation. Also gives the sum of their gains."""
    joined, tolerance = joined_of(context), context.tolerance(state)
    assert joined is not None
    cutoff = state.upper - CUTOFF * tolerance
    starts = [(joined.value.within(node.ranges, node.box), node.warm, node.cuts) for node in nodes]
    tighter = with_tighter_design if means == effort.SHRINKING else with_tighter_recourse
    found = tighter(context, joined, starts, cutoff=cutoff, gap=0.05 * tolerance)
    new = [with_relaxation(node, relaxed) for node, relaxed in zip(nodes, found, strict=True)]
    shares = [share_closed(state, context, *pair) for pair in zip(nodes, new, strict=True)]
    new = [
        replace(node, spent=node.spent | {means} if share < effort.SETTINGS.worthwhile else frozenset())
        for node, share in zip(new, shares, strict=True)
    ]
    gain = len(nodes) * node_gain(state, context, nodes[0], float(np.mean(shares)))
    state = state.remember(cutoff=min(state.memory.cutoff, cutoff))
    return succeeded(state, context, "tightening", nodes, new), gain
