"""Forms that SCIP gets wrong unless they are restated: whole models with known answers, and each restatement alone."""

import itertools
import json
import math
import subprocess
import sys
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.presolve.blocks import prepare
from jdnlp.solvers import scip, scip_guards, scip_program, workarounds
from jdnlp.solvers.isolation import protection
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_settings import Settings
from relaxations import Form, Rows, complete
from tests.problems import random_case
from tests.processes import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:.*(has coefficients|within the bounds)")
METHODS = pytest.mark.parametrize("method", ["auto", "jd2", "monolith"])
seeds = st.integers(0, 2**32 - 1)


def assert_solved(problem, method, optimum, **options):
    result, sense = jdnlp.solve(problem, method, workers=1, time_limit=60, **options), problem._program.sense
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-3)
    assert sense * (result.bound - optimum) <= 1e-5 * abs(optimum)


@METHODS
def test_a_failure_rate_of_1e_10_can_be_reached(method):
    m = jdnlp.Model()
    parts, rate = m.first_stage("parts", lb=1, ub=12, integer=True), m.second_stage("rate", lb=1e-15, ub=1)
    m.subject_to([ca.log(rate) == parts * ca.log(m.parameter("each")), ca.log(rate) <= math.log(1e-10)])
    m.minimize(parts)
    assert_solved(m.problem({"each": [0.06, 0.07]}), method, 9)


@METHODS
def test_a_negative_power_reaches_the_lower_bound_of_its_base(method):
    m = jdnlp.Model()
    x, c = m.first_stage("x", lb=0, ub=1), m.second_stage("c", lb=1e-10, ub=1)
    m.subject_to(c <= x + 0.5)
    m.maximize(m.parameter("a") * c**-0.5 - x)
    assert_solved(m.problem({"a": [1, 2]}), method, 1.5e5)


@pytest.mark.parametrize("method", ["auto", "monolith"])
def test_a_softplus_whose_exponential_passes_1e20(method):
    m = jdnlp.Model()
    x = m.first_stage("x", lb=-50, ub=50)
    m.maximize(ca.log(1 + ca.exp(x - m.parameter("a"))) - 0.5 * x)
    assert_solved(m.problem({"a": [-1, -2]}), method, 26.5)


@pytest.mark.parametrize("metre", [1.0, 1e3])
def test_a_pipe_in_any_unit_of_length(metre):
    m = jdnlp.Model()
    diameter, drop = m.first_stage("diameter", lb=0.01 * metre, ub=metre), m.second_stage("drop", lb=0, ub=100)
    m.subject_to(drop == 0.08 * metre**5 * m.parameter("flow") ** 2 / diameter**5)
    m.minimize(1000 / metre * diameter + 0.01 * drop)
    assert_solved(m.problem({"flow": [1e-4, 2e-4]}), "auto", 10.2)


@pytest.mark.parametrize("method", ["auto", "monolith"])
@pytest.mark.parametrize(
    ("write", "lb", "ub", "optimum"),
    [
        (lambda y: 3.5 * y / 1e12 - (y / 1e12) ** 2, 1e12, 3e12, 1.5),
        (lambda y: 3.5e8 * y - y**2, 1e8, 3e8, 1.5e16),
        (lambda y: 3 * y - ca.exp(y) / 1e16, 36, 40, 120 - math.exp(40) / 1e16),
    ],
)
def test_a_term_that_is_always_large_is_solved(method, write, lb, ub, optimum):
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=1), m.second_stage("y", lb=lb, ub=ub)
    m.subject_to((y - lb) / (ub - lb) <= x + m.parameter("p"))
    m.minimize(write(y) + x)
    assert_solved(m.problem({"p": [1, 2]}), method, optimum)


def bracket(load, buckling=False, prices=(0.9, 1.1)):
    m = jdnlp.Model()
    t, b = m.first_stage("t", lb=1, ub=200, integer=True), m.second_stage("b", lb=1, ub=200, integer=True)
    h, w = (m.second_stage(name, lb=1, ub=20, integer=True) for name in "hw")
    direct, radius, twist, cosine = map(m.second_stage, ("direct", "radius", "twist", "cosine"))
    m.subject_to([direct == load / (h * w), radius == ca.sqrt(0.25 * w**2 + (0.5 * t + 0.5 * h) ** 2)])
    m.subject_to(twist == (14 * load + load / 2 * w) * radius / (h * w * (w**2 / 12 + (0.5 * t + 0.5 * h) ** 2)))
    m.subject_to(cosine == 0.5 * w / radius)
    m.subject_to([ca.sqrt(direct**2 + 2 * direct * twist * cosine + twist**2) <= 13600, 5e5 / (t**2 * b) <= 3e4])
    if buckling:
        m.subject_to(0.02 * ca.sqrt(1e13 * b**3 * t * t * b**3) * (1 - 0.028 * t) >= 6e3)
        m.subject_to([2.2 / (t**3 * b) <= 0.25, b >= h])
    m.minimize(m.parameter("price") * (1.1 * h**2 * w + 0.05 * t * b * (14 + w)))
    return m.problem({"price": list(prices)})


