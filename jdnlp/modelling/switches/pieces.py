"""Piecewise linear functions of one number, for all scenarios at once.

A cut is a complex number, since those sort by their real part first. u is past the cut t where u ≥ t, and past the
cut t + i where u > t. So the piece from t to t + i is the point t alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jdnlp.program.declared import FINE, tie
from relaxations.form import Array
from relaxations.intervals import ROUNDING, times

NOISE = 1e-11
"""Values or slopes that differ by this share of their size differ by rounding."""


def _column(number: Any) -> Array:
    return np.reshape(number, (-1, 1)).astype(float)


def _beside(*arrays: Array) -> Array:
    batch = max(map(len, arrays))
    return np.hstack([np.broadcast_to(array, (batch, array.shape[1])) for array in arrays])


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
    last = joined[:, -1:].copy()
    repeated = np.c_[np.zeros(len(joined), bool), joined[:, 1:] == joined[:, :-1]]
    joined = np.sort(np.where(repeated, last, joined), axis=1)[:, : (~repeated).sum(axis=1).max()]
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
    def sign(slope: Any, shift: Any) -> Pieces:
        """The sign of a line."""
        slope, shift = np.broadcast_arrays(_column(slope), _column(shift))
        crosses = (slope != 0) & np.isfinite(shift)
        root = np.where(crosses, -shift / slope, 0.0) + 0.0
        levels = np.where(crosses, np.sign(slope) * [-1, 0, 1], np.sign(shift))
        return Pieces.steps(merged([root + [0, 1j]]), levels)

    @property
    def is_stepped(self) -> bool:
        return not self.slope.any()

    def mapped(self, function: Callable[[Array], Array]) -> Pieces:
        """A function of one that is stepped."""
        return Pieces.steps(self.cuts, function(self.shift))

    def _holding(self, points: Array) -> tuple[Array, Array]:
        """The slope and the shift of the piece that each point or cut is in."""
        if len(self.cuts) == 1:
            index = np.searchsorted(self.cuts[0], points, side="right")
        else:
            index = sum((cut[:, None] <= points for cut in self.cuts.T), np.zeros(points.shape, int))
        return np.take_along_axis(self.slope, index, 1), np.take_along_axis(self.shift, index, 1)

    def at(self, points: Array) -> Array:
        slope, shift = self._holding(points.astype(complex))
        return np.asarray(times(slope, points) + shift)

    def on(self, cuts: Array) -> Pieces:
        """The same function over more cuts. A piece that is empty gets the line of the next."""
        return Pieces(cuts, *self._holding(_beside(np.full((1, 1), -np.inf, complex), cuts)))

    def keeping(self, cuts: Array) -> Pieces:
        """With only the cuts of a mask. Pieces that join take the line of the first."""
        pieces = np.r_[True, cuts]
        return Pieces(self.cuts[:, cuts], self.slope[:, pieces], self.shift[:, pieces])

    def simplified(self) -> Pieces:
        changes = [(array[:, 1:] != array[:, :-1]).any(axis=0) for array in (self.slope, self.shift)]
        return self.keeping(changes[0] | changes[1])

    def plus(self, other: Pieces) -> Pieces:
        a, b = (f.on(merged([self.cuts, other.cuts])) for f in (self, other))
        return Pieces(a.cuts, difference(a.slope, -b.slope), a.shift + b.shift).simplified()

    def times(self, steps: Pieces) -> Pieces:
        """The product with a stepped function. Where that is 0, this one need not be finite."""
        a, b = (f.on(merged([self.cuts, steps.cuts])) for f in (self, steps))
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

    def at_integers(self) -> Pieces:
        """A continuous function with the same values at the integers."""
        own = self.on(self.cuts)
        if not own.jumps(own.cuts.real).any():
            return self
        t = own.cuts.real
        t = np.where(np.abs(t - np.round(t)) <= tie(t, FINE), np.round(t), t)
        own = own._replace(cuts=np.sort(t + 1j * own.cuts.imag, axis=1))
        first = np.where(own.cuts.imag > 0, np.floor(own.cuts.real) + 1, np.ceil(own.cuts.real))
        knots = merged([first - 1 + 0j, first + 0j]).real
        values = own.at(knots)
        slope = np.where(np.diff(knots) > 0, np.diff(values) / np.diff(knots), 0.0)
        shift = values[:, :-1] - slope * knots[:, :-1]
        ends = [_beside(old[:, :1], new, old[:, -1:]) for old, new in ((own.slope, slope), (own.shift, shift))]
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
    functions: list[Pieces]

    @property
    def knots(self) -> Array:
        return self.edges[:, 1:-1]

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


def tabled(functions: Sequence[Pieces], lo: Array, hi: Array, widest: float) -> Table:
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
    return Table(edges[:, np.r_[True, needed, True]], [f.keeping(needed) for f in plain])
