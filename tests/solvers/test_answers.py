from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jdnlp.solvers.answers import Answers, certify, cost_unit, fine_cost_unit, softened
from relaxations import Form, Rows

seeds = st.integers(0, 2**16)


def planted(rng, batch=3, size=5, count=4):
    """Linear programs with rows of every kind, and a feasible point of each. The first two variables are whole."""
    point, G = rng.integers(-2, 3, (batch, size)).astype(float), rng.normal(size=(batch, count, size)).round(1)
    at = np.einsum("irj,ij->ir", G, point)
    below, above = rng.choice([0.0, 0.7, 2.0, np.inf], (2, batch, count))
    rows = Rows(*np.divmod(np.arange(count * size), size), G.reshape(batch, -1), at - below, at + above)
    lb, ub = point - rng.integers(0, 3, point.shape), point + rng.integers(0, 3, point.shape)
    return Form.linear(lb, ub, rows, rng.normal(size=point.shape), 10 * rng.normal(size=batch)), point


@given(seeds)
def test_any_multipliers_give_a_bound_and_a_cut(seed):
    form, point = planted(rng := np.random.default_rng(seed))
    duals = rng.choice([0.0, 1.0, 1.0, 1.0, np.nan, np.inf], form.rows.lo.shape) * rng.normal(size=form.rows.lo.shape)
    bound, _, reduced = certify(form, duals, point)
    cut = bound + (reduced * (point - np.where(reduced > 0, form.lb, form.ub))).sum(axis=1)
    assert np.isfinite(bound).all() and (bound <= cut).all() and (cut <= form.objective(point) + 1e-9).all()


@pytest.mark.parametrize(("dual", "bound"), [(1.0, 7.0), (0.999, -np.inf), (-1.0, -np.inf)])
def test_a_free_variable_must_be_priced_out(dual, bound):
    form = Form.linear([-np.inf], [np.inf], Rows.from_matrix([[1.0]], 2.0, np.inf), 1.0, 5.0)
    assert certify(form, np.array([[dual]]), np.array([[2.0]]))[0] == bound


def test_the_softened_cost_is_the_violation():
    form = Form.linear([0.0], [1.0], Rows.from_matrix([[1.0], [1.0]], [3, -np.inf], [np.inf, -1]), 9.0, 9.0)
    soft, point = softened(form), np.array([[0.5, 2.5, 1.5]])
    assert soft.rows.activity(point).tolist() == [[3, -1]] and soft.objective(point) == 4


@pytest.mark.parametrize("scale", [2.0**-40, 2.0**40])
def test_the_cost_unit_follows_the_currency(scale):
    form, _ = planted(np.random.default_rng(0))
    assert (cost_unit(replace(form, cost=scale * form.cost).cost) == scale * cost_unit(form.cost)).all()


@given(st.lists(st.floats(-30, 30), min_size=1, max_size=9), st.floats(1e-9, 1))
def test_every_cost_is_seen_by_the_solver_or_taken_off_its_bound(powers, gap):
    cost = 10.0 ** np.array(powers)
    (unit,), (unseen,) = fine_cost_unit(Form.linear(0 * cost, 0 * cost + 3, cost=-cost), gap)
    assert cost.max() / unit <= 2.0**41 and unseen >= 3 * cost[cost / unit < 1e-7].sum() * (1 - 1e-12)
    assert unseen <= gap / 100 or cost.max() / cost.min() > 1e15


def test_merging_keeps_each_point_with_its_value():
    old = Answers(np.array([0.0, 1.0]), np.array([5.0, 5.0]), np.array([[1.0], [2.0]]))
    new = old.merged(Answers(np.array([0.5]), np.array([4.0]), np.array([[7.0]])), np.array([False, True]))
    assert [array.ravel().tolist() for array in new] == [[0, 1], [5, 4], [1, 7]] and old.value[1] == 5


def test_an_instance_with_a_point_is_not_infeasible_after_a_merge():
    found = Answers(np.array([1.0]), np.array([5.0]), np.zeros((1, 1)))
    none = Answers(np.array([np.inf]), np.array([np.inf]), np.zeros((1, 1)))
    assert found.merged(none).bound == none.merged(found).bound == 1


@pytest.mark.parametrize("small", [1e-9, 1e-12, 1e-20])
def test_a_small_coefficient_of_a_variable_with_no_bound_is_no_noise(small):
    """min x with 1e6 x + small y ≥ 1e6 is 0, far out in y."""
    form = Form.linear([0, 0], [2, np.inf], Rows.from_matrix([[1e6, small]], 1e6, np.inf), [1.0, 0.0])
    assert certify(form, np.array([[1e-6]]), np.array([[1.0, 0.0]]))[0] <= 0


def test_a_multiplier_that_is_all_but_zero_spoils_no_bound():
    form = Form.linear([0, 0], [2, np.inf], Rows.from_matrix(np.eye(2), 1.0, np.inf), [1.0, 0.0])
    assert certify(form, np.array([[1.0, 1e-17]]), np.ones((1, 2)))[0] == pytest.approx(1)


def test_a_small_cost_of_a_variable_with_no_bound_is_no_noise():
    form = Form.linear([0, 0], [1, np.inf], cost=[1e7, -1e-17])
    assert certify(form, np.zeros((1, 0)), np.zeros((1, 2)))[0] == -np.inf


def test_a_multiplier_that_is_small_only_beside_a_penalty_is_no_noise():
    """min 1e10 s - 1e-5 y with y ≤ x ≤ 1e9, as rows, is -1e4."""
    rows = Rows.from_matrix([[0, 1, -1], [0, 0, 1]], -np.inf, [0, 1e9])
    form = Form.linear([0, 0, 0], [1, np.inf, np.inf], rows, [1e10, -1e-5, 0])
    assert certify(form, np.array([[-1e-5, 0.0]]), np.zeros((1, 3)))[0] <= -1e4
    assert certify(form, np.array([[-1e-5, -1e-5]]), np.zeros((1, 3)))[0] == pytest.approx(-1e4)


def test_an_unseen_cost_is_worth_the_width_of_its_box():
    assert fine_cost_unit(Form.linear([0, -3], [1, 5], cost=[1, 1e-20]), 1.0)[1] == pytest.approx(8e-20, abs=0)
