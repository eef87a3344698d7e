import casadi as ca
import numpy as np
import pytest

import jdnlp
from tests.problems import KINDS, random_case


def assert_in_set(given, point):
    z = given._part.completed(point[None])
    assert np.allclose(z[0, : len(point)], point, rtol=1e-6, atol=1e-6) and given._part.violations(z)[1].all()


def assert_round_trip(problem, sense):
    result = jdnlp.solve(problem, "monolith")
    again = jdnlp.solve(jdnlp.Problem(problem.X0, problem.scenarios), "monolith")
    assert again.status == result.status
    if result.objective is None:
        return
    assert sense * again.objective == pytest.approx(result.objective, rel=2e-3, abs=2e-6)
    assert_in_set(problem.X0, result.x0)
    for s, x, y in zip(problem.scenarios, result.x, result.y, strict=True):
        assert s.H @ x == pytest.approx(result.x0, abs=1e-6)
        assert (s.A @ x + s.B @ y - s.b <= 1e-6 * (1 + abs(s.A) @ abs(x) + abs(s.B) @ abs(y))).all()
        assert_in_set(s.X, x)
        assert_in_set(s.Y, y)
    cost = sum(s.c @ x for s, x in zip(problem.scenarios, result.x, strict=True))
    assert sense * cost == pytest.approx(result.objective)


@pytest.mark.filterwarnings("ignore:.*has coefficients from")
@pytest.mark.parametrize("kind", KINDS)
def test_the_matrices_of_a_problem_are_that_problem(kind):
    case = random_case(kind, 1)
    assert_round_trip(case.problem, case.sense)


def model():
    m = jdnlp.Model()
    return m, m.first_stage("x", lb=1, ub=2), m.second_stage("u", lb=1, ub=3), m.second_stage("v", lb=0)


def test_a_convex_term_of_a_nonconvex_one_stays_convex_in_x():
    m, x, u, v = model()
    m.subject_to(1 / (x * u + 1) <= v)
    m.minimize(9 * v + x + u)
    assert_round_trip(m.problem(), 1)


def test_only_the_variables_of_nonconvex_terms_go_to_y():
    m, x, u, v = model()
    m.subject_to([ca.exp(u) <= v, ca.norm_2(ca.vertcat(u, x)) <= 3])
    m.minimize(v - x)
    assert m.problem().scenarios[0].Y.size == 0
    m.subject_to(x * u >= 2)
    assert m.problem().scenarios[0].Y.size == 3


def test_a_row_in_the_first_stage_alone_goes_to_x0_unless_its_data_varies():
    m, x, u, v = model()
    m.subject_to([x**2 >= 2, x <= m.parameter("limit")])
    m.minimize(u + v - x)
    problem = m.problem({"limit": [1.9, 1.8]})
    assert repr(problem.X0) == "Set(1 variables, 1 constraints)"
    assert jdnlp.solve(problem, "monolith").x0 == pytest.approx([1.8])
