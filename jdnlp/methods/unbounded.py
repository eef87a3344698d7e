"""Recourse that earns without limit. The variables of nonconvex terms are bounded, so this takes a ray."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.base.status import Status
from jdnlp.methods.context import Context
from jdnlp.methods.state import State
from jdnlp.program.domains import derive
from jdnlp.solvers.answers import cost_unit
from jdnlp.solvers.highs import solve_linear
from relaxations import Form, Rows
from relaxations.form import Array, max_by, sum_by
from relaxations.operations import CODE

Method = Callable[[State, Context], Iterator[State]]

GROWTH = 1e-3
DESCENT = 1e-7
"""A ray counts if a unit step along it saves this share of the costs that it moves."""


def _receding(bounds: np.ndarray, reach: float) -> np.ndarray:
    return np.where(np.isfinite(bounds), 0.0, np.copysign(reach, bounds))


def _steep(form: Form) -> Array:
    """Mask of the convex terms that grow faster than any line."""
    terms = form.terms
    return np.asarray((terms.side > 0) & ((terms.op == CODE["exp"]) | ((terms.op == CODE["power"]) & (terms.p > 1))))


def _cone(form: Form, released: Array) -> tuple[Form, Array]:
    """The directions in which a feasible point can go for ever, and the mask of terms that grow slower than any line.

    Nonconvex terms are bounded and stay put. A convex term recedes as its asymptotes do, unless it is released.
    """
    terms, p = form.terms, form.terms.p
    is_ = {name: (terms.op == code) & (terms.side != 0) for name, code in CODE.items()}
    slow, fading = is_["log"] | (is_["power"] & (p > 0) & (p < 1)), is_["power"] & (p < 0)
    straight = is_["abs"] | is_["max"] | is_["min"] | (is_["power"] & (p == 1))
    rows = replace(form.rows, lo=_receding(form.rows.lo, np.inf), hi=_receding(form.rows.hi, np.inf))
    lb, ub = _receding(form.lb, 1.0), _receding(form.ub, 1.0)
    for argument in terms.a, terms.b:
        lb = max_by(argument, np.where(straight | is_["exp"] | released, -1.0, 0.0), lb)
        ub = -max_by(argument, np.where(straight | slow | fading | released, -1.0, 0.0), -ub)
    limits = []
    for argument, slope in (terms.a, 1.0 * straight), (terms.b, np.where(is_["abs"], -1.0, 1.0) * straight):
        entries = np.tile(np.arange(terms.count), 2), np.r_[terms.out, argument], np.hstack([1 + 0 * p, 0 * p - slope])
        sides = np.where(terms.side >= 0, 0.0, -np.inf) + 0 * p, np.where(terms.side <= 0, 0.0, np.inf) + 0 * p
        limits.append(Rows.of(*entries, *sides))
    return Form.linear(lb, ub, rows, form.cost).with_rows(*limits), slow


def _free_growth(cone: Form, variables: Array, wanted: Array, context: Context) -> Array:
    """Mask of some of the wanted variables that can grow at no cost. It is empty only if none can."""
    if not wanted.any():
        return wanted
    each, none = np.arange(cone.size), np.zeros((len(cone), 1))
    free = cone.with_rows(Rows(0 * each, each, cone.cost / cost_unit(cone.cost)[:, None], none - np.inf, none))
    growth = solve_linear(replace(free, cost=-sum_by(variables, wanted, cone.size)), context.budget)
    return np.asarray(wanted & (growth.point[:, variables] > GROWTH))


def has_ray(context: Context) -> bool:
    """Whether some scenario's cost falls without limit along a direction that keeps it feasible.

    Where the argument of a logarithm or a root can grow at no cost, there is no ray and no optimum either. SCIP would
    call some far point optimal, so that is refused.
    """
    problem = context.problem
    for index, block in enumerate(problem.blocks):
        form = block.form
        if not (((form.cost > 0) & np.isinf(form.lb)) | ((form.cost < 0) & np.isinf(form.ub))).any():
            continue
        terms, released = form.terms, np.zeros(form.terms.p.shape, bool)
        while True:
            cone, slow = _cone(form, released)
            rays = solve_linear(cone, context.budget)
            if (rays.value < -DESCENT * np.abs(form.cost * rays.point).sum(axis=1)).any():
                return True
            # y² ≤ z does not hold y back if z is free to grow, though the way out is then a curve.
            if not (more := _free_growth(cone, terms.out, _steep(form) & ~released, context)).any():
                break
            released |= more
        slow = slow & np.isinf(form.ub[:, terms.out]) & form.cost.any(axis=1, keepdims=True)
        for i, k in np.argwhere(_free_growth(cone, terms.a, slow, context)):
            term, argument = (problem.describe(index, i, j) for j in (terms.out[k], terms.a[k]))
            raise ModelError(f"{term} is not finite: {argument} can grow without limit at no cost. Bound it")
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
