"""Two-stage problems in the SMPS format: a core file, a time file and a stochastic file."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jdnlp.base.errors import ModelError
from jdnlp.base.text import FilePath, as_path, blaming, read_bytes, read_text
from jdnlp.io import factors
from jdnlp.io.assembly import Assembly, Numbers
from jdnlp.io.mps import Core, read_core
from jdnlp.io.records import Section, parsed
from jdnlp.io.size import check_size
from jdnlp.io.stoch import read_stoch
from jdnlp.program.problem import Problem
from jdnlp.scenarios.distributions import seeded
from jdnlp.scenarios.table import whole

SUFFIXES = {"core": (".cor", ".core", ".mps"), "time": (".tim", ".time"), "stochastic": (".sto", ".stoch", ".stoc")}
_SECTIONS = "TIME", "NAME", "PERIODS", "ROWS", "COLUMNS"


@dataclass(frozen=True)
class _Stages:
    periods: list[str]
    columns: set[str]
    """Those of the first stage."""
    rows: set[str]


def _listed(listing: Path) -> list[Path]:
    """The files that a .smps file names: told apart by their suffixes or, failing that, by their order."""
    lines = [line.strip().replace("\\", "/") for line in read_text(listing).split("\n")]
    names = [line for line in lines if line and line[0] not in "*#"]
    files = [listing.parent / name.strip('"') for name in (names[0].split() if len(names) == 1 else names)]
    by_suffix = [file for suffixes in SUFFIXES.values() for file in files if file.suffix.lower() in suffixes]
    return by_suffix if len(by_suffix) == len(files) else files


def _files(path: FilePath) -> list[Path]:
    """The core, time and stochastic files, from one of them, from their common stem or from a listing."""
    given = as_path(path)
    is_listing = given.suffix.lower() == ".smps" and os.path.isfile(given)
    if is_listing and len(listed := _listed(given)) == 3:
        return listed
    named = any(given.suffix.lower() in suffixes for suffixes in SUFFIXES.values())
    stem = given.stem if named or given.suffix.lower() == ".smps" else given.name
    try:
        beside = sorted(os.listdir(given.parent), key=lambda name: (not name.startswith(stem), name))
    except (OSError, ValueError):
        beside = []
    found = []
    for kind, suffixes in SUFFIXES.items():
        matches = [name for suffix in suffixes for name in beside if name.lower() == stem.lower() + suffix]
        if given.suffix.lower() in suffixes:
            found.append(given)
        elif matches:
            found.append(given.parent / min(matches, key=lambda name: not name.startswith(stem)))
        else:
            if is_listing:
                raise ModelError(f"{path} must name three files, one a line: the core, time and stochastic files")
            if named:
                read_bytes(given)  # if the given file is missing too, that is the thing to say
            raise ModelError(f"{path}: its {kind} file is missing: there is no {stem}{' or '.join(suffixes)} beside it")
    return found


def _implicit(core: Core, section: Section) -> _Stages:
    """Each period starts at a column and a row of the core."""
    for record in section.records:
        record.expect([3], "a column, a row and a period")
        core.column(record, 0)
        core.row(record, 1)
    (start, _, first), (column, row, second) = (record.fields for record in section.records)
    columns, rows = list(core.columns), list(core.rows)
    if columns.index(start) >= columns.index(column):
        raise section.records[1].error(f"period {second} must start after period {first} in the core's columns")
    early = [] if core.rows[row].kind == "N" else rows[: rows.index(row)]
    return _Stages([first, second], set(columns[: columns.index(column)]), set(early))


def _explicit(core: Core, section: Section, listings: list[Section]) -> _Stages:
    """Each column and row is listed with its period."""
    periods = [record.fields[-1] for record in section.records]
    period_of: dict[str, dict[str, str]] = {"COLUMNS": {}, "ROWS": {}}
    for listing in listings:
        for record in listing.records:
            record.expect([2], "a name and a period")
            (core.row if listing.name == "ROWS" else core.column)(record, 0)
            if record.fields[1] not in periods:
                raise record.error(f"there is no period {record.fields[1][:40]!r} under PERIODS")
            period_of[listing.name][record.fields[0]] = record.fields[1]
    for name in core.columns:
        if name not in period_of["COLUMNS"]:
            raise ModelError(f"column {name!r} is given no period")
    return _Stages(periods, *({name for name, at in of.items() if at == periods[0]} for of in period_of.values()))


def _stages(core: Core, sections: list[Section]) -> _Stages:
    periods = [section for section in sections if section.name == "PERIODS"]
    if len(periods) != 1:
        raise ModelError("a time file must have one section PERIODS")
    if (count := len(periods[0].records)) != 2:
        raise periods[0].head.error(f"only problems of two stages are supported, and this one has {count} periods")
    listings = [section for section in sections if section.name in ("ROWS", "COLUMNS")]
    stages = _explicit(core, periods[0], listings) if listings else _implicit(core, periods[0])
    for name, row in core.rows.items():
        for column, value in row.coefficients.items() if name in stages.rows and row.kind != "N" else ():
            if value and column not in stages.columns:
                raise ModelError(f"row {name!r} is of the first stage, but it holds the second-stage column {column!r}")
    return stages


def _assembled(core: Core, stages: _Stages, scenarios: factors.Discrete) -> Assembly:
    assembly = Assembly()
    symbols = {
        name: assembly.variable(name, *column.bounds, integer=column.integer, first=name in stages.columns)
        for name, column in core.columns.items()
    }
    entries: dict[str, dict[str | None, Numbers]] = {
        name: dict([(None, row.rhs or 0.0), *row.coefficients.items()]) for name, row in core.rows.items()
    }
    for (name, column), values in scenarios.values.items():
        entries[name][column] = values
    assembly.objective(assembly.linear("", []), core.sense)
    for name, row in core.rows.items():
        if row.kind != "N" or name == core.objective:
            body = assembly.linear(name, ((value, symbols[j]) for j, value in entries[name].items() if j is not None))
            if name == core.objective:
                # The objective's right-hand side is its constant, negated.
                assembly.objective(
                    body - assembly.number(entries[name][None], f"right-hand side of {name}"), core.sense
                )
            else:
                assembly.row(name, body, *row.sides(entries[name][None]))
    return assembly


def read_smps(path: FilePath, *, sample: int | None = None, seed: Any = None) -> Problem:
    """A two-stage linear or mixed-integer problem from SMPS files.

    Parameters
    ----------
    path
        Any one of the core (.cor), time (.tim) and stochastic (.sto) files. The other two lie beside it. Or a
        .smps file that names the three.
    sample
        Take this many independent, equally likely draws in place of every combination. What is then proven holds for
        the draws, and only estimates the whole problem: see `optimality_gap`.
    seed
        A whole number or a NumPy `Generator`. The same seed gives the same draws, and none gives new ones each time.

    Returns
    -------
    Problem
        Its variables have the names of the columns, so that `result["x1"]` is the value of column x1.

    Raises
    ------
    ModelError
        If a file is damaged, if the scenarios are too many to hold, or if there are more than two stages or anything
        but SCENARIOS, INDEP and BLOCKS of matrix entries, costs and right-hand sides. INDEP NORMAL and UNIFORM need
        `sample`.
    """
    size, generator = None if sample is None else whole(sample, "sample"), seeded(seed)
    core_path, time_path, stoch_path = _files(path)
    core = read_core(core_path)
    stages = parsed(time_path, _SECTIONS, lambda sections: _stages(core, sections), core.names)
    random = read_stoch(stoch_path, core, stages.periods)
    advice = "Take a smaller sample" if size else factors.SAMPLE
    entries = len(core.columns) + sum(1 + len(row.coefficients) for row in core.rows.values())
    entries += sum(len(factor.values) for factor in random if isinstance(factor, factors.Discrete))
    with blaming(stoch_path):
        check_size(size or factors.count(random), entries, advice)
    with blaming(core_path), suppress(MemoryError):
        # Only the entries that vary are expanded until the model has been stated, and so checked.
        scenarios = factors.drawn(random, size, generator) if size else factors.product(random)
        return Problem._of(_assembled(core, stages, scenarios).program(scenarios.probabilities, scenarios.names))
    raise ModelError(f"{stoch_path}: the scenarios do not fit in memory. {advice}")
