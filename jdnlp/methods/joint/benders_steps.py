"""The steps of a Benders iteration, and those of domain reduction. Each takes a state and returns a new one."""

import math
from dataclasses import replace

import numpy as np

from jdnlp.base.tolerances import FEASIBILITY
from jdnlp.methods.context import Context
from jdnlp.methods.incumbents import NEAR, offer
from jdnlp.methods.joint.benders import Benders, BendersProblems
from jdnlp.methods.joint.cuts import Cuts
from jdnlp.methods.joint.lagrangian_steps import proposing
from jdnlp.methods.joint.memory import (
    allowance,
    bounded,
    domain,
    infeasible,
    least_gain,
    softened,
    usable,
    with_columns,
)
from jdnlp.methods.joint.reduction import marginal_reduction, optimal_reduction
from jdnlp.methods.joint.relaxed_master import Master, relaxed_master
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import padded
from jdnlp.program.domains import shared_box
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from relaxations.form import Array

CLOSING = 0.8
"""(JRMP) looks only for points that beat the incumbent by this share of the tolerance."""
MASTER_SHARE = 0.15
"""The share of the tolerance that (JRMP) may lose. SCIP stops this far below its cutoff, so the two sum to under 1."""
PROMISING = 0.25
"""(JRMP) stops at a point this share of the gap above the lower bound: its cuts are as useful as the best point's."""
CUT_OFF = 10 * FEASIBILITY
"""A feasibility cut that a point violates by less than this may leave it within SCIP's tolerance."""
"""SCIP's finest feasibility tolerance."""
MOST_NODES = 10**9
"""A (JRMP) that is unfinished with this many nodes allowed has failed for another reason."""
SHRUNK = 0.5
"""(ODR) is repeated once the gap is this share of what it was."""


def _set_back(state: State) -> State:
    return state.remember(setbacks=state.memory.setbacks + 1)


def _solve_benders(kind: str, state: State, context: Context, points: Array, only: Array) -> Benders:
    """(BPP) or (BFP) for a mask of scenarios. Each block's are compiled again only if their cost or their y changes."""
    blocks, widened = softened(state, context).blocks, state.memory.widened
    version = widened, [block.form.cost.tobytes() for block in blocks]
    with context.timed(kind, int(only.sum())):
        if context.cache.get("BPP", (None,))[0] != version:
            context.cache["BPP"] = version, [BendersProblems(block, widened) for block in blocks]
        solve = BendersProblems.primal if kind == "BPP" else BendersProblems.feasibility
        parts = [
            solve(problems, context.budget, points[block.scenarios], only[block.scenarios])
            for block, problems in zip(blocks, context.cache["BPP"][1], strict=True)
            if only[block.scenarios].any()
        ]
    return Benders(*(np.concatenate(a) if a[0].ndim == 1 else padded(a) for a in zip(*parts, strict=True)))


def _updated(cuts: Cuts, points: Array, which: Array, answers: Benders) -> tuple[Cuts, Array]:
    """Cuts and points of all scenarios, with the answers for a mask of them put in."""
    constant, slope, points = cuts.constant.copy(), cuts.slope.copy(), points.copy()
    width, solved = answers.point.shape[1], np.isfinite(answers.value)
    constant[which], slope[which, :width] = answers.cuts
    points[np.flatnonzero(which)[solved], :width] = answers.point[solved]
    return Cuts(constant, slope), points


def _is_cut_off(state: State, context: Context, optimality: Cuts, feasibility: Cuts) -> bool:
    """Whether new cuts remove the point of (JRMP) by enough that it cannot come back."""
    points, promised = state.memory.points, state.memory.promised
    # Within its tolerance, SCIP may promise less than the cuts that it had. The same cuts again would change nothing.
    if earlier := usable(state.memory.optimality_cuts[:-1], state, context):
        promised = max(promised, np.max([cuts.at(points) for cuts in earlier], axis=0).sum())
    dearer = optimality.at(points).sum() > promised + least_gain(state, context, MASTER_SHARE)
    return bool(dearer or feasibility.at(points).max() > CUT_OFF)


def benders_step(state: State, context: Context) -> State:
    """Solve (BPP) at the points for optimality cuts, and (BFP) where it is infeasible for feasibility cuts."""
    memory, state = state.memory, replace(state, step="BPP")
    if not memory.fresh:
        return state
    optimality = feasibility = Cuts(np.full(len(memory.points), -np.inf), np.zeros(memory.points.shape))
    answers = _solve_benders("BPP", state, context, memory.points, every := np.ones(len(memory.points), bool))
    optimality, points = _updated(optimality, memory.points, every, answers)
    if (lacking := np.isinf(answers.value)).any():
        answers = _solve_benders("BFP", state, context, points, lacking)
        feasibility, points = _updated(feasibility, points, lacking, answers)
        state = replace(state, step="BFP").remember(feasibility_cuts=(*memory.feasibility_cuts, feasibility))
        if (answers.bound == np.inf).any():
            state = infeasible(state)
        # The master's next point will be near the nearest feasible one, so that is worth its optimality cut too.
        again = _solve_benders("BPP", state, context, points, lacking)
        optimality, points = _updated(optimality, points, lacking, again)
    state = state.remember(optimality_cuts=(*memory.optimality_cuts, optimality), fresh=False)
    if math.isinf(memory.promised):  # a point of (PP) has been offered, and one of (JRMPR) may lie outside Y
        return state
    offered = state if lacking.any() and answers.value.max() > NEAR else offer(state, context, memory.design, points)
    gained = offered.upper < state.upper - least_gain(state, context, MASTER_SHARE)
    return offered if gained or _is_cut_off(state, context, optimality, feasibility) else _set_back(offered)


