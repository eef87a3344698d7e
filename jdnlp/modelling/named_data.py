"""Data whose scenarios have names, or whose entries have labels: mappings, records, Series and DataFrames."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from jdnlp.base import checks, labels
from jdnlp.base.errors import ModelError
from jdnlp.base.labels import Axes
from jdnlp.modelling.long_tables import in_sequence, widened, words
from jdnlp.program.program import scenario_called
from jdnlp.scenarios.naming import Named, in_order, indexed, is_numbered, name_of
from jdnlp.scenarios.words import NAMES, is_probability, key, mention
from relaxations.form import Array


def is_record(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "iloc")


def frame_columns(frame: Any) -> dict[str, list[Any]]:
    """A DataFrame's index levels, unless they only number its rows, and then its columns."""
    levels = [] if is_numbered(frame.index) else map(frame.index.get_level_values, range(frame.index.nlevels))
    parts = [(level.name or f"index level {k}", level) for k, level in enumerate(levels)] + list(frame.items())
    return {str(header).strip(): part.astype(object).where(part.notna(), None).tolist() for header, part in parts}


def stacked_frames(frames: Mapping[Any, Any]) -> Any:
    """A DataFrame for each scenario, with a row for each hour, as one long table."""
    pandas, parts = sys.modules["pandas"], []
    for name, frame in frames.items():
        own = frame.rename_axis("row").reset_index() if is_numbered(frame.index) else frame.reset_index()
        if is_numbered(frame.index) and not frame.index.sort_values().equals(pandas.RangeIndex(len(frame))):
            own["row"] = range(len(frame))  # the numbers are those of a larger table
        parts.append(own.assign(scenario=name_of(name)))
    return pandas.concat(parts, ignore_index=True)


def _entry(value: Any, axes: Axes, what: str) -> Any:
    """One scenario's value of a parameter, in the order of its axes."""
    if isinstance(value, Mapping) or (getattr(value, "ndim", 0) == 1 and hasattr(value, "iloc")):
        keys = list(value.keys())
        if len(axes) == 1 and axes[0] == len(keys) and (isinstance(value, Mapping) or value.index.dtype.kind != "O"):
            return [value[label] for label in in_sequence(keys)]
    return labels.aligned(value, axes, what)


def _long_column(axes: Axes, given: Any) -> Any:
    """A Series of numbers whose index runs over the scenarios and the axes, if that is what is given."""
    levels = given.index.nlevels + (given.index.dtype.kind == "M")  # time stamps serve as days and their hours
    if math.prod(labels.lengths(axes)) == 1:
        levels = given.index.nlevels * (given.ndim == 1)
    cells = given.iloc[:, 0] if given.shape[1:] == (1,) else given
    return cells if cells.ndim == 1 and levels > len(axes) > 0 and np.ndim(cells.iloc[0]) == 0 else None


def _is_by_label(axes: Axes, given: Mapping[Any, Any], what: str) -> bool:
    """Whether a mapping's keys are a parameter's labels, and not the scenarios' names. Numbers that fit are names."""
    if not axes or not isinstance(axes[0], tuple) or not given or set(given) != set(axes[0]):
        return False
    is_counted, value = all(map(labels.is_whole, given)), next(iter(given.values()))
    if is_record(value):
        return not is_counted and set(value.keys()) != set(given)
    if checks.numbers(value, what).shape != labels.lengths(axes):
        return True
    if is_counted:
        return False
    raise ModelError(
        f"{what} has the keys {labels.listed(list(given))}, which may be its labels or scenarios. Under each, give a "
        "dict by scenario or by label"
    )


def _of_pandas(name: str, axes: Axes, given: Any, what: str) -> Named:
    if (cells := _long_column(axes, given)) is not None:
        wide, names = widened({name: axes}, frame_columns(cells.to_frame(name)))
        return Named(wide[name], tuple(names))
    if given.ndim == 1:
        values = [_entry(value, axes, what) for value in given.tolist()] if axes else given
        return indexed(values, given.index)
    if len(axes) == 1 and given.index.nlevels == 1:
        (axis,), (rows, columns) = axes, given.axes
        has_axis = [len(side) == len(labels.along(axis)) for side in (rows, columns)]
        if isinstance(axis, tuple) and all(has_axis):
            has_axis = [None not in labels.positions(axis, side) for side in (rows, columns)]
        given = given.T if has_axis == [True, False] and not is_numbered(columns) else given
    elif len(axes) == 2 and given.index.nlevels == 2:
        parts = {scenario: part.droplevel(0) for scenario, part in given.groupby(level=0, sort=False)}
        return by_scenario(name, axes, parts)
    values = checks.numbers(given, what)
    if labels.has_labels(axes):
        places = given.iloc[0].isna() * 0 + np.arange(given.shape[1])  # each column's position, by its label
        order = labels.aligned(places, axes, what)
        values = values if order is places else values[:, order.astype(int)]
    return indexed(values, given.index)


