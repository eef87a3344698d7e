import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods import starting
from jdnlp.methods.auto import effort, groups, master, sharing
from jdnlp.methods.auto.columns import Columns
from jdnlp.methods.auto.cut_model import Cuts
from jdnlp.methods.auto.tree import BRANCH, MASTER, Dual, Node, Tree
from jdnlp.methods.context import Context
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import prepare
from jdnlp.solvers.ipopt import solve_local
from jdnlp.subproblems.local import local_optimum, local_points
from jdnlp.subproblems.relaxed import Box
from jdnlp.subproblems.scenario import priced
from relaxations import complete
from relaxations.definitions import row_violations
from tests.methods.test_agreement import METHODS, assert_agrees
from tests.subproblems.sampling import problems


def pipe(demands):
    """The head is d² / D⁵, so the cost 5 D + mean(d²) / D⁵ is least at D⁶ = mean(d²)."""
    m = jdnlp.Model()
    diameter, head = m.first_stage("diameter", lb=0.5, ub=3), m.second_stage("head", lb=0, ub=500)
    flow = m.second_stage("flow", lb=m.parameter("demand"), ub=4)
    m.subject_to(head * diameter**5 == flow * ca.fabs(flow))
    m.minimize(5 * diameter + head)
    return m.problem({"demand": demands}), np.mean(np.square(demands)) ** (1 / 6)


def prepared(problem):
    problem = prepare(problem._program, problem._domains)
    return problem, Box(problem.first.lb[0, : problem.n0], problem.first.ub[0, : problem.n0])


def test_each_multiplier_is_its_scenarios_marginal_cost():
    problem, best = pipe([1.0, 2.0, 3.0])
    problem, box = prepared(problem)
    local = local_optimum(problem.blocks, Budget(), np.ones((3, problem.width)), box=box, x0=box.ub)
    assert local.x0 == pytest.approx(best, abs=1e-5)
    marginal = (5 - 5 * np.array([1, 4, 9]) / best**6) / 3
    assert np.sort(local.multipliers.ravel()) == pytest.approx(np.sort(marginal), abs=1e-4)


@pytest.mark.parametrize("group", [128, 8])
def test_the_first_design_step_has_nearly_the_best_design(monkeypatch, group):
    monkeypatch.setattr(groups, "GROUP", group)
    problem, best = pipe(np.linspace(1, 3, 24))
    monkeypatch.setattr(effort, "SETTINGS", effort.Settings(without=frozenset(starting.SEARCHES)))
    state = next(state for state in jdnlp.iterate(problem, workers=1, shortcut=False) if state.step == "design")
    assert state.objective == pytest.approx(6 * best, rel=1e-3)


def test_a_problem_with_no_design_gets_ipopt_even_if_it_is_taken_for_bilinear(monkeypatch):
    monkeypatch.setattr(starting, "is_bilinear", lambda _: True)
    monkeypatch.setattr(starting, "POLISHED_FLAT", 0)
    problem, best = pipe([1.0, 2.0, 3.0])
    problem, box = prepared(problem)
    context = Context(problem, Options(workers=1), Budget())
    state = starting.polished(State(), context, box.ub, np.ones((3, problem.width)))
    assert state.objective == pytest.approx(6 * best, rel=1e-4)


def test_rounds_of_hard_scenarios_prove_the_optimum(monkeypatch):
    monkeypatch.setattr(effort, "SETTINGS", effort.Settings(hope={**effort.SETTINGS.hope, effort.PRICING: 1e4}))
    monkeypatch.setattr(sharing, "HARD", -1)
    problem, best = pipe(np.linspace(1, 3, 6))
    result = jdnlp.solve(problem, workers=1, shortcut=False)
    assert "LS" in result.timings and result.status == "optimal"
    assert result.bound - 1e-5 <= 6 * best <= result.objective + 1e-5


@settings(max_examples=15)
@given(problems("bilinear", "general", "general incomplete"), st.integers(0, 99))
def test_local_points_are_feasible_and_claim_no_bound(problem, seed):
    block, rng, n0 = problem.blocks[0], np.random.default_rng(seed), problem.n0
    multipliers, box = rng.normal(size=(len(block), n0)), Box(problem.first.lb[0, :n0], problem.first.ub[0, :n0])
    answers = local_points(priced(block.form.within(*box), multipliers), rng.normal(size=block.form.lb.shape), Budget())
    found, points = np.isfinite(answers.value), complete(block.form, answers.point, slack=np.inf)
    assert (answers.bound == -np.inf).all() and (row_violations(block.form, points)[0][found] <= 1e-4).all()
    costs = block.form.objective(points) - (multipliers * points[:, :n0]).sum(axis=1)
    assert answers.value[found] == pytest.approx(costs[found])


def test_a_root_of_a_fixed_zero_does_not_stop_ipopt():
    m = jdnlp.Model()
    size, y = m.first_stage("size", lb=0, ub=9), m.second_stage("y", lb=-3, ub=3)
    m.minimize(ca.sqrt(size) * y + y**4 - 4 * y)
    form = m.problem()._domains.families[0].within(np.zeros(1), np.zeros(1))
    answer = solve_local(form, np.zeros(form.lb.shape), Budget())
    assert answer.converged and answer.point[1] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("kind", ["general", "duality gap", "incomplete recourse", "matrix", "infeasible"])
def test_rounds_of_hard_scenarios_agree_with_the_monolith(monkeypatch, kind):
    monkeypatch.setattr(sharing, "HARD", -1)
    assert_agrees(kind, 1, METHODS["auto without shortcut"])


def test_a_master_that_fails_after_a_round_branches(monkeypatch):
    monkeypatch.setattr(master, "propose", lambda *_: None)
    problem, box = prepared(pipe([1.0, 2.0])[0])
    zero, unknown = np.zeros((2, 1)), np.full(2, np.inf)
    dual = Dual(Columns.none(problem), zero, -unknown, -np.inf, 1.0, zero, unknown, rounds=1)
    node = Node(box, 0.0, MASTER, Cuts.none(1), box.lb, np.zeros(1), dual)
    state = master.master_step(State(memory=Tree((node,))), Context(problem, Options(), Budget()), node)
    assert [node.stage for node in state.memory.nodes] == [BRANCH]
