"""Problems stated without the bounds that the methods need: an optimum, a true verdict, or a refusal by name."""

import math

import casadi as ca
import numpy as np
import pytest

import jdnlp
from jdnlp.methods import boxing

INF = math.inf
OPTIONS = {"workers": 1, "time_limit": 30, "shortcut": False}


def problem(write, data, x=(0, INF), y=(0, INF), risk=None):
    """`write(x, y, p)` gives the cost, then the rows. A box is (lb, ub), or (lb, ub, integer)."""
    m = jdnlp.Model()
    x, y = (dict(zip(("lb", "ub", "integer"), box, strict=False)) for box in (x, y))
    cost, *rows = write(m.first_stage("x", **x), m.second_stage("y", **y), m.parameter("p"))
    m.subject_to(rows)
    m.minimize(cost, risk=risk)
    return m.problem({"p": data})


FREE, WHOLE = (-INF, INF), (0, INF, True)
SOLVED = {
    "newsvendor": (lambda x, y, p: [x - 3 * y, y <= x, y <= p], [80, 120], {}, -180),
    "log": (lambda x, y, p: [x - p * ca.log(y), y <= x], [1, 3], {"x": (0, 3), "y": (0, 3)}, 2 - 2 * math.log(2)),
    "square": (lambda x, y, p: [x + y, y * y >= 2 * x + p], [1.5, 7], {"x": (0, 10), "y": WHOLE}, 2.5),
    "open log": (lambda x, y, p: [x - p * ca.log(y), y <= x], [1, 3], {}, 2 - 2 * math.log(2)),
    "lot size": (lambda x, y, p: [x + p / x], [100, 700], {}, 40),
    "concave": (lambda x, y, p: [8 * x**0.6 - 3 * y, y <= x, y <= p], [80, 130], {}, 8 * 130**0.6 - 315),
    "least squares": (lambda x, y, p: [(x - p) ** 2], [-5000, -3000], {"x": FREE}, 1e6),
    "bowl": (lambda x, y, p: [x * x - p * x], [-50, 250], {"x": FREE}, -2500),
    "hyperbola": (lambda x, y, p: [x + y, x * y >= p], [1e6, 7e6], {}, 4000),
    "two wells": (lambda x, y, p: [x**4 - p * x**2], [100, 300], {"x": FREE}, -1e4),
    "saddle": (lambda x, y, p: [x**4 + y**4 - p * x * y], [4, 4], {"x": FREE, "y": FREE}, -2),
    "one scenario alone is unbounded": (lambda x, y, p: [p * x + ca.sqrt(x) - y, y <= x, y <= 9], [-1, 1.5], {}, -3.75),
    "free capacity": (lambda x, y, p: [-3 * y, y <= x, y <= p], [8e4, 12e4], {}, -3e5),
    "free whole capacity": (lambda x, y, p: [-y, 2 * y <= x, 2 * y <= p], [3, 7], {"x": WHOLE, "y": WHOLE}, -2),
    "free capacity, nonconvex": (lambda x, y, p: [-y * y, y <= x, y <= p], [1, 3], {}, -5),
    "no level set": (lambda x, y, p: [p * x * y], [1, 2], {"x": (0, 1)}, 0),
    "far better far away": (lambda x, y, p: [1e-6 * x + ca.fmin(1, ca.fabs(x - 1e5) - p)], [1, 3], {}, -1.9),
}


def assert_solved(name, method):
    write, data, boxes, optimum = SOLVED[name]
    result = jdnlp.solve(problem(write, data, **boxes), method, **OPTIONS)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-3, abs=1e-6)
    assert all(record.bound <= optimum + 1e-6 * (1 + abs(optimum)) for record in result.history)


@pytest.mark.parametrize("name", SOLVED)
def test_the_optimum_is_found_with_no_box(name):
    assert_solved(name, "auto")


@pytest.mark.parametrize("method", ["jd1", "jd2", "monolith"])
@pytest.mark.parametrize("name", ["newsvendor", "log", "square"])
def test_every_method_does_without_a_box(name, method):
    assert_solved(name, method)


@pytest.mark.parametrize(
    ("write", "boxes", "status"),
    [
        (lambda x, y, p: [x - p * y, y <= x], {}, "unbounded"),
        (lambda x, y, p: [x * x - y, ca.sin(x) >= 0.5], {}, "unbounded"),
        (lambda x, y, p: [-x, x >= 1e13 * p], {}, "unbounded"),
        (lambda x, y, p: [-x, x - y >= p, x - y <= p + 0.5, y <= 0.1 * x, y >= 0.1 * x], {}, "infeasible"),
        (lambda x, y, p: [x * y, x - y >= 1, y - x >= p], {"x": FREE, "y": FREE}, "infeasible"),
    ],
)
def test_a_problem_with_no_box_gets_its_true_verdict(write, boxes, status):
    result = jdnlp.solve(problem(write, [1, 3], **boxes), **OPTIONS)
    assert result.status == status and result.objective is None


