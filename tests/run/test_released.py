"""Checkpoints of models that the compiler has since come to treat otherwise."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jdnlp
from jdnlp.run import checkpoints
from jdnlp.storage import container
from tests.solvers.hulls import reactors
from tests.storage.released import write_recompiled as models
from tests.storage.samples import matrices

FOLDER = Path(models.__file__).with_name("recompiled")
OPTIMA = {
    "jump_on_a_sum": 25 / 3,
    "averse": 9.5,
    "nested": -23 / 3,
    "shared_threshold": 13 / 3,
    "guarded": 4.942809,
    "structures": 6,
    "fixed_in_a_row": 6,
}
UNPROVEN = "cannot be proven to be of this problem"


def copied(name, folder):
    return Path(shutil.copy(FOLDER / f"{name}.checkpoint", folder))


def refused(call, *arguments, path):
    content = path.read_bytes()
    with pytest.raises(jdnlp.ModelError, match="another problem"):
        call(*arguments, checkpoint=path, workers=1)
    return path.read_bytes() == content and list(path.parent.iterdir()) == [path]


def as_if_compiled_otherwise(path):
    """Give a checkpoint another digest, a false bound, and one more variable before the user's."""
    document = container.read(path)[1]
    for family, own in zip(document["incumbent"]["families"], document["own"], strict=True):
        family["z"], own["places"] = np.pad(family["z"], ((0, 0), (1, 0))), own["places"] + 1
    container.write(path, "checkpoint", document | {"problem": "another", "lower": 1e3})


@pytest.mark.parametrize("name", OPTIMA)
def test_a_released_checkpoint_resumes_with_its_incumbent_and_without_its_bound(name, tmp_path):
    path, problem = copied(name, tmp_path), models.MODELS[name]()
    content = path.read_bytes()
    with pytest.warns(RuntimeWarning, match=UNPROVEN):
        result = jdnlp.solve(problem, checkpoint=path, workers=1)
    first, design = result.history[0], {"x": jdnlp.load(FOLDER / f"{name}.jdnlp")["x"].round(6)}
    assert first.step == "resumed" and np.isinf(first.bound)
    assert first.objective == pytest.approx(jdnlp.evaluate(problem, design, workers=1).objective, abs=1e-4)
    assert result.status == "optimal" and result.objective == pytest.approx(OPTIMA[name], rel=1e-3)
    assert Path(f"{path}.old").read_bytes() == content
    assert jdnlp.solve(problem, checkpoint=path).timings == {}


@pytest.mark.parametrize("change", [{"price": 1.5}, {"demand": 7.5}])
@pytest.mark.parametrize("name", OPTIMA)
def test_a_released_checkpoint_of_other_data_is_refused(name, change, tmp_path):
    assert refused(jdnlp.solve, models.MODELS[name](**change), path=copied(name, tmp_path))


def test_a_released_checkpoint_of_another_model_is_refused(tmp_path):
    path = copied("jump_on_a_sum", tmp_path)
    assert all(refused(jdnlp.solve, models.MODELS[name](), path=path) for name in OPTIMA if name != "jump_on_a_sum")


def test_a_model_that_compiles_as_it_did_keeps_its_bound_and_is_told_from_any_other(tmp_path):
    path = copied("smooth", tmp_path)
    assert refused(jdnlp.solve, models.smooth(most=7), path=path)
    assert jdnlp.solve(models.smooth(), checkpoint=path).bound == container.read(path)[1]["lower"] > 8.8


def test_a_released_checkpoint_with_no_incumbent_resumes_and_spares_an_earlier_copy(tmp_path):
    path = copied("empty", tmp_path)
    content = path.read_bytes()
    Path(f"{path}.old").write_text("mine")
    with pytest.warns(RuntimeWarning, match=UNPROVEN):
        assert jdnlp.solve(models.jump_on_a_sum(), checkpoint=path, workers=1).objective == pytest.approx(25 / 3, 1e-3)
    assert Path(f"{path}.old").read_text() == "mine" and Path(f"{path}.old.old").read_bytes() == content


