"""A piece of scenario work, and how any process performs it."""

from __future__ import annotations

import math
import os
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

from jdnlp.base.budget import Budget
from jdnlp.presolve.blocks import Block
from relaxations.form import Array

Warned = list[tuple[str, type[Warning]]]

_BIRTH = uuid.uuid4().hex


class Job(NamedTuple):
    """task(chunks[chunk][instances], budget, *arrays, **shared)

    With `instances` None the task gets the chunk whole. With `chunk` None it gets none, and starts at `budget`.
    """

    task: Callable[..., Any]
    chunk: int | None
    instances: Array | None
    arrays: tuple[Array, ...]
    shared: dict[str, Any]

    @property
    def name(self) -> str:
        """What its pace is filed under. A wrapper made by `partial` goes by the functions that it holds too."""
        task = getattr(self.task, "task", self.task)
        parts = (task.func, *task.args) if isinstance(task, partial) else (self.task,)
        return " ".join(getattr(part, "__name__", "") for part in parts)

    @property
    def size(self) -> int:
        """What it counts for in a round's progress."""
        return 1 if self.instances is None else len(self.instances)


class Outcome(NamedTuple):
    value: Any
    seconds: float
    warned: Sequence[tuple[str, type[Warning]]] = ()


def chunked(blocks: Sequence[Block], size: int | None = None) -> tuple[Block, ...]:
    """Runs of neighbouring scenarios. They do not depend on the number of workers, so neither does any answer."""
    count = sum(map(len, blocks))
    size = size or max(1, math.isqrt(count) // 2, min(count // 10, 10))  # setting one up costs a few of SCIP's solves
    return tuple(block[start : start + size] for block in blocks for start in range(0, len(block), size))


def this_process() -> str:
    """A name that no other process of a cluster has, not even a fork of this one."""
    return f"{_BIRTH}-{os.getpid()}"


class _Listener:
    """Collects warnings by thread. `catch_warnings` alone would mix up the threads of one worker."""

    def __init__(self) -> None:
        self._lock, self._catching = threading.Lock(), ExitStack()
        self._heard: dict[int, Warned] = {}
        self._show = warnings.showwarning

    def _hear(self, message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if (heard := self._heard.get(threading.get_ident())) is None:
            self._show(message, category, *where, **more)
        else:
            heard.append((str(message), category))

    @contextmanager
    def listening(self) -> Iterator[Warned]:
        with self._lock:
            if not self._heard:
                self._catching.enter_context(warnings.catch_warnings(action="always"))
                self._show, warnings.showwarning = warnings.showwarning, self._hear
            heard = self._heard[threading.get_ident()] = []
        try:
            yield heard
        finally:
            with self._lock:
                del self._heard[threading.get_ident()]
                if not self._heard:
                    self._catching.close()


_listener = _Listener()


def perform(budget: Budget, job: Job, chunk: Any) -> Outcome:
    budget.check()
    began = time.perf_counter()
    data = () if job.chunk is None else (chunk if job.instances is None else chunk[job.instances],)
    value = job.task(*data, budget, *job.arrays, **job.shared)
    return Outcome(value, time.perf_counter() - began)


def attempt(budget: Budget, job: Job, chunk: Any, parent: str) -> Outcome | None:
    """Perform a job for a parent process. None if it raises: the parent then runs it, and gets the real traceback."""
    try:
        if parent == this_process():
            return perform(budget, job, chunk)
        with _listener.listening() as warned:
            return perform(budget, job, chunk)._replace(warned=warned)
    except Exception:
        return None
