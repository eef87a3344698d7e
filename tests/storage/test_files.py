import copy
import dataclasses
import io
import json
import os
import pickle
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp.modelling.statement import Statement
from jdnlp.program.program import Family, Program, Solution
from jdnlp.run.checkpoints import fingerprint
from jdnlp.storage import container
from relaxations.form import Form, Rows, Terms
from tests.problems import KINDS, random_case
from tests.storage.samples import algebraic, engineered, matrices

VERSION1 = Path(__file__).with_name("version1")
FILES = ["model", "cvar", "matrices", "result", "switches"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "saved.jdnlp"


def again(value, path):
    jdnlp.save(value, path)
    return jdnlp.load(path)


def rewritten(source, path, **members):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, members.get(name.split(".")[0], old.read(name)))
    return path


def test_the_format_knows_every_field():
    """A new field needs an entry in the format, with a default for the files that lack it."""
    known = {
        Rows: "row col val lo hi",
        Terms: "op out a b p side",
        Form: "lb ub integer cost offset rows defines terms",
        Family: "form labels row_names members in_y variables parameters x_and_y",
        Program: "first n0 families names sense probabilities source originals",
        Statement: "function variables parameters n0 lb ub integer row_names sense risk aliases "
        "axes initial tabulated added",
        Solution: "x0 z cost violation gross",
        jdnlp.Result: "status objective bound method iterations time history timings problem _solution _design "
        "certified",
    }
    assert {kind: " ".join(field.name for field in dataclasses.fields(kind)) for kind in known} == known


@pytest.mark.parametrize("kind", KINDS)
def test_a_problem_comes_back_number_for_number(kind, path):
    problem = random_case(kind, 1).problem
    loaded = again(problem, path)
    assert fingerprint(loaded._program) == fingerprint(problem._program) and loaded.names == problem.names
    if isinstance(statement := problem._program.source, Statement):
        inputs = [np.random.default_rng(0).uniform(0.5, 1.5, statement.function.size1_in(i)) for i in (0, 1)]
        for ours, theirs in zip(loaded._program.source.function(*inputs), statement.function(*inputs), strict=True):
            np.testing.assert_array_equal(ours.full(), theirs.full())
        data = problem._program.families[0].parameters, problem.probabilities, problem.names
        assert fingerprint(loaded._program.source.program(*data)) == fingerprint(problem._program)


def test_matrices_come_back_as_the_user_gave_them(path):
    result = jdnlp.solve(matrices())
    loaded = again(again(result, path), path)
    for ours, theirs in zip(loaded.problem.scenarios, result.problem.scenarios, strict=True):
        assert repr(ours) == repr(theirs) and (ours.c == theirs.c).all() and (ours.b == theirs.b).all()
        assert all((getattr(ours, letter) != getattr(theirs, letter)).nnz == 0 for letter in "HAB")
    assert repr((loaded.x, loaded.y)) == repr((result.x, result.y))
    rebuilt = jdnlp.Problem(loaded.problem.X0, loaded.problem.scenarios)
    assert fingerprint(rebuilt._program) == fingerprint(result.problem._program)


@pytest.mark.parametrize("objective", [{}, {"risk": jdnlp.CVaR(0.75, 0.5)}])
def test_a_result_comes_back_whole(path, objective):
    problem, expression = algebraic(**objective)
    result = jdnlp.solve(problem)
    loaded = again(result, path)
    assert (str(loaded), loaded.history, loaded.timings) == (str(result), result.history, result.timings)
    assert (loaded["flöw"] == result["flöw"]).all() and (loaded.value(expression) == result.value(expression)).all()
    assert jdnlp.vss(loaded.problem) == jdnlp.vss(problem)
    assert repr(loaded.problem.scenarios) == repr(problem.scenarios)


def test_a_result_stays_certified_and_one_of_the_first_release_is_not(path):
    old = jdnlp.load(VERSION1 / "result.jdnlp")
    certified = dataclasses.replace(old, certified=True)
    assert old.certified is False and again(old, path).certified is False
    assert again(certified, path).certified is True and pickle.loads(pickle.dumps(certified)).certified is True


def test_results_with_no_solution_or_a_fixed_design(path):
    stopped = again(jdnlp.solve(matrices(), time_limit=0), path)
    assert (stopped.status, stopped.objective, stopped.bound, stopped.x0) == ("time_limit", None, -np.inf, None)
    assert again(jdnlp.evaluate(matrices(), [2.0]), path)._design == [2.0]


def test_the_symbols_of_an_opti_still_name_values(path):
    opti = ca.Opti()
    x, y, p = opti.variable(), opti.variable(2), opti.parameter()
    opti.subject_to([opti.bounded(0, x, 2), opti.bounded(0, y, 3), y <= x + p])
    opti.minimize(x - ca.sum1(y))
    opti.set_value(p, 0.5)
    result = jdnlp.solve(jdnlp.Model.from_opti(opti, first_stage=[x]).problem({p: [0.5, 1.0]}))
    assert (again(result, path).value(x * y) == result.value(x * y)).all()


@pytest.mark.parametrize(("name", "optimum"), [("model", 11.9736), ("cvar", 9.3238), ("matrices", -2.25)])
def test_problems_of_version_1_still_open(name, optimum):
    assert jdnlp.solve(jdnlp.load(VERSION1 / f"{name}.jdnlp")).objective == pytest.approx(optimum, rel=1e-3)


