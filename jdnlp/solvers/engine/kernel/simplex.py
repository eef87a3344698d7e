"""A dense dual simplex for  min c·t  over the unit cube and rows with two finite sides.

A box is mapped onto the cube by z = lo + width · t. Since every constraint has two sides, any basis is dual feasible
once its constraints are on the right ones. Nothing here is trusted: `duality` proves what the multipliers are worth.
"""

from math import inf, sqrt
from typing import Final

from jdnlp.solvers.engine.kernel.memory import Indices, Owner, Reals, tail
from jdnlp.solvers.engine.kernel.rounding import EPS, clip, times

OPTIMAL: Final = 0
BLOCKED: Final = 1
"""A row cannot be met. `entering`, `sense` and `alpha` are the evidence."""
STOPPED: Final = 2

THIN: Final = 1e-10
"""A range this narrow beside its size gets no column. Rows take it in as an interval."""
PIVOT: Final = 1e-9
"""The least pivot, and the least distance between the sides of a row that is no equality."""
PERTURBATION: Final = 1e-11
"""The share of the largest cost that is added to each, so that the method does not cycle."""


class Simplex(Owner):
    n: int
    """The columns: the variables whose range is finite and not thin."""
    stride: int
    slot: Indices
    """Each variable's column, or -1."""
    variable: Indices
    lo: Reals
    hi: Reals
    width: Reals
    c: Reals
    base: float
    """With c·t, a lower bound on the cost."""

    m: int
    capacity: int
    start: Indices
    col: Indices
    val: Reals
    low: Reals
    high: Reals
    scale: Reals
    owner: Indices
    """The term that a row relaxes, or -1."""
    end: int
    least: float
    most: float
    gross: float
    summands: int
    """These five describe the row that is being entered: its end, and the part of it that is not in t."""

    t: Reals
    active: Indices
    """The basis: for each k a row, or -1 - i for a face of the cube."""
    side: Reals
    """1 at the lower side, -1 at the upper one, and 0 for a column that rests between its faces."""
    reach: Reals
    """How far constraint k is from its other side."""
    edges: Reals
    """Edge k says how t moves as constraint k slackens."""
    d: Reals
    """The cost along each edge, which is its constraint's multiplier."""
    alpha: Reals
    entering: int
    sense: float
    residual: Reals
    y: Reals
    work: float

    def __init__(self, size: int, rows: int, entries: int) -> None:
        padded, self.capacity = size + 4, rows
        self.slot, self.variable, self.active = self.indices(size), self.indices(size), self.indices(size)
        self.lo, self.hi, self.width = self.reals(size), self.reals(size), self.reals(size)
        self.c, self.t, self.residual = self.reals(padded), self.reals(padded), self.reals(padded)
        self.side, self.reach, self.d = self.reals(size), self.reals(size), self.reals(size)
        self.alpha, self.y, self.edges = self.reals(size), self.reals(size), self.reals(size * padded)
        self.start, self.owner = self.indices(rows + 2), self.indices(rows + 1)
        self.low, self.high, self.scale = self.reals(rows + 1), self.reals(rows + 1), self.reals(rows + 1)
        self.col, self.val = self.indices(entries + 3 * rows + size + 3), self.reals(entries + 3 * rows + size + 3)


def begin(lp: Simplex, lo: Reals, hi: Reals, size: int) -> None:
    """A program with no rows over a box."""
    n = 0
    for i in range(size):
        lp.lo[i], lp.hi[i], lp.slot[i], lp.width[i] = lo[i], hi[i], -1, 0.0
        if THIN * max(-lo[i], hi[i]) + 1e-14 < hi[i] - lo[i] < inf:
            lp.slot[i], lp.variable[n], lp.width[i] = n, i, (hi[i] - lo[i]) * (1 + 2 * EPS)
            n += 1
    lp.n, lp.stride, lp.m = n, (n + 3) // 4 * 4, 0
    lp.end, lp.least, lp.most, lp.gross, lp.summands = 0, 0.0, 0.0, 0.0, 0
    lp.work += 60 + 12 * size


def set_cost(lp: Simplex, cost: Reals, offset: float, size: int) -> None:
    base, gross = offset, abs(offset)
    for i in range(size):
        if lp.slot[i] >= 0:
            lp.c[lp.slot[i]], part = cost[i] * lp.width[i], cost[i] * lp.lo[i]
            gross += abs(cost[i] * lp.width[i])
        else:
            part = times(cost[i], lp.lo[i] if cost[i] > 0 else lp.hi[i])
        base, gross = base + part, gross + abs(part)
    lp.base = base - (size + 4) * EPS * gross if gross < inf else -inf


