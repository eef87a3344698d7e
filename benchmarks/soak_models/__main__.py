import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks import soak_models
from benchmarks.soak_models.cases import ROUTES, case_of
from benchmarks.soak_models.trial import Outcome, soak


def report(outcomes: list[Outcome]) -> None:
    for route in dict.fromkeys(ROUTES):
        ran = [outcome for outcome in outcomes if case_of(outcome.seed).route == route]
        counts = Counter(outcome.status for outcome in ran)
        told = ", ".join(f"{count} {status}" for status, count in counts.most_common())
        print(f"{route}: {len(ran)} models; {told}; {sum(outcome.seconds for outcome in ran):.0f} s of CPU")
        for status in sorted(counts.keys() - {"optimal", "infeasible"}):
            print(f"  {status}: seeds", *(outcome.seed for outcome in ran if outcome.status == status))
    print(f"{len(outcomes)} models, {sum(bool(outcome.faults) for outcome in outcomes)} with a fault")


def main() -> int:
    parser = argparse.ArgumentParser(description=soak_models.__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("start", type=int, nargs="?", default=0, help="the first seed")
    parser.add_argument("stop", type=int, nargs="?", default=2000, help="one past the last seed")
    parser.add_argument("--time-limit", type=float, default=5.0, help="seconds for each solve or evaluation")
    parser.add_argument("--processes", type=int, default=2)
    given, outcomes = parser.parse_args(), []
    with ProcessPoolExecutor(given.processes) as pool:
        for outcome in pool.map(partial(soak, time_limit=given.time_limit), range(given.start, given.stop)):
            outcomes.append(outcome)
            if outcome.faults:
                print(f"seed {outcome.seed}", *outcome.faults, case_of(outcome.seed), sep="\n  ", flush=True)
    report(outcomes)
    return int(any(outcome.faults for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
