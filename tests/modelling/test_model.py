import math
import pickle

import casadi as ca
import numpy as np
import pytest

import jdnlp
from jdnlp import Model, ModelError


@pytest.fixture
def small():
    m = Model()
    x, y, d = m.first_stage("size", lb=0, ub=9), m.second_stage("flow", 2, lb=0, ub=9), m.parameter("demand")
    m.minimize(x + ca.sum1(y))
    return m, x, y, d


DATA = {"demand": [1, 2, 3]}


def test_bounds_broadcast_and_values_keep_their_shape():
    m = Model()
    flow = m.second_stage("flow", (2, 3), lb=[1, 2, 3], ub=[[10], [20]])
    size = m.first_stage("size", (2, 3), lb=np.arange(6).reshape(2, 3), ub=9)
    m.maximize(ca.sum1(ca.vec(m.parameter("price", (2, 3)) * flow - size)))
    result = jdnlp.solve(m.problem({"price": [[[1, -1, 1], [-1, 1, -1]]]}))
    assert result["flow"].tolist() == [[[10, 2, 10], [1, 20, 3]]]
    assert result["size"].tolist() == [[0, 1, 2], [3, 4, 5]]


def test_a_row_in_the_first_stage_alone_goes_to_X0(small):
    m, x, y, d = small
    m.subject_to([x**2 >= 4, x >= d, y >= x])
    assert repr(m.problem(DATA).X0) == "Set(1 variables, 1 constraints)"


def test_integers_in_both_stages_and_a_product_with_the_first():
    m = Model()
    n, k = m.first_stage("n", lb=0, ub=9, integer=True), m.second_stage("k", lb=0, ub=4, integer=True)
    m.subject_to(n * k >= m.parameter("need"))
    m.minimize(n + k)
    result = jdnlp.solve(m.problem({"need": [5, 11]}))
    assert (result.objective, result["n"], result["k"].tolist()) == (6, 3, [2, 4])


def test_the_matrices_hold_at_the_solution_and_give_the_same_optimum(small):
    m, x, y, d = small
    m.subject_to([y[0] * y[1] >= d, y <= x])
    problem = m.problem(DATA)
    result = jdnlp.solve(problem)
    for s, x, y in zip(problem.scenarios, result.x, result.y, strict=True):
        assert s.H @ x == pytest.approx(result.x0) and (s.A @ x + s.B @ y <= s.b + 1e-6).all()
    assert jdnlp.solve(jdnlp.Problem(problem.X0, problem.scenarios)).objective == pytest.approx(
        result.objective, rel=2e-3
    )


def test_a_problem_is_not_changed_by_later_calls_or_by_its_data(small):
    m, x, _, d = small
    m.subject_to(x >= d)
    demand = np.array([1.0, 2.0])
    problem = m.problem({d: demand})
    demand[:] = 7
    m.subject_to(x >= 5)
    result = jdnlp.solve(problem)
    assert result.objective == pytest.approx(2) and result.value(d).tolist() == [1, 2]


def test_any_operation_serves_on_parameters(small):
    m, x, y, d = small
    m.subject_to([y[0] >= ca.floor(d / 2), y[1] >= ca.if_else(d > 2, 5, ca.sign(d))])
    assert jdnlp.solve(m.problem(DATA))["flow"].tolist() == [[0, 1], [1, 1], [1, 5]]


def test_rounded_probabilities_are_scaled(small):
    assert small[0].problem(DATA, [0.333333] * 3).probabilities == pytest.approx([1 / 3] * 3, rel=1e-12)


def test_a_bound_that_only_rows_together_imply():
    m = Model()
    x = m.first_stage("x", 2)
    m.subject_to([x[0] + x[1] <= 2, x[0] - x[1] <= 2, -x[0] + x[1] <= 2, -x[0] - x[1] <= 2])
    m.maximize(x[0] * x[1])
    assert jdnlp.solve(m.problem()).objective == pytest.approx(1, rel=2e-3)


