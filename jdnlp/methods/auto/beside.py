"""When the searches beside the tree are called, and what they gained. Both need the compiled engine and an incumbent.

Each keeps boxes of x0 of its own, and so has its own bound. This is policy, as in `effort`.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from jdnlp.base.work import price
from jdnlp.methods.auto import effort
from jdnlp.methods.auto.affine import affine_step, system_of
from jdnlp.methods.auto.effort import AFFINE, SPATIAL, TREE, Account, Offer
from jdnlp.methods.auto.spatial import spatial_step, within_cells
from jdnlp.methods.auto.tree import PRICE, RELAX, Node, tree_bound
from jdnlp.methods.context import Context
from jdnlp.methods.curvature import is_curved
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import Prepared, covers_of
from jdnlp.presolve.products import strengthened


def with_products(problem: Prepared, eager: bool = False) -> Prepared:
    """With the products of sums multiplied out."""
    forms = (strengthened(block.form, eager) if effort.uses("products") else block.form for block in problem.blocks)
    pairs = zip(problem.blocks, forms, strict=True)
    return replace(problem, blocks=tuple(replace(b, form=f, covers=covers_of(f, b.n0)) for b, f in pairs))


def distance_of(state: State, context: Context, bound: float) -> float:
    size = max(abs(value) for value in (state.upper, bound, 0.0) if np.isfinite(value))
    return effort.distance(state.upper, bound, context.options.tolerance(size))


def _gain(state: State, context: Context, before: float, after: float) -> float:
    return effort.gain(*(distance_of(state, context, b) for b in (before, after))) if np.isfinite(before) else 0.0


def offers(state: State, context: Context, node: Node, of_the_tree: Offer) -> dict[str, Offer]:
    """Those of the tree, whose next node is given, and of the searches that suit.

    One that lags behind another gets less. The tree goes first only if its first step is a short one.
    """
    problem, tree, (lb, ub), settings = context.problem, state.memory, context.problem.box, effort.SETTINGS
    found, reached, accounts = {}, {}, defaultdict(Account, tree.accounts)
    if state.incumbent is not None and (lb < ub).any() and context.compiled():
        if system_of(context) and (tree.paving is None or len(tree.paving.bound)):
            found[AFFINE] = Offer(max(settings.first_boxes, accounts[AFFINE].work / 4))
            reached[AFFINE] = tree.bounds.get(AFFINE, -np.inf)
        continuous = not problem.first.integer[: problem.n0][lb < ub].any()
        if is_curved(context) and continuous and (tree.cells is None or tree.cells.can_go_on):
            found[SPATIAL] = Offer(accounts[SPATIAL].last or settings.first_boxes)
            reached[SPATIAL] = max(tree.cells.estimate, tree.cells.bound) if tree.cells else -np.inf
    if not found:
        return {TREE: of_the_tree}
    step = price("resolve", problem.entries, problem.entries // 10) if node.stage == RELAX else 0.0
    step = problem.count * tree.trial.work if node.stage == PRICE and tree.trial else step
    found[TREE], reached[TREE] = Offer(max(step, settings.first_boxes / 2)), tree_bound(state)
    best = distance_of(state, context, max(reached.values()))
    leads = {m: effort.lead(distance_of(state, context, own), best) for m, own in reached.items() if np.isfinite(own)}
    return {m: offer._replace(lead=leads.get(m, 1.0) ** 3) for m, offer in found.items()}


def spatial_turn(state: State, context: Context) -> tuple[State, float]:
    """Each scenario keeps its share of the first stage's cost, which makes the Lagrangian bound stronger.

    More products are multiplied out than for the tree, since rows in logarithms can reach them.
    """
    if SPATIAL not in context.cache:
        stronger = replace(context, problem=with_products(context.problem, eager=True), cache={})
        context.cache[SPATIAL] = stronger if stronger.compiled() else replace(context, cache={})
    before = state.memory.cells
    state, cells = spatial_step(state, context.cache[SPATIAL], before)
    state = within_cells(state.remember(cells=cells), context)
    state = state.raised(min(cells.bound, state.upper)).raised(tree_bound(state))
    gain = _gain(state, context, before.estimate if before else -np.inf, cells.estimate)
    return replace(state, step="LS", iteration=state.iteration + 1), gain


def affine_turn(state: State, context: Context, offer: Offer) -> tuple[State, float]:
    before = state.memory.bounds.get(AFFINE, -np.inf)
    state, bound = affine_step(state, context, offer.price)
    bound = max(min(bound, state.upper), before)
    state = state.remember(bounds={**state.memory.bounds, AFFINE: bound}).raised(bound)
    return replace(state, step="branch", iteration=state.iteration + 1), _gain(state, context, before, bound)
