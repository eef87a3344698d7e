"""Sends the rounds of one problem to whichever kind of worker the options name."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from jdnlp.base.budget import Budget
from jdnlp.parallel.cluster import Cluster
from jdnlp.parallel.executors import Futures
from jdnlp.parallel.jobs import Job, perform
from jdnlp.parallel.local import pool
from jdnlp.parallel.rounds import Depot, Round, live
from jdnlp.presolve.blocks import Block
from jdnlp.solvers.claims import Recorded, unpacked


def _release(depot: Depot, tidy: Callable[[], None]) -> None:
    live.discard(depot.number)
    if depot.placed:
        tidy()


class Mapper:
    """Workers keep the chunks that they are sent for as long as the mapper lives."""

    def __init__(self, chunks: tuple[Block, ...], workers: int | None, executor: Any) -> None:
        self.chunks, self._workers, self._depot = chunks, workers, Depot(chunks)
        self._remote: Cluster | Futures | None = None
        if executor is not None:
            is_dask = hasattr(executor, "scatter")
            self._remote = Cluster(executor) if is_dask else Futures(executor, workers, len(chunks))
        weakref.finalize(self, _release, self._depot, (self._remote or pool).tidy).atexit = False

    def add(self, chunks: Iterable[Any]) -> list[int]:
        """Register more chunks, which may be anything that pickles, and give their numbers. `chunks` stays as it is."""
        held, first = self._depot.chunks, len(self._depot.chunks) - 1
        held.update(enumerate(chunks, first))
        return list(range(first, len(held) - 1))

    def run(self, jobs: Sequence[Job], budget: Budget, done: Callable[[int], None]) -> list[Any]:
        """The jobs' values, in their order. `done` is told, on this thread, how many more scenarios are finished."""
        recorded = [job._replace(task=Recorded(job.task)) for job in jobs]
        return [unpacked(outcome) for outcome in self._run(recorded, budget, done)]

    def _run(self, jobs: Sequence[Job], budget: Budget, done: Callable[[int], None]) -> list[Any]:
        if self._remote is None and (self._workers == 1 or len(jobs) == 1):
            values = []
            for job in jobs:
                values.append(perform(job, self._depot.chunks[job.chunk], budget).value)
                done(job.size)
            return values
        round_ = Round(self._depot, jobs, budget, done)
        if self._remote is None:
            pool.run(round_, self._workers)
        else:
            self._remote.run(round_)
        return round_.values()
