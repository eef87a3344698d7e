"""Feasible points, by Newton steps with the simplex method, and the slope of the cost in x0. None of it is a bound."""

from math import floor, inf
from typing import Final

from jdnlp.solvers.engine.kernel.curves import edge, slope, value
from jdnlp.solvers.engine.kernel.duality import dual_bound
from jdnlp.solvers.engine.kernel.hulls import add_row, as_product, plane
from jdnlp.solvers.engine.kernel.memory import Reals
from jdnlp.solvers.engine.kernel.pairs import gradient, is_bilinear, is_mean, is_pair, pair_value
from jdnlp.solvers.engine.kernel.rounding import EPS, clip
from jdnlp.solvers.engine.kernel.scenario import Scenario, copy
from jdnlp.solvers.engine.kernel.simplex import (
    OPTIMAL,
    Simplex,
    at_a_corner,
    begin,
    optimise,
    set_cost,
    settle,
    solution,
)

EXACT: Final = 1e-10
"""Newton's method ends at a point that misses no row by more than this share of its largest summand, or of 1."""
FEASIBLE: Final = 2e-7
"""If it cannot get there, a point that misses by this much will do."""
STEPS: Final = 8
STEEPEST: Final = 1e6
"""What stands in for a vertical tangent."""
NEARBY: Final = 1e-2
"""The share of its size that the recourse may move while the slope in x0 is taken. x0 moves a thousandth of that."""


def term_value(s: Scenario, j: int, z: Reals) -> float:
    """An argument just outside the domain counts as on its edge."""
    op, a, b = s.op[j], z[s.a[j]], z[s.b[j]]
    least = 0.0 if is_mean(op) else -inf if is_pair(op) else edge(op, s.p[j])
    a, b = least if least - FEASIBLE <= a < least else a, least if least - FEASIBLE <= b < least else b
    return pair_value(op, s.p[j], a, b) if is_pair(op) else value(op, s.p[j], a)


def _complete(s: Scenario, z: Reals) -> None:
    """Give the auxiliary variables their exact values."""
    for step in range(s.definitions):
        r, i = s.schedule[step], s.defined[step]
        if r < 0:
            z[i] = term_value(s, -1 - r, z)
            continue
        rest, own = s.row_lo[r], 0.0
        for k in range(s.start[r], s.start[r + 1]):
            if s.col[k] == i:
                own = s.val[k]
            else:
                rest -= s.val[k] * z[s.col[k]]
        z[i] = rest / own
    s.work += 30 * s.definitions + 4 * s.start[s.rows]


def _is_stated(s: Scenario, r: int) -> bool:
    """Whether a row is the form's own. The rows in logarithms follow from those."""
    return s.start[r] == s.start[r + 1] or s.col[s.start[r + 1] - 1] < s.stated


def _violation(s: Scenario, z: Reals) -> float:
    """The most by which a completed point misses a bound or a row, for its size. An integer's big-M is no size."""
    worst = 0.0
    for i in range(s.stated):
        if not abs(z[i]) < inf:
            return inf
        worst = max(worst, max(s.lb[i] - z[i], z[i] - s.ub[i]) / max(1.0, abs(z[i])))
        if s.integer[i]:
            worst = max(worst, abs(z[i] - floor(z[i] + 0.5)))
    for r in range(s.rows):
        if _is_stated(s, r):
            total, size, gross = 0.0, 1.0, 0.0
            for k in range(s.start[r], s.start[r + 1]):
                x = s.val[k] * z[s.col[k]]
                total, size, gross = total + x, size if s.integer[s.col[k]] else max(size, abs(x)), gross + abs(x)
            worst = max(worst, (max(s.row_lo[r] - total, total - s.row_hi[r]) - EPS * gross) / size)
    return worst


def cost_of(s: Scenario, z: Reals) -> float:
    total = s.offset
    for i in range(s.stated):
        total += s.cost[i] * z[i]
    return total


def _linearise(lp: Simplex, s: Scenario, z: Reals) -> None:
    """State the scenario's own rows, and each term's tangent at z as an equality, over the scenario's box."""
    begin(lp, s.lo, s.hi, s.stated)
    for r in range(s.rows):
        if _is_stated(s, r):
            add_row(lp, s, r)
    for j in range(s.terms):
        op, w, x, y = s.op[j], s.out[j], s.a[j], s.b[j]
        if w >= s.stated:
            continue
        if is_bilinear(op):
            w, x, y = as_product(s, j)
            gx, gy, f = z[y], z[x], z[x] * z[y]
        elif is_pair(op):
            gx, gy = gradient(op, s.p[j], z[x], z[y])
            f = term_value(s, j, z)
        else:
            f = term_value(s, j, z)
            gx, gy = slope(op, s.p[j], z[x], f), 0.0
            gx = gx if abs(gx) < inf else clip(gx, -STEEPEST, STEEPEST)
        level = f - gx * z[x] - gy * z[y]
        plane(lp, j, w, x, gx, y, gy, level, level)


def repair(lp: Simplex, s: Scenario, z: Reals, lo: Reals, hi: Reals, point: Reals) -> float:
    """Newton steps from z, with its integers rounded, to a feasible `point` in a box. Gives its cost, or ∞."""
    copy(s.lo, lo, s.stated)
    copy(s.hi, hi, s.stated)
    for i in range(s.stated):
        z[i] = clip(z[i], lo[i], hi[i])
        if s.integer[i]:
            z[i] = floor(z[i] + 0.5)
            s.lo[i], s.hi[i] = z[i], z[i]
    for step in range(STEPS + 1):
        copy(point, z, s.stated)
        _complete(s, point)
        missed = _violation(s, point)
        if missed <= EXACT or step == STEPS:
            break
        _linearise(lp, s, z)
        at_a_corner(lp)
        for k in range(lp.n):  # with no cost and every column at rest, each pivot mends one row by the least move
            i = lp.variable[k]
            lp.t[k], lp.side[k], lp.d[k] = (z[i] - lp.lo[i]) / lp.width[i], 0.0, 0.0
        if optimise(lp, inf, 1e-14) != OPTIMAL and optimise(lp, inf, 1e-10) != OPTIMAL:
            break
        solution(lp, z, s.stated)
    return cost_of(s, point) if missed <= FEASIBLE else inf


def design_slopes(lp: Simplex, s: Scenario, z: Reals, slopes: Reals) -> None:
    """How the cost of the best recourse near a point changes with x0: the reduced costs of its linearisation."""
    for i in range(s.stated):
        reach = 0.0 if s.integer[i] and i >= s.n0 else NEARBY * (abs(z[i]) + min(s.ub[i] - s.lb[i], 1.0))
        if i < s.n0:
            s.lo[i], s.hi[i] = z[i] - 1e-3 * NEARBY * (abs(z[i]) + 1), z[i] + 1e-3 * NEARBY * (abs(z[i]) + 1)
        else:
            s.lo[i], s.hi[i] = max(z[i] - reach, min(s.lb[i], z[i])), min(z[i] + reach, max(s.ub[i], z[i]))
    _linearise(lp, s, z)
    set_cost(lp, s.cost, s.offset, s.stated)
    at_a_corner(lp)
    settle(lp)
    optimise(lp, inf, 1e-10)
    dual_bound(lp)
    for i in range(s.n0):
        found = lp.residual[lp.slot[i]] / lp.width[i] if lp.slot[i] >= 0 else inf
        slopes[i] = found if abs(found) < inf else s.cost[i]
