import os

import pytest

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


def test_chunks_are_scattered_once_and_freed_at_the_end(client, monkeypatch):
    sent, scatter = [], client.scatter
    monkeypatch.setattr(client, "scatter", lambda data, **options: sent.extend(data) or scatter(data, **options))
    context = tasks.context(executor=client)
    for _ in range(3):
        seen = run(context, tasks.echo)
        assert (seen.value == EXPECTED).all() and os.getpid() not in seen.pid
    assert len(set(seen.pid)) == 2 and len(sent) == len(context._mapper.chunks)
    del context
    assert eventually(lambda: not any(client.has_what().values()))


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


def test_a_closed_client_costs_only_a_warning(client):
    with distributed.Client(client.scheduler.address, set_as_default=False) as other:
        context = tasks.context(executor=other)
        run(context, tasks.echo)
    with pytest.warns(RuntimeWarning, match="the executor failed"):
        assert (run(context, tasks.echo).value == EXPECTED).all()
