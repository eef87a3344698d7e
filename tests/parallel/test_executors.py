import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

import jdnlp
from jdnlp.parallel import rounds, worker
from tests.parallel import tasks
from tests.parallel.tasks import EXPECTED, run
from tests.processes import eventually, pooled


def test_threads_take_the_same_steps_and_keep_nothing():
    with ThreadPoolExecutor(3) as threads:
        assert tasks.bounds_of(pooled(), "jd2", executor=threads) == tasks.bounds_of(pooled(), "jd2", workers=1)
    assert eventually(lambda: all(depots.keys() <= rounds.live for depots in list(worker._store.values())))


@pytest.mark.parametrize(("workers", "copies"), [(1, 1), (2, 8)])
def test_processes_keep_their_chunks_and_may_break(tmp_path, tmp_path_factory, workers, copies):
    """Which of two workers takes a batch is a race, and each lost bet sends a chunk again. Without a store it is 30."""
    sent = []

    class Counting(ProcessPoolExecutor):
        def submit(self, function, request):
            sent.extend(request.chunks)
            return super().submit(function, request)

    with Counting(workers, multiprocessing.get_context("spawn")) as processes:
        context = tasks.context(executor=processes)
        for _ in range(30):
            seen = run(context, tasks.echo)
            assert (seen.value == EXPECTED).all() and os.getpid() not in seen.pid
        assert len(sent) <= copies * len(context._mapper.chunks)
        with pytest.warns(UserWarning, match="from scenario"):
            run(context, tasks.warning)
        with pytest.raises(ZeroDivisionError, match="scenario 20"):
            run(context, tasks.failing)
        tasks.assert_jobs_stop_at_ctrl_c(processes, tmp_path_factory.mktemp("stopping"), workers)
        with pytest.warns(RuntimeWarning, match="BrokenProcessPool"):
            assert (run(context, tasks.fatal, folder=tmp_path).value == EXPECTED).all()


def test_jobs_on_threads_are_protected_and_stop_at_ctrl_c(tmp_path):
    with ThreadPoolExecutor(2) as threads:
        assert os.getpid() not in run(tasks.context(executor=threads), tasks.where_solvers_run).pid
        tasks.assert_jobs_stop_at_ctrl_c(threads, tmp_path, 2)


def test_a_solve_on_threads_leaves_the_warning_filters_alone():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=5), m.second_stage("y", lb=0, ub=9)
    m.subject_to(x + y >= m.parameter("d"))
    m.minimize(3 * ca.sqrt(x) + ca.exp(y))
    problem = m.problem({"d": np.linspace(1, 4, 8)})
    with warnings.catch_warnings(), ThreadPoolExecutor(2) as executor:
        warnings.resetwarnings()
        for _ in range(5):
            jdnlp.solve(problem, "jd2", executor=executor, iteration_limit=3)
            assert ("ignore", None, Warning, None, 0) not in warnings.filters


def test_an_executor_that_was_shut_down_costs_only_a_warning():
    threads = ThreadPoolExecutor()
    threads.shutdown()
    with pytest.warns(RuntimeWarning, match="the executor failed"):
        assert jdnlp.solve(pooled(4), "jd2", executor=threads).status == "optimal"


def test_what_is_no_executor_is_refused():
    with pytest.raises(jdnlp.ModelError, match="executor must be"):
        jdnlp.solve(pooled(4), executor=4)
