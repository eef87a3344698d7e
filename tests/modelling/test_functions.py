import casadi as ca
import numpy as np
import pytest

import jdnlp
from jdnlp import ModelError, lmtd, signed_power

ENDS = np.array([[40, 10], [10, 40], [25, 25], [25, 25 + 1e-12], [0, 7], [0, 0], [1e-9, 1]])
MEANS = [30 / np.log(4), 30 / np.log(4), 25, 25 + 5e-13, 0, 0, (1 - 1e-9) / np.log(1e9)]


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_numbers_and_symbols_give_the_same_values(kind):
    a, b = kind.sym("a", len(ENDS)), kind.sym("b", len(ENDS))
    means, powers = ca.Function("f", [a, b], [lmtd(a, b), signed_power(a - b, 0.5)])(*ENDS.T)
    assert lmtd(*ENDS.T) == pytest.approx(MEANS, rel=1e-15) == means.full().ravel()
    assert signed_power(ENDS[:, 0] - ENDS[:, 1], 0.5) == pytest.approx(powers.full().ravel())
    assert (signed_power(-4, 0.5), signed_power(0, 0.5)) == (-2, 0)


def test_a_scalar_or_a_list_goes_with_a_vector():
    a = ca.SX.sym("a", 2)
    assert lmtd(a, 30).shape == lmtd([a[0], 5], np.array([1, 2])).shape == signed_power(a[0], [1, 2]).shape == (2, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: lmtd(x, -3), "one is -3"),
        (lambda x: lmtd(-1, 2), "one is -1"),
        (lambda x: lmtd(x, [1, 2, 3]), "shapes"),
        (lambda x: lmtd(x, "hot"), "takes numbers"),
        (lambda x: signed_power(x, 0), "positive exponent, not 0"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ModelError, match=message):
        call(ca.SX.sym("x", 2))


@pytest.mark.parametrize("mean", [lmtd, lambda a, b: (a - b) / ca.log(a / b)])
def test_an_exchanger_whose_ends_meet_at_the_optimum(mean, tmp_path):
    m = jdnlp.Model()
    area, ends = m.first_stage("area", lb=0, ub=50), m.second_stage("ends", 2, lb=1, ub=60)
    m.subject_to([ca.sum1(ends) <= m.parameter("span"), 0.5 * area * mean(ends[0], ends[1]) >= 100])
    m.minimize(area**0.6)
    jdnlp.save(m.problem({"span": [40, 50]}), tmp_path / "exchanger.jdnlp")
    result = jdnlp.solve(jdnlp.load(tmp_path / "exchanger.jdnlp"), workers=1)
    assert result.status == "optimal" and result.objective == pytest.approx(10**0.6, rel=1e-3)


@pytest.mark.parametrize("f", [ca.atan, ca.erf, lambda x: signed_power(x, 1.852), lambda x: signed_power(x, 0.54)])
def test_a_curve_across_zero_is_solved_to_the_optimum_on_a_grid(f):
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=-3, ub=4), m.second_stage("y", lb=-9, ub=9)
    m.subject_to(y == x - m.parameter("shift"))
    m.minimize(4 * f(y) + (x - 1) ** 2)
    result, grid = jdnlp.solve(m.problem({"shift": [-1, 1.5]}), workers=1), ca.DM(np.linspace(-3, 4, 7001))
    least = float(ca.mmin(2 * f(grid + 1) + 2 * f(grid - 1.5) + (grid - 1) ** 2))
    assert result.status == "optimal" and result.bound <= least + 1e-5
    assert result.objective == pytest.approx(least, rel=2e-3)
