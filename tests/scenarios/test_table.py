import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jdnlp import Model, ModelError, ScenarioTable
from jdnlp.scenarios.table import disorder


@pytest.mark.parametrize("count", [1, 2, 5, 10])
def test_the_grid_is_that_of_the_case_study(shared_models, count):
    stated = shared_models.haverly(Model(), count)
    table = ScenarioTable.grid(count, sulfur=stats.norm(2.5, 0.08), demand=stats.norm(180, 10))
    for name, values in stated._program.families[0].parameters.items():
        assert table[name].tolist() == values.tolist()
    assert table.probabilities == pytest.approx(stated.probabilities, abs=1e-14)


@pytest.mark.parametrize(
    ("distribution", "count", "values", "probabilities"),
    [
        (stats.norm(10, 2), 3, [6, 10, 14], [0.158655, 0.682689, 0.158655]),
        (stats.uniform(2, 8), 4, [3, 5, 7, 9], [0.25] * 4),
        (stats.expon(), 2, [1, 3], [1 - np.exp(-2), np.exp(-2)]),
        (stats.expon(), 1, [1], [1]),
        (stats.bernoulli(0.3), 5, [0, 1], [0.7, 0.3]),
        (stats.binom(2, 0.5, loc=3), 3, [3, 4, 5], [0.25, 0.5, 0.25]),
        (stats.randint(1, 7), 2, [2, 5], [0.5, 0.5]),
        (stats.rv_discrete(values=([0.5, 4, 90], [0.2, 0.3, 0.5])), 3, [0.5, 4, 90], [0.2, 0.3, 0.5]),
        (7, 3, [7], [1]),
    ],
)
def test_the_cells_of_one_distribution(distribution, count, values, probabilities):
    table = ScenarioTable.grid(count, a=distribution)
    assert table["a"] == pytest.approx(values)
    assert table.probabilities == pytest.approx(probabilities, abs=1e-6)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="this SciPy lacks the newer classes")
def test_the_newer_classes_of_scipy():
    new = ScenarioTable.grid(3, a=stats.Normal(mu=1, sigma=2), b=stats.Binomial(n=2, p=0.3))
    old = ScenarioTable.grid(3, a=stats.norm(1, 2), b=stats.binom(2, 0.3))
    assert new.probabilities == pytest.approx(old.probabilities)
    assert np.c_[new["a"], new["b"]] == pytest.approx(np.c_[old["a"], old["b"]])


@given(st.sampled_from([stats.poisson, stats.gamma, stats.chi2]), st.floats(0.5, 50), st.integers(1, 40))
def test_grid_values_are_possible_and_distinct(family, parameter, count):
    distribution = family(parameter)
    values = ScenarioTable.grid(count, a=distribution)["a"]
    assert len(values) <= count and (np.diff(values) > 0).all()
    assert ((distribution.pmf if family is stats.poisson else distribution.pdf)(values) > 0).all()


def test_vectors_and_counts_by_name():
    listed = ScenarioTable.grid({"a": 2, "b": 1}, a=[stats.uniform(0, 4), stats.uniform(10, 4)], b=stats.norm(5))
    assert listed["a"] == pytest.approx(np.array([[1, 11], [1, 13], [3, 11], [3, 13]]))
    assert listed["b"].tolist() == [5] * 4
    assert ScenarioTable.grid(2, a=stats.uniform([0, 10], 4))["a"] == pytest.approx(listed["a"])


@pytest.mark.parametrize("method", ["monte_carlo", "latin_hypercube", "sobol"])
def test_samples_are_seeded_independent_and_of_their_distributions(method):
    given = {"a": stats.norm(10, 2), "b": stats.norm(10, 2), "c": stats.poisson([3, 30])}
    one, same, other = (ScenarioTable.sample(2000, seed, method=method, **given) for seed in (1, 1, 2))
    assert (one["a"] == same["a"]).all() and (one["a"] != other["a"]).all()
    assert stats.kstest(one["a"], given["a"].cdf).pvalue > 0.01
    assert abs(np.corrcoef(one["a"], one["b"])[0, 1]) < 0.08
    assert one["c"].mean(axis=0) == pytest.approx([3, 30], rel=0.05)


