"""The jumps of a program's piecewise functions, and which side of one a number is on.

A solver cannot tell u < t from u ≤ t, so at u = t the rows allow the binary of a jump both of its values.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jdnlp.program.domains import with_first_stage
from jdnlp.program.program import Family, Program
from relaxations import Form, propagate
from relaxations.definitions import above
from relaxations.form import Array, max_by
from relaxations.intervals import ROUNDING

TIE = 1e-9
"""A number this near a breakpoint, relative to its size or to 1, is at the breakpoint."""
FINE = 1e-6
"""But no tie is wider than this share of its quantity's range, or of a breakpoint that is not 0."""

Quantity = tuple[Hashable, Array]
"""A function of the first stage alone: its structure, and a row of its numbers for each scenario or for all."""


def tie(at: Any, widest: Any) -> Any:
    """How near to a breakpoint a number is at it. That is never less than rounding."""
    return np.maximum(np.minimum(TIE * np.maximum(1.0, np.abs(at)), widest), ROUNDING * np.abs(at))


def widest_tie(*sizes: Any) -> float:
    """For a quantity that must be told apart at these sizes. One that is 0 says nothing."""
    return FINE * min(float(np.min(np.abs(size), where=np.abs(size) > 0, initial=np.inf)) for size in sizes)


def whole_part(u: Any, up: Any, widest: Any = FINE) -> Any:
    """floor(u), or ceil(u) where `up`, of a number that counts as whole if it is within a tie of that."""
    near = tie(np.where(np.isfinite(u), u, 0.0), widest)
    return np.where(up, np.ceil(u - near), np.floor(u + near)) + 0.0


class Jumps(NamedTuple):
    """Those of a family, with the places that their variables have in its z. See `declared.Added`."""

    variable: Array
    binary: Array
    at: Array
    strict: Array
    stairs: Array
    rough: Array
    widest: Array
    angles: Array

    def passed(self, u: Array) -> Array:
        """The value that each binary has for some arguments, by scenario."""
        with np.errstate(invalid="ignore"):
            near = tie(self.at, self.widest)
            is_past = np.where(self.strict, u > self.at + near, u >= self.at - near)
        return np.asarray(np.where(self.stairs, whole_part(u, self.strict, self.widest), is_past))

    def cuts(self, z: Array) -> tuple[Array, Array]:
        """The cut that the binaries say each argument is past, and the one that it is not. Either may be infinite."""
        count, some = np.round(z[:, self.binary]), np.isfinite(self.at)
        low = np.where(self.stairs, self.at + count - 1, np.where(some & (count > 0), self.at, -np.inf))
        return low, np.where(self.stairs, self.at + count, np.where(count > 0, np.inf, self.at))


def source_of(program: Program, family: Family) -> Any:
    return program.sources[program.families.index(family)]


def jumps_of(program: Program, family: Family) -> Jumps | None:
    if (added := getattr(source_of(program, family), "added", None)) is None or not len(added.variable):
        return None
    is_averse = program.risk is not None
    places = added.variable, added.binary, np.zeros((0, 3), int) if added.angles is None else added.angles
    variable, binary, angles = (j + (j >= program.n0 - 1) * is_averse for j in places)
    stairs, rough = (np.zeros(len(variable), bool) if mask is None else mask for mask in (added.stairs, added.rough))
    widest = added.widest
    if widest is None:
        spans = (family.form.ub - family.form.lb)[:, variable].max(axis=0)
        widest = np.array([widest_tie(at, span) for at, span in zip(added.at.T, spans, strict=True)])
    return Jumps(variable, binary, added.at, added.strict, stairs, rough, widest, angles)


def is_declared(family: Family, size: int) -> Array:
    """Mask of the user's own variables."""
    mask = np.zeros(size, bool)
    mask[np.concatenate([np.ravel(at) for at in family.variables.values()])] = True
    return mask


def is_nameless(program: Program, family: Family, form: Form) -> Array:
    """Mask of the arguments of jumps and the fills of pieces, in a family's form with X0."""
    labels = family.labels + program.first.labels[program.n0 :]
    return np.asarray(np.array([not label for label in labels]) & ~form.auxiliary & ~form.integer)


def with_own_rows(program: Program, family: Family) -> tuple[Form, Array]:
    """A family's form with X0, and a mask of the rows that define sums, or tie an argument to its pieces."""
    form = with_first_stage(family.form, program.first.form, program.n0)
    return form, form.rows.touching(is_nameless(program, family, form)) | (form.defines >= 0)


def at_design(program: Program, family: Family, design: Array) -> Form:
    """A family's form with the entries of a design that are not NaN, less the user's rows that link the two stages.

    A design from a solver meets those only to a tolerance, which must not carry the recourse over a jump.
    """
    form, own = with_own_rows(program, family)
    first, given = np.arange(form.size) < program.n0, np.flatnonzero(~np.isnan(design))
    linking = form.rows.touching(above(form, first))
    linking &= form.rows.touching(above(form, is_declared(family, form.size) & ~first))
    return form.keep_rows(own | ~linking).fixing(given, design[given])


def _narrowed(form: Form, jumps: Jumps) -> tuple[Array, Array, Form]:
    """Bounds that leave each binary the values that its argument can give it, and the form with all that follows."""
    while True:
        tight, empty = propagate(form)
        low, high = (jumps.passed(end[:, jumps.variable]) for end in (tight.lb, tight.ub))
        counts = np.isfinite(jumps.at) & ~empty[:, None]
        lb = max_by(jumps.binary, np.where(counts, low, -np.inf), form.lb)
        ub = -max_by(jumps.binary, np.where(counts, -high, -np.inf), -form.ub)
        if ((lb <= tight.lb) & (ub >= tight.ub))[:, jumps.binary].all() or (lb == form.lb).all() & (
            ub == form.ub
        ).all():
            return lb, ub, tight
        form = replace(form, lb=lb, ub=ub)


def arguments_at(program: Program, family: Family, jumps: Jumps, design: Array) -> Array:
    """The argument of each jump in each scenario, of those that a design determines."""
    known = np.pad(design, (0, family.form.size - len(design)), constant_values=np.nan)[jumps.variable]
    if not np.isnan(known).any():
        return np.broadcast_to(known, jumps.at.shape)
    form, own = with_own_rows(program, family)
    own |= ~form.rows.touching(above(form, is_declared(family, form.size)) & (np.arange(form.size) >= len(design)))
    tight = _narrowed(form.keep_rows(own).fixing(np.arange(len(design)), design), jumps)[2]
    with np.errstate(invalid="ignore"):
        return np.asarray((tight.lb + tight.ub)[:, jumps.variable] / 2)


def decided(program: Program, design: Array) -> Program:
    """The program in which no jump is taken from a side that a design rules out. NaN leaves an entry open."""
    families = []
    for family in program.families:
        if (jumps := jumps_of(program, family)) is not None:
            found = _narrowed(at_design(program, family, design), jumps)[:2]
            lb, ub = family.form.lb.copy(), family.form.ub.copy()
            lb[:, jumps.binary], ub[:, jumps.binary] = (end[:, jumps.binary] for end in found)
            family = replace(family, form=replace(family.form, lb=lb, ub=ub))
        families.append(family)
    return replace(program, families=tuple(families))
