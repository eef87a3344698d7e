"""Tiny random problems whose optimum is known without a solver: by enumeration, or because it was planted.

Each is made of quantities near 1, and then restated at random in ways that keep its optimum: variables are rescaled and
shifted, arguments run from 1e-12 to 1e12, powers are multiplied out, rows get a big-M, and bounds are left out.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

import jdnlp
from tests.cases import Sheet

DECADES = 12
LOW, HIGH = 0.5, 3.0

RISING = {
    "root": (1, lambda a, s, c: ca.sqrt(a) / s**0.5),
    "real power": (1, lambda a, s, c: a**0.6 / s**0.6),
    "square": (2, lambda a, s, c: 0.3 * a**2 / s**2),
    "square, multiplied out": (2, lambda a, s, c: 0.2 * (a * a + 2 * c * s * a + (c * s) ** 2) / s**2),
    "cube": (3, lambda a, s, c: 0.2 * (a - c * s) ** 3 / s**3 + 0.3 * a / s),
    "cube, multiplied out": (3, lambda a, s, c: (a**3 - 3 * c * s * a**2 + (3 * c * c + 2) * s * s * a) / s**3 / 5),
    "fifth power": (5, lambda a, s, c: 0.05 * (a - c * s) ** 5 / s**5 + 0.3 * a / s),
    "reciprocal": (1, lambda a, s, c: -2 * s / a),
    "negative root": (1, lambda a, s, c: -3 * s**0.5 * a**-0.5),
    "negative square": (2, lambda a, s, c: 0.3 * a / s - s**2 * a**-2),
    "product": (2, lambda a, s, c: 0.2 * a * (a + c * s) / s**2),
    "quotient": (1, lambda a, s, c: 4 * a / (a + c * s)),
    "log": (1, lambda a, s, c: ca.log(a) - np.log(s)),
    "xlogx": (1, lambda a, s, c: 0.5 * (a * ca.log(a) + (1 - np.log(s)) * a) / s),
    "exp": (1, lambda a, s, c: 0.2 * ca.exp(a / s)),
    "steep exp": (1, lambda a, s, c: ca.exp(8 * a / s) / np.exp(8 * HIGH) + 0.3 * a / s),
    "abs": (1, lambda a, s, c: (0.5 * ca.fabs(a - c * s) + a) / s),
    "max": (1, lambda a, s, c: (ca.fmax(a, c * s) + 0.3 * a) / s),
    "min": (1, lambda a, s, c: (ca.fmin(a, c * s) + 0.3 * a) / s),
    "norm": (1, lambda a, s, c: ca.hypot(a, c * s) / s),
    "sin": (1, lambda a, s, c: 0.3 * ca.sin(3 * a / s + c) + 1.2 * a / s),
    "cos": (1, lambda a, s, c: 0.3 * ca.cos(3 * a / s + c) + 1.2 * a / s),
    "tanh": (1, lambda a, s, c: ca.tanh(a - c * s) / min(s, 1) + 0.3 * a / s),
    "atan": (1, lambda a, s, c: ca.atan(a - c * s) / min(s, 1) + 0.3 * a / s),
    "erf": (1, lambda a, s, c: ca.erf(a - c * s) / min(s, 1) + 0.3 * a / s),
    "signed square": (2, lambda a, s, c: 0.3 * (a - c * s) * ca.fabs(a - c * s) / s**2 + 0.3 * a / s),
    "signed power": (2, lambda a, s, c: 0.3 * jdnlp.signed_power(a - c * s, 1.852) / s**1.852 + 0.3 * a / s),
}
"""By name, a degree and a function of a = s · t. Each rises with t ≥ 0.5, and is of the order of 1 whatever s is."""
STEPS = "tanh", "atan", "erf"
"""With a large argument these are steps, on whose edge no value is well defined."""
PAIRS = {
    "product": (2, lambda a, b, s: 0.3 * a * b / s**2),
    "max": (1, lambda a, b, s: ca.fmax(a, b) / s),
    "min": (1, lambda a, b, s: ca.fmin(a, b) / s),
    "norm": (1, lambda a, b, s: ca.hypot(a, b) / s),
    "geometric mean": (2, lambda a, b, s: ca.sqrt(a * b) / s),
    "lmtd": (1, lambda a, b, s: jdnlp.lmtd(a, b) / s),
}
"""Likewise, and rising in both arguments."""
WAVY = {
    "quotient": (1, lambda a, b, s: a / b),
    "variable power": (1, lambda a, b, s: 0.1 * (a / s) ** (b / s)),
    "wave": (1, lambda a, b, s: b / s * ca.sin(4 * a / s)),
    "difference cubed": (3, lambda a, b, s: 0.2 * (a - b) ** 3 / s**3),
}


class Quantity(NamedTuple):
    """t, and a variable that is `scale` · t if there is one."""

    t: ca.SX
    variable: ca.SX | None = None
    scale: float = 1.0


class Writer:
    """Makes the random choices of one problem, and lists them."""

    def __init__(self, seed):
        self.rng, self.notes = np.random.default_rng([11, seed]), []
        self.count = int(self.rng.integers(2, 4))
        self.sheet, self.decades = Sheet(self.count), self.rng.choice([0, 3, DECADES, DECADES])

    def chance(self, probability, note):
        if happens := self.rng.random() < probability:
            self.notes.append(note)
        return happens

    def scale(self, degree=1):
        return 10.0 ** np.trunc(self.rng.uniform(-1, 1) * (self.decades + 0.99) / degree)

    def _choice(self, table, *quantities):
        name = list(table)[self.rng.integers(len(table))]
        degree, function = table[name]
        own = quantities[0]
        s = (
            own.scale
            if own.variable is not None and abs(np.log10(own.scale)) * degree <= DECADES
            else self.scale(degree)
        )
        s = min(s, 10.0) if name in STEPS else s
        self.notes.append(f"{name} at {s:g}")
        return function, s, [q.variable if q.variable is not None and q.scale == s else s * q.t for q in quantities]

    def rising(self, quantity):
        function, s, (a,) = self._choice(RISING, quantity)
        return function(a, s, round(self.rng.uniform(0.8, 2.2), 2))

    def pair(self, table, first, second):
        function, s, (a, b) = self._choice(table, first, second)
        return function(a, b, s)

    def continuous(self, declare, name, high=HIGH):
        scale, shift = self.scale(), self.rng.choice([-2.0, 100.0]) if self.chance(0.25, f"{name} shifted") else 0.0
        self.notes.append(f"{name} in units of {scale:g}")
        v = declare(name, scale * (LOW + shift), scale * (high + shift))
        return Quantity(v / scale - shift, None if shift else v, scale)

    def big_m(self):
        self.notes.append(f"M = {(big := 10.0 ** self.rng.integers(2, 9)):g}")
        return big

    def case(self, name, cost, probabilities, optimum=None):
        sense, money = self.rng.choice([1, -1]), 10.0 ** self.rng.choice([0, 0, -2, 6])
        facts = {"optimum": None if optimum is None else sense * money * optimum, "size": 30 * money}
        return self.sheet.case(f"{name}: {', '.join(self.notes)}", sense * money * cost, sense, probabilities, **facts)


def _values(expression, symbols, points):
    return ca.Function("at", [ca.vertcat(*symbols)], [expression]).map(len(points))(np.transpose(points)).full().ravel()


def enumerated(seed):
    """Integers on a small grid, and continuous variables that they determine. It may be infeasible."""
    w = Writer(seed)
    sheet, rng = w.sheet, w.rng
    whole = [sheet.first("x", 0, 4, True), sheet.second("y", 0, 4, True), sheet.second("z", 0, 2, True)]
    switch = (sheet.first if rng.random() < 0.5 else sheet.second)("switch", 0, 1, True)
    x, y, z = exact = [Quantity(LOW + 0.6 * n) for n in whole]
    grid = list(itertools.product(range(5), range(5), range(3)))
    cost = rng.uniform(-1, 1) * w.rising(x) + rng.uniform(-2, 0) * switch
    for k in range(2):
        a, b = (exact[j] for j in rng.permutation(3)[:2])
        row = w.pair(PAIRS | WAVY, a, b) + rng.choice([-1, 1]) * w.rising(exact[1 + k])
        # Sides lie well between the values that the row takes, so that no tolerance decides what is feasible.
        values = np.sort(_values(row, whole, grid))
        between = ((values[1:] + values[:-1]) / 2)[np.diff(values) > 1e-2]
        side = sheet.parameter(rng.choice(between[len(between) // 5 :], w.count) if len(between) else values[-1] + 1)
        if w.chance(0.4, "a row through a variable"):
            scale, limit = w.scale(), np.inf if rng.random() < 0.5 else 100.0
            level = sheet.second(f"level{k}", -limit * scale, limit * scale, best=scale * row)
            sheet.equal(level / scale, row)
            row = level / scale
        sheet.at_most(row, side + w.big_m() * (1 - switch) if k and rng.random() < 0.6 else side)
    cost += sheet.parameter(rng.uniform(-1.5, 1.5, w.count)) * w.pair(PAIRS | WAVY, y, x if rng.random() < 0.5 else z)
    case = w.case("enumerated", cost - 0.3 * y.t - 0.2 * z.t, rng.dirichlet(np.full(w.count, 3.0)))
    return replace(case, optimum=case.brute_force())


def planted(seed):
    """Each scenario needs y to reach a level, or pays to be excused, and x must cover y. Every cost rises with both.

    So each y is its level or the least allowed, and x is the largest y. A term that is 0 there keeps that optimum.
    """
    w = Writer(seed)
    sheet, rng, p = w.sheet, w.rng, w.rng.dirichlet(np.full(w.count, 3.0))
    high = np.inf if w.chance(0.15, "no upper bounds") else HIGH
    symbols = []

    def kept(declare):
        return lambda *declaration: symbols.append(declare(*declaration)) or symbols[-1]

    x, y = w.continuous(kept(sheet.first), "x", high), w.continuous(kept(sheet.second), "y", high)
    levels, ends = rng.uniform(0.8, 2.8, w.count).round(2), np.array([[0.0, 0.0], [1.0, 1.0]])

    def at(expression, xs, ys):
        """At values of t, which each variable is affine in."""
        offsets = np.array([_values(q.t, symbols, ends[:1])[0] for q in (x, y)])
        return _values(expression, symbols, (np.c_[xs + 0 * ys, ys] - offsets) * [x.scale, y.scale])

    need = w.rising(y)
    wanted, fee = sheet.parameter(at(need, LOW, levels)), np.inf
    cost = rising = w.rising(x) + w.rising(y) + 0.5 * (x.t + y.t) + (w.pair(PAIRS, x, y) if rng.random() < 0.5 else 0)
    if w.chance(0.4, "excuses"):
        excused, fee = sheet.second("excused", 0, 1, True), round(rng.uniform(0.5, 6), 2)
        wanted, cost = wanted - w.big_m() * excused, cost + fee * excused
    sheet.at_most(wanted, need)
    sheet.at_most(*[(y.t, x.t), (1, x.t / y.t), (y.t * y.t, x.t * y.t), (ca.log(y.t), ca.log(x.t))][rng.integers(4)])
    choices = []
    for excuses in itertools.product([False, True][: 1 + (fee < np.inf)], repeat=w.count):
        ys = np.where(excuses, LOW, levels)
        choices.append((p @ (at(rising, ys.max(), ys) + np.where(excuses, fee, 0.0)), ys))
    optimum, ys = min(choices, key=lambda choice: choice[0])
    if w.chance(0.4, "wells"):
        wave = w.pair(WAVY, x, y)
        cost += (wave - sheet.parameter(at(wave, ys.max(), ys))) ** 2
    if w.chance(0.2, "a gentle bowl"):  # r - r² / 4 is at most 1, at r = 2
        scale = w.scale(2)
        r = sheet.second("r", 0) / scale
        cost, optimum = cost - r + r * r / 4, optimum - 1
    if w.chance(0.2, "a penalty"):
        spare = sheet.second("spare", 0)
        sheet.at_most(y.t, x.t + spare)
        cost += 10.0 ** rng.integers(3, 11) * spare
    if w.chance(0.05, "a ray"):
        cost, optimum = cost - w.scale() * sheet.second("ray", 0), -np.inf
    if fee == np.inf and w.chance(0.1, "too low a limit"):
        limit = w.rising(x)
        sheet.at_most(limit, at(limit, levels.max() - 0.1, levels)[0])
        optimum = np.inf
    return w.case("planted", cost, p, optimum)
