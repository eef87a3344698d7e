"""The rows of a CSV file, under the delimiter that makes a table of it."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice

from jdnlp.base.errors import ModelError
from jdnlp.base.tolerances import MOST_SCENARIOS
from jdnlp.scenarios import cells, layout
from jdnlp.scenarios.layout import PREVIEW, Row
from jdnlp.scenarios.sheet import Sheet

DELIMITERS = ";\t,| "
"""The comma comes after those that are used in order to leave it free for decimals."""
_QUOTE = ". A number with a comma in it needs quotation marks"
_SAVED_HEADER = re.compile(
    r"\A((?:#.*+\n|\n)*?)#(?: (?!of )|(?=[a-zA-Z]))(?=.*+\n\s*+[-+.]?[0-9][^,;\t| \n]*+(?<![a-zA-Z]))"
)

_PADDED_ZERO, _PADDED_NUMBER = (
    re.compile(rf'(?m)(?<![^,;\t\n"]) {cell} (?![^,;\t\n"])') for cell in ("-  ", r"[0-9][0-9.,]*[.,][0-9]{2}")
)
"""How a spreadsheet saves the accounting format with no currency sign. A dash alone may be a missing value."""


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything but a comment."""
    reader, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for raw in reader:
            row = Row.of(line, map(str.strip, raw))
            comment = row.start == "#" if delimiter == " " else row.start.startswith("# ") and len(row.cells) == 1
            if row.cells and not comment:
                yield row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ModelError(f"row {line}: {error}. Look for a quotation mark that is never closed") from None


def _layout(text: str) -> tuple[str, int]:
    """The delimiter under which most numbers stand below a header, and which row that header is."""
    scores: dict[tuple[str, int], tuple[int, int, int]] = {}
    for delimiter in DELIMITERS:
        found = any(numbers for numbers, *_ in scores.values())
        try:
            rows = list(islice(_rows(text, delimiter), PREVIEW))
        except ModelError:
            continue
        # Spaces also stand in names and in numbers, so they part cells only where nothing else does.
        if delimiter == " " and (found or not rows or rows[-1].numbers < max(len(rows[-1].cells) - 1, 1)):
            continue
        if (at := layout.header_of(rows)) is not None:
            width = len(rows[at].cells)
            fitting = [row for row in rows[at + 1 :] if len(row.cells) <= width]
            numbers = sum(row.numbers for row in fitting)
            if numbers or delimiter != " ":
                scores[delimiter, at] = numbers, numbers and numbers - sum(len(row.cells) for row in fitting), width
        elif any(row.numbers > 1 for row in rows[:1]) and not found:
            scores.clear()
            break
    if not scores:
        kind = "has no header: its first row must name the columns" if any(_rows(text, ",")) else "is empty"
        raise ModelError(f"the file {kind}")
    return max(scores, key=lambda choice: scores[choice])


def _doubt_spill(found: Sheet) -> None:
    """An unquoted 1,200 makes its row too long, unless an empty cell of text at the end takes up the 200."""
    if len(found.columns) > 1 and found.is_text(len(found.columns) - 1):
        for i, pair in enumerate(zip(*found.columns[-2:], strict=True)):
            if re.fullmatch(r"-?[1-9][0-9]{0,2},[0-9]{3}(\.[0-9]+)?", number := ",".join(pair)):
                warnings.warn(f"{found.row(i)}: {number!r} is read as two cells{_QUOTE}", stacklevel=2)
                return


def sheet(text: str, decimal: str | None, ignore: Iterable[str]) -> Sheet:
    """The columns of a CSV file's text."""
    text = re.sub(r"(?m)^```\w*$", "", unicodedata.normalize("NFC", text))
    # numpy.savetxt writes the header as the last comment above the numbers.
    text = _SAVED_HEADER.sub(r"\1", text)
    if _PADDED_NUMBER.search(text):
        text = _PADDED_ZERO.sub("$ -", text)
    if not any(delimiter in text for delimiter in DELIMITERS[:-1]):
        # This is how a missing value in a lone column is told from an empty row.
        text = re.sub('(?m)^""$', "n/a", text)
    delimiter, at = _layout(text)
    header, *rows = islice(_rows(text, delimiter), at, at + MOST_SCENARIOS + PREVIEW)
    # A lone column shows no delimiter, so it says nothing of the decimal mark.
    between = delimiter if len(header.cells) > 1 else ""
    marks = cells.Marks(decimal, "," if between == ";" else ".", sure=between == ",")
    found = layout.sheet(header, rows, marks, ignore, _QUOTE * (delimiter == ","))
    if between == ",":
        _doubt_spill(found)
    return found
