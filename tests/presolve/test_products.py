from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.presolve.products import multiplied_out, strengthened, with_binary_lines
from jdnlp.solvers.highs import solve_linear
from jdnlp.subproblems.relaxed import with_rlt
from relaxations import complete, factorize, hull, propagate
from relaxations.propagation import enclose
from tests.subproblems.sampling import box_points, prepared, seeds

CURVES = ca.exp, ca.sqrt, ca.cos, ca.tanh, lambda b: b**3, lambda b: b**0.6


def scenarios(m, **data):
    return prepared(m.problem(data or None)).blocks[0].form


def products_of_sums(seed):
    """Products over few variables, so that they meet again. One integer is a binary in some scenarios only."""
    rng, m = np.random.default_rng(seed), jdnlp.Model()
    p, size = m.parameter("p"), 10.0 ** rng.integers(-3, 4)
    x, y = m.first_stage("x", lb=-size, ub=2 * size) / size, m.second_stage("y", lb=p, ub=3)
    b = m.second_stage("b", 2, lb=0, ub=1, integer=True)
    k = m.second_stage("k", lb=0, ub=m.parameter("most"), integer=True)
    pools = [x, y], [b[0], b[1]], [b[0], k], [x, y, b[1], x * y]

    def factor():
        return sum(rng.choice([p, 1.0, -2.5]) * v for v in pools[rng.integers(4)]) + rng.choice([0.0, 0.7, p])

    curved = sum(CURVES[rng.integers(len(CURVES))](v) for v in (b[0], b[1], k))
    m.minimize(sum(factor() * factor() for _ in range(4)) + x * y - x**2 + curved)
    return scenarios(m, p=[-1.5, 0.0, 2.0], most=[1, 1, rng.integers(1, 4)])


@settings(max_examples=40)
@given(seeds)
def test_every_point_meets_the_new_rows_and_bounds_at_the_same_cost(seed):
    rng, stronger = np.random.default_rng(seed), strengthened(form := products_of_sums(seed))
    assert stronger.rows.count > form.rows.count
    relaxed = hull(with_rlt(stronger))
    for _ in range(10):
        z = complete(stronger, points := box_points(form, rng))
        assert z[:, : form.size] == pytest.approx(points)
        assert stronger.objective(z) == pytest.approx(form.objective(points))
        for low, at, high in (relaxed.lb, z, relaxed.ub), (relaxed.rows.lo, relaxed.rows.activity(z), relaxed.rows.hi):
            assert (low - 1e-8 <= at).all() and (at <= high + 1e-8).all()


def bound(form):
    return solve_linear(hull(propagate(form)[0]), Budget()).bound[0]


def test_products_that_cancel_are_seen_to_cancel():
    m = jdnlp.Model()
    x, y, z = (m.first_stage(name, lb=-1, ub=2) for name in "xyz")
    m.minimize(x * (y + z) - (x + 1) * (y - 1) - (x + 2) * (z + 1))
    assert bound(form := scenarios(m)) < -8 and bound(multiplied_out(form)) == pytest.approx(-7)


@given(st.floats(-2, 3), st.integers(0, 7))
def test_the_hull_of_a_product_with_a_sum_of_binaries_is_exact_where_they_are_whole(value, bits):
    m = jdnlp.Model()
    x, b = m.first_stage("x", lb=-2, ub=3), m.first_stage("b", 3, lb=0, ub=1, integer=True)
    m.minimize(x * (2 * b[0] - 3 * b[1] + 5 * b[2] + 1))
    form, x0 = scenarios(m), np.r_[value, (bits >> np.arange(3)) & 1]
    fixed = hull(multiplied_out(form)).fixing(np.arange(4), x0)
    assert solve_linear(fixed, Budget()).bound == pytest.approx(form.objective(complete(form, x0[None])), abs=1e-6)


def test_a_function_of_a_binary_is_its_chord():
    m = jdnlp.Model()
    b = m.first_stage("b", lb=0, ub=1, integer=True)
    m.minimize(ca.exp(b) - 1.7 * b)
    assert bound(form := scenarios(m)) < 0.9 and bound(with_binary_lines(form)) == pytest.approx(1)


def test_the_constants_of_two_sums_multiply_out_too():
    v = ca.SX.sym("v", 4)
    form = factorize(v, objective=(v[0] + v[1]) * (v[2] - v[3]), lb=0, ub=1, integer=True)
    shifted = replace(form.rows, lo=form.rows.lo + 2, hi=form.rows.hi + 2)
    wider = multiplied_out(enclose(replace(form, rows=shifted)))
    z = complete(wider, np.array([[1.0, 0.0, 1.0, 1.0]]))
    assert wider.rows.count > form.rows.count and wider.rows.activity(z) == pytest.approx(wider.rows.lo)


def test_an_integer_that_may_be_negative_is_no_binary():
    v = ca.SX.sym("v")
    form = with_binary_lines(propagate(factorize(v, objective=ca.exp(v), lb=-1, ub=1, integer=True))[0])
    assert form.rows.activity(complete(form, np.array([[-1.0]]))) == pytest.approx(form.rows.lo)
