import copy
import dataclasses
import pickle
import pickletools
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import jdnlp
from jdnlp.program.problem import _renewed
from jdnlp.run import checkpoints, driver
from jdnlp.run.checkpoints import fingerprint
from jdnlp.storage import container
from jdnlp.storage.moved import MOVED
from relaxations import OPERATIONS
from tests.processes import pooled
from tests.storage.released.write_more import every_operation
from tests.storage.samples import algebraic, matrices

RELEASED = Path(__file__).with_name("released")


def released(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


def again(value):
    return pickle.loads(pickle.dumps(value))


def optimum(problem):
    return jdnlp.solve(problem, "monolith", workers=1).objective


def test_a_released_pickle_opens_in_a_process_that_has_imported_nothing():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['built'])"
    run = subprocess.run([sys.executable, "-c", code, RELEASED / "result.pickle"], capture_output=True, text=True)
    assert run.stdout.strip() == "1.0", run.stderr


@pytest.mark.parametrize(("name", "value"), [("problem", 11.9736), ("cvar", 9.3238), ("matrices", -2.25)])
def test_a_released_problem_solves_and_pickles_anew(name, value):
    problem = released(name)
    assert len(problem.scenarios) == len(problem.names) == 3
    assert [optimum(problem), optimum(again(problem))] == pytest.approx([value, value], rel=1e-3)


@pytest.mark.parametrize("name", ["result", "evaluated"])
def test_a_released_result_has_all_that_a_new_one_has(name):
    old = released(name)
    for result in old, again(old):
        assert result.status is jdnlp.Status.optimal and "built" in str(result) and "built" in result._repr_html_()
        assert result.value(algebraic()[1]).shape == (3,) and len(result.x) == len(result.to_frame()) == 3
        assert result.history[-1].objective == result.objective == pytest.approx(11.9736, rel=1e-3)
        assert sum(timing.count for timing in result.timings.values()) > 0
    assert jdnlp.evaluate(old.problem, old, workers=1).objective == pytest.approx(old.objective, rel=1e-3)


def test_a_released_conflict_still_reads():
    result = released("infeasible")
    assert result.conflict.scenarios == result.explain().scenarios == ("1",) and "supply" in str(result)


def test_operations_keep_the_numbers_that_released_pickles_know_them_by():
    names = "product quotient power exp log xlogx abs max min sin cos tanh norm"
    assert [operation.name for operation in OPERATIONS[:13]] == names.split()
    result = released("operations")
    assert [optimum(result.problem), optimum(every_operation())] == pytest.approx([result.objective] * 2, rel=2e-3)


def test_released_states_keep_their_public_attributes():
    last, of_auto, of_jd2 = released("state"), *released("states")
    for state in last, of_jd2:
        assert state.bound <= state.objective < 0 and state.gap >= 0 and len(state.x0) and state.step in repr(state)
    assert -np.inf < of_auto.bound <= last.objective and of_auto.step in repr(of_auto)


def test_released_sets_and_scenarios_make_a_problem():
    assert optimum(jdnlp.Problem(*released("parts"))) == pytest.approx(-2.25, rel=1e-3)


def test_a_released_model_can_be_added_to():
    with ca.global_unpickle_context():
        m = released("model")
    m.subject_to(m.second_stage("spare", lb=0, ub=1) >= 0.5)
    assert str(m) and optimum(m.problem({"d": [4]})) == pytest.approx(4, rel=1e-3)


def test_the_other_released_objects_work():
    table, risk, interval, error, network = released("others")
    assert table["d"].tolist() == [1, 2] and len(table) == 2 and str(table)
    assert (risk, interval, type(error)) == (jdnlp.CVaR(0.75, 0.5), jdnlp.Interval(1.0, 2.0), jdnlp.ModelError)
    plan = released("plan")
    assert str(plan) == str(network.plan(plan.result)) and plan.records()
    assert optimum(network.problem(1)) == pytest.approx(plan.result.objective, rel=1e-3)
    solve, *others = released("calls")
    assert [solve.func, *others] == [jdnlp.solve, jdnlp.evaluate, jdnlp.load, jdnlp.read_smps]


def as_its_own_release(name, folder, monkeypatch):
    """A copy of a checkpoint. Its method's record is read only by a release of its own number, so we take that."""
    release = container.read(RELEASED / name)[1]["author"]["release"]
    monkeypatch.setattr(checkpoints, "_release", lambda: release)
    return shutil.copy(RELEASED / name, folder)


