"""The labels that the entries of a table's column came with, such as the headers of a DataFrame."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from jdnlp.base import checks, labels
from jdnlp.base.errors import ModelError
from jdnlp.base.labels import Axes
from relaxations.form import Array

Headers = tuple[tuple[Hashable, ...], ...]
"""The labels along each axis of a column but the scenarios'."""


def _headers(value: Any) -> Headers:
    if isinstance(value, Mapping):
        return (tuple(value), *_headers(next(iter(value.values()), None)))
    return tuple(map(tuple, value.axes)) if hasattr(value, "iloc") else ()


def with_headers(given: Any, what: str) -> tuple[Array, Headers]:
    """A column's numbers and their labels. Where each scenario has its own, the first sets the order."""
    if hasattr(given, "iloc") and given.ndim == 2:
        return checks.numbers(given, what), _headers(given)[1:]
    if hasattr(given, "iloc") and given.dtype.kind == "O":
        given = given.tolist()
    if not (isinstance(given, list | tuple) and given and (headers := _headers(given[0]))):
        return checks.numbers(given, what), ()
    values = [
        labels.aligned(value, headers, f"{what} in scenario {k}") if _goes_by(headers, value) else value
        for k, value in enumerate(given)
    ]
    return checks.numbers(values, what), headers


def _goes_by(headers: Headers, value: Any) -> bool:
    """Numbers and times may differ from one scenario to the next, as the hours of two days do. Names may not."""
    pairs = zip(_headers(value), headers, strict=False)
    return isinstance(value, Mapping) or any(
        own != first and (set(own) == set(first) or all(isinstance(label, str) for label in own + first))
        for own, first in pairs
    )


def _fit(axes: Axes, headers: Sequence[Any]) -> bool:
    return any(isinstance(axis, tuple) and set(labels.positions(axis, headers)) - {None} for axis in axes)


def by_label(values: Array, headers: Headers, rows: Sequence[str], axes: Axes, what: str) -> Array:
    """A column in the order of a parameter's labels. Headers that only count, or are all foreign, say nothing."""
    telling = [
        own
        for own in headers
        if (own != tuple(range(len(own))) or any(set(own) == set(labels.along(axis)) for axis in axes))
        and (_fit(axes, own) or len(axes) == 2 and all(isinstance(label, tuple) for label in own))
    ]
    if not (telling and labels.has_labels(axes)):
        if headers and len(axes) == 1 and not all(map(str.isdigit, rows)) and _fit(axes, rows):
            raise ModelError(f"{what} has the parameter's labels down its rows, where the scenarios belong. Use .T")
        return values
    for own in (own for own in telling if len(set(own)) < len(own)):
        raise ModelError(f"{what} gives a label twice: {labels.listed(own)}")
    places = np.arange(values[0].size).reshape(values.shape[1:])
    keyed = _nested(places, headers, telling)
    return np.asarray(values.reshape(len(values), -1)[:, labels.aligned(keyed, axes, what).astype(int)])


def _nested(places: Array, headers: Headers, telling: list[Any]) -> Any:
    if len(headers) == 2 and headers[0] not in telling:
        places, headers = places.T, headers[::-1]
    if not headers or headers[0] not in telling:
        return places
    return {label: _nested(part, headers[1:], telling) for label, part in zip(headers[0], places, strict=True)}
