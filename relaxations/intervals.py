"""Interval arithmetic on arrays, rounded outward. Callers silence NumPy's floating-point warnings."""

import numpy as np

from relaxations.form import Array

Interval = tuple[Array, Array]

ROUNDING = 8 * float(np.finfo(float).eps)
"""Relative error allowed for one elementary function, a few times what NumPy's are known to make."""


def outward(lo: Array, hi: Array, error: float | Array = ROUNDING) -> Interval:
    """Widen by a relative error. An end that is NaN is unknown, and so infinite."""
    lo, hi = lo * (1 - error * np.sign(lo)), hi * (1 + error * np.sign(hi))
    return np.where(np.isnan(lo), -np.inf, lo), np.where(np.isnan(hi), np.inf, hi)


def everything(like: Array) -> Interval:
    return np.full_like(like, -np.inf), np.full_like(like, np.inf)


def times(a: Array, b: Array) -> Array:
    """The product in which 0 · ∞ = 0, as it is for the ends of intervals."""
    with np.errstate(invalid="ignore"):
        return np.where((a == 0) | (b == 0), 0.0, a * b)


def magnitudes(a: Interval) -> Interval:
    """|a|."""
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def product(a: Interval, b: Interval) -> Interval:
    corners = np.array([times(x, y) for x in a for y in b])
    return outward(corners.min(axis=0), corners.max(axis=0))


def reciprocal(a: Interval) -> Interval:
    """1 / a over the nonzero part of a."""
    lo, hi = a
    across = ((lo < 0) & (hi > 0)) | ((lo == 0) & (hi == 0))
    return outward(np.where(across | (hi == 0), -np.inf, 1 / hi), np.where(across | (lo == 0), np.inf, 1 / lo))


def quotient(a: Interval, b: Interval) -> Interval:
    """a / b over the nonzero part of b."""
    return product(a, reciprocal(b))


def factor(w: Interval, b: Interval) -> Interval:
    """Every a with a · b = w. If both may be zero, that is any a."""
    lo, hi = quotient(w, b)
    free = (w[0] <= 0) & (w[1] >= 0) & (b[0] <= 0) & (b[1] >= 0)
    return np.where(free, -np.inf, lo), np.where(free, np.inf, hi)


def signed(a: Interval, positive: Interval, negative: Interval) -> Interval:
    """The hull of the points of a that are in `positive`, or whose negatives are in `negative`."""
    right = np.maximum(a[0], positive[0]), np.minimum(a[1], positive[1])
    left = np.maximum(a[0], -negative[1]), np.minimum(a[1], -negative[0])
    has_left, has_right = left[0] <= left[1], right[0] <= right[1]
    # With neither part left, keep the nearer miss: the caller decides whether it is within tolerance.
    only_left = ~has_right & (has_left | (left[0] - left[1] < right[0] - right[1]))
    return np.where(has_left | only_left, left[0], right[0]), np.where(only_left, left[1], right[1])
