import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import uniform

import jdnlp
from jdnlp import ModelError, examples
from jdnlp.base.budget import Budget
from jdnlp.pooling import Network
from jdnlp.presolve.blocks import prepare
from jdnlp.program.extensive import extensive
from jdnlp.solvers.highs import solve_mixed
from relaxations import hull
from tests.pooling.networks import operated, spec, written

FORMULATIONS = "auto", "sources", "pq", "split"


def solved(problem):
    return jdnlp.solve(problem, "monolith", rel_gap=1e-6, time_limit=60)


def optimum(net, count=1, formulation="auto"):
    result = solved(net.problem(count, formulation))
    assert result.status == "optimal"
    return result.objective


def line(source=(), pool=(), terminal=(), inlet=(), outlet=(), **options):
    """S -> P -> T, where each unit of flow earns 1."""
    net = Network(**options)
    net.source("S", **{"capacity": 100, "cost": 1, "quality": {"q": 2}, **dict(source)})
    net.pool("P", **dict(pool))
    net.terminal("T", **{"demand": 80, "price": 2, **dict(terminal)})
    net.pipe("S", "P", **dict(inlet))
    net.pipe("P", "T", **dict(outlet))
    return net


def new(design, investment, **more):
    return {"design": design, "investment": investment, **more}


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_haverly(tmp_path, formulation):
    assert optimum(Network.read(written(tmp_path, spec())), 1, formulation) == pytest.approx(-400, rel=1e-5)


@given(st.integers(0, 10**6), st.sampled_from(FORMULATIONS), st.sampled_from([-1, 1]))
def test_a_real_operation_is_feasible_and_has_only_its_own_loads(seed, formulation, sign):
    """Derived limits and redundant rows cut off nothing, and the rows that mix leave nothing free."""
    net, flow, load = operated(seed)
    m = net.model(formulation)
    m.subject_to([m.flow[key] == flow[key] for key in flow if isinstance(key, tuple)])
    weight = dict(zip("XYZ", sign * np.array([1, 3, -2]), strict=True))
    m.minimize(sum(weight[name] * (m.load[name]["sulfur"] + m.load[name]["pour"]) for name in weight))
    expected = sum(weight[name] * load[name].sum() for name in weight)
    result = solved(m.problem())
    assert result.status == "optimal" and result.objective == pytest.approx(expected, rel=1e-4, abs=1e-2)
    plan = net.plan(result)
    for name in (name for name in "PQRXYZ" if flow[name] > 0.1):
        assert np.ravel(list(plan.quality[name].values())) == pytest.approx(load[name] / flow[name], abs=1e-3)


def test_tracking_sources_relaxes_the_gas_network_most_tightly():
    def root(formulation):
        problem = examples.gas_network(2, formulation)
        ready = prepare(problem._program, problem._domains)
        whole = extensive(ready.first, [block.form for block in ready.blocks], ready.n0)
        return solve_mixed(hull(whole.form), Budget(None), abs_gap=1e-3).bound[0]

    best_known = -31203.7
    assert root("split") < root("pq") < root("auto") <= best_known
    assert root("auto") > 1.005 * best_known


@pytest.mark.parametrize(
    ("parts", "cost"),
    [
        ({}, -80),
        ({"pool": {"capacity": 30}}, -30),
        ({"pool": {"cost": 0.25}, "inlet": {"cost": 0.25}}, -40),
        ({"pool": new("sized", 50, capacity=200)}, -60),
        ({"pool": new(" Binary", 50)}, -30),
        ({"pool": new("binary", 90)}, 0),
        ({"pool": new("existing", 90)}, -80),
        ({"source": new("binary", 90)}, 0),
        ({"source": new("sized", 50), "inlet": {"capacity": 500}}, -40),
        ({"terminal": new("sized", 40), "outlet": {"capacity": 20}}, -10),
        ({"inlet": new("binary", 5), "outlet": new("sized", 10, capacity=160)}, -70),
        ({"terminal": {"price": 0, "min_flow": 10}}, 10),
        ({"terminal": {"price": 0}, "source": {"min_flow": 20}}, 20),
        ({"terminal": {"price": 0}, "outlet": {"min_flow": 30}}, 30),
        ({"pool": new("binary", 1, min_flow=90)}, 0),
        ({"terminal": {"min_quality": {"q": 2.1}}}, 0),
        ({"pool": {"max_quality": {"q": 1.9}}}, 0),
        # (B.1d): a new pipe is no larger than its new source. (B.1f): the source is no larger than its pipes.
        ({"source": new("sized", 1), "inlet": new("binary", 1, capacity=150)}, 0),
        ({"source": new("binary", 0), "inlet": new("sized", 20, capacity=200)}, -70),
        # (B.2j) and (B.3e) hold only on request.
        ({"pool": new("binary", 0, capacity=200), "inlet": new("sized", 20, capacity=200)}, -72),
        ({"pool": new("binary", 0, capacity=200), "inlet": new("sized", 20, capacity=200), "full_topology": True}, -60),
        ({"terminal": new("binary", 0), "outlet": {"capacity": 20}, "full_topology": True}, 0),
    ],
)
def test_what_each_number_means(parts, cost):
    assert optimum(line(**parts)) == pytest.approx(cost, abs=1e-4)


