"""Takes the calls out of a model's function: a linear interpolant is written out, and a call on data is data."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.modelling.instructions import applied, called, column, run
from jdnlp.modelling.logic import through
from jdnlp.program.program import scenario_called
from relaxations.form import Array


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Opaque functions of the data, by their values: in each scenario, and at the mean, which `vss` asks for.

    A file can hold these values, and could not hold the functions.
    """

    columns: Array
    """Which entries of the parameters the functions take."""
    arguments: Array
    results: Array

    def at(self, data: Array) -> Array:
        """The results for each row of the parameters' entries."""
        from scipy.spatial import KDTree

        asked = data[:, self.columns]
        nearest = KDTree(self.arguments).query(asked)[1]
        if not np.allclose(self.arguments[nearest], asked, rtol=1e-9, atol=1e-12 * np.abs(self.arguments).max()):
            raise ModelError("the model calls a function of its parameters, whose value for this data is not known")
        return np.asarray(self.results[nearest])


def _grid(function: ca.Function) -> list[float] | None:
    """The grid of a linear interpolant of one argument. CasADi shows it only in the C code that it writes."""
    if function.class_name() != "LinearInterpolant" or function.nnz_in(0) != 1:
        return None
    generator = ca.CodeGenerator("interpolant")
    generator.add(function)
    code = generator.dump()
    name = re.search(r"casadi_interpn\(res\[0\], *1, *(\w+),", code)
    numbers = name and re.search(rf"\b{name[1]}\[\d+\] *=\s*{{(.*?)}}", code, re.DOTALL)
    return [float(number) for number in numbers[1].split(",")] if numbers else None


class _Value(NamedTuple):
    expression: ca.SX
    of_data: ca.SX | None
    """The same with its calls in place, or None if it holds a variable."""


def _value(given: _Value | float) -> _Value:
    return given if isinstance(given, _Value) else _Value(ca.SX(given), ca.SX(given))


class _Calls:
    def __init__(self) -> None:
        self.data: dict[int, tuple[ca.SX, ca.SX, str]] = {}
        """For each symbol that stands for a call on data: the symbol, the call, and the function's name."""
        self._grids: dict[int, list[float] | None] = {}

    def step(self, op: int, arguments: list[Any]) -> _Value:
        expressions, data = zip(*map(_value, arguments), strict=True)
        return _Value(applied(op, *expressions), None if any(d is None for d in data) else applied(op, *data))

    def call(self, function: ca.Function, arguments: list[Any]) -> list[Any]:
        expressions, data = zip(*map(_value, arguments), strict=True)
        if all(d is not None for d in data):
            return [self._datum(result, function.name()) for result in called(function, data)]
        if hash(function) not in self._grids:
            self._grids[hash(function)] = _grid(function)
        if (grid := self._grids[hash(function)]) and all(d is not None for d in data[1:]):
            table = zip(*(self.call(function, [point, *arguments[1:]]) for point in grid), strict=True)
            lines = (through(expressions[0], grid, [v.expression for v in values], extended=True) for values in table)
            return [_Value(line, None) for line in lines]
        if function.is_a("SXFunction"):
            ends = np.cumsum([0, *map(function.nnz_in, range(function.n_in()))])
            inputs = [arguments[start:end] for start, end in zip(ends, ends[1:], strict=False)]
            return [entry for output in run(function, inputs, self.step, self.call) for entry in output]
        return [_Value(result, None) for result in called(function, expressions)]  # to be refused with its row's name

    def _datum(self, result: ca.SX, name: str) -> _Value:
        if not ca.symvar(result):
            return _value(float(ca.evalf(result)))
        symbol = ca.SX.sym(f"{name}(…)")
        self.data[symbol.element_hash()] = symbol, result, name
        return _Value(symbol, result)


def without_calls(
    function: ca.Function, data: Array, probabilities: Array, names: Sequence[str]
) -> tuple[ca.Function, Tabulated | None]:
    """A function with no calls but those that have no formula. Its parameters end with the tabulated results."""
    if not function.find_functions():
        return function, None
    (z, p), calls = function.sx_in(), _Calls()
    inputs = [_Value(v, None) for v in z.nonzeros()], [_Value(v, v) for v in p.nonzeros()]
    outputs = [column([_value(v).expression for v in some]) for some in run(function, inputs, calls.step, calls.call)]
    used = [calls.data[key] for symbol in ca.symvar(ca.vcat(outputs)) if (key := symbol.element_hash()) in calls.data]
    written = ca.Function("scenario", [z, column([p, *(symbol for symbol, _, _ in used)])], outputs)
    if not used:
        return written, None
    results = column([result for _, result, _ in used])
    opaque, taken = ca.Function("data", [p], [results]), {symbol.element_hash() for symbol in ca.symvar(results)}
    try:
        values = opaque.map(len(data))(data.T).full().T
    except RuntimeError as error:
        raise ModelError(f"one of the functions {sorted({n for _, _, n in used})} fails on the data") from error
    for i, k in np.argwhere(np.isnan(values)):
        raise ModelError(f"the function {used[k][2]!r} gives NaN for the data of {scenario_called(names[i])}")
    with suppress(RuntimeError), np.errstate(invalid="ignore"):
        mean = probabilities[probabilities > 0] @ data[probabilities > 0]
        if not np.isnan(at_mean := opaque(mean).full().T).any():
            data, values = np.vstack([data, mean]), np.vstack([values, at_mean])
    columns = np.flatnonzero([entry.element_hash() in taken for entry in p.nonzeros()])
    return written, Tabulated(columns, data[:, columns], values)
