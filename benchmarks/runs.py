"""What to measure, what was found, and the fresh process that leads from the one to the other."""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from queue import SimpleQueue

import psutil

ROOT = Path(__file__).resolve().parents[1]
OURS = {"jdnlp": "jdnlp", "jd2": "`jd2`", "executor": "jdnlp on an `Executor`", "dask": "jdnlp on Dask"}
OURS["no engine"] = 'jdnlp with `engine="scip"`'
PEERS = {"scip": "SCIP", "maingo": "MAiNGO", "muse-bb": "MUSE-BB", "mpi-sppy": "mpi-sppy"}
SOLVERS = OURS | PEERS
GAP, ABSOLUTE_GAP = 1e-3, 1e-6
PATIENCE = 30.0
"""A run is stopped this many seconds after its limit, in which it has to state the problem too."""
GLANCE = 0.25
"""Seconds between two readings of the memory."""

# `benchmarks` comes from this checkout, and jdnlp from the one that is measured.
_BOOT = (
    "import sys; sys.path[0] = sys.argv[1]; import benchmarks; sys.path[0] = sys.argv[2]; "
    "from benchmarks.measure import main; main(*sys.argv[3:])"
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def relative_gap(objective: float | None, bound: float | None) -> float:
    if objective is None or bound is None:
        return math.inf
    distance = abs(objective - bound)
    return distance / abs(objective) if objective else math.inf if distance else 0.0


@dataclass(frozen=True)
class Run:
    problem: str
    solver: str
    limit: float
    gap: float = GAP
    without: Sequence[str] = ()
    """Heuristics of `auto` that are switched off."""


@dataclass(frozen=True)
class Measured:
    """A run that gave no answer has only a status, and perhaps its memory."""

    status: str
    objective: float | None = None
    bound: float | None = None
    seconds: float = math.nan
    iterations: int = 0
    designs: Sequence[tuple[float, float]] = ()
    """The time and objective of each solution, if the solver tells."""
    cpu: tuple[float, float] = (0.0, 0.0)
    """Seconds of the calling process, and of all others."""
    largest: float = math.nan
    """Peak MiB of the largest process."""
    together: float = math.nan
    """The most that the peaks of the living processes came to."""
    paired: bool = False
    """Whether it had one core, while another run may have had another."""

    @property
    def answered(self) -> bool:
        return not math.isnan(self.seconds)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)


def median(samples: Sequence[Measured]) -> Measured:
    """The run in the middle, or the worse of two there. Those that closed rank by time, and the rest by their gaps."""
    ranked = sorted(samples, key=lambda m: (0, m.seconds) if m.status == "optimal" else (2 - m.answered, m.gap))
    return ranked[len(ranked) // 2]


def _family(process: psutil.Process) -> list[psutil.Process]:
    try:
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def _peak(process: psutil.Process) -> float:
    """The most resident memory so far in MiB. Where the system keeps no such figure, the present one."""
    try:
        status = Path(f"/proc/{process.pid}/status")
        found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
        return int(found[1]) / 2**10 if found else process.memory_info().rss / 2**20
    except (OSError, psutil.Error):  # it has just ended
        return 0.0


def launch(
    run: Run,
    data: Path | None = None,
    checkout: Path = ROOT,
    core: int | None = None,
    cancelled: threading.Event | None = None,
) -> Measured:
    """Make one run in a fresh process, and leave none of its processes behind. A failure is a status."""
    with tempfile.TemporaryDirectory(prefix="jdnlp-run-") as folder:
        answer, deadline = Path(folder, "answer.json"), time.monotonic() + run.limit + PATIENCE
        arguments = ROOT, checkout.resolve(), json.dumps(asdict(run)), data.resolve() if data else "", answer
        child = psutil.Popen(
            [sys.executable, "-c", _BOOT, *map(str, arguments)],
            cwd=folder,  # some solvers leave logs where they run
            env=os.environ | (_ONE_THREAD if run.solver in PEERS else {}),
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
        )
        status, largest, together, seen = None, 0.0, 0.0, {child}
        try:
            if core is not None:
                child.cpu_affinity([core])
            while status is None:
                time.sleep(GLANCE)
                late = time.monotonic() > deadline or (cancelled is not None and cancelled.is_set())
                status = "crashed" if child.poll() is not None else "overran" if late or answer.exists() else None
                seen.update(family := _family(child))
                peaks = [0.0, *map(_peak, family)]
                largest, together = max(largest, *peaks), max(together, sum(peaks))
        finally:
            # Resource trackers ignore the first signal, so that they can tidy up after the others.
            for signal in psutil.Process.terminate, psutil.Process.kill:
                for process in seen:
                    with suppress(psutil.Error):
                        signal(process)
                psutil.wait_procs([child], timeout=1)
                time.sleep(GLANCE / 5)
            child.stdin.close()
        found = json.loads(answer.read_text()) if answer.exists() else {"status": status}
    return Measured(**found, largest=largest, together=together, paired=core is not None)


def cores_for_a_pair() -> list[int]:
    """Two cores to pin runs to, or none if the machine has not two or cannot pin."""
    cores = psutil.Process().cpu_affinity() if hasattr(psutil.Process, "cpu_affinity") else []
    return [cores[0], cores[-1]] if len(cores) > 1 else []


def launch_all(
    runs: Iterable[Run], data: Path | None = None, pair: bool = False, until: float = math.inf
) -> Iterator[tuple[Run, Measured]]:
    """Each run as it ends. None starts after `until` on the monotonic clock.

    Ours go first, each with the machine to itself. With `pair`, the peers' then go two at a time.
    """
    runs, free, cancelled = list(runs), SimpleQueue[int](), threading.Event()
    cores = cores_for_a_pair() if pair else []
    paired = [run for run in runs if cores and run.solver in PEERS]
    for run in sorted((run for run in runs if run not in paired), key=lambda run: run.solver in PEERS):
        if time.monotonic() < until:
            yield run, launch(run, data)

    def on_a_free_core(run: Run) -> tuple[Run, Measured] | None:
        core = free.get()
        try:
            return (run, launch(run, data, ROOT, core, cancelled)) if time.monotonic() < until else None
        finally:
            free.put(core)

    for core in cores:
        free.put(core)
    pool = ThreadPoolExecutor(2)
    try:
        futures = [pool.submit(on_a_free_core, run) for run in paired]
        yield from filter(None, (future.result() for future in as_completed(futures)))
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)
