"""One solve, in the fresh process that `benchmarks.runs` starts for it.

It may be run on another checkout's jdnlp, so it keeps to the public interface unless more is asked for.
"""

import json
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil
from loky import ProcessPoolExecutor, cpu_count

import jdnlp
from benchmarks.problems import instance
from benchmarks.runs import ABSOLUTE_GAP, OURS, Run, relative_gap


def _cpu_seconds() -> tuple[float, float]:
    """Of this process, and of those below it, living or ended."""
    me, below = psutil.Process(), 0.0
    for process in me.children(recursive=True):
        with suppress(psutil.Error):
            below += sum(process.cpu_times()[:4])
    mine = me.cpu_times()
    return mine.user + mine.system, below + mine.children_user + mine.children_system


@contextmanager
def _options(solver: str) -> Iterator[dict[str, Any]]:
    if solver == "executor":
        with ProcessPoolExecutor(cpu_count()) as executor:
            yield {"executor": executor}
    elif solver == "dask":
        from dask.distributed import Client

        with Client(n_workers=cpu_count(), threads_per_worker=1, dashboard_address=None) as client:
            yield {"executor": client}
    else:
        yield {"jd2": {"method": "jd2"}, "no engine": {"engine": "scip"}}.get(solver, {})


def _ours(run: Run, problem: jdnlp.Problem) -> dict[str, Any]:
    if run.without:
        from jdnlp.methods.auto import effort

        effort.SETTINGS = replace(effort.SETTINGS, without=frozenset(run.without))
    with _options(run.solver) as options:
        before, began = _cpu_seconds(), time.perf_counter()
        result = jdnlp.solve(problem, time_limit=run.limit, rel_gap=run.gap, progress=False, **options)
        seconds, after = time.perf_counter() - began, _cpu_seconds()
    designs: dict[float, float] = {}
    for record in result.history:
        if record.objective is not None:
            designs.setdefault(record.objective, record.time)
    return {
        "status": str(result.status),
        "objective": result.objective,
        "bound": result.bound,
        "seconds": seconds,
        "iterations": result.iterations,
        "designs": [(when, objective) for objective, when in designs.items()],
        "cpu": (after[0] - before[0], after[1] - before[1]),
    }


def _theirs(run: Run, problem: jdnlp.Problem) -> dict[str, Any]:
    try:
        if run.solver == "scip":
            from benchmarks.plain_scip import solve_here

            (objective, bound, seconds), designs = solve_here(problem, run.limit, run.gap)
        else:
            from benchmarks.peers import PEERS

            (objective, bound, seconds), designs = PEERS[run.solver](problem, run.limit, run.gap), []
    except ImportError as error:
        print(f"{run.solver}: {error}", file=sys.stderr)
        return {"status": "not installed"}
    except (ValueError, NotImplementedError) as error:
        print(f"{run.solver} on {run.problem}: {error}", file=sys.stderr)
        return {"status": "not supported"}
    if objective is None:
        status = "infeasible" if bound == problem._program.sense * math.inf else "open"
    else:
        closed = relative_gap(objective, bound) <= run.gap * (1 + 1e-6) or abs(objective - bound) <= ABSOLUTE_GAP
        status = "optimal" if closed else "open"
    return {"status": status, "objective": objective, "bound": bound, "seconds": seconds, "designs": designs}


def measure(run: Run, data: Path | None) -> dict[str, Any]:
    """The fields of a `Measured`, but for the memory."""
    return (_ours if run.solver in OURS else _theirs)(run, instance(run.problem).build(data))


def main(run: str, data: str, answer: str) -> None:
    found = measure(Run(**json.loads(run)), Path(data) if data else None)
    Path(answer + ".tmp").write_text(json.dumps(found))
    os.replace(answer + ".tmp", answer)
    sys.stdin.read()  # stay, with the workers, until their memory has been read