def test_a_sum_of_100_000_terms_needs_no_recursion():
    m = Model()
    x, total = m.first_stage("x", 100, lb=0, ub=1).nonzeros(), 0
    y, price = m.second_stage("y", lb=0, ub=1), m.parameter("price")
    terms = [(k - 49.5) * x[k] for k in range(100)]
    for k in range(100_000):
        total = total + terms[k % 100]
    m.subject_to(total <= y)
    m.minimize(total + price * y)
    result = jdnlp.solve(pickle.loads(pickle.dumps(m.problem({"price": [1, 2]}))))
    assert result.objective == pytest.approx(-1_250_000, rel=1e-3) == result.value(total)


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        (lambda m: m.first_stage("a", 3, lb=[1, 2]), r"lb of 'a' has shape \(2,\)"),
        (lambda m: m.first_stage("a", (2, 2, 2)), "shape of 'a'"),
        (lambda m: m.parameter("a", -1), "shape of 'a'"),
        (lambda m: m.parameter("a", 2.5), "shape of 'a'"),
        (lambda m: m.first_stage("a", ub=math.nan), "ub of 'a' holds NaN"),
        (lambda m: m.first_stage("a", ub="many"), "ub of 'a'"),
        (lambda m: m.second_stage("a", 2, lb=[0, 5], ub=4), r"a\[1\].*lb = 5 > ub = 4"),
        (lambda m: m.second_stage("a", lb=math.inf), "a has no value"),
        (lambda m: m.second_stage("a", 2, integer=[0, 2]), "integer of 'a'"),
        (lambda m: m.second_stage("a", 2, ub=m.parameter("b", 3)), "ub of 'a' has shape"),
        (lambda m: m.second_stage("size"), "'size' is used twice"),
        (lambda m: m.parameter("flow[1]"), "used twice"),
        (lambda m: m.parameter(""), "nonempty string"),
        (lambda m: m.first_stage(2), "nonempty string"),
        (lambda m: m.minimize(ca.SX.ones(2)), "must be a scalar"),
        (lambda m: m.minimize(ca.MX.sym("z")), "from_opti"),
        (lambda m: m.minimize("cost"), "the objective"),
        (lambda m: m.minimize(None), "the objective"),
        (lambda m: m.minimize(1, risk=0.9), "jdnlp.CVaR"),
        (lambda m: m.subject_to("size <= 1", "cap"), "cap must be a CasADi relation"),
    ],
)
def test_a_bad_declaration(small, mistake, said):
    with pytest.raises(ModelError, match=said):
        mistake(small[0])


def test_a_refused_declaration_leaves_the_model_as_it_was(small):
    m = small[0]
    limit = m.parameter("limit", 3)
    with pytest.raises(ModelError):
        m.second_stage("a", 2, ub=limit)
    assert m.second_stage("a", 3, ub=limit).shape == (3, 1)


@pytest.mark.parametrize(
    ("row", "said"),
    [
        (lambda x, y, d: math.exp(x) <= y[0], "rule.*NaN.*math"),
        (lambda x, y, d: x * math.nan <= 1, "rule.*NaN"),
        (lambda x, y, d: x / (d - 2) <= 1, "rule in scenario 1: .*division by zero"),
        (lambda x, y, d: x <= ca.SX.sym("ghost"), "rule holds the stray symbol ghost"),
        (lambda x, y, d: x <= Model().first_stage("size"), "rule holds the stray symbol size"),
        (lambda x, y, d: ca.fmod(y, 2) <= 1, r"rule\[0\]: fmod is not supported"),
        (lambda x, y, d: (x >= 1) <= 2, "rule: a comparison of a comparison"),
        (lambda x, y, d: ca.erfinv(x) <= 1, "rule: the operation erfinv"),
        (lambda x, y, d: x < 1, "rule: a strict inequality"),
        (lambda x, y, d: x != 1, "rule: '!='"),
        (lambda x, y, d: x - 1, "rule: this is no relation"),
        (lambda x, y, d: ca.log(x) <= 1, r"log\(size\) is not finite"),
        (lambda x, y, d: y[0] / (x - 1) <= 1, "reaches 0"),
    ],
)
def test_a_bad_row_is_named(small, row, said):
    m, *symbols = small
    with pytest.raises(ModelError, match=said):
        m.subject_to(row(*symbols), name="rule")
        m.problem(DATA)


