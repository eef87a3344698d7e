import importlib.util
import json
import runpy
import sys
from dataclasses import fields, is_dataclass

import numpy as np
import pytest

import jdnlp
from benchmarks import field, runs
from benchmarks.field import INSTANCES, PUBLISHED, WIDE
from benchmarks.field import __main__ as command


@pytest.fixture
def shared_field(shared, shared_models, monkeypatch):
    monkeypatch.setitem(sys.modules, "models", shared_models)
    spec = importlib.util.spec_from_file_location("shared_field", shared / "field.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def assert_equal_fields(ours, theirs, where):
    if is_dataclass(ours):
        for name in (part.name for part in fields(ours)):
            assert_equal_fields(getattr(ours, name), getattr(theirs, name), f"{where}.{name}")
    else:
        np.testing.assert_allclose(
            np.array(ours, float), np.array(theirs, float), 1e-11, 1e-13, err_msg=where, strict=True
        )


def assert_same_problem(ours, theirs):
    ours, theirs = ours._program, theirs._program
    assert (ours.n0, ours.sense) == (theirs.n0, theirs.sense)
    assert_equal_fields(ours.first.form, theirs.first.form, "first stage")
    assert_equal_fields(ours.families[0].form, theirs.families[0].form, "scenarios")


@pytest.mark.parametrize("name", list(INSTANCES)[:15])
def test_an_instance_compiles_to_the_form_of_its_source(name, shared_field):
    family, count = name.rsplit("_", 1)
    options = {"pipes": True} if family == "treatment_pipes" else {}
    theirs = getattr(shared_field, family.removesuffix("_pipes"))(jdnlp.Model(), int(count), **options)
    assert_same_problem(INSTANCES[name].build(), theirs)


@pytest.mark.parametrize(("family", "count", "options"), [("refinery", 3, {}), ("soft_pooling", 8, {"expanded": True})])
def test_so_does_a_variant(family, count, options, shared_field):
    theirs = getattr(shared_field, family)(jdnlp.Model(), count, **options)
    assert_same_problem(getattr(field, family)(count, **options), theirs)


def test_so_does_the_gas_network(shared, shared_models):
    network = json.loads((shared / "data" / "gas_network.json").read_text())
    assert_same_problem(INSTANCES["gas_splits_25"].build(), shared_models.network(jdnlp.Model(), network, 5))


@pytest.mark.parametrize("name", INSTANCES)
def test_an_instance_has_the_size_and_sense_that_are_listed(name, request):
    instance = INSTANCES[name]
    problem = instance.build(request.getfixturevalue("shared") / "data" if instance.needs_data else None)
    assert (len(problem.names), problem._program.sense < 0) == (instance.scenarios, instance.maximised)


@pytest.mark.parametrize(
    ("family", "options"),
    [("electrolysis", {"curve": curve}) for curve in ("smooth", "table", "lines")]
    + [(family, {}) for family in ("gas_grid", "water_reuse", "heat_pump", "kinetics", "valve_tuning")],
)
def test_a_plant_compiles_to_the_form_of_its_source(family, options, shared):
    theirs = runpy.run_path(shared / "plants.py")[family](jdnlp.Model(), 2, **options)
    assert_same_problem(getattr(field, family)(2, **options), theirs)


def test_the_published_problems_have_their_best_values(shared):
    known = json.loads((shared / "data" / "published" / "best.json").read_text())
    assert {name: WIDE[name].best for name in PUBLISHED} == {name: entry["best"] for name, entry in known.items()}
    assert len(WIDE["cstr"].build(shared / "data").names) == WIDE["cstr"].scenarios


def test_a_suite_runs_beside_another_checkout_and_without_those_held_out(monkeypatch, capsys):
    made = []

    def launch(run, data, checkout=None):
        made.append((run.problem, run.limit, checkout))
        return runs.Measured("open", seconds=1.0)

    monkeypatch.setattr(runs, "launch", launch)
    monkeypatch.setattr(command, "launch", launch)
    monkeypatch.setattr(field.Instance, "build", lambda *_: None)
    command.main(["--quick", "--data", ".", "--against", str(runs.ROOT)])
    assert made == [(name, field.QUICK_LIMIT, checkout) for name in field.QUICK for checkout in (None, runs.ROOT)]
    assert "other: closed 0 of 8" in capsys.readouterr().out

    made.clear()
    command.main(["--wide", "--data", ".", "--solvers", "jdnlp"])
    assert set(WIDE) - {name for name, *_ in made} == set(sorted(PUBLISHED)[2::3])
