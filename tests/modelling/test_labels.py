import copy
import datetime
import pickle

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import jdnlp
from jdnlp import CVaR, Model, ModelError
from jdnlp.program.declared import initial_point

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
UNITS, HOURS = ["chp", "boiler"], range(1, 4)


def names(expression):
    return [str(entry) for entry in expression.nonzeros()]


def plant(risk=None):
    m = Model()
    size = m.first_stage("size", UNITS, lb=0, ub={"boiler": 12, "chp": 6}, initial={"boiler": 2})
    flow = m.second_stage("flow", (UNITS, HOURS), lb=0, ub=size, initial=1.0)
    demand = m.parameter("demand", HOURS)
    m.subject_to(flow["chp"] + flow["boiler"] == demand, name="heat")
    m.minimize(ca.sum1(pd.Series({"boiler": 2, "chp": 1}) * size), risk)
    return m, flow, demand


DATA = {"demand": [[4, 8, 5], [1, 2, 3]]}


def test_entries_and_parts_by_label():
    _, flow, demand = plant()
    assert names(flow["boiler", 1]) == ["flow[boiler,1]"] == names(flow[1, 1]) == names(flow["boiler"][1])
    assert names(flow[:, 3]) == ["flow[chp,3]", "flow[boiler,3]"] and names(flow[:, 3]["chp"]) == ["flow[chp,3]"]
    assert (flow["chp", :].shape, flow["chp"].shape, flow[["boiler"], 1:].shape) == ((1, 3), (3, 1), (1, 2))
    assert names(demand[np.roll(HOURS, 1)] - demand)[0] == "(demand[3]-demand[1])"
    arcs = Model().first_stage("on", [(0, 1), (1, 2)])
    assert names(arcs[1, 2]) == ["on[1,2]"] and names(Model().parameter("p", range(3))[-1]) == ["p[2]"]
    assert names(Model().first_stage("x", ([(0, 1), (1, 2)], 2))[(1, 2), 0]) == ["x[1,2,0]"]


def test_a_labelled_variable_serves_as_any_expression():
    _, flow, demand = plant()
    for use in (
        ca.sumsqr,
        np.sum,
        np.exp,
        lambda v: np.ones((2, 3)) @ v,
        lambda v: np.concatenate([v, v]),
        copy.deepcopy,
    ):
        assert str(use(demand)) == str(use(ca.SX(demand)))
    assert type(Model().first_stage("x", 3)) is ca.SX and isinstance(2 * flow, ca.SX)
    assert Model().first_stage("x", [2, 3]).shape == (2, 3) and Model().first_stage("x", ([2, 3],)).shape == (2, 1)


FRAME = pd.DataFrame([[6, 5, 4], [3, 2, 1]], index=UNITS[::-1], columns=HOURS[::-1])


@pytest.mark.parametrize(
    ("bound", "expected"),
    [
        (FRAME, [[1, 2, 3], [4, 5, 6]]),
        (FRAME.T, [[1, 2, 3], [4, 5, 6]]),
        (FRAME.stack(), [[1, 2, 3], [4, 5, 6]]),
        (FRAME.stack().to_dict(), [[1, 2, 3], [4, 5, 6]]),
        ({"boiler": [4, 5, 6], "chp": {3: 3, 2: 2, 1: 1}}, [[1, 2, 3], [4, 5, 6]]),
        ({"boiler": None, "chp": 1}, [[1, 1, 1], [np.inf] * 3]),
        (pd.Series({3: 9, 1: 7, 2: 8}), [[7, 8, 9]] * 2),
        (pd.Series([7, 8, 9]), [[7, 8, 9]] * 2),
        ([7, None, 9], [[7, np.inf, 9]] * 2),
        (None, [[np.inf] * 3] * 2),
    ],
)
def test_bounds_go_by_label(bound, expected):
    m = Model()
    m.second_stage("flow", (UNITS, HOURS), lb=None, ub=bound)
    m.minimize(0)
    (family,) = m.problem()._program.families
    assert family.form.ub[0, family.variables["flow"]].tolist() == expected


