"""CasADi symbols that are indexed by label."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import labels
from jdnlp.base.errors import ModelError
from jdnlp.base.labels import Axes, Axis


class Labelled(ca.SX):
    """An `SX` whose rows or columns have labels. Whatever is computed from it is a plain `SX`."""

    __pandas_priority__ = 5000
    """A Series or a DataFrame on the left of an operator leaves the work to this class."""

    def __init__(self, symbols: ca.SX, called: str, axes: Axes) -> None:
        super().__init__(symbols)
        self._called, self._axes = called, axes
        self._places = [{label: k for k, label in enumerate(labels.along(axis))} for axis in axes]
        # Where whole numbers are labels, they are no positions, unless the two agree.
        self._counted = [all(label == k for label, k in at.items() if labels.is_whole(label)) for at in self._places]

    def _place(self, axis: int, key: Any) -> int:
        places = self._places[axis]
        if callable(key.__hash__):
            if key in places:
                return places[key]
            if labels.is_whole(key) and self._counted[axis] and -len(places) <= key < len(places):
                return int(key) % len(places)
            if (place := labels.positions(self._axes[axis], [key])[0]) is not None:
                return place
        raise ModelError(f"{self._called} has no label {key!r}. Its labels are {labels.listed(list(places))}")

    def _pick(self, axis: int, key: Any) -> int | list[int]:
        if isinstance(key, slice):
            start, stop = (
                end if end is None or labels.is_whole(end) else self._place(axis, end) + past
                for end, past in ((key.start, 0), (key.stop, 1))
            )
            return list(range(len(self._places[axis]))[start : stop : key.step])
        if isinstance(key, list | range) or np.ndim(key) == 1 and not isinstance(key, tuple):
            return [self._place(axis, each) for each in key]
        return self._place(axis, key)

    def __getitem__(self, key: Any) -> ca.SX:
        """As CasADi indexes, with labels for positions. One key picks a row of a matrix, and gives it as a column."""
        is_label = any(isinstance(label, tuple) for label in list(self._places[0])[:1]) and isinstance(key, tuple)
        both = isinstance(key, tuple) and len(key) == 2
        if both and is_label:
            both = isinstance(key[0], tuple | slice | list)
        keys = key if both else (key, slice(None))
        if len(self._axes) == 1:
            if both and not (keys[1] == 0 or isinstance(keys[1], slice)):
                raise ModelError(f"{self._called} has one axis, but its index is {key!r}")
            keys = keys[:1]
        picks = [self._pick(axis, each) for axis, each in enumerate(keys)]
        part = super().__getitem__((*picks, 0)[:2])
        whole = [isinstance(each, slice) and each == slice(None) for each in keys]
        if not both and len(picks) == 2 and isinstance(picks[0], int):
            part = part.T
        # A part in another order, such as the hours before each hour, must not be put back in order by its labels.
        kept = tuple(axis for axis, all_of_it in zip(self._axes, whole, strict=True) if all_of_it)
        if len(kept) == sum(isinstance(pick, list) for pick in picks) and labels.has_labels(kept):
            return Labelled(part, self._called, kept) if len(kept) == 2 or part.is_column() else part
        return part

    def by_label(self) -> dict[Any, Any]:
        """The entries, or the rows of a matrix, under their labels."""
        rows = zip(self._places[0], ca.vertsplit(ca.SX(self)), strict=True)
        if len(self._axes) == 1:
            return dict(rows)
        return {label: dict(zip(self._places[1], ca.horzsplit(row), strict=True)) for label, row in rows}

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        """CasADi's own method knows its classes, but not their subclasses."""
        return function(*_unlabelled(args), **{key: _unlabelled(value) for key, value in kwargs.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return Labelled, (ca.SX(self), self._called, self._axes)

    def __copy__(self) -> Labelled:
        return Labelled(self, self._called, self._axes)

    def __deepcopy__(self, memo: Any = None) -> Labelled:
        return self.__copy__()


def _unlabelled(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_unlabelled, value))
    return ca.SX(value) if isinstance(value, Labelled) else value


def _same_labels(axis: Axis, other: Axis) -> bool:
    return isinstance(axis, tuple) and isinstance(other, tuple) and set(axis) == set(other)


def in_order(value: Any, axes: Axes, what: str, blank: Any = np.nan, *, complete: bool = True) -> Any:
    """`labels.aligned`, also for a labelled symbol whose labels are those of the axes."""
    own = value._axes if isinstance(value, Labelled) else axes
    if own != axes and all(any(_same_labels(one, other) for other in axes) for one in own):
        value = value.by_label()
    return labels.aligned(value, axes, what, blank, complete=complete)


def _aligning(name: str) -> Callable[[Labelled, Any], Any]:
    def operator(self: Labelled, other: Any) -> Any:
        if isinstance(other, Labelled | Mapping) or hasattr(other, "iloc"):
            other = in_order(other, self._axes, f"what {self._called} is combined with")
            other = other.to_numpy(float) if hasattr(other, "iloc") else other
        return getattr(ca.SX(self), name)(_unlabelled(other))

    return operator


for _operator in "add", "sub", "mul", "truediv", "pow":
    setattr(Labelled, f"__r{_operator}__", _aligning(f"__r{_operator}__"))
for _operator in "add", "sub", "mul", "truediv", "pow", "le", "ge", "lt", "gt", "eq":
    setattr(Labelled, f"__{_operator}__", _aligning(f"__{_operator}__"))
