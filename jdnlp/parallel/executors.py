"""Rounds on a user's `concurrent.futures.Executor`.

An executor does not let us choose the worker. But with no more batches out than there are workers, the one that has
just answered is the one that is idle, so the next batch is made of the chunks that it holds.
"""

from __future__ import annotations

import threading
import warnings
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress

from jdnlp.budget import Budget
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

    def run(self, round_: Round) -> None:
        out: dict[Future[Reply], tuple[list[int], Budget]] = {}
        idle: list[str | None] = [None] * self._width
        try:
            while round_.going():
                while idle and not self._broken and (batch := round_.take(idle[-1], self._width)):
                    budget = Budget(round_.budget.remaining)  # a budget interrupts one solver, so each thread has one
                    try:
                        out[self._executor.submit(serve, round_.request(batch, idle.pop(), budget))] = batch, budget
                    except Exception as error:
                        self._broken = True
                        round_.lost(batch)
                        warn_unusable(error)
                worked = round_.work(anything=self._broken)
                for future in wait(out, 0 if worked else POLL, FIRST_COMPLETED).done:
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
