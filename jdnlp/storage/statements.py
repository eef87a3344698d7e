"""A model's statement in a file. Its function is a list of instructions: CasADi's own format can hold code to run."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.modelling.statement import Shapes, Statement
from jdnlp.program.program import element_labels
from jdnlp.storage.container import Document
from jdnlp.storage.entries import count, dump_sense, floats, indices, mask, number, require, sense, texts, typed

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


def _function(entry: Document, variables: Shapes, parameters: Shapes) -> ca.Function:
    inputs = [
        [ca.SX.sym(label) for name, shape in shapes.items() for label in element_labels(name, shape)]
        for shapes in (variables, parameters)
    ]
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
    }


def read_statement(entry: Document, data: Shapes) -> Statement:
    """`data` has the shapes of the parameters that the file holds values for."""
    variables, parameters = _shapes(entry["variables"]), _shapes(entry["parameters"])
    size, cvar = sum(map(math.prod, variables.values())), entry["cvar"]
    lb, ub = (floats(entry, key, (size,), finite=False) for key in ("lb", "ub"))
    require(all(data.get(name) == shape for name, shape in parameters.items()), "parameters")
    require(count(entry["n0"], "n0") <= size, "n0")
    function = _function(entry["function"], variables, parameters)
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
    )
