"""For tests that need a real process of their own to interrupt or kill."""

import os
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager
from pathlib import Path

import casadi as ca
import numpy as np
import psutil

import jdnlp

PATIENCE = 60
"""Seconds after which a test gives up. It is no measure of speed."""
ROOT = Path(__file__).resolve().parents[1]


def eventually(condition):
    end = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.01)
    return value


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def script(folder, text):
    """A running script with no main guard, in which Ctrl-C works as on a terminal."""
    path = folder / "script.py"
    path.write_text("import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n" + textwrap.dedent(text))
    environment, pipe = os.environ | {"PYTHONPATH": str(ROOT)}, subprocess.PIPE
    with subprocess.Popen(
        [sys.executable, "-u", path], cwd=folder, env=environment, stdout=pipe, stderr=pipe, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def market_split(count=1):
    """Subset sums that no solver closes in hours, though every choice is feasible. The optimum is at least 1."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    m = jdnlp.Model()
    x, miss = m.first_stage("x", lb=1, ub=2), m.second_stage("miss", 6, lb=0, ub=5000)
    chosen = m.second_stage("chosen", 50, lb=0, ub=1, integer=True)
    difference = ca.mtimes(weights, chosen) - weights.sum(axis=1) // 2 - m.parameter("shift")
    m.subject_to([difference <= miss, -difference <= miss])
    m.minimize(x + ca.sum1(miss))
    return m.problem({"shift": np.arange(count)})


def pooled(count=9, price=3.0):
    """A small problem with products and a duality gap, which takes the decompositions several iterations."""
    m = jdnlp.Model()
    size, flow, share = m.first_stage("size", lb=0, ub=4), *(m.second_stage(n, lb=0, ub=4) for n in ("flow", "share"))
    demand = m.parameter("demand")
    m.subject_to([flow <= size, flow * share <= demand], name="limits")
    m.minimize(size - price * flow - share + (2 - demand) * (size - demand) ** 2)
    return m.problem({"demand": np.linspace(1, 3, count)})