@pytest.mark.parametrize(
    ("write", "boxes", "message"),
    [
        (lambda x, y, p: [-x * y], {"x": (0, 1)}, r"y needs a finite upper bound, because it is in .* term x\*y"),
        (lambda x, y, p: [-x * y], {"x": (0, 1), "y": (0, 1e30)}, "y needs a finite upper bound"),
        (lambda x, y, p: [-x * y, p * y <= 1], {"x": (0, 1)}, "y needs a finite upper bound in scenario 1"),
        (
            lambda x, y, p: [x + ca.sin(y) + ca.cos(y)],
            {},
            "y needs a finite upper bound.*nor from the cost of a feasible point",
        ),
        (lambda x, y, p: [-ca.log(x)], {}, r"log\(x\) is not finite: x can grow without limit"),
    ],
)
def test_a_bound_that_no_cost_gives_is_asked_for_by_name(write, boxes, message):
    with pytest.raises(jdnlp.ModelError, match=message):
        jdnlp.solve(problem(write, [1, 0], **boxes), workers=1, time_limit=30)


def test_a_problem_whose_points_are_all_far_out_is_not_infeasible():
    far = problem(lambda x, y, p: [ca.sin(x), ca.log(x) >= p], [50, 60], x=(1, INF))
    with pytest.raises(jdnlp.ModelError, match="x needs a finite upper bound"):
        jdnlp.solve(far, **OPTIONS)


def test_a_design_on_the_pole_of_a_logarithm_is_infeasible():
    write, data, boxes, _ = SOLVED["log"]
    assert jdnlp.evaluate(problem(write, data, **boxes), {"x": 0}).status == "infeasible"


def test_analyses_and_risk_need_no_box():
    write, data, *_ = SOLVED["newsvendor"]
    assert np.array(jdnlp.evpi(problem(write, data))) == pytest.approx(20, rel=1e-4)
    assert np.array(jdnlp.vss(problem(write, data))) == pytest.approx(10, rel=1e-4)
    assert jdnlp.solve(problem(write, data, risk=jdnlp.CVaR(0.5, 1.0))).objective == pytest.approx(-160, rel=1e-3)


def test_a_solve_with_no_box_resumes_its_own_record(tmp_path):
    made, options = problem(*SOLVED["hyperbola"][:2]), OPTIONS | {"checkpoint": tmp_path / "state"}
    assert jdnlp.solve(made, "jd2", iteration_limit=1, **options).status == "iteration_limit"
    resumed = jdnlp.solve(made, "jd2", iteration_limit=2, **options)
    assert min(record.iteration for record in resumed.history) == 1


@pytest.mark.filterwarnings("ignore:.*has coefficients")
@pytest.mark.parametrize("method", ["auto", "jd2", "monolith"])
def test_a_big_m_that_no_bound_shrinks_is_shrunk_by_the_cost(method):
    m = jdnlp.Model()
    built, hired = m.first_stage("built", lb=0, ub=1, integer=True), m.second_stage("hired", lb=0, ub=1, integer=True)
    made, bought = m.second_stage("made", lb=0), m.second_stage("bought", lb=0)
    m.subject_to([made <= 1e9 * built, bought <= 1e9 * hired, made + bought >= m.parameter("demand")])
    m.minimize(10 * built + 7 * hired + made**2 + bought)
    result = jdnlp.solve(m.problem({"demand": [0.1, 0.2]}), method, **OPTIONS)
    assert result.status == "optimal" and result.objective == pytest.approx(7.15, rel=1e-3)


def test_the_level_that_gives_the_box_is_above_the_cost_of_the_point_found(monkeypatch):
    below_level, levels = boxing.below_level, []
    monkeypatch.setattr(boxing, "below_level", lambda *given: levels.append(given[2]) or below_level(*given))
    result = jdnlp.solve(problem(lambda x, y, p: [x + y, x * y >= p], [3, 3], x=(3, INF)), "monolith", **OPTIONS)
    found = [record.objective for record in result.history if record.step == boxing.STEP][-1]
    assert result.objective == pytest.approx(4, rel=1e-3) and found < levels[0] < 1.001 * found
