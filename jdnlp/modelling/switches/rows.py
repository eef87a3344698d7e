"""Writes a draft's switches out as linear rows, and gives the form of the whole."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from jdnlp.modelling.instructions import column
from jdnlp.modelling.switches.draft import Conditional, Draft, Partition, Product, Row, Variable
from jdnlp.modelling.switches.limits import Limits
from jdnlp.modelling.switches.reading import Reader
from jdnlp.modelling.switches.relations import Relations
from jdnlp.program.declared import Added, tie, widest_tie
from relaxations import Form
from relaxations.form import Array

Wish = tuple[bool, bool]
"""Whether the model can gain by a value's being too small, and by its being too large."""
NOTHING = 1e-13
"""A body whose whole range is narrower is a constant that rounding has widened."""


class Jump(NamedTuple):
    variable: Variable
    binary: Variable
    cut: Array
    """By scenario, and infinite where there is no jump."""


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


def _partition(draft: Draft, limits: Limits, partition: Partition, wishes: dict[Variable, Wish]) -> list[Jump]:
    """The incremental form: the core is the first knot plus a fill of each piece, and pieces fill in their order.

    A binary keeps that order only at a jump, or at a bend where some function would gain by breaking it.
    """
    table, u, name, number = limits.table(partition), partition.core.expression, partition.name, draft.number
    edges, knots, functions, widest = table.edges, table.knots, table.functions, limits.ties[partition]
    if not knots.size:
        for value, f in zip(partition.values, functions, strict=True):
            value.value = number(f.slope) * u + number(f.shift)
            draft.rows.append(Row(value.symbol == value.value, name))
        return []
    jumps, cuts = [f.jumps(knots) for f in functions], functions[0].cuts
    jumping = np.any([np.broadcast_to(rise != 0, (len(draft.scenarios), rise.shape[1])) for rise in jumps], axis=0)
    ordered = jumping.any(axis=0)
    for value, f in zip(partition.values, functions, strict=True):
        ordered |= ((wishes[value][0] & (f.bends < 0)) | (wishes[value][1] & (f.bends > 0))).any(axis=0)

    widths = np.diff(edges)
    widths = np.where(np.isfinite(widths) & (widths <= tie(edges[:, 1:], widest) / 2), 0.0, widths)
    fills = []
    for k, width in enumerate(widths.T):
        low, high = (0 * knots[:, 0], width) if k else (-width, 0 * knots[:, 0])
        fills.append(fill := draft.add("", partition.first, low, high))
        fill.value = ca.fmin(ca.fmax(u - number(edges[:, max(k, 1)]), number(low)), number(high))
    draft.rows.append(Row(u == number(knots[:, 0]) + sum(fill.symbol for fill in fills), name))

    binaries, at = {}, np.flatnonzero(ordered).tolist()
    for before, k, after in zip([-1, *at], at, [*at[1:], len(fills) - 1], strict=False):
        t, is_strict = cuts[:, k].real, cuts[:, k].imag > 0
        is_past = u > number(np.where(is_strict, t + tie(t, widest), t - tie(t, widest)))
        binaries[k] = draft.add("", partition.first, 0.0, 1.0, integer=True, value=is_past)
        past = binaries[k].symbol
        for j in range(before + 1, after + 1):
            width = number(limits.finite(widths[:, j], u, "upper" if j else "lower", name))
            filled = fills[j].symbol + (0 if j else width)
            if not width.is_zero():
                draft.rows.append(Row(filled >= width * past if j <= k else filled <= width * past, name))
        if before >= 0:  # which the fills imply, unless the pieces between are points
            draft.rows.append(Row(past <= binaries[before].symbol, name))

    for value, f, rises in zip(partition.values, functions, jumps, strict=True):
        value.value = number(f.slope[:, 0] * knots[:, 0] + f.shift[:, 0])
        value.value += sum(number(slope) * fill.symbol for slope, fill in zip(f.slope.T, fills, strict=True))
        value.value += sum(number(rises[:, k]) * binary.symbol for k, binary in binaries.items())
        draft.rows.append(Row(value.symbol == value.value, name))
    variable = draft.variables.get(u.element_hash())
    if variable is None or variable.first != partition.first:
        return []
    return [Jump(variable, binaries[k], np.where(jumping[:, k], cuts[:, k], np.inf)) for k in at if jumping[:, k].any()]


def _design(own: list[Variable], added: list[Variable]) -> ca.Function:
    """The added first-stage variables as a function of the user's."""
    symbols, values = column([v.symbol for v in added]), column([v.value for v in added])
    keys = {v.symbol.element_hash() for v in added}
    while any(symbol.element_hash() in keys for symbol in ca.symvar(values)):
        values = ca.substitute(values, symbols, values)
    return ca.Function("added", [column([v.symbol for v in own]), ca.SX(0, 1)], [ca.densify(values), ca.SX(0)])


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
        reader = Reader(draft)
        (relations, (objective,)), stating = reader.read(function, data), Relations(reader)
        for relation, name in zip(relations, row_names, strict=True):
            stating.require(relation, name)
        draft.objective = sense * reader.expression(objective)
        limits = Limits(draft, loose)
        wishes = limits.wishes()
        for row in draft.conditionals:
            _conditional(draft, limits, row)
        for product in draft.products:
            _product(draft, limits, product, wishes[product.value])
        jumps = [jump for part in draft.partitions.values() for jump in _partition(draft, limits, part, wishes)]
    order = sorted(draft.variables.values(), key=lambda v: not v.first)
    place, own = {v: j for j, v in enumerate(order)}, [v for v in draft.stated if v.first]
    cuts = np.array([jump.cut for jump in jumps], complex).reshape(len(jumps), len(draft.scenarios)).T
    added = Added(
        _design(own, [v for v in order[len(own) :] if v.first]),
        np.array([place[jump.variable] for jump in jumps], int),
        np.array([place[jump.binary] for jump in jumps], int),
        cuts.real.copy(),
        cuts.imag > 0,
    )
    return Restated(draft.form(order, draft.rows), order, [row.name for row in draft.rows], added)
