"""Piecewise linear functions of one number, for all scenarios at once.

A cut is a complex number, since those sort by their real part first. u is past the cut t where u ≥ t, and past the
cut t + i where u > t. So the piece from t to t + i is the point t alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from jdnlp.program.jumps import FINE, tie
from relaxations.form import Array
from relaxations.intervals import ROUNDING, times

NOISE = 1e-11
"""Values or slopes that differ by this share of their size differ by rounding."""


SMALL = 20_000
"""Results are remembered for arguments of up to this many bytes."""

Function = TypeVar("Function", bound=Callable[..., Any])


class _Call:
    """Arguments that compare by their content: numbers, arrays and tuples of those."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        key, waiting, self.arguments, self.size = list[Any](), list(arguments), arguments, 0
        while waiting and self.size <= SMALL:
            if isinstance(item := waiting.pop(), np.ndarray):
                key += item.shape, item.tobytes()
                self.size += item.nbytes
            elif isinstance(item, tuple):
                waiting += item
            else:
                key.append(item)
        self.key = tuple(key)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: Any) -> bool:
        return bool(self.key == other.key)


def remembered(function: Function) -> Function:
    """The entries of a vector have the same pieces, so each sum or product of them is worked out once."""
    cached = lru_cache(maxsize=256)(lambda call: function(*call.arguments))

    @wraps(function)
    def wrapper(*arguments: Any) -> Any:
        call = _Call(arguments)
        return cached(call) if call.size <= SMALL else function(*arguments)

    return cast(Function, wrapper)


def _column(number: Any) -> Array:
    return np.reshape(number, (-1, 1)).astype(float)


def _beside(*arrays: Array) -> Array:
    batch = max(map(len, arrays))
    return np.concatenate([array if len(array) == batch else array.repeat(batch, 0) for array in arrays], axis=1)


def _taken(array: Array, index: Array) -> Array:
    return np.asarray(array[0][index] if len(array) == 1 else array[np.arange(len(array))[:, None], index])


def _count(cuts: Array, points: Array) -> Array:
    """How many cuts of its scenario each point is past, by bisection."""
    if len(cuts) == 1:
        return np.asarray(cuts[0].searchsorted(points, side="right"))
    count, size = np.zeros((len(cuts), points.shape[1]), int), cuts.shape[1]
    for bit in reversed(range(size.bit_length())):
        more = np.minimum(count + (1 << bit), size)
        count = np.where(_taken(cuts, more - 1) <= points, more, count)
    return count


def difference(a: Array, b: Array, summands: Any = 0.0, noise: float = NOISE) -> Array:
    """a - b, or zero where that is only rounding: of the two, or of the larger summands that they were made from.

    Vast ones excuse no more than their last digits, since far from 0 a true jump is a tiny share of slope · u.
    """
    carried = NOISE * np.minimum(summands, 1e3) + ROUNDING * summands
    rounding = np.maximum(noise * np.maximum(np.abs(a), np.abs(b)), carried)
    return np.where(np.isfinite(a - b) & (np.abs(a - b) <= rounding), 0.0, a - b)


def merged(cuts: Sequence[Array]) -> Array:
    """All the cuts of each scenario, in order and once each. A scenario that has fewer repeats its last."""
    joined = np.sort(_beside(*cuts), axis=1)
    if not joined.size:
        return joined
    if (repeated := joined[:, 1:] == joined[:, :-1]).any():
        joined[:, 1:] = np.where(repeated, joined[:, -1:], joined[:, 1:])
        joined = np.sort(joined, axis=1)[:, : joined.shape[1] - repeated.sum(axis=1).min()]
    return joined[:1] if (joined == joined[0]).all() else joined


