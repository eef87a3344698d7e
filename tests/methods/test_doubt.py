"""Solvers that lie by injection. They are given a box without the optimum, and their answer passes for the whole."""

import math
from dataclasses import replace

import numpy as np
import pytest

import jdnlp
from jdnlp.base.work import metered, spend
from jdnlp.methods import doubt
from jdnlp.methods.monolith import monolith
from jdnlp.run import driver
from jdnlp.solvers import claims, failures, scip
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.limits import Limits
from tests.problems import KNOWN
from tests.solvers.hulls import reactors


def two_wells(count=2):
    """Each y has a well near -1 and a deeper one near 1."""
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=1), m.second_stage("y", lb=-2, ub=2)
    m.subject_to(y <= 1 + x)
    m.minimize(x + y**4 - 2 * y**2 - m.parameter("tilt") * y)
    return m.problem({"tilt": np.linspace(0.4, 0.6, count)}), -1.5


def lying(monkeypatch, lie, is_honest=lambda settings: claims.caution() or settings.seed == doubt.SEED):
    """SCIP lies unless it has other settings. Gives the list of the lies told."""
    solve, told = scip._solve_apart, []

    def liar(form, budget, limits, settings, start):
        if is_honest(settings):
            return solve(form, budget, limits, settings, start)
        told.append(form)
        return lie(form, lambda other: solve(other, budget, limits, settings, None))

    monkeypatch.setattr(scip, "_solve_apart", liar)
    return told


def blind_to_the_deeper_well(form, solve):
    return solve(replace(form, ub=np.where((form.lb < -0.5) & ~form.auxiliary, np.minimum(form.ub, -0.5), form.ub)))


def all_infeasible(form, solve):
    return Answers.unknown(form)._replace(bound=np.full(len(form), np.inf))


@pytest.mark.parametrize("method", [name for name in driver.METHODS if name != "local"])
@pytest.mark.parametrize("lie", [blind_to_the_deeper_well, all_infeasible])
def test_a_lie_is_caught_and_the_true_optimum_found(monkeypatch, method, lie):
    (problem, optimum), told = two_wells(), lying(monkeypatch, lie)
    *states, last = jdnlp.iterate(problem, method, workers=1, rel_gap=0.01)
    assert last.status == "optimal" and last.bound <= optimum + 1e-5 and last.objective == pytest.approx(optimum, 0.01)
    assert method == "auto" or (told and doubt.WITHDRAWN in [state.step for state in states])


def test_without_doubt_that_lie_is_believed(monkeypatch):
    lying(monkeypatch, blind_to_the_deeper_well)
    monkeypatch.setattr(driver, "doubted", lambda method, *given: method(*given))
    problem, optimum = two_wells()
    assert jdnlp.solve(problem, "monolith", workers=1).bound > optimum + 0.5


@pytest.mark.parametrize("shortcut", [True, False])
def test_auto_recovers_from_a_lie_about_integers(monkeypatch, shortcut):
    case, told = KNOWN["trucks"](), lying(monkeypatch, all_infeasible)
    result = jdnlp.solve(case.problem, workers=1, shortcut=shortcut, engine="scip")
    assert told and result.status == "optimal" and case.faults(result) == []


@pytest.mark.parametrize("spared", ["_sample_fails", "other_designs"])
def test_either_means_of_doubt_catches_a_lie_alone(monkeypatch, spared):
    lying(monkeypatch, all_infeasible)
    monkeypatch.setattr(doubt, spared, lambda first, *_: spared == "other_designs" and first)
    problem, optimum = two_wells()
    assert jdnlp.solve(problem, "monolith", workers=1).objective == pytest.approx(optimum, 1e-3)


def test_a_solver_that_always_lies_leaves_a_design_and_no_bound(monkeypatch):
    lying(monkeypatch, all_infeasible, is_honest=lambda settings: False)
    with pytest.warns(RuntimeWarning, match="no bound is given"):
        result = jdnlp.solve(two_wells()[0], "monolith", workers=1)
    assert (result.status, result.bound) == ("stalled", -math.inf) and result.objective is not None


