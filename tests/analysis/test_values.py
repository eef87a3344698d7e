import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jdnlp
from jdnlp import CVaR, ModelError, evaluate, evpi, vss
from jdnlp.analysis import values as analysis
from tests.planning import covering, farmer, in_matrices, measure, stock, stock_costs
from tests.program.test_risk import least_risk, outcomes, risks, unzipped

MEAN = CVaR(0.5, 0.0)


def holds(interval, value, slack=1e-4):
    return interval.lower - slack <= value <= interval.upper + slack


@pytest.mark.parametrize("sense", [1, -1])
def test_the_farmer_of_the_textbook(sense):
    problem = farmer(sense=sense)
    assert jdnlp.solve(problem).objective == pytest.approx(-sense * 108_390, rel=1e-3)
    assert evpi(problem) == pytest.approx((7015.56, 7015.56), abs=0.04)
    assert vss(problem) == pytest.approx((1150, 1150), abs=0.04)
    assert evaluate(problem, {"acres": [120, 80, 300]}).objectives == pytest.approx(
        -sense * np.array([148_000, 118_600, 55_120])
    )


def test_the_farmer_from_smps_files(shared):
    problem = jdnlp.read_smps(next((shared / "data/smps").glob("farmer.cor")))
    assert holds(vss(problem), 1150, 0.1)
    assert evaluate(problem, jdnlp.solve(problem)).objective == pytest.approx(-108_390, rel=1e-3)


@settings(max_examples=15)
@given(outcomes, risks | st.just(MEAN), st.sampled_from([1, -1]), st.sampled_from([{}, {"rel_gap": 0.2}]))
def test_intervals_hold_the_true_values(pairs, averse, sense, options):
    demands, p = unzipped(pairs)
    problem, best = stock(demands, p, averse, sense), least_risk(demands, p, averse)
    informed = measure(stock_costs(np.minimum(demands, 100), demands), p, averse)
    assert holds(evpi(problem, **options), best - informed)
    if not options:
        assert holds(vss(problem), measure(stock_costs(min(p @ demands, 100), demands), p, averse) - best, 1e-3)


@given(*[st.lists(st.floats(-9, 9), min_size=3, max_size=3).map(sorted)] * 2)
def test_a_difference_of_intervals_holds_every_difference(one, other):
    better, worse = sorted([one, other], key=lambda three: three[1])
    found = analysis._excess(analysis.Interval(*worse[::2]), analysis.Interval(*better[::2]))
    assert 0 <= found.lower <= worse[1] - better[1] <= found.upper


@given(outcomes, risks | st.just(MEAN), st.sampled_from([1, -1]), st.integers(0, 100))
def test_evaluate_gives_the_measure_of_the_best_recourse(pairs, averse, sense, size):
    demands, p = unzipped(pairs)
    problem = stock(demands, p, averse, sense)
    result, costs = evaluate(problem, {"size": size}), stock_costs(size, demands)
    assert (result.status, result["size"], result.problem) == ("optimal", size, problem)
    assert (
        sense * result.bound - 1e-6
        <= measure(costs, p, averse)
        == pytest.approx(sense * result.objective, rel=1e-3, abs=1e-5)
    )
    assert sense * result.objectives[p > 0] == pytest.approx(costs[p > 0], abs=1e-5)


def test_a_design_comes_as_an_array_a_mapping_or_a_result():
    problem, best = farmer(), jdnlp.solve(farmer(), rel_gap=1e-7)
    by_entry = {"acres[0]": 170, "acres[1]": 80, "acres[2]": 250}
    for design in best, best.x0, [170, 80, 250], ca.DM([170, 80, 250]), {"acres": [170, 80, 250]}, by_entry:
        assert evaluate(problem, design).objective == pytest.approx(108_390)


def test_designs_pass_between_neutral_and_averse_problems():
    plain, averse = farmer(), farmer(CVaR(0.7, 1.0))
    bold, cautious = jdnlp.solve(plain, rel_gap=1e-7), jdnlp.solve(averse, rel_gap=1e-7)
    assert evaluate(averse, bold).objective == evaluate(averse, bold.x0).objective == pytest.approx(48_820)
    assert evaluate(averse, cautious.x0).objective == pytest.approx(59_950)
    assert evaluate(plain, cautious).objectives[2] == pytest.approx(59_950)


def plant():
    m = jdnlp.Model()
    size, built = m.first_stage("size", lb=0, ub=100), m.first_stage("built", lb=0, ub=1, integer=True)
    m.subject_to(size <= 100 * built, "needs a plant")
    m.subject_to(size >= m.parameter("demand"), "covers")
    m.minimize(size + built)
    return m.problem({"demand": [10, 50, 70]})


