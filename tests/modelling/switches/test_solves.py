"""Models with switches as their users see them."""

import pickle

import casadi as ca
import numpy as np
import pytest

import jdnlp
from jdnlp import CVaR, Model, ModelError

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
DEMAND = {"demand": [1.0, 3.0, 5.5]}


def solve(problem, **options):
    result = jdnlp.solve(problem, workers=1, rel_gap=1e-6, **options)
    assert result.status == "optimal"
    return result


def binaries(problem):
    """How many integers there are in the first stage, and in a scenario's second."""
    program = problem._program
    integer = program.families[0].form.integer
    return int(integer[: program.n0].sum()), int(integer[program.n0 :].sum())


def plant(risk=None):
    """Concave investment, sizes from 2 to 4 not on offer, and a start-up cost. Shortage costs 500 a unit."""
    m = Model()
    size, demand = m.first_stage("size", lb=0), m.parameter("demand")
    made = m.second_stage("made", lb=0, ub=demand)
    m.subject_to(made <= size, name="capacity")
    m.either(size <= 2, size >= 4, name="catalogue")
    cost = m.piecewise(size, [0, 2, 6], [0, 500, 900]) + ca.if_else(made > 0, 60 + 10 * made, 0) + 500 * (demand - made)
    m.minimize(cost, risk)
    return m, cost


def plant_costs(size):
    demand = np.array(DEMAND["demand"])
    made = np.minimum(size, demand)
    return np.interp(size, [0, 2, 6], [0, 500, 900]) + np.minimum(60 + 10 * made + 500 * (demand - made), 500 * demand)


SIZES = np.r_[np.arange(0, 2.1, 0.5), np.arange(4, 6.1, 0.5)]
COSTS = np.array([plant_costs(size) for size in SIZES])


@pytest.mark.parametrize("method", ["auto", "jd1", "jd2", "monolith"])
def test_added_variables_stay_out_of_the_result(method):
    m, cost = plant()
    problem = m.problem(DEMAND)
    result = solve(problem, method=method, shortcut=False, start={"size": 5})
    assert result.objective == pytest.approx(COSTS.mean(axis=1).min()) == result.value(cost).mean()
    assert result.x0 == pytest.approx([5.5]) and "1 first-stage" in repr(problem)
    assert list(result.to_frame()) == ["probability", "objective", "demand", "made"]
    assert list(result.to_frame("first_stage").index) == ["size"] and "piecewise" not in str(result)


def test_states_show_the_users_design():
    *_, last = jdnlp.iterate(plant()[0].problem(DEMAND), workers=1)
    assert last.x0 == pytest.approx([5.5])


def test_a_design_needs_only_the_users_variables():
    problem = plant()[0].problem(DEMAND)
    for design in [1.5], {"size": 2}, {"size": 4.5}, solve(problem):
        result = jdnlp.evaluate(problem, design, workers=1)
        assert result.objective == pytest.approx(plant_costs(result.x0.item()).mean(), rel=1e-6)
    assert [row.name for row in jdnlp.evaluate(problem, [3]).conflict.rows] == ["catalogue"]
    assert "last breakpoint of piecewise(size)" in str(jdnlp.evaluate(problem, [7]).conflict)


def test_risk_and_the_values_of_information():
    problem = plant()[0].problem(DEMAND)
    best = COSTS.mean(axis=1).min()
    assert jdnlp.evpi(problem, workers=1) == pytest.approx([best - COSTS.min(axis=0).mean()] * 2, abs=1e-2)
    assert jdnlp.vss(problem, workers=1) == pytest.approx([plant_costs(4).mean() - best] * 2, abs=1e-2)
    averse = plant(CVaR(2 / 3, 0.5))[0].problem(DEMAND)
    result, measure = solve(averse, start=[4]), (COSTS.mean(axis=1) + COSTS.max(axis=1)) / 2
    assert result.objective == pytest.approx(measure.min()) and len(result.x0) == 2
    assert jdnlp.evaluate(averse, result, workers=1).objective == pytest.approx(measure.min(), rel=1e-5)


