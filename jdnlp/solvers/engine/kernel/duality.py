"""What multipliers prove by weak duality, however inaccurate they are. Every bound of the engine comes from here.

For any y,  c·t = y·Gt + (c - Gᵀy)·t.  The rows' sides bound the first part, and the cube the second.
"""

from math import inf
from typing import Final

from jdnlp.solvers.engine.kernel.memory import Reals, tail
from jdnlp.solvers.engine.kernel.rounding import EPS, above, below
from jdnlp.solvers.engine.kernel.scenario import Scenario, narrow
from jdnlp.solvers.engine.kernel.simplex import PIVOT, Simplex, objective

INFEASIBLE: Final = 1e-9
"""A certificate of infeasibility must show at least this violation."""
NOTICEABLE: Final = 0.02
"""A range is read off the tableau if that takes this share off it."""


def _charged(lp: Simplex, r: int, y: float) -> tuple[float, float]:
    """Take y times a row from the residual. Gives what its side proves, and the size of what was summed."""
    side, gross = y * (lp.low[r] if y > 0 else lp.high[r]), 0.0
    for q in range(lp.start[r], lp.start[r + 1]):
        lp.residual[lp.col[q]] -= y * lp.val[q]
        gross += abs(y * lp.val[q])
    return side, gross + abs(side)


def _proven(lp: Simplex, y: Reals, total: float, gross: float) -> float:
    """A lower bound on total + residual·t, by multipliers y on the basis. `residual` is left as c - Gᵀy."""
    for k in range(lp.n):
        gross += abs(lp.residual[k])
    for k in range(lp.n):
        if lp.active[k] >= 0 and y[k] != 0:
            side, size = _charged(lp, lp.active[k], y[k] * lp.side[k])
            total, gross = total + side, gross + size
    for i in range(lp.n):
        total += min(lp.residual[i], 0.0)
    lp.work += 12 * lp.n
    return total - (3 * lp.n + 8) * EPS * gross if gross < inf else -inf


def dual_bound(lp: Simplex) -> float:
    """A lower bound on the cost."""
    for i in range(lp.n):
        lp.residual[i] = lp.c[i]
    return _proven(lp, lp.d, lp.base, abs(lp.base))


def is_infeasible(lp: Simplex) -> bool:
    """Whether the constraint that blocked the simplex method gives a Farkas certificate."""
    total, gross = 0.0, 0.0
    for k in range(lp.n):
        lp.residual[k], lp.y[k] = 0.0, -lp.alpha[k]
    if lp.entering >= 0:
        total, gross = _charged(lp, lp.entering, lp.sense)
    return _proven(lp, lp.y, total, gross) > INFEASIBLE


def _least(lp: Simplex, i: int, sign: float, weight: float, cutoff: float) -> float:
    """A lower bound on sign · t[i] where the cost is at most the cutoff, which has the multiplier `weight`."""
    for k in range(lp.n):
        lp.y[k], lp.residual[k] = sign * lp.edges[k * lp.stride + i] + weight * lp.d[k], weight * lp.c[k]
    lp.residual[i] += sign
    if weight == 0:
        return _proven(lp, lp.y, 0.0, 1.0)
    return _proven(lp, lp.y, weight * (lp.base - cutoff), 1 + weight * (abs(lp.base) + abs(cutoff)))


def _foresee(lp: Simplex, room: float, down: Reals, up: Reals, down_once: Reals, up_once: Reals) -> None:
    """How far each t can move along the edges: by all whose sides limit them, and by one that the cutoff limits."""
    n = lp.n
    for i in range(n):
        down[i], up[i], down_once[i], up_once[i] = 0.0, 0.0, 0.0, 0.0
    for k in range(n):
        edge, reach = tail(lp.edges, k * lp.stride), lp.reach[k]
        if reach > PIVOT and lp.d[k] * reach > room:
            reach = room / lp.d[k]
            for i in range(n):
                down_once[i], up_once[i] = max(down_once[i], -reach * edge[i]), max(up_once[i], reach * edge[i])
        elif reach > PIVOT:
            for i in range(n):
                down[i], up[i] = down[i] + max(-reach * edge[i], 0.0), up[i] + max(reach * edge[i], 0.0)
    lp.work += 0.5 * n * n


def tighten(lp: Simplex, s: Scenario, cutoff: float, wanted: Reals, scratch: Reals) -> float:
    """Shrink the wanted variables to the ranges that the last tableau proves: reduced costs and interval Newton in one.

    Gives the mean share that they lost, or ∞ if the box is empty.
    """
    n, room, lost, count = lp.n, max(cutoff - objective(lp), 1e-300), 0.0, 1e-9
    down, up, down_once, up_once = scratch, tail(scratch, n), tail(scratch, 2 * n), tail(scratch, 3 * n)
    _foresee(lp, room, down, up, down_once, up_once)
    for i in range(n):
        j, low, high = lp.variable[i], 0.0, 1.0
        if wanted[j] == 0:
            continue
        if lp.t[i] - down[i] - down_once[i] > NOTICEABLE:
            low = max(_least(lp, i, 1.0, down_once[i] / room, cutoff), 0.0)
        if lp.t[i] + up[i] + up_once[i] < 1 - NOTICEABLE:
            high = min(-_least(lp, i, -1.0, up_once[i] / room, cutoff), 1.0)
        lost, count = lost + min(1 - high + low, 1.0), count + 1
        if low > 0 or high < 1:
            first, last = lp.lo[j] + below(low * lp.width[j], 2 * EPS), lp.lo[j] + above(high * lp.width[j], 2 * EPS)
            if not narrow(s, j, below(first, 2 * EPS), above(last, 2 * EPS)):
                return inf
    return lost / count
