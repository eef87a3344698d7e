"""One measurement in a process of its own: python -m benchmarks.measure RUN DATA prints its record as JSON."""

import gc
import json
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

import jdnlp
from benchmarks.problems import PROBLEMS, READERS
from jdnlp.methods.state import relative_gap

MIB = 2**20


def _peak(process: psutil.Process) -> float:
    """The most resident memory so far in MiB. Where the system keeps no such figure, the present one."""
    try:
        status = Path(f"/proc/{process.pid}/status")
        found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
        return int(found[1]) / 1024 if found else process.memory_info().rss / MIB
    except (OSError, psutil.Error):  # it has just ended
        return 0.0


def watch_solvers() -> list[tuple[float, float]]:
    """From now on, note the start and end of each call into a solver, on whatever thread."""
    import casadi
    import clarabel
    import highspy
    import pyscipopt

    spans: list[tuple[float, float]] = []

    def timed(call: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*args: Any, **keywords: Any) -> Any:
            began = time.perf_counter()
            try:
                return call(*args, **keywords)
            finally:
                spans.append((began, time.perf_counter()))

        return wrapper

    class Watched:
        """Stands in for a compiled solver object, whose methods cannot be replaced."""

        def __init__(self, solver: Any) -> None:
            self.solver = solver

        def __getattr__(self, name: str) -> Any:
            return timed(self.solver.solve) if name == "solve" else getattr(self.solver, name)

        def __call__(self, **inputs: Any) -> Any:
            return timed(self.solver)(**inputs)

    class Scip(pyscipopt.Model):
        optimizeNogil = timed(pyscipopt.Model.optimizeNogil)

    interior, local = timed(clarabel.DefaultSolver), casadi.nlpsol
    pyscipopt.Model, highspy.Highs.run = Scip, timed(highspy.Highs.run)
    clarabel.DefaultSolver = lambda *args: Watched(interior(*args))
    casadi.nlpsol = lambda *args: Watched(local(*args))
    return spans


def covered(spans: list[tuple[float, float]]) -> float:
    """The length of the spans' union, so that solvers on two threads count once."""
    total, reached = 0.0, -float("inf")
    for start, end in sorted(spans):
        total, reached = total + max(0.0, end - max(start, reached)), max(reached, end)
    return total


def _progress(result: jdnlp.Result) -> list[tuple[float, float]]:
    """Time and gap, whenever the gap's first three digits change."""
    points: list[tuple[float, float]] = []
    for record in result.history:
        gap = relative_gap(record.objective, record.bound)
        if not points or f"{gap:.2e}" != f"{points[-1][1]:.2e}" or gap <= 0.01 < points[-1][1]:
            points.append((record.time, gap))
    return points


def measure(run: dict[str, Any], data: Path) -> dict[str, Any]:
    name, arguments, options = run["problem"], run["arguments"], dict(run["options"])
    watch, repeats, history = options.pop("watch", False), options.pop("repeats", 1), options.pop("history", False)
    problem = READERS[name](data, **arguments) if name in READERS else PROBLEMS[name](**arguments)
    spans, me, resident = watch_solvers() if watch else [], psutil.Process(), []
    for _ in range(repeats):
        began = time.perf_counter()
        result = jdnlp.solve(problem, progress=False, **options)
        seconds = time.perf_counter() - began
        gc.collect()
        resident.append(round(sum(p.memory_info().rss for p in (me, *me.children(recursive=True))) / MIB, 1))
    peaks = [_peak(process) for process in (me, *me.children(recursive=True))]  # the pool outlives the solve
    return {
        "status": str(result.status),
        "objective": result.objective,
        "bound": result.bound,
        "gap": result.gap,
        "seconds": seconds,
        "iterations": result.iterations,
        "timings": {kind: (timing.count, timing.seconds) for kind, timing in result.timings.items()},
        "largest": max(peaks),
        "together": sum(peaks),
        "outside": 1 - covered(spans) / seconds if watch else None,
        "resident": resident,
        "progress": _progress(result) if history else [],
    }


if __name__ == "__main__":
    print("\n" + json.dumps(measure(json.loads(sys.argv[1]), Path(sys.argv[2]))))
