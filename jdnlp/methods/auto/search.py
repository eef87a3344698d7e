"""The default method: a tree over the first stage, with bundles and design searches beside it, by what each gains."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jdnlp.base.work import metered, price
from jdnlp.methods.auto import beside, effort
from jdnlp.methods.auto.beside import distance_of, with_products
from jdnlp.methods.auto.bundles import bundle_step
from jdnlp.methods.auto.columns import Columns
from jdnlp.methods.auto.cut_model import Cuts
from jdnlp.methods.auto.designs import tried
from jdnlp.methods.auto.effort import (
    AFFINE,
    BUNDLES,
    FEW,
    LOCAL,
    NODE,
    POLISH,
    RECOURSE,
    SPATIAL,
    TREE,
    WHOLE,
    Account,
    Offer,
)
from jdnlp.methods.auto.first_stage_cost import separated
from jdnlp.methods.auto.groups import groups_for
from jdnlp.methods.auto.local_search import polish_step
from jdnlp.methods.auto.merging import enclosing
from jdnlp.methods.auto.node_means import tree_step
from jdnlp.methods.auto.opening import design_step, is_integral
from jdnlp.methods.auto.tree import PRICE, RELAX, Node, Tree, is_convex, tree_bound, waiting, within
from jdnlp.methods.context import Context
from jdnlp.methods.curvature import is_curved
from jdnlp.methods.heuristics.recourse import is_bilinear
from jdnlp.methods.monolith import monolith
from jdnlp.methods.starting import FEW_WORK, SEARCHES, first_design, from_start
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import Prepared
from jdnlp.subproblems.relaxed import Box
from relaxations.form import Array


def _for_the_tree(problem: Prepared) -> Prepared:
    """With the first-stage cost separated, and the products multiplied out."""
    return with_products(separated(problem))


def _root_price(entries: float) -> float:
    """A solver's work before it branches, which grows faster than the program."""
    return 0.03 + 5e-5 * entries + 3e-8 * entries**2


