"""Switches each heuristic of `auto` off in turn, and prints the work that closing then takes, as a multiple.

    python -m benchmarks.ablation [NAME ...] [--processes N] [--data FOLDER]

Work is the solver's own count, which is the same in every run, so a busy machine does not disturb it.
"""

import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

import jdnlp
from benchmarks import arguments
from benchmarks.problems import instance
from benchmarks.tables import table
from jdnlp.base.work import metered
from jdnlp.methods.auto import effort

CAP = 2.0
"""A run is given up at this multiple of the work that it takes with everything on."""
DRAW = 1.1


def work_to_close(name: str, data: Path | None, without: str | None, most: float) -> tuple[float, set[str]]:
    """The work, up to `most`, and the heuristics that had a part in it."""
    problem, asked, uses = instance(name).build(data), set(), effort.uses
    effort.SETTINGS = replace(effort.SETTINGS, without=frozenset([without] if without else []))
    effort.uses = lambda heuristic: asked.add(heuristic) or uses(heuristic)
    try:
        with metered() as meter:
            for state in jdnlp.iterate(problem, workers=1):
                if meter.spent >= most:
                    break
                accounts = getattr(state.memory, "accounts", {})
    finally:
        effort.uses = uses
    return min(meter.spent, most), (asked - set(effort.SETTINGS.hope) | set(accounts)) & set(effort.HEURISTICS)


def ratios(name: str, data: Path | None, most: float) -> dict[str, float]:
    """For each heuristic that has a part in the solve. A problem that does not close within `most` has none."""
    work, used = work_to_close(name, data, None, most)
    found = {h: work_to_close(name, data, h, CAP * work)[0] / work for h in sorted(used) if work < most}
    print(f"{name}, work {work:.1f}:", ", ".join(f"{h} {ratio:.2f}" for h, ratio in found.items()), flush=True)
    return found


def row(heuristic: str, found: dict[str, dict[str, float]]) -> list[object]:
    own = {name: each[heuristic] for name, each in found.items() if heuristic in each}
    if not own:
        return [heuristic, 0, "", "", ""]
    worst = max(own, key=own.__getitem__)
    counts = f"{sum(r > DRAW for r in own.values())} / {sum(r < 1 / DRAW for r in own.values())}"
    most = f"{'over ' * math.isclose(own[worst], CAP)}{own[worst]:.1f}, `{worst}`"
    return [heuristic, len(own), counts, f"{geometric_mean(own.values()):.2f}", most]


def main() -> None:
    parser = arguments.parser(__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: every instance that is not held out")
    parser.add_argument("--processes", type=arguments.count, default=2)
    options = parser.parse_args()
    names = arguments.problems(parser, options.names, options.data, held_out=False)
    with ProcessPoolExecutor(options.processes) as pool:
        results = {name: pool.submit(ratios, name, options.data, options.limit) for name in names}
        found = {name: result.result() for name, result in results.items()}
    header = "without", "problems that use it", "worse / better", "geometric mean", "at worst"
    print("\n" + table(header, [row(heuristic, found) for heuristic in effort.HEURISTICS]))


if __name__ == "__main__":
    main()
