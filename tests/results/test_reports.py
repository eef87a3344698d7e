"""Means, Series, values in Pyomo, and what a notebook shows."""

from html.parser import HTMLParser

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

import jdnlp
from jdnlp import ModelError
from tests.io.samples import write_nl
from tests.planning import covering, farmer, in_matrices

UNITS, HOURS = ["chp", "boiler"], ["night", "day"]


@pytest.fixture(scope="module")
def plant():
    m = jdnlp.Model()
    size, flow = m.first_stage("size", UNITS, lb=[1, 2]), m.second_stage("flow", (UNITS, HOURS))
    need = m.parameter("need", (UNITS, HOURS))
    m.subject_to(flow == need)
    m.minimize(size["chp"] + size["boiler"])
    table = jdnlp.ScenarioTable({"need": np.arange(12).reshape(3, 2, 2)}, [0, 0.25, 0.75], ["never", "mild", "harsh"])
    return jdnlp.solve(m.problem(table), workers=1), size, flow


def test_a_mean_is_weighted_and_keeps_the_shape(plant):
    result, size, flow = plant
    assert result.mean(flow).tolist() == result.mean("flow").tolist() == [[7, 8], [9, 10]]
    assert result.value(size).tolist() == result[size].tolist() == [1, 2]
    assert result.mean(size).tolist() == result.mean("size").tolist() == [1, 2] and result.mean(3) == 3
    assert isinstance(mean := result.mean(size["boiler"] / flow["chp", "night"]), float)
    assert mean == pytest.approx(0.25 / 2 + 0.75 / 4)  # though it is infinite in the scenario that cannot happen


def test_a_dict_of_expressions_gives_a_dict(plant):
    result, size, flow = plant
    parts = {"capital": 10 * size["chp"], "running": {"fuel": flow["boiler", "day"]}}
    assert result.mean(parts) == {"capital": 10, "running": {"fuel": 10}} and result.value({}) == {}
    assert result.value(parts)["capital"] == 10 and result.value(parts)["running"]["fuel"].tolist() == [3, 7, 11]


def test_what_has_no_mean():
    y = ca.SX.sym("y")
    scenario = jdnlp.Scenario([1], [[1]], [[0]], [[0]], jdnlp.Set(1), jdnlp.Set(y, lb=1, ub=1))
    with pytest.raises(ModelError, match="matrix form has no mean"):
        jdnlp.solve(jdnlp.Problem(jdnlp.Set(1, lb=0, ub=1), [scenario]), workers=1).mean(y)
    with pytest.raises(ModelError, match="the status is infeasible"):
        jdnlp.solve(covering([200]), workers=1).mean("made")


def test_the_series_of_an_expression_has_its_labels(plant):
    result, size, flow = plant
    assert result.to_series(flow).equals(result.to_series("flow"))
    assert result.to_series(2 * size).to_dict() == result.to_series(2 * size.T).to_dict() == {"chp": 2, "boiler": 4}
    assert result.to_series(ca.fmax(flow, 9).T)["harsh", "night", "boiler"] == 10
    assert result.to_series(ca.sum2(flow) / size)["mild"].to_dict() == {"chp": 9, "boiler": 6.5}
    assert result.to_series(ca.sum1(flow))["mild"].to_dict() == {"night": 10, "day": 12}
    assert result.to_series(flow["chp", "day"]).to_dict() == {"never": 1, "mild": 5, "harsh": 9}
    assert result.to_series(size["boiler"]).tolist() == [2]


def test_entries_in_another_order_are_not_mislabelled(plant):
    result, size, _ = plant
    assert result.to_series(ca.vertcat(size["boiler"], size["chp"])).to_dict() == {0: 2, 1: 1}
    assert result.to_series(ca.vertcat(size["chp"], 5)).to_dict() == {0: 1, 1: 5}


def depot(demand):
    m = pyo.ConcreteModel()
    m.size, m.fee, m.idle = pyo.Var(bounds=(0, 20)), pyo.Var(initialize=3), pyo.Var(initialize=8)
    m.site = pyo.Block(["a b"])
    site = m.site["a b"]
    site.trucks = pyo.Var([("x,y", 1), *[("z", 2)] * (demand > 5)], domain=pyo.NonNegativeIntegers)
    m.fee.fix()
    m.carried = pyo.Expression(expr=2 * sum(site.trucks.values()))
    m.need, m.room = pyo.Constraint(expr=m.carried >= demand), pyo.Constraint(expr=m.carried <= m.size)
    m.cost = pyo.Objective(expr=m.size + m.fee + m.carried + site.trucks["x,y", 1])
    return m


