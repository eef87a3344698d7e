"""Workbooks, read directly and by way of pandas."""

import datetime
import io
import re
import zipfile

import openpyxl
import pandas as pd
import pytest

from jdnlp import ModelError, ScenarioTable
from jdnlp.modelling.scenario_data import scenario_data

HEADER, *ROWS = ["scenario", "demand"], ["low", 1.125], ["mid", 1500], ["high", 1800]
FORMS = {
    "clean": [HEADER, *ROWS],
    "a title": [["Outlook"], [], HEADER, *ROWS],
    "an empty row": [HEADER, ROWS[0], [], *ROWS[1:]],
    "a margin": [[], *([None, *row] for row in (HEADER, *ROWS))],
    "units and notes": [HEADER, [None, "MW"], *ROWS, [], ["Source: planning"]],
    "dates": [[*HEADER, "on"], *([*row, datetime.date(2026, 1, 15)] for row in ROWS)],
    "text": [HEADER, ROWS[0], ["mid", "1,500.00"], ROWS[2]],
    "in columns": list(zip(HEADER, *ROWS, strict=True)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("load", [ScenarioTable.read_excel, pd.read_excel], ids=["directly", "pandas"])
@pytest.mark.parametrize("form", FORMS)
def test_a_workbook_may_have_what_a_csv_file_may(workbook, form, load):
    columns, _, names = scenario_data({"demand": ()}, load(workbook(FORMS[form])), None)
    assert (columns["demand"].tolist(), names) == ([1.125, 1500, 1800], ("low", "mid", "high"))


def test_a_sheet_by_its_name_or_its_position(workbook):
    book = openpyxl.load_workbook(path := workbook([]))
    for row in ["a", "b"], [7, 8]:
        (book["Data"] if "Data" in book else book.create_sheet("Data")).append(row)
    book.save(path)
    assert ScenarioTable.read_excel(path, 1)["a"] == ScenarioTable.read_excel(path, "data", ignore="b")["a"] == 7
    for sheet, message in (
        (0, "sheet 0 holds no numbers"),
        ("x", r"no sheet 'x'.*\['Sheet', 'Data'\]"),
        (2, "no sheet 2"),
    ):
        with pytest.raises(ModelError, match=message):
            ScenarioTable.read_excel(path, sheet)


def test_a_formula_needs_its_saved_value(workbook):
    path = workbook([["a"], [1], ["=A2*3"]])
    with pytest.raises(ModelError, match=r"row 3, column 'a': the formula '=A2\*3' has no value"):
        ScenarioTable.read_excel(path)
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v />", b"<v>3</v>").replace(b"<v></v>", b"<v>3</v>"))
    assert ScenarioTable.read_excel(path)["a"].tolist() == [1, 3]


def test_the_wrong_reader_names_the_right_one(tmp_path, workbook):
    (tmp_path / "t.csv").write_text("a\n1\n")
    with pytest.raises(ModelError, match="no .xlsx workbook.*read_csv"):
        ScenarioTable.read_excel(tmp_path / "t.csv")
    with pytest.raises(ModelError, match="read_excel"):
        ScenarioTable.read_csv(workbook([]))


def with_saved_values(path, rows, saved, *, calculated):
    book, values = openpyxl.Workbook(), iter(saved)
    for row in rows:
        book.active.append(row)
    book.calculation.fullCalcOnLoad = None if calculated else True  # set by programs that do not calculate
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", lambda _: b"<v>%d</v>" % next(values), old.read(name)))
    return path


def test_formulas_that_all_come_to_zero(tmp_path):
    rows = ["scenario", "demand", "excess"], ["low", 0, "=MAX(B2-200,0)"], ["high", 130, "=MAX(B3-200,0)"]
    table = ScenarioTable.read_excel(with_saved_values(tmp_path / "a.xlsx", rows, [0, 0], calculated=True))
    assert (table["demand"].tolist(), table["excess"].tolist()) == ([0, 130], [0, 0])


def test_one_saved_value_does_not_vouch_for_placeholder_zeros(tmp_path):
    rows = ["scenario", "demand", "price"], ["low", "=40*2", "=1+2"], ["high", 0, "=2+2"]
    path = with_saved_values(tmp_path / "a.xlsx", rows, [80, 0, 0], calculated=False)
    with pytest.raises(ModelError, match="formula"):
        ScenarioTable.read_excel(path)
    assert ScenarioTable.read_excel(path, ignore="price")["demand"].tolist() == [80, 0]
