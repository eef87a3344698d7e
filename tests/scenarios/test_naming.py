"""Probabilities and columns that have labels are aligned by them, or refused."""

import itertools

import numpy as np
import pandas as pd
import pytest

from jdnlp import ModelError, ScenarioTable
from jdnlp.io.instances import weights_of
from jdnlp.modelling.scenario_data import scenario_data

INDEXES = {
    "row numbers": pd.RangeIndex(3),
    "some row numbers": pd.Index([4, 7, 9]),
    "numbered scenarios": pd.RangeIndex(3, name="scenario"),
    "names": pd.Index(["low", "mid", "high"]),
    "floats": pd.Index([1.0, 2.0, 2.5]),
    "dates": pd.date_range("2030-01-01", periods=3),
    "two levels": pd.MultiIndex.from_tuples([("dry", 1), ("dry", 2), ("wet", 1)]),
}
WAYS = {
    "a frame": lambda frame, chance: (frame, chance),
    "a frame with names": lambda frame, chance: (frame.assign(name=list("abc")), chance),
    "Series": lambda frame, chance: (dict(frame), chance),
    "a table of Series": lambda frame, chance: (ScenarioTable(dict(frame)), chance),
    "within a table": lambda frame, chance: (ScenarioTable(dict(frame), chance), None),
    "within a named table": lambda frame, chance: (ScenarioTable(dict(frame), chance, "abc"), None),
    "a frame of probabilities": lambda frame, chance: (frame, chance.to_frame()),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("index", INDEXES)
def test_a_series_of_probabilities_goes_by_its_index(index, way):
    frame = pd.DataFrame({"price": [1.0, 10.0, 100.0]}, INDEXES[index])
    chance = pd.Series([0.2, 0.7, 0.1], INDEXES[index])
    for rows, chances in itertools.product(([0, 1, 2], [2, 0, 1]), ([0, 1, 2], [2, 0, 1], [1, 0, 2])):
        found, weights, _ = scenario_data({"price": ()}, *WAYS[way](frame.iloc[rows], chance.iloc[chances]))
        assert weights @ found["price"] == pytest.approx(0.2 * 1 + 0.7 * 10 + 0.1 * 100)


SORTED = pd.Series([0.2, 0.7, 0.1]).sort_values()
PRICES = pd.Series([1, 10, 100], ["low", "mid", "high"])


def test_the_readers_of_other_formats_align_it_too():
    assert weights_of(SORTED, ("0", "1", "2"), "models") == pytest.approx([0.2, 0.7, 0.1])
    assert weights_of(PRICES / 111, ("High", "Low", "Mid"), "files") * 111 == pytest.approx([100, 1, 10])


@pytest.mark.parametrize(
    ("state", "said"),
    [
        (lambda: scenario_data({"a": ()}, {"a": [1, 10, 100]}, SORTED), "no row numbers"),
        (lambda: scenario_data({"a": ()}, [{"a": 1}, {"a": 10}, {"a": 100}], SORTED), "no row numbers"),
        (lambda: scenario_data({"a": ()}, {"a": PRICES}, SORTED), "no row numbers"),
        (lambda: ScenarioTable({"a": [1, 10, 100]}, SORTED), "no row numbers"),
        (lambda: ScenarioTable({"a": PRICES}, SORTED.set_axis(["mid", "low", "top"])), "unknown scenario 'top'"),
        (lambda: ScenarioTable({"a": PRICES, "b": PRICES.set_axis(["mid", "high", "top"])}), "'mid' in different rows"),
        (lambda: scenario_data({"a": (("low", "mid", "high"),)}, ScenarioTable({"a": SQUARE}), None), "down its rows"),
        (lambda: scenario_data({"a": (("x", "y", "w"),)}, ScenarioTable({"a": SQUARE}), None), "unknown label 'z'"),
    ],
)
def test_labels_that_cannot_be_aligned_are_refused(state, said):
    with pytest.raises(ModelError, match=said):
        state()


SQUARE = pd.DataFrame(np.eye(3), PRICES.index, list("xyz"))
COSTS = pd.DataFrame({"chp": [1.0, 2.0, 30.0], "boiler": [5.0, 6.0, 70.0]})


@pytest.mark.parametrize(
    "column",
    [
        COSTS,
        COSTS.to_dict("records"),
        [COSTS.iloc[0], COSTS.iloc[1, ::-1], COSTS.iloc[2]],
        COSTS[["boiler", "chp"]].set_axis(["first", "second"], axis=1),
    ],
)
def test_a_frame_in_a_table_goes_by_its_labels(column):
    table, axes = ScenarioTable({"Cost": column}), {"cost": (("boiler", "chp"),)}
    assert scenario_data(axes, table, None)[0]["cost"].tolist() == [[5, 1], [6, 2], [70, 30]]
    assert scenario_data(axes, table.reduce(2, keep=0), None)[0]["cost"].tolist() == [[5, 1], [70, 30]]


def test_matrices_in_a_table_go_by_both_their_labels():
    matrix = pd.DataFrame([[1, 2], [3, 4]], ["a", "b"], ["x", "y"])
    for column in [matrix, matrix.iloc[::-1]], [matrix.T] * 2, pd.DataFrame([matrix.stack()] * 2):
        found = scenario_data({"c": (("b", "a"), ("y", "x"))}, ScenarioTable({"c": column}), None)[0]
        assert found["c"].tolist() == [[[4, 3], [2, 1]]] * 2
