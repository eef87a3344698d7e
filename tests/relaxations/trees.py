"""Hypothesis strategies: random expression trees with parameters anywhere, over random boxes."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from hypothesis import assume
from hypothesis import strategies as st

from jdnlp import lmtd, signed_power
from relaxations import Form, FormError, complete, factorize

X, P = ca.SX.sym("x", 3), ca.SX.sym("p", 2)
INSTANCES, POINTS = 2, 60
LARGE = 1e5
"""Points at which some subexpression is larger than this are left out, since rounding would decide there."""

UNARY = {
    **{name: getattr(ca, name) for name in ("sqrt", "exp", "log", "fabs", "sin", "cos", "tanh", "cosh", "log1p")},
    "atan": ca.atan,
    "erf": ca.erf,
    **{f"signed {p}": lambda a, p=p: signed_power(a, p) for p in (0.54, 1.852)},
    **{f"**{p}": lambda a, p=p: a**p for p in (2, 3, 4, 5, -1, -2, -3, 0.6, 1.5, -0.5)},
    "**p": lambda a: a ** P[0],
    "2**": lambda a: 2**a,
    "xlogx": lambda a: a * ca.log(a),
    "root of square + 1": lambda a: ca.sqrt(a**2 + 1),
    "-": lambda a: -a,
}
BINARY = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "**": lambda a, b: a**b,
    "min": ca.fmin,
    "max": ca.fmax,
    "norm": lambda a, b: ca.norm_2(ca.vertcat(a, b)),
    "root of product": lambda a, b: ca.sqrt(a * b),
    "Cobb-Douglas": lambda a, b: a**0.3 * b**0.5,
    "log mean": lambda a, b: lmtd(ca.fabs(a), ca.fabs(b)),
    "times magnitude": lambda a, b: a * b * ca.fabs(a) ** 0.852,
    "quadratic": lambda a, b: a**2 + P[1] * a * b + 2 * b**2,
}
LEAVES = {"x0": X[0], "x1": X[1], "x2": X[2], "p0": P[0], "p1": P[1], "2": 2, "-0.5": -0.5}
LEAVES |= {"x0-1": X[0] - 1, "x1+x2": X[1] + X[2], "p1*x1": P[1] * X[1], "3-2*x2": 3 - 2 * X[2]}

trees = st.recursive(
    st.sampled_from(list(LEAVES)),
    lambda tree: st.tuples(st.sampled_from(list(UNARY)), tree) | st.tuples(st.sampled_from(list(BINARY)), tree, tree),
    max_leaves=5,
).filter(lambda tree: not isinstance(tree, str))
numbers = st.sampled_from([0.0, 1.0, -1.0, 2.0, 3.0, 0.5]) | st.integers(-400, 400).map(lambda n: n / 100)
widths = st.sampled_from([0.0, 1e-7, 1.0, 2.0, 30.0]) | st.integers(1, 700).map(lambda n: n / 100)


@st.composite
def intervals(draw, infinite=True):
    lo = draw(numbers)
    hi, open_ends = lo + draw(widths), draw(st.sampled_from(["", "", "", "", "lo", "hi", "lo hi"])) if infinite else ""
    return -np.inf if "lo" in open_ends else lo, np.inf if "hi" in open_ends else hi


def expression(tree):
    if isinstance(tree, str):
        return ca.SX(LEAVES[tree])
    return (UNARY if len(tree) == 2 else BINARY)[tree[0]](*map(expression, tree[1:]))


def inside(lb, ub, rng, count=POINTS):
    """Points of a box. Many are on its faces, or at 0, where rules change."""
    lo = np.where(np.isfinite(lb), lb, np.minimum(ub, 0) - 9)
    hi = np.where(np.isfinite(ub), ub, np.maximum(lb, 0) + 9)
    points = rng.uniform(lo, hi, (count, len(lo)))
    return np.choose(rng.choice(4, points.shape, p=[0.7, 0.12, 0.12, 0.06]), [points, lo, hi, np.clip(0, lo, hi)])


@dataclass(frozen=True)
class Graph:
    """The form that minimises a tree, repeated for each of some points z of its graph, and CasADi's values there."""

    tree: tuple
    form: Form
    z: np.ndarray
    values: np.ndarray
    batch: Form
    instance: np.ndarray
    rng: np.random.Generator

    def __repr__(self):
        return f"{expression(self.tree)} over {self.batch.lb[0, :3]} to {self.batch.ub[0, :3]}"

    def with_batch(self, batch):
        return replace(self, batch=batch, form=batch[self.instance])


@st.composite
def graphs(draw, infinite=True, trees=trees):
    tree, (lb, ub) = draw(trees), np.array([draw(intervals(infinite)) for _ in range(3)]).T
    data = np.array([[draw(numbers), draw(numbers)] for _ in range(INSTANCES)])
    rng, f = np.random.default_rng(draw(st.integers(0, 99))), expression(tree)
    try:
        batch = factorize(X, lb=lb, ub=ub, objective=f, parameters=P, values=data)
    except FormError as error:
        assert "NaN or infinite" in str(error)
        assume(False)
    x, instance = inside(lb, ub, rng), rng.integers(INSTANCES, size=POINTS)
    values = ca.Function("f", [X, P], [f]).map(POINTS)(x.T, data[instance].T).full()[0]
    z = complete(batch[instance], x)
    kept = (np.abs(values) < LARGE) & (np.abs(z) < LARGE).all(axis=1)
    assume(kept.any() and batch.terms.count)
    return Graph(tree, batch[instance[kept]], z[kept], values[kept], batch, instance[kept], rng)


def assert_in_box(form, z, tolerance=1e-10):
    slack = tolerance * (1 + np.abs(z))
    assert (form.lb <= z + slack).all() and (z - slack <= form.ub).all()


def assert_rows_hold(rows, z, tolerance=1e-10):
    activity, slack = rows.activity(z), tolerance * (1 + replace(rows, val=np.abs(rows.val)).activity(np.abs(z)))
    assert (rows.lo <= activity + slack).all() and (activity - slack <= rows.hi).all()
