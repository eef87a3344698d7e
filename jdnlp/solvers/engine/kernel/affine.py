"""Affine arithmetic for a scenario whose equalities fix its recourse: each variable as a form in x0 and in noise.

A variable lies within a remainder of its form Σ coefficient[q] · η[q]. η[0] is 1, the next are x0 less the middle of
its box, and each term adds one for what its linearisation misses. |η[q]| ≤ radius[q]. The remainder is mostly rounding.
The equations are solved block by block, as in the interval Newton method.
"""

from math import inf
from typing import Any, Final

from jdnlp.solvers.engine.kernel.curves import edge, support, value
from jdnlp.solvers.engine.kernel.hulls import as_product, over_corners, pair_box
from jdnlp.solvers.engine.kernel.memory import Indices, Owner, Reals, tail
from jdnlp.solvers.engine.kernel.pairs import MAX, MIN, convexity, gradient, is_bilinear, is_pair
from jdnlp.solvers.engine.kernel.propagation import domain
from jdnlp.solvers.engine.kernel.rounding import EPS, clip
from jdnlp.solvers.engine.kernel.scenario import VAST, Scenario, narrow
from jdnlp.solvers.engine.kernel.simplex import add_multiple

NEWTON_STEPS: Final = 4
CONTRACTED: Final = 0.7
"""A block is linearised again while one of its ranges shrinks to this share."""
DIVERGED: Final = 8.0
"""A form whose radius is this many times its variable's whole range gives way to that range."""
ILL_CONDITIONED: Final = 0.01


class Forms(Owner):
    """The structure is that of `engine.triangular.Triangular`."""

    sources: int
    blocks: int
    block_start: Indices
    equation: Indices
    variable: Indices
    place: Indices
    symbol: Indices
    symbols: int
    table: Reals
    length: Indices
    """How many leading coefficients of each variable's form are in use."""
    remainder: Reals
    size: Reals
    """A bound on Σ |coefficient · η| and the remainder, for each variable."""
    radius: Reals
    matrix: Reals
    inverse: Reals
    spare: Reals
    sides: Reals
    """With `matrix`, a block's equations: matrix · its variables = sides ± noise."""
    noise: Reals
    missed: Reals
    """For each place, what its equation's linearisation misses."""
    gross: float
    summands: int

    def __init__(self, system: Any) -> None:
        self.sources, self.blocks = int(system.block_start[0]), len(system.block_start) - 1
        self.block_start, self.equation = self.indices(system.block_start), self.indices(system.equation)
        self.variable, self.place = self.indices(system.variable), self.indices(system.place)
        self.symbols, count, most = int(system.symbol.max()), len(system.place), system.largest
        self.symbol, self.remainder, self.missed = self.indices(system.symbol), self.reals(count), self.reals(count)
        self.table, self.length, self.size = self.reals(count * self.symbols), self.indices(count), self.reals(count)
        self.radius, self.sides, self.noise = (
            self.reals(self.symbols),
            self.reals(most * self.symbols),
            self.reals(most),
        )
        self.matrix, self.inverse, self.spare = self.reals(most**2), self.reals(most**2), self.reals(most**2)


def form_of(forms: Forms, i: int) -> Reals:
    return tail(forms.table, i * forms.symbols)


def spread(forms: Forms, form: Reals, first: int, last: int) -> float:
    """Σ |coefficient| · radius over some symbols, rounded up."""
    even, odd = 0.0, 0.0
    for q in range(first, last - 1, 2):
        even, odd = even + abs(form[q]) * forms.radius[q], odd + abs(form[q + 1]) * forms.radius[q + 1]
    if last > first and (last - first) % 2:
        even += abs(form[last - 1]) * forms.radius[last - 1]
    return (even + odd) * (1 + (last + 4) * EPS)


def _centred(s: Scenario, i: int) -> tuple[float, float]:
    middle = (s.lo[i] + s.hi[i]) / 2
    return middle, max(s.hi[i] - middle, middle - s.lo[i]) * (1 + 2 * EPS)


