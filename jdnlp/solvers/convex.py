"""Solves convex subproblems that are stated in CVXPY, and proves their bounds.

An interior point proves nothing, so the bounds of a nonlinear one come from tangents laid at Clarabel's solution.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.solvers.answers import cost_unit
from jdnlp.solvers.compiled import Compiled
from jdnlp.solvers.highs import Simplex
from jdnlp.solvers.stating import Stated
from relaxations import OPERATIONS, Form, hull
from relaxations.form import Array
from relaxations.hulls import tangent_rows

AROUND = (0.0, -1e-4, 1e-4, -1e-2, 1e-2)
"""Where tangents are laid, as relative steps from a conic solution. They bracket the true one if it is a little off."""
REFINEMENTS = 8
"""How often tangents are added at a linear program's own solution, while that lies outside a convex term."""
OUTSIDE = 1e-7
"""A point lies outside a convex term if it misses it by this much, relative to the term's value."""


class Solved(NamedTuple):
    """By scenario: a proven bound, which is +∞ if there is no solution, a point and its value, and the stated slope."""

    bound: Array
    value: Array
    point: Array
    slope: Array


def solve_interior(problem: Any, budget: Budget) -> bool:
    """Whether Clarabel gave a CVXPY problem values and duals. Duals that are not unique lie amid the optimal ones.

    These are the steps of `problem.solve` without its warning of inaccuracy, against which every caller is proof.
    """
    budget.check()
    options = {"time_limit": budget.remaining, "max_threads": 1}
    data, chain, inverse = problem.get_problem_data("CLARABEL", ignore_dpp=True, solver_opts=options)
    solution = chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)
    if found := solution.status in ("optimal", "optimal_inaccurate"):
        problem.unpack(solution)
    return found


def convexified(form: Form) -> Form:
    """The hull of a form, with its convex terms kept exact."""
    return replace(hull(form), terms=form.terms.keep(form.terms.side != 0))


def outer(form: Form, points: Array) -> Form:
    """A linear relaxation that is tight at and around one point for each instance."""
    return hull(form, points + np.multiply.outer(AROUND, 1 + np.abs(points)))


def _outside(form: Form, points: Array) -> Array:
    """Mask of the instances whose point misses a convex term."""
    missed = np.zeros(len(form), bool)
    with np.errstate(all="ignore"):
        for op in np.unique(form.terms.op):
            t, operation = form.terms.keep(form.terms.op == op), OPERATIONS[op]
            a, b = (np.maximum(points[:, j], operation.edge(t.p)) for j in (t.a, t.b))
            value = operation.value(a, b, t.p)
            missed |= (t.side * (value - points[:, t.out]) > OUTSIDE * (1 + np.abs(points[:, t.out]))).any(axis=1)
    return missed


def _problem(stated: Stated, unit: Array | float = 1.0) -> Any:
    import cvxpy as cp

    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(1 / unit, stated.costs))), stated.constraints)


def _assign(stated: Stated, given: tuple[Array, ...]) -> None:
    for parameter, values in zip(stated.given, given, strict=True):
        parameter.value = values


class Subproblem:
    """Convex subproblems over a form, which `state` writes in CVXPY. Linear ones are compiled only once.

    The form's own cost serves only to scale the stated one.
    """

    def __init__(self, state: Callable[[Form], Stated], form: Form, *, once: bool = False) -> None:
        self._state, self._form = state, form
        if not form.terms.count:
            self._stated = state(form)
            self._compiled = Compiled(_problem(self._stated), len(form), once=once)

    def solve(self, simplex: Simplex, *given: Array, only: Array | None = None) -> Solved:
        """Solve all scenarios, or a mask of them, at values of the parameters. These are always for all scenarios."""
        which = np.arange(len(self._form)) if only is None else np.flatnonzero(only)
        if self._form.terms.count:
            return self._by_tangents(self._form[which], simplex, tuple(values[which] for values in given))
        stated = self._stated
        _assign(stated, given)
        bound, value = self._compiled.solve(simplex, which)
        points = stated.z.value
        return Solved(bound, value, points[which], (stated.slope() if stated.slope else 0 * points)[which])

    def _interior_points(self, form: Form, budget: Budget, given: tuple[Array, ...]) -> tuple[Array, Array]:
        """Clarabel's values, which are +∞ where it finds no solution, and its points."""
        value, points = np.full(len(form), np.inf), np.zeros(form.lb.shape)
        stacks = [np.arange(len(form))]
        for stack in stacks:
            stated = self._state(form[stack])
            _assign(stated, tuple(values[stack] for values in given))
            if solve_interior(_problem(stated, cost_unit(form.cost[stack])), budget):
                value[stack], points[stack] = stated.costs.value, stated.z.value
            elif len(stack) > 1:  # one infeasible scenario spoils its stack
                stacks.extend(stack[:, None])
        return value, np.clip(points, form.lb, form.ub)

    def _by_tangents(self, form: Form, simplex: Simplex, given: tuple[Array, ...]) -> Solved:
        """The proof is a linear relaxation over the form's whole box, so it holds for all values of the parameters,
        however inaccurate Clarabel was and whether or not Slater's condition holds."""
        value, points = self._interior_points(form, simplex.budget, given)
        relaxed, solved = outer(form, points), np.isfinite(value)
        gross = np.maximum(np.abs(value), np.abs(form.cost * points).sum(axis=1))
        for _ in range(REFINEMENTS):
            linear = Subproblem(self._state, relaxed, once=True).solve(simplex, *given)
            with np.errstate(invalid="ignore"):
                tight = solved & (value - linear.bound <= OUTSIDE * gross)
            if not (np.isfinite(linear.value) & ~tight & _outside(form, linear.point)).any():
                break
            relaxed = relaxed.with_rows(tangent_rows(form, linear.point[None]))
        solved &= linear.bound < np.inf
        value = np.where(solved, value, np.where(_outside(form, linear.point), np.inf, linear.value))
        return linear._replace(value=value, point=np.where(solved[:, None], points, linear.point))
