"""The last check catches a wrong compiler, and raises no false alarm with a right one."""

import pickle
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from jdnlp.program.program import Solution
from jdnlp.run import leeway
from jdnlp.run.last_check import confirmed

pytestmark = pytest.mark.filterwarnings("error:the solution fails the last check")


def plant(*, price=3.0, share=1.0, risk=None, probabilities=None):
    m = jdnlp.Model()
    size, sold = m.first_stage("size", lb=0, ub=200), m.second_stage("sold", lb=0, ub=m.parameter("demand"))
    m.subject_to(sold <= share * size, name="capacity")
    m.maximize(price * sold - 8 * size**0.6, risk=risk)
    return m.problem({"demand": [80, 100, 130]}, probabilities)


def miscompiled(written, solved):
    return jdnlp.Problem._of(replace(solved._program, source=written._program.source))


def last(problem, **options):
    *_, state = jdnlp.iterate(problem, **options)
    return state


CALLS = [jdnlp.solve, last, lambda problem, **options: jdnlp.evaluate(problem, {"size": 90}, **options)]


@pytest.mark.parametrize("risk", [None, jdnlp.CVaR(0.5, 0.5)])
@pytest.mark.parametrize("call", CALLS)
def test_a_wrong_row_is_never_optimal(call, risk):
    with pytest.warns(RuntimeWarning, match="breaks capacity in scenario"):
        result = call(miscompiled(plant(risk=risk), plant(share=1.001, risk=risk)), workers=1)
    assert (result.status, result.objective, result.bound) == ("stalled", None, np.inf)


@pytest.mark.parametrize("risk", [None, jdnlp.CVaR(0.5, 1)])
@pytest.mark.parametrize("price", [2.9, 3.001])
@pytest.mark.parametrize("call", CALLS)
def test_a_wrong_objective_is_never_optimal(call, price, risk):
    with pytest.warns(RuntimeWarning, match="the objective is"):
        result = call(miscompiled(plant(risk=risk), plant(price=price, risk=risk)), workers=1)
    assert (result.status, result.bound) == ("stalled", np.inf)


def test_a_feasible_solution_is_kept_with_the_objective_that_it_has():
    with pytest.warns(RuntimeWarning):
        result = jdnlp.solve(miscompiled(plant(), plant(price=4)), workers=1)
    assert result.objective == pytest.approx(3 * result["sold"].mean() - 8 * result["size"] ** 0.6)
    assert result.history[-1].step == "withdrawn"


def test_a_problem_is_still_checked_after_pickling_and_on_resuming(tmp_path):
    problem = pickle.loads(pickle.dumps(miscompiled(plant(), plant(share=2))))
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="breaks capacity"):
            assert jdnlp.solve(problem, workers=1, checkpoint=tmp_path / "state").status == "stalled"


@pytest.mark.parametrize("risk", [None, jdnlp.CVaR(0.6, 1)])
def test_a_scenario_that_cannot_happen_has_rows_but_no_cost(risk):
    options = {"risk": risk, "probabilities": [0.5, 0.5, 0]}
    assert jdnlp.solve(plant(**options), workers=1).status == "optimal"
    state = last(problem := plant(**options), workers=1)
    z = state.incumbent.z[0].copy()
    z[2, problem._program.families[0].variables["sold"]] = 129
    with pytest.warns(RuntimeWarning, match="breaks capacity in scenario 2"):
        confirmed(problem._program, replace(state, incumbent=replace(state.incumbent, z=(z,))), Options())


def in_matrix_form(c=-1.0, h=1.0, b=0.0, area=2.0):
    y = ca.SX.sym("y", 2)
    X, Y = jdnlp.Set(2, lb=0, ub=4), jdnlp.Set(y, [y[0] * y[1] <= area], lb=[0, 1], ub=4)
    scenario = jdnlp.Scenario([c, 1], [[0, h]], [[1, 0]], [[-1, 0]], X, Y, b=b)
    return jdnlp.Problem(jdnlp.Set(1, lb=1, ub=4), [scenario, scenario])


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"c": -2}, "objective is -2"), ({"h": 2}, "x0 = H x"), ({"b": 1}, "A x . B y"), ({"area": 3}, "0 of Y in sc")],
)
def test_the_matrix_form_is_checked_too(change, reason):
    written, solved = pickle.loads(pickle.dumps(in_matrix_form())), in_matrix_form(**change)
    assert jdnlp.solve(written, workers=1).status == "optimal"
    with pytest.warns(RuntimeWarning, match=reason):
        assert jdnlp.solve(miscompiled(written, solved), workers=1).status == "stalled"


