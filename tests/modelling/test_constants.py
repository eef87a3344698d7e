"""Parameters with one value for all scenarios."""

import copy

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import jdnlp
from jdnlp import Model, ModelError, ScenarioTable
from jdnlp.modelling.scenario_data import scenario_data

pytestmark = pytest.mark.filterwarnings("error")
UNITS, HOURS = ("chp", "boiler"), (1, 2, 3)
MATRIX = pd.DataFrame([[6, 5, 4], [3, 2, 1]], UNITS[::-1], HOURS[::-1])
VALUES = [
    ((), 12, 12),
    ((), np.float64(12), 12),
    ((3,), 12, [12] * 3),
    ((3,), [4, 5, 6], [4, 5, 6]),
    ((3,), ca.DM([4, 5, 6]), [4, 5, 6]),
    ((UNITS,), {"boiler": 8, "chp": 30}, [30, 8]),
    ((UNITS,), pd.Series({"boiler": 8, "chp": 30}), [30, 8]),
    ((HOURS,), {3: 6, 1: 4, 2: 5}, [4, 5, 6]),
    ((2, 3), np.arange(6).reshape(2, 3), [[0, 1, 2], [3, 4, 5]]),
    ((UNITS, HOURS), MATRIX, [[1, 2, 3], [4, 5, 6]]),
    ((UNITS, HOURS), MATRIX.T, [[1, 2, 3], [4, 5, 6]]),
    ((UNITS, HOURS), MATRIX.stack(), [[1, 2, 3], [4, 5, 6]]),
    ((UNITS, HOURS), {"boiler": [4, 5, 6], "chp": 1}, [[1, 1, 1], [4, 5, 6]]),
]


def filled(axes, data, probabilities=None, **value):
    m = Model()
    cost = m.parameter("cost", tuple(axis if isinstance(axis, int) else list(axis) for axis in axes), **value)
    m.minimize(ca.sumsqr(cost) * m.first_stage("x", lb=1, ub=2) * m.parameter("demand"))
    return copy.deepcopy(m).problem(data, probabilities)._program.families[0].parameters["cost"].tolist()


@pytest.mark.parametrize(("axes", "value", "expected"), VALUES)
def test_one_value_serves_all_scenarios(axes, value, expected):
    demand = [1, 2, 4, 8]
    assert filled(axes, {"demand": demand}, value=value) == [expected] * 4
    assert filled(axes, {"demand": demand, "cost": value}) == [expected] * 4
    assert filled(axes, {"cost": value, "demand": dict(zip("abcd", demand, strict=True))}, value=0) == [expected] * 4


def test_any_data_may_leave_out_a_parameter_with_a_value():
    for data in pd.DataFrame({"demand": [1, 2]}), ScenarioTable({"demand": [1, 2]}), [{"demand": 1}, {"demand": 2}]:
        assert filled((), data, value=7) == [7, 7]
    assert filled((2,), [{"demand": 1, "cost": [3, 4]}, {"demand": 2}], value=7) == [[3, 4], [7, 7]]
    assert filled((), ScenarioTable({"demand": [1, 2], "cost": 5}), value=7) == [5, 5]
    assert filled((), {"demand": 1, "cost": 5}, {"low": 0.5, "high": 0.5}) == [5, 5]


def test_a_constant_is_solved_with_and_shown():
    m = Model()
    price = m.parameter("price", value=3)
    m.minimize(price * m.first_stage("x", lb=2, ub=4))
    result = jdnlp.solve(m.problem(), workers=1)
    assert result.objective == pytest.approx(6) and result.value(price) == 3 and "price = 3" in str(m)


def test_the_scenario_axis_comes_first_wherever_it_can():
    assert scenario_data({"cost": (1,)}, {"cost": [5, 6]}, None)[0]["cost"].tolist() == [[5], [6]]
    assert filled((UNITS, HOURS), {"cost": MATRIX, "demand": {"boiler": 1, "chp": 2}})[0] == [[4, 5, 6]] * 2


def test_a_vector_as_long_as_the_scenarios_is_warned_of():
    with pytest.warns(UserWarning, match="'cost' .* is read as one value for all scenarios"):
        assert filled((2,), {"cost": [3, 4], "demand": [1, 2]}) == [[3, 4]] * 2
    assert filled((UNITS,), {"cost": {"boiler": 4, "chp": 3}, "demand": [1, 2]}) == [[3, 4]] * 2


@pytest.mark.parametrize(
    ("axes", "data", "said"),
    [
        ((), {"cost": [5], "demand": [1, 2]}, "ragged"),
        ((3,), {"cost": [5, 6], "demand": [1, 2]}, "'cost' has shape"),
        ((2, 3), {"cost": [4, 5, 6], "demand": [1, 2, 3]}, "'cost' has shape"),
        ((), {"cost": np.nan, "demand": [1, 2]}, "NaN"),
        ((2,), {"cost": pd.Series({"a": 3, "b": 4}), "demand": {"a": 1, "b": 2}}, "which name the scenarios"),
        ((UNITS, HOURS), {"cost": MATRIX, "demand": [1, 2]}, "may be its labels or scenarios"),
        ((2,), {"a": {"cost": 3, "demand": 1}, "b": {"cost": 4, "demand": 2}}, "'cost' has shape"),
    ],
)
def test_data_that_is_neither_is_refused(axes, data, said):
    with pytest.raises(ModelError, match=said):
        filled(axes, data)


@pytest.mark.parametrize("value", [[1, 2, 3], {"chp": 1}, np.nan, "high", ca.SX.sym("x"), {"chp": 1, "boiler": None}])
def test_a_wrong_value_is_named_and_loses_nothing(value):
    m = Model()
    with pytest.raises(ModelError, match="value of 'cost'"):
        m.parameter("cost", list(UNITS), value=value)
    assert len(m.parameter("cost", list(UNITS))) == 2
