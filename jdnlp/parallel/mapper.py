"""Sends the rounds of one problem to whichever kind of worker the options name."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from jdnlp.base.budget import Budget
from jdnlp.parallel import dispatch, local
from jdnlp.parallel.cluster import DaskCrew
from jdnlp.parallel.executors import ExecutorCrew
from jdnlp.parallel.jobs import Job, perform
from jdnlp.parallel.rounds import Depot, Round, live
from jdnlp.presolve.blocks import Block
from jdnlp.solvers.claims import Recorded, unpacked
from jdnlp.solvers.isolation import protection


def _crew(workers: int | None, executor: Any, chunks: int) -> dispatch.Crew | None:
    if executor is None:
        return None if workers == 1 else local.LocalCrew(workers)
    return DaskCrew(executor) if hasattr(executor, "scatter") else ExecutorCrew(executor, workers, chunks)


def _release(depot: Depot, crew: dispatch.Crew | None) -> None:
    live.discard(depot.number)
    if crew is not None and depot.placed:
        crew.tidy()


class Mapper:
    """Workers keep the chunks that they are sent for as long as the mapper lives."""

    def __init__(self, chunks: tuple[Block, ...], workers: int | None, executor: Any) -> None:
        self.chunks, self._depot, self._crew = chunks, Depot(chunks), _crew(workers, executor, len(chunks))
        self._adding = threading.Lock()
        weakref.finalize(self, _release, self._depot, self._crew).atexit = False

    def add(self, chunks: Iterable[Any]) -> list[int]:
        """Register more chunks, which may be anything that pickles, and give their numbers. `chunks` stays as it is."""
        with self._adding:
            first = len(self._depot.chunks)
            self._depot.chunks.extend(chunks)
            return list(range(first, len(self._depot.chunks)))

    def run(self, jobs: Sequence[Job], budget: Budget, done: Callable[[int], None]) -> list[Any]:
        """The jobs' values, in their order. `done` is told, on this thread, how many more scenarios are finished.

        Their work and their solvers' claims count as this thread's. A job that ends every process raises `Died`.
        """
        recorded = [job._replace(task=Recorded(job.task)) for job in jobs]
        return [unpacked(outcome) for outcome in self._run(recorded, budget, done)]

    def _run(self, jobs: Sequence[Job], budget: Budget, done: Callable[[int], None]) -> list[Any]:
        with protection(self._crew is not None):
            if self._crew is None or (self._crew.beside_parent and len(jobs) <= 1):
                values = []
                for job in jobs:
                    values.append(perform(budget, job, self._depot.chunk_of(job)).value)
                    done(job.size)
                return values
            round_ = Round(self._depot, jobs, budget, done)
            try:
                dispatch.run(round_, self._crew)
            finally:
                local.pool.spent[budget] = local.pool.spent.get(budget, 0.0) + round_.spent
            return round_.values()
