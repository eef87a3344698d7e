"""The operations of one argument. Their numbers are those of `relaxations.operations.CODE`."""

from math import asin, atan, atanh, copysign, cos, cosh, erf, exp, floor, inf, log, sin, sqrt, tan, tanh
from typing import Final

from jdnlp.solvers.engine.kernel.rounding import LIBRARY, TINY, above, below, clip, magnitudes, signed

POWER: Final = 2
EXP: Final = 3
LOG: Final = 4
XLOGX: Final = 5
ABS: Final = 6
SIN: Final = 9
COS: Final = 10
TANH: Final = 11
SIGNED_POWER: Final = 13
ATAN: Final = 15
ERF: Final = 16
LOG_OF_FACTOR: Final = -1
"""The engine's own: a logarithm that is -∞ at 0, and so does not keep its argument from there."""

PI: Final = 3.141592653589793
FAR_OUT: Final = 1e6
"""Past this, the crests of a wave cannot be placed closely enough, and only |w| ≤ 1 is used."""


def is_log(op: int) -> bool:
    return op in (LOG, LOG_OF_FACTOR)


def _is_odd(p: float) -> bool:
    return p != 2 * floor(p / 2)


def edge(op: int, p: float) -> float:
    """The least argument in the domain."""
    return 0.0 if is_log(op) or op == XLOGX or (op == POWER and p != floor(p)) else -inf


def _power(x: float, p: float) -> float:
    return x * x if p == 2 else sqrt(x) if p == 0.5 else 1 / x if p == -1 else x**p


def value(op: int, p: float, x: float) -> float:
    if op == POWER:
        return _power(x, p)
    if op == EXP:
        return exp(x)
    if is_log(op):
        return log(x)
    if op == XLOGX:
        return x * log(x) if x != 0 else 0.0
    if op == ABS:
        return abs(x)
    if op == SIGNED_POWER:
        return copysign(_power(abs(x), p), x)
    if op == SIN:
        return sin(x)
    if op == COS:
        return cos(x)
    return tanh(x) if op == TANH else atan(x) if op == ATAN else erf(x)


def slope(op: int, p: float, x: float, f: float) -> float:
    """At x, where the value is f."""
    if op in (POWER, SIGNED_POWER):
        return p * f / x if x != 0 else 0.0 if p > 1 or p == 0 else 1.0 if p == 1 else inf
    if op == EXP:
        return f
    if is_log(op):
        return 1 / x
    if op == XLOGX:
        return 1 + log(x)
    if op == ABS:
        return 1.0 if x > 0 else -1.0 if x < 0 else 0.0
    if op == SIN:
        return cos(x)
    if op == COS:
        return -sin(x)
    if op == TANH:
        return 1 / (cosh(x) * cosh(x))
    return 1 / (1 + x * x) if op == ATAN else 2 / sqrt(PI) * exp(-x * x)


def line_error(op: int, values: float, g: float, a: float, b: float) -> float:
    """A bound on the rounding of f - g · x over [a, b], given the sum of |f| at the points that were used.

    The slopes of x log x and of the waves pass through 0 with an error that is not relative.
    """
    return LIBRARY * (values + (abs(g) + (op in (XLOGX, SIN, COS))) * (abs(a) + abs(b))) + TINY


def _phase(op: int) -> float:
    return PI / 2 if op == COS else 0.0


def bend(op: int, p: float, a: float, b: float) -> tuple[float, float]:
    """(sign, c): sign · f is convex on [c, b] and concave on [a, c]. The sign is 0 if there is no such c."""
    if op in (EXP, XLOGX, ABS):
        return 1.0, a
    if is_log(op):
        return -1.0, a
    if op in (SIN, COS):
        arc = floor((b + _phase(op)) / PI)
        inflection = arc * PI - _phase(op)
        if a < inflection - PI or max(-a, b) > FAR_OUT:
            return 0.0, a
        return 1.0 if _is_odd(arc) else -1.0, clip(inflection, a, b)
    right = 1.0 if op in (POWER, SIGNED_POWER) and (p >= 1 or p <= 0) else -1.0
    if op == POWER and p < 0 and a <= 0 <= b:
        return 0.0, a
    if a >= 0 or (op == POWER and not _is_odd(p)):
        return right, a
    if b <= 0:
        return -right, a
    return right, 0.0


def _passes(a: float, b: float, angle: float) -> bool:
    """Whether [a, b] may hold the angle, or one that is whole turns away."""
    return floor((b - angle) / (2 * PI) + 1e-9) >= (a - angle) / (2 * PI) - 1e-9


def image(op: int, p: float, a: float, b: float) -> tuple[float, float]:
    """Of an interval within the domain."""
    if op in (SIN, COS) and max(-a, b) > FAR_OUT:
        return -1.0, 1.0
    even = op == ABS or (op == POWER and not _is_odd(p))
    if even:
        a, b = magnitudes(a, b)
    elif op == POWER and p < 0 and a < 0 <= b:
        return -inf, inf if b > 0 else above(value(op, p, a), LIBRARY) + TINY
    fa, fb = value(op, p, a + 0.0), value(op, p, b + 0.0)
    low, high = min(fa, fb), max(fa, fb)
    if op == XLOGX and a < 0.36787944118 and b > 0.36787944117:
        low = -exp(-1.0)
    elif op in (SIN, COS):
        low = -1.0 if _passes(a, b, -PI / 2 - _phase(op)) else low
        high = 1.0 if _passes(a, b, PI / 2 - _phase(op)) else high
    return below(low, LIBRARY) - (TINY if a < 0 and op != EXP else 0.0), above(high, LIBRARY) + TINY


