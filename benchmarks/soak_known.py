"""Solves tiny random problems whose optima are known without a solver, and lists every claim that is false.

    python -m benchmarks.soak_known                # seeds 0 to 1999
    python -m benchmarks.soak_known 340 341        # one seed again

A solve may end open. An invalid bound, a false status, an infeasible point or a crash is a fault, and so is a refusal
unless the problem lacks bounds. The methods take turns, and `benchmarks.soak_problems` makes the problems.
"""

import argparse
import math
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import NamedTuple

import jdnlp
from benchmarks.soak import RUNS, crash
from benchmarks.soak_problems import enumerated, planted


class Outcome(NamedTuple):
    seed: int
    status: str
    faults: list[str]
    problem: str = ""
    seconds: float = 0.0


def run_of(seed: int) -> str:
    return list(RUNS)[seed % len(RUNS)]


def case_of(seed: int):
    return (enumerated, planted)[seed // len(RUNS) % 2](seed)


def faults_of(case, result) -> list[str]:
    if case.sense * case.optimum > -math.inf:
        return case.faults(result)
    false = result.status in ("optimal", "infeasible") or case.sense * result.bound > -math.inf
    return [f"it is {result.status} with the bound {result.bound!r}, yet the problem is unbounded"] * bool(false)


def soak(seed: int, time_limit: float) -> Outcome:
    began, name = time.process_time(), ""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        try:
            name = (case := case_of(seed)).name
            result = jdnlp.solve(case.problem, workers=1, time_limit=time_limit, progress=False, **RUNS[run_of(seed)])
            status, faults = str(result.status), faults_of(case, result)
        except jdnlp.ModelError as error:
            excused = "no upper bounds" in name and "needs a finite" in str(error)
            status, faults = "refused", [f"it is refused: {error}"] * (not excused)
        except Exception:
            status, faults = "crash", [crash()]
    return Outcome(seed, status, faults, name, time.process_time() - began)


def outcomes(seeds: range, time_limit: float, processes: int) -> Iterator[Outcome]:
    """In order. If a process dies, the first seed that is left is run alone to see whether it is to blame."""
    done = 0
    while done < len(seeds):
        try:
            with ProcessPoolExecutor(processes) as pool:
                for outcome in pool.map(partial(soak, time_limit=time_limit), seeds[done:]):
                    done += 1
                    yield outcome
        except BrokenProcessPool:
            seed, done = seeds[done], done + 1
            if len(seeds) == 1:
                yield Outcome(seed, "crash", ["its process died"])
            else:
                yield from outcomes(range(seed, seed + 1), time_limit, 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("start", type=int, nargs="?", default=0, help="the first seed")
    parser.add_argument("stop", type=int, nargs="?", default=2000, help="one past the last seed")
    parser.add_argument("--time-limit", type=float, default=2.0, help="seconds for each solve")
    parser.add_argument("--processes", type=int, default=2)
    arguments, found = parser.parse_args(), []
    for outcome in outcomes(range(arguments.start, arguments.stop), arguments.time_limit, arguments.processes):
        found.append(outcome)
        if outcome.faults:
            print(f"seed {outcome.seed}, {run_of(outcome.seed)}: {'; '.join(outcome.faults)}", flush=True)
            print(f"  {outcome.problem}", flush=True)
    for name in RUNS:
        ran = [outcome for outcome in found if run_of(outcome.seed) == name]
        counts = Counter(outcome.status for outcome in ran)
        total = sum(outcome.seconds for outcome in ran)
        print(f"{name}: {', '.join(f'{n} {status}' for status, n in counts.most_common())} in {total:.0f} s of CPU")
        for status in sorted(counts.keys() - {"optimal", "infeasible", "unbounded"}):
            print(f"  {status}: seeds", *(outcome.seed for outcome in ran if outcome.status == status))
    print(f"{len(found)} problems, {sum(bool(outcome.faults) for outcome in found)} with a fault")
    return int(any(outcome.faults for outcome in found))


if __name__ == "__main__":
    sys.exit(main())
