"""What `search` answers: optima, points, slopes, degenerate forms, limits, and the same bits everywhere."""

import threading
from dataclasses import replace
from importlib import import_module

import casadi as ca
import numpy as np
import pytest
from hypothesis import given

from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.solvers.engine import batch
from jdnlp.solvers.engine.batch import search
from jdnlp.solvers.engine.builds import kernel
from jdnlp.solvers.limits import Limits
from relaxations import Form, Rows, factorize
from tests.relaxations.trees import graphs
from tests.solvers.engine.exact import STRATEGIES, compiled, operations, plant, seeds

pytestmark = compiled
X, P = ca.SX.sym("x", 3), ca.SX.sym("p")
CLOSE = Limits(abs_gap=1e-6)


def camels(count):
    """The six-hump camel, tilted a little more in each instance. The first one's optimum is -1.0316284535."""
    x, y = X[0], X[1]
    cost = (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2 + P * x
    return factorize(X[:2], lb=-3, ub=3, objective=cost, parameters=P, values=np.linspace(0, 1, count)[:, None])


def endless(count=1):
    """Even numbers cannot have an odd sum, which no relaxation sees."""
    x = ca.SX.sym("x", 61)
    return factorize(x, [2 * ca.sum1(x) == 61], lb=0, ub=1, integer=True)[np.zeros(count, int)]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_known_optima(strategy):
    found = search(camels(1), Budget(), Limits(abs_gap=1e-4), strategy)
    assert found.value[0] - 1e-4 <= found.bound[0] <= -1.0316284535 <= found.value[0] + 1e-9
    box = factorize(X, [X[0] * X[1] * X[2] >= 8], lb=0, ub=9, integer=[True, False, False], objective=ca.sum1(X))
    found = search(box, Budget(), CLOSE, strategy)
    assert 6 - 2e-6 <= found.bound[0] <= 6 and found.point[0, :3] == pytest.approx([2, 2, 2], abs=1e-2)


@given(graphs())
def test_no_bound_passes_a_point_of_an_expression(graph):
    found = search(graph.batch, Budget(), Limits(abs_gap=1e-6, nodes=50))
    assert (found.bound[graph.instance] <= graph.values + 1e-10 * (1 + np.abs(graph.z).max(axis=1))).all()


@given(seeds)
def test_slopes_agree_with_finite_differences(seed):
    x, y = ca.SX.sym("x", 2), ca.SX.sym("y", 2)
    design, step = np.random.default_rng(seed).uniform(0.5, 2, 2), 1e-3
    rows = [y[0] * y[1] == x[0] + 1, ca.exp(y[0] - 1) >= x[1]]
    form = factorize(ca.vertcat(x, y), rows, lb=0.1, ub=20, objective=9 * y[0] + ca.log(y[1]) - 2 * x[0] * x[1])
    designs = design + step * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    found = search(form[np.zeros(5, int)].fixing([0, 1], designs), Budget(), Limits(abs_gap=1e-8), n0=2, slopes=True)
    assert found.slopes[0] == pytest.approx((found.value[1:3] - found.value[3:]) / (2 * step), abs=1e-3)


def assert_same(first, second):
    for one, other in zip(first, second, strict=True):
        assert np.array_equal(one, other)


def test_the_answer_does_not_depend_on_the_threads():
    form, limits = camels(12), Limits(abs_gap=1e-3, nodes=200)
    alone = search(form, Budget(), limits, n0=1, slopes=True)
    assert_same(alone, search(form, Budget(), limits, n0=1, slopes=True, threads=3))


@given(operations, seeds)
def test_an_instance_leaves_no_trace_on_the_next(names, seed):
    form = plant(names, seed, count=2).form[np.zeros(3, int)]
    form = replace(form, cost=form.cost * np.array([[1], [-1], [1]]))
    found = search(form, Budget(), Limits(abs_gap=1e-6, nodes=30), n0=1, slopes=True)
    assert_same([each[0] for each in found], [each[2] for each in found])


@given(operations, seeds)
def test_the_answer_does_not_depend_on_the_build(names, seed):
    portable = import_module("jdnlp.solvers.engine._portable")
    if kernel() is portable:
        pytest.skip("this processor has one build")
    form, limits = plant(names, seed, count=2).form, Limits(abs_gap=1e-9, nodes=60)
    wide = search(form, Budget(), limits, n0=1, slopes=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batch, "kernel", lambda: portable)
        assert_same(wide, search(form, Budget(), limits, n0=1, slopes=True))


@pytest.mark.parametrize("threads", [1, 2])
def test_a_cancelled_budget_ends_a_long_search(threads, monkeypatch):
    budget, looks, remaining = Budget(), [], Budget.remaining.fget

    def cancelled_at_the_fifth_look(self):
        looks.append(threading.get_ident())
        if len(looks) == 5:
            budget.cancel()
        return remaining(self)

    monkeypatch.setattr(Budget, "remaining", property(cancelled_at_the_fifth_look))
    running, found = threading.active_count(), search(endless(3), budget, CLOSE, threads=threads)
    assert found.boxes[0] > 0 and (found.bound <= 0).all() and found.bound[2] == -np.inf
    assert threading.active_count() <= running
    with pytest.raises(OutOfTime):
        search(endless(), budget, CLOSE)


@pytest.mark.parametrize("limits", [Limits(nodes=40), Limits(work=1e-3), Limits(enough_bound=-1.0)])
def test_limits_end_a_long_search(limits):
    found = search(endless(), Budget(), limits)
    assert found.bound[0] == 0 and found.value[0] == np.inf and found.work[0] < 1e-2


def test_a_full_queue_keeps_the_bounds_of_what_it_drops(monkeypatch):
    monkeypatch.setattr(batch, "QUEUE", 3 * (2 * camels(1).size + 2))
    found = search(camels(1), Budget(), CLOSE)
    assert -np.inf < found.bound[0] < -1.04


def test_a_search_with_no_gap_ends():
    """Every point of a facet is optimal, and rounding keeps each bound a little below."""
    x = ca.SX.sym("x", 8)
    form = factorize(x, [ca.sum1(x) >= 1 / 3], lb=0, ub=1, objective=ca.sum1(x))
    found = search(form, Budget(), Limits(nodes=1000))
    assert found.boxes[0] == 1 and 1 / 3 - 1e-9 < found.bound[0] <= 1 / 3


def test_integers_are_split_though_that_has_long_gained_nothing():
    x = ca.SX.sym("x", 15)
    form = factorize(x, [2 * ca.sum1(x[1:]) + x[0] == 15], lb=0, ub=[0.5] + [1] * 14, integer=[False] + [True] * 14)
    assert search(form, Budget(), Limits(abs_gap=1e-6, nodes=30_000)).bound[0] == np.inf


def test_a_row_is_checked_again_once_it_has_fixed_its_integers():
    form = factorize(X, [2 * ca.sum1(X) == 1], lb=0, ub=1, integer=True)
    assert search(form, Budget(), CLOSE).bound[0] == np.inf


def test_the_first_box_proves_an_infeasibility_that_propagation_misses():
    form = factorize(X, [ca.sum1(X) - X >= 1.3, ca.sum1(X) <= 1.9], lb=0, ub=1)
    assert search(form, Budget(), Limits(nodes=1)).bound[0] == np.inf


def empty_row(low, high):
    return Rows(np.zeros(0, int), np.zeros(0, int), np.zeros((1, 0)), np.array([[low]]), np.array([[high]]))


DEGENERATE = {
    "no variables": (Form.linear(np.zeros(0), np.zeros(0), offset=3.0), 3.0),
    "no rows": (Form.linear([1, -2], [4, 5], cost=[1, -1]), -4.0),
    "no cost": (factorize(X, [X[0] * X[1] == 2], lb=0, ub=3), 0.0),
    "all fixed": (factorize(X, [X[0] * X[1] <= 4], lb=2, ub=2, objective=X[0] * X[2]), 4.0),
    "all fixed, and infeasible": (factorize(X, [X[0] * X[1] <= 3], lb=2, ub=2), np.inf),
    "an empty row": (Form.linear([1], [4], empty_row(-1, 1), cost=1), 1.0),
    "an empty row that fails": (Form.linear([1], [4], empty_row(1, 2)), np.inf),
    "crossed bounds": (Form.linear([1, 0], [0, 1]), np.inf),
    "no integer in the range": (replace(Form.linear([0.2], [0.8]), integer=np.array([True])), np.inf),
    "outside the domain": (factorize(X, lb=-2, ub=-1, objective=ca.sqrt(X[0])), np.inf),
    "bounded by its cost alone": (factorize(X[:1], objective=X[0] ** 2 + 1), 1.0),
    "far from the first guess": (factorize(X[:1], lb=0, objective=ca.fabs(X[0] - 3e5)), 0.0),
}


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(("form", "optimum"), DEGENERATE.values(), ids=DEGENERATE)
def test_degenerate_forms(form, optimum, strategy):
    found = search(form, Budget(), CLOSE, strategy, n0=min(form.size, 1), slopes=True)
    assert optimum - 1e-6 <= found.bound[0] <= optimum and found.value[0] == pytest.approx(optimum, abs=1e-6)


def test_no_instances():
    found = search(camels(2)[:0], Budget(), CLOSE, n0=1)
    assert found.point.shape == (0, camels(2).size) and found.slopes.shape == (0, 1)


def test_an_unbounded_program_gets_no_bound():
    assert search(Form.linear([0], [np.inf], cost=-1), Budget(), CLOSE).bound[0] == -np.inf


@pytest.mark.parametrize(("miss", "feasible"), [(1.5e-7, True), (1e-5, False)])
def test_a_design_may_miss_a_constraint_by_a_tolerance(miss, feasible):
    as_row = factorize(X[:2], [X[0] - X[1] <= -1000 * miss], lb=[1000, 0], ub=1000)
    as_bound = factorize(X[:2], lb=[2, 0], ub=2, objective=X[0] * X[1])
    for form in as_row, as_bound.within(np.array([2, 0, 4 * (1 + miss)]), np.full(3, np.inf)):
        found = search(form, Budget(), CLOSE)
        assert (found.bound[0] < np.inf) == (found.value[0] < np.inf) == feasible
