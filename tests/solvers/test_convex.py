import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jdnlp.base.budget import Budget
from jdnlp.solvers import convex
from jdnlp.solvers.convex import solve_conic, solve_convex
from jdnlp.solvers.highs import solve_linear
from relaxations import Form, Rows, classify, factorize, propagate


@pytest.mark.parametrize(
    ("coefficient", "lo", "hi", "cost", "slope"),
    [(1, 1, 1, 1, 1), (-1, -1, -1, 1, -1), (1, 1, 1, -1, -1), (1, 1, np.inf, 1, 1), (1, -np.inf, 1, -1, -1)],
)
def test_a_multiplier_is_the_optimums_slope_in_the_side(coefficient, lo, hi, cost, slope):
    """CVXPY signs the dual of an equality by the way that it was written."""
    form = Form.linear([-9], [9], Rows.from_matrix([[coefficient]], lo, hi), cost=[cost])
    assert solve_conic(form, Budget()).duals[0] == pytest.approx([slope], abs=1e-6)


@given(st.integers(0, 2**16))
def test_stacked_programs_agree_with_the_simplex_method(seed):
    rng, batch = np.random.default_rng(seed), 4
    row, col = np.divmod(np.arange(15), 5)
    hi = rng.uniform(0.1, 1, (batch, 3)) * [0, 1, 1]
    rows = Rows(row, col, rng.normal(size=(batch, 15)), hi - [0, 2, np.inf], hi)
    cost = rng.normal(size=(batch, 5)) * 10.0 ** rng.integers(-4, 5, (batch, 1))
    form = Form.linear(-np.ones((batch, 5)), np.ones((batch, 5)), rows, cost, offset=rng.normal(size=batch))
    conic, linear, size = solve_conic(form, Budget()), solve_linear(form, Budget()), np.abs(cost).max(axis=1)
    assert conic.value / size == pytest.approx(linear.value / size, abs=1e-5)
    assert conic.duals / size[:, None] == pytest.approx(linear.duals / size[:, None], abs=1e-3)


def test_an_infeasible_instance_leaves_the_others_solved():
    rows = Rows(np.zeros(1, int), np.zeros(1, int), np.ones((3, 1)), np.array([[0.5], [2], [0.25]]), np.full((3, 1), 9))
    form = Form.linear(np.zeros((3, 1)), np.ones((3, 1)), rows, cost=1.0)
    assert solve_conic(form, Budget()).value == pytest.approx([0.5, np.inf, 0.25], abs=1e-6)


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
    answers, least = solve_convex(epigraph(function), Budget()), values(function).min()
    assert least - 1e-5 <= answers.bound[0] <= least + 1e-9
    assert answers.value[0] == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize("failing", [False, True])
@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_cut_in_fixed_variables_is_a_tangent_even_if_clarabel_fails(function, failing, monkeypatch):
    if failing:
        monkeypatch.setattr(convex, "_interior_point", lambda form, budget: None)
    answers, exact = solve_convex(epigraph(function), Budget(), np.array([0]), GRID[None, 700:701]), values(function)
    assert answers.bound[0] == pytest.approx(exact[700], abs=1e-6)
    assert (answers.bound[0] + answers.reduced[0, 0] * (GRID - GRID[700]) <= exact + 1e-9).all()
