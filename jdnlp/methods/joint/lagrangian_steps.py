"""The steps of a Lagrangian iteration. Each takes a state and returns a new one."""

import math
from dataclasses import replace

import numpy as np

from jdnlp.base.tolerances import POLISH
from jdnlp.methods.context import Context
from jdnlp.methods.incumbents import offer
from jdnlp.methods.joint.cuts import Cuts
from jdnlp.methods.joint.lagrangian import solve_first_lagrangian, solve_lagrangian
from jdnlp.methods.joint.memory import (
    allowance,
    bounded,
    domain,
    infeasible,
    least_gain,
    precision,
    scenario_limits,
    softened,
    usable,
    with_columns,
)
from jdnlp.methods.joint.primal import solve_feasibility, solve_nearest, solve_primal
from jdnlp.methods.joint.restricted_master import solve_restricted_master
from jdnlp.methods.state import State
from relaxations.definitions import complete, row_violations
from relaxations.form import Array

PRIMAL_SHARE, SCENARIO_SHARE, FIRST_SHARE = 0.1, 0.2, 0.02
"""The shares of the precision that (PP), (LS) and (LS0) may lose."""
NEAREST_GAP = 0.01
"""The relative gap of the problems that look for a nearest point, whose distance proves nothing."""
PENALTY = 10.0
"""(RPMP) charges this many times a scenario's gross cost for missing x0 by the width of its box."""


def _padded(points: Array, width: int) -> Array:
    return np.pad(points, ((0, 0), (0, width - points.shape[1])))


def proposing(state: State, context: Context, target: Array) -> State:
    """Make the design of X0 nearest to a target the next one for (PP). If X0 has none, the problem is infeasible."""
    first, n0 = context.problem.first, context.problem.n0
    lb, ub = first.lb[0, :n0], first.ub[0, :n0]
    x0 = np.where(first.integer[:n0], np.round(target), target)
    # An interior point stops just short of its bounds.
    x0 = np.where(x0 < lb + POLISH, lb, np.where(x0 > ub - POLISH, ub, x0))
    z = complete(first, x0[None])
    inside = (first.lb - POLISH <= z) & (z <= first.ub + POLISH)
    if not (inside.all() and (row_violations(first, z)[0] <= POLISH).all()):
        with context.timed("X0"):
            limits = replace(scenario_limits(state, context, 0.0), abs_gap=POLISH, rel_gap=NEAREST_GAP)
            nearest = solve_nearest(first, np.clip(target, lb, ub), context.budget, limits, context.scip())
        if np.isinf(nearest.value[0]):
            return infeasible(state) if nearest.bound[0] == math.inf else state
        x0 = np.clip(np.where(first.integer[:n0], np.round(nearest.point[0]), nearest.point[0]), lb, ub)
    return state.remember(design=x0)


def primal_step(state: State, context: Context) -> State:
    """Solve (PP) at the design, and (FP) where that is infeasible. Their points are the next columns."""
    memory, width, gap = state.memory, context.problem.width, precision(state, context)
    x0, state = memory.design, replace(state, step="PP")
    if any(then <= 2 * gap and np.allclose(x0, earlier, rtol=1e-9, atol=1e-9) for earlier, then in memory.tried):
        return state
    limits = scenario_limits(state, context, PRIMAL_SHARE)
    answers = context.map("PP", solve_primal, x0=x0, limits=limits, settings=context.scip())
    points, found = answers.point, answers.value < np.inf
    if not found.all():
        limits = replace(limits, abs_gap=POLISH, rel_gap=NEAREST_GAP)
        nearest = context.map("FP", solve_feasibility, only=~found, x0=x0, limits=limits, settings=context.scip())
        state = replace(state, step="FP")
        if (nearest.bound == np.inf).any():
            return infeasible(state)
        points[~found], found[~found] = _padded(nearest.point, width), nearest.value < np.inf
    else:
        state = offer(state, context, x0, points)
    state, at_design = with_columns(state, points, found), np.c_[np.tile(x0, (len(points), 1)), points[:, len(x0) :]]
    return state.remember(points=at_design, fresh=True, promised=math.inf, tried=(*memory.tried, (x0, gap)))


def restricted_master_step(state: State, context: Context) -> State:
    """Solve (RPMP) for the next multipliers and the next design."""
    problem, n0, columns = softened(state, context), context.problem.n0, np.array(state.memory.columns)
    state = replace(state, step="RPMP")
    if not n0:
        return state
    gross = max(sum(np.abs(b.form.cost * z[b.scenarios, : b.form.size]).sum() for b in problem.blocks) for z in columns)
    gross = max(gross, sum(np.abs(block.form.cost).sum() for block in problem.blocks))
    width = (problem.first.ub - problem.first.lb)[0, :n0]
    penalty = PENALTY * gross * np.outer(problem.weight, 1 / np.where(width > POLISH, width, 1.0))
    with context.timed("RPMP"):
        solution = solve_restricted_master(
            replace(problem, first=domain(state, context).first), columns, penalty, context.budget
        )
    return state if solution is None else proposing(state.remember(multipliers=solution[1]), context, solution[0])


def lagrangian_step(state: State, context: Context) -> State:
    """Solve (LS) and (LS0). By weak duality their dual bounds sum to a lower bound, whatever the multipliers."""
    memory, problem = state.memory, domain(state, context)
    first, forms = problem.first, [block.form for block in problem.blocks]
    ((_, pi),) = usable((Cuts(np.zeros(problem.count), memory.multipliers),), state, context)
    cost, offset = problem.gather([form.cost for form in forms]), np.concatenate([form.offset for form in forms])
    limits, first_limits = (scenario_limits(state, context, share) for share in (SCENARIO_SHARE, FIRST_SHARE))
    each, settings = (pi, memory.lb, memory.ub, cost, offset), context.scip()
    answers = context.map("LS", solve_lagrangian, *each, first=first, limits=limits, settings=settings)
    steepest = np.abs(np.c_[cost, pi]).max(axis=1, initial=0.0)
    levels = answers.bound - allowance(state, context, steepest.sum()) * steepest / (steepest.sum() or 1.0)
    with context.timed("LS0"):
        bounds = np.r_[levels, solve_first_lagrangian(first, pi, context.budget, first_limits, settings).bound]
    state = replace(state, step="LS")
    if (bounds == np.inf).any():
        return bounded(state, math.inf)
    bound = float(bounds.sum())
    state = with_columns(bounded(state, bound), answers.point, np.isfinite(answers.value))
    # With the same multipliers again, only constraints (*) have raised the bound, and it can creep so for long.
    repeated = any(np.allclose(cuts.slope, pi, rtol=1e-6, atol=0.0) for cuts in memory.lagrangian_cuts[-1:])
    return state.remember(
        lagrangian_cuts=(*memory.lagrangian_cuts, Cuts(levels, pi)),
        lagrangian_bound=bound,
        improved=not repeated and bound > memory.lagrangian_bound + least_gain(state, context),
    )
