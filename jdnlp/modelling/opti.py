"""Writes a `casadi.Opti` into a `Model`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import casadi as ca
import numpy as np

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.base.symbols import name_of
from jdnlp.modelling.opti_integers import discrete_entries
from jdnlp.program.program import element_labels
from relaxations.form import Array


class Writer(Protocol):
    """The calls that an Opti is written out with."""

    def first_stage(self, name: str, shape: Any, *, lb: Any, ub: Any, integer: Any) -> ca.SX: ...
    def second_stage(self, name: str, shape: Any, *, lb: Any, ub: Any, integer: Any) -> ca.SX: ...
    def parameter(self, name: str, shape: Any) -> ca.SX: ...
    def subject_to(self, relation: Any, name: str) -> None: ...
    def minimize(self, cost: Any) -> None: ...


def _stacked(symbols: list[ca.MX]) -> ca.MX:
    return ca.vertcat(ca.MX(0, 1), *map(ca.vec, symbols))


def _substituted(symbols: list[ca.MX], values: ca.SX, expressions: list[ca.MX], what: str) -> list[ca.SX]:
    """MX expressions as SX, with `values` in place of the symbols' entries."""
    function = ca.Function("opti", [_stacked(symbols)], list(map(ca.densify, expressions)), {"allow_free": True})
    if function.has_free():
        raise ModelError(f"{what} holds the stray symbol {function.get_free()[0]}, which the Opti's model does not use")
    try:
        return list(function.call([values]))
    except RuntimeError as error:
        raise ModelError(f"{what} calls an interpolant, a solver or another function with no formula") from error


@dataclass(frozen=True, eq=False)
class Link:
    """How an Opti's symbols stand in a model."""

    symbols: list[ca.MX]
    values: ca.SX
    """The model's symbol for each of their entries."""
    defaults: Mapping[str, Array]
    """The values that the Opti has set, for parameters that need no scenario data."""
    parameters: Mapping[str, str]
    """The model's name for each parameter of the Opti."""

    def translate(self, expression: ca.MX, what: str) -> ca.SX:
        return _substituted(self.symbols, self.values, [expression], what)[0]

    @property
    def aliases(self) -> dict[str, tuple[str, ...]]:
        labels = (name_of(entry) for entry in self.values.nonzeros())
        return {symbol.name(): tuple(next(labels) for _ in range(symbol.numel())) for symbol in self.symbols}


class _Group(NamedTuple):
    """Entries of the Opti's symbols that become one variable or parameter."""

    name: str
    shape: tuple[int, ...]
    entries: Array


def _named(given: Any, what: str) -> list[tuple[str, ca.MX]]:
    items = [given] if isinstance(given, ca.MX | ca.SX | str) or not hasattr(given, "__iter__") else given
    pairs = list(items.items()) if isinstance(items, Mapping) else [(str(item), item) for item in items]
    for _, item in pairs:
        if not isinstance(item, ca.MX):
            raise ModelError(f"{what} must hold symbols of the Opti, not {item!r}")
    return pairs


def _groups(pairs: list[tuple[str, ca.MX]], symbols: list[ca.MX], kind: Array, left: Array, what: str) -> list[_Group]:
    """Find the entries that each named expression picks out of those of a `kind`, and take them from those `left`."""
    z, groups = ca.SX.sym("z", len(kind)), []
    place = {entry.element_hash(): k for k, entry in enumerate(z.nonzeros())}
    for (name, item), picked in zip(pairs, _substituted(symbols, z, [item for _, item in pairs], what), strict=True):
        entries = np.array([place.get(entry.element_hash(), -1) for entry in picked.nonzeros()], int)
        shape = checks.shape_of(item)
        if len(shape) == 2 and np.array_equal(entries.reshape(shape), entries.reshape(shape).T):
            entries = np.unique(entries)  # a symmetric matrix, of which the Opti holds one triangle
            shape = entries.shape
        if (entries < 0).any() or not kind[entries].all():
            noun = "parameter" if what == "parameters" else "variable"
            raise ModelError(f"{what} holds {item}, which is no {noun} of the Opti and no slice of one")
        if not left[entries].all() or len(set(entries.tolist())) < len(entries):
            raise ModelError(f"{what} holds {item}, which is named twice")
        left[entries] = False
        groups.append(_Group(name, shape, entries))
    return groups