def test_one_scenarios_bound_does_not_limit_another_that_knows_its_future():
    m = Model()
    size = m.first_stage("size", lb=0, ub=6)
    m.subject_to(size >= m.parameter("demand"))
    m.minimize(m.piecewise(size, [0, 2, 6], [0, 500, 900]))
    assert jdnlp.evpi(m.problem({"demand": [1, 6]}), workers=1) == pytest.approx([325, 325], abs=1e-2)


CONVEX = {
    "piecewise": lambda m, x: m.piecewise(x, [0, 1, 2, 5], [0, 1, 3, 12]),
    "pw_lin": lambda m, x: ca.pw_lin(x, [0, 1, 2, 5], [0, 1, 3, 12]),
    "interp": lambda m, x: np.interp(x, [0, 1, 2, 5], [0, 1, 3, 12]),
    "interpolant": lambda m, x: ca.interpolant("table", "linear", [[0, 1, 2, 5]], [0, 1, 3, 12])(x),
    "if_else": lambda m, x: ca.if_else(x < 1, x, ca.if_else(x < 2, 2 * x - 1, 3 * x - 3)),
}


@pytest.mark.parametrize("spelling", CONVEX)
@pytest.mark.parametrize(("sense", "count"), [(1, 0), (-1, 2)])
def test_binaries_come_only_where_convexity_does_not_serve(spelling, sense, count):
    m = Model()
    x, y = m.first_stage("x", lb=0, ub=5), m.second_stage("y", lb=0, ub=5)
    m.subject_to(sense * CONVEX[spelling](m, y) <= 4)
    m.minimize(sense * m.parameter("price") * CONVEX[spelling](m, x) - 2.5 * (x + y))
    problem = m.problem({"price": [1, 1.2]})
    assert binaries(problem) == (count, count) and not problem._program.families[0].form.terms.count
    assert solve(problem).objective == pytest.approx(3.3 - 5 - 2.5 * 7 / 3 if sense > 0 else -13.2 - 25)


def test_a_convex_function_needs_no_bounds_and_a_bend_out_of_reach_no_binary():
    m = Model()
    x, y = m.second_stage("x"), m.second_stage("y", lb=0, ub=1.5)
    m.minimize(ca.pw_lin(x, [0, 1, 2], [1, 0, 2]) + m.piecewise(y, [0, 1, 2, 3], [0, -1, 1, 0]))
    assert binaries(m.problem()) == (0, 0) and solve(m.problem()).objective == pytest.approx(-1)


def test_functions_of_one_argument_share_their_binaries():
    m = Model()
    load = m.second_stage("load", lb=0, ub=3)
    fuel, heat = (m.piecewise(load, [0, 1, 3], values) for values in ([0, 3, 5], [0, 1, 5]))
    m.subject_to(heat >= 2)
    m.minimize(fuel)
    assert binaries(m.problem()) == (0, 1) and solve(m.problem()).objective == pytest.approx(3.5)


def test_each_scenario_has_its_own_m_from_derived_bounds():
    m = Model()
    on, made = m.second_stage("on", binary=True), m.second_stage("made", lb=0)
    m.subject_to(2 * made <= m.parameter("demand"))
    m.subject_to(made <= 0, name="off", when=1 - on)
    m.minimize(on - made)
    (family,) = m.problem({"demand": [4, 100]})._program.families
    rows = family.form.rows
    entry = (rows.row == family.row_names.index("off")) & (rows.col == family.variables["on"])
    assert -rows.val[:, entry].ravel() == pytest.approx([2, 50])


def test_bounds_follow_from_the_alternatives_and_from_several_rows():
    m = Model()
    size, made = m.first_stage("size", lb=0, ub=6), m.second_stage("made", lb=0)
    m.either(made <= 1, [made >= 5, made <= size])
    a, b = m.second_stage("a"), m.second_stage("b")
    m.subject_to([a + b <= 1, a - b <= 1, b - a <= 1, -a - b <= 1])
    m.maximize(made - 0.5 * size + ca.if_else(a >= 0.5, 2, 0) + b)
    assert solve(m.problem()).objective == pytest.approx(5.5)


