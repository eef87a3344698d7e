"""The default method: branch on the first stage, and bound each node by the cheapest means that will do."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jdnlp.methods.auto.columns import Columns
from jdnlp.methods.auto.cut_model import Cuts, covers_all, cut_model, optimal_box
from jdnlp.methods.auto.designs import tried, whole_box
from jdnlp.methods.auto.first_stage_cost import hoisted
from jdnlp.methods.auto.heuristic_pricing import rehearsed_price_step
from jdnlp.methods.auto.master import master_step
from jdnlp.methods.auto.relaxing import relax_step
from jdnlp.methods.auto.rounds import fixed_design_step
from jdnlp.methods.auto.shortcut import shortcut
from jdnlp.methods.auto.tree import (
    BRANCH,
    MASTER,
    PRICE,
    RELAX,
    Node,
    Tree,
    children,
    free_integers,
    narrowed,
    next_node,
    split_for_cost,
    succeeded,
)
from jdnlp.methods.context import Context
from jdnlp.methods.state import State
from jdnlp.solvers.highs import solve_linear


def _by_cuts(state: State, context: Context, node: Node, reduce: bool) -> Node:
    """The node with the bound, and if asked the box, that its cuts prove."""
    problem = context.problem
    if node.bound == np.inf or not covers_all(node.cuts, problem.count):
        return node
    with context.timed("cut model"):
        model = cut_model(problem.first, node.box, node.cuts, problem.count)
        if reduce and state.incumbent is not None:
            return narrowed(node, problem.first, optimal_box(model, state.upper, problem.n0, context.budget))
        answers = solve_linear(model, context.budget)
    node = replace(node, bound=max(node.bound, float(answers.bound[0])))
    if (
        np.isfinite(answers.value[0])
        and answers.bound[0] >= node.bound
        and not free_integers(node, problem.first).any()
    ):
        return split_for_cost(state, context, replace(node, x0=answers.point[0, : problem.n0])) or node
    return node


def branch_step(state: State, context: Context, node: Node) -> State:
    """Shrink the box by the node's cuts and split it. The parts inherit cuts, columns and multipliers."""
    reduced = _by_cuts(state, context, node, reduce=True) if node.dual else node
    if reduced.bound == np.inf:
        return succeeded(state, context, "branch", node)
    if (reduced.box.lb == reduced.box.ub).all():
        return succeeded(state, context, "branch", node, replace(reduced, stage=PRICE, attempts=0))
    parts = [_by_cuts(state, context, child, reduce=False) for child in children(reduced, context.problem.first)]
    return succeeded(state, context, "branch", node, *parts)


def auto(state: State, context: Context) -> Iterator[State]:
    """Always work on the node with the least bound, one step at a time."""
    split = replace(context, problem=hoisted(context.problem), cache={})
    if state.memory is None:
        if context.start is not None:
            state = tried(state, split, context.start, Columns.none(split.problem), -np.inf, context.options.abs_gap)[0]
            yield (state := replace(state, step="PP"))
        if context.options.shortcut:
            for state in shortcut(state, context):  # noqa: B020
                yield state
        box, n0 = whole_box(context), context.problem.n0
        root = Node(box, state.lower, RELAX, Cuts.none(n0), (box.lb + box.ub) / 2, np.zeros(n0))
        state = replace(state, memory=Tree((root,)))
    steps = {RELAX: relax_step, PRICE: rehearsed_price_step, MASTER: master_step, BRANCH: branch_step}
    while (node := next_node(state, context.tolerance(state))) is not None:
        fixed = node.stage != RELAX and (node.box.lb == node.box.ub).all()
        yield (state := (fixed_design_step if fixed else steps[node.stage])(state, split, node))
