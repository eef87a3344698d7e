"""The books of the parent: which worker holds which chunk, and which job of a round is whose."""

from __future__ import annotations

import itertools
import threading
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from jdnlp.base.budget import Budget
from jdnlp.parallel.jobs import Job, Outcome, perform, this_process
from jdnlp.parallel.worker import Reply, Request

BATCH = 0.1
"""Seconds of work beyond which one message for several jobs saves nothing, and only spoils the balance."""
DEATHS = 2
"""A job that has been lost with this many workers is run by the parent."""
MISSES = 2
"""A job that has reached this many workers that lacked its chunk takes the chunk along."""
POLL = 0.05
"""Seconds between looks at the budget while the parent waits."""

live: set[int] = set()
"""The numbers of the depots in use."""
_numbers = itertools.count()


def tidying() -> Request:
    return Request(this_process(), frozenset(live))


class Depot:
    """The chunks of a problem, and what earlier rounds have shown."""

    def __init__(self, chunks: Sequence[Any]) -> None:
        self.chunks: dict[Any, Any] = {None: None, **dict(enumerate(chunks))}
        self.number = next(_numbers)
        self.held: dict[Hashable, set[Any]] = defaultdict(set)
        self.placed: set[Any] = set()
        """The chunks that some worker was sent."""
        self.pace: dict[tuple[str, int | None], float] = {}
        """Seconds for each scenario, by task and chunk."""
        live.add(self.number)


def _kind(job: Job) -> tuple[str, int | None]:
    return job.name, job.chunk


class Round:
    """Jobs that the parent and any number of threads take, longest first, until each has an outcome."""

    def __init__(self, depot: Depot, jobs: Sequence[Job], budget: Budget, done: Callable[[int], None]) -> None:
        self.depot, self.jobs, self.budget, self._done = depot, jobs, budget, done
        self.outcomes: dict[int, Outcome] = {}
        self.spent = 0.0
        """The seconds that the finished jobs took."""
        self._known = [depot.pace.get(_kind(job), 0.0) * job.size for job in jobs]
        self._waiting = sorted(range(len(jobs)), key=lambda k: -self._known[k])
        self._parents: list[int] = []
        self._deaths, self._misses = Counter[int](), Counter[int]()
        self._unreported = 0
        self._changed = threading.Condition()

    @property
    def finished(self) -> bool:
        return len(self.outcomes) == len(self.jobs)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def _seconds(self, k: int) -> float:
        return self._known[k] or (self.spent / len(self.outcomes) if self.outcomes else 0.0)

    def work_left(self) -> float:
        """The seconds that the waiting jobs should take, where 0 means that nothing is known."""
        with self._changed:
            return sum(map(self._seconds, self._waiting))

    def take(self, worker: Hashable, hands: int) -> list[int]:
        """A batch for one of `hands` workers: first of chunks that it holds, then of those that nobody does."""
        with self._changed:
            held, placed = self.depot.held.get(worker, ()), self.depot.placed
            ranked = sorted(self._waiting, key=lambda k: (self.jobs[k].chunk not in held, self.jobs[k].chunk in placed))
            batch, room = ranked[:1], min(BATCH, self.work_left() / (2 * hands))
            for previous, k in itertools.pairwise(ranked):
                room -= self._seconds(previous)
                if self.jobs[k].chunk is None or not 0 < self._seconds(k) <= room:
                    break
                batch.append(k)
            for k in batch:
                self._waiting.remove(k)
            return batch

    def take_all(self) -> list[int]:
        with self._changed:
            batch, self._waiting = self._waiting, []
            return batch

    def request(self, batch: list[int], worker: Hashable, budget: Budget) -> Request:
        """The message for a batch. With an unknown worker, None, it bets that a chunk once sent is there."""
        depot, jobs = self.depot, tuple(self.jobs[k] for k in batch)
        with self._changed:
            there = depot.placed if worker is None else depot.held[worker]
            needed = {self.jobs[k].chunk for k in batch if self.jobs[k].chunk not in there or self._misses[k] >= MISSES}
            depot.placed |= needed
        return tidying()._replace(
            depot=depot.number, chunks={index: depot.chunks[index] for index in needed}, jobs=jobs, budget=budget
        )

    def record(self, k: int, outcome: Outcome | None) -> None:
        """Take in an outcome, or with None leave the job to the parent."""
        with self._changed:
            if outcome is None:
                self._parents.append(k)
            else:
                self.outcomes[k] = outcome
                self.spent += outcome.seconds
                self._unreported += self.jobs[k].size
                self.depot.pace[_kind(self.jobs[k])] = outcome.seconds / max(1, self.jobs[k].size)
            self._changed.notify()

    def answered(self, batch: list[int], reply: Reply | None) -> None:
        with self._changed:
            for position, k in enumerate(batch):
                if reply is None:
                    self.record(k, None)
                elif (chunk := self.jobs[k].chunk) in reply.lacking:
                    self.depot.held[reply.worker].discard(chunk)
                    self._misses[k] += 1
                    self._waiting.insert(0, k)
                else:
                    self.depot.held[reply.worker].add(chunk)
                    self.record(k, reply.outcomes[position])
            self._changed.notify()

    def lost(self, batch: list[int]) -> None:
        """The worker of a batch has died."""
        with self._changed:
            for k in batch:
                self._deaths[k] += 1
                (self._parents if self._deaths[k] >= DEATHS else self._waiting).insert(0, k)
            self._changed.notify()

    def work(self, *, anything: bool) -> bool:
        """Do one job here: one that is left to the parent, or with `anything` a waiting one. False if there is none."""
        with self._changed:
            if self._parents:
                k = self._parents.pop(0)
            elif anything and self._waiting:
                k = next((k for k in self._waiting if self.jobs[k].chunk not in self.depot.placed), self._waiting[0])
                self._waiting.remove(k)
            else:
                return False
        self.record(k, perform(self.jobs[k], self.depot.chunks[self.jobs[k].chunk], self.budget))
        return True

    def wait(self) -> None:
        """Sleep until a worker answers or dies, or it is time to look at the budget."""
        with self._changed:
            self._changed.wait_for(lambda: self.finished or self._parents or self._waiting or self._unreported, POLL)

    def going(self) -> bool:
        """Report progress, and say whether work is left. Only the parent's own thread calls this."""
        with self._changed:
            count, self._unreported, finished = self._unreported, 0, self.finished
        if count:
            self._done(count)
        if not finished:
            self.budget.check()
        return not finished

    def close(self) -> None:
        """Hand out no more jobs, and pass on the warnings of other processes."""
        with self._changed:
            self._waiting = []
            warned = [warning for _, outcome in sorted(self.outcomes.items()) for warning in outcome.warned]
        for message, category in warned:
            warnings.warn(message, category, stacklevel=2)

    def values(self) -> list[Any]:
        return [self.outcomes[k].value for k in range(len(self.jobs))]
