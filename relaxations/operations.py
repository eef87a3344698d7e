"""The table of operations. Bounds, hulls, convexity, SCIP models and CVXPY atoms all come from its rows.

The solver forms take the solver's module as their first argument, so this package imports no solver.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from relaxations import envelopes, intervals, means, rules, sigmoids
from relaxations.envelopes import Curve, Plane
from relaxations.form import Array
from relaxations.intervals import Interval, everything, outward

Form = Callable[[Any, Any, Any, float], Any]
Trend = tuple[Array, Array]
"""Where an operation may rise with an argument, and where it may fall."""


def _rising(a: Interval, b: Interval, p: Array) -> tuple[Trend, Trend]:
    trend = np.ones(np.shape(p), bool), np.zeros(np.shape(p), bool)
    return trend, trend


def _never(a: Interval, b: Interval, p: Array) -> Array:
    return np.zeros(np.shape(p), bool)


def _everywhere(a: Interval, b: Interval, p: Array) -> Array:
    return np.ones(np.shape(p), bool)


def _bounded(a: Interval, b: Interval, p: Array) -> Array:
    return np.asarray(np.isfinite(a[1]) & np.isfinite(b[1]))


def _no_edge(p: Array) -> Array:
    return np.full(np.shape(p), -np.inf)


def _from_zero(p: Array) -> Array:
    return np.zeros(np.shape(p))


@dataclass(frozen=True)
class Operation:
    """One row of the table: w = op(a, b; p). An operation of one argument has a `curve`, and ignores b."""

    name: str
    text: str
    """How a term is written, as a template in a, b and p."""
    summary: str
    value: Callable[[Array, Array, Array], Array]
    forward: Callable[[Interval, Interval, Array], Interval]
    backward: Callable[[Interval, Interval, Interval, Array], tuple[Interval, Interval]]
    """Intervals for a and b, from those of w, a and b."""
    planes: Callable[[Interval, Interval, Interval, Array], list[Plane]]
    bend: Callable[[Interval, Interval, Array], tuple[Array, Array]]
    """Where the operation is convex, and where concave."""
    scip: Form
    """The expression, from the module pyscipopt, a, b and p."""
    cvxpy: Form | None = None
    """The atom, from the module cvxpy, a, b and p."""
    covered: Callable[[Interval, Interval, Array], Array] = _everywhere
    """Where the term may be left to its atom: where that is the operation, and its recession is known."""
    smooth: Form | None = None
    """The expression for a local solver, from the module casadi, a, b and p, if SCIP's will not do."""
    curve: Curve | None = None
    tangents: Callable[[Array, Array, Interval, Interval, Array], list[Plane]] | None = None
    """Planes that touch the envelopes at values of a and b, unless `planes` already are the envelopes."""
    trend: Callable[[Interval, Interval, Array], tuple[Trend, Trend]] = _rising
    """For a and for b. It need only hold where the operation is convex or concave."""
    edge: Callable[[Array], Array] = _no_edge
    """The least value of an argument in the domain."""
    singular: Callable[[Interval, Interval, Array], Array] = _never
    """Where the box holds a point at which the operation is not finite."""

    def in_casadi(self, a: Any, b: Any, p: float) -> Any:
        """The expression that a local solver differentiates."""
        return (self.smooth or self.scip)(ca, a, b, p)


def _unary(
    name: str, text: str, summary: str, curve: Curve, inverse: Callable[[Interval, Interval, Array], Interval],
    **more: Any,
) -> Operation:  # fmt: skip
    edge, singular = more.get("edge", _no_edge), more.get("singular", _never)

    def domain(a: Interval, p: Array) -> Interval:
        return np.maximum(a[0], edge(p)) + 0.0, np.maximum(a[1], edge(p))

    def forward(a: Interval, b: Interval, p: Array) -> Interval:
        a = domain(a, p)
        lo, hi = curve.image(a, p)
        across = singular(a, a, p) & (a[0] < 0)
        return np.where(across, np.where(p % 2 == 0, 0.0, -np.inf), lo), np.where(across, np.inf, hi)

    def backward(w: Interval, a: Interval, b: Interval, p: Array) -> tuple[Interval, Interval]:
        lo, hi = inverse(w, a, p)
        return (np.maximum(lo, edge(p)), hi), everything(lo)

    def planes(w: Interval, a: Interval, b: Interval, p: Array) -> list[Plane]:
        return curve.planes(domain(a, p), p)

    def bend(a: Interval, b: Interval, p: Array) -> tuple[Array, Array]:
        return curve.bend(domain(a, p), p)

    def tangents(x: Array, y: Array, a: Interval, b: Interval, p: Array) -> list[Plane]:
        return curve.tangents(x, domain(a, p), p)

    def trend(a: Interval, b: Interval, p: Array) -> tuple[Trend, Trend]:
        slopes = np.array([curve.slope(end, p) for end in domain(a, p)])
        both = ~np.asarray((slopes <= 0).all(axis=0)), ~np.asarray((slopes >= 0).all(axis=0))
        return both, both

    more.update(curve=curve, tangents=tangents, trend=trend)
    return Operation(name, text, summary, lambda a, b, p: curve.value(a, p), forward, backward, planes, bend, **more)


