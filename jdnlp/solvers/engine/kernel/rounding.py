"""Outward rounding. A result is moved by a bound on its error, which costs less than switching the rounding mode."""

from math import inf
from typing import Final

EPS: Final = 2.3e-16
"""Twice the relative error of one arithmetic operation. A sum of n products errs by less than n · EPS · Σ|summands|."""
LIBRARY: Final = 1e-12
"""The relative error allowed for an elementary function, its slope or its inverse. C's libraries stay under 1e-15."""
TINY: Final = 1e-150
"""No bound lies between this and 0, so no product of two underflows."""


def below(x: float, error: float) -> float:
    return x * (1 - error) if x > 0 else x * (1 + error)


def above(x: float, error: float) -> float:
    return x * (1 + error) if x > 0 else x * (1 - error)


def clip(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


def times(a: float, b: float) -> float:
    """The product in which 0 · ∞ = 0, as it is for the ends of intervals."""
    c = a * b
    return c if c == c else 0.0


def product(al: float, ah: float, bl: float, bh: float) -> tuple[float, float]:
    p, q, r, s = times(al, bl), times(al, bh), times(ah, bl), times(ah, bh)
    return below(min(min(p, q), min(r, s)), 3 * EPS), above(max(max(p, q), max(r, s)), 3 * EPS)


def factor(wl: float, wh: float, bl: float, bh: float) -> tuple[float, float]:
    """Every a with a · b = w."""
    if bl > 0 or bh < 0:
        return product(wl, wh, 1 / bh, 1 / bl)
    if (wl <= 0 <= wh) or (bl < 0 < bh) or bl == bh:
        return -inf, inf
    nearest = (wl if wl > 0 else wh) / (bh if bh > 0 else bl)
    if (wl > 0) == (bh > 0):
        return below(nearest, 2 * EPS), inf
    return -inf, above(nearest, 2 * EPS)


def magnitudes(low: float, high: float) -> tuple[float, float]:
    """|x|."""
    return max(max(low, -high), 0.0), max(-low, high)


def signed(low: float, high: float, least: float, most: float) -> tuple[float, float]:
    """The hull of the x in [low, high] with |x| in [least, most], or an interval that misses [low, high]."""
    if low > -least:
        return least, most
    if high < least:
        return -most, -least
    return -most, most
