"""Values that name their scenarios, as a dict or a Series does, and how they are put in the scenarios' order."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base import checks, labels
from jdnlp.base.errors import ModelError
from relaxations.form import Array


class Named(NamedTuple):
    """Values with the scenario axis first, and the names that they give to the scenarios, if any."""

    values: Any
    names: tuple[str, ...] = ()
    counted: bool = False
    """Whether the names are only the numbers of a frame's rows."""
    indexed: bool = False
    """Whether they are a pandas index, which may have nothing to do with the scenarios' names."""


def name_of(label: Any) -> str:
    return ", ".join(map(labels.text, label)) if isinstance(label, tuple) else labels.text(label)


def counting(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(count)))


def is_numbered(index: Any) -> bool:
    return index.name is None and index.dtype.kind in "iu"


def indexed(values: Any, index: Any) -> Named:
    return Named(values, tuple(map(name_of, index)), is_numbered(index), True) if index.is_unique else Named(values)


def named(given: Any) -> Named:
    if isinstance(given, Mapping):
        return Named(list(given.values()), tuple(map(name_of, given)))
    return indexed(given.to_numpy(), given.index) if hasattr(given, "iloc") else Named(given)


def loosely(name: str) -> str:
    """A name without what differs from one source to another: letter case, a float's zero, and a date's midnight."""
    return re.sub(r"(?<=[0-9])(\.0|[ t]00:00(:00)?([-+][0-9:]+)?)$", "", name.strip().casefold())


def _respelt(given: Sequence[str], names: Sequence[str]) -> Sequence[str]:
    spelling = {loosely(name): name for name in names}
    return [spelling.get(loosely(name), name) for name in given] if len(spelling) == len(names) else given


def in_order(given: Named, names: Sequence[str], what: str) -> Any:
    """Named values in the order of the scenarios. Row numbers that are not the scenarios' names say nothing."""
    if not given.names or given.names == tuple(names):
        return given.values
    own = given.names if set(given.names) == set(names) else _respelt(given.names, names)
    if (given.counted and sorted(own) != sorted(names)) or (given.indexed and set(own).isdisjoint(names)):
        return given.values
    place = {name: k for k, name in enumerate(own)}
    for k, name in enumerate(own):
        if place[name] != k:
            raise ModelError(f"{what} gives scenario {name!r} twice")
    for name in sorted(place.keys() - set(names)):
        raise ModelError(f"{what} names the unknown scenario {name!r}. The scenarios are {labels.listed(names)}")
    for name in (name for name in names if name not in place):
        raise ModelError(f"{what} gives nothing for scenario {name!r}")
    return checks.numbers(given.values, what)[[place[name] for name in names]]


def positions(given: Any, names: tuple[str, ...], what: str) -> Array:
    """The distinct positions of scenarios that are given by name, by position or by a mask."""
    one = isinstance(given, str) or not hasattr(given, "__iter__") or getattr(given, "ndim", 1) == 0
    items = [] if given is None else [given] if one else list(given)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(names):
            raise ModelError(f"{what} is a mask of {len(items):,} entries, but there are {len(names):,} scenarios")
        return np.flatnonzero(in_order(named(given), names, what) if hasattr(given, "iloc") else items)
    place = (
        {loosely(name): k for k, name in enumerate(names)} | {name: k for k, name in enumerate(names)} if items else {}
    )
    found = []
    for item in items:
        by_name = place.get(name_of(item), place.get(loosely(name_of(item))))
        by_position = int(item) % len(names) if labels.is_whole(item) and -len(names) <= item < len(names) else None
        if by_name is None and by_position is None:
            raise ModelError(f"{what} names the unknown scenario {item!r}. The scenarios are {labels.listed(names)}")
        found.append(by_name if by_position is None else by_position)
    return np.unique(np.array(found, int))


def _share(one: Sequence[str], other: Sequence[str]) -> bool:
    return not set(one).isdisjoint(other) or not set(map(loosely, one)).isdisjoint(map(loosely, other))


def weights_in_order(given: Named, names: tuple[str, ...], rows: tuple[str, ...]) -> Any:
    """Probabilities in the scenarios' order. `rows` are the labels that the data came with, if it had any."""
    if not given.names:
        return given.values
    positions = counting(len(names))
    for known in (rows, names) if given.counted or names == positions else (names, rows):
        if set(known) == set(given.names) and (known is rows or names != positions or not given.counted):
            return in_order(given, known, "probabilities")
    if given.counted and given.names != positions and set(given.names) == set(positions):
        raise ModelError(
            f"probabilities has the index {labels.listed(list(map(int, given.names)))}, but the data has no row "
            "numbers to align it with. Pass its .sort_index() to go by that index, or .to_numpy() to go by position"
        )
    if names != positions and (_share(given.names, names) or not _share(given.names, rows)):
        return in_order(given, names, "probabilities")
    return in_order(given, rows, "probabilities") if rows != positions and _share(given.names, rows) else given.values


def common_rows(columns: Mapping[str, Any], names: tuple[str, ...]) -> tuple[str, ...]:
    """The labels of the rows of a table's Series and DataFrames. Columns go by position, so they must not disagree."""
    parts = {
        f"the data of {name!r}": indexed(None, given.index) for name, given in columns.items() if hasattr(given, "iloc")
    }
    rows = next((part.names for part in sorted(parts.values(), key=lambda part: part.counted) if part.names), ())
    if names != counting(len(names)):
        parts["the scenarios' names"] = Named(None, names)
    distinct = {(part.names, part.counted): what for what, part in reversed(parts.items())}
    for (one, is_counted), what in distinct.items():
        for (other, also_counted), rival in distinct.items():
            if one != other and set(one) == set(other):
                raise ModelError(
                    f"{rival} and {what} have the same labels in different orders. Reindex one by the other"
                )
            shared = set() if is_counted or also_counted else set(one) & set(other)
            for label in (a for a, b in zip(one, other, strict=False) if a != b and a in shared):
                raise ModelError(
                    f"{rival} and {what} have the label {label!r} in different rows. Reindex one by the other"
                )
    return rows
