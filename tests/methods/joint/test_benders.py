import casadi as ca
import numpy as np
import pytest
from hypothesis import given

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods.joint.benders import BendersProblems, complicating, recourse
from tests.subproblems.sampling import SLACK, box_points, feasible_points, prepared, problems, seeds

KINDS = "bilinear", "convex recourse", "general", "unbounded recourse", "matrix"
INCOMPLETE = "incomplete recourse", "general incomplete", "integer recourse", "matrix"


def solve_benders_primal(block, budget, points, widened):
    return BendersProblems(block, widened).primal(budget, points, np.ones(len(block), bool))


def solve_benders_feasibility(block, budget, points, widened):
    return BendersProblems(block, widened).feasibility(budget, points, np.ones(len(block), bool))


@pytest.mark.parametrize("widened", [False, True])
@given(problems(*KINDS), seeds)
def test_an_optimality_cut_is_tight_where_it_was_made_and_holds_everywhere(widened, problem, seed):
    block = problem.blocks[0]
    samples = feasible_points(block)
    made_at = samples[seed % len(samples)]
    answers = solve_benders_primal(block, Budget(), made_at, widened=widened)
    solved = np.isfinite(answers.value)  # a sample may be on the edge, and outside it by SCIP's tolerance
    assert answers.cuts.at(made_at)[solved] == pytest.approx(answers.value[solved], abs=10 * SLACK, rel=SLACK)
    assert (answers.value[solved] <= block.form.objective(made_at)[solved] + 10 * SLACK).all()
    for z in samples:
        assert (answers.cuts.at(z) <= block.form.objective(z) + 10 * SLACK).all()


@given(problems(*KINDS), seeds)
def test_an_optimality_cut_from_a_point_outside_y_holds(problem, seed):
    block, rng = problem.blocks[0], np.random.default_rng(seed)
    between = (box_points(block.form, rng) + box_points(block.form, rng)) / 2
    cuts = solve_benders_primal(block, Budget(), between, widened=False).cuts
    for z in feasible_points(block):
        assert (cuts.at(z) <= block.form.objective(z) + 10 * SLACK).all()


@given(problems(*INCOMPLETE), seeds)
def test_a_feasibility_cut_removes_its_point_and_no_feasible_one(problem, seed):
    block = problem.blocks[0]
    points = box_points(block.form, np.random.default_rng(seed))
    infeasible = solve_benders_primal(block, Budget(), points, widened=False).bound == np.inf
    answers = solve_benders_feasibility(block, Budget(), points, widened=False)
    assert (answers.cuts.at(points)[infeasible] > 0).all()
    far = answers.value > 1e-2
    assert (infeasible >= far).all()
    assert answers.cuts.at(points)[far] == pytest.approx(answers.value[far], rel=1e-4)
    for z in feasible_points(block):
        assert (answers.cuts.at(z) <= 100 * SLACK).all()


def disc_block(least):
    """min -y₀ over |y|² ≤ x0 and y₀ + y₁ ≥ least. While that row is slack, the optimum is -√x0."""
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=4), m.second_stage("y", 2, lb=-3, ub=3)
    m.subject_to([ca.sumsqr(y) <= x, y[0] + y[1] >= m.parameter("least")])
    m.minimize(-y[0])
    return prepared(m.problem({"least": [least]})).blocks[0]


def at(block, x0):
    return x0 * np.eye(1, block.form.size)


def test_a_conic_cut_is_the_tangent_of_the_recourse_function():
    block = disc_block(-6)
    assert recourse(block.form, complicating(block, widened=False)).terms.count == 2
    cuts = solve_benders_primal(block, Budget(), at(block, 1.0), widened=False).cuts
    assert (cuts.constant[0], cuts.slope[0, 0]) == pytest.approx((-0.5, -0.5), abs=1e-3)


def test_a_conic_cut_stays_valid_where_slaters_condition_fails():
    block = disc_block(-6)
    cuts = solve_benders_primal(block, Budget(), at(block, 0.0), widened=False).cuts
    assert cuts.at(at(block, 0.0))[0] > -1e-2
    assert all(cuts.at(at(block, x0))[0] <= -np.sqrt(x0) + 1e-9 for x0 in np.r_[0, np.geomspace(1e-12, 4, 50)])


def test_a_conic_feasibility_cut_is_the_edge_of_the_feasible_designs():
    block = disc_block(2)  # needs x0 ≥ 2
    assert solve_benders_primal(block, Budget(), at(block, 1.0), widened=False).bound[0] == np.inf
    cuts = solve_benders_feasibility(block, Budget(), at(block, 1.0), widened=False).cuts
    assert -cuts.constant[0] / cuts.slope[0, 0] == pytest.approx(2, abs=1e-5)
    assert cuts.slope[0, 0] < 0


def test_widening_leaves_a_linear_subproblem():
    block = disc_block(-6)
    assert recourse(block.form, complicating(block, widened=True)).terms.count == 0
