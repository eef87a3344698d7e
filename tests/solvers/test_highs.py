import itertools
import re
import tempfile
from dataclasses import replace

import highspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jdnlp.base.budget import Budget
from jdnlp.solvers import highs
from jdnlp.solvers.highs import solve_linear, solve_mixed
from jdnlp.solvers.resolving import Resolver
from relaxations import Form, Rows
from tests.solvers.test_answers import planted, seeds


def at_least(side, ub=10.0):
    """min 3 x + 5 with x ≥ side."""
    return Form.linear([0.0], [ub], Rows.from_matrix([[1.0]], side, np.inf), 3.0, 5.0)


@given(seeds, st.sampled_from([1e-9, 1.0, 1e9]))
def test_a_linear_bound_is_valid_and_tight_in_any_currency(seed, money):
    form, point = planted(np.random.default_rng(seed))
    form = replace(form, cost=money * form.cost, offset=money * form.offset)
    answers = solve_linear(form, Budget())
    assert (answers.bound <= form.objective(point) + 1e-9 * money).all()
    assert answers.bound == pytest.approx(answers.value, abs=1e-6 * money)


def test_a_multiplier_is_the_slope_in_the_side():
    assert solve_linear(at_least(2.0), Budget()).duals == pytest.approx(3.0)


def test_infeasible_and_unbounded_programs_get_infinite_bounds():
    assert solve_linear(at_least(11.0), Budget()).bound == np.inf
    assert solve_linear(replace(at_least(2.0, np.inf), cost=-np.ones((1, 1))), Budget()).bound == -np.inf


@given(seeds, st.sampled_from([0.0, 2.0, 20.0]), st.sampled_from([1e-6, 1.0, 1e6]))
def test_a_mixed_bound_holds_the_offset_and_is_no_incumbent(seed, gap, money):
    rng = np.random.default_rng(seed)
    weights, cost = rng.uniform(1, 9, (2, 10)), -money * rng.uniform(1, 9, 10)
    form = Form.linear(np.zeros(10), np.ones(10), Rows.from_matrix(weights, -np.inf, 22.0), cost, 100 * money)
    points = np.array(list(itertools.product([0, 1], repeat=10)))
    optimum = (points @ cost)[(points @ weights.T <= 22).all(axis=1)].min() + 100 * money
    answers = solve_mixed(replace(form, integer=np.ones(10, bool)), Budget(), abs_gap=gap * money)
    assert optimum - (gap + 1e-5) * money <= answers.bound[0] <= optimum + 1e-6 * money


def failing(monkeypatch, status, times):
    run, calls = highs._run, itertools.count()
    monkeypatch.setattr(highs, "_run", lambda *given, **how: status if next(calls) < times else run(*given, **how))


def test_a_claim_of_infeasibility_needs_a_certificate(monkeypatch):
    failing(monkeypatch, highspy.HighsModelStatus.kInfeasible, 1)
    assert solve_linear(at_least(2.0), Budget()).bound <= 11


def test_one_failure_is_retried(monkeypatch):
    failing(monkeypatch, highspy.HighsModelStatus.kSolveError, 1)
    assert solve_linear(at_least(2.0), Budget()).bound == pytest.approx(11)


def test_a_lasting_failure_leaves_a_valid_bound_and_names_a_file(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    failing(monkeypatch, highspy.HighsModelStatus.kSolveError, np.inf)
    with pytest.warns(RuntimeWarning, match=re.escape(str(tmp_path))):
        answers = solve_linear(at_least(2.0), Budget())
    assert answers.bound <= 11 and answers.value == np.inf and len(list(tmp_path.iterdir())) == 1


def test_a_mixed_program_is_called_infeasible_only_twice(monkeypatch):
    failing(monkeypatch, highspy.HighsModelStatus.kInfeasible, 1)
    form = replace(at_least(1.5), integer=np.ones(1, bool))
    assert solve_mixed(form, Budget(), abs_gap=1e-6).bound == pytest.approx(11)


def test_a_cost_that_highs_cannot_see_is_taken_off_a_mixed_bound():
    form = replace(Form.linear([0, 0], [1e3, 1], cost=[-1e-13, 1.0]), integer=np.array([False, True]))
    assert -1e-9 <= solve_mixed(form, Budget(), abs_gap=1e-3).bound[0] <= -1e-10


def test_a_program_that_serves_a_heuristic_proves_no_infeasibility():
    assert highs.Simplex(Budget(), vital=False).solve(at_least(11.0)).bound < np.inf


def test_a_search_that_is_cut_short_gives_its_dual_bound():
    weights = np.random.default_rng(0).integers(100, 999, (3, 18))
    sides = weights[:, ::2].sum(axis=1)
    rows = Rows.from_matrix(np.c_[weights, np.eye(3), -np.eye(3)], sides, sides)
    form = Form.linear(np.zeros(24), np.r_[np.ones(18), np.full(6, 1e4)], rows, np.r_[np.zeros(18), np.ones(6)])
    answers = solve_mixed(replace(form, integer=np.arange(24) < 18), Budget(), abs_gap=1e4)
    assert answers.bound[0] <= 1e-6 and 1 <= answers.value[0] < np.inf


def test_a_simplex_method_that_outlasts_its_patience_is_a_failure_and_no_time_limit(monkeypatch):
    form = planted(np.random.default_rng(3))[0][0]
    expected = solve_linear(form, Budget()).bound
    monkeypatch.setattr(highs, "_patience", lambda _: 0.0)
    assert highs.Simplex(Budget(), vital=False).solve(form).bound <= expected + 1e-6
    assert Resolver(form, Budget()).solve().bound == pytest.approx(expected)
