"""What SCIP is known to get wrong, each with its cause and an exact way round it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyscipopt

from jdnlp.solvers.logarithms import EXP, LOG, XLOGX, InLogarithms, in_logarithms, signs
from relaxations.definitions import by_operation, complete, discrete, layers, own_coefficient
from relaxations.form import Array, Form, max_by, sum_by
from relaxations.intervals import ROUNDING, times
from relaxations.operations import CODE, OPERATIONS, POWER, PRODUCT, QUOTIENT
from relaxations.sigmoids import ERF_SATURATED, atan_in_scip, erf_capped, erf_integral

SIGNED_POWER = CODE["signed_power"]

# Terms that get invalid cuts


class Pieces(NamedTuple):
    """A term as an expression in added variables, and their values for a value of its argument."""

    value: Any
    variables: list[Any]
    at: Callable[[float], list[float]]


PHASES = {CODE["sin"]: 0.0, CODE["cos"]: np.pi / 2}
WIDEST_WAVE = 4.0
"""SCIP checks a tangent of a sine by Newton's method, which can pass over a crossing and so accept an invalid cut.
That takes two crossings, and the nearer is then more than this far from where the tangent touches."""


def _folded_sine(model: pyscipopt.Model, argument: Any, phase: float) -> Pieces:
    """sin(angle) as ± sin(rest), with angle = 2π · turns + π · half + rest."""
    turns, half = model.addVar(vtype="I", lb=None), model.addVar(vtype="B")
    rest, height = model.addVar(lb=0.0, ub=np.pi), model.addVar(lb=0.0, ub=1.0)
    model.addCons(argument + phase == 2 * np.pi * turns + np.pi * half + rest)
    model.addCons(height == pyscipopt.sin(rest))

    def at(value: float) -> list[float]:
        arcs, angle = divmod(value + phase, np.pi)
        return [*divmod(arcs, 2), angle, float(np.sin(angle))]

    return Pieces(height - 2 * half * height, [turns, half, rest, height], at)


def _split_power(model: pyscipopt.Model, base: Any, p: float, lb: float, ub: float) -> Pieces:
    """An odd power as that of the positive part less that of the negative part.

    Where the base changes sign, SCIP takes a tangent that holds within a node's bounds for one that holds everywhere.
    """
    positive, above, below = model.addVar(vtype="B"), model.addVar(ub=min(ub, 1e20)), model.addVar(ub=min(-lb, 1e20))
    model.addCons(base == above - below)
    if max(ub, -lb) < 1e6:
        model.addCons(above <= ub * positive)
        model.addCons(below <= -lb * (1 - positive))
    else:
        model.addConsSOS1([above, below])
    return Pieces(above**p - below**p, [positive, above, below], lambda x: [x > 0, max(x, 0.0), max(-x, 0.0)])


CANCELLING = 1e6
"""Past this size of its argument, the formula that caps it loses digits that SCIP's tolerance can see."""
ATAN_SATURATED = 1e9
"""From here on atan is within 1e-9 of π/2. Its formula squares the argument, and SCIP holds no square past 1e20."""


def _saturating(model: pyscipopt.Model, function: Callable[[Any], Any], argument: Any, cap: float) -> Pieces:
    """A function that is constant past ± `cap`. The argument passes a cap only where no room is left before it."""
    capped, (above, below, room_above, room_below) = model.addVar(lb=-cap, ub=cap), (model.addVar() for _ in range(4))
    model.addCons(argument == capped + above - below)
    for sign, excess, room in (1, above, room_above), (-1, below, room_below):
        model.addCons(room == cap - sign * capped)
        model.addConsSOS1([excess, room])

    def at(x: float) -> list[float]:
        u = min(max(x, -cap), cap)
        return [u, max(x - u, 0.0), max(u - x, 0.0), cap - u, cap + u]

    return Pieces(function(capped), [capped, above, below, room_above, room_below], at)


def _capped_erf(model: pyscipopt.Model, argument: Any, reach: float) -> Pieces:
    """erf through a variable for its capped argument. SCIP would multiply out that one's square, which then cancels."""
    if reach > CANCELLING:
        return _saturating(model, lambda u: erf_integral(pyscipopt, u), argument, ERF_SATURATED)
    capped = model.addVar(lb=-ERF_SATURATED, ub=ERF_SATURATED)
    model.addCons(capped == (argument if reach <= ERF_SATURATED else erf_capped(argument)))
    return Pieces(erf_integral(pyscipopt, capped), [capped], lambda x: [erf_capped(x)])


