"""The worker's side: it keeps the chunks that it was sent, answers requests, and stops when their round is given up."""

from __future__ import annotations

import os
import pickle
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jdnlp.base.budget import Budget, cancel
from jdnlp.parallel.jobs import Job, Outcome, attempt, this_process
from jdnlp.solvers.isolation import Shelter, sheltered

MOST_PARENTS = 4
"""An executor's worker may outlive parents that could not say goodbye, so it keeps data for the latest few only."""
LOOK = 0.1
"""Seconds between two looks at whether the running jobs are still wanted."""


class Request(NamedTuple):
    """Jobs, with those of their chunks that the worker lacks. One with no jobs only makes the worker tidy up."""

    parent: str
    live: frozenset[int]
    """The parent's depots that are still in use. The chunks of any other are dropped."""
    depot: int = -1
    chunks: dict[int, Any] = {}
    jobs: tuple[Job, ...] = ()
    budget: Budget = Budget()
    protected: bool = True
    """Whether the worker must outlive a solver's crash."""
    flag: str | None = None
    """What stops the jobs: a call of `halt` with this, or, if it is a path, a file there."""


class Reply(NamedTuple):
    worker: str
    lacking: frozenset[int]
    """The chunks that it needed and did not have."""
    outcomes: list[Outcome | None]


@dataclass
class _Holding:
    """What a worker keeps for one depot."""

    chunks: dict[int, Any] = field(default_factory=dict)
    shelter: Shelter = field(default_factory=Shelter)


_store: dict[str, dict[int, _Holding]] = {}
"""By parent process, and by the number of the depot there."""
_lock = threading.Lock()
_halted: deque[str] = deque(maxlen=100)


def halt(flag: str) -> None:
    """Stop the jobs of this process that carry a flag, and any that are still on their way."""
    _halted.append(flag)


@contextmanager
def _heeding(flag: str | None, budget: Budget) -> Iterator[None]:
    if flag is None:
        yield
        return
    folder, finished = os.path.dirname(flag), threading.Event()
    in_sight = os.path.isdir(folder)

    def watch() -> None:
        while not finished.wait(LOOK):
            # The folder goes when the parent ends.
            if flag in _halted or (in_sight and (os.path.exists(flag) or not os.path.isdir(folder))):
                cancel(budget)

    threading.Thread(target=watch, name="jdnlp-heed", daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def _holding(request: Request) -> _Holding:
    with _lock:
        before = _store.pop(request.parent, {})
        depots = {key: held for key, held in before.items() if key in request.live}
        dropped = [held for key, held in before.items() if key not in depots]
        holding = depots.setdefault(request.depot, _Holding()) if request.jobs else _Holding()
        holding.chunks.update(request.chunks)
        if depots:
            _store[request.parent] = depots
        for parent in list(_store)[:-MOST_PARENTS]:
            dropped += _store.pop(parent).values()
    for held in dropped:
        held.shelter.close()
    return holding


def serve(request: Request) -> Reply:
    holding = _holding(request)
    chunks: dict[Any, Any] = {None: None, **holding.chunks}
    lacking = frozenset(job.chunk for job in request.jobs if job.chunk is not None and job.chunk not in chunks)
    with sheltered(holding.shelter if request.protected else None), _heeding(request.flag, request.budget):
        outcomes = [
            None if job.chunk in lacking else attempt(request.budget, job, chunks[job.chunk], request.parent)
            for job in request.jobs
        ]
    return Reply(this_process(), lacking, outcomes)


def serve_pickled(request: bytes) -> bytes | None:
    """For executors that are slow to pickle, or that break on what does not. None leaves the jobs to the parent."""
    try:
        return pickle.dumps(serve(pickle.loads(request)), pickle.HIGHEST_PROTOCOL)
    except Exception:  # a task that only the parent can import, or a value that does not pickle
        return None
