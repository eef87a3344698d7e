"""The perspective of a hull divides by 1e-4 + 0.9999 y, which sets large and small coefficients side by side."""

from dataclasses import replace

import numpy as np
import pytest

import jdnlp
from jdnlp.run import driver
from jdnlp.solvers.scip_guards import is_lopsided
from relaxations import Rows
from tests.solvers.hulls import reactors


@pytest.fixture(autouse=True)
def _undoubted(monkeypatch):
    monkeypatch.setattr(driver, "doubted", lambda method, *given: method(*given))


@pytest.mark.parametrize(("seed", "method"), [(0, "auto"), (0, "monolith"), (1, "auto"), (2, "monolith")])
def test_the_hull_of_nonlinear_equalities(seed, method):
    problem, profit = reactors(seed)
    result = jdnlp.solve(problem, method, workers=1)
    assert result.status == "optimal" and result.objective == pytest.approx(profit.max(), rel=2e-3)


@pytest.mark.parametrize("epsilon", [1e-3, 1e-4])
def test_such_a_hull_at_a_given_design(epsilon):
    problem, profit = reactors(3, epsilon)
    assert jdnlp.evaluate(problem, {"size": 6}, workers=1).objective == pytest.approx(profit[120_000], rel=2e-3)


@pytest.mark.parametrize(
    ("row", "lo", "lopsided"),
    [([1e-4, 1, 0], 0, True), ([0.5, 1, 0], 0, False), ([1e-4, 1, 0], -np.inf, False), ([1, 0, 1e4], 0, False)],
    ids=["wide", "narrow", "inequality", "big-M"],
)
def test_only_a_wide_equality_of_continuous_variables_is_lopsided(row, lo, lopsided):
    m = jdnlp.Model()
    v, w = m.second_stage("v", lb=-1, ub=1), m.second_stage("w", lb=-1, ub=1)
    m.minimize(v * w + m.second_stage("y", binary=True))
    form = m.problem()._domains.families[0]
    form = replace(form, rows=Rows.from_matrix([row], lo, 0.0), defines=np.array([-1]))
    assert is_lopsided(form).tolist() == [lopsided]
