"""Measures jdnlp beside other solvers, and writes docs/performance.md and its plots.

python -m benchmarks.report [SECTION ...] [--limit S] [--solvers SOLVER ...] [--repeats 3] [--pair] [--data FOLDER]

Each run is saved in benchmarks/measurements.json as it ends. While the machine and the library's source stay the
same, a later call adds to those runs and makes none twice. Otherwise it starts afresh.
"""

import argparse
import math
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks import arguments, cluster, figures
from benchmarks.contests import Contest
from benchmarks.problems import instance
from benchmarks.runs import OURS, PEERS, ROOT, Run, cores_for_a_pair, launch_all
from benchmarks.sections import PUBLISHED, SECTIONS, page
from benchmarks.store import Store

NETWORKS = "contracts_3", "contracts_27", "gas_25", "gas_100"
MOST_FOR_PEERS, MOST_FOR_EXECUTORS = 1024, 10_000
"""Scenarios of case study A."""
LIMIT_FOR_A_SCENARIO = 0.03
MINUTE = 60.0
"""A run that closes sooner is repeated."""
STARTING = 2.5
"""About the seconds that a run needs to start and to state its problem."""
USUALLY = 1 / 3
"""For the estimate: the share of its limit that jdnlp takes."""
PACE = {"jdnlp": 0.006, "executor": 0.006, "dask": 0.007, "jd2": 0.12}
"""For the estimate: seconds for a scenario of case study A."""


def plan(section: str, options: argparse.Namespace) -> list[Run]:
    limit, solvers = options.limit, options.solvers
    ours = [solver for solver in solvers if solver in OURS]
    if section == "paper":
        return [Run(f"case_a_{n}", s, max(limit, MINUTE)) for n in PUBLISHED for s in ("jd2", "jdnlp") if ours]
    if section != "scaling":
        return [Run(name, s, limit) for name in (options.problems if section == "suite" else NETWORKS) for s in solvers]
    runs, on_executors = [], max((n for n in options.scenarios if n <= MOST_FOR_EXECUTORS), default=None)
    for n in sorted(options.scenarios):
        if n <= MOST_FOR_PEERS:
            runs += [Run(f"case_a_{n}", solver, limit) for solver in solvers if solver in PEERS]
        longer = limit if n <= MOST_FOR_PEERS else max(limit, min(options.long_limit, round(LIMIT_FOR_A_SCENARIO * n)))
        runs += [Run(f"case_a_{n}", s, longer) for s in ours + options.executors * (n == on_executors) if ours]
    return runs


def estimate(runs: Iterable[Run], repeats: int, pair: bool) -> tuple[float, float]:
    """Minutes: a guess, and what it takes if every run ends at its limit."""
    guess = at_limits = 0.0
    for run in runs:
        if run.solver in OURS:
            paced = PACE[run.solver] * instance(run.problem).scenarios
            usual = min(run.limit, paced) if run.problem.startswith("case_a") else USUALLY * run.limit
            guess += (STARTING + usual) * (repeats if usual < MINUTE else 1)
            at_limits += STARTING + run.limit
        else:
            guess += (STARTING + run.limit) / (1 + pair)
            at_limits += (STARTING + run.limit) / (1 + pair)
    return guess / 60, at_limits / 60


def _announce(left: dict[str, list[Run]], options: argparse.Namespace) -> None:
    for name, runs in {**left, "in all": list(dict.fromkeys(sum(left.values(), [])))}.items():
        guess, at_limits = estimate(runs, options.repeats, options.pair)
        print(f"{name:9} {len(runs):3} runs, about {guess:4.1f} min with repeats; {at_limits:4.1f} min if none closes")
    print(f"This guesses that jdnlp takes {USUALLY:.0%} of most limits, and that other solvers take all.", flush=True)


