"""Convex programs in CVXPY and Clarabel. An interior point proves nothing, so bounds come from tangents laid at it."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.solvers.answers import LinearAnswers, cost_unit
from jdnlp.solvers.highs import Simplex
from relaxations import OPERATIONS, Form, hull
from relaxations.form import Array, flatten
from relaxations.hulls import tangent_rows
from relaxations.operations import POWER

AROUND = (0.0, -1e-4, 1e-4, -1e-2, 1e-2)
"""Where tangents are laid, as relative steps from a conic solution. They bracket the true one if it is a little off."""
REFINEMENTS = 8
"""How often tangents are added at a linear program's own solution, while that lies outside a convex term."""
OUTSIDE = 1e-7
"""A point lies outside a convex term if it misses it by this much, relative to the term's value."""


def _conic_rows(cp: Any, form: Form, z: Any) -> list[Any]:
    """The convex terms of one instance, as one vector constraint for each kind."""
    terms, constraints = form.terms, []
    kinds = np.c_[terms.op, terms.side, terms.p[0]]
    for op, side, p in np.unique(kinds[terms.side != 0], axis=0).tolist():
        t, atom = terms.keep((kinds == (op, side, p)).all(axis=1)), OPERATIONS[int(op)].cvxpy
        assert atom is not None
        value = (z[t.a] if p else 1.0) if op == POWER and p in (0, 1) else atom(cp, z[t.a], z[t.b], p)
        constraints.append(value <= z[t.out] if side > 0 else value >= z[t.out])
    return constraints


def _interior_point(form: Form, budget: Budget) -> tuple[Array, Array] | None:
    """The solution of one instance and its rows' multipliers, or None if Clarabel finds none."""
    import cvxpy as cp

    budget.check()
    z, G = cp.Variable(form.size), form.rows.matrix(form.size)
    G.eliminate_zeros()

    def between(expression: Any, lo: Array, hi: Array) -> list[tuple[Array, float, Any]]:
        """Constraints, each with the sign that makes its dual the optimum's slope in the side.

        The sign of an equality's dual depends on how it is written, so each is written as `… == 0`.
        """
        equal, under, over = map(np.flatnonzero, (lo == hi, (lo != hi) & (lo > -np.inf), (lo != hi) & (hi < np.inf)))
        kinds = (
            (equal, -1.0, lambda at: expression(at) - lo[at] == 0),
            (under, 1.0, lambda at: expression(at) >= lo[at]),
            (over, -1.0, lambda at: expression(at) <= hi[at]),
        )
        return [(at, sign, constraint(at)) for at, sign, constraint in kinds if len(at)]

    rows = between(lambda at: G[at] @ z, form.rows.lo[0], form.rows.hi[0])
    box = between(lambda at: z[at], form.lb[0], form.ub[0])
    constraints = [constraint for *_, constraint in rows + box] + _conic_rows(cp, form, z)
    problem = cp.Problem(cp.Minimize(form.cost[0] @ z), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):  # of inaccuracy, against which every caller is proof
            problem.solve(solver=cp.CLARABEL, time_limit=budget.remaining, max_threads=1)
    except cp.SolverError:
        return None
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None
    duals = np.zeros(form.rows.count)
    for at, sign, constraint in rows:
        duals[at] += sign * constraint.dual_value
    return np.clip(z.value, form.lb[0], form.ub[0]), duals


def solve_conic(form: Form, budget: Budget) -> LinearAnswers:
    """Solve a batch, stacked into one problem. Integrality and nonconvex terms are ignored, and no bound is proven.

    Where the multipliers are not unique, these lie in the middle of the optimal ones.
    """
    unit = cost_unit(form.cost)[:, None]
    scaled = replace(form, cost=form.cost / unit)
    points, duals, found = np.zeros(form.lb.shape), np.zeros(form.rows.lo.shape), np.zeros(len(form), bool)
    stacks = [np.arange(len(form))]
    for stack in stacks:
        if (solution := _interior_point(flatten(scaled[stack]), budget)) is not None:
            points[stack], duals[stack] = (array.reshape(len(stack), -1) for array in solution)
            found[stack] = True
        elif len(stack) > 1:  # one infeasible instance spoils its stack
            stacks.extend(stack[:, None])
    value, duals = np.where(found, form.objective(points), np.inf), unit * duals
    reduced = form.cost - form.rows.transposed(duals, form.size)
    return LinearAnswers(np.full(len(form), -np.inf), value, points, duals, reduced)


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
            value = operation.value(np.maximum(points[:, t.a], operation.edge(t.p)), points[:, t.b], t.p)
            missed |= (t.side * (value - points[:, t.out]) > OUTSIDE * (1 + np.abs(points[:, t.out]))).any(axis=1)
    return missed


def solve_convex(form: Form, budget: Budget, fixed: Array | None = None, values: Array | None = None) -> LinearAnswers:
    """Solve convex programs with a mask of variables fixed at values, and prove their bounds.

    The proof is a linear relaxation over the form's whole box, so bound + reduced · (z - values) is a valid cut in the
    fixed variables, however inaccurate Clarabel was and whether or not Slater's condition holds.
    """

    def held(program: Form) -> Form:
        return program if fixed is None or values is None else program.fixing(fixed, values)

    simplex = Simplex(budget)
    if not form.terms.count:
        return simplex.solve(held(form))
    conic = solve_conic(held(form), budget)
    relaxed, solved = outer(form, conic.point), np.isfinite(conic.value)
    for _ in range(REFINEMENTS):
        linear = simplex.solve(held(relaxed))
        with np.errstate(invalid="ignore"):
            tight = solved & (conic.value - linear.bound <= OUTSIDE * np.abs(form.cost * conic.point).sum(axis=1))
        if not (np.isfinite(linear.value) & ~tight & _outside(form, linear.point)).any():
            break
        relaxed = relaxed.with_rows(tangent_rows(form, linear.point[None]))
    solved &= linear.bound < np.inf
    value = np.where(solved, conic.value, np.where(_outside(form, linear.point), np.inf, linear.value))
    point = np.where(solved[:, None], conic.point, linear.point)
    return LinearAnswers(linear.bound, value, point, linear.duals[:, : form.rows.count], linear.reduced)