@pytest.mark.parametrize(("load", "method"), [(3500, "auto"), (4750, "auto"), (5500, "auto"), (4250, "monolith")])
def test_a_welded_bracket_gets_the_optimum_of_an_enumeration(load, method):
    t, b, h, w = np.meshgrid(*[np.arange(1.0, 21)] * 4)
    direct, radius = load / (h * w), np.hypot(w / 2, (t + h) / 2)
    twist = load * (14 + w / 2) * radius / (h * w * (w**2 / 12 + (t + h) ** 2 / 4))
    safe = (direct**2 + direct * twist * w / radius + twist**2 <= 13600**2) & (5e5 / (t**2 * b) <= 3e4)
    assert_solved(bracket(load), method, (1.1 * h**2 * w + 0.05 * t * b * (14 + w))[safe].min())


def test_scip_without_presolve_does_not_end_the_process():
    text = f"""if True:
        from {__name__} import bracket, jdnlp
        problem = bracket(4000, buckling=True, prices=[1])
        print(jdnlp.solve(problem, scip_params={{"presolving/maxrounds": 0}}).objective)
    """
    run = subprocess.run([sys.executable, "-c", text], cwd=ROOT, capture_output=True, timeout=300, check=True)
    assert float(run.stdout) == pytest.approx(6.2, rel=1e-3)


def test_a_cube_across_zero():
    m = jdnlp.Model()
    x, n = m.first_stage("x", 2, lb=-1, ub=2), m.first_stage("n", lb=0, ub=2, integer=True)
    y, b, p = m.second_stage("y", 3, lb=-2, ub=2), m.second_stage("b", lb=0, ub=1, integer=True), m.parameter("p", 3)
    v = ca.vertcat(x, n, y, b, y[0] * y[1], x[0] * y[2], y[2] ** 2, x[0] * x[1], b * y[0])
    v = ca.vertcat(v, ca.exp(y[1] / 2), ca.log(y[0] + 3), y[1] / (x[1] + 2), ca.sqrt(x[0] + 1.5), y[2] ** 3)
    rows = [
        [0, 2.08, -0.03, -2.07, -0.98, 2.23, 0, 0, -0.44, 0, 0, 1.18, 1.31, 0, -2.15, 0, 1.26],
        [0, -1.23, 0, 0, 0, -0.84, -0.04, -0.46, -0.33, 0, 0, -0.98, 0, 0, 0.2, 0, 0.95],
        [0.04, 0, -0.84, -0.13, 0, 0, -0.5, -0.79, 0, 0, 1.1, -1.72, 0.14, -0.97, 0, 0, -0.29],
    ]
    cost = [0.22, -0.17, 0.83, 1.13, 1.21, 0.43, -0.15, 0.23, 0.66, 0.5, -0.12, 0.24, 0.09, 1.22, -0.3, -1.75, -0.12]
    for k, row in enumerate(rows):
        m.subject_to(ca.dot(ca.DM(row), v) + y[k] <= p[k] + 0.5)
    m.subject_to(y[0] * y[1] + y[2] == 0.5 * x[0] + 0.2 * p[0])
    m.minimize(ca.dot(ca.DM(cost), v) + ca.dot(p, y) + 2 * p[1] * x[0] + 3)
    data = {"p": [[1.17, 0.58, 0.27], [-1.59, 0.8, -0.35], [-0.8, -1.29, 0.66]]}
    problem = m.problem(data, [0.4295290104489204, 0.5215028853893334, 0.04896810416174637])
    result = jdnlp.solve(problem, "jd2", workers=1, rel_gap=0.01)
    assert result.status == "optimal" and result.bound <= -2.6685966 + 1e-5