def claimed(problem, z, cost):
    z = np.array(z, float)
    solution = Solution(z[0, : problem._program.n0], (z,), cost, 0.0, abs(cost))
    return confirmed(problem._program, State(status="optimal", lower=cost, incumbent=solution), Options())


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_a_row_has_its_tolerance_and_a_big_m_buys_none(scale):
    m = jdnlp.Model()
    on, y = m.first_stage("on", binary=True), m.second_stage("y", lb=0, ub=2 * scale)
    m.subject_to(y + 1e6 * on <= scale + 1e6)
    m.minimize(on)
    assert claimed(m.problem(), [[1, scale + 1e-6 * max(scale, 1)]], 1).status == "optimal"
    with pytest.warns(RuntimeWarning, match="breaks"):
        claimed(m.problem(), [[1, scale + 1e-4 * max(scale, 1)]], 1)


@pytest.mark.parametrize(
    ("cost", "best"),
    [
        (lambda x, y: ca.if_else(x >= 4, 100, 0) - x, -4),
        (lambda x, y: ca.if_else(x / 3 > 0.7, 100, 0) - x, -2.1),
        (lambda x, y: ca.if_else(x + y >= 4, 100, 0) - x - y, -4),
        (lambda x, y: ca.if_else(x**2 >= 4, 100, 0) - x, -2),
        (lambda x, y: ca.if_else(y >= 1, ca.log(y), 5) + ca.sqrt(x), 0),
    ],
)
def test_a_tie_at_a_jump_is_no_disagreement(cost, best):
    m = jdnlp.Model()
    m.minimize(cost(m.first_stage("x", lb=0, ub=10), m.second_stage("y", lb=0, ub=10)))
    result = jdnlp.solve(m.problem(), workers=1)
    assert result.status == "optimal" and result.objective == pytest.approx(best, abs=5e-3)


@pytest.mark.parametrize("in_a_row", [False, True])
def test_sides_that_no_point_has_together_are_never_optimal(in_a_row):
    m = jdnlp.Model()
    x, w = m.first_stage("x", lb=0, ub=2), m.second_stage("w", lb=0, ub=1)
    both = ca.if_else(x + w > 1, 1, 0) + ca.if_else(x + 2 * w < 1, 1, 0)  # never 2
    m.subject_to(both >= 2 * in_a_row)
    m.minimize(-both)
    with pytest.warns(RuntimeWarning, match="ended at a tie"):
        result = jdnlp.solve(m.problem(), workers=1)
    assert result.status == "stalled" and result.bound == pytest.approx(-2)
    assert result.objective == (None if in_a_row else -result.value(both)[0])


def test_scenarios_may_not_take_two_sides_of_one_threshold():
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    function = ca.Function("f", [x, p], [ca.if_else(2 * x <= 60, p, 0)])
    points, data = np.full((2, 1), 30.0), np.array([[12.0], [-9.0]])
    for shared, expected in (1, [[12, -9], [12, -9]]), (0, [[0, -9], [12, 0]]):
        ((found,),) = leeway.ranges(function, points, data, 1e-6 * points, shared)
        assert np.allclose([found.low, found.high], expected, atol=1e-3)


UNARY = [ca.sqrt, ca.log, ca.exp, ca.sin, ca.tan, ca.fabs, ca.asin, ca.floor, ca.sign, ca.cosh, lambda a: a**-2]
BINARY = [ca.plus, ca.minus, ca.times, ca.rdivide, ca.fmax, ca.atan2]
BINARY += [lambda a, b: ca.fabs(a) ** b, lambda a, b: ca.if_else(a < b, a, 3)]
SYMBOLS = ca.SX.sym("z", 2)
EXPRESSIONS = st.recursive(
    st.sampled_from([*SYMBOLS.nonzeros(), ca.SX(0.5), ca.SX(-2)]),
    lambda inner: (
        st.builds(lambda f, a: f(a), st.sampled_from(UNARY), inner)
        | st.builds(lambda f, a, b: f(a, b), st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=4,
)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(EXPRESSIONS)
def test_a_range_holds_the_value_as_written(expression):
    function = ca.Function("f", [SYMBOLS, ca.SX(0, 1)], [expression])
    points = np.array([[a, b] for a in (-1.5, 0.25, 1, 3) for b in (-2, 0.5, 1)])
    ((found,),) = leeway.ranges(function, points, points[:, :0], np.full(points.shape, 1e-6), 0)
    values = function.map(len(points))(points.T, []).full().ravel()
    outside = (values < found.low - 1e-9) | (values > found.high + 1e-9) | np.isnan(found.low)
    assert not (outside & np.isfinite(values)).any()
