"""The range that a CVaR's threshold is given, and the bound on a CVaR that a bound on the mean gives."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp.analysis.values import _averse
from jdnlp.program import risk
from jdnlp.program.fixed_design import fixed_at
from jdnlp.program.problem import Problem


def stocking(rng, alpha, weight, income=0, most=np.inf):
    """A problem, its probabilities, and each scenario's least cost at each whole stock from 0 to 8."""
    demand, income, p = rng.uniform(0, 8, 5), income + rng.uniform(0, 9, 5), rng.dirichlet([3] * 5)
    m = jdnlp.Model()
    stock, short = m.first_stage("stock", lb=0, ub=8, integer=True), m.second_stage("short", lb=0, ub=most)
    m.subject_to(stock + short >= m.parameter("demand"))
    m.minimize(2 * stock + 3 * short - m.parameter("income"), risk=jdnlp.CVaR(alpha, weight))
    stocks = np.arange(9)[:, None]
    costs = 2 * stocks + 3 * np.maximum(demand - stocks, 0) - income
    return m.problem({"demand": demand, "income": income}, p), p, costs


def averse_cost(costs, p, alpha, weight):
    return (1 - weight) * p @ costs + weight * min(t + p @ np.maximum(costs - t, 0) / (1 - alpha) for t in costs)


@pytest.mark.parametrize(("income", "most"), [(60, np.inf), (-60, np.inf), (0, 8)])
@settings(max_examples=6)
@given(st.integers(0, 9999))
def test_the_range_holds_the_quantile_of_the_optimum(income, most, seed):
    rng = np.random.default_rng(seed)
    alpha, weight = rng.choice([0.3, 0.6, 0.9]), rng.choice([0.2, 0.5, 0.95, 1.0])
    problem, p, costs = stocking(rng, alpha, weight, income, most)
    best = min(costs, key=lambda row: averse_cost(row, p, alpha, weight))
    low, high, most = risk._threshold_range(risk.neutral(problem._program), alpha, weight)
    assert low <= risk.quantile(best, p, alpha) <= high and (costs <= most).all()
    assert p @ risk.contributions(best, p, alpha, weight) == pytest.approx(averse_cost(best, p, alpha, weight))


@pytest.mark.parametrize(("alpha", "weight"), [(0.5, 0.5), (0.9, 1.0), (0.95, 0.3)])
def test_a_gap_in_the_worst_scenario_counts_at_the_steepness_of_the_cvar(alpha, weight):
    problem, p, costs = stocking(np.random.default_rng(1), alpha, weight)
    apart = fixed_at(risk.neutral(problem._program), np.array([3.0]))
    exact = jdnlp.solve(Problem._of(apart), workers=1)
    z, worst = exact._solution.z[0].copy(), costs[3].argmax()
    z[worst, 1] += 1.0
    wasteful = replace(exact._solution, z=(z,), cost=exact.objective + 3 * p[worst])
    result, optimum = _averse(replace(exact, _solution=wasteful), problem), averse_cost(costs[3], p, alpha, weight)
    assert result.bound <= optimum + 1e-9 < result.objective
    assert result.objective - result.bound <= 3 * p[worst] * (1 - weight + weight / (1 - alpha)) + 1e-6
