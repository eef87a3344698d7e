"""The time that a solve has left, as the solvers see it."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any


class OutOfTime(Exception):
    """Ends a step that cannot finish. The driver answers with the last complete state."""


class Budget:
    """A deadline. It travels between processes as the seconds left, so clocks need not agree."""

    def __init__(self, seconds: float | None = None) -> None:
        self._deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        self._interrupts: list[Callable[[], None]] = []
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Budget, (self.remaining,)

    @property
    def remaining(self) -> float:
        return max(0.0, self._deadline - time.monotonic())

    @property
    def cancelled(self) -> bool:
        return self._deadline == -math.inf

    def check(self) -> None:
        if self.remaining <= 0:
            raise OutOfTime

    def cancel(self) -> None:
        """End the time now, from any thread, and ask the running solvers to return what they have."""
        self._deadline = -math.inf
        with self._lock:
            for interrupt in self._interrupts:
                interrupt()

    @contextmanager
    def running(self, interrupt: Callable[[], None]) -> Iterator[None]:
        """Say how to stop the solver that runs inside this block."""
        with self._lock:
            self._interrupts.append(interrupt)
        try:
            yield
        finally:
            with self._lock:
                self._interrupts.remove(interrupt)


def cancel(budget: Budget) -> None:
    """End a budget. Callers repeat this, as a solver that is only starting misses an interrupt, or refuses it."""
    with suppress(Exception):
        budget.cancel()
