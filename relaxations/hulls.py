"""Polyhedral hulls. They are built for a whole batch by array arithmetic, so rebuilding one for a new box is cheap."""

from dataclasses import replace

import numpy as np

from relaxations.definitions import by_operation
from relaxations.envelopes import Plane
from relaxations.form import Array, Form, Rows, Terms, sum_by
from relaxations.intervals import ROUNDING
from relaxations.propagation import least_activity

STEEPEST = 1e9
"""A plane with a larger coefficient is left out: no solver could use it safely."""
NEGLIGIBLE = 1e-9
"""A coefficient this small beside its row's largest is one that a solver would drop without asking."""


def _as_rows(planes: list[Plane], terms: Terms, unary: bool) -> Rows:
    """Planes as rows. One that is not finite, as over an unbounded box, becomes the empty row 0 ≥ -∞."""
    batch, count = terms.p.shape
    table = np.empty((batch, len(planes), count, 4))
    for k, plane in enumerate(planes):
        for j, part in enumerate(plane):
            table[:, k, :, j] = part
    numbers = table.reshape(batch, -1, 4)
    width = 2 if unary else 3
    val, rhs = numbers[:, :, :width], numbers[:, :, 3]
    usable = (np.abs(val) < STEEPEST).all(axis=2) & (np.abs(rhs) < STEEPEST**2)
    lo = np.where(usable, rhs - ROUNDING * np.abs(rhs), -np.inf)
    row = np.repeat(np.arange(lo.shape[1]), width)
    col = np.tile(np.c_[terms.out, terms.a, terms.b][:, :width].ravel(), len(planes))
    values = np.where(usable[:, :, None], val, 0.0).reshape(batch, -1)
    build = Rows if unary or (terms.a != terms.b).all() else Rows.of
    return build(row, col, values, lo, np.full_like(lo, np.inf)).keep(np.asarray(usable.any(axis=0)))


def without_tiny_coefficients(rows: Rows, lb: Array, ub: Array) -> Rows:
    """Drop negligible coefficients, moving the sides by the most that they could add over the box.

    One whose variable is unbounded stays, since the row would go with it.
    """
    size = np.abs(rows.val)
    tiny = (size > 0) & (size <= NEGLIGIBLE * np.maximum(1.0, sum_by(rows.row, size, rows.count))[:, rows.row])
    if not tiny.any():
        return rows
    with np.errstate(all="ignore"):
        least, most = least_activity(rows, rows.val, lb, ub), -least_activity(rows, -rows.val, lb, ub)
    tiny &= np.isfinite(least) & np.isfinite(most)
    least, most = (sum_by(rows.row, np.where(tiny, end, 0.0), rows.count) for end in (least, most))
    return replace(rows, val=np.where(tiny, 0.0, rows.val), lo=rows.lo - most, hi=rows.hi - least)


def envelope_rows(form: Form) -> Rows:
    """Rows that hold on the graph of every term over the form's box."""
    parts = [Rows.none(len(form))]
    with np.errstate(all="ignore"):
        for operation, t in by_operation(form.terms):
            w, a, b = ((form.lb[:, j], form.ub[:, j]) for j in (t.out, t.a, t.b))
            parts.append(_as_rows(operation.planes(w, a, b, t.p), t, operation.curve is not None))
    return without_tiny_coefficients(Rows.join(parts), form.lb, form.ub)


def tangent_rows(form: Form, points: Array) -> Rows:
    """Rows that touch the envelopes of the curved terms at `points`, of shape (any, instances, variables)."""
    parts = [Rows.none(len(form))]
    with np.errstate(all="ignore"):
        for operation, t in by_operation(form.terms):
            if operation.tangents is not None:
                a, b = ((form.lb[:, j], form.ub[:, j]) for j in (t.a, t.b))
                planes = operation.tangents(points[:, :, t.a], points[:, :, t.b], a, b, t.p)
                parts.append(_as_rows(planes, t, operation.curve is not None))
    return without_tiny_coefficients(Rows.join(parts), form.lb, form.ub)


def hull(form: Form, tangents_at: Array | None = None) -> Form:
    """The form with each term replaced by planes around it. Integrality stays; `Form.relax_integers` drops it."""
    tangents = [] if tangents_at is None or not len(tangents_at) else [tangent_rows(form, tangents_at)]
    relaxed = form.with_rows(envelope_rows(form), *tangents)
    return replace(relaxed, terms=Terms.none(len(form)), defines=np.full(relaxed.rows.count, -1))