@pytest.mark.parametrize("way", ["Pyomo", "nl"])
def test_a_pyomo_model_gets_its_scenarios_values(way, tmp_path):
    if way == "Pyomo":
        problem = jdnlp.from_pyomo(depot, [3, 7, 1], first_stage=["size"])
    else:
        write_nl(tmp_path, {str(demand): depot(demand) for demand in (3, 7, 1)})
        problem = jdnlp.read_nl([tmp_path / f"{demand}.nl" for demand in (3, 7, 1)], first_stage=["size"])
    result = jdnlp.solve(problem, workers=1)
    for demand, cost in zip((3, 7, 1), result.objectives, strict=True):
        result.load_into(model := depot(demand), demand)
        assert [pyo.value(model.carried), pyo.value(model.cost)] == pytest.approx([demand + 1, cost])
        assert (model.size.value, model.fee.value, model.idle.value) == (8, 3, 8) and not model.size.fixed
    for arguments, message in [
        ((model, 0), r"no scenario 0. The scenarios are \['3', '7', '1'\]"),
        ((3, model), "a Pyomo model and then"),
        ((pyo.ConcreteModel(), 3), "none of the scenario's variables"),
    ]:
        with pytest.raises(ModelError, match=message):
            result.load_into(*arguments)


def test_the_summary_shows_a_few_dozen_entries_whole_and_cuts_more():
    m = jdnlp.Model()
    m.first_stage("named", [f"unit {k}" for k in range(48)], lb=7, ub=7)
    m.first_stage("plain", 60, lb=np.arange(60), ub=np.arange(60))
    m.minimize(m.first_stage("long", 500, lb=1, ub=1)[0])
    text = str(jdnlp.solve(m.problem(), workers=1))
    plain, long = text[text.index("plain") :].split("long")
    assert "named[unit 47]" in text and "..." not in plain and " 30" in plain and "..." in long


def texts(page):
    parser, tags, found = HTMLParser(), set(), []
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), found.append
    parser.feed(page)
    assert not tags & {"script", "img", "b"}
    return found


def test_a_model_a_table_and_a_problem_in_a_notebook():
    m = jdnlp.Model()
    size, made = m.first_stage("<script>", lb=0, ub=9), m.second_stage("made", 3, lb=0, ub=5, integer=True)
    m.subject_to(made * size >= m.parameter("<b>"), "<img src=x>")
    m.minimize(size)
    table = jdnlp.ScenarioTable({"<b>": [1.5, 2.5]}, [0.25, 0.75], ["<img>", "high"])
    data = ["scenario", "probability", "<b>", "<img>", "0.25", "1.5", "high", "0.75", "2.5"]
    assert texts(table._repr_html_())[-9:] == texts(m.problem(table)._repr_html_())[-9:] == data
    sizes = "variables|1|3|integers among them|0|3|constraints|0|3|nonlinear terms|0|3|names|<script>|made"
    assert sizes in "|".join(texts(m.problem(table)._repr_html_()))
    shown = texts(m._repr_html_())
    assert "subject to" in shown and all(line.strip() in "\n".join(shown) for line in str(m).splitlines())


def test_a_notebook_shows_risk_families_and_only_the_ends_of_a_large_table():
    assert "maximize CVaR(alpha=0.5, weight=1) over 3" in farmer(jdnlp.CVaR(0.5, 1))._repr_html_()
    assert "3 to 4" in texts(in_matrices([2, 8])._repr_html_())
    page = jdnlp.ScenarioTable({f"c{k}": np.ones((1000, 24)) for k in range(30)})._repr_html_()
    assert {"0", "999", "… and 10 more", "[1 1 ... 1 1]"} < set(texts(page)) and page.count("<tr>") == 22


def test_a_root_variable_that_each_scenario_names_differently_gets_its_value():
    from mpisppy.utils.sputils import attach_root_node

    def scenario(demand, count):
        m = pyo.ConcreteModel()
        m.size, m.y = pyo.Var([f"{k} of {demand}" for k in range(count)], bounds=(0, 9)), pyo.Var(bounds=(0, 9))
        m.meet = pyo.Constraint(expr=sum(m.size.values()) + m.y >= demand)
        m.cost = pyo.Objective(expr=sum(m.size.values()) + 3 * m.y)
        attach_root_node(m, 0, [m.size])
        return m

    one, two = (jdnlp.solve(jdnlp.from_pyomo(scenario, [2, 6], count=count), workers=1) for count in (1, 2))
    one.load_into(model := scenario(6, 1), 6)
    assert model.size["0 of 6"].value == pytest.approx(6)
    with pytest.raises(ModelError, match="same names in every scenario"):
        two.load_into(model := scenario(6, 2), 6)
    assert model.y.value is None
