"""Dates and times of day as files write them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from functools import cache

from jdnlp.base.errors import ModelError
from jdnlp.scenarios.words import statistic

_MONTHS = "jan", "feb", "m[aä]?r", "apr", "ma[iy]", "jun", "jul", "aug", "sep", "o[ck]t", "nov", "de[cz]"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY = r"[0-9]{8}|(?:[0-9]{1,4}|[a-zä]{3,9})(?:(?:st|nd|rd|th)?[-/.,年月 ]+(?:[0-9]{1,4}|[a-zä]{3,9})){2}[.日]?"
_CLOCK = r"(?P<hour>[0-9]{1,2})(?:[:.h]?(?P<minute>[0-9]{2})(?::?(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?)?"
_ZONE = r"z|utc|gmt|(?:utc|gmt)?[-+][0-9]{1,2}(?::?[0-9]{2})?"
_STAMP = re.compile(
    rf"{_WEEKDAY}(?P<day>{_DAY})(?:(?:t|[,:_]? ?| at )(?<![0-9]){_CLOCK} ?(?P<half>[ap])?(?:(?<=[ap])\.?m\.?)? ?"
    rf"(?P<zone>{_ZONE})?(?: ?\(?[a-z]{{2,4}}t\)?)?)?"
)
ORDERS = "ymd", "dmy", "mdy"
_EXAMPLE = "Write it as 2030-01-31 14:00"


@cache
def _day(text: str, order: str) -> date | None:
    """A date, if its parts can be in an order. The name of a month, or a year of four digits, leaves no choice."""
    parts = re.findall(r"[0-9]+|[a-zä]{3,}", text) if not text.isdigit() else [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        return None
    found = dict(zip(order, parts, strict=True))
    month = next((k for k, name in enumerate(_MONTHS, 1) if re.match(name, found["m"])), found["m"])
    is_dotted = "." in text and isinstance(month, str)  # no country writes month.day.year
    if len(found["y"]) not in ((4,) if order == "ymd" else (2, 4)) or (order == "mdy" and is_dotted):
        return None
    with suppress(ValueError):
        year = int(found["y"]) if len(found["y"]) == 4 else datetime.strptime(found["y"], "%y").year
        return date(year, int(month), int(found["d"]))
    return None


def _offset(zone: str | None) -> timezone | None:
    if not zone:
        return None
    sign, hours, minutes = re.findall(r"([-+])([0-9]{1,2}?):?([0-9]{2})?$|$", zone)[0]
    return timezone(int(sign + "1") * timedelta(hours=int(hours or 0), minutes=int(minutes or 0)))


def _match(cell: str) -> re.Match[str] | None:
    """A span such as "00:00 - 01:00" goes by its start."""
    return _STAMP.fullmatch(re.split(" [-–] (?=[0-9]+[-/.:])", " ".join(cell.casefold().split()))[0].lstrip("'"))


def _stamp(found: re.Match[str] | None, order: str) -> datetime | None:
    if found is None or (day := _day(found["day"], order)) is None:
        return None
    hour, minute, second = (float((found[part] or "0").replace(",", ".")) for part in ("hour", "minute", "second"))
    if hour + minute / 60 > (13 if found["half"] else 24) or max(minute, second) >= 60:
        return None
    hour = hour % 12 + 12 * (found["half"] == "p") if found["half"] else hour
    with suppress(ValueError, OverflowError):
        midnight = datetime(day.year, day.month, day.day, tzinfo=_offset(found["zone"]))
        return midnight + timedelta(hours=hour, minutes=minute, seconds=round(second))
    return None


def is_stamp(cell: str) -> bool:
    return any(_stamp(_match(cell), order) for order in ORDERS)


def is_serial(cell: str) -> bool:
    """Whether a cell may be a spreadsheet's count of days, for a date from 1982 to 2091."""
    return bool(re.fullmatch(r"[3-6][0-9]{4}([.,][0-9]+)?", cell))


def of_serial(cell: str) -> str:
    if not is_serial(cell):
        return cell
    return str(datetime(1899, 12, 30) + timedelta(seconds=round(86400 * float(cell.replace(",", ".")))))


def is_end_of_day(cell: str) -> bool:
    """Whether a cell says 24:00, as only those do that mark where an hour ends."""
    return bool((found := _match(cell)) and found["hour"] == "24")


def is_summary(cell: str) -> bool:
    return statistic(cell) is not None and not is_stamp(cell)


def read(column: Sequence[str], row: Callable[[int], str]) -> list[datetime]:
    """The times in a column. Whether 01/02 is in January or in February is told from the column as a whole."""
    found = list(map(_match, column))
    days = {match["day"] for match in found if match}
    # A spreadsheet may have rewritten some of the dates, so those that can be read in one way only do not vote.
    fixed = {day: orders[0] for day in days if len(orders := [o for o in ORDERS if _day(day, o)]) == 1}
    shown = {order for day, order in fixed.items() if order != "ymd" and not re.search("[a-z]{3}", day)}
    choices = {
        order: {day: fixed.get(day, order) for day in days} for order in (shown if len(shown) == 1 else ORDERS[1:])
    }
    dates = {order: {day: _day(day, o) for day, o in choice.items()} for order, choice in choices.items()}
    if len({tuple(some.values()) for some in dates.values()}) > 1:
        running = [order for order, some in dates.items() if _are_consecutive(list(filter(None, some.values())))]
        if len(running) != 1 or len(shown) > 1:
            i = next(i for i, m in enumerate(found) if m and len({some[m["day"]] for some in dates.values()}) > 1)
            raise ModelError(f"{row(i)}: in {column[i]!r} either the day or the month may come first. {_EXAMPLE}")
        choices = {running[0]: choices[running[0]]}
    order = next(iter(choices.values()))
    stamps = [_stamp(match, order[match["day"]]) if match else None for match in found]
    for i in (i for i, stamp in enumerate(stamps) if stamp is None):
        fault = f"{column[i][:40]!r} is no date and time. {_EXAMPLE}" if column[i] else "the time is missing"
        raise ModelError(f"{row(i)}: {fault}")
    return list(filter(None, stamps))


def _are_consecutive(days: list[date]) -> bool:
    return (max(days) - min(days)).days == len(set(days)) - 1
