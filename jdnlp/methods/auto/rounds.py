"""The first half of a Lagrangian round at a node: the scenarios are priced, which gives its bound."""

from dataclasses import replace

import numpy as np

from jdnlp.base.work import metered
from jdnlp.methods.auto.compiled import Subproblems, towards_goal
from jdnlp.methods.auto.cut_model import Cuts
from jdnlp.methods.auto.designs import incumbent_points
from jdnlp.methods.auto.pricing import shortfall
from jdnlp.methods.auto.sharing import solve_scenarios
from jdnlp.methods.auto.tree import (
    MASTER,
    PRICE,
    STUCK,
    Dual,
    Node,
    succeeded,
    within,
)
from jdnlp.methods.context import Context
from jdnlp.methods.incumbents import offer
from jdnlp.methods.state import State
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.limits import Limits
from jdnlp.subproblems.first_stage import design_bound
from relaxations.form import Array

PROGRESS = 0.05
"""A round that closes less than this share of the distance to the master's value is idle."""
FIRST_NODES = 200
"""SCIP's nodes for a scenario in a node's first round. They grow with each round, as the multipliers get good."""
CLOSING = 0.99
"""A node is closed by a bound within this share of the tolerance of the incumbent."""
FINEST = 4
"""How many times a fixed design is priced, each time ten times as sharply."""


def first_stage_bound(state: State, context: Context, node: Node, multipliers: Array) -> float:
    with context.timed("LS0"):
        limits, slope = Limits(abs_gap=0.01 * context.tolerance(state)), multipliers.sum(axis=0)
        return design_bound(
            context.problem.first, node.box, slope, context.budget, limits, context.scip(), context.compiled()
        )


def _allowance(state: State, context: Context, node: Node, dual: Dual) -> float:
    """How much of the bound a round may give away. It tightens as the node's gap does."""
    tolerance = context.tolerance(state)
    if not np.isfinite(dual.estimate):
        rough = (
            min(0.05 * (state.upper - node.bound), 10 * context.precision(state)) if np.isfinite(node.bound) else 0.0
        )
        return max(0.4 * tolerance, rough)
    spare = dual.estimate - (state.upper - tolerance)  # by how much the estimate is more than pruning needs
    ahead = min(dual.estimate, state.upper) - max(node.bound, dual.value)
    return max(0.25 * tolerance, 0.6 * spare, 0.05 * ahead if np.isfinite(ahead) else 0.0)


def _at_the_design(state: State, context: Context, node: Node) -> Answers:
    """While nothing is known of the cost, each pass shows how large it is. The first gives each a few boxes."""
    problem, hints = context.problem, incumbent_points(state, context)
    given = Subproblems(np.zeros((problem.count, problem.n0)), np.full(problem.count, np.inf), node.box, 0.0)
    if state.incumbent is not None or state.lower > -np.inf or not (engine := context.compiled()):
        gap = context.tolerance(state) / 2 / 10**node.attempts
        return solve_scenarios(context, "PP", given._replace(gap=gap), Limits(), hints=hints)[0]
    answers = towards_goal(
        context, "PP", engine, given, Limits(work=2 * engine.estimate(problem.blocks[0].form))
    ).answers
    for _ in range(2):
        if (answers.bound == np.inf).any():
            break
        gap = context.options.tolerance(np.where(answers.value < np.inf, answers.value, answers.bound).sum()) / 2
        if (only := shortfall(answers, given.cutoff, gap * problem.weight) > 0).any():
            given = given._replace(cutoff=answers.value, gap=gap / 2)
            answers = answers.merged(solve_scenarios(context, "PP", given, Limits(), only)[0])
    return answers


def fixed_design_step(state: State, context: Context, node: Node) -> State:
    """With x0 fixed the scenarios are independent, and their bounds and points are the node's."""
    n0, answers = context.problem.n0, _at_the_design(state, within(context, node), node)
    if np.isfinite(answers.value).all():
        state = offer(state, context, node.box.lb, answers.point)
    rest = first_stage_bound(state, context, node, np.zeros((1, n0)))
    bound = np.inf if (answers.bound == np.inf).any() or rest == np.inf else max(node.bound, answers.bound.sum() + rest)
    stage = PRICE if node.attempts + 1 < FINEST else STUCK
    return succeeded(
        state, context, "PP", [node], [replace(node, bound=bound, stage=stage, attempts=node.attempts + 1)]
    )


def price_step(state: State, context: Context, node: Node) -> State:
    state, new = priced(state, context, node)
    return succeeded(state, context, "LS", [node], [new])


def priced(state: State, context: Context, node: Node) -> tuple[State, Node]:
    """Bound the node by relaxing nonanticipativity, at the master's multipliers."""
    problem, dual = context.problem, node.dual
    assert dual is not None
    allowance = _allowance(state, context, node, dual)
    cutoff, moved = dual.predicted - allowance / 2 * problem.weight, dual.centre - dual.trial
    # The cut at the centre bounds a scenario at any multipliers. Where that is enough, its answer is reused.
    levels = dual.levels + np.minimum(moved * node.box.lb, moved * node.box.ub).sum(axis=1)
    columns, rest = dual.columns, first_stage_bound(state, context, node, dual.trial)
    if (stale := levels < cutoff - allowance / 2 * problem.weight).any() and rest < np.inf:
        limits = Limits(abs_gap=allowance / 2, nodes=FIRST_NODES * 4 ** min(dual.rounds + node.splits, 10))
        hints = None if dual.rounds else incumbent_points(state, context)
        if (trial := state.memory.trial) is not None:
            limits = trial.limits(limits, min(dual.rounds + node.splits // 2, 40))
        given = Subproblems(dual.trial, cutoff, node.box, allowance / 2)
        goal = state.upper - CLOSING * context.tolerance(state) - rest - float(levels[~stale].sum())
        with metered() as meter:
            answers, hard = solve_scenarios(
                within(context, node), "LS", given, limits, stale, hints, trial=trial, goal=goal
            )
        if trial is not None:
            short = shortfall(answers, cutoff, limits.abs_gap * problem.weight)[stale].sum()
            unfinished = bool(np.isfinite(state.upper - node.bound) and short > (state.upper - node.bound) / 4)
            state = state.remember(trial=trial.revised(meter.spent / stale.sum(), unfinished))
        dual = replace(dual, hard=dual.hard or (hard and bool(np.isfinite(cutoff).all())))
        levels, found = np.maximum(levels, answers.bound), np.isfinite(answers.value)
        columns = columns.plus(problem, answers.point, found).sharing(problem, answers.point, found)
    if (levels == np.inf).any() or rest == np.inf:
        return state, replace(node, bound=np.inf)
    value = float(levels.sum() + rest)
    ahead = max(min(dual.estimate, state.upper) - dual.value, context.tolerance(state) / 4)
    gained = value - dual.value > PROGRESS * ahead or dual.value == -np.inf
    dual = replace(
        dual, columns=columns, rounds=dual.rounds + 1, idle=0 if gained and value > -np.inf else dual.idle + 1
    )
    dual = replace(dual, radius=dual.next_radius(value > dual.value))
    if value > dual.value:
        dual = replace(dual, centre=dual.trial, levels=levels, value=value)
    cuts = node.cuts.plus(Cuts.summed(levels, dual.trial))
    return state, replace(node, bound=max(node.bound, value), cuts=cuts, dual=dual, stage=MASTER)
