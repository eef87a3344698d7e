"""Numbers as people and spreadsheets write them in the cells of a table."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

_CURRENCY = "$€£¥"
_TYPESET = str.maketrans("−–－＋．，％０１２３４５６７８９", "---+.,%0123456789")
_MISSING = {"", "-", "?", "na", "n/a", "nan", "null", "none", "<na>"}
_PLAIN = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(([{other} '’])[0-9]{{2,3}})*[{other} '’][0-9]{{3}}([{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_FRACTION = re.compile(r"([0-9]{1,15}) ?/ ?([1-9][0-9]{0,14})")
_MONTH = "(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
_DATE = re.compile(
    r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,2}([0-9]{2})?([ T].*)?|[0-9]{4}-[0-9]{2}|[0-9]{1,2}:[0-9:]+( ?[ap]m)?"
    rf"|[0-9]{{1,4}}[-/. ]*({_MONTH}([-/., ]+[0-9].*)?|[qhw][0-9]{{1,2}})",
    re.IGNORECASE,
)
_NUMERIC_START = re.compile(rf"[-+−(<>~='{_CURRENCY}., ]*\d|#[A-Z/0]+[!?A]$|=")
_QUANTITY = re.compile(r"[^\w]*[0-9][0-9., ]*([^0-9]*[23]?)")
_ACCOUNTING_ZERO = re.compile(rf"[{_CURRENCY}] ?-+|-+ ?[{_CURRENCY}]")
_THREE_DECIMALS = re.compile(r"[.,][0-9]{3}(?![0-9])")
NAME_THE_MARK = (
    "Name the decimal mark with read_csv(path, decimal='.') or decimal=',', or write it with no thousands separator"
)


class Marks(NamedTuple):
    """What is known of a table's decimal mark."""

    decimal: str | None = None
    usual: str | None = "."
    """The mark that a file of this kind has when nothing shows one."""
    sure: bool = False
    """Whether the usual mark is more than a guess, as it is where commas part the cells."""


class Stored(str):
    """A cell that was stored as a number, so that it has one reading and shows no decimal mark."""


def written(value: Any) -> str:
    """A value of a workbook or a DataFrame as a cell."""
    if isinstance(value, Real) and not isinstance(value, bool) and value == value:
        return Stored(str(value).removesuffix(".0") if isinstance(value, int | float) else float(value))
    return "" if value is None else unicodedata.normalize("NFC", str(value).strip())


def readings(cell: str) -> dict[str, float]:
    """A cell's value under each decimal mark, "." or ",", that makes a number of it."""
    if isinstance(cell, Stored):
        return dict.fromkeys(".,", float(cell))
    text = " ".join(cell.split()).translate(_TYPESET).removeprefix("'")
    if _ACCOUNTING_ZERO.fullmatch(text):
        return dict.fromkeys(".,", 0.0)
    divisor = 1
    if text.startswith("(") and text.endswith(")"):
        text, divisor = text[1:-1], -1
    elif text.endswith("-") and text[0].isdigit():  # as ledgers write it
        text, divisor = text[:-1], -1
    if text.endswith("%"):
        text, divisor = text[:-1].rstrip(), divisor * 100
    text = re.sub(rf"^([-+]?)[{_CURRENCY}] ?| ?[{_CURRENCY}]$", r"\1", text)
    found = {}
    for mark, other in ".,", ",.":
        digits = re.sub(f"[{other} '’]", "", text) if _GROUPED[mark].fullmatch(text) else text
        if other not in digits and _PLAIN.fullmatch(digits := digits.replace(",", ".")):
            found[mark] = float(digits) / divisor
    return found


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def is_word(cell: str) -> bool:
    """Whether a cell is text or a date, and no number, not even a mistyped or missing one."""
    if readings(cell) or is_missing(cell):
        return False
    return bool(_DATE.fullmatch(cell)) or not _NUMERIC_START.match(cell)


def are_text(column: Sequence[str]) -> bool:
    """Whether a column is of words, dates or codes, and not of numbers that are mistyped or carry a unit."""
    given = [cell for cell in dict.fromkeys(column[:1000]) if not is_missing(cell)]
    others = [cell for cell in given if not is_word(cell)]
    if not given:
        return all(map(is_missing, column))
    if 2 * len(others) < len(given):
        return True
    if any(readings(cell) or cell[0] in "#=" for cell in others):
        return False
    units = {found[1].strip() if (found := _QUANTITY.fullmatch(cell)) else None for cell in others}
    return None in units or len(units) > 1 or len(others) < len(given)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read by."""
    found: set[str] = set()
    for cell in cells:
        if any(other in cell for other in {".", ","} - found) and len(values := readings(cell)) == 1:
            found.update(values)
    return found


def is_guess(cell: str, marks: Marks) -> bool:
    """Whether a cell has two readings, and only the usual mark to choose by."""
    usual = not marks.sure and marks.usual is not None and marks.usual in cell
    return bool(usual and _THREE_DECIMALS.search(cell) and len(set(readings(cell).values())) > 1)


def ambiguity(cell: str) -> str:
    small, large = sorted(readings(cell).values(), key=abs)
    return f"{cell!r} is ambiguous: it may be {small:g} or {large:g}"


def number(cell: str, marks: Marks, *, fractions: bool = False) -> float:
    """A cell's value, or a ValueError that says what is wrong with it.

    A cell such as 1,234 has two readings. The decimal mark chooses between them. If that is not known, the cell is read
    only if its mark is the usual one.
    """
    mark = marks.decimal or marks.usual
    if _PLAIN.fullmatch(cell) and ("." not in cell or mark == "."):
        return float(cell)
    if fractions and (fraction := _FRACTION.fullmatch(cell)):
        return int(fraction[1]) / int(fraction[2])
    values = readings(cell)
    if not values and cell.startswith("="):
        raise ValueError(f"the formula {cell[:40]!r} has no value. Open the file in a spreadsheet, and save it")
    if cell == "-":
        raise ValueError("the value is missing. If the dash stands for zero, write 0")
    if not values:
        raise ValueError("the value is missing" if is_missing(cell) else f"{cell[:40]!r} is not a number")
    if isinstance(cell, Stored) or len(set(values.values())) == 1:
        return next(iter(values.values()))
    if mark and (marks.decimal or mark in cell):
        return values[mark]
    raise ValueError(f"{ambiguity(cell)}. {NAME_THE_MARK}")
