"""Finds the times and the numbers of a time series, in a DataFrame or in the sheet of a file."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.scenarios import cells, frames, stamps
from jdnlp.scenarios.naming import is_numbered
from jdnlp.scenarios.sheet import Sheet
from jdnlp.scenarios.words import is_counter, key
from relaxations.form import Array

_HOURS = "hour", "hours", "hr", "h", "he", "hourending", "hourbeginning", "hourofday", "hourofyear", "stunde", "time"
_CALENDAR = "year", "month", "day", "minute", "weekday", "dayofweek", "dayofyear", *_HOURS
_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2})? ?([ap]m)?( ?[-–] ?[0-9:]+)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Timeline:
    columns: dict[str, Array]
    row: Callable[[int], str]
    """A row as messages name it."""
    times: list[datetime] | None = None
    ends: bool = False
    """Whether the times are known to say when each row's step ends."""
    counts_hours: bool = False
    """Whether, with no times, a column numbers the rows as hours."""


def of_frame(frame: Any, ignore: Iterable[str]) -> Sheet:
    frame = frames.tidy(frame.to_frame("value" if frame.name is None else frame.name) if frame.ndim == 1 else frame)
    if hasattr(frame.index, "to_timestamp"):
        frame = frame.to_timestamp()
    labels, ignored = frame.index, set(map(key, ignore))
    if not is_numbered(frame.index):
        frame = frame.rename_axis([name or "time" for name in labels.names]).reset_index(allow_duplicates=True)
    kept = [
        (header, j) for j, label in enumerate(frame.columns) if key(header := frames.header_of(label)) not in ignored
    ]
    columns = [frames.column_of(header, frame.iloc[:, j]) for header, j in kept]
    return Sheet([header for header, _ in kept], columns, lambda i: f"row {str(labels[i])!r} of the DataFrame")


def _mostly(test: Callable[[str], Any], column: Sequence[str]) -> bool:
    some = [cell for cell in column[:50] if cell]
    return 2 * sum(bool(test(cell)) for cell in some) > len(some)


def _headed(sheet: Sheet, words: Sequence[str]) -> list[int]:
    keys = [key(re.sub(r"\s*[(\[].*", "", header)) for header in sheet.headers]
    return [j for word in words for j, own in enumerate(keys) if own == word and np.ndim(sheet.columns[j][0]) == 0]


def _written_times(sheet: Sheet) -> tuple[list[str] | None, list[int]]:
    """The date of each row, with its time of day unless a column of hours has that, and the columns that they take."""
    texts = [sheet.texts(j) if np.ndim(column[0]) == 0 else [] for j, column in enumerate(sheet.columns)]
    headed = _headed(sheet, ("date", "day", "time", "datetime", "timestamp"))
    for j in headed:
        texts[j] = list(map(stamps.of_serial, texts[j])) if _mostly(stamps.is_serial, texts[j]) else texts[j]
    dated = [
        j
        for j, column in enumerate(texts)
        if _mostly(stamps.is_stamp, column) and (j in headed or not _mostly(cells.readings, column))
    ]
    clocks = [j for j, column in enumerate(texts) if _mostly(_CLOCK.fullmatch, column)]
    parts = [found[0] for word in ("year", "month", "day") if (found := _headed(sheet, [word]))]
    if not dated and len(parts) < 3:
        return None, []
    days = texts[dated[0]] if dated else list(map("-".join, zip(*(texts[j] for j in parts), strict=True)))
    # A column of days may stand before one of days and times.
    finest = max([days, *(texts[j] for j in dated)], key=lambda column: len(set(column)) > 1.5 * len(set(days)))
    if clocks and 2 * len(set(finest)) <= len(finest):
        starts = (re.split("[-–]", clock)[0] for clock in texts[clocks[0]])
        finest = [f"{day.removesuffix(' 00:00:00')} {start}" for day, start in zip(finest, starts, strict=True)]
    return finest, dated + clocks


def _with_hours(sheet: Sheet, days: list[datetime], hours: Array, rows: Array) -> list[datetime]:
    """Dates with a column of hours, which count from 0 or from 1, and perhaps one of minutes."""
    minutes = sum(sheet.numbers([j], rows)[j] for j in _headed(sheet, ["minute"])[:1])
    offsets = 60 * (hours - (hours.min() == 1 and hours.max() >= 24)) + minutes
    for i in np.flatnonzero(~((offsets >= 0) & (offsets < 24 * 60))):
        raise ModelError(
            f"{sheet.row(rows[i])}: a day has no hour {hours[i]:g}. Give the hours as the clock shows them"
        )
    return [day + timedelta(minutes=offset) for day, offset in zip(days, offsets.tolist(), strict=True)]


def timeline(sheet: Sheet) -> Timeline:
    """The times of a sheet's rows, and its columns of numbers. Those of text and of the calendar are left out."""
    if not sheet.columns or not len(sheet.columns[0]):
        raise ModelError("the time series has no row of data")
    written, taken = _written_times(sheet)
    calendar = taken + _headed(sheet, _CALENDAR) + [j for j, header in enumerate(sheet.headers) if is_counter(header)]
    if not sheet.headers[0] and np.ndim(sheet.columns[0][0]) == 0:  # the index that DataFrame.to_csv writes
        calendar.append(0)
    numeric = [j for j in range(len(sheet.headers)) if j not in calendar and not sheet.is_text(j)]
    if not numeric:
        raise ModelError(f"the time series has no column of numbers. Its columns are {list(sheet.headers)}")
    kept = np.ones(len(sheet.columns[0]), bool)
    for i, label in enumerate(written or (sheet.texts(0) if 0 in calendar else ())):
        if not label[:1].isdigit() and stamps.is_summary(label):
            warnings.warn(f"{sheet.row(i)}, {label!r}, sums up the other rows, and is left out", stacklevel=4)
            kept[i] = False
    rows, hourly = np.flatnonzero(kept), [j for j in _headed(sheet, _HOURS) if j not in taken]
    columns = {sheet.headers[j]: values for j, values in sheet.numbers(numeric, rows).items()}

    def row(i: int) -> str:
        return sheet.row(rows[i])

    if written is None:
        hours = [
            sheet.numbers([j], rows)[j] for j in hourly if key(sheet.headers[j]) != "time" and not sheet.is_text(j)
        ]
        return Timeline(columns, row, counts_hours=any(map(_count_hours, hours)))
    times = stamps.read([written[i] for i in rows], row)
    if hourly and 2 * len(set(times)) <= len(times):
        times = _with_hours(sheet, times, sheet.numbers(hourly[:1], rows)[hourly[0]], rows)
    return Timeline(columns, row, times, ends=any(stamps.is_end_of_day(cell) for cell in written if "24" in cell[8:]))


def _count_hours(hours: Array) -> bool:
    """Whether numbers count the hours from 0 or 1, to the end or anew each day."""
    counted = np.arange(len(hours))
    return hours[0] in (0, 1) and any(np.array_equal(hours - hours[0], each) for each in (counted, counted % 24))


def are_out_of_order(names: Sequence[str]) -> bool:
    """Whether names are dates, and not in the calendar's order."""
    try:
        days = [(date.fromisoformat(name[:10]), name[11:16]) for name in names if name[4] == "-"]
    except (ValueError, IndexError):
        return False
    return len(days) == len(names) and days != sorted(days)
