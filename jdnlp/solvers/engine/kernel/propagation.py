"""Interval propagation through rows and terms, forwards and backwards (HC4). No feasible point is cut off."""

from math import inf

from jdnlp.solvers.engine.kernel.curves import edge, image, preimage
from jdnlp.solvers.engine.kernel.pairs import QUOTIENT, argument, is_mean, is_pair, pair_image
from jdnlp.solvers.engine.kernel.rounding import EPS, factor, product, times
from jdnlp.solvers.engine.kernel.scenario import CROSSING, Scenario, narrow


def _through_open_side(s: Scenario, r: int, sign: float, side: float) -> bool:
    """sign · row ≤ side, in a box with infinite ends. It bounds a variable if all the others are bounded."""
    least, size, infinite = 0.0, abs(side), 0
    for k in range(s.start[r], s.start[r + 1]):
        a = sign * s.val[k]
        x = times(a, s.lo[s.col[k]] if a > 0 else s.hi[s.col[k]])
        if abs(x) == inf:
            infinite += 1
        else:
            least, size = least + x, size + abs(x)
    if infinite > 1 or side == inf:
        return True
    room = side - least + (s.start[r + 1] - s.start[r] + 4) * EPS * size
    for k in range(s.start[r], s.start[r + 1]):
        i, a = s.col[k], sign * s.val[k]
        x = times(a, s.lo[i] if a > 0 else s.hi[i])
        if a != 0 and (abs(x) == inf or not infinite):
            limit = (room if infinite else room + x) / a
            if not narrow(s, i, limit if a < 0 else -inf, limit if a > 0 else inf):
                return False
    return True


def _through_row(s: Scenario, r: int) -> bool:
    first, last = s.start[r], s.start[r + 1]
    least, most, size, widest = 0.0, 0.0, 0.0, 0.0
    for k in range(first, last):
        x, y = s.val[k] * s.lo[s.col[k]], s.val[k] * s.hi[s.col[k]]
        least, most, size, widest = least + min(x, y), most + max(x, y), size + abs(x) + abs(y), max(widest, abs(y - x))
    s.work += 15 + 4 * (last - first)
    if not size < inf:
        return _through_open_side(s, r, 1.0, s.row_hi[r]) and _through_open_side(s, r, -1.0, -s.row_lo[r])
    error = (last - first + 4) * EPS * size
    up, down = s.row_hi[r] - least + error, most - s.row_lo[r] + error
    room = min(up, down)
    if room >= widest:
        return True
    if room < -CROSSING * max(1.0, abs(least if up < 0 else most)):
        return False
    up, down = max(up, 0.0), max(down, 0.0)
    for k in range(first, last):
        i, a = s.col[k], s.val[k]
        if a != 0 and abs(a) * (s.hi[i] - s.lo[i]) > room:
            rise, fall = (up if a > 0 else down) / abs(a), (down if a > 0 else up) / abs(a)
            if not narrow(s, i, s.hi[i] - fall, s.lo[i] + rise):
                return False
    return True


def domain(s: Scenario, i: int, least: float) -> tuple[float, float]:
    """A variable's range, within a domain that starts at `least`."""
    return max(s.lo[i], least), max(s.hi[i], least)


def _through_curve(s: Scenario, j: int) -> bool:
    op, p, w, x = s.op[j], s.p[j], s.out[j], s.a[j]
    s.work += 90
    if not narrow(s, x, edge(op, p), inf):
        return False
    a, b = domain(s, x, edge(op, p))
    low, high = image(op, p, a, b)
    if not narrow(s, w, low, high):
        return False
    if s.lo[w] <= low and s.hi[w] >= high:
        return True
    low, high = preimage(op, p, s.lo[w], s.hi[w], a, b)
    return narrow(s, x, low, high)


def _through_pair(s: Scenario, j: int) -> bool:
    op, p, w, x, y = s.op[j], s.p[j], s.out[j], s.a[j], s.b[j]
    least = 0.0 if is_mean(op) else -inf
    s.work += 200 if least == 0 else 40
    if least == 0 and not (narrow(s, x, 0.0, inf) and narrow(s, y, 0.0, inf)):
        return False
    al, ah = domain(s, x, least)
    bl, bh = domain(s, y, least)
    low, high = pair_image(op, p, al, ah, bl, bh)
    if not narrow(s, w, low, high):
        return False
    wl, wh = s.lo[w], s.hi[w]
    if wl <= low and wh >= high:
        return True
    low, high = product(wl, wh, bl, bh) if op == QUOTIENT else argument(op, p, wl, wh, al, ah, bl, bh)
    if not narrow(s, x, low, high):
        return False
    al, ah = domain(s, x, least)
    low, high = factor(al, ah, wl, wh) if op == QUOTIENT else argument(op, 1 - p, wl, wh, bl, bh, al, ah)
    return narrow(s, y, low, high)


def propagate(s: Scenario, sweeps: int) -> bool:
    """Take the steps whose variables have shrunk, up the definitions and down again. False if the box is empty."""
    steps = s.rows + s.terms + 1
    for sweep in range(sweeps):
        idle = True
        for k in range(steps):
            step = steps - 1 - k if sweep % 2 else k
            if s.stale[step]:
                idle, r, s.rounded = False, s.schedule[step], False
                if r >= 0:
                    alive = _through_row(s, r)
                else:
                    alive = _through_pair(s, -1 - r) if is_pair(s.op[-1 - r]) else _through_curve(s, -1 - r)
                if not alive:
                    return False
                s.stale[step] = s.rounded
        if idle:
            break
    return True
