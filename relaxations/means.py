"""Means of two nonnegative numbers: the weighted geometric one and the logarithmic one.

Each rises with both arguments, is concave, and doubles when they do. Callers silence NumPy's floating-point warnings.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from relaxations.envelopes import INSIDE, Plane, over_corners
from relaxations.form import Array
from relaxations.intervals import Interval, outward

ERROR = 1e-12
"""Relative error allowed for a mean, its slopes and its inverse, each of which takes several elementary functions."""
RAYS = 7
"""How many tangents a hull has, at ratios a / b that are spread over the box."""
LOPSIDED = 1e8
"""No tangent is laid at a ratio beyond this."""
OFF_ZERO = 1e-100
"""Added to an argument for a local solver, so that slopes stay finite where it is fixed at 0."""


def _nonnegative(x: Interval) -> Interval:
    return np.maximum(x[0], 0.0) + 0.0, np.maximum(x[1], 0.0) + 0.0


@dataclass(frozen=True)
class Mean:
    """A mean w of a and b. `slopes(ratio, p)` are those in a and in b where a / b is `ratio`.

    `least(w, b, p)` and `most(w, b, p)` enclose the a that has the mean w with b. With 1 - p they serve for b.
    """

    value: Callable[[Array, Array, Array], Array]
    slopes: Callable[[Array, Array], tuple[Array, Array]]
    least: Callable[[Array, Array, Array], Array]
    most: Callable[[Array, Array, Array], Array]

    def forward(self, a: Interval, b: Interval, p: Array) -> Interval:
        a, b = _nonnegative(a), _nonnegative(b)
        hi = np.where(np.isinf(a[1] + b[1]), np.inf, self.value(a[1], b[1], p))
        return outward(self.value(a[0], b[0], p), hi, ERROR)

    def backward(self, w: Interval, a: Interval, b: Interval, p: Array) -> tuple[Interval, Interval]:
        lo, hi = outward(*_nonnegative(w), ERROR)

        def argument(other: Interval, weight: Array) -> Interval:
            most = np.where(other[0] > 0, self.most(hi, other[0], weight), np.inf)
            least, most = outward(np.where(other[1] > 0, self.least(lo, other[1], weight), 0.0), most, ERROR)
            return np.maximum(least, 0.0), most

        return argument(_nonnegative(b), p), argument(_nonnegative(a), 1 - p)

    def _along(self, ratios: Array, p: Array) -> list[Plane]:
        """A tangent passes through the origin and touches along a whole ray. Steeper slopes keep it above."""
        on_a, on_b = self.slopes(np.clip(np.where(np.isnan(ratios), 1.0, ratios), 1 / LOPSIDED, LOPSIDED), p)
        return [Plane(-1.0, u * (1 + ERROR), v * (1 + ERROR), 0.0) for u, v in zip(on_a, on_b, strict=True)]

    def tangents(self, x: Array, y: Array, a: Interval, b: Interval, p: Array) -> list[Plane]:
        def inside(at: Array, box: Interval) -> Array:
            at = np.clip(at, *_nonnegative(box))
            return np.where(at > 0, at, INSIDE * np.clip(box[1], 0.0, 1.0))

        return self._along(inside(x, a) / inside(y, b), p)

    def planes(self, w: Interval, a: Interval, b: Interval, p: Array) -> list[Plane]:
        """Tangents above, and the envelope below. A mean is supermodular, so that folds along the antidiagonal."""
        a, b = _nonnegative(a), _nonnegative(b)
        tops = [np.where(np.isfinite(x[1]), x[1], 10 * (1 + x[0])) for x in (a, b)]
        lows = [np.where(x[0] > 0, x[0], top / 100) for x, top in zip((a, b), tops, strict=True)]
        shares = np.linspace(0, 1, RAYS)
        ratios = np.array([(lows[0] / tops[1]) ** (1 - share) * (tops[0] / lows[1]) ** share for share in shares])
        below = over_corners(lambda x, y: -self.value(x, y, p) * (1 - ERROR), a, b, ((0, 0), (1, 1)))
        return self._along(ratios, p) + [Plane(-q.w, q.a, q.b, q.rhs) for q in below]


def _geometric_inverse(w: Array, b: Array, p: Array) -> Array:
    return np.asarray(b * (w / b) ** (1 / p))


GEOMETRIC = Mean(
    lambda a, b, p: np.where((a >= 0) & (b >= 0), a**p * b ** (1 - p), np.nan),
    lambda ratio, p: (p * ratio ** (p - 1), (1 - p) * ratio**p),
    _geometric_inverse,
    _geometric_inverse,
)


def geometric_formula(module: Any, a: Any, b: Any, p: float) -> Any:
    return a**p * b ** (1 - p)


def geometric_atom(cp: Any, a: Any, b: Any, p: float) -> Any:
    return cp.geo_mean(cp.vstack([a, b]), [p, 1 - p], approx=False, axis=0)


def logarithmic_mean(a: Array, b: Array, p: Any = None) -> Array:
    """(a - b) / log(a / b), to full precision also where the two are close or equal."""
    lo, hi = np.minimum(a, b), np.maximum(a, b)
    return np.where(lo >= 0, np.fmax((hi - lo) / np.log1p((hi - lo) / np.abs(lo)), lo), np.nan)


def _logarithmic_slopes(ratio: Array, p: Array) -> tuple[Array, Array]:
    def slope(x: Array) -> Array:
        series = 1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x / 5040))))
        return np.where(np.abs(x) < 0.01, series, (np.expm1(x) - x) / x**2)

    return slope(-np.log(ratio)), slope(np.log(ratio))


LOGARITHMIC = Mean(
    logarithmic_mean,
    _logarithmic_slopes,
    # It lies between Chen's mean, ∛(ab(a + b) / 2), and the power mean ((∛a + ∛b) / 2)³. Both have inverses.
    least=lambda w, b, p: (2 * np.cbrt(w) - np.cbrt(b)) ** 3,
    most=lambda w, b, p: 4 * w**3 / b / (b + np.sqrt(b * b + 8 * w**3 / b)),
)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def integrated(geometric: Callable[[Any, Any, Any, float], Any]) -> Callable[[Any, Any, Any, float], Any]:
    """The logarithmic mean as ∫ aᵗ b¹⁻ᵗ dt over [0, 1], which shows solvers that it is concave and has no 0 / 0.

    Gauss's rule is exact to rounding for ratios up to 1e4, and to 1e-9 for ratios up to 1e9.
    """
    rule = list(zip(((1 + _NODES) / 2).tolist(), (_WEIGHTS / 2).tolist(), strict=True))
    return lambda module, a, b, p: sum(weight * geometric(module, a, b, t) for t, weight in rule)


def geometric_smooth(ca: Any, a: Any, b: Any, p: float) -> Any:
    return geometric_formula(ca, a + OFF_ZERO, b + OFF_ZERO, p)
