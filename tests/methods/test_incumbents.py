"""Rows with a big-M hold as they would with the switch written in, for every method and for `evaluate`."""

import math

import casadi as ca
import numpy as np
import pytest

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods import monolith
from jdnlp.methods.context import Context
from jdnlp.methods.incumbents import offer
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import prepare

OPTIONS = {"workers": 1, "time_limit": 20, "progress": False}


def copied(m, b):
    u = m.second_stage("u", lb=0, ub=1)
    m.subject_to(u == b)
    return 1 - u


OFF = {
    "switch": lambda m, b: 1 - b,
    "times a size": lambda m, b: (1 - b) * m.second_stage("size", lb=1, ub=2),
    "both of two": lambda m, b: 1 - b * m.second_stage("other", lb=1, ub=1, integer=True),
    "continuous copy": copied,
}


def switched(off="switch", big=1e6, top=1.0):
    """With b = 1, y <= d, so the optimum is 1 at b = 0 and not 1.5."""
    m = jdnlp.Model()
    b, y = m.first_stage("b", lb=0, ub=1, integer=True), m.second_stage("y", lb=0, ub=top)
    m.subject_to(y <= m.parameter("d") + big * OFF[off](m, b))
    m.maximize(y * y + 0.5 * b)
    return m.problem({"d": [0.1, 0.2]})


@pytest.mark.parametrize("method", ["auto", "jd2", "monolith"])
@pytest.mark.parametrize("big", [1e6, 1e8])
def test_a_big_m_row_holds_when_its_switch_is_on(method, big):
    result = jdnlp.solve(switched(big=big), method, **OPTIONS)
    assert result.status == "optimal" and result.objective == pytest.approx(1.0, rel=1e-3) and result["b"] == 0


@pytest.mark.parametrize("off", OFF)
def test_a_row_is_judged_with_its_integers_folded_in(off):
    (family,) = switched(off)._program.families
    for y, within in (0.1, True), (0.1001, False), (1.0, False):
        z = np.ones((2, family.form.size))
        z[:, family.variables["y"]] = y
        assert family.violations(family.completed(z))[1][0] == within


def small_plant(top=10.0):
    """The small plant saves 1 and makes at most 2 on its two lines, which fails the demand of 2.5."""
    m = jdnlp.Model()
    small, made = m.first_stage("small", lb=0, ub=1, integer=True), m.second_stage("made", 2, lb=-top, ub=top)
    m.subject_to([made[0] + made[1] <= 2 + 1e6 * (1 - small), made[0] + made[1] >= m.parameter("demand")])
    m.minimize(made[0] + made[1] - small)
    return m.problem({"demand": [1, 2.5]})


@pytest.mark.parametrize("top", [10.0, math.inf])
def test_evaluate_and_vss_see_that_a_design_breaks_a_big_m_row(top):
    assert jdnlp.evaluate(small_plant(top), {"small": 1}, **OPTIONS).status == "infeasible"
    assert jdnlp.evaluate(small_plant(top), {"small": 0}, **OPTIONS).objective == pytest.approx(1.75)
    assert jdnlp.vss(small_plant(top), **OPTIONS) == (math.inf, math.inf)


def test_evaluate_refuses_a_design_that_breaks_a_big_m_row_of_the_first_stage():
    m = jdnlp.Model()
    small, size = m.first_stage("small", lb=0, ub=1, integer=True), m.first_stage("size", lb=0, ub=10)
    m.subject_to(size <= 2 + 1e6 * (1 - small))
    m.minimize(-size - small)
    assert jdnlp.evaluate(m.problem(), {"small": 1, "size": 2.5}).status == "infeasible"


def test_the_repaired_point_is_kept_though_it_costs_more():
    """Beside summands of 1,000 a shortage of 5e-4 passes the check, and saves 50."""
    m = jdnlp.Model()
    x, short = m.first_stage("x", lb=0, ub=1000), m.second_stage("short", lb=0, ub=1)
    m.subject_to(x + short >= 1000.0005)
    m.minimize(1e5 * short)
    made = m.problem()
    context = Context(problem := prepare(made._program, made._domains), Options(workers=1), Budget())
    x0 = 1000 / problem.x0_units
    assert offer(State(), context, x0, np.r_[x0, 0.0][None]).upper == pytest.approx(50, rel=1e-3)


def judged(model, **values):
    made = model.problem()
    problem, (family,) = prepare(made._program, made._domains), made._program.families
    z = np.zeros(family.form.lb.shape)
    for name, value in values.items():
        z[:, family.variables[name]] = value
    points = problem.in_blocks([z])
    return problem.judge(points[0, : problem.n0], points)[0]


def test_a_large_value_that_integers_determine_is_made_exact():
    m = jdnlp.Model()
    n, stress, strain = m.first_stage("n", lb=1, ub=9, integer=True), m.second_stage("stress"), m.second_stage("strain")
    m.subject_to([stress == 1e6 / n, strain == ca.sqrt(stress)])
    m.minimize(strain)
    assert judged(m, n=4, stress=250_000.001, strain=500.001).cost == pytest.approx(500, rel=1e-14)


def test_an_error_in_the_copy_of_a_switch_is_not_multiplied_by_its_big_m():
    m = jdnlp.Model()
    b, off, y = m.first_stage("b", binary=True), m.second_stage("off", lb=0, ub=1), m.second_stage("y", lb=0, ub=1)
    m.subject_to([off == 1 - b, y <= 0.1 + 1e7 * off])
    m.maximize(y)
    assert judged(m, b=1, off=9e-8, y=1) is None and judged(m, b=1, off=9e-8, y=0.1) is not None


def test_a_scenario_does_not_move_the_design_to_suit_its_integers():
    m = jdnlp.Model()
    x, n = m.first_stage("x", lb=0, ub=9), m.second_stage("n", lb=0, ub=3, integer=True)
    m.subject_to(x == 3 * n)
    m.minimize(x)
    assert judged(m, x=2.9, n=1) is None


def test_the_monolith_takes_its_bound_from_the_solvers_bound_and_not_from_its_point(monkeypatch):
    solve = monolith.solve_global
    monkeypatch.setattr(monolith, "solve_global", lambda *given: solve(*given)._replace(bound=np.array([-7.0])))
    result = jdnlp.solve(small_plant(), "monolith", workers=1, iteration_limit=1)
    assert (result.objective, result.bound) == pytest.approx((1.75, -7))


def test_a_design_that_is_a_little_short_is_moved():
    """No recourse mends a miss of 1e-4, which summands of 1,000 would excuse."""
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=1000), m.second_stage("y", 2, lb=0, ub=40)
    m.subject_to([y[0] * y[1] <= x, y[0] + y[1] >= 60, y[0] - y[1] == 0.5])
    m.minimize(x)
    made, least = m.problem(), 30.25 * 29.75
    context = Context(problem := prepare(made._program, made._domains), Options(workers=1), Budget())
    points = problem.in_blocks([made._program.families[0].completed(np.array([[least - 1e-4, 30.25, 29.75]]))])
    found = offer(State(), context, points[0, :1], points).incumbent
    assert found.violation < 1e-6 and found.cost == pytest.approx(least, abs=1e-5)
