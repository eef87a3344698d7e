"""The lasting pool of local workers, beside which the parent works too.

Each is a loky executor with one process, so that we can address the one that holds a chunk, and lose one and keep the
rest. Loky starts a fresh interpreter that never imports the user's script, so no main guard is needed.
"""

from __future__ import annotations

import gc
import os
import threading
import time
import weakref
from concurrent.futures import Future
from functools import cache
from multiprocessing.util import Finalize
from typing import Any

from jdnlp.base.budget import Budget
from jdnlp.base.processes import IDLE, ONE_THREAD, Pulse, loky, loky_context, settle, starting
from jdnlp.parallel.dispatch import Crew, Hand
from jdnlp.parallel.jobs import this_process
from jdnlp.parallel.rounds import POLL, Round
from jdnlp.parallel.worker import Reply, Request

WORTH_A_WORKER = 0.1
"""Seconds of scenario work, done or in sight, for each process that is started unasked."""
WORTH_A_MESSAGE = 0.002
"""Work that is known to be shorter than this stays in the parent."""
FAILED_STARTS = 3

_ENVIRONMENT = ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}  # loky would take the chunks for a leak


@cache
def cores() -> int:
    """The cores that affinity and cgroup allow."""
    return int(loky.cpu_count())


def _boot(parent: int) -> tuple[str, int]:
    settle(parent)
    gc.freeze()
    return this_process(), os.getpid()


class Worker(Hand):
    def __init__(self) -> None:
        with starting(by_loky=True):
            executor = loky.ProcessPoolExecutor(1, context=loky_context(), timeout=IDLE, env=_ENVIRONMENT)
            self.booted: Future[tuple[str, int]] = executor.submit(_boot, os.getpid())
        super().__init__(executor)
        self.used = time.monotonic()
        self.pulse: Pulse | None = None
        """Set while it has jobs."""
        # A process of `multiprocessing` runs no exit handlers but these, before it waits for its children.
        self._end = Finalize(None, executor.shutdown, (False, True), exitpriority=30)

    @property
    def ready(self) -> bool:
        if self.name is None and self.booted.done() and not self.booted.exception():
            self.name = self.booted.result()[0]
        return self.name is not None and not self.gone

    def end(self) -> None:
        """A worker has no state, so the sure way to stop it costs only a restart."""
        self.gone = True
        self._end()


class Pool:
    def __init__(self) -> None:
        self._forget()

    def _forget(self) -> None:
        self.workers: list[Worker] = []
        self.spent = weakref.WeakKeyDictionary[Budget, float]()
        """The seconds of scenario work of each solve so far."""
        self._failed_starts, self._lock, self._closes_at_exit = 0, threading.Lock(), False

    def _note_failed_start(self, round_: Round) -> None:
        self._failed_starts += 1
        if self._failed_starts == FAILED_STARTS:
            message = "worker processes cannot be started, so the scenarios are solved in this one"
            round_.warned.append((message, RuntimeWarning))

    def hire(self, wanted: int, round_: Round) -> list[Worker]:
        """The workers, of which at least `wanted` are running or booting."""
        with self._lock:
            for worker in self.workers:
                if worker.booted.done() and worker.booted.exception():
                    self._note_failed_start(round_)
                    worker.end()
                elif not worker.busy.locked() and time.monotonic() - worker.used > IDLE - 10:
                    worker.end()  # loky is about to, and would have the next job wait for a new one
                elif (pulse := worker.pulse) and pulse.has_stopped():
                    worker.end()
                elif worker.ready:
                    self._failed_starts = 0
            self.workers = [worker for worker in self.workers if not worker.gone]
            while round_.open and len(self.workers) < wanted and self._failed_starts < FAILED_STARTS:
                try:
                    self.workers.append(Worker())
                except Exception:
                    self._note_failed_start(round_)
                    break
                if not self._closes_at_exit:
                    # Loky waits at exit for its jobs, by the same hook. The one that is registered last runs first.
                    threading._register_atexit(self.close)  # type: ignore[attr-defined]
                    self._closes_at_exit = True
            return self.workers

    def close(self) -> None:
        with self._lock:
            for worker in self.workers:
                worker.end()
            self.workers, self._failed_starts = [], FAILED_STARTS


pool = Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=pool._forget)  # in a fork, the workers are still the parent's


class LocalCrew(Crew):
    """`workers` processes, this one included, or as many as pay off."""

    beside_parent = True

    def __init__(self, workers: int | None) -> None:
        self._workers = workers

    def known(self) -> list[Hand]:
        return [worker for worker in pool.workers if worker.ready and time.monotonic() - worker.used < IDLE - 10]

    def muster(self, round_: Round) -> list[Hand]:
        left, elapsed = round_.work_left(unknown=WORTH_A_MESSAGE), time.monotonic() - round_.began
        most = wanted = (self._workers or cores()) - 1
        if self._workers is None:
            # The job that the parent is in counts as it runs, so a long one brings help for the others at once.
            work = pool.spent.get(round_.budget, 0.0) + max(round_.spent, elapsed) + left
            wanted = min(most, int(work / WORTH_A_WORKER))
        team = pool.hire(min(wanted, len(round_.jobs) - 1), round_)[:most]
        if left < WORTH_A_MESSAGE and elapsed < POLL:
            return []
        return [worker for worker in team if worker.ready]

    def addressed(self, request: Request, round_: Round, batch: list[int]) -> Request:
        """A worker of ours is itself a sandbox, and needs none of its own until a job has killed one."""
        return request._replace(protected=round_.has_killed(batch))

    def send(self, hand: Any, request: Request) -> Future[Any]:
        if request.jobs:
            hand.pulse = Pulse(hand.booted.result()[1])
        hand.used = time.monotonic()
        try:
            return super().send(hand, request)
        except RuntimeError:  # it died while it was idle
            hand.end()
            (nothing := Future[None]()).set_result(None)
            return nothing

    def received(self, hand: Any, answer: Any) -> Reply | None:
        hand.used, hand.pulse = time.monotonic(), None
        return super().received(hand, answer)

    def failed(self, hand: Any, error: BaseException, round_: Round) -> None:
        hand.end()

    def stop(self, round_: Round, hands: list[Any]) -> None:
        for hand in hands:
            hand.end()
