"""Piecewise functions, conditions and alternatives as plain CasADi expressions, which evaluate as they read."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.program.program import scenario_called
from relaxations.form import Array


def through(x: ca.SX, breakpoints: list[Any], values: list[Any], *, extended: bool = False) -> ca.SX:
    """The function through some points. Past them it stays level, unless its end pieces are `extended`.

    At a breakpoint that is given twice it has the lower value, but at the first and the last it has their own.
    """
    points = [(ca.SX(b), ca.SX(v)) for b, v in zip(breakpoints, values, strict=True)]
    function = points[-1][1]
    for k in reversed(range(len(points) - 1)):
        (start, first), (end, last) = points[k : k + 2]
        line = first + (x - start) * ca.if_else(start < end, (last - first) / (end - start), 0)
        is_last = k == len(points) - 2
        rises_here = ca.SX(0) if is_last else ca.logic_and(start == end, first <= last)
        if rises_here.is_constant():
            before = x <= end if float(rises_here) else x < end
        else:
            before = ca.logic_or(x < end, ca.logic_and(rises_here, x <= end))
        function = line if extended and is_last else ca.if_else(before, line, function)
    return function if extended else ca.if_else(x <= points[0][0], points[0][1], function)


def check_order(what: str, breakpoints: Array, scenarios: Sequence[str] = ()) -> None:
    """Refuse breakpoints that fall or are not finite. They have the scenario axis first."""

    def where(instance: int) -> str:
        return f" in {scenario_called(scenarios[instance])}" if scenarios else ""

    for i, k in np.argwhere(~np.isfinite(breakpoints)):
        raise ModelError(f"the breakpoints of {what} must be finite, but one is {breakpoints[i, k]:g}{where(i)}")
    for i, k in np.argwhere(np.diff(breakpoints) < 0):
        before, after = breakpoints[i, k : k + 2]
        raise ModelError(f"the breakpoints of {what} are out of order{where(i)}: {after:g} comes after {before:g}")


def binary_of(condition: ca.SX) -> ca.SX:
    """b, for a condition that is b or 1 - b."""
    is_complement = condition.op() == ca.OP_SUB and condition.dep(0).is_one()
    return binary_of(condition.dep(1)) if is_complement else condition


def _spread(condition: ca.SX, relation: ca.SX, what: str) -> ca.SX:
    """One condition for each entry of a relation. A vector of them may run along either side of a matrix."""
    for fitting in [condition, condition.T][: 1 + condition.is_vector()]:
        if all(own in (1, wanted) for own, wanted in zip(fitting.shape, relation.shape, strict=True)):
            sides = zip(fitting.shape, relation.shape, strict=True)
            return ca.repmat(fitting, *(wanted if own == 1 else 1 for own, wanted in sides))
    raise ModelError(f"when of {what} has shape {condition.shape}, but its relation has shape {relation.shape}")


def implied(relations: list[ca.SX], condition: ca.SX, what: str) -> list[ca.SX]:
    """Relations that need hold only where a condition is 1. A vector of conditions may go with a list of scalars."""
    is_paired = condition.numel() == len(relations) and all(relation.is_scalar() for relation in relations)
    conditions = condition.nonzeros() if is_paired else [_spread(condition, r, what) for r in relations]
    return [ca.logic_or(ca.logic_not(c), ca.densify(r)) for c, r in zip(conditions, relations, strict=True)]


def any_of(alternatives: list[list[ca.SX]]) -> ca.SX:
    """One relation that holds if every entry of every relation of some alternative does."""
    entries = [[entry for part in parts for entry in ca.densify(part).nonzeros()] for parts in alternatives]
    return reduce(ca.logic_or, (reduce(ca.logic_and, some or [ca.SX(1)]) for some in entries))
