import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods.auto.first_stage_cost import separated
from jdnlp.presolve.blocks import prepare
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.first_stage import design_bound, relaxed_cost
from jdnlp.subproblems.relaxed import Box
from relaxations import complete
from tests.methods.auto.witnesses import completed, inside, meet, witnesses


def plants(price):
    """A concave cost that may move, one that a row also needs, and one that differs between scenarios."""
    m = jdnlp.Model()
    size, sold = m.first_stage("size", 2, lb=0, ub=10), m.second_stage("sold", lb=0)
    demand = m.parameter("demand")
    m.subject_to([sold <= size[0] + ca.sqrt(size[1]), sold <= demand])
    movable = price * demand * (size[0] + 2 * size[1]) ** 0.6 + size[0] * size[1]
    m.minimize(movable + ca.sqrt(size[1]) + ca.sin(demand * size[0]) - 9 * sold)
    return m.problem({"demand": [2.0, 5.0, 7.0]})


points = st.tuples(*[st.floats(0, 10)] * 2).map(np.array)


@given(st.floats(0.1, 3), points, points, points)
def test_the_moved_cost_is_the_same_cost_and_its_bounds_hold(price, x0, corner, slope):
    problem = plants(price)
    before = prepare(problem._program, problem._domains)
    after = separated(before)
    assert after.first.terms.count == 2 == before.blocks[0].form.terms.count - after.blocks[0].form.terms.count
    z = complete(before.blocks[0].form, np.tile(np.r_[x0, 1.0], (3, 1)))
    assert after.costs(z).sum() + after.design_cost(x0) == pytest.approx(before.costs(z).sum())
    box = Box(np.minimum(x0, corner), np.maximum(x0, corner))
    assert design_bound(after.first, box, slope - 5, Budget(), Limits(abs_gap=1e-3), Settings()) <= (
        after.design_cost(x0) + (slope - 5) @ x0 + 1e-5
    )
    assert relaxed_cost(after.first, box, x0, Budget())[0] <= after.design_cost(x0) + 1e-5


@given(witnesses("entangled", "nonconvex X0"))
def test_every_point_stays_feasible_at_its_cost_under_unequal_probabilities(known):
    moved = known.of(problem := separated(known.problem))
    first, (block,) = problem.first, problem.blocks
    designs = completed(first, moved.x0[:, None])[:, 0]
    assert first.cost.any()
    assert moved.scenario_costs.sum(axis=1) + designs @ first.cost[0] == pytest.approx(known.costs)
    for form, z in (first, designs), *((block.form[i], moved.points[:, i]) for i in range(len(block))):
        assert inside((form.lb, form.ub), z).all() and meet(form.rows, z).all()


def test_auto_agrees_with_the_monolith():
    whole, parts = (jdnlp.solve(plants(0.5), method, workers=1, shortcut=False) for method in ("monolith", "auto"))
    assert whole.status == parts.status == "optimal"
    assert max(whole.bound, parts.bound) <= min(whole.objective, parts.objective) + 1e-5


def test_a_variable_that_equals_the_moved_cost_keeps_its_value():
    m = jdnlp.Model()
    size, paid = m.first_stage("size", lb=1, ub=10), m.second_stage("paid", lb=0, ub=100)
    sold = m.second_stage("sold", lb=0, ub=m.parameter("demand"))
    m.subject_to([paid == size**0.6, sold <= size])
    m.minimize(3 * paid - 4 * sold)
    result = jdnlp.solve(m.problem({"demand": [3, 5, 7]}), shortcut=False, workers=1, iteration_limit=200)
    assert result.status == "optimal" and result.objective == pytest.approx(3 * 7**0.6 - 20, rel=1e-3)
    assert result["paid"] == pytest.approx(result["size"] ** 0.6)
