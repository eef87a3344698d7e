"""Finds the table among rows of cells: its header below any title, its data above any notes, and which way it runs."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

from jdnlp.base.errors import ModelError
from jdnlp.base.tolerances import MOST_SCENARIOS
from jdnlp.scenarios import cells, words
from jdnlp.scenarios.sheet import Sheet
from jdnlp.scenarios.words import key

PREVIEW = 200
"""The rows at either end from which the layout is told."""
_CORNERS = *words.PARAMETERS, "scenario"
_NOTE = re.compile(
    r"[*†©]|#\s|(data )?(source|note|quelle|fuente|remark|comment|generated|created|updated|exported|printed)s?"
    r"( on| at| by)? ?(:|$)|(data|\w+ed) (by|on|from) ",
    re.IGNORECASE,
)


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Without the empty ones at its end."""

    @staticmethod
    def of(line: int, given: Iterable[str]) -> Row:
        found = list(given)
        while found and not found[-1]:
            found.pop()
        return Row(line, found)

    @property
    def numbers(self) -> int:
        return sum(bool(cells.readings(cell)) for cell in self.cells)

    @property
    def start(self) -> str:
        return next(filter(None, self.cells), "")


def header_of(rows: Sequence[Row]) -> int | None:
    """Which row is the header: the last of the widest rows of words above the data."""
    widths = Counter(len(row.cells) for row in rows if row.numbers)
    width = max(widths, key=lambda n: (widths[n], n), default=0)
    first = next((i for i, row in enumerate(rows) if row.numbers and len(row.cells) >= width), len(rows))
    # Above scenarios in columns, the header may number them.
    if first < len(rows) - 1 and rows[first].numbers > 1 and key(rows[first].start) in _CORNERS:
        return first

    def merit(i: int) -> tuple[int, ...]:
        found = rows[i].cells
        plain = all(cells.is_word(cell) and not re.search(r"\d\.\d", cell) for cell in found if cell)
        return (
            min(len(found), width),
            any(map(words.has_role, found)),
            plain,
            width < 2 or not _are_units(rows[i]),
            i if width else -i,
        )

    return max((i for i in range(first) if not rows[i].numbers), key=merit, default=None)


def _are_units(row: Row) -> bool:
    units = [cell for cell in row.cells[key(row.start) in ("unit", "units") :] if not cells.is_missing(cell)]
    return bool(units) and all(map(words.is_unit, units)) and not any(map(cells.readings, units))


def _is_note(row: Row, above: Row) -> bool:
    """Whether a row starts the notes. A lone name is a scenario whose numbers are missing."""
    if _NOTE.match(row.start):
        return True
    length = len(" ".join(row.cells).split())
    return not any(cells.is_missing(cell) for cell in row.cells if cell) and (
        ":" in row.start or length >= (2 if row.line > above.line + 1 else 5)
    )


def body(header: Row, rows: Sequence[Row]) -> list[Row]:
    """The rows below a header that hold data: no units, no header again, and no notes."""
    rows = [row for row in rows if row.cells != header.cells]
    if len(rows) > 1 and _are_units(rows[0]):
        del rows[0]
    if not rows or _NOTE.match(rows[0].start):
        return rows
    rows = [row for row in rows if not row.start.startswith("# ")]
    end = len(rows)
    while end > 1 and (
        not rows[end - 1].numbers or (_NOTE.match(rows[end - 1].start) and _stands_apart(rows, end - 1))
    ):
        end -= 1
    # With no number above them, rows of text are the data.
    notes = (i for i in range(end, len(rows)) if rows[end - 1].numbers and _is_note(rows[i], rows[i - 1]))
    return rows[: next(notes, len(rows))]


def _stands_apart(rows: Sequence[Row], i: int) -> bool:
    """Whether a row that starts like a note is one, although it has numbers as a scenario does."""
    return rows[i].line > rows[i - 1].line + 1 or ":" in rows[i].start or not rows[i - 1].numbers


def _doubt_last(rows: Sequence[Row]) -> None:
    """A row that stands apart at the end, under a longer label than any other, may be a note that has a number."""
    gaps = [i for i in range(1, len(rows)) if rows[i].line > rows[i - 1].line + 1]
    if len(gaps) == 1 and gaps[0] > 1:
        row, longest = rows[gaps[0]], max(len(row.start.split()) for row in rows[: gaps[0]])
        if len(row.start.split()) > longest and not words.statistic(row.start):
            advice = "If it is a note, delete it or start it with '# '"
            warnings.warn(f"row {row.line}, {row.start!r}, stands apart but is read as data. {advice}", stacklevel=2)


def _is_turned(header: Row, rows: Sequence[Row]) -> bool:
    """Whether the table itself says that its rows are the parameters."""
    if any(map(words.has_role, header.cells[1:])) or len(rows) > 100 * PREVIEW:
        return False
    said = key(header.start) in words.PARAMETERS or header.numbers > 0
    return said or any(words.is_probability(row.start) for row in rows)


def sheet(header: Row, below: Sequence[Row], marks: cells.Marks, ignore: Iterable[str], hint: str = "") -> Sheet:
    """The columns of a table. `hint` says how a row may have come to be too long."""
    rows, width = body(header, below), len(header.cells)
    if len(rows) > MOST_SCENARIOS:
        raise ModelError(f"its rows are past the limit of {MOST_SCENARIOS:,} scenarios")
    if not rows:
        raise ModelError("there is no row of data, and a problem needs at least one scenario")
    for row in rows:
        if len(row.cells) > width:
            raise ModelError(f"row {row.line} has {len(row.cells)} cells, but the header has {width}{hint}")
    _doubt_last(rows)
    lines, ignored = [row.line for row in rows], set(map(key, ignore))
    columns = [list(c) for c in zip_longest(*(row.cells for row in (header, *rows)), fillvalue="") if any(c)]
    columns = [column for column in columns if key(column[0]) not in ignored]
    place, across = "row {}", "column"
    if _is_turned(header, rows) and len(columns) > 1:
        turned = [Row(k, column) for k, column in enumerate(columns, 1) if k == 1 or not cells.are_text(column[1:])]
        lines, place, across = [row.line for row in turned[1:]], "column {}", "row"
        columns = [list(c) for c in zip(*(row.cells for row in turned), strict=True) if key(c[0]) not in ignored]
        columns[0][0] = "scenario"
        if not lines:
            raise ModelError("there is no column of numbers, and a problem needs at least one scenario")
    headers = [" ".join(column[0].split()) for column in columns]
    return Sheet(headers, [column[1:] for column in columns], lambda i: place.format(lines[i]), marks, across=across)


def turned(scenarios: Sequence[str], rows: Sequence[Row]) -> Sheet:
    """The sheet of rows that each hold a parameter's name, and then its value in each scenario."""
    return sheet(Row(-1, ["parameter", *scenarios]), rows, cells.Marks(), ())
