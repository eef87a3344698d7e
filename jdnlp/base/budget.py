"""The time that a solve has left, as the solvers see it."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class OutOfTime(Exception):
    """Ends a step that cannot finish. The driver answers with the last complete state."""


class Budget:
    """A deadline. It travels between processes as the seconds left, so clocks need not agree."""

    def __init__(self, seconds: float | None = None) -> None:
        self._deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        self._interrupt: Callable[[], None] | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Budget, (self.remaining,)

    @property
    def remaining(self) -> float:
        return max(0.0, self._deadline - time.monotonic())

    def check(self) -> None:
        if self.remaining <= 0:
            raise OutOfTime

    def cancel(self) -> None:
        """End the time now, from any thread, and ask the running solver to return what it has."""
        self._deadline = -math.inf
        with self._lock:
            if self._interrupt is not None:
                self._interrupt()

    @contextmanager
    def running(self, interrupt: Callable[[], None]) -> Iterator[None]:
        """Say how to stop the solver that runs inside this block."""
        self._interrupt = interrupt
        try:
            yield
        finally:
            with self._lock:
                self._interrupt = None