@pytest.mark.parametrize(("name", "method"), [("auto", "auto"), ("tree", "auto"), ("jd1", "jd1"), ("jd2", "jd2")])
def test_a_released_checkpoint_resumes(name, method, tmp_path, monkeypatch):
    path = as_its_own_release(f"{name}.jdnlp", tmp_path, monkeypatch)
    result = jdnlp.solve(jdnlp.examples.haverly(2), method, checkpoint=path, workers=1, shortcut=name != "tree")
    first = result.history[0]
    assert first.step == "resumed" and -np.inf < first.bound <= result.objective <= (first.objective or 0)
    assert result.status == "optimal" and (method == "auto" or first.iteration == 3)


def test_a_state_from_the_middle_of_auto_opens():
    state, saved = released("midway/state"), container.read(RELEASED / "midway/auto.checkpoint")[1]
    assert (state.bound, state.objective) == (saved["lower"], saved["incumbent"]["cost"])
    assert state.bound < optimum(pooled(4)) <= state.objective + 1e-6 and state.gap > 0.01
    assert state.status is None and state.step in repr(state) and state.x0.tolist() == saved["incumbent"]["x0"].tolist()
    for name in b"Tree", b"Node", b"Dual", b"Trial":
        assert name in (RELEASED / "midway/state.pickle").read_bytes()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("release", ["its own", "a later one"])
def test_a_checkpoint_from_the_middle_of_auto_resumes_to_the_optimum(release, tmp_path, monkeypatch):
    path, state = as_its_own_release("midway/auto.checkpoint", tmp_path, monkeypatch), released("midway/state")
    if release != "its own":
        monkeypatch.setattr(checkpoints, "_release", lambda: release)
    result, best = jdnlp.solve(pooled(4), checkpoint=path, workers=1, shortcut=False), optimum(pooled(4))
    assert (result.history[0].bound, result.history[0].objective) == (state.bound, state.objective)
    assert result.status == "optimal" and result.bound <= best + 1e-6 and result.objective == pytest.approx(best, 1e-3)


def test_a_checkpoint_from_the_middle_of_auto_hands_over_its_tree(tmp_path, monkeypatch):
    path, states = as_its_own_release("midway/auto.checkpoint", tmp_path, monkeypatch), []
    monkeypatch.setitem(driver.METHODS, "auto", lambda state, context: iter(states.append(state) or ()))
    jdnlp.solve(pooled(4), checkpoint=path, workers=1, shortcut=False)
    assert len(states[0].memory.nodes) == 2 and states[0].memory.trial


@pytest.mark.parametrize(
    ("name", "objective", "x", "y"),
    [
        ("jump_on_a_sum", 25 / 3, 6, [[5, 0], [5, 0], [6, 1]]),
        ("averse", 9.5, 6, [[5, 0], [5, 0], [6, 1]]),
        ("nested", -23 / 3, 3, [[3, 0], [3, 1], [3, 4]]),
        ("shared_threshold", -11 / 3, 5, [[2, 0], [4, 0], [5, 2]]),
        ("guarded", 7.048755, 6, [[6, 0], [3, 0], [4, 0]]),
        ("structures", 6, 4, [[2, 0], [4, 3], [4, 0]]),
    ],
)
def test_results_of_models_that_now_compile_otherwise_say_what_they_said(name, objective, x, y):
    for old in jdnlp.load(RELEASED / f"recompiled/{name}.jdnlp"), released(f"recompiled/{name}"):
        for result in old, again(old):
            assert [result.objective, result["x"]] == pytest.approx([objective, x], abs=1e-5)
            assert result["y"] == pytest.approx(np.array(y), abs=1e-5)
            assert "x" in str(result) and len(result.to_frame()) == len(result.problem.scenarios) == 3


def test_an_old_record_gains_the_fields_that_were_added_since():
    @dataclasses.dataclass(frozen=True)
    class Record:
        held: tuple
        added: dict = dataclasses.field(default_factory=dict)

    old = Record((inner := Record(()),))
    del vars(old)["added"], vars(inner)["added"]
    assert _renewed(old) == Record((Record(()),))


def test_old_modules_invent_no_names():
    assert all(import_module(f"jdnlp.{new}") for new in MOVED.values() if new)
    assert not hasattr(import_module("jdnlp.result"), "Outcome")


def test_a_new_pickle_names_only_the_package():
    content = pickle.dumps(jdnlp.solve(algebraic()[0], "monolith", workers=1))
    assert {text for _, text, _ in pickletools.genops(content) if isinstance(text, str)} == {"jdnlp", "_unpickled"}


def test_results_that_share_a_problem_still_do():
    problem = matrices()
    result = jdnlp.solve(problem, "monolith", workers=1)
    loaded, first, second = again([problem, result, copy.copy(result)])
    assert first.problem is second.problem is loaded and str(first) == str(result)
    assert fingerprint(loaded._program) == fingerprint(problem._program)
