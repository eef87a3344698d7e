"""floor, ceil and the inverse trigonometric functions. The right values come from enumeration or a fine grid."""

import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp import Model
from tests.modelling.switches.test_exactness import DATA, Case, least
from tests.modelling.switches.test_solves import binaries


def assert_optimum(problem, value):
    result = jdnlp.solve(problem, workers=1, time_limit=20)
    assert result.status == "optimal" and result.objective == pytest.approx(value, rel=2e-3)
    return result


def lowest(cost, low, high):
    return cost(np.linspace(low, high, 400_001)).min()


@pytest.mark.parametrize(("function", "numeric"), [(ca.asin, np.arcsin), (ca.acos, np.arccos)])
@pytest.mark.parametrize("end", [0.9, 3])
def test_inverse_sines(function, numeric, end):
    m = Model()
    x = m.first_stage("x", lb=-end, ub=end)
    m.minimize(m.parameter("w") * function(x) - 2 * x)
    assert_optimum(m.problem({"w": [1, 2]}), lowest(lambda x: 1.5 * numeric(x) - 2 * x, -min(end, 1), min(end, 1)))


def test_an_angle_in_the_right_half_plane():
    m = Model()
    x, y = m.first_stage("x", lb=0.1, ub=1), m.second_stage("y", lb=0, ub=1)
    m.subject_to([x**2 + y**2 <= 1, ca.atan2(y, x) <= m.parameter("angle")])
    m.minimize(-y)

    def cost(x):
        return -np.mean([np.minimum(np.sqrt(1 - x * x), x * math.tan(a)) for a in (0.5, 0.9)], axis=0)

    assert_optimum(m.problem({"angle": [0.5, 0.9]}), lowest(cost, 0.1, 1))


@pytest.mark.parametrize("target", [-2.5, 1, 4, -4])
def test_an_angle_all_around_the_origin(target):
    m = Model()
    x, y = (m.second_stage(name, lb=-1, ub=1) for name in "xy")
    m.subject_to(x**2 + y**2 == 1)
    m.minimize(cost := (ca.atan2(y, x) - target) ** 2 + x + 2)
    result = assert_optimum(m.problem(), lowest(lambda t: (t - target) ** 2 + np.cos(t) + 2, -np.pi, np.pi))
    assert result.value(cost) == pytest.approx(result.objective, abs=1e-3)


def test_whole_truckloads():
    m = Model()
    own, hired = m.first_stage("own", lb=0, ub=20), m.second_stage("hired", lb=0, ub=20)
    m.subject_to(own + hired >= m.parameter("demand"))
    m.minimize(cost := own + 5 * ca.ceil(hired / 4))
    best = min(s + 2.5 * sum(math.ceil(max(d - s, 0) / 4) for d in (7, 13)) for s in range(21))
    assert assert_optimum(m.problem({"demand": [7, 13]}), best).value(cost).mean() == pytest.approx(best)


@pytest.mark.parametrize("stage", ["first_stage", "second_stage"])
def test_a_long_staircase_is_one_integer_and_needs_no_bound(stage):
    m = Model()
    x = getattr(m, stage)("x", lb=0)
    m.subject_to(x >= m.parameter("least"))
    m.minimize(cost := 3 * ca.floor(x / 10) + 1e-3 * x)
    problem = m.problem({"least": [12345, 12345]})
    assert sum(binaries(problem)) == 1
    assert np.mean(assert_optimum(problem, 3714.345).value(cost)) == pytest.approx(3714.345)
    if stage == "first_stage":
        assert jdnlp.evaluate(problem, [20000], workers=1).objective == pytest.approx(6020)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.data(), st.sampled_from([1, -1]))
def test_rounding_and_angles_have_their_values(data, sense):
    case = Case(data.draw)
    u, whole = case.argument() * data.draw(st.sampled_from([1, 0.5, -1.5])) + case.number() / 4, case.whole[0]
    rounded = data.draw(st.sampled_from([ca.floor, ca.ceil]))
    angles = [ca.atan2(case.y, case.x + 0.5), ca.atan2(case.x + 0.5, case.p)]
    spellings = [
        rounded(u),
        rounded(u) - 2 * ca.ceil(u),
        rounded(ca.floor(u) / 2),
        ca.if_else(case.y > 0, rounded(u), 1),
    ]
    case.m.minimize(cost := sense * data.draw(st.sampled_from(spellings + angles)))
    points, problem = case.points(2), case.m.problem({"p": DATA})
    assert (least(problem, points) <= case.at(cost, points) + 1e-4).all()
    inside = np.minimum(points + [0.13 * (not whole), 0.21], np.array(case.boxes)[:, 1] - [0.11 * (not whole), 0.07])
    assert least(problem, inside) == pytest.approx(case.at(cost, inside), abs=1e-3)


@pytest.mark.parametrize("box", [(-1, 1, -1, 1), (0, 1, -1, 1), (-1, 0, 0, 1), (-1, 1, -1, 0)])
def test_an_angle_has_its_value_on_the_axes(box):
    m = Model()
    x, y = m.second_stage("x", lb=box[0], ub=box[1]), m.second_stage("y", lb=box[2], ub=box[3])
    m.maximize(ca.atan2(y, x))
    axes = [(a, b) for a, b in [(1, 0), (0, 1), (-1, 0), (0, -1)] if box[0] <= a <= box[1] and box[2] <= b <= box[3]]
    found = -least(m.problem(), np.array(axes, float)).ravel()
    assert found == pytest.approx([math.atan2(b, a) for a, b in axes], abs=1e-4)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("target", [-np.pi, -2, 0, 0.3, np.pi / 2, np.pi])
def test_an_angle_is_approached_at_the_origin_from_its_own_direction(target, tmp_path):
    m = Model()
    x, y = m.first_stage("x", lb=0, ub=3), m.second_stage("y", lb=0, ub=3)
    m.minimize(cost := ca.fabs(ca.atan2(y - 2, x - 1) - target) + ca.fabs(x - 1) + ca.fabs(y - 2) + 1)
    jdnlp.save(assert_optimum(m.problem(), 1), tmp_path / "result")
    assert jdnlp.load(tmp_path / "result").value(cost) == pytest.approx(1, abs=2e-3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("integer", [(True, True), (True, False), (False, True)])
def test_integers_have_no_direction_at_the_origin(integer):
    m = Model()
    x, y = m.first_stage("x", lb=-1, ub=1, integer=integer[0]), m.second_stage("y", lb=-1, ub=1, integer=integer[1])
    m.minimize(ca.fabs(ca.atan2(y, x) - 0.7) + 5 * ca.fabs(x) + 5 * ca.fabs(y))  # the nearest axis is at 0
    assert_optimum(m.problem(), 0.7)
