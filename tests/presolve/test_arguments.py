import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from benchmarks.soak_problems import HIGH, LOW, PAIRS, RISING, STEPS
from jdnlp.presolve.blocks import prepare
from tests.relaxations.trees import assert_in_box, assert_rows_hold

pytestmark = pytest.mark.filterwarnings("ignore:.*has coefficients from")


@settings(max_examples=80)
@given(st.sampled_from(list(RISING)), st.sampled_from(list(PAIRS)), st.integers(-12, 12), st.integers(0, 99))
def test_arguments_in_any_unit_keep_their_points_and_costs(single, pair, decades, seed):
    (degree, f), (other, g) = RISING[single], PAIRS[pair]
    s = min(10.0 ** int(decades / max(degree, other)), 10.0 if single in STEPS else np.inf)
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=LOW * s, ub=HIGH * s), m.second_stage("y", lb=LOW * s, ub=HIGH * s)
    m.minimize(cost := f(x, s, 1.3) + f(y, s, 1.7) + g(x, y, s))
    problem = m.problem()
    prepared, point = prepare(problem._program, problem._domains), s * np.random.default_rng(seed).uniform(LOW, HIGH, 2)
    form = prepared.blocks[0].form
    z = prepared.completed(prepared.in_blocks([np.pad(point, (0, problem._program.families[0].form.size - 2))[None]]))
    assert_in_box(form, z, 1e-7)
    assert_rows_hold(form.rows, z, 1e-7)
    value = float(ca.Function("cost", [x, y], [cost])(*point))
    assert prepared.costs(z).sum() + prepared.design_cost(z[0]) == pytest.approx(value, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_argument_of_a_logarithm_comes_out_near_one(unit):
    m = jdnlp.Model()
    m.minimize(ca.log(m.second_stage("y", lb=unit, ub=3 * unit)))
    form = prepare((problem := m.problem())._program, problem._domains).blocks[0].form
    assert 1 / 16 <= form.ub[0, form.terms.a[0]] <= 4096


@pytest.mark.parametrize("shift", [-23, 20])
def test_an_exponential_of_any_size_gets_a_coefficient_that_solvers_see(shift):
    m = jdnlp.Model()
    y = m.second_stage("y", lb=0, ub=4)
    m.subject_to(ca.exp(y + shift) / np.exp(4 + shift) >= 1 - y / 8)
    m.minimize(y)
    form = prepare((problem := m.problem())._program, problem._domains).blocks[0].form
    assert np.abs(form.rows.val).min() >= 2.0**-12 and 1 / 16 <= form.ub[0, form.terms.out[0]] <= 4096
