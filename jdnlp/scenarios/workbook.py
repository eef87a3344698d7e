"""The rows of a sheet of an Excel workbook."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from itertools import chain, islice
from typing import Any

from jdnlp.base.errors import ModelError
from jdnlp.base.text import MOST_BYTES
from jdnlp.scenarios import cells, layout
from jdnlp.scenarios.layout import PREVIEW, Row
from jdnlp.scenarios.sheet import Sheet

MOST_ROWS = 2**20
"""Excel's own limit."""
_UNCALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)|(calcOnSave|calcCompleted)=["'](0|false)""")


def _values(content: bytes, which: int | str, *, formulas: bool) -> list[tuple[Any, ...]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=not formulas, keep_links=False)
    pages = book.worksheets
    by_name = {page.title.casefold(): page for page in pages}
    if isinstance(which, str) and which.casefold() in by_name:
        page = by_name[which.casefold()]
    elif not isinstance(which, str) and which in range(-len(pages), len(pages)):
        page = pages[which]
    else:
        raise ModelError(f"there is no sheet {which!r}. The sheets are {[page.title for page in pages]}")
    page.reset_dimensions()  # some programs state them wrongly
    rows = islice(page.iter_rows(values_only=True), MOST_ROWS)
    return [tuple("=…" if hasattr(value, "ref") else value for value in row) for row in rows]  # an array formula


def _calculated(content: bytes, written: list[tuple[Any, ...]], saved: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """The values of the formulas. A formula that was never calculated stays, and is refused where it is needed.

    A program that does not calculate saves nothing or 0 for a formula, and asks the spreadsheet to calculate it.
    """
    archive = zipfile.ZipFile(io.BytesIO(content))
    books = (archive.read(name) for name in archive.namelist() if re.search(r"(^|/)workbook\d*\.xml$", name))
    settings = re.search(rb"<(\w+:)?calcPr\b[^>]*>", next(books, b""))
    pairs = zip(chain.from_iterable(written), chain.from_iterable(saved), strict=True)
    results = [value for formula, value in pairs if value != formula]
    if settings is None:
        is_calculated = any(results)
    else:
        is_calculated = not _UNCALCULATED.search(settings[0]) and any(value is not None for value in results)
    if is_calculated:
        return saved
    return [
        tuple(value or formula for formula, value in zip(*rows, strict=True))
        for rows in zip(written, saved, strict=True)
    ]


def _rows(content: bytes, which: int | str) -> list[Row]:
    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MOST_BYTES:
        raise ModelError(f"unpacked, it is past the limit of {MOST_BYTES / 2**20:,.0f} MiB on a file's size")
    values = _values(content, which, formulas=True)
    if any(str(value).startswith("=") for row in values for value in row):
        values = _calculated(content, values, _values(content, which, formulas=False))
    rows = (Row.of(line, map(cells.written, row)) for line, row in enumerate(values, 1))
    return [row for row in rows if row.cells]


def sheet(content: bytes, which: int | str, decimal: str | None, ignore: Iterable[str]) -> Sheet:
    """The columns of a workbook's sheet, which is given by its name or its position."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl lists the features that it would not save
            rows = _rows(content, which)
    except ImportError:
        raise ModelError("reading a workbook needs openpyxl: pip install 'jdnlp[excel]'") from None
    except ModelError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, an XML parser or openpyxl
        raise ModelError(f"it is damaged, or no .xlsx workbook ({error}). Save it as .xlsx, or use read_csv") from None
    if not any(row.numbers or any(cell.startswith("=") for cell in row.cells) for row in rows):
        raise ModelError(f"sheet {which!r} holds no numbers. If the table is on another, name it with sheet=")
    if (at := layout.header_of(rows[:PREVIEW])) is None:
        raise ModelError(f"sheet {which!r} has no header: a row must name the columns")
    return layout.sheet(rows[at], rows[at + 1 :], cells.Marks(decimal), ignore)