@pytest.mark.parametrize("shortcut", [True, False])
@pytest.mark.parametrize("name", ["nvs22", "nvs16", "ex14_1_9"])
def test_problems_of_minlplib_with_terms_of_many_decades(shared, name, shortcut):
    folder = shared / "data" / "minlplib"
    optimum = json.loads((folder / "optima.json").read_text())[name]
    problem = jdnlp.read_nl([folder / f"{name}.nl"] * 2, first_stage=["v0"])
    result, slack = jdnlp.solve(problem, workers=1, shortcut=shortcut, iteration_limit=12), 1e-5 * (1 + abs(optimum))
    assert result.bound <= optimum + slack and (result.objective is None or result.objective >= optimum - slack)


def least(write, lb, ub, scaled=False):
    """SCIP's answer for a function of one variable, as it is stated or as presolve has scaled it."""
    m = jdnlp.Model()
    m.minimize(write(m.second_stage("y", lb=lb, ub=ub)))
    problem = m.problem()
    form = prepare(problem._program, problem._domains).blocks[0].form if scaled else problem._domains.families[0]
    with protection(False):
        return solve_global(form, Budget(), Limits(abs_gap=1e-4, nodes=-1 if scaled else 300))


@settings(max_examples=15)
@given(st.sampled_from([3, 5, 7]), st.integers(-20, -1), st.integers(1, 20), st.integers(-30, 30), st.booleans())
def test_an_odd_power_across_zero_has_its_true_minimum(p, lb, ub, slope, rising):
    def write(y):
        return (y**p if rising else -(y**p)) + slope / 10 * y

    true = write(np.linspace(lb / 10, ub / 10, 20_000)).min()
    assert true - 3e-4 <= least(write, lb / 10, ub / 10, scaled=True).bound[0] <= true + 1e-5


DELICATE = [
    lambda y, s, f: f.log(y),
    lambda y, s, f: -f.log(y) + y / s / 3,
    lambda y, s, f: f.log(y + 2 * s) - 2 * f.log(y),
    lambda y, s, f: f.log(y * (y + s)) - y / s,
    lambda y, s, f: -(s**0.5) * y**-0.5,
    lambda y, s, f: 9 * s / y + y / s,
    lambda y, s, f: -9 * s / y - y / s,
    lambda y, s, f: (y - 3 * s) / (y + s) - y / s / 4,
    lambda y, s, f: y**0.5 / s**0.5 - y / s / 4,
]


@settings(max_examples=40)
@given(st.sampled_from(DELICATE), st.sampled_from([1e-12, 1e-10, 1e-8, 1e10, 1e12]), st.sampled_from([1, -1]))
def test_a_term_of_a_tiny_or_huge_argument_has_its_true_minimum(write, s, sign):
    true = write(np.linspace(s, 8 * s, 20_000), s, np).min()
    function = lambda y: write(sign * y, s, ca), *sorted([sign * s, sign * 8 * s])
    stated, scaled = (least(*function, scaled=scaled).bound[0] for scaled in (False, True))
    assert max(stated, scaled) <= true + 1e-5 * (1 + abs(true)) and scaled >= true - 1e-3 * (1 + abs(true))


@given(seeds)
def test_the_reach_of_a_term_holds_all_its_values(seed):
    m, rng = jdnlp.Model(), np.random.default_rng(seed)
    y = m.second_stage("y", 2, lb=-rng.uniform(1, 60, 2), ub=rng.uniform(1, 60, 2))
    a, b, c = rng.normal(size=3)
    m.minimize(ca.fabs(a * ca.exp(y[0]) + b * ca.exp(y[1] + c) + c) * y[0])
    form = workarounds.with_reach(m.problem()._program.families[0].form)
    assert np.isfinite(form.ub - form.lb).all()
    for share in [0, 0], [0, 1], [1, 0], [1, 1], rng.random(2):
        z = complete(form, np.where(share, form.ub[:, :2] * share, form.lb[:, :2]), slack=np.inf)
        assert (form.lb <= z).all() and (z <= form.ub).all()


