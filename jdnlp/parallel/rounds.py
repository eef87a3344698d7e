"""The books of the parent: which worker holds which chunk, and which job of a round is whose."""

from __future__ import annotations

import itertools
import threading
import time
import uuid
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from jdnlp.base.budget import Budget
from jdnlp.parallel.jobs import Job, Outcome, Warned, perform, this_process
from jdnlp.parallel.worker import Reply, Request
from jdnlp.solvers.isolation import Shelter, isolated, sheltered

DEATHS = 2
"""A job that has been lost with this many workers is run by the parent, in a sandbox."""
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
        self.chunks, self.number = list(chunks), next(_numbers)
        self.held: dict[str, set[int | None]] = defaultdict(set)
        self.placed: set[int | None] = set()
        """The chunks that some worker was sent, and None if one was sent a job with no chunk."""
        self.pace: dict[tuple[str, int | None], float] = {}
        """Seconds for each scenario, by task and chunk."""
        live.add(self.number)

    def chunk_of(self, job: Job) -> Any:
        return None if job.chunk is None else self.chunks[job.chunk]


def _perform_warily(budget: Budget, job: Job, chunk: Any) -> Outcome:
    """In a sandbox, and with another for its solvers, so that a crash in one of those costs only a subproblem."""
    shelter = Shelter()
    try:
        with sheltered(shelter):
            return perform(budget, job, chunk)
    finally:
        shelter.close()


