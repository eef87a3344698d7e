"""Labels along the axes of a variable or a parameter, and values that are given by label."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from datetime import datetime, time
from itertools import product
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from relaxations.form import Array

Axis = int | tuple[Hashable, ...]
"""A length, or labels."""
Axes = tuple[Axis, ...]

LISTED = 12
"""How many labels a message lists."""


def is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer)


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | ca.SX | ca.MX | ca.DM)


def _plain(label: Any) -> Any:
    if isinstance(label, np.datetime64):
        return label.astype("datetime64[us]").item()
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    return label.item() if isinstance(label, np.generic) else label


def text(label: Any) -> str:
    if isinstance(label, tuple):
        return ",".join(map(text, label))
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def listed(labels: Sequence[Any]) -> str:
    return "[" + ", ".join([*map(repr, labels[:LISTED]), *["…"] * (len(labels) > LISTED)]) + "]"


def _axis(name: str, given: Any) -> Axis | None:
    if is_whole(given):
        return int(given) if given >= 0 else None
    if not _is_collection(given) or getattr(given, "ndim", 1) != 1:
        return None
    # A set of strings has another order in each process.
    ordered = sorted(given, key=text) if isinstance(given, set | frozenset) else given
    labels = tuple(map(_plain, ordered))
    if not all(isinstance(label, Hashable) and not isinstance(label, ca.SX | ca.MX | range | Set) for label in labels):
        return None
    for label, times in Counter(map(text, labels)).items():
        if times > 1:
            raise ModelError(f"the label {label!r} of {name!r} is used twice")
    return labels


def axes_of(name: str, shape: Any) -> Axes:
    """A declaration's axes. A list of one or two whole numbers holds lengths, as a tuple of them does."""
    if isinstance(shape, tuple):
        several = not shape or not all(isinstance(part, str) for part in shape)
    elif isinstance(shape, list):
        nested = any(_is_collection(part) and not isinstance(part, tuple) for part in shape)
        several = nested or (len(shape) <= 2 and all(map(is_whole, shape)))
    else:
        several = False
    axes = [_axis(name, part) for part in (shape if several else [shape])]
    if len(axes) > 2 or None in axes:
        raise ModelError(
            f"the shape of {name!r} must be (), a length or (rows, columns), not {shape!r}. A list of labels may "
            "stand for any length"
        )
    return tuple(axis for axis in axes if axis is not None)


def along(axis: Axis) -> Sequence[Any]:
    """The labels of an axis. One that has none goes by position."""
    return range(axis) if isinstance(axis, int) else axis


def lengths(axes: Axes) -> tuple[int, ...]:
    return tuple(len(along(axis)) for axis in axes)


def has_labels(axes: Axes) -> bool:
    return any(isinstance(axis, tuple) for axis in axes)


def entry_names(name: str, axes: Axes) -> list[str]:
    """The names of an array's entries, column by column as CasADi orders them."""
    texts = [list(map(text, along(axis))) for axis in axes[::-1]]
    return [f"{name}[{','.join(index[::-1])}]" for index in product(*texts)] if axes else [name]


def _is_midnight(label: Any) -> bool:
    return isinstance(label, datetime) and label == label and label.time() == time()


def positions(axis: Axis, keys: Iterable[Any]) -> list[int | None]:
    """Where keys are along an axis. A key that was read from a file as text finds the label that prints as it."""
    days = {k: label.date() for k, label in enumerate(along(axis)) if _is_midnight(label)}
    place: dict[Any, int] = {text(label): k for k, label in [*days.items(), *enumerate(along(axis))]}
    place |= {label: k for k, label in enumerate(along(axis))}
    return [place.get(key, place.get(text(key))) for key in map(_plain, keys)]


def _is_counted(index: Any) -> bool:
    return list(index) == list(range(len(index)))


def _keyed(value: Any, axes: Axes, what: str) -> Mapping[Any, Any] | None:
    """A value as a mapping by label, or None if it goes by position."""
    if isinstance(value, Mapping):
        return value
    if not (hasattr(value, "iloc") and has_labels(axes)):
        return None
    indices = [index for index in value.axes if not _is_counted(index)]
    if not indices and not any(set(along(axis)) == set(index) for axis in axes for index in value.axes):
        return None
    for index in value.axes:
        for label in index[index.duplicated()]:
            raise ModelError(f"{what} gives the label {label!r} twice")
    return dict(value.items()) if value.ndim == 1 else {label: row for label, row in value.iterrows()}


def _fill(into: Array, value: Any, axes: Axes, what: str, complete: bool) -> None:
    keyed = _keyed(value, axes, what) if axes else None
    if keyed is None:
        if isinstance(value, ca.SX):
            places = checks.fitted(
                np.arange(value.numel()).reshape(checks.shape_of(value), order="F"), into.shape, what
            )
            for index in np.ndindex(into.shape):
                into[index] = ca.densify(value).nz[int(places[index])]
        elif value is not None:
            into[...] = checks.fitted(value, into.shape, what)
        return
    found = [positions(axis, keyed) for axis in axes]
    if len(axes) == 2 and all(None in places for places in found) and all(isinstance(key, tuple) for key in keyed):
        split = -1 if any(isinstance(label, tuple) for label in along(axes[0])) else 1
        rows: dict[Any, dict[Any, Any]] = {}
        for key, entry in keyed.items():
            row, column = (part[0] if len(part) == 1 else part for part in (key[:split], key[split:]))
            rows.setdefault(row, {})[column] = entry
        keyed, found = rows, [positions(axis, rows) for axis in axes]
    k = min(range(len(axes)), key=lambda k: (found[k].count(None), len(along(axes[k])) != len(keyed)))
    labels = along(axes[k])
    for (key, entry), place in zip(keyed.items(), found[k], strict=True):
        if place is None:
            raise ModelError(f"{what} has the unknown label {key!r}. The labels are {listed(labels)}")
        _fill(into.swapaxes(0, k)[place, ...], entry, axes[:k] + axes[k + 1 :], f"{what} at {key!r}", complete)
    for place in sorted(set(range(len(labels))) - set(found[k])) if complete else ():
        raise ModelError(f"{what} gives nothing for the label {labels[place]!r}")


def aligned(value: Any, axes: Axes, what: str, blank: Any = np.nan, *, complete: bool = True) -> Any:
    """A mapping, Series or DataFrame as an array in the order of the axes. Any other value is left as it is.

    Labels of one axis give the same value all along the other. `blank` stands for None, and for the labels that are
    left out unless it must be `complete`. If any value is an expression, so is the result.
    """
    if not axes or _keyed(value, axes, what) is None:
        return value
    entries = np.full(lengths(axes), blank, object)
    _fill(entries, value, axes, what, complete)
    if not any(isinstance(entry, ca.SX) for entry in entries.flat):
        return entries.astype(float)
    return ca.reshape(ca.vcat(entries.ravel(order="F").tolist()), *(*entries.shape, 1)[:2])