@given(seeds)
def test_rows_in_other_units_keep_every_point(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(3, 4)) * 10.0 ** rng.integers(-12, 3, (3, 4))
    lb, ub = np.sort(rng.normal(size=(2, 4)) * 10.0 ** rng.integers(-2, 5, 4), axis=0)
    z, units = np.where(rng.random(4) < 0.5, lb, ub), 2.0 ** rng.integers(-10, 20, 4)
    form = Form.linear(lb, ub, Rows.from_matrix(matrix, matrix @ z, matrix @ z), rng.normal(size=4))
    scaled, point = workarounds._in_units(form, units), (z / units)[None]
    rows, noise = scaled.rows, 1e-12 * replace(scaled.rows, val=np.abs(scaled.rows.val)).activity(np.abs(point))
    assert (rows.lo - noise <= rows.activity(point)).all() and (rows.activity(point) <= rows.hi + noise).all()
    assert scaled.objective(point) == pytest.approx(form.objective(z[None]))
    assert (np.abs(rows.val[rows.val != 0]) >= workarounds.FAINT).all()


def test_a_coefficient_that_scip_would_drop_still_counts():
    form = Form.linear([0, 0], [1e12, 10], Rows.from_matrix([[-1e-11, 1.0]], -np.inf, 0.0), [0.0, -1.0])
    assert solve_global(form, Budget(), Limits(abs_gap=1e-4)).bound[0] == pytest.approx(-10, abs=1e-3)


@pytest.mark.parametrize("ratio", [0.25, 4.0])
@pytest.mark.parametrize("sense", [1, -1])
def test_a_row_that_compares_two_tiny_variables_holds(ratio, sense):
    m = jdnlp.Model()
    a, b = (m.second_stage(name, lb=1e-12, ub=1e-10) for name in "ab")
    m.subject_to(sense * a >= sense * ratio * b)
    m.minimize(sense * (ca.log(a) - ca.log(b)))
    bound = solve_global(m.problem()._domains.families[0], Budget(), Limits(abs_gap=1e-4, nodes=300)).bound[0]
    assert bound == pytest.approx(sense * math.log(ratio), abs=1e-3)


@pytest.mark.parametrize(("lb", "ub"), [(-1, 2), (-300, 3), (-300, -200)])
def test_the_error_function_far_into_its_tail(lb, ub):
    grid = np.linspace(lb, ub, 100_000)
    true = (special.erf(grid) - grid / 500).min()
    assert true - 1e-3 <= least(lambda y: ca.erf(y) - y / 500, lb, ub, scaled=True).bound[0] <= true + 1e-6


def vast_when_blind(monkeypatch, searches):
    """The answers for a program whose optimum is vast, if the searches with the given numbers see only 0."""
    solve, calls = scip._Attempts.solve, itertools.count()

    def blind(attempts, i, limits):
        wrong = scip_program.Found(0, 0, np.zeros(attempts.form.size), "optimal")
        return wrong if next(calls) in searches else solve(attempts, i, limits)

    monkeypatch.setattr(scip._Attempts, "solve", blind)
    return least(lambda y: y - ca.exp(y) / 1e15, 0, 40)


VAST_OPTIMUM = pytest.approx(40 - math.exp(40) / 1e15, rel=1e-4)


def test_a_point_among_vast_values_is_found_when_the_first_search_passes_over_it(monkeypatch):
    assert vast_when_blind(monkeypatch, {0}).bound[0] == VAST_OPTIMUM


def test_no_bound_is_given_when_the_search_in_its_units_passes_over_that_point_too(monkeypatch):
    answers = vast_when_blind(monkeypatch, {0, 2})
    assert answers.bound[0] == -np.inf and answers.value[0] == VAST_OPTIMUM


@pytest.mark.parametrize(
    "write",
    [
        lambda y: ca.exp(1.5 * y + 0.5),
        lambda y: (0.8 * y + 0.3) ** 5,
        lambda y: ca.exp(4.8 * y + 4),
        lambda y: ca.exp(3.9 * y + 1.7),
        lambda y: (8.7 * y + 3.6) ** 5,
        lambda y: (11.8 * y + 6.1) ** 5,
        lambda y: 1e4 * (1.005 - y / 4) ** -2,
    ],
)
def test_whole_numbers_at_which_a_term_is_steep_are_not_cut_off(write):
    m = jdnlp.Model()
    y, z, x = (m.second_stage(name, lb=0, ub=ub, integer=True) for name, ub in zip("yzx", (4, 2, 4), strict=True))
    m.subject_to(write(y) + z >= 5)
    m.minimize(-(0.3 + 0.6 * y) / (0.5 + 0.6 * z) + 0.1 * ca.sin(2.4 * y + 2) + 0.3 * ca.sin(1.8 * x + 0.3))
    form = prepare((problem := m.problem())._program, problem._domains).blocks[0].form
    with protection(False):
        bound = solve_global(form, Budget(), Limits(abs_gap=1e-4)).bound[0]
    assert bound == pytest.approx(-5.4 + 0.1 * math.sin(11.6) + 0.3 * math.sin(3.9), abs=2e-4)