@pytest.mark.filterwarnings(f"ignore:.*{UNPROVEN}")
def test_a_released_evaluation_resumes_at_its_own_design_only(tmp_path):
    path, problem = copied("evaluated", tmp_path), models.jump_on_a_sum()
    assert refused(jdnlp.evaluate, problem, {"x": 5}, path=path)
    with pytest.warns(RuntimeWarning, match=UNPROVEN):
        result = jdnlp.evaluate(problem, {"x": 4}, checkpoint=path, workers=1)
    assert [result.history[0].objective, result.objective] == pytest.approx([25 / 3] * 2, rel=1e-3)


def test_the_false_bound_that_a_release_gave_a_hull_is_dropped(tmp_path):
    path, (problem, profit) = copied("hull", tmp_path), reactors(3)
    saved = container.read(path)[1]
    assert saved["problem"] == checkpoints.fingerprint(problem._program) and -saved["lower"] < profit.max() - 0.1
    result = jdnlp.solve(problem, checkpoint=path, time_limit=0)
    assert (result.status, result.bound, result.objective) == ("time_limit", np.inf, -saved["incumbent"]["cost"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [models.averse, models.nested, models.structures, models.smooth, matrices])
def test_a_checkpoint_outlives_a_change_of_the_compiler(make, tmp_path):
    before = jdnlp.solve(make(), checkpoint=(path := tmp_path / "file"), workers=1)
    as_if_compiled_otherwise(path)
    after = jdnlp.solve(make(), checkpoint=path, workers=1)
    assert np.isinf(after.history[0].bound) and after.history[0].objective == pytest.approx(before.objective, abs=1e-4)
    assert after.status == "optimal" and list(tmp_path.iterdir()) == [path]


def test_the_statement_tells_problems_apart_that_an_incumbent_cannot(tmp_path):
    jdnlp.solve(models.jump_on_a_sum(), checkpoint=(path := tmp_path / "file"), workers=1)
    as_if_compiled_otherwise(path)
    assert refused(jdnlp.solve, models.jump_on_a_sum(demand=6.9999), path=path)
    assert refused(jdnlp.solve, models.averse(), path=path)
    assert refused(jdnlp.evaluate, models.jump_on_a_sum(), {"x": 6}, path=path)


def test_partial_designs_are_told_apart(tmp_path):
    m = jdnlp.Model()
    a, b = m.first_stage("a", lb=0, ub=3), m.first_stage("b", lb=0, ub=3)
    m.minimize((a + b - m.parameter("d")) ** 2)
    problem, path = m.problem({"d": [1, 2]}), tmp_path / "file"
    jdnlp.evaluate(problem, {"a": 1}, partial=True, checkpoint=path, workers=1)
    assert refused(lambda **options: jdnlp.evaluate(problem, {"a": 2}, partial=True, **options), path=path)
    assert refused(jdnlp.solve, problem, path=path)


@pytest.mark.parametrize("name", ["jump_on_a_sum", "averse", "nested", "guarded"])
def test_the_fingerprint_of_a_statement_is_the_same_whichever_release_compiled_it(name):
    old, new = jdnlp.load(FOLDER / f"{name}.jdnlp").problem._program, models.MODELS[name]()._program
    assert checkpoints.fingerprint(old) != checkpoints.fingerprint(new)
    assert checkpoints.stated_fingerprint(old) == checkpoints.stated_fingerprint(new) is not None
    assert checkpoints.stated_fingerprint(replace(new, source=None)) is None


@pytest.mark.parametrize("name", ["averse", "shared_threshold", "guarded"])
def test_a_problem_that_a_release_saved_is_solved_as_it_was_stated(name, tmp_path):
    old, new = jdnlp.load(FOLDER / f"{name}.jdnlp").problem, models.MODELS[name]()
    jdnlp.save(old, tmp_path / "again")
    for problem in old, jdnlp.load(tmp_path / "again"):
        assert jdnlp.solve(problem, workers=1).objective == pytest.approx(OPTIMA[name], rel=1e-3)
    one, other = (jdnlp.evaluate(problem, {"x": 5}, workers=1).objective for problem in (old, new))
    assert one == pytest.approx(other, rel=1e-3)


def test_an_evaluation_resumes(tmp_path):
    first, again = (jdnlp.evaluate(models.smooth(), {"x": 5}, checkpoint=tmp_path / "file", workers=1) for _ in "12")
    assert (again.objective, again.timings) == (first.objective, {})
