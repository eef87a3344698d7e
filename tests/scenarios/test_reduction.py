import numpy as np
import pytest
from hypothesis import given, settings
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


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(0, 3), st.integers(0, 4))
def test_kept_rows_stay_and_means_are_matched(seed, keeps, spare):
    generator = np.random.default_rng(seed)
    columns = {
        "wind": generator.weibull(2, (30, 24)) ** 3 * generator.random((30, 1)),
        "price": generator.pareto(2, 30),
    }
    table = ScenarioTable(columns | {"cap": np.inf, "fee": 3}, generator.dirichlet(np.ones(30)))
    keep = generator.choice(30, keeps, replace=False)
    for match_means in False, True:
        small = table.reduce(3 + keeps + spare, keep=keep, match_means=match_means)
        rows = list(map(int, small.names))
        assert len(rows) == 3 + keeps + spare and rows == sorted(rows) and set(keep) <= set(rows)
        assert (small["wind"] == table["wind"][rows]).all() and small.probabilities.min() > 0
    for name, column in columns.items():
        assert np.mean(small.probabilities @ small[name]) == pytest.approx(np.mean(table.probabilities @ column), 1e-9)


def test_each_entry_of_a_short_vector_keeps_its_mean():
    table = ScenarioTable({"demand": np.random.default_rng(0).lognormal(size=(200, 3))})
    small = table.reduce(8, match_means=True)
    assert small.probabilities @ small["demand"] == pytest.approx(table["demand"].mean(axis=0), 1e-9)


DAYS = ScenarioTable({"a": [10, 11, 12, 13, 50]}, names=[f"2030-01-0{day}" for day in range(1, 6)])


@pytest.mark.parametrize("keep", ["2030-01-01", [0], -5, DAYS["a"] == 10, [np.datetime64("2030-01-01T00:00"), 0]])
def test_a_row_to_keep_by_its_name_or_position(keep):
    small = DAYS.reduce(2, keep=keep)
    assert (small["a"].tolist(), small.probabilities.tolist()) == ([10, 50], pytest.approx([0.8, 0.2]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": ["2031-01-01"]}, "unknown scenario '2031-01-01'"),
        ({"keep": [5]}, "unknown scenario 5"),
        ({"keep": [0, 1]}, "more than the count"),
        ({"keep": [True, False]}, "mask of 2 entries"),
        ({"match_means": True}, "Ask for 2 or more"),
    ],
)
def test_what_cannot_be_kept_is_named(options, message):
    with pytest.raises(ModelError, match=message):
        DAYS.reduce(1, **options)
