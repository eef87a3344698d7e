import pickle

import casadi as ca
import numpy as np
import pytest

import jdnlp
from jdnlp import Model, ModelError


class Square(ca.Callback):
    def __init__(self):
        super().__init__()
        self.construct("square", {})

    def eval(self, arguments):
        return [np.where(float(arguments[0]) < 0, np.nan, float(arguments[0]) ** 2)]


GRID = np.arange(5.0)
FUNCTIONS = {
    "linear": ca.interpolant("table", "linear", [GRID], GRID**2),
    "spline": ca.interpolant("spline", "bspline", [GRID], GRID**2),
    "callback": Square(),
    "plane": lambda p: ca.interpolant("plane", "linear", [GRID, GRID], np.outer(GRID, GRID).ravel())(ca.vertcat(p, p)),
    "nested": lambda p: ca.interpolant("outer", "linear", [[0, 20]], [0, 20])(FUNCTIONS["spline"](ca.floor(p))),
}


def tracking(function):
    m = Model()
    x, target = m.first_stage("x", lb=0, ub=20), function(m.parameter("p"))
    m.minimize(ca.fabs(x - target))
    return m, target


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_of_parameters_is_data(name):
    m, target = tracking(FUNCTIONS[name])
    problem = pickle.loads(pickle.dumps(m.problem({"p": [1, 4]}, [2 / 3, 1 / 3])))
    result = jdnlp.solve(problem, workers=1)
    assert result.objective == pytest.approx(5, rel=1e-3) and result.value(target) == pytest.approx([1, 16])
    # The design for the mean is the function of the mean, 4, and not the mean of the function, 6.
    assert jdnlp.vss(problem, workers=1) == pytest.approx([1, 1], abs=1e-2)


def test_a_function_with_no_value_is_named():
    with pytest.raises(ModelError, match="'square' gives NaN for the data of scenario 1"):
        tracking(FUNCTIONS["callback"])[0].problem({"p": [1, -1]})


def test_an_interpolant_may_take_its_values_from_parameters_and_goes_on_past_its_grid():
    m = Model()
    x = m.second_stage("x", lb=-1, ub=4)
    m.minimize(ca.interpolant("table", "linear", [[0, 1, 3]])(x, m.parameter("values", 3)))
    result = jdnlp.solve(m.problem({"values": [[0, 2, 3], [3, 2, 0], [1, 0, 1]]}), workers=1)
    assert result.objectives == pytest.approx([-2, -1, 0], abs=1e-6)


def test_a_function_that_is_not_inlined_is_read():
    m, u = Model(), ca.SX.sym("u")
    bowl = ca.Function("bowl", [u], [(u - 1) ** 2 + 2], {"never_inline": True})
    m.minimize(bowl(m.first_stage("x", lb=0, ub=3)))
    assert jdnlp.solve(m.problem()).objective == pytest.approx(2, rel=1e-3)
