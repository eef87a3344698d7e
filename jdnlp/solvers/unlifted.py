"""A form as its user wrote it: nested CasADi expressions, and their derivatives, for one instance of a batch.

Every number of the form is a parameter, so one `Template` serves all instances, samples and boxes of a family.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from relaxations import Form, Rows, propagate
from relaxations.definitions import arguments, by_operation, depths
from relaxations.form import Array, Terms
from relaxations.operations import CODE, OPERATIONS, POWER
from relaxations.propagation import enclose

WIDEST = 24
"""An argument that depends on more variables than this stays a variable: written out, it makes the Hessian dense."""
ROUNDED = 1e-9
"""A bound this near to one that the constraints imply, beside its size, is that one."""
OFF_ZERO = 1e-8
"""How far a root is kept from its edge."""
REMEMBERED = 32
"""How many templates and programs are kept for the next solve."""
KINKED = [CODE[name] for name in ("abs", "max", "min")]

Made = TypeVar("Made")
_remembered: dict[bytes, Any] = {}


def digest(*arrays: Any) -> bytes:
    found = hashlib.blake2b()
    for array in map(np.asarray, arrays):
        found.update(repr(array.shape).encode() + array.tobytes())
    return found.digest()


def remembered(key: bytes, make: Callable[[], Made]) -> Made:
    """What `make` gives, which must follow from the key alone. The least lately used is forgotten."""
    made: Made = _remembered.pop(key) if key in _remembered else make()
    _remembered[key] = made
    while len(_remembered) > REMEMBERED:
        del _remembered[next(iter(_remembered))]
    return made


def _with_epigraphs(form: Form) -> Form:
    """A kink that the cost or a row presses on becomes two linear rows, on which Newton's method does not stall."""
    pressed = np.isin(form.terms.op, KINKED) & (form.terms.side != 0)
    t, parts = form.terms.keep(pressed), []
    one, each = np.ones(t.p.shape), np.tile(np.arange(t.count), 2)
    sides = np.where(t.side > 0, 0.0, -np.inf) * one, np.where(t.side > 0, np.inf, 0.0) * one
    for argument, sign in (t.a, one), (t.b, np.where(t.op == CODE["abs"], -one, one)):
        parts.append(Rows.of(each, np.r_[t.out, argument], np.hstack([one, -sign]), *sides))
    return replace(form, terms=form.terms.keep(~pressed)).with_rows(*parts) if t.count else form


def _has_own_bound(form: Form, enclosed: Form) -> Array:
    """Mask of the variables with a bound that does not follow from the rows and the other variables' bounds."""

    def beyond(implied: Form) -> Array:
        with np.errstate(invalid="ignore"):
            above = form.lb > implied.lb + ROUNDED * (1 + np.abs(form.lb))
            return np.asarray((above | (form.ub < implied.ub - ROUNDED * (1 + np.abs(form.ub)))).any(axis=0))

    if not (mask := beyond(enclosed)).any():
        return mask
    implied, empty = propagate(enclosed)
    return mask if empty.any() else beyond(implied)


def kept_variables(form: Form) -> Array:
    """Mask of the variables that are not written out.

    Those are the user's, and the auxiliary ones that have a bound of their own, that a bound must keep in the domain of
    a function, that are defined twice or out of order, or that are wide.
    """
    terms, enclosed = form.terms, enclose(form)
    once = np.bincount(np.r_[terms.out, form.defines[form.defines >= 0]], minlength=form.size) == 1
    kept = ~once | form.integer | _has_own_bound(form, enclosed)
    for operation, t in by_operation(terms):
        a, b = ((enclosed.lb[:, j], enclosed.ub[:, j]) for j in (t.a, t.b))
        kept[t.a[(a[0] < operation.edge(t.p)).any(axis=0)]] = True
        kept[t.b[((b[0] < operation.edge(t.p)) | operation.singular(a, b, t.p)).any(axis=0)]] = True
    is_argument, support = np.isin(np.arange(form.size), np.r_[terms.a, terms.b]), [{j} for j in range(form.size)]
    for defined, parts in arguments(form).items():
        under = set().union(*(support[j] for j in parts))
        kept[defined] |= max(parts, default=-1) >= defined or (is_argument[defined] and len(under) > WIDEST)
        support[defined] = support[defined] if kept[defined] else under
    return np.asarray(kept)