def in_pieces(model: pyscipopt.Model, op: int, argument: Any, p: float, lb: float, ub: float) -> Pieces | None:
    """A term whose argument lies in [lb, ub], if it must not be stated as it is."""
    if op in PHASES and ub - lb > WIDEST_WAVE:
        return _folded_sine(model, argument, PHASES[op])
    if op in (POWER, SIGNED_POWER) and p > 1 and p % 2 == 1 and lb < 0 < ub:
        return _split_power(model, argument, p, lb, ub)
    if op == CODE["atan"] and max(-lb, ub) >= 1e10:
        return _saturating(model, lambda u: atan_in_scip(pyscipopt, u, u, p), argument, ATAN_SATURATED)
    return _capped_erf(model, argument, max(-lb, ub)) if op == CODE["erf"] else None


# Numbers that absolute tolerances do not suit

TINY = 0.99e-6
"""SCIP's tolerance. It cannot tell a smaller argument of a logarithm or a negative power from any other such."""
LARGE = 2.0**30
"""Beyond this, rounding alone can break a term by more than the tolerance. SCIP then cuts off feasible points, as it
does all those at which a value passes 1e20."""
IMMENSE = 2.0**40
"""A term that can grow past this within its box is restated, however gently it grows."""
VAST = 2.0**23
"""SCIP keeps no cut whose coefficients span 1e7, and cuts off a point that it can neither separate nor branch on. So
a term that can be steeper than this is restated, and values past it get a second look in units that suit them."""
BEYOND = 2.0**60
"""SCIP passes over the points at which a variable without a bound is about this large."""
FAINT = 2.0**-26
"""SCIP drops a coefficient of 1e-9 or less from a row, whatever its variable adds up to."""
ROOMY = 2.0**10
"""The size that a large value gets in its new unit."""


def with_reach(form: Form) -> Form:
    """Programs with the bounds that definitions imply, however large. Propagation keeps none past 1e15."""
    if np.isfinite(form.ub - form.lb)[:, form.auxiliary].all():
        return form
    lb, ub = form.lb.copy(), form.ub.copy()

    def narrow(out: Array, low: Array, high: Array) -> None:
        lb[:, out] = np.where(np.isinf(lb[:, out]), np.fmin(np.fmax(low, -np.inf), ub[:, out]), lb[:, out])
        ub[:, out] = np.where(np.isinf(ub[:, out]), np.fmax(np.fmin(high, np.inf), lb[:, out]), ub[:, out])

    with np.errstate(all="ignore"):
        for rows, defined, terms in layers(form):
            pivot = own_coefficient(rows, defined)
            slope = np.where(rows.col == defined[rows.row], 0.0, -rows.val / pivot[:, rows.row])
            ends = np.sort([times(slope, lb[:, rows.col]), times(slope, ub[:, rows.col])], axis=0)
            ends += ROUNDING * np.abs(ends) * np.reshape([-1, 1], (2, 1, 1))
            narrow(defined, *(rows.lo / pivot + sum_by(rows.row, end, rows.count) for end in ends))
            for operation, t in by_operation(terms):
                narrow(t.out, *operation.forward((lb[:, t.a], ub[:, t.a]), (lb[:, t.b], ub[:, t.b]), t.p))
    return replace(form, lb=lb, ub=ub)


def _sizes(form: Form) -> Array:
    return np.asarray(np.maximum(np.abs(form.lb), np.abs(form.ub)))


def _reach(form: Form) -> Array:
    """The size that each variable can have, and 0 where nothing bounds it. An overflow counts as the largest float."""
    size, terms = _sizes(form), form.terms
    if np.isinf(size[:, terms.out]).any():
        open_ = np.isinf(size) & ~form.auxiliary
        for rows, defined, layer in layers(form):
            open_[:, defined] = sum_by(rows.row, open_[:, rows.col], rows.count) > 0
            open_[:, layer.out] = open_[:, layer.a] | open_[:, layer.b]
        size = np.where(open_, size, np.minimum(size, np.finfo(float).max))
    return np.where(np.isinf(size), 0.0, size)