def _as_interval(forms: Forms, s: Scenario, i: int) -> None:
    """The variable as the middle of its range. The rest is a symbol of its own for x0, and else the remainder."""
    form = form_of(forms, i)
    form[0], radius = _centred(s, i)
    forms.length[i], forms.remainder[i], forms.size[i] = 1, radius, abs(form[0]) + radius
    if i < s.n0:
        form[1 + i], forms.radius[1 + i], forms.length[i], forms.remainder[i] = 1.0, radius, 2 + i, 0.0


def linearised(s: Scenario, j: int) -> tuple[float, float, float, float]:
    """(ga, gb, low, high) with low ≤ w - ga · a - gb · b ≤ high over the box, for a term that is not bilinear."""
    op, p = s.op[j], s.p[j]
    if is_pair(op):
        al, ah, bl, bh = pair_box(s, j)
        ga, gb = gradient(op, p, (al + ah) / 2, (bl + bh) / 2)
        if op in (MAX, MIN) and al - bh < 0 < ah - bl:  # any mixture of the two is a tangent
            ga = clip((ah - bl if op == MAX else bh - al) / (ah - bl + bh - al), 0.0, 1.0)
            gb = 1 - ga
        far, error = over_corners(s, j, ga, gb)
        return ga, gb, -error if convexity(op) > 0 else -far, far if convexity(op) > 0 else error
    a, b = domain(s, s.a[j], edge(op, p))
    g = (value(op, p, b) - value(op, p, a)) / (b - a) if b > a else 0.0
    s.work += 150
    return g, 0.0, support(op, p, 1.0, g, a, b), -support(op, p, -1.0, g, a, b)


def _enter(forms: Forms, k: int, first: int, count: int, i: int, a: float) -> None:
    """Add a · z[i] to the left of equation k, in the block whose variables have `count` places from `first`."""
    forms.summands += 1
    if first <= forms.place[i] < first + count:
        forms.matrix[k * count + forms.place[i] - first] += a
    elif a != 0:
        add_multiple(tail(forms.sides, k * forms.symbols), -a, form_of(forms, i), forms.length[i])
        forms.noise[k] += abs(a) * forms.remainder[i]
        forms.gross += abs(a) * forms.size[i]


def _state_equation(forms: Forms, s: Scenario, k: int, first: int, count: int) -> None:
    side, r = tail(forms.sides, k * forms.symbols), forms.equation[first + k]
    forms.noise[k] = 0.0
    for q in range(forms.symbol[first]):
        side[q] = 0.0
    for q in range(count):
        forms.matrix[k * count + q] = 0.0
    if r >= 0:
        level, noise = s.row_lo[r], 0.0
        for q in range(s.start[r], s.start[r + 1]):
            _enter(forms, k, first, count, s.col[q], s.val[q])
    else:
        w, x, y = as_product(s, -1 - r)
        if is_bilinear(s.op[-1 - r]):
            gy, rx = _centred(s, x)
            gx, ry = _centred(s, y)
            level, noise = -gx * gy, rx * ry
        else:
            gx, gy, low, high = linearised(s, -1 - r)
            level, noise = (low + high) / 2, (high - low) / 2
        _enter(forms, k, first, count, w, 1.0)
        _enter(forms, k, first, count, x, -gx)
        _enter(forms, k, first, count, y, -gy)
    side[0], forms.missed[first + k] = side[0] + level, noise
    forms.noise[k], forms.gross = forms.noise[k] + noise, forms.gross + abs(level) + noise


def _invert(forms: Forms, count: int) -> None:
    """Gauss-Jordan elimination. A singular matrix leaves NaN."""
    work, inverse = forms.spare, forms.inverse
    for i in range(count * count):
        work[i], inverse[i] = forms.matrix[i], 1.0 if i % (count + 1) == 0 else 0.0
    for k in range(count):
        best = k
        for i in range(k + 1, count):
            if abs(work[i * count + k]) > abs(work[best * count + k]):
                best = i
        scale = 1 / work[best * count + k]
        for q in range(count):
            u, v = work[best * count + q] * scale, inverse[best * count + q] * scale
            work[best * count + q], inverse[best * count + q] = work[k * count + q], inverse[k * count + q]
            work[k * count + q], inverse[k * count + q] = u, v
        for i in range(count):
            a = work[i * count + k]
            if i != k and a != 0:
                add_multiple(tail(work, i * count), -a, tail(work, k * count), count)
                add_multiple(tail(inverse, i * count), -a, tail(inverse, k * count), count)


