"""Random forms with points that are known to be feasible, in arithmetic far finer than the engine's.

The points lie on faces, at 0 and on the sides of rows, so a bound that is rounded the wrong way passes one.
"""

from bisect import bisect
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import mpmath
import numpy as np
import pytest
from hypothesis import strategies as st

from jdnlp.solvers.engine.batch import Strategy
from jdnlp.solvers.engine.builds import kernel
from relaxations import OPERATIONS, Form, Rows, Terms

compiled = pytest.mark.skipif(kernel() is None, reason="the engine is not built")
STRATEGIES = [Strategy(logarithms, independent) for logarithms in (False, True) for independent in (False, True)]

mp = mpmath.mp.clone()
mp.prec = 300
NAMES = [operation.name for operation in OPERATIONS]
PAIRS = {operation.name for operation in OPERATIONS if operation.curve is None}
EXPONENTS = {
    "power": [2, 2, 3, 4, 5, -1, -2, -3, 0.5, 0.6, 1.5, -0.5, 1 / 3, 0, 1],
    "signed_power": [0.5, 0.54, 1, 1.852, 2, 3],
    "geomean": [0.5, 0.3, 0.01, 0.95],
}
RULES = {
    "product": lambda a, b, p: a * b,
    "quotient": lambda a, b, p: a / b,
    "power": lambda a, b, p: a**p,
    "log": lambda a, b, p: mp.log(a),
    "xlogx": lambda a, b, p: a * mp.log(a) if a else a,
    "abs": lambda a, b, p: abs(a),
    "max": lambda a, b, p: max(a, b),
    "min": lambda a, b, p: min(a, b),
    "norm": lambda a, b, p: mp.hypot(a, b),
    "signed_power": lambda a, b, p: mp.sign(a) * abs(a) ** p,
    "lmtd": lambda a, b, p: min(a, b) if a == b or not a * b else (a - b) / mp.log(a / b),
    "geomean": lambda a, b, p: a**p * b ** (1 - p),
    **{name: lambda a, b, p, f=name: getattr(mp, f)(a) for name in ("exp", "sin", "cos", "tanh", "atan", "erf")},
}
LARGEST = 1e9


def exactly(name, a, b, p):
    """An operation's value, or None outside its domain or if it is very large."""
    a, b, p = mp.mpf(a), mp.mpf(b), mp.mpf(p)
    if (name in ("lmtd", "geomean") and min(a, b) < 0) or (name == "exp" and abs(a) > 1e4):
        return None
    try:
        w = RULES[name](a, b, p)
    except ZeroDivisionError:
        return None
    return w if isinstance(w, mp.mpf) and abs(w) < LARGEST else None


def dot(numbers, z):
    return mp.fdot(map(float, numbers), z)


def down(x):
    """The largest double that is at most x."""
    return float(x) if float(x) <= x else float(np.nextafter(float(x), -np.inf))


def up(x):
    return -down(-x)


def pick(rng, options, shares=None):
    """Like `rng.choice`, at a tenth of its cost."""
    if shares is None:
        return options[int(len(options) * rng.random())]
    return options[bisect(list(accumulate(shares))[:-1], rng.random())]


def number(rng):
    kind = pick(rng, range(4), [0.35, 0.45, 0.15, 0.05])
    if kind == 0:
        return float(pick(rng, [0.0, 0.0, -0.0, 1.0, -1.0, 2.0, 0.5, np.pi, -np.pi / 2, np.exp(-1)]))
    return rng.uniform(-3, 5) * 10.0 ** [0, rng.integers(-7, 7), pick(rng, [-300, -160, -20])][kind - 1]


def interval(rng, positive):
    low = abs(number(rng)) if positive else number(rng)
    width = pick(rng, [0.0, 1e-12, 1e-7, 1e-3, 30.0, rng.uniform(0, 7)], [0.06, 0.03, 0.04, 0.07, 0.1, 0.7])
    return (low, low + width) if positive or rng.random() < 0.7 else (low - width, low)


def inside(rng, low, high):
    return pick(rng, [rng.uniform(low, high), low, high, min(max(0.0, low), high)], [0.6, 0.16, 0.16, 0.08])