def _delicate(form: Form, reach: Array) -> Array:
    """Mask of the terms that tell apart arguments which SCIP cannot, being too small or too large for it."""
    terms, p = form.terms, form.terms.p
    least = np.maximum(form.lb, -form.ub)[:, terms.b]
    steep = (terms.op == LOG) | (terms.op == QUOTIENT) | ((terms.op == POWER) & (p < 0))
    with np.errstate(all="ignore"):
        root = (terms.op == POWER) & (p > 0) & (p < 1) & (least**p > 1e-4 * reach[:, terms.b] ** p)
        degree = np.where(terms.op == QUOTIENT, -1.0, p)
        sheer = steep & (least > 0) & (-degree * least ** (degree - 1) > VAST) & (terms.op != LOG)
    if sheer.any():  # a continuous argument has other values nearby, but one that integers determine has none
        sheer &= discrete(form)[terms.b]
    small = (steep | root | ((terms.op == XLOGX) & (reach[:, terms.b] < 1e-3))) & (least > 0) & (least < TINY)
    large = steep & (least > 0) & (np.maximum(reach[:, terms.b], reach[:, terms.out]) > LARGE)
    beyond = np.isin(terms.op, (PRODUCT, QUOTIENT, POWER)) & (np.maximum(reach[:, terms.a], reach[:, terms.b]) > 1e15)
    return np.asarray(small | sheer | large | beyond)


def _steep(form: Form, reach: Array) -> Array:
    """Mask of the exponentials and powers whose slope can grow past what SCIP's cuts hold."""
    terms, p = form.terms, form.terms.p
    with np.errstate(all="ignore"):
        of_power = np.where(np.isin(terms.op, (POWER, SIGNED_POWER)) & (p > 1), p * reach[:, terms.a] ** (p - 1), 0.0)
    return np.asarray(np.where(terms.op == EXP, reach[:, terms.out], of_power) > VAST)


def _faint(form: Form) -> Array:
    """Mask of the entries that SCIP would drop although they can matter."""
    size = np.abs(form.rows.val)
    return np.asarray((size < FAINT) & (times(size, _sizes(form)[:, form.rows.col]) > FAINT))


def is_extreme(form: Form) -> Array:
    """Mask of the instances that must be restated, of a form `with_reach`."""
    reach = _reach(form)
    vast = (reach[:, form.terms.out] > IMMENSE) | _steep(form, reach)
    always_large = np.maximum(form.lb, -form.ub) > LARGE
    return np.asarray(np.hstack([_delicate(form, reach), vast, always_large, _faint(form)]).any(axis=1))


def open_terms(form: Form) -> Array:
    """By instance, the terms that grow slowly, such as logarithms, of an argument that lacks a bound."""
    terms, size = form.terms, _sizes(form)
    slow = np.isin(terms.op, (LOG, QUOTIENT, CODE["geomean"])) | ((terms.op == POWER) & (terms.p < 1))
    return np.asarray(slow & np.isinf(size[:, terms.a] + size[:, terms.b]))


def scaled_term(op: int, a: Any, b: Any, p: float, units: tuple[float, float, float]) -> Any:
    """The term w = op(a, b) for SCIP, where w, a and b are measured in units."""
    own, of_a, of_b = np.log(units).tolist()
    if op == EXP:
        return pyscipopt.exp(a - own if own else a)
    value = a**p if op == POWER and not isinstance(a, pyscipopt.Variable) else OPERATIONS[op].scip(pyscipopt, a, b, p)
    if op == LOG:
        return value + of_a if of_a else value
    return value if units == (1, 1, 1) else factor(op, p, units) * value


def factor(op: int, p: float, units: tuple[float, float, float]) -> float:
    """What units multiply a product, a quotient or a power by."""
    own, a, b = np.log2(units)
    return float(np.exp2({PRODUCT: a + b, QUOTIENT: a - b}.get(op, p * a) - own))


def _rigid(form: Form) -> Array:
    """Mask of the variables to which `scaled_term` cannot give a unit."""
    terms, rigid = form.terms, form.integer.copy()
    other = ~np.isin(terms.op, (PRODUCT, QUOTIENT, POWER, SIGNED_POWER))
    rigid[terms.out[other & (terms.op != EXP)]] = True
    rigid[terms.a[other & (terms.op != LOG)]] = rigid[terms.b[other & (terms.op != LOG)]] = True
    return rigid


def _units_for_faint(form: Form) -> Array:
    """Units that make a faint column visible."""
    rows, size = form.rows, _sizes(form)[0]
    largest, faint = max_by(rows.col, np.abs(rows.val), np.zeros((1, form.size)))[0], rows.col[_faint(form)[0]]
    units = np.ones(form.size)
    units[faint] = np.maximum(np.minimum(1 / largest[faint], size[faint]), 1.0)
    return units