@pytest.mark.parametrize(
    ("design", "said"),
    [
        ([101, 1], "size is 101, but must be <= 100"),
        ([-1, 1], "size is -1, but must be >= 0"),
        ([80, 0.9], "built is 0.9, but must be an integer"),
        ([80, 0], "needs a plant"),
        ([40, 1], "no feasible recourse in scenarios 1, 2"),
        ([69.99, 1], "no feasible recourse in scenario 2"),
    ],
)
def test_an_infeasible_design_is_explained(design, said):
    result = evaluate(plant(), design)
    assert (result.status, result.objective, result.bound) == ("infeasible", None, math.inf)
    assert result.conflict.cause == "design" and said in str(result)


def test_a_solvers_rounding_is_forgiven_and_reported():
    result = evaluate(covering([1e4, 5e4], most=1e5), [5e4 * (1 - 5e-7)])
    assert result.status == "optimal" and 0 < result.violation < 0.05
    assert evaluate(plant(), [100 + 1e-7, 1 - 1e-7]).x0.tolist() == [100, 1]


@pytest.mark.parametrize(
    ("design", "said"),
    [
        ([1], "1 values"),
        ({"size": 1}, "no value for built"),
        ({"sise": 1}, "'sise'"),
        ([np.nan, 1], "NaN"),
        ([np.inf, 1], "infinite"),
    ],
)
def test_a_malformed_design(design, said):
    with pytest.raises(ModelError, match=said):
        evaluate(plant(), design)


def test_a_result_with_no_solution_is_no_design():
    with pytest.raises(ModelError, match="no solution"):
        evaluate(covering([1]), jdnlp.solve(covering([200])))


def test_the_confidence_interval_is_students():
    demands = np.random.default_rng(0).uniform(0, 100, 60)
    costs = stock_costs(50, demands)
    expected = stats.t.interval(0.9, 59, costs.mean(), stats.sem(costs))
    assert evaluate(stock(demands), [50]).confidence_interval(0.9) == pytest.approx(expected, rel=1e-3)
    assert evaluate(stock(demands, sense=-1), [50]).confidence_interval(0.9) == pytest.approx(
        -np.array(expected[::-1]), rel=1e-3
    )
    averse, fine = CVaR(0.5, 0.5), np.linspace(0, 100, 1001)
    true = measure(stock_costs(50, fine), np.full(1001, 1 / 1001), averse)
    assert holds(evaluate(stock(demands, risk=averse), [50]).confidence_interval(), true)


def test_a_confidence_interval_needs_a_fresh_sample():
    with pytest.raises(ModelError, match="fresh"):
        jdnlp.solve(stock([1, 2])).confidence_interval()
    with pytest.raises(ModelError, match="equal probability"):
        evaluate(stock([1, 2], [0.1, 0.9]), [1]).confidence_interval()
    with pytest.raises(ModelError, match="level"):
        evaluate(stock([1, 2]), [1]).confidence_interval(95)


def test_vss_is_infinite_where_the_mean_design_fails():
    assert vss(covering([10, 90])) == (math.inf, math.inf)
    assert evpi(covering([10, 90])) == pytest.approx((40, 40), abs=1e-3)


def test_infeasible_problems():
    assert evpi(stock([0, 100], most=10)) == (math.inf, math.inf)
    for measured in evpi, vss:
        with pytest.raises(ModelError, match="(?s)not defined.*infeasible alone"):
            measured(covering([10, 200]))


def test_the_matrix_form():
    problem = in_matrices([2, 8])
    assert evpi(problem) == pytest.approx((3, 3), abs=1e-4)
    assert evaluate(problem, [2]).objectives == pytest.approx([1, 10])
    with pytest.raises(ModelError, match="probabilities"):
        vss(problem)


def test_each_informed_scenario_keeps_a_nonconvex_first_stage():
    m = jdnlp.Model()
    x = m.first_stage("x", lb=-2, ub=2)
    m.subject_to(x**2 >= 1)
    m.minimize((x - m.parameter("target")) ** 2)
    assert holds(found := evpi(m.problem({"target": [-0.5, 1.5]})), 1.25 - 0.125)
    assert found.upper - found.lower < 1e-2


def test_options_reach_the_solves(tmp_path):
    assert evpi(farmer(), time_limit=0) == vss(farmer(), time_limit=0) == (0, math.inf)
    assert holds(vss(farmer(), method="monolith", start=[0, 0, 0], checkpoint=tmp_path / "state"), 1150)
    with pytest.raises(ModelError, match="no method"):
        evaluate(plant(), [101, 1], method="fast")


