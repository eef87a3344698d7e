"""The same two days, in each of the shapes that people keep them in."""

import numpy as np
import pandas as pd
import pytest

from jdnlp import Model, ModelError, ScenarioTable
from jdnlp.modelling.scenario_data import scenario_data

HOURS = (1, 2, 3)
LOAD = {"wet": {1: 10.0, 2: 20.0, 3: 35.0}, "dry": {1: 41.0, 2: 52.0, 3: 67.0}}
PRICE, CHANCE = {"dry": 7.0, "wet": 5.0}, {"dry": 0.75, "wet": 0.25}
LONG = pd.DataFrame(
    [{"scenario": s, "hour": h, "load": LOAD[s][h], "price": PRICE[s]} for h in (3, 1, 2) for s in LOAD]
)
WEIGHTED = LONG.assign(probability=LONG.scenario.map(CHANCE))
INDEXED = LONG.set_index(["scenario", "hour"])
BACKWARDS = {s: dict(reversed(hours.items())) for s, hours in LOAD.items()}

SHAPES = {
    "long": (WEIGHTED, None),
    "long, by name": (LONG, CHANCE),
    "long, by a Series": (LONG, pd.Series(CHANCE)),
    "long, other headers": (WEIGHTED.set_axis(["day", "t", "Load (MW)", "price", "w"], axis=1).assign(note="x"), "w"),
    "long, hours as text": (WEIGHTED.assign(hour=WEIGHTED.hour.astype(str)), None),
    "long, probability by row": (WEIGHTED.assign(probability=WEIGHTED.probability / 3), None),
    "long, price given once": (LONG.assign(price=LONG.price.where(LONG.hour == 1)), CHANCE),
    "long records": (WEIGHTED.to_dict("records"), None),
    "long columns": (WEIGHTED.to_dict("list"), None),
    "long arrays": ({header: column.to_numpy() for header, column in LONG.items()}, CHANCE),
    "a frame for each scenario": (dict(list(WEIGHTED.groupby("scenario", sort=False))), None),
    "a frame for each scenario, by hour": ({s: INDEXED.loc[s] for s in LOAD}, CHANCE),
    "a frame of one column": ({"load": INDEXED[["load"]], "price": PRICE}, CHANCE),
    "records of both kinds": (
        {"wet": {"load": [10, 20, 35], "price": 5}, "dry": {"load": BACKWARDS["dry"], "price": 7}},
        CHANCE,
    ),
    "MultiIndex": (INDEXED, CHANCE),
    "MultiIndex, swapped": (INDEXED.swaplevel(), CHANCE),
    "MultiIndex, unnamed": (INDEXED.rename_axis([None, None]), CHANCE),
    "Series": ({"load": INDEXED.load, "price": pd.Series(PRICE)}, CHANCE),
    "frame of hours": ({"load": pd.DataFrame(LOAD).T, "price": PRICE}, CHANCE),
    "frame of scenarios": ({"load": pd.DataFrame(LOAD), "price": PRICE}, CHANCE),
    "dicts by parameter": ({"load": BACKWARDS, "price": PRICE}, CHANCE),
    "dicts by scenario": ({s: {"load": BACKWARDS[s], "price": PRICE[s]} for s in LOAD}, CHANCE),
    "records": ([{"name": s, "load": [*LOAD[s].values()], "price": PRICE[s], "prob": CHANCE[s]} for s in LOAD], None),
    "named by probabilities": (
        [{"load": pd.Series(BACKWARDS[s]), "price": PRICE[s]} for s in LOAD],
        {"wet": 0.25, "dry": 0.75},
    ),
    "wide": (pd.DataFrame(BACKWARDS).T.add_prefix("Load ").assign(price=pd.Series(PRICE)), CHANCE),
    "table": (ScenarioTable({"load": [[*LOAD[s].values()] for s in LOAD], "price": [5, 7]}, names=LOAD), CHANCE),
}


