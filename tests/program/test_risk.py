import itertools
import pickle

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jdnlp
from jdnlp import CVaR, ModelError
from jdnlp.methods.options import design_vector
from jdnlp.program import risk
from tests.planning import farmer, measure, stock, stock_costs

risks = st.builds(CVaR, st.sampled_from([0.1, 0.5, 0.75, 0.9, 0.99]), st.sampled_from([0.1, 0.5, 1.0]))
outcomes = st.lists(st.tuples(st.integers(0, 150), st.integers(0, 4)), min_size=1, max_size=5).filter(
    lambda pairs: any(weight for _, weight in pairs)
)


def unzipped(pairs):
    demands, weights = np.array(pairs, float).T
    return demands, weights / weights.sum()


def least_risk(demands, p, averse):
    """The cost is piecewise linear, and bends only where two of the scenarios' pieces meet."""
    bends = [(4 * a + 0.5 * b) / 4.5 for a, b in itertools.product(demands, repeat=2)]
    return min(measure(stock_costs(size, demands), p, averse) for size in np.clip([0, 100, *bends], 0, 100))


@given(outcomes, risks, st.sampled_from([1, -1]), st.sampled_from([np.inf, 200, 1e9]))
def test_the_threshold_box_keeps_the_optimum(pairs, averse, sense, most):
    demands, p = unzipped(pairs)
    problem = stock(demands, p, averse, sense, most=most)
    result = jdnlp.solve(problem, "monolith", rel_gap=1e-7)
    assert np.isfinite([problem.X0.lb, problem.X0.ub]).all()
    assert result.status == "optimal"
    assert sense * result.objective == pytest.approx(least_risk(demands, p, averse), abs=1e-4)


@given(outcomes, risks)
def test_contributions_average_to_the_definition(pairs, averse):
    costs, p = unzipped(pairs)
    assert p @ risk.contributions(costs, p, averse.alpha, averse.weight) == pytest.approx(measure(costs, p, averse))


@given(outcomes, risks, st.lists(st.floats(0, 50), min_size=5, max_size=5))
def test_steepness_bounds_the_effect_of_dearer_scenarios(pairs, averse, extra):
    costs, p = unzipped(pairs)
    extra = np.array(extra[: len(p)])
    rise = measure(costs + extra, p, averse) - measure(costs, p, averse)
    assert rise <= risk.steepness(stock([1], risk=averse)._program) * (p @ extra) + 1e-9


@pytest.mark.parametrize("money", [1e-6, 1e6])
def test_the_currency_does_not_matter(money):
    demands, averse = np.array([10.0, 40, 90, 130]), CVaR(0.6, 0.7)
    result = jdnlp.solve(stock(demands, risk=averse, money=money), rel_gap=1e-6, abs_gap=0)
    assert result.status == "optimal"
    assert result.objective / money == pytest.approx(least_risk(demands, np.full(4, 0.25), averse), rel=1e-5)


def test_the_cautious_farmer_plans_for_the_worst_year():
    result = jdnlp.solve(farmer(CVaR(0.7, 1.0)), rel_gap=1e-6)
    assert result.objective == pytest.approx(59_950, rel=1e-5)
    assert result["acres"] == pytest.approx([100, 25, 375], abs=0.1)


def test_neutral_undoes_averse():
    plain, back = farmer()._program, risk.neutral(farmer(CVaR(0.7, 0.3))._program)
    assert (back.n0, back.risk, back.first.labels) == (plain.n0, None, plain.first.labels)
    for ours, theirs in (back.first, plain.first), (back.families[0], plain.families[0]):
        assert (ours.labels, ours.row_names) == (theirs.labels, theirs.row_names)
        for name in "lb", "ub", "cost", "offset":
            assert getattr(ours.form, name) == pytest.approx(getattr(theirs.form, name))
        assert ours.form.rows.val == pytest.approx(theirs.form.rows.val)


