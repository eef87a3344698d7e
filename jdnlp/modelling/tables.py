"""The points of `Model.piecewise`: checked as they are given, and again once the data is known."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.modelling import logic, printing
from jdnlp.modelling.declarations import Expression, is_symbolic, stacked
from relaxations.form import Array

Table = tuple[ca.SX, str, ca.SX]
"""A piecewise function of one entry, what messages call it, and its breakpoints."""


def _vector(given: Any, what: str, parameters: Sequence[ca.SX], expression: Expression) -> ca.SX:
    """A vector of numbers, or of expressions in parameters."""
    if not is_symbolic(given):
        given = checks.numbers(given, what)
        if given.squeeze().ndim > 1 or not np.isfinite(given).all():
            raise ModelError(f"{what} must be a list of finite numbers")
        given = given.ravel()
    vector = stacked(given, what, expression)
    held = ca.symvar(vector)
    own = {entry.element_hash() for symbol in parameters for entry in symbol.nonzeros()} if held else set()
    for symbol in held:
        if symbol.element_hash() not in own:
            raise ModelError(f"{what} may hold parameters of this model, but not {symbol}. Scale x instead")
    if not vector.is_vector():
        raise ModelError(f"{what} must be a vector, not a matrix of shape {vector.shape}")
    return ca.vec(vector)


def points(
    x: ca.SX, breakpoints: Any, values: Any, parameters: Sequence[ca.SX], expression: Expression
) -> tuple[str, ca.SX, ca.SX]:
    """What messages call the function of x, its breakpoints, and its values."""
    called = f"piecewise({printing.shown(x.nz[0]) if x.numel() else ''}{', …' * (x.numel() > 1)})"
    b = _vector(breakpoints, f"the breakpoints of {called}", parameters, expression)
    v = _vector(values, f"the values of {called}", parameters, expression)
    if b.numel() != v.numel() or b.numel() < 2:
        raise ModelError(
            f"{called} needs two or more breakpoints and a value for each, not {b.numel()} and {v.numel()}"
        )
    if known := [float(entry) for entry in b.nonzeros() if entry.is_constant()]:
        logic.check_order(called, np.array([known]))
    return called, b, v


def entries(function: ca.SX, x: ca.SX, breakpoints: ca.SX) -> list[Table]:
    pairs = zip(ca.densify(function).nonzeros(), x.nonzeros(), strict=True)
    return [(f, f"piecewise({printing.shown(u)})", breakpoints) for f, u in pairs]


def check_breakpoints(tables: Sequence[Table], parameters: ca.SX, values: Array, names: tuple[str, ...]) -> None:
    """Those that are parameters must rise in every scenario."""
    for _, called, breakpoints in tables:
        if not breakpoints.is_constant():
            found = ca.Function("breakpoints", [parameters], [breakpoints]).map(len(values))(values.T)
            logic.check_order(called, found.full().T, names)
