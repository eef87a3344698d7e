import os
import signal
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import jdnlp
from jdnlp.base import processes
from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.parallel import Job, Mapper, local, rounds
from jdnlp.solvers.isolation import Died
from tests.parallel import tasks
from tests.parallel.tasks import EXPECTED, run
from tests.processes import PATIENCE, eventually, gone, pooled, script


def shared_out(context, task=tasks.echo):
    """Repeat a round until a worker has taken part."""
    return eventually(lambda: (seen := run(context, task)) and (seen.pid != os.getpid()).any() and seen)


@pytest.fixture
def fresh_pool(monkeypatch):
    monkeypatch.setattr(local, "pool", pool := local.Pool())
    yield pool
    pool.close()


def test_values_keep_the_order_of_the_scenarios():
    reports = []
    context = replace(tasks.context(workers=2), report=lambda *report: reports.append(report))
    assert (shared_out(context).value == EXPECTED).all()
    assert reports[-1] == ("test", tasks.COUNT, tasks.COUNT)
    only = np.arange(tasks.COUNT) % 5 == 0
    assert (run(context, tasks.echo, only=only).value == EXPECTED[only]).all()


def test_a_chunk_is_sent_to_a_worker_once_and_dropped_afterwards(monkeypatch):
    sent, request = [], rounds.Round.request

    def spy(self, batch, worker):
        message = request(self, batch, worker)
        sent.extend((worker, index) for index in message.chunks)
        return message

    monkeypatch.setattr(rounds.Round, "request", spy)
    context = tasks.context(workers=2)
    for _ in range(5):
        shared_out(context)
    assert len(sent) == len(set(sent)) > 0
    number = context._mapper._depot.number
    del context
    assert number not in rounds.live
    assert shared_out(tasks.context(workers=2)).depots.max() <= len(rounds.live) + 1


@pytest.mark.parametrize("workers", [1, None])
def test_no_process_is_started_when_refused_or_not_worth_it(fresh_pool, monkeypatch, workers):
    monkeypatch.setattr(local, "WORTH_A_WORKER", 1e-9 if workers else 1e9)
    assert (run(tasks.context(workers=workers), tasks.echo).pid == os.getpid()).all()
    assert not fresh_pool.workers


def test_workers_start_once_they_pay_and_stay_within_the_cores(fresh_pool, monkeypatch):
    monkeypatch.setattr(local, "WORTH_A_WORKER", 1e-3)
    monkeypatch.setattr(local, "cores", lambda: 2)
    assert (run(tasks.context(), tasks.echo).value == EXPECTED).all()
    assert len(fresh_pool.workers) == 1


def test_the_parent_does_not_wait_for_a_worker_to_boot(fresh_pool, monkeypatch):
    monkeypatch.setattr(local, "_boot", lambda parent: time.sleep(1000))
    assert (run(tasks.context(workers=3), tasks.echo).value == EXPECTED).all()
    assert [worker.ready for worker in fresh_pool.workers] == [False, False]


def test_workers_that_cannot_start_are_given_up_with_a_warning(fresh_pool, monkeypatch):
    monkeypatch.setattr(sys, "executable", "no-such-python")
    with pytest.warns(RuntimeWarning, match="cannot be started"):
        while fresh_pool._failed_starts < local.FAILED_STARTS:
            assert (run(tasks.context(workers=2), tasks.echo).value == EXPECTED).all()


def test_the_warnings_of_workers_reach_the_user():
    context = tasks.context(workers=2)
    shared_out(context)
    with pytest.warns(UserWarning) as caught:
        shared_out(context, tasks.warning)
    chunks = context._mapper.chunks
    assert {str(w.message) for w in caught} == {f"from scenario {chunk.scenarios[0]}" for chunk in chunks}
    assert len(caught) % len(chunks) == 0


def test_an_error_is_raised_and_a_task_that_cannot_travel_runs_here():
    context = tasks.context(workers=2)
    shared_out(context)
    with pytest.raises(ZeroDivisionError, match="scenario 20"):
        run(context, tasks.failing)
    assert (run(context, lambda *given, parent: tasks.echo(*given, parent=parent)).value == EXPECTED).all()


