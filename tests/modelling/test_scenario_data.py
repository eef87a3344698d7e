import numpy as np
import pandas as pd
import pytest

import jdnlp
from jdnlp import ModelError, ScenarioTable
from jdnlp.modelling.scenario_data import scenario_data


def newsvendor():
    m = jdnlp.Model()
    size, sold = m.first_stage("size", lb=0, ub=200), m.second_stage("sold", lb=0)
    m.subject_to([sold <= size, sold / m.parameter("peak_demand") <= 1], name="market")
    m.maximize(3 * sold - size)
    return m


FRAME = pd.DataFrame({"Scenario": ["low", "high"], "Probability": [0.75, 0.25], " Peak Demand": [80, 120]})


@pytest.mark.parametrize(
    ("data", "probabilities"),
    [
        (FRAME, None),
        (FRAME.set_index("Scenario"), None),
        (FRAME.convert_dtypes(), None),
        (FRAME.assign(Probability=["75%", "25%"], source=["survey", None]), None),
        (FRAME.rename(columns={"Probability": "weight"}), "weight"),
        (FRAME.assign(Probability=0.5), [0.75, 0.25]),
        (ScenarioTable({"peak demand (MW)": [80, 120]}, [0.75, 0.25], ["low", "high"]), None),
    ],
)
def test_names_and_probabilities_carry_through(data, probabilities):
    problem = newsvendor().problem(data, probabilities)
    assert (problem.names, problem.probabilities.tolist()) == (("low", "high"), [0.75, 0.25])
    assert jdnlp.solve(problem, method="monolith").objective == pytest.approx(160)


def test_errors_name_the_scenario():
    with pytest.raises(ModelError, match="market.* in scenario 'high'"):
        newsvendor().problem(FRAME.assign(**{" Peak Demand": [80, 0]}))
    with pytest.raises(ModelError, match="row 'high' of the DataFrame, column 'Peak Demand': the value is missing"):
        newsvendor().problem(FRAME.assign(**{" Peak Demand": [80, None]}).set_index("Scenario"))


def test_the_index_names_the_scenarios():
    frame = pd.DataFrame({"a": [1, 2, 3]})
    assert scenario_data({"a": ()}, frame[frame.a > 1], None)[2] == ("1", "2")
    assert scenario_data({"a": ()}, pd.concat([frame, frame]), None)[2] == tuple("012345")
    frame.index = pd.MultiIndex.from_tuples([("dry", 1), ("dry", 2), ("wet", 1)])
    assert scenario_data({"a": ()}, frame, None)[2] == ("dry, 1", "dry, 2", "wet, 1")


@pytest.mark.parametrize(
    "columns",
    [
        {"cost[1]": [2], "cost[0]": [1], "cost[2]": [3]},
        {"Cost 3": [3], "Cost 1": [1], "Cost 2": [2]},
        {"cost2030": [2], "cost2025": [1], "cost2040": [3]},
        {"cost_west": [1], "cost_north": [2], "cost_south east": [3]},
        {("cost", 0): [1], ("cost", 2): [3], ("cost", 1): [2]},
        {"cost": [[1, 2, 3]]},
        {"cost": [np.arange(1, 4)]},
    ],
)
def test_a_vector_from_its_columns(columns):
    assert scenario_data({"cost": (3,)}, pd.DataFrame(columns), None)[0]["cost"].tolist() == [[1, 2, 3]]


def test_a_matrix_from_its_columns():
    frame = pd.DataFrame({f"c[{i},{j}]": [10 * i + j] for j in (3, 1, 2) for i in (1, 2)})
    assert scenario_data({"c": (2, 3)}, frame, None)[0]["c"].tolist() == [[[11, 12, 13], [21, 22, 23]]]


def test_similar_names_do_not_steal_each_other_s_columns():
    frame = pd.DataFrame({"a": [1], "A": [2], "a 1": [3], "x max 1": [4], "x max 2": [5], "x 1": [6], "x 2": [7]})
    found = scenario_data({"x": (2,), "A": (), "a": (), "a1": (), "x_max": (2,)}, frame, None)[0]
    expected = {"a": [1], "A": [2], "a1": [3], "x_max": [[4, 5]], "x": [[6, 7]]}
    assert {name: values.tolist() for name, values in found.items()} == expected


def test_a_parameter_may_have_the_name_of_a_role():
    found, probabilities, _ = scenario_data({"prob": ()}, pd.DataFrame({"prob": [0.1, 0.2]}), None)
    assert (found["prob"].tolist(), probabilities.tolist()) == ([0.1, 0.2], [0.5, 0.5])


@pytest.mark.parametrize(
    ("shapes", "columns", "message"),
    [
        ({"a": ()}, {"a": [1, 2], "probabilty": [0.1, 0.9]}, "'probabilty' is no parameter.*probabilities="),
        ({"a": ()}, {"b": [1]}, r"missing for parameter 'a'.*\['b'\]"),
        ({"a": ()}, {"a_max": [1]}, "missing for parameter 'a'"),
        ({"ab": ()}, {"AB": [1], "a b": [2]}, "ambiguously"),
        ({"a": (3,)}, {"a[0]": [1], "a[1]": [2]}, "needs 3 columns"),
        ({"a": (2,)}, {"a[0]": [1], "a[2]": [2]}, "needs 2 columns"),
        ({"a": (2,)}, {"a": [1]}, "has shape"),
        ({"a": ()}, {"a": [1, "x"]}, "row '1' of the DataFrame, column 'a': 'x' is not a number"),
        ({"a": ()}, {"a": []}, "at least one scenario"),
    ],
)
def test_mistakes_are_named(shapes, columns, message):
    with pytest.raises(ModelError, match=message):
        scenario_data(shapes, pd.DataFrame(columns), None)


LOW_HIGH, HIGH_LOW = pd.Series({"low": 0.25, "high": 0.75}), pd.Series({"high": 0.75, "low": 0.25})


@pytest.mark.parametrize(
    "state",
    [
        lambda: scenario_data(dict.fromkeys("abc", ()), {"a": LOW_HIGH, "b": HIGH_LOW, "c": [1, 2]}, None),
        lambda: ScenarioTable({"a": LOW_HIGH, "b": HIGH_LOW}),
        lambda: ScenarioTable({"a": LOW_HIGH}, names=["high", "low"]),
    ],
)
def test_labels_in_another_order_are_not_paired_by_position(state):
    with pytest.raises(ModelError, match="same labels in different orders"):
        state()


def test_the_columns_of_one_shuffled_frame_go_together():
    frame = pd.DataFrame({"peak_demand": [80, 120], "p": [0.75, 0.25]}).iloc[::-1]
    assert newsvendor().problem(ScenarioTable(dict(frame[["peak_demand"]])), frame["p"]).probabilities[0] == 0.25


def test_a_masked_value_is_missing():
    with pytest.raises(ModelError, match="missing value at index"):
        newsvendor().problem({"peak_demand": np.ma.array([6, -999], mask=[0, 1])})
