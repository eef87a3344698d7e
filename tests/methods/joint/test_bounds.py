"""Each step that makes a bound, a cut or a reduction, held against points that are known."""

import math
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods.context import Context
from jdnlp.methods.joint import benders_steps, lagrangian, primal
from jdnlp.methods.joint.benders import VISIBLE, BendersProblems
from jdnlp.methods.joint.benders_steps import benders_step, master_step, reduction_step, relaxed_master_step
from jdnlp.methods.joint.cuts import Cuts
from jdnlp.methods.joint.iterations import jd2
from jdnlp.methods.joint.lagrangian_steps import lagrangian_step, primal_step, proposing
from jdnlp.methods.joint.memory import Memory, allowance, bounded, domain, infeasible
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from jdnlp.program.program import Solution
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.highs import Simplex
from jdnlp.solvers.scip import solve_global
from tests.subproblems.sampling import prepared

DEMANDS = np.array([1.0, 2.0])


@cache
def problem():
    """x·y + s ≥ d with y ≤ 1 and s ≤ 0.5, at the cost 7 + 2x + y + 3s. That needs x ≥ 1.5, and x = 2 costs 11.75."""
    m = jdnlp.Model()
    x, y, s = m.first_stage("x", lb=0, ub=6), m.second_stage("y", lb=0, ub=1), m.second_stage("s", lb=0, ub=0.5)
    m.subject_to(x * y + s >= m.parameter("d"))
    m.minimize(7 + 2 * x + y + 3 * s)
    return prepared(m.problem({"d": DEMANDS}))


def context():
    return Context(problem(), Options(workers=1), Budget())


def best_points(x):
    """The best recourse at a design, in the block's variables."""
    y, (family,) = np.minimum(DEMANDS / x, 1), problem().program.families
    z = family.completed(np.c_[np.full(2, x), y, np.maximum(DEMANDS - x * y, 0)])
    return problem().points_of(Solution(z[0, :1], (z,), 0.0, 0.0, 0.0))


GRID = [best_points(x) for x in np.linspace(1.5, 6, 91)]
COSTS = np.array([problem().costs(points) for points in GRID])
OPTIMUM = 10 + (2 / 3 + 1 + 1.5) / 2
"""At x = 1.5."""


def holding(x=None, **memory):
    """A state whose incumbent is the best at a design."""
    incumbent = None if x is None else problem().judge(np.array([x]), best_points(x))[0]
    return State(incumbent=incumbent, memory=replace(Memory.blank(problem(), "1.a"), **memory))


def assert_keeps_better_points(state):
    memory, first = state.memory, domain(state, context()).first
    assert state.lower <= OPTIMUM + 1e-7
    for z, costs in zip(GRID, COSTS, strict=True):
        assert all((cuts.at(z) <= 1e-7).all() for cuts in memory.feasibility_cuts)
        if costs.sum() < state.upper:
            assert (memory.lb <= z + 1e-9).all() and (z <= memory.ub + 1e-9).all()
            assert (first.rows.activity(z[:1]) <= first.rows.hi + 1e-7).all()
            assert all((cuts.at(z) <= costs + 1e-7).all() for cuts in memory.optimality_cuts + memory.lagrangian_cuts)


def test_the_known_points_are_as_worked_out():
    assert COSTS.sum(axis=1).min() == pytest.approx(OPTIMUM) == holding(1.5).upper


@pytest.mark.parametrize("bound", [20.0, math.inf])
def test_a_bound_over_the_reduced_domain_is_capped_at_the_incumbent(bound):
    assert bounded(holding(2.0), bound).lower == holding(2.0).upper == 11.75
    assert bounded(holding(), bound).lower == bound and bounded(holding(2.0), 3.0).lower == 3.0


@pytest.mark.parametrize("step", [lagrangian_step, master_step, relaxed_master_step, reduction_step])
@pytest.mark.parametrize("box", [(5.0, 6.0), (0.0, 0.4)])
def test_a_domain_with_nothing_better_proves_the_incumbent_and_no_more(step, box):
    state = lagrangian_step(holding(1.5), context())
    lb, ub = state.memory.lb.copy(), state.memory.ub.copy()
    lb[:, 0], ub[:, 0] = box
    state = replace(state, lower=0.0).remember(lb=lb, ub=ub, lagrangian_cuts=(Cuts(np.full(2, 3.5), np.ones((2, 1))),))
    least = 0.0 if step is reduction_step else OPTIMUM * (1 - 1e-3)  # (ODR) skips the bounds that the incumbent attains
    assert least <= step(state, context()).lower <= state.upper


def test_infeasibility_is_not_believed_beside_an_incumbent():
    assert (infeasible(holding()).lower, infeasible(holding(2.0)).lower) == (math.inf, -math.inf)


@settings(max_examples=12)
@given(st.floats(1.5, 6), st.floats(0, 6), st.floats(0, 1), st.tuples(st.floats(-3, 3), st.floats(-3, 3)))
def test_no_step_loses_a_point_that_beats_the_incumbent(incumbent, x, y, multipliers):
    points = problem().completed(np.tile([x, y, 0.0], (2, 1)))
    state, shared = holding(incumbent, points=points, fresh=True, multipliers=np.c_[list(multipliers)]), context()
    for step in benders_step, lagrangian_step, relaxed_master_step, reduction_step, master_step:
        assert_keeps_better_points(state := step(state, shared))


