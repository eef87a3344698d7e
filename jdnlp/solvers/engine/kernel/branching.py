"""Where to split a box: at a fractional integer, or at the argument whose terms err most for their multipliers."""

from math import floor, inf
from typing import Final

from jdnlp.solvers.engine.kernel.hulls import as_product
from jdnlp.solvers.engine.kernel.memory import Reals, tail
from jdnlp.solvers.engine.kernel.pairs import is_bilinear, is_pair
from jdnlp.solvers.engine.kernel.points import term_value
from jdnlp.solvers.engine.kernel.rounding import clip
from jdnlp.solvers.engine.kernel.scenario import WHOLE, Scenario
from jdnlp.solvers.engine.kernel.simplex import Simplex

UNPRICED: Final = 0.01
"""The share of the blame that goes by the terms' errors alone, so that every error shrinks in the end."""
DESIGN: Final = 0.2
"""What x0 counts for among the independent variables. Its range is the first stage's to split."""


def _weigh(lp: Simplex, s: Scenario, z: Reals, error: Reals, weight: Reals) -> tuple[float, float]:
    """Each term's error at z and its multiplier, both for its range. Gives Σ error · multiplier, and Σ error."""
    for i in range(s.size):
        weight[i] = 0.0
    for k in range(lp.n):
        r = lp.active[k]
        if r < 0:
            weight[lp.variable[-1 - r]] += abs(lp.d[k])
        elif lp.owner[r] >= 0:
            j = lp.owner[r]
            result = as_product(s, j)[0] if is_bilinear(s.op[j]) else s.out[j]
            weight[s.out[j]] += abs(lp.d[k]) * lp.scale[r] * _span(lp, s, j, result)
    priced, plain = 0.0, 0.0
    for j in range(s.terms):
        w, error[j] = s.out[j], 0.0
        if is_bilinear(s.op[j]):
            w, x, y = as_product(s, j)
            missed = abs(z[w] - z[x] * z[y])
        else:
            missed = abs(z[w] - term_value(s, j, z))
        if _span(lp, s, j, w) > 0:
            error[j] = missed / _span(lp, s, j, w) if missed < inf else 1.0
        priced, plain = priced + error[j] * weight[s.out[j]], plain + error[j]
    s.work += 30 * s.terms + 6 * s.size
    return priced, plain


def _span(lp: Simplex, s: Scenario, j: int, result: int) -> float:
    """What a term's error is measured by: the range of its result, or for a quotient that of the product."""
    if result == s.out[j]:
        return lp.width[result]
    return lp.width[s.out[j]] * max(-lp.lo[s.b[j]], lp.hi[s.b[j]])


def _hand_down(lp: Simplex, s: Scenario, step: int, blame: Reals) -> None:
    """Pass an auxiliary variable's blame to those that define it, by what each adds to its range."""
    r, i = s.schedule[step], s.defined[step]
    if r >= 0:
        total = 1e-300
        for k in range(s.start[r], s.start[r + 1]):
            total += abs(s.val[k]) * lp.width[s.col[k]] * (s.col[k] != i)
        for k in range(s.start[r], s.start[r + 1]):
            if s.col[k] != i:
                blame[s.col[k]] += blame[i] * abs(s.val[k]) * lp.width[s.col[k]] / total
    else:
        x, y = s.a[-1 - r], s.b[-1 - r]
        first = lp.width[x] * (abs(lp.lo[y]) + abs(lp.hi[y])) + 1e-300
        second = lp.width[y] * (abs(lp.lo[x]) + abs(lp.hi[x])) + 1e-300
        blame[x] += blame[i] * first / (first + second)
        blame[y] += blame[i] * second / (first + second)
    blame[i] = 0.0


def _fractional(s: Scenario, z: Reals, gains: Reals) -> int:
    """The fractional integer whose splits have gained most, for its fraction, or -1."""
    best, most = -1, 0.0
    for i in range(s.stated):
        if s.integer[i]:
            fraction = abs(z[i] - floor(z[i] + 0.5))
            if fraction > WHOLE and fraction * gains[i] > most:
                best, most = i, fraction * gains[i]
    return best


def choose(
    lp: Simplex, s: Scenario, z: Reals, root: Reals, gains: Reals, independent: bool, scratch: Reals
) -> tuple[int, float]:
    """The variable to split, or -1, and what the terms' errors are worth. `root` has the ranges of the first box.

    With `independent`, only the form's own variables are split, and else the terms' arguments.
    """
    error, weight, blame = scratch, tail(scratch, s.size), tail(scratch, 2 * s.size)
    priced, plain = _weigh(lp, s, z, error, weight)
    best = _fractional(s, z, gains)
    if best >= 0:
        return best, priced
    for i in range(s.size):
        blame[i] = 0.0
    for j in range(s.terms):
        own = error[j] * (weight[s.out[j]] + (UNPRICED * priced + 1e-12) / (plain + 1e-300))
        blame[s.a[j]] += own if is_pair(s.op[j]) else 1.5 * own
        blame[s.b[j]] += own if is_pair(s.op[j]) else 0.0
    for step in range(s.definitions - 1 if independent else -1, -1, -1):
        _hand_down(lp, s, step, blame)
    most = -1.0
    for i in range(s.stated):
        if lp.slot[i] >= 0 and (s.independent[i] or not independent):
            share = lp.width[i] / (root[s.size + i] - root[i])
            score = (blame[i] + 1e-30 * share) * (
                share * share * (DESIGN if i < s.n0 else 1.0) if independent else share**0.3
            )
            if score > most:
                best, most = i, score
    return best, priced


def split_point(s: Scenario, i: int, at: float) -> float:
    """Between the relaxation's solution and the middle. For an integer it is a half."""
    if s.integer[i]:
        return clip(floor(at), s.lo[i], s.hi[i] - 1) + 0.5
    return (clip(at, s.lo[i], s.hi[i]) + (s.lo[i] + s.hi[i]) / 2) / 2
