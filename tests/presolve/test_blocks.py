import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jdnlp
from jdnlp.presolve.blocks import prepare
from jdnlp.program.extensive import extensive
from tests.problems import KINDS, random_case
from tests.relaxations.trees import assert_in_box, assert_rows_hold

pytestmark = pytest.mark.filterwarnings("ignore:.*has coefficients from")


@given(st.sampled_from([kind for kind in KINDS if kind != "infeasible"]), st.integers(0, 99))
def test_a_solution_goes_into_the_blocks_and_comes_back(kind, seed):
    case = random_case(kind, seed)
    solution = jdnlp.solve(case.problem, "monolith", rel_gap=0.5)._solution
    problem = prepare(case.problem._program, case.problem._domains)
    points, x0 = problem.points_of(solution), solution.x0 / problem.x0_units
    assert problem.weight.sum() == pytest.approx(1) and (problem.weight > 0).all()
    assert problem.costs(points).sum() == pytest.approx(solution.cost)
    assert problem.judge(x0, points)[0].cost == pytest.approx(solution.cost)

    whole = extensive(problem.first, [block.form for block in problem.blocks], problem.n0)
    z = whole.merge(x0, [points[block.scenarios] for block in problem.blocks])
    assert_in_box(whole.form, z, 1e-4)
    assert_rows_hold(whole.form.rows, z, 1e-4)
    assert whole.form.objective(z)[0] == pytest.approx(solution.cost, abs=1e-6 * case.size)
    assert np.allclose(problem.gather(whole.split(z[0])), points, atol=1e-5)


def hyperbola(demands):
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=1, ub=4), m.second_stage("y", lb=0, ub=9)
    m.subject_to([x * y >= m.parameter("demand"), x**2 >= 2])
    m.minimize(x**0.5 + y)
    problem = m.problem({"demand": demands})
    return prepare(problem._program, problem._domains)


def test_identical_scenarios_are_solved_once_and_reported_each():
    problem = hyperbola([4, 6, 4])
    points = problem.completed(np.tile([2.0, 3.0], (2, 1)))
    solution = problem.judge(np.array([2.0]), points)[0]
    assert problem.count == 2 and len(solution.z[0]) == 3 and solution.cost == pytest.approx(2**0.5 + 3)


@pytest.mark.parametrize(("x", "y"), [(2.0, 2.9), (1.2, 9.0)], ids=["a scenario's row", "a row of X0"])
def test_a_point_that_misses_a_row_is_no_solution(x, y):
    problem = hyperbola([4, 6])
    assert problem.judge(np.array([x]), problem.completed(np.tile([x, y], (2, 1))))[0] is None


def test_a_term_in_x0_alone_is_in_the_extensive_form_once():
    problem = hyperbola([4, 5, 6])
    assert extensive(problem.first, [problem.blocks[0].form], 1).form.terms.count == 2 + 3