@pytest.mark.parametrize("written", [lambda x: math.exp(x), lambda x: x + math.log(x)])
def test_nan_in_the_objective(small, written):
    m, x, *_ = small
    with pytest.raises(ModelError, match="the objective.*NaN"):
        m.minimize(written(x))
        m.problem(DATA)


def test_a_comparison_of_nan_is_no_infeasible_row(small):
    m, x, *_ = small
    with pytest.raises(ModelError, match="rule.*math"):
        m.subject_to(math.exp(x) <= 3, name="rule")
        m.problem(DATA)


@pytest.mark.parametrize(
    ("data", "probabilities", "said"),
    [
        (None, None, "missing for parameter 'demand'"),
        ({**DATA, "price": [1, 2, 3]}, None, "'price', which is no parameter"),
        ([1, 2, 3], None, "must map"),
        ({"demand": [[3, 4]]}, None, "'demand' has shape"),
        ({"demand": [[1, 2], [3, 4]]}, None, "'demand' has shape"),
        ({"demand": [1, [2, 3]]}, None, "'demand'.*ragged"),
        ({"demand": [1, math.nan]}, None, r"'demand'.*NaN.*\[1\]"),
        ({"demand": [1, None]}, None, "'demand'.*missing"),
        ({"demand": []}, None, "at least one scenario"),
        (DATA, [0.5, 0.5], "3 scenarios"),
        (DATA, [0.6, 0.6, -0.2], "negative.*scenario 2"),
        (DATA, [0.3, 0.3, 0.3], "sum to 0.9"),
        (DATA, [0.5, 0.5, math.nan], "probabilities holds NaN"),
        (DATA, [0.5, 0.5, math.inf], "sum to inf"),
    ],
)
def test_bad_data(small, data, probabilities, said):
    with pytest.raises(ModelError, match=said):
        small[0].problem(data, probabilities)


def test_parameters_with_different_numbers_of_scenarios(small):
    small[0].parameter("price")
    with pytest.raises(ModelError, match="ragged.*'demand': 3, 'price': 2"):
        small[0].problem({**DATA, "price": [1, 2]})


def test_an_unfinished_model():
    m = Model()
    with pytest.raises(ModelError, match="no objective"):
        m.problem()
    m.minimize(0)
    with pytest.raises(ModelError, match="no variables"):
        m.problem()
    with pytest.raises(ModelError, match=r"problem\(...\) first"):
        jdnlp.solve(m)


def test_a_second_relation_is_not_taken_for_a_name(small):
    m, x, y, _ = small
    with pytest.raises(ModelError, match="several relations in one list"):
        m.subject_to(x <= 2, y <= 1)


@pytest.mark.parametrize(
    ("shape", "bound", "expected"),
    [
        (2, lambda p: [p[0], 5], [1, 5]),
        ((2, 3), lambda p: p.T, [[1, 2, 3], [1, 2, 3]]),
        ((2, 3), lambda p: p, [[1, 2, 3], [1, 2, 3]]),
        ((3, 2), lambda p: ca.horzcat(p, 2 * p), [[1, 2], [2, 4], [3, 6]]),
        ((3, 1), lambda p: p, [[1], [2], [3]]),
        (3, lambda p: p[1], [2, 2, 2]),
    ],
)
def test_bounds_in_parameters_broadcast_as_numbers_do(shape, bound, expected):
    m = Model()
    y = m.second_stage("y", shape, lb=0, ub=bound(m.parameter("p", 3)))
    m.maximize(ca.sum1(ca.vec(y)))
    assert jdnlp.solve(m.problem({"p": [[1, 2, 3]]}))["y"][0].tolist() == expected
