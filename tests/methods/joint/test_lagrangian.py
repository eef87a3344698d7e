import numpy as np
import pytest
from hypothesis import given

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods.joint.cuts import Cuts, with_star
from jdnlp.methods.joint.lagrangian import solve_first_lagrangian, solve_lagrangian
from jdnlp.methods.joint.restricted_master import solve_restricted_master
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip_settings import Settings
from relaxations import Form
from tests.problems import KNOWN
from tests.subproblems.sampling import SLACK, feasible_points, prepared, problems, seeds


def lagrangian(problem, multipliers, limits):
    (block,) = problem.blocks
    data = block.form.lb, block.form.ub, block.form.cost, block.form.offset
    answers = solve_lagrangian(
        block, Budget(), multipliers, *data, first=problem.first, limits=limits, settings=Settings()
    )
    return answers, answers.bound.sum() + solve_first_lagrangian(
        problem.first, multipliers, Budget(), limits, Settings()
    ).bound[0]


@pytest.mark.parametrize("limits", [Limits(abs_gap=1e-3), Limits(abs_gap=1e3), Limits(nodes=1)])
@given(problems("bilinear", "integer recourse", "duality gap"), seeds)
def test_a_lagrangian_cut_holds_however_early_scip_stops(limits, problem, seed):
    (block,), first = problem.blocks, problem.first
    multipliers = np.random.default_rng(seed).normal(size=(problem.count, problem.n0))
    cuts = Cuts(lagrangian(problem, multipliers, limits)[0].bound, multipliers)
    for z in feasible_points(block):
        in_first = (first.rows.matrix(first.size) @ z[:, : first.size].T <= first.rows.hi.T).all(axis=0)
        assert (cuts.at(z) <= block.form.objective(z) + 10 * SLACK)[in_first].all()


def test_the_best_lagrangian_bound_of_the_duality_gap_example_is_minus_one():
    problem = prepared(KNOWN["duality gap"]().problem)
    bounds = [lagrangian(problem, np.array([[pi], [-pi]]), Limits(abs_gap=1e-5))[1] for pi in (-1.0, 0.0, 1.0)]
    assert bounds[1] == pytest.approx(-1, abs=1e-4)
    assert max(bounds) == bounds[1]


@given(seeds)
def test_star_keeps_exactly_the_designs_whose_cuts_beat_the_incumbent(seed):
    rng = np.random.default_rng(seed)
    cuts, upper, x0 = Cuts(rng.normal(size=3), rng.normal(size=(3, 2))), rng.normal(), rng.uniform(-2, 2, (1, 2))
    rows = with_star(Form.linear([-2, -2], [2, 2]), [cuts], upper).rows
    assert (rows.activity(x0) <= rows.hi).all() == (cuts.at(np.tile(x0, (3, 1))).sum() <= upper)


def test_star_needs_an_incumbent_and_every_scenarios_bound():
    box, slope = Form.linear([0], [1]), np.ones((2, 1))
    assert with_star(box, [Cuts(np.zeros(2), slope)], np.inf).rows.count == 0
    assert with_star(box, [Cuts(np.array([0, -np.inf]), slope)], 1.0).rows.count == 0


def newsvendor(integer):
    m = jdnlp.Model()
    size, sold = m.first_stage("size", lb=0, ub=5, integer=integer), m.second_stage("sold", lb=0)
    m.subject_to([sold <= size, sold <= m.parameter("demand")])
    m.minimize(size - 2 * sold)
    return prepared(m.problem({"demand": [1.0, 2.25, 4.0]}))


def restricted(problem):
    columns, penalty = np.zeros((1, problem.count, problem.width)), np.full((problem.count, 1), 100.0)
    return solve_restricted_master(problem, columns, penalty, Budget())


def test_the_restricted_masters_multipliers_close_a_linear_problem():
    problem = newsvendor(integer=False)
    x0, multipliers = restricted(problem)
    assert x0 == pytest.approx([2.25], abs=1e-6)
    assert multipliers[:, 0] == pytest.approx([1 / 3, 0, -1 / 3], abs=1e-6)
    assert lagrangian(problem, multipliers, Limits())[1] == pytest.approx(2.25 - 2 * 5.5 / 3, abs=1e-6)


def test_the_restricted_master_fixes_a_fractional_integer_before_it_takes_multipliers():
    x0, multipliers = restricted(newsvendor(integer=True))
    assert x0 == pytest.approx([2])
    assert multipliers[:, 0] == pytest.approx([1 / 3, -1 / 3, -1 / 3], abs=1e-6)
