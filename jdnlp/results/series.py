"""A variable or an expression as a pandas Series, by the labels that it has or that its symbols give it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import labels
from jdnlp.base.errors import ModelError
from jdnlp.base.labels import Axes, Axis
from jdnlp.base.symbols import name_of
from jdnlp.program import declared
from jdnlp.program.program import Program
from jdnlp.results.values import Values


def _series(values: Any, axes: Axes, scenarios: Sequence[str] | None, name: str | None) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_series needs pandas: pip install 'jdnlp[pandas]'") from error
    levels = [] if scenarios is None else [pandas.Index(scenarios, name="scenario")]
    levels += [pandas.Index(list(labels.along(axis)), tupleize_cols=len(levels) + len(axes) == 1) for axis in axes]
    index = pandas.MultiIndex.from_product(levels) if len(levels) > 1 else (*levels, pandas.Index([name or 0]))[0]
    return pandas.Series(np.ravel(values), index=index, name=name)


def _places(program: Program) -> dict[str, set[tuple[Axis, int]]]:
    """For each entry of a labelled symbol, its labelled axes with its position along each."""
    found: dict[str, set[tuple[Axis, int]]] = {}
    for name, axes in getattr(program.source, "axes", {}).items():
        for entry, at in zip(labels.entry_names(name, axes), np.ndindex(labels.lengths(axes)[::-1]), strict=True):
            found[entry] = {(axis, k) for axis, k in zip(axes, at[::-1], strict=True) if isinstance(axis, tuple)}
    return found


def _axis(lines: list[ca.SX], places: Mapping[str, set[tuple[Axis, int]]]) -> Axis:
    """The labels of the one axis on which each line's symbols have that line's position, and no other."""
    held = [set().union(*(places.get(name_of(symbol), ()) for symbol in ca.symvar(line))) for line in lines]
    fitting = [
        axis
        for axis in {axis for axis, _ in set().union(*held) if len(labels.along(axis)) == len(lines)}
        if all({at for own, at in some if own == axis} == {k} for k, some in enumerate(held))
    ]
    return fitting[0] if len(fitting) == 1 else len(lines)


def _axes(program: Program, expression: Any, shape: tuple[int, ...]) -> Axes:
    own = getattr(expression, "_axes", None)
    if own is not None and labels.lengths(own) == shape:
        return tuple(own)
    if not isinstance(expression, ca.SX):
        return shape
    plain, places = ca.SX(expression), _places(program)
    return tuple(_axis(split(plain), places) for split in (ca.vertsplit, ca.horzsplit)[: len(shape)])


def of_expression(found: Values, expression: Any) -> Any:
    if isinstance(expression, Mapping):
        raise ModelError("to_series takes one variable's name or one expression. For a dict, see result.value")
    program = found.program
    values, varies = found.evaluated(expression)
    axes = _axes(program, expression, np.shape(values)[varies:])
    axes = tuple(axis for axis in axes if axis != 1)  # a row is a vector, as a column is
    return _series(values, axes, program.names if varies else None, None)


def of_variable(found: Values, name: str) -> Any:
    program, values = found.program, found.variable(name)
    shape = next(family.variables[name].shape for family in program.families if name in family.variables)
    scenarios = program.names if np.ndim(values) > len(shape) else None
    return _series(values, declared.axes_of(program, name, shape), scenarios, name)
