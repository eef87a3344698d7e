"""The tree over the first stage: its nodes, which one comes next, and how one is split."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.tolerances import CROSSING, INTEGRALITY
from jdnlp.methods.auto.columns import Columns
from jdnlp.methods.auto.cut_model import Cuts
from jdnlp.methods.context import Context
from jdnlp.methods.state import State
from jdnlp.subproblems.first_stage import relaxed_cost
from jdnlp.subproblems.relaxed import Box
from relaxations import Form, propagate
from relaxations.form import Array

RELAX, PRICE, MASTER, BRANCH, STUCK = "relax", "price", "master", "branch", "stuck"
NARROWEST = 1e-9
"""A variable is not split once its range is this share of what it was."""
COST_ERROR = 0.3
EXACT = 1e-10
"""An incumbent this accurate owes nothing to tolerances, so a bound that excludes it is wrong."""
OFF_CENTRE = 0.15
"""A split leaves at least this share of the range on each side."""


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
    cramped: bool = False
    """The master pressed against its radius."""
    groups: int = 1
    rounds: int = 0
    idle: int = 0
    """Rounds in a row that gained little."""
    hard: bool = False
    """The scenarios have been hard to price even under cutoffs, here or in an ancestor."""


@dataclass(frozen=True, eq=False)
class Node:
    """The designs in a box. Its bound and cuts hold for those that beat the incumbent."""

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
    depth: int = 0
    splits: int = 0
    """How many times a continuous variable was split on the way here."""
    attempts: int = 0


@dataclass(frozen=True, eq=False)
class Tree:
    """The open nodes, which together hold every design that can beat the incumbent."""

    nodes: tuple[Node, ...]
    leaves: int = 0
    """How many settings of the integers have needed Lagrangian rounds."""


def next_node(state: State, tolerance: float) -> Node | None:
    """The node with the least bound. Until there is an incumbent, the least among the deepest: a dive."""
    nodes: list[Node] = [n for n in state.memory.nodes if n.stage != STUCK and n.bound < state.upper - tolerance]
    if state.incumbent is None and nodes and not nodes[-1].splits:
        nodes = [node for node in nodes if node.depth == nodes[-1].depth]
    return min(reversed(nodes), key=lambda node: node.bound, default=None)


def holds_incumbent(node: Node, state: State, context: Context) -> bool:
    x0 = np.nan if state.x0 is None else state.x0 / context.problem.x0_units
    return state.x0 is not None and bool(((node.box.lb <= x0) & (x0 <= node.box.ub)).all())


def succeeded(state: State, context: Context, step: str, old: Node, *new: Node) -> State:
    """Put nodes in the place of one. Whatever was discarded costs at least the incumbent, which so caps the bound."""
    nodes = tuple(node for node in (*state.memory.nodes, *new) if node is not old and node.bound < state.upper)
    bound = min([state.upper, *(node.bound for node in nodes)])
    if len(new) == 1 and state.incumbent is not None and state.incumbent.violation <= EXACT:
        excess = new[0].bound - state.upper - max(context.tolerance(state), CROSSING * state.incumbent.gross)
        if excess > 0 and step != "branch" and holds_incumbent(new[0], state, context):
            bound = new[0].bound  # a solver has erred about the incumbent's own node, and the driver must say so
    return replace(state.remember(nodes=nodes).raised(bound), step=step, iteration=state.iteration + 1)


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


def _integer_ranges(node: Node, free: Array) -> tuple[int, list[tuple[float, float]]]:
    """The most fractional integer, and its ranges with the likeliest last."""
    fraction = np.abs(node.x0 - np.round(node.x0))
    j = int(np.argmax(np.where(free, fraction + INTEGRALITY * (node.x0 != node.box.lb), -1.0)))
    lb, ub, value = node.box.lb[j], node.box.ub[j], node.x0[j]
    if fraction[j] > INTEGRALITY:
        ranges = [(lb, np.floor(value)), (np.ceil(value), ub)]
        return j, ranges if value % 1 >= 0.5 else ranges[::-1]
    whole = np.round(value)
    return j, [(low, high) for low, high in ((lb, whole - 1), (whole + 1, ub), (whole, whole)) if low <= high]


def children(node: Node, first: Form) -> list[Node]:
    """Split the integers first, then the continuous variable on which the scenarios disagree most."""
    n0, free = len(node.x0), free_integers(node, first)
    width = node.box.ub - node.box.lb
    share = width / np.maximum(first.ub[0, :n0] - first.lb[0, :n0], 1e-300)
    if free.any():
        j, ranges = _integer_ranges(node, free)
    elif (share > NARROWEST).any():
        # The second summand makes sure that every range shrinks in the end, whatever the scenarios say.
        score = node.disagreement / max(node.disagreement.max(), 1e-300) * np.sqrt(share) + 1e-3 * share
        j = int(np.argmax(np.where(share > NARROWEST, score, -1.0)))
        lb, ub = node.box.lb[j], node.box.ub[j]
        at = np.clip(node.x0[j], lb + OFF_CENTRE * width[j], ub - OFF_CENTRE * width[j])
        ranges = [(lb, at), (at, ub)]
    else:
        return [replace(node, stage=STUCK)]
    dual = node.dual and replace(node.dual, rounds=0, idle=0)
    child = replace(
        node, stage=RELAX, dual=dual, attempts=0, depth=node.depth + 1, splits=node.splits + (not free.any())
    )
    here = np.arange(n0) == j
    return [narrowed(child, first, Box(np.where(here, lo, -np.inf), np.where(here, hi, np.inf))) for lo, hi in ranges]
