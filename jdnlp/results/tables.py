"""A result as tables, for pandas and for spreadsheets. The user's names stay text in each."""

from __future__ import annotations

import csv
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jdnlp.methods.context import Timing
from jdnlp.program.declared import entries
from jdnlp.results.values import Columns, Values

FORMULA_STARTS = tuple("=+-@\t\r\n＝＋－＠")
"""A spreadsheet runs a cell that starts with one of these."""


def scenarios(found: Values) -> Columns:
    found.families()
    program = found.program
    named: Columns = {}
    for name, data in program.families[0].parameters.items() if len(program.families) == 1 else ():
        named |= entries(program, name, data)
    places = {name: at for family in program.families for name, at in family.variables.items()}
    for name, at in places.items():
        named |= entries(program, name, found.variable(name)) if (at >= program.n0).any() else {}
    for letter, vectors in () if places else zip("xy", found.x_and_y, strict=True):
        padded = np.full((program.count, max(map(len, vectors))), np.nan)
        for row, vector in zip(padded, vectors, strict=True):
            row[: len(vector)] = vector
        named |= entries(program, letter, padded)
    own = {"scenario": program.names, "probability": program.probabilities, "objective": found.objectives}
    columns: Columns = {}
    for name, values in own.items():
        while name in named:  # the user's names come first
            name += "_"
        columns |= {} if values is None else {name: values}
    return columns | named


def first_stage(found: Values) -> Columns:
    found.families()
    design = found.first_stage.items()
    flat = {
        k: v[0] for name, values in design for k, v in entries(found.program, name, np.asarray(values)[None]).items()
    }
    return {"variable": list(flat), "value": list(flat.values())}


def history(records: Sequence[Any]) -> Columns:
    keys = "step", "iteration", "time", "objective", "bound"
    columns = {key: [getattr(record, key) for record in records] for key in keys}
    return columns | {"objective": np.array(columns["objective"], float)}


def timings(by_kind: Mapping[str, Timing]) -> Columns:
    spent = by_kind.values()
    return {"subproblem": list(by_kind), "count": [t.count for t in spent], "seconds": [t.seconds for t in spent]}


def frame(columns: Columns, indexed: bool) -> Any:
    """A DataFrame, whose first column becomes its index if it is to be `indexed`."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install 'jdnlp[pandas]'. to_csv works without it") from error
    made = pandas.DataFrame(columns)
    return made.set_index(made.columns[0]) if indexed else made


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.startswith(FORMULA_STARTS) or value.lstrip().startswith(FORMULA_STARTS) else value
    return "" if value != value else value.item() if isinstance(value, np.generic) else value


def write_csv(columns: Columns, path: str | os.PathLike[str]) -> None:
    # With a byte-order mark Excel reads UTF-8. Text is quoted, so that a semicolon in a name starts no new cell.
    with open(path, "w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(map(_cell, row) for row in (columns, *zip(*columns.values(), strict=True)))
