"""Numbers as people and spreadsheets write them in the cells of a table."""

import re
from collections.abc import Iterable

_CURRENCY = "$€£¥"
_MISSING = {"", "-", "?", "na", "n/a", "nan", "null", "none", "<na>"}
_PLAIN = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(([{other} '’])[0-9]{{2,3}})*[{other} '’][0-9]{{3}}([{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_FRACTION = re.compile(r"([0-9]{1,15}) ?/ ?([1-9][0-9]{0,14})")
_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,2}([0-9]{2})?([ T].*)?|[0-9]{4}-[0-9]{2}|[0-9]{1,2}:[0-9:]+")
_NUMERIC_START = re.compile(rf"[-+−(<>~='{_CURRENCY}., ]*\d|#[A-Z/0]+[!?A]$")


def readings(cell: str) -> dict[str, float]:
    """A cell's value under each decimal mark, "." or ",", that makes a number of it."""
    text = " ".join(cell.split()).replace("−", "-").replace("–", "-").removeprefix("'")
    divisor = 1
    if text.startswith("(") and text.endswith(")"):
        text, divisor = text[1:-1], -1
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


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read by."""
    found: set[str] = set()
    for cell in cells:
        if any(other in cell for other in {".", ","} - found) and len(values := readings(cell)) == 1:
            found.update(values)
    return found


def number(cell: str, decimal: str | None, usual: str | None = None, *, fractions: bool = False) -> float:
    """A cell's value, or a ValueError that says what is wrong with it.

    A cell such as 1,234 has two readings. `decimal` chooses between them. Without it, the cell is read only if its
    mark is the `usual` decimal mark for this kind of file.
    """
    if _PLAIN.fullmatch(cell) and ("." not in cell or (decimal or usual) == "."):
        return float(cell)
    if fractions and (fraction := _FRACTION.fullmatch(cell)):
        return int(fraction[1]) / int(fraction[2])
    values = readings(cell)
    if not values:
        raise ValueError("the value is missing" if is_missing(cell) else f"{cell[:40]!r} is not a number")
    if len(set(values.values())) == 1:
        return next(iter(values.values()))
    if decimal or (usual and usual in cell):
        return values[decimal or usual or "."]
    raise ValueError(
        f"{cell!r} is ambiguous: it may be {min(values.values(), key=abs):g} or {max(values.values(), key=abs):g}. "
        "Name the decimal mark with read_csv(path, decimal='.') or decimal=',', or write it with no thousands separator"
    )
