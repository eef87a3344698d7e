"""Recourse that earns without limit. The variables of nonconvex terms are bounded, so this takes a linear ray."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from jdnlp.domains import derive
from jdnlp.methods.context import Context
from jdnlp.methods.state import State
from jdnlp.solvers.highs import solve_linear
from jdnlp.status import Status
from relaxations import Form

Method = Callable[[State, Context], Iterator[State]]

DESCENT = 1e-7
"""A ray counts if a unit step along it saves this share of the costs that it moves."""


def _receding(bounds: np.ndarray, reach: float) -> np.ndarray:
    return np.where(np.isfinite(bounds), 0.0, np.copysign(reach, bounds))


def has_ray(context: Context) -> bool:
    """Whether some scenario's cost falls along a direction that leaves every term alone and every row satisfied."""
    for block in context.problem.blocks:
        form, terms = block.form, block.form.terms
        if not (((form.cost > 0) & np.isinf(form.lb)) | ((form.cost < 0) & np.isinf(form.ub))).any():
            continue
        rows = replace(form.rows, lo=_receding(form.rows.lo, np.inf), hi=_receding(form.rows.hi, np.inf))
        cone = Form.linear(_receding(form.lb, 1.0), _receding(form.ub, 1.0), rows, form.cost)
        rays = solve_linear(cone.fixing(np.r_[terms.out, terms.a, terms.b], np.zeros(1)), context.budget)
        if (rays.value < -DESCENT * np.abs(form.cost * rays.point).sum(axis=1)).any():
            return True
    return False


def unbounded_or_infeasible(method: Method, state: State, context: Context) -> Iterator[State]:
    """With a ray, any feasible point proves the problem unbounded. So look for one, at no cost."""
    program = context.problem.program
    free = [replace(f, form=replace(f.form, cost=0 * f.form.cost, offset=0 * f.form.offset)) for f in program.families]
    program = replace(program, families=tuple(free))
    start = State(iteration=state.iteration, memory=state.memory)
    for inner in method(start, context.nested(program, derive(program))):
        state = replace(state, step=inner.step, iteration=inner.iteration, memory=inner.memory)
        if inner.incumbent is not None:
            state = replace(state, status=Status.unbounded)
        yield state.raised(np.inf) if inner.lower == np.inf else state
