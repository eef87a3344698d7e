"""What every process that we start has in common: Ctrl-C is its parent's to answer, and it ends with its parent."""

from __future__ import annotations

import faulthandler
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

IDLE = 300.0
"""Seconds without work after which a process gives its memory back."""
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "RAYON_NUM_THREADS"), "1"
)
BEAT = 1.0
"""Seconds between two looks at a busy process's processor time."""

_lock = threading.Lock()


class Pulse:
    """Watches a process that should be computing. SCIP can corrupt its heap and then hang, in place of crashing."""

    def __init__(self, pid: int) -> None:
        self._pid, self._looked = pid, time.monotonic()
        self._asleep: list[float] = []

    def has_stopped(self) -> bool:
        """Whether it has slept through three looks, with no child of its own to wait for."""
        if time.monotonic() - self._looked < BEAT:
            return False
        import psutil

        self._looked = time.monotonic()
        with suppress(psutil.Error):
            process = psutil.Process(self._pid)
            if process.status() == psutil.STATUS_SLEEPING and not process.children():
                self._asleep.append(sum(process.cpu_times()[:2]))
                return len(self._asleep) >= 3 and self._asleep[-1] - self._asleep[-3] < 0.025
        self._asleep.clear()
        return False


def _import_loky() -> Any:
    """Loky registers its start methods under the names that joblib's copy of it uses. Those are left to their owner."""
    methods = multiprocessing.context._concrete_contexts  # type: ignore[attr-defined]
    before = dict(methods)
    import loky

    methods.update(before)
    return loky


loky = _import_loky()


def loky_context() -> Any:
    """The start method of our own loky, whichever copy holds its name."""
    return loky.backend.context.LokyContext()


@cache
def _start_trackers() -> None:
    """Start the processes that clean up for loky. Left to itself it would unblock Ctrl-C as it starts them."""
    from multiprocessing import resource_tracker

    from loky.backend import resource_tracker as lokys

    # After `kill -9` they remove our semaphores, which is no news to print.
    before = os.environ.get("PYTHONWARNINGS")
    os.environ["PYTHONWARNINGS"] = "ignore:resource_tracker"
    try:
        lokys.ensure_running()
        resource_tracker.ensure_running()
    finally:
        del os.environ["PYTHONWARNINGS"]
        os.environ.update({} if before is None else {"PYTHONWARNINGS": before})


@contextmanager
def starting(*, by_loky: bool) -> Iterator[None]:
    """A block in which to start a process, which then does not hear the terminal's Ctrl-C even while it imports."""
    with _lock, ExitStack() as undo:
        if os.name == "posix":
            if by_loky:
                _start_trackers()
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        # A daemon, such as a worker of `multiprocessing.Pool`, is refused children lest it orphan them. Ours follow it.
        if (this := multiprocessing.current_process()).daemon:
            this.daemon = False
            undo.callback(setattr, this, "daemon", True)
        yield


def _follow(parent: int) -> None:
    if os.name == "posix":
        while os.getppid() == parent:
            time.sleep(0.25)
    else:
        import psutil

        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    os._exit(1)


def settle(parent: int) -> None:
    """The first call in a new process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    faulthandler.disable()  # the parent deals with a crash, so a traceback would only alarm
    with suppress(OSError), open(os.devnull, "w") as nothing:  # solvers print complaints that no setting silences
        for stream in 1, 2:
            os.dup2(nothing.fileno(), stream)
    threading.Thread(target=_follow, args=(parent,), name="jdnlp-follow", daemon=True).start()


def _unlock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock)
