"""Tasks for the workers to import, and ways to run them."""

import os
import signal
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods.context import Context
from jdnlp.methods.options import Options
from jdnlp.parallel import worker
from jdnlp.presolve.blocks import prepare
from tests.processes import pooled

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


def echo(block, budget, numbers, *, parent):
    if os.getpid() == parent:
        time.sleep(0.005)  # leaves the workers something to do
    depots = sum(map(len, worker._store.values()))
    return Seen(block.scenarios * numbers + 1, np.full(len(block), os.getpid()), np.full(len(block), depots))


def warning(block, budget, numbers, *, parent):
    warnings.warn(f"from scenario {block.scenarios[0]}", UserWarning, stacklevel=1)
    return echo(block, budget, numbers, parent=parent)


def failing(block, budget, numbers, *, parent):
    if 20 in block.scenarios:
        raise ZeroDivisionError("scenario 20")
    return echo(block, budget, numbers, parent=parent)


def fatal(block, budget, numbers, *, parent, folder, always=False):
    """Kills the first worker that runs it, or every one."""
    if os.getpid() != parent and (always or not any(Path(folder).iterdir())):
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


def bounds_of(problem, method, **options):
    return [(record.objective, record.bound) for record in jdnlp.solve(problem, method, **options).history]


def free(budget, number, *, power):
    time.sleep(0.005)
    return number**power, os.getpid()


def whole(chunk, budget, *, key):
    return chunk[key], os.getpid()