def test_a_withdrawn_bound_is_not_resumed(monkeypatch, tmp_path):
    def method(state, context):
        yield state.raised(0.0)
        yield from monolith(state.raised(0.0), context)

    monkeypatch.setitem(driver.METHODS, "monolith", method)
    states = jdnlp.iterate(two_wells()[0], "monolith", workers=1, checkpoint=tmp_path / "run.jdnlp")
    assert [next(states).bound, next(states).bound] == [0, -math.inf]
    resumed = next(jdnlp.iterate(two_wells()[0], "monolith", workers=1, checkpoint=tmp_path / "run.jdnlp"))
    assert (resumed.step, resumed.bound) == ("resumed", -math.inf)


def test_a_step_that_fails_on_its_numbers_does_not_end_the_solve(monkeypatch):
    def method(state, context):
        if not claims.caution():
            np.zeros(0).argmin()
        yield from monolith(state, context)

    monkeypatch.setitem(driver.METHODS, "test", method)
    with pytest.raises(ValueError, match="empty"):
        jdnlp.solve(two_wells()[0], "test", workers=1)
    monkeypatch.delenv(failures.STRICT)
    with pytest.warns(RuntimeWarning, match="a step failed with ValueError"):
        assert jdnlp.solve(two_wells()[0], "test", workers=1).status == "optimal"


@pytest.mark.parametrize(
    ("owner", "name"), [(doubt, "_sample_fails"), (doubt, "_price_of_a_design"), (scip._Attempts, "_lightly")]
)
def test_a_bug_that_a_user_is_spared_ends_a_test(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, lambda *_: [][0])
    with pytest.raises(IndexError):
        jdnlp.solve(two_wells()[0], "monolith", workers=1)
    monkeypatch.delenv(failures.STRICT)
    assert jdnlp.solve(two_wells()[0], "monolith", workers=1).status == "optimal"


MERGING = {"presolving/donotaggr": False}
"""With this SCIP does err on a hull."""


def test_a_mode_that_scip_passes_over_is_found_in_its_own_scenario(monkeypatch):
    for name in "_sample_fails", "_fragile_claim_fails":
        monkeypatch.setattr(doubt, name, lambda *_: False)
    problem, profit = reactors(3)
    result = jdnlp.evaluate(problem, {"size": 6}, workers=1, scip_params=MERGING)
    assert result.objective == pytest.approx(profit[120_000], rel=2e-3)


def test_a_design_that_scip_passes_over_is_found_by_a_longer_second_look():
    problem, profit = reactors(8)
    result = jdnlp.solve(problem, "monolith", workers=1, scip_params=MERGING)
    assert result.objective == pytest.approx(profit.max(), rel=2e-3)


def test_doubt_takes_at_most_a_tenth_of_the_work(monkeypatch):
    def method(state, context):
        spend(4.0)
        yield from monolith(state, context)

    monkeypatch.setitem(driver.METHODS, "test", method)
    with metered() as meter:
        assert jdnlp.solve(two_wells()[0], "test", workers=1).status == "optimal"
    assert 4 + doubt.FLOOR < meter.spent < 4.4


def test_a_problem_too_large_for_another_design_is_searched_in_single_scenarios(monkeypatch):
    lying(monkeypatch, blind_to_the_deeper_well)
    monkeypatch.setattr(doubt, "_sample_fails", lambda *_: False)
    monkeypatch.setattr(doubt, "_price_of_a_design", lambda _: math.inf)
    problem, optimum = two_wells(5)
    assert jdnlp.solve(problem, "monolith", workers=1).objective == pytest.approx(optimum, 1e-3)


def test_the_claim_of_one_subproblem_is_held_against_the_point_of_another(monkeypatch):
    def method(state, context):
        form = context.problem.blocks[0].form
        answers = scip.solve_global(form, context.budget, Limits(abs_gap=1e-3))
        if not claims.caution():
            claims.record(form, answers._replace(bound=answers.bound + 1, value=answers.value + np.inf), 0.0, 1e-3)
        yield from monolith(state, context)

    monkeypatch.setitem(driver.METHODS, "test", method)
    monkeypatch.setattr(doubt, "_challenged", lambda state, *_: (state, False))
    steps = [state.step for state in jdnlp.iterate(two_wells()[0], "test", workers=1)]
    assert steps.count(doubt.WITHDRAWN) == 1
