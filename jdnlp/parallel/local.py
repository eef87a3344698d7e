"""The lasting pool of local processes, beside which the parent works too.

A worker is a fresh interpreter that imports jdnlp and never the user's script, so no main guard is needed. Executors
do not serve here: they cannot address the worker that holds a chunk, nor lose one worker and keep the rest.
"""

from __future__ import annotations

import atexit
import os
import pickle
import subprocess
import sys
import threading
import warnings
import weakref
from contextlib import suppress
from functools import cache
from queue import Empty, SimpleQueue

from jdnlp.base.budget import Budget
from jdnlp.parallel.rounds import Round, tidying
from jdnlp.parallel.worker import READY, Reply, Request, receive, send

WORTH_A_WORKER = 0.1
"""Seconds of scenario work, done or in sight, for each process that is started unasked."""
WORTH_A_MESSAGE = 0.002
"""A round that is known to be shorter than this stays in the parent."""
IDLE = 300.0
"""Seconds without work after which a worker gives its memory back."""
FAILED_STARTS = 3

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "RAYON_NUM_THREADS"), "1"
)
_BOOT = "import sys; sys.path[:] = sys.argv[2:]; from jdnlp.parallel.worker import main; main(int(sys.argv[1]))"


@cache
def cores() -> int:
    """The cores that affinity and cgroup allow."""
    import loky

    return int(loky.cpu_count())


class Worker(threading.Thread):
    """A process, and the thread that starts it and carries its messages, so that the parent never waits for either."""

    def __init__(self) -> None:
        super().__init__(name="jdnlp-worker", daemon=True)
        self.inbox: SimpleQueue[tuple[weakref.ref[Round], int] | None] = SimpleQueue()
        """Rounds with the number of hands on each, and None as the order to tidy up."""
        self.process: subprocess.Popen[bytes] | None = None
        self.ready = self.stopped = False
        self.busy: Round | None = None
        self._name_there: str | None = None
        self.start()

    def run(self) -> None:
        command = [sys.executable, "-c", _BOOT, str(os.getpid()), *map(str, sys.path)]
        pipe, environment = subprocess.PIPE, os.environ | _ONE_THREAD
        # In a session of its own it does not get the terminal's Ctrl-C, which is the parent's to answer.
        with (
            suppress(OSError, EOFError, Empty),
            subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, env=environment, start_new_session=True) as process,
        ):
            self.process = process
            try:
                assert process.stdout is not None
                if not self.stopped and READY in process.stdout:
                    self._name_there = self._ask(tidying()).worker  # type: ignore[union-attr]
                    self.ready = True
                while self.ready and not self.stopped:
                    self._attend(self.inbox.get(timeout=IDLE))
            finally:
                process.kill()

    def _ask(self, request: Request) -> Reply | None:
        assert self.process is not None and self.process.stdin is not None and self.process.stdout is not None
        try:
            payload = pickle.dumps(request, pickle.HIGHEST_PROTOCOL)
        except Exception:  # the parent does the jobs that cannot travel
            return None
        send(self.process.stdin, payload)
        reply: Reply | None = pickle.loads(receive(self.process.stdout))
        return reply

    def _attend(self, order: tuple[weakref.ref[Round], int] | None) -> None:
        if order is None:
            self._ask(tidying())
        elif (round_ := order[0]()) is not None:
            while batch := round_.take(self._name_there, order[1]):
                self.busy = round_
                try:
                    reply = self._ask(round_.request(batch, self._name_there, round_.budget))
                except Exception:
                    self.stopped = True
                    round_.lost(batch)
                    return
                finally:
                    self.busy = None
                round_.answered(batch, reply)

    def stop(self) -> None:
        self.stopped = True
        if self.process is not None:
            self.process.kill()
        self.inbox.put(None)


class Pool:
    def __init__(self) -> None:
        self.workers: list[Worker] = []
        self._failed_starts = 0
        self._lock = threading.Lock()
        self._spent = weakref.WeakKeyDictionary[Budget, float]()
        """The seconds of scenario work of each solve so far."""

    def _hire(self, wanted: int, most: int) -> list[Worker]:
        """Up to `most` workers, of which at least `wanted` are running or booting."""
        with self._lock:
            if any(worker.ready for worker in self.workers):
                self._failed_starts = 0
            for worker in [worker for worker in self.workers if worker.stopped or not worker.is_alive()]:
                self.workers.remove(worker)
                if not worker.stopped and not worker.ready:
                    self._failed_starts += 1
                    if self._failed_starts == FAILED_STARTS:
                        message = "worker processes cannot be started, so the scenarios are solved in this one"
                        warnings.warn(message, RuntimeWarning, stacklevel=2)
            while len(self.workers) < wanted and self._failed_starts < FAILED_STARTS:
                self.workers.append(Worker())
            return self.workers[:most]

    def _team(self, round_: Round, workers: int | None) -> list[Worker]:
        left = round_.work_left()
        if workers is not None:
            team = self._hire(min(workers - 1, round_.waiting - 1), workers - 1)
        else:
            earned = int((self._spent.get(round_.budget, 0.0) + round_.spent + left) / WORTH_A_WORKER)
            if not earned and not self.workers:
                return []
            team = self._hire(min(earned, cores() - 1, round_.waiting - 1), cores() - 1)
        return [] if 0 < left < WORTH_A_MESSAGE else team

    def run(self, round_: Round, workers: int | None) -> None:
        """Do a round with `workers` processes, this one included, or with as many as pay off."""
        told: set[Worker] = set()
        try:
            while round_.going():
                if round_.waiting > 1:
                    team = self._team(round_, workers)
                    for worker in set(team) - told:
                        worker.inbox.put((weakref.ref(round_), len(team) + 1))
                    told.update(team)
                if not round_.work(anything=True):
                    round_.wait()
        finally:
            self._spent[round_.budget] = self._spent.get(round_.budget, 0.0) + round_.spent
            try:
                round_.close()
            finally:
                for worker in told:
                    if worker.busy is round_:  # a worker has no state, so the sure way to stop it costs only a restart
                        worker.stop()

    def tidy(self) -> None:
        """Have the workers drop the chunks of finished solves. It takes no lock, as a finaliser calls it."""
        for worker in list(self.workers):
            worker.inbox.put(None)

    def close(self) -> None:
        with self._lock:
            workers, self.workers = self.workers, []
        for worker in workers:
            worker.stop()
        for worker in workers:
            worker.join(1.0)

    def _disown(self) -> None:
        """In a fork, the workers are still the parent's."""
        for process in (worker.process for worker in self.workers if worker.process is not None):
            process.returncode = 0
            for pipe in process.stdin, process.stdout:
                assert pipe is not None
                pipe.close()
        self.workers, self._lock = [], threading.Lock()


pool = Pool()
atexit.register(pool.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=pool._disown)
