"""The rows of a box's linear relaxation: the form's own, McCormick's planes, secants and tangents."""

from math import inf, sqrt
from typing import Final

from jdnlp.solvers.engine.kernel.curves import bend, edge, line_error, slope, support, value
from jdnlp.solvers.engine.kernel.memory import Reals
from jdnlp.solvers.engine.kernel.pairs import (
    QUOTIENT,
    convexity,
    gradient,
    is_bilinear,
    is_mean,
    is_pair,
    pair_value,
)
from jdnlp.solvers.engine.kernel.propagation import domain
from jdnlp.solvers.engine.kernel.rounding import EPS, LIBRARY, TINY, clip
from jdnlp.solvers.engine.kernel.scenario import Scenario
from jdnlp.solvers.engine.kernel.simplex import Simplex, begin, close, enter

INSIDE: Final = 0.01
"""A tangent that is vertical at an end of the range is taken this share of the range further in."""
MISSED: Final = 1e-5
"""A tangent is added if the solution misses it by this share of the term's range."""


def plane(lp: Simplex, j: int, w: int, x: int, gx: float, y: int, gy: float, low: float, high: float) -> None:
    """The row  low ≤ z[w] - gx · z[x] - gy · z[y] ≤ high,  for term j."""
    enter(lp, w, 1.0)
    enter(lp, x, -gx)
    if gy != 0:
        enter(lp, y, -gy)
    close(lp, low, high, j)


def _one_side(lp: Simplex, s: Scenario, j: int, sign: float, gx: float, gy: float, near: float, far: float) -> None:
    """The row  near ≤ sign · (w - gx · a - gy · b) ≤ far."""
    plane(lp, j, s.out[j], s.a[j], gx, s.b[j], gy, near if sign > 0 else -far, far if sign > 0 else -near)


def as_product(s: Scenario, j: int) -> tuple[int, int, int]:
    """(w, x, y) with w = x · y. A quotient is its numerator's product."""
    if s.op[j] == QUOTIENT:
        return s.a[j], s.out[j], s.b[j]
    return s.out[j], s.a[j], s.b[j]


def _mccormick(lp: Simplex, s: Scenario, j: int) -> None:
    """At each corner (a, b),  (x - a)(y - b)  lies between 0 and plus or minus the box's area."""
    w, x, y = as_product(s, j)
    area = (s.hi[x] - s.lo[x]) * (s.hi[y] - s.lo[y])
    for corner in range(4 if lp.slot[x] >= 0 and lp.slot[y] >= 0 else 1):
        a, b = s.hi[x] if corner & 1 else s.lo[x], s.hi[y] if corner & 2 else s.lo[y]
        near, far = 3 * EPS * abs(a * b), area + 5 * EPS * (abs(a * b) + area)
        if corner in (0, 3):
            plane(lp, j, w, x, b, y, a, -a * b - near, -a * b + far)
        else:
            plane(lp, j, w, x, b, y, a, -a * b - far, -a * b + near)


def _tangent(lp: Simplex, s: Scenario, j: int, sign: float, t: float, a: float, fa: float, b: float, fb: float) -> None:
    """At a point t where sign · f is convex. A concave piece beside it is least at an end, and may lower the line."""
    op, p = s.op[j], s.p[j]
    f = fa if t == a else fb if t == b else value(op, p, t)
    g = slope(op, p, t, f)
    if not abs(g) < inf and (t in (a, b)) and bend(op, p, a, b)[1] == a:
        t += INSIDE * (a + b - 2 * t)
        f = value(op, p, t)
        g = slope(op, p, t, f)
    left, right = sign * (fa - g * a), sign * (fb - g * b)
    error = line_error(op, abs(f) + abs(fa) + abs(fb), g, a, b)
    far = max(left, right) + error if bend(op, p, a, b)[1] == a else inf
    _one_side(lp, s, j, sign, g, 0.0, min(sign * (f - g * t), min(left, right)) - error, far)
    lp.work += 40


def _leaves_the_curve(op: int, p: float, sign: float, c: float, outer: float, end: float, f_end: float) -> float:
    """Where between an inflection c and `outer` the tangent passes through the other end. ∞ if it does nowhere."""
    inner, t = c, outer
    for step in range(8):
        f = value(op, p, t)
        if sign * (f + slope(op, p, t, f) * (end - t) - f_end) <= 0:
            outer = t
        elif step == 0:
            return inf
        else:
            inner = t
        t = (inner + outer) / 2
    return outer


def _around_curve(lp: Simplex, s: Scenario, j: int) -> None:
    op, p = s.op[j], s.p[j]
    a, b = domain(s, s.a[j], edge(op, p))
    if lp.slot[s.a[j]] < 0 or not a < b:
        return
    convex, c = bend(op, p, a, b)
    fa, fb = value(op, p, a), value(op, p, b)
    g = (fb - fa) / (b - a)
    if convex == 0 or not abs(g) < inf:
        return
    if c == a:
        middle = (a + b) / 2
        f = value(op, p, middle)
        own = slope(op, p, middle, f)
        error = line_error(op, abs(f) + abs(fa) + abs(fb), abs(g) + abs(own), a, b)
        deepest = convex * (f - g * middle) - abs(own - g) * (b - a) / 2  # by the tangent in the middle
        _one_side(lp, s, j, convex, g, 0.0, deepest - error, max(convex * (fa - g * a), convex * (fb - g * b)) + error)
        _tangent(lp, s, j, convex, a, a, fa, b, fb)
        _tangent(lp, s, j, convex, middle, a, fa, b, fb)
        _tangent(lp, s, j, convex, b, a, fa, b, fb)
        return
    _one_side(lp, s, j, 1.0, g, 0.0, support(op, p, 1.0, g, a, b), -support(op, p, -1.0, g, a, b))
    for right in range(2):
        sign, outer = convex if right else -convex, b if right else a
        t = _leaves_the_curve(op, p, sign, c, outer, a if right else b, fa if right else fb)
        if t < inf:
            _tangent(lp, s, j, sign, t, a, fa, b, fb)
            _tangent(lp, s, j, sign, (t + outer) / 2, a, fa, b, fb)
            _tangent(lp, s, j, sign, outer, a, fa, b, fb)
    lp.work += 900