def _rest(symbols: list[ca.MX], left: Array) -> Iterator[_Group]:
    start = 0
    for symbol in symbols:
        entries, start = start + np.flatnonzero(left[start : start + symbol.numel()]), start + symbol.numel()
        if len(entries) == symbol.numel():
            yield _Group(symbol.name(), checks.shape_of(symbol), entries)
        elif len(entries):
            yield _Group(f"rest of {symbol.name()}", (len(entries),), entries)


def _constraints(advanced: Any) -> tuple[list[str], list[ca.MX]]:
    """The rows' names, and their lower sides, bodies and upper sides."""
    names: list[str] = []
    columns: list[list[ca.MX]] = [[], [], []]
    for k, constraint in enumerate(advanced.constraints()):
        row = advanced.get_meta_con(constraint)
        if row.type == ca.OPTI_PSD:
            raise ModelError(
                f"constraint {k} compares matrices, which Opti takes as a semidefinite constraint. That is not "
                "supported. To compare entry by entry, apply casadi.vec to both sides"
            )
        body = ca.vec(row.canon)
        names += element_labels(f"constraint {k}", checks.shape_of(body))
        for column, part in zip(columns, (row.lb, body, row.ub), strict=True):
            column.append(ca.densify(ca.vec(part)) + ca.MX.zeros(body.numel()))
    return names, list(map(_stacked, columns))


def _as_bound(body: ca.SX) -> tuple[ca.SX, float, float]:
    """An expression as scale · core + shift, with as much as possible in the two numbers."""
    scale, shift = 1.0, 0.0
    while True:
        op = body.op()
        if op in (ca.OP_NEG, ca.OP_TWICE):
            body, scale = body.dep(0), scale * (-1.0 if op == ca.OP_NEG else 2.0)
            continue
        if op not in (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV):
            return body, scale, shift
        on_left = body.dep(0).is_constant()
        if not (on_left or body.dep(1).is_constant()) or (on_left and op == ca.OP_DIV):
            return body, scale, shift
        number, rest = float(body.dep(1 - on_left)), body.dep(int(on_left))
        if not np.isfinite(number) or number == 0 and op in (ca.OP_MUL, ca.OP_DIV):
            return body, scale, shift
        if op == ca.OP_ADD:
            shift += scale * number
        elif op == ca.OP_SUB:
            scale, shift = (-scale, shift + scale * number) if on_left else (scale, shift - scale * number)
        else:
            scale = scale * number if op == ca.OP_MUL else scale / number
        body = rest


def _bounds(z: ca.SX, variable: Array, rows: list[ca.SX]) -> tuple[Array, Array, Array]:
    """The box that rows in one variable state, and a mask of the (lower, upper) sides that must stay rows."""
    place = {entry.element_hash(): k for k, entry in enumerate(z.nonzeros()) if variable[k]}
    box = np.tile([-np.inf, np.inf], (len(variable), 1))
    stays = np.ones((rows[1].numel(), 2), bool)
    for r, (low, body, high) in enumerate(zip(*(column.nonzeros() for column in rows), strict=True)):
        core, scale, shift = _as_bound(body)
        j = place.get(core.element_hash())
        for side, (limit, absent) in enumerate([(low, -np.inf), (high, np.inf)]):
            if limit.is_constant() and float(limit) == absent:
                stays[r, side] = False
            elif limit.is_constant() and j is not None and np.isfinite(float(limit)):
                end = side if scale > 0 else 1 - side
                box[j, end] = (max, min)[end](box[j, end], (float(limit) - shift) / scale)
                stays[r, side] = False
    # Sides that meet may cross by the rounding of the division.
    touching = np.isclose(box[:, 0], box[:, 1], rtol=1e-14, atol=0.0)
    box[touching] = np.sort(box[touching], axis=1)
    return box[:, 0], box[:, 1], stays


