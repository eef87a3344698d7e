import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jdnlp import ModelError, ScenarioTable
from jdnlp.modelling.scenario_data import scenario_data
from jdnlp.scenarios import layout

CLEAN = "scenario,probability,demand,price\nlow,0.25,1200.5,-2.125\nhigh,0.75,25000,0.5\n"
FORMS = {
    "clean": CLEAN,
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "semicolons alone": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": CLEAN.replace(",", " , "),
    "headers": CLEAN.replace("scenario,probability,demand", " Scenario Name,PROB., Demand "),
    "title": "Outlook, by quarter\nYear,2024\n\n" + CLEAN,
    "padded title": "Outlook 2024,,,\n,,,\n" + CLEAN,
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "comments": "# made by hand\n" + CLEAN + "# end\n",
    "percentages": CLEAN.replace("0.25", "25%").replace("0.75", "75 %"),
    "percent in the header": CLEAN.replace("ity", "ity (%)").replace("0.25", "25").replace("0.75", "75"),
    "fractions": CLEAN.replace("0.25", "1/4").replace("0.75", "3/4"),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"').replace("25000", '"25,000"'),
    "german": "Name;Probability;demand;price\nlow;25,0%;1.200,5;-2,125 €\nhigh;75,0%;25.000;0,50 €\n",
    "french": "name;probability;demand;price\nlow;0,25;1\u202f200,5;−2,125\nhigh;0,75;25\xa0000;5E-1\n",
    "accounts": CLEAN.replace("-2.125", "($2.125)"),
    "names under no header": CLEAN.replace("scenario", ""),
    "names under any header": CLEAN.replace("scenario", "weather"),
    "pandas' index": ",scenario,probability,demand,price\n0,low,0.25,1200.5,-2.125\n1,high,0.75,25000,0.5\n",
    "a note below": CLEAN + "\nSource: planning department,\nFigures are rounded, and may change\n",
    "a note with a year": CLEAN + "Source: planning,2024\n",
    "a signature": CLEAN + "\nPrepared by the planners, 2024\n",
    "a sentence below": CLEAN + "All figures are for one whole year\n",
    "a row in a comment": CLEAN.replace("high", "# old,0.1,1,1\nhigh"),
    "the header again": CLEAN.replace("high", CLEAN.split()[0] + "\nhigh"),
    "a row of units": CLEAN.replace("low", ",,MW,EUR/MWh\nlow"),
    "dates": CLEAN.replace("price", "price,on").replace("125", "125,15 Jan 2026").replace(",0.5", ",0.5,3-Feb"),
    "codes": CLEAN.replace("price", "price,site").replace("125", "125,2026/27").replace(",0.5", ",0.5,10 Main St"),
    "a ledger": CLEAN.replace("-2.125", "2.125-"),
    "wide digits": CLEAN.replace("1200.5", "１２００．５"),
    "a code fence": f"```csv\n{CLEAN}```\n",
    "spaces alone": CLEAN.replace(",", "  "),
    "in columns": "scenario,low,high\nprobability,0.25,0.75\ndemand,1200.5,25000\nprice,-2.125,0.5\n",
    "in columns, with units": "Parameter;Unit;low;high\nprob;%;25;75\ndemand;MW;1200,5;25000\nprice;€;-2,125;0,5\n",
    "a total": CLEAN + "Total,1,26200.5,\n",
    "notes": CLEAN.replace("price", "price,notes").replace("2.125", '2.125,"2 dry\nyears"'),
}


@pytest.mark.filterwarnings("ignore:.*is left out")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, form, encoding):
    table = read(FORMS[form].replace("\n", "\r\n"), encoding)
    assert (table.names, table.probabilities.tolist(), len(table.columns)) == (("low", "high"), [0.25, 0.75], 2)
    assert (table["demand"].tolist(), table["price"].tolist()) == ([1200.5, 25000], [-2.125, 0.5])


@pytest.mark.parametrize("text", ["demand\n1,5\n2\n", "Title\ndemand\n1.5\n\n2\n", "demand,price\n1.5,\n2,\n"])
def test_a_lone_column(read, text):
    table = read(text)
    assert ({name: column.tolist() for name, column in table.columns.items()}) == {"demand": [1.5, 2]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n\n1;2\n1.234;3\n", r"row 4, column 'a': '1.234' is ambiguous.*decimal="),
        ('a,b\n"1,234",3\n', r"row 2, column 'a': '1,234' is ambiguous"),
        ("a;b\n1,5;2.5\n1,234;3\n", r"row 3, column 'a': '1,234' is ambiguous"),
        ("a,b\n1,2\n3,\n", "row 3, column 'b': the value is missing"),
        ('a\n1\n""\n2\n', "row 3, column 'a': the value is missing"),
        ("a,b\nn/a,2\n3,4\n", "row 2, column 'a': the value is missing"),
        ("a\nabout 1.5\n3\n", "row 2, column 'a': 'about 1.5' is not a number"),
        ("a,b\n1,2 kg\n3,4 kg\n", "row 2, column 'b': '2 kg' is not a number"),
        ("name,b\nx,2 kg\ny,4 kg\n", "row 2, column 'b': '2 kg' is not a number"),
        ("a,b\n1,#DIV/0!\n3,4\n", "row 2, column 'b': '#DIV/0!' is not a number"),
        ("a,b\n1,5,2,5\n", "row 2 has 4 cells, but the header has 2"),
        ("name,a\nx,1\ny,2\n\nz,\n", "row 5, column 'a': the value is missing"),
        ("prob,a\n0.250,1\n0.250,2\n0.250,4\n0.240,8\n", "sum to 0.99"),
        ("a,a\n1,2\n", "column 2 repeats the header 'a'"),
        ("name,a\nx,1\nx,2\n", "row 3, column 'name': the scenario name 'x' is used twice"),
        ("name,a\nx,1\ny,2\nTotal,4\n", "row 4, 'Total', looks like a total"),
        ("name,prob,a\nx,1.5,1\ny,-0.5,2\n", "scenario 'y' is negative"),
        ("prob,a\n0.5,1\n0.4,2\n", "sum to 0.9"),
        ("prob,probability,a\n1,1,1\n", "all hold probabilities"),
        ("1,2\n3,4\n", "no header"),
        ("a,b\n", "no row of data"),
        ("\n\n", "empty"),
    ],
)
def test_a_fault_is_named_with_its_place(read, text, message):
    with pytest.raises(ModelError, match=f"t.csv: .*{message}"):
        read(text)


