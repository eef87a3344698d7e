"""A time series as a scenario for each period."""

import datetime

import numpy as np
import pandas as pd
import pytest

from jdnlp import ModelError, ScenarioTable
from jdnlp.modelling.scenario_data import scenario_data
from jdnlp.scenarios.table import disorder

pytestmark = pytest.mark.filterwarnings("error")


def series(start, end, zone=None, step="h"):
    """Each value tells its day of the month and its time by the clock."""
    times = pd.date_range(start, end, freq=step, tz=zone, inclusive="left", name="time")
    return pd.DataFrame({"load": 100.0 * times.day + times.hour + times.minute / 60}, times)


def days(*numbers):
    return [[100 * day + hour for hour in range(24)] for day in numbers]


@pytest.fixture
def from_text(tmp_path):
    def from_text(text, period="D"):
        (tmp_path / "t.csv").write_text(text)
        return ScenarioTable.from_series(tmp_path / "t.csv", period)

    return from_text


LEAP = series("2028-02-28", "2028-03-02")
FRAMES = {
    "an index": LEAP,
    "a column": LEAP.reset_index().assign(note="measured"),
    "a Series": LEAP.load,
    "periods": LEAP.to_period(),
    "shuffled": LEAP.sample(frac=1, random_state=0),
    "text": LEAP.set_axis(LEAP.index.strftime("%d.%m.%Y %H:%M")),
    "date and hour": LEAP.assign(date=LEAP.index.date, hour=LEAP.index.hour + 1).reset_index(drop=True),
    "two levels": LEAP.assign(date=LEAP.index.normalize(), hour=LEAP.index.hour).set_index(["date", "hour"]),
    "date and time": LEAP.assign(date=LEAP.index.normalize(), clock=LEAP.index.time).reset_index(drop=True),
    "calendar": LEAP.assign(**{k: getattr(LEAP.index, k) for k in ("year", "month", "day", "hour")}).reset_index(
        drop=True
    ),
    "day numbers": LEAP.set_axis(pd.Index((46811 + np.arange(72) / 24).round(6), name="Date")),
    "the middle of each hour": LEAP.shift(30, "min"),
}


@pytest.mark.parametrize("form", FRAMES)
def test_each_day_is_a_scenario(form, from_text):
    for table in ScenarioTable.from_series(FRAMES[form]), from_text(FRAMES[form].to_csv()):
        assert table.names == ("2028-02-28", "2028-02-29", "2028-03-01") and list(table.columns) == ["load"]
        assert table["load"].tolist() == days(28, 29, 1) and table.probabilities == pytest.approx([1 / 3] * 3)
        assert not disorder(table)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%dT%H:%MZ", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d-%b-%Y %H:%M:%S", "%b %d, %Y %I %p", "%Y%m%d:%H10"],
)
def test_dates_as_files_write_them(form, from_text):
    table = from_text(series("2030-01-02", "2030-01-04").to_csv(sep=";", decimal=",", date_format=form))
    assert table.names == ("2030-01-02", "2030-01-03") and table["load"].tolist() == days(2, 3)


def test_a_workbook(workbook):
    table = ScenarioTable.from_series(workbook([["time", "load"], *LEAP.itertuples()]))
    assert table["load"].tolist() == days(28, 29, 1)


@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize(
    ("zone", "start", "end"),
    [
        ("Europe/Berlin", "2024-03-30", "2024-04-02"),
        ("Europe/Berlin", "2024-10-26", "2024-10-29"),
        ("America/New_York", "2023-03-11", "2023-03-14"),
        ("Australia/Sydney", "2023-04-01", "2023-04-04"),
    ],
)
def test_days_keep_the_local_clock_when_it_changes(zone, start, end, step, from_text):
    aware = series(start, end, zone, step)
    expected = series(start, end, step=step).load.to_numpy().reshape(3, -1)
    for frame in aware, aware.tz_localize(None):
        for source, read in (frame, ScenarioTable.from_series), (frame.to_csv(), from_text):
            with pytest.warns(UserWarning, match="the clocks change on"):
                assert read(source)["load"] == pytest.approx(expected)


def test_a_repeated_hour_is_averaged():
    frame = series("2024-10-27", "2024-10-28", "Europe/Berlin").assign(load=range(25))
    with pytest.warns(UserWarning, match="averaged"):
        assert ScenarioTable.from_series(frame)["load"][0, :5].tolist() == [0, 1, 2.5, 4, 5]


def test_a_year_may_leave_out_its_leap_day():
    frame = series("2028-02-27", "2028-03-03").drop(series("2028-02-29", "2028-03-01").index)
    assert ScenarioTable.from_series(frame)["load"].tolist() == days(27, 28, 1, 2)
    table = ScenarioTable.from_series(frame, "2D")
    assert table.names == ("2028-02-27", "2028-03-01") and not disorder(table)


