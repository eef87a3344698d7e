import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jdnlp import ModelError, ScenarioTable
from jdnlp.modelling.scenario_data import scenario_data
from jdnlp.scenarios.frames import of_frame

THREE = "low 1200, mid 1500, high 1800"


@pytest.fixture(params=["csv", "workbook", "frame", "index"])
def demands(request, read, workbook):
    """The demands of rows such as "low 1200, high 1800", by way of one of the readers."""

    def demands(text):
        rows = [(name, float(value)) for name, _, value in (row.rpartition(" ") for row in text.split(", "))]
        frame = pd.DataFrame(rows, columns=["scenario", "demand"])
        if request.param == "csv":
            return read(frame.to_csv(index=False))["demand"].tolist()
        if request.param == "workbook":
            return ScenarioTable.read_excel(workbook([list(frame), *rows]))["demand"].tolist()
        return of_frame(frame.set_index("scenario") if request.param == "index" else frame)[0]["demand"].tolist()

    return demands


@pytest.mark.parametrize(
    "text",
    [
        *(f"{THREE}, {more}" for more in ("Total 4500", "Summe 4500", "合計 4500", "Moyenne 1500", " 4500")),
        f"{THREE}, Total 4500, Average 1500, Min 1200, Max 1800, Std. dev. 300",
        f"Итого: 4500, {THREE}",
        "low 1200, Grand total 4500, mid 1500, high 1800",
        "low 1200, average 1500, high 1800, Total 4500",
    ],
)
def test_a_row_that_says_that_it_sums_up_is_left_out(demands, text):
    with pytest.warns(UserWarning, match="is left out"):
        assert demands(text) == [1200, 1500, 1800]


@pytest.mark.parametrize(
    "text",
    [
        *(f"{THREE}, {more}" for more in ("Kokku 4500", "Keskmine 1500", "Kokku 4500, Keskmine 1500", "Total 4400")),
        f"Kokku 4500, {THREE}",
        "low 1200, Kokku 4500, mid 1500, high 1800",
        "madal 1200, kesk 1500, kõrge 1900, keskmine 1533",
        "1 1200, 2 1500, 3 1800, all 4500",
        f"{THREE}, Max 1800",
        f"{THREE}, count 3, mean 1500, 25% 1350",
        "low 1200, high 1800, Average 1500",
        "a 1, b 2, North total 3, c 4, d 8, South total 12",
    ],
)
def test_a_row_that_is_most_likely_a_summary_is_refused(demands, text):
    with pytest.raises(ModelError, match="looks like a .*column of probabilities"):
        demands(text)


def stated(text):
    return [float(row.rpartition(" ")[2]) for row in text.split(", ")]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        THREE,
        "low 100, mid 200, high 300",
        "base 1500, low 1200, high 1800",
        "good 1800, average 1500, bad 1200",
        "below average 1200, average 1500, above average 1800",
        "min 1, mean 2, max 3",
        "none 0, partial loss 1, total loss 2",
        "a 10, b 20, c 40, d 50, e 30",
        "Oslo 0, Rome 1, Bern 0, Riga 1",
        "a 5, b 5, c 5, d 5",
    ],
)
def test_scenarios_that_happen_to_be_a_sum_or_a_mean_stay(demands, text):
    assert demands(text) == stated(text)


@pytest.mark.parametrize(
    "text",
    ["s1 10, s2 20, s3 30, s4 60", "winter 100, spring 80, summer 60, autumn 80", "niedrig 1, mittel 2, hoch 3"],
)
def test_a_row_that_is_most_likely_a_scenario_stays_with_a_warning(demands, text):
    with pytest.warns(UserWarning, match="but is read as a scenario"):
        assert demands(text) == stated(text)


def test_a_sum_with_no_label_at_all_is_refused_unless_the_rows_have_probabilities():
    frame = pd.DataFrame({"a": [1200, 1500, 1800, 4500]})
    with pytest.raises(ModelError, match="row '3' of the DataFrame looks like a total"):
        scenario_data({"a": ()}, frame, None)
    for data, probabilities in (frame, [0.25] * 4), (frame.assign(prob=0.25), None), (frame.assign(p=0.25), "p"):
        assert len(scenario_data({"a": ()}, data, probabilities)[1]) == 4


@pytest.mark.parametrize("last", ["Kokku,1,4500", "Keskmine,,1425", "Expected value,,1425", "Mean,0.333,1500"])
def test_probabilities_tell_a_summary_under_any_label(read, last):
    with pytest.warns(UserWarning, match="row 5, .* is left out"):
        table = read(f"name,prob,a\nlow,0.5,1200\naverage,0.25,1500\nhigh,0.25,1800\n{last}\n")
    assert (table.names, table.probabilities.tolist()) == (("low", "average", "high"), [0.5, 0.25, 0.25])


@pytest.mark.parametrize("price", ["3.33", "3.25"], ids=["mean", "weighted mean"])
def test_a_row_that_sums_amounts_and_averages_prices_is_questioned(read, price):
    with pytest.raises(ModelError, match="'All', looks like a total"):
        read(f"name,amount,price\nlow,1200,3.5\nmid,1500,4\nhigh,1900,2.5\nAll,4600,{price}\n")
    with pytest.warns(UserWarning, match="but is read as a scenario"):
        assert len(read(f"name,amount,price\ns1,1200,3.5\ns2,1500,4\ns3,1900,2.5\ns4,4600,{price}\n")) == 4


@pytest.mark.filterwarnings("ignore:.*looks like")
@given(st.lists(st.integers(-3, 9), min_size=1, max_size=8))
def test_no_row_of_a_series_of_names_is_ever_left_out(values):
    frame = pd.DataFrame({"a": values}, index=[f"s{k}" for k in range(len(values))])
    assert of_frame(frame)[0]["a"].tolist() == values


def test_a_mean_of_vectors_is_found():
    days = np.random.default_rng(0).random((5, 24))
    with pytest.raises(ModelError, match="looks like a mean"):
        of_frame(pd.DataFrame({"load": [*days, days.mean(axis=0)]}))
