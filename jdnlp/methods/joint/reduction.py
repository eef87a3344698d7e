"""Domain reduction, (ODR) and (MDR). Both keep every point that costs no more than the incumbent."""

from dataclasses import replace
from functools import partial

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.tolerances import CROSSING, INTEGRALITY
from jdnlp.methods.joint.cuts import compact
from jdnlp.presolve.blocks import Prepared
from jdnlp.program.extensive import extensive
from jdnlp.solvers.convex import Subproblem, convexified
from jdnlp.solvers.highs import Simplex
from jdnlp.solvers.stating import Region, Stated, dot, in_box
from jdnlp.subproblems.relaxed import marginal_box, with_rlt
from relaxations import Form
from relaxations.form import Array

ROOM = 1e-5
"""A reduced bound is moved back out by this, relative to its size: SCIP may take a narrower box for an empty one."""
ATTAINED = 1e-3
"""A bound is not worth a solve if a known point lies within this share of the interval from it."""


def _with_room(form: Form, lb: Array, ub: Array) -> tuple[Array, Array]:
    """New bounds for the leading variables of a lone program, rounded for integers and within the old ones."""
    integer, count = form.integer[: len(lb)], len(lb)
    with np.errstate(invalid="ignore"):
        lb = np.where(integer, np.ceil(lb - INTEGRALITY) + 0.0, lb - ROOM * (1 + np.abs(lb)))
        ub = np.where(integer, np.floor(ub + INTEGRALITY), ub + ROOM * (1 + np.abs(ub)))
    return np.fmax(lb, form.lb[0, :count]), np.fmin(ub, form.ub[0, :count])


def marginal_reduction(form: Form, bound: float, marginals: Array, upper: float) -> tuple[Array, Array]:
    """(MDR): what is left of a lone program's box, given a bound and the marginals of the box that prove it."""
    return _with_room(form, *marginal_box(form, bound, marginals, upper, form.size))


def convex_relaxation(problem: Prepared) -> Form:
    """All scenarios joined at x0, with the hull of each nonconvex term, and convex terms kept exact."""
    whole = extensive(problem.first, [with_rlt(block.form) for block in problem.blocks], problem.n0).form
    return compact(convexified(whole))


def reduction_problem(relaxation: Form, n0: int, c: Array, lower: float, upper: float) -> Stated:
    """(ODR):  min ±x0ᵢ  over the relaxation of (P) with (*),  LBD ≤ c·z ≤ UBD,  and x0 in the box that is left."""
    import cvxpy as cp

    z, (direction, lb, ub) = in_box(relaxation), (cp.Parameter((1, n0)) for _ in range(3))
    x0, unit = z[:, :n0], np.abs(c).max() or 1.0
    constraints = Region(relaxation, z).constraints
    constraints += [dot(c / unit, z) <= upper / unit] if np.isfinite(upper) else []
    constraints += [dot(c / unit, z) >= lower / unit] if np.isfinite(lower) else []
    if len(boxed := np.flatnonzero(np.isfinite(relaxation.ub - relaxation.lb)[0, :n0])):
        constraints += [x0[:, boxed] >= lb[:, boxed], x0[:, boxed] <= ub[:, boxed]]
    return Stated(dot(direction, x0), constraints, z, (direction, lb, ub))


def optimal_reduction(
    problem: Prepared, lower: float, upper: float, known: Array, budget: Budget
) -> tuple[Array, Array] | None:
    """The least box around the x0 of (ODR), or None if it has none. `known` holds designs that it has."""
    form, n0 = convex_relaxation(problem), problem.n0
    offset = form.offset[0]
    lower -= CROSSING * (1 + abs(lower) + abs(offset))  # it is only as exact as the solvers that proved it
    state = partial(reduction_problem, n0=n0, c=form.cost, lower=lower - offset, upper=upper - offset)
    subproblem = Subproblem(state, replace(form, cost=np.zeros_like(form.cost)))
    simplex, seen = Simplex(budget), list(known)
    for sign in 1.0, -1.0:
        for j in range(n0):
            lb, ub = form.lb[0, :n0].copy(), form.ub[0, :n0].copy()
            end, near = lb[j] if sign > 0 else ub[j], INTEGRALITY if form.integer[j] else ATTAINED * (ub[j] - lb[j])
            attained = np.isfinite(near) and any(sign * (x0[j] - end) <= near for x0 in seen)
            if attained or ub[j] - lb[j] < 4 * ROOM * (1 + abs(end)):
                continue
            box = np.nan_to_num([[lb], [ub]], posinf=0.0, neginf=0.0)  # the problem reads no infinite side
            solved = subproblem.solve(simplex, sign * np.eye(1, n0, j), *box)
            if solved.bound[0] == np.inf:
                return None
            (lb if sign > 0 else ub)[j] = sign * solved.bound[0]
            form = form.within(*_with_room(form, lb, ub))
            if (form.lb > form.ub).any():
                return None
            if np.isfinite(solved.value[0]):
                seen.append(solved.point[0, :n0])
    return form.lb[0, :n0], form.ub[0, :n0]
