"""A program in the terms that its model was declared in: labels, initial values, and none of the added variables.

Piecewise functions and logic add variables to both stages. Those of the first stand in x0 after the user's own and
before a CVaR's threshold. An added variable has an empty label, unless it is the value of a function.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import checks, labels
from jdnlp.base.labels import Axes
from jdnlp.program.jumps import Quantity
from jdnlp.program.program import Family, Program
from jdnlp.program.settling import settled as settled
from jdnlp.program.sides import with_sides
from relaxations.form import Array


@dataclass(frozen=True, eq=False)
class Added:
    """How the variables that a reformulation added go with the user's own."""

    design: ca.Function
    """(the user's x0, nothing) -> (the added part of x0, 0)."""
    variable: Array
    binary: Array
    """For each jump, where in the risk-neutral z its argument is, and the binary that is 1 past it."""
    at: Array
    """Where each jump is, by scenario. It is infinite in a scenario that has none."""
    strict: Array
    """Whether the jump's own place belongs to the piece before it."""
    stairs: Array | None = None
    """Whether a jump is repeated at every whole number, as those of floor are. Its binary is then their count."""
    rough: Array | None = None
    """Whether its place was worked out with some rounding."""
    widest: Array | None = None
    """Its widest tie."""
    side: Array | None = None
    until: Array | None = None
    """By scenario, where in x0 the side of a shared threshold is, or -1, and up to where that is 1. See `sides`."""
    angles: Array | None = None
    """For each atan2 that may be at the origin, where in the risk-neutral z its x, its y and its value are."""
    quantities: tuple[Quantity | None, ...] = ()
    """For `sides`, each argument that is of the first stage alone. Files do not hold these."""


def added(program: Program) -> slice:
    """The part of x0 that a reformulation added."""
    end = program.n0 - (program.risk is not None)
    return slice(min(getattr(program.sources[0], "n0", end), end), end)


def own_design(program: Program, x0: Array) -> Array:
    """x0 as users see it."""
    return np.delete(x0, added(program))


def completed_design(program: Program, own: Array) -> Array:
    """The user's own first stage, followed by the added variables' values there: NaN if any of its own is NaN."""
    count = added(program).stop - added(program).start
    if not count or not np.isfinite(own).all():
        return np.r_[own, np.full(count, np.nan)]
    source: Added | None = getattr(program.source, "added", None)
    compiled = own if source is None else np.r_[own, source.design(own, [])[0].full().ravel()]
    return with_sides(program, compiled, len(own) + count)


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
