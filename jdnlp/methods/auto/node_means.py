"""Which means goes to the best node, and what it gained there. This is policy, as in `effort`."""

from dataclasses import replace

import numpy as np

from jdnlp.base.work import metered, price
from jdnlp.methods.auto import effort, merging
from jdnlp.methods.auto.branching import branch_step, leverage
from jdnlp.methods.auto.effort import BRANCHING, PRICING, SHRINKING, TIGHTENING, Offer
from jdnlp.methods.auto.groups import linear_groups
from jdnlp.methods.auto.master import master_step
from jdnlp.methods.auto.opening import design_step, is_integral, opening_step
from jdnlp.methods.auto.relaxing import node_gain, relax_step, share_closed, tighten_step
from jdnlp.methods.auto.rounds import fixed_design_step, price_step
from jdnlp.methods.auto.sampled import sampled_step, suits_a_sample
from jdnlp.methods.auto.tree import (
    BRANCH,
    MASTER,
    OPEN,
    PRICE,
    RELAX,
    Node,
    holds_incumbent,
    is_convex,
    joined_of,
    split_for_cost,
    waiting,
    within,
)
from jdnlp.methods.auto.trials import first_trial, raced
from jdnlp.methods.context import Context
from jdnlp.methods.curvature import is_curved
from jdnlp.methods.state import State


def _tightening_price(context: Context) -> float:
    """Two short solves for each nonconvex term."""
    forms = (block.form for block in context.problem.blocks)
    return sum(len(f) * 2 * (f.terms.side == 0).sum() * price("primal", f.entries, 15) for f in forms)


def _can_tighten(context: Context) -> bool:
    forms = context.problem.first, *(block.form for block in context.problem.blocks)
    return joined_of(context) is not None and not all(form.terms.side.all() for form in forms)


