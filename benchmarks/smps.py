"""Solves five SIPLIB instances with default options, and checks them against their known optima.

python benchmarks/smps.py FOLDER [NAME ...]

FOLDER holds the .cor, .tim and .sto files as Argonne's DSP ships them.
"""

import argparse
import time
from pathlib import Path

import jdnlp

OPTIMA = {
    "farmer": -108390,
    "sslp_5_25_50": -121.6,
    "sslp_15_45_5": -262.4,
    "dcap233_200": 1834.57,
    # The often quoted 224,434 is the optimum when the second scenario has the core's demands. In these files four of
    # its demands are 10% higher. This figure is HiGHS's, for the extensive form from SCIP's own SMPS reader.
    "sizes3": 226191.4,
}
GAP = 1e-3
ROUNDING = 5e-6
"""The known optima have six digits."""


def agrees(result: jdnlp.Result, known: float) -> bool:
    """Whether the optimum is proven, the solution is within the gap of it, and the bound does not pass it."""
    if result.status != "optimal" or result.objective is None:
        return False
    above, below = (result.objective - known) / abs(known), (known - result.bound) / abs(known)
    return -ROUNDING <= above <= GAP + ROUNDING and below >= -ROUNDING


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(OPTIMA), metavar="name", help=", ".join(OPTIMA))
    parser.add_argument("--method", default="auto")
    parser.add_argument("--time-limit", type=float, default=120.0)
    options = parser.parse_args()
    if unknown := set(options.names) - set(OPTIMA):
        parser.error(f"no optimum is known for {', '.join(sorted(unknown))}")

    print("| instance | scenarios | status | objective | bound | known | agrees | seconds |\n" + "|---" * 8 + "|")
    verdicts = []
    for name in options.names:
        start = time.perf_counter()
        problem = jdnlp.read_smps(options.folder / name)
        result = jdnlp.solve(problem, method=options.method, time_limit=options.time_limit, progress=False)
        seconds = time.perf_counter() - start
        verdicts.append(agrees(result, OPTIMA[name]))
        figures = ("none" if x is None else f"{x:.7g}" for x in (result.objective, result.bound, OPTIMA[name]))
        row = name, len(problem.names), result.status, *figures, "yes" if verdicts[-1] else "NO", f"{seconds:.1f}"
        print("|", " | ".join(map(str, row)), "|", flush=True)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    raise SystemExit(main())
