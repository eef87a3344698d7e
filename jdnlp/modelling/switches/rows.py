"""Writes a draft's switches out as linear rows, and gives the form of the whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from graphlib import TopologicalSorter
from typing import NamedTuple

import casadi as ca
import numpy as np

from jdnlp.modelling.instructions import at_most, column, equal, minus, plus, times
from jdnlp.modelling.switches import ranged
from jdnlp.modelling.switches.cores import quantity
from jdnlp.modelling.switches.draft import Conditional, Draft, Jump, Partition, Product, Row, Variable
from jdnlp.modelling.switches.limits import Limits
from jdnlp.modelling.switches.pieces import Table, remembered
from jdnlp.modelling.switches.reading import Reader
from jdnlp.modelling.switches.relations import Relations
from jdnlp.modelling.switches.tape import Step, Tape
from jdnlp.program.declared import Added
from jdnlp.program.jumps import tie, widest_tie
from relaxations import Form
from relaxations.form import Array

Wish = tuple[bool, bool]
"""Whether the model can gain by a value's being too small, and by its being too large."""
NOTHING = 1e-13
"""A body whose whole range is narrower is a constant that rounding has widened."""


def _big_ms(limits: Limits, body: ca.SX) -> list[Array]:
    """The bounds of a body. What their margins leave of 0 is 0, unless all of the body is as small."""
    low, high = limits.of(body)
    width = (high - low).max()
    near = tie(0.0, widest_tie(width if width > NOTHING else 0.0))
    return [np.where(np.abs(bound) <= near, 0.0, bound) for bound in (low, high)]


def _conditional(draft: Draft, limits: Limits, row: Conditional) -> None:
    most = np.maximum(limits.finite(_big_ms(limits, row.body)[1], row.body, "upper", row.name), 0.0)
    draft.rows.append(Row(row.body <= draft.number(most) * (1 - row.guard), row.name))


def _product(draft: Draft, limits: Limits, product: Product, wish: Wish) -> None:
    """McCormick's rows, which are exact for a guard of 0 or 1. A side that the model does not push on is left out."""
    (value, guard, body), name = product, product.value.label
    ends = zip(_big_ms(limits, body), ("lower", "upper"), strict=True)
    low, high = (draft.number(limits.finite(bound, body, end, name)) for bound, end in ends)
    v = value.symbol
    if wish[0]:
        draft.rows += [Row(v >= low * guard, name), Row(v >= body - high * (1 - guard), name)]
    if wish[1]:
        draft.rows += [Row(v <= high * guard, name), Row(v <= body - low * (1 - guard), name)]


class _Layout(NamedTuple):
    """The numbers of a table's incremental form."""

    widths: Array
    jumping: Array
    """By scenario, the cuts at which some function jumps."""
    ordered: list[int]
    """The cuts that take a binary."""
    sums: list[tuple[Array, list[tuple[int, Array]], list[tuple[int, Array]]]]
    """For each function: its value at the first knot, and its slopes and rises that are not 0."""


@remembered
def _layout(table: Table, wishes: tuple[Wish, ...], widest: float) -> _Layout:
    """A binary keeps the pieces in order only at a jump, or at a bend where some function would gain by breaking it."""
    knots, jumping, bent, sums = table.knots, np.zeros((1, 1), bool), np.zeros(1, bool), []
    for f, wish in zip(table.functions, wishes, strict=True):
        rises, bends = f.jumps(knots), f.bends
        jumping, bent = jumping | (rises != 0), bent | ((wish[0] & (bends < 0)) | (wish[1] & (bends > 0))).any(axis=0)
        slopes, steps = ([(k, a[:, k]) for k in np.flatnonzero(a.any(axis=0)).tolist()] for a in (f.slope, rises))
        sums.append((f.slope[:, 0] * knots[:, 0] + f.shift[:, 0], slopes, steps))
    widths = np.diff(table.edges)
    widths = np.where(np.isfinite(widths) & (widths <= tie(table.edges[:, 1:], widest) / 2), 0.0, widths)
    return _Layout(widths, jumping, np.flatnonzero(jumping.any(axis=0) | bent).tolist(), sums)


def _clamped(u: ca.SX, low: ca.SX, high: ca.SX) -> ca.SX:
    return ca.SX.binary(ca.OP_FMIN, ca.SX.binary(ca.OP_FMAX, u, low), high)


