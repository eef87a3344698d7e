"""Odd, rising curves with one inflection, at 0: the signed power, the arctangent and the error function.

SCIP has neither of the last two. It gets their integrals by Gauss's rule, which is exact to well within its tolerances.
"""

from typing import Any

import numpy as np
from scipy import special

from relaxations.envelopes import Curve
from relaxations.form import Array
from relaxations.intervals import Interval, outward

ROUNDED = 1e-7
"""For a local solver, the corner of |a| in a signed power is rounded over this width."""
ERF_SATURATED = 4.8
"""From here on erf is within 1e-10 of 1."""


def _either_side(root: Array) -> list[Array]:
    return [root, -root]


def _convex_then_concave(x: Interval, p: Array) -> tuple[Array, Array]:
    return x[1] <= 0, x[0] >= 0


def _even_rule(count: int) -> list[tuple[float, float]]:
    """Squared nodes t², and weights, for the integral of an even function over [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(2 * count)
    return list(zip((nodes[count:] ** 2).tolist(), weights[count:].tolist(), strict=True))


def _signed_power(x: Array, p: Array) -> Array:
    return np.asarray(np.sign(x) * np.abs(x) ** p)


def _signed_power_bend(x: Interval, p: Array) -> tuple[Array, Array]:
    left, right = (x[1] <= 0) & (x[0] < 0), x[0] >= 0
    return (p == 1) | np.where(p > 1, right, left), (p == 1) | np.where(p > 1, left, right)


SIGNED_POWER = Curve(
    _signed_power,
    lambda x, p: p * np.abs(x) ** (p - 1),
    lambda m, p, x: _either_side(np.abs(m / p) ** (1 / (p - 1))),
    _signed_power_bend,
)


def signed_power_inverse(w: Interval, a: Interval, p: Array) -> Interval:
    lo, hi = outward(*w)
    return outward(_signed_power(lo, 1 / p), _signed_power(hi, 1 / p), 1e-12)


def signed_power_in_scip(scip: Any, a: Any, b: Any, p: float) -> Any:
    """SCIP has signed powers above 1, and knows them by this spelling."""
    if p >= 1:
        return a if p == 1 else a * abs(a) ** (p - 1)
    return (0.5 * (abs(a) + a)) ** p - (0.5 * (abs(a) - a)) ** p


def signed_power_smooth(ca: Any, a: Any, b: Any, p: float) -> Any:
    return a * (a * a + ROUNDED**2) ** ((p - 1) / 2)


ATAN = Curve(
    lambda x, p: np.arctan(x),
    lambda x, p: 1 / (1 + x * x),
    lambda m, p, x: _either_side(np.sqrt(1 / m - 1)),
    _convex_then_concave,
)


def atan_inverse(w: Interval, a: Interval, p: Array) -> Interval:
    lo, hi = outward(*w)
    lo, hi = np.minimum(lo, np.pi / 2), np.maximum(hi, -np.pi / 2)
    return outward(np.where(lo > -np.pi / 2, np.tan(lo), -np.inf), np.where(hi < np.pi / 2, np.tan(hi), np.inf))


def atan_in_scip(scip: Any, a: Any, b: Any, p: float) -> Any:
    """atan a = 2 ∫ u / (1 + u²t²) dt over [0, 1], where u = a / (1 + √(1 + a²)) is the tangent of half the angle."""
    u = a * (1 + (1 + a * a) ** 0.5) ** -1
    return u * sum(2 * weight * (1 + square * u**2) ** -1 for square, weight in _even_rule(7))


ERF = Curve(
    lambda x, p: special.erf(x),
    lambda x, p: 2 / np.sqrt(np.pi) * np.exp(-x * x),
    lambda m, p, x: _either_side(np.sqrt(-np.log(m * np.sqrt(np.pi) / 2))),
    _convex_then_concave,
)


def erf_inverse(w: Interval, a: Interval, p: Array) -> Interval:
    lo, hi = outward(*w)
    return outward(special.erfinv(lo), special.erfinv(hi), 1e-12)


def erf_capped(a: Any) -> Any:
    return 0.5 * (abs(a + ERF_SATURATED) - abs(a - ERF_SATURATED))


def erf_integral(scip: Any, u: Any) -> Any:
    """erf u = 2u / √π ∫ exp(-u²t²) dt over [0, 1], for a u that is capped on both sides."""
    return u * sum(2 / np.pi**0.5 * weight * scip.exp(-square * u**2) for square, weight in _even_rule(14))


def erf_in_scip(scip: Any, a: Any, b: Any, p: float) -> Any:
    return erf_integral(scip, erf_capped(a))