class Pieces(NamedTuple):
    """slope[k] · u + shift[k] from cut k - 1 up to cut k. Each array has a row for each scenario, or one for all."""

    cuts: Array
    slope: Array
    shift: Array

    @staticmethod
    def line(slope: Any, shift: Any) -> Pieces:
        return Pieces(np.zeros((1, 0), complex), _column(slope), _column(shift))

    @staticmethod
    def steps(cuts: Array, levels: Array) -> Pieces:
        return Pieces(cuts, np.zeros((1, levels.shape[1])), levels.astype(float)).simplified()

    @staticmethod
    @remembered
    def sign(slope: Any, shift: Any) -> Pieces:
        """The sign of a line."""
        slope, shift = np.broadcast_arrays(_column(slope), _column(shift))
        crosses = (slope != 0) & ~np.isnan(slope) & np.isfinite(shift)
        root = np.where(crosses, -shift / slope, 0.0) + 0.0
        levels = np.where(crosses, np.sign(slope) * [-1, 0, 1], np.sign(shift))
        return Pieces.steps(merged([root + [0, 1j]]), levels)

    @property
    def is_stepped(self) -> bool:
        return not self.slope.any()

    @remembered
    def mapped(self, function: Callable[[Array], Array]) -> Pieces:
        """A function of one that is stepped."""
        return Pieces.steps(self.cuts, function(self.shift))

    def _holding(self, points: Array) -> tuple[Array, Array]:
        """The slope and the shift of the piece that each point or cut is in."""
        index = _count(self.cuts, points)
        return _taken(self.slope, index), _taken(self.shift, index)

    @property
    def rests_at_zero(self) -> bool:
        return bool(((self.slope == 0) & (self.shift == 0)).any())

    def signs(self) -> Pieces:
        """The sign of the function."""
        own, left = self.on(self.cuts), np.full((1, 1), -np.inf, complex)
        root = np.where((own.slope != 0) & np.isfinite(own.shift / own.slope), -own.shift / own.slope, 0.0) + 0.0
        for end in _beside(left, own.cuts).real, _beside(own.cuts, -left).real:
            root = np.where(difference(root, end) == 0, end, root)
        cuts = merged([own.cuts, root + 0j, root + 1j])
        fine, starts, root = own.on(cuts), _beside(left, cuts), own._replace(shift=root).on(cuts).shift
        side = (starts >= root + 1j) * 1.0 - (starts < root)
        return Pieces.steps(cuts, np.where(fine.slope == 0, np.sign(fine.shift), np.sign(fine.slope) * side))

    @property
    def varies(self) -> Array:
        """Mask of the scenarios in which it is no constant."""
        return np.asarray(self.slope.any(axis=1) | (self.shift != self.shift[:, :1]).any(axis=1))

    @remembered
    def of_line(self, slope: Any, shift: Any) -> Pieces:
        """v ↦ f(slope · v + shift)."""
        k, c = np.broadcast_arrays(_column(slope), _column(shift))
        own = self.on(self.cuts)
        place = np.where(k == 0, 0.0, (own.cuts.real - c) / k) + 0.0
        cuts = np.where(k < 0, (place + 1j * (1 - own.cuts.imag))[:, ::-1], place + 1j * own.cuts.imag)
        lines = times(own.slope, k), np.where(k == 0, own.at(c), times(own.slope, c) + own.shift)
        cuts = np.sort(cuts, axis=1)
        cuts = cuts[:1] if (cuts == cuts[0]).all() else cuts
        return Pieces(cuts, *(np.where(k < 0, part[:, ::-1], part) for part in lines)).simplified()

    def at(self, points: Array) -> Array:
        slope, shift = self._holding(points.astype(complex))
        return np.asarray(times(slope, points) + shift)

    def on(self, cuts: Array) -> Pieces:
        """The same function over more cuts. A piece that is empty gets the line of the next."""
        return Pieces(cuts, *self._holding(_beside(np.full((1, 1), -np.inf, complex), cuts)))

    def keeping(self, cuts: Array) -> Pieces:
        """With only the cuts of a mask. Pieces that join take the line of the first."""
        pieces = np.concatenate([[True], cuts])
        return Pieces(self.cuts[:, cuts], self.slope[:, pieces], self.shift[:, pieces])

    def simplified(self) -> Pieces:
        changes = [(array[:, 1:] != array[:, :-1]).any(axis=0) for array in (self.slope, self.shift)]
        return self if (needed := changes[0] | changes[1]).all() else self.keeping(needed)

    def _with(self, other: Pieces) -> tuple[Pieces, Pieces]:
        cuts = merged([self.cuts, other.cuts])
        return self.on(cuts), other.on(cuts)

    @remembered
    def plus(self, other: Pieces) -> Pieces:
        a, b = self._with(other)
        return Pieces(a.cuts, difference(a.slope, -b.slope), a.shift + b.shift).simplified()

    @remembered
    def times(self, steps: Pieces) -> Pieces:
        """The product with a stepped function. Where that is 0, this one need not be finite."""
        a, b = self._with(steps)
        return Pieces(
            a.cuts, *(np.where(b.shift == 0, 0.0, b.shift * part) for part in (a.slope, a.shift))
        ).simplified()

    def jumps(self, knots: Array) -> Array:
        """The rise at each cut, whose places are `knots`."""
        sides = [(self.slope[:, side] * knots, self.shift[:, side]) for side in (slice(1, None), slice(-1))]
        after, before = (a + b for a, b in sides)
        return difference(after, before, sum(np.abs(a) + np.abs(b) for a, b in sides))

    @property
    def bends(self) -> Array:
        """The rise of the slope at each cut."""
        return difference(self.slope[:, 1:], self.slope[:, :-1])

    @remembered
    def has_jumps(self) -> bool:
        own = self.on(self.cuts)
        return bool(own.jumps(own.cuts.real).any())

    @remembered
    def at_integers(self) -> Pieces:
        """A continuous function with the same values at the integers."""
        own = self.on(self.cuts)
        t = own.cuts.real
        t = np.where(np.abs(t - np.round(t)) <= tie(t, FINE), np.round(t), t)
        own = own._replace(cuts=np.sort(t + 1j * own.cuts.imag, axis=1))
        first = np.where(own.cuts.imag > 0, np.floor(own.cuts.real) + 1, np.ceil(own.cuts.real))
        return own._bridged(first - 1, first)

    def at_only(self, points: Array) -> Pieces:
        """A continuous function with the same values at some rising points, of which the last may be infinite."""
        own, last = self.on(self.cuts), points.shape[1] - 1
        t, near = own.cuts.real, 1e-13 * np.abs(np.where(np.isfinite(points), points, 0.0)).max(axis=1, keepdims=True)
        nearest = _taken(points, np.maximum(_count(points, t + near) - 1, 0))
        t = np.where(np.abs(nearest - t) <= near, nearest, t)
        cuts = np.sort(t + 1j * own.cuts.imag, axis=1)
        t, strict = cuts.real, cuts.imag > 0
        count = _count(points, np.where(strict, t + 2 * near, np.nextafter(t - 2 * near, -np.inf)))
        below, above = (_taken(points, np.clip(k, 0, last)) for k in (count - 1, count))
        below = np.where(count == 0, t - 1 - np.abs(t), np.minimum(below, t))
        above = np.where((count > last) | np.isinf(above), t + 1 + np.abs(t), np.maximum(above, t))
        return own._replace(cuts=cuts)._bridged(below, above)

    def _bridged(self, below: Array, above: Array) -> Pieces:
        """With a line across each cut, between two points that have none of interest between them."""
        knots = merged([below + 0j, above + 0j]).real
        values = self.at(knots)
        slope = np.where(np.diff(knots) > 0, np.diff(values) / np.diff(knots), 0.0)
        shift = values[:, :-1] - slope * knots[:, :-1]
        ends = [_beside(old[:, :1], new, old[:, -1:]) for old, new in ((self.slope, slope), (self.shift, shift))]
        return Pieces(knots + 0j, *ends)

    def support(self) -> tuple[Array, Array, bool]:
        """For a function that is 0 or 1: the cuts between which it is 1, and whether it is 1 all the way between."""
        ones = self.shift != 0
        first, last = ones.argmax(axis=1)[:, None], ones.shape[1] - ones[:, ::-1].argmax(axis=1)[:, None]
        edges = _beside(np.full((1, 1), -np.inf, complex), self.cuts, np.full((1, 1), np.inf, complex))
        start, end = (np.take_along_axis(edges, index, 1) for index in (first, last))
        return start, end, bool((ones.sum(axis=1, keepdims=True) == last - first).all())


