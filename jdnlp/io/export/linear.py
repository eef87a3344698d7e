"""Linear problems in free MPS format and in CPLEX's LP format."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from math import inf

from jdnlp.base.errors import ModelError
from jdnlp.io.export import names
from jdnlp.io.export.stated import Stated, Variable

WIDTH = 100
"""A line of an LP file is broken once it is this long. Some readers take no more than 510 characters."""


def number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(value + 0.0).removesuffix(".0")


def _spelt(stated: Stated, suffix: str, safe: Callable[[str], str]) -> tuple[list[str], list[str], str]:
    """The names of the variables, of the rows and of the objective."""
    if stated.nonlinearity is not None:
        raise ModelError(f"an {suffix} file is for linear problems, but {stated.nonlinearity}. Export to .nl instead")
    *rows, objective = names.spelt([*(row.name for row in stated.rows), "objective"], safe)
    return names.spelt([variable.name for variable in stated.variables], safe), rows, objective


def _costs(stated: Stated) -> dict[int, float]:
    """With a 0 for each variable that is in no row either, since readers know only those that occur."""
    used = {j for row in stated.rows for j in row.body.linear}
    return {j: 0.0 for j in range(len(stated.variables)) if j not in used} | stated.objective.linear


def _mps_bounds(variable: Variable, name: str) -> Iterator[str]:
    """Both are always stated, as readers differ on what an integer or a negative upper bound implies."""
    lb, ub = variable.lb, variable.ub
    if lb == ub:
        yield f" FX BOUND {name} {number(lb)}"
    elif (lb, ub) == (-inf, inf):
        yield f" FR BOUND {name}"
    else:
        yield f" MI BOUND {name}" if lb == -inf else f" LO BOUND {name} {number(lb)}"
        yield f" PL BOUND {name}" if ub == inf else f" UP BOUND {name} {number(ub)}"


def _mps(stated: Stated, columns: list[str], rows: list[str], objective: str) -> Iterator[str]:
    entries: list[list[str]] = [[] for _ in columns]
    bodies = [_costs(stated), *(row.body.linear for row in stated.rows)]
    for name, linear in zip([objective, *rows], bodies, strict=True):
        for j, coefficient in linear.items():
            entries[j].append(f"    {columns[j]} {name} {number(coefficient)}")
    yield from ["NAME jdnlp FREE", *["OBJSENSE", "    MAX"] * (stated.sense < 0), "ROWS", f" N  {objective}"]
    letters = {"<=": "L", ">=": "G", "=": "E"}
    yield from (f" {letters[row.relation]}  {name}" for row, name in zip(stated.rows, rows, strict=True))
    yield "COLUMNS"
    for variable, lines in zip(stated.variables, entries, strict=True):
        marked = ["    MARKER 'MARKER' 'INTORG'", *lines, "    MARKER 'MARKER' 'INTEND'"]
        yield from marked if variable.integer else lines
    yield "RHS"
    sides = zip([objective, *rows], [-stated.offset, *(row.side for row in stated.rows)], strict=True)
    yield from (f"    RHS {name} {number(side)}" for name, side in sides if side)
    yield "BOUNDS"
    for variable, name in zip(stated.variables, columns, strict=True):
        yield from _mps_bounds(variable, name)
    yield "ENDATA"


def _signed(value: float) -> str:
    return f"{'-' if value < 0 else '+'}{number(abs(value))}"


def _lp_row(name: str, linear: dict[int, float], columns: list[str], end: str) -> Iterator[str]:
    line = f" {name}:"
    for j, coefficient in (linear or {0: 0.0}).items():
        if len(line) >= WIDTH:
            yield line
            line = "  "
        line += f" {_signed(coefficient)} {columns[j]}"
    yield line + end


def _lp(stated: Stated, columns: list[str], rows: list[str], objective: str) -> Iterator[str]:
    yield "minimize" if stated.sense > 0 else "maximize"
    yield from _lp_row(objective, _costs(stated), columns, f" {_signed(stated.offset)}" * bool(stated.offset))
    yield "subject to"
    for row, name in zip(stated.rows, rows, strict=True):
        yield from _lp_row(name, row.body.linear, columns, f" {row.relation} {number(row.side)}")
    yield "bounds"
    named = list(zip(stated.variables, columns, strict=True))
    yield from (f" {number(v.lb)} <= {name} <= {'+inf' if v.ub == inf else number(v.ub)}" for v, name in named)
    if integers := [f" {name}" for variable, name in named if variable.integer]:
        yield from ["general", *integers]
    yield "end"


def mps_files(stated: Stated) -> dict[str, Iterable[str]]:
    return {".mps": _mps(stated, *_spelt(stated, ".mps", names.for_mps))}


def lp_files(stated: Stated) -> dict[str, Iterable[str]]:
    return {".lp": _lp(stated, *_spelt(stated, ".lp", names.for_lp))}
