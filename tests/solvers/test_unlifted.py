import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from benchmarks import field
from jdnlp.base.budget import Budget
from jdnlp.solvers.ipopt import solve_local
from jdnlp.solvers.nlp import Nlp
from jdnlp.solvers.unlifted import kept_variables, unlifted
from jdnlp.subproblems.local import local_points, random_points
from tests.subproblems.sampling import prepared, problems


def form_of(m, data=None):
    return prepared(m.problem(data) if data else m.problem()).blocks[0].form


@settings(max_examples=10)
@given(problems("bilinear", "general"), st.integers(0, 99))
def test_the_program_has_the_cost_of_its_form_and_the_derivatives_of_its_values(problem, seed):
    form, rng = problem.blocks[0].form, np.random.default_rng(seed)
    batch, points = unlifted(form), random_points(form, rng)
    kept, nlp = batch.template.kept, Nlp.of([batch], problem.n0)
    p = np.hstack([batch.numbers, np.ones((len(form), kept.sum()))]).ravel()
    if not batch.template.is_kinked and np.isfinite(points).all():
        costs = batch.template.values.map(len(form))(points[:, kept].T, p.reshape(len(form), -1).T)[0].full().ravel()
        assert costs + form.offset == pytest.approx(form.objective(points), rel=1e-3, abs=1e-3)

    x, symbol = np.zeros(nlp.size), ca.SX.sym("x", nlp.size)
    x[nlp.places[0]] = points[:, kept]
    f, g = nlp.values(symbol, p)
    duals = rng.normal(size=g.numel())
    exact = [ca.gradient(f, symbol), ca.jacobian(g, symbol), ca.triu(ca.hessian(2 * f + ca.dot(duals, g), symbol)[0])]
    gradient, jacobian, hessian = nlp.derivatives.values()
    ours = gradient(x, p)[1], jacobian(x, p)[1], hessian(x, p, 2, duals)
    for found, expected in zip(ours, ca.Function("exact", [symbol], exact)(x), strict=True):
        np.testing.assert_allclose(found.full(), expected.full(), rtol=1e-8, atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*reaches:RuntimeWarning")
def test_a_model_by_single_shooting_has_only_the_users_variables_and_one_template():
    form = prepared(field.kinetics(2)).blocks[0].form
    assert kept_variables(form).sum() == 5 and form.size > 200
    assert unlifted(form[0]).template is unlifted(form[1]).template


def test_a_bound_on_a_variable_that_equals_a_term_holds():
    m = jdnlp.Model()
    x, y, area = m.first_stage("x", lb=0, ub=4), m.second_stage("y", lb=0, ub=4), m.second_stage("area", lb=0, ub=4)
    m.subject_to(area == x * y)
    m.minimize((x - 3) ** 2 + (y - 3) ** 2)
    form = form_of(m)
    assert local_points(form, np.ones(form.lb.shape), Budget()).value == pytest.approx([2], abs=1e-5)


def test_an_argument_is_kept_in_its_domain():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=4), m.second_stage("y", lb=0, ub=4)
    m.minimize(x - ca.sqrt(x - y) - 0.5 * y)
    form = form_of(m)
    assert local_points(form, np.array([[0.0, 4.0, *[0] * (form.size - 2)]]), Budget()).value == pytest.approx([-0.25])


def test_a_kink_at_the_optimum_is_reached():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=-4, ub=4), m.second_stage("y", lb=-4, ub=4)
    m.minimize(ca.fabs(x - 1) + ca.fmax(y, -2 * y + 3) + 0.1 * x * y)
    answer = solve_local(form := form_of(m), np.zeros(form.lb.shape), Budget())
    assert answer.converged and answer.point[:2] == pytest.approx([1, 1], abs=1e-5)


def test_an_exponent_may_differ_between_the_scenarios():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=1, ub=1), m.second_stage("y", lb=0.1, ub=4)
    m.minimize(x * y ** m.parameter("p") - 6 * y)
    form = form_of(m, {"p": [2.5, 3.5]})
    found = local_points(form, np.ones(form.lb.shape), Budget()).point[:, 1]
    assert np.sort(found) == pytest.approx([(6 / 3.5) ** (1 / 2.5), (6 / 2.5) ** (1 / 1.5)], abs=1e-4)


def test_an_infeasible_instance_does_not_spoil_the_others():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=4), m.second_stage("y", lb=0, ub=3)
    m.subject_to(x * y >= m.parameter("demand"))
    m.minimize(y**2)
    form = form_of(m, {"demand": [1, 2, 9]})
    values = local_points(form, np.ones(form.lb.shape), Budget(), x0=np.ones(1)).value
    assert np.sort(values) == pytest.approx([1 / 3, 4 / 3, np.inf], abs=1e-5)
