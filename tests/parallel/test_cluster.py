import os
import signal

import pytest

from jdnlp.parallel.cluster import DaskCrew
from tests.parallel import tasks
from tests.parallel.tasks import EXPECTED, run
from tests.processes import eventually, pooled

distributed = pytest.importorskip("distributed")

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_chunk_is_sent_to_a_worker_once_and_freed_at_the_end(client, monkeypatch):
    sent, send = [], DaskCrew.send

    def spy(self, hand, request):
        sent.extend((hand, index) for index in request.chunks)
        return send(self, hand, request)

    monkeypatch.setattr(DaskCrew, "send", spy)
    context = tasks.context(executor=client)
    for _ in range(3):
        seen = run(context, tasks.echo)
        assert (seen.value == EXPECTED).all() and os.getpid() not in seen.pid
    assert len(set(seen.pid)) == 2 and len(sent) == len(set(sent)) >= len(context._mapper.chunks)
    del context
    assert eventually(lambda: not any(client.run(tasks.depots).values()) and not any(client.has_what().values()))


def test_solvers_do_not_run_in_the_clusters_own_processes(client):
    _, solvers, workers = run(tasks.context(executor=client), tasks.where_solvers_run)
    assert not set(solvers) & {*workers, os.getpid()}


def test_jobs_stop_at_ctrl_c(client, tmp_path):
    tasks.assert_jobs_stop_at_ctrl_c(client, tmp_path, 2)


def test_warnings_and_errors_reach_the_user(client):
    with pytest.warns(UserWarning, match="from scenario"):
        run(tasks.context(executor=client), tasks.warning)
    with pytest.raises(ZeroDivisionError, match="scenario 20"):
        run(tasks.context(executor=client), tasks.failing)


def test_a_solve_takes_the_same_steps_as_alone(client):
    assert tasks.bounds_of(pooled(4), "jd2", executor=client) == tasks.bounds_of(pooled(4), "jd2", workers=1)


def test_a_worker_killed_mid_round_loses_nothing(client, tmp_path):
    context = tasks.context(executor=client)
    run(context, tasks.echo)
    assert (run(context, tasks.fatal, folder=tmp_path).value == EXPECTED).all()
    seen = run(context, tasks.echo)
    assert (seen.value == EXPECTED).all()
    assert not {os.getpid(), int(next(tmp_path.iterdir()).name)} & set(seen.pid)


def test_a_solve_goes_back_to_a_cluster_that_has_lost_every_worker(client):
    client.wait_for_workers(2)
    context = tasks.context(executor=client)
    run(context, tasks.echo)
    dead = set(client.run(os.getpid).values())
    for pid in dead:
        os.kill(pid, signal.SIGKILL)
    for _ in range(2):
        seen = run(context, tasks.echo)
        assert (seen.value == EXPECTED).all()
    assert not {os.getpid(), *dead} & set(seen.pid)


def test_the_parent_works_while_a_cluster_has_never_had_a_worker():
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as empty,
    ):
        assert (run(tasks.context(executor=empty), tasks.echo).pid == os.getpid()).all()


def test_a_closed_client_costs_only_a_warning(client):
    with distributed.Client(client.scheduler.address, set_as_default=False) as other:
        context = tasks.context(executor=other)
        run(context, tasks.echo)
    with pytest.warns(RuntimeWarning, match="the executor failed"):
        assert (run(context, tasks.echo).value == EXPECTED).all()
