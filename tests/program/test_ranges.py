import casadi as ca
import pytest

import jdnlp

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def problem(big=1.0, penalty=1.0, reach=1.0):
    m = jdnlp.Model()
    built, flow = m.first_stage("built", lb=0, ub=1, integer=True), m.second_stage("flow", 2, lb=0, ub=reach)
    m.subject_to(flow <= m.parameter("big") * built, name="capacity")
    m.minimize(penalty * built - ca.exp(flow[0]))
    return m.problem({"big": [1e3, big]})


@pytest.mark.parametrize(
    ("extreme", "message"),
    [
        ({"big": 1e10}, r"capacity\[0\] has coefficients from 1 to 1e\+10 in size in scenario 1"),
        ({"penalty": 1e-12}, "the objective has coefficients from"),
        ({"big": 1e3, "reach": 100}, r"exp\(flow\[0\]\) reaches 2.69e\+43"),
    ],
)
def test_an_extreme_is_named_at_the_users_line(extreme, message):
    with pytest.warns(RuntimeWarning, match=message) as caught:
        problem(**extreme)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_row_of_the_matrix_form_is_named():
    scenario = jdnlp.Scenario([1, 1], [[1, 0]], [[1, 1], [1e-6, 1e6]], [], jdnlp.Set(2), jdnlp.Set(0), b=1)
    with pytest.warns(RuntimeWarning, match="row 1 of A x") as caught:
        jdnlp.Problem(jdnlp.Set(1, lb=0, ub=1), [scenario])
    assert caught[0].filename == __file__


def test_an_ordinary_big_m_is_passed_in_silence():
    assert problem(big=1e6).names == ("0", "1")


def test_the_largest_float_is_named_and_nothing_overflows():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=1), m.second_stage("y", lb=0, ub=1)
    m.subject_to([1e308 * x <= 1, 1e308 * y + x <= 1], name="vast")
    m.minimize(x + y)
    with pytest.warns(RuntimeWarning) as caught:
        m.problem()
    assert [str(warning.message)[:24] for warning in caught] == ["vast[1] has coefficients"]
