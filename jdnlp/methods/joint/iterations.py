"""Joint decomposition: the paper's Tables 1 and 2, line by line.

A table maps each line to its step and to the line that follows. The driver makes the tests for termination.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from jdnlp.base.tolerances import FEASIBILITY, POLISH
from jdnlp.methods.context import Context
from jdnlp.methods.joint.benders_steps import benders_step, master_step, reduction_step, relaxed_master_step
from jdnlp.methods.joint.lagrangian_steps import lagrangian_step, primal_step, proposing, restricted_master_step
from jdnlp.methods.joint.memory import Memory, with_columns
from jdnlp.methods.joint.primal import initial_feasibility_problem
from jdnlp.methods.starting import first_design
from jdnlp.methods.state import State
from relaxations.form import Array

Step = Callable[[State, Context], State]
Table = Mapping[str, tuple[Step, str | Callable[[State], str]]]

SETBACKS = 4
"""The method has stalled once this many points of (JRMP) were neither cut off nor accepted."""
APART = 10 * FEASIBILITY
"""A lower bound of (IFP) above this proves that no design suits every scenario."""


def _tried(state: State, context: Context, target: Array) -> State:
    """After (PP) at the design of X0 that is nearest to a target."""
    state = proposing(replace(state, step="PP"), context, target)
    return primal_step(state, context) if state.lower < math.inf else state


def _is_begun(state: State) -> bool:
    return state.incumbent is not None or state.lower == math.inf or state.status is not None


def guessing_step(state: State, context: Context) -> State:
    """Look for a feasible point at cheap designs: the smallest, the largest and the middle one."""
    first, n0 = context.problem.first, context.problem.n0
    lb, ub = first.lb[0, :n0], first.ub[0, :n0]
    for target in np.clip(0.0, lb, ub), ub, (lb + ub) / 2:
        if _is_begun(state := _tried(state, context, target)):
            break
    return state


def starting_step(state: State, context: Context) -> State:
    """Find the feasible point that the paper takes as given: at the user's design, by a search, or by a guess."""
    if context.start is not None and _is_begun(state := _tried(state, context, context.start)):
        return state
    if (state := first_design(state, context)).incumbent is None:
        return guessing_step(state, context)
    points = context.problem.points_of(state.incumbent)
    return _tried(with_columns(state, points, np.ones(len(points), bool)), context, points[0, : context.problem.n0])


def feasibility_step(state: State, context: Context) -> State:
    """Take one step of `jd1` on (IFP). Its optimum is 0 at a feasible design, and positive if there is none."""
    if "IFP" not in context.cache:
        options = replace(context.options, start=None, abs_gap=POLISH, rel_gap=0.1)
        nested = context.nested(*initial_feasibility_problem(context.problem))
        context.cache["IFP"] = replace(nested, options=options, timings={})
    nested, before = context.cache["IFP"], state.memory.feasibility or State(lower=0.0)
    with context.timed("IFP", count=int(before.memory is None)):
        inner = next(_follow(DISTANCE, before, nested), None)
    state = state.remember(feasibility=None)
    if inner is not None and inner.lower > APART:
        state = state.raised(math.inf)
    elif inner is not None:
        if inner.incumbent is not None and inner.upper < min(before.upper, APART):
            state = _tried(state, context, inner.incumbent.x0)
        if state.incumbent is None and inner.upper - inner.lower > POLISH:
            state = state.remember(feasibility=inner)
        state = replace(state, iteration=state.iteration + inner.iteration - before.iteration)
    return replace(state, step="IFP")


def _if_feasible(then: str) -> Callable[[State], str]:
    return lambda state: then if state.incumbent is not None else "IFP"


def _if_settled(then: str) -> Callable[[State], str]:
    return lambda state: then if state.memory.feasibility is None else "IFP"


def _if_improved(then: str, otherwise: str) -> Callable[[State], str]:
    return lambda state: then if state.memory.improved else otherwise


NEXT = "next iteration"
"""Complete the iteration and go to line 1.a."""

JD1: Table = {
    "I.a": (starting_step, _if_feasible("1.a")),
    "IFP": (feasibility_step, _if_settled("1.a")),
    "1.a": (primal_step, "1.b"),
    "1.b": (benders_step, "1.c"),
    "1.c": (restricted_master_step, "1.d"),
    "1.d": (lagrangian_step, _if_improved(NEXT, "2.a")),
    "2.a": (master_step, "2.b"),
    "2.b": (benders_step, NEXT),
}

JD2: Table = {
    "I.a": (starting_step, _if_feasible("I.c")),
    "IFP": (feasibility_step, _if_settled("I.c")),
    "I.c": (reduction_step, "1.a"),
    "1.a": (primal_step, "1.b"),
    "1.b": (benders_step, "1.c"),
    "1.c": (reduction_step, "1.d"),
    "1.d": (restricted_master_step, "1.e"),
    "1.e": (lagrangian_step, _if_improved(NEXT, "2.a")),
    "2.a": (relaxed_master_step, _if_improved("2.c", "2.b")),
    "2.b": (master_step, "2.c"),
    "2.c": (benders_step, NEXT),
}

DISTANCE: Table = {**JD1, "I.a": (guessing_step, "1.a")}
"""`jd1` for (IFP), where any design has a recourse and so will do as a start."""


def _follow(table: Table, state: State, context: Context) -> Iterator[State]:
    """The states that follow from any state, for as long as the cuts make progress."""
    if not isinstance(state.memory, Memory):
        state = replace(state, memory=Memory.blank(context.problem, "I.a"))
    while state.memory.setbacks < SETBACKS:
        step, then = table[state.memory.line]
        state = step(state, context)
        line = then if isinstance(then, str) else then(state)
        if line == NEXT:
            state, line = replace(state, iteration=state.iteration + 1), "1.a"
        yield (state := state.remember(line=line))


def jd1(state: State, context: Context) -> Iterator[State]:
    """The basic method: Lagrangian iterations, and a Benders iteration whenever their bound stops rising."""
    return _follow(JD1, state, context)


def jd2(state: State, context: Context) -> Iterator[State]:
    """The enhanced method: `jd1` with domain reduction, and with the master's relaxation tried first."""
    return _follow(JD2, state, context)
