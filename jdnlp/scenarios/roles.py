"""Matches the columns of a table to the parameters of a model."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.scenarios.words import has_unit, is_counter, key
from relaxations.form import Array


def _subscripts(header: str, name: str) -> tuple[str, ...] | None:
    """What follows a parameter's name in a header: ("1", "2") of "cost[1,2]", and ("north",) of "Demand north"."""
    header = unicodedata.normalize("NFKC", header).casefold()
    stem = re.match(r"[\s_\-]*".join(map(re.escape, key(name))) + r"(?=[\W_0-9])", header)
    return None if stem is None else tuple(re.findall(r"[^\W_]+", header[stem.end() :]))


def _positions(labels: Sequence[str]) -> dict[str, int]:
    """The labels along one axis: numbers in their own order, and words in the order of the columns."""
    distinct = list(dict.fromkeys(labels))
    if all(re.fullmatch("[0-9]{1,18}", label) for label in distinct):
        distinct.sort(key=int)
        # Counting from 0 or 1 leaves no gap. Years may.
        if int(distinct[0]) <= 1 and int(distinct[-1]) - int(distinct[0]) != len(distinct) - 1:
            return {}
    return {label: position for position, label in enumerate(distinct)}


def _assembled(name: str, shape: tuple[int, ...], parts: Mapping[str, Array]) -> Array:
    """An array parameter from one column for each entry."""
    axes = [n for n in shape if n != 1] or [1]
    subscripts = [_subscripts(header, name) or () for header in parts]
    if len(axes) == 1:
        numbered = [tuple(word for word in words if word.isdigit()) for words in subscripts]
        alone = len(set(numbered)) == len(numbered) and all(len(words) == 1 for words in numbered)
        subscripts = numbered if alone else [(" ".join(words),) for words in subscripts]
    regular = all(len(words) == len(axes) for words in subscripts) and all(part.ndim == 1 for part in parts.values())
    positions = [_positions(labels) for labels in zip(*subscripts, strict=True)] if regular else []
    if list(map(len, positions)) != axes or not len(set(subscripts)) == len(parts) == np.prod(axes):
        raise ModelError(
            f"parameter {name!r} has shape {shape}, so it needs {np.prod(axes)} columns such as "
            f"{name}[{','.join('0' * len(axes))}], but its columns are {list(parts)}"
        )
    places = [[axis[word] for axis, word in zip(positions, words, strict=True)] for words in subscripts]
    order = sorted(range(len(places)), key=places.__getitem__)
    return np.column_stack(list(parts.values()))[:, order].reshape(-1, *axes)


def matched(
    shapes: Mapping[str, tuple[int, ...]], columns: Mapping[str, Array], optional: Collection[str] = ()
) -> dict[str, Array]:
    """The data of each parameter. Every column must be used, or misspelt probabilities would pass for equal ones."""
    left = dict(columns)
    found = {name: left.pop(name) for name in shapes if name in left}
    # The longest name goes first, so that "cost" does not take the columns of "cost of fuel".
    waiting = sorted((name for name in shapes if name not in found), key=lambda name: -len(key(name)))
    for unit in False, True:
        for name in [name for name in waiting if name not in found]:
            headers = [header for header in left if (has_unit(header, name) if unit else key(header) == key(name))]
            # "load (1)" may be one entry of a vector, unless it holds a whole one.
            headers = [header for header in headers if not (unit and shapes[name] and left[header].ndim == 1)]
            rivals = [other for other in waiting if key(other) == key(name)]
            if headers and len(headers) + len(rivals) > 2:
                raise ModelError(f"the columns {headers} match the parameters {rivals} ambiguously. Use exact names")
            if headers:
                found[name] = left.pop(headers[0])
    for name in waiting:
        headers = [header for header in left if _subscripts(header, name)] if shapes[name] else []
        if name not in found and headers:
            found[name] = _assembled(name, shapes[name], {header: left.pop(header) for header in headers})
    for name in shapes:
        if name not in found and name not in optional:
            raise ModelError(f"data is missing for parameter {name!r}. The columns of numbers are {list(columns)}")
    for header in (header for header in left if not is_counter(header)):
        raise ModelError(
            f"column {header!r} is no parameter. The parameters are {list(shapes)}. If it holds the probabilities, "
            f"pass probabilities={header!r}. Otherwise drop it, as read_csv(path, ignore=[{header!r}]) does"
        )
    return found
