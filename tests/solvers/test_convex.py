from functools import partial

import casadi as ca
import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from hypothesis import given
from hypothesis import strategies as st

from jdnlp.base.budget import Budget
from jdnlp.methods.joint.benders import benders_primal
from jdnlp.solvers import convex
from jdnlp.solvers.convex import Subproblem, solve_interior
from jdnlp.solvers.highs import Simplex, solve_linear
from jdnlp.solvers.stating import Region, Stated, dot, in_box
from relaxations import Form, Rows, classify, factorize, propagate


def shifted(form):
    """min cost·z over the form's rows at z = x + a given shift, with x in its box."""
    x, shift = in_box(form), cp.Parameter(form.lb.shape)
    rows = Region(form, x + shift)
    return Stated(dot(form.cost, x), rows.constraints, x + shift, (shift,), rows.prices)


def solved(form, shift=0.0, only=None):
    return Subproblem(shifted, form).solve(Simplex(Budget()), np.zeros(form.lb.shape) + shift, only=only)


@pytest.mark.parametrize(
    ("coefficient", "lo", "hi", "cost"),
    [(1, 1, 1, 1), (-1, -1, -1, 1), (1, 1, 1, -1), (1, 1, np.inf, 1), (1, -np.inf, 1, -1), (-2, -2, 5, -1)],
)
def test_both_solvers_give_prices_that_are_the_optimums_slope(coefficient, lo, hi, cost):
    """CVXPY signs the dual of an equality by the way that it was written."""
    form = Form.linear([-9], [9], Rows.from_matrix([[coefficient]], lo, hi), cost=[cost])
    stated = shifted(form)
    stated.given[0].value = np.zeros((1, 1))
    assert solve_interior(cp.Problem(cp.Minimize(cp.sum(stated.costs)), stated.constraints), Budget())
    assert [stated.slope().item(), solved(form).slope.item()] == pytest.approx([-cost, -cost], abs=1e-6)


@given(st.integers(0, 2**16))
def test_a_stack_agrees_with_its_scenarios_solved_alone(seed):
    """They differ in their zeros, in the sides that they have, and in the size of their costs."""
    rng, batch = np.random.default_rng(seed), 4
    row, col = np.divmod(np.arange(15), 5)
    hi = rng.uniform(0.1, 1, (batch, 3)) * [0, 1, 1]
    lo = hi - np.c_[np.zeros(batch), rng.choice([2, np.inf], (batch, 2))]
    rows = Rows(row, col, rng.normal(size=(batch, 15)) * (rng.random((batch, 15)) < 0.8), lo, hi)
    cost = rng.normal(size=(batch, 5)) * 10.0 ** rng.integers(-4, 5, (batch, 1))
    form, only = Form.linear(-np.ones((batch, 5)), np.ones((batch, 5)), rows, cost), np.arange(batch) != seed % 5
    stacked, alone = solved(form, only=only), solve_linear(form[only], Budget())
    assert stacked.bound == pytest.approx(alone.bound, rel=1e-7) and stacked.point == pytest.approx(alone.point)


def test_one_compiled_stack_serves_each_value_of_its_parameters():
    rows = Rows(np.zeros(1, int), np.zeros(1, int), np.ones((3, 1)), np.array([[0.5], [2], [0.25]]), np.full((3, 1), 9))
    subproblem = Subproblem(shifted, Form.linear(np.zeros((3, 1)), np.ones((3, 1)), rows, cost=1.0))
    bounds = [subproblem.solve(Simplex(Budget()), np.full((3, 1), shift)).bound.tolist() for shift in (0, 1.5, 10)]
    assert bounds == [[0.5, np.inf, 0.25], [0, 0.5, 0], [np.inf] * 3]


def test_an_inaccurate_interior_point_gives_no_warning(monkeypatch, recwarn):
    monkeypatch.setitem(CLARABEL.STATUS_MAP, "Solved", "optimal_inaccurate")
    x = cp.Variable()
    assert solve_interior(cp.Problem(cp.Minimize(x), [x >= 1]), Budget()) and not recwarn.list


def epigraph(function):
    """min t over function(x) ≤ t, in (x, t, …)."""
    z = ca.SX.sym("z", 2)
    form = factorize(z, [function(z[0]) <= z[1]], lb=np.array([0.1, -np.inf]), ub=np.array([3, np.inf]))
    form.cost[0, 1] = 1.0
    form = classify(form)
    assert form.terms.count and form.terms.side.all()
    return propagate(form)[0]


FUNCTIONS = [
    lambda x: (x - 1.3) ** 2,
    lambda x: x**3.7 - 2 * x,
    lambda x: x - 2 * x**0.6,
    lambda x: x + 1 / x,
    lambda x: ca.exp(x) - 3 * x,
    lambda x: x - ca.log(x),
    lambda x: x * ca.log(x),
    lambda x: ca.fabs(x - 2) + ca.fmax(x / 2, 0.7) - ca.fmin(x, 0.4),
]
GRID = np.linspace(0.1, 3, 2901)


def values(function):
    x = ca.SX.sym("x")
    return ca.Function("f", [x], [function(x)]).map(len(GRID))(GRID).full().ravel()


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_proven_bound_meets_the_conic_optimum(function):
    answers, least = solved(epigraph(function)), values(function).min()
    assert least - 1e-5 <= answers.bound[0] <= least + 1e-9
    assert answers.value[0] == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize("failing", [False, True])
@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_cut_in_fixed_variables_is_a_tangent_even_if_clarabel_fails(function, failing, monkeypatch):
    if failing:
        monkeypatch.setattr(convex, "solve_interior", lambda problem, budget: False)
    form, exact = epigraph(function), values(function)
    fixed = np.arange(form.size) == 0
    answers = Subproblem(partial(benders_primal, fixed=fixed), form).solve(Simplex(Budget()), GRID[700] * fixed[None])
    assert answers.bound[0] == pytest.approx(exact[700], abs=1e-6)
    assert (answers.bound[0] + answers.slope[0, 0] * (GRID - GRID[700]) <= exact + 1e-9).all()


def test_a_wrong_value_from_clarabel_is_no_bound(monkeypatch):
    interior = Subproblem._interior_points
    monkeypatch.setattr(Subproblem, "_interior_points", lambda *given: (np.array([5.0]), interior(*given)[1]))
    assert solved(epigraph(FUNCTIONS[0])).bound[0] <= 1e-9
