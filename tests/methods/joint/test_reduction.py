from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods.joint.reduction import marginal_reduction, optimal_reduction
from jdnlp.solvers.highs import solve_linear
from relaxations import Form, Rows
from tests.problems import random_case
from tests.subproblems.sampling import SLACK, prepared, seeds


def test_an_upper_bounds_marginal_raises_the_lower_bound():
    form = Form.linear([0, 0, 0], [10, 10, 10], cost=[2, -4, 0])
    lb, ub = marginal_reduction(form, -40.0, form.cost[0], upper=-32.0)
    assert (*lb, *ub) == pytest.approx((0, 8, 0, 4, 10, 10), abs=1e-3)


@given(seeds)
def test_marginal_reduction_keeps_every_point_that_beats_the_incumbent(seed):
    rng = np.random.default_rng(seed)
    G = rng.normal(size=(2, 4))
    form = Form.linear(-np.ones(4), np.ones(4), Rows.from_matrix(G, -np.inf, 1.0), cost=rng.normal(size=4))
    answers = solve_linear(form, Budget())
    points = answers.point + rng.uniform(0, 0.5, (500, 1)) * (rng.uniform(-1, 1, (500, 4)) - answers.point)
    points = points[(points @ G.T <= 1).all(axis=1)]
    upper = np.median(points @ form.cost[0])
    lb, ub = marginal_reduction(form, answers.bound[0], answers.reduced[0], upper)
    assert ((lb <= points) & (points <= ub))[points @ form.cost[0] <= upper].all()


@cache
def solved(kind, seed):
    problem = random_case(kind, seed).problem
    return prepared(problem), jdnlp.solve(problem, "monolith", workers=1)


@given(st.sampled_from(["bilinear", "integer design", "convex recourse", "matrix"]), st.integers(0, 1), st.floats(0, 1))
def test_optimal_reduction_keeps_the_optimum(kind, seed, excess):
    problem, result = solved(kind, seed)
    lb, ub = optimal_reduction(
        problem, result.bound, result.objective + SLACK + excess, np.zeros((0, problem.n0)), Budget()
    )
    x0 = result.x0 / problem.x0_units
    assert ((lb <= x0 + SLACK) & (x0 - SLACK <= ub)).all()


def bowl(integer=False):
    """The cost is (x - 2)² + 1."""
    m = jdnlp.Model()
    m.minimize((m.first_stage("x", lb=-5, ub=9, integer=integer) - m.parameter("a")) ** 2)
    return prepared(m.problem({"a": [1, 3]}))


@pytest.mark.parametrize(("integer", "box"), [(False, (0.5, 3.5)), (True, (1, 3))])
def test_optimal_reduction_of_a_convex_problem_is_exact(integer, box):
    assert np.ravel(optimal_reduction(bowl(integer), -np.inf, 3.25, np.zeros((0, 1)), Budget())) == pytest.approx(
        box, abs=1e-3
    )


def test_optimal_reduction_skips_a_bound_that_a_known_point_attains():
    lb, ub = optimal_reduction(bowl(), -np.inf, 3.25, np.array([[9.0]]), Budget())
    assert (lb[0], ub[0]) == pytest.approx((0.5, 9), abs=1e-3)


def test_optimal_reduction_finds_nothing_below_the_optimum():
    assert optimal_reduction(bowl(), -np.inf, 0.9, np.zeros((0, 1)), Budget()) is None


@pytest.mark.parametrize(("price", "constant"), [(1e-3, -5.0), (1e3, 5.0)])
def test_optimal_reduction_is_exact_whatever_the_unit_and_the_constant_of_the_cost(price, constant):
    m = jdnlp.Model()
    m.minimize(price * m.first_stage("x", lb=0, ub=9) + m.second_stage("y", lb=0, ub=0) + constant)
    problem = prepared(m.problem())
    box = optimal_reduction(problem, -np.inf, 4 * price + constant, np.zeros((0, 1)), Budget())
    assert np.ravel(box) * problem.x0_units == pytest.approx((0, 4), abs=1e-3)
