"""The bounds that big-Ms come from keep every point."""

import casadi as ca
import numpy as np
import pytest

import jdnlp
from jdnlp.modelling.switches import limits


def test_a_bound_that_only_two_rows_together_imply_is_still_reached():
    m = jdnlp.Model()
    x, y, z = m.first_stage("x", lb=0, ub=1), m.second_stage("y", lb=0), m.second_stage("z")
    u = m.second_stage("u")
    m.subject_to([y + z - u <= 4, y - z + u <= 2])
    m.either(y <= 1, y >= 2)
    m.minimize(x - y)
    assert jdnlp.solve(m.problem(), workers=1).objective == pytest.approx(-3)


def chain(depth, stage="second_stage"):
    m, value = jdnlp.Model(), 0
    x = getattr(m, stage)("x", depth, lb=0, ub=2)
    for entry in x.nonzeros():
        value = ca.if_else(entry + value >= 1, value - 1, entry)
    m.minimize(value)
    return m


def test_a_chain_of_if_else_takes_as_many_passes_however_deep(monkeypatch):
    passes, propagate = [], limits.propagate
    monkeypatch.setattr(limits, "propagate", lambda form: passes.append(form.size) or propagate(form))
    small = chain(5).problem()._program.families[0].form.size
    few, _ = len(passes), passes.clear()
    assert chain(40).problem()._program.families[0].form.size <= 10 * small and len(passes) <= few + 2


def test_a_chain_past_the_limit_is_refused():
    with pytest.raises(jdnlp.ModelError, match="the objective: if_else is nested 2,001 deep, past the limit of 2,000"):
        chain(2001).problem()


@pytest.mark.parametrize("shift", [0, 1])
def test_a_long_table_keeps_its_values_and_its_repeated_breakpoints(shift):
    m, grid = jdnlp.Model(), np.sort(np.r_[np.arange(60), 15, 29, 29, 29, 30])
    x, values = m.second_stage("x"), np.cos(np.arange(65) ** 2)
    start = m.parameter("start")
    m.minimize(table := m.piecewise(x, [b + shift * start for b in grid], values))
    points = np.arange(59) + 0.5
    written = ca.Function("table", [x, start], [table])
    assert written(points[None], 0).full().ravel() == pytest.approx(np.interp(points, grid, values))
    assert float(written(15, 0)) == pytest.approx(values[grid == 15].min())
    assert jdnlp.solve(m.problem({"start": [0, 2]}), workers=1).objective == pytest.approx(values.min(), abs=1e-3)