class Round:
    """Jobs that the parent and its dispatcher take, longest first, until each has an outcome."""

    def __init__(self, depot: Depot, jobs: Sequence[Job], budget: Budget, done: Callable[[int], None]) -> None:
        self.depot, self.jobs, self.budget, self._done = depot, jobs, budget, done
        self.outcomes: dict[int, Outcome] = {}
        self.began, self.spent, self.open = time.monotonic(), 0.0, True
        """`spent` is the seconds that the finished jobs took."""
        self.name = uuid.uuid4().hex
        self.warned: Warned = []
        self._kinds = [(job.name, job.chunk) for job in jobs]
        self._known = [depot.pace.get(kind, 0.0) * job.size for kind, job in zip(self._kinds, jobs, strict=True)]
        self._waiting = sorted(range(len(jobs)), key=lambda k: -self._known[k])
        self._parents: list[int] = []
        self._deaths, self._misses = Counter[int](), Counter[int]()
        self._unreported, self._helping = 0, False
        self._changed = threading.Condition()

    @property
    def finished(self) -> bool:
        return len(self.outcomes) == len(self.jobs)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def _seconds(self, k: int) -> float:
        """What a job should take, where 0 means that nothing is known. One with no chunk is like no other."""
        if self._known[k] or not self.outcomes or self.jobs[k].chunk is None:
            return self._known[k]
        return self.spent / len(self.outcomes)

    def work_left(self, unknown: float = 0.0) -> float:
        """The seconds that the waiting jobs should take, with so many for each of which nothing is known."""
        with self._changed:
            return sum(self._seconds(k) or unknown for k in self._waiting)

    def take(self, worker: str | None, hands: int, shortest: float, longest: float) -> list[int]:
        """A batch for one of `hands` workers: first of chunks that it holds, then of those that nobody does.

        Batches shrink with the work that is left, between so many seconds, so that the workers end together.
        """
        with self._changed:
            held, placed = self.depot.held.get(worker or "", ()), self.depot.placed
            ranked = sorted(self._waiting, key=lambda k: (self.jobs[k].chunk not in held, self.jobs[k].chunk in placed))
            batch, room = ranked[:1], min(longest, max(shortest, self.work_left() / (2 * hands)))
            # Paces mislead when a task is given other limits, so no batch takes more than its share of the jobs.
            for previous, k in itertools.pairwise(ranked[: -(-len(self.jobs) // hands)]):
                room -= self._seconds(previous)
                if not 0 < self._seconds(k) <= room:
                    break
                batch.append(k)
            for k in batch:
                self._waiting.remove(k)
            return batch

    def request(self, batch: list[int], worker: str | None) -> Request:
        """The message for a batch. With an unknown worker, None, it bets that a chunk once sent is there."""
        depot, jobs = self.depot, tuple(self.jobs[k] for k in batch)
        with self._changed:
            there = depot.placed if worker is None else depot.held[worker]
            needed = {self.jobs[k].chunk for k in batch if self.jobs[k].chunk not in there or self._misses[k] >= MISSES}
            depot.placed |= needed
        chunks = {index: depot.chunks[index] for index in needed if index is not None}
        budget = Budget(self.budget.remaining)  # of its own, as a worker on a thread cancels it to stop the batch
        return tidying()._replace(depot=depot.number, chunks=chunks, jobs=jobs, budget=budget)

    def has_killed(self, batch: list[int]) -> bool:
        return any(self._deaths[k] for k in batch)

    def record(self, k: int, outcome: Outcome | None) -> None:
        """Take in an outcome, or with None leave the job to the parent."""
        with self._changed:
            if outcome is None:
                self._parents.append(k)
            else:
                job, self.outcomes[k] = self.jobs[k], outcome
                self.spent += outcome.seconds
                self._unreported += job.size
                if job.chunk is not None:
                    self.depot.pace[self._kinds[k]] = outcome.seconds / max(1, job.size)
            self._changed.notify()

    def answered(self, batch: list[int], reply: Reply | None) -> None:
        with self._changed:
            for position, k in enumerate(batch):
                if reply is None:
                    self.record(k, None)
                elif (chunk := self.jobs[k].chunk) in reply.lacking:
                    self.depot.held[reply.worker].discard(chunk)
                    self._misses[k] += 1
                    self.give_back([k])
                else:
                    self.depot.held[reply.worker].add(chunk)
                    self.record(k, reply.outcomes[position])

    def give_back(self, batch: list[int]) -> None:
        with self._changed:
            self._waiting[:0] = batch
            self._changed.notify()

    def lost(self, batch: list[int]) -> None:
        """The worker of a batch has died."""
        with self._changed:
            self._deaths.update(batch)
            self._parents += [k for k in batch if self._deaths[k] >= DEATHS]
            self.give_back([k for k in batch if self._deaths[k] < DEATHS])

    def ask_for_help(self, helping: bool) -> None:
        """Say whether the parent is to take waiting jobs too."""
        if helping != self._helping:
            with self._changed:
                self._helping = helping
                self._changed.notify()

    def _own(self) -> int | None:
        if self._parents:
            return self._parents.pop(0)
        if not (self._helping and self._waiting):
            return None
        placed = self.depot.placed - {None}
        k = next((k for k in self._waiting if self.jobs[k].chunk not in placed), self._waiting[0])
        self._waiting.remove(k)
        return k

    def work(self) -> None:
        """Do one job here, or else sleep until there is news, or it is time to look at the budget."""
        with self._changed:
            if (k := self._own()) is None:
                self._changed.wait(0 if self.finished or self._unreported else POLL)
                return
        job, chunk = self.jobs[k], self.depot.chunk_of(self.jobs[k])
        if self._deaths[k]:  # whatever ended its worker must not end the user's process
            self.record(k, isolated(_perform_warily, self.budget, job, chunk, always=True))
        else:
            self.record(k, perform(self.budget, job, chunk))

    def going(self) -> bool:
        """Report progress, and say whether work is left. Only the parent's own thread calls this."""
        with self._changed:
            count, self._unreported, finished = self._unreported, 0, self.finished
        if count:
            self._done(count)
        if not finished:
            self.budget.check()
        return not finished

    def pass_on_warnings(self) -> None:
        with self._changed:
            warned = [warning for _, outcome in sorted(self.outcomes.items()) for warning in outcome.warned]
        for message, category in self.warned + warned:
            warnings.warn(message, category, stacklevel=2)

    def values(self) -> list[Any]:
        return [self.outcomes[k].value for k in range(len(self.jobs))]
