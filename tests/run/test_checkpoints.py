import errno
import itertools
import os
import signal
from dataclasses import replace

import numpy as np
import pytest

import jdnlp
from jdnlp.methods.state import State
from jdnlp.run import checkpoints, driver
from jdnlp.storage import container
from jdnlp.storage.memory import UnknownLayout, dump_memory, read_memory
from tests.processes import PATIENCE, eventually, pooled, script

ALONE = {"workers": 1, "shortcut": False}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "solve.checkpoint"


@pytest.fixture(scope="module")
def optimum():
    return pytest.approx(jdnlp.solve(pooled(4), "monolith", rel_gap=1e-6).objective, rel=1e-3)


def begun(path, steps=4, method="jd2", **options):
    """The last state of a solve that was left early."""
    return list(itertools.islice(jdnlp.iterate(pooled(4), method, checkpoint=path, **ALONE, **options), steps))[-1]


def handed_to(monkeypatch, path, method="jd2", **options):
    """The state that a resumed method starts from."""
    states = []
    monkeypatch.setitem(driver.METHODS, method, lambda state, context: iter(states.append(state) or ()))
    jdnlp.solve(pooled(4), method, checkpoint=path, **ALONE, **options)
    return states[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["auto", "jd1", "jd2"])
def test_a_solve_that_is_resumed_after_every_step_reaches_the_optimum(path, method, optimum):
    whole = jdnlp.solve(pooled(4), method, **ALONE)
    last = begun(path, 1, method)
    for _ in range(3 * len(whole.history)):
        if last.status is None:
            before, last = last, begun(path, 2, method)
            assert last.lower >= before.lower and last.upper <= before.upper and last.iteration >= before.iteration
    assert last.status == "optimal" and last.objective == optimum


def test_a_finished_solve_is_answered_from_the_file(path):
    first = jdnlp.solve(pooled(4), "jd2", checkpoint=path)
    content, again = path.read_bytes(), jdnlp.solve(pooled(4), "jd2", checkpoint=str(path))
    assert (again.status, again.objective, again.bound, again.timings) == ("optimal", first.objective, first.bound, {})
    assert (again["flow"] == first["flow"]).all() and path.read_bytes() == content


def test_the_cuts_come_back(path, monkeypatch):
    before, after = begun(path, 7), handed_to(monkeypatch, path, rel_gap=2e-3)
    assert before.memory.optimality_cuts and repr(after.memory) == repr(before.memory)


@pytest.mark.parametrize("change", ["method", "rel_gap", "abs_gap", "_layout", "_release"])
def test_a_record_that_may_not_fit_is_dropped_and_the_rest_kept(path, monkeypatch, change):
    before = begun(path, 7)
    if change.startswith("_"):
        monkeypatch.setattr(checkpoints, change, lambda *_: "another")
    options = {} if change.startswith("_") else {change: "jd1" if change == "method" else 1e-8}
    after = handed_to(monkeypatch, path, **options)
    assert after.memory is None and (after.lower, after.upper) == (before.lower, before.upper)


@pytest.mark.parametrize("method", ["auto", "jd2"])
def test_a_narrower_gap_gets_a_valid_bound(path, method):
    jdnlp.solve(pooled(4), method, rel_gap=0.3, checkpoint=path, **ALONE)
    result = jdnlp.solve(pooled(4), method, rel_gap=1e-4, checkpoint=path, **ALONE)
    assert result.status == "optimal"
    assert result.bound <= jdnlp.solve(pooled(4), "monolith", rel_gap=1e-7).objective + 1e-5


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: None, "another problem"),
        (lambda path: path.write_bytes(path.read_bytes()[:-40]), "damaged"),
        (lambda path: path.write_text("my notes"), "not a file that jdnlp saved"),
        (lambda path: jdnlp.save(pooled(4), path), "a saved problem"),
    ],
)
def test_a_wrong_file_is_refused_and_left_untouched(path, spoil, message):
    begun(path)
    spoil(path)
    content = path.read_bytes()
    with pytest.raises(jdnlp.ModelError, match=message):
        jdnlp.solve(pooled(4, price=3.0000001), "jd2", checkpoint=path)
    assert path.read_bytes() == content


