"""Makes scenarios that compare the first stage with one threshold take the same side of it.

Each has a binary b of its own, which is free where the quantity u is at the threshold t. So x0 gains a binary s, the
side, and each such scenario two rows: s = 1 and b = 0 need u ≤ t - δ, and s = 0 and b = 1 need u ≥ t + δ.

No design is lost: within δ of t, let s say whether u is past t. Since u is within δ of one threshold at most, a single
s serves all of a quantity's thresholds. Those that are nearer to each other than 2δ form a cluster, and the k-th of
every cluster has the k-th side.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jdnlp.program.jumps import Jumps, arguments_at, jumps_of, source_of, tie, with_own_rows
from jdnlp.program.program import ByFamily, Family, Part, Program
from relaxations import Form, Rows, propagate
from relaxations.form import Array, overlay

WIDEST, NARROWEST = 1e-2, 1e-5
"""The ends of δ, as shares of the quantity's range. Thresholds that are closer could pass for one in a solver."""
MOST_SIDES = 8
"""δ shrinks below that, if need be, until no cluster has more thresholds than this."""


class _Cuts(NamedTuple):
    """Thresholds on the first stage, one for each jump and scenario that has one."""

    family: Array
    instance: Array
    jump: Array
    quantity: Array
    owner: Array
    """The scenario whose binary it is, or -1 for one of x0."""
    at: Array
    strict: Array
    near: Array
    low: Array
    high: Array


def _cuts(program: Program) -> Iterator[_Cuts]:
    numbers: dict[tuple[Hashable, bytes], int] = defaultdict(lambda: len(numbers))
    for f, family in enumerate(program.families):
        jumps, box = jumps_of(program, family), None
        for j, quantity in enumerate(() if jumps is None else program.sources[f].added.quantities):
            if jumps is None or quantity is None:
                continue
            if box is None:
                form, own = with_own_rows(program, family)
                box, empty = propagate(form.keep_rows(own))
            distinct, which = np.unique(quantity[1], axis=0, return_inverse=True)
            number = np.array([numbers[quantity[0], row.tobytes()] for row in distinct])[which.ravel()]
            owner = np.where(jumps.binary[j] < program.n0, -1, family.members)
            at, low, high = jumps.at[:, j], box.lb[:, jumps.variable[j]], box.ub[:, jumps.variable[j]]
            columns = f, np.arange(len(at)), j, number, owner, at, jumps.strict[:, j], tie(at, jumps.widest[j])
            some = np.isfinite(at) & np.isfinite(high - low) & ~empty
            yield _Cuts(*(column[some] for column in np.broadcast_arrays(*columns, low, high)))


def _clusters(cuts: _Cuts) -> tuple[Array, Array, float]:
    """For the rising cuts of one quantity: each one's level in its cluster, where the cluster ends, and δ.

    The level is -1 in a cluster that has one owner.
    """
    gaps, span = np.diff(cuts.at), float((cuts.high - cuts.low).max())
    is_new = gaps > cuts.near[1:]
    _, distinct = np.unique(2 * np.r_[0, np.cumsum(is_new)] + cuts.strict, return_inverse=True)
    margin = float(np.clip(gaps[is_new].min(initial=np.inf) / 8, NARROWEST * span, WIDEST * span))
    while True:
        starts = np.r_[True, is_new & (gaps > 2 * margin)]
        cluster, starts = np.cumsum(starts) - 1, np.flatnonzero(starts)
        level = distinct - np.minimum.reduceat(distinct, starts)[cluster]
        if level.max() < MOST_SIDES:
            break
        margin /= 4
    is_shared = np.minimum.reduceat(cuts.owner, starts) < np.maximum.reduceat(cuts.owner, starts)
    return np.where(is_shared[cluster], level, -1), np.maximum.reduceat(cuts.at, starts)[cluster] + margin, margin


def _widened(form: Form, n0: int, count: int) -> Form:
    """A form with binaries after x0."""
    own, sides = np.arange(form.size), Form.linear(np.zeros(count), np.ones(count))
    places = [own + count * (own >= n0), n0 + np.arange(count)]
    return overlay([form, replace(sides, integer=np.ones(count, bool))], places, form.size + count)