@pytest.mark.parametrize("hours", [HOURS, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_same_data(shape, hours):
    found, probabilities, names = scenario_data({"load": (hours,), "price": ()}, *SHAPES[shape])
    assert (names, probabilities.tolist()) == (("wet", "dry"), [0.25, 0.75])
    assert (found["load"].tolist(), found["price"].tolist()) == ([[10, 20, 35], [41, 52, 67]], [5, 7])


SITES = ("north", "south")
CUBE = np.arange(12.0).reshape(2, 2, 3) ** 2
ROWS = pd.Series(CUBE.ravel(), pd.MultiIndex.from_product([["a", "b"], SITES, HOURS], names=["case", "site", "hour"]))
MIXED = ROWS.iloc[[5, 0, 9, 3, 11, 1, 7, 2, 10, 4, 8, 6]]


@pytest.mark.parametrize(
    "data",
    [
        MIXED.rename("load").reset_index()[["hour", "case", "load", "site"]],
        {"load": MIXED},
        {"load": MIXED.unstack().iloc[:, ::-1]},
        MIXED.unstack("site").iloc[:, ::-1].add_prefix("load "),
        pd.DataFrame({f"load[{site},{hour}]": ROWS[:, site, hour] for hour in HOURS[::-1] for site in SITES[::-1]}),
    ],
)
def test_a_matrix_goes_by_both_its_labels(data):
    found, _, names = scenario_data({"load": (SITES, HOURS)}, data, None)
    assert names == ("a", "b") and (found["load"] == CUBE).all()


def test_labelled_columns_are_not_taken_in_their_order():
    for data in (
        pd.DataFrame({"Load south (MW)": [2], "load_north": [1]}),
        {"load": pd.DataFrame({"south": [2], "north": [1]})},
    ):
        assert scenario_data({"load": (SITES,)}, data, None)[0]["load"].tolist() == [[1, 2]]


def test_time_stamps_make_days_of_hours():
    load = np.arange(48.0) ** 2
    frame = pd.DataFrame({"load": load}, pd.date_range("2030-01-01", periods=48, freq="h"))
    found, _, names = scenario_data({"load": (24,)}, frame, None)
    assert names == ("2030-01-01", "2030-01-02") and (found["load"].ravel() == load).all()
    assert (scenario_data({"load": (24,)}, {"load": frame.load}, None)[0]["load"] == found["load"]).all()


@pytest.mark.parametrize(
    "load",
    [{"south": [3, 4, 6], "north": [1, 2, 5]}, {"south": {"b": 4, "a": 3, "c": 6}, "north": {"a": 1, "b": 2, "c": 5}}],
)
def test_a_parameter_s_labels_are_not_taken_for_scenarios(load):
    assert scenario_data({"load": (SITES,)}, {"load": load}, None)[0]["load"].tolist() == [[1, 3], [2, 4], [5, 6]]
    with pytest.raises(ModelError, match="may be its labels or scenarios"):
        scenario_data({"load": (SITES,)}, {"load": {"south": [3, 4], "north": [1, 2]}}, None)


def test_numbered_scenarios_are_not_taken_for_numbered_labels():
    assert scenario_data({"load": ((0, 1),)}, {"load": {0: [1, 2], 1: [3, 4]}}, None)[0]["load"].tolist() == [
        [1, 2],
        [3, 4],
    ]


def test_frames_by_scenario_need_no_column_of_hours():
    frames = {"wet": pd.DataFrame({"load": [1, 2, 3]}), "dry": pd.DataFrame({"load": [4, 5, 6]}, [3, 4, 5])}
    assert scenario_data({"load": (3,)}, frames, None)[0]["load"].tolist() == [[1, 2, 3], [4, 5, 6]]


def test_as_many_days_as_hours():
    table = ScenarioTable({"hour": [0, 1, 0, 1], "day": [0, 0, 1, 1], "load": [1, 2, 3, 4]})
    assert scenario_data({"load": (2,)}, table, None)[0]["load"].tolist() == [[1, 2], [3, 4]]


def test_records_may_go_by_symbol():
    m = Model()
    m.minimize((price := m.parameter("price")) * m.first_stage("x", lb=1, ub=2))
    problem = m.problem({"low": {price: 1}, "high": {price: 2}}, {"high": 0.9, "low": 0.1})
    assert (problem.names, problem.probabilities.tolist()) == (("low", "high"), [0.1, 0.9])


@pytest.mark.parametrize(
    ("data", "probabilities", "said"),
    [
        (LONG.iloc[:-1], None, "'load' has no value for scenario 'dry', hour 2"),
        (pd.concat([LONG, LONG.iloc[:1].assign(load=0)]), None, "'load' has several values for scenario 'wet', hour 3"),
        (LONG.assign(price=range(6)), None, "'price' has several values for scenario 'wet'"),
        (LONG.assign(hour=LONG.hour - 1), None, "'hour' has the unknown label 0"),
        (LONG.assign(load=[1, 2, "n/a", 4, 5, 6]), None, "'load', scenario 'wet', hour 1: 'n/a' is not a number"),
        (LONG.drop(columns="hour"), None, "A long table needs a column"),
        (LONG.assign(probabilty=0.5), None, "'probabilty' is no parameter"),
        (LONG, {"wet": 0.5, "damp": 0.5}, "probabilities names the unknown scenario 'damp'"),
        (LONG, {"wet": 1}, "probabilities gives nothing for scenario 'dry'"),
        ({"load": LOAD, "price": {"wet": 1}}, None, "'price' gives nothing for scenario 'dry'"),
        ({"load": {"wet": {1: 1, 2: 2, 4: 4}}, "price": [1]}, None, "in scenario 'wet' has the unknown label 4"),
        ([{"load": [1, 2, 3], "price": 1}, {"load": [1, 2, 3]}], None, "missing for 'price' in scenario 1"),
        ([{"load": [1, 2, 3], "price": 1, "prise": 2}], None, "'prise', which is no parameter"),
        ([{"load": [1, 2, 3], "price": 1, "name": "a"}] * 2, None, "'a' is used twice"),
        ([], None, "at least one scenario"),
        (pd.DataFrame({"load 0": [1], "load 1": [2], "load 2": [3], "price": [1]}), None, r"such as 'load\[1\]'"),
    ],
)
def test_a_mistake_is_named(data, probabilities, said):
    with pytest.raises(ModelError, match=said):
        scenario_data({"load": (HOURS,), "price": ()}, data, probabilities)