@pytest.mark.parametrize("stage", ["first_stage", "second_stage"])
@pytest.mark.parametrize(
    ("cost", "least"),
    [
        (lambda x: ca.if_else(x >= 4, 100, 0) - x, -4),  # which is approached, and not reached
        (lambda x: ca.if_else(x > 4, 0, 100) + x, 4),
        (lambda x: ca.if_else(x >= 4, 0, 100) + x, 4),
        (lambda x: ca.if_else(x >= 0, 5, 0) + x, 5),  # the other side is past the bound
        (lambda x: ca.if_else(x == 3, -9, 0) + x, -6),
        (lambda x: ca.if_else(x > 0, 2 + x**0.5, 0) - 0.6 * x, 2 + 10**0.5 - 6),
        (lambda x: ca.if_else(x >= 1, ca.log(x), x - 1) - 0.5 * x, np.log(10) - 5),
        (lambda x: ca.if_else(x >= 6, ca.sqrt(x - 6), x - 1), -1),
        (lambda x: ca.sign(x - 2) * ca.exp(x / 4), -np.exp(0.5)),
    ],
)
def test_the_solution_has_the_value_that_is_reported(stage, cost, least):
    m = Model()
    x = getattr(m, stage)("x", lb=0, ub=10)
    m.minimize(cost(x))
    result = solve(problem := m.problem())
    assert result.objective == pytest.approx(least, abs=1e-4) == result.value(cost(x))
    if stage == "first_stage":
        assert jdnlp.evaluate(problem, result).objective == pytest.approx(least, abs=1e-4)


def test_a_jump_is_exact_for_an_integer_and_for_a_given_design():
    m = Model()
    n, x = m.second_stage("n", lb=0, ub=9, integer=True), m.first_stage("x", lb=0, ub=9)
    m.minimize(ca.if_else(n >= 4, 100, 0) - n + ca.if_else(x >= 4, 100, 0))
    assert jdnlp.evaluate(m.problem(), [4]).objective == pytest.approx(97)


def test_two_spellings_of_a_comparison_take_one_side():
    m = Model()
    x, y = (m.second_stage(name, lb=0, ub=1) for name in "xy")
    m.minimize(ca.if_else(x <= y, 3, 0) + ca.if_else(x + 1 > y + 1, 5, 0))
    assert solve(m.problem()).objective == pytest.approx(3)


def test_a_fixed_charge_as_a_repeated_breakpoint():
    m = Model()
    size = m.first_stage("size")
    m.minimize(m.piecewise(size, [0, 0, 10], [0, 50, 70]) - m.parameter("price") * size)
    assert [solve(m.problem({"price": [p]})).objective for p in (6, 8)] == pytest.approx([0, -10])


def test_a_signed_power_by_hand_gets_no_binaries():
    m = Model()
    q, on = m.second_stage("q", lb=-2, ub=2), m.second_stage("on", binary=True)
    m.subject_to(3 * ca.sign(q) * ca.fabs(q) ** 1.5 >= -3, when=on)
    m.minimize(q - 5 * on)
    assert binaries(m.problem()) == (0, 1) and solve(m.problem()).objective == pytest.approx(-6, abs=1e-4)


def test_vectors_and_matrices_go_entry_by_entry():
    m = Model()
    flow, on = m.second_stage("flow", (2, 3), lb=0, ub=4), m.second_stage("on", 3, binary=True)
    m.subject_to(flow <= 0, when=1 - on)
    m.subject_to([flow[0, k] <= k for k in range(3)], when=on)
    m.maximize(ca.sum1(ca.vec(m.piecewise(flow, [0, 1, 4], [0, 2, 5]))) - 7.5 * ca.sum1(on))
    result = solve(m.problem())
    assert result.objective == pytest.approx(0.5) and result["on"].tolist() == [[0, 0, 1]]