def _master(state: State, context: Context) -> Master:
    memory = state.memory
    cuts = usable(memory.optimality_cuts + memory.lagrangian_cuts, state, context), memory.feasibility_cuts
    return relaxed_master(domain(state, context), *cuts, memory.widened, context.tolerance(state))


def master_step(state: State, context: Context) -> State:
    """Solve (JRMP), until its dual bound closes the gap or it has a point that is worth cutting off."""
    memory, tolerance, state = state.memory, context.tolerance(state), replace(state, step="JRMP")
    cutoff = state.upper - CLOSING * tolerance
    # SCIP counts its cutoff as a point found, so a value that is enough must lie strictly below it.
    enough = state.lower + (PROMISING * (cutoff - state.lower) if math.isfinite(cutoff - state.lower) else tolerance)
    limits = Limits(
        abs_gap=MASTER_SHARE * tolerance,
        cutoff=cutoff,
        enough_value=enough,
        nodes=memory.master_nodes,
    )
    settings = context.scip()
    if memory.setbacks > 1:  # (BPP) is linear by now, so the cuts are exact and the master's point was not
        settings = settings.full().sharp()
    with context.timed("JRMP"):
        master = _master(state, context)
        bound, value, point = (array[0] for array in solve_global(master.form, context.budget, limits, settings))
    state = bounded(state, bound - allowance(state, context, master.steepest))
    found, unfinished = -np.inf < value < cutoff, min(value, cutoff) > max(enough, bound + 2 * limits.abs_gap)
    if unfinished and memory.master_nodes < MOST_NODES:
        state = state.remember(master_nodes=2 * memory.master_nodes)
    elif not found:
        state = _set_back(state)
    if not found:
        return state
    points = master.by_scenario(point)
    state = proposing(with_columns(state, points, np.ones(len(points), bool)), context, point[: context.problem.n0])
    return state.remember(points=points, fresh=True, promised=float(value))


def _narrowed(state: State, context: Context, lb: Array, ub: Array) -> State:
    """With a smaller box, and all that follows from it by propagation."""
    state = state.remember(lb=np.maximum(state.memory.lb, lb), ub=np.minimum(state.memory.ub, ub))
    problem = domain(state, context)
    _, forms, empty = shared_box(problem.first, [block.form for block in problem.blocks], problem.n0)
    if empty:
        return bounded(state, math.inf)
    return state.remember(lb=problem.gather([f.lb for f in forms]), ub=problem.gather([f.ub for f in forms]))


def relaxed_master_step(state: State, context: Context) -> State:
    """Solve (JRMPR), and reduce the domain by its marginals (MDR). Its point may lie outside Y, so it is no column."""
    with context.timed("JRMPR"):
        master = _master(state, context)
        answers = master.solve_relaxation(context.budget)
    bound, point = float(answers.bound[0]), answers.point[0]
    improved = bool(np.isfinite(answers.value[0])) and bound > state.lower + least_gain(state, context)
    state = bounded(replace(state, step="JRMPR"), bound).remember(improved=improved)
    if -math.inf < bound < state.upper < math.inf:
        with context.timed("MDR"):
            lb, ub = marginal_reduction(master.sets.form, bound, answers.slope[0], state.upper)
            state = _narrowed(state, context, master.by_scenario(lb, -np.inf), master.by_scenario(ub, np.inf))
    if not improved:
        return state
    state = proposing(state, context, point[: context.problem.n0])
    return state.remember(points=master.by_scenario(point), fresh=True, promised=math.inf)


def reduction_step(state: State, context: Context) -> State:
    """Solve (ODR) for the bounds of x0, unless the gap is much as it was the last time."""
    memory, n0, gap = state.memory, context.problem.n0, state.upper - state.lower
    state = replace(state, step="ODR")
    if not n0 or gap > SHRUNK * memory.reduced_at or (math.isinf(gap) and memory.optimality_cuts):
        return state
    known = np.zeros((0, n0)) if state.incumbent is None else (state.incumbent.x0 / context.problem.x0_units)[None]
    with context.timed("ODR"):
        box = optimal_reduction(domain(state, context), state.lower, state.upper, known, context.budget)
    if box is None:
        return bounded(state, math.inf)
    lb, ub = memory.lb.copy(), memory.ub.copy()
    lb[:, :n0], ub[:, :n0] = box
    return _narrowed(state.remember(reduced_at=gap), context, lb, ub)
