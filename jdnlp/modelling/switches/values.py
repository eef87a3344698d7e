"""What an expression with switches in it can be, and how each kind becomes a plain expression of a draft."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from jdnlp.modelling.instructions import column
from jdnlp.modelling.printing import shown
from jdnlp.modelling.switches.cores import attainable, canonical, common_step
from jdnlp.modelling.switches.draft import Core, Draft, Number, Partition, Product, as_number
from jdnlp.modelling.switches.pieces import Pieces, merged
from relaxations import FormError, factorize
from relaxations.form import Array


class Plain(NamedTuple):
    """An expression that is slope · core + shift."""

    expression: ca.SX
    core: Core
    slope: Number = 1.0
    shift: Number = 0.0
    edged: bool = False
    """Whether it holds an operation that is not defined everywhere."""


class Piecewise(NamedTuple):
    core: Core
    pieces: Pieces


class Cases(NamedTuple):
    """A sum of bodies, each of which counts only where its guard is 1. A guard may be data, and a body more cases."""

    parts: tuple[tuple[Any, Any], ...]


class Signed(NamedTuple):
    """A product that holds a sign. As it was `written`, it may be a signed power, which needs no binaries."""

    written: ca.SX
    sign: Piecewise
    factor: Any


class Test(NamedTuple):
    op: int
    left: Any
    right: Any


class Logic(NamedTuple):
    op: int
    parts: tuple[Any, ...]


def is_data(value: Any) -> bool:
    return isinstance(value, (float, np.ndarray))


def is_whole(number: Any) -> bool:
    return bool(np.all(number % 1 == 0))


def is_exact(factor: Number) -> bool:
    """Whether multiplying by a number rounds nothing."""
    return abs(factor) == 1 if isinstance(factor, float) else bool(np.isin(np.abs(factor), (0, 1)).all())


def plain(expression: ca.SX, *, whole: bool = False, binary: bool = False, edged: bool = False) -> Plain:
    return Plain(expression, Core(expression, whole or binary, binary), edged=edged)


def on_lattice(draft: Draft, expression: ca.SX, numbers: list[Any]) -> Plain:
    """An expression that is always a sum of whole multiples of some numbers, and so can be compared exactly."""
    if all(map(is_whole, numbers)):
        return plain(expression, whole=True)
    if (step := common_step(numbers)) is None:
        return plain(expression)
    return Plain(expression, Core(draft.times(1 / step, expression), whole=True), step)


def pieces_of(value: Number | Plain | Piecewise) -> Pieces:
    if isinstance(value, Piecewise):
        return value.pieces
    return Pieces.line(value.slope, value.shift) if isinstance(value, Plain) else Pieces.line(0.0, value)


def common_core(*values: Any) -> Core | None:
    """The core of values that are all piecewise linear in the same one, or data."""
    cores = [value.core if isinstance(value, Plain | Piecewise) else None for value in values if not is_data(value)]
    return cores[0] if all(core is cores[0] for core in cores) else None


def is_signed_power(draft: Draft, product: ca.SX) -> bool:
    """Whether a product that holds a sign can be read as it stands."""
    variables, parameters, values = draft.within(product)
    try:
        factorize(
            column([v.symbol for v in variables]), objective=product, parameters=column(parameters), values=values
        )
    except FormError:
        return False
    return True


def standing_for(draft: Draft, function: Piecewise) -> Plain:
    """A plain expression for a piecewise one. It is a new variable, unless the function is a line where it counts."""
    (scale, core), pieces = canonical(draft, function.core), function.pieces
    if core is not function.core:
        pieces = pieces.of_line(scale, 0.0)
        if function.core in draft.rough or not is_exact(scale):
            draft.rough.add(core)
    if core.binary:
        at_0, at_1 = pieces.at(np.array([[0.0, 1.0]])).T
        pieces = Pieces.line(at_1 - at_0, at_0)
    if not pieces.cuts.size:
        slope, shift = as_number(pieces.slope), as_number(pieces.shift)
        return Plain(draft.number(slope) * core.expression + draft.number(shift), core, slope, shift)
    whole = pieces.is_stepped and is_whole(pieces.shift)
    binary = whole and bool(np.isin(pieces.shift, (0, 1)).all())
    if core.whole and pieces.has_jumps():
        pieces = pieces.at_integers()
    elif pieces.has_jumps() and (points := attainable(draft, core)) is not None:
        pieces = pieces.at_only(points)
    first = draft.is_first(core.expression) and bool((pieces.cuts == pieces.cuts[0]).all())
    name = f"piecewise({shown(function.core.expression)})"
    partition = draft.partitions.setdefault((id(core), first), Partition(core, name, first))
    steady = all((array == array[0]).all() for array in pieces[1:])
    partition.functions.append(pieces)
    partition.values.append(draft.add(name, first and steady))
    if function.pieces.is_stepped and not whole:
        return on_lattice(draft, partition.values[-1].symbol, list(function.pieces.shift.T))
    return plain(partition.values[-1].symbol, whole=whole, binary=binary)


def _at(draft: Draft, body: ca.SX, variable: ca.SX, points: Array) -> Array:
    """A function of one variable and of data, at a point for each scenario."""
    _, parameters, values = draft.within(body)
    count = max(len(points), len(values))
    function = ca.Function("at", [variable, column(parameters)], [body]).map(count)
    return np.asarray(function(points.T, values.T if parameters else ca.DM(0, count)).full().T)


def _outside(start: Array, end: Array, before: Array, after: Array) -> Pieces:
    """The function that is `before` up to one cut, `after` from another on, and 0 between them."""
    sides = []
    for cut, level, where in (start, before, [1.0, 0.0]), (end, after, [0.0, 1.0]):
        finite = np.isfinite(cut)
        sides.append(Pieces.steps(merged([np.where(finite, cut, 0)]), np.where(finite, level, 0.0) * where))
    return sides[0].plus(sides[1])


def switched(draft: Draft, guard: Piecewise, body: Plain) -> ca.SX:
    """guard · body, where the body need be defined only if the guard is 1."""
    u, expression = guard.core.expression, body.expression
    held = [variable.symbol for variable in draft.within(expression)[0]]
    alone = len(held) == 1
    if u.is_symbolic() and not guard.core.binary and (alone or body.edged) and any(ca.is_equal(u, v) for v in held):
        # Where the guard is 0, the body sees the nearest value of u at which it is 1.
        start, end, unbroken = guard.pieces.support()
        one = np.ones((1, 1))
        inside = Pieces.line(1.0, 0.0).times(_outside(start, end, one, one).mapped(lambda level: 1 - level))
        clamp, own = inside.plus(_outside(start, end, start.real, end.real)), draft.variables[u.element_hash()]
        is_within = (start.real <= own.lb).all() and (own.ub <= end.real).all()
        nearest = plain(u) if is_within else standing_for(draft, Piecewise(guard.core, clamp))
        if alone and unbroken:
            excess = _outside(start, end, *(_at(draft, expression, u, cut.real) for cut in (start, end)))
            if np.isfinite(excess.shift).all():
                return (
                    ca.substitute(expression, u, nearest.expression)
                    - standing_for(draft, Piecewise(guard.core, excess)).expression
                )
        expression = ca.substitute(expression, u, nearest.expression)
    on, expression = standing_for(draft, guard).expression, draft.times(guard.pieces.shift.any(axis=1), expression)
    value = draft.add(f"if_else(…, {shown(body.expression)})", draft.is_first(on, expression))
    value.value = ca.if_else(on > 0.5, expression, 0)
    draft.products.append(Product(value, on, expression))
    return value.symbol
