"""A model's statement in a file. Its function is a list of instructions: CasADi's own format can hold code to run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date, datetime
from enum import Enum
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import labels
from jdnlp.base.symbols import symbol_called
from jdnlp.modelling.calls import Tabulated
from jdnlp.modelling.statement import Shapes, Statement
from jdnlp.program.declared import Added
from jdnlp.program.program import Program
from jdnlp.storage.container import Document
from jdnlp.storage.entries import count, dump_sense, floats, indices, mask, number, require, sense, texts, typed
from relaxations.form import Array

_UNARY = (
    "assign neg twice inv sq sqrt exp expm1 log log1p fabs sign floor ceil not erf erfinv "
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
)
_BINARY = "add sub mul div pow constpow fmin fmax fmod remainder copysign atan2 hypot lt le eq ne and or if_else_zero"
_ARITY = dict.fromkeys(_UNARY.split(), 1) | dict.fromkeys(_BINARY.split(), 2)
_CODES = {name: getattr(ca, f"OP_{name.upper()}") for name in (*_ARITY, "const", "input", "output")}
_NAMES = {code: name for name, code in _CODES.items()}


def _dump_function(function: ca.Function) -> Document:
    """Instruction k makes value k from earlier ones. CasADi's reused work slots and its numbering stay out of it."""
    names: dict[str, int] = {}
    latest: dict[int, int] = {}
    program: list[tuple[int, int, int]] = []
    constants = [0.0]
    entry_in = [function.sparsity_in(i).find() for i in (0, 1)]
    entry_out = [function.sparsity_out(i).find() for i in (0, 1)]

    def add(name: str, a: int, b: int) -> int:
        program.append((names.setdefault(name, len(names)), a, b))
        return len(program) - 1

    zero = add("const", 0, 0)
    outputs = [np.full(function.numel_out(i), zero) for i in (0, 1)]
    for k in range(function.n_instructions()):
        name, given, made = (
            _NAMES[function.instruction_id(k)],
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if name == "output":
            outputs[made[0]][entry_out[made[0]][made[1]]] = latest[given[0]]
        elif name == "input":
            latest[made[0]] = add(name, given[0], entry_in[given[0]][given[1]])
        elif name == "const":
            latest[made[0]] = add(name, len(constants), 0)
            constants.append(function.instruction_constant(k))
        else:
            latest[made[0]] = add(name, latest[given[0]], latest[given[-1]])
    return {
        "operations": list(names),
        "instructions": np.array(program),
        "constants": np.array(constants),
        "relations": outputs[0],
        "objective": int(outputs[1][0]),
    }


def _function(entry: Document, variables: Sequence[str], parameters: Sequence[str]) -> ca.Function:
    inputs = [list(map(symbol_called, names)) for names in (variables, parameters)]
    names, constants = texts(entry, "operations"), typed(entry["constants"], np.ndarray, "constants").tolist()
    values: list[Any] = []
    for op, a, b in indices(entry, "instructions", (None, 3), np.iinfo(np.int64).max).tolist():
        if (name := names[op]) == "const":
            values.append(ca.SX(float(constants[a])))
        elif name == "input":
            values.append(inputs[a][b])
        elif _ARITY[name] == 1:
            values.append(values[a] if name == "assign" else ca.SX.unary(_CODES[name], values[a]))
        else:
            values.append(ca.SX.binary(_CODES[name], values[a], values[b]))
    relations = [values[k] for k in indices(entry, "relations", (None,), len(values))]
    z, p, rows = (ca.vcat([ca.SX(0, 1), *entries]) for entries in (*inputs, relations))
    return ca.Function("scenario", [z, p], [rows, values[count(entry["objective"], "objective")]])


def _dump_shapes(shapes: Shapes) -> list[Document]:
    return [{"name": name, "shape": shape} for name, shape in shapes.items()]


def _shapes(entries: list[Document]) -> Shapes:
    return {typed(e["name"], str, "name"): tuple(count(length, "shape") for length in e["shape"]) for e in entries}


def _dump_label(label: Any) -> Any:
    """A label that JSON has no type for, other than a tuple or a date, is kept as its text."""
    if isinstance(label, tuple):
        return list(map(_dump_label, label))
    if isinstance(label, date):
        return {"time" if isinstance(label, datetime) else "date": label.isoformat()}
    is_plain = isinstance(label, int | str) or (isinstance(label, float) and math.isfinite(label))
    return label if is_plain and not isinstance(label, Enum) else labels.text(label)


def _label(entry: Any) -> Any:
    if isinstance(entry, dict):
        return datetime.fromisoformat(entry["time"]) if "time" in entry else date.fromisoformat(entry["date"])
    require(isinstance(entry, list | int | float | str), "a label")
    return tuple(map(_label, entry)) if isinstance(entry, list) else entry


def _axes(entries: list[Document], shapes: Shapes) -> dict[str, labels.Axes]:
    axes = {
        e["name"]: tuple(a if type(a) is int else _label(typed(a, list, "axes")) for a in e["axes"]) for e in entries
    }
    require(all(labels.lengths(own) == shapes[name] for name, own in axes.items()), "axes")
    return axes


def _tabulated(entry: Document, parameters: int) -> Tabulated:
    columns = indices(entry, "columns", (None,), parameters)
    arguments = floats(entry, "arguments", (None, len(columns)), finite=False)
    return Tabulated(columns, arguments, floats(entry, "results", (len(arguments), None), finite=False))


def _dump_added(added: Added) -> Document:
    jumps = {"variable": added.variable, "binary": added.binary, "at": added.at, "strict": added.strict.ravel()}
    jumps |= {
        key: value for key in ("stairs", "rough", "widest", "angles") if (value := getattr(added, key)) is not None
    }
    if added.side is not None and added.until is not None:
        jumps |= {"side": added.side + 1, "until": added.until}
    return {"design": _dump_function(added.design), **jumps}


def _added(entry: Document, first_stage: Sequence[str], program: Program) -> Added:
    variable = indices(entry, "variable", (None,), size := program.families[0].form.size)
    at = floats(entry, "at", (program.count, len(variable)), finite=False)
    binary, strict = indices(entry, "binary", variable.shape, size), mask(entry, "strict", at.size).reshape(at.shape)
    more: dict[str, Any] = {key: mask(entry, key, len(variable)) for key in ("stairs", "rough") if key in entry}
    if "widest" in entry:
        more["widest"] = floats(entry, "widest", variable.shape, finite=False)
    if "side" in entry:
        more |= {
            "side": indices(entry, "side", at.shape, program.n0 + 1) - 1,
            "until": floats(entry, "until", at.shape),
        }
    if "angles" in entry:
        more["angles"] = indices(entry, "angles", (None, 3), size)
    return Added(_function(entry["design"], first_stage, ()), variable, binary, at, strict, **more)


def _dump_options(statement: Statement) -> Document:
    """The entries that only some statements have."""
    entries: Document = {}
    if statement.axes:
        entries["axes"] = [{"name": name, "axes": _dump_label(axes)} for name, axes in statement.axes.items()]
    if statement.initial is not None:
        given = ~np.isnan(statement.initial)
        entries["initial"] = {"given": given, "values": statement.initial[given]}
    if (tabulated := statement.tabulated) is not None:
        entries["tabulated"] = {key: getattr(tabulated, key) for key in ("columns", "arguments", "results")}
    if statement.added is not None:
        entries["added"] = _dump_added(statement.added)
    return entries


def _initial(entry: Document, size: int) -> Array:
    hints, given = np.full(size, np.nan), mask(entry, "given", size)
    hints[given] = floats(entry, "values", (int(given.sum()),))
    return hints


def dump_statement(statement: Statement) -> Document:
    return {
        "function": _dump_function(statement.function),
        "variables": _dump_shapes(statement.variables),
        "parameters": _dump_shapes(statement.parameters),
        "n0": statement.n0,
        "lb": statement.lb.astype(float),
        "ub": statement.ub.astype(float),
        "integer": statement.integer.astype(bool),
        "row_names": statement.row_names,
        "sense": dump_sense(statement.sense),
        "cvar": statement.risk and {"alpha": statement.risk[0], "weight": statement.risk[1]},
        "aliases": [{"name": name, "labels": labels} for name, labels in statement.aliases.items()],
        **_dump_options(statement),
    }


def read_statement(entry: Document, program: Program) -> Statement:
    """The source of a program that has been read."""
    data = {name: values.shape[1:] for name, values in program.families[0].parameters.items()}
    variables, parameters = _shapes(entry["variables"]), _shapes(entry["parameters"])
    size, cvar = sum(map(math.prod, variables.values())), entry["cvar"]
    lb, ub = (floats(entry, key, (size,), finite=False) for key in ("lb", "ub"))
    require(all(data.get(name) == shape for name, shape in parameters.items()), "parameters")
    require(count(entry["n0"], "n0") <= size, "n0")
    axes = _axes(entry.get("axes", []), {**variables, **parameters})
    z, p = (
        [e for n, s in some.items() for e in labels.entry_names(n, axes.get(n, s))] for some in (variables, parameters)
    )
    tabulated = _tabulated(entry["tabulated"], len(p)) if "tabulated" in entry else None
    function = _function(entry["function"], z, p + ["tabulated"] * (tabulated.results.shape[1] if tabulated else 0))
    added = _added(entry["added"], z[: entry["n0"]], program) if "added" in entry else None
    own = program.n0 - (cvar is not None)
    require(added is None or entry["n0"] + added.design.numel_out(0) <= own, "added")
    return Statement(
        function=function,
        variables=variables,
        parameters=parameters,
        n0=entry["n0"],
        lb=lb,
        ub=ub,
        integer=mask(entry, "integer", size),
        row_names=texts(entry, "row_names", function.numel_out(0)),
        sense=sense(entry),
        risk=None if cvar is None else (number(cvar["alpha"], "alpha"), number(cvar["weight"], "weight")),
        aliases={typed(alias["name"], str, "name"): texts(alias, "labels") for alias in entry["aliases"]},
        axes=axes,
        initial=_initial(entry["initial"], size) if "initial" in entry else None,
        tabulated=tabulated,
        added=added,
    )