def _mean(name: str, text: str, summary: str, mean: means.Mean, form: Callable[[Form], Form]) -> Operation:
    """`form` makes a solver's form of this mean from its form of the geometric one."""
    return Operation(
        name, text, summary, mean.value, mean.forward, mean.backward, mean.planes, _always(False, True),
        scip=form(means.geometric_formula), cvxpy=form(means.geometric_atom), smooth=form(means.geometric_smooth),
        covered=_bounded, tangents=mean.tangents, edge=_from_zero,
    )  # fmt: skip


def _always(convex: bool, concave: bool) -> Callable[..., tuple[Array, Array]]:
    return lambda *args: (np.full(np.shape(args[-1]), convex), np.full(np.shape(args[-1]), concave))


OPERATIONS = (
    Operation(
        "product", "{a}*{b}", "products, of any number of factors",
        value=lambda a, b, p: a * b,
        forward=lambda a, b, p: intervals.product(a, b),
        backward=lambda w, a, b, p: (intervals.factor(w, b), intervals.factor(w, a)),
        planes=lambda w, a, b, p: envelopes.mccormick(a, b),
        bend=_always(False, False),
        scip=lambda scip, a, b, p: a * b,
    ),
    Operation(
        "quotient", "{a}/{b}", "division; the denominator must stay away from 0",
        value=lambda a, b, p: a / b,
        forward=lambda a, b, p: intervals.quotient(a, b),
        backward=lambda w, a, b, p: (intervals.product(w, b), intervals.factor(a, w)),
        planes=lambda w, a, b, p: [Plane(q.a, q.w, q.b, q.rhs) for q in envelopes.mccormick(w, b)],  # a = w · b
        bend=_always(False, False),
        scip=lambda scip, a, b, p: a / b,
        singular=lambda a, b, p: (b[0] <= 0) & (b[1] >= 0),
    ),
    _unary(
        "power", "{a}**{p}", "integer and real powers, squares, `sqrt` and `1/x`; a real power implies a ≥ 0",
        Curve(
            lambda x, p: x**p, lambda x, p: intervals.times(p, x ** (p - 1)), rules.power_stationary, rules.power_bend
        ),
        rules.power_inverse,
        scip=lambda scip, a, b, p: a * a if p == 2 else a**p,
        cvxpy=rules.power_atom,
        covered=lambda a, b, p: (p % 1 != 0) | (a[0] >= 0) | ((p > 0) & (p % 2 == 0)),
        edge=lambda p: np.where(p % 1 == 0, -np.inf, 0.0),
        singular=lambda a, b, p: (p < 0) & (a[0] <= 0) & (a[1] >= 0),
    ),
    _unary(
        "exp", "exp({a})", "the exponential, and with it `c**x`, `x**y`, `sinh` and `cosh`",
        Curve(lambda x, p: np.exp(x), lambda x, p: np.exp(x), lambda m, p, x: [np.log(m)], _always(True, False)),
        lambda w, a, p: outward(np.log(w[0]), np.log(np.maximum(w[1], 1e-300))),
        scip=lambda scip, a, b, p: scip.exp(a),
        cvxpy=lambda cp, a, b, p: cp.exp(a),
    ),
    _unary(
        "log", "log({a})", "the natural logarithm; the argument must stay away from 0",
        Curve(lambda x, p: np.log(x), lambda x, p: 1 / x, lambda m, p, x: [1 / m], _always(False, True)),
        lambda w, a, p: outward(np.exp(w[0]), np.exp(w[1])),
        scip=lambda scip, a, b, p: scip.log(a),
        cvxpy=lambda cp, a, b, p: cp.log(a),
        edge=_from_zero,
        singular=lambda a, b, p: a[0] <= 0,
    ),
    _unary(
        "xlogx", "{a}*log({a})", "one convex term, which is 0 at 0",
        Curve(
            lambda x, p: intervals.times(x, np.log(x)), lambda x, p: 1 + np.log(x),
            lambda m, p, x: [np.exp(m - 1)], _always(True, False),
        ),
        lambda w, a, p: (np.zeros_like(p), np.maximum(w[1], 3.0)),  # x log x ≥ x from e on
        scip=lambda scip, a, b, p: a * scip.log(a),
        cvxpy=lambda cp, a, b, p: -cp.entr(a),
        edge=_from_zero,
    ),
    _unary(
        "abs", "abs({a})", "`fabs`",
        Curve(lambda x, p: np.abs(x), lambda x, p: np.sign(x), lambda m, p, x: [0 * p], _always(True, False)),
        lambda w, a, p: intervals.signed(a, (np.maximum(w[0], 0), w[1]), (np.maximum(w[0], 0), w[1])),
        scip=lambda scip, a, b, p: abs(a),
        cvxpy=lambda cp, a, b, p: cp.abs(a),
    ),
    Operation(
        "max", "max({a}, {b})", "`fmax`, `mmax`",
        value=lambda a, b, p: np.maximum(a, b),
        forward=lambda a, b, p: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
        backward=rules.max_backward,
        planes=lambda w, a, b, p: envelopes.maximum(a, b),
        bend=_always(True, False),
        scip=lambda scip, a, b, p: 0.5 * (a + b + abs(a - b)),
        cvxpy=lambda cp, a, b, p: cp.maximum(a, b),
    ),
    Operation(
        "min", "min({a}, {b})", "`fmin`, `mmin`",
        value=lambda a, b, p: np.minimum(a, b),
        forward=lambda a, b, p: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
        backward=rules.min_backward,
        planes=lambda w, a, b, p: [
            Plane(-q.w, -q.a, -q.b, q.rhs) for q in envelopes.maximum(rules.negated(a), rules.negated(b))
        ],
        bend=_always(False, True),
        scip=lambda scip, a, b, p: 0.5 * (a + b - abs(a - b)),
        cvxpy=lambda cp, a, b, p: cp.minimum(a, b),
    ),
    _unary(
        "sin", "sin({a})", "the sine, and with `cos` also `tan`",
        rules.wave(0.0, np.sin, np.cos), rules.wave_inverse(0.0),
        scip=lambda scip, a, b, p: scip.sin(a),
    ),
    _unary(
        "cos", "cos({a})", "the cosine",
        rules.wave(np.pi / 2, np.cos, lambda x: -np.sin(x)), rules.wave_inverse(np.pi / 2),
        scip=lambda scip, a, b, p: scip.cos(a),
    ),
    _unary(
        "tanh", "tanh({a})", "the hyperbolic tangent",
        Curve(
            lambda x, p: np.tanh(x), lambda x, p: np.cosh(x) ** -2.0, rules.tanh_stationary,
            lambda x, p: (x[1] <= 0, x[0] >= 0),
        ),
        rules.tanh_inverse,
        scip=rules.tanh_in_scip,
    ),
    Operation(
        "norm", "hypot({a}, {b})", "`norm_2`, `hypot`, and the root of any sum of squares, recognised as convex",
        value=lambda a, b, p: np.hypot(a, b),
        forward=rules.norm_forward,
        backward=rules.norm_backward,
        planes=rules.norm_planes,
        bend=_always(True, False),
        scip=lambda scip, a, b, p: (a * a + b * b) ** 0.5,
        cvxpy=lambda cp, a, b, p: cp.norm(cp.vstack([a, b]), 2, axis=0),
        tangents=rules.norm_tangents,
        trend=lambda a, b, p: ((a[1] > 0, a[0] < 0), (b[1] > 0, b[0] < 0)),
    ),
    _unary(
        "signed_power", "signed_power({a}, {p})", "`jdnlp.signed_power`, and `x * fabs(x)**p` written out",
        sigmoids.SIGNED_POWER, sigmoids.signed_power_inverse,
        scip=sigmoids.signed_power_in_scip,
        cvxpy=lambda cp, a, b, p: cp.power(a, p, approx=False),
        covered=lambda a, b, p: (a[0] >= 0) & _bounded(a, b, p) & (p != 1),
        smooth=sigmoids.signed_power_smooth,
    ),
    _mean(
        "lmtd", "lmtd({a}, {b})", "`jdnlp.lmtd`, and `(a - b) / log(a / b)` written out; it implies a, b ≥ 0",
        means.LOGARITHMIC, means.integrated,
    ),
    _unary(
        "atan", "atan({a})", "the arctangent",
        sigmoids.ATAN, sigmoids.atan_inverse,
        scip=sigmoids.atan_in_scip,
        smooth=lambda ca, a, b, p: ca.atan(a),
    ),
    _unary(
        "erf", "erf({a})", "the error function, and with it the normal distribution",
        sigmoids.ERF, sigmoids.erf_inverse,
        scip=sigmoids.erf_in_scip,
        smooth=lambda ca, a, b, p: ca.erf(a),
    ),
    _mean(
        "geomean", "geomean({a}, {b}; {p})",
        "the weighted mean `a**p * b**(1 - p)`, and with it `sqrt(a * b)`, Chen's mean and Cobb-Douglas terms",
        means.GEOMETRIC, lambda geometric: geometric,
    ),
)  # fmt: skip

CODE = {operation.name: code for code, operation in enumerate(OPERATIONS)}
"""The number by which `Terms.op` names each operation. Pickles hold it, so a new row goes last."""
PRODUCT, QUOTIENT, POWER = CODE["product"], CODE["quotient"], CODE["power"]
