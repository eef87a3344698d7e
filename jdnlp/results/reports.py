"""A result as text, as HTML and as tables. The user's names stay text in each."""

from __future__ import annotations

import csv
import os
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.program.program import Program, element_labels
from relaxations.form import Array

if TYPE_CHECKING:
    from jdnlp.results.result import Result

SHOWN = 20
"""How many first-stage variables a summary lists."""
FORMULA_STARTS = tuple("=+-@\t\r\n＝＋－＠")
"""A spreadsheet runs a cell that starts with one of these."""

Columns = dict[str, Any]


def objective_name(program: Program) -> str:
    return "cost" if program.sense > 0 else "profit"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _facts(result: Result) -> dict[str, str]:
    program, objective = result.problem._program, result.objective
    facts = {"objective": "none found" if objective is None else f"{objective:.8g}", "bound": f"{result.bound:.8g}"}
    if objective is not None:
        facts |= {"gap": f"{result.gap:.4%}", "violation": f"{result.violation:.1e}"}
    if program.risk is not None:
        alpha, weight = program.risk
        facts["risk"] = f"{1 - weight:g} × mean + {weight:g} × mean of the worst {100 * (1 - alpha):g}%"
    took = f"by {result.method} in {result.time:.2f} s, {_counted(result.iterations, 'iteration')}"
    return facts | {
        "solved" if result._design is None else "evaluated": f"{_counted(program.count, 'scenario')} {took}"
    }


def first_stage_values(result: Result) -> dict[str, Array]:
    """The first stage's variables by name. There are none if there is no solution."""
    program, x0 = result.problem._program, result.x0
    named = program.families[0].variables or {"x0": np.arange(program.n0)}
    return {name: x0[at] for name, at in named.items() if x0 is not None and at.size and (at < program.n0).all()}


def _shown(result: Result) -> dict[str, str]:
    """The first stage's variables as text, the first few of them."""
    design = list(first_stage_values(result).items())
    texts = {name: np.array2string(a, threshold=20, formatter={"all": "{:.6g}".format}) for name, a in design[:SHOWN]}
    return texts | ({"…": f"and {len(design) - SHOWN:,} more"} if len(design) > SHOWN else {})


def _advice(result: Result) -> str:
    if result._design is not None and result.status in ("optimal", "infeasible"):
        best = "No recourse for this design is better by more than the gap."
        return best if result.status == "optimal" else "This design does not satisfy every constraint."
    return result.status.advice


def text(result: Result, *, first_stage: bool = True) -> str:
    """The verdict and its figures, then the first stage's values if they are wanted, and any conflict."""
    facts, design = _facts(result), _shown(result) if first_stage else {}
    width = max(10, *map(len, design), 0)

    def lines(values: dict[str, str]) -> list[str]:
        return [f"  {key:<{width}} " + value.replace("\n", "\n" + " " * (width + 3)) for key, value in values.items()]

    parts = [f"{result.status}: {_advice(result)}", *lines(facts), *["first stage"] * bool(design), *lines(design)]
    return "\n".join(parts + [str(result.conflict)] * (result.conflict is not None))


def html(result: Result) -> str:
    def table(caption: str, values: dict[str, str]) -> str:
        cell = 'style="text-align:left;vertical-align:top;white-space:pre;padding:2px 16px 2px 0"'
        rows = "".join(f"<tr><th {cell}>{escape(k)}</th><td {cell}>{escape(v)}</td></tr>" for k, v in values.items())
        box = 'style="display:inline-block;vertical-align:top;margin:0 24px 8px 0"'
        return f"<div {box}><em>{caption}</em><table>{rows}</table></div>"

    parts = [f"<p><strong>{result.status}</strong>: {escape(_advice(result))}</p>", table("Result", _facts(result))]
    if design := _shown(result):
        parts.append(table("First stage", design))
    if result.conflict is not None:
        parts.append(f'<pre style="white-space:pre-wrap">{escape(str(result.conflict))}</pre>')
    # The classes keep MathJax from reading a name between dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def entries(name: str, values: Array) -> Columns:
    """A column for each entry of an array that has the scenario axis first."""
    return dict(
        zip(
            element_labels(name, values.shape[1:]),
            values.reshape(len(values), values[0].size, order="F").T,
            strict=True,
        )
    )


def _scenarios(result: Result) -> Columns:
    result._families()
    program = result.problem._program
    named: Columns = {}
    for name, data in program.families[0].parameters.items() if len(program.families) == 1 else ():
        named |= entries(name, data)
    places = {name: at for family in program.families for name, at in family.variables.items()}
    for name, at in places.items():
        named |= entries(name, result[name]) if (at >= program.n0).any() else {}
    for letter, vectors in () if places else (("x", result.x), ("y", result.y)):
        padded = np.full((program.count, max(map(len, vectors or ()))), np.nan)
        for row, vector in zip(padded, vectors or (), strict=True):
            row[: len(vector)] = vector
        named |= entries(letter, padded)
    own = {"scenario": program.names, "probability": program.probabilities, "objective": result.objectives}
    columns: Columns = {}
    for name, values in own.items():
        while name in named:  # the user's names come first
            name += "_"
        columns |= {} if values is None else {name: values}
    return columns | named


def _first_stage(result: Result) -> Columns:
    result._families()
    design = first_stage_values(result).items()
    flat = {k: v[0] for name, values in design for k, v in entries(name, np.asarray(values)[None]).items()}
    return {"variable": list(flat), "value": list(flat.values())}


def _history(result: Result) -> Columns:
    columns = {
        key: [getattr(record, key) for record in result.history]
        for key in ("step", "iteration", "time", "objective", "bound")
    }
    return columns | {"objective": np.array(columns["objective"], float)}


def _timings(result: Result) -> Columns:
    timings = result.timings.values()
    return {
        "subproblem": list(result.timings),
        "count": [t.count for t in timings],
        "seconds": [t.seconds for t in timings],
    }


TABLES = {"scenarios": _scenarios, "first_stage": _first_stage, "history": _history, "timings": _timings}


def _table(result: Result, table: str) -> Columns:
    if table not in TABLES:
        raise ModelError(f"there is no table {table!r}. The tables are {list(TABLES)}")
    return TABLES[table](result)


def frame(result: Result, table: str) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install 'jdnlp[pandas]'. to_csv works without it") from error
    made = pandas.DataFrame(_table(result, table))
    return made if table == "history" else made.set_index(made.columns[0])


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.startswith(FORMULA_STARTS) or value.lstrip().startswith(FORMULA_STARTS) else value
    return "" if value != value else value.item() if isinstance(value, np.generic) else value


def write_csv(result: Result, path: str | os.PathLike[str], table: str) -> None:
    columns = _table(result, table)
    # With a byte-order mark Excel reads UTF-8. Text is quoted, so that a semicolon in a name starts no new cell.
    with open(path, "w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(map(_cell, row) for row in (columns, *zip(*columns.values(), strict=True)))
