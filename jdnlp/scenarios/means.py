"""Weights for a few rows of a table under which its columns keep their means."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from jdnlp.base.errors import ModelError
from relaxations.form import Array

MATCHED = 1e-11
"""How near a mean must be, in standard deviations."""
LEAST_SHARE = 0.2
"""Rows are exchanged until each keeps this share of the probability of the rows that it stands for, if they can be."""
NEWTON_STEPS = 60


def _deviations(columns: Iterable[Array], probabilities: Array, *, by_entry: bool) -> Array:
    """How far each row is from each mean, in standard deviations. What is constant or infinite has no mean to match."""
    parts = [column.reshape(len(column), -1) for column in columns]
    parts = [part[:, np.isfinite(part).all(axis=0)] for part in parts]
    parts = [part if by_entry else part.mean(axis=1, keepdims=True) for part in parts if part.size]
    values = np.hstack([np.zeros((len(probabilities), 0)), *parts])
    size, values = np.abs(values).max(axis=0), values - probabilities @ values
    spread = np.sqrt(probabilities @ values**2)
    varies = spread > 1e-13 * size
    values = values[:, varies] / spread[varies]
    return np.asarray(values - probabilities @ values)


def _tilted(deviations: Array, weights: Array) -> Array | None:
    """The weights with no mean deviation that are nearest to the given ones in relative entropy, if there are any.

    They are w·exp(deviations @ λ), scaled, where Newton's method finds the λ that minimises the logarithm of their
    sum. That minimum is minus their relative entropy, so if there are any it is at least the least log w.
    """
    logarithms = np.log(np.maximum(weights, np.finfo(float).tiny))
    least = logarithms.min()
    for _ in range(NEWTON_STEPS):
        if (total := np.logaddexp.reduce(logarithms)) < least - 1e-9:
            break
        tilted = np.exp(logarithms - total)
        if np.abs(miss := tilted @ deviations).max(initial=0.0) <= MATCHED:
            return np.asarray(tilted)
        covariance = (deviations - miss).T * tilted @ (deviations - miss)
        step = -deviations @ np.linalg.lstsq(covariance, miss, rcond=1e-13)[0]
        step /= max(1.0, np.abs(step).max() / 10)
        while np.logaddexp.reduce(logarithms + step) > total + 1e-14:
            step /= 2
        logarithms = logarithms + step
    return None


def _by_exchange(
    deviations: Array, rows: Array, cluster: Array, weights: Array, kept: Array
) -> tuple[Array, Array] | None:
    """Let other rows stand for their clusters, the most helpful first, until the weights need change little."""
    rows, found, is_free = rows.copy(), None, ~np.isin(rows, kept)[cluster]
    for _ in range(2 * len(rows) + 1):
        if (tilted := _tilted(deviations[rows], weights)) is not None:
            found = rows.copy(), tilted
            if (tilted >= LEAST_SHARE * weights).all():
                break
        miss = weights @ deviations[rows]
        after = ((miss + weights[cluster, None] * (deviations - deviations[rows[cluster]])) ** 2).sum(axis=1)
        best = int(np.where(is_free, after, np.inf).argmin())
        if not is_free[best] or after[best] >= miss @ miss * (1 - 1e-9):
            break
        rows[cluster[best]] = best
    return found


def _by_corners(deviations: Array, rows: Array, weights: Array, kept: Array) -> tuple[Array, Array] | None:
    """Make room for rows that surround the means. By Carathéodory's theorem, one more than there are means will do."""
    from scipy.optimize import nnls

    corners = np.flatnonzero(nnls(np.c_[deviations, np.ones(len(deviations))].T, np.r_[0 * deviations[0], 1])[0])
    needed = np.union1d(corners, kept).astype(int)
    if len(needed) > len(rows):
        return None
    others = [k for k in np.argsort(-weights) if rows[k] not in needed][: len(rows) - len(needed)]
    rows, weights = np.r_[needed, rows[others]], np.r_[np.full(len(needed), 1 / len(rows)), weights[others]]
    return None if (tilted := _tilted(deviations[rows], weights)) is None else (rows, tilted)


def matching(
    columns: list[Array], probabilities: Array, rows: Array, cluster: Array, kept: Array
) -> tuple[Array, Array]:
    """Rows in their order, and weights that keep each column's mean. `cluster` says which row stands for each.

    The mean of each entry of a vector is kept where there are rows enough for that, and otherwise that of all together.
    """
    weights = np.bincount(cluster, probabilities)
    entries, wholes = (_deviations(columns, probabilities, by_entry=by_entry) for by_entry in (True, False))
    for deviations in [entries] * (wholes.shape[1] < entries.shape[1] < len(rows)) + [wholes]:
        if found := _by_exchange(deviations, rows, cluster, weights, kept) or (
            (deviations is wholes or 2 * deviations.shape[1] <= len(rows))
            and _by_corners(deviations, rows, weights, kept)
        ):
            order = np.argsort(found[0])
            return found[0][order], found[1][order]
    enough = min(wholes.shape[1] + 1 + len(kept), len(probabilities))
    raise ModelError(f"no {len(rows):,} rows were found that keep the columns' means. Ask for {enough:,} or more")