@pytest.mark.parametrize("text", ["name;a\nx;1,200\ny;1,500\n", "name\ta\nx\t1.200\ny\t1.500\n", "a\n1.200\n1.500\n"])
def test_a_decimal_mark_that_nothing_shows_is_not_guessed_in_silence(read, text):
    with pytest.warns(UserWarning, match="row 2, column 'a': .* may be 1.2 or 1200. It is read as 1.2.*decimal="):
        assert read(text)["a"].tolist() == [1.2, 1.5]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ["name,a\nx,1.200\n", "b;a\n0,5;1,200\n"])
def test_a_decimal_mark_that_is_shown_needs_no_warning(read, text):
    assert read(text)["a"] == 1.2


@pytest.mark.parametrize(("figure", "count"), [("0.333", 3), ("33.3%", 3), ("33", 3), ("0.17", 6), ("14%", 7)])
def test_rounded_probabilities_are_scaled(read, figure, count):
    table = read("probability,a\n" + "".join(f"{figure},{k}\n" for k in range(count)))
    assert table.probabilities == pytest.approx([1 / count] * count)


def test_a_dash_in_accounting_format_is_zero(read):
    assert read("scenario,price\nlow, $ -   \nmid, -   € \nhigh, $ 3.50 \n")["price"].tolist() == [0, 0, 3.5]


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
@pytest.mark.parametrize("headers", [["a"], ["a", "b"]])
def test_what_numpy_saves(tmp_path, delimiter, headers):
    values = np.array([[-1.5, 2], [1200, 4]])[:, : len(headers)]
    np.savetxt(
        tmp_path / "t.txt", values, delimiter=delimiter, header="A title\n" + delimiter.join(headers), footer="end"
    )
    table = ScenarioTable.read_csv(tmp_path / "t.txt")
    assert list(table.columns) == headers and (np.column_stack(list(table.columns.values())) == values).all()


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"scenario,{header}\nlow,1200\nmid,1500\nhigh,1800\n"
            for header in ("Demand in MW", "demand_kWh", "Demand / t")
        ),
        *(f"{header},demand\n1,1200\n2,1500\n3,1800\n" for header in ("Scenario No.", "#", "Case", "Year")),
        *(f"{corner},low,mid,high\ndemand,1200,1500,1800\n" for corner in ("parameter", "scenario", "")),
        "scenario,1,2,3\nDemand (MW),1200,1500,1800\n",
    ],
)
def test_headers_find_their_parameter(read, text):
    assert scenario_data({"demand": ()}, read(text), None)[0]["demand"].tolist() == [1200, 1500, 1800]


def test_a_header_that_is_also_a_unit_stays_the_header(read):
    assert read("Title\n\nhours\n1\n2\n")["hours"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,a,notes\nx,900,dry\ny,1,200\n", "row 3: '1,200' is read as two cells"),
        ("name,a\nx,900\ny,700\n\ninterest rate,0.05\n", "row 5, 'interest rate', stands apart"),
    ],
)
def test_what_may_be_no_data_is_not_read_in_silence(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


def test_the_options(read):
    assert read("a;b\n1.234;3\n", decimal=".")["a"] == 1.234
    assert read("a;b\n1.234;3\n", decimal=",")["a"] == 1234
    assert list(read("a,Weight\n1,2 kg\n", ignore=["weight"]).columns) == ["a"]


def test_the_limit_on_rows(read, monkeypatch):
    monkeypatch.setattr(layout, "MOST_SCENARIOS", 2)
    assert len(read("a\n1\n2\n")) == 2
    with pytest.raises(ModelError, match="past the limit of 2 scenarios"):
        read("a\n1\n2\n3\n")


@pytest.mark.filterwarnings("ignore:.*ambiguous")
@given(st.lists(st.tuples(*[st.floats(allow_nan=False)] * 2), min_size=1), st.sampled_from([",.", ";,", "\t."]))
def test_every_float_comes_back_exactly(tmp_path_factory, rows, marks):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    lines = ["a,b", *(f"{a!r},{b!r}" for a, b in rows)]
    path.write_text("\n".join(lines).translate(str.maketrans(",.", marks)))
    table = ScenarioTable.read_csv(path)
    assert list(zip(table["a"], table["b"], strict=True)) == rows


def test_a_dash_is_zero_only_in_the_accounting_format(read):
    assert read('name,a\r\nlow, -   \r\nhigh," 1,200.50 "\r\n')["a"].tolist() == [0, 1200.5]
    for text in "name,a\nlow,-\nhigh,3.50\n", "name, a   , b\nlow , -   , 1\nhigh, 3.50, 2\n":
        with pytest.raises(ModelError, match="If the dash stands for zero"):
            read(text)