def test_binaries_and_bounds_that_are_expressions():
    m = Model()
    on = m.second_stage("on", UNITS, binary=True, ub={"chp": m.parameter("available"), "boiler": None})
    m.maximize(ca.sum1(on))
    assert jdnlp.solve(m.problem({"available": [0.5, 3]}))["on"].tolist() == [[0, 1], [1, 1]]


def test_results_have_the_labels():
    m, flow, demand = plant()
    result = pickle.loads(pickle.dumps(jdnlp.solve(m.problem(DATA), workers=1)))
    assert (
        dict(zip(UNITS, result["size"], strict=True))
        == result.to_series("size").to_dict()
        == pytest.approx({"chp": 6, "boiler": 2})
    )
    assert result.to_series("flow")["0", "boiler", 2] == pytest.approx(2)
    assert result.value(demand[2] - flow["chp", 2])[0] == pytest.approx(2)
    assert {"demand[3]", "flow[boiler,1]"} <= set(result.to_frame()) and "size[chp]" in str(result)
    for design in (
        {"size": {"boiler": 3, "chp": 5}},
        {"size[chp]": 5, "size[boiler]": 3},
        result.to_series("size") + [-1, 1],
    ):
        assert jdnlp.evaluate(result.problem, design).objective == pytest.approx(11)
    with pytest.raises(ModelError, match=r"no value for size\[boiler\]"):
        jdnlp.evaluate(result.problem, {"size": {"chp": 5}})


def test_messages_have_the_labels():
    said = str(jdnlp.solve(plant()[0].problem({"demand": [[1, 30, 1]]})))
    assert all(text in said for text in ("heat[2]", "ub of flow[boiler,2]", "size[chp] <= 6"))


def test_labels_of_any_kind_are_saved(tmp_path):
    axes = [("a", 1), ("b", 2)], [datetime.date(2030, 1, 1), pd.Timestamp("2030-01-02 03:00"), 2.5]
    m = Model()
    m.minimize(ca.sumsqr(m.first_stage("x", axes, lb=1, ub=2)))
    jdnlp.save(result := jdnlp.solve(m.problem()), tmp_path / "result")
    assert jdnlp.load(tmp_path / "result").to_series("x").to_dict() == result.to_series("x").to_dict()


def test_initial_values_reach_the_program():
    program = pickle.loads(pickle.dumps(plant(CVaR())[0].problem(DATA)))._program
    (family,) = program.families
    hints = initial_point(program, family)
    assert {label: hint for label, hint in zip(family.labels, hints, strict=True) if hint == hint} == {
        "size[boiler]": 2,
        **{f"flow[{unit},{hour}]": 1 for unit in UNITS for hour in HOURS},
    }