def _rows(cuts: _Cuts, margin: Array, side: Array, jumps: Jumps) -> Rows:
    """u ≥ low + (t - low + δ) b - δ s and u ≤ t + (high - t + δ) b - δ s, for each jump of one family."""
    used, row = np.unique(cuts.jump, return_inverse=True)
    rows = np.tile(row, 6) + len(used) * np.repeat([0, 1], 3 * len(row))
    columns = np.tile(np.r_[jumps.variable[cuts.jump], jumps.binary[cuts.jump], side], 2)
    steps = cuts.low - cuts.at - margin, cuts.at - cuts.high - margin
    width = int(columns.max()) + 1
    keys, entry = np.unique(rows * width + columns, return_inverse=True)
    val, (lo, hi) = np.zeros((len(jumps.at), len(keys))), np.zeros((2, len(jumps.at), 2 * len(used)))
    val[np.tile(cuts.instance, 6), entry] = np.concatenate([np.r_[np.ones(len(row)), step, margin] for step in steps])
    lo[:, len(used) :], hi[:, : len(used)] = -np.inf, np.inf
    lo[cuts.instance, row], hi[cuts.instance, len(used) + row] = cuts.low, cuts.at
    return Rows(keys // width, keys % width, val, lo, hi)


def agreed(program: Program) -> Program:
    """The program, just compiled and risk-neutral, in which scenarios cannot take a threshold from both sides."""
    if program.count == 1 or not (found := list(_cuts(program))):
        return program
    cuts = _Cuts(*map(np.concatenate, zip(*found, strict=True)))
    cuts = _Cuts(*(column[np.lexsort([cuts.at, cuts.quantity])] for column in cuts))
    n0, count, falling = program.n0, 0, list[int]()
    side, (until, margin) = np.full(len(cuts.at), -1), np.zeros((2, len(cuts.at)))
    ends = np.flatnonzero(np.diff(cuts.quantity, prepend=-1, append=-1))
    for some in (slice(start, end) for start, end in zip(ends, ends[1:], strict=False) if end > start + 1):
        level, until[some], margin[some] = _clusters(_Cuts(*(column[some] for column in cuts)))
        side[some] = np.where(level < 0, -1, n0 + count + level)
        falling += range(n0 + count, n0 + count + level.max())
        count += int(level.max()) + 1
    if not count:
        return program

    def labelled(part: Part) -> tuple[str, ...]:
        return *part.labels[:n0], *[""] * count, *part.labels[n0:]

    ordered, steps = np.array(falling, int), np.zeros((1, len(falling)))
    order = Rows.of(np.tile(np.arange(len(ordered)), 2), np.r_[ordered, ordered + 1], np.c_[steps - 1, steps + 1],
                    steps - np.inf, steps)  # fmt: skip
    form = _widened(program.first.form, n0, count).with_rows(order)
    first = Part(form, labelled(program.first), program.first.row_names + ("",) * len(ordered))
    families, sources = [], list(program.sources)
    for f, family in enumerate(program.families):
        if (jumps := jumps_of(program, family)) is not None:
            variable, binary, angles = (j + count * (j >= n0) for j in (jumps.variable, jumps.binary, jumps.angles))
            jumps = jumps._replace(variable=variable, binary=binary)
            added = replace(sources[f].added, variable=variable, binary=binary, angles=angles, quantities=())
            sources[f] = replace(sources[f], added=added)
        variables = {name: np.asarray(at + count * (at >= n0)) for name, at in family.variables.items()}
        form, in_y = _widened(family.form, n0, count), np.insert(family.in_y, n0, np.zeros(count, bool))
        family = replace(family, form=form, labels=labelled(family), in_y=in_y, variables=variables)
        if (mine := (cuts.family == f) & (side >= 0)).any() and jumps is not None:
            own = _Cuts(*(column[mine] for column in cuts))
            rows = _rows(own, margin[mine], side[mine], jumps)
            sides, reach = np.full(jumps.at.shape, -1), np.zeros(jumps.at.shape)
            sides[own.instance, own.jump], reach[own.instance, own.jump] = side[mine], until[mine]
            family = replace(family, form=form.with_rows(rows), row_names=family.row_names + ("",) * rows.count)
            sources[f] = replace(sources[f], added=replace(added, side=sides, until=reach))
        families.append(family)
    source = replace(program.source, parts=tuple(sources)) if isinstance(program.source, ByFamily) else sources[0]
    return replace(program, first=first, n0=n0 + count, families=tuple(families), source=source)


def _sided(program: Program) -> Iterator[tuple[Family, Jumps, Any]]:
    for family in program.families:
        if (jumps := jumps_of(program, family)) and (added := source_of(program, family).added).side is not None:
            yield family, jumps, added


def with_sides(program: Program, design: Array, size: int) -> Array:
    """The leading entries of x0, followed up to some size by the sides that go with them."""
    x0 = np.pad(design, (0, size - len(design)))
    for family, jumps, added in _sided(program):
        u = arguments_at(program, family, jumps, design)
        x0[added.side[(added.side >= 0) & (jumps.passed(u) > 0) & (u <= added.until)]] = 1.0
    return x0
