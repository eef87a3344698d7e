"""The linear programs that a problem has no time for when it is stated are solved with it."""

import casadi as ca
import numpy as np
import pytest

import jdnlp
from jdnlp.base.work import metered
from jdnlp.program import problem as problems
from jdnlp.program.domains import AT_ONCE, derive, is_open


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(problems, "AT_ONCE", 0.0)


def diamond(objective, count=1):
    """Only all four rows together bound u and v."""
    m = jdnlp.Model()
    x, u, v = m.first_stage("x", lb=0, ub=1), m.second_stage("u", count), m.second_stage("v", count)
    m.subject_to([u + v <= 1, u - v <= 1, u + v >= -1, u - v >= -1])
    m.minimize(x + ca.sum1(objective(u, v)))
    return m.problem()


def test_the_work_of_stating_a_problem_is_bounded(monkeypatch):
    monkeypatch.setattr(problems, "AT_ONCE", 0.02)
    with metered() as meter:
        problem = diamond(lambda u, v: u * v, count=100)
    assert problem._domains.unfinished and meter.spent < 0.04


def test_a_solve_has_a_design_first_and_then_finds_the_bounds(no_work):
    problem = diamond(lambda u, v: u * v)
    assert is_open(problem._domains, 1) and not is_open(derive(problem._program), 1)
    first, *_, last = jdnlp.iterate(problem, workers=1)
    assert first.step == "design" and first.objective is not None
    assert last.status == "optimal" and last.objective == pytest.approx(-0.25, abs=1e-3)


def quotient(shift):
    m = jdnlp.Model()
    x, u, v = m.first_stage("x", lb=0, ub=1), m.second_stage("u", lb=-9, ub=9), m.second_stage("v", lb=-9, ub=9)
    m.subject_to([u + v >= 0, u - v >= 0, u <= 1])
    m.minimize(x + (v + 2) / (u + shift))
    return m.problem()


def test_a_pole_that_the_rows_keep_away_is_not_refused_for_lack_of_work(no_work):
    assert jdnlp.solve(quotient(0.5), workers=1).objective == pytest.approx(1 / 1.5, abs=1e-3)


def test_a_pole_that_there_was_no_work_for_is_refused_by_the_solve(no_work):
    problem = quotient(-0.5)
    with pytest.raises(jdnlp.ModelError, match="is not finite"):
        jdnlp.solve(problem, workers=1)


def test_terms_that_only_the_cost_uses_get_no_planes_far_out():
    m = jdnlp.Model()
    x, y = m.first_stage("x", 3), m.second_stage("y", 3)
    m.subject_to(y == x + m.parameter("a"))
    m.minimize(ca.sumsqr(x) + ca.sumsqr(y))
    with metered() as meter:
        problem = m.problem({"a": np.arange(8.0)})
    assert not problem._domains.unfinished and meter.spent < 0.1 * AT_ONCE