def test_an_opti_may_hold_switches():
    opti = ca.Opti()
    x, p = opti.variable(), opti.parameter()
    table = ca.interpolant("table", "linear", [[0, 1, 3]], [2, 0, 1])
    opti.subject_to(opti.bounded(0, x, 3))
    opti.minimize(table(x) + table(p) + ca.if_else(x < 2, 1, 0))
    assert solve(Model.from_opti(opti, [x]).problem({p: [0, 3]})).objective == pytest.approx(2)


def test_a_conflict_names_the_users_rows():
    m, _ = plant()
    made = m.second_stage("spare", lb=0, ub=9)
    m.either(made <= 1, made >= 8, name="rule")
    m.subject_to([made >= 2, made <= m.parameter("most")], name="range")
    conflict = jdnlp.solve(m.problem(DEMAND | {"most": [9, 7, 9]}), workers=1).conflict
    assert conflict.scenarios == ("1",) and {row.name for row in conflict.rows} == {"rule", "range[0]", "range[1]"}
    assert all(row.name.startswith("spare") for row in conflict.bounds)


def test_a_conflict_with_part_of_a_design_names_that_part():
    m, _ = plant()
    m.first_stage("spare", lb=0, ub=1)
    conflict = jdnlp.evaluate(m.problem(DEMAND), {"size": 3}, partial=True, workers=1).conflict
    assert {row.name for row in conflict.rows} == {"catalogue", "the design's size = 3"}


def test_switches_are_saved_pickled_and_resumed(tmp_path):
    m, cost = plant(CVaR(0.5, 0.5))
    result = solve(problem := m.problem(DEMAND), checkpoint=tmp_path / "solve")
    jdnlp.save(result, tmp_path / "result")
    for copy in jdnlp.load(tmp_path / "result"), pickle.loads(pickle.dumps(result)):
        assert (copy.x0 == result.x0).all() and (copy.value(cost) == result.value(cost)).all()
    assert jdnlp.evaluate(copy.problem, [4]).objective == pytest.approx(jdnlp.evaluate(problem, [4]).objective)
    assert jdnlp.vss(copy.problem, workers=1).lower > 0
    resumed = solve(plant(CVaR(0.5, 0.5))[0].problem(DEMAND), checkpoint=tmp_path / "solve")
    assert resumed.history[0].step == "resumed" and resumed.objective == result.objective


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        (lambda m, x, y, p: m.piecewise(x, [0, 6, 2], [0, 1, 2]), r"piecewise\(x\) are out of order: 2 comes after 6"),
        (lambda m, x, y, p: m.piecewise(x, [0, p, 2], [0, 1, 2]), "out of order in scenario 1: 2 comes after 3"),
        (lambda m, x, y, p: m.piecewise(x, [0, 1, 2], [0, 1]), "not 3 and 2"),
        (lambda m, x, y, p: m.piecewise(x, [0], [0]), "two or more"),
        (lambda m, x, y, p: m.piecewise(x, [0, np.inf], [0, 1]), "breakpoints of piecewise.*finite"),
        (lambda m, x, y, p: m.piecewise(x, [0, 1], [0, np.nan]), "values of piecewise.*NaN"),
        (lambda m, x, y, p: m.piecewise(x, [0, y], [0, 1]), "breakpoints of piecewise.*not y"),
        (lambda m, x, y, p: m.piecewise("x", [0, 1], [0, 1]), "x of piecewise"),
        (lambda m, x, y, p: m.subject_to(y <= 1, "rule", when=x), "when of rule is x, which is no binary"),
        (lambda m, x, y, p: m.subject_to(y <= 1, "rule", when=x >= 1), "is 1 <= x, which is no binary"),
        (lambda m, x, y, p: m.subject_to(y <= 1, "rule", when=p), "is p, which is no binary"),
        (lambda m, x, y, p: m.subject_to(y <= 1, when=m.first_stage("n", lb=0, ub=2, integer=True)), "is n, which"),
        (lambda m, x, y, p: m.subject_to(y <= 1, "rule", when=m.first_stage("b", 2, binary=True)), "rule has shape"),
        (lambda m, x, y, p: m.subject_to(y <= 1, "rule", when=m.first_stage("b", binary=True)), "rule needs.* to y"),
        (lambda m, x, y, p: m.either([x <= 1, x >= 2], name="rule"), "rule needs two or more"),
        (lambda m, x, y, p: m.either(x <= 1, x > 2, name="rule"), "rule: a strict inequality"),
        (lambda m, x, y, p: m.either(x <= 1, x - 2, name="rule"), "rule: this is no relation"),
        (lambda m, x, y, p: m.either(x <= 1, ca.sqrt(x - 2) >= 1), r"sqrt\(\(x - 2\)\) counts only under a condition"),
        (lambda m, x, y, p: m.either(x <= 1, ca.fmod(x, 3) >= 2, name="rule"), "rule: fmod is not supported"),
        (lambda m, x, y, p: m.minimize(ca.sign(y - 1)), r"piecewise\(y\) needs a finite upper bound"),
        (
            lambda m, x, y, p: m.minimize(ca.interpolant("s", "bspline", [range(5)], range(5))(x)),
            "objective.*interpolant",
        ),
    ],
)
def test_a_mistake_is_named(mistake, said):
    m = Model()
    x, y, p = m.first_stage("x", lb=0, ub=5), m.second_stage("y", lb=0), m.parameter("p")
    m.minimize(x)
    with pytest.raises(ModelError, match=said):
        mistake(m, x, y, p)
        m.problem({"p": [1, 3]})