def _partition(draft: Draft, limits: Limits, partition: Partition, wishes: dict[Variable, Wish]) -> None:
    """The incremental form: the core is the first knot plus a fill of each piece, and pieces fill in their order."""
    table, u, name, number = limits.table(partition), partition.core.expression, partition.name, draft.number
    edges, widest, first = table.edges, limits.ties[partition], partition.first
    if not table.knots.size:
        for value, f in zip(partition.values, table.functions, strict=True):
            value.value = number(f.slope) * u + number(f.shift)
            draft.rows.append(Row(value.symbol == value.value, name))
        return
    layout, cuts = _layout(table, tuple(wishes[v] for v in partition.values), widest), table.functions[0].cuts
    variable = draft.variable_for(u, name) if layout.jumping.any() else None
    fills = []
    for k, width in enumerate(layout.widths.T):
        low, high = (0.0, width) if k else (-width, 0.0)
        fills.append(fill := draft.add("", first, low, high))
        if first:
            fill.value = _clamped(minus(u, number(edges[:, max(k, 1)])), number(low), number(high))
    total = reduce(plus, (fill.symbol for fill in fills), number(edges[:, 1]))
    draft.rows.append(Row(equal(u if variable is None else variable.symbol, total), name))

    binaries, at = dict[int, Variable](), layout.ordered
    for before, k, after in zip([-1, *at], at, [*at[1:], len(fills) - 1], strict=False):
        binaries[k] = draft.add("", first, 0.0, 1.0, integer=True)
        if first:
            t, is_strict = cuts[:, k].real, cuts[:, k].imag > 0
            binaries[k].value = u > number(np.where(is_strict, t + tie(t, widest), t - tie(t, widest)))
        past = binaries[k].symbol
        for j in range(before + 1, after + 1):
            if layout.widths[:, j].any():
                width = number(limits.finite(layout.widths[:, j], u, "upper" if j else "lower", name))
                filled = fills[j].symbol if j else plus(fills[j].symbol, width)
                sides = times(width, past), filled
                draft.rows.append(Row(at_most(*sides[:: 1 if j <= k else -1]), name))
        if before >= 0:  # which the fills imply, unless the pieces between are points
            draft.rows.append(Row(at_most(past, binaries[before].symbol), name))

    for value, (start, slopes, rises) in zip(partition.values, layout.sums, strict=True):
        summands = [(fills[k], slope) for k, slope in slopes] + [(binaries[k], rise) for k, rise in rises]
        value.value = reduce(plus, (draft.times(factor, part.symbol) for part, factor in summands), number(start))
        draft.rows.append(Row(equal(value.symbol, value.value), name))
    if variable is not None:
        core = partition.unmasked or partition.core
        known_as, rough = quantity(draft, core), core in draft.rough
        places = np.broadcast_to(np.where(layout.jumping, cuts, np.inf), (len(draft.scenarios), cuts.shape[1]))
        for k in np.flatnonzero(layout.jumping.any(axis=0)).tolist():
            draft.jumps.append(Jump(variable, binaries[k], places[:, k], widest, rough=rough, quantity=known_as))


def _mask(draft: Draft, partition: Partition) -> None:
    """Take the core out of the scenarios in which nothing depends on it, where it need not be defined."""
    core, varies = partition.core, np.any(np.broadcast_arrays(*(f.varies for f in partition.functions)), axis=0)
    if not (varies.all() or partition.first or core.expression.is_symbolic()):
        partition.core, partition.unmasked = replace(core, expression=draft.number(varies) * core.expression), core


def _design(own: list[Variable], added: list[Variable]) -> ca.Function:
    """The added first-stage variables as a function of the user's."""
    by_key = {v.symbol.element_hash(): v for v in added}
    needs = {v: [by_key[key] for s in ca.symvar(v.value) if (key := s.element_hash()) in by_key] for v in added}
    order, values = list(TopologicalSorter(needs).static_order()), column([v.symbol for v in added])
    if added:
        symbols, definitions = column([v.symbol for v in order]), column([v.value for v in order])
        _, (values,) = ca.substitute_inplace([symbols], [definitions], [values], False)
    return ca.Function("added", [column([v.symbol for v in own]), ca.SX(0, 1)], [ca.densify(values), ca.SX(0)])


def _read(tape: Tape, reader: Reader, row_names: Sequence[str], sense: int, loose: bool) -> Limits:
    (*relations, objective), stating, draft = reader.read(tape), Relations(reader), reader.draft
    for relation, name in zip(relations, row_names, strict=True):
        stating.require(relation, name)
    draft.objective = sense * reader.expression(objective)
    for partition in draft.partitions.values():
        _mask(draft, partition)
    return Limits(draft, loose)


class Restated(NamedTuple):
    form: Form
    variables: list[Variable]
    """In the form's order: the user's first stage, what was added to it, the user's second stage, and so on."""
    row_names: list[str]
    added: Added


def restated(
    function: ca.Function, draft: Draft, row_names: Sequence[str], sense: int, data: Array, loose: bool
) -> Restated:
    """The form of a model's function that holds switches. Its cost is minimised."""
    with np.errstate(all="ignore"):
        tape, reader, facts = Tape(function, data, row_names), Reader(draft), dict[Step, ranged.Known]()
        limits = _read(tape, reader, row_names, sense, loose)
        while reader.open:
            facts |= ranged.known(draft, limits, reader.open)
            reader = Reader(draft := draft.blank(), facts)
            limits = _read(tape, reader, row_names, sense, loose)
        wishes = limits.wishes()
        for row in draft.conditionals:
            _conditional(draft, limits, row)
        for product in draft.products:
            _product(draft, limits, product, wishes[product.value])
        for partition in draft.partitions.values():
            _partition(draft, limits, partition, wishes)
    jumps = draft.jumps
    order = sorted(draft.variables.values(), key=lambda v: not v.first)
    place, own = {v: j for j, v in enumerate(order)}, [v for v in draft.stated if v.first]
    cuts = np.array([jump.cut for jump in jumps], complex).reshape(len(jumps), len(draft.scenarios)).T
    added = Added(
        _design(own, [v for v in order[len(own) :] if v.first]),
        np.array([place[jump.variable] for jump in jumps], int),
        np.array([place[jump.binary] for jump in jumps], int),
        cuts.real.copy(),
        cuts.imag > 0,
        np.array([jump.stairs for jump in jumps], bool),
        np.array([jump.rough for jump in jumps], bool),
        np.array([jump.widest for jump in jumps], float),
        angles=np.array([[place[v] for v in angle] for angle in draft.angles], int).reshape(-1, 3),
        quantities=tuple(jump.quantity for jump in jumps),
    )
    return Restated(draft.form(order, draft.rows), order, [row.name for row in draft.rows], added)
