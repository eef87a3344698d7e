"""Convex recourse with no bounds: a finite optimum, a proof of unboundedness, or a refusal."""

import casadi as ca
import pytest

import jdnlp

ROWS = {
    "abs": lambda y, z: ca.fabs(y) <= z,
    "max": lambda y, z: ca.fmax(y, 2) <= z,
    "exp": lambda y, z: ca.exp(-y) <= z,
    "square": lambda y, z: y**2 <= z,
    "steep exp": lambda y, z: ca.exp(y) <= z,
}


def earning(row, price):
    """y earns 1 or 2, and needs z at a price."""
    m = jdnlp.Model()
    x, y, z = m.first_stage("x", lb=0, ub=1), m.second_stage("y", lb=0), m.second_stage("z", lb=0)
    m.subject_to(ROWS[row](y, z))
    m.minimize(x - m.parameter("earning") * y + price * z)
    return m.problem({"earning": [1, 2]})


@pytest.mark.parametrize("method", ["auto", "jd2", "monolith"])
@pytest.mark.parametrize(("row", "price"), [("abs", 1.5), ("max", 1.5), ("exp", 1.5)])
def test_a_ray_through_a_convex_term_is_unbounded(row, price, method):
    result = jdnlp.solve(earning(row, price), method, shortcut=False, workers=1, time_limit=20)
    assert result.status == "unbounded" and result.bound == -float("inf")


@pytest.mark.parametrize(
    ("row", "price", "optimum"), [("abs", 3, 0.0), ("max", 3, 3.0), ("square", 1, -0.625), ("steep exp", 3, 3.0)]
)
def test_a_term_that_costs_enough_stops_the_ray(row, price, optimum):
    result = jdnlp.solve(earning(row, price), shortcut=False, workers=1, time_limit=20)
    assert result.status == "optimal" and result.bound <= optimum + 1e-6
    assert result.objective == pytest.approx(optimum, rel=1e-3, abs=1e-5)


def test_a_logarithm_that_grows_for_free_is_refused():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=1), m.second_stage("y", lb=1)
    m.minimize(x - m.parameter("a") * ca.log(y))
    with pytest.raises(jdnlp.ModelError, match="y can grow without limit"):
        jdnlp.solve(m.problem({"a": [1, 2]}))


@pytest.mark.parametrize("row", ["square", "steep exp"])
def test_a_curve_on_which_the_cost_falls_for_ever_is_unbounded(row):
    result = jdnlp.solve(earning(row, 0), shortcut=False, workers=1, time_limit=3)
    assert result.status == "unbounded"


def test_an_unbounded_problem_is_unbounded_again_when_resumed(tmp_path):
    for _ in range(2):
        result = jdnlp.solve(earning("abs", 1.5), shortcut=False, workers=1, checkpoint=tmp_path / "state")
        assert result.status == "unbounded"