@pytest.mark.filterwarnings("ignore:.*has coefficients from")
@pytest.mark.parametrize(
    ("ub", "write", "optimum"),
    [
        (1e-10, lambda m, on, x: m.subject_to(x <= 0, when=on) or -1e10 * x - on / 2, -1),
        (1e-10, lambda m, on, x: on / 2 - 1e10 * ca.if_else(on, x, 0), -0.5),
        (np.inf, lambda m, on, x: m.piecewise(x, [0, 1e-12, 2e-12, 4e-12], [0, 1, -2, 3]), -2),
        (4e-10, lambda m, on, x: ca.if_else(x >= 3e-10, 100, 0) - 1e10 * x, -3),
        (10, lambda m, on, x: ca.if_else(x >= 1e-9, 100, 0) - x, 0),
    ],
)
def test_a_switch_tells_tiny_numbers_apart(ub, write, optimum):
    m = Model()
    m.minimize(cost := write(m, m.first_stage("on", binary=True), m.first_stage("x", lb=0, ub=ub)))
    result = solve(m.problem())
    assert result.objective == pytest.approx(optimum, abs=1e-5)
    assert result.value(cost) == pytest.approx(optimum, abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*has coefficients from")
def test_a_comparison_of_a_large_integer_is_exact():
    m = Model()
    n = m.first_stage("n", lb=1e9, ub=1e9 + 4, integer=True)
    m.minimize(ca.if_else(n >= 1e9 + 2.4, 0, 10) + (n - 1e9))
    assert solve(m.problem()).objective == pytest.approx(3)


@pytest.mark.parametrize("origin", [1e9, 1e12])
@pytest.mark.parametrize("integer", [True, False])
def test_a_small_jump_far_from_zero_is_no_rounding(origin, integer):
    m = jdnlp.Model()
    start = m.first_stage("start", lb=origin, ub=origin + 4, integer=integer)
    size = 1e-12 * origin
    m.minimize(size * ca.if_else(start - origin < m.parameter("opens"), 5, start - origin))
    result = jdnlp.solve(m.problem({"opens": [1, 2]}), workers=1)
    assert result.status == "optimal" and result.objective == pytest.approx(2 * size, rel=2e-3)


def test_constants_that_cancel_leave_no_jump():
    m = jdnlp.Model()
    x = m.second_stage("x")
    m.subject_to(x >= m.parameter("least") + m.first_stage("size", lb=0, ub=1))
    m.minimize(ca.if_else(x < 0.1, 1000.1, x + 1000) - 1000.1)
    assert jdnlp.solve(m.problem({"least": [0, 2.1]}), workers=1).objective == pytest.approx(1)
