import itertools
import os
import re
import signal
import tempfile
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.solvers import isolation, scip_program
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_settings import Settings
from relaxations import Form, Rows, complete
from tests.problems import KNOWN
from tests.solvers.test_answers import planted, seeds
from tests.subproblems.sampling import problems


@pytest.fixture(autouse=True)
def _no_sandbox_unless_scip_is_killed(request):
    with isolation.protection("kills_scip" in request.node.name):
        yield


def knapsack(money=1.0):
    """A program whose relaxation is not exact, and its optimum."""
    rng = np.random.default_rng(1)
    weights, cost = rng.uniform(1, 9, (2, 12)), -money * rng.uniform(1, 9, 12)
    form = Form.linear(np.zeros(12), np.ones(12), Rows.from_matrix(weights, -np.inf, 25.0), cost, 100 * money)
    points = np.array(list(itertools.product([0, 1], repeat=12)))
    optimum = (points @ cost)[(points @ weights.T <= 25).all(axis=1)].min() + 100 * money
    return replace(form, integer=np.ones(12, bool)), optimum


@pytest.mark.parametrize("money", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("light", [True, False])
@pytest.mark.parametrize(("abs_gap", "rel_gap", "nodes"), [(0, 0, -1), (10, 0, -1), (0, 0.2, -1), (0, 0, 1)])
def test_the_bound_at_any_limit_is_the_dual_bound(money, light, abs_gap, rel_gap, nodes):
    form, optimum = knapsack(money)
    answers = solve_global(form, Budget(), Limits(abs_gap * money, rel_gap, nodes=nodes), Settings(light))
    assert optimum - 15 * money <= answers.bound[0] <= optimum + 1e-6 * money <= answers.value[0] + 2e-6 * money


@pytest.mark.parametrize("rel_gap", [0.0, 1e-6])
@pytest.mark.parametrize("above", [-3.0, 3.0])
def test_a_cutoff_caps_the_bound(above, rel_gap):
    form, optimum = knapsack()
    answers = solve_global(form, Budget(), Limits(rel_gap=rel_gap, cutoff=optimum + above))
    assert answers.bound[0] == pytest.approx(optimum + min(above, 0.0), abs=1e-3)


def test_infinities_are_true_infinities():
    free = Form.linear([-np.inf], [np.inf], Rows.from_matrix([[1.0]], -4.0, np.inf), 1.0)
    assert solve_global(free, Budget(), Limits()).bound == pytest.approx(-4)
    assert solve_global(replace(free, cost=-free.cost), Budget(), Limits()).bound == -np.inf
    assert solve_global(replace(free, ub=np.full((1, 1), -5.0)), Budget(), Limits()).bound == np.inf


def assert_reuse_changes_nothing(form, cutoff):
    together = solve_global(form, Budget(), Limits(abs_gap=1e-4, cutoff=cutoff))
    for i in range(len(form)):
        alone = solve_global(form[i], Budget(), Limits(abs_gap=1e-4, cutoff=cutoff[i]), Settings(light=False))
        assert together.bound[i] == pytest.approx(alone.bound[0], abs=1e-3)


@settings(max_examples=10)
@given(seeds)
def test_a_reused_model_takes_every_number_of_the_next_instance(seed):
    form, point = planted(rng := np.random.default_rng(seed), batch=5)
    cutoff = form.objective(point) + rng.choice([-5.0, 1.0, np.inf], len(form))
    assert_reuse_changes_nothing(replace(form, integer=np.arange(form.size) < 2), cutoff)


@settings(max_examples=10)
@given(problems("bilinear", "general", "integer recourse"), seeds, st.booleans())
def test_a_reused_model_forgets_the_box_of_its_terms(problem, seed, narrow_first):
    form, n0 = problem.blocks[0].form[np.array([0, -1, 0])], problem.n0
    lb, ub = form.lb[:, :n0], form.ub[:, :n0]
    ends = np.sort(np.random.default_rng(seed).uniform(lb, ub, (2, *lb.shape)), axis=0)
    ends[:, int(narrow_first)] = lb[int(narrow_first)], ub[int(narrow_first)]
    assert_reuse_changes_nothing(form.within(*ends), np.full(3, np.inf))


def test_an_integer_that_was_binary_can_widen(capfd):
    form = replace(Form.linear([[0.0], [0.0]], [[1.0], [5.0]], cost=-1.0), integer=np.ones(1, bool))
    assert solve_global(form, Budget(), Limits()).bound.tolist() == [-1, -5]
    assert capfd.readouterr().err == ""


def test_a_start_is_used():
    rng = np.random.default_rng(0)
    weights, point = rng.integers(10, 99, (3, 25)), rng.integers(0, 2, (1, 25)).astype(float)
    rows = Rows.from_matrix(weights, weights @ point[0], weights @ point[0])
    form = replace(Form.linear(np.zeros(25), np.ones(25), rows, rng.uniform(1, 2, 25)), integer=np.ones(25, bool))
    assert (
        solve_global(form, Budget(), Limits(nodes=1), Settings(light=False), point).value
        <= form.objective(point) + 1e-9
    )


@given(st.sampled_from([ca.sin, ca.cos]), st.floats(-9, 9), st.floats(0.1, 40), st.integers(-30, 30))
def test_a_wave_over_any_interval_has_its_true_minimum(wave, lb, width, percent):
    slope = percent / 100
    m = jdnlp.Model()
    angle = m.second_stage("angle", lb=lb, ub=lb + width)
    m.minimize(wave(angle) + slope * angle)
    grid = np.linspace(lb, lb + width, 20_000)
    least = (wave(grid).full().ravel() + slope * grid).min()
    bound = solve_global(m.problem()._domains.families[0], Budget(), Limits(abs_gap=1e-4)).bound[0]
    assert least - 2e-4 <= bound <= least + 1e-6


def test_a_start_is_used_with_a_folded_sine():
    m = jdnlp.Model()
    m.minimize(ca.cos(m.second_stage("angle", lb=-20, ub=20)))
    form = m.problem()._domains.families[0]
    start = complete(form, np.array([[-9.5]]))
    assert solve_global(form, Budget(), Limits(nodes=0), Settings(light=False), start).value <= np.cos(9.5) + 1e-9


@pytest.mark.parametrize(
    ("lb", "ub", "cost", "offset", "least"),
    [
        ([3, 0], [3, 1], [-0.01, 1e12], 0, -0.03),
        ([0, 0], [1e12, 1], [-1e-11, 1], 0, -10),
        ([0, 0], [np.inf, 1], [1e-12, -3], 1e11, 1e11 - 3),
    ],
)
def test_extreme_costs_leave_the_bound_valid(lb, ub, cost, offset, least):
    form = Form.linear(lb, ub, cost=cost, offset=offset)
    bound = solve_global(form, Budget(), Limits(abs_gap=1e-3, rel_gap=1e-4)).bound[0]
    assert least - 1e-3 * (1 + abs(least)) <= bound <= least + 1e-9


def failing(monkeypatch, times):
    solve, calls = scip_program.Program.solve, itertools.count()

    def flaky(*given):
        if next(calls) < times:
            raise Exception("SCIP: error in LP solver!")
        return solve(*given)

    monkeypatch.setattr(scip_program.Program, "solve", flaky)


@pytest.mark.parametrize("method", ["auto", "jd2", "monolith"])
def test_one_error_does_not_change_the_optimum(monkeypatch, method):
    case = KNOWN["trucks"]()
    failing(monkeypatch, 1)
    result = jdnlp.solve(case.problem, method, shortcut=False, workers=1, engine="scip")
    assert result.status == "optimal" and case.faults(result) == []


@pytest.mark.parametrize("method", ["auto", "jd2", "monolith"])
def test_lasting_errors_give_an_honest_result_and_name_a_file(monkeypatch, tmp_path, method):
    case = KNOWN["trucks"]()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    failing(monkeypatch, np.inf)
    with pytest.warns(RuntimeWarning, match=re.escape(str(tmp_path))):
        options = {"shortcut": False, "workers": 1, "iteration_limit": 8, "time_limit": 20, "engine": "scip"}
        result = jdnlp.solve(case.problem, method, **options)
    assert case.faults(result) == [] and result.status != "infeasible"
    assert "cost" in np.load(next(tmp_path.glob("*.npz")))


@pytest.mark.parametrize("cutoff", [np.inf, 10.0])
def test_a_known_point_refutes_that_nothing_beats_the_cutoff(monkeypatch, cutoff):
    first = iter([scip_program.Found(0.0, 1.0, np.ones(1), "totalnodelimit")])
    wrong = scip_program.Found(cutoff, np.inf, np.zeros(1), "infeasible")
    monkeypatch.setattr(scip_program.Program, "solve", lambda *_: next(first, wrong))
    answers = solve_global(Form.linear([0.0], [1.0], cost=1.0), Budget(), Limits(cutoff=cutoff))
    assert (answers.bound, answers.value) == (0, 1)


@pytest.mark.parametrize(("coefficient", "cutoff"), [(1.0, np.inf), (1e7, 10.0)])
def test_a_claim_of_infeasibility_is_confirmed_by_a_second_solve(monkeypatch, coefficient, cutoff):
    solve, first = scip_program.Program.solve, [scip_program.Found(cutoff, np.inf, np.zeros(1), "infeasible")]
    monkeypatch.setattr(scip_program.Program, "solve", lambda *given: first.pop() if first else solve(*given))
    form = Form.linear([0.0], [5.0], Rows.from_matrix([[coefficient]], 2 * coefficient, np.inf), 1.0)
    assert solve_global(form, Budget(), Limits(cutoff=cutoff)).bound == pytest.approx(2)


def test_a_cost_that_scip_cannot_see_is_taken_off_its_bound():
    form = Form.linear([0, 0], [1e3, 1], cost=[-1e-13, 1.0])
    assert -1e-9 <= solve_global(form, Budget(), Limits(abs_gap=1e-3)).bound[0] <= -1e-10


def aborting(monkeypatch, is_fatal):
    """A sandbox is a fork, so it has the patch."""
    solve, parent = scip_program.Program.solve, os.getpid()

    def fatal(program, limits, *rest):
        assert os.getpid() != parent
        if is_fatal(program.form.ub[program.i, 0], program.settings):
            os.kill(os.getpid(), signal.SIGKILL)
        return solve(program, limits, *rest)

    monkeypatch.setattr(scip_program.Program, "solve", fatal)
    monkeypatch.setattr(isolation, "_may_fork", lambda patience: True)
    return Form.linear([[0.0]] * 3, [[1.0], [2.0], [3.0]], cost=-1.0)


@pytest.mark.skipif(not isolation.CAN_FORK, reason="it needs a fork")
def test_an_instance_that_kills_scip_is_solved_with_other_settings(monkeypatch):
    form = aborting(monkeypatch, lambda ub, settings: ub == 2 and not settings.params)
    assert solve_global(form, Budget(), Limits()).bound.tolist() == [-1, -2, -3]


@pytest.mark.skipif(not isolation.CAN_FORK, reason="it needs a fork")
def test_an_instance_that_always_kills_scip_is_left_open(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    form = aborting(monkeypatch, lambda ub, settings: ub == 2)
    with pytest.warns(RuntimeWarning, match=re.escape(str(tmp_path))):
        assert solve_global(form, Budget(), Limits()).bound.tolist() == [-1, -np.inf, -3]


def test_a_program_that_fails_for_want_of_bounds_is_given_those_that_it_implies(monkeypatch):
    solve = scip_program.Program.solve

    def needy(program, *given):
        if np.isinf(program.form.ub).any():
            raise Exception("SCIP: error in LP solver!")
        return solve(program, *given)

    monkeypatch.setattr(scip_program.Program, "solve", needy)
    form = Form.linear([0.0], [np.inf], Rows.from_matrix([[2.0]], -np.inf, 6.0), -1.0)
    assert solve_global(form, Budget(), Limits()).bound == pytest.approx(-3)


def test_a_light_search_with_dear_nodes_ends_at_its_work(monkeypatch):
    weights, nodes = np.random.default_rng(0).integers(100, 999, (2, 20)), []
    rows = Rows.from_matrix(weights, *[weights.sum(axis=1) // 2] * 2)  # a market split, which takes many nodes
    form = replace(Form.linear(np.zeros(20), np.ones(20), rows), integer=np.ones(20, bool))
    monkeypatch.setattr(scip_program, "FIRST_SLICE", 2)
    monkeypatch.setattr(
        scip_program, "_work", lambda model, *_: nodes.append(model.getNTotalNodes()) or 0.3 * nodes[-1]
    )
    answers = solve_global(form, Budget(), Limits(work=1.0))
    assert nodes[-1] == 4 and answers.bound[0] < np.inf


def test_independent_parts_are_not_solved_behind_the_back_of_the_work_limit():
    weights = np.kron(np.eye(2), np.random.default_rng(0).integers(100, 999, (2, 16)))
    rows = Rows.from_matrix(weights, *[weights.sum(axis=1) // 2] * 2)
    form = replace(Form.linear(np.zeros(32), np.ones(32), rows), integer=np.ones(32, bool))
    assert solve_global(form, Budget(), Limits(work=0.04, confirm=False), Settings(light=False)).bound[0] < np.inf
