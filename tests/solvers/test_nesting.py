from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.nesting import written_out
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_settings import Settings
from relaxations import complete
from tests.subproblems.sampling import problems


@settings(max_examples=8)
@given(problems("bilinear", "general", "integer recourse"))
def test_nesting_changes_no_optimum(problem):
    form = problem.blocks[0].form[0]
    lifted, nested = (
        solve_global(form, Budget(), Limits(abs_gap=1e-4), Settings(nested=nested)) for nested in (False, True)
    )
    assert nested.bound == pytest.approx(lifted.bound, abs=1e-3)
    assert nested.value == pytest.approx(lifted.value, abs=1e-3)


def test_the_bound_of_an_auxiliary_variable_still_holds_and_the_point_is_complete():
    m = jdnlp.Model()
    x = m.first_stage("x", 2, lb=0, ub=2)
    m.maximize(ca.exp(x[0] * x[1] + x[0]))
    form = m.problem()._domains.families[0]
    product, limits = form.terms.out[0], Limits(abs_gap=1e-4)
    assert written_out(form)[product]
    answers = solve_global(form, Budget(), limits, Settings(nested=True))
    assert answers.point == pytest.approx(complete(form, answers.point), rel=1e-5)
    capped = replace(form, ub=np.where(np.arange(form.size) == product, 1.0, form.ub))
    assert solve_global(capped, Budget(), limits, Settings(nested=True)).value == pytest.approx(-np.exp(3), rel=1e-4)


def test_an_expression_that_doubles_at_each_step_stays_short():
    m = jdnlp.Model()
    y = m.first_stage("x", lb=0.1, ub=0.2)
    for _ in range(40):
        y = y * ca.exp(-y)
    m.minimize(y)
    form = m.problem()._domains.families[0]
    least = form.objective(complete(form, np.array([[0.1]])))
    assert solve_global(form, Budget(), Limits(abs_gap=1.0), Settings(nested=True)).value <= least + 1.0