class Builder:
    """A form that grows by one variable at a time, and its points. A point that leaves a domain is dropped."""

    def __init__(self, rng, count):
        self.rng, self.points = rng, [[] for _ in range(count)]
        self.lb, self.ub, self.integer, self.terms, self.rows = [], [], [], [], []

    def add(self, values, low=-np.inf, high=np.inf, integer=False):
        self.points = [[*z, mp.mpf(w)] for z, w in zip(self.points, values, strict=True) if w is not None]
        self.lb, self.ub, self.integer = [*self.lb, low], [*self.ub, high], [*self.integer, integer]
        return len(self.lb) - 1

    def variable(self, low, high, integer=False):
        low, high = (np.floor(low), np.ceil(high)) if integer else (low, high)
        values = [inside(self.rng, low, high) for _ in self.points]
        return self.add([float(np.round(x) if integer else x) for x in values], low, high, integer)

    def term(self, name, a, b, p=None):
        """None if no point is in its domain."""
        p, b = float(pick(self.rng, EXPONENTS.get(name, [0]))) if p is None else p, b if name in PAIRS else a
        values = [exactly(name, z[a], z[b], p) for z in self.points]
        if all(w is None for w in values):
            return None
        self.terms.append((NAMES.index(name), len(self.lb), a, b, p))
        return self.add(values)

    def sum(self, weights, level, auxiliary=True):
        """level + Σ weight · variable, by a definition or by an equality."""
        self.rows.append(({**weights, len(self.lb): -1.0}, -level, -level, len(self.lb) if auxiliary else -1))
        return self.add([level + dot(weights.values(), [z[j] for j in weights]) for z in self.points])

    def weights(self, most=3):
        chosen = self.rng.choice(len(self.lb), min(len(self.lb), self.rng.integers(1, most + 1)), replace=False)
        return {int(j): pick(self.rng, [1.0, -1.0, self.rng.normal(), 100 * self.rng.normal()]) for j in chosen}

    def grow(self, names):
        for name in names:
            if self.rng.random() < 0.25:
                self.sum(self.weights(), number(self.rng))
            self.term(name, *self.rng.integers(len(self.lb), size=2).tolist())

    def sides(self, values):
        """Sides that the first point just meets, or that all do. The points that miss them are dropped."""
        kept = values[: pick(self.rng, [1, 3, len(values)])]
        kind = self.rng.integers(3)
        low, high = down(min(kept)) if kind != 0 else -np.inf, up(max(kept)) if kind != 1 else np.inf
        self.points = [z for z, w in zip(self.points, values, strict=True) if low <= w <= high]
        return low, high

    def bound(self, j):
        low, high = self.sides([z[j] for z in self.points])
        self.lb[j], self.ub[j] = max(self.lb[j], low), min(self.ub[j], high)

    def constrain(self):
        weights = self.weights()
        values = [dot(weights.values(), [z[j] for j in weights]) for z in self.points]
        self.rows.append((weights, *self.sides(values), -1))

    def form(self, cost, offset=0.0):
        entries = [(r, j, a) for r, row in enumerate(self.rows) for j, a in row[0].items()]
        row, col, val = np.array(entries).reshape(-1, 3).T
        lo, hi, defines = np.array([row[1:] for row in self.rows]).reshape(-1, 3).T
        *indices, p = np.array(self.terms).reshape(-1, 5).T
        terms = Terms(*(each.astype(int) for each in indices), p[None], np.zeros(len(p), int))
        rows = Rows.of(row.astype(int), col.astype(int), val[None], lo[None], hi[None])
        form = Form.linear(self.lb, self.ub, rows, [cost.get(j, 0.0) for j in range(len(self.lb))], offset)
        return replace(form, integer=np.array(self.integer), defines=defines.astype(int), terms=terms)


@dataclass(frozen=True)
class Planted:
    form: Form
    points: list

    @cached_property
    def costs(self):
        return [dot(self.form.cost[0], z) + float(self.form.offset[0]) for z in self.points]

    def cheap(self, cutoff):
        """(point, cost) for the points that cost at most the cutoff."""
        return [(z, cost) for z, cost in zip(self.points, self.costs, strict=True) if cost <= cutoff]


def plant(names, seed, positive=False, integers=True, count=24):
    rng = np.random.default_rng(seed)
    built = Builder(rng, count)
    for _ in range(free := rng.integers(1, 4)):
        built.variable(*interval(rng, positive or rng.random() < 0.3), integer=integers and rng.random() < 0.15)
    built.grow(names)
    for j in range(len(built.lb)):
        if j < free and rng.random() < 0.12:
            built.lb[j], built.ub[j] = pick(rng, [(-np.inf, built.ub[j]), (built.lb[j], np.inf), (-np.inf, np.inf)])
        elif j >= free and rng.random() < 0.3:
            built.bound(j)
    for _ in range(rng.integers(3)):
        built.constrain()
    cost = built.weights(4) | {len(built.lb) - 1: rng.normal()}
    if built.rows and rng.random() < 0.3:  # a point on this row's side is then optimal
        weights, low, _, _ = built.rows[-1]
        cost = {j: a if low > -np.inf else -a for j, a in weights.items()}
    return Planted(built.form(cost, number(rng)), built.points)


seeds = st.integers(0, 2**32)
operations = st.lists(st.sampled_from(NAMES), max_size=5)
monomials = st.lists(st.sampled_from(["product", "product", "quotient", "power", "exp"]), min_size=2, max_size=6)


def several(seed, count):
    """Each of Hypothesis's examples stands for some forms, since drawing one costs more than checking it."""
    return [(seed, k) for k in range(count)]
