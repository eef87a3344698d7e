"""The longer entries of the table of operations. Callers silence NumPy's floating-point warnings."""

from collections.abc import Callable
from typing import Any

import numpy as np

from relaxations import intervals
from relaxations.envelopes import Curve, Plane, over_corners
from relaxations.form import Array
from relaxations.intervals import ROUNDING, Interval, outward

BESIDE_ZERO = 1e-300
SATURATED = 12.0
"""From here on tanh is within 1e-10 of 1."""


def power_stationary(m: Array, p: Array, x: Interval) -> list[Array]:
    root = np.abs(m / p) ** (1 / (p - 1))
    pole = np.where(p < 0, BESIDE_ZERO, root)  # no line passes over or under a pole
    return [root, -root, pole, -pole]


def power_bend(x: Interval, p: Array) -> tuple[Array, Array]:
    straight, even = (p == 0) | (p == 1), p % 2 == 0
    right, left, outer = x[0] >= 0, x[1] <= 0, (p > 1) | (p < 0)
    convex = (right & outer) | (even & ((p > 0) | left))
    return straight | convex, straight | (right & ~outer) | (left & ~right & ~even)


def power_inverse(w: Interval, a: Interval, p: Array) -> Interval:
    def roots(lo: Array, hi: Array) -> Interval:
        """Every x ≥ 0 with xᵖ in [lo, hi]. The error of 1 / p grows with the logarithm of the root."""
        ends = [(np.maximum(end, 0.0) + 0.0) ** (1 / p) for end in (lo, hi)]
        low, high = outward(np.minimum(*ends), np.maximum(*ends), 1e-12)
        return np.where(hi < 0, np.inf, low), np.where(hi < 0, 0.0, high)

    positive, mirrored = roots(*w), roots(-w[1], -w[0])
    odd, whole = p % 2 == 1, p % 1 == 0
    negative = np.where(whole, np.where(odd, mirrored[0], positive[0]), np.inf), np.where(odd, mirrored[1], positive[1])
    lo, hi = intervals.signed(a, positive, negative)
    return np.where(p == 0, -np.inf, lo), np.where(p == 0, np.inf, hi)


def power_atom(cp: Any, a: Any, b: Any, p: float) -> Any:
    # Unless told otherwise CVXPY replaces the exponent by a nearby fraction.
    return cp.square(a) if p == 2 else cp.power(cp.abs(a) if p > 0 and p % 2 == 0 else a, p, approx=False)


def wave(phase: float, value: Callable[[Array], Array], slope: Callable[[Array], Array]) -> Curve:
    """sin(x + phase)."""
    turn = 2 * np.pi

    def stationary(m: Array, p: Array, x: Interval) -> list[Array]:
        lo = np.where(np.isfinite(x[0]), x[0], np.minimum(x[1], 0.0) - turn)
        hi = np.where(np.isfinite(x[1]), x[1], lo + turn)
        angles = np.arccos(m) - phase, -np.arccos(m) - phase
        first = [t + turn * np.ceil((lo - t) / turn) for t in angles]
        last = [t + turn * np.floor((hi - t) / turn) for t in angles]
        # The ends of a very wide interval have too few digits to hit a crest, so those beside zero are tried too.
        return first + last + [t + turn * k for t in angles for k in (-1, 1)]

    def bend(x: Interval, p: Array) -> tuple[Array, Array]:
        arc = np.floor((x[0] + phase) / np.pi)
        one_arc = x[1] + phase <= (arc + 1) * np.pi
        return one_arc & (arc % 2 == 1), one_arc & (arc % 2 == 0)

    return Curve(lambda x, p: value(x), lambda x, p: slope(x), stationary, bend)


def wave_inverse(phase: float) -> Callable[[Interval, Interval, Array], Interval]:
    def inverse(w: Interval, a: Interval, p: Array) -> Interval:
        """Known where the wave is monotone over a."""
        branch = np.floor((a[0] + phase) / np.pi + 0.5)
        monotone = a[1] + phase <= (branch + 0.5) * np.pi
        ends = [branch * np.pi - phase + (1 - 2 * (branch % 2)) * np.arcsin(np.clip(end, -1, 1)) for end in w]
        error = 1e-7 * (1 + np.abs(branch))  # arcsin loses half its digits near ±1
        lo, hi = np.minimum(*ends) - error, np.maximum(*ends) + error
        return np.where(monotone, lo, -np.inf), np.where(monotone, hi, np.inf)

    return inverse


def negated(x: Interval) -> Interval:
    return -x[1], -x[0]


def max_backward(w: Interval, a: Interval, b: Interval, p: Array) -> tuple[Interval, Interval]:
    return (np.where(b[1] < w[0], w[0], -np.inf), w[1]), (np.where(a[1] < w[0], w[0], -np.inf), w[1])


def min_backward(w: Interval, a: Interval, b: Interval, p: Array) -> tuple[Interval, Interval]:
    first, second = max_backward(negated(w), negated(a), negated(b), p)
    return negated(first), negated(second)


def tanh_stationary(m: Array, p: Array, x: Interval) -> list[Array]:
    root = np.arccosh(1 / np.sqrt(m))
    return [root, -root]


def tanh_inverse(w: Interval, a: Interval, p: Array) -> Interval:
    lo, hi = outward(*w)
    return outward(np.arctanh(lo), np.arctanh(hi))


def tanh_in_scip(scip: Any, a: Any, b: Any, p: float) -> Any:
    """SCIP has no tanh, and takes an exponential past 1e20 for infeasible. So the argument is capped."""
    return 1 - 2 / (scip.exp(a + SATURATED - abs(a - SATURATED)) + 1)


def norm_forward(a: Interval, b: Interval, p: Array) -> Interval:
    a, b = intervals.magnitudes(a), intervals.magnitudes(b)
    return outward(np.hypot(a[0], b[0]), np.hypot(a[1], b[1]))


def norm_backward(w: Interval, a: Interval, b: Interval, p: Array) -> tuple[Interval, Interval]:
    lo, hi = outward(np.maximum(w[0], 0.0), np.maximum(w[1], 0.0))

    def leg(own: Interval, other: Interval) -> Interval:
        least, most = intervals.magnitudes(other)
        ends = [np.sqrt(np.maximum((side - by) * (side + by), 0.0)) for side, by in ((lo, most), (hi, least))]
        return intervals.signed(own, outward(ends[0], ends[1]), outward(ends[0], ends[1]))

    return leg(a, b), leg(b, a)


def norm_tangents(x: Array, y: Array, a: Interval, b: Interval, p: Array) -> list[Plane]:
    """‖v‖ ≥ u · v for any u that is no longer than 1."""
    length = np.maximum(np.hypot(x, y), BESIDE_ZERO) * (1 + ROUNDING)
    return [Plane(1.0, -u, -v, 0.0) for u, v in zip(x / length, y / length, strict=True)]


def norm_planes(w: Interval, a: Interval, b: Interval, p: Array) -> list[Plane]:
    """Tangents in eight fixed directions and at the box's corners, and the planes over those corners."""
    one = np.ones_like(p)
    at = [(x * one, y * one) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y] + [(x, y) for x in a for y in b]
    x, y = np.array(at).swapaxes(0, 1)
    return norm_tangents(x, y, a, b, p) + over_corners(np.hypot, a, b, ((0, 0), (0, 1), (1, 0), (1, 1)))
