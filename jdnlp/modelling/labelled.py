"""CasADi expressions that are indexed by label, and that keep their labels through arithmetic."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import checks, labels
from jdnlp.base.errors import ModelError
from jdnlp.base.labels import Axes, Axis
from jdnlp.modelling.alignment import (
    Part,
    Rearranged,
    data_in_order,
    is_keyed,
    is_labelled,
    joint_axes,
    reordered,
    sides,
)
from jdnlp.modelling.places import Places

_PAIRING = np.dot, np.vdot, np.inner, np.where, np.clip
"""NumPy's functions, other than its ufuncs, that pair the entries of vectors."""


class Labelled(ca.SX):
    """An `SX` whose rows or columns have labels. Its operators align the other operand, and keep the labels."""

    __pandas_priority__ = 5000
    """A Series or a DataFrame on the left of an operator leaves the work to this class."""

    def __new__(cls, *given: Any, **options: Any) -> Any:
        """Code that calls `type(x)(...)` with the arguments of an `SX` gets one."""
        return super().__new__(cls) if len(given) > 2 and isinstance(given[1], str) else ca.SX(*given)

    def __init__(
        self, entries: ca.SX, called: str, axes: Axes, places: Places | None = None, computed: bool = False,
        picked: bool = False,
    ) -> None:  # fmt: skip
        """A whole number indexes what is `computed` by position. What is `picked` was chosen by its labels."""
        super().__init__(entries)
        self._called, self._axes, self._computed, self._picked = called, axes, computed, picked
        self._model = places or Places()

    @cached_property
    def _places(self) -> list[dict[Any, int]]:
        return [{label: k for k, label in enumerate(labels.along(axis))} for axis in self._axes]

    @cached_property
    def _counted(self) -> list[bool]:
        """Where whole numbers are labels, they are no positions, unless the two agree."""
        return [all(label == k for label, k in at.items() if labels.is_whole(label)) for at in self._places]

    def _like(self, entries: ca.SX, axes: Axes, *, computed: bool = True, picked: bool = False) -> ca.SX:
        """An expression with labels, or a plain one if it has none to keep."""
        axes = axes[:1] if sides(axes)[1] == 1 else axes
        picked = picked and self._model.has_rivals
        if not (picked or labels.has_labels(axes)):
            return entries
        return Labelled(entries, self._called, axes, self._model, computed, picked)

    def _place(self, axis: int, key: Any) -> int:
        places = self._places[axis]
        if callable(key.__hash__):
            is_position = labels.is_whole(key) and (self._computed or self._counted[axis])
            if is_position and -len(places) <= key < len(places):
                return int(key) % len(places) if self._computed or key not in places else places[key]
            if key in places:
                return places[key]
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

    def _part(self, axis: Axis, pick: int | list[int]) -> Axis:
        """The labels of some entries along an axis."""
        if isinstance(pick, int) or isinstance(axis, int):
            return np.size(pick)
        part = tuple(axis[k] for k in pick)
        if part == axis:
            return axis
        if len(set(pick)) == len(pick) < len(axis):
            return Part(part)
        # All entries in another order, such as the hours before each hour, must not be put back in order.
        return Rearranged(part) if self._model.is_declared(part) else len(pick)

    def _is_by_label(self, axis: int, key: Any) -> bool:
        some = list(key) if isinstance(key, list | range) or getattr(key, "ndim", 0) == 1 else [key]
        by_position = self._computed or self._counted[axis] and not set(range(2)) <= self._places[axis].keys()
        return not isinstance(key, slice) and not (by_position and all(map(labels.is_whole, some)))

    def _by_position(self, key: Any) -> ca.SX:
        part, keys = super().__getitem__(key), key if isinstance(key, tuple) else (key, slice(None))
        if not isinstance(key, tuple) and not self.is_column():
            return part
        axes = [
            self._part(axis, list(range(len(labels.along(axis)))[each])) if isinstance(each, slice) else count
            for axis, each, count in zip(sides(self._axes), keys, part.shape, strict=True)
        ]
        return self._like(part, tuple(axes), picked=self._picked) if labels.lengths(tuple(axes)) == part.shape else part

    def __getitem__(self, key: Any) -> ca.SX:
        """As CasADi indexes, with labels for positions. One key picks a row of a matrix, and gives it as a column."""
        if self._computed and _is_position(key):
            return self._by_position(key)
        if self._computed and self._axes[0] == 1 and not isinstance(key, tuple):
            return self.T[key].T
        is_label = any(isinstance(label, tuple) for label in labels.along(self._axes[0])[:1]) and isinstance(key, tuple)
        both = isinstance(key, tuple) and len(key) == 2
        if both and is_label:
            both = isinstance(key[0], tuple | slice | list)
        keys = key if both else (key, slice(None))
        if len(self._axes) == 1:
            if both and not (keys[1] == 0 or isinstance(keys[1], slice)):
                raise ModelError(f"{self._called} has one axis, but its index is {key!r}")
            keys = keys[:1]
        picks = [self._pick(axis, each) for axis, each in enumerate(keys)]
        part, axes = super().__getitem__((*picks, 0)[:2]), tuple(map(self._part, self._axes, picks))
        if not both and len(picks) == 2 and isinstance(picks[0], int):
            part, axes = part.T, axes[::-1]
        whole = [isinstance(each, slice) and each == slice(None) for each in keys]
        is_symbol = not self._computed and whole == [isinstance(pick, list) for pick in picks] and axes[0] != 1
        chosen = [k for k, each in enumerate(keys) if self._model.has_rivals and self._is_by_label(k, each)]
        picked = any(not is_labelled(self._part(self._axes[k], picks[k])) for k in chosen)
        if picked:
            self._model.note_picked(part)
        return self._like(part, axes, computed=not (is_symbol and labels.has_labels(axes)), picked=picked)

    def __len__(self) -> int:
        return int(self.size1())

    def sum(self, axis: int | None = None) -> ca.SX:
        """The sum of all entries, or as in NumPy that along one axis of a matrix, which keeps the other's labels."""
        if axis is None or (axis in (0, -1) and len(self._axes) == 1):
            return ca.sum1(ca.vec(self))
        if len(self._axes) == 1 or axis not in (0, 1, -1, -2):
            raise ModelError(f"{self._called} has no axis {axis!r} to sum along")
        total = ca.sum2(self) if axis % 2 else ca.sum1(self).T
        return self._like(total, (self._axes[1 - axis % 2],), computed=self._computed)

    @property
    def T(self) -> ca.SX:  # noqa: N802
        return self._like(ca.transpose(self), sides(self._axes)[::-1], picked=self._picked)

    def __matmul__(self, other: Any) -> Any:
        (rows, inner), columns = sides(self._axes), None
        if isinstance(other, Labelled):
            own, columns = sides(other._axes)
            other = reordered(ca.SX(other), (own, other.size2()), (inner, other.size2()), self._operand)[0]
        elif is_keyed(other):
            other, axes = data_in_order(other, (inner,), self._operand, strict=False)
            columns = sides(axes)[1]
        product = ca.SX(self).__matmul__(other)
        if not isinstance(product, ca.SX):
            return product
        return self._like(product, joint_axes(product.shape, [(rows, columns or 1)]))

    def __rmatmul__(self, other: Any) -> Any:
        if not is_keyed(other):
            return ca.SX(self).__rmatmul__(other)
        return (self.T @ getattr(other, "T", other)).T

    @property
    def _operand(self) -> str:
        return f"what {self._called} is combined with"

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and ufunc.signature is None:
            return entrywise(lambda *plain: ufunc(*plain, **options), *inputs)
        if ufunc is np.matmul and not options and all(isinstance(x, Labelled) or is_keyed(x) for x in inputs):
            return inputs[0] @ inputs[1] if inputs[0] is self else self.__rmatmul__(inputs[0])
        return getattr(ufunc, method)(*_unlabelled(inputs), **options)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        """CasADi's own method knows its classes, but not their subclasses."""
        options = {key: _unlabelled(value) for key, value in kwargs.items()}
        known = [x for x in args if isinstance(x, Labelled) or is_keyed(x)]
        if function in _PAIRING and known and all(getattr(x, "shape", ())[1:] in ((), (1,)) for x in known):
            args = [entrywise(lambda _, data: ca.SX(data), self, x) if is_keyed(x) else x for x in args]
            return entrywise(lambda *plain: function(*plain, **options), *args, keep=function in _PAIRING[3:])
        return function(*_unlabelled(args), **options)

    def __reduce__(self) -> tuple[Any, ...]:
        return Labelled, (ca.SX(self), self._called, self._axes, None, self._computed)

    def __copy__(self) -> Labelled:
        return Labelled(self, self._called, self._axes, self._model, self._computed, self._picked)

    def __deepcopy__(self, memo: Any = None) -> Labelled:
        return self.__copy__()