def test_evaluations_of_a_cvar_survive_a_file(tmp_path):
    problem = stock([10, 50, 60], risk=CVaR(0.5, 0.5), most=30)
    for design in [35], [0], [200]:
        jdnlp.save(result := evaluate(problem, design), tmp_path / "result")
        assert str(jdnlp.load(tmp_path / "result")) == str(result)


def test_a_cvar_near_0_is_evaluated_to_its_own_gap():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=1), m.second_stage("y", lb=0, ub=9)
    m.minimize(x + ca.sin(3 * y) + 0.1 * y + m.parameter("shift"), risk=CVaR(0.5, 1.0))
    result = evaluate(m.problem({"shift": [-1000, 1]}), [0], rel_gap=1e-2)
    y = np.linspace(0, 9, 100_001)
    true = 1 + (np.sin(3 * y) + 0.1 * y).min()
    assert result.status == "optimal" and result.gap <= 1e-2
    assert result.bound - 1e-6 <= true == pytest.approx(result.objective, rel=1e-2)


@pytest.mark.parametrize(("status", "bound"), [("infeasible", math.inf), ("unbounded", -math.inf), ("time_limit", 1e9)])
def test_a_sharpening_solve_that_contradicts_the_first_is_ignored(status, bound):
    problem = farmer(sense=-1)
    exact = jdnlp.solve(problem)
    sense = problem._program.sense
    cost = sense * exact.objective
    rough = replace(exact, bound=sense * (cost - 50))
    wrong = replace(exact, status=jdnlp.Status(status), objective=None, bound=sense * bound, _solution=None)
    interval, best = analysis._Solves(problem, {}, 1).run(lambda **given: wrong if "rel_gap" in given else rough)
    assert interval == (cost - 50, cost) and best is rough


def test_a_design_is_never_read_in_a_guessed_order():
    m = jdnlp.Model()
    m.minimize(m.first_stage("b", lb=0, ub=9) + 10 * m.first_stage("a", lb=0, ub=9))
    assert jdnlp.evaluate(m.problem(), pd.Series({"a": 1, "b": 2})).objective == 12
    m.first_stage("c", 2, lb=0, ub=9)
    with pytest.raises(jdnlp.ModelError, match="vector in the order of x0"):
        jdnlp.evaluate(m.problem(), [[1, 2], [3, 4]])


def two_suppliers(risk=None):
    m = jdnlp.Model()
    own, hired = m.first_stage("own", lb=0, ub=100, integer=True), m.first_stage("hired", lb=0, ub=50)
    short = m.second_stage("short", lb=0, ub=20)
    m.subject_to(own + hired + short >= m.parameter("demand"), "supply")
    m.minimize(own + 2 * hired + 10 * short, risk)
    return m.problem({"demand": [40, 80]})


@pytest.mark.parametrize("risk", [None, jdnlp.CVaR(0.5)])
@pytest.mark.parametrize("design", [{"own": 50}, {"own": 50 + 1e-8}, {"own": 50, "hired": 30}])
def test_what_a_partial_design_leaves_out_is_optimised(design, risk):
    problem = two_suppliers(risk)
    result = jdnlp.evaluate(problem, design, partial=True, workers=1)
    assert result.status == "optimal" and result.problem is problem and result["own"] == 50
    assert (result.objective, result["hired"]) == pytest.approx((110, 30))


@pytest.mark.parametrize("own", [5, 101, 50.5])
def test_a_partial_design_that_cannot_be_completed_is_named_in_the_conflict(own):
    result = jdnlp.evaluate(two_suppliers(), {"own": own}, partial=True, workers=1)
    assert result.status == "infeasible" and f"the design's own = {own}" in str(result.explain())


def test_a_design_must_be_whole_unless_it_is_called_partial():
    with pytest.raises(jdnlp.ModelError, match="no value for hired"):
        jdnlp.evaluate(two_suppliers(), {"own": 50})


@pytest.mark.parametrize(("sense", "x"), [(1, 10), (1, 0.5), (-1, 1)])
def test_a_partial_design_under_cvar_has_a_threshold_range_of_its_own(sense, x):
    m = jdnlp.Model()
    cost = m.first_stage("x", lb=0, ub=10) * m.parameter("price") + m.first_stage("z", lb=0, ub=1)
    m.minimize(cost, jdnlp.CVaR(0.5, 0.5)) if sense > 0 else m.maximize(-cost, jdnlp.CVaR(0.5, 0.5))
    problem = m.problem({"price": [1, 2]})
    result = jdnlp.evaluate(problem, {"x": x}, partial=True, workers=1)
    assert result.problem is problem and result.objectives == pytest.approx([sense * x, sense * 2 * x])
    assert sense * result.bound <= 1.75 * x + 1e-5 and result.objective == pytest.approx(sense * 1.75 * x)
