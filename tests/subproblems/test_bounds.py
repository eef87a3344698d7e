"""Each bound of the shared subproblems, on a problem small enough to know it exactly."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.presolve.blocks import prepare
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.highs import solve_linear
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems import first_stage
from jdnlp.subproblems.first_stage import design_bound, relaxed_cost
from jdnlp.subproblems.relaxed import Box, benders_cuts, marginal_box, relaxation
from jdnlp.subproblems.scenario import priced
from relaxations import Form, factorize, propagate


def box(lb, ub):
    return Box(np.array([lb], float), np.array([ub], float))


def shortage():
    """At most 3 can be bought in, at 4 each, to make up for a size that is short of 5."""
    m = jdnlp.Model()
    size, bought = m.first_stage("size", lb=0, ub=8), m.second_stage("bought", 2, lb=0, ub=9)
    m.subject_to([size + bought[0] + bought[1] >= 5, bought[0] + bought[1] <= 3])
    m.minimize(size + 4 * (bought[0] + bought[1]) + 7)
    problem = m.problem()
    return prepare(problem._program, problem._domains).blocks[0]


def test_a_benders_cut_is_the_cost_where_there_is_recourse_and_the_shortfall_where_there_is_none():
    block = shortage()
    for size, blocked, cut in (3.0, False, (27, -3)), (1.0, True, (2, -1)):
        found = benders_cuts(block, Budget(), build=relaxation, x0=np.array([size]), gap=0.0, box=box(0, 8))
        assert found.blocked[0] == blocked and (found.level[0], found.slope[0, 0]) == pytest.approx(cut)


def test_multipliers_are_taken_off_the_cost_of_the_design():
    assert solve_linear(priced(shortage().form, np.array([[3.0]])), Budget()).bound[0] == pytest.approx(7 - 2 * 8)


@given(st.integers(0, 999))
def test_the_marginal_box_is_all_that_a_linear_cost_leaves_below_the_cutoff(seed):
    rng = np.random.default_rng(seed)
    (lb, ub), slope, room = np.sort(rng.uniform(-5, 5, (2, 4)), axis=0), rng.uniform(-2, 2, 4), rng.uniform(0, 3)
    bound = np.minimum(slope * lb, slope * ub).sum()
    found = marginal_box(Form.linear(lb, ub), bound, slope, bound + room, 4)
    exact = propagate(factorize(v := ca.SX.sym("v", 4), [ca.dot(ca.DM(slope), v) <= bound + room], lb=lb, ub=ub))[0]
    assert np.array(found) == pytest.approx(np.vstack([exact.lb, exact.ub]), abs=1e-5)


def test_the_first_stage_is_bounded_with_its_own_cost_and_a_slope():
    x = ca.SX.sym("x")
    first = propagate(factorize(x, objective=3 * ca.sqrt(x), lb=0, ub=16))[0]
    assert design_bound(first, box(1, 9), np.array([-1.0]), Budget(), Limits(), Settings()) == pytest.approx(
        0, abs=1e-5
    )
    seen, missed = relaxed_cost(first, box(1, 9), np.array([4.0]), Budget())
    assert (seen, missed[0]) == pytest.approx((5.25, 0.75))
    assert relaxed_cost(replace(first, cost=0 * first.cost), box(1, 9), np.array([4.0]), Budget())[0] == 0


def test_the_first_stage_is_bounded_by_scips_bound_and_not_by_its_point(monkeypatch):
    x, rough = ca.SX.sym("x"), Answers(np.array([-0.5]), np.array([2.0]), np.zeros((1, 2)))
    first = propagate(factorize(x, objective=3 * ca.sqrt(x), lb=0, ub=16))[0]
    monkeypatch.setattr(first_stage, "solve_global", lambda *_: rough)
    assert design_bound(first, box(1, 9), np.array([-1.0]), Budget(), Limits(), Settings()) == pytest.approx(
        0, abs=1e-5
    )
