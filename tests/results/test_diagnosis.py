import dataclasses
import math

import pytest

import jdnlp
from jdnlp.methods.context import Timing
from jdnlp.results.result import Record
from tests.problems import random_case
from tests.storage.samples import algebraic


def opened(result, **changes):
    """A finished result as if its time had run out at a gap of 10%."""
    bound = result.objective - 0.1 * result.problem._program.sense * abs(result.objective)
    history = Record("LS", 1, 1.0, result.objective, bound), Record("LS", 2, 10.0, result.objective, bound)
    facts = {"status": jdnlp.Status.time_limit, "bound": bound, "time": 10.0, "history": history}
    return dataclasses.replace(result, **facts | changes)


def solved(problem):
    return jdnlp.solve(problem, "monolith", workers=1)


@pytest.fixture(scope="module")
def plant():
    """The concave cost's secant is far off, the product's hull a little, and the square is convex."""
    m = jdnlp.Model()
    size, sold = m.first_stage("size", lb=0, ub=1000), m.second_stage("sold", lb=0)
    a, b = m.second_stage("a", lb=1, ub=2), m.second_stage("b", lb=1, ub=2)
    m.subject_to([sold <= size, sold <= m.parameter("demand")])
    m.subject_to([a * b >= 2.25, a == b], name="transfer")
    m.maximize(3 * sold - 2 * size**0.6 - 8 * (a + b) - (sold - 20) ** 2 / 100)
    return solved(m.problem({"demand": [4, 9]}))


def test_the_loosest_terms_are_named_with_their_rows_and_their_variables_bounds(plant):
    found = opened(plant).explain(math.inf)
    assert [(t.text, t.rows) for t in found.terms] == [("size**0.6", ("the objective",)), ("a*b", ("transfer[0]",))]
    # The secant misses 2 · (9^0.6 - 9 · 1000^-0.4) = 6.3. The hull lets a = b be 17/12 at the least, which saves 1.3.
    assert 6.3 / (6.3 + 1.4) < found.terms[0].share < 0.95 and found.complete
    assert found.variables[0] == ("size", 0, 1000, pytest.approx((9, 9))) and "bounds of size" in str(found)
    assert (found.scenarios, found.examined) == ((), 2)


def test_the_printout_says_where_the_time_went_and_what_to_try(plant):
    result = opened(plant, timings={"LS": Timing(9, 6.0), "LS sample": Timing(1, 1.0), "RPMP": Timing(1, 2.0)})
    for text in str(result), result._repr_html_():
        assert "70%  bounding scenarios" in text and "10%  setting up" in text and "stayed at 10.00%" in text
        assert "rel_gap=0.1" in text and "default method" in text
    assert result.conflict is None and plant.explain() is None and "what to try" not in str(plant)


def test_a_loaded_result_explains_itself_alike(plant, tmp_path):
    jdnlp.save(result := opened(plant), tmp_path / "open")
    assert jdnlp.load(tmp_path / "open").explain(math.inf) == result.explain(math.inf)


def test_with_no_time_it_still_says_where_the_time_went(plant):
    found = opened(plant).explain(time_limit=0)
    assert found.time and not found.terms and not found.complete and "looks for longer" in str(found)
    with pytest.raises(jdnlp.ModelError, match="time_limit"):
        plant.explain("long")


def test_a_scenario_with_a_poor_recourse_is_named():
    m = jdnlp.Model()
    size, trucks = m.first_stage("size", lb=2, ub=2), m.second_stage("trucks", lb=0, ub=9, integer=True)
    m.subject_to(2 * trucks >= m.parameter("load"))
    m.minimize(size + trucks)
    result = solved(m.problem(jdnlp.ScenarioTable({"load": [3, 5]}, names=["calm", "storm"])))
    z = result._solution.z[0] + [[0, 0], [0, 4]]
    poor = dataclasses.replace(result._solution, z=(z,), cost=result.objective + 2)
    found = opened(result, _solution=poor, objective=poor.cost).explain(math.inf)
    assert [(s.name, s.gap) for s in found.scenarios] == [("storm", pytest.approx(2))]
    assert "scenario 'storm': another recourse would improve the objective by 2" in str(found)


def test_with_no_solution_the_scenarios_that_lack_a_recourse_are_named():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=4), m.second_stage("y", lb=-2, ub=2)
    m.subject_to([y * y >= m.parameter("need"), y <= x, -y <= x], name="reach")
    m.minimize(x)
    table = jdnlp.ScenarioTable({"need": [0, 1]}, names=["calm", "storm"])
    found = jdnlp.solve(m.problem(table), time_limit=0).explain(math.inf)
    assert [s.name for s in found.scenarios] == ["storm"] and found.terms[0].rows == ("reach[0]",)
    assert "start=" in found.advice[0]


@pytest.mark.parametrize("kind", ["general", "integer recourse", "infeasible", "unbounded recourse", "matrix"])
def test_any_open_result_has_a_diagnosis(kind):
    found = jdnlp.solve(random_case(kind, 0).problem, time_limit=0).explain(math.inf)
    assert found.complete and found.advice and sum(term.share for term in found.terms) <= 1 + 1e-9


def test_a_risk_measure_and_a_given_design_have_one_too():
    problem = algebraic(risk=jdnlp.CVaR(0.75, 0.5))[0]
    result = solved(problem)
    assert opened(result).explain(math.inf).examined == 3
    assert "choosing the design" not in str(opened(jdnlp.evaluate(problem, result, workers=1)).explain(math.inf))


def test_a_term_that_holds_data_says_whose():
    m = jdnlp.Model()
    x = m.first_stage("x", lb=0, ub=4)
    m.subject_to(x == 2 * m.second_stage("y", lb=0, ub=2))
    m.minimize(x ** m.parameter("scale") - 0.7 * x + 2 * (x - 2) ** 2)
    found = jdnlp.solve(m.problem({"scale": {"calm": 0.6, "storm": 0.8}}), time_limit=0).explain(math.inf)
    assert found.terms[0].text == "x**0.6 (as in scenario 'calm')"
