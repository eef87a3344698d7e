"""The table in a pandas DataFrame, which may have come from a workbook with all that stood around the table."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from jdnlp.base import checks
from jdnlp.scenarios import cells, layout
from jdnlp.scenarios.layout import PREVIEW, Row
from jdnlp.scenarios.naming import is_numbered
from jdnlp.scenarios.sheet import Contents, Sheet
from jdnlp.scenarios.words import mention
from relaxations.form import Array

_MANY = list, tuple, np.ndarray, complex


def _joined(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def header_of(label: Any) -> str:
    if isinstance(label, tuple):
        return f"{label[0]}[{_joined(label[1:])}]".removesuffix("[]")
    return re.sub(r"^Unnamed: \d+$|^# (?!of )", "", str(label).strip())


def _texts(series: Any) -> list[str]:
    """A column as cells. A vector counts as one number."""
    values = (0 if isinstance(value, _MANY) else value for value in series.tolist())
    return ["" if absent else cells.written(value) for value, absent in zip(values, series.isna(), strict=True)]


def _rows(frame: Any, positions: Array) -> list[Row]:
    columns = [_texts(frame.iloc[positions, j]) for j in range(frame.shape[1])]
    return [Row.of(int(line), row) for line, row in zip(positions, zip(*columns, strict=True), strict=True)]


def tidy(frame: Any) -> Any:
    """A frame without the title, the empty rows and columns, the units and the notes of the sheet that it was."""
    filled = frame.notna().to_numpy()
    if not filled.any():
        return frame
    # In a lone column, or under a label, an empty row is a missing value.
    loose = is_numbered(frame.index) and frame.shape[1] > 1
    lines = np.flatnonzero(filled.any(axis=1) | ~(loose | frame.index.to_flat_index().isna()))
    header = Row.of(-1, ["" if isinstance(label, int) else header_of(label) for label in frame.columns])
    if is_numbered(frame.index) and any(dtype.kind == "O" for dtype in frame.dtypes):
        top = [header, *_rows(frame, lines[:PREVIEW])]
        untitled = sum(map(bool, header.cells)) < frame.shape[1] or frame.shape[1] == 1
        if untitled and (at := layout.header_of(top)) and any(row.numbers for row in top[at + 1 :]):
            header, lines = top[at], lines[at:]
            frame = frame.set_axis([*header.cells, *[""] * (frame.shape[1] - len(header.cells))], axis=1)
            frame = frame.set_axis(np.arange(len(frame)) - header.line - 1)
        ends = np.union1d(lines[:PREVIEW], lines[-PREVIEW:])
        lines = np.setdiff1d(lines, np.setdiff1d(ends, [row.line for row in layout.body(header, _rows(frame, ends))]))
    used = [j for j, label in enumerate(frame.columns) if header_of(label) or filled[lines, j].any()]
    return frame if (len(lines), len(used)) == frame.shape else frame.iloc[lines, used].infer_objects()


def column_of(header: str, series: Any) -> Sequence[str] | Array:
    if series.dtype.kind in "biuf":
        return np.asarray(series.to_numpy(float, na_value=np.nan))
    if any(isinstance(value, _MANY) for value in series):
        return checks.numbers(series.tolist(), f"column {header!r}")
    return _texts(series)


def of_frame(frame: Any, parameters: Collection[str] = (), weighted: bool = False) -> Contents:
    """The contents of a pandas DataFrame. Its index names the scenarios, unless a column does."""
    frame = tidy(frame)
    checks.scenario_count(len(frame))
    index, numbered = frame.index, is_numbered(frame.index)
    # Stacked frames repeat their row numbers, which are then no names.
    labels = list(map(str, range(len(frame)))) if numbered and not index.is_unique else list(map(_joined, index))
    headers = list(map(header_of, frame.columns))
    columns = [column_of(header, frame.iloc[:, j]) for j, header in enumerate(headers)]
    side = columns[0] if numbered and columns else labels
    flat = all(np.ndim(column[0]) == 0 for column in columns)
    if flat and isinstance(side, list) and not mention(headers, parameters) and mention(side, parameters):
        rows = _rows(frame if numbered else frame.reset_index(allow_duplicates=True), np.arange(len(frame)))
        sheet = layout.turned(headers[numbered:], rows)
    else:
        sheet = Sheet(
            headers, columns, lambda i: f"row {labels[i]!r} of the DataFrame", index=labels, labelled=not numbered
        )
    return sheet.contents(parameters, weighted)
