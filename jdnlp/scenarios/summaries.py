"""Tells the rows that sum or average the others from the scenarios.

Arithmetic alone cannot: in 100, 200, 300 one row is the mean of the others, and one their sum. So a row is left out
only if its label or its probability says so too, and then with a warning. Where the signs disagree, the table is
refused if the row is more likely a summary, and read whole with a warning if it is more likely a scenario.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.scenarios import words
from jdnlp.scenarios.probabilities import MOST_MISSED, miss
from relaxations.form import Array

RARE, VERY_RARE = 0.05, 0.002
"""Chances that a scenario equals a sum or a mean by accident."""
EXACT = 1e-12
"""The relative error of a sum of floats."""
_ADVICE = "If it is no scenario, delete it. If it is one, give the table a column of probabilities"


def _steps(values: Array) -> Array:
    """For each column, the largest power of ten that its numbers are all multiples of."""
    some = np.nan_to_num(np.r_[values[:100], values[-100:]], posinf=0.0, neginf=0.0)
    steps = np.zeros(values.shape[1])
    for step in 10.0 ** np.arange(-9, 10):
        steps[(np.abs(some - step * np.round(some / step)) <= EXACT * np.abs(some)).all(axis=0)] = step
    return steps


def _is_centre(row: Array, others: Array) -> bool:
    """Whether the others lie evenly about a row that none repeats, as low and high do about a base case."""
    ordered = np.sort(others, axis=0)
    return len(others) == 2 or (np.allclose(ordered + ordered[::-1], 2 * row) and not (others == row).all(axis=1).any())


@dataclass(frozen=True, eq=False)
class Rows:
    values: Array
    """A matrix, with NaN where a cell holds no number."""
    labels: Sequence[str] | None
    place: Callable[[int], str]

    def _called(self, i: int) -> str:
        label, place = self.labels[i] if self.labels else "", self.place(i)
        return f"{place}, {label!r}," if label and repr(label) not in place else place

    def _doubt(self, i: int, kind: str, *, refuse: bool) -> None:
        message = f"{self._called(i)} looks like a {kind} of other rows"
        if refuse:
            raise ModelError(f"{message}. {_ADVICE}")
        warnings.warn(f"{message}, but is read as a scenario. {_ADVICE}", stacklevel=2)

    def _states(self, i: int, kind: str, rows: Array, weights: Array | None) -> bool:
        """Whether each number of a row is, to its last digit, a statistic of some other rows."""
        row, others = self.values[i], self.values[rows]
        if len(others) < (1 if kind == "total" else 2):
            return False
        figures = [others.sum(axis=0), others.mean(axis=0), np.median(others, axis=0)]
        if weights is not None:
            figures.append(weights[rows] @ others / weights[rows].sum())
        if kind == "spread":
            spreads = np.array([others.std(axis=0), others.std(axis=0, ddof=1)])
            figures = [others.min(axis=0), others.max(axis=0), *spreads, *spreads**2, np.full_like(row, len(others))]
        slack = np.minimum(_steps(row[None]), 1) / 2 + EXACT * np.abs(row)
        # A total is of the figures before they were rounded.
        slack += (kind == "total") * np.sqrt(len(others)) * np.minimum(_steps(others), 1) / 2
        slack = np.minimum(slack, RARE * np.abs(row) + EXACT * np.abs(others).sum(axis=0))
        return bool(((np.abs(row - figures) <= slack).any(axis=0) | np.isnan(row)).all())

    def _declared(self, weights: Array | None) -> list[int]:
        """The summaries among the rows that say they are one: by their label, its lack, or their probability."""
        count, labels = len(self.values), self.labels or ()
        kinds = {i: kind for i, label in enumerate(labels) if (kind := words.statistic(label))}
        unlike = [[i for i, label in enumerate(labels) if not label]]
        if weights is not None and miss(weights) >= MOST_MISSED:
            unlike.append([i for i in range(count) if miss(weights[i : i + 1]) < MOST_MISSED])
        if weights is not None:
            unlike.append(np.flatnonzero(np.isnan(weights)).tolist())
        kinds = {i: "mean" for rows in unlike if len(rows) <= 2 for i in rows} | kinds
        if len(kinds) == count or len(kinds) > 100:
            return []
        everyone = np.arange(count)
        plain = np.setdiff1d(everyone, list(kinds))
        found = [
            i
            for i, kind in kinds.items()
            if (kind == "total" or not np.isnan(self.values[i]).all())
            and any(self._states(i, kind, rows, weights) for rows in (plain, np.delete(everyone, i)))
        ]
        if weights is not None:
            spare = [i for i in found if not plain[0] < i < plain[-1] or kinds[i] == "total"]
            return min(found, spare, [], key=lambda rows: round(miss(np.delete(weights, rows)), 9))
        for i in sorted(kinds.keys() - found):
            above = everyone[max((k + 1 for k in kinds if k < i), default=0) : i]
            if (
                kinds[i] != "spread"
                and len(above) > 1 + (kinds[i] == "mean")
                and self._states(i, kinds[i], above, None)
            ):
                self._doubt(i, kinds[i], refuse=True)
            if words.is_total(labels[i]) or (kinds[i] == "mean" and labels[i] and i > plain[-1] and len(plain) > 2):
                self._doubt(i, kinds[i], refuse=kinds[i] == "total" and i > plain[-1])
        return [i for i in found if self._is_summary(i, kinds[i], plain, alone=len(found) == 1)]

    def _is_summary(self, i: int, kind: str, plain: Array, *, alone: bool) -> bool:
        """A row may be called "average" or "max", be just that, and be a scenario all the same."""
        inside = plain[0] < i < plain[-1]
        if kind == "total" or not (alone or inside):
            return True
        if kind == "spread":
            return False
        if not inside and not _is_centre(self.values[i], self.values[plain]):
            return True
        if not (inside and _is_centre(self.values[i], self.values[plain])):
            self._doubt(i, "mean", refuse=i > 0 or len(plain) > 2)
        return False

    def _question(self, kept: Array) -> None:
        """Doubt any row that is a sum or a mean, and has no label that says so."""
        values = self.values[kept][:, np.isfinite(self.values[kept]).all(axis=0)]
        values, others = values[:, np.ptp(values, axis=0) > 0], len(kept) - 1
        if others < 2 or not values.size:
            return
        steps, rest = _steps(values), values.sum(axis=0) - values
        to_mean = np.abs(values - rest / others)
        errors, noise = np.minimum(np.abs(values - rest), to_mean), EXACT * np.abs(values).sum(axis=0)
        is_sum = (errors < to_mean).any(axis=1)
        # Any row of a long table may be near the mean, but summaries are mostly at its ends.
        edge = np.isin(np.arange(len(kept)), (0, others))
        chance = (steps / np.ptp(values, axis=0)).min() * np.where(edge | is_sum, 1, others)
        slack = np.minimum(steps, 1) * np.where(is_sum, np.sqrt(others), 1)[:, None] / 2
        matches = np.flatnonzero((errors <= noise + slack * (chance < VERY_RARE)[:, None]).all(axis=1))
        pairs = [k for k, order in ((others - 1, values), (1, values[::-1])) if _ends_in_both(order, steps)]
        if not (len(matches) or pairs):
            return
        labels = [self.labels[i] for i in kept] if self.labels else []
        strange = words.strangers(labels) or [False] * len(kept)
        for k in pairs:
            self._doubt(kept[k], "total or mean", refuse=strange[k] or not labels)
        for k in sorted(matches[np.r_[:2, -2:0]] if len(matches) > 4 else matches, key=lambda k: not strange[k]):
            odd_one = strange[k] and sum(strange) == 1
            if is_sum[k]:
                likely = strange[k] or (not labels and edge[k] and chance[k] < RARE)
                doubtful = strange[k] or others > 2
            elif _is_centre(values[k], np.delete(values, k, axis=0)):
                likely = doubtful = odd_one and edge[k]
            else:
                likely = odd_one or (edge[k] and (strange[k] or (not labels and chance[k] < VERY_RARE)))
                doubtful = strange[k] or edge[k]
            if doubtful:
                self._doubt(kept[k], "total" if is_sum[k] else "mean", refuse=bool(likely) and others > 2)

    def scenarios(self, weights: Array | None) -> Array:
        """The positions of the rows that are scenarios. Any with a share of the probability is one."""
        with np.errstate(all="ignore"):
            summaries = self._declared(weights) if self.values.size else []
            kept = np.delete(np.arange(len(self.values)), summaries)
            if weights is None:
                self._question(kept)
        for i in summaries:
            warnings.warn(f"{self._called(i)} sums up the other rows, and is left out", stacklevel=2)
        return kept


def _ends_in_both(values: Array, steps: Array) -> bool:
    """Whether the last two rows are the sum and the mean of the rest, in either order."""
    both = np.array([values[:-2].sum(axis=0), values[:-2].mean(axis=0)])
    slack = np.minimum(steps, 1) / 2 + EXACT * np.abs(both[0])
    return len(values) > 4 and any((np.abs(values[-2:] - order) <= slack).all() for order in (both, both[::-1]))
