"""Bounds from a cost level, and the planes far out that they rest on, keep every point that they must."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.program.far_out import Relaxation, dominance_rows
from jdnlp.program.levels import below_level, by_scenario, by_shares, least_costs, together
from jdnlp.solvers.highs import Simplex
from relaxations import complete, factorize, propagate

COSTS = (
    lambda x, y, p: p * x + y,
    lambda x, y, p: (x - p) ** 2 + p * y,
    lambda x, y, p: x**4 - 3 * p * x * x + y * y - x * y,
    lambda x, y, p: p * ca.sqrt(x) + x * y + y,
    lambda x, y, p: (p - 1) * x + ca.exp(0.1 * y) + ca.sin(y),
    lambda x, y, p: x + y - p * ca.log(y),
)


@settings(max_examples=18)
@given(st.integers(0, 9999))
def test_bounds_from_a_level_keep_every_point_below_it(seed):
    rng, m = np.random.default_rng(seed), jdnlp.Model()
    x, y, p = m.first_stage("x", lb=0), m.second_stage("y", lb=0), m.parameter("p")
    m.subject_to(x + y >= p)
    m.minimize(COSTS[seed % len(COSTS)](x, y, p) + rng.uniform(-5, 5) * p)
    problem = m.problem({"p": rng.uniform(0.5, 3, 3)}, rng.dirichlet(np.ones(3)))
    (family,), domains, budget = problem._program.families, problem._domains, Budget()
    designs, recourse = rng.exponential(2, 150), rng.exponential(2, (150, 3))
    points = np.array([family.completed(np.c_[np.full(3, a), b]) for a, b in zip(designs, recourse, strict=True)])
    points = points[[family.violations(z)[1].all() for z in points]]
    costs = np.array([family.form.objective(z) for z in points])
    assert (least_costs(domains, 1, budget)[0] <= costs.min(axis=0) + 1e-9).all()
    level = np.quantile(costs.sum(axis=1), rng.choice([0.02, 0.5]))
    kept = points[costs.sum(axis=1) <= level][:, :, :2]
    boxes = [rule(domains, 1, level, budget)[0] for rule in (by_scenario, by_shares, together)]
    for box in *boxes, *below_level(problem._program, domains, level, budget).families:
        assert (box.lb[:, :2] <= kept + 1e-9).all() and (kept <= box.ub[:, :2] + 1e-9).all()


@pytest.mark.parametrize("count", [2, 200])
def test_the_box_of_the_design_is_exact_here_however_many_scenarios_there_are(count):
    m = jdnlp.Model()
    m.minimize(2 * m.first_stage("x", lb=0) + m.second_stage("y", lb=m.parameter("p")) + 3)
    problem = m.problem({"p": np.linspace(0, 2, count)})
    assert below_level(problem._program, problem._domains, 14.0, Budget()).first.ub[0, 0] == pytest.approx(5)


@given(st.integers(0, 9999))
def test_a_lower_power_or_a_product_stays_below_the_higher_powers(seed):
    rng, v = np.random.default_rng(seed), ca.SX.sym("v", 3)
    low = v[0] ** 2 + v[0] ** 3 + v[1] ** 1.5 + v[0] * v[1] + v[0] * v[2]
    form = factorize(v, [low == 1], objective=v[0] ** 4 + v[1] ** 2.5, lb=[-np.inf, 0, -3], ub=[np.inf, np.inf, 2])
    form, t = propagate(form, 0)[0][np.zeros(400, int)], rng.uniform(0.5, 20)
    z = complete(form, np.c_[rng.normal(0, t, 400), rng.exponential(t, 400), rng.choice([-3, 2], 400)])
    rows = dominance_rows(form, t)
    assert rows.count == 10 and (rows.activity(z) <= rows.hi * (1 + 1e-12)).all()


def test_a_scenario_with_no_least_cost_leaves_the_others_no_limit():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0), m.second_stage("y", lb=0)
    m.subject_to(y == x)
    m.minimize(m.parameter("p") * y)
    box = by_scenario(m.problem({"p": [-1.0, 1.5]})._domains, 1, 1.0, Budget())[0]
    assert (box.ub[:, 0] >= 4).all()  # the whole cost is x / 4


def test_an_odd_power_that_may_be_negative_holds_nothing_below_it():
    v = ca.SX.sym("v")
    form = propagate(factorize(v, [v**2 == 1], objective=v**3), 0)[0]
    rows = dominance_rows(form, 2.0)
    assert (rows.activity(complete(form, np.array([[-50.0]]))) <= rows.hi).all()


def test_planes_far_out_give_their_bound_and_not_the_cost_of_their_point():
    class Inexact(Simplex):
        def solve(self, form):
            answers = super().solve(form)
            return answers._replace(value=answers.value + 1e9)

    v = ca.SX.sym("v")
    form = propagate(factorize(v, objective=v**2 - 20 * v))[0]
    assert -np.inf < Relaxation(form).least(form.cost, np.arange(1), Inexact(Budget()))[0] <= -100
