import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings

import jdnlp
from jdnlp.presolve.blocks import prepare
from jdnlp.presolve.scaling import consistent_units, in_units, variable_units
from relaxations import complete
from relaxations.propagation import enclose
from tests.relaxations.trees import assert_in_box, graphs

pytestmark = pytest.mark.filterwarnings("ignore:.*has coefficients from")


@settings(max_examples=60)
@given(graphs())
def test_any_units_that_scaling_may_choose_keep_points_and_costs(graph):
    # Boxes that look tiny make it choose a unit for every variable that can have one.
    form = enclose(graph.form)
    looks = 2.0 ** -graph.rng.integers(5, 20, form.size) * np.ones_like(form.lb)
    units = consistent_units(form, variable_units(form.fixing(np.arange(form.size), looks)))
    scaled, z = in_units(form, units), graph.z / units
    assert_in_box(scaled, z * 1.0, 1e-7)
    assert np.allclose(scaled.objective(z), graph.form.objective(graph.z))
    assert np.allclose(complete(scaled, z[:, :3]) * units, graph.z, rtol=1e-6, atol=1e-6)


def blending(unit, count=3):
    """One pool that must be built and sized, with flows counted in multiples of `1 / unit`."""
    m = jdnlp.Model()
    built, size = m.first_stage("built", lb=0, ub=1, integer=True), m.first_stage("size", lb=0, ub=300 * unit)
    feed, sold = m.second_stage("feed", 2, lb=0, ub=300 * unit), m.second_stage("sold", 2, lb=0)
    quality, bought = m.second_stage("quality", lb=1, ub=3), m.second_stage("bought", 2, lb=0)
    m.subject_to([size <= 300 * unit * built, ca.sum1(feed) <= size, ca.sum1(feed) == ca.sum1(sold)])
    m.subject_to([3 * feed[0] + feed[1] == quality * ca.sum1(sold), sold + bought <= m.parameter("demand", 2) * unit])
    m.subject_to(quality * sold + 2 * bought <= np.array([2.5, 1.5]) * (sold + bought))
    running = 6 * feed[0] + 16 * feed[1] + 10 * ca.sum1(bought) - ca.dot(ca.DM([9, 15]), sold + bought)
    m.minimize(40 * built + (0.5 * size + running) / unit)
    return m.problem({"demand": np.linspace([100, 160], [120, 200], count)})


def prepared(problem):
    return prepare(problem._program, problem._domains)


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1e-3, 1e3, 1e6, 1e9])
def test_flows_in_any_unit_come_out_well_scaled(unit):
    problem = blending(unit)
    form = prepared(problem).blocks[0].form
    largest = np.abs([form.lb, form.ub]).max(axis=(0, 1))
    assert largest.min() >= 1 / 16 and largest.max() <= 4096
    assert np.abs(form.rows.val).min() >= 1 / 64 and np.abs(form.rows.val).max() <= 4096
    assert jdnlp.solve(problem, "monolith").objective == pytest.approx(
        jdnlp.solve(blending(1), "monolith").objective, rel=2e-3
    )


def test_a_well_scaled_model_is_solved_as_written():
    assert (prepared(blending(1))._ways[0].units == 1).all()


@pytest.mark.parametrize(
    ("write", "optimum"),
    [
        (lambda on, x, y: [y * y - 6 * y + x, y <= x], -6.25),
        (lambda on, x, y: [y * y - 6 * y + on, y <= 1e9 * on], -8),
        (lambda on, x, y: [x + y + on, x <= 1e9 * on, y <= x, x * y >= 4], 5),
        (lambda on, x, y: [x + 3 * y + 4 * on, x <= 1e9 * on, x + y >= 5], 9),
    ],
)
def test_loose_bounds_and_big_ms_are_not_taken_for_sizes(write, optimum):
    m = jdnlp.Model()
    on, x = m.first_stage("on", lb=0, ub=1, integer=True), m.first_stage("x", lb=0, ub=1e9)
    cost, *rows = write(on, x, m.second_stage("y", lb=0, ub=1e9))
    m.subject_to(rows)
    m.minimize(cost)
    assert (prepared(m.problem())._ways[0].units == 1).all()
    result = jdnlp.solve(m.problem(), "monolith")
    assert result.bound <= optimum + 1e-5 and (result.objective is None or result.objective >= optimum - 1e-5)


def test_a_variable_inside_a_sum_inside_a_function_is_scaled():
    m = jdnlp.Model()
    x = m.first_stage("x", lb=0, ub=4e7)
    m.minimize(ca.sin(1e-7 * x - 0.5) - 0.5e-7 * x)
    assert prepared(m.problem()).x0_units[0] > 1e4
