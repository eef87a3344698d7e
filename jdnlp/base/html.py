"""What a notebook shows. Every name is escaped, so it stays text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from relaxations.form import Array

ROWS, COLUMNS, ENTRIES = 20, 20, 6
"""How many scenarios and columns are shown, and how many entries of an array in one cell."""

_CELL = 'style="text-align:left;vertical-align:top;white-space:pre;padding:2px 16px 2px 0"'
_BOX = 'style="display:inline-block;vertical-align:top;margin:0 24px 8px 0"'


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def page(title: str, words: str, *parts: str) -> str:
    """A line of text over some tables."""
    heading = f"<p><strong>{escape(title)}</strong>: {escape(words)}</p>"
    # The classes keep MathJax from reading a name between dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{"".join(parts)}</div>'


def table(caption: str, rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    """The first cell of each row is its heading."""

    def line(cells: Sequence[str], headings: int) -> str:
        tags = ["th"] * headings + ["td"] * (len(cells) - headings)
        return "<tr>" + "".join(f"<{t} {_CELL}>{escape(c)}</{t}>" for t, c in zip(tags, cells, strict=True)) + "</tr>"

    lines = [line(header, len(header))] * bool(header) + [line(row, 1) for row in rows]
    return f"<div {_BOX}><em>{escape(caption)}</em><table>{''.join(lines)}</table></div>"


def pairs(caption: str, values: Mapping[str, str]) -> str:
    return table(caption, values.items())


def verbatim(text: str) -> str:
    return f'<pre style="white-space:pre-wrap">{escape(text)}</pre>' * bool(text)


def _numbers(value: Array) -> str:
    return np.array2string(np.asarray(value), threshold=ENTRIES, edgeitems=2, formatter={"all": "{:.6g}".format})


def scenario_rows(names: Sequence[str], probabilities: Array | None, columns: Mapping[str, Array]) -> str:
    """A table with a row for each scenario, or for the first and the last few."""
    given = [("probability", probabilities)] if probabilities is not None else []
    shown, more = [*given, *list(columns.items())[:COLUMNS]], len(columns) - COLUMNS
    header = ["scenario", *(name for name, _ in shown), *[f"… and {more:,} more"] * (more > 0)]

    def row(k: int) -> list[str]:
        return [names[k], *(_numbers(values[k]) for _, values in shown), *["…"] * (more > 0)]

    if len(names) <= ROWS:
        return table("Scenarios", map(row, range(len(names))), header)
    first, last = (map(row, ends) for ends in (range(ROWS // 2), range(-ROWS // 2, 0)))
    return table("Scenarios", [*first, ["…"] * len(header), *last], header)


def table_html(given: Any) -> str:
    """A `ScenarioTable`."""
    rows = scenario_rows(given.names, given.probabilities, given.columns)
    return page("ScenarioTable", counted(len(given), "scenario"), rows)


def model_html(model: Any) -> str:
    """A `Model`, with a heading for each section of its text. The lines of a section are indented there."""
    sections = (section.partition("\n") for section in re.split(r"\n(?! )", str(model)))
    parts = (f"<div><em>{escape(title)}</em>{verbatim(lines)}</div>" for title, _, lines in sections)
    return page("Model", repr(model).removeprefix("Model(").removesuffix(")"), *parts)
