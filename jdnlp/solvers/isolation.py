"""Calls native code that may crash in a sandbox: another process, whose death is only an exception here.

Where that is safe a sandbox is a fork, which is ready in milliseconds and lasts for one block of `protection`.
Elsewhere it is a fresh interpreter, which must import jdnlp first, and so is kept for later solves.
"""

from __future__ import annotations

import contextvars
import gc
import math
import multiprocessing
import os
import pickle
import signal
import stat
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from multiprocessing.util import Finalize
from types import FrameType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jdnlp.base.budget import Budget, OutOfTime, cancel
from jdnlp.base.processes import IDLE, ONE_THREAD, Pulse, loky_context, settle, starting
from jdnlp.base.work import metered, spend

Value = TypeVar("Value")

CAN_FORK = sys.platform == "linux"
"""Windows has no fork, and the system libraries of macOS do not survive one."""
TICK = 0.05
"""Seconds between two looks at the budget."""
DEAF = 1.0
"""Seconds after its budget is cancelled at which a call that has not returned is killed."""

_NO_ALGEBRA = (
    *("jdnlp.run.", "jdnlp.parallel.", "jdnlp.base.", __name__),
    *("loky.", "psutil.", "distributed.", "tornado.", "ipykernel.", "IPython.", "zmq.", "execnet."),
)
"""Modules whose threads only wait and pass messages."""


class Died(Exception):
    """The process that made a call has ended, as by a segmentation fault, or has hung and been killed."""


class _Answer(NamedTuple):
    value: Any
    error: Exception | None
    work: float
    warned: list[tuple[str, type[Warning]]]


def _pickled(message: Any) -> bytes:
    try:
        return pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError):  # a lambda, or a local function
        import cloudpickle

        return bytes(cloudpickle.dumps(message))


def _answer(call: bytes, budget: Budget) -> bytes:
    value = failure = None
    with warnings.catch_warnings(record=True, action="always") as caught, metered() as meter:
        try:
            function, arguments, errors = pickle.loads(call)
            with protection(False), np.errstate(**errors):
                value = function(budget, *arguments)
        except Exception as error:
            error.add_note("In its sandbox:\n" + "".join(traceback.format_tb(error.__traceback__)))
            failure = error
    return _pickled(_Answer(value, failure, meter.spent, [(str(w.message), w.category) for w in caught]))


def _let_go(*kept: Connection) -> None:
    """A fork must not run its parent's finalisers or signal handlers, nor keep its pipes and sockets open."""
    gc.freeze()
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    nothing = os.open(os.devnull, os.O_RDWR)
    with suppress(OSError):
        for file in set(map(int, os.listdir("/proc/self/fd"))) - {1, 2, *(pipe.fileno() for pipe in kept)}:
            with suppress(OSError):
                if stat.S_IFMT(os.fstat(file).st_mode) in (stat.S_IFIFO, stat.S_IFSOCK):
                    os.dup2(nothing, file)


def _serve(calls: Connection, stops: Connection, parent: int, forked: bool) -> None:
    """The life of a sandbox. Calls are numbered from 1, and a number on `stops` cancels that one."""
    budgets: dict[int, Budget] = {}

    def listen() -> None:
        with suppress(EOFError, OSError):
            while number := stops.recv():
                time.sleep(0 if number in budgets else TICK)  # the stop may have overtaken its call
                while budget := budgets.get(number):
                    cancel(budget)
                    time.sleep(TICK)

    try:
        if forked:
            _let_go(calls, stops)
        settle(parent)
        threading.Thread(target=listen, daemon=True).start()
        calls.send_bytes(b"")
        while calls.poll(IDLE):
            number, seconds, call = pickle.loads(calls.recv_bytes())
            budgets[number] = Budget(seconds)
            answer = contextvars.Context().run(_answer, call, budgets[number])
            budgets.clear()
            calls.send_bytes(answer)
    finally:
        os._exit(0)


def _end(process: Any, *pipes: Connection) -> None:
    if process.exitcode is None:
        with suppress(OSError):
            os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    process.join()
    for pipe in pipes:
        pipe.close()


