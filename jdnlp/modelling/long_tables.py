"""Tables with a row for each scenario and each place along an axis, such as (day, hour)."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base import labels
from jdnlp.base.errors import ModelError
from jdnlp.base.labels import Axes, Axis
from jdnlp.program.program import scenario_called
from jdnlp.scenarios.words import NAMES, has_unit, is_counter, is_probability, key, mention
from relaxations.form import Array

Columns = Mapping[str, Any]

_TIMES = "hour", "h", "t", "time", "period", "step", "timestep", "month", "week", "slot"


def words(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W\d_]+|\d+", text.casefold()))


def in_sequence(distinct: Sequence[Any]) -> list[Any]:
    """The labels of an axis that has none of its own: numbers and times in their order, and words as they came."""
    if not any(isinstance(label, str) for label in distinct):
        return sorted(distinct)
    parts = {label: words(str(label)) for label in distinct}
    if len({tuple(word for word in some if not word.isdigit()) for some in parts.values()}) > 1:
        return list(distinct)
    return sorted(distinct, key=lambda label: [int(word) for word in parts[label] if word.isdigit()])


def _long(axes: Axes) -> list[Axis]:
    return [axis for axis in axes if len(labels.along(axis)) != 1]


def series_columns(axes: Mapping[str, Axes], headers: Sequence[str]) -> dict[str, tuple[str, list[Axis]]]:
    """The columns that hold a parameter or a labelled row of one, each with its name and the axes it runs along."""
    found = {h: (name, _long(own)) for name, own in axes.items() for h in headers if key(h) == key(name)}
    found |= {header: (header, _long(axes[header])) for header in headers if header in axes}
    for name, own in axes.items():
        parts = [header for header in headers if header not in found and mention([header], [name])]
        if len(parts) == 1 and has_unit(parts[0], name):  # of several, "load[0]" is an entry
            found[parts[0]] = name, _long(own)
        for k, axis in enumerate(own):
            rows = {words(f"{name} {labels.text(label)}") for label in axis} if isinstance(axis, tuple) else ()
            found |= {header: (header, _long(own[:k] + own[k + 1 :])) for header in parts if words(header) in rows}
    return found


class _Key(NamedTuple):
    """A column that says which scenario a row is of, or where along an axis."""

    header: str
    distinct: list[Any]
    code: Array

    @staticmethod
    def of(header: str, cells: Sequence[Any]) -> _Key:
        seen: dict[Any, int] = {}
        code = [seen.setdefault(None if cell != cell else cell, len(seen)) for cell in cells]
        return _Key(header, list(seen), np.array(code))

    def along(self, axis: Axis) -> _Key:
        """With the axis's own order."""
        order = list(axis) if isinstance(axis, tuple) else in_sequence(self.distinct)
        places = labels.positions(tuple(order), self.distinct)
        for label in (label for label, place in zip(self.distinct, places, strict=True) if place is None):
            raise ModelError(
                f"column {self.header!r} has the unknown label {label!r}. The labels are {labels.listed(order)}"
            )
        return _Key(self.header, order, np.array(places)[self.code])


def _candidates(columns: Columns) -> list[_Key]:
    """Time stamps also serve as a day and an hour of it."""
    found = []
    for header, cells in columns.items():
        found.append(_Key.of(header, cells))
        if all(isinstance(cell, datetime) and cell == cell for cell in found[-1].distinct):
            found.append(_Key.of(f"day of {header}", [cell.date() for cell in cells]))
            found.append(_Key.of(f"hour of {header}", [cell.hour + cell.minute / 60 for cell in cells]))
    return found


def _fit(candidate: _Key, axis: Axis) -> float:
    """How well a column's values go with an axis, from 0 for not at all to 1."""
    if isinstance(axis, int):
        return float(len(candidate.distinct) == axis)
    known = len(candidate.distinct) - labels.positions(axis, candidate.distinct).count(None)
    return known / max(len(candidate.distinct), len(axis))


def _axis_keys(candidates: list[_Key], wanted: list[tuple[Axis, int]], header: str) -> list[_Key]:
    """Of columns that fit alike, the one headed as a time is the axis, and else the last."""
    chosen: list[_Key] = []
    for axis, _ in wanted[::-1]:
        free = [c for c in candidates[::-1] if key(c.header) not in NAMES and not any(c is other for other in chosen)]
        best = max(free, key=lambda c: (_fit(c, axis), key(c.header) in _TIMES), default=None)
        if best is None or not _fit(best, axis):
            place = f"{axis} places" if isinstance(axis, int) else f"the labels {labels.listed(axis)}"
            have = ", ".join(f"{c.header!r} has {len(c.distinct):,} values" for c in candidates) or "there is none"
            raise ModelError(
                f"the data of {header!r} has shape (rows,), but it runs along {place}. A long table needs a column or "
                f"an index level that says which a row is of: {have}"
            )
        if None in best.distinct:
            raise ModelError(f"column {best.header!r} has a missing value")
        chosen.insert(0, best)
    return chosen


