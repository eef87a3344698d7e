"""What the data switches off is not in that scenario."""

import casadi as ca
import pytest

import jdnlp
from jdnlp.modelling.instructions import applied
from tests.modelling.switches.test_solves import solve


def test_a_root_in_a_branch_that_the_data_switches_off_leaves_the_problem_feasible():
    m = jdnlp.Model()
    x, on, least = m.first_stage("x", lb=0, ub=4), m.parameter("on"), m.parameter("least")
    m.minimize(x + ca.if_else(on > 0, ca.sqrt(x - least), 0))
    assert solve(m.problem({"on": [1, 0], "least": [0, 9]})).objective == pytest.approx(0, abs=1e-4)


def test_a_root_in_a_branch_that_the_data_switches_off_leaves_the_bound_true():
    m = jdnlp.Model()
    size, flow, head = m.first_stage("size", lb=0, ub=10), m.second_stage("flow", lb=0, ub=10), m.parameter("head")
    m.subject_to([flow <= size, flow <= ca.if_else(head > 0, ca.sqrt(head * size), 0)])
    m.maximize(3 * flow - size)
    assert solve(m.problem({"head": [4, -1]})).bound >= 2 - 1e-5  # size 4, flows 4 and 0: 6 - 4


def test_a_guarded_division_by_data():
    m = jdnlp.Model()
    x, y, p = m.first_stage("x", lb=0, ub=1), m.second_stage("y", lb=1, ub=4), m.parameter("p")
    m.minimize(x + ca.if_else(p > 0, y / p, 0))
    assert solve(m.problem({"p": [2, 0]})).objective == pytest.approx(0.25)


@pytest.mark.parametrize("guard", [lambda on, term: ca.if_else(on > 0, term, 0), lambda on, term: on * term])
@pytest.mark.parametrize(
    ("term", "at_two"),
    [
        (lambda y, b, p: ca.log(y), 0.69314718),
        (lambda y, b, p: ca.if_else(ca.sqrt(y - 1) >= 1.2, 7, 3), 3),
        (lambda y, b, p: y * y + ca.if_else(y / p >= 3, 7, y / p), 6),
        (lambda y, b, p: ca.if_else(b, ca.log(y), 5), 0.69314718),
        (lambda y, b, p: ca.if_else(ca.logic_and(b, y >= 1), ca.sqrt(y - 1), 5), 1),
        (lambda y, b, p: ca.sign(ca.log(y)) + ca.floor(y / p), 3),
        (lambda y, b, p: ca.atan2(ca.sqrt(y - 1), p), 0.78539816),
    ],
)
def test_a_switch_that_the_data_switches_off_asks_nothing(guard, term, at_two):
    m = jdnlp.Model()
    p, b = m.parameter("p"), m.second_stage("b", binary=True)
    y = m.second_stage("y", lb=3 * p - 1, ub=4)  # so -1 where the term is off, and 2 where it is on
    m.minimize(y + guard(p, term(y, b, p)) + ca.if_else(y > 3.5, 1, 0))
    assert solve(m.problem({"p": [1, 0]})).objective == pytest.approx((1 + at_two) / 2, abs=1e-4)


def test_an_alternative_of_data_frees_the_other_of_its_domain():
    m = jdnlp.Model()
    p = m.parameter("p")
    y = m.second_stage("y", lb=2 * p - 1, ub=9)
    m.either(p <= 0, ca.sqrt(y) >= 2)
    m.minimize(y)
    assert solve(m.problem({"p": [1, 0]})).objective == pytest.approx(1.5, abs=1e-4)


def test_a_root_that_the_data_squares_keeps_its_domain():
    m = jdnlp.Model()
    x = m.first_stage("x", lb=-4, ub=4)
    m.minimize(ca.sqrt(x) ** m.parameter("p") + ca.if_else(x > 3, 1, 0))
    assert solve(m.problem({"p": [2, 2]})).objective == pytest.approx(0, abs=1e-4)
    assert ca.evalf(ca.substitute(applied(ca.OP_MUL, ca.sqrt(x), ca.sqrt(x)), x, 3)) == pytest.approx(3)