def _is_position(key: Any) -> bool:
    """Whether an index is one that CasADi takes."""
    if isinstance(key, slice):
        key = [end for end in (key.start, key.stop) if end is not None]
    if isinstance(key, tuple | list):
        return all(map(_is_position, key))
    return isinstance(key, int | float | np.number | range | ca.DM | ca.Sparsity | ca.Slice) or (
        getattr(getattr(key, "dtype", None), "kind", "O") in "biuf"
    )


def _unlabelled(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_unlabelled, value))
    return ca.SX(value) if isinstance(value, Labelled) else value


def _in_one_order(lead: Labelled, operands: Sequence[Any]) -> list[tuple[Any, Axes]]:
    found = []
    for operand in operands:
        if isinstance(operand, Labelled) and operand._axes != lead._axes:
            found.append(reordered(ca.SX(operand), operand._axes, lead._axes, lead._operand))
        elif is_keyed(operand):
            found.append(data_in_order(operand, lead._axes, lead._operand, strict=not lead._computed))
        else:
            found.append((_unlabelled(operand), lead._axes))
    return found


def entrywise(function: Callable[..., Any], *operands: Any, keep: bool = True) -> Any:
    """A function that pairs entries, of operands that are aligned by their labels. Its result may `keep` them."""
    known = [operand for operand in operands if isinstance(operand, Labelled)]
    if not known:
        return function(*operands)
    lead = max(known, key=lambda x: (math.prod(x.shape), sum(map(is_labelled, x._axes))))
    values, axes = zip(*_in_one_order(lead, operands), strict=True)
    result = function(*values)
    entries = checks.native(result)
    if not (keep and isinstance(entries, ca.SX)) or entries.size1() != lead.size1() != 1:
        return result
    if picked := any(operand._picked for operand in known):
        lead._model.note_meant(entries)
    if lead._model.has_rivals and len({x._axes for x in known if any(map(is_labelled, x._axes))}) > 1:
        lead._model.note_aligned(entries, lead._axes)
    return lead._like(entries, joint_axes(entries.shape, [lead._axes, *axes]), picked=picked and entries.is_scalar())


