import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from jdnlp.base import processes
from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.base.work import metered, spend
from jdnlp.solvers import isolation
from jdnlp.solvers.isolation import Died, isolated, protection
from tests.processes import PATIENCE, eventually, gone, script

linux = pytest.mark.skipif(sys.platform != "linux", reason="it takes a fork")


def pid(budget):
    return os.getpid()


@pytest.fixture(params=[pytest.param(True, marks=linux), False], ids=["fork", "fresh"])
def either(request, monkeypatch):
    monkeypatch.setattr(isolation, "_may_fork", lambda patience: request.param)
    with protection():
        yield


def test_values_errors_warnings_work_and_time_pass_through(either):
    def call(budget, a, b):
        spend(2.5)
        warnings.warn("careful", UserWarning, stacklevel=1)
        return a / b, budget.remaining, os.getpid()

    with metered() as meter, pytest.warns(UserWarning, match="careful"):
        value, seconds, where = isolated(call, Budget(1000), 6, 3)
        with pytest.raises(ZeroDivisionError):
            isolated(call, Budget(), 1, 0)
    assert (value, meter.spent) == (2, 5) and 900 < seconds <= 1000
    assert os.getpid() != where == isolated(pid, Budget())


def test_a_cancelled_call_hands_in_what_it_has(either, tmp_path):
    def search(budget):
        stopped = threading.Event()
        with budget.running(stopped.set):
            (tmp_path / "began").touch()
            return stopped.wait(30)

    budget = Budget()
    threading.Thread(target=lambda: eventually((tmp_path / "began").exists) and budget.cancel()).start()
    assert isolated(search, budget) is True


def test_a_crash_is_an_exception_and_the_next_call_works(either):
    with pytest.raises(Died, match="Abort"):
        isolated(lambda budget: os.abort(), Budget())
    assert isolated(pid, Budget()) != os.getpid()


@linux
def test_a_deadlock_counts_as_a_crash(monkeypatch):
    monkeypatch.setattr(processes, "BEAT", 0.05)
    with pytest.raises(Died, match="hung"):
        isolated(lambda budget: threading.Event().wait(), Budget(PATIENCE))


def test_a_call_that_is_deaf_to_ctrl_c_is_killed(monkeypatch):
    monkeypatch.setattr(isolation, "DEAF", 0.0)
    with protection():
        where, budget = isolated(pid, Budget()), Budget()
        budget.cancel()
        with pytest.raises(OutOfTime):
            isolated(lambda budget: time.sleep(1000), budget)
        assert gone(where)


def test_the_outermost_block_decides_and_the_default_is_protection():
    assert isolated(pid, Budget()) != os.getpid()
    with protection(True), protection(False):
        assert isolated(pid, Budget()) != os.getpid()
    with protection(False), protection(True):
        assert isolated(pid, Budget()) == os.getpid() != isolated(pid, Budget(), always=True)


def test_threads_get_their_own_answers():
    def square(k):
        return isolated(lambda budget: time.sleep(0.02) or k * k, Budget())

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(square, range(8))) == [k * k for k in range(8)]


def test_there_is_no_fork_beside_a_thread_that_may_be_in_blas():
    (held := threading.Lock()).acquire()
    (thread := threading.Thread(target=lambda: held.acquire())).start()
    assert eventually(lambda: not isolation._may_fork(1))
    held.release()
    thread.join()


def test_with_no_process_to_be_had_only_calls_that_may_run_here_do(monkeypatch):
    monkeypatch.setattr(isolation, "CAN_FORK", False)
    monkeypatch.setattr(isolation, "_lasting", [])
    monkeypatch.setattr(sys, "executable", "no-such-python")
    with protection(), pytest.warns(RuntimeWarning, match="cannot be started"):
        assert isolated(pid, Budget()) == os.getpid()
        with pytest.raises(Died):
            isolated(pid, Budget(), always=True)


@linux
def test_a_daemon_is_protected_too():
    def crash():
        with pytest.raises(Died):
            isolated(lambda budget: os.abort(), Budget())

    (daemon := multiprocessing.get_context("fork").Process(target=crash, daemon=True)).start()
    daemon.join(PATIENCE)
    assert daemon.exitcode == 0


@linux
def test_a_script_forks_keeps_no_pipe_open_and_leaves_nothing_when_killed(tmp_path):
    text = """
        import os, time
        from jdnlp.base.budget import Budget
        from jdnlp.solvers import isolation
        reader, writer = os.pipe()
        with isolation.protection():
            where = isolation.isolated(lambda budget: os.getpid(), Budget())
            os.close(writer)
            print(where, isolation._shelter.get().idle[0].forked, os.read(reader, 1))
            isolation.isolated(lambda budget: time.sleep(1000), Budget())
    """
    with script(tmp_path, text) as parent:
        where, *facts = parent.stdout.readline().split()
        parent.send_signal(signal.SIGKILL)
        assert facts == ["True", "b''"] and eventually(lambda: gone(int(where)))
        assert parent.communicate(timeout=PATIENCE) == ("", "")
