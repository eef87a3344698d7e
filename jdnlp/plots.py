"""Pictures of a result. They need matplotlib: pip install 'jdnlp[plot]'."""

from __future__ import annotations

from typing import Any

import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.program.risk import contributions
from jdnlp.results.reports import objective_name
from jdnlp.results.result import Result

__all__ = ["bounds", "costs"]

NAMED = 30
"""Up to this many scenarios get a bar each. More make a histogram."""
LONGEST = 28
"""Longer scenario names are cut short."""
ZOOM = 20
"""Early values further from the last than this many times the median distance are left off the picture."""


def _axes(ax: Any, height: float = 4.0) -> Any:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("plots need matplotlib: pip install 'jdnlp[plot]'") from error
        ax = pyplot.subplots(figsize=(7.0, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def bounds(result: Result, ax: Any = None) -> Any:
    """The best solution and the proven bound over time, on new or given matplotlib axes, which are returned."""
    ax = _axes(ax)
    time = np.array([record.time for record in result.history])
    best, bound = (
        np.array([getattr(record, key) for record in result.history], float) for key in ("objective", "bound")
    )
    bound[~np.isfinite(bound)] = np.nan
    for values, label, marker in (best, "best solution", "o"), (bound, "proven bound", "x"):
        moved = np.r_[True, values[1:] != values[:-1]][: len(values)].tolist()
        ax.plot(time, values, drawstyle="steps-post", marker=marker, markersize=5, markevery=moved, label=label)
    ax.fill_between(time, best, bound, step="post", color="0.5", alpha=0.15, linewidth=0)
    known = np.r_[best, bound][np.isfinite(np.r_[best, bound])]
    if len(known):
        distance = np.abs(np.unique(known) - known[-1])
        near = known[np.abs(known - known[-1]) <= ZOOM * max(np.median(distance), 0.05 * abs(known[-1]))]
        if len(near) < len(known) and np.ptp(near):
            ax.set_ylim(near.min() - 0.05 * np.ptp(near), near.max() + 0.05 * np.ptp(near))
    gap = "" if result.objective is None else f", gap {result.gap:.3%}"
    ax.set(
        xlabel="seconds", ylabel=objective_name(result.problem._program), title=f"{result.method}: {result.status}{gap}"
    )
    ax.set_xlim(left=0)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(frameon=False)
    return ax


def costs(result: Result, ax: Any = None) -> Any:
    """The cost or profit across scenarios with its mean and any CVaR, on new or given axes, which are returned."""
    program, values = result.problem._program, result.objectives
    if values is None:
        raise ModelError(f"there is no solution to plot: the status is {result.status}")
    p, shown = program.probabilities, np.flatnonzero(np.isfinite(values))
    ax = _axes(ax, 4.0 if len(shown) > NAMED else max(2.5, 1.4 + 0.24 * len(shown)))
    if len(shown) > NAMED:
        bins = min(40, int(np.sqrt(len(shown))) + 4)
        ax.hist(values[shown], bins, weights=None if p is None else p[shown], edgecolor="white", linewidth=0.5)
        ax.set_ylabel("scenarios" if p is None else "probability")
    else:
        shown = shown[np.argsort(-program.sense * values[shown], kind="stable")]
        names = [program.names[k] for k in shown]
        names = [name if len(name) <= LONGEST else name[: LONGEST - 1] + "…" for name in names]
        labels = names if p is None else [f"{name} ({100 * p[k]:.3g}%)" for name, k in zip(names, shown, strict=True)]
        ax.barh(np.arange(len(shown)), values[shown], height=0.7)
        ax.set_yticks(np.arange(len(shown)), labels, parse_math=False)
        ax.set_ylabel("scenario" if p is None else "scenario (probability)")
    if p is not None:
        marks = {"mean": p[shown] @ values[shown]}
        if program.risk is not None:
            tail = contributions(program.sense * values[shown], p[shown], program.risk[0], 1.0)
            marks[f"mean of the worst {100 * (1 - program.risk[0]):g}%"] = program.sense * p[shown] @ tail
        for (label, value), colour, line in zip(marks.items(), ("C1", "C3"), ("--", ":"), strict=False):
            ax.axvline(value, color=colour, linestyle=line, linewidth=2, label=f"{label}: {value:,.6g}")
        ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2)
    ax.set_xlabel("c·x, which holds the probability" if p is None else objective_name(program))
    return ax
