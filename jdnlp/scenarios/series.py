"""Turns a sheet with a row for each scenario and hour into one with a row for each scenario."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from jdnlp.scenarios import cells
from jdnlp.scenarios.sheet import Sheet
from jdnlp.scenarios.words import NAMES, is_counter, key


def _in_order(places: Sequence[str]) -> list[str]:
    """Numbers, times of day and series such as h1, h2 in their order, and words as they came."""
    if len({re.sub("[0-9]{1,9}(:[0-9]{1,2})*", "0", place, count=1) for place in places}) == 1:
        return sorted(places, key=lambda place: list(map(int, re.findall("[0-9]{1,9}", place))))
    return sorted(places, key=lambda place: min(cells.readings(place).values(), default=0.0))


def wide(sheet: Sheet) -> Sheet:
    """A sheet is long if each name has the same places in another column, once each. Any other is left as it is."""
    naming = next((j for word in NAMES for j, header in enumerate(sheet.headers) if key(header) == word), None)
    if naming is None:
        return sheet
    columns, rows = [list(column) for column in sheet.columns], defaultdict[str, list[int]](list)
    for i, name in enumerate(columns[naming]):
        rows[name].append(i)
    length, rest = divmod(len(columns[naming]), len(rows))
    if length == 1 or rest or len(columns) < 3:
        return sheet
    axes = [
        j
        for j, column in enumerate(columns)
        if len(set(column)) == length and len(set(zip(columns[naming], column, strict=True))) == len(column)
    ]
    if not axes:
        return sheet
    places = _in_order(list(dict.fromkeys(along := columns[axes[0]])))
    at = {pair: i for i, pair in enumerate(zip(columns[naming], along, strict=True))}
    found: list[tuple[str, list[str]]] = []
    for j, (header, column) in enumerate(zip(sheet.headers, columns, strict=True)):
        if all(column[i] == column[own[0]] for own in rows.values() for i in own):
            found.append((header, [column[own[0]] for own in rows.values()]))
        elif j != axes[0] and not sheet.is_text(j) and not is_counter(header):
            stem = re.sub(r"\s*\(.*\)$", "", header)
            found += [(f"{stem}[{place}]", [column[at[name, place]] for name in rows]) for place in places]
    names = list(rows)
    headers, values = zip(*found, strict=True)
    return replace(sheet, headers=headers, columns=values, row=lambda i: f"the rows of {names[i]!r}")
