"""Which means goes to the best node, and what it gained there. This is policy, as in `effort`."""

from dataclasses import replace

import numpy as np

from jdnlp.base.work import metered, price
from jdnlp.methods.auto import effort
from jdnlp.methods.auto.branching import branch_step, leverage
from jdnlp.methods.auto.effort import BRANCHING, PRICING, SHRINKING, TIGHTENING, Offer
from jdnlp.methods.auto.heuristic_pricing import heuristic_price_step
from jdnlp.methods.auto.master import master_step
from jdnlp.methods.auto.opening import design_step, is_convex, is_integral, opening_step
from jdnlp.methods.auto.pricing import full_solve, shortfall
from jdnlp.methods.auto.relaxing import node_gain, relax_step, share_closed, tighten_step
from jdnlp.methods.auto.rounds import fixed_design_step
from jdnlp.methods.auto.tree import BRANCH, MASTER, OPEN, PRICE, RELAX, Node, joined_of, split_for_cost
from jdnlp.methods.context import Context
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import entries_of

SAMPLE_WORK = 0.15
"""What each of the two scenarios may take that foretell the work of a round."""
UNFINISHED = 4.0
"""If that is not enough, a round is taken to cost this many times as much."""


def _round_price(state: State, context: Context, node: Node) -> float:
    problem, tolerance = context.problem, context.tolerance(state)
    sample = np.isin(np.arange(problem.count), [problem.count // 4, 3 * problem.count // 4])
    free, unknown = np.zeros((problem.count, problem.n0)), np.full(problem.count, np.inf)
    limits = context.limits(abs_gap=4 * tolerance, work=SAMPLE_WORK, confirm=False)
    with metered() as meter:
        answers = context.map("LS sample", full_solve, free, unknown, only=sample, box=node.box, limits=limits)
    unfinished = shortfall(answers, unknown[sample], limits.abs_gap * problem.weight[sample]).any()
    return float(meter.spent / sample.sum() * problem.count * (UNFINISHED if unfinished else 1.0))


def _tightening_price(context: Context) -> float:
    """Two short solves for each nonconvex term."""
    forms = (block.form for block in context.problem.blocks)
    return sum(len(f) * 2 * (f.terms.side == 0).sum() * price("resolve", entries_of(f), 15) for f in forms)


def _can_tighten(context: Context) -> bool:
    forms = context.problem.first, *(block.form for block in context.problem.blocks)
    return joined_of(context) is not None and not all(form.terms.side.all() for form in forms)


def _offers(state: State, context: Context, node: Node) -> dict[str, Offer]:
    offers, entries = {}, context.problem.entries
    if node.stage == BRANCH or leverage(context, node).any():
        offers[BRANCHING] = Offer(2 * price("relaxation", entries, 0) + price("resolve", entries, entries // 100))
    if node.stage == OPEN and not (offers and (is_convex(context) or split_for_cost(state, context, node))):
        offers[PRICING] = Offer(state.memory.round_price or 0.0)
    if _can_tighten(context):
        again, free = offers.get(BRANCHING, Offer(0.01)).price, int((node.box.lb < node.box.ub).sum())
        offers[TIGHTENING] = Offer(again + _tightening_price(context))
        offers |= {SHRINKING: Offer(again + 2 * free * price("resolve", entries, entries // 30))} if free else {}
    return {means: offer for means, offer in offers.items() if means not in node.spent}


def _batch(context: Context, nodes: list[Node], means: str) -> list[Node]:
    """The best nodes that the means suits. In a small tree, one node's answer may well spare the next."""
    size = 1 if joined_of(context) is None else min(effort.SETTINGS.batch, max(len(nodes) // 2, min(len(nodes), 2)))
    ready = (node for node in nodes[:size] if node.stage in (OPEN, BRANCH))
    if means != BRANCHING:
        return [node for node in ready if means not in node.spent]
    return [node for node in ready if node is nodes[0] or leverage(context, node).any()]


def _pricing(state: State, context: Context, node: Node) -> tuple[State, float]:
    if node.stage == OPEN:
        step = opening_step
    elif (node.box.lb == node.box.ub).all():
        step = fixed_design_step
    else:
        step = master_step if node.stage == MASTER else heuristic_price_step
    after, known = step(state, context, node), set(map(id, state.memory.nodes))
    new = next((n for n in after.memory.nodes if id(n) not in known), replace(node, bound=np.inf))
    return after, node_gain(after, context, node, share_closed(after, context, node, new))


def tree_step(state: State, context: Context, nodes: list[Node]) -> State:
    """One step at the first of the waiting nodes, and at the next ones too where the means is cheap."""
    node, means = nodes[0], PRICING
    if node.stage == RELAX:
        return relax_step(state, context, node)
    if node.stage not in (PRICE, MASTER):
        sure = is_convex(context) or (state.incumbent is None and not node.splits)
        if sure and not node.tried and is_integral(context, node):
            return design_step(state, context, node)
        if state.memory.round_price is None and not is_convex(context):
            state = state.remember(round_price=_round_price(state, context, node))
        means = effort.chosen(state.memory.accounts, _offers(state, context, node))
    with metered() as meter:
        if means == PRICING:
            state, gain = _pricing(state, context, node)
        elif means == BRANCHING:
            state, gain = branch_step(state, context, _batch(context, nodes, means))
        else:
            state, gain = tighten_step(state, context, _batch(context, nodes, means), means)
    gain /= len(nodes)
    return state.remember(accounts=effort.charged(state.memory.accounts, means, meter.spent, gain))
