"""Gives the columns of a CSV file or a DataFrame their roles: names, probabilities, and the data of parameters."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.scenarios import cells
from relaxations.form import Array

Contents = tuple[dict[str, Array], Array | None, Sequence[str] | None]
"""The arguments of a `ScenarioTable`."""

_NAMES = "scenario", "scenarios", "scenarioname", "name", "scenarioid", "id", "label"
_PROBABILITIES = "probability", "probabilities", "prob", "scenarioprobability"
_NOTES = "note", "notes", "comment", "comments", "description", "remark", "remarks"
_UNIT = r"(\(.*\)|\[.*\]|%)"


def key(header: str) -> str:
    """A header without its letter case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_\-\u200b\ufeff]", "", unicodedata.normalize("NFKC", header).casefold())


def is_probability(header: str) -> bool:
    return re.sub(rf"\.?{_UNIT}?$", "", key(header)) in _PROBABILITIES


def has_role(header: str) -> bool:
    return key(header) in _NAMES or is_probability(header)


def shares(weights: Array) -> Array:
    """Probabilities from a column that may hold percentages."""
    return weights / 100 if abs(weights.sum() - 100) <= 1 else weights


@dataclass(frozen=True, eq=False)
class Sheet:
    """Columns as they were found. Each is a list of text cells, or an array of numbers already."""

    headers: Sequence[str]
    columns: Sequence[Sequence[str] | Array]
    row: Callable[[int], str]
    """A row as messages name it."""
    decimal: str | None = None
    usual: str | None = "."
    """The decimal mark that a file of this kind has when its cells do not show one."""

    def _numbers(self, j: int, decimal: str | None, usual: str | None) -> Array:
        column, header = self.columns[j], self.headers[j]
        if isinstance(column, np.ndarray):
            for i in np.argwhere(np.isnan(column))[:1, 0]:
                raise ModelError(f"{self.row(i)}, column {header!r}: the value is missing (NaN)")
            return column
        values, fractions = np.empty(len(column)), is_probability(header)
        for i, cell in enumerate(column):
            try:
                values[i] = cells.number(cell, decimal, usual, fractions=fractions)
            except ValueError as error:
                raise ModelError(f"{self.row(i)}, column {header!r}: {error}") from None
        return values

    def _is_text(self, j: int) -> bool:
        column = self.columns[j]
        if isinstance(column, np.ndarray) or is_probability(self.headers[j]):
            return False
        words = all(cells.is_word(cell) or cells.is_missing(cell) for cell in column)
        return words or key(self.headers[j]) in _NOTES

    def _names(self, j: int) -> list[str]:
        names = [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in self.columns[j]]
        seen = set()
        for i, name in enumerate(names):
            if not name or name in seen:
                fault = f"the scenario name {name!r} is used twice" if name else "the scenario's name is missing"
                raise ModelError(f"{self.row(i)}, column {self.headers[j]!r}: {fault}")
            seen.add(name)
        return names

    def contents(self, parameters: Collection[str] = (), labelled: bool = False) -> Contents:
        """The numbers by header, the probabilities and the names. Other columns of text are left out.

        A header that is one of `parameters` has no other role. If the rows are `labelled` already, only a column
        whose header says so names them.
        """
        keys, reserved = [key(header) for header in self.headers], set(map(key, parameters))
        free = [j for j in range(len(keys)) if keys[j] not in reserved]
        naming = [j for word in _NAMES for j in free if keys[j] == word and np.ndim(self.columns[j][0]) == 0]
        if not naming and not labelled and 0 in free and (not keys[0] or self._is_text(0)):
            naming = [0] if len(set(map(str, self.columns[0])) - {""}) == len(self.columns[0]) else []
        numeric = [j for j in range(len(keys)) if j not in naming and not (j in free and self._is_text(j))]
        # DataFrame.to_csv writes the index first, under no header.
        numeric = [j for j in numeric if j > 0 or not naming or keys[0]]
        weights = [j for j in numeric if j in free and is_probability(self.headers[j])]
        if len(weights) > 1:
            raise ModelError(f"the columns {[self.headers[j] for j in weights]} all hold probabilities. Keep one")
        for header, times in Counter(self.headers[j] for j in numeric).items():
            if times > 1 or not header:
                place = [j + 1 for j in numeric if self.headers[j] == header][-1]
                raise ModelError(f"column {place} " + (f"repeats the header {header!r}" if header else "has no header"))
        marks = cells.decimal_marks(c for j in numeric if isinstance(self.columns[j], list) for c in self.columns[j])
        decimal = self.decimal or (min(marks) if len(marks) == 1 else None)
        data = {self.headers[j]: self._numbers(j, decimal, None if marks else self.usual) for j in numeric}
        probabilities = shares(data.pop(self.headers[weights[0]])) if weights else None
        return data, probabilities, self._names(naming[0]) if naming else None


def _frame_column(header: str, series: Any) -> Sequence[str] | Array:
    if series.dtype.kind in "biuf":
        return np.asarray(series.to_numpy(float, na_value=np.nan))
    values = series.tolist()
    if any(isinstance(value, list | tuple | np.ndarray | complex) for value in values):
        return checks.numbers(values, f"column {header!r}")
    return ["" if absent else str(value).strip() for value, absent in zip(values, series.isna(), strict=True)]


def _joined(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def of_frame(frame: Any, parameters: Collection[str] = ()) -> Contents:
    """The contents of a pandas DataFrame. Its index names the scenarios, unless a column does."""
    checks.scenario_count(len(frame))
    index = frame.index
    labels = [_joined(label) for label in index]
    # Stacked frames repeat their row numbers, which are then no names.
    numbered = index.name is None and index.dtype.kind in "iu"
    labels = list(map(str, range(len(frame)))) if numbered and not index.is_unique else labels
    headers = [
        f"{label[0]}[{_joined(label[1:])}]".removesuffix("[]") if isinstance(label, tuple) else str(label).strip()
        for label in frame.columns
    ]
    headers = ["" if header == "Unnamed: 0" else header for header in headers]
    columns = [_frame_column(header, frame.iloc[:, j]) for j, header in enumerate(headers)]
    sheet = Sheet(headers, columns, lambda i: f"row {labels[i]!r} of the DataFrame")
    data, probabilities, names = sheet.contents(parameters, labelled=not numbered)
    return data, probabilities, names or labels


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
    for pattern in "", _UNIT:
        for name in [name for name in waiting if name not in found and not (pattern and shapes[name])]:
            headers = [header for header in left if re.fullmatch(re.escape(key(name)) + pattern, key(header))]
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
    for header in left:
        raise ModelError(
            f"column {header!r} is no parameter. The parameters are {list(shapes)}. If it holds the probabilities, "
            f"pass probabilities={header!r}. Otherwise drop it, as read_csv(path, ignore=[{header!r}]) does"
        )
    return found
