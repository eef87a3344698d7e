"""Parameters that have one value in all scenarios."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from jdnlp.base import checks, labels
from jdnlp.base.errors import ModelError
from jdnlp.base.labels import Axes
from jdnlp.scenarios.naming import named
from relaxations.form import Array


def value_of(given: Any, axes: Axes, what: str) -> Array:
    """A parameter's value, which is given as a bound is: by label, or broadcast to its shape."""
    return np.array(checks.fitted(labels.aligned(given, axes, what), labels.lengths(axes), what))


def _is_labelled_as(axes: Axes, index: Any) -> bool:
    return any(isinstance(a, tuple) and len(a) == len(index) and None not in labels.positions(a, index) for a in axes)


def is_whole_matrix(axes: Axes, given: Any) -> bool:
    """Whether a DataFrame's rows and columns have the labels of a matrix parameter's two axes."""
    if not (len(axes) == 2 and hasattr(given, "iloc") and given.ndim == 2):
        return False
    rows, columns = given.axes
    return any(
        _is_labelled_as((one,), rows) and (_is_labelled_as((other,), columns) or other == len(columns))
        for one, other in (axes, axes[::-1])
    )


def for_all(given: Any, axes: Axes) -> Array | None:
    """Data as one value for all scenarios, if it is one number or has the parameter's own shape or labels."""
    with suppress(ModelError):
        ordered = labels.aligned(given, axes, "")
        values, shape = checks.numbers(ordered, ""), labels.lengths(axes)
        if values.ndim == 0 or (shape and values.shape in (shape, (*shape, 1), shape[:1] * (shape[1:] == (1,)))):
            return value_of(values, axes, "")
    return None


def doubt(name: str, given: Any, axes: Axes, names: tuple[str, ...]) -> None:
    """Data that was read as one value for all scenarios may have been meant as a number or a row for each."""
    what, count = f"the data of parameter {name!r}", len(names)
    keys = named(given) if isinstance(given, Mapping) or hasattr(given, "iloc") else None
    if keys and axes and not keys.counted and set(keys.names) == set(names):
        raise ModelError(
            f"{what} has the keys {labels.listed(keys.names)}, which name the scenarios, but each scenario needs "
            f"values of shape {labels.lengths(axes)}. For one value in all, use parameter({name!r}, value=...)"
        )
    is_by_label = keys is not None and not keys.counted and labels.has_labels(axes)
    length = (len(keys.names),) if keys else checks.numbers(given, what).shape[:1]
    if not is_by_label and count > 1 and length == (count,):
        warnings.warn(
            f"{what} has shape {labels.lengths(axes)}, and is read as one value for all scenarios, though there are "
            f"{count:,} of those too. Say so with parameter({name!r}, value=...), or give it the shape "
            f"{(count, *labels.lengths(axes))}",
            stacklevel=5,
        )