class Table(NamedTuple):
    """Functions over the same cuts, where their argument is between two bounds."""

    edges: Array
    """The bounds, and between them the cuts' places, moved within the bounds."""
    functions: tuple[Pieces, ...]

    @property
    def knots(self) -> Array:
        return self.edges[:, 1:-1]

    @remembered
    def ranges(self) -> list[tuple[Array, Array]]:
        """Each function's least and greatest value."""
        sides = self.edges[:, :-1], self.edges[:, 1:]
        ends = [_beside(*(times(f.slope, side) + f.shift for side in sides)) for f in self.functions]
        return [(values.min(axis=1), values.max(axis=1)) for values in ends]


def _without_points(function: Pieces, edges: Array) -> Pieces:
    """A piece that is one point takes the line of a neighbour that meets it there, so that it makes no bend."""
    batch = max(len(edges), len(function.slope), len(function.shift))
    slope, shift = (np.repeat(array, batch // len(array), axis=0) for array in function[1:])
    is_point, last = edges[:, 1:] == edges[:, :-1], slope.shape[1] - 1
    points = np.flatnonzero(is_point.any(axis=0)).tolist()
    for k, other in [(k, k - 1) for k in points if k > 0] + [(k, k + 1) for k in points[::-1] if k < last]:
        pair = Pieces(function.cuts[:, :1], slope[:, [k, other]], shift[:, [k, other]])
        meets = is_point[:, k] & (pair.jumps(edges[:, k : k + 1])[:, 0] == 0)
        slope[meets, k], shift[meets, k] = slope[meets, other], shift[meets, other]
    return Pieces(function.cuts, slope, shift)


@remembered
def tabled(functions: tuple[Pieces, ...], lo: Array, hi: Array, widest: float) -> Table:
    """Functions with the fewest cuts that tell their pieces apart within some bounds, and ties at most `widest`."""
    cuts = merged([f.cuts for f in functions])
    lo, hi, t = _column(lo), _column(hi), cuts.real
    # Bounds are derived with a margin, within which no piece is to be reached that the true bounds leave out.
    near = tie(t, widest)
    lo = np.maximum(lo, np.where(np.abs(t - lo) <= near, t, -np.inf).max(axis=1, initial=-np.inf, keepdims=True))
    hi = np.minimum(hi, np.where(np.abs(t - hi) <= near, t, np.inf).min(axis=1, initial=np.inf, keepdims=True))
    lo, hi = np.minimum(lo, hi), np.maximum(lo, hi)
    edges = _beside(lo, np.clip(t, lo, hi), hi)
    # A piece that is out of reach takes the line of the nearest that is not.
    first, last = ((cuts <= bound).sum(axis=1, keepdims=True) for bound in (lo, hi))
    index = np.clip(np.arange(t.shape[1] + 1), first, last)
    reached = [Pieces(cuts, *(np.take_along_axis(array, index, 1) for array in f.on(cuts)[1:])) for f in functions]
    plain = [_without_points(f, edges) for f in reached]
    needed = np.any([((f.jumps(edges[:, 1:-1]) != 0) | (f.bends != 0)).any(axis=0) for f in plain], axis=0)
    return Table(edges[:, np.r_[True, needed, True]], tuple(f.keeping(needed) for f in plain))
