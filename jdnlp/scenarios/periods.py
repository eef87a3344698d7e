"""Cuts a time series into periods of equal length, by the clock on the wall."""

from __future__ import annotations

import re
import warnings
import zoneinfo
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base import labels
from jdnlp.base.errors import ModelError
from jdnlp.scenarios.timelines import Timeline
from relaxations.form import Array

HOUR, DAY = 3600, 86400
"""Times are whole seconds since `_EPOCH`."""
_EPOCH = datetime(1970, 1, 1)
_UNITS = {"min": 60, "minute": 60, "h": HOUR, "hour": HOUR, "d": DAY, "day": DAY, "w": 7 * DAY, "week": 7 * DAY}


class Periods(NamedTuple):
    columns: dict[str, Array]
    names: list[str] | None
    has_gaps: bool = False


def _time(seconds: Any) -> datetime:
    return _EPOCH + timedelta(seconds=int(seconds))


def _shown(seconds: Any) -> str:
    return _time(seconds).isoformat(" ", "seconds" if seconds % 60 else "minutes")


def _length(period: Any) -> int:
    found = re.fullmatch(r"\s*([0-9]*) ?([a-z]+?)s?\s*", period.casefold()) if isinstance(period, str) else None
    seconds = int(found[1] or 1) * _UNITS.get(found[2], 0) if found else 0
    seconds = int(period.total_seconds()) if isinstance(period, timedelta) else seconds
    if seconds <= 0:
        raise ModelError(
            f"period must be a fixed length such as 'D', 'W', '3D' or '6h', or a number of rows, not {period!r}. "
            "Months and years differ in length"
        )
    return seconds


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)


def _cut(columns: dict[str, Array], steps: int) -> dict[str, Array]:
    shape = (-1, steps) if steps > 1 else (-1,)
    return {header: values.reshape(*shape, *values.shape[1:]) for header, values in columns.items()}


def _by_count(series: Timeline, steps: int) -> Periods:
    count = len(next(iter(series.columns.values())))
    if steps < 1 or count % steps:
        raise ModelError(f"the time series has {count:,} rows, which make no whole number of periods of {steps:,}")
    return Periods(_cut(series.columns, steps), None)


def _step(wall: Array) -> int:
    """The usual time from one row to the next."""
    distances, counts = np.unique(np.diff(np.unique(wall)), return_counts=True)
    if not len(distances):
        raise ModelError("the time series needs two or more different times")
    return int(distances[counts.argmax()])