@pytest.mark.parametrize("method", ["latin_hypercube", "sobol"])
def test_stratified_samples_fill_every_stratum(method):
    table = ScenarioTable.sample(16, 0, method=method, a=stats.uniform(0, 16))
    assert sorted(table["a"].astype(int)) == list(range(16))


def test_a_joint_distribution_keeps_its_correlation():
    joint = stats.multivariate_normal([0, 5], [[1, 0.9], [0.9, 1]])
    assert np.corrcoef(ScenarioTable.sample(1000, 0, a=joint)["a"].T)[0, 1] == pytest.approx(0.9, abs=0.03)
    assert ScenarioTable.sample(1, 0, a=joint)["a"].shape == (1, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ScenarioTable.grid(0, a=stats.norm()), "count must be a whole number"),
        (lambda: ScenarioTable.grid(100, a=[stats.norm()] * 12), "past the limit"),
        (lambda: ScenarioTable.grid(3, a=stats.cauchy()), "finite mean and variance"),
        (lambda: ScenarioTable.grid(3, a=stats.norm(0, -1)), "invalid parameters"),
        (lambda: ScenarioTable.grid(3, a=stats.gamma), "lacks its parameters"),
        (lambda: ScenarioTable.grid(3, a="normal"), "must be a scipy.stats distribution"),
        (lambda: ScenarioTable.grid(3, a=stats.multivariate_normal([0, 0])), "only be sampled"),
        (lambda: ScenarioTable.sample(10**9, 0, a=stats.norm()), "past the limit"),
        (lambda: ScenarioTable.sample(3, -1, a=stats.norm()), "seed"),
        (lambda: ScenarioTable.sample(3, 0, method="halton", a=stats.norm()), "'sobol'"),
        (lambda: ScenarioTable({"a": [1, 2], "b": [1]}), "ragged"),
        (lambda: ScenarioTable({"a": 1}), "one number"),
        (lambda: ScenarioTable({"a": [1, 2]}, names=["x"]), "1 names for 2 scenarios"),
        (lambda: ScenarioTable({"a": [1, 2]}, names=["x", "x"]), "used twice"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ModelError, match=message):
        call()


def test_a_table_pickles():
    table = pickle.loads(pickle.dumps(ScenarioTable({"a": [1, 2]}, [0.25, 0.75], ["x", "y"])))
    assert (table["A"].tolist(), table.probabilities.tolist(), table.names) == ([1, 2], [0.25, 0.75], ("x", "y"))
    assert "A" in table and "b" not in table


@pytest.mark.parametrize(("count", "entries"), [(100, 2200), (4, 8760)])
def test_a_grid_of_a_long_vector_is_past_the_limit(count, entries):
    with pytest.raises(ModelError, match="past the limit"):
        ScenarioTable.grid(count, load=stats.norm(np.zeros(entries), 1))


def test_a_count_that_python_will_not_print():
    with pytest.raises(ModelError, match=r"about 10\^5,000 scenarios are past the limit"):
        ScenarioTable.sample(10**5000, 0, a=stats.norm())


def test_a_table_knows_whether_it_has_an_order_in_time():
    frame = pd.DataFrame({"a": [3, 1, 2]})
    dated = frame.set_axis(pd.date_range("2030-01-01", periods=3))
    table = ScenarioTable(dict(dated), names=dated.index.date)
    for data in frame, frame.iloc[1:], dated, table, table.reduce(3), ScenarioTable({"a": [1, 2]}, names=[12, 1]), {}:
        assert not disorder(data)
    for data in frame.sort_values("a"), dated.sort_values("a"):
        assert disorder(data) == disorder(ScenarioTable(dict(data))) == "its rows have been reordered"
    assert "reordered" in disorder(ScenarioTable({"a": table["a"][::-1]}, names=table.names[::-1]))
    assert "reduced" in disorder(pickle.loads(pickle.dumps(table.reduce(2))))
    assert "sample" in disorder(ScenarioTable.sample(2, 0, a=1)) and "grid" in disorder(ScenarioTable.grid(2, a=1))
