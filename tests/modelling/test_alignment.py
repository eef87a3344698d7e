"""The same labels in two orders: operators align them, and what CasADi's functions paired by position is refused."""

import copy
import operator

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jdnlp
from jdnlp import Model, ModelError

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
SIZE, COST = {"chp": 2.0, "boiler": 11.0, "pump": 5.0}, {"boiler": 7.0, "pump": 13.0, "chp": 3.0}
PRICE = pd.Series({"pump": 17.0, "chp": 19.0, "boiler": 23.0})
DOT = sum(SIZE[unit] * COST[unit] for unit in SIZE)


def crossed(units=SIZE):
    m = Model()
    return (
        m,
        m.first_stage("size", [u for u in SIZE if u in units]),
        m.parameter("cost", [u for u in COST if u in units]),
    )


def value(expression):
    known = {f"{name}[{unit}]": v for name, values in (("size", SIZE), ("cost", COST)) for unit, v in values.items()}
    symbols = ca.symvar(expression)
    return ca.Function("f", symbols, [expression])(*(known[symbol.name()] for symbol in symbols)).full().squeeze()


def names(expression):
    return [str(entry) for entry in expression.nonzeros()]


OPERATORS = operator.add, operator.sub, operator.mul, operator.iadd, np.multiply, np.fmax, np.fmin
FUNCTIONS = operator.neg, abs, np.tanh, lambda x: 1.1 * x, lambda x: np.float64(2) - x, lambda x: x**2
TREES = st.recursive(
    st.sampled_from(["size", "cost"]),
    lambda tree: (
        st.tuples(st.sampled_from(FUNCTIONS), tree)
        | st.tuples(st.sampled_from(OPERATORS), tree, tree | st.just("price"))
        | st.tuples(st.sampled_from(OPERATORS[:3]), st.just("price"), tree)
    ),
    max_leaves=5,
)


def built(tree, leaves):
    return leaves[tree] if isinstance(tree, str) else tree[0](*(built(part, leaves) for part in tree[1:]))


@given(TREES)
def test_arithmetic_goes_by_label(tree):
    m, size, cost = crossed()
    expression = built(tree, {"size": size, "cost": cost, "price": PRICE}) + 1000 * size
    m.subject_to(expression <= cost)
    for unit in SIZE:
        expected = built(tree, {"size": SIZE[unit], "cost": COST[unit], "price": PRICE[unit]}) + 1000 * SIZE[unit]
        assert value(expression[unit]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "write",
    [
        lambda size, cost: ca.sum1(1.1 * cost * size) / 1.1,
        lambda size, cost: (cost * size).sum(),
        lambda size, cost: cost.T @ size,
        lambda size, cost: np.inner(cost, size),
        lambda size, cost: np.dot(pd.Series(COST), size),
        lambda size, cost: size.T @ pd.Series(COST),
        lambda size, cost: ca.sum1(size.sqrt() ** 2 * COST),
        lambda size, cost: ca.sum1(size[["pump", "chp"]] * pd.Series({"chp": 3, "pump": 13})) + 7 * size["boiler"],
        lambda size, cost: ca.sum1(cost[list(SIZE)] * pd.Series(SIZE).sort_index()),
        lambda size, cost: ca.dot(cost[list(SIZE)], size),
        lambda size, cost: sum(cost[unit] * ca.sqrt(size[unit] ** 2) for unit in SIZE),
    ],
)
def test_a_sum_of_products_goes_by_label(write):
    m, size, cost = crossed()
    m.minimize(total := write(size, cost))
    assert value(total) == pytest.approx(DOT)


BY_POSITION = [
    lambda size, cost: ca.dot(cost, size),
    lambda size, cost: ca.mtimes(cost.T, size),
    lambda size, cost: ca.sum1(ca.fmax(size, cost)),
    lambda size, cost: ca.sum1(cost * ca.sqrt(size)),
    lambda size, cost: ca.sum1(ca.exp(cost) * ca.sqrt(size)),
    lambda size, cost: ca.sum1(ca.if_else(cost > 1, size, 0)),
    lambda size, cost: ca.sum1(jdnlp.lmtd(size, ca.sqrt(cost))),
    lambda size, cost: ca.dot(cost, size / ca.sum1(size)),
    lambda size, cost: ca.dot(cost * size, size),
    lambda size, cost: ca.dot(cost * size, size * cost),
    lambda size, cost: ca.dot(cost, size) + (cost * size).sum(),
    lambda size, cost: ca.dot(cost, size) + sum(cost[unit] * size[unit] for unit in ("chp", "boiler")),
    lambda size, cost: ca.sum1(cost[1:] * size[1:]),
    lambda size, cost: cost[0] * size[0],
]
PLACES = [
    lambda m, x: m.minimize(x),
    lambda m, x: m.subject_to(x <= 1),
    lambda m, x: m.subject_to([x <= 1], when=m.first_stage("on", binary=True)),
    lambda m, x: m.either(x <= 1, x >= 2),
    lambda m, x: m.piecewise(x, [0, 1], [0, 1]),
    lambda m, x: m.second_stage("y", ub=x),
]


