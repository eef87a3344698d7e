"""The default method: a tree over the first stage, with bundles and design searches beside it, by what each gains."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jdnlp.base.work import metered, price
from jdnlp.methods.auto import effort
from jdnlp.methods.auto.bundles import bundle_step
from jdnlp.methods.auto.columns import Columns
from jdnlp.methods.auto.cut_model import Cuts
from jdnlp.methods.auto.designs import tried
from jdnlp.methods.auto.effort import (
    BUNDLES,
    FEW,
    LOCAL,
    NODE,
    POLISH,
    RECOURSE,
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
from jdnlp.methods.auto.tree import RELAX, Node, Tree, tree_bound, waiting, within
from jdnlp.methods.context import Context
from jdnlp.methods.curvature import is_curved
from jdnlp.methods.monolith import monolith
from jdnlp.methods.starting import FEW_WORK, SEARCHES
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import Prepared, covers_of
from jdnlp.presolve.products import strengthened
from jdnlp.subproblems.relaxed import Box
from relaxations.form import Array


def _for_the_tree(problem: Prepared) -> Prepared:
    """With the first-stage cost separated, and the products multiplied out."""
    problem = separated(problem)
    forms = (strengthened(block.form) if effort.uses("products") else block.form for block in problem.blocks)
    pairs = zip(problem.blocks, forms, strict=True)
    return replace(problem, blocks=tuple(replace(b, form=f, covers=covers_of(f, b.n0)) for b, f in pairs))


def _distance(state: State, context: Context, bound: float) -> float:
    size = max(abs(value) for value in (state.upper, bound, 0.0) if np.isfinite(value))
    return effort.distance(state.upper, bound, context.options.tolerance(size))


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
    offers = {TREE: _tree_offer(state, context)}
    sizes = {WHOLE: problem.count} if context.options.shortcut else {}
    for means, size in (sizes | ({BUNDLES: tree.bundle} if tree.bundle < problem.count else {})).items():
        first = problem.count / size * _root_price(entries * size / problem.count)
        first = max(first, 2 * problem.count * tree.trial.work) if tree.trial and means == BUNDLES else first
        first = first if means == WHOLE else max(first, settings.least_work)
        # One whose own bound lags behind must first catch up.
        own = _distance(state, context, tree.bounds.get(means, state.lower))
        standing = min(1.0, (_distance(state, context, state.lower) + 0.5) / (own + 0.5)) ** 3
        standing *= min(1.0, settings.small / entries) if means != BUNDLES and problem.is_nonlinear else 1.0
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
    wide = min(_distance(state, context, state.lower) / settings.narrow, 2.0) ** 2
    diving = not tree.dived and not is_curved(context) and not nodes[0].splits  # it ends at a better start
    urgency = wide if is_curved(context) else min(wide, 1.0) / 2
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
    gain = effort.gain(*(_distance(state, context, b) for b in (before, bound))) if np.isfinite(before) else 0.0
    return state.raised(bound), gain


def _turn(state: State, context: Context, split: Context, nodes: list[Node]) -> State:
    """Give one turn to the most promising means, and note its work and its gain."""
    offers, before = _offers(state, context, nodes), state
    means, gain = effort.chosen(state.memory.accounts, offers), 0.0
    with metered() as meter:
        if means == TREE:
            state = tree_step(state, split, nodes)
            if before.incumbent is not None and np.isfinite(tree_bound(before)):
                gain = effort.gain(*(_distance(s, context, tree_bound(s)) for s in (before, state)))
        elif means == NODE and (node := _untried(context, nodes)[0]):
            state = design_step(state, split, node)
        elif means == POLISH:
            state = replace(polish_step(state, context), step="design", iteration=state.iteration + 1)
        elif means in SEARCHES:
            state = SEARCHES[means](state, context, state.memory.accounts.get(means, Account()).turns)
            state = replace(state, step="design", iteration=state.iteration + 1)
        else:
            state, gain = _bundles(state, context, split, means, offers[means])
    if state.upper < before.upper - 0.1 * context.tolerance(state):
        # Beside a weak bound a better design hardly moves the gap, but it is what the user gets.
        gain += 0.03 * min(1 + _distance(before, context, state.upper), 5.0)
    work = max(meter.spent, 0.0 if means == TREE else 0.2 * offers[means].price)
    return state.remember(accounts=effort.charged(state.memory.accounts, means, work, gain))


def auto(state: State, context: Context) -> Iterator[State]:
    """Take turns until no node is left that could beat the incumbent by more than the gap."""
    problem = context.problem
    if problem.count == 1 and problem.is_nonlinear and context.options.shortcut and state.memory is None:
        for state in monolith(state, context):  # noqa: B020
            yield state
    split = replace(context, problem=_for_the_tree(problem), cache={})
    if state.memory is None and context.start is not None:
        state = tried(state, split, context.start, Columns.none(split.problem), -np.inf, context.options.abs_gap)[0]
        yield (state := replace(state, step="PP"))
    if state.memory is None or state.memory.cutoff < state.upper - context.tolerance(state):  # as for a finer gap
        box, n0 = Box(*problem.box), problem.n0
        root = Node(box, state.lower, RELAX, Cuts.none(n0), (box.lb + box.ub) / 2, np.zeros(n0))
        state = replace(state, memory=Tree((root,)))
    while nodes := waiting(state, context.tolerance(state)):
        yield (state := _turn(state, context, split, nodes))
