import casadi as ca
import pytest

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods.unbounded import has_recourse_ray


def selling(*, price, least=0.0):
    """Sales have no limit. The square of the size is at most 1, and in one scenario at least `least`."""
    m = jdnlp.Model()
    size, sold = m.first_stage("size", lb=-2, ub=2), m.second_stage("sold", lb=0)
    m.subject_to([size**2 >= m.parameter("least"), size**2 <= 1, sold >= size])
    m.maximize(m.parameter("price") * sold - size)
    return m.problem({"price": [-1, price], "least": [0, least]})


@pytest.mark.parametrize("method", ["auto", "jd1", "jd2", "monolith"])
@pytest.mark.parametrize(
    ("price", "least", "status", "bound"),
    [(1, 0.5, "unbounded", float("inf")), (1, 1.5, "infeasible", -float("inf")), (-1, 0.5, "optimal", 1.0)],
)
def test_a_ray_makes_a_problem_unbounded_only_if_it_is_feasible(method, price, least, status, bound):
    result = jdnlp.solve(selling(price=price, least=least), method, shortcut=False)
    assert result.status == status and result.bound == pytest.approx(bound, rel=1e-3)


def earning(write, lb=0.0):
    """`write(y, z, short, price)` gives a profit, then rows. No recourse variable has an upper bound."""
    m = jdnlp.Model()
    x, price = m.first_stage("x", lb=0, ub=2), m.parameter("price")
    y, z, short = m.second_stage("y", lb=lb), m.second_stage("z", lb=0), m.second_stage("short", lb=0)
    profit, *rows = write(y, z, short, price)
    m.subject_to([x + y + short >= price, *rows])
    m.maximize(profit - x)
    return m.problem({"price": [10, 20]})


def falls(problem):
    return has_recourse_ray(problem._program, problem._domains, Budget())


@pytest.mark.filterwarnings("ignore:.*has coefficients")
@pytest.mark.parametrize(
    "write",
    [
        lambda y, z, s, p: [p * y - 1e-10 * y * y - s],
        lambda y, z, s, p: [p * y - 1e-2 * y * y - 1e10 * s],
        lambda y, z, s, p: [p * y - 1e-14 * z - s, ca.exp(y) <= z],
        lambda y, z, s, p: [p * y - s, y * y <= z, 1e-18 * z <= 1 + s],
        lambda y, z, s, p: [y - s, y <= z + 1, (1 + 1e-9) * z <= y + 1],
        lambda y, z, s, p: [p * ca.log(y) - 1e-12 * y - s],
        lambda y, z, s, p: [p * ca.sqrt(y) - 1e-2 * y - 1e12 * s],
        lambda y, z, s, p: [z - 2 * s, z <= s, ca.log(y) >= p],
        lambda y, z, s, p: [z - 2 * s, z <= s, z <= ca.sqrt(y)],
        lambda y, z, s, p: [y + s - 1.42 * z, ca.hypot(y, s) <= z],
    ],
)
def test_no_ray_is_believed_that_the_model_stops_however_gently(write):
    assert not falls(earning(write, lb=1.0))


@pytest.mark.filterwarnings("ignore:.*has coefficients")
@pytest.mark.parametrize(
    "write",
    [
        lambda y, z, s, p: [1e-9 * y - 1e9 * s],
        lambda y, z, s, p: [y - s, 1e12 * y <= z],
        lambda y, z, s, p: [y - 1e10 * s, y * ca.log(y) <= z],
        lambda y, z, s, p: [y + s - 1.41 * z, ca.hypot(y, s) <= z],
        lambda y, z, s, p: [(p - 15) * y - s],
    ],
)
def test_a_ray_is_found_however_gentle(write):
    assert falls(earning(write, lb=1.0))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", ["auto", "jd2", "monolith"])
@pytest.mark.parametrize(("curvature", "penalty"), [(1e-2, 1e10)])
def test_a_strictly_concave_profit_is_not_unbounded(method, curvature, penalty):
    problem, optimum = earning(lambda y, z, s, p: [p * y - curvature * y * y - penalty * s]), 500 / 8 / curvature
    result = jdnlp.solve(problem, method, workers=1, time_limit=0.5)
    assert result.status not in ("unbounded", "infeasible") and result.bound >= optimum * (1 - 1e-6)
    assert result.objective is None or result.objective <= optimum * (1 + 1e-6)