def test_a_model_prints_as_it_was_written():
    m, flow, demand = plant()
    on, chp = m.second_stage("on", binary=True), flow["chp", 1]
    m.subject_to(chp**2 >= 2 * (demand[1] - 1), name="least", when=1 - on)
    m.either(chp <= 1, [chp >= 5, chp <= 6], name="band")
    m.maximize(m.piecewise(chp, [0, 2, 6], [0, 1, 2]) - ca.if_else(chp > 1, ca.exp(-chp), 3))
    lines = [line.strip() for line in str(m).splitlines()]
    assert lines[:2] == [
        "maximize the mean of",
        "piecewise(flow[chp,1]) - if_else(1 < flow[chp,1], exp(-flow[chp,1]), 3)",
    ]
    assert {
        "0 <= size[boiler] <= 12",
        "0 <= flow[{chp, boiler} × {1, 2, 3}]",
        "on, binary",
        "demand[{1, 2, 3}]",
        "ub of flow[chp,2]: flow[chp,2] <= size[chp]",
        "least: 2*(demand[1] - 1) <= flow[chp,1]**2 when 1 - on",
        "band: flow[chp,1] <= 1 or (5 <= flow[chp,1] and flow[chp,1] <= 6)",
        "… and 2 more",
    } <= set(lines)
    assert str(Model()) == "no objective yet"


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        (lambda m, flow: flow["gas", 1], r"flow has no label 'gas'. Its labels are \['chp', 'boiler'\]"),
        (lambda m, flow: flow["chp", 0], "flow has no label 0"),
        (lambda m, flow: flow[:, 1] * pd.Series({"chp": 1, "gas": 2}), "unknown label 'gas'"),
        (lambda m, flow: m.first_stage("a", UNITS, ub={"chp": 1, "gas": 2}), "ub of 'a' has the unknown label 'gas'"),
        (lambda m, flow: m.first_stage("a", UNITS, ub={"chp": 1}), "ub of 'a' gives nothing for the label 'boiler'"),
        (lambda m, flow: m.first_stage("a", UNITS, lb={"chp": 3, "boiler": 0}, ub=2), r"a\[chp\] has no value"),
        (lambda m, flow: m.first_stage("a", UNITS, initial={"gas": 1}), "initial of 'a' has the unknown label"),
        (lambda m, flow: m.first_stage("a", UNITS, initial=[1, 2, 3]), "initial of 'a' has shape"),
        (lambda m, flow: m.first_stage("a", ["x", "x"]), "label 'x' of 'a' is used twice"),
        (lambda m, flow: m.first_stage("a", "chp"), "shape of 'a'"),
        (lambda m, flow: m.first_stage("a", (UNITS, HOURS, HOURS)), "shape of 'a'"),
        (lambda m, flow: m.first_stage("a", binary=2), "binary of 'a'"),
        (lambda m, flow: m.first_stage("a", binary=True, lb=2), "a has no value"),
    ],
)
def test_a_mistake_is_named(mistake, said):
    with pytest.raises(ModelError, match=said):
        mistake(*plant()[:2])


@pytest.mark.parametrize(
    "rule",
    [
        lambda m, size, built: m.subject_to(size <= ca.fmin(10 * built, 5), name="rule"),
        lambda m, size, built: m.subject_to(ca.sqrt(size) >= 1, name="rule", when=1 - built),
        lambda m, size, built: m.subject_to(ca.exp(m.second_stage("f", (["a", "b"], 3))) >= 1, "rule", when=built),
    ],
)
def test_labels_in_two_orders_are_not_paired_by_position(rule):
    m = jdnlp.Model()
    size, built = m.first_stage("size", ["a", "b"], lb=0, ub=10), m.first_stage("built", ["b", "a"], binary=True)
    m.subject_to([size <= built, size <= 10 * built[["a", "b"]], size <= ca.sum1(built)])
    with pytest.raises(jdnlp.ModelError, match=r"rule pairs the labels \['a', 'b'\] with \['b', 'a'\]"):
        rule(m, size, built)
    rule(
        m := jdnlp.Model(), m.first_stage("size", ["a", "b"]), m.first_stage("on", ["b", "a"], binary=True)[["a", "b"]]
    )


def test_a_day_is_found_by_its_date():
    stock = jdnlp.Model().first_stage("stock", pd.date_range("2030-01-01", periods=3))
    assert ca.is_equal(stock["2030-01-02"], stock[1])


def test_a_model_shows_engineering_functions_by_name():
    m = jdnlp.Model()
    x, on = m.first_stage("x", lb=0, ub=9), m.first_stage("on", binary=True)
    m.minimize(jdnlp.lmtd(x + 1, 4) + jdnlp.signed_power(x - 2, 0.6) + ca.fmax(x, ca.fmin(x, 3)))
    m.subject_to(x >= 2, when=1 - (1 - on))
    assert "lmtd(x + 1, 4) + signed_power(x - 2, 0.6) + fmax(x, fmin(x, 3))" in str(m)
    assert jdnlp.evaluate(m.problem(), {"x": 1, "on": 1}).status == "infeasible"
    assert jdnlp.evaluate(m.problem(), {"x": 1, "on": 0}).to_series(x).tolist() == [1]