@pytest.mark.parametrize("units", [SIZE, ["chp", "boiler"]], ids=len)
@pytest.mark.parametrize("write", BY_POSITION)
def test_what_casadi_paired_by_position_is_refused(write, units):
    for place in PLACES:
        m, size, cost = crossed(units)
        with pytest.raises(ModelError, match=r"pairs the labels \['chp', 'boiler'.* with \['boiler'"):
            place(m, write(size, cost))
        assert repr(m).endswith("0 second-stage variables, 0 rows)")


@pytest.mark.parametrize("units", [SIZE, ["chp", "boiler"]], ids=len)
@pytest.mark.parametrize(
    "write",
    [
        lambda size, cost: 2 * size["chp"] * cost["boiler"] + ca.sqrt(size["boiler"]) * cost["chp"],
        lambda size, cost: ca.fmax(size["chp"], cost["boiler"]),
        lambda size, cost: ca.sum1(size * ca.sum1(cost)) + ca.sum1(ca.sqrt(size) * cost["chp"]),
        lambda size, cost: ca.sumsqr(ca.mtimes(size, cost.T)),
        lambda size, cost: ca.sum1(ca.vertcat(size, cost)) + ca.dot(size, size[::-1]),
        lambda size, cost: size[["chp", "boiler"]].T @ cost[["chp", "boiler"]],
    ],
)
def test_other_labels_may_be_paired_on_purpose(write, units):
    m, size, cost = crossed(units)
    m.subject_to(write(size, cost) <= 1)
    assert repr(m).endswith("1 rows)")


def test_a_bound_goes_by_label_or_is_refused_with_nothing_lost():
    m, _, cost = crossed()
    with pytest.raises(ModelError, match="ub of 'flow' pairs the labels"):
        m.second_stage("flow", list(SIZE), ub=ca.sqrt(cost))
    m.second_stage("flow", (2, list(SIZE)), ub=2 * cost)
    assert "flow[1,chp] <= 2*cost[chp]" in str(m)


def test_conditions_go_by_label():
    m, size, _ = crossed()
    on = m.first_stage("on", list(COST), binary=True)
    m.subject_to([size >= 1, m.second_stage("flow", (3, list(SIZE))) <= 2], when=1 - on)
    assert "1 <= size[chp] when 1 - on[chp]" in str(m) and "flow[1,chp] <= 2 when 1 - on[chp]" in str(m)
    for relation in ca.sqrt(size) >= 1, [size[unit] >= 1 for unit in SIZE]:
        with pytest.raises(ModelError, match="pairs the labels"):
            m.subject_to(relation, when=on)


def test_matrices_go_by_both_their_labels():
    m = Model()
    flow, use = m.second_stage("flow", (["a", "b"], [1, 2])), m.parameter("use", ([2, 1], ["b", "a"]))
    size, frame = m.first_stage("size", ["b", "a"]), pd.DataFrame({2: [5, 7], 1: [3, 4]}, ["b", "a"])
    assert names((size * -flow)["a", :]) == names((size["a"] * -flow)["a", :])
    assert names((-flow + use)["a", 0]) == ["(use[1,a]-flow[a,1])"] == names((-flow + use.T)["a", 0])
    assert names((flow + size * frame)["a", 0]) == ["(flow[a,1]+(4*size[a]))"]
    assert names(flow.sum(axis=1)["b"]) == ["(flow[b,1]+flow[b,2])"] and names(flow.sum(0)[1]) == [
        "(flow[a,1]+flow[b,1])"
    ]
    assert (len(flow), len(size), flow.sum().shape) == (2, 2, (1, 1))
    with pytest.raises(ModelError, match="size has no axis 1"):
        size.sum(1)
    with pytest.raises(RuntimeError, match="mismatch"):
        size - size.T


