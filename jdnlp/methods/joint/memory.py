"""What joint decomposition carries from step to step, and what every step reads from it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from jdnlp.methods.context import Context
from jdnlp.methods.joint.cuts import Cuts, with_star
from jdnlp.methods.joint.penalties import ordinary_sizes, without_penalties, without_steep
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import Prepared
from jdnlp.solvers.limits import Limits
from relaxations.form import Array

ROUGH = 0.02
"""While the gap is wide, subproblems are solved as if this share of it were the tolerance."""
UNSCALED_GAP = 1e-4
"""The relative gap of subproblems until there are two bounds to measure an absolute one by."""
NOISE = 1e-8
"""The share of the cost's gross size below which no solver tells two costs apart."""
BLURRED = 1e-7
"""SCIP's bound may be off by this share of the steepest slope of the cost."""
ALLOWED = 0.01
"""The share of the tolerance that may go on that."""
SCENARIO_NODES = 5_000
"""The nodes that a scenario's subproblem gets for each iteration begun. Its dual bound is valid at any count."""


@dataclass(frozen=True, eq=False)
class Memory:
    """Arrays are over the scenarios' z, in the variables of the blocks."""

    line: str
    """The line of the paper's table that comes next."""
    lb: Array
    ub: Array
    """The box that domain reduction has left."""
    design: Array
    """The x0 for the next (PP)."""
    points: Array
    """The x0 and y for the next (BPP)."""
    multipliers: Array
    columns: tuple[Array, ...] = ()
    optimality_cuts: tuple[Cuts, ...] = ()
    feasibility_cuts: tuple[Cuts, ...] = ()
    lagrangian_cuts: tuple[Cuts, ...] = ()
    lagrangian_bound: float = -math.inf
    """The last one, which need not be the best."""
    improved: bool = False
    """Whether the last (LS) or (JRMPR) gained enough to put off (JRMP)."""
    fresh: bool = False
    """Whether `points` has yet to give its cuts."""
    tried: tuple[tuple[Array, float], ...] = ()
    """The designs of earlier (PP), and the precision of each."""
    reduced_at: float = math.inf
    """The gap at the last (ODR)."""
    promised: float = math.inf
    """The cost that (JRMP) gave `points`, and +∞ for points from elsewhere."""
    master_nodes: int = 200
    """The nodes that (JRMP) may use. They double whenever they run out."""
    setbacks: int = 0
    """How often (JRMP) gave a point that its own cuts could not remove."""
    feasibility: State | None = None
    """The state of (IFP), while that is being solved."""

    @staticmethod
    def blank(problem: Prepared, line: str) -> Memory:
        lb, ub = (problem.gather([getattr(block.form, end) for block in problem.blocks]) for end in ("lb", "ub"))
        return Memory(line, lb, ub, np.zeros(problem.n0), np.zeros(lb.shape), np.zeros((problem.count, problem.n0)))

    @property
    def widened(self) -> bool:
        """After a setback the variables of convex terms count as y: the paper's cure where Slater's condition fails."""
        return self.setbacks > 0


def softened(state: State, context: Context) -> Prepared:
    """The problem with its huge penalties lowered. It is the same object if there are none."""
    return context.problem if state.incumbent is None else without_penalties(context.problem, state.incumbent)


def usable(cuts: tuple[Cuts, ...], state: State, context: Context) -> tuple[Cuts, ...]:
    """Cuts on the cost, without those from before a penalty was known to be huge."""
    if state.incumbent is None or softened(state, context) is context.problem:
        return cuts
    sizes = ordinary_sizes(context.problem, state.incumbent)
    return tuple(without_steep(some, sizes) for some in cuts)


def domain(state: State, context: Context) -> Prepared:
    """The softened problem within the reduced box and constraints (*).

    It keeps every point that beats the incumbent, and none costs more in it.
    """
    problem, memory = softened(state, context), state.memory
    first = problem.first.within(memory.lb[:, : problem.n0].max(axis=0), memory.ub[:, : problem.n0].min(axis=0))
    first = with_star(first, usable(memory.lagrangian_cuts, state, context), state.upper)
    blocks = (replace(b, form=b.form.within(memory.lb[b.scenarios], memory.ub[b.scenarios])) for b in problem.blocks)
    return replace(problem, first=first, blocks=tuple(blocks))


def allowance(state: State, context: Context, steepest: float) -> float:
    """What is taken off a bound of SCIP's. One found beside a poor incumbent is not exact at a good one's scale."""
    return min(BLURRED * steepest, math.inf if state.incumbent is None else ALLOWED * context.tolerance(state))


def bounded(state: State, bound: float) -> State:
    """Take in a bound over `domain`. The points outside it cost at least as much as the incumbent."""
    return state.raised(min(bound, state.upper))


def infeasible(state: State) -> State:
    """Take in that the problem itself has no point. Beside a checked point, that is only a solver's error."""
    return state.raised(math.inf) if state.incumbent is None else state


def least_gain(state: State, context: Context, share: float = 1.0) -> float:
    """The least change of cost that counts as progress: a share of the tolerance, and more than solvers' noise."""
    return max(share * context.tolerance(state), NOISE * (state.incumbent.gross if state.incumbent else 0.0))


def precision(state: State, context: Context) -> float:
    """How exactly the subproblems of this iteration need to be solved, all together."""
    return max(context.tolerance(state), ROUGH * (state.upper - state.lower))


def scenario_limits(state: State, context: Context, share: float) -> Limits:
    """Limits under which a round of subproblems loses at most a share of the precision."""
    nodes, gap = SCENARIO_NODES * (state.iteration + 1), precision(state, context)
    if math.isinf(gap):
        return Limits(abs_gap=share * context.tolerance(state), rel_gap=UNSCALED_GAP, nodes=nodes)
    return Limits(abs_gap=share * gap, nodes=nodes)


def with_columns(state: State, points: Array, found: Array) -> State:
    """Add the y of the scenarios that found a point. The others repeat their last column."""
    columns = state.memory.columns
    column = np.where(found[:, None], points, columns[-1] if columns else state.memory.lb.clip(0.0, state.memory.ub))
    known = np.zeros(len(column), bool)
    for earlier in columns:
        known |= np.isclose(column, earlier).all(axis=1)
    return state if known.all() else state.remember(columns=(*columns, column))
