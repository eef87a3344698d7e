"""Checks what is given with a variable, and names rows by the labels of the symbols in them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import checks, labels
from jdnlp.base.errors import ModelError
from jdnlp.base.labels import Axes
from jdnlp.modelling.labelled import in_order
from jdnlp.modelling.places import Places
from relaxations.form import Array

Expression = Callable[[Any, str], ca.SX]
"""Turns what a user gave, and what messages call it, into an expression of the model."""


def is_symbolic(given: Any) -> bool:
    parts = given if isinstance(given, list | tuple) else [given]
    return any(isinstance(checks.native(part), ca.SX | ca.MX) for part in parts)


def stacked(given: Any, what: str, expression: Expression) -> ca.SX:
    """An expression, or a list of scalar ones as a column."""
    parts = [expression(part, what) for part in (given if isinstance(given, list | tuple) else [given])]
    if len(parts) > 1 and not all(part.is_scalar() for part in parts):
        raise ModelError(f"{what} is a list, so each of its entries must be a scalar")
    return ca.densify(ca.vertcat(*parts))


def _broadcast(bound: ca.SX, shape: tuple[int, ...], what: str) -> ca.SX:
    places = checks.fitted(np.arange(bound.numel()).reshape(checks.shape_of(bound), order="F"), shape, what)
    return ca.reshape(bound.nz[places.astype(int).ravel(order="F").tolist()], *(*shape, 1, 1)[:2])


def _without_none(given: Any, blank: float) -> Any:
    if isinstance(given, list | tuple):
        return [_without_none(part, blank) for part in given]
    return blank if given is None else given


@dataclass(frozen=True, eq=False)
class Box:
    """What is given with a variable. Arrays are flat, in CasADi's order."""

    lb: Array
    ub: Array
    integer: Array
    initial: Array | None
    varying: dict[str, ca.SX]
    """The bounds that are expressions, as "lb" and "ub"."""

    @staticmethod
    def of(name: str, axes: Axes, given: Mapping[str, Any], expression: Expression) -> Box:
        shape, entries = labels.lengths(axes), labels.entry_names(name, axes)
        ends: dict[str, Any] = {"lb": -np.inf, "ub": np.inf}
        varying = {}
        for end, free in list(ends.items()):
            what = f"{end} of {name!r}"
            bound = _without_none(in_order(given[end], axes, what, free), free)
            if is_symbolic(bound):
                varying[end] = _broadcast(stacked(bound, what, expression), shape, what)
            else:
                ends[end] = checks.fitted(bound, shape, what)
        integer, binary = (_mask(given[kind], axes, f"{kind} of {name!r}") for kind in ("integer", "binary"))
        lb = np.where(binary, np.maximum(ends["lb"], 0.0), ends["lb"])
        ub = np.where(binary, np.minimum(ends["ub"], 1.0), ends["ub"])
        low, high, whole = checks.box(lb, ub, integer | binary, shape, entries, repr(name))
        return Box(low, high, whole, _initial(given["initial"], axes, f"initial of {name!r}"), varying)


def _mask(given: Any, axes: Axes, what: str) -> Array:
    mask = checks.fitted(in_order(given, axes, what, False, complete=False), labels.lengths(axes), what)
    if not np.isin(mask, (0, 1)).all():
        raise ModelError(f"{what} must be a bool or a mask of bools")
    return mask.astype(bool)


def _initial(given: Any, axes: Axes, what: str) -> Array | None:
    if given is None:
        return None
    hints = labels.aligned(given, axes, what, complete=False)
    if hints is given or isinstance(hints, ca.SX):
        hints = checks.fitted(hints, labels.lengths(axes), what)
    if np.isinf(hints).any():
        raise ModelError(f"{what} holds an infinite value")
    return np.ravel(hints, order="F")


def _labels_along(entries: ca.SX, places: Places) -> labels.Axis:
    """The labels of an axis that a vector runs along: each entry holds a symbol that has its place on that axis."""
    count, fitting, known = entries.numel(), None, places.entries
    for k, entry in enumerate(entries.nonzeros()):
        held = [known[key] for symbol in ca.symvar(entry) if (key := symbol.element_hash()) in known]
        found = {(a, i) for axes, at in held for a, i in zip(axes, at, strict=True) if len(labels.along(a)) == count}
        here = {axis for axis, i in found if i == k}
        if not (fitting := here if fitting is None else fitting & here):
            break
    named = [axis for axis in fitting or () if isinstance(axis, tuple)]
    return named[0] if len(named) == 1 else count


def row_names(name: str, relation: ca.SX, places: Places) -> list[str]:
    """The names of a relation's entries, by label where its symbols' labels leave no doubt."""
    if relation.numel() == 1:
        return [name]
    dense = ca.densify(relation)
    lines = [dense] if dense.is_vector() or not dense.numel() else [dense[:, 0], dense[0, :]]
    axes = (_labels_along(line, places) if places.entries else line.numel() for line in lines)
    return labels.entry_names(name, tuple(axes))
