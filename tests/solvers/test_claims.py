"""A feasible point below a bound refutes it, and no other point does."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings

from jdnlp.base.budget import Budget
from jdnlp.solvers import claims
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.claims import Ledger, Recorded, record, recording, undercut, unpacked
from jdnlp.solvers.highs import solve_mixed
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from relaxations import factorize
from tests.solvers.test_answers import planted, seeds

v = ca.SX.sym("v", 2)
FORM = factorize(v, [v[0] * v[1] >= 2], lb=0, ub=4, integer=[True, False], objective=v[0] + v[1])
"""Its optimum is 3, at (1, 2) and (2, 1)."""


def said(bound, point=None):
    found = np.zeros((1, FORM.size)) if point is None else np.pad([point], ((0, 0), (0, FORM.size - 2)))
    return Answers(np.array([bound], float), np.array([np.inf if point is None else 0.0]), found)


@pytest.mark.parametrize(
    ("point", "bound", "refuted"),
    [
        ([1, 2], 3.1, True),
        ([1, 2], np.inf, True),
        ([1, 2], 3 + 1e-6, False),
        ([1, 2 - 1e-6], 3.1, False),
        ([1.42, 1.42], 3.1, False),
        ([np.nan, 2], 3.1, False),
    ],
)
def test_only_a_feasible_point_that_is_clearly_cheaper_undercuts_a_bound(point, bound, refuted):
    assert undercut(FORM, np.array([point], float), np.array([bound]))[0] == refuted


def test_a_point_must_keep_the_bounds_of_its_terms():
    narrow = replace(FORM, lb=np.array([[0.0, 0.0, 6.0]]))
    assert not undercut(narrow, np.array([[1.0, 2.0]]), np.array([4.0]))[0]


@pytest.mark.parametrize(
    ("bound", "gap", "refuted"), [(3.0, 0, False), (3.5, 0, True), (3.5, 6, False), (np.inf, 0, True)]
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_point_refutes_a_claim_made_before_or_after_it(bound, gap, refuted, order):
    with recording(ledger := Ledger()):
        for answers in (said(bound), said(-np.inf, [2.0, 1.0]))[::order]:
            record(FORM, answers, 0.0, gap)
    assert ledger.count == 1 and ledger.is_refuted() == refuted


@settings(max_examples=10)
@given(seeds)
def test_true_claims_over_other_boxes_and_costs_are_never_refuted(seed):
    form, point = planted(rng := np.random.default_rng(seed))
    form = replace(form, integer=np.arange(form.size) < 2)
    with recording(ledger := Ledger()):
        for _ in range(3):
            other = replace(form, cost=rng.normal(size=point.shape))
            solve_mixed(other.within(point - rng.integers(0, 2, point.shape), point + 1), Budget(), abs_gap=1e-6)
    assert not ledger.is_refuted()


def test_a_job_brings_its_claims_back():
    with recording(ledger := Ledger()):
        outcome = Recorded(solve_global)(FORM, Budget(), Limits(abs_gap=1e-3))
        assert ledger.count == 0 and unpacked(outcome).bound == pytest.approx(3, abs=2e-3)
    assert ledger.count == 1 and len(ledger.points) == 1


def test_a_ledger_keeps_only_the_latest_entries(monkeypatch):
    monkeypatch.setattr(claims, "MOST_NUMBERS", 100)
    with recording(ledger := Ledger()):
        for bound in range(50):
            record(FORM, said(bound), 0.0, 0.0)
    assert ledger.count == 50 and 0 < len(ledger.claims) < 10 and ledger.claims[-1].bound == 49
