"""Domain reduction, (ODR) and (MDR). Both keep every point that costs no more than the incumbent."""

from dataclasses import replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.tolerances import CROSSING, INTEGRALITY
from jdnlp.methods.joint.cuts import at_most, compact
from jdnlp.presolve.blocks import Prepared
from jdnlp.program.extensive import extensive
from jdnlp.solvers.answers import LinearAnswers
from jdnlp.solvers.convex import convexified, solve_convex
from jdnlp.solvers.highs import Simplex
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


def marginal_reduction(form: Form, answers: LinearAnswers, upper: float) -> tuple[Array, Array]:
    """(MDR): the box that is left of a lone linear program's."""
    return _with_room(form, *marginal_box(form, answers.bound[0], answers.reduced[0], upper, form.size))


def convex_relaxation(problem: Prepared, lower: float, upper: float) -> Form:
    """The set of (ODR): the hull of all scenarios, its convex terms kept exact, with the cost between the bounds."""
    whole = extensive(problem.first, [with_rlt(block.form) for block in problem.blocks], problem.n0).form
    form = compact(convexified(whole))
    cost, offset = form.cost[0], form.offset[0]
    lower -= CROSSING * (1 + abs(lower) + abs(offset))  # it is only as exact as the solvers that proved it
    sides = (cost, upper - offset), (-cost, offset - lower)
    return form.with_rows(*(at_most(form, slope, limit) for slope, limit in sides if np.isfinite(limit)))


def optimal_reduction(form: Form, n0: int, known: Array, budget: Budget) -> tuple[Array, Array] | None:
    """(ODR): the least box around x0 in a convex set, or None if that is empty. `known` holds designs in the set."""
    simplex, seen = Simplex(budget), list(known)
    for sign in 1.0, -1.0:
        for j in range(n0):
            lb, ub = form.lb[0, :n0].copy(), form.ub[0, :n0].copy()
            end, near = lb[j] if sign > 0 else ub[j], INTEGRALITY if form.integer[j] else ATTAINED * (ub[j] - lb[j])
            if ub[j] - lb[j] <= 4 * ROOM * (1 + abs(end)) or any(sign * (x0[j] - end) <= near for x0 in seen):
                continue
            program = replace(form, cost=sign * np.eye(1, form.size, j), offset=np.zeros(1))
            answers = solve_convex(program, budget) if form.terms.count else simplex.solve(program)
            if answers.bound[0] == np.inf:
                return None
            (lb if sign > 0 else ub)[j] = sign * answers.bound[0]
            form = form.within(*_with_room(form, lb, ub))
            if np.isfinite(answers.value[0]):
                seen.append(answers.point[0, :n0])
    return form.lb[0, :n0], form.ub[0, :n0]