def _with_factors(form: Form, units: Array) -> Array:
    """Units also for the factors of a term with a large unit. SCIP gives their bare product a variable of its own."""
    terms, size, units = form.terms, _sizes(form)[0], units.copy()
    for k in np.argsort(-terms.out).tolist():
        op, p, excess = terms.op[k], terms.p[0, k], max(units[terms.out[k]] / ROOMY, 1.0)
        if op == PRODUCT or (op in (POWER, SIGNED_POWER) and p > 1):
            factors = [terms.a[k], terms.b[k]]
            wanted = np.minimum(excess ** (0.5 if op == PRODUCT else 1 / p), size[factors])
            units[factors] = np.maximum(units[factors], wanted)
    return units


def _in_units(form: Form, units: Array) -> Form:
    """One program in z / units. Rows follow their variables, and none is left with a coefficient that SCIP drops."""
    rows, lb, ub = form.rows, form.lb / units, form.ub / units
    val, none = rows.val * units[rows.col], np.zeros(rows.lo.shape)
    before, after = (max_by(rows.row, np.abs(v), none) for v in (rows.val, val))
    with np.errstate(all="ignore"):
        unit = np.where(after < before, np.minimum(after, 1.0), np.maximum(after / np.maximum(before, ROOMY), 1.0))
        size = np.abs(val) / unit[:, rows.row]
        ends = np.sort([times(val, lb[:, rows.col]), times(val, ub[:, rows.col])], axis=0)
        slight = (size < FAINT) & (np.abs(ends).max(axis=0) <= TINY * unit[:, rows.row])
        shortfall = max_by(rows.row, np.where(slight, 0.0, FAINT / size), none + 1)
    unit = 2.0 ** np.floor(np.log2(unit / shortfall))
    least, most = (sum_by(rows.row, np.where(slight, end, 0.0), rows.count) for end in ends)
    val, lo, hi = np.where(slight, 0.0, val) / unit[:, rows.row], (rows.lo - most) / unit, (rows.hi - least) / unit
    # A bound that SCIP cannot hold is implied by a definition.
    lb, ub = np.where(lb < -1e15, -np.inf, lb), np.where(ub > 1e15, np.inf, ub)
    return replace(form, lb=lb, ub=ub, cost=form.cost * units, rows=replace(rows, val=val, lo=lo, hi=hi))


class Restated:
    """One extreme program as SCIP can take it, and the way back."""

    def __init__(self, form: Form) -> None:
        self.stated, terms, sign = form, form.terms, signs(form)
        reach = _reach(form)
        chosen = _delicate(form, reach)[0] & (sign[terms.b] != 0) & ((sign[terms.a] != 0) | (terms.op == QUOTIENT))
        plain = InLogarithms(form, sign, np.full(form.size, -1), np.zeros(form.size, bool))
        self._logs = logs = in_logarithms(form, chosen) if chosen.any() else plain
        self._rigid, size = _rigid(logs.form), _sizes(logs.form)[0]
        self.reach = np.where(np.isfinite(size), size, np.pad(reach[0], (0, len(size) - form.size)))
        self.reach[(self.reach == 0) & np.isinf(size) & open_terms(form).any()] = BEYOND
        least = np.maximum(logs.form.lb, -logs.form.ub)[0]
        self._units = np.maximum(_units_for_faint(logs.form), least / ROOMY)
        small = np.flatnonzero((logs.partner >= 0) & ~logs.unused & (size[: form.size] < 1 / ROOMY))
        self._units[small] = np.maximum(size[small], 1e-300)

    def in_units(self, sizes: Array | None = None) -> tuple[Form, Array]:
        """The program, and the units of its variables. Those suit values of the given sizes, if they are large."""
        units = self._units if sizes is None else np.maximum(self._units, np.where(sizes > ROOMY, sizes / ROOMY, 0))
        units = _with_factors(self._logs.form, units)
        units = np.where(self._rigid, 1.0, 2.0 ** np.round(np.log2(np.minimum(units, 1e100))))
        return _in_units(self._logs.form, units), units

    def point(self, z: Array) -> Array:
        """A point of the program as it was stated. A small value is known more closely by its logarithm."""
        form, logs = self.stated, self._logs
        point = z[: form.size].copy()
        with np.errstate(all="ignore"):
            exact = logs.sign * np.exp(z[logs.partner])
        sharper = (logs.partner >= 0) & (np.abs(exact) < 1) & (np.abs(point - exact) <= 10 * TINY)
        point = np.clip(np.where(sharper | logs.unused, exact, point), form.lb[0], form.ub[0])
        return np.asarray(complete(form, point[None], slack=np.inf)[0])