def test_what_is_computed_is_indexed_by_position_as_any_expression():
    m = Model()
    load, flow = m.parameter("load", range(1, 4)), m.second_stage("flow", (["a", "b"], range(1, 4)))
    for labelled in -load, -flow, flow["a", :], load[1:], flow.T:
        for key in 1, -1, slice(1, None), [1, 0], np.array([0]), (0, 0), (slice(None), 0), (0, slice(None)):
            assert str(labelled[key]) == str(ca.SX(labelled)[key])
    assert names(load[1:] - load[:-1]) == ["(load[2]-load[1])", "(load[3]-load[2])"]
    assert names(-load * pd.Series([4, 5, 6], [7, 8, 9])) == names(-load * np.array([4, 5, 6]))
    assert names(load[[3, 1, 2]] * pd.Series([4, 5, 6], [1, 2, 3]))[0] == "(4*load[3])"


def test_a_part_goes_by_label_with_a_symbol_that_has_just_its_labels():
    m, size, _ = crossed()
    part, share = size[["chp", "pump"]], m.parameter("share", ["pump", "chp"])
    assert names((part * share)["chp"]) == ["(size[chp]*share[chp])"]
    m.second_stage("flow", ["pump", "chp"], ub=part)
    assert "flow[pump] <= size[pump]" in str(m)
    assert names(share - share[["chp", "pump"]])[0] == "(share[pump]-share[chp])"


def test_names_that_only_partly_agree_are_refused():
    m = Model()
    with pytest.raises(ModelError, match="only partly"):
        2 * m.first_stage("size", ["chp", "boiler"]) * m.parameter("cost", ["boiler", "pump"])


def test_a_copy_of_a_model_still_knows_its_labels():
    m, size, cost = copy.deepcopy(crossed())
    with pytest.raises(ModelError, match="pairs the labels"):
        m.minimize(ca.dot(size, cost))


def two_units():
    m = Model()
    size = m.first_stage("size", ["chp", "boiler"], lb={"chp": 1, "boiler": 10}, ub=99)
    return m, size, m.parameter("cost", ["boiler", "chp"]), {"cost": [{"chp": 1, "boiler": 5}]}


def test_labels_in_the_objective():
    m, size, cost, data = two_units()
    m.minimize(ca.sum1(1.1 * cost * size) / 1.1)
    result = jdnlp.solve(m.problem(data), workers=1)
    assert result.objective == pytest.approx(1 * 1 + 10 * 5) and result.value(2 * size) == pytest.approx([2, 20])


def test_labels_in_either():
    m, size, cost, data = two_units()
    m.either(2 * size >= 10 * cost, size >= 99)
    m.minimize(size["chp"])
    assert jdnlp.solve(m.problem(data), workers=1).objective == pytest.approx(5, rel=1e-4)


@pytest.fixture
def numpy_mode():
    ca.GlobalOptions.setNumpyMode(1)
    yield
    ca.GlobalOptions.setNumpyMode(0)


def test_the_numpy_mode_that_casadi_advises(numpy_mode):
    m, size, cost, data = two_units()
    x, on = m.first_stage("x", lb=0, ub=4), m.first_stage("on", binary=True)
    y = m.second_stage("y", 2, lb=np.float64(2) * x, ub=[np.exp(x) + 9, 9])
    m.subject_to([np.float64(2) * x >= 1, np.sum(y) >= 1])
    m.subject_to(np.exp(x) >= 9, when=np.float64(1) - on)
    m.either(np.sqrt(x) <= 1, np.sqrt(x) >= 2)
    curve = m.piecewise(np.float64(2) * x, [0, 8], [0, 8])
    m.minimize(np.sum(np.float64(2) * cost * size) + np.sum(y) + curve + on)
    result = jdnlp.solve(m.problem(data), workers=1)
    assert result.objective == pytest.approx(2 * 51 + 2 + 1 + 1, rel=1e-4)
    assert result.value(np.float64(2) * x) == pytest.approx(1, rel=1e-3)


def test_an_opti_in_numpy_mode(numpy_mode):
    opti = ca.Opti()
    opti.subject_to(opti.bounded(0, x := opti.variable(), 4))
    m = Model.from_opti(opti, x)
    m.subject_to(np.float64(2) * x >= 1)
    m.minimize(np.exp(x))
    assert jdnlp.solve(m.problem(), workers=1).objective == pytest.approx(np.exp(0.5), rel=1e-4)