def test_max_share_limits_a_pipe_at_its_end(tmp_path):
    data = spec()
    data["pipes"][5]["max_share"] = 0.25
    # Y takes 50 of C and 150 of a pool at 4/3 sulfur, which is 25 of A and 125 of B.
    assert optimum(Network.read(written(tmp_path, data))) == pytest.approx(500 + 150 + 2000 - 3000, rel=1e-5)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_every_number_may_be_uncertain(formulation):
    def build(number):
        net = Network(full_topology=True)
        for name, cost, level in ("A", 2, 3), ("B", 5, 1):
            numbers = {"capacity": number(90), "cost": number(cost), "min_flow": number(1), "investment": number(9)}
            net.source(name, quality={"q": number(level)}, design="sized", **numbers)
        net.pool("P", design="binary", investment=number(4), cost=number(0.1))
        for name, most in ("X", 2.5), ("Y", 1.5):
            limits = {"min_quality": {"q": number(1.1)}, "max_quality": {"q": number(most)}}
            net.terminal(name, demand=number(50), price=number(9), **limits)
            net.pipe("P", name, capacity=number(70), design="sized", investment=number(3))
        for name in "AB":
            net.pipe(name, "P", max_share=number(0.8))
        return net

    uncertain = build(lambda mean: {"mean": mean, "sd": mean / 100})
    assert len(uncertain.distributions) == 26
    assert optimum(uncertain, 1, formulation) == pytest.approx(optimum(build(float)), rel=1e-5)


def test_an_uncertain_capacity_binds_by_scenario():
    net = line(source=new("binary", 10, capacity=uniform(40, 80)), inlet=new("sized", 0, capacity=200))
    table = net.scenarios(4)
    expected = table.probabilities @ np.minimum(table["capacity S"], 80)
    assert optimum(net, 4) == pytest.approx(10 - expected)


def test_a_capacity_that_goes_negative_in_a_scenario_is_named():
    with pytest.raises(ModelError, match="demand T is -10 in a scenario"):
        line(terminal={"demand": {"mean": 10, "sd": 10}}).problem(3)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_loose_ends_carry_nothing(tmp_path, formulation):
    data = spec()
    data["sources"]["idle"] = {"quality": {"sulfur": 0}, "design": "binary", "investment": 1}
    data["pools"] |= {"dry": {}, "blind": {}, "alone": {}}
    data["terminals"]["far"] = {"price": 99, "demand": 5, "max_quality": {"sulfur": 1}}
    data["pipes"] += [{"from": a, "to": b} for a, b in (("dry", "X"), ("dry", "Y"), ("A", "blind"))]
    assert optimum(Network.read(written(tmp_path, data)), 1, formulation) == pytest.approx(-400, rel=1e-5)


def test_a_network_with_no_quality_is_linear(tmp_path):
    data = spec()
    for unit in *data["sources"].values(), *data["terminals"].values():
        unit.pop("quality", None), unit.pop("max_quality", None)
    assert optimum(Network.read(written(tmp_path, data))) == pytest.approx(-3 * 100 - 9 * 200)


def test_an_unlimited_pool_is_named(tmp_path):
    data = spec()
    del data["sources"]["A"]["capacity"], data["terminals"]["X"]["demand"]
    with pytest.raises(ModelError, match="nothing limits the flow through pool 'P'"):
        Network.read(written(tmp_path, data)).problem()


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_users_add_rows_to_the_model(tmp_path, formulation):
    net = Network.read(written(tmp_path, spec()))
    m = net.model(formulation)
    m.subject_to([m.flow["X"] == 0, m.load["Y"]["sulfur"] <= 150])
    result = solved(m.problem(net.scenarios()))
    assert result.objective == pytest.approx(-200, rel=1e-5)
    assert result.value(m.flow["C", "Y"]) == pytest.approx([50], abs=1e-2)


def test_an_unknown_formulation_is_refused():
    with pytest.raises(ModelError, match="Did you mean 'split'"):
        line().problem(1, "splits")


@pytest.mark.parametrize(("name", "count"), [("haverly", 2), ("gas_network", 1)])
def test_the_files_mean_what_the_reference_model_says(shared, shared_models, name, count):
    path = shared / "data" / f"{name}.json"
    reference = shared_models.network(jdnlp.Model(), json.loads(path.read_text()), count)
    ours = jdnlp.solve(Network.read(path).problem(count), "monolith")
    # Both list the design in one order, so ours must cost as much in theirs.
    theirs = jdnlp.evaluate(reference, ours.x0)
    assert theirs.objective == pytest.approx(ours.objective, rel=1e-3)
    assert ours.objective == pytest.approx({"haverly": -528.36, "gas_network": -32934.6}[name], rel=1e-3)