class _Sandbox:
    def __init__(self, forked: bool) -> None:
        self.forked, self.used, self._number = forked, time.monotonic(), 0
        with starting(by_loky=not forked):
            (self._calls, calls), (stops, self._stops) = multiprocessing.Pipe(), multiprocessing.Pipe(duplex=False)
            with calls, stops:
                life = {"target": _serve, "args": (calls, stops, os.getpid(), forked), "daemon": True}
                context: Any = multiprocessing.get_context("fork") if forked else loky_context()
                self._process = context.Process(**life) if forked else context.Process(**life, env=ONE_THREAD)
                with warnings.catch_warnings():
                    # Python warns of a fork beside any other thread. `_may_fork` has seen that each of them only waits.
                    warnings.filterwarnings("ignore", r"This process .* is multi-threaded", DeprecationWarning)
                    self._process.start()
        self.end = Finalize(self, _end, (self._process, self._calls, self._stops), exitpriority=30)

    @property
    def usable(self) -> bool:
        return self.end.still_active() and time.monotonic() - self.used < IDLE - 10 and self._process.is_alive()

    def receive(self, budget: Budget) -> bytes:
        """The next message. A call whose time is up is asked to hand in what it has."""
        asked, end, pulse = False, math.inf, Pulse(self._process.pid)
        while not self._calls.poll(TICK):
            if not self._process.is_alive():
                raise EOFError
            if self._number and pulse.has_stopped():
                raise Died("its process hung")
            if self._number and not asked and not budget.remaining:
                self._stops.send(self._number)
                asked = True
            if budget.cancelled and time.monotonic() > (end := min(end, time.monotonic() + DEAF)):
                raise OutOfTime
        self.used = time.monotonic()
        return self._calls.recv_bytes()

    def ask(self, call: bytes, budget: Budget) -> bytes:
        self._number += 1
        try:
            self._calls.send_bytes(pickle.dumps((self._number, budget.remaining, call)))
            return self.receive(budget)
        except (EOFError, OSError):
            self.end()
            code = self._process.exitcode or 0
            cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
            raise Died(f"its process ended: {cause}") from None
        except BaseException:
            self.end()
            raise


def _is_calm(frame: FrameType) -> bool:
    """Whether a thread in this frame is surely not in BLAS, where a fork hangs, nor holding the lock of an import."""
    module = f"{frame.f_globals.get('__name__')}."
    if module.startswith(_NO_ALGEBRA):
        return True
    # `run` is where a thread or an executor calls its target, which may be native.
    return (
        module.split(".")[0] in sys.stdlib_module_names and "importlib" not in module and frame.f_code.co_name != "run"
    )


def _may_fork(patience: int) -> bool:
    for _ in range(patience if CAN_FORK else 0):
        if all(map(_is_calm, sys._current_frames().values())):
            return True
        time.sleep(0.002)
    return False


def _taken(idle: list[_Sandbox]) -> _Sandbox | None:
    with suppress(IndexError):
        while not (sandbox := idle.pop()).usable:
            sandbox.end()
        return sandbox
    return None


_lasting: list[_Sandbox] = []
"""Fresh interpreters that no shelter is using."""


@dataclass
class Shelter:
    """The idle sandboxes of one solve. Each thread that makes a call has one to itself meanwhile."""

    idle: list[_Sandbox] = field(default_factory=list)
    unable: bool = False

    def take(self, budget: Budget) -> _Sandbox | None:
        """A sandbox that is ready, or None if no process can be started."""
        if (sandbox := _taken(self.idle)) or self.unable:
            return sandbox
        forked = _may_fork(patience=2 if _lasting else 25)
        if not forked and (sandbox := _taken(_lasting)):
            return sandbox
        try:
            sandbox = _Sandbox(forked)
            sandbox.receive(budget)
        except (OSError, EOFError):
            self.unable = True
            message = "processes cannot be started, so a crash of a solver would end this one"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            return None
        return sandbox

    def close(self) -> None:
        while sandbox := _taken(self.idle):
            if sandbox.forked:
                sandbox.end()
            else:
                _lasting.append(sandbox)


_shelter: contextvars.ContextVar[Shelter | None] = contextvars.ContextVar("shelter")


@contextmanager
def sheltered(shelter: Shelter | None) -> Iterator[None]:
    """Within this block `isolated` uses the sandboxes of a shelter, or with None makes its calls in this process."""
    token = _shelter.set(shelter)
    try:
        yield
    finally:
        with suppress(ValueError):  # an abandoned generator is closed in another context
            _shelter.reset(token)


@contextmanager
def protection(on: bool = True) -> Iterator[None]:
    """Say whether `isolated` uses sandboxes in this block, which shares them. Of nested blocks the outermost decides.

    Outside any block it does, and each call pays for a sandbox of its own.
    """
    own = Shelter()
    try:
        with sheltered(_shelter.get(own if on else None)):
            yield
    finally:
        own.close()


def isolated(function: Callable[..., Value], budget: Budget, *arguments: Any, always: bool = False) -> Value:
    """function(budget, *arguments), or `Died` if that ends its process.

    The time limit and Ctrl-C reach the function. Its value, exception, warnings and work come back, and nothing else
    that it changes. With `always` it is never called in this process, even where protection is off or impossible.
    """
    with protection():
        shelter = _shelter.get() or (Shelter() if always else None)
        if shelter is None or (sandbox := shelter.take(budget)) is None:
            if always:
                raise Died("no process could be started for it")
            return function(budget, *arguments)
        try:
            answer: _Answer = pickle.loads(sandbox.ask(_pickled((function, arguments, np.geterr())), budget))
        finally:
            shelter.idle.append(sandbox)
    spend(answer.work)
    for message, category in answer.warned:
        warnings.warn(message, category, stacklevel=2)
    if answer.error is not None:
        raise answer.error
    return answer.value


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_lasting.clear)
