"""Tasks for the workers to import, and ways to run them."""

import os
import signal
import threading
import time
import traceback
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jdnlp
from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.methods.context import Context
from jdnlp.methods.options import Options
from jdnlp.parallel import worker
from jdnlp.presolve.blocks import prepare
from jdnlp.solvers import isolation
from tests.processes import PATIENCE, eventually, pooled

COUNT = 36
NUMBERS = np.arange(COUNT, dtype=float)
EXPECTED = NUMBERS * NUMBERS + 1


class Seen(NamedTuple):
    value: np.ndarray
    pid: np.ndarray
    depots: np.ndarray


def context(**options):
    problem = pooled(COUNT)
    return Context(prepare(problem._program, problem._domains), Options(**options), Budget())


def run(context, task, **shared):
    return context.map("test", task, NUMBERS, parent=os.getpid(), **shared)


def depots():
    return sum(map(len, worker._store.values()))


def echo(block, budget, numbers, *, parent):
    if os.getpid() == parent:
        time.sleep(0.005)  # leaves the workers something to do
    return Seen(block.scenarios * numbers + 1, np.full(len(block), os.getpid()), np.full(len(block), depots()))


def warning(block, budget, numbers, *, parent):
    warnings.warn(f"from scenario {block.scenarios[0]}", UserWarning, stacklevel=1)
    return echo(block, budget, numbers, parent=parent)


def failing(block, budget, numbers, *, parent):
    if 20 in block.scenarios:
        raise ZeroDivisionError("scenario 20")
    return echo(block, budget, numbers, parent=parent)


def is_sandbox():
    frames = (frame for frame, _ in traceback.walk_stack(None))
    return any(frame.f_code is isolation._serve.__code__ for frame in frames)


def fatal(block, budget, numbers, *, parent, folder, always=False):
    """Kills the first worker that runs it, or every one, but not the parent's own sandboxes."""
    if os.getpid() != parent and not is_sandbox() and (always or not any(Path(folder).iterdir())):
        Path(folder, str(os.getpid())).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    while os.getpid() == parent and not any(Path(folder).iterdir()):
        budget.check()
        time.sleep(0.01)
    return echo(block, budget, numbers, parent=parent)


def endless(block, budget, numbers, *, parent, folder):
    """A worker says who it is, and never returns. The parent waits for its time to end."""
    if os.getpid() != parent:
        Path(folder, f"{os.getpid()}.pid").touch()
    while True:
        if os.getpid() == parent:
            budget.check()
        time.sleep(0.01)


def crashing(block, budget, numbers, *, parent, folder, inside):
    """Aborts wherever it runs, inside a solver's call or outside. The parent lets a worker go first."""
    if os.getpid() == parent:
        eventually(lambda: any(Path(folder).iterdir()))
    elif not any(Path(folder).iterdir()) or Path(folder, str(block.scenarios[0])).exists():
        Path(folder, str(block.scenarios[0])).touch()
        with suppress(isolation.Died):
            isolation.isolated(lambda budget: os.abort(), budget) if inside else os.abort()
    if os.getpid() == parent and Path(folder, str(block.scenarios[0])).exists():
        assert inside, "a job that has killed a worker is run in the user's process"
    return echo(block, budget, numbers, parent=parent)


def hanging(block, budget, numbers, *, parent, folder):
    """The first worker that runs it sleeps for ever."""
    if os.getpid() != parent and not any(Path(folder).iterdir()):
        Path(folder, str(os.getpid())).touch()
        threading.Event().wait()
    eventually(lambda: any(Path(folder).iterdir()))
    return echo(block, budget, numbers, parent=parent)


def heedful(block, budget, numbers, *, parent, folder):
    """Like a solver, it runs until it is interrupted."""
    stopped = threading.Event()
    with budget.running(stopped.set):
        Path(folder, f"{block.scenarios[0]}.began").touch()
        if stopped.wait(PATIENCE):
            Path(folder, f"{block.scenarios[0]}.stopped").touch()
    budget.check()


def assert_jobs_stop_at_ctrl_c(executor, folder, running):
    solve = context(executor=executor)

    def press():
        eventually(lambda: len(list(folder.glob("*.began"))) == running)
        solve.budget.cancel()

    threading.Thread(target=press).start()
    with suppress(OutOfTime):
        run(solve, heedful, folder=folder)
    assert eventually(lambda: len(list(folder.glob("*.stopped"))) == running)
    assert len(list(folder.glob("*.began"))) == running


def meeting(budget, folder, name):
    """Two of these end only if they run at once."""
    Path(folder, name).touch()
    return eventually(lambda: len(list(Path(folder).iterdir())) == 2) and os.getpid()


def where_solvers_run(block, budget, numbers, *, parent):
    pid = isolation.isolated(lambda budget: os.getpid(), budget)
    return Seen(numbers, np.full(len(block), pid), np.full(len(block), os.getpid()))


def bounds_of(problem, method, **options):
    return [(record.objective, record.bound) for record in jdnlp.solve(problem, method, **options).history]


def free(budget, number, *, power):
    time.sleep(0.005)
    return number**power, os.getpid()


def whole(chunk, budget, *, key):
    return chunk[key], os.getpid()
