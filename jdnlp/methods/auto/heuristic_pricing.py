"""Lagrangian rounds in which Ipopt stands in for SCIP. They prove nothing, but they are far cheaper.

They gather the columns and the multipliers that real rounds would have, so that few real ones prove the bound.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jdnlp.methods.auto import effort
from jdnlp.methods.auto.columns import Columns
from jdnlp.methods.auto.master import IDLE_ROUNDS, following, is_spent, propose
from jdnlp.methods.auto.pricing import local_prices
from jdnlp.methods.auto.rounds import first_stage_bound, price_step
from jdnlp.methods.auto.tree import MASTER, Dual, Node, succeeded
from jdnlp.methods.context import Context
from jdnlp.methods.curvature import is_curved
from jdnlp.methods.state import State
from relaxations.form import Array

ROUNDS = 8
SETTLED = 0.3
"""The rounds end once the master promises less than this share of what is left to the incumbent."""
RADIUS = 2.0
"""The master's first radius, as a multiple of the node's gap."""
NEW = 1e-3
"""A point becomes a column if it beats the master's prediction by this share of the tolerance."""


class _Guess(NamedTuple):
    """Multipliers, and the least that each scenario and the first stage were seen to cost at them."""

    multipliers: Array
    levels: Array
    rest: float

    @property
    def value(self) -> float:
        return float(self.levels.sum() + self.rest)


def _round(
    state: State, context: Context, node: Node, dual: Dual, starts: list[Array], best: _Guess
) -> tuple[Columns, _Guess, _Guess]:
    """Price the trial multipliers from each start. The points found also correct the best guess so far."""
    problem, columns, levels = context.problem, dual.columns, dual.predicted
    for start in starts:
        _, value, points = context.map("LS local", local_prices, dual.trial, start, box=node.box)
        columns = columns.plus(problem, points, value < levels - NEW * context.tolerance(state) * problem.weight)
        levels = np.minimum(levels, value)
        there = value + ((dual.trial - best.multipliers) * points[:, : problem.n0]).sum(axis=1)
        best = best._replace(levels=np.minimum(best.levels, there))
    return columns, _Guess(dual.trial, levels, first_stage_bound(state, context, node, dual.trial)), best


def _guessed(state: State, context: Context, node: Node, real: Dual) -> Node:
    """The node with more columns, and the multipliers that did best as its trial."""
    problem, tolerance, rng = context.problem, context.tolerance(state), np.random.default_rng(state.iteration)
    dual = replace(real, radius=min(real.radius, RADIUS * (state.upper - node.bound)))
    best, weights = _Guess(real.trial, np.full(problem.count, -np.inf), 0.0), real.columns.present.cumsum(axis=1)
    for _ in range(ROUNDS):
        near = dual.columns.heaviest(weights)
        corner = np.where(rng.random(real.trial.shape) < 0.5, *node.box)
        # Ipopt holds the integers where they start, and another scenario's are known to be in X0.
        other = np.where(problem.first.integer[: problem.n0], rng.permutation(near)[:, : problem.n0], corner)
        corner = np.c_[other, near[:, problem.n0 :]]
        columns, guess, best = _round(state, context, node, dual, [near, corner], best)
        if not np.isfinite(guess.value):
            break
        best, radius = max(best, guess, key=lambda g: g.value), dual.next_radius(guess.value > best.value)
        dual = replace(dual, columns=columns, centre=best.multipliers, radius=radius)
        if (left := state.upper - best.value) <= tolerance / 2 or not (proposal := propose(state, context, node, dual)):
            break
        node, dual = following(state, context, node, dual, proposal)
        dual, weights = replace(dual, columns=columns.aged(proposal.weights)), proposal.weights
        settled = not dual.at_radius and dual.estimate - best.value < max(tolerance / 10, SETTLED * left)
        if settled or is_spent(state, context, node, dual):
            break
    if best.value == -np.inf:
        return node
    # The centre's levels are proven ones, so the centre stays the real search's.
    dual = replace(dual, centre=real.centre, radius=real.radius, trial=best.multipliers, predicted=best.levels)
    return replace(node, dual=dual)


def heuristic_price_step(state: State, context: Context, node: Node) -> State:
    """`price_step`, after heuristic rounds where Ipopt can stand in. A round that then cannot pay is left out."""
    problem, dual = context.problem, node.dual
    assert dual is not None
    smooth = dual.hard and is_curved(context) and not problem.has_integer_recourse
    smooth &= dual.value > -np.inf and effort.uses("heuristic pricing")
    if not (smooth and np.isfinite(state.upper - node.bound) and dual.columns.present.any(axis=1).all()):
        return price_step(state, context, node)
    new = _guessed(state, context, node, dual)
    if new.dual is not None and is_spent(state, context, new, new.dual):
        spent = replace(new.dual, idle=IDLE_ROUNDS)  # so that the master looks for a design, and then branches
        return succeeded(state, context, "master", [node], [replace(new, stage=MASTER, dual=spent)])
    return price_step(state.remember(nodes=tuple(new if n is node else n for n in state.memory.nodes)), context, new)
