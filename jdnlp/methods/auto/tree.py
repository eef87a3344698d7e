"""The tree over the first stage: its nodes, and which come next."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.tolerances import CROSSING
from jdnlp.methods.auto import effort
from jdnlp.methods.auto.cells import Cells
from jdnlp.methods.auto.columns import Columns
from jdnlp.methods.auto.cut_model import Cuts
from jdnlp.methods.auto.effort import Account
from jdnlp.methods.auto.joined import Joined, Relaxed, Warm
from jdnlp.methods.auto.trials import Trial
from jdnlp.methods.context import Context, Shared
from jdnlp.methods.state import State
from jdnlp.solvers.engine.paving import Paving
from jdnlp.subproblems.first_stage import relaxed_cost
from jdnlp.subproblems.relaxed import Box
from relaxations import Form, propagate
from relaxations.form import Array

RELAX, OPEN, PRICE, MASTER, BRANCH, STUCK = "relax", "open", "price", "master", "branch", "stuck"
"""A node waits for its relaxation, for any means, for either half of a round, or for any means but rounds."""
COST_ERROR = 0.3
"""Rounds wait while the hull of the first stage's own cost misses this share of the gap."""
EXACT = 1e-10
"""An incumbent this accurate owes nothing to tolerances, so a bound that excludes it is wrong."""


@dataclass(frozen=True, eq=False)
class Dual:
    """The search for a node's multipliers."""

    columns: Columns
    centre: Array
    """The best multipliers so far."""
    levels: Array
    """Each scenario's Lagrangian bound at `centre`."""
    value: float
    """The node's Lagrangian bound at `centre`."""
    radius: float
    """How far the master may move from `centre`, as a cost across the box."""
    trial: Array
    """The multipliers to price next."""
    predicted: Array
    """What the columns cost at `trial`, which no scenario's bound can exceed."""
    estimate: float = np.inf
    """The master's value: the most that the Lagrangian bound can reach."""
    at_radius: bool = False
    """The trust region was active in the master."""
    groups: int = 1
    rounds: int = 0
    idle: int = 0
    """Rounds in a row that gained little."""
    hard: bool = False
    """The scenarios have been hard to price even under cutoffs, here or in an ancestor."""

    def next_radius(self, gained: bool) -> float:
        """The trust region grows if it held back a step that gained, and shrinks after one that did not."""
        return self.radius * ((4 if self.at_radius else 1) if gained else 1 / 3)


@dataclass(frozen=True, eq=False)
class Node:
    """The solutions in a box of designs. Its bound, ranges and cuts hold for those below the tree's cutoff."""

    box: Box
    bound: float
    stage: str
    """What is to be done next."""
    cuts: Cuts
    x0: Array
    """The design that the last relaxation or master chose."""
    disagreement: Array
    """How much the scenarios differ on each of x0."""
    dual: Dual | None = None
    sampled: Dual | None = None
    """That search on the sample of a problem with many scenarios."""
    depth: int = 0
    splits: int = 0
    """How many times a continuous variable was split on the way here."""
    attempts: int = 0
    ranges: Box | None = None
    """Bounds on every variable of the joined relaxation, where there is one."""
    point: Array | None = None
    """The relaxation's solution: one vector if it is joined, and else by scenario."""
    warm: Warm | None = None
    spent: frozenset[str] = frozenset()
    """The kinds of tightening that have little more to give."""
    tried: bool = False
    """A design search has started from the relaxation's solution."""
    aside: tuple[Node, ...] = ()
    """The nodes that this one stands for, while its rounds are tried. A part of it stands for none."""


@dataclass(frozen=True, eq=False)
class Tree:
    """The open nodes, which together hold every solution below both the incumbent and `cutoff`."""

    nodes: tuple[Node, ...]
    cutoff: float = np.inf
    """The least cutoff that ranges were tightened by. The tree proves no bound above it."""
    accounts: dict[str, Account] = field(default_factory=dict)
    pseudocosts: dict[int, tuple[float, int]] = field(default_factory=dict)
    """By variable: the share of the gap that a split of it has lately closed, and how many there were."""
    bounds: dict[str, float] = field(default_factory=dict)
    """What each means that works beside the tree has proved by itself."""
    bundle: int = 1
    """How many scenarios the next bundles hold."""
    trial: Trial | None = None
    cells: Cells | None = None
    """What spatial branching has left, if it has begun."""
    paving: Paving | None = None
    """Likewise for affine arithmetic. These boxes hold what is below `cutoff`."""
    polished: float = np.inf
    """The cost of the last incumbent that Ipopt has had."""
    dived: bool = False
    """A design search has started from a relaxation whose integers were whole."""


def is_convex(context: Context) -> bool:
    """Whether the relaxation of the scenarios is exact."""
    problem = context.problem
    return all(block.form.terms.side.all() for block in problem.blocks) and not problem.has_integer_recourse


def joined_of(context: Context) -> Shared | None:
    """The joined relaxation, unless it is too large."""
    problem = context.problem
    if problem.entries > effort.SETTINGS.joined and problem.count > 1:
        return None
    return context.shared(Joined, partial(Joined.of, problem))


