"""Finds the table in a CSV file: its delimiter, its header below any title, and its rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from jdnlp.base.errors import ModelError
from jdnlp.base.tolerances import MOST_SCENARIOS
from jdnlp.scenarios import cells
from jdnlp.scenarios.roles import Sheet, has_role, key

DELIMITERS = ";\t,|"
"""The comma comes after those that are used in order to leave it free for decimals."""
PREVIEW = 200
"""The rows from which the delimiter and the header are told."""
_TOTALS = "total", "totals", "grandtotal", "sum"


class Row(NamedTuple):
    line: int
    cells: list[str]


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, without the empty cells at their ends."""
    reader, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for raw in reader:
            found = [cell.strip() for cell in raw]
            while found and not found[-1]:
                found.pop()
            if found and not (found[0].startswith("# ") and len(found) == 1):
                yield Row(line, found)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ModelError(f"row {line}: {error}. Look for a quotation mark that is never closed") from None


def _count_numbers(row: Row) -> int:
    return sum(bool(cells.readings(cell)) for cell in row.cells)


def _header(rows: list[Row]) -> int | None:
    """Which row is the header: the last of the widest rows of words above the data."""
    widths = Counter(len(row.cells) for row in rows if _count_numbers(row))
    width = max(widths, key=lambda n: (widths[n], n), default=0)
    first = next((i for i, row in enumerate(rows) if _count_numbers(row) and len(row.cells) >= width), len(rows))

    def merit(i: int) -> tuple[int, ...]:
        found = rows[i].cells
        words = all(cells.is_word(cell) and not re.search(r"\d\.\d", cell) for cell in found if cell)
        return min(len(found), width), any(map(has_role, found)), words, i if width else -i

    return max((i for i in range(first) if not _count_numbers(rows[i])), key=merit, default=None)


def _layout(text: str) -> tuple[str, int]:
    """The delimiter under which most numbers stand below a header, and which row that header is."""
    scores = {}
    for delimiter in DELIMITERS:
        try:
            rows = list(islice(_rows(text, delimiter), PREVIEW))
        except ModelError:
            continue
        if (at := _header(rows)) is not None:
            width = len(rows[at].cells)
            fitting = [row for row in rows[at + 1 :] if len(row.cells) <= width]
            numbers = sum(map(_count_numbers, fitting))
            scores[delimiter, at] = numbers, numbers - sum(len(row.cells) for row in fitting), width
        elif any(_count_numbers(row) > 1 for row in rows[:1]) and not any(numbers for numbers, *_ in scores.values()):
            scores.clear()
            break
    if not scores:
        kind = "has no header: its first row must name the columns" if any(_rows(text, ",")) else "is empty"
        raise ModelError(f"the file {kind}")
    return max(scores, key=lambda layout: scores[layout])


def sheet(text: str, decimal: str | None, ignore: Iterable[str]) -> Sheet:
    """The columns of a CSV file's text."""
    ignored = set(map(key, ignore))
    if not any(delimiter in text for delimiter in DELIMITERS):
        # This is how a missing value in a lone column is told from an empty row.
        text = re.sub('(?m)^""$', "n/a", text)
    delimiter, at = _layout(text)
    header, *rows = islice(_rows(text, delimiter), at, at + MOST_SCENARIOS + 2)
    if len(rows) > MOST_SCENARIOS:
        raise ModelError(f"its rows are past the limit of {MOST_SCENARIOS:,} scenarios")
    if not rows:
        raise ModelError("there is no row of data, and a problem needs at least one scenario")
    width = len(header.cells)
    for row in rows:
        if len(row.cells) > width:
            hint = ". A number with a comma in it needs quotation marks" * (delimiter == ",")
            raise ModelError(f"row {row.line} has {len(row.cells)} cells, but the header has {width}{hint}")
    if key(label := next(cell for cell in rows[-1].cells if cell).rstrip(":")) in _TOTALS:
        raise ModelError(f"row {rows[-1].line}, {label!r}, looks like a total and not a scenario. Delete or rename it")
    columns = [[row.cells[j] if j < len(row.cells) else "" for row in rows] for j in range(width)]
    kept = [j for j, name in enumerate(header.cells) if key(name) not in ignored and (name or any(columns[j]))]
    headers = [" ".join(header.cells[j].split()) for j in kept]
    # A lone column shows no delimiter, so it says nothing of the decimal mark's being a comma.
    usual = "," if delimiter == ";" and width > 1 else "."
    return Sheet(headers, [columns[j] for j in kept], lambda i: f"row {rows[i].line}", decimal, usual)
