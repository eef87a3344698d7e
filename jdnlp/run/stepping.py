"""Runs a method's steps on a helper thread, so that the caller's thread can answer the clock and Ctrl-C at any time.

Python handles a signal only between two bytecodes of the main thread, which a solver's native code never reaches.
"""

from __future__ import annotations

import atexit
import contextvars
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any

from jdnlp.base.budget import Budget, cancel
from jdnlp.methods.state import State

TICK = 0.05
"""Seconds between two looks at the clock."""
FAREWELL = 0.5
"""Seconds that the interpreter's exit waits for a cancelled step. Native code may crash if it is torn down mid-run."""

_Orders = SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
_spare: list[_Orders] = []
"""A thread that outlives its solve, since solvers keep costly objects by thread."""
_open: set[Stepper] = set()


def _obey(orders: _Orders) -> None:
    while (order := orders.get()) is not None:
        try:
            order[1].set_result(order[0]())
        except BaseException as error:
            order[1].set_exception(error)
        del order


def _helper() -> _Orders:
    try:
        return _spare.pop()
    except IndexError:
        orders = _Orders()
        threading.Thread(target=_obey, args=(orders,), name="jdnlp-steps", daemon=True).start()
        return orders


class Stepper:
    def __init__(self, steps: Generator[State, None, None], budget: Budget) -> None:
        self._steps, self._budget, self._orders = steps, budget, _helper()
        self._context = contextvars.copy_context()
        self._last: Future[Any] | None = None
        _open.add(self)

    @property
    def busy(self) -> bool:
        return self._last is not None and not self._last.done()

    def _submit(self, call: Callable[..., Any], *arguments: Any) -> Future[Any]:
        self._last = future = Future[Any]()
        self._orders.put((lambda: self._context.run(call, *arguments), future))
        return future

    def step(self) -> Future[State | None]:
        """Begin the next step. It gives None if the method has none left."""
        return self._submit(next, self._steps, None)

    def close(self) -> None:
        """Free the method's models on the thread that made them, and stop a step that is still running."""
        if self not in _open:  # the thread is gone: this is a fork, or the interpreter is ending
            return
        abandoned = self.busy
        finished = self._submit(self._finish, abandoned)
        if abandoned:
            threading.Thread(target=self._insist, name="jdnlp-cancel", daemon=True).start()
        else:
            wait([finished], 2 * TICK)

    def _finish(self, abandoned: bool) -> None:
        try:
            self._steps.close()
        finally:
            _open.discard(self)
            if abandoned or _spare:
                self._orders.put(None)
            else:
                _spare.append(self._orders)

    def _insist(self, until: float = math.inf) -> None:
        while self.busy and time.monotonic() < until:
            cancel(self._budget)
            time.sleep(TICK)


class Interrupts:
    """Counts Ctrl-C in place of raising it, so that it cannot tear the driver's own books."""

    def __init__(self) -> None:
        self.count = 0

    def note(self, *_: object) -> None:
        self.count += 1

    @contextmanager
    def counted(self) -> Iterator[None]:
        main = threading.current_thread() is threading.main_thread()
        if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield  # the application's own handler stays in charge
            return
        signal.signal(signal.SIGINT, self.note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@atexit.register
def _farewell() -> None:
    steppers, until = list(_open), time.monotonic() + FAREWELL
    for stepper in steppers:
        stepper._insist(until)
        if not stepper.busy:  # the interpreter would close it outside the context that its variables were set in
            stepper._context.run(stepper._steps.close)
    _forget()


def _forget() -> None:
    _spare.clear()
    _open.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)