def measure(store: Store, runs: Sequence[Run], path: Path, options: argparse.Namespace) -> None:
    """Every run once, solver by solver, and only then the repeats: a measurement that is cut short is still of use."""
    until = time.monotonic() + 60 * options.minutes
    runs = sorted(runs, key=lambda run: options.solvers.index(run.solver) if run.solver in PEERS else -1)

    def due(run: Run, turn: int) -> bool:
        samples = store.samples.get(run, [])
        return len(samples) == turn and (not turn or (samples[0].status == "optimal" and samples[0].seconds < MINUTE))

    for turn in range(options.repeats):
        for run, answer in launch_all([run for run in runs if due(run, turn)], options.data, options.pair, until):
            if answer.status != "not installed":
                store.samples.setdefault(run, []).append(answer)
                store.save(path)
            print(run.problem, run.solver, Contest(run.problem, {run.solver: answer}).outcome(run.solver), flush=True)


def _options(argv: list[str] | None) -> argparse.Namespace:
    parser = arguments.parser(__doc__)
    add, solvers = parser.add_argument, ["jdnlp", *PEERS]
    add("sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)} (default: all)")
    add("--solvers", nargs="+", choices=solvers, default=solvers, help="default: all that are installed")
    add("--problems", nargs="+", default=[], metavar="NAME", help="those of the suite (default: all)")
    add("--scenarios", nargs="+", type=arguments.count, default=[100, 1024, 10_000], metavar="N", help="for scaling")
    add("--long-limit", type=arguments.positive, default=900.0, metavar="S", help="the most for a large run of scaling")
    add("--executors", nargs="*", choices=("executor", "dask"), default=["executor"], help="more rows for scaling")
    add("--cluster", action="store_true", help="also meter the largest run on an executor, for the projection")
    add("--repeats", type=arguments.count, default=1, metavar="N", help="medians of N for what closes within a minute")
    add("--pair", action="store_true", help="run the other solvers two at a time, on one core each")
    add("--minutes", type=arguments.positive, default=math.inf, metavar="M", help="start no run after this long")
    add("--estimate", action="store_true", help="only say how long it would take")
    add("--render", action="store_true", help="only write the page from the saved runs")
    add("--afresh", action="store_true", help="discard the saved runs")
    add("--output", type=Path, metavar="FOLDER", help="for the runs, the page and the plots, instead of the checkout")
    options = parser.parse_args(argv)
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}. The sections are {', '.join(SECTIONS)}")
    options.sections, options.pair = options.sections or list(SECTIONS), options.pair and bool(cores_for_a_pair())
    options.problems = arguments.problems(parser, options.problems, options.data, held_out=True)
    return options


def _continued(saved: Store | None, path: Path, options: argparse.Namespace) -> Store:
    """The saved runs if they are of this code and machine, and otherwise none."""
    fresh = Store()
    if saved and not options.afresh and (saved.machine, saved.code) == (fresh.machine, fresh.code):
        print(f"Adding to the {len(saved.samples)} runs in {path}.")
        return saved
    if saved:
        aside = path.with_suffix(".old")
        print(f"Starting afresh. The {len(saved.samples)} saved runs go to {aside}.")
        if not options.estimate:
            saved.save(aside)
    return fresh


def main(argv: list[str] | None = None) -> int:
    options = _options(argv)
    docs, path = options.output or ROOT / "docs", (options.output or ROOT / "benchmarks") / "measurements.json"
    store = Store.load(path)
    if not options.render:
        store, asked = _continued(store, path, options), {name: plan(name, options) for name in options.sections}
        _announce({name: [run for run in runs if run not in store.samples] for name, runs in asked.items()}, options)
        if options.estimate:
            return 0
        docs.mkdir(parents=True, exist_ok=True)
        for name, runs in asked.items():
            store.ask(name, runs)
        try:
            measure(store, list(dict.fromkeys(sum(asked.values(), []))), path, options)
            if options.cluster and not store.cluster:
                store.cluster = cluster.measure(min(max(options.scenarios), MOST_FOR_EXECUTORS))
        except KeyboardInterrupt:
            print("Interrupted. The same command goes on from here.")
        if store.samples:
            store.save(path)
    if store is None or not store.samples:
        raise SystemExit(f"there are no runs in {path} to write the page from")
    text = page(store)
    (docs / "performance.md").write_text(text, encoding="utf-8")
    figures.draw(store, text, docs)
    print("wrote", docs / "performance.md")
    contests = (contest for name in SECTIONS for contest in store.contests(name))
    return int(any(contest.failed() for contest in contests))


if __name__ == "__main__":
    raise SystemExit(main())
