"""Puts one operand of an operation in the order of the other's labels."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import labels
from jdnlp.base.errors import ModelError
from jdnlp.base.labels import Axes, Axis


class Part(tuple[Hashable, ...]):
    """The labels of some entries that were picked from a symbol.

    Data or a symbol with just these labels is aligned by them. Another part is not, as in `level[1:] - level[:-1]`.
    """


class Rearranged(Part):
    """All of a symbol's labels, in the order that was asked for. Only data is aligned by them."""


def sides(axes: Axes) -> tuple[Axis, Axis]:
    """The rows and the columns. A vector is a column."""
    rows, columns = (*axes, 1, 1)[:2]
    return rows, columns


def is_labelled(axis: Axis) -> bool:
    return isinstance(axis, tuple) and not isinstance(axis, Part)


def is_keyed(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "iloc")


def same_labels(axis: Axis, other: Axis) -> bool:
    if not all(isinstance(each, tuple) and not isinstance(each, Rearranged) for each in (axis, other)):
        return False
    return (is_labelled(axis) or is_labelled(other)) and set(labels.along(axis)) == set(labels.along(other))


def _refuse_overlap(axis: Axis, other: Axis, what: str) -> None:
    """Names that two axes share must meet. Numbers and times need not, since one axis may lag the other."""
    ours, theirs = labels.along(axis), labels.along(other)
    if is_labelled(axis) and is_labelled(other) and len(ours) == len(theirs):
        shared = set(ours) & set(theirs)
        if any(isinstance(a, str) and a in shared and a != b for a, b in zip(ours, theirs, strict=True)):
            raise ModelError(
                f"{what} has the labels {labels.listed(theirs)}, which are only partly {labels.listed(ours)}. Pick the "
                "entries to pair from either, as in x[[...]]"
            )


def reordered(value: ca.SX, own: Axes, axes: Axes, what: str) -> tuple[ca.SX, Axes]:
    """A labelled expression in the order of some axes and spread along them, and the labels that it then has."""
    have, want = list(sides(own)), sides(axes)
    if 1 in value.shape and value.shape[::-1] == labels.lengths(want) != value.shape:
        return value, own  # a row with a column may be meant as a table of all pairs
    if sum(map(same_labels, have[::-1], want)) > sum(map(same_labels, have, want)):
        value, have = value.T, have[::-1]
    is_aligned = any(map(same_labels, have, want))
    picks = [list(range(count)) for count in value.shape]
    for k, (axis, wanted) in enumerate(zip(have, want, strict=True)):
        if same_labels(axis, wanted):
            place = {label: i for i, label in enumerate(labels.along(axis))}
            picks[k], have[k] = [place[label] for label in labels.along(wanted)], wanted
        elif is_aligned and value.shape[k] == 1:
            picks[k], have[k] = [0] * len(labels.along(wanted)), wanted
        else:
            _refuse_overlap(wanted, axis, what)
    return value[picks[0], picks[1]] if is_aligned else value, tuple(have)


def _bears_on(data: Any, axis: Axis) -> bool:
    """Whether the labels of a Series or a DataFrame have anything to do with an axis."""
    if not isinstance(axis, tuple):
        return False
    found = [set(labels.positions(axis, index)) for index in data.axes]
    return set(range(len(axis))) in found if isinstance(axis, Part) else any(some - {None} for some in found)


def data_in_order(data: Any, axes: Axes, what: str, *, strict: bool) -> tuple[Any, Axes]:
    """A mapping, Series or DataFrame in the order of some axes, and the labels that it then has.

    Unless it is `strict`, a Series or a DataFrame whose labels are all foreign to the axes goes by position.
    """
    if hasattr(data, "iloc"):
        is_stacked = len(axes) == 2 and data.index.nlevels > 1
        if not (strict or is_stacked or any(_bears_on(data, axis) for axis in axes)):
            return data.to_numpy(float), ()
        if len(axes) == 1 and data.ndim == 2 and data.shape[1] > 1 and _bears_on(data.iloc[:, 0], axes[0]):
            columns = np.column_stack([data_in_order(c, axes, what, strict=strict)[0] for _, c in data.items()])
            return columns, (axes[0], tuple(data.columns) if data.columns.is_unique else data.shape[1])
    found = labels.aligned(data, axes, what)
    return found.to_numpy(float) if hasattr(found, "iloc") else found, axes


def joint_axes(shape: tuple[int, int], operands: list[Axes]) -> Axes:
    """The labels of a result that was computed entry by entry from operands which are in one order."""
    axes: list[Axis] = []
    for k, count in enumerate(shape):
        found = [axis for own in operands if isinstance(axis := sides(own)[k], tuple) and len(axis) == count]
        whole = [axis for axis in found if is_labelled(axis)]
        axes.append(whole[0] if whole else found[0] if len(set(found)) == 1 else count)
    return tuple(axes[:1] if axes[1] == 1 else axes)