@pytest.mark.parametrize("method", ["auto", "jd2"])
def test_no_step_depends_on_the_number_of_workers(method):
    shared_out(tasks.context(workers=2))
    alone, together = (tasks.bounds_of(pooled(), method, workers=n, shortcut=False) for n in (1, 2))
    assert alone == together


def test_solves_on_two_threads_share_the_pool():
    found = []
    threads = [
        threading.Thread(target=lambda: found.append(jdnlp.solve(pooled(4), "jd2", workers=2))) for _ in range(2)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(PATIENCE)
    assert found[0].status == "optimal" and found[0].objective == found[1].objective


def test_the_jobs_of_a_worker_killed_mid_round_are_done_again(tmp_path):
    context = replace(tasks.context(workers=2), budget=Budget(PATIENCE))
    assert (run(context, tasks.fatal, folder=tmp_path, always=True).value == EXPECTED).all()
    assert int(next(tmp_path.iterdir()).name) not in shared_out(context).pid


def test_a_job_that_has_killed_a_worker_is_never_run_unprotected_here(tmp_path):
    with pytest.raises(Died, match="Abort"):
        run(tasks.context(workers=2), tasks.crashing, folder=tmp_path, inside=False)


def test_a_solver_that_has_killed_a_worker_then_costs_only_its_call(tmp_path):
    assert (run(tasks.context(workers=2), tasks.crashing, folder=tmp_path, inside=True).value == EXPECTED).all()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not tell that a process sleeps")
def test_a_worker_that_hangs_is_killed_and_its_jobs_are_done_again(monkeypatch, tmp_path):
    monkeypatch.setattr(processes, "BEAT", 0.1)
    context = replace(tasks.context(workers=2), budget=Budget(PATIENCE))
    assert (run(context, tasks.hanging, folder=tmp_path).value == EXPECTED).all()
    assert eventually(lambda: gone(int(next(tmp_path.iterdir()).name)))


def test_a_worker_that_died_idle_is_replaced():
    context = tasks.context(workers=2)
    [dead] = set(shared_out(context).pid) - {os.getpid()}
    os.kill(dead, signal.SIGKILL)
    seen = shared_out(context)
    assert (seen.value == EXPECTED).all() and dead not in seen.pid


def test_the_second_of_two_long_jobs_gets_a_worker_unasked(fresh_pool, monkeypatch, tmp_path):
    monkeypatch.setattr(local, "cores", lambda: 2)
    jobs = [Job(tasks.meeting, None, None, (tmp_path, name), {}) for name in "ab"]
    assert len(set(Mapper((), None, None).run(jobs, Budget(), lambda count: None))) == 2


def test_a_script_ends_without_waiting_for_a_worker_that_boots(tmp_path):
    text = """
        import time
        from jdnlp.parallel import local
        from tests.parallel import tasks
        local._boot = lambda parent: time.sleep(1000)
        tasks.run(tasks.context(workers=2), tasks.echo)
        print(len(local.pool.workers))
    """
    with script(tmp_path, text) as parent:
        assert parent.communicate(timeout=PATIENCE) == ("1\n", "")


def test_a_cancelled_round_ends_its_busy_workers(tmp_path):
    context = tasks.context(workers=2)
    threading.Thread(target=lambda: eventually(lambda: any(tmp_path.iterdir())) and context.budget.cancel()).start()
    with pytest.raises(OutOfTime):
        run(context, tasks.endless, folder=tmp_path)
    assert eventually(lambda: gone(int(next(tmp_path.iterdir()).stem)))


def test_no_worker_outlives_a_killed_script_without_a_main_guard(tmp_path):
    text = """
        from tests.parallel import tasks
        print("once")
        tasks.run(tasks.context(workers=2), tasks.endless, folder=".")
    """
    with script(tmp_path, text) as parent:
        worker = int(eventually(lambda: list(tmp_path.glob("*.pid")))[0].stem)
        parent.send_signal(signal.SIGKILL)
        assert eventually(lambda: gone(worker))
        assert parent.communicate(timeout=PATIENCE) == ("once\n", "")
