"""Splits nodes: which variable, where, and the bounds of the parts."""

from dataclasses import replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.tolerances import INTEGRALITY
from jdnlp.base.work import price
from jdnlp.methods.auto import effort
from jdnlp.methods.auto.cut_model import Cuts, covers_all, cut_model, optimal_box
from jdnlp.methods.auto.joined import Joined, Relaxed, Warm, relax
from jdnlp.methods.auto.relaxing import node_gain, relaxed_node, share_closed
from jdnlp.methods.auto.tree import (
    BRANCH,
    OPEN,
    PRICE,
    STUCK,
    Node,
    joined_of,
    narrowed,
    succeeded,
    with_relaxation,
)
from jdnlp.methods.context import Context
from jdnlp.methods.state import State
from jdnlp.solvers.highs import solve_linear
from jdnlp.subproblems.relaxed import Box
from relaxations import Form
from relaxations.convexity import in_nonconvex_terms
from relaxations.form import Array

NARROWEST = 1e-9
"""A variable is not split once its range is this share of what it was."""
OFF_CENTRE = 0.2
"""A split leaves at least this share of the range on each side."""
Pseudocosts = dict[int, tuple[float, int]]


def parts(node: Node, first: Form, j: int) -> list[Box]:
    """Boxes that together hold the node's designs, split near its x0. The likeliest is last."""
    lb, ub, value = node.box.lb[j], node.box.ub[j], node.x0[j]
    if not first.integer[j]:
        at = np.clip(value, lb + OFF_CENTRE * (ub - lb), ub - OFF_CENTRE * (ub - lb))
        ranges = [(lb, at), (at, ub)]
    elif abs(value - (whole := np.round(value))) > INTEGRALITY:
        ranges = [(lb, np.floor(value)), (np.ceil(value), ub)][:: 1 if value % 1 >= 0.5 else -1]
    else:
        ranges = [(low, high) for low, high in ((lb, whole - 1), (whole + 1, ub), (whole, whole)) if low <= high]
    here = np.arange(len(node.x0)) == j
    return [Box(np.where(here, low, node.box.lb), np.where(here, high, node.box.ub)) for low, high in ranges]


def _in_terms(context: Context) -> Array:
    """Mask of the x0 that go into a nonconvex term."""
    problem = context.problem
    if _in_terms not in context.cache:
        forms = problem.first, *(block.form for block in problem.blocks)
        context.cache[_in_terms] = np.any([in_nonconvex_terms(form)[: problem.n0] for form in forms], axis=0)
    return np.asarray(context.cache[_in_terms])


def _shares(context: Context, node: Node) -> Array:
    """What is left of each variable's range, or 0 if it is too narrow to split."""
    lb, ub = context.problem.box
    share = (node.box.ub - node.box.lb) / np.maximum(ub - lb, 1e-300)
    return np.asarray(np.where((share > NARROWEST) | context.problem.first.integer[: len(lb)], share, 0.0))


def leverage(context: Context, node: Node) -> Array:
    """How much a split of each variable can move the relaxation, from 0 to 1: by its fraction, or by its width."""
    share, curved = _shares(context, node), _in_terms(context)
    integer, fraction = context.problem.first.integer[: len(share)], np.abs(node.x0 - np.round(node.x0))
    on_integers = np.where(fraction > INTEGRALITY, 0.3 + 1.4 * fraction, 0.02 + 0.2 * curved) * (share > 0)
    width = share * ~integer * (curved + 0.2 * (curved & ~integer).any())
    return np.asarray(np.where(integer, on_integers, width / max(width.max(initial=0.0), 1e-300)))


