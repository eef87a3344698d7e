import json
from itertools import combinations

import numpy as np
import pytest

import jdnlp
from jdnlp import ModelError, examples
from jdnlp.pooling import Network
from tests.pooling.networks import spec, written


@pytest.fixture(scope="module")
def plan():
    net = examples.haverly_network()
    return net.plan(jdnlp.solve(net.problem(3), "monolith", rel_gap=1e-6))


def test_the_plan_says_what_to_build(plan):
    assert {key for key in plan.built if isinstance(key, str)} == set("BCDPXY")
    assert plan.capacity["B"] == pytest.approx(100, rel=1e-4)
    assert plan.size["B", "P"] == pytest.approx(100 / 350, rel=1e-4)
    assert plan.capacity["A"] == pytest.approx(0, abs=1e-4)


def test_the_plan_adds_up_to_the_objective(plan):
    rates = {"A": 6, "B": 15, "C": 9, "D": 8, "X": -9, "Y": -15}
    running = sum(rate * plan.expected_flow[name] for name, rate in rates.items())
    assert plan.investment + running == pytest.approx(plan.result.objective)


def test_qualities_are_by_scenario_and_unknown_where_nothing_flows(plan):
    sulfur = examples.haverly_network().scenarios(3)["quality D sulfur"]
    assert plan.quality["D", "X"]["sulfur"] == pytest.approx(sulfur)
    blend = (sulfur * plan.flow["D", "X"] + 2 * plan.flow["C", "X"]) / plan.flow["X"]
    assert plan.quality["X"]["sulfur"] == pytest.approx(blend, rel=1e-5)
    assert np.isnan(plan.quality["A"]["sulfur"]).all()


def test_the_report_and_the_records(plan):
    assert "not built: A, A->P, C->P, D->P, P->X" in str(plan)
    assert ["source", "B", "25.0%", "100", "75"] in [line.split() for line in str(plan).splitlines()]
    records = json.loads(json.dumps(plan.records(), allow_nan=False))
    assert [record["build"] for record in records[:2]] == [False, True]
    assert records[-1]["from"] == "P" and records[-1]["flow"] == pytest.approx([100] * 9, rel=1e-4)


def test_a_saved_result_gives_the_same_plan(plan, tmp_path):
    jdnlp.save(plan.result, tmp_path / "result.jdnlp")
    assert examples.haverly_network().plan(jdnlp.load(tmp_path / "result.jdnlp")).records() == plan.records()


def test_a_plan_needs_a_solution_of_its_own_network(plan):
    with pytest.raises(ModelError, match="another network"):
        examples.synthetic_gas_network().plan(plan.result)
    with pytest.raises(ModelError, match="no solution"):
        examples.haverly_network().plan(jdnlp.solve(examples.haverly(1), iteration_limit=0))


@pytest.mark.parametrize("make", [examples.haverly_network, examples.synthetic_gas_network])
def test_the_picture_names_every_node_and_no_text_overlaps(make, tmp_path):
    pytest.importorskip("matplotlib")
    net = make()
    plan = net.plan(jdnlp.solve(net.problem(1), "monolith"))
    picture = plan.plot(tmp_path / "plan.png")
    texts = picture.axes[0].texts
    assert {key for key in plan.size if isinstance(key, str)} | {"not built"} <= {text.get_text() for text in texts}
    assert not any(a.overlaps(b) for a, b in combinations([text.get_window_extent() for text in texts], 2))
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_names_stay_text_in_the_picture(tmp_path):
    pytest.importorskip("matplotlib")
    data = spec() | {"name": r"in $\bad and M$"}
    data["pools"][r"$\frac$"] = {}
    net = Network.read(written(tmp_path, data))
    picture = net.plan(jdnlp.solve(net.problem(), "monolith")).plot(tmp_path / "plan.svg")
    assert r"$\frac$" in [text.get_text() for text in picture.axes[0].texts]
