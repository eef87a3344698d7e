"""The plots of the performance page."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.contests import Contest
from benchmarks.runs import GAP, PEERS, SOLVERS
from benchmarks.sections import PROFILE, SCALING, profiled, scenarios, solvers_in
from benchmarks.store import Store

# Okabe and Ito's colours, and a dash of its own for each, since curves often lie on each other.
STYLES = {
    "jdnlp": {"color": "#0072b2", "linestyle": "-", "linewidth": 2.4},
    "scip": {"color": "#d55e00", "linestyle": "--"},
    "maingo": {"color": "#009e73", "linestyle": "-."},
    "muse-bb": {"color": "#cc79a7", "linestyle": ":"},
    "mpi-sppy": {"color": "#e69f00", "linestyle": (0, (6, 2))},
}


def ratios(contests: Sequence[Contest], solvers: Sequence[str]) -> dict[str, list[float]]:
    """Dolan and Moré's: a solver's time over the fastest's, for each problem. It is infinite if it did not close."""
    fastest = [min(map(contest.seconds_to_close, solvers)) for contest in contests]
    return {
        solver: [
            c.seconds_to_close(solver) / least if c.closed(solver) else math.inf
            for c, least in zip(contests, fastest, strict=True)
        ]
        for solver in solvers
    }


def _shares(axes: Axes, values: dict[str, list[float]], start: float, end: float) -> None:
    """For each solver, the share of its values that are at most x."""
    for solver, found in values.items():
        steps = np.unique([start, end, *(value for value in found if start < value < end)])
        shares = np.mean(np.less_equal.outer(found, steps), axis=0)
        axes.step(steps, 100 * shares, where="post", label=SOLVERS[solver], **STYLES[solver])
    axes.set(xscale="log", xlim=(start, end), ylim=(-2, 102))


def profile(contests: Sequence[Contest]) -> Figure:
    figure, solvers = Figure(figsize=(8.5, 3.8), layout="constrained"), profiled(contests)
    by_time, by_gap = figure.subplots(1, 2, sharey=True)
    times = ratios(contests, solvers)
    slowest = max((ratio for found in times.values() for ratio in found if math.isfinite(ratio)), default=1)
    _shares(by_time, times, 1, max(10, 2 * slowest))
    _shares(by_gap, {s: [0 if c.closed(s) else 100 * c.gap(s) for c in contests] for s in solvers}, 100 * GAP, 100)
    by_time.set(title="Closed", xlabel="within this multiple of the fastest time", ylabel="% of the problems")
    by_gap.set(title="At the time limit", xlabel="with at most this gap, in %")
    figure.legend(*by_time.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure


def growth(contests: Sequence[Contest]) -> Figure:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, contests = figure.subplots(), sorted(contests, key=scenarios)
    for solver in (solver for solver in solvers_in(contests) if solver == "jdnlp" or solver in PEERS):
        runs = [(c, c.answers[solver]) for c in contests if solver in c.answers and c.answers[solver].answered]
        closed, stopped = ({scenarios(c): a.seconds for c, a in runs if c.closed(solver) == x} for x in (True, False))
        style = STYLES[solver]
        axes.plot([*closed], [*closed.values()], marker="o", label=SOLVERS[solver], **style)
        axes.plot([*stopped], [*stopped.values()], "^", color=style["color"], fillstyle="none", markersize=9)
    axes.plot([], [], "^", color="grey", fillstyle="none", label="stopped with the gap open")
    axes.set(xscale="log", yscale="log", xlabel="scenarios", ylabel="seconds", title="Case study A")
    axes.yaxis.set_major_formatter("{x:,g}")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def draw(store: Store, page: str, folder: Path) -> None:
    """Write the plots that the page shows, and remove those that it does not."""
    for name, plot, section in (PROFILE, profile, "suite"), (SCALING, growth, "scaling"):
        if f"({name})" not in page:
            (folder / name).unlink(missing_ok=True)
            continue
        figure = plot(store.contests(section))
        for axes in figure.axes:
            axes.xaxis.set_major_formatter("{x:,g}")
            axes.grid(alpha=0.3)
        figure.savefig(folder / name, dpi=130)