def pair_box(s: Scenario, j: int) -> tuple[float, float, float, float]:
    least = 0.0 if is_mean(s.op[j]) else -inf
    al, ah = domain(s, s.a[j], least)
    bl, bh = domain(s, s.b[j], least)
    return al, ah, bl, bh


def over_corners(s: Scenario, j: int, gx: float, gy: float) -> tuple[float, float]:
    """The most of sign · (f - gx · a - gy · b), which as a convex function has it at a corner, and its rounding."""
    al, ah, bl, bh = pair_box(s, j)
    sign, most, size = convexity(s.op[j]), -inf, 0.0
    for corner in range(4):
        a, b = ah if corner & 1 else al, bh if corner & 2 else bl
        f = pair_value(s.op[j], s.p[j], a, b)
        most, size = max(most, sign * (f - gx * a - gy * b)), size + abs(f) + abs(gx * a) + abs(gy * b)
    s.work += 150
    error = LIBRARY * size + TINY if size < inf else inf
    return most + error if size < inf else inf, error


def _pair_tangent(lp: Simplex, s: Scenario, j: int, a: float, b: float) -> None:
    gx, gy = gradient(s.op[j], s.p[j], a, b)
    far, error = over_corners(s, j, gx, gy)
    _one_side(lp, s, j, convexity(s.op[j]), gx, gy, -error, far)


def _around_pair(lp: Simplex, s: Scenario, j: int) -> None:
    """Tangents on one side. On the other, planes with the slopes of the two edges that meet at a corner."""
    op, p = s.op[j], s.p[j]
    al, ah, bl, bh = pair_box(s, j)
    if is_mean(op):
        low_a, low_b = max(al, INSIDE * ah), max(bl, INSIDE * bh)
        _pair_tangent(lp, s, j, low_a, bh)
        _pair_tangent(lp, s, j, ah, low_b)
        _pair_tangent(lp, s, j, sqrt(low_a * ah), sqrt(low_b * bh))
    for corner in range(4):
        a, b = ah if corner & 1 else al, bh if corner & 2 else bl
        if not is_mean(op):
            _pair_tangent(lp, s, j, a, b)
        gx = (pair_value(op, p, ah, b) - pair_value(op, p, al, b)) / (ah - al) if ah > al else 0.0
        gy = (pair_value(op, p, a, bh) - pair_value(op, p, a, bl)) / (bh - bl) if bh > bl else 0.0
        if corner in (0, 3) or min(al, bl) < 0:  # the envelope folds along the antidiagonal, unless signs differ
            _one_side(lp, s, j, convexity(op), gx, gy, -inf, over_corners(s, j, gx, gy)[0])


def add_row(lp: Simplex, s: Scenario, r: int) -> None:
    for k in range(s.start[r], s.start[r + 1]):
        enter(lp, s.col[k], s.val[k])
    close(lp, s.row_lo[r], s.row_hi[r], -1)


def relax(lp: Simplex, s: Scenario) -> None:
    """State the relaxation of the scenario's box."""
    begin(lp, s.lo, s.hi, s.size)
    for r in range(s.rows):
        add_row(lp, s, r)
    for j in range(s.terms):
        if is_bilinear(s.op[j]):
            _mccormick(lp, s, j)
        elif lp.slot[s.out[j]] >= 0:
            if is_pair(s.op[j]):
                _around_pair(lp, s, j)
            else:
                _around_curve(lp, s, j)


def refine(lp: Simplex, s: Scenario, z: Reals) -> bool:
    """Add the tangents that a solution misses. False if there are none."""
    before = lp.m
    for j in range(s.terms):
        op, p, w, least = s.op[j], s.p[j], z[s.out[j]], MISSED * lp.width[s.out[j]]
        if is_bilinear(op) or lp.slot[s.out[j]] < 0:
            continue
        lp.work += 40
        if is_pair(op):
            if convexity(op) * (pair_value(op, p, z[s.a[j]], z[s.b[j]]) - w) > least:
                _pair_tangent(lp, s, j, z[s.a[j]], z[s.b[j]])
            continue
        a, b = domain(s, s.a[j], edge(op, p))
        convex, c = bend(op, p, a, b)
        t = clip(z[s.a[j]], a, b)
        sign = convex if t >= c else -convex
        if lp.slot[s.a[j]] >= 0 and sign * (value(op, p, t) - w) > least:
            _tangent(lp, s, j, sign, t, a, value(op, p, a), b, value(op, p, b))
    return lp.m > before
