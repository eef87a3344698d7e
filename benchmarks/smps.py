"""Solves public SMPS sets with default options, and checks them against their known optima.

python -m benchmarks.smps FOLDER [NAME ...]

FOLDER holds the .cor, .tim and .sto files: SIPLIB's as Argonne's DSP ships them, and the others as the splib repository
does. The optimum of a sample is not published, so it is taken from the extensive form.
"""

import argparse
import time
from pathlib import Path

import jdnlp

OPTIMA = {
    "farmer": -108390,
    "sslp_5_25_50": -121.6,
    "sslp_15_45_5": -262.4,
    "sslp_15_45_10": -260.5,
    "dcap233_200": 1834.57,
    # The often quoted 224,434 is the optimum when the second scenario has the core's demands. In these files four of
    # its demands are 10% higher. This figure is HiGHS's, for the extensive form from SCIP's own SMPS reader.
    "sizes3": 226191.4,
    # The published -9.663308 takes the probabilities as printed, which sum to 1.0002. Its first stage costs -4.815.
    "pltexpA2_16": -4.815 + (-9.663308 + 4.815) / 1.0002,
    "chem": -13009.167,
    "4node_16": 423.0125,
}
SAMPLED = {"gbd": 200, "20term": 200}
"""The draws from sets with too many scenarios."""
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
    names = [*OPTIMA, *SAMPLED]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=names, metavar="name", help=", ".join(names))
    parser.add_argument("--method", default="auto")
    parser.add_argument("--time-limit", type=float, default=120.0)
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"no optimum is known for {', '.join(sorted(unknown))}")

    print("| instance | scenarios | status | objective | bound | known | agrees | seconds |\n" + "|---" * 8 + "|")
    verdicts = []
    for name in options.names:
        start = time.perf_counter()
        sample = {"sample": SAMPLED[name], "seed": 0} if name in SAMPLED else {}
        problem = jdnlp.read_smps(options.folder / name, **sample)
        result = jdnlp.solve(problem, method=options.method, time_limit=options.time_limit, progress=False)
        seconds = time.perf_counter() - start
        known = jdnlp.solve(problem, "monolith", rel_gap=1e-7, progress=False).objective if sample else OPTIMA[name]
        verdicts.append(agrees(result, known))
        figures = ("none" if x is None else f"{x:.7g}" for x in (result.objective, result.bound, known))
        row = name, len(problem.names), result.status, *figures, "yes" if verdicts[-1] else "NO", f"{seconds:.1f}"
        print("|", " | ".join(map(str, row)), "|", flush=True)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    raise SystemExit(main())
