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


def _matches(values: Array) -> list[tuple[int, bool, float]]:
    """The outermost rows that equal the others' sum or mean, whether it is the sum, and the chance of that."""
    steps, rest, others = _steps(values), values.sum(axis=0) - values, len(values) - 1
    to_mean = np.abs(values - rest / others)
    errors, noise = np.minimum(np.abs(values - rest), to_mean), EXACT * np.abs(values).sum(axis=0)
    summed, edge = errors < to_mean, np.arange(len(values)) % others == 0
    is_sum, each = summed.any(axis=1), steps / np.ptp(values, axis=0)
    # Columns may move together. But a sum in one and a mean in another are two accidents.
    chance = np.where(summed, each, 1).min(axis=1) * np.where(summed, 1, each).min(axis=1)
    # Some row in the middle of a long table is bound to be near the mean.
    chance *= np.where(edge | is_sum, 1, others)
    rounding = np.minimum(steps, 1) * np.where(is_sum, np.sqrt(others), 1)[:, None] / 2
    found = np.flatnonzero((errors <= noise + rounding * (chance < VERY_RARE)[:, None]).all(axis=1)).tolist()
    return [(k, bool(is_sum[k]), float(chance[k])) for k in dict.fromkeys(found[:2] + found[-2:])]


def _pairs(values: Array) -> list[int]:
    """Where two rows at either end are the sum and the mean of the rest, so that neither is that of all others."""
    found, rounding = [], np.minimum(_steps(values), 1) / 2
    for k, pair, rest in (len(values) - 2, values[-2:], values[:-2]), (0, values[:2], values[2:]):
        both = np.array([rest.sum(axis=0), rest.mean(axis=0)])
        near = (np.abs(pair - np.array([both, both[::-1]])) <= rounding + EXACT * np.abs(both[0])).all(axis=(1, 2))
        found += [k] * bool(near.any() and rest.any(axis=1).sum() > 2 and both.any())
    return found


def _partial_sums(values: Array) -> list[int]:
    """The rows at either end that sum half of the columns, as when a price beside them is weighted by the amounts."""
    exact = np.abs(2 * values[[0, -1]] - values.sum(axis=0)) <= EXACT * np.abs(values).sum(axis=0)
    telling = (np.count_nonzero(values, axis=0) > 3) & (_steps(values) < RARE * np.ptp(values, axis=0))
    return [k for k, row in zip((0, len(values) - 1), exact & telling, strict=True) if row.mean() >= 0.5]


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
            # It may sum up a group, or be followed by summaries that are not known as such.
            runs = everyone[max((k + 1 for k in kinds if k < i), default=0) : i], plain[plain < i]
            groups = [rows for rows in runs if len(rows) > 1 + (kinds[i] == "mean")]
            if kinds[i] != "spread" and any(self._states(i, kinds[i], rows, None) for rows in groups):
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
            if not inside and len(plain) > 2:
                self._doubt(i, "summary", refuse=True)
            return False
        if not inside and not _is_centre(self.values[i], self.values[plain]):
            return True
        if not (inside and _is_centre(self.values[i], self.values[plain])):
            self._doubt(i, "mean", refuse=i > 0 or len(plain) > 2)
        return False

    def _question(self, kept: Array) -> None:
        """Doubt any row that is a sum or a mean, and has no label that says so."""
        values = self.values[kept][:, np.isfinite(self.values[kept]).all(axis=0)]
        values = values[:, np.ptp(values, axis=0) > 0]
        if len(values) < 3 or not values.size:
            return
        matches, pairs = _matches(values), _pairs(values)
        partial = [] if matches or pairs else _partial_sums(values)
        labels = [self.labels[i] for i in kept] if self.labels and (matches or pairs or partial) else []
        strange = words.strangers(labels) or [False] * len(kept)
        for k in partial:
            self._doubt(kept[k], "total", refuse=strange[k] and sum(strange) == 1)
        for k in pairs:
            self._doubt(kept[k], "total or mean", refuse=strange[k] or not labels)
        for k, is_sum, chance in sorted(matches, key=lambda match: not strange[match[0]]):
            others, edge = np.delete(values, k, axis=0), k in (0, len(kept) - 1)
            odd_one, terms = strange[k] and sum(strange) == 1, others.any(axis=1).sum() if is_sum else len(others)
            if is_sum:
                likely = strange[k] or (not labels and edge and chance < RARE)
                doubtful = terms > (1 if strange[k] else 2)
            elif _is_centre(values[k], others):
                likely = doubtful = odd_one and edge
            else:
                likely = odd_one or (edge and (strange[k] or (not labels and chance < VERY_RARE)))
                doubtful = strange[k] or edge
            if doubtful:
                self._doubt(kept[k], "total" if is_sum else "mean", refuse=likely and terms > 2)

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