def enter(lp: Simplex, i: int, a: float) -> None:
    """Add a · z[i] to the row that is being entered."""
    lp.summands += 1
    if lp.slot[i] >= 0:
        x = a * lp.lo[i]
        lp.least, lp.most, lp.gross = lp.least + x, lp.most + x, lp.gross + abs(x)
        if a != 0:
            lp.col[lp.end], lp.val[lp.end] = lp.slot[i], a * lp.width[i]
            lp.end += 1
    elif a != 0:
        x, y = a * lp.lo[i], a * lp.hi[i]
        lp.least, lp.most = lp.least + min(x, y), lp.most + max(x, y)
        lp.gross += (abs(x) if abs(x) < inf else 0.0) + (abs(y) if abs(y) < inf else 0.0)


def close(lp: Simplex, low: float, high: float, owner: int) -> None:
    """End the row, with its sides moved outward by all rounding. It is left out if it is idle or not finite."""
    m, first, last = lp.m, lp.start[lp.m], lp.end
    square, least, most = 0.0, 0.0, 0.0
    for k in range(first, last):
        v = lp.val[k]
        square, least, most = square + v * v, least + min(v, 0.0), most + max(v, 0.0)
    error = (lp.summands + 6) * EPS * (lp.gross + most - least)
    low, high, norm = low - lp.most - error, high - lp.least + error, sqrt(square)
    lp.work += 25 + 8 * lp.summands
    lp.end, lp.least, lp.most, lp.gross, lp.summands = first, 0.0, 0.0, 0.0, 0
    if not (100 * error < norm < inf and (low > least or high < most)) or m == lp.capacity:
        return
    # A side beyond the cube's reach is drawn in, to where it still leaves no point.
    low = min(low, most + norm) if low > least - error else least - error
    high = max(high, least - norm) if high < most + error else most + error
    scale = 1 / norm
    for k in range(first, last):
        lp.val[k] *= scale
    while last < first + 3:  # most rows have three entries, and are priced with no loop
        lp.col[last], lp.val[last] = 0, 0.0
        last += 1
    lp.low[m], lp.high[m], lp.scale[m], lp.owner[m] = min(low, high) * scale, max(low, high) * scale, scale, owner
    if low > high:
        lp.low[m], lp.high[m] = (low * scale, low * scale) if low > most else (high * scale, high * scale)
    lp.m, lp.start[m + 1], lp.end = m + 1, last, last


def add_multiple(target: Reals, factor: float, source: Reals, count: int) -> None:
    """Of two arrays that do not overlap."""
    for i in range(count):
        target[i] += factor * source[i]


def _flip(lp: Simplex, k: int) -> None:
    """Move constraint k to its other side."""
    edge = tail(lp.edges, k * lp.stride)
    add_multiple(lp.t, lp.reach[k], edge, lp.stride)
    for i in range(lp.stride):
        edge[i] = -edge[i]
    lp.d[k], lp.side[k] = -lp.d[k], -lp.side[k]


def at_a_corner(lp: Simplex) -> None:
    """The basis of the cube's lower faces."""
    for i in range(lp.n * lp.stride):
        lp.edges[i] = 0.0
    for k in range(lp.n):
        lp.edges[k * lp.stride + k], lp.t[k], lp.d[k] = 1.0, 0.0, lp.c[k]
        lp.active[k], lp.side[k], lp.reach[k] = -1 - k, 1.0, 1.0
    lp.work += 0.15 * lp.n * lp.n


def settle(lp: Simplex) -> None:
    """Make the basis dual feasible."""
    size = 0.0
    for k in range(lp.n):
        size = max(size, abs(lp.d[k]))
    for k in range(lp.n):
        if lp.d[k] < 0 and lp.reach[k] > PIVOT:
            _flip(lp, k)
        lp.d[k] += PERTURBATION * size * (1 + (k * 5 % 8) / 8.0)


def objective(lp: Simplex) -> float:
    total = lp.base
    for i in range(lp.n):
        total += lp.c[i] * lp.t[i]
    return total


def solution(lp: Simplex, z: Reals, size: int) -> None:
    for i in range(size):
        if lp.slot[i] >= 0:
            z[i] = min(lp.lo[i] + lp.width[i] * clip(lp.t[lp.slot[i]], 0.0, 1.0), lp.hi[i])
        else:
            z[i] = (lp.lo[i] + lp.hi[i]) / 2 if lp.hi[i] - lp.lo[i] < inf else clip(0.0, lp.lo[i], lp.hi[i])