def _pricing_offer(state: State, context: Context) -> Offer:
    problem, trial = context.problem, state.memory.trial
    return Offer(problem.count * (trial.work if trial else price("scip light", problem.entries // problem.count, 0)))


def _branching_offer(context: Context) -> Offer:
    """A large relaxation is solved in groups, so its price grows only in proportion to the scenarios."""
    groups = 1 if joined_of(context) is not None else linear_groups(context.problem)
    entries = context.problem.entries // groups
    return Offer(groups * (2 * price("relaxation", entries, 0) + price("resolve", entries, entries // 100)))


def _standing(state: State, context: Context, node: Node, means: str) -> float:
    """While the relaxation mixes integer designs, that is the likeliest cause of the gap."""
    account = state.memory.accounts.get(means, effort.Account())
    turns = 0 if means == PRICING else account.turns + (means != BRANCHING) * effort.SETTINGS.patience * account.idle
    blind = means == PRICING and state.incumbent is None and is_curved(context)  # hard scenarios need cutoffs
    suited = means == BRANCHING or (is_integral(context, node) and not blind)
    return (1.0 if suited else effort.SETTINGS.fractional) / (1 + turns / effort.SETTINGS.patience)


def _offers(state: State, context: Context, node: Node) -> dict[str, Offer]:
    offers, entries = {}, context.problem.entries
    if node.stage == BRANCH or leverage(context, node).any():
        offers[BRANCHING] = _branching_offer(context)
    if node.stage == OPEN and not (offers and (is_convex(context) or split_for_cost(state, context, node))):
        offers[PRICING] = _pricing_offer(state, context)
    if _can_tighten(context):
        again, free = _branching_offer(context).price, int((node.box.lb < node.box.ub).sum())
        offers[TIGHTENING] = Offer(again + _tightening_price(context))
        offers |= {SHRINKING: Offer(again + 2 * free * price("primal", entries, entries // 30))} if free else {}
    return {
        m: o._replace(standing=_standing(state, context, node, m)) for m, o in offers.items() if m not in node.spent
    }


def _batch(state: State, context: Context, nodes: list[Node], means: str) -> list[Node]:
    """The best nodes that the means suits. In a small tree, one node's answer may well spare the next."""
    if nodes[0].stage == PRICE:
        return nodes[:1]
    size = 1 if joined_of(context) is None else min(effort.SETTINGS.batch, max(len(nodes) // 2, min(len(nodes), 2)))
    account = state.memory.accounts.get(means, effort.Account())
    if means != BRANCHING and (account.idle or not account.turns):
        size = min(size, 2)
    elif not (state.memory.dived or nodes[0].splits):
        size = 1
    ready = (node for node in nodes[:size] if node.stage in (OPEN, BRANCH))
    if means != BRANCHING:
        return [node for node in ready if means not in node.spent]
    return [node for node in ready if node is nodes[0] or leverage(context, node).any()]


def _pricing(state: State, context: Context, node: Node) -> tuple[State, float]:
    unsettled = (trial := state.memory.trial) is not None and trial.settings is None
    if unsettled and node.stage != MASTER and (node.box.lb < node.box.ub).any():
        state = state.remember(trial=raced(state, within(context, node), node.box))
    if node.stage == OPEN:
        step = sampled_step if suits_a_sample(state, context, node) else opening_step
    elif (node.box.lb == node.box.ub).all():
        step = fixed_design_step
    else:
        step = master_step if node.stage == MASTER else price_step
    after, known = step(state, context, node), set(map(id, state.memory.nodes))
    new = next((n for n in after.memory.nodes if id(n) not in known), replace(node, bound=np.inf))
    return after, node_gain(after, context, node, share_closed(after, context, node, new))


def _rounds_are_over(state: State, context: Context, node: Node) -> bool:
    """Between two rounds, branching may have come to promise more."""
    if node.stage != PRICE or node.dual is None or not node.dual.rounds or not leverage(context, node).any():
        return node.stage == BRANCH
    branching = _branching_offer(context)._replace(standing=_standing(state, context, node, BRANCHING))
    offers = {PRICING: _pricing_offer(state, context), BRANCHING: branching}
    # Rounds that have begun have their setting up behind them, which branching would pay again in each part.
    return effort.chosen(state.memory.accounts, offers, favoured=PRICING) != PRICING


def _between_rounds(state: State, context: Context, node: Node) -> str:
    """After a round that gained little, tighter ranges may promise more than the next. They make that easier too."""
    if node.stage != PRICE or node.dual is None or not node.dual.idle or not _can_tighten(context):
        return PRICING
    tightening = _offers(state, context, replace(node, spent=frozenset()))[TIGHTENING]
    offers = {PRICING: _pricing_offer(state, context), TIGHTENING: tightening}
    return effort.chosen(state.memory.accounts, offers, favoured=PRICING)


def _reconsidered(state: State, context: Context, node: Node) -> State:
    """Keep a merged node once it has overtaken the others, and end rounds that no longer pay."""
    new = replace(node, aside=()) if node.aside and merging.has_overtaken(node) else node
    if _rounds_are_over(state, context, node):
        if new.aside:
            return merging.restored(state, node)
        new = replace(new, stage=BRANCH)
    return state.remember(nodes=tuple(new if other is node else other for other in state.memory.nodes))


def tree_step(state: State, context: Context, nodes: list[Node]) -> State:
    """One step at the first of the waiting nodes, and at the next ones too where the means is cheap."""
    tolerance = context.tolerance(state)
    nodes = waiting(state := _reconsidered(state, context, nodes[0]), tolerance) or nodes
    node, means = nodes[0], _between_rounds(state, context, nodes[0])
    if node.stage == RELAX:
        return relax_step(state, context, node)
    if node.stage not in (PRICE, MASTER):
        sure = is_convex(context) or not (node.splits or (state.memory.dived and holds_incumbent(node, state, context)))
        if sure and not node.tried and is_integral(context, node):
            return design_step(state, context, node)
        means = effort.chosen(state.memory.accounts, _offers(state, context, node))
        if means == PRICING and state.memory.trial is None:
            state = state.remember(trial=first_trial(state, context, node.box))
            means = effort.chosen(state.memory.accounts, _offers(state, context, node))
        first = means == PRICING and PRICING not in state.memory.accounts and state.incumbent is not None
        if first and len(nodes) > merging.FEW and any(other.splits for other in nodes) and effort.uses("merging"):
            (node,) = nodes = waiting(state := merging.merged(state, nodes), tolerance)
    with metered() as meter:
        if means == PRICING:
            state, gain = _pricing(state, context, node)
        elif means == BRANCHING:
            state, gain = branch_step(state, context, _batch(state, context, nodes, means))
        else:
            state, gain = tighten_step(state, context, _batch(state, context, nodes, means), means)
    gain /= len(nodes)
    return state.remember(accounts=effort.charged(state.memory.accounts, means, meter.spent, gain))
