"""A row of parameters alone has the tolerance of any other."""

import casadi as ca
import pytest

import jdnlp

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
STATED = {
    "row": lambda m, x, on, row: m.subject_to(row),
    "beside a switch": lambda m, x, on, row: m.subject_to([row, ca.if_else(x >= 1, x, 0) <= 2]),
    "when": lambda m, x, on, row: m.subject_to(row, when=on),
    "either": lambda m, x, on, row: m.either([row, x <= 1], x >= 5),
}


@pytest.mark.parametrize("stated", STATED.values(), ids=STATED)
@pytest.mark.parametrize(
    ("row", "a", "b", "holds"),
    [
        (lambda a, b: a + b == 0.3, 0.1, 0.2, True),
        (lambda a, b: a + b <= 0.3, 0.1, 0.2, True),
        (lambda a, b: a + b - 0.3 <= 0, 1e9 + 0.4, -1e9, True),
        (lambda a, b: a + b == 0.3, 0.1, 0.19999, False),
        (lambda a, b: a <= b, float("inf"), 3, False),
    ],
)
def test_a_row_of_parameters(stated, row, a, b, holds):
    m = jdnlp.Model()
    x, on = m.first_stage("x", lb=0, ub=2), m.second_stage("on", lb=1, binary=True)
    stated(m, x, on, row(m.parameter("a"), m.parameter("b")))
    m.minimize(x)
    result = jdnlp.solve(m.problem({"a": [a, 0], "b": [b, 0.3]}), workers=1)
    assert result.status == ("optimal" if holds else "infeasible")


def test_a_condition_on_parameters_is_exact():
    m = jdnlp.Model()
    x, is_small = m.first_stage("x", lb=0, ub=2), m.parameter("a") <= 0
    m.subject_to(is_small)
    m.minimize(x + ca.if_else(is_small, 1, 3))
    assert jdnlp.solve(m.problem({"a": [0, 1e-9]}), workers=1).objective == pytest.approx(2)
