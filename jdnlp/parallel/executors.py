"""Rounds on a user's `concurrent.futures.Executor`.

An executor does not let us choose the worker. But with no more batches out than there are workers, those that have
answered are idle, and the first of them is served first. So the next batch is made of the chunks that this one holds.
"""

from __future__ import annotations

import threading
import warnings
from concurrent.futures import Executor, Future
from contextlib import suppress
from queue import Empty, SimpleQueue

from jdnlp.base.budget import Budget
from jdnlp.parallel.jobs import cancel
from jdnlp.parallel.rounds import POLL, Round, tidying
from jdnlp.parallel.worker import Reply, serve


def warn_unusable(error: BaseException) -> None:
    message = f"the executor failed ({type(error).__name__}: {error}), so its work is done in this process"
    warnings.warn(message, RuntimeWarning, stacklevel=2)


class Futures:
    def __init__(self, executor: Executor, workers: int | None, chunks: int) -> None:
        self._executor, self._broken = executor, False
        told = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
        self._width: int = workers or told or chunks
        self._idle: list[str | None] = []

    def run(self, round_: Round) -> None:
        out: dict[Future[Reply], tuple[list[int], Budget]] = {}
        idle, finished = self._idle, SimpleQueue[Future[Reply]]()
        idle += [None] * (self._width - len(idle))
        try:
            while round_.going():
                while idle and not self._broken and (batch := round_.take(idle[0], self._width)):
                    budget = Budget(round_.budget.remaining)  # a budget interrupts one solver, so each thread has one
                    try:
                        future = self._executor.submit(serve, round_.request(batch, idle.pop(0), budget))
                        out[future] = batch, budget
                        future.add_done_callback(finished.put)
                    except Exception as error:
                        self._broken = True
                        round_.lost(batch)
                        warn_unusable(error)
                worked = round_.work(anything=self._broken)
                with suppress(Empty):
                    future = finished.get(timeout=0 if worked else POLL)
                    idle.append(self._collect(round_, out.pop(future)[0], future))
        finally:
            for future, (_, budget) in out.items():
                future.cancel()
                cancel(budget)
            round_.close()

    @staticmethod
    def _collect(round_: Round, batch: list[int], future: Future[Reply]) -> str | None:
        if future.cancelled() or future.exception() is not None:
            round_.lost(batch)
            if not future.cancelled():
                error = future.exception()
                message = f"a worker failed ({type(error).__name__}: {error}), so its work is done again"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
            return None
        round_.answered(batch, future.result())
        return future.result().worker

    def tidy(self) -> None:
        """Ask the workers to drop finished chunks. One that this misses drops them at its next request."""

        def ask() -> None:
            serve(tidying())
            with suppress(Exception):  # the user may well have shut the executor down
                for _ in range(self._width):
                    self._executor.submit(serve, tidying())

        with suppress(RuntimeError):  # a finaliser may run inside the executor's own lock, hence the thread
            threading.Thread(target=ask, name="jdnlp-tidy", daemon=True).start()
