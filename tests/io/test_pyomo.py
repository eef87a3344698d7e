import numpy as np
import pytest

import jdnlp
from jdnlp import ModelError
from jdnlp.io.pyomo import from_pyomo

pyo = pytest.importorskip("pyomo.environ")

DEMAND = {"low": 2.0, "high": 6.0}


def plant(name, change=None):
    """Two sizes at a concave price, and a concave tariff as an SOS2 `Piecewise`. Buying is cheaper from 3 on."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=0, mutable=True)
    m.size = pyo.Var(["chp", "boiler"], bounds=(0, 8), initialize=1)
    m.made = pyo.Var(["chp", "boiler"], [1, 2], within=pyo.NonNegativeReals)
    m.bought, m.bill, m.spare = pyo.Var(bounds=(0, 6)), pyo.Var(), pyo.Var(within=pyo.Integers)
    m.tariff = pyo.Piecewise(
        m.bill, m.bought, pw_pts=[0, 3, 6], f_rule=[0, 9, 10.5], pw_constr_type="EQ", pw_repn="SOS2"
    )
    m.fits = pyo.Constraint(m.made.index_set(), rule=lambda m, unit, hour: m.made[unit, hour] <= m.size[unit])
    m.supply = pyo.Expression([1, 2], rule=lambda m, hour: sum(m.made[:, hour]) + m.bought)
    m.met = pyo.Constraint([1, 2], rule=lambda m, hour: m.supply[hour] >= m.demand / hour)
    m.capex = pyo.Expression(expr=3 * m.size["chp"] ** 0.6 + 5 * m.size["boiler"])
    m.cost = pyo.Objective(expr=m.capex + m.bill + 0.1 * sum(m.made.values()))
    m.demand = DEMAND[name]
    if change:
        change(m, name)
    return m


def solved(problem):
    result = jdnlp.solve(problem, workers=1)
    assert result.status == "optimal"
    return result


def least_cost(weights):
    size = np.linspace(0, 8, 801)[:, None]
    cost = 3 * size[:, 0] ** 0.6
    for weight, demand in zip(weights, DEMAND.values(), strict=True):
        bought = np.linspace(0, 6, 601)
        made = np.maximum(demand - bought, 0), np.maximum(demand / 2 - bought, 0)
        running = np.interp(bought, [0, 3, 6], [0, 9, 10.5]) + 0.1 * sum(made)
        cost = cost + weight * np.where(made[0] <= size + 1e-9, running, np.inf).min(axis=1)
    return cost.min()


@pytest.mark.parametrize("first_stage", ["size", ["size[*]"], lambda m: [m.size]])
def test_indices_named_expressions_mutable_parameters_and_a_piecewise(first_stage):
    problem = from_pyomo(plant, DEMAND, first_stage=first_stage, probabilities={"high": 0.25, "low": 0.75})
    (family,) = problem._program.families
    assert family.form.terms.count == 1, "the ordered set is linear"
    result = solved(problem)
    assert result.objective == pytest.approx(least_cost([0.75, 0.25]), rel=1e-3)
    assert result["made"].shape == (2, 4) and "spare" not in result
    assert jdnlp.evaluate(problem, {"size": {"chp": 0, "boiler": 0}}).objective == pytest.approx(0.75 * 6 + 0.25 * 10.5)


def test_scenarios_may_differ_in_structure_and_in_what_is_fixed(tmp_path):
    def change(m, name):
        if name == "low":
            m.bought.fix(1)
            m.met[2].deactivate()
            m.size["boiler"].fix(0.5)

    problem = from_pyomo(plant, DEMAND, first_stage="size", change=change)
    jdnlp.save(problem, tmp_path / "plant.jdnlp")
    result = solved(jdnlp.load(tmp_path / "plant.jdnlp"))
    assert result["bought"][0] == pytest.approx(1) and result["size"][1] == pytest.approx(0.5)


def test_conditions_on_the_design_may_differ_between_scenarios():
    def creator(name):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(bounds=(0, 10))
        bonus = pyo.Expr_if(m.x >= 7, 20, 0) if name == "late" else pyo.Expr_if(m.x <= 2, 3, 0) + pyo.exp(-m.x)
        m.cost = pyo.Objective(expr=m.x - bonus)
        return m

    result = solved(from_pyomo(creator, ["early", "late"], first_stage="x"))
    assert result.objective == pytest.approx(-3 - np.exp(-7) / 2, rel=1e-4) and result.x0 == pytest.approx([7])


def test_one_entry_of_a_variable_may_come_first():
    result = solved(from_pyomo(plant, DEMAND, first_stage=lambda m: [m.size["chp"]]))
    assert result.x0.shape == (1,) and result["size[boiler]"].shape == (2,)


FUNCTIONS = [
    lambda x, y: pyo.exp(x - y) / (1 + y) - pyo.log10(2 * x) * pyo.sqrt(y),
    lambda x, y: 3 * (x - y) * abs(x - y) ** 0.852 - (x - y) / pyo.log(x / y),
    lambda x, y: -(pyo.atan(x) ** 2) + pyo.sin(x * y) / 4 + 2**y + pyo.tanh(-y) + 1,
    lambda x, y: pyo.Expr_if(x <= y, x, 2 * y),
    lambda x, y: pyo.asin(x / 3) - y * pyo.acos(y / 3),
    lambda x, y: pyo.floor(2 * x) * y + pyo.ceil(x + y),
]


@pytest.mark.parametrize("f", FUNCTIONS)
def test_expressions_have_the_values_that_pyomo_gives(f):
    def creator(name):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(bounds=(1, 3), initialize=1.5), pyo.Var(bounds=(name, name), initialize=name)
        m.profit = pyo.Objective(expr=f(m.x, m.y), sense=pyo.maximize)
        return m

    expected = np.mean([pyo.value(creator(y).profit) for y in (0.5, 2)])
    result = jdnlp.evaluate(from_pyomo(creator, [0.5, 2], first_stage="x"), [1.5], workers=1)
    assert result.objective == pytest.approx(expected, rel=1e-6)


def test_a_long_chain_of_named_expressions_is_read_once():
    def creator(name):
        m = pyo.ConcreteModel()
        m.x, m.e = pyo.Var(bounds=(1, 2)), pyo.Expression(range(1500))
        for k in m.e:
            m.e[k] = (m.e[k - 1] + m.e[k - 1]) / 2 if k else m.x
        m.cost = pyo.Objective(expr=m.e[1499])
        return m

    assert solved(from_pyomo(creator, ["only"], first_stage="x")).objective == pytest.approx(1)


def with_disjunction(m, name):
    from pyomo.gdp import Disjunction

    m.choice = Disjunction(expr=[[m.bought <= 1], [m.bought >= 2]])


def with_external_function(m, name):
    m.curve = pyo.ExternalFunction(abs)
    m.odd = pyo.Constraint(expr=m.curve(m.bill) <= 1)


def with_missing_value(m, name):
    m.price = pyo.Param(mutable=True)
    m.cap = pyo.Constraint(expr=m.price * m.bought <= 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"first_stage": None}, "scenario 'low': the model does not say which variables come first"),
        ({"first_stage": "sise"}, "'sise' is in none of the models. They hold .*'size'"),
        ({"first_stage": lambda m: [m.demand]}, "Pyomo variables"),
        ({"first_stage": lambda m: [m.size] + [m.bought] * (m.demand.value > 3)}, "'high' has bought where"),
        ({"change": lambda m, name: m.cost.deactivate()}, "one active objective"),
        ({"change": lambda m, name: m.cost.set_sense(1 if name == "low" else -1)}, "minimises and the other"),
        ({"change": with_external_function}, "odd: the function .* is not supported"),
        ({"change": lambda m, name: setattr(m, "_mpisppy_probability", 0.4)}, "_mpisppy_probability.*sum"),
        ({"change": with_disjunction}, "choice.* is a Disjunct.*gdp.bigm"),
        ({"change": with_missing_value}, "cap: price has no numerical value"),
        ({"names": "low"}, "must list the scenarios"),
        ({"names": ["low", "low"]}, "low"),
        ({"scenario_creator": lambda name: pyo.AbstractModel()}, "concrete Pyomo model"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(ModelError, match=message):
        from_pyomo(**{"scenario_creator": plant, "names": DEMAND, "first_stage": "size", **arguments})


AIRCOND = {"start_seed": 0, "mu_dev": 0, "sigma_dev": 40, "start_ups": True}


def example(name):
    return pytest.importorskip(f"mpisppy.tests.examples.{name}").scenario_creator


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_farmer_of_mpi_sppy(sense):
    result = solved(from_pyomo(example("farmer"), ["scen0", "scen1", "scen2"], num_scens=3, sense=sense))
    assert result.objective == pytest.approx(-108390 * int(sense))
    acres = result.to_series("DevotedAcreage").to_dict()
    assert acres == pytest.approx({"WHEAT0": 170, "CORN0": 80, "SUGAR_BEETS0": 250})


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("farmer", {"use_integer": True, "crops_multiplier": 2}),
        ("apl1p", {}),
        ("aircond", {"branching_factors": [5]}),
        ("aircondB", {"branching_factors": [5]}),
        ("aircondMulti", {"branching_factors": [5]}),
    ],
)
def test_the_examples_of_mpi_sppy_agree_with_its_extensive_form(name, arguments):
    creator, names = example(name), [f"scen{k}" for k in range(5)]
    arguments = arguments | (AIRCOND if "aircond" in name else {"num_scens": 5})
    whole = pytest.importorskip("mpisppy.utils.sputils").create_EF(names, creator, scenario_creator_kwargs=arguments)
    pyo.SolverFactory("highs").solve(whole)
    result = solved(from_pyomo(creator, names, **arguments))
    assert result.objective == pytest.approx(pyo.value(whole.EF_Obj), rel=1e-3)


def test_the_sizes_model_of_mpi_sppy():
    """The package ships the abstract model without its data."""
    abstract = pytest.importorskip("mpisppy.tests.examples.sizes.ReferenceModel").model
    sputils = pytest.importorskip("mpisppy.utils.sputils")

    def creator(name):
        data = {"NumSizes": {None: 3}, "UnitReductionCost": {None: 0.01}, "Capacity": {None: 2000}}
        columns = {"DemandsFirstStage": [250, 700, 500], "UnitProductionCosts": [0.75, 0.8, 0.9]}
        columns |= {"DemandsSecondStage": [int(name[-1]) * n + 100 for n in (90, 300, 200)], "SetupCosts": [90] * 3}
        model = abstract.create_instance({None: data | {key: dict(enumerate(c, 1)) for key, c in columns.items()}})
        sputils.attach_root_node(
            model, model.FirstStageCost, [model.NumProducedFirstStage, model.NumUnitsCutFirstStage]
        )
        return model

    whole = sputils.create_EF(names := ["scen1", "scen2", "scen3"], creator)
    pyo.SolverFactory("highs").solve(whole)
    assert solved(from_pyomo(creator, names)).objective == pytest.approx(pyo.value(whole.EF_Obj), rel=1e-3)


def test_three_stages_are_refused():
    with pytest.raises(ModelError, match="3 stages"):
        from_pyomo(example("aircond"), [f"scen{k}" for k in range(4)], branching_factors=[2, 2], **AIRCOND)