def in_order(value: Any, axes: Axes, what: str, blank: Any = np.nan, *, complete: bool = True) -> Any:
    """`labels.aligned`, also for a labelled expression."""
    if isinstance(value, Labelled):
        return reordered(ca.SX(value), value._axes, axes, what)[0]
    return labels.aligned(checks.native(value), axes, what, blank, complete=complete)


def axes_of(value: Any) -> Axes:
    """The labels of an expression, if it has any."""
    return value._axes if isinstance(value, Labelled) else ()


def _aligning(name: str) -> Callable[..., Any]:
    def method(self: Labelled, *others: Any) -> Any:
        return entrywise(getattr(ca.SX, name), self, *others)

    return method


_ARITHMETIC = "add", "sub", "mul", "truediv", "floordiv", "mod", "pow"
for _name in (
    *(f"__{side}{name}__" for name in _ARITHMETIC for side in ("", "r", "i")),
    *(f"__{name}__" for name in ("le", "ge", "lt", "gt", "eq", "ne", "neg", "pos", "abs", "floor", "ceil")),
    *("fmin", "fmax", "fabs", "sqrt", "exp", "expm1", "log", "log10", "log1p", "sin", "cos", "tan", "tanh", "sign"),
    *("arcsin", "arccos", "arctan", "sinh", "cosh", "erf", "floor", "ceil", "hypot", "logic_and", "logic_or"),
):
    setattr(Labelled, _name, _aligning(_name))