def _rounding(forms: Forms, count: int) -> float:
    """What each equation's noise must grow by, so that the computed inverse Y may stand for the exact one.

    With γ ≥ ‖I - MY‖, the forms Y · sides miss the equations by at most γ times the sides' size, and their rounding.
    The rest of a solution is Y · η, where η misses the equations' noise by at most γ / (1 - γ) times the largest.
    """
    defect, condition = 0.0, 0.0
    for k in range(count):
        for m in range(count):
            entry = -1.0 if k == m else 0.0
            for i in range(count):
                x = forms.matrix[k * count + i] * forms.inverse[i * count + m]
                entry, condition = entry + x, condition + abs(x)
            defect += abs(entry)
    rounding = (forms.summands + count + 6) * EPS * (1 + condition)
    return 4 * (defect + rounding) * forms.gross if defect + rounding < ILL_CONDITIONED else inf


def _newton_step(forms: Forms, s: Scenario, first: int, count: int) -> float:
    """Solve a block over the present box. Gives the least share that a range shrank to, -1 if one is empty, or ∞."""
    forms.gross, forms.summands, least, known = 0.0, 0, 1.0, forms.symbol[first]
    for k in range(count):
        _state_equation(forms, s, k, first, count)
    _invert(forms, count)
    error = _rounding(forms, count)
    s.work += 60 + 3 * count**3 + (20 + 0.2 * known) * (forms.summands + count * count) + known * count
    solved = error + forms.gross < VAST
    for k in range(count):
        if forms.equation[first + k] < 0:
            forms.radius[forms.symbol[first + k]] = forms.noise[k] + error if solved else 0.0
    if not solved:
        return inf
    for m in range(count):
        i = forms.variable[first + m]
        form, before, remainder = form_of(forms, i), s.hi[i] - s.lo[i], 0.0
        for q in range(known):
            form[q] = 0.0
        for k in range(count):
            y = forms.inverse[m * count + k]
            if forms.equation[first + k] < 0:
                form[forms.symbol[first + k]] = y
            else:
                remainder += abs(y) * (forms.noise[k] + error)
            if y != 0:
                add_multiple(form, y, tail(forms.sides, k * forms.symbols), known)
        forms.length[i], forms.remainder[i] = forms.symbol[first + count], remainder * (1 + (count + 4) * EPS)
        radius = spread(forms, form, 1, forms.length[i]) + forms.remainder[i] + 2 * EPS * abs(form[0])
        forms.size[i] = abs(form[0]) + radius
        if not narrow(s, i, form[0] - radius, form[0] + radius):
            return -1.0
        if not radius <= DIVERGED * (s.ub[i] - s.lb[i]) + 1e-6 * abs(form[0]):
            least = inf
        elif least < inf and before > 0:
            least = min(least, (s.hi[i] - s.lo[i]) / before)
    return least


def solve_forms(forms: Forms, s: Scenario) -> bool:
    """Make every variable's form, and shrink the box to them. False if it is empty."""
    forms.radius[0] = 1.0
    for k in range(forms.sources):
        _as_interval(forms, s, forms.variable[k])
    for block in range(forms.blocks):
        first, count, shrunk = forms.block_start[block], forms.block_start[block + 1] - forms.block_start[block], 0.0
        for _ in range(NEWTON_STEPS if count > 1 else 1):
            shrunk = _newton_step(forms, s, first, count)
            if not 0 <= shrunk < CONTRACTED:
                break
        if shrunk < 0:
            return False
        for k in range(count if shrunk == inf else 0):
            _as_interval(forms, s, forms.variable[first + k])
    return True