def _smooth(op: int, a: ca.SX, b: ca.SX, p: Any, shift: ca.SX, is_root: bool) -> ca.SX:
    """An operation with finite derivatives on the edge of its domain, and the same value but near there."""
    if is_root:
        return a * (a + shift) ** (p - 1)
    if op == POWER:
        return a**p
    if op == CODE["xlogx"]:
        return a * ca.log(a + shift)
    if op == CODE["norm"]:
        return ca.sqrt(a * a + b * b + shift * shift)
    return OPERATIONS[op].in_casadi(a, b, p)


class _Shape(NamedTuple):
    """What a template must know of the exponents."""

    exponent: Array
    """NaN where it differs between the instances."""
    is_root: Array

    @staticmethod
    def of(terms: Terms) -> _Shape:
        is_root = (terms.op == POWER) & ((terms.p > 0) & (terms.p < 2) & (terms.p != 1)).all(axis=0)
        return _Shape(np.where((terms.p == terms.p[0]).all(axis=0), terms.p[0], np.nan), is_root)


def _expressions(form: Form, kept: Array, x: ca.SX, numbers: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The cost, and the rows: those of the form that define nothing that is written out, then the terms that stay."""
    rows, terms, shape = form.rows, form.terms, _Shape.of(form.terms)
    ends = np.cumsum([0, len(rows.col), rows.count, form.size, terms.count, terms.count]).tolist()
    val, side, cost, exponent, shift = ca.vertsplit(numbers, ends)
    z = ca.SX.zeros(form.size)
    z[np.flatnonzero(kept).tolist()] = x

    def at(vector: ca.SX, index: Array) -> ca.SX:
        return vector[index.tolist(), 0]

    def sums(which: Array) -> ca.SX:
        entries = np.flatnonzero(which[rows.row])
        row = (np.cumsum(which) - 1)[rows.row[entries]]
        adding = ca.DM.ones(ca.Sparsity.triplet(int(which.sum()), len(entries), row.tolist(), range(len(entries))))
        return ca.densify(ca.mtimes(adding, at(val, entries) * at(z, rows.col[entries])))

    def values(which: Array) -> ca.SX:
        found, kinds = ca.SX.zeros(int(which.sum())), {}  # type: ignore[var-annotated]
        for place, k in enumerate(np.flatnonzero(which).tolist()):
            p = None if np.isnan(shape.exponent[k]) else float(shape.exponent[k])
            kinds.setdefault((int(terms.op[k]), p, bool(shape.is_root[k])), []).append((place, k))
        for (op, p, is_root), pairs in kinds.items():
            places, k = np.transpose(pairs)
            a, b, power = at(z, terms.a[k]), at(z, terms.b[k]), at(exponent, k) if p is None else p
            found[places.tolist()] = _smooth(op, a, b, power, at(shift, k), is_root)
        return found

    sums_out, terms_out = (form.defines >= 0) & ~kept[form.defines], ~kept[terms.out]
    level = depths(replace(form, defines=np.where(sums_out, form.defines, -1), terms=terms.keep(terms_out)))
    for layer in range(1, int(level.max(initial=0)) + 1):
        if (here := sums_out & (level[form.defines] == layer)).any():
            own = np.flatnonzero(here[rows.row] & (rows.col == form.defines[rows.row]))
            z[form.defines[here].tolist()] = (at(side, np.flatnonzero(here)) - sums(here)) / at(val, own)
        if (here := terms_out & (level[terms.out] == layer)).any():
            z[terms.out[here].tolist()] = values(here)
    priced = np.flatnonzero(form.cost.any(axis=0))
    g = ca.vertcat(sums(~sums_out), at(z, terms.out[~terms_out]) - values(~terms_out))
    return ca.densify(ca.dot(at(cost, priced), at(z, priced))), g


@dataclass(frozen=True, eq=False)
class Template:
    """Functions of one instance's kept variables, and of its numbers followed by the units of those variables.

    Derivatives are vectors of their entries.
    """

    key: bytes
    kept: Array
    values: ca.Function
    """The cost and the rows."""
    gradient: ca.Function
    jacobian: ca.Function
    hessian: ca.Function
    """Of the Lagrangian, so it takes the cost's weight and the rows' multipliers too. The upper triangle only."""
    jacobian_entries: tuple[Array, Array]
    hessian_entries: tuple[Array, Array]
    is_kinked: bool

    @staticmethod
    def of(form: Form, kept: Array, key: bytes) -> Template:
        x = ca.SX.sym("x", int(kept.sum()))
        numbers = ca.SX.sym("numbers", len(form.rows.col) + form.rows.count + form.size + 2 * form.terms.count)
        scale = ca.SX.sym("scale", x.numel())
        f, g = _expressions(form, kept, scale * x, numbers)
        weight, duals = ca.SX.sym("weight"), ca.SX.sym("duals", g.numel())
        jacobian, hessian = ca.jacobian(g, x), ca.triu(ca.hessian(weight * f + ca.dot(duals, g), x)[0])

        def function(*outputs: ca.SX, more: tuple[ca.SX, ...] = ()) -> ca.Function:
            return ca.Function("scenario", [x, ca.vertcat(numbers, scale), *more], [ca.vec(o.nz[:]) for o in outputs])

        def entries(matrix: ca.SX) -> tuple[Array, Array]:
            row, col = matrix.sparsity().get_triplet()
            return np.array(row, int), np.array(col, int)

        first_order = function(f, g), function(ca.densify(ca.gradient(f, x))), function(jacobian)
        second_order, is_kinked = function(hessian, more=(weight, duals)), bool(np.isin(form.terms.op, KINKED).any())
        return Template(key, kept, *first_order, second_order, entries(jacobian), entries(hessian), is_kinked)


class Unlifted(NamedTuple):
    """A batch for a local solver. The arrays are by instance."""

    template: Template
    numbers: Array
    lo: Array
    hi: Array


def unlifted(stated: Form, unit: float = 1.0) -> Unlifted:
    """A batch with its cost in a unit. It stays right for any narrower bounds on the variables that it keeps."""
    form = _with_epigraphs(stated)
    rows, terms = form.rows, form.terms
    structure = rows.row, rows.col, form.defines, terms.op, terms.out, terms.a, terms.b, *_Shape.of(terms)
    numbers = form.lb, form.ub, form.integer, rows.val, rows.lo, rows.hi, terms.p
    kept = remembered(digest(*structure, *numbers), lambda: kept_variables(form))
    key = digest(*structure, kept, form.cost.any(axis=0))
    template = remembered(key, lambda: Template.of(form, kept, key))
    written = (form.defines >= 0) & ~kept[form.defines]
    shift = OFF_ZERO * np.minimum(np.abs(form.ub[:, terms.a]) + OFF_ZERO, 1.0)
    side = np.tile(terms.side[kept[terms.out]], (len(form), 1))
    return Unlifted(
        template,
        np.hstack([rows.val, np.where(written, rows.lo, 0.0), form.cost / unit, terms.p, shift]),
        np.hstack([rows.lo[:, ~written], np.where(side >= 0, 0.0, -np.inf)]),
        np.hstack([rows.hi[:, ~written], np.where(side <= 0, 0.0, np.inf)]),
    )