def test_a_result_and_a_checkpoint_of_version_1_still_open(tmp_path):
    result = jdnlp.load(VERSION1 / "result.jdnlp")
    assert result.status == "optimal" and result["built"] == 1 and result["flöw"].shape == (3, 2, 2)
    resumed = jdnlp.solve(result.problem, checkpoint=shutil.copy(VERSION1 / "checkpoint.jdnlp", tmp_path))
    assert resumed.history[0].step == "resumed" and resumed.objective == pytest.approx(result.objective, rel=1e-3)


def test_labels_switches_and_functions_of_version_1_still_open(tmp_path):
    problem, cost = engineered()
    fresh = jdnlp.solve(problem, workers=1)
    pickled = pickle.loads((VERSION1 / "switches.pickle").read_bytes())
    for old in jdnlp.load(VERSION1 / "switches.jdnlp"), pickled, again(fresh, tmp_path / "fresh"):
        assert old.objective == pytest.approx(fresh.objective, rel=1e-3) == old.value(cost).mean()
        assert old.x0.shape == (2,) and old.to_series("flow").index.equals(fresh.to_series("flow").index)
        assert jdnlp.evaluate(old.problem, {"size": {"chp": 6, "boiler": 3}}).status == "infeasible"
    checkpoint = shutil.copy(VERSION1 / "switches_checkpoint.jdnlp", tmp_path)
    resumed = jdnlp.solve(pickled.problem, checkpoint=checkpoint, workers=1)
    assert resumed.history[0].step == "resumed" and resumed.objective == pytest.approx(fresh.objective, rel=1e-3)


def test_wrong_files_are_refused_by_their_cause(tmp_path, monkeypatch):
    source, pickled = VERSION1 / "model.jdnlp", io.BytesIO()
    np.save(pickled, np.array([None], object))
    np.savez(tmp_path / "foreign.npz", a=np.zeros(2))
    (tmp_path / "text").write_text("hello")
    (tmp_path / "empty").touch()
    newer = json.dumps({"format": "jdnlp", "version": container.VERSION + 1})
    for file, message in [
        (tmp_path / "missing", "cannot be read"),
        (tmp_path, "a folder"),
        (tmp_path / "empty", "is empty"),
        (tmp_path / "text", "not a file that jdnlp saved"),
        (tmp_path / "foreign.npz", "not a file that jdnlp saved"),
        (rewritten(source, tmp_path / "newer", header=newer), "newer jdnlp"),
        (rewritten(source, tmp_path / "pickled", floats=pickled.getvalue()), "damaged"),
        (VERSION1 / "checkpoint.jdnlp", "is a checkpoint"),
    ]:
        with pytest.raises(jdnlp.ModelError, match=message):
            jdnlp.load(file)
    monkeypatch.setattr(container, "MOST_BYTES", 1000)
    with pytest.raises(jdnlp.ModelError, match="limit"):
        jdnlp.load(source)


def test_save_refuses_what_it_cannot_write_and_keeps_the_old_file(tmp_path, monkeypatch):
    with pytest.raises(jdnlp.ModelError, match="call its problem"):
        jdnlp.save(jdnlp.Model(), tmp_path / "file")
    with pytest.raises(FileNotFoundError, match="no/file"):
        jdnlp.save(matrices(), tmp_path / "no" / "file")
    (tmp_path / "file").write_text("old")
    monkeypatch.setattr(os, "fsync", lambda descriptor: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        jdnlp.save(matrices(), tmp_path / "file")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@settings(max_examples=200)
@given(st.sampled_from(FILES), st.randoms(use_true_random=True))
def test_damaged_bytes_are_refused_or_change_nothing(path, name, random):
    content = bytearray((VERSION1 / f"{name}.jdnlp").read_bytes())
    at = random.randrange(len(content))
    content[at : at + random.choice([1, 1, 1, 8, len(content)])] = random.randbytes(random.choice([0, 1, 1, 8]))
    path.write_bytes(content)
    with suppress(jdnlp.ModelError):
        jdnlp.load(path)
        assert repr(container.read(path)) == repr(container.read(VERSION1 / f"{name}.jdnlp"))


@settings(max_examples=200)
@given(st.sampled_from(FILES), st.randoms(use_true_random=True))
def test_a_wrong_entry_raises_only_model_errors(path, name, random):
    kind, document = container.read(VERSION1 / f"{name}.jdnlp")
    places, waiting = [], [document]
    while waiting:
        holder = waiting.pop()
        for key in holder if isinstance(holder, dict) else range(min(len(holder), 3)):
            places.append((holder, key))
            waiting += [holder[key]] * isinstance(holder[key], dict | list)
    holder, key = random.choice(places)
    if isinstance(holder[key], np.ndarray) and holder[key].size and random.random() < 0.7:
        holder[key] = copy.copy(holder[key])
        holder[key].flat[random.randrange(holder[key].size)] = random.choice([-2, -1, 0, 1, 3, 10**9])
    else:
        holder[key] = random.choice([None, -1, 10**12, 0.5, "text", [], {}, [[]], np.zeros(2), np.zeros((1, 1), int)])
    container.write(path, kind, document)
    with suppress(jdnlp.ModelError):
        assert str(jdnlp.load(path))
