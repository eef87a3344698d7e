import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jdnlp import ModelError, ScenarioTable


@given(st.lists(st.tuples(*[st.integers(0, 5)] * 3), min_size=1, max_size=12), st.data())
def test_rows_are_the_table_s_own_and_take_the_probability_of_those_nearest(rows, data):
    values, weights = np.array(rows)[:, :2], np.array(rows)[:, 2] + np.eye(len(rows))[0]
    table = ScenarioTable({"a": values}, weights / weights.sum())
    count = data.draw(st.integers(1, len(rows)))
    small = table.reduce(count)
    assert len(small) == count and (small["a"] == values[list(map(int, small.names))]).all()
    distances = ((values[:, None] - small["a"]) ** 2).sum(axis=2)
    nearest = distances == distances.min(axis=1, keepdims=True)
    least, most = table.probabilities @ (nearest & (nearest.sum(axis=1) == 1)[:, None]), table.probabilities @ nearest
    assert (least - 1e-12 <= small.probabilities).all() and (small.probabilities <= most + 1e-12).all()


def test_typical_days_are_found_whatever_the_units_and_by_the_seed():
    generator = np.random.default_rng(0)
    kind = np.repeat([0, 1, 2, 3], [10, 20, 30, 40])
    load, price = (kind // 2)[:, None] + generator.normal(0, 0.05, (100, 24)), kind % 2 + generator.normal(0, 0.05, 100)
    small = ScenarioTable({"load": load, "price": price}).reduce(4)
    assert small.probabilities == pytest.approx([0.1, 0.2, 0.3, 0.4])
    assert ScenarioTable({"load": 1e6 * load, "price": price, "cap": [np.inf] * 100}).reduce(4).names == small.names


def test_likely_rows_are_preferred():
    assert ScenarioTable({"a": [0, 1, 2, 3]}, [0.01, 0.01, 0.01, 0.97]).reduce(1).names == ("3",)


@pytest.mark.parametrize(("count", "message"), [(0, "whole number"), (1.5, "whole number"), (3, "cannot be reduced")])
def test_a_wrong_count_is_named(count, message):
    with pytest.raises(ModelError, match=message):
        ScenarioTable({"a": [1, 2]}).reduce(count)
