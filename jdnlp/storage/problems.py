"""Problems in a file. Every entry is spelled out, so that the classes may change and the format not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from jdnlp.base import checks
from jdnlp.modelling.statement import Statement
from jdnlp.program.matrices import Scenario, Set, with_matrices
from jdnlp.program.problem import Problem
from jdnlp.program.program import ByFamily, Family, Part, Program
from jdnlp.storage.container import Document
from jdnlp.storage.entries import count, dump_sense, floats, indices, mask, require, sense, texts, typed
from jdnlp.storage.statements import _dump_function, _function, dump_statement, read_statement
from relaxations.definitions import arguments
from relaxations.form import Array, Form, Rows, Terms
from relaxations.operations import CODE, OPERATIONS


def _real(**arrays: Array) -> Document:
    return {key: np.asarray(array, float) for key, array in arrays.items()}


def _whole(**arrays: Array) -> Document:
    return {key: np.asarray(array, np.int64) for key, array in arrays.items()}


def dump_form(form: Form) -> Document:
    rows, terms = form.rows, form.terms
    return {
        **_real(lb=form.lb, ub=form.ub, cost=form.cost, offset=form.offset),
        "integer": np.asarray(form.integer, bool),
        "rows": _whole(row=rows.row, col=rows.col, defines=form.defines) | _real(val=rows.val, lo=rows.lo, hi=rows.hi),
        "terms": {
            "op": [OPERATIONS[code].name for code in terms.op],
            **_whole(out=terms.out, a=terms.a, b=terms.b, side=terms.side),
            **_real(p=terms.p),
        },
    }


def _form(entry: Document, batch: int) -> Form:
    def by_scenario(holder: Document, key: str, width: int, finite: bool = True) -> Array:
        """In the memory order of a model's own forms, so that sums round alike and a solve takes the same steps."""
        return np.asfortranarray(floats(holder, key, (batch, width), finite=finite))

    integer, rows, terms = mask(entry, "integer", None), entry["rows"], entry["terms"]
    size = len(integer)
    defines = indices(rows, "defines", (None,), size, least=-1)
    row = indices(rows, "row", (None,), len(defines))
    col = indices(rows, "col", row.shape, size)
    require((np.diff(row) >= 0).all() and len(np.unique(row * size + col)) == len(row), "the order of the rows")
    lo, hi = (by_scenario(rows, key, len(defines), finite=False) for key in ("lo", "hi"))
    op = np.array([CODE[name] for name in texts(terms, "op")], int)
    out, a, b = (indices(terms, key, op.shape, size) for key in ("out", "a", "b"))
    form = Form(
        lb=by_scenario(entry, "lb", size, finite=False),
        ub=by_scenario(entry, "ub", size, finite=False),
        integer=integer,
        cost=by_scenario(entry, "cost", size),
        offset=floats(entry, "offset", (batch,)),
        rows=Rows(row, col, by_scenario(rows, "val", len(row)), lo, hi),
        defines=defines,
        terms=Terms(op, out, a, b, by_scenario(terms, "p", len(op)), indices(terms, "side", op.shape, 2, least=-1)),
    )
    definitions, sums = arguments(form), int((defines >= 0).sum())
    in_order = all(max(parts, default=-1) < defined for defined, parts in definitions.items())
    once = len(definitions) == len(op) + sums and (col == defines[row]).sum() == sums
    require(in_order and once, "the definition of an auxiliary variable")
    return form


def _dump_part(part: Part) -> Document:
    return {"form": dump_form(part.form), "labels": part.labels, "row_names": part.row_names}


def _part(entry: Document, batch: int = 1) -> Part:
    form = _form(entry["form"], batch)
    return Part(form, texts(entry, "labels", form.size), texts(entry, "row_names", form.rows.count))


def _dump_family(family: Family) -> Document:
    return {
        **_dump_part(family),
        **_whole(members=family.members),
        "in_y": np.asarray(family.in_y, bool),
        "variables": [{"name": name, **_whole(places=places)} for name, places in family.variables.items()],
        "parameters": [{"name": name, **_real(values=values)} for name, values in family.parameters.items()],
        "x_and_y": family.x_and_y and _whole(x=family.x_and_y[0], y=family.x_and_y[1]),
    }


def _family(entry: Document, scenarios: int) -> Family:
    members = indices(entry, "members", (None,), scenarios)
    part = _part(entry, len(members))
    size, given = part.form.size, entry["x_and_y"]
    parameters = {typed(e["name"], str, "name"): floats(e, "values", None, finite=False) for e in entry["parameters"]}
    require(len(members) and all(len(values) == len(members) for values in parameters.values()), "a family")
    return Family(
        form=part.form,
        labels=part.labels,
        row_names=part.row_names,
        members=members,
        in_y=mask(entry, "in_y", size),
        variables={typed(e["name"], str, "name"): indices(e, "places", None, size) for e in entry["variables"]},
        parameters=parameters,
        x_and_y=None if given is None else (indices(given, "x", (None,), size), indices(given, "y", (None,), size)),
    )


