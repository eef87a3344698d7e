"""One instance of a form, and the box in it that is being worked on."""

from math import ceil, floor, inf
from typing import Any, Final

from jdnlp.solvers.engine.kernel.memory import Indices, Owner, Reals
from jdnlp.solvers.engine.kernel.rounding import EPS, TINY

CROSSING: Final = 1e-7
"""Bounds that cross by less than this, relative to their size or to 1, are not taken to prove a box empty."""
WHOLE: Final = 1e-6
"""A value this close to an integer counts as one."""
VAST: Final = 1e100
"""No bound beyond this is derived, so that products of bounds do not overflow."""
WORTHWHILE: Final = 0.95
"""A range that shrinks to this share of itself is propagated further."""


class Scenario(Owner):
    """The fields are those of `engine.layout.Layout` and `Numbers`, which says what they are."""

    size: int
    stated: int
    n0: int
    rows: int
    terms: int
    definitions: int
    integer: Indices
    independent: Indices
    start: Indices
    col: Indices
    op: Indices
    out: Indices
    a: Indices
    b: Indices
    schedule: Indices
    defined: Indices
    first_use: Indices
    uses: Indices

    batch: Reals
    numbers: Reals
    width: int
    lb: Reals
    ub: Reals
    cost: Reals
    val: Reals
    row_lo: Reals
    row_hi: Reals
    p: Reals
    offset: float

    lo: Reals
    hi: Reals
    stale: Indices
    """For each step of the schedule, whether one of its variables has shrunk since it was last taken."""
    rounded: bool
    """Whether an integer's range has shrunk in this step. Its rounding tells the step something new."""
    work: float
    """In nanoseconds, as counted."""

    def __init__(self, layout: Any, numbers: Any) -> None:
        self.size, self.stated, self.n0 = len(layout.integer), layout.stated, layout.n0
        self.rows, self.terms, self.definitions = len(layout.start) - 2, len(layout.op), len(layout.defined)
        self.integer, self.independent = self.indices(layout.integer), self.indices(layout.independent)
        self.start, self.col = self.indices(layout.start), self.indices(layout.col)
        self.op, self.out = self.indices(layout.op), self.indices(layout.out)
        self.a, self.b = self.indices(layout.a), self.indices(layout.b)
        self.schedule, self.defined = self.indices(layout.schedule), self.indices(layout.defined)
        self.first_use, self.uses = self.indices(layout.first_use), self.indices(layout.uses)
        own = numbers.copy_of_one()
        self.batch, self.numbers, self.width = self.reals(numbers.table), self.reals(own.table), own.table.size
        self.lb, self.ub, self.cost = self.reals(own.lb), self.reals(own.ub), self.reals(own.cost)
        self.row_lo, self.row_hi = self.reals(own.row_lo), self.reals(own.row_hi)
        self.val, self.p = self.reals(own.val), self.reals(own.p)
        self.lo, self.hi = self.reals(self.size), self.reals(self.size)
        self.stale = self.indices(len(layout.schedule))


def copy(target: Reals, source: Reals, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


def load(s: Scenario, instance: int) -> None:
    for k in range(s.width):
        s.numbers[k] = s.batch[instance * s.width + k]
    s.offset = s.numbers[s.width - 1]
    s.work += 0.5 * s.width


def set_box(s: Scenario, lo: Reals, hi: Reals) -> None:
    copy(s.lo, lo, s.size)
    copy(s.hi, hi, s.size)
    for step in range(s.rows + s.terms + 1):
        s.stale[step] = True


def set_cutoff(s: Scenario, cutoff: float) -> None:
    """The cost is the last row, so propagation keeps only what costs at most the cutoff."""
    s.row_hi[s.rows] = cutoff - s.offset + 2 * EPS * (abs(cutoff) + abs(s.offset)) if cutoff > -inf else -VAST


def _kept(low: float) -> float:
    """A lower bound, weakened where it is too large or too small to compute with."""
    if abs(low) < TINY:
        return 0.0 if low >= 0 else -TINY
    return min(low, VAST) if low > -VAST else -inf


def narrow(s: Scenario, i: int, low: float, high: float) -> bool:
    """Intersect a variable's range with an interval, of which an end that is NaN says nothing. False if it is empty."""
    lo, hi = s.lo[i], s.hi[i]
    if not (low > lo or high < hi):
        return True
    if s.integer[i]:
        low, high = ceil(low - WHOLE), floor(high + WHOLE)
    low = max(_kept(low), lo) if low > lo else lo
    high = min(0.0 - _kept(-high), hi) if high < hi else hi
    if low > high:  # within the tolerance the range stays as it was, so that the error cannot build up
        return not s.integer[i] and low - high <= CROSSING * max(1.0, min(abs(low), abs(high)))
    s.lo[i], s.hi[i] = low, high
    if s.integer[i] and (low > lo or high < hi):
        s.rounded = True
    if high - low < WORTHWHILE * (hi - lo) - 1e-11 or (lo == -inf and low > lo) or (hi == inf and high < hi):
        for k in range(s.first_use[i], s.first_use[i + 1]):
            s.stale[s.uses[k]] = True
    return True
