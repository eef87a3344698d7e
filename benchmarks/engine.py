"""Times the compiled engine beside SCIP: on single scenarios, on a year of hours, and within whole solves.

python -m benchmarks.engine [scenarios] [hours] [solves] [--problems NAME ...] [--limit S] [--data FOLDER]

A scenario has its copy of x0 free and no cutoff, and is solved to 0.05% of its share of the cost. Its time is the
mean CPU time of two, on one core, with the engine's best strategy and with the faster of SCIP's light and default
settings. A solve with `engine="scip"` gets as long as the default took, and half as much again.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from statistics import geometric_mean, median

import numpy as np

import jdnlp
from benchmarks import arguments
from benchmarks.contests import Contest
from benchmarks.problems import instance
from benchmarks.runs import Run, launch_all
from benchmarks.sections import title
from benchmarks.store import this_machine
from benchmarks.tables import duration, table
from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.methods.auto.pricing import with_design_rows
from jdnlp.methods.auto.trials import STRATEGIES
from jdnlp.presolve.blocks import prepare
from jdnlp.presolve.products import strengthened
from jdnlp.solvers.engines import Compiled, Engine, Scip, is_open
from jdnlp.solvers.isolation import protection
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.relaxed import with_rlt
from relaxations import Form

MOST_COLUMNS = 150
SECONDS = 3.0
"""After this long a scenario is given up, and counts as having taken this long."""


def _timed(engine: Engine, form: Form, gap: np.ndarray, most: float) -> float:
    """CPU seconds for a scenario, or ∞ if one stays open."""
    began, limits, left = time.process_time(), Limits(abs_gap=gap), True
    with suppress(OutOfTime), protection(False):
        left = is_open(engine.solve(form, Budget(most * len(form)), limits), limits).any()
    return np.inf if left else (time.process_time() - began) / len(form)


def _fastest(engines: Sequence[Engine], form: Form, gap: np.ndarray) -> float:
    least = np.inf
    for engine in engines:
        seconds = _timed(engine, form, gap, min(SECONDS, 2 * least))
        least = min(least, seconds, *(_timed(engine, form, gap, SECONDS) for _ in range(2 * (seconds < 0.02))))
    return least


def scenarios(names: Sequence[str], options: argparse.Namespace) -> str:
    rows, ratios = [], []
    for name in {name.rsplit("_", 1)[0]: name for name in reversed(names)}.values():
        problem = (known := instance(name)).build(options.data)
        prepared = prepare(problem._program, problem._domains)
        block = prepared.blocks[0]
        block = block[np.array([len(block) // 4, 3 * len(block) // 4])]
        if block.form.size > MOST_COLUMNS:
            continue
        form = with_rlt(with_design_rows(replace(block, form=strengthened(block.form, eager=True))).form)
        gap = 5e-4 * abs(known.best) * block.weight
        ours = _fastest([Compiled(strategy, prepared.n0) for strategy in STRATEGIES.values()], form, gap)
        theirs = _fastest([Scip(Settings(light=light)) for light in (True, False)], form, gap)
        ratios.append(min(theirs, SECONDS) / min(ours, SECONDS))
        times = (f"{1e3 * seconds:,.1f} ms" if seconds < np.inf else "open" for seconds in (ours, theirs))
        rows.append([title(name), block.form.size, *times, f"{'over ' * (ours < theirs == np.inf)}{ratios[-1]:.1f}"])
    total = ["geometric mean", "", "", "", f"{geometric_mean(ratios):.0f}"]
    return table(
        ["a scenario of", "columns", "engine", "SCIP", "ratio"], [*sorted(rows, key=lambda row: row[1]), total]
    )


def hydrogen(count: int) -> jdnlp.Problem:
    """An electrolyser between a wind farm and the grid, hour by hour, with hydrogen at 5 EUR/kg. It is made up."""
    m = jdnlp.Model()
    stack, load = m.first_stage("stack", lb=5, ub=100), m.second_stage("load", lb=0, ub=1)
    on, made = m.second_stage("on", binary=True), m.second_stage("made", lb=0, ub=2100)
    bought, sold = m.second_stage("bought", lb=0, ub=30), m.second_stage("sold", lb=0, ub=100)
    wind, price = m.parameter("wind"), m.parameter("price")
    m.subject_to([0.2 * on <= load, load <= on, stack * load + sold == 100 * wind + bought])
    m.subject_to(made == stack * (23 * load - 4.5 * load**2 - 0.9 * on))
    m.minimize(1500 + 42 * stack**0.8 + (price + 25) * bought - 0.6 * price * sold - 5 * made)
    rng = np.random.default_rng(22)
    winds = np.clip(rng.weibull(2, count) ** 3 / 2.6, 0, 1)
    return m.problem({"wind": winds, "price": np.clip(75 - 50 * winds + rng.normal(0, 18, count), 0, None)})


def _seconds(call: Callable[[], jdnlp.Result]) -> float:
    began, result = time.perf_counter(), call()
    return time.perf_counter() - began if result.status == "optimal" else np.inf


def hours(names: Sequence[str], options: argparse.Namespace) -> str:
    evaluate = partial(jdnlp.evaluate, hydrogen(8760), {"stack": 40}, time_limit=options.limit, progress=False)
    return f"`evaluate` of 8,760 hours takes {duration(median(_seconds(evaluate) for _ in range(5)))}, the median of 5."


def solves(names: Sequence[str], options: argparse.Namespace) -> str:
    rows, solvers = [], ("jdnlp", "no engine")
    for name in names:
        ((_, ours),) = launch_all([Run(name, "jdnlp", options.limit)], options.data, False)
        limit = float(np.fmin(options.limit, 1.5 * ours.seconds))
        ((_, theirs),) = launch_all([Run(name, "no engine", limit)], options.data, False)
        contest = Contest(name, {"jdnlp": ours, "no engine": theirs})
        rows.append([title(name), f"{instance(name).scenarios:,}", *map(contest.outcome, solvers)])
        print(*rows[-1], sep="  ", flush=True)
    return table(["problem", "scenarios", "default", '`engine="scip"`'], rows)


def main(argv: list[str] | None = None) -> None:
    parts = {part.__name__: part for part in (scenarios, hours, solves)}
    parser = arguments.parser(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)} (default: all)")
    parser.add_argument("--problems", nargs="+", default=[], metavar="NAME", help="default: those of benchmarks/field")
    options = parser.parse_args(argv)
    if unknown := [name for name in options.parts if name not in parts]:
        parser.error(f"there is no part {unknown[0]!r}")
    names = arguments.problems(parser, options.problems, options.data, held_out=True)
    print(this_machine())
    for name in options.parts or parts:
        print("", parts[name](names, options), sep="\n", flush=True)


if __name__ == "__main__":
    main()