def test_the_marginals_of_the_relaxed_master_cut_the_box_where_its_cuts_pass_the_incumbent():
    cuts = Cuts(np.full(2, 3.5), np.ones((2, 1)))
    state = relaxed_master_step(holding(2.0, optimality_cuts=(cuts,)), context())
    assert state.memory.ub[0, 0] == pytest.approx((11.75 - 7) / 2, abs=1e-3)


def stopped_early(form, budget, *rest):
    """SCIP with a point that is far from the best, and a bound that is far from closed."""
    answers = solve_global(form, budget, *rest)
    return answers._replace(bound=answers.bound - 1, value=answers.value + 5)


def test_bounds_come_from_dual_bounds_and_not_from_points(monkeypatch):
    state = holding(6.0, multipliers=np.array([[1.0], [0.5]]))
    exact = lagrangian_step(state, context())
    closed = master_step(exact, context())
    for module in lagrangian, benders_steps:
        monkeypatch.setattr(module, "solve_global", stopped_early)
    early = lagrangian_step(state, context())
    assert early.lower == pytest.approx(exact.lower - 3)
    assert early.memory.lagrangian_cuts[0].constant == pytest.approx(exact.memory.lagrangian_cuts[0].constant - 1)
    assert master_step(replace(exact, lower=exact.lower - 9), context()).lower <= closed.lower - 0.5


def test_a_solver_that_finds_nothing_proves_no_infeasibility(monkeypatch):
    monkeypatch.setattr(primal, "solve_global", lambda form, *_: Answers.unknown(form))
    assert primal_step(holding(design=np.array([1.0])), context()).lower == -math.inf


def test_a_solver_that_finds_no_design_does_not_prove_x0_empty(monkeypatch):
    monkeypatch.setattr(primal, "solve_global", lambda form, *_: Answers.unknown(form))
    assert proposing(holding(), context(), np.array([np.nan])).lower == -math.inf


@pytest.mark.parametrize("excess", [5.0, math.inf])
def test_linear_bounds_come_from_certificates_and_not_from_points(excess, monkeypatch):
    def inexact(self, form, solve=Simplex.solve):
        answers = solve(self, form)
        return answers._replace(value=answers.value + excess)

    state = holding(6.0, points=best_points(2.0), fresh=True)
    monkeypatch.setattr(Simplex, "solve", inexact)
    for step in benders_step, relaxed_master_step, reduction_step:
        assert_keeps_better_points(state := step(state, context()))


def test_the_cuts_of_a_benders_step_touch_the_cost_and_the_edge_of_the_feasible_designs():
    z = best_points(1.8)
    (optimality,) = benders_step(holding(points=z, fresh=True), context()).memory.optimality_cuts
    assert optimality.at(z) == pytest.approx(problem().costs(z))
    (block,), edge = problem().blocks, best_points(1.5)
    wide = replace(block, form=replace(block.form, lb=np.zeros_like(block.form.lb)))
    cuts = BendersProblems(wide, False).feasibility(Budget(), 0.9999 * edge, np.ones(2, bool)).cuts
    assert (cuts.at(0.9999 * edge).max(), cuts.at(edge).max()) == pytest.approx((VISIBLE, 0), abs=1e-9)


def test_a_feasibility_cut_binds_the_master_whatever_the_cost():
    cost, least = Cuts(np.full(2, 3.5), np.ones((2, 1))), Cuts(np.full(2, 3.0), -np.ones((2, 1)))
    state = holding(optimality_cuts=(cost,), feasibility_cuts=(least,))
    assert [step(state, context()).lower for step in (master_step, relaxed_master_step)] == pytest.approx([13, 13])


def test_star_ends_where_the_lagrangian_cuts_reach_the_incumbent():
    rows = domain(holding(2.0, lagrangian_cuts=(Cuts(np.full(2, 3.5), np.ones((2, 1))),)), context()).first.rows
    assert rows.hi[0, -1] / rows.val[0, -1] == pytest.approx((11.75 - 7) / 2)


def test_scips_bounds_are_lowered_by_what_steep_costs_may_blur():
    assert allowance(holding(), context(), 1e10) == pytest.approx(1e3)
    assert allowance(holding(2.0), context(), 1e10) == pytest.approx(1e-5 * 11.75)
    steep = holding(multipliers=np.array([[1e8], [0.0]]))
    assert lagrangian_step(steep, context()).memory.lagrangian_cuts[0].constant[0] < -6e8 + 3.5 + 6 - 5
    cuts = Cuts(np.array([0.0, 0.0]), np.array([[1e8], [0.0]]))
    least = 1e8 * problem().first.lb[0, 0]
    assert master_step(holding(optimality_cuts=(cuts,)), context()).lower < least - 5


def test_a_whole_solve_keeps_the_optimum_at_every_step():
    for state in islice(jd2(State(), context()), 25):
        assert_keeps_better_points(state)
    assert state.lower >= OPTIMUM * (1 - 1e-3)


@pytest.mark.parametrize("step", [benders_step, primal_step])
def test_a_design_without_a_recourse_does_not_prove_the_problem_infeasible(step):
    m = jdnlp.Model()
    x, y = m.first_stage("x", 2, lb=0, ub=3), m.second_stage("y", lb=0, ub=1)
    m.subject_to(x[0] + x[1] + y >= 3)
    m.minimize(x[0] + y)
    short = prepared(m.problem())
    memory = replace(Memory.blank(short, "1.a"), design=np.zeros(2), points=np.zeros((1, short.width)), fresh=True)
    state = step(State(memory=memory), Context(short, Options(workers=1), Budget()))
    assert state.step in ("BFP", "FP") and state.lower == -math.inf
