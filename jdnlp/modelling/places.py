"""Where each labelled symbol of a model stands, and the check that no expression pairs two orders of the same labels.

CasADi's functions, such as `dot` and `fmax`, see no labels and pair entries by position. What they made shows in the
expression's graph: a node whose operands stand at the same position, one under each order, and under different labels.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import combinations
from typing import NamedTuple

import casadi as ca
import numpy as np

from jdnlp.base import labels
from jdnlp.base.errors import ModelError
from jdnlp.base.labels import Axes, Axis
from jdnlp.modelling.instructions import operands, operands_first

Spot = tuple[int, int]
"""An order of labels, by its number, and a position in it."""


class _Trace(NamedTuple):
    """The labelled symbols below a node."""

    spots: dict[int, frozenset[Spot]]
    """For each set of labels, where those symbols stand that agree on a label. It is empty if they do not agree."""
    summed: bool = False
    """Whether a sum over labels is among them."""
    picked: bool = False
    """Whether one of them was picked by its label."""


class Places:
    def __init__(self) -> None:
        self.entries: dict[int, tuple[Axes, tuple[int, ...]]] = {}
        """For each entry of a labelled symbol, by its hash: the symbol's axes, and its place along them."""
        self._orders: dict[tuple[Hashable, ...], int] = {}
        self._sets: dict[frozenset[Hashable], list[int]] = {}
        self._picked: set[int] = set()
        self._meant: dict[int, ca.SX] = {}
        """The nodes that pair entries which were picked by their labels. They are held, so that their hashes last."""
        self._aligned: dict[int, tuple[ca.SX, set[int]]] = {}
        """The nodes that an operator made of operands in two orders, and the orders that its result is in."""

    def note(self, symbol: ca.SX, axes: Axes) -> None:
        for entry, place in zip(symbol.nonzeros(), np.ndindex(labels.lengths(axes)[::-1]), strict=True):
            self.entries[entry.element_hash()] = axes, place[::-1]
        for axis in axes:
            if isinstance(axis, tuple) and axis not in self._orders:
                self._sets.setdefault(frozenset(axis), []).append(len(self._orders))
                self._orders[axis] = len(self._orders)

    def is_declared(self, axis: Axis) -> bool:
        return axis in self._orders

    @property
    def has_rivals(self) -> bool:
        """Whether some labels are declared in two orders."""
        return len(self._orders) > len(self._sets)

    def note_picked(self, part: ca.SX) -> None:
        self._picked.update(entry.element_hash() for entry in part.nonzeros())

    def note_meant(self, result: ca.SX) -> None:
        self._meant.update((entry.element_hash(), entry) for entry in result.nonzeros())

    def note_aligned(self, result: ca.SX, axes: Axes) -> None:
        orders = {self._orders[axis] for axis in axes if isinstance(axis, tuple) and axis in self._orders}
        self._aligned.update((entry.element_hash(), (entry, orders)) for entry in result.nonzeros())

    def refuse_crossed(self, what: str, expressions: Iterable[ca.SX]) -> None:
        """Refuse expressions that pair the same labels in two orders by position."""
        if not self.has_rivals:
            return
        search = _Search(self)
        for node in operands_first(entry for expression in expressions for entry in expression.nonzeros()):
            search.visit(node)
        for one, other in search.crossed():
            raise ModelError(
                f"{what} pairs the labels {labels.listed(one)} with {labels.listed(other)}, since CasADi's functions "
                f"and their results go by position. Declare both in one order, or reorder one: x[{labels.listed(one)}]"
            )


class _Search:
    """Follows the labels from the symbols of some expressions up to their roots."""

    def __init__(self, places: Places) -> None:
        self.places, self.orders = places, list(places._orders)
        self.set_of = {order: rivals[0] for rivals in places._sets.values() if len(rivals) > 1 for order in rivals}
        self.traces: dict[int, _Trace] = {}
        self.by_position: list[tuple[Spot, Spot, int, int, bool]] = []
        """Two spots that a node pairs, its operation, its first operand, and whether its operands hold no more."""
        self.by_label: set[tuple[int, int, int]] = set()
        """An operation, its first operand, and an order in which the second has the same label."""

    def _label(self, spot: Spot) -> Hashable:
        return self.orders[spot[0]][spot[1]]

    def _of_symbol(self, key: int) -> _Trace:
        spots = defaultdict[int, frozenset[Spot]](frozenset)
        for axis, position in zip(*self.places.entries.get(key, ((), ())), strict=True):
            if isinstance(axis, tuple) and (order := self.places._orders[axis]) in self.set_of:
                spots[self.set_of[order]] |= {(order, position)}
        return _Trace(dict(spots))

    def _paired(self, node: ca.SX, first: int, one: _Trace, other: _Trace) -> None:
        for shared in one.spots.keys() & other.spots.keys():
            pairs = [(a, b) for a in one.spots[shared] for b in other.spots[shared]]
            if same := [b for a, b in pairs if self._label(a) == self._label(b)]:
                self.by_label.update((node.op(), first, order) for order, _ in same)
                continue
            # An operand that holds one label in two orders may be in either.
            sure = [len({order for order, _ in trace.spots[shared]}) == 1 for trace in (one, other)]
            if any(sure):
                plain = all(sure) and not (one.summed or other.summed or one.picked or other.picked)
                self.by_position += [(a, b, node.op(), first, plain) for a, b in pairs if a[1] == b[1]]

    def _joined(self, one: _Trace, other: _Trace) -> _Trace:
        spots = one.spots | other.spots
        for shared in one.spots.keys() & other.spots.keys():
            a, b = one.spots[shared], other.spots[shared]
            agreed = set(map(self._label, a)) & set(map(self._label, b))
            # Beside a sum over the labels, as in size / sum(size), an entry keeps its own.
            own = frozenset() if one.summed == other.summed else b if one.summed else a
            spots[shared] = frozenset(spot for spot in a | b if self._label(spot) in agreed) or (
                own if a and b else a | b
            )
        return _Trace(spots, one.summed or other.summed or not all(spots.values()), one.picked or other.picked)

    def visit(self, node: ca.SX) -> None:
        key = node.element_hash()
        below = [(k, self.traces[k]) for k in (operand.element_hash() for operand in operands(node))]
        trace = below[0][1] if below else self._of_symbol(key)
        for _, other in below[1:]:
            trace = self._joined(trace, other)
        is_meant = key in self.places._meant or key in self.places._aligned
        for (first, one), (_, other) in () if is_meant else combinations(below, 2):
            self._paired(node, first, one, other)
        if key in self.places._aligned:
            orders = self.places._aligned[key][1]
            kept = {k: frozenset(spot for spot in some if spot[0] in orders) or some for k, some in trace.spots.items()}
            trace = trace._replace(spots=kept)
        self.traces[key] = trace._replace(picked=True) if key in self.places._picked else trace

    def crossed(self) -> Iterator[tuple[tuple[Hashable, ...], ...]]:
        """The orders that are paired by position: in a node that leaves no doubt, or wherever they differ."""
        found = defaultdict[tuple[int, int], set[int]](set)
        for (order, position), (rival, _), operation, first, plain in self.by_position:
            if (operation, first, rival) in self.by_label:  # each entry meets every other, as in an outer product
                continue
            pair = min(order, rival), max(order, rival)
            found[pair].add(position)
            one, other = (self.orders[k] for k in pair)
            if plain or len(found[pair]) == sum(a != b for a, b in zip(one, other, strict=True)):
                yield one, other