def _set_value(opti: ca.Opti, symbol: ca.MX) -> Array:
    """A parameter's entries, or NaN if the Opti has set none."""
    try:
        return np.ravel(opti.value(ca.vec(symbol)))
    except RuntimeError:
        return np.full(symbol.numel(), np.nan)


def _symbols(opti: ca.Opti, expressions: list[ca.MX]) -> tuple[list[ca.MX], Array, Array, Array]:
    """The symbols that count, and for each of their entries: is it a variable, is it an integer, and its set value."""
    used, advanced = {symbol.name() for symbol in ca.symvar(_stacked(expressions))}, opti.advanced
    whole = getattr(ca, "OPTI_DOMAIN_INTEGER", None)  # older versions of CasADi have no discrete variables
    symbols, variable, integer, numbers = [], [], [], list[float]()
    for symbol in advanced.symvar():
        meta, size = advanced.get_meta(symbol), symbol.numel()
        value = _set_value(opti, symbol) if meta.type == ca.OPTI_PAR else np.full(size, np.nan)
        if meta.type != ca.OPTI_DUAL_G and size and (symbol.name() in used or not np.isnan(value).any()):
            symbols.append(symbol)
            variable += [meta.type == ca.OPTI_VAR] * size
            integer += [whole is not None and meta.type == ca.OPTI_VAR and meta.domain == whole] * size
            numbers += value.tolist()
    marked = discrete_entries(opti, has_domains=any(integer))
    discrete = [entry for symbol in symbols for entry in marked.get(symbol.name(), [False] * symbol.numel())]
    return symbols, np.array(variable, bool), np.array(integer, bool) | np.array(discrete, bool), np.array(numbers)


def fill(model: Writer, opti: Any, first_stage: Any, second_stage: Any, parameters: Any) -> Link:
    """Declare an Opti's variables, parameters, rows and objective in an empty model."""
    if not isinstance(opti, ca.Opti):
        raise ModelError(f"from_opti takes a casadi.Opti, not a {type(opti).__name__}")
    given = {"first_stage": first_stage, "second_stage": second_stage, "parameters": parameters}
    pairs = {what: _named(items, what) for what, items in given.items()}
    row_names, columns = _constraints(opti.advanced)
    named = [item for some in pairs.values() for _, item in some]
    symbols, variable, integer, numbers = _symbols(opti, [*columns, opti.f, *named])

    left = np.ones(len(variable), bool)
    first, second, data = (_groups(p, symbols, variable ^ (w == "parameters"), left, w) for w, p in pairs.items())
    second += _rest(symbols, left & variable)
    unnamed = list(_rest(symbols, left & ~variable))
    z = ca.SX.sym("z", len(variable))
    lb, ub, stays = _bounds(z, variable, _substituted(symbols, z, columns, "a constraint"))

    values = ca.SX.zeros(len(variable))
    for declare, groups in (model.first_stage, first), (model.second_stage, second):
        for name, shape, at in groups:
            box = {key: a[at].reshape(shape, order="F") for key, a in (("lb", lb), ("ub", ub), ("integer", integer))}
            values[at.tolist()] = ca.vec(declare(name, shape, **box))
    for name, shape, at in data + unnamed:
        values[at.tolist()] = ca.vec(model.parameter(name, shape))

    rows = (column.nonzeros() for column in _substituted(symbols, values, columns, "a constraint"))
    for name, (lower, upper), low, body, high in zip(row_names, stays, *rows, strict=True):
        if lower and upper and ca.is_equal(low, high, 2):
            model.subject_to(body == high, name)
            continue
        for side, kept in ("lower", lower), ("upper", upper):
            if kept:
                relation = low <= body if side == "lower" else body <= high
                model.subject_to(relation, f"{name}, {side} side" if lower and upper else name)
    model.minimize(_substituted(symbols, values, [opti.f if opti.f.numel() else ca.MX(0)], "the objective")[0])

    defaults = {n: numbers[at].reshape(shape, order="F") for n, shape, at in unnamed if not np.isnan(numbers[at]).any()}
    return Link(symbols, values, defaults, {str(symbol): name for name, symbol in pairs["parameters"]})