def test_times_may_end_their_hours(from_text):
    rows = (f"2030-01-0{day} {hour + 1:02}:00,{100 * day + hour}\n" for day in (1, 2) for hour in range(24))
    assert from_text("time,load\n" + "".join(rows))["load"].tolist() == days(1, 2)
    with pytest.warns(UserWarning, match="read as the end of its step"):
        assert ScenarioTable.from_series(LEAP.shift(1, "h"))["load"].tolist() == days(28, 29, 1)


@pytest.mark.parametrize(
    ("period", "shape", "second"),
    [
        ("W", (2, 168), "2030-01-08"),
        ("6h", (56, 6), "2030-01-01 06:00"),
        ("h", (336,), "2030-01-01 01:00"),
        (48, (7, 48), "2030-01-03"),
        (datetime.timedelta(days=2), (7, 48), "2030-01-03"),
    ],
)
def test_other_periods(period, shape, second):
    table = ScenarioTable.from_series(frame := series("2030-01-01", "2030-01-15"), period)
    assert (table["load"].shape, table.names[1]) == (shape, second) and (table["load"].ravel() == frame.load).all()


def test_hours_without_dates():
    load = np.ravel(days(1, 2))
    for frame, period in ({"hour": range(1, 49), "load": load}, "D"), ({"load": load}, 24):
        assert ScenarioTable.from_series(pd.DataFrame(frame), period)["load"].tolist() == days(1, 2)


def test_what_is_left_out_is_warned_of(from_text):
    with pytest.warns(UserWarning, match="38 rows at the ends"):
        assert ScenarioTable.from_series(LEAP.iloc[5:-5]).names == ("2028-02-29",)
    with pytest.warns(UserWarning, match="'Total', sums up"):
        assert len(from_text(LEAP.to_csv() + "Total,140028\n")) == 3
    with pytest.warns(UserWarning, match=r"no rows for the periods \['2030-01-02'\]"):
        table = ScenarioTable.from_series(series("2030-01-01", "2030-01-04").iloc[np.r_[:24, 48:72]])
    assert table["load"].tolist() == days(1, 3) and disorder(table) == "its time series has gaps"


def test_a_model_takes_the_periods():
    table = ScenarioTable.from_series(LEAP.add_suffix(" (MW)").assign(price=LEAP.index.day))
    chances = pd.Series([0.5, 0.3, 0.2], LEAP.index[::24][::-1])
    found, probabilities, _ = scenario_data({"load": (24,), "price": ()}, table, chances)
    assert (found["load"].tolist(), found["price"].tolist()) == (days(28, 29, 1), [28, 29, 1])
    assert probabilities.tolist() == [0.2, 0.3, 0.5]


SPRING = series("2024-03-30", "2024-04-02", "Europe/Berlin")


@pytest.mark.parametrize(
    ("frame", "period", "said"),
    [
        (LEAP.drop(LEAP.index[26]), "D", "no row for 2028-02-29 02:00"),
        (SPRING.drop(SPRING.index[26]), "D", "no row for 2024-03-31 0[23]:00"),
        (SPRING.drop(SPRING.index[50]).tz_localize(None), "D", "no row for 2024-04-01 03:00"),
        (pd.concat([LEAP, LEAP.iloc[[5]]]), "D", "are both for 2028-02-28 05:00"),
        (LEAP.where(LEAP.load != 2903), "D", "row '2028-02-29 03:00:00' of the DataFrame, column 'load'.*missing"),
        (LEAP.rename({LEAP.index[3]: pd.Timestamp("2028-02-28 03:20")}), "D", "03:20 is off"),
        (LEAP.iloc[:24].set_axis([f"01/02/2030 {hour}:00" for hour in range(24)]), "D", "day or the month"),
        (LEAP.rename({LEAP.index[3]: "soon"}), "D", "'soon' is no date"),
        (LEAP.reset_index(drop=True), "D", "period=24"),
        (LEAP.reset_index(drop=True), 25, "no whole number of periods"),
        (LEAP, "M", "fixed length"),
        (LEAP, "90min", "does not divide"),
        (LEAP, "W", "no whole period"),
        (LEAP.iloc[:0], "D", "no row of data"),
        (LEAP.assign(load="high"), "D", "no column of numbers"),
        ([1, 2], "D", "not a list"),
    ],
)
def test_a_mistake_is_named(frame, period, said):
    with pytest.raises(ModelError, match=said):
        ScenarioTable.from_series(frame, period)
