import math
import sys

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings

from relaxations import OPERATIONS, FormError, complete, factorize, lifting
from relaxations.definitions import describe
from tests.relaxations.trees import X, graphs

x, y, w = ca.vertsplit(X)


def operations(expression):
    terms = factorize(X, objective=expression).terms
    return [(OPERATIONS[op].name, p) if p else OPERATIONS[op].name for op, p in zip(terms.op, terms.p[0], strict=True)]


@settings(max_examples=150)
@given(graphs())
def test_the_form_evaluates_as_casadi_does(graph):
    scale = 1 + np.abs(graph.z).max(axis=1) + np.abs(graph.values)
    assert (np.abs(graph.form.objective(graph.z) - graph.values) <= 1e-7 * scale).all()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (x**3, [("power", 3)]),
        (x**7, [("power", 7)]),
        (x**-2, [("power", -2)]),
        ((1 - 2 * x + y) ** 5, [("power", 5)]),
        (x * ca.sqrt(x), [("power", 1.5)]),
        ((1 - x) * ca.log(1 - x), ["xlogx"]),
        (3 * x * ca.log(x), ["xlogx"]),
        (ca.norm_2(X), ["norm", "norm"]),
        (ca.sqrt(4 * x**2), ["abs"]),
        (x * y + 3 * y * (x + 1) - (2 * x) * y, ["product"]),
        (ca.exp(x + y) + ca.sin(ca.exp(y + x)), ["exp", "sin"]),
    ],
    ids=str,
)
def test_each_function_becomes_one_term_however_it_is_spelt(expression, expected):
    assert operations(expression) == expected


@pytest.mark.parametrize("f", [2 * x + x, 1 / x, x**2, x**0.3, ca.tan(x), ca.sinh(x), ca.expm1(x), ca.hypot(x, y)])
def test_casadis_special_instructions(f):
    form, at = factorize(X, objective=f), np.array([0.7, 0.2, 0.0])
    assert form.objective(complete(form, at[None]))[0] == pytest.approx(float(ca.Function("f", [X], [f])(at)))


def test_a_sparse_relation_keeps_its_rows_in_place():
    left = ca.SX(3, 1)
    left[2] = x
    rows = factorize(X, [left <= ca.DM([1, 2, 3]), y >= 4]).rows
    assert rows.matrix(3).toarray().tolist() == [[0, 0, 0], [0, 0, 0], [1, 0, 0], [0, -1, 0]]
    assert rows.hi[0, 2:].tolist() == [3, -4]


def test_what_rounding_leaves_of_a_zero_is_no_coefficient():
    p = ca.SX.sym("p")
    form = factorize(X, [p * x + 0.2 * x + y <= 0.3 * x], parameters=p, values=np.array([[0.1], [1.1]]))
    assert form.rows.val[0].tolist() == [0, 1] and form.rows.val[1] == pytest.approx([1, 1])


def test_a_parameter_may_choose_a_branch():
    p = ca.SX.sym("p")
    form = factorize(X, objective=ca.if_else(p > 0, x, 2 * y), parameters=p, values=np.array([[1.0], [-1.0]]))
    assert form.cost.tolist() == [[1, 0, 0], [0, 2, 0]]


class Opaque(ca.Callback):
    def __init__(self):
        super().__init__()
        self.construct("opaque", {})

    def eval(self, arguments):
        return arguments


@pytest.mark.parametrize(
    ("relation", "message"),
    [
        (ca.floor(x) <= 1, "floor is not supported: add an integer"),
        (ca.ceil(x) + y <= 1, "ceil is not supported"),
        (ca.sign(x) <= 0.5, "sign is not supported.*binary"),
        (ca.if_else(x > 0, x, y) <= 1, "if_else.*binary"),
        (ca.exp(ca.erfinv(x)) <= 1, "erfinv is not supported"),
        (ca.copysign(x, y) <= 1, "copysign is supported only"),
        (x < 1, "strict"),
        (x != 1, "'!='"),
        (x + y, "no relation"),
        (ca.logic_and(x <= 1, y <= 1), "comparison inside"),
        (math.exp(x) + y <= 1, "NaN.*math.exp"),
        (ca.sin(math.nan * x) <= 0.5, "NaN"),
    ],
    ids=str,
)
def test_a_refusal_names_the_operation_and_the_row(relation, message):
    with pytest.raises(FormError, match=message) as caught:
        factorize(X, [w <= 1, relation])
    assert caught.value.row == 1


@pytest.mark.parametrize("make", [Opaque, lambda: ca.interpolant("table", "linear", [[0, 1, 2]], [0, 1, 4])])
def test_interpolants_and_callbacks_are_refused(make):
    v, function = ca.MX.sym("v"), make()
    with pytest.raises(FormError, match="interpolant, a callback"):
        factorize(v, [function(v) <= 1])


def test_a_stray_symbol_is_named():
    with pytest.raises(FormError, match="stray symbol other"):
        factorize(X, [x <= ca.SX.sym("other")])


def calls_to_read(count):
    """How many Python calls it takes to read a sum of products, which does not depend on the machine's load."""
    v, total, calls = ca.SX.sym("v", count), 0, 0
    for k in range(count):
        total = 0.5 * total + v[k] * v[k - 1] if k % 100 == 0 else total + v[k]

    def counter(*_):
        nonlocal calls
        calls += 1

    sys.setprofile(counter)
    try:
        factorize(v, [total <= 1], objective=total)
    finally:
        sys.setprofile(None)
    return calls


def test_the_work_is_linear_in_the_length_of_a_sum():
    assert calls_to_read(4000) < 4.2 * calls_to_read(1000)


def test_a_sum_of_100_000_terms_built_in_a_loop():
    v, total = ca.SX.sym("v", 100_000), 0
    for item in ca.vertsplit(v):
        total = total + item
    form = factorize(v, [total <= 1])
    assert form.rows.count == 1 and (form.rows.val == 1).all() and len(form.rows.col) == 100_000


def nested(depth):
    f = x
    for _ in range(depth):
        f = ca.sin(f)
    return f


def test_nesting_past_the_recursion_limit_is_read_evaluated_and_described():
    form, expected = factorize(X, objective=nested(1500)), 1.0
    for _ in range(1500):
        expected = math.sin(expected)
    assert form.objective(complete(form, np.ones((1, 3))))[0] == pytest.approx(expected)
    assert describe(form, form.size - 1, "xyw") == "sin(sin(sin(sin(…))))"


def test_nesting_past_the_stated_limit_is_refused():
    with pytest.raises(FormError, match="past the limit of 2,000"):
        factorize(X, objective=nested(lifting.DEEPEST + 1))


def test_the_root_of_weighted_squares_keeps_its_value_as_a_norm():
    v = ca.SX.sym("v", 2)
    form = factorize(v, objective=ca.sqrt(4 * v[0] ** 2 + 9 * v[1] ** 2 + 24), lb=-9, ub=9)
    assert form.objective(complete(form, np.array([[2.0, 1.0]]))) == pytest.approx(7)