@pytest.mark.parametrize(
    ("step", "size", "top"), [(ca.erf, 1.3e10, 1), (ca.erf, -1e14, 1), (ca.atan, 1e11, math.pi / 2)]
)
def test_a_step_of_a_huge_argument(step, size, top):
    m = jdnlp.Model()
    y, z = m.second_stage("y", lb=0, ub=4, integer=True), m.second_stage("z", lb=0, ub=2, integer=True)
    level = np.sign(size) * step(size * (y - 0.7))
    m.minimize(level * (1 + z) - (0.6 + 1.2 * y) / (0.5 + 0.6 * z) + 0.1 * ca.sin(2.4 * y + 2))
    assert_solved(m.problem(), "monolith", top - 10.8 + 0.1 * math.sin(11.6))


@pytest.mark.parametrize("method", ["auto", "monolith"])
@pytest.mark.parametrize("level", [80, 90])
def test_variables_without_bounds_that_are_feasible_only_far_out(method, level):
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=1), m.second_stage("y", lb=1)
    m.subject_to(ca.log(x) + ca.log(y) >= m.parameter("level"))
    m.minimize(x + y)
    assert_solved(m.problem({"level": [level]}), method, 2 * math.exp(level / 2))


@pytest.mark.filterwarnings("ignore:.*no bound")
@pytest.mark.parametrize("method", ["auto", "monolith"])
@pytest.mark.parametrize(
    ("write", "level", "optimum"),
    [
        (lambda x, y: ca.log(x + y), 60, math.exp(60)),
        (lambda x, y: ca.log(x) + ca.log(y), 150, 2 * math.exp(75)),
        (lambda x, y: (x + y) ** 0.1, 1e3, 1e30),
    ],
)
def test_a_problem_that_is_feasible_only_past_infinity_is_not_called_infeasible(method, write, level, optimum):
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=1), m.second_stage("y", lb=1)
    m.subject_to(write(x, y) >= m.parameter("level"))
    m.minimize(x + y)
    result = jdnlp.solve(m.problem({"level": [level]}), method, time_limit=3, workers=1)
    assert result.status != "infeasible" and result.bound <= optimum


@pytest.mark.parametrize("method", ["auto", "monolith"])
def test_infeasibility_that_does_not_rest_on_an_open_term_is_still_proven(method):
    m = jdnlp.Model()
    x, y, n = (
        m.first_stage("x", lb=0, ub=1),
        m.second_stage("y", lb=1),
        m.second_stage("n", 2, lb=0, ub=9, integer=True),
    )
    m.subject_to([ca.log(y) >= x + n[0], n[0] ** 2 + n[1] ** 2 == m.parameter("sum")])
    m.minimize(x + y)
    assert jdnlp.solve(m.problem({"sum": [21]}), method).status == "infeasible"


@pytest.mark.parametrize(("most", "finest"), [(10, 1e-9), (1e4, 1e-6)])
def test_a_given_tolerance_is_no_finer_than_the_rounding_of_a_term(monkeypatch, most, finest):
    m = jdnlp.Model()
    x = m.first_stage("x", lb=0, ub=most, integer=True)
    m.minimize(m.parameter("slope") * x - x**2)
    asked, form = [], m.problem({"slope": [3]})._domains.families[0]
    monkeypatch.setattr(scip_program, "tolerances", lambda value: asked.append(value) or scip_guards.tolerances(value))
    with protection(False):
        answers = solve_global(form, Budget(), Limits(), Settings().sharp())
    assert asked == [pytest.approx(finest)] and answers.bound[0] == pytest.approx(3 * most - most**2)


@pytest.mark.parametrize("method", ["auto", "monolith"])
def test_a_choice_that_is_feasible_only_far_out_is_not_passed_over(method):
    m = jdnlp.Model()
    chosen, far = m.first_stage("chosen", binary=True), m.second_stage("far", 2, lb=1)
    m.subject_to(ca.sum1(ca.log(far)) >= m.parameter("level") * chosen)
    m.minimize(1e-18 * ca.sum1(far) - chosen)
    assert_solved(m.problem({"level": [80]}), method, 2e-18 * math.exp(40) - 1)


def test_a_product_of_nested_factors_keeps_its_range():
    assert_solved(random_case("general", 1072).problem, "auto", -3.2366684)
