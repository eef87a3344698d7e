"""Keeps a sum of integers and continuous variables off the open side of a jump, where its bounds leave no room.

Let u = L + C, where L is a whole multiple of a step s, and C is at least `low`. Then u < t needs L < t - low. If that
is a multiple of s too, it needs L ≤ t - low - s, while the rows of the jump allow L = t - low. So a row says it, with
half the step for room. Likewise for u > t, and for the steps of floor and ceil. A design makes more of C constant.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jdnlp.program.jumps import Jumps, at_design, is_nameless, jumps_of, tie, with_own_rows
from jdnlp.program.program import Family, Program
from relaxations import Form, Rows, propagate
from relaxations.form import Array
from relaxations.intervals import times

FINEST = 1e5
"""The most steps of a lattice that one coefficient may have. Solvers could not tell finer ones apart."""


def step_of(numbers: list[Any]) -> Array | None:
    """By scenario, the largest number of which some are all whole multiples, by Euclid's algorithm."""
    sizes = np.abs(np.array(np.broadcast_arrays(*map(np.atleast_1d, numbers))))
    step, largest = sizes[0], sizes.max(axis=0)
    if not np.isfinite(largest).all():
        return None
    for size in sizes[1:]:
        while (goes_on := size > largest / FINEST / 2).any():
            step, size = (
                np.where(goes_on, size, step),
                np.where(goes_on, np.abs(step - size * np.round(step / size)), 0),
            )
    step = np.where(largest > 0, largest / np.round(largest / step), 1.0)
    is_whole = np.abs(sizes - step * np.round(sizes / step)) <= 1e-13 * sizes
    return np.asarray(step) if is_whole.all() and (step > 0).all() else None


def _definitions(form: Form, jumps: Jumps, nameless: Array) -> Iterator[tuple[int, Array, Array]]:
    """Each jump whose argument is a sum with integers in it: the sum's variables, and its coefficients and constant."""
    rows, starts = form.rows, form.rows.starts
    is_alone = np.bincount(rows.row, nameless[rows.col], rows.count) == 1
    is_sum = is_alone & (rows.lo == rows.hi).all(axis=0) & (form.defines < 0) & rows.touching(form.integer)
    for entry in np.flatnonzero(is_sum[rows.row] & nameless[rows.col] & (rows.val != 0).all(axis=0)):
        r = rows.row[entry]
        others = np.setdiff1d(np.arange(starts[r], starts[r + 1]), entry)
        numbers = np.c_[-rows.val[:, others], rows.hi[:, r]] / rows.val[:, [entry]]
        for j in np.flatnonzero(jumps.variable == rows.col[entry]):
            yield int(j), rows.col[others], numbers


def _row(box: Form, jumps: Jumps, j: int, columns: Array, numbers: Array) -> Rows | None:
    """The row of one jump. With signs turned where it is strict, the open side is u < t."""
    strict, sign, whole = jumps.strict[:, j], np.where(jumps.strict[:, j], -1.0, 1.0), box.integer[columns]
    val = sign[:, None] * numbers[:, :-1]
    ends = times(val, box.lb[:, columns]), times(val, box.ub[:, columns])
    steps = val * (whole & (box.lb < box.ub)[:, columns])
    low = sign * numbers[:, -1] + np.where(steps == 0, np.minimum(*ends), 0.0).sum(axis=1)
    if (step := step_of([*steps.T, *[1.0] * jumps.stairs[j].item()])) is None:
        return None
    t = np.ones(len(val)) if jumps.stairs[j] else sign * jumps.at[:, j]
    is_tied = np.abs(t - low - step * np.round((t - low) / step)) <= tie(t, jumps.widest[j])
    most = t - low - step / 2
    if jumps.stairs[j]:
        factor = -sign
    else:
        room = np.maximum(np.where(steps == 0, 0.0, np.maximum(*ends)).sum(axis=1) - most, 0.0)
        factor, most = -sign * room, most + room * strict
    if not (is_tied := is_tied & np.isfinite(factor + most) & steps.any(axis=1)).any():
        return None
    val = np.where(is_tied[:, None], np.c_[steps[:, whole], factor], 0.0)
    sides = np.full((len(val), 1), -np.inf), np.where(is_tied, most, 0.0)[:, None]
    return Rows.of(np.zeros(val.shape[1], int), np.r_[columns[whole], jumps.binary[j]], val, *sides)


def _parted(program: Program, family: Family, design: Array | None) -> Family:
    if (jumps := jumps_of(program, family)) is None:
        return family
    form = with_own_rows(program, family)[0]
    if not (sums := list(_definitions(form, jumps, is_nameless(program, family, form)))):
        return family
    box = propagate(form if design is None else at_design(program, family, design))[0]
    rows = [row for each in sums if (row := _row(box, jumps, *each)) is not None]
    if not rows:
        return family
    return replace(family, form=family.form.with_rows(Rows.join(rows)), row_names=family.row_names + ("",) * len(rows))


def parted(program: Program, design: Array | None = None) -> Program:
    """A risk-neutral program with those rows. A design's entries that are not NaN count as fixed."""
    with np.errstate(all="ignore"):
        return replace(program, families=tuple(_parted(program, family, design) for family in program.families))