def _most_violated(lp: Simplex, tolerance: float) -> float:
    """Set `entering` and `sense`. Gives the violation, or 0 if there is none."""
    t, col, val, worst, row, sense = lp.t, lp.col, lp.val, tolerance, 0, 0.0
    for r in range(lp.m):
        q = lp.start[r]
        a = val[q] * t[col[q]] + val[q + 1] * t[col[q + 1]] + val[q + 2] * t[col[q + 2]]
        for k in range(q + 3, lp.start[r + 1]):
            a += val[k] * t[col[k]]
        missed = max(lp.low[r] - a, a - lp.high[r])
        if missed > worst:
            worst, row, sense = missed, r, 1.0 if a < lp.low[r] else -1.0
    for i in range(lp.n):
        missed = max(-t[i], t[i] - 1)
        if missed > worst:
            worst, row, sense = missed, -1 - i, 1.0 if t[i] < 0 else -1.0
    lp.entering, lp.sense = row, sense
    return worst if sense != 0 else 0.0


def _along_edges(lp: Simplex) -> None:
    """How fast the entering constraint is mended along each edge."""
    n, stride, alpha, row = lp.n, lp.stride, lp.alpha, lp.entering
    if row < 0:
        for k in range(n):
            alpha[k] = lp.sense * lp.edges[k * stride - 1 - row]
        return
    q = lp.start[row]
    u, v, w = lp.sense * lp.val[q], lp.sense * lp.val[q + 1], lp.sense * lp.val[q + 2]
    first, second, third = tail(lp.edges, lp.col[q]), tail(lp.edges, lp.col[q + 1]), tail(lp.edges, lp.col[q + 2])
    for k in range(n):
        alpha[k] = u * first[k * stride] + v * second[k * stride] + w * third[k * stride]
    for entry in range(q + 3, lp.start[row + 1]):
        u, first = lp.sense * lp.val[entry], tail(lp.edges, lp.col[entry])
        for k in range(n):
            alpha[k] += u * first[k * stride]


def _leaving(lp: Simplex) -> int:
    """The ratio test. Among ties it takes the largest pivot."""
    out, ratio = -1, inf
    for k in range(lp.n):
        a = abs(lp.alpha[k]) if lp.side[k] == 0 else lp.alpha[k]
        if (a > PIVOT) & (lp.d[k] + 1e-14 < ratio * a) & (lp.reach[k] > PIVOT):
            out, ratio = k, (lp.d[k] + 1e-14) / a
    return out


def _pivot(lp: Simplex, out: int, missed: float) -> float:
    """Put the entering constraint in the place of another. Gives its multiplier."""
    stride, edge, row, inverse = lp.stride, tail(lp.edges, out * lp.stride), lp.entering, 1 / lp.alpha[out]
    ratio, changed = max(lp.d[out] * inverse, 0.0), 0
    for i in range(stride):
        edge[i] *= inverse
    add_multiple(lp.t, missed, edge, stride)
    lp.alpha[out] = 0.0
    add_multiple(lp.d, -ratio, lp.alpha, lp.n)
    for k in range(lp.n):
        if abs(lp.alpha[k]) > 1e-15:
            add_multiple(tail(lp.edges, k * stride), -lp.alpha[k], edge, stride)
            changed += 1
    lp.d[out], lp.active[out], lp.side[out] = ratio, row, lp.sense
    lp.reach[out] = 1.0 if row < 0 else lp.high[row] - lp.low[row]
    lp.work += 60 + 7 * lp.n + 1.1 * lp.start[lp.m] + changed * (6 + 0.15 * stride)
    return ratio


def optimise(lp: Simplex, room: float, tolerance: float) -> int:
    """Pivot until no constraint is missed by more than the tolerance, or the cost has risen by more than `room`."""
    for _ in range(20 + 8 * lp.n):
        missed = _most_violated(lp, tolerance)
        if missed == 0:
            return OPTIMAL
        _along_edges(lp)
        out = _leaving(lp)
        # A constraint that cannot mend the row by itself goes to its other side, which is cheaper than a pivot.
        while out >= 0 and lp.side[out] != 0 and lp.alpha[out] * lp.reach[out] < missed - tolerance:
            missed, room = missed - lp.alpha[out] * lp.reach[out], room - lp.d[out] * lp.reach[out]
            _flip(lp, out)
            lp.alpha[out] = -lp.alpha[out]
            lp.work += 20 + 3 * lp.n
            out = _leaving(lp)
        if out < 0:
            return BLOCKED
        room -= _pivot(lp, out, missed) * missed
        if room < 0:
            break
    return STOPPED
