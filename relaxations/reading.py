"""Reads CasADi expressions from their instruction list into a factorable form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from relaxations.absent import without_absent
from relaxations.definitions import arguments, pruned
from relaxations.form import Array, Form, FormError
from relaxations.lifting import Affine, Lifter, Node, Number, Value, added, is_plain, multiplied
from relaxations.products import Products
from relaxations.quadratics import as_argument, as_norm, as_squares
from relaxations.signs import Signs

_RULES: dict[int, Callable[..., Value]] = {
    ca.OP_ASSIGN: lambda f, a: a,
    ca.OP_ADD: lambda f, a, b: f.combine((1.0, a), (1.0, b)),
    ca.OP_SUB: lambda f, a, b: f.combine((1.0, a), (-1.0, b)),
    ca.OP_NEG: lambda f, a: f.combine((-1.0, a)),
    ca.OP_TWICE: lambda f, a: f.combine((2.0, a)),
    ca.OP_MUL: lambda f, a, b: f.product(a, b),
    ca.OP_DIV: lambda f, a, b: f.quotient(a, b),
    ca.OP_INV: lambda f, a: f.quotient(1.0, a),
    ca.OP_SQ: lambda f, a: _power(f, a, 2.0),
    ca.OP_SQRT: lambda f, a: _power(f, a, 0.5),
    ca.OP_POW: lambda f, a, b: _power(f, a, b),
    ca.OP_CONSTPOW: lambda f, a, b: _power(f, a, b),
    ca.OP_EXP: lambda f, a: f.apply("exp", as_argument(f, a)),
    ca.OP_LOG: lambda f, a: f.apply("log", as_argument(f, a)),
    ca.OP_EXPM1: lambda f, a: f.combine((1.0, f.apply("exp", a)), (-1.0, 1.0)),
    ca.OP_LOG1P: lambda f, a: f.apply("log", f.combine((1.0, a), (1.0, 1.0))),
    ca.OP_SINH: lambda f, a: f.combine((0.5, f.apply("exp", a)), (-0.5, f.apply("exp", f.combine((-1.0, a))))),
    ca.OP_COSH: lambda f, a: f.combine((0.5, f.apply("exp", a)), (0.5, f.apply("exp", f.combine((-1.0, a))))),
    ca.OP_HYPOT: lambda f, a, b: f.apply("norm", a, b),
    ca.OP_FABS: lambda f, a: f.absolute(a),
    ca.OP_FMAX: lambda f, a, b: f.guarded_mean(a, b) or f.apply("max", as_argument(f, a), as_argument(f, b)),
    ca.OP_FMIN: lambda f, a, b: f.apply("min", as_argument(f, a), as_argument(f, b)),
    ca.OP_SIN: lambda f, a: f.apply("sin", a),
    ca.OP_COS: lambda f, a: f.apply("cos", a),
    ca.OP_TAN: lambda f, a: f.quotient(f.apply("sin", a), f.apply("cos", a)),
    ca.OP_TANH: lambda f, a: f.apply("tanh", a),
    ca.OP_ATAN: lambda f, a: f.apply("atan", a),
    ca.OP_ASIN: lambda f, a: _arcsine(f, a),
    ca.OP_ACOS: lambda f, a: f.combine((1.0, np.pi / 2), (-1.0, _arcsine(f, a))),
    ca.OP_ERF: lambda f, a: f.apply("erf", a),
}
_ARITHMETIC: dict[int, Callable[..., Number]] = {
    ca.OP_ADD: added,
    ca.OP_SUB: lambda a, b: added(a, -b),
    ca.OP_MUL: multiplied,
    ca.OP_NEG: np.negative,
}
_NAMES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
_SWITCH = "model the choice with a binary variable, and rows that it switches on and off"
_HINTS = {
    ca.OP_FLOOR: "floor is not supported: add an integer variable n with n <= x and x <= n + 1",
    ca.OP_CEIL: "ceil is not supported: add an integer variable n with n - 1 <= x and x <= n",
    ca.OP_FMOD: "fmod is not supported: add an integer variable n, and use x - n * y with its bounds",
    ca.OP_SIGN: f"sign is not supported: write signed_power(x, p) for a signed power, or {_SWITCH}",
    ca.OP_COPYSIGN: "copysign is supported only as signed_power(x, p), with an exponent that is positive data",
    ca.OP_IF_ELSE_ZERO: f"if_else on a variable is not supported: use fmin or fmax, or {_SWITCH}",
    ca.OP_NE: f"'!=' is not supported: {_SWITCH}",
    ca.OP_CALL: "a call to an interpolant, a callback or another opaque function is not supported: write its formula "
    "out, or give a table to Model.piecewise",
}
_NESTED = f"a comparison inside an expression (as if_else makes, or a <= x <= b) is not supported: {_SWITCH}"


@dataclass(frozen=True)
class _Relation:
    op: int
    difference: Value


@dataclass(frozen=True)
class _Refused:
    """Stands for an unsupported subexpression until it reaches an output, which tells the row."""

    reason: str


@dataclass(frozen=True)
class _Sign(_Refused):
    """factor · sign(of), which is refused unless further factors make a signed power of it."""

    of: Value
    factor: Value


def _scaled_sign(lifter: Products, op: int, values: list[Any]) -> Any:
    """A multiple of a sign, or None if the instruction makes none."""
    sign, *rest = values if isinstance(values[0], _Sign) or op == ca.OP_DIV else values[::-1]
    linear = op in (ca.OP_MUL, ca.OP_DIV, ca.OP_NEG, ca.OP_TWICE)
    if not (linear and isinstance(sign, _Sign)) or any(isinstance(value, _Refused | _Relation) for value in rest):
        return None
    factor = _step(lifter, op, [sign.factor, *rest])
    return lifter.times_sign(factor, sign.of) or replace(sign, factor=factor)


def _power(lifter: Products, base: Value, exponent: Value) -> Value:
    if not isinstance(exponent, Node):
        if mean := lifter.root_of_product(base, exponent):
            return mean
        norm = as_norm(lifter, lifter.expand(base)) if is_plain(exponent, 0.5) else None
        base = as_argument(lifter, base) if np.any(exponent % 1) else base
        return lifter.power(base, exponent) if norm is None else norm
    logarithm = lifter.apply("log", base) if isinstance(base, Node) else np.log(base)
    return lifter.apply("exp", lifter.product(exponent, logarithm))


def _arcsine(lifter: Products, u: Value) -> Value:
    """By the tangent of half the angle, which has no pole. The root keeps u within -1 and 1."""
    cosine = lifter.power(lifter.combine((1.0, 1.0), (-1.0, lifter.power(u, 2.0))), 0.5)
    return lifter.combine((2.0, lifter.apply("atan", lifter.quotient(u, lifter.combine((1.0, 1.0), (1.0, cosine))))))


def _number(values: Any) -> Number:
    values = np.asarray(values, float).ravel()
    return float(values[0]) if (values == values[0]).all() else values


def _step(lifter: Products, op: int, values: list[Any]) -> Any:
    """The result of one instruction."""
    if all(isinstance(value, float | np.ndarray) for value in values):
        if op in _ARITHMETIC:
            return _ARITHMETIC[op](*values)
        return _number((ca.DM.unary if len(values) == 1 else ca.DM.binary)(op, *map(ca.DM, values)))
    if op in (ca.OP_IF_ELSE_ZERO, ca.OP_MUL) and any(is_plain(v, 0.0) for v in values):
        return lifter.combine()
    for value in values:
        if isinstance(value, _Refused):
            return _scaled_sign(lifter, op, values) or value
    if op == ca.OP_IF_ELSE_ZERO and isinstance(values[0], float | np.ndarray) and isinstance(values[1], Node):
        return lifter.combine((_number(values[0] != 0), values[1]))
    if any(isinstance(value, _Relation) for value in values):
        return _Refused(_HINTS[ca.OP_IF_ELSE_ZERO] if op in (ca.OP_IF_ELSE_ZERO, ca.OP_NOT) else _NESTED)
    if op in (ca.OP_LE, ca.OP_LT, ca.OP_EQ):
        return _Relation(op, lifter.combine((1.0, values[0]), (-1.0, values[1])))
    if op in _RULES:
        return _RULES[op](lifter, *values)
    if op == ca.OP_SIGN:
        return _Sign(_HINTS[op], values[0], 1.0)
    if op == ca.OP_COPYSIGN and (power := lifter.copysign(*values)):
        return power
    return _Refused(_HINTS.get(op, f"the operation {_NAMES.get(op, op)} is not supported"))


def _run(function: ca.Function, lifter: Products, values: Array) -> list[Any]:
    """Go through the instruction list. Work slots are reused, so each holds only its latest value."""
    work: dict[int, Any] = {}
    outputs: list[Any] = [0.0] * function.nnz_out(0)
    for k in range(function.n_instructions()):
        op, sources, targets = function.instruction_id(k), function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_CONST:
            work[targets[0]] = float(function.instruction_constant(k))
        elif op == ca.OP_INPUT:
            work[targets[0]] = _number(values[:, sources[1]]) if sources[0] else lifter.variable(sources[1])
        elif op == ca.OP_OUTPUT:
            outputs[targets[1]] = work[sources[0]]
        elif op == ca.OP_CALL:
            work.update(dict.fromkeys(targets, _Refused(_HINTS[op])))
        else:
            work[targets[0]] = _step(lifter, op, [work[slot] for slot in sources])
    return outputs


def _compiled(variables: Any, parameters: Any, outputs: list[Any]) -> ca.Function:
    kind = type(variables)
    try:
        stacked = ca.densify(ca.vertcat(kind(0, 1), *(ca.vec(kind(output)) for output in outputs)))
    except (NotImplementedError, TypeError) as error:
        raise FormError(f"expected CasADi expressions of the variables' type, {kind.__name__}") from error
    try:
        function = ca.Function("form", [variables, parameters], [stacked], {"allow_free": True})
    except RuntimeError as error:
        raise FormError("the variables must be distinct CasADi symbols, not expressions") from error
    if function.has_free():
        raise FormError(f"stray symbol {', '.join(function.get_free()[:5])}: it is neither a variable nor a parameter")
    try:
        return function.expand() if kind is ca.MX else function
    except RuntimeError as error:
        raise FormError(_HINTS[ca.OP_CALL]) from error


def _row(lifter: Lifter, output: Any) -> tuple[Affine, float, float]:
    if isinstance(output, _Refused):
        raise FormError(output.reason)
    if isinstance(output, Node) or (not isinstance(output, _Relation) and not np.isin(output, (0, 1)).all()):
        raise FormError("this is no relation: write it with <=, >= or ==")
    if not isinstance(output, _Relation):  # a relation with no variable left in it, which is true (1) or false (0)
        return Affine({}, 1.0 - output), -np.inf, 0.0
    if output.op == ca.OP_LT:
        raise FormError("a strict inequality is not supported: use <= or >=")
    affine = lifter.expand(output.difference)
    return (affine, 0.0, 0.0) if output.op == ca.OP_EQ else (as_squares(lifter, affine), -np.inf, 0.0)


def _read(function: ca.Function, lifter: Products, values: Array, lb: Array, ub: Array) -> Form:
    *relations, goal = _run(function, lifter, values)
    rows = []
    for index, relation in enumerate(relations):
        try:
            rows.append(_row(lifter, relation))
        except FormError as error:
            raise FormError(str(error), index) from None
    if isinstance(goal, _Refused | _Relation):
        raise FormError(goal.reason if isinstance(goal, _Refused) else _NESTED, -1)
    return lifter.form(rows, as_squares(lifter, lifter.expand(goal)), lb, ub)


def _check_numbers(form: Form) -> None:
    """Refuse NaN and infinite coefficients, naming the first row that rests on one."""
    rows, sums = form.rows, form.defines >= 0
    bad_rows = np.isnan(rows.lo) | np.isnan(rows.hi) | (np.isinf(rows.lo) & (rows.lo == rows.hi))
    instances, entries = np.nonzero(~np.isfinite(rows.val))
    bad_rows[instances, rows.row[entries]] = True
    bad = np.zeros(form.lb.shape, bool)
    bad[:, form.defines[sums]], bad[:, form.terms.out] = bad_rows[:, sums], ~np.isfinite(form.terms.p)
    bad_cost = ~np.isfinite(form.cost).all(axis=1) | ~np.isfinite(form.offset)
    if not (bad_rows.any() or bad.any() or bad_cost.any()):
        return
    instance = int(np.flatnonzero(bad_rows.any(axis=1) | bad.any(axis=1) | bad_cost)[0])
    for defined, parts in arguments(form).items():
        bad[instance, defined] |= bad[instance, parts].any()
    culprits = np.flatnonzero((bad_rows[instance] | rows.touching(bad[instance])) & ~sums)
    raise FormError(
        "a coefficient is NaN or infinite. Look for a division by zero, or for a function of `math` applied to a "
        "symbol: math.exp(x) gives NaN where casadi.exp(x) is meant",
        int(culprits[0]) if len(culprits) else -1,
        instance,
    )


def factorize(
    variables: Any,
    constraints: Sequence[Any] = (),
    *,
    lb: Any = -np.inf,
    ub: Any = np.inf,
    integer: Any = False,
    objective: Any = 0.0,
    parameters: Any = None,
    values: Array | None = None,
    recognise: bool = True,
) -> Form:
    """The factorable form of CasADi relations and an objective to minimise.

    The form's first variables are `variables`, and its first rows are the relations' entries, column by column. With
    `parameters`, each row of `values` makes one instance. Without `recognise`, products are read factor by factor,
    and no signed power or mean is looked for in them.

    >>> import casadi as ca
    >>> x = ca.SX.sym("x", 2)
    >>> form = factorize(x, [x[0] * x[1] >= 1], lb=0, ub=4)
    >>> form.size, form.terms.count
    (3, 1)
    """
    values = np.zeros((1, 0)) if values is None else values
    parameters = type(variables)(0, 1) if parameters is None else parameters
    batch, count = len(values), variables.numel()
    if np.prod(getattr(objective, "shape", ())) != 1:
        raise FormError("the objective must be a scalar", -1)
    function, lifter = _compiled(variables, parameters, [*constraints, objective]), Products(count, recognise)
    bounds = [np.broadcast_to(np.asarray(bound, float), (batch, count)) for bound in (lb, ub)]
    with np.errstate(all="ignore"):
        form = _read(function, lifter, values, *bounds)
        if lifter.wants_signs:  # they rest on all the rows, so on a first reading
            lifter.signs = Signs(form)
            form = _read(function, lifter, values, *bounds)
    form = without_absent(pruned(form)[0])[0]
    _check_numbers(form)
    return replace(form, integer=np.r_[np.broadcast_to(integer, count), np.zeros(form.size - count)].astype(bool))