def _root(w: float, p: float) -> float:
    return copysign(_power(abs(w), 1 / p), w)


def _power_preimage(p: float, low: float, high: float, a: float, b: float) -> tuple[float, float]:
    if p == 0 or (p < 0 and a < 0 and _is_odd(p) and low <= 0 <= high):
        return -inf, inf
    if a >= 0 or not _is_odd(p):
        low, high = low if low > 0 else 0.0, high if high > 0 else 0.0
    x, y = _root(low, p), _root(high, p)
    least, most = below(min(x, y), LIBRARY), above(max(x, y), LIBRARY)
    if _is_odd(p):
        return least - (TINY if a < 0 else 0.0), most + TINY
    return signed(a, b, least, most + TINY)


def _wave_preimage(op: int, low: float, high: float, a: float, b: float) -> tuple[float, float]:
    """Known where the wave is monotone. The arcsine loses half its digits near ±1."""
    branch = floor((a + _phase(op)) / PI + 0.5)
    if b + _phase(op) > (branch + 0.5) * PI or max(-a, b) > FAR_OUT:
        return -inf, inf
    middle, sign = branch * PI - _phase(op), -1.0 if _is_odd(branch) else 1.0
    x, y = middle + sign * asin(clip(low, -1.0, 1.0)), middle + sign * asin(clip(high, -1.0, 1.0))
    return min(x, y) - 1e-7, max(x, y) + 1e-7


def _erf_inverse_below(w: float) -> float:
    """By bisection, as C has no inverse."""
    low, high = -6.0, 6.0
    for _ in range(40):
        middle = (low + high) / 2
        if erf(middle) < w:
            low = middle
        else:
            high = middle
    return low if low > -6 else -inf


def preimage(op: int, p: float, low: float, high: float, a: float, b: float) -> tuple[float, float]:
    """Holds every x of [a, b] whose value is in [low, high]. An end that is NaN is unknown."""
    if op == POWER:
        return _power_preimage(p, low, high, a, b)
    if op == ABS:
        return signed(a, b, max(low, 0.0), high)
    if op in (SIN, COS):
        return _wave_preimage(op, low, high, a, b)
    if op == XLOGX:
        return 0.0, max(high, 3.0)  # x log x ≥ x from e on
    if op in (TANH, ATAN, ERF):  # they flatten, so a small error in the value is a large one in x
        low, high = below(low, LIBRARY), above(high, LIBRARY)
    if op == EXP:
        x, y = log(low), log(max(high, TINY))
    elif is_log(op):
        x, y = exp(low), exp(high)
    elif op == SIGNED_POWER:
        x, y = _root(low, p), _root(high, p)
    elif op == TANH:
        x, y = atanh(low), atanh(high)
    elif op == ATAN:
        x, y = tan(low) if abs(low) < PI / 2 else -inf, tan(high) if abs(high) < PI / 2 else inf
    else:
        x, y = _erf_inverse_below(low), -_erf_inverse_below(-high)
    return below(x, LIBRARY) - (TINY if a < 0 else 0.0), above(y, LIBRARY) + TINY


def lowest(op: int, p: float, sign: float, g: float, a: float, b: float) -> float:
    """About where sign · (f - g · x) is least on an interval where it is convex. It is exact for a square."""
    left, right = sign * (slope(op, p, a, value(op, p, a)) - g), sign * (slope(op, p, b, value(op, p, b)) - g)
    if left >= 0 or right <= 0:
        return a if left >= 0 else b
    if op == ABS:
        return 0.0
    return clip(a + (b - a) * left / (left - right), a, b) if right - left < inf else (a + b) / 2


def support(op: int, p: float, sign: float, g: float, a: float, b: float) -> float:
    """A lower bound on sign · (f - g · x) over [a, b].

    A concave piece is least at an end, and a convex one lies above any of its tangents.
    """
    convex, c = bend(op, p, a, b)
    if convex == 0:
        low, high = image(op, p, a, b)
        least = min(sign * low, sign * high) - max(sign * g * a, sign * g * b)
        return least - line_error(op, abs(low) + abs(high), g, a, b)
    fa, fb = value(op, p, a), value(op, p, b)
    least, error = min(sign * (fa - g * a), sign * (fb - g * b)), line_error(op, abs(fa) + abs(fb), g, a, b)
    u, v = c if convex == sign else a, b if convex == sign else c
    if u < v:
        t = lowest(op, p, sign, g, u, v)
        f = value(op, p, t)
        own = clip(g, -1.0, 1.0) if op == ABS and t == 0 else slope(op, p, t, f)
        least = min(least, sign * (f - g * t) + min(sign * (own - g) * (u - t), sign * (own - g) * (v - t)))
        error += line_error(op, abs(f), own, a, b)
    return least - error if error < inf else -inf
