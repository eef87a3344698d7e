import gc
import math
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import psutil
import pytest

import jdnlp
from jdnlp.methods.monolith import monolith
from jdnlp.run import driver
from tests.processes import PATIENCE, eventually, gone, market_split, pooled, script

METHODS = [name for name in driver.METHODS if name != "local"]


@pytest.fixture
def solve_by(monkeypatch):
    """Solve with a method that the test has written."""

    def solve(method, **options):
        monkeypatch.setitem(driver.METHODS, "test", method)
        return jdnlp.solve(pooled(2), "test", **options)

    monkeypatch.setattr(driver, "GRACE", 0.2)
    return solve


@pytest.fixture
def deaf():
    """Stands for native code that heeds neither the clock nor a signal."""
    yield (released := threading.Event()).wait
    released.set()


def nearly_solved(state, context):
    solved = next(monolith(state, context))
    return replace(solved, lower=solved.upper - 1)


@pytest.mark.parametrize("method", METHODS)
def test_the_time_limit_ends_a_hard_solve_with_a_valid_bound(method):
    result = jdnlp.solve(market_split(2), method, time_limit=0.3, workers=1)
    assert result.status == "time_limit"
    assert result.bound <= (math.inf if result.objective is None else result.objective)
    assert eventually(lambda: not any(thread.name == "jdnlp-cancel" for thread in threading.enumerate()))


@pytest.mark.parametrize("limit", ["time_limit", "iteration_limit"])
def test_a_limit_of_zero_does_no_work(limit):
    result = jdnlp.solve(pooled(), **{limit: 0})
    assert (result.status, result.objective, result.bound, result.timings) == (limit, None, -math.inf, {})


def test_the_time_limit_covers_the_set_up(monkeypatch, solve_by, deaf):
    monkeypatch.setattr(driver, "prepare", lambda *_: deaf())
    assert solve_by(monolith, time_limit=0.05).status == "time_limit"


def test_ctrl_c_in_a_deaf_step_gives_the_last_complete_state(solve_by, deaf):
    def method(state, context):
        yield nearly_solved(state, context)
        signal.raise_signal(signal.SIGINT)
        deaf()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    result = solve_by(method)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert result.status == "interrupted" and result.bound == pytest.approx(result.objective - 1)


def test_a_step_cut_short_hands_in_its_state_and_is_not_called_stalled(solve_by):
    def method(state, context):
        state = nearly_solved(state, context)
        context.budget.cancel()
        yield replace(state, status=jdnlp.Status.stalled)

    result = solve_by(method)
    assert result.status == "time_limit" and result.objective is not None


def test_a_method_with_no_step_left_has_stalled(solve_by):
    assert solve_by(lambda state, context: iter([nearly_solved(state, context)])).status == "stalled"


@pytest.mark.parametrize("excess", [1.0, math.inf])
@pytest.mark.parametrize("claim", [None, jdnlp.Status.optimal, jdnlp.Status.infeasible])
def test_a_crossed_bound_is_withdrawn_and_not_clipped(solve_by, excess, claim):
    def method(state, context):
        state = nearly_solved(state, context)
        yield replace(state, lower=state.upper + excess, status=claim)

    with pytest.warns(RuntimeWarning, match="no bound is given"):
        result = solve_by(method)
    assert result.status == "stalled" and result.bound == -math.inf and result.objective is not None


def test_an_error_in_a_step_reaches_the_caller(solve_by):
    with pytest.raises(ZeroDivisionError):
        solve_by(lambda state, context: 1 / 0)


def test_solve_works_off_the_main_thread():
    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(jdnlp.solve, pooled(4), "jd2").result(PATIENCE).status == "optimal"


def test_only_the_last_state_has_a_status_and_iterations_are_limited():
    *states, last = jdnlp.iterate(pooled(), "jd1", iteration_limit=1, workers=1)
    assert states and all(state.status is None for state in states)
    assert (last.status, last.iteration) == ("iteration_limit", 1)


def test_abandoned_iterations_leave_no_thread_and_no_signal_handler():
    handler = signal.getsignal(signal.SIGINT)
    loops = [jdnlp.iterate(pooled(2), "jd2", workers=1) for _ in range(4)]
    assert all(next(loop).status is None for loop in loops) and signal.getsignal(signal.SIGINT) is handler
    del loops
    assert eventually(lambda: sum(thread.name == "jdnlp-steps" for thread in threading.enumerate()) <= 1)


def busy(parent):
    seconds = 0.0
    for process in parent, *parent.children():
        with suppress(psutil.NoSuchProcess):
            seconds += (times := process.cpu_times()).user + times.children_user
    return seconds


@pytest.mark.parametrize(("method", "workers"), [("monolith", 1), ("auto", 1), ("jd2", 2)])
def test_real_ctrl_c_inside_a_solver(tmp_path, method, workers):
    text = f"""
        import jdnlp
        from tests.processes import market_split, pooled
        abandoned = jdnlp.iterate(pooled(2), "jd2", workers=1)
        next(abandoned)
        problem = market_split({2 * workers - 1})
        print("solving")
        result = jdnlp.solve(problem, {method!r}, workers={workers})
        print(result.status, result.objective, result.bound)
    """
    with script(tmp_path, text) as process:
        assert process.stdout.readline() == "solving\n"
        parent = psutil.Process(process.pid)
        began = busy(parent)
        while busy(parent) < began + (0.8 if workers == 1 else 3):  # a worker must start first
            assert process.poll() is None
            time.sleep(0.02)
        children = parent.children()
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=PATIENCE)
    status, objective, bound = out.split()
    assert (status, err, process.returncode, bool(children)) == ("interrupted", "", 0, workers > 1)
    assert float(bound) <= (math.inf if objective == "None" and method != "monolith" else float(objective))
    assert eventually(lambda: all(gone(child.pid) for child in children))


def test_memory_is_flat_over_200_solves():
    m = jdnlp.Model()
    size, flow = m.first_stage("size", lb=0, ub=2), m.second_stage("flow", lb=0, ub=2)
    m.subject_to(size * flow <= m.parameter("demand") + 3)
    m.minimize(-size - flow)

    def measured_after(count):
        for k in range(count):
            problem = m.problem({"demand": [1, 2 + k / 100]})
            assert jdnlp.solve(problem, METHODS[k % len(METHODS)], shortcut=False).status == "optimal"
        gc.collect()
        process = psutil.Process()
        return len(gc.get_objects()), process.memory_info().rss, process.num_fds(), threading.active_count()

    growth = [after - before for before, after in zip(measured_after(20), measured_after(180), strict=True)]
    assert all(grown <= allowed for grown, allowed in zip(growth, (1000, 20e6, 0, 0), strict=True)), growth