def points_of(context: Context, node: Node) -> Array | None:
    """The relaxation's solution by scenario."""
    joined = joined_of(context)
    return node.point if node.point is None or joined is None else joined.value.by_scenario(node.point)


def within(context: Context, node: Node) -> Context:
    """The context in which each scenario keeps to the node's ranges."""
    if node.ranges is None or (joined := joined_of(context)) is None:
        return context
    return replace(context, ranges=(joined.value.by_scenario(node.ranges.lb), joined.value.by_scenario(node.ranges.ub)))


def with_relaxation(node: Node, relaxed: Relaxed) -> Node:
    n0, (bound, ranges, point, warm) = len(node.x0), relaxed
    box = Box(ranges.lb[:n0], ranges.ub[:n0])
    x0 = np.clip(node.x0 if point is None else point[:n0], *box)
    return replace(node, bound=max(node.bound, bound), box=box, x0=x0, ranges=ranges, point=point, warm=warm)


def waiting(state: State, tolerance: float) -> list[Node]:
    """The nodes to work on, least bound first. Until a dive has given a design, only the deepest."""
    nodes: list[Node] = [n for n in state.memory.nodes if n.stage != STUCK and n.bound < state.upper - tolerance]
    if (state.incumbent is None or not state.memory.dived) and nodes and not nodes[-1].splits:
        nodes = [node for node in nodes if node.depth == nodes[-1].depth]
    return sorted(reversed(nodes), key=lambda node: node.bound)


def tree_bound(state: State) -> float:
    """Whatever was discarded costs at least the incumbent or the cutoff, which so cap the bound."""
    return float(min([state.upper, state.memory.cutoff, *(node.bound for node in state.memory.nodes)]))


def holds_incumbent(node: Node, state: State, context: Context) -> bool:
    x0 = np.nan if state.x0 is None else state.x0 / context.problem.x0_units
    return state.x0 is not None and bool(((node.box.lb <= x0) & (x0 <= node.box.ub)).all())


def _excludes_incumbent(state: State, context: Context, old: Node, bound: float) -> bool:
    """Whether a bound for a node is past the cost of the incumbent, although the node holds it."""
    if state.incumbent is None or state.incumbent.violation > EXACT or not holds_incumbent(old, state, context):
        return False
    if bound - state.upper <= max(context.tolerance(state), CROSSING * state.incumbent.gross):
        return False
    ranges, points = within(context, old).ranges, context.problem.points_of(state.incumbent)
    return state.memory.cutoff == np.inf and (ranges is None or bool((np.clip(points, *ranges) == points).all()))


def _bytes(node: Node) -> int:
    if node.point is None:
        return 0
    return 4 * node.point.nbytes + (0 if node.warm is None else 32 * len(node.warm.rows.col))


def _within_memory(nodes: tuple[Node, ...]) -> tuple[Node, ...]:
    sizes = np.array([_bytes(node) for node in nodes])
    if sizes.sum() <= effort.SETTINGS.stored:
        return nodes
    order = np.argsort([node.bound for node in nodes], kind="stable")
    light = set(order[np.cumsum(sizes[order]) > 0.75 * effort.SETTINGS.stored].tolist())
    return tuple(
        replace(node, point=None, warm=None, ranges=None) if k in light and node.stage == OPEN else node
        for k, node in enumerate(nodes)
    )


def succeeded(state: State, context: Context, step: str, old: list[Node], new: list[Node]) -> State:
    """Put nodes in the place of others."""
    gone = set(map(id, old))
    nodes = (*(node for node in state.memory.nodes if id(node) not in gone), *new)
    state = state.remember(nodes=_within_memory(tuple(node for node in nodes if node.bound < state.upper)))
    bound = tree_bound(state)
    if step in ("LS", "PP") and _excludes_incumbent(state, context, old[0], new[0].bound):
        bound = new[0].bound  # a solver has erred about the incumbent's own node, and the driver must know
    return replace(state.raised(bound), step=step, iteration=state.iteration + 1)


def narrowed(node: Node, first: Form, box: Box) -> Node:
    """The node within another box, and within what X0 then implies. If that is nothing, its bound is +∞."""
    form, n0 = first.within(*node.box).within(*box), len(box.lb)
    crossed = (form.lb > form.ub).any()
    form, empty = propagate(form)
    if crossed or empty[0]:
        return replace(node, bound=np.inf)
    box = Box(form.lb[0, :n0], form.ub[0, :n0])
    return replace(node, box=box, x0=np.clip(node.x0, *box))


def free_integers(node: Node, first: Form) -> Array:
    return np.asarray(first.integer[: len(node.x0)] & (node.box.lb < node.box.ub))


def missed_cost(context: Context, node: Node) -> Array:
    """What the hull of the first stage's own cost misses at the node's x0, by variable."""
    return relaxed_cost(context.problem.first, node.box, node.x0, Budget())[1]


def split_for_cost(state: State, context: Context, node: Node) -> Node | None:
    """The node ready to branch, if much of its gap is the hull's error on the first stage's own cost."""
    missed, tolerance = missed_cost(context, node), context.tolerance(state)
    if missed.sum() > max(COST_ERROR * (state.upper - node.bound), 0.3 * tolerance):
        return replace(node, stage=BRANCH, disagreement=missed)
    return None
