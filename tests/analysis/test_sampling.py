import math
from dataclasses import replace

import numpy as np
import pytest

import jdnlp
from jdnlp import CVaR, ModelError, optimality_gap
from jdnlp.analysis import sampling

QUICK = {"method": "monolith", "workers": 1}


def newsvendor(trial=0, sense=-1, risk=None, count=10, must=False):
    """With a demand that is uniform on [0, 100], the profit is size - size² / 100, and the loss (size - 50)² / 100."""
    m = jdnlp.Model()
    size, demand = m.first_stage("size", lb=0, ub=100), m.parameter("demand")
    sold = m.second_stage("sold", lb=demand if must else 0, ub=demand)
    m.subject_to(sold <= size)
    m.maximize(2 * sold - size, risk) if sense < 0 else m.minimize(size - 2 * sold, risk)
    return lambda seed: m.problem({"demand": np.random.default_rng([trial, seed]).uniform(0, 100, count)})


def test_the_true_gap_is_covered_at_the_stated_rate():
    """Of 12 intervals at 90%, fewer than 9 cover with a chance below 3%."""
    uppers = np.array(
        [optimality_gap(newsvendor(k, count=30), [10], batches=2, level=0.9, **QUICK)[1] for k in range(12)]
    )
    assert (uppers >= 16).sum() >= 9 and np.median(uppers) < 32


def test_the_limit_covers_a_normal_mean_at_exactly_its_level():
    batches = np.random.default_rng(0).normal(50, 3, (4000, 4))
    assert np.mean([sampling.upper_limit(gaps, 0.9) >= 50 for gaps in batches]) == pytest.approx(0.9, abs=0.015)


def test_a_maximum_has_the_gap_of_the_same_minimum():
    most, least = (optimality_gap(newsvendor(sense=sense), {"size": 20}, batches=3, workers=1) for sense in (-1, 1))
    assert most.lower == 0 and most == pytest.approx(least, rel=1e-2)


def test_a_solve_that_stops_early_widens_the_interval(monkeypatch):
    closed = optimality_gap(newsvendor(), [20], batches=3, **QUICK)

    def stopped(problem, **options):
        result = jdnlp.solve(problem, **options)
        return replace(result, status=jdnlp.Status.time_limit, objective=result.objective - 5, bound=result.bound + 7)

    monkeypatch.setattr(sampling, "solve", stopped)
    assert optimality_gap(newsvendor(), [20], batches=3, **QUICK).upper == pytest.approx(closed.upper + 7)


def test_a_cvar_is_not_flattered_by_small_batches():
    """The worst tenth of profits average 10 - size from a size of 10, and 2.5 at best, with a size of 5.

    A batch of one scenario has no tail, and on average makes the design look better than that.
    """
    sample = newsvendor(risk=CVaR(0.9, 1.0), count=1)
    assert optimality_gap(sample, [60], batches=8, **QUICK).upper >= 2.5 - (10 - 60)


def test_a_design_with_no_recourse_loses_without_limit():
    assert optimality_gap(newsvendor(must=True), [20], **QUICK) == (0, math.inf)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sample": 3}, "must be a function"),
        ({"sample": lambda seed: seed}, "must give a jdnlp.Problem"),
        ({"batches": 1}, "batches"),
        ({"level": 95}, "level"),
        ({"design": {"sold": 1}}, "no first-stage variable"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(ModelError, match=message):
        optimality_gap(**{"sample": newsvendor(), "design": [1]} | change)
