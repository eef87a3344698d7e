"""A given first stage: whether it is in X0, and the program that it leaves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jdnlp.base.tolerances import FEASIBILITY, INTEGRALITY
from jdnlp.program.jumps import decided
from jdnlp.program.lattices import parted
from jdnlp.program.program import Part, Program
from relaxations import Form, propagate
from relaxations.definitions import row_violations, summand_sizes
from relaxations.form import Array
from relaxations.propagation import on_a_pole

LENIENCE = 0.9 * FEASIBILITY
"""The share of the feasibility tolerance that is left to a design's rounding. The rest is the recourse's."""


def rounded(program: Program, design: Array) -> Array:
    """A design within its bounds, with whole integers."""
    return program.first.completed(design[None])[0, : program.n0]


def faults(program: Program, design: Array) -> tuple[list[str], list[str]]:
    """The rows of X0 that a design breaks by more than a solver's rounding, and likewise bounds and integrality."""
    first, bounds = program.first, []
    for label, value, lb, ub, integer in zip(
        first.labels, design, first.form.lb[0], first.form.ub[0], first.form.integer, strict=False
    ):
        slack = FEASIBILITY * max(1.0, abs(value))
        broken = {f">= {lb:.8g}": value < lb - slack, f"<= {ub:.8g}": value > ub + slack}
        broken["an integer"] = integer and abs(value - round(value)) > INTEGRALITY
        bounds += [f"{label} is {value:.8g}, but must be {demand}" for demand, is_so in broken.items() if is_so]
    if bounds:
        return [], bounds
    missed, size = (array[0] for array in row_violations(first.form, first.completed(design[None])))
    return [
        first.row_names[r] for r in np.flatnonzero(missed > FEASIBILITY * np.maximum(size, 1.0)) if first.row_names[r]
    ], []


def _lenient(form: Form, x0: Array) -> Form:
    """The rows widened by as much as the tolerance allows for the summands in x0. Integers are exact, and get none.

    Nor does a design that leaves a term only its pole: the tolerance would then decide the value, as in log(1e-6).
    """
    tight = propagate(form)[0]
    if on_a_pole(form.terms, tight.lb, tight.ub).any():
        return form
    rows, design = form.rows, np.pad(x0, (0, form.size - len(x0)))
    size = np.maximum(summand_sizes(form, np.tile(design, (len(form), 1))), 1.0)
    room = LENIENCE * size * (form.defines < 0)
    return replace(form, rows=replace(rows, lo=rows.lo - room, hi=rows.hi + room))


def committed(program: Program, design: Array) -> Program:
    """The program with only the sides of its jumps that a design can have. NaN leaves an entry open."""
    return parted(decided(program, design), design)


def fixed_at(program: Program, x0: Array, lenient: bool = False) -> Program:
    """The program with X0 shrunk to one of its points."""
    program = committed(program, x0)
    forms = [family.form.fixing(np.arange(len(x0)), x0) for family in program.families]
    families = [
        replace(f, form=_lenient(form, x0) if lenient else form)
        for f, form in zip(program.families, forms, strict=True)
    ]
    first = Part(Form.linear(x0, x0), program.first.labels[: len(x0)], ())
    return replace(program, first=first, families=tuple(families))