def _tree_offer(state: State, context: Context) -> Offer:
    """Without a design nothing is pruned, so the tree waits unless it is on its way to one."""
    if state.incumbent is None and state.memory.dived:
        return Offer(0.2, effort.SETTINGS.blind)
    entries, unseen = context.problem.entries, state.incumbent is None and is_curved(context)
    return Offer(max(price("resolve", entries, entries // 10) * unseen, 0.2))  # a local search needs no relaxation


def _offers(state: State, context: Context, nodes: list[Node]) -> dict[str, Offer]:
    problem, tree, settings = context.problem, state.memory, effort.SETTINGS
    accounts, entries = {means: tree.accounts.get(means, Account()) for means in settings.hope}, problem.entries
    offers = beside.offers(state, context, nodes[0], _tree_offer(state, context))
    if nodes[0].stage == PRICE and not tree.accounts:  # a given design, which is solved before anything else
        return offers
    sizes = {WHOLE: problem.count} if context.options.shortcut else {}
    for means, size in (sizes | ({BUNDLES: tree.bundle} if tree.bundle < problem.count else {})).items():
        first = problem.count / size * _root_price(entries * size / problem.count)
        first = max(first, 2 * problem.count * tree.trial.work) if tree.trial and means == BUNDLES else first
        first = first if means == WHOLE else max(first, settings.least_work)
        # One whose own bound lags behind must first catch up.
        own = distance_of(state, context, tree.bounds.get(means, state.lower))
        standing = effort.lead(own, distance_of(state, context, state.lower)) ** 3
        standing *= min(1.0, settings.small / max(entries, 1)) if means != BUNDLES and problem.is_nonlinear else 1.0
        offers[means] = Offer(max(first, settings.growth * accounts[means].last), standing)
    return offers | _searches(state, context, nodes, accounts)


def _untried(context: Context, nodes: list[Node]) -> tuple[Node | None, bool]:
    """The node whose design is next, and whether it is a new setting of the integers. Those go first."""
    ready = [node for node in nodes if node.stage != RELAX and not node.tried]
    new = [node for node in ready[: effort.SETTINGS.batch] if not node.splits and is_integral(context, node)]
    return next(iter(new or ready), None), bool(new)


def _searches(state: State, context: Context, nodes: list[Node], accounts: dict[str, Account]) -> dict[str, Offer]:
    problem, tree, settings, entries = context.problem, state.memory, effort.SETTINGS, context.problem.entries
    running = problem.count * price("scip light", entries // problem.count, 100, 10)
    # Linear programs find good designs where no term is curved. Elsewhere a wide gap may well be the design's fault.
    wide = min(distance_of(state, context, state.lower) / settings.narrow, 1.0) ** 2
    diving = not tree.dived and not is_curved(context) and not nodes[0].splits  # it ends at a better start
    urgency = wide if is_curved(context) else wide / 2
    urgency = settings.urgency if state.incumbent is None and not diving else urgency
    offers = {FEW: Offer(FEW_WORK * (1 + accounts[FEW].turns) + running, urgency)}
    if problem.is_nonlinear:
        local = price("ipopt", entries + 2 * entries // problem.count, 60)
        offers[LOCAL] = Offer(local if groups_for(problem.count) == 1 else min(local, running), urgency)
    if problem.is_nonlinear and state.upper < tree.polished - 0.1 * context.tolerance(state):
        offers[POLISH] = Offer(price("ipopt", entries, 40))  # what it finds is often all that keeps a narrow gap open
    if state.incumbent is not None:
        bettered = accounts[RECOURSE].turns and not accounts[RECOURSE].idle  # then more scenarios are likely to be poor
        offers[RECOURSE] = Offer(0.1 + running, urgency * (settings.urgency if bettered else 1.0))
    node, new = _untried(context, nodes)
    if node is not None and not diving:
        offers[NODE] = Offer(0.1 + running, max(urgency, settings.novelty * new))
    return {m: Offer(max(o.price, accounts[m].last), o.standing / (1 + accounts[m].idle)) for m, o in offers.items()}


def _open_ranges(state: State, context: Context, split: Context) -> tuple[Array, Array]:
    """Bounds by scenario that hold every node. Auxiliary variables are left to follow from the others."""
    problem, node = context.problem, enclosing(list(state.memory.nodes))
    ends = np.multiply.outer([-np.inf, np.inf], np.ones((problem.count, problem.width)))
    if (known := within(split, node).ranges) is not None:
        for block in problem.blocks:
            plain = np.ix_(block.scenarios, np.flatnonzero(~block.form.auxiliary))
            ends[0][plain], ends[1][plain] = known[0][plain], known[1][plain]
    ends[:, :, : problem.n0] = np.array(node.box)[:, None]
    return ends[0], ends[1]


def _bundles(state: State, context: Context, split: Context, means: str, offer: Offer) -> tuple[State, float]:
    """Their bound holds within the nodes. What lies outside those costs at least the incumbent or the cutoff."""
    tree, size = state.memory, state.memory.bundle if means == BUNDLES else context.problem.count
    stated = means == WHOLE or not context.problem.is_nonlinear
    work, before = max(2 * offer.price, effort.SETTINGS.least_work), tree.bounds.get(means, state.lower)
    state, bound, solved = bundle_step(state, context, _open_ranges(state, context, split), size, work, stated)
    bound = max(min(bound, state.upper, tree.cutoff), tree.bounds.get(means, -np.inf))
    state = state.remember(
        bounds={**tree.bounds, means: bound}, bundle=tree.bundle * (2 if means == BUNDLES and solved else 1)
    )
    gain = effort.gain(*(distance_of(state, context, b) for b in (before, bound))) if np.isfinite(before) else 0.0
    return state.raised(bound), gain


def _turn(state: State, context: Context, split: Context, nodes: list[Node]) -> State:
    """Give one turn to the most promising means, and note its work and its gain."""
    offers, before = _offers(state, context, nodes), state
    means, gain = effort.chosen(state.memory.accounts, offers), 0.0
    with metered() as meter:
        if means == TREE:
            state = tree_step(state, split, nodes)
            if before.incumbent is not None and np.isfinite(tree_bound(before)):
                gain = effort.gain(*(distance_of(s, context, tree_bound(s)) for s in (before, state)))
        elif means == NODE and (node := _untried(context, nodes)[0]):
            state = design_step(state, split, node)
        elif means == SPATIAL:
            state, gain = beside.spatial_turn(state, context)
        elif means == AFFINE:
            state, gain = beside.affine_turn(state, context, offers[means])
        elif means == POLISH:
            state = replace(polish_step(state, context), step="design", iteration=state.iteration + 1)
        elif means in SEARCHES:
            state = SEARCHES[means](
                state,
                context,
                state.memory.accounts.get(means, Account()).turns + (means == LOCAL and is_curved(context)),
            )
            state = replace(state, step="design", iteration=state.iteration + 1)
        else:
            state, gain = _bundles(state, context, split, means, offers[means])
    if state.upper < before.upper - 0.1 * context.tolerance(state):
        # Beside a weak bound a better design hardly moves the gap, but it is what the user gets.
        gain += 0.03 * min(1 + distance_of(before, context, state.upper), 5.0)
    work = max(meter.spent, 0.0 if means == TREE else 0.2 * offers[means].price)
    return state.remember(accounts=effort.charged(state.memory.accounts, means, work, gain))


def _root(state: State, context: Context) -> Node:
    box, n0 = Box(*context.problem.box), context.problem.n0
    stage = PRICE if _is_for_the_engine(context) else RELAX
    return Node(box, state.lower, stage, Cuts.none(n0), (box.lb + box.ub) / 2, np.zeros(n0))


def _is_for_the_engine(context: Context) -> bool:
    """At a given design the compiled engine solves the scenarios sooner than HiGHS solves their relaxation."""
    problem, (lb, ub) = context.problem, context.problem.box
    return bool((problem.is_nonlinear or problem.has_integer_recourse) and context.compiled() and (lb == ub).all())


def _opening(state: State, context: Context, split: Context) -> Iterator[State]:
    """A design before any bound, unless the relaxation leads to one as fast: as it does for products alone."""
    problem = context.problem
    if problem.count == 1 and problem.is_nonlinear and context.options.shortcut and not _is_for_the_engine(context):
        for state in monolith(state, context):  # noqa: B020
            yield state
    local = problem.is_nonlinear and (is_curved(context) or not is_bilinear(split.problem))
    if context.start is not None:
        state = from_start(state, context) if local else state
        if state.incumbent is None or not local:
            state = tried(state, split, context.start, Columns.none(split.problem), -np.inf, context.options.abs_gap)[0]
        yield (state := replace(state, step="PP"))
    if local and state.incumbent is None and (problem.box[0] < problem.box[1]).any() and not is_convex(split):
        yield replace(first_design(state, context), step="design")


def auto(state: State, context: Context) -> Iterator[State]:
    """Take turns until no node is left that could beat the incumbent by more than the gap."""
    split, fresh = replace(context, problem=_for_the_tree(context.problem), cache={}), state.memory is None
    for state in _opening(state, context, split) if fresh else ():  # noqa: B020
        yield state
    if fresh or state.memory.cutoff < state.upper - context.tolerance(state):  # as for a finer gap
        state = replace(state, memory=Tree((_root(state, split),)))
    while nodes := waiting(state, context.tolerance(state)):
        yield (state := _turn(state, context, split, nodes))