def test_a_path_that_cannot_be_a_file_is_refused_at_once(tmp_path):
    for path, message in (tmp_path, "a folder"), (tmp_path / "no" / "file", "no folder"), (True, "path"):
        with pytest.raises(jdnlp.ModelError, match=message):
            jdnlp.iterate(pooled(2), checkpoint=path)


def test_a_full_disk_warns_once_and_keeps_the_last_file(path, monkeypatch, optimum):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    begun(path)
    content = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="No space left") as caught:
        assert jdnlp.solve(pooled(4), "jd2", checkpoint=path, **ALONE).objective == optimum
    assert len(caught) == 1 and path.read_bytes() == content and list(path.parent.iterdir()) == [path]


def test_a_state_held_back_by_the_throttle_is_written_during_a_long_step(path, monkeypatch):
    def method(state, context):
        yield state.raised(-200)
        yield state.raised(-100)
        eventually(lambda: container.read(path)[1]["lower"] == -100)

    monkeypatch.setitem(driver.METHODS, "test", method)
    assert jdnlp.solve(pooled(2), "test", checkpoint=path).bound == -100


def test_a_crossed_bound_is_withdrawn_from_the_file_with_those_before_it(path, monkeypatch):
    before = begun(path, 7)
    monkeypatch.setitem(driver.METHODS, "jd1", lambda state, context: iter([replace(state, lower=state.upper + 5)]))
    with pytest.warns(RuntimeWarning, match="no bound is given"):
        jdnlp.solve(pooled(4), "jd1", checkpoint=path)
    saved = jdnlp.solve(pooled(4), checkpoint=path, time_limit=0)
    assert (saved.bound, saved.objective) == (-np.inf, before.objective) and before.bound > -np.inf


def test_resuming_after_a_real_kill_in_the_middle_of_a_write(path, optimum):
    text = f"""
        import os, jdnlp
        from tests.processes import pooled
        jdnlp.run.checkpoints.PAUSE = 0
        for step, state in enumerate(jdnlp.iterate(pooled(4), "jd2", checkpoint={path.name!r}, **{ALONE})):
            print(state.objective, state.bound)
            if step == 6:
                os.fsync = lambda descriptor: os.kill(os.getpid(), signal.SIGKILL)
    """
    with script(path.parent, text) as process:
        out, _ = process.communicate(timeout=PATIENCE)
    assert process.returncode == -signal.SIGKILL and container.drafts(path)
    result = jdnlp.solve(pooled(4), "jd2", checkpoint=path, **ALONE)
    assert (result.history[0].objective, result.history[0].bound) == tuple(map(float, out.split()[-2:]))
    assert result.status == "optimal" and result.objective == optimum and not container.drafts(path)


def test_records_keep_their_types_and_what_they_share(path):
    shared = np.arange(3, dtype=np.int32)
    memory = (
        State(memory=shared),
        shared,
        np.float64(2),
        -np.inf,
        True,
        {"a": [None, frozenset({1})]},
        np.zeros((0, 2)),
    )
    container.write(path, "checkpoint", {"memory": dump_memory(memory)})
    back = read_memory(container.read(path)[1]["memory"])
    assert repr(back) == repr(memory) and back[0].memory is back[1]


@pytest.mark.parametrize(
    "record",
    [
        ("pathlib", "Path", []),
        ("jdnlp.methods.state", "replace", []),
        ("jdnlp.methods.context", "Context", []),
        ("jdnlp.methods.state", "State", [["renamed", 0]]),
        ("jdnlp.methods.removed", "Memory", []),
    ],
)
def test_only_the_records_of_todays_methods_are_built(record):
    with pytest.raises(UnknownLayout):
        read_memory([["plain", None], ["record", *record]])
