"""At a jump, the objective is one that the reported point has, and a given design has its own value."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp import Model
from jdnlp.base.budget import Budget
from jdnlp.io.assembly import merged
from jdnlp.program import declared
from jdnlp.program.feasibility import probe
from jdnlp.program.fixed_design import faults, fixed_at
from tests.modelling.switches.test_solves import binaries, solve

TESTS = [lambda u, t: u <= t, lambda u, t: u < t, lambda u, t: u >= t, lambda u, t: u > t]


def bidding(risk=None):
    m = Model()
    profit = ca.if_else(m.first_stage("bid", lb=0, ub=100) <= m.parameter("price"), m.parameter("margin"), 0)
    m.maximize(profit, risk)
    return m.problem({"price": [30, 30, 50], "margin": [12, -9, 3]}), profit


@pytest.mark.parametrize("method", ["auto", "jd1", "jd2", "monolith"])
def test_scenarios_that_share_a_threshold_take_one_side(method):
    problem, profit = bidding()
    result = solve(problem, method=method, shortcut=False)  # up to 30: (12 - 9 + 3) / 3; up to 50: 1; then 0
    assert result.objective == pytest.approx(2) == result.value(profit).mean() and len(result.x0) == 1


def test_a_side_survives_files_risk_and_the_values_of_information(tmp_path):
    jdnlp.save(bidding()[0], tmp_path / "problem")
    problem = jdnlp.load(tmp_path / "problem")
    values = [jdnlp.evaluate(problem, [bid], workers=1).objective for bid in (29.9, 30, 30.001, 50, 51)]
    assert values == pytest.approx([2, 2, 1, 1, 0])
    assert jdnlp.evpi(problem, workers=1) == pytest.approx([3, 3], abs=1e-4)
    averse, profit = bidding(jdnlp.CVaR(2 / 3, 0.5))
    result = solve(averse)
    assert result.objective == pytest.approx(0.5) and result.value(profit).tolist() == [0, 0, 3]


def test_thresholds_that_are_not_shared_add_nothing_to_the_first_stage():
    m = Model()
    m.minimize(ca.if_else(m.first_stage("x", lb=0, ub=10) >= m.parameter("limit"), 10, 0))
    problem = m.problem({"limit": [4, 2]})
    assert binaries(problem) == (0, 1)
    assert jdnlp.evaluate(problem, {"x": 4}, workers=1).objective == pytest.approx(10)


def test_a_partial_design_at_a_constant_threshold():
    m = Model()
    m.minimize(ca.if_else(m.first_stage("x", lb=0, ub=10) >= 4, 10, 0) + m.first_stage("z", lb=0, ub=1))
    assert jdnlp.evaluate(m.problem(), {"x": 4}, partial=True, workers=1).objective == pytest.approx(10)


def test_a_design_may_leave_the_recourse_no_room_on_one_side():
    m = Model()
    x, y = m.first_stage("x", lb=0, ub=10), m.second_stage("y", lb=0, ub=1)
    m.minimize(ca.if_else(x + y >= 4, 10, 0))
    assert [jdnlp.evaluate(m.problem(), [x], workers=1).objective for x in (3.9, 4)] == pytest.approx([0, 10])


def staircase(data, tilted=True):
    """A cost of steps in two first-stage variables, with thresholds that scenarios often share."""
    m = Model()
    x, w = m.first_stage("x", lb=0, ub=4), m.first_stage("w", lb=0, ub=1)
    t, gain, a = m.parameter("t"), m.parameter("gain", 2), m.parameter("a")
    spellings = [
        [x, -x + 4, a * x],
        [x + w, 2 * w + 2 * x, a * x + a * w, 5 - w - x],
        [x * x],
        [x + (a if tilted else 2) * w],
    ]
    family, cost = data.draw(st.sampled_from(spellings)), 0
    for k in range(2):
        u, at = data.draw(st.sampled_from(family)), data.draw(st.sampled_from([t, t, 1, 4]))
        steps = [test(u, at) for test in TESTS] + [ca.floor(u / at), ca.ceil(u / at)]
        cost += gain[k] * data.draw(st.sampled_from(steps))
    m.minimize(cost)
    rows = [[data.draw(st.sampled_from(some)) for some in ([1, 4], [1, 1, 2], [-3, 2], [-1, 5])] for _ in range(3)]
    rows = np.array(rows, float)
    function = ca.Function("f", [x, w, ca.vertcat(t, a, gain)], [cost]).map(3)
    return m.problem({"t": rows[:, 0], "a": rows[:, 1], "gain": rows[:, 2:]}), lambda *z: function(*z, rows.T).full()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.data())
def test_every_design_stays_and_has_its_own_cost_in_every_scenario(data):
    problem, cost = staircase(data)
    program = problem._program
    for _ in range(3):
        x = data.draw(st.sampled_from([0, 0.5, 1, 2, 3, 4])) + data.draw(st.sampled_from([0, 0, 1e-3, -1e-3]))
        design = np.array([np.clip(x, 0, 4), data.draw(st.sampled_from([0, 0.5, 1]))])
        x0 = declared.completed_design(program, design)
        assert not any(faults(program, x0))
        found = probe(fixed_at(program, x0).families[0].form, Budget(), gap=1e-9).bound
        assert 3 * found == pytest.approx(cost(*design).ravel(), abs=1e-5)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.data())
def test_the_optimum_of_steps_is_attained(data):
    problem, cost = staircase(data, tilted=False)
    result = solve(problem)
    assert cost(*result.x0).mean() == pytest.approx(result.objective, abs=1e-4)


@pytest.mark.parametrize("stage", ["first_stage", "second_stage"])
@pytest.mark.parametrize(
    "argument",
    [
        lambda m, x, y: x + 3 * y,
        lambda m, x, y: 0.7 * x,
        lambda m, x, y: x * y + ca.sqrt(x),
        lambda m, x, y: m.piecewise(x, [0, 1, 9], [0, 2, 5]),
    ],
)
@pytest.mark.parametrize("test", TESTS[:2])
def test_an_expression_is_reported_on_the_side_whose_value_was_taken(stage, argument, test):
    m = Model()
    x, y = getattr(m, stage)("x", lb=0, ub=9), m.second_stage("y", lb=0.1, ub=0.3)
    u = argument(m, x, y)
    m.minimize(cost := ca.if_else(test(u, m.parameter("t")), 100, 0) + u)
    result = solve(m.problem({"t": [2.1, 2.9]}))
    assert result.value(cost).mean() == pytest.approx(result.objective, abs=1e-5) and result.objective < 3


@pytest.mark.parametrize("sizes", [(2.5, 1.5), (0.3, 0.7), (1 / 3, 0.25), (2.537, 1.5), (2**0.5, 1), (-1.5, 2.5)])
@pytest.mark.parametrize("join", [lambda a, b: a + b, lambda a, b: ca.fmax(a, b) + a * b])
def test_integers_with_fractional_sizes_are_compared_exactly(sizes, join):
    m = Model()
    n = m.first_stage("n", 2, lb=0, ub=9, integer=True)
    capacity, needed = join(sizes[0] * n[0], sizes[1] * n[1]), float(join(*sizes))
    m.minimize(cost := ca.if_else(capacity >= needed, 3, 0) + 10 * ca.fmax(needed - capacity, 0))
    function = ca.Function("cost", [n], [cost])
    assert solve(m.problem()).objective == pytest.approx(min(float(function(k)) for k in np.ndindex(10, 10)), abs=1e-5)


def test_integers_with_sizes_by_scenario_and_no_stated_bounds_are_compared_exactly():
    m = Model()
    n, size = m.second_stage("n", 2, lb=0, integer=True), m.parameter("size")
    capacity = size * n[0] + 1.5 * n[1]
    m.subject_to(capacity <= 20)
    m.minimize(ca.if_else(capacity >= 4, 3, 0) + 10 * ca.fmax(4 - capacity, 0))
    assert solve(m.problem({"size": [2.5, 1.3]})).objective == pytest.approx((3 + 1) / 2)  # 3 · 1.3 is 0.1 short


@pytest.mark.parametrize("weights", [(1, 1), (1, 2)])
def test_scenarios_that_differ_in_structure_take_one_side(weights):
    def alone(k):
        m = Model()
        x, w = m.first_stage("x", lb=0, ub=10), m.first_stage("w", lb=0, ub=1)
        spare = m.second_stage("spare", k + 1, lb=0, ub=1)
        m.minimize(ca.if_else(weights[k] * x + weights[k] * w >= 4 * weights[k], 20 * k - 10, 0) + ca.sum1(spare))
        return m._statement().program({}, np.full(1, 0.5), [str(k)], in_x0=False)

    problem = jdnlp.Problem._of(merged([alone(0), alone(1)], np.c_[:2], np.full(2, 0.5), ["0", "1"]))
    result = solve(problem)
    assert result.objective == pytest.approx(0) and len(result.x0) == 2
    assert jdnlp.evaluate(problem, [3.5, 0.5], workers=1).objectives == pytest.approx([-10, 10])


@pytest.mark.parametrize(
    "level",
    [
        lambda m, x, y: ca.if_else(x >= 1, 2.5, 0) + ca.if_else(y >= 1, 1.5, 0),
        lambda m, x, y: ca.if_else(x >= 1, ca.if_else(y >= 1, 4, 0.5), 0),
        lambda m, x, y: m.piecewise(x + y, [0, 0.7, 2, 4, 7], [0, 1, 4, 4, 9]),
    ],
)
def test_a_function_that_rests_at_a_threshold_is_on_one_side_of_it(level):
    m = Model()
    x, y = (m.second_stage(name, lb=0, ub=3) for name in "xy")
    m.subject_to([x >= 1.5, y >= 1.5, x + y <= 3.5 + 9 * m.second_stage("spare", binary=True)])
    m.minimize(ca.if_else(level(m, x, y) > 4, -1, 0) + ca.if_else(level(m, x, y) >= 4, 10, 0) + 100 * (x + y - 3))
    assert solve(m.problem()).objective == pytest.approx(10, abs=1e-3)
