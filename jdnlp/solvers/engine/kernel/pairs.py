"""The operations of two arguments. Their numbers are those of `relaxations.operations.CODE`.

Apart from products and quotients each is convex or concave, and doubles when both arguments do. So a tangent plane
passes through the origin, and bounds the operation everywhere.
"""

from math import cbrt, expm1, hypot, inf, log, log1p, sqrt
from typing import Final

from jdnlp.solvers.engine.kernel.rounding import (
    LIBRARY,
    TINY,
    above,
    below,
    clip,
    factor,
    magnitudes,
    product,
    signed,
)

PRODUCT: Final = 0
QUOTIENT: Final = 1
MAX: Final = 7
MIN: Final = 8
NORM: Final = 12
LMTD: Final = 14
GEOMEAN: Final = 17

LOPSIDED: Final = 1e8
"""No tangent of a mean is laid at a ratio beyond this."""


def is_bilinear(op: int) -> bool:
    return op in (PRODUCT, QUOTIENT)


def is_mean(op: int) -> bool:
    return op in (LMTD, GEOMEAN)


def is_pair(op: int) -> bool:
    return op in (PRODUCT, QUOTIENT, MAX, MIN, NORM, LMTD, GEOMEAN)


def convexity(op: int) -> float:
    return 1.0 if op in (MAX, NORM) else -1.0


def pair_value(op: int, p: float, a: float, b: float) -> float:
    if op == PRODUCT:
        return a * b
    if op == QUOTIENT:
        return a / b
    if op == MAX:
        return max(a, b)
    if op == MIN:
        return min(a, b)
    if op == NORM:
        return hypot(a, b)
    if op == GEOMEAN:
        return a**p * b ** (1 - p)
    low, high = min(a, b), max(a, b)
    if low <= 0:
        return sqrt(low)  # 0 on the domain's edge, and NaN past it
    if high > LOPSIDED * low:  # their ratio may overflow
        return (high - low) / (log(high) - log(low))
    return (high - low) / log1p((high - low) / low) if high > low else low


def _lmtd_slope(x: float) -> float:
    if abs(x) < 0.01:
        return 1.0 / 2 + x * (1.0 / 6 + x * (1.0 / 24 + x * (1.0 / 120 + x * (1.0 / 720 + x / 5040))))
    return (expm1(x) - x) / (x * x)


def gradient(op: int, p: float, a: float, b: float) -> tuple[float, float]:
    """The slopes of a tangent plane of a convex or concave operation, at or near (a, b)."""
    if op in (MAX, MIN):
        first = 1.0 if (a >= b) == (op == MAX) else 0.0
        return first, 1 - first
    if op == NORM:
        length = max(hypot(a, b), TINY)
        return a / length, b / length
    ratio = clip(max(a, TINY) / max(b, TINY), 1 / LOPSIDED, LOPSIDED)
    if op == GEOMEAN:
        power = ratio**p
        return p * power / ratio, (1 - p) * power
    return _lmtd_slope(-log(ratio)), _lmtd_slope(log(ratio))


def pair_image(op: int, p: float, al: float, ah: float, bl: float, bh: float) -> tuple[float, float]:
    """Of a box within the domain."""
    if op == PRODUCT:
        return product(al, ah, bl, bh)
    if op == QUOTIENT:  # b is not 0, so an end at 0 is open
        if bl == bh or bl < 0 < bh:
            return factor(al, ah, bl, bh)
        return product(al, ah, 1 / bh if bh != 0 else -inf, 1 / bl if bl != 0 else inf)
    if op in (MAX, MIN):
        return pair_value(op, p, al, bl), pair_value(op, p, ah, bh)
    if op == NORM:
        al, ah = magnitudes(al, ah)
        bl, bh = magnitudes(bl, bh)
    high = pair_value(op, p, ah, bh) if ah + bh < inf else inf
    return below(pair_value(op, p, al, bl), LIBRARY), above(high, LIBRARY)


def argument(
    op: int, p: float, wl: float, wh: float, al: float, ah: float, bl: float, bh: float
) -> tuple[float, float]:
    """Holds every a that has a value in [wl, wh] with some b. With 1 - p it serves for b. It is not for a quotient."""
    if op == PRODUCT:
        return factor(wl, wh, bl, bh)
    if op == MAX:
        return wl if bh < wl else -inf, wh
    if op == MIN:
        return wl, wh if bl > wh else inf
    wl, wh = below(max(wl, 0.0), LIBRARY), above(max(wh, 0.0), LIBRARY)
    if op == NORM:
        bl, bh = magnitudes(bl, bh)
        least = sqrt((wl - bh) * (wl + bh)) if wl > bh else 0.0
        most = sqrt((wh - bl) * (wh + bl)) if wh > bl else 0.0
        return signed(al, ah, below(least, LIBRARY), above(most, LIBRARY) + TINY)
    if op == GEOMEAN:
        least, most = bh * (wl / bh) ** (1 / p), bl * (wh / bl) ** (1 / p)
    else:  # it lies between Chen's mean, ∛(ab(a + b) / 2), and the power mean ((∛a + ∛b) / 2)³
        root, cube = 2 * cbrt(wl) - cbrt(bh), wh * wh * (wh / bl)
        least, most = root * root * root, 4 * cube / (bl + hypot(bl, sqrt(8.0) * sqrt(cube)))
    return below(least, LIBRARY) if 0 < bh < inf else 0.0, above(most, LIBRARY) + TINY if bl > 0 else inf
