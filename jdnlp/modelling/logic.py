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

CHAIN = 16
"""The longest chain of if_else that a table becomes."""


def through(x: ca.SX, breakpoints: list[Any], values: list[Any], *, extended: bool = False) -> ca.SX:
    """The function through some points. Past them it stays level, unless its end pieces are `extended`.

    At a breakpoint that is given twice it has the lower value, but at the first and the last it has their own.
    """
    points = [(ca.SX(b), ca.SX(v)) for b, v in zip(breakpoints, values, strict=True)]
    pieces, tests = [], []
    for k, ((start, first), (end, last)) in enumerate(zip(points, points[1:], strict=False)):
        pieces.append(first + (x - start) * ca.if_else(start < end, (last - first) / (end - start), 0))
        rises_here = ca.SX(0) if k == len(points) - 2 else ca.logic_and(start == end, first <= last)
        if rises_here.is_constant():
            tests.append(x <= end if float(rises_here) else x < end)
        else:
            tests.append(ca.logic_or(x < end, ca.logic_and(rises_here, x <= end)))
    ends = [float(b) if b.is_constant() else np.nan for b, _ in points]
    if extended:
        return _first_of(tests[:-1], pieces, ends[1:])
    return _first_of([x <= points[0][0], *tests], [points[0][1], *pieces, points[-1][1]], ends)


def _first_of(tests: list[ca.SX], values: list[ca.SX], ends: list[float]) -> ca.SX:
    """The value of the first test that holds, or else the last value. A long table is halved, to keep it shallow.

    `ends` are the tests' breakpoints, where they are numbers. A test implies those of later ones.
    """
    if len(tests) <= CHAIN:
        return reduce(lambda rest, k: ca.if_else(tests[k], values[k], rest), reversed(range(len(tests))), values[-1])
    half = len(tests) // 2
    early = reduce(
        ca.logic_or, [test for test, end in zip(tests[:half], ends, strict=False) if not end < ends[half - 1]]
    )
    before, after = (
        _first_of(tests[: half - 1], values[:half], ends),
        _first_of(tests[half:], values[half:], ends[half:]),
    )
    return ca.if_else(early, before, after)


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
