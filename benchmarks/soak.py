"""Solves seeded random problems by decomposition and by the monolith, and looks for any claim that a point refutes.

    python -m benchmarks.soak                # seeds 0 to 1999
    python -m benchmarks.soak 340 341        # one seed again

No solver is trusted, the monolith included: every point is evaluated in CasADi, and every bound is held against the
best point that passes, from any method or from a grid search.
"""

import argparse
import sys
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import jdnlp
from tests.cases import FEASIBLE
from tests.problems import KINDS, random_case

RUNS = {
    "monolith": {"method": "monolith"},
    "auto": {"method": "auto"},
    "auto without shortcut": {"method": "auto", "shortcut": False},
    "jd2": {"method": "jd2"},
}


class Outcome(NamedTuple):
    seed: int
    statuses: dict[str, str]
    seconds: dict[str, float]
    faults: list[str]


def kind_of(seed: int) -> str:
    return KINDS[seed % len(KINDS)]


def crash() -> str:
    error = sys.exception()
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{error!r} at {place.filename}:{place.lineno}"


def soak(seed: int, time_limit: float, methods: Sequence[str] = tuple(RUNS)) -> Outcome:
    warnings.filterwarnings("ignore", ".*has coefficients from")
    results, statuses, seconds, faults = {}, {}, {}, []
    try:
        case = random_case(kind_of(seed), seed)
    except Exception:
        return Outcome(seed, {}, {}, [f"stating the problem: {crash()}"])
    for name in methods:
        began = time.perf_counter()
        try:
            results[name] = jdnlp.solve(case.problem, workers=1, time_limit=time_limit, progress=False, **RUNS[name])
            statuses[name] = str(results[name].status)
        except Exception:
            statuses[name] = "crash"
            faults.append(f"{name}: {crash()}")
        seconds[name] = time.perf_counter() - began
    points = [case.evaluate(result) for result in results.values() if result.objective is not None]
    attained = [case.brute_force(steps=5), *(value for value, missed in points if missed <= FEASIBLE)]
    for name, result in results.items():
        faults += [f"{name}: {fault}" for fault in case.faults(result, attained)]
        if result.status == "infeasible" and case.optimum != case.sense * float("inf"):
            faults.append(f"{name}: it calls a problem with a planted point infeasible")
    return Outcome(seed, statuses, seconds, faults)


def report(outcomes: list[Outcome]) -> None:
    for name in dict.fromkeys(name for outcome in outcomes for name in outcome.statuses):
        ran = [outcome for outcome in outcomes if name in outcome.statuses]
        counts = Counter(outcome.statuses[name] for outcome in ran)
        total = sum(outcome.seconds[name] for outcome in ran)
        print(f"{name}: {', '.join(f'{count} {status}' for status, count in counts.most_common())} in {total:.0f} s")
        for status in sorted(counts.keys() - {"optimal", "infeasible"}):
            print(f"  {status}: seeds", *(outcome.seed for outcome in ran if outcome.statuses[name] == status))
    timed = [outcome for outcome in outcomes if {"auto", "monolith"} <= outcome.seconds.keys()]
    ratios = [(o.seconds["auto"] / (2 * o.seconds["monolith"] + 1), o.seed) for o in timed]
    print(
        "worst time of auto over twice the monolith's plus 1 s: {:.2f} (seed {})".format(*max(ratios, default=(0, 0)))
    )
    print(f"{len(outcomes)} problems, {sum(len(outcome.faults) for outcome in outcomes)} faults")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("start", type=int, nargs="?", default=0, help="the first seed")
    parser.add_argument("stop", type=int, nargs="?", default=2000, help="one past the last seed")
    parser.add_argument("--time-limit", type=float, default=10.0, help="seconds for each solve")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--methods", nargs="+", choices=RUNS, default=list(RUNS), help="default: all")
    arguments, outcomes = parser.parse_args(), []
    with ProcessPoolExecutor(arguments.processes) as pool:
        each = partial(soak, time_limit=arguments.time_limit, methods=arguments.methods)
        for outcome in pool.map(each, range(arguments.start, arguments.stop)):
            outcomes.append(outcome)
            for fault in outcome.faults:
                print(f"seed {outcome.seed} ({kind_of(outcome.seed)}), {fault}", flush=True)
    report(outcomes)
    return int(any(outcome.faults for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