def _dump_matrix(matrix: sp.csr_array) -> Document:
    return {"columns": matrix.shape[1], **_whole(starts=matrix.indptr, col=matrix.indices), "val": matrix.data}


def _matrix(entry: Document) -> sp.csr_array:
    col = indices(entry, "col", (None,), count(entry["columns"], "columns"))
    starts = indices(entry, "starts", (None,), len(col) + 1)
    require((np.diff(starts) >= 0).all(), "starts")
    return sp.csr_array((floats(entry, "val", col.shape), col, starts), shape=(len(starts) - 1, entry["columns"]))


def _dump_set(given: Set) -> Document:
    written = {} if given._written is None else {"written": _dump_function(given._written)}
    return {"size": given.size, **_dump_part(given._part), **written}


def _set(entry: Document) -> Set:
    size, part = count(entry["size"], "size"), _part(entry)
    written = _function(entry["written"], part.labels[:size], ()) if "written" in entry else None
    require(written is None or written.numel_out(0) <= len(part.row_names), "written")
    return Set._of(size, part, written)


def _dump_matrices(problem: Problem) -> Document:
    """The user's own sets and matrices. X0 is the first set."""
    sets = {given: None for given in (problem.X0, *(given for s in problem.scenarios for given in (s.X, s.Y)))}
    place = {given: index for index, given in enumerate(sets)}
    return {
        "sets": list(map(_dump_set, sets)),
        "scenarios": [
            {"name": s.name, "c": s.c, "b": s.b, "X": place[s.X], "Y": place[s.Y]}
            | {letter: _dump_matrix(getattr(s, letter)) for letter in "HAB"}
            for s in problem.scenarios
        ],
    }


def _matrices(entry: Document, program: Program) -> Document:
    sets = list(map(_set, entry["sets"]))
    require(all(given.size <= given._form.size for given in sets) and sets[0].size == program.n0, "size")
    scenarios = tuple(
        Scenario(
            floats(e, "c", (None,)), _matrix(e["H"]), _matrix(e["A"]), _matrix(e["B"]), sets[count(e["X"], "X")],
            sets[count(e["Y"], "Y")], b=floats(e, "b", (None,), finite=False), name=e["name"],
        )
        for e in entry["scenarios"]
    )  # fmt: skip
    require(len(scenarios) == program.count, "scenarios")
    return {"X0": sets[0], "scenarios": scenarios}


def dump_problem(problem: Problem) -> Document:
    program = problem._program
    in_matrix_form = "scenarios" in vars(problem) and program.families[0].x_and_y is not None
    has_several = isinstance(program.source, ByFamily) and isinstance(program.sources[0], Statement)
    return {
        "sense": dump_sense(program.sense),
        "compiler": problem._compiler,
        "n0": program.n0,
        "names": program.names,
        "probabilities": None if program.probabilities is None else np.asarray(program.probabilities, float),
        "first": _dump_part(program.first),
        "families": [_dump_family(family) for family in program.families],
        "statement": dump_statement(program.source) if isinstance(program.source, Statement) else None,
        **({"statements": list(map(dump_statement, program.sources))} if has_several else {}),
        "matrices": _dump_matrices(problem) if in_matrix_form else None,
    }


def _statement(entry: Document, family: Family, program: Program) -> Statement:
    alone = replace(program, families=(family,), names=tuple(program.names[i] for i in family.members))
    return read_statement(entry, alone)


def read_problem(entry: Document) -> Problem:
    names, n0, first = texts(entry, "names"), count(entry["n0"], "n0"), _part(entry["first"])
    families = tuple(_family(family, checks.scenario_count(len(names))) for family in entry["families"])
    members = np.sort(np.concatenate([family.members for family in families]))
    require(np.array_equal(members, np.arange(len(names))), "members")
    require(all(part.form.size >= n0 and not part.form.auxiliary[:n0].any() for part in (first, *families)), "n0")
    program = Program(
        first=first,
        n0=n0,
        families=families,
        names=names,
        sense=sense(entry),
        probabilities=None if entry["probabilities"] is None else floats(entry, "probabilities", (len(names),)),
    )
    if entry["statement"] is not None:
        program = replace(program, source=read_statement(entry["statement"], program))
    elif "statements" in entry:
        pairs = zip(typed(entry["statements"], list, "statements"), families, strict=True)
        program = replace(program, source=ByFamily(tuple(_statement(e, family, program) for e, family in pairs)))
    matrices = {} if entry["matrices"] is None else _matrices(entry["matrices"], program)
    problem = Problem._of(with_matrices(program, **matrices) if matrices else program)
    vars(problem).update(matrices, _compiler=count(entry.get("compiler", 0), "compiler"))
    return problem