def by_scenario(name: str, axes: Axes, given: Any) -> Named:
    """The data of one parameter."""
    what = f"the data of parameter {name!r}"
    if hasattr(given, "iloc") and len(given):
        return _of_pandas(name, axes, given, what)
    if isinstance(given, Mapping) and _is_by_label(axes, given, what):
        parts = {label: by_scenario(name, axes[1:], given[label]) for label in labels.along(axes[0])}
        first = next((part for part in parts.values() if part.names), Named(None))
        rows = [in_order(p, first.names, f"{what} at {label!r}") for label, p in parts.items()]
        values = checks.numbers([checks.numbers(row, what) for row in rows], what)
        if values.ndim < 2:
            raise ModelError(f"{what} needs a value for each scenario under each of its labels")
        return first._replace(values=values.swapaxes(0, 1))
    if isinstance(given, Mapping):
        names = tuple(map(name_of, given))
        pairs = zip(names, given.values(), strict=True)
        return Named([_entry(value, axes, f"{what} in {scenario_called(n)}") for n, value in pairs], names)
    if axes and isinstance(given, list | tuple) and any(map(is_record, given)):
        return Named([_entry(value, axes, f"{what} in scenario {k}") for k, value in enumerate(given)])
    return Named(given)


def of_records(
    records: Sequence[Any],
    names: Sequence[str],
    parameters: Mapping[str, Axes],
    parameter_name: Callable[[Any], Any],
    defaults: Mapping[str, Array],
) -> tuple[dict[Any, list[Any]], tuple[str, ...]]:
    """A mapping for each scenario as columns, and the scenarios' names. A record may hold its own name."""
    checks.scenario_count(len(records))
    rows = [{parameter_name(header): value for header, value in record.items()} for record in records]
    headers = list(dict.fromkeys(header for row in rows for header in row))
    naming = next((h for word in NAMES for h in headers if h not in parameters and key(str(h)) == word), None)
    called = names or [name_of(row.get(naming, k)) for k, row in enumerate(rows)]
    for name, row in zip(called, rows, strict=True):
        for header in (h for h in headers if h not in row and (h in parameters or is_probability(str(h)))):
            if header not in defaults:
                raise ModelError(f"data is missing for {header!r} in {scenario_called(name)}")
    return {header: [row.get(header, defaults.get(header)) for row in rows] for header in headers}, tuple(called)


def labelled_columns(axes: Mapping[str, Axes], columns: Mapping[str, Array]) -> dict[str, Array]:
    """A table's columns, with those such as "demand north" put together by their labels under the parameter's name."""
    left = dict(columns)
    for name, own in axes.items():
        if not labels.has_labels(own) or name in left:
            continue
        rivals = [other for other in axes if len(key(other)) > len(key(name))]
        parts = [h for h in left if mention([h], [name]) and not mention([h], rivals)]
        by_words = {words(text): h for h in parts for text in (re.sub(r"\(.*\)$", "", h), h)}  # with or without a unit
        for taken in ([0, 1], [0], [1]) if len(own) == 2 else ([0],):
            places = product(*(labels.along(own[k]) for k in taken))
            wanted = [words(" ".join([name, *map(labels.text, place)])) for place in places]
            if len(set(wanted)) == len(wanted) and set(wanted) <= set(by_words):
                stack = np.stack([left.pop(by_words[each]) for each in wanted], axis=-1 if taken == [1] else 1)
                left[name] = stack.reshape(len(stack), *labels.lengths(own)) if len(taken) == 2 else stack
                break
        else:
            if len(parts) > 1:
                raise ModelError(
                    f"parameter {name!r} needs a column for each of its labels, such as "
                    f"{labels.entry_names(name, own)[0]!r}, but its columns are {labels.listed(parts)}"
                )
    return left
