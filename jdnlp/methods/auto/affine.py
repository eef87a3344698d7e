"""Where equalities fix the recourse: branch and bound on x0 alone, with affine arithmetic for all scenarios at once."""

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.methods.auto.designs import SHARE, operated
from jdnlp.methods.auto.pricing import with_design_rows
from jdnlp.methods.context import Context
from jdnlp.methods.state import State
from jdnlp.solvers.engine.paving import Paving, can_pave, refine
from jdnlp.solvers.engine.triangular import Triangular, triangular
from relaxations import Form

BOXES, JOBS = 16, 4
"""How many boxes a step takes, and in how many jobs they go to a user's workers."""
CUTOFF = 0.95
"""The search keeps only what beats the incumbent by this share of the tolerance."""


def system_of(context: Context) -> tuple[Form, Triangular] | None:
    """The scenarios and the order of their equations, if this search suits them."""
    if system_of not in context.cache:
        problem, found = context.problem, None
        if context.compiled() and len(problem.blocks) == 1 and problem.is_nonlinear:
            form = with_design_rows(problem.blocks[0]).form
            system = triangular(form, problem.n0) if (problem.box[0] < problem.box[1]).any() else None
            found = (form, system) if system and can_pave(form, system) else None
        context.cache[system_of] = found
    made: tuple[Form, Triangular] | None = context.cache[system_of]
    return made


def _refined(
    given: tuple[Form, Triangular], budget: Budget, boxes: Paving, cutoff: float, work: float, threads: int
) -> tuple[Paving, Paving]:
    return refine(given[0], budget, given[1], boxes, cutoff, work, threads)


def affine_step(state: State, context: Context, work: float) -> tuple[State, float]:
    """Spend about so much work on the boxes with the least bounds. Also gives the bound on what beats the incumbent."""
    problem, system, tree = context.problem, system_of(context), state.memory
    assert system is not None and not problem.first.cost.any()
    paving = tree.paving or Paving(problem.box[0][None], problem.box[1][None], np.full(1, -np.inf))
    paving, cutoff = (
        paving.keep(np.argsort(paving.bound, kind="stable")),
        state.upper - CUTOFF * context.tolerance(state),
    )
    best, each = paving.keep(slice(BOXES)), work / BOXES
    if context.options.executor is None:
        with context.timed("affine arithmetic", len(best.bound)):
            found = [_refined(system, context.budget, best, cutoff, each, context.threads)]
    else:
        kept, parts = context.shared(Triangular, lambda: system), np.array_split(np.arange(len(best.bound)), JOBS)
        calls = [(kept, best.keep(part), cutoff, each, 1) for part in parts if len(part)]
        found = context.each("affine arithmetic", _refined, calls)
    left, promising = paving.keep(slice(BOXES, None)), paving.keep(slice(0))
    for more, hopeful in found:
        left, promising = left.plus(more), promising.plus(hopeful)
    if len(promising.bound):
        middle = (promising.lb + promising.ub)[np.argmin(promising.bound)] / 2
        state, _ = operated(state, context, middle, SHARE * context.tolerance(state))
    state = state.remember(paving=(left := left.keep(left.bound < cutoff)), cutoff=min(tree.cutoff, cutoff))
    return state, float(left.bound.min(initial=state.memory.cutoff))