def test_nonconvex_terms_in_both_stages():
    m = jdnlp.Model()
    x, y, b = m.first_stage("x", lb=0, ub=1), m.second_stage("y", lb=0, ub=1), m.parameter("b")
    m.subject_to([x * (1 - x) <= 0.2, y * x <= b])
    m.minimize(ca.sqrt(x + 0.1) - 3 * x * y + (x - b) ** 2, risk=(averse := CVaR(0.5, 0.8)))
    data, grid = np.array([0.1, 0.5, 0.9]), np.linspace(0, 1, 4001)
    costs = [np.sqrt(g + 0.1) - 3 * np.minimum(g, data) + (g - data) ** 2 for g in grid if g * (1 - g) <= 0.2]
    result = jdnlp.solve(pickle.loads(pickle.dumps(m.problem({"b": data}))), rel_gap=1e-4)
    assert result.objective == pytest.approx(min(measure(c, np.full(3, 1 / 3), averse) for c in costs), abs=1e-3)
    assert result.value(x) == result["x"]


def test_a_convex_cost_in_a_free_variable():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=4), m.second_stage("y")
    m.subject_to(y >= m.parameter("d") - x)
    m.minimize(x + y**2 - y, risk=CVaR(0.5, 1.0))
    assert jdnlp.solve(m.problem({"d": [1, 3]})).objective == pytest.approx(2.0, rel=2e-3)


def test_a_start_need_not_mention_the_threshold():
    demands, averse = [10, 40, 90], CVaR(0.5, 0.5)
    problem = stock(demands, risk=averse)
    for start in {"size": 70}, [70], [70, 0]:
        x0 = design_vector(problem._program, start, "start", partial=True)
        assert x0 * [1, risk._unit(problem._program)] == pytest.approx([70, np.median(stock_costs(70, demands))])
    assert jdnlp.solve(problem, start={"size": 70}).status == "optimal"


@pytest.mark.parametrize("averse", [CVaR(0.0, 0.5), CVaR(0.9, 0.0)])
def test_a_cvar_that_is_the_mean(averse):
    assert jdnlp.solve(farmer(averse)).objective == pytest.approx(108_390, rel=1e-3)


def test_an_infeasible_problem_stays_infeasible():
    result = jdnlp.solve(stock([0, 100], risk=CVaR(), most=10))
    assert result.status == "infeasible"
    assert result.conflict.scenarios == ("0", "1")


def test_unlimited_earnings_are_refused_and_no_bound_is_invented():
    m = jdnlp.Model()
    m.maximize(m.second_stage("sold", lb=0) - m.first_stage("size", lb=0, ub=1), risk=CVaR())
    with pytest.raises(ModelError, match="limit on how good a scenario can be"):
        m.problem()


@pytest.mark.parametrize("given", [{"alpha": 1}, {"alpha": 95}, {"alpha": np.nan}, {"weight": -0.1}, {"weight": "1"}])
def test_bad_levels(given):
    with pytest.raises(ModelError, match=next(iter(given))):
        CVaR(**given)


def test_case_study_a_agrees_with_the_monolith(shared_models):
    class Cautious(jdnlp.Model):
        def minimize(self, cost):
            super().minimize(cost, risk=CVaR(0.9, 0.5))

    problem = shared_models.haverly(Cautious(), 3)
    result = jdnlp.solve(problem, shortcut=False, workers=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(jdnlp.solve(problem, "monolith").objective, rel=1e-3)
    assert result.objective == pytest.approx(
        measure(result.objectives, problem.probabilities, CVaR(0.9, 0.5)), rel=1e-3
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_scenario_that_cannot_happen_may_have_recourse_with_no_bound():
    m = jdnlp.Model()
    size, short = m.first_stage("size", lb=0, ub=90), m.second_stage("short", lb=0)
    m.subject_to(size + short >= m.parameter("demand"))
    m.minimize(size**0.6 + 3 * short, risk=jdnlp.CVaR(0.6, 1))
    result = jdnlp.solve(m.problem({"demand": [80, 100, 130]}, [0.5, 0.5, 0]), "monolith", workers=1)
    assert result.objective == pytest.approx(90**0.6 + 30, rel=1e-3)
