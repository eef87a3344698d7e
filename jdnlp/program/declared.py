"""A program in the terms that its model was declared in: labels, initial values, and none of the added variables.

Piecewise functions and logic add variables to both stages. Those of the first stand in x0 after the user's own and
before a CVaR's threshold. An added variable has an empty label, unless it is the value of a function.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import checks, labels
from jdnlp.base.labels import Axes
from jdnlp.program.program import Family, Program, Solution
from relaxations.form import Array
from relaxations.intervals import ROUNDING

TIE = 1e-9
"""A number this near a breakpoint, relative to its size or to 1, is at the breakpoint."""
FINE = 1e-6
"""But no tie is wider than this share of its quantity's range, or of a breakpoint that is not 0."""


def tie(at: Any, widest: float) -> Any:
    """How near to a breakpoint a number is at it. That is never less than rounding."""
    return np.maximum(np.minimum(TIE * np.maximum(1.0, np.abs(at)), widest), ROUNDING * np.abs(at))


def widest_tie(*sizes: Any) -> float:
    """For a quantity that must be told apart at these sizes. One that is 0 says nothing."""
    return FINE * min(float(np.min(np.abs(size), where=np.abs(size) > 0, initial=np.inf)) for size in sizes)


@dataclass(frozen=True, eq=False)
class Added:
    """How the variables that a reformulation added go with the user's own."""

    design: ca.Function
    """(the user's x0, nothing) -> (the added part of x0, 0)."""
    variable: Array
    binary: Array
    """For each jump in a function of one variable, where in z that variable is, and the binary that is 1 past it."""
    at: Array
    """Where each jump is, by scenario. It is infinite in a scenario that has none."""
    strict: Array
    """Whether the jump's own place belongs to the piece before it."""


def added(program: Program) -> slice:
    """The part of x0 that a reformulation added."""
    end = program.n0 - (program.risk is not None)
    return slice(min(getattr(program.source, "n0", end), end), end)


def own_design(program: Program, x0: Array) -> Array:
    """x0 as users see it."""
    return np.delete(x0, added(program))


def completed_design(program: Program, own: Array) -> Array:
    """The user's own first stage, followed by the added variables' values there: NaN if any of its own is NaN."""
    count = added(program).stop - added(program).start
    if not count or not np.isfinite(own).all():
        return np.r_[own, np.full(count, np.nan)]
    return np.r_[own, program.source.added.design(own, [])[0].full().ravel()]


def settled(program: Program, solution: Solution) -> Solution:
    """A solution with each variable that is at a jump moved, by a rounding error, to the side whose value it has."""
    jumps: Added | None = getattr(program.source, "added", None)
    if jumps is None or not len(jumps.variable):
        return solution
    z, form = solution.z[0].copy(), program.families[0].form
    variables, binaries = (
        j + (j >= program.n0 - 1) * (program.risk is not None) for j in (jumps.variable, jumps.binary)
    )
    for j, binary, at, strict in zip(variables, binaries, jumps.at.T, jumps.strict.T, strict=True):
        some = np.isfinite(at)
        at, strict, past = at[some], strict[some], z[some, binary] > 0.5
        step = 2 * tie(at, widest_tie(at, (form.ub[:, j] - form.lb[:, j]).max()))
        z[some, j] = np.where(
            past, np.maximum(z[some, j], at + step * strict), np.minimum(z[some, j], at - step * ~strict)
        )
        if j < program.n0 and some.any():
            z[:, j] = z[some.argmax(), j]
    return replace(solution, x0=z[0, : len(solution.x0)].copy(), z=(z,))


def initial_point(program: Program, family: Family) -> Array:
    """The hints given by `initial=`, over a family's z, with NaN where there is none."""
    z, hints = np.full(family.form.size, np.nan), getattr(program.source, "initial", None)
    if hints is not None:
        z[np.concatenate([np.ravel(at, order="F") for at in family.variables.values()])] = hints
    return z


def axes_of(program: Program, name: str, shape: tuple[int, ...]) -> Axes:
    """The axes of a variable or a parameter: its labels if it has any, and otherwise its shape."""
    axes: Axes = getattr(program.source, "axes", {}).get(name, shape)
    return axes


def entries(program: Program, name: str, values: Array) -> dict[str, Any]:
    """A column for each entry of a variable or a parameter, whose values have the scenario axis first."""
    names = labels.entry_names(name, axes_of(program, name, values.shape[1:]))
    return dict(zip(names, values.reshape(len(values), values[0].size, order="F").T, strict=True))


def itemized(program: Program, design: Mapping[str, Array]) -> dict[str, Array]:
    """First-stage values by name, with each entry of a labelled variable under a name of its own."""
    items: dict[str, Array] = {}
    for name, values in design.items():
        if labels.has_labels(axes_of(program, name, ())):
            items |= {entry: np.asarray(column[0]) for entry, column in entries(program, name, values[None]).items()}
        else:
            items[name] = values
    return items


def given(program: Program, name: str, value: Any, shape: tuple[int, ...], what: str) -> Array:
    """What a design gives for one variable, by position or by label, with NaN for the labels that it leaves out."""
    ordered = labels.aligned(value, axes_of(program, name, shape), what, complete=False)
    return checks.fitted(value, shape, what) if ordered is value else np.asarray(ordered)


def series(program: Program, name: str, values: Any) -> Any:
    """A variable's values as a pandas Series. If it is of the second stage, the first level is the scenario."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_series needs pandas: pip install 'jdnlp[pandas]'") from error
    shape = next(family.variables[name].shape for family in program.families if name in family.variables)
    levels = [pandas.Index(program.names, name="scenario")] * (np.ndim(values) > len(shape))
    axes = [list(labels.along(axis)) for axis in axes_of(program, name, shape)]
    levels += [pandas.Index(axis, tupleize_cols=len(levels) + len(axes) == 1) for axis in axes]
    index = pandas.MultiIndex.from_product(levels) if len(levels) > 1 else (*levels, pandas.Index([name]))[0]
    return pandas.Series(np.ravel(values), index=index, name=name)
