"""Gives the columns of a CSV file, a workbook or a DataFrame their roles: names, probabilities and numbers."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.scenarios import cells, summaries, words
from jdnlp.scenarios.probabilities import MOST_MISSED, miss, shares
from jdnlp.scenarios.words import is_probability, key
from relaxations.form import Array

Contents = tuple[dict[str, Array], Array | None, Sequence[str] | None]
"""The arguments of a `ScenarioTable`."""
_LONG = (
    ". A time series needs a row for each scenario and each place in one other column, such as the hour. "
    "With several such columns, pass the table to `problem` as a pandas DataFrame"
)


@dataclass(frozen=True, eq=False)
class Sheet:
    """Columns as they were found. Each is a list of text cells, or an array of numbers already."""

    headers: Sequence[str]
    columns: Sequence[Sequence[str] | Array]
    row: Callable[[int], str]
    """A row as messages name it."""
    marks: cells.Marks = cells.Marks()
    index: Sequence[str] | None = None
    """What the rows are called where no column names them."""
    labelled: bool = False
    """Whether the index is more than row numbers, so that only a column whose header says so takes its place."""
    across: str = "column"
    """What messages call a column."""

    def _fault(self, i: int, j: int, fault: object) -> ModelError:
        return ModelError(f"{self.row(i)}, {self.across} {self.headers[j]!r}: {fault}")

    def _numbers(self, j: int, marks: cells.Marks) -> Array:
        """A column's numbers, with NaN where there is none."""
        column = self.columns[j]
        if isinstance(column, np.ndarray):
            return column
        values, fractions = np.full(len(column), np.nan), is_probability(self.headers[j])
        for i, cell in enumerate(column):
            with suppress(ValueError):
                values[i] = cells.number(cell, marks, fractions=fractions)
        return values

    def _refuse_cell(self, i: int, j: int, marks: cells.Marks) -> None:
        try:
            cells.number(cell if isinstance(cell := self.columns[j][i], str) else "", marks)
        except ValueError as error:
            raise self._fault(i, j, error) from None

    def texts(self, j: int) -> list[str]:
        return [cell if isinstance(cell, str) else f"{cell:.15g}".replace("nan", "") for cell in self.columns[j]]

    def is_text(self, j: int) -> bool:
        column = self.columns[j]
        if isinstance(column, np.ndarray) or is_probability(self.headers[j]):
            return False
        return key(self.headers[j]) in words.NOTES or cells.are_text(column)

    def _names(self, j: int, kept: Array) -> list[str]:
        texts, seen = self.texts(j), dict[str, None]()
        for i in kept:
            if not (name := texts[i]) or name in seen:
                fault = f"the scenario name {name!r} is used twice" if name else "the scenario's name is missing"
                raise self._fault(i, j, fault + _LONG * (bool(name) and texts.count(name) > 2))
            seen[name] = None
        return list(seen)

    def _check_headers(self, numeric: list[int], weights: list[int]) -> None:
        if len(weights) > 1:
            raise ModelError(f"the columns {[self.headers[j] for j in weights]} all hold probabilities. Keep one")
        for header, times in Counter(self.headers[j] for j in numeric).items():
            if times > 1 or not header:
                place = [j + 1 for j in numeric if self.headers[j] == header][-1]
                fault = f"repeats the header {header!r}" if header else "has no header"
                raise ModelError(f"{self.across} {place} {fault}")

    def _settled_marks(self, numeric: list[int]) -> cells.Marks:
        """The decimal mark that the cells show. If none does, the first that rests on a guess is warned of."""
        texts = {j: column for j in numeric if isinstance(column := self.columns[j], list)}
        shown = cells.decimal_marks(cell for column in texts.values() for cell in column)
        if self.marks.decimal or shown:
            return cells.Marks(self.marks.decimal or (min(shown) if len(shown) == 1 else None), None)
        guesses = ((i, j) for j in texts for i, cell in enumerate(texts[j]) if cells.is_guess(cell, self.marks))
        if guess := next(guesses, None):
            i, j = guess
            taken = f"{cells.ambiguity(texts[j][i])}. It is read as {cells.number(texts[j][i], self.marks):g}"
            warnings.warn(str(self._fault(i, j, f"{taken}. {cells.NAME_THE_MARK}")), stacklevel=2)
        return self.marks

    def numbers(self, numeric: list[int], rows: Array) -> dict[int, Array]:
        """Some rows of some columns, in which every cell must be a number."""
        self._check_headers(numeric, [])
        marks = self._settled_marks(numeric)
        return self._complete({j: self._numbers(j, marks) for j in numeric}, rows, marks)

    def _complete(self, data: dict[int, Array], rows: Array, marks: cells.Marks) -> dict[int, Array]:
        for j, values in data.items():
            for i in rows[np.argwhere(np.isnan(values[rows]))[:1, 0]]:
                self._refuse_cell(i, j, marks)
        return {j: values[rows] for j, values in data.items()}

    def _scenarios(self, data: dict[int, Array], weights: Array | None, labelling: list[int]) -> Array:
        """The rows that are no summaries. A summary's label may stand in any column that labels rows."""
        sources = [self.texts(j) for j in labelling] + ([list(self.index)] if self.index and self.labelled else [])
        labels = [next(filter(words.statistic, row[1:]), row[0]) for row in zip(*sources, strict=True)]
        count = len(self.columns[0])
        parts = [values.reshape(count, -1) for j, values in data.items() if not words.is_counter(self.headers[j])]
        if weights is None:
            # Probabilities may be under any header, for the user to name later.
            weights = next((data[j] for j in data if _may_be_weights(self.headers[j], data[j])), None)
        return summaries.Rows(np.hstack([np.zeros((count, 0)), *parts]), labels or None, self.row).scenarios(weights)

    def contents(self, parameters: Collection[str] = (), weighted: bool = False) -> Contents:
        """The numbers by header, the probabilities and the names. Other columns of text are left out.

        A header that is one of `parameters` has no other role. If the rows are `weighted` elsewhere, all are scenarios.
        """
        keys, reserved = [key(header) for header in self.headers], set(map(key, parameters))
        if not keys:
            return {}, None, self.index
        free = [j for j in range(len(keys)) if keys[j] not in reserved]
        text = [j for j in free if self.is_text(j)]
        naming = [j for word in words.NAMES for j in free if keys[j] == word and np.ndim(self.columns[j][0]) == 0]
        # DataFrame.to_csv writes the index first, under no header.
        first = [0] if 0 in text or (not keys[0] and np.ndim(self.columns[0][0]) == 0) else []
        numeric = [j for j in range(len(keys)) if j not in naming + text + first]
        weights = [j for j in numeric if j in free and is_probability(self.headers[j])]
        self._check_headers(numeric, weights)
        marks = self._settled_marks(numeric)
        data = {j: self._numbers(j, marks) for j in numeric}
        kept: Array = np.arange(len(self.columns[0]))
        if not weighted:
            labelling = naming[:1] + [j for j in first if keys[j] not in words.NOTES and j not in naming[:1]]
            rest = {j: values for j, values in data.items() if j not in weights}
            column = data[weights[0]] if weights and data[weights[0]].ndim == 1 else None
            kept = self._scenarios(rest, column, labelling)
        data = self._complete(data, kept, marks)
        names = None if self.index is None else [self.index[i] for i in kept]
        if naming or (first and not self.labelled and len(set(np.array(self.texts(0))[kept]) - {""}) == len(kept)):
            names = self._names([*naming, 0][0], kept)
        probabilities = None
        for j in weights:
            printed = [self.columns[j][i] for i in kept] if isinstance(self.columns[j], list) else []
            probabilities = shares(data.pop(j), printed)
        return {self.headers[j]: values for j, values in data.items()}, probabilities, names


def _may_be_weights(header: str, values: Array) -> bool:
    return key(header) in words.WEIGHTS and values.ndim == 1 and miss(values) < MOST_MISSED
