"""Linear under- and overestimators of elementary functions. Callers silence NumPy's floating-point warnings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relaxations.form import Array
from relaxations.intervals import ROUNDING, Interval, outward, times

CHORDS = 30
SETTLED = 1e-7
"""A chord is final once its ends move by less than this share of its length. Any slope gives a valid line."""
INSIDE = 1e-4
"""A tangent that is vertical at the edge of a domain is taken this share of the interval further in."""


class Plane(NamedTuple):
    """w · out + a · first + b · second ≥ rhs."""

    w: Array | float
    a: Array | float
    b: Array | float
    rhs: Array | float


def mccormick(a: Interval, b: Interval) -> list[Plane]:
    """The envelopes of w = a · b: each is (a - a')(b - b') ≥ 0 or ≤ 0 at a corner (a', b')."""
    corners = (1.0, a[0], b[0]), (1.0, a[1], b[1]), (-1.0, a[0], b[1]), (-1.0, a[1], b[0])
    return [Plane(sign, -sign * y, -sign * x, -sign * x * y) for sign, x, y in corners]


def over_corners(
    f: Callable[[Array, Array], Array], a: Interval, b: Interval, corners: tuple[tuple[int, int], ...]
) -> list[Plane]:
    """Planes above a convex function, each with its slopes along the two edges that meet at a corner of the box."""
    planes = []
    for i, j in corners:
        on_a = np.where(a[1] > a[0], (f(a[1], b[j]) - f(a[0], b[j])) / (a[1] - a[0]), 0.0)
        on_b = np.where(b[1] > b[0], (f(a[i], b[1]) - f(a[i], b[0])) / (b[1] - b[0]), 0.0)
        # A convex function less a plane is largest at a corner, so this is valid whatever the slopes' rounding.
        height = np.max([f(x, y) - on_a * x - on_b * y for x in a for y in b], axis=0)
        planes.append(Plane(-1.0, on_a, on_b, -height))
    return planes


def maximum(a: Interval, b: Interval) -> list[Plane]:
    """The envelopes of w = max(a, b). It is submodular, so the upper one folds along the box's antidiagonal."""
    return [Plane(1.0, -1.0, 0.0, 0.0), Plane(1.0, 0.0, -1.0, 0.0), *over_corners(np.maximum, a, b, ((0, 0), (1, 1)))]


@dataclass(frozen=True)
class Curve:
    """A function of one variable x and an exponent p, known well enough to minimise f(x) - m · x exactly.

    `stationary(m, p, x)` lists points, among them all in the interval x where the slope is m and f - m · x may be
    extreme. `bend(x, p)` says where f is convex, and where concave, over the whole interval.
    """

    value: Callable[[Array, Array], Array]
    slope: Callable[[Array, Array], Array]
    stationary: Callable[[Array, Array, Interval], list[Array]]
    bend: Callable[[Interval, Array], tuple[Array, Array]]

    def _candidates(self, m: Array, x: Interval, p: Array) -> Array:
        inner = [np.fmin(np.fmax(point, x[0]), x[1]) for point in self.stationary(m, p, x)]
        return np.array(np.broadcast_arrays(*x, *inner, m)[:-1])

    def image(self, x: Interval, p: Array) -> Interval:
        values = self.value(self._candidates(np.zeros_like(x[0]), x, p), p)
        return outward(np.fmin.reduce(values), np.fmax.reduce(values))

    def support(self, sign: float, m: Array, x: Interval, p: Array) -> tuple[Array, Array]:
        """The least of sign · (f - m · x) over a finite interval, rounded down, and where it is taken."""
        points = self._candidates(m, x, p)
        values, line = self.value(points, p), times(m, points)
        heights = sign * (values - line) - ROUNDING * (np.abs(values) + np.abs(line))
        best = np.argmin(heights, axis=0)[None]
        return np.take_along_axis(heights, best, 0)[0], np.take_along_axis(points, best, 0)[0]

    def _envelope_slope(self, sign: float, at: Array, x: Interval, p: Array) -> Array:
        """The envelope's slope at a point: the function's own, or that of a chord whose ends close in on it."""
        value, own = self.value(at, p), self.slope(at, p)
        below = sign * (value - own * at) - self.support(sign, own, x, p)[0]
        touches = below <= 4 * ROUNDING * (np.abs(value) + np.abs(own * at))
        left, right = (end + 0 * at for end in x)
        for _ in range(CHORDS):
            chord = (self.value(right, p) - self.value(left, p)) / (right - left)
            touch, margin = self.support(sign, chord, x, p)[1], SETTLED * (right - left)
            if not (moves := ~touches & (left + margin < touch) & (touch < right - margin)).any():
                break
            left, right = np.where(moves & (touch < at), touch, left), np.where(moves & (touch >= at), touch, right)
        return np.where(touches | ~np.isfinite(chord), own, chord)

    def tangents(self, at: Array, x: Interval, p: Array) -> list[Plane]:
        """Lines that touch the lower and the upper envelope at points `at`, which have one more leading axis."""
        at = np.clip(at, *x)
        nudge = INSIDE * np.minimum(x[1] - x[0], 1.0)
        at = np.where(np.isfinite(self.slope(at, p)), at, np.where(at + nudge <= x[1], at + nudge, at - nudge))
        value, slope = self.value(at, p), self.slope(at, p)
        convex, concave = self.bend(x, p)
        planes = []
        for sign, touches in (1.0, convex), (-1.0, concave):
            m = slope
            rhs = np.where(touches, sign * (value - m * at) - ROUNDING * (np.abs(value) + np.abs(m * at)), -np.inf)
            wavy = ~convex & ~concave
            if wavy.any():
                m = np.where(wavy, self._envelope_slope(sign, at, x, p), m)
                rhs = np.where(wavy & np.isfinite(x[1] - x[0]), self.support(sign, m, x, p)[0], rhs)
            planes += [Plane(sign, -sign * m[k], 0.0, rhs[k]) for k in range(len(at))]
        return planes

    def planes(self, x: Interval, p: Array) -> list[Plane]:
        """The lines parallel to the secant, and tangents spread over the interval."""
        width = x[1] - x[0]
        m = np.where(width > 0, (self.value(x[1], p) - self.value(x[0], p)) / width, 0.0)
        secants = [
            Plane(sign, -sign * m, 0.0, np.where(np.isfinite(width), self.support(sign, m, x, p)[0], -np.inf))
            for sign in (1.0, -1.0)
        ]
        anchor = np.clip(0.0, *x)
        reach = 2 * (1 + np.abs(anchor))
        lo, hi = np.where(np.isinf(x[0]), anchor - reach, x[0]), np.where(np.isinf(x[1]), anchor + reach, x[1])
        return secants + self.tangents(np.array([lo + share * (hi - lo) for share in (0, 0.25, 0.75, 1)]), x, p)
