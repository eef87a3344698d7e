"""The worker's side: it keeps the chunks that it was sent, and answers requests."""

from __future__ import annotations

import ctypes
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import IO, Any, NamedTuple

from jdnlp.base.budget import Budget
from jdnlp.parallel.jobs import Job, Outcome, attempt, this_process
from jdnlp.solvers.isolation import protection

READY = b"jdnlp worker ready\n"
MOST_PARENTS = 4
"""An executor's worker may outlive parents that could not say goodbye, so it keeps data for the latest few only."""
_PR_SET_PDEATHSIG = 1

_store: dict[str, dict[int, dict[Any, Any]]] = {}
"""Chunks by parent process, by the number of their depot there, and by index."""
_lock = threading.Lock()


class Request(NamedTuple):
    """Jobs, with those of their chunks that the worker lacks. One with no jobs only makes the worker tidy up."""

    parent: str
    live: frozenset[int]
    """The parent's depots that are still in use. The chunks of any other are dropped."""
    depot: int = -1
    chunks: dict[Any, Any] = {}
    jobs: tuple[Job, ...] = ()
    budget: Budget = Budget()


class Reply(NamedTuple):
    worker: str
    lacking: frozenset[int | None]
    """The chunks that it needed and did not have."""
    outcomes: list[Outcome | None]


def serve(request: Request) -> Reply:
    with _lock:
        depots = {key: held for key, held in _store.pop(request.parent, {}).items() if key in request.live}
        held = depots.setdefault(request.depot, {}) if request.jobs else {}
        held.update(request.chunks)
        if depots:
            _store[request.parent] = depots
        for parent in list(_store)[:-MOST_PARENTS]:
            del _store[parent]
    lacking = frozenset(job.chunk for job in request.jobs if job.chunk not in held)
    outcomes = [
        None if job.chunk in lacking else attempt(job, held[job.chunk], request.budget, request.parent)
        for job in request.jobs
    ]
    return Reply(this_process(), lacking, outcomes)


def send(pipe: IO[bytes], payload: bytes) -> None:
    view = memoryview(len(payload).to_bytes(8) + payload)
    while view:
        view = view[pipe.write(view) :]


def receive(pipe: IO[bytes]) -> bytes:
    def exactly(size: int) -> bytes:
        parts = []
        while size:
            if not (part := pipe.read(min(size, 1 << 16))):
                raise EOFError
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    return exactly(int.from_bytes(exactly(8)))


def _die_with(parent: int) -> None:
    """An idle worker sees its pipe close. A busy one needs the kernel, or failing that a thread, to end it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.25)
        os._exit(1)

    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def main(parent: int) -> None:
    """The life of a local worker, which talks over its standard input and output."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _die_with(parent)
    requests, replies = os.fdopen(0, "rb", 0), os.fdopen(os.dup(1), "wb", 0)
    os.dup2(2, 1)  # what a solver prints must not land among the replies
    with suppress(EOFError, BrokenPipeError), protection(False):
        replies.write(b"\n" + READY)
        while True:
            payload = receive(requests)
            try:
                reply = pickle.dumps(serve(pickle.loads(payload)), pickle.HIGHEST_PROTOCOL)
            except Exception:  # a task that only the parent can import, or a value that does not pickle
                reply = pickle.dumps(None)
            send(replies, reply)
    os._exit(0)
