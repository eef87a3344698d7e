"""A sum of integers and continuous variables is on an open side of a jump only where its bounds leave room."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def problem_of(cost, stage="second_stage", data=None):
    m = jdnlp.Model()
    x, n = m.first_stage("x", lb=0, ub=3), getattr(m, stage)("n", lb=0, ub=2, integer=True)
    m.minimize(cost(x, n, m.parameter("t")))
    return m.problem({"t": data or [3, 3]})


@pytest.mark.parametrize("stage", ["first_stage", "second_stage"])
@pytest.mark.parametrize(
    ("cost", "best"),
    [
        (lambda x, n, t: ca.if_else(x + n > t, -10, 0) + 4 * n, -6),  # x = 3 alone is not past 3
        (lambda x, n, t: ca.if_else(x + 1.5 * n < t, -10, 0) - 4 * n, -14),  # nor is n = 2 short of it
        (lambda x, n, t: ca.floor(x + n / 2) * 3 - 2 * n, -2),  # n = 2 costs 3 - 4
        (lambda x, n, t: -3 * ca.ceil(x - n) - n, -9),  # each n costs 3 - 1
    ],
)
def test_a_bound_leaves_no_room(cost, best, stage):
    result = jdnlp.solve(problem_of(cost, stage), workers=1)
    assert result.status == "optimal" and result.objective == pytest.approx(best)


@pytest.mark.parametrize("stage", ["first_stage", "second_stage"])
def test_a_design_leaves_no_room_and_is_not_moved(stage):
    problem = problem_of(lambda x, n, t: ca.if_else(x + n <= t, 5, 0) + n, stage, [1.125, 1.125])
    result = jdnlp.evaluate(problem, {"x": 1.125}, partial=True, workers=1)
    assert (result.status, result["x"]) == ("optimal", 1.125) and result.objective == pytest.approx(1)


JUMPS = [lambda u, t: u < t, lambda u, t: u <= t, lambda u, t: ca.floor(u - t), lambda u, t: ca.ceil(u - t)]
HALVES = st.sampled_from([-1.5, -1, 0.5, 1, 2])


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from(JUMPS), HALVES, HALVES, HALVES, st.sampled_from([0, 1e-3, 1.5, 3]))
def test_every_point_is_kept_with_its_own_value(jump, a, b, weight, x):
    """Each scenario has one value of n, by a row that leaves its bounds as they are."""
    m, thresholds = jdnlp.Model(), np.repeat([-1.0, 0.0, 1.5, 3.0], 3)
    design, n, wanted = m.first_stage("x", lb=0, ub=3), m.second_stage("n", lb=0, ub=2, integer=True), m.parameter("n0")
    m.subject_to(ca.sin(n - wanted) ** 2 <= 0.1)
    m.minimize(weight * jump(a * design + b * n, m.parameter("t")))
    whole = np.tile([0.0, 1.0, 2.0], 4)
    result = jdnlp.evaluate(m.problem({"t": thresholds, "n0": whole}), [x], workers=1, rel_gap=1e-6)
    costs = weight * np.array(jump(ca.DM(a * x + b * whole), thresholds)).ravel()
    assert result.status == "optimal" and result.objective == pytest.approx(costs.mean(), abs=1e-4)