def _is_cheap(context: Context) -> bool:
    entries = context.problem.entries
    return price("relaxation", entries, 0) + price("resolve", entries, entries // 200) < effort.SETTINGS.cheap


def _candidates(context: Context, node: Node, pseudocosts: Pseudocosts, most: int) -> list[int]:
    """The variable that rounds or pseudocosts favour, and then some whose pseudocosts are not yet reliable."""
    lever, share = leverage(context, node), _shares(context, node)
    mean = np.mean([gain for gain, _ in pseudocosts.values()] or [1.0])
    gains, counts = np.array([pseudocosts.get(j, (mean, 0)) for j in range(len(lever))]).reshape(-1, 2).T
    score = lever * (gains + 0.02 * mean + 1e-9)
    order = [j for j in np.argsort(-score, kind="stable").tolist() if score[j] > 0]
    if node.stage == BRANCH and share.any():
        # The second summand makes sure that every range shrinks in the end, whatever the scenarios say.
        favour = node.disagreement / max(node.disagreement.max(), 1e-300) * np.sqrt(share) + 1e-3 * share
        favoured = int(np.argmax(favour * np.where(context.problem.first.integer[: len(share)], 4.0, 1.0)))
        return list(dict.fromkeys([favoured, *order[:1]]))[:most]
    if order and context.problem.first.integer[order[0]] and not _is_cheap(context):
        return order[:1]
    unsure = [j for j in order[1:] if counts[j] < effort.SETTINGS.reliable and lever[j] > 0.1 * lever.max()]
    return [*order[:1], *unsure][:most]


def _by_cuts(state: State, context: Context, node: Node) -> Node:
    """The node in the box that its cuts leave below the incumbent."""
    problem = context.problem
    if node.stage != BRANCH or state.incumbent is None or not covers_all(node.cuts, problem.count):
        return node
    with context.timed("cut model"):
        model = cut_model(problem.first, node.box, node.cuts, problem.count)
        return narrowed(node, problem.first, optimal_box(model, state.upper, problem.n0, context.budget))


def _child(node: Node, first: Form, j: int) -> Node:
    """It inherits the cuts, ranges, columns and multipliers."""
    dual, splits = node.dual and replace(node.dual, rounds=0, idle=0), node.splits + (not first.integer[j])
    return replace(
        node,
        stage=OPEN,
        dual=dual,
        attempts=0,
        depth=node.depth + 1,
        splits=splits,
        spent=frozenset(),
        tried=False,
        aside=(),
    )


def _relaxed_part(
    joined: Joined, budget: Budget, ranges: Box | None, warm: Warm | None, cuts: Cuts, box: Box, **goal: float
) -> Relaxed:
    return relax(joined, budget, joined.within(ranges, box), warm, cuts, **goal)


def _large_part(state: State, context: Context, node: Node) -> Node:
    """The cuts that a part inherits may settle it without a look at the scenarios."""
    problem = context.problem
    if node.bound < np.inf and covers_all(node.cuts, problem.count):
        with context.timed("cut model"):
            bound = solve_linear(cut_model(problem.first, node.box, node.cuts, problem.count), context.budget).bound[0]
        node = replace(node, bound=max(node.bound, float(bound)))
    return relaxed_node(state, context, node) if node.bound < state.upper - context.tolerance(state) else node


def _children(state: State, context: Context, splits: list[tuple[Node, int]]) -> list[list[Node]]:
    first, joined = context.problem.first, joined_of(context)
    if joined is None:
        return [
            [_large_part(state, context, narrowed(_child(node, first, j), first, box)) for box in parts(node, first, j)]
            for node, j in splits
        ]
    boxes = [(node, j, parts(node, first, j)) for node, j in splits]
    calls = [(joined, node.ranges, node.warm, node.cuts, box) for node, _, each in boxes for box in each]
    goal = {"cutoff": state.upper, "gap": 0.05 * context.tolerance(state)}
    found = iter(context.each("relaxation", _relaxed_part, calls, **goal))
    return [[with_relaxation(_child(node, first, j), next(found)) for _ in each] for node, j, each in boxes]


def branch_step(state: State, context: Context, nodes: list[Node]) -> tuple[State, float]:
    """Split each node where its parts' relaxations gain most. Also gives the sum of the nodes' gains."""
    pseudocosts, settings = dict(state.memory.pseudocosts), effort.SETTINGS
    most = settings.trials if joined_of(context) is not None and effort.uses("strong branching") else 1
    if not (state.memory.dived or nodes[0].splits):  # a dive wants parts that keep the bound low
        most, pseudocosts = 1, {}
    splits, new = [], []
    for node in (_by_cuts(state, context, node) for node in nodes):
        if node.bound < np.inf and (variables := _candidates(context, node, pseudocosts, most)):
            splits += [(node, j) for j in variables]
        elif (node.box.lb == node.box.ub).all():
            new.append(replace(node, stage=PRICE, attempts=0))
        else:
            new.append(replace(node, stage=STUCK if node.stage == BRANCH else OPEN))
    best: dict[Node, tuple[float, float, list[Node]]] = {}
    for (node, j), children in zip(splits, _children(state, context, splits) if splits else [], strict=True):
        shares = np.array([share_closed(state, context, node, child) for child in children])
        score = 0.6 * shares.min() + 0.4 * shares.mean()
        old, count = pseudocosts.get(j, (0.0, 0))
        seen = float(score / max(leverage(context, node)[j], 0.1))
        pseudocosts[j] = old + (seen - old) / min(count + 1, 8), count + 1
        if node not in best or score > best[node][0] + settings.worthwhile * (node.stage == BRANCH):
            # A range can be halved for ever, so there it is the weaker part that shows the progress.
            best[node] = score, float(shares.mean() if context.problem.first.integer[j] else shares.min()), children
    new += [child for *_, children in best.values() for child in children]
    state = succeeded(state.remember(pseudocosts=pseudocosts), context, "branch", nodes, new)
    return state, len(nodes) * node_gain(state, context, nodes[0], sum(b[1] for b in best.values()) / len(nodes))
