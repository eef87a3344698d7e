"""Chooses a few rows of a table to stand for all of them, by k-means."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

import numpy as np

from relaxations.form import Array

STARTS = 8
"""k-means finds a local optimum, so the best of several starts is taken. With many clusters they differ little."""
RESAMPLED = 4096
"""SciPy's k-means takes no weights, so it is given this many rows, each repeated by its probability."""
ROUNDS = 10


def _points(columns: Iterable[Array], probabilities: Array) -> Array:
    """The rows as points. Each parameter has a total variance of 1, whatever its unit and its length."""
    parts = [np.zeros((len(probabilities), 1))]
    for column in columns:
        values = column.reshape(len(column), -1)
        finite = np.isfinite(values)
        values = np.where(finite, values / (np.abs(values[finite]).max(initial=0.0) or 1.0), 2 * np.sign(values))
        values = values - probabilities @ values
        parts.append(values / (np.sqrt(probabilities @ (values**2).sum(axis=1)) or 1.0))
    return np.hstack(parts)


def _nearest(points: Array, chosen: Array) -> tuple[Array, Array]:
    """Which of the chosen rows is nearest to each row, and how far it is. A chosen row stands for itself."""
    from scipy.cluster.vq import vq

    cluster, distance = vq(points, points[chosen])
    cluster[chosen], distance[chosen] = np.arange(len(chosen)), 0.0
    return cluster, distance


def _filled(points: Array, probabilities: Array, chosen: Array, count: int) -> Array:
    """Centres may share their nearest row. The rows that are served worst make up the number."""
    while len(chosen) < count:
        loss = probabilities * _nearest(points, chosen)[1] ** 2
        loss[chosen] = -1.0
        chosen = np.append(chosen, loss.argmax())
    return chosen


def _thinned(points: Array, probabilities: Array, chosen: Array, count: int, kept: Array) -> Array:
    """The rows that are `kept` take the places of those that are missed least."""
    from scipy.spatial import KDTree

    while len(chosen) > count:
        distance, nearest = KDTree(points[chosen]).query(points, 2)
        loss = np.bincount(nearest[:, 0], probabilities * np.diff(distance**2)[:, 0], len(chosen))
        chosen = np.delete(chosen, np.where(np.isin(chosen, kept), np.inf, loss).argmin())
    return chosen


def _centred(points: Array, probabilities: Array, chosen: Array, kept: Array) -> Array:
    """Move each choice to the row of its cluster that is nearest to the cluster's mean, until none moves.

    The rows that are `kept` stay.
    """
    weights = probabilities + np.finfo(float).eps
    for _ in range(ROUNDS):
        cluster, sums = _nearest(points, chosen)[0], np.zeros((len(chosen), points.shape[1]))
        np.add.at(sums, cluster, weights[:, None] * points)
        means = sums / np.bincount(cluster, weights)[:, None]
        order = np.lexsort((((points - means[cluster]) ** 2).sum(axis=1), cluster))
        before, chosen = chosen, order[np.searchsorted(cluster[order], np.arange(len(chosen)))]
        chosen = np.where(np.isin(before, kept), before, chosen)
        if (chosen == before).all():
            break
    return chosen


def representatives(
    columns: Iterable[Array], probabilities: Array, count: int, generator: np.random.Generator, kept: Array
) -> tuple[Array, Array]:
    """The positions of `count` rows in their order, with those that are `kept`, and which is nearest to each row."""
    from scipy.cluster.vq import kmeans2, vq

    points, size = _points(columns, probabilities), max(RESAMPLED, 4 * count)
    kinds = np.unique(points, axis=0, return_inverse=True)[1].ravel()

    def attempt() -> Array:
        if count == len(kept):
            return kept
        steps = (np.arange(size) + generator.random(size)) / size
        drawn = np.searchsorted(np.cumsum(probabilities)[:-1], steps)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            centres, _ = kmeans2(points[drawn], min(count, len(np.unique(kinds[drawn]))), minit="++", seed=generator)
        chosen = _thinned(points, probabilities, np.union1d(vq(centres, points)[0], kept), count, kept)
        chosen = _filled(points, probabilities, chosen, count)
        return np.sort(_centred(points, probabilities, chosen, kept))

    starts = max(1, min(STARTS, 25 * STARTS // count))
    best = min((attempt() for _ in range(starts)), key=lambda rows: probabilities @ _nearest(points, rows)[1] ** 2)
    return best, _nearest(points, best)[0]
