import casadi as ca
import pytest

import jdnlp
from jdnlp import ModelError, ScenarioTable

HEADER = "scenario", "probability", "hour", "load (MW)", "price", "note"
ROWS = [
    (name, chance, hour, load, price, f"as of {hour}")
    for name, chance, price, loads in (("cold", 0.3, 12, (4, 8.5, 5)), ("mild", 0.7, 9, (3, 3, 2)))
    for hour, load in zip((2, 9, 10), loads, strict=True)
]


def text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in (HEADER, *rows))


def data(table, axis=3):
    m = jdnlp.Model()
    m.minimize(m.first_stage("x", lb=0, ub=1) * m.parameter("price") * ca.sum1(m.parameter("load", axis)))
    problem = m.problem(table)
    values = problem._program.families[0].parameters
    return problem.names, problem.probabilities.tolist(), values["price"].tolist(), values["load"].tolist()


@pytest.mark.parametrize("order", [(0, 1, 2, 3, 4, 5), (2, 5, 0, 4, 3, 1)])
@pytest.mark.parametrize("written", [int, "{}:00".format, "h{}".format])
def test_a_long_file_has_a_vector_for_each_scenario(read, workbook, order, written):
    rows = [(*ROWS[i][:2], written(ROWS[i][2]), *ROWS[i][3:]) for i in order]
    for table in read(text(rows)), ScenarioTable.read_excel(workbook([HEADER, *rows])):
        assert data(table) == (("cold", "mild"), [0.3, 0.7], [12, 9], [[4, 8.5, 5], [3, 3, 2]])


def test_its_places_are_aligned_with_a_parameters_labels(read):
    assert data(read(text(ROWS)), [10, 2, 9])[-1] == [[5, 4, 8.5], [2, 3, 3]]


def test_a_missing_row_or_value_is_named(read):
    with pytest.raises(ModelError, match="'cold' is used twice. A time series needs a row for each"):
        read(text(ROWS[:-1]))
    with pytest.raises(ModelError, match=r"the rows of 'mild', column 'load.*\[10\]': the value is missing"):
        read(text(ROWS).replace("10,2,", "10,,"))
