"""Warns of numbers that solvers' tolerances cannot be trusted with."""

import warnings
from collections.abc import Iterator
from itertools import chain

import numpy as np

from jdnlp.program.domains import INFINITE, Domains
from jdnlp.program.program import Family, Part, Program
from relaxations.definitions import by_operation, describe
from relaxations.form import Array, Form, max_by

WIDEST = 1e9
"""The ratio of a row's largest coefficient to its smallest from which the smallest is below the tolerances."""


def _spans(row: Array, values: Array, count: int) -> tuple[Array, Array]:
    """The smallest and the largest size of each row's nonzero values."""
    size, start = np.where(values != 0, np.abs(values), np.nan), np.full((len(values), count), -np.inf)
    return -max_by(row, -size, start), max_by(row, size, start)


def _wide_rows(part: Part) -> Iterator[tuple[int, str]]:
    form = part.form
    rows, constraint = form.rows, form.defines[form.rows.row] < 0
    own = ~constraint & (rows.col == form.defines[rows.row])
    row = np.r_[rows.row[~own], np.full(form.size, rows.count)]
    smallest, largest = _spans(row, np.hstack([rows.val[:, ~own], form.cost]), rows.count + 1)
    for i, r in np.argwhere(largest / WIDEST >= smallest).tolist():
        if r == rows.count:
            name = "the objective"
        else:
            name = part.row_names[r] if form.defines[r] < 0 else describe(form, form.defines[r], part.labels, i)
        advice = "Change the units of its variables, or use a smaller big-M"
        yield i, f"{name} has coefficients from {smallest[i, r]:.3g} to {largest[i, r]:.3g} in size{{}}. {advice}"


def _huge_terms(part: Part, form: Form) -> Iterator[tuple[int, str]]:
    """SCIP takes a value past 1e20 for infinite, and so leaves out the points at which a term has one."""
    for operation, t in by_operation(form.terms):
        a, b = ((form.lb[:, j], form.ub[:, j]) for j in (t.a, t.b))
        with np.errstate(all="ignore"):
            reach = np.abs(operation.forward(a, b, t.p)).max(axis=0)
        unchecked = np.isfinite([*a, *b]).all(axis=0) & np.isinf(form.ub - form.lb)[:, t.out]
        unchecked &= ~operation.singular(a, b, t.p)  # only a pole that repels gets this far
        for i, k in np.argwhere(unchecked & (reach >= INFINITE)).tolist():
            text = f"{describe(form, t.out[k], part.labels, i)} reaches {reach[i, k]:.3g} within the bounds{{}}"
            yield i, f"{text}, and solvers pass over points beyond {INFINITE:g}. Tighten the bounds"


def warn_of_extremes(program: Program, domains: Domains, stacklevel: int) -> None:
    """Give one warning, for the first row or term whose numbers are extreme."""
    if domains.empty:
        return
    for part, tight in zip((program.first, *program.families), (domains.first, *domains.families), strict=True):
        for instance, text in chain(_wide_rows(part), _huge_terms(part, tight)):
            where = f" in {program.scenario(part, instance)}" if isinstance(part, Family) and program.count > 1 else ""
            warnings.warn(where.join(text.rsplit("{}", 1)), RuntimeWarning, stacklevel=stacklevel + 1)
            return