def _scenario_keys(candidates: list[_Key], along: list[_Key]) -> list[_Key]:
    """The column that is headed so, or else the first that with the axes tell all rows apart."""
    rest = [c for c in candidates if not any(c is other for other in along)]
    if named := [c for word in NAMES for c in rest if key(c.header) == word]:
        return named[:1]
    count, chosen = len(along[0].code), list[_Key]()
    for candidate in (c for c in rest if len(c.distinct) < count):
        if chosen and len(np.unique([c.code for c in (*chosen, *along)], axis=1).T) == count:
            break
        chosen.append(candidate)
    return chosen


def _gathered(header: str, cells: Sequence[Any], keys: list[_Key]) -> Array:
    """A column as an array over some keys, the scenario first. Rows that share those keys must agree."""

    def where(index: Any) -> str:
        rest = (f"{k.header} {k.distinct[i]!r}" for k, i in zip(keys[1:], index[1:], strict=True))
        return ", ".join([scenario_called(keys[0].distinct[index[0]]), *rest])

    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = np.nan if cell is None else float(cell)
        except (TypeError, ValueError):
            raise ModelError(
                f"column {header!r}, {where([k.code[row] for k in keys])}: {cell!r} is not a number"
            ) from None
    given = ~np.isnan(values)
    array, index = np.full([len(k.distinct) for k in keys], np.nan), tuple(k.code[given] for k in keys)
    array[index] = values[given]
    for row in np.flatnonzero(array[index] != values[given]).tolist():
        raise ModelError(f"column {header!r} has several values for {where([code[row] for code in index])}")
    for place in np.argwhere(np.isnan(array)):
        raise ModelError(f"column {header!r} has no value for {where(place)}")
    return array


def is_long(axes: Mapping[str, Axes], columns: Columns) -> bool:
    """Whether a column that runs along an axis has one number in a row."""
    found = series_columns(axes, list(columns))
    return any(
        along and len(columns[h]) and np.ndim(columns[h][0]) == 0 and not isinstance(columns[h][0], Mapping)
        for h, (_, along) in found.items()
    )


def widened(axes: Mapping[str, Axes], columns: Columns, weights: str = "") -> tuple[dict[str, Array], list[str]]:
    """A long table's columns of numbers with the scenario axis first, and the scenarios' names."""
    found = series_columns(axes, list(columns))
    series = {header: along for header, (_, along) in found.items()}
    series |= {h: [] for h in columns if h not in found and (is_probability(h) or key(h) == key(weights) != "")}
    # An axis that a parameter has twice needs two columns.
    needs = {header: [(axis, own[:k].count(axis)) for k, axis in enumerate(own)] for header, own in series.items()}
    wanted = list(dict.fromkeys(need for own in sorted(needs.values(), key=len, reverse=True) for need in own))
    candidates = _candidates({header: cells for header, cells in columns.items() if header not in series})
    chosen = _axis_keys(candidates, wanted, max(needs, key=lambda header: len(needs[header])))
    naming, count = _scenario_keys(candidates, chosen), len(chosen[0].code)
    for column in (column for column in naming if None in column.distinct):
        raise ModelError(f"column {column.header!r} has a missing value")
    names = [", ".join(labels.text(c.distinct[c.code[row]]) for c in naming) or "0" for row in range(count)]
    scenario, along = (
        _Key.of("scenario", names),
        {need: c.along(need[0]) for need, c in zip(wanted, chosen, strict=True)},
    )
    wide = {h: _gathered(h, columns[h], [scenario, *(along[need] for need in own)]) for h, own in needs.items()}
    for header in filter(is_probability, series.keys() - found.keys()):
        if np.isclose(wide[header] @ np.bincount(scenario.code), 1.0):  # each row has its share of it
            wide[header] = wide[header] * np.bincount(scenario.code)
    # Other numbers are passed on, to be judged as those of any table: they may be misspelt probabilities.
    for column in (c for c in candidates if not any(c is other for other in (*chosen, *naming))):
        if not is_counter(column.header) and all(isinstance(cell, int | float | None) for cell in column.distinct):
            wide[column.header] = np.zeros(len(scenario.distinct))
    return {found.get(h, [h])[0]: v for h, v in wide.items() if h in columns}, scenario.distinct