def _moved_by_offsets(times: list[datetime], wall: Array) -> set[int]:
    """The minutes that the clock skipped or repeated, according to the times' own offsets from UTC."""
    offsets = np.array([(time.utcoffset() or timedelta()).total_seconds() for time in times], int)
    order = np.argsort(wall - offsets)
    instants, offsets = (wall - offsets)[order], offsets[order]
    changes = np.flatnonzero((np.diff(offsets) != 0) & (np.diff(instants) == _step(instants)))
    spans = (sorted(instants[k + 1] + offsets[k : k + 2]) for k in changes)
    return {minute for start, end in spans for minute in range(start // 60, end // 60)}


def _is_clock_change(times: Array, counts: Array, step: int) -> bool:
    """Whether some time zone has each of some times that often, as the starts or the ends of steps."""

    def occurrences(zone: zoneinfo.ZoneInfo, seconds: int) -> int:
        first, second = (_time(seconds).replace(tzinfo=zone, fold=fold).utcoffset() or timedelta() for fold in (0, 1))
        return 1 + (first > second) - (first < second)

    return any(
        all(occurrences(zone, time + shift) == count for time, count in zip(times, counts, strict=True))
        for zone in map(zoneinfo.ZoneInfo, sorted(zoneinfo.available_timezones()))
        for shift in (0, step, -step)
    )


def _faults(series: Timeline, wall: Array, grid: Array, counts: Array, step: int) -> Iterator[int]:
    """The places in a grid of times that have no row or several, other than by a change of the clocks."""
    assert series.times is not None
    odd = np.flatnonzero(counts != 1).tolist()
    if any(time.tzinfo for time in series.times):
        moved = _moved_by_offsets(series.times, wall) if odd else set()
        yield from (k for k in odd if counts[k] > 2 or moved.isdisjoint((grid[k] + np.array([0, step])) // 60))
    elif odd and not _is_clock_change(grid[odd], counts[odd], step):
        alone = (k for k in odd if not _is_clock_change(grid[[k]], counts[[k]], step))
        yield next(alone, odd[-1])


def _wall(series: Timeline) -> tuple[Array, int]:
    """When each row's step starts, by the clock on the wall, and the length of a step."""
    assert series.times is not None
    wall = np.array([round((time.replace(tzinfo=None) - _EPOCH).total_seconds()) for time in series.times])
    if _step(wall) > 290:  # a spreadsheet that adds up hours is off by a second now and then
        wall = (wall + 30) // 60 * 60
    step = _step(wall)
    looks_so = step < DAY and wall.min() % DAY == step and wall.max() % DAY == 0
    if looks_so and not series.ends:
        _warn(
            f"the times run from {_shown(wall.min())} to {_shown(wall.max())}, so each is read as the end of its step"
        )
    return wall - step * (looks_so or series.ends), step


def _without_leap_days(wall: Array) -> tuple[Array, list[int]]:
    """The times as if each 29 February that the series lacks did not exist, and those days."""
    days, absent = set((wall // DAY).tolist()), []
    for day in range(min(days), max(days)):
        if day not in days and _time(day * DAY).strftime("%m-%d") == "02-29":
            absent.append(day * DAY)
    return wall - DAY * np.searchsorted(absent, wall), absent


def _by_clock(series: Timeline, length: int) -> Periods:
    wall, step = _wall(series)
    if length % step:
        raise ModelError(
            f"the rows are {timedelta(seconds=step)} apart, which does not divide {timedelta(seconds=length)}"
        )
    phase = int(np.median(wall % step))
    for i in np.flatnonzero(wall % step != phase):
        raise ModelError(
            f"{series.row(int(i))}: {_shown(wall[i])} is off the other rows' steps of {timedelta(seconds=step)}"
        )
    even, leaps = _without_leap_days(wall) if step <= DAY else (wall, [])

    def dated(times: Array) -> Array:
        return np.asarray(times + DAY * np.searchsorted(np.array(leaps) - DAY * np.arange(len(leaps)), times, "right"))

    # Periods start at the first midnight, and those within a day count from it.
    first, unit = even.min() - phase % DAY, length if DAY % length == 0 else DAY
    origin, steps = -(-first // unit) * unit, length // step
    place, count = (even - origin) // step, ((even.max() - origin) // step + 1) // steps
    if count < 1:
        raise ModelError(f"from {_shown(wall.min())} to {_shown(wall.max())} there is no whole period")
    inside = (place >= 0) & (place < count * steps)
    present = np.unique(place[inside] // steps)
    place = np.searchsorted(present, place[inside] // steps) * steps + place[inside] % steps
    grid = dated(origin + phase % DAY + (present[:, None] * length + step * np.arange(steps)).ravel())
    counts = np.bincount(place, minlength=len(grid))
    for k in _faults(series, wall, grid, counts, step):
        rows = [series.row(i) for i in np.flatnonzero(wall == grid[k])[:2].tolist()]
        fault = f"{' and '.join(rows)} are both for" if rows else "there is no row for"
        raise ModelError(f"{fault} {_shown(grid[k])}. Each time needs one row, unless the clocks change")
    starts = dated(origin + length * np.arange(count))
    names = [_time(start).date().isoformat() if length % DAY == 0 else _shown(start) for start in starts]
    if not inside.all():
        _warn(f"{(~inside).sum():,} rows at the ends of the time series make no whole period, and are left out")
    if absent := [names[k] for k in np.setdiff1d(np.arange(count), present)]:
        _warn(f"the time series has no rows for the periods {labels.listed(absent)}")
    if (counts != 1).any():
        changes = labels.listed(sorted({str(_time(time).date()) for time in grid[counts != 1]}))
        _warn(f"the clocks change on {changes}: a skipped time is interpolated, and a repeated one is averaged")
    columns = {header: _on_grid(values[inside], place, counts) for header, values in series.columns.items()}
    return Periods(_cut(columns, steps), [names[k] for k in present], bool(absent))


def _on_grid(values: Array, place: Array, counts: Array) -> Array:
    sums = np.zeros((len(counts), values[0].size))
    np.add.at(sums, place, values.reshape(len(values), -1) / counts[place, None])
    given, skipped = np.flatnonzero(counts), np.flatnonzero(counts == 0)
    for column in sums.T:
        column[skipped] = np.interp(skipped, given, column[given])
    return sums.reshape(len(counts), *values.shape[1:])


def periods(series: Timeline, period: Any) -> Periods:
    """A row for each period, with an entry for each of its steps, and the periods' starts as names."""
    if labels.is_whole(period) and not isinstance(period, bool):
        if series.times is None or period < 1:
            return _by_count(series, int(period))
        return _by_clock(series, int(period) * _step(np.array([time.timestamp() for time in series.times]).round()))
    length = _length(period)
    if series.times is not None:
        return _by_clock(series, length)
    if not series.counts_hours or length % HOUR:
        raise ModelError(
            "the time series has no index or column of dates and times, such as 2030-01-31 14:00. Give it one, or give "
            "the period as a number of rows: period=24"
        )
    return _by_count(series, length // HOUR)
