"""Problems for every method: seeded random ones by kind, and a list with known optima.

case = random_case("bilinear", seed=3)        # or KNOWN["duality gap"]()
result = jdnlp.solve(case.problem, "jd2")
assert not case.faults(result, attained=[case.brute_force()])
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

import jdnlp
from tests.cases import Case, Recourse, Sheet, box_excess, excess

BILINEAR = (lambda a, b, p: a * b, lambda a, b, p: a * b, lambda a, b, p: a**2, lambda a, b, p: (a - p) * (b + p))
CONVEX = (
    lambda a, b, p: (a - p * b) ** 2,
    lambda a, b, p: a**2 + a * b + b**2,
    lambda a, b, p: ca.exp(0.3 * (a - p * b)),
    lambda a, b, p: -ca.log(a + b + 4 + p),
    lambda a, b, p: -ca.sqrt(a + 2 + p),
    lambda a, b, p: ca.fabs(a - p),
    lambda a, b, p: ca.fmax(a, p * b),
    lambda a, b, p: p / (a + 2.5),
)
GENERAL = (
    *CONVEX[2:],
    lambda a, b, p: a * b,
    lambda a, b, p: a / (b + 2 + p),
    lambda a, b, p: 0.2 * a**3,
    lambda a, b, p: (a + 2) ** 0.6,
    lambda a, b, p: (a + 2.5) ** (p - 0.25),
    lambda a, b, p: (a + 2.1) * ca.log(a + 2.1),
    lambda a, b, p: a * ca.fabs(a),
    lambda a, b, p: ca.fmin(a, b * p),
    lambda a, b, p: ca.sin(2 * a + p),
    lambda a, b, p: b * ca.cos(a),
    lambda a, b, p: ca.tanh(a - p * b),
    lambda a, b, p: 0.3 * a * b * (a + b),
)
"""Each is finite for a, b ≥ -2 and p in [0.5, 1.5]."""


@dataclass(frozen=True)
class Recipe:
    terms: tuple = BILINEAR
    integer_design: bool = False
    integer_recourse: bool = False
    nonconvex_design: bool = False
    duality_gap: bool = False
    complete: bool = True
    """Each row has a slack with a price, so that every design is feasible."""
    slack_limit: float = 100.0
    infeasible: bool = False
    objective: str = "general"
    count: int | None = None
    sense: int = 1
    penalty: float = 1.0
    """The order of magnitude of that price."""
    spread: float = 0.0
    """Units of variables, rows and money are up to this many powers of ten from 1."""


RECIPES = {
    "bilinear": Recipe(),
    "general": Recipe(GENERAL),
    "convex recourse": Recipe(CONVEX, integer_design=True),
    "integer design": Recipe(integer_design=True),
    "integer recourse": Recipe(integer_recourse=True, complete=False),
    "nonconvex X0": Recipe(nonconvex_design=True),
    "duality gap": Recipe(duality_gap=True),
    "incomplete recourse": Recipe(complete=False),
    "general incomplete": Recipe(GENERAL, integer_design=True, complete=False),
    "infeasible": Recipe(complete=False, infeasible=True),
    "constant objective": Recipe(complete=False, objective="constant"),
    "one scenario": Recipe(complete=False, count=1),
    "optimum 0": Recipe(complete=False, objective="zero"),
    "maximise": Recipe(sense=-1),
    "badly scaled": Recipe(complete=False, spread=3.0),
    "unbounded recourse": Recipe(slack_limit=np.inf),
}
KINDS = (*RECIPES, "matrix")


def _from_recipe(name, recipe, rng, count):
    """Two variables in each stage, two nonlinear rows and a linear one, all met by a planted point."""
    count = recipe.count or max(count, 1 + recipe.infeasible)
    sheet, convex = Sheet(count), recipe.terms is CONVEX

    def unit():
        return 10.0 ** np.round(rng.uniform(-recipe.spread, recipe.spread))

    def number(low=-2.0, high=2.0, varies=0.5):
        values = rng.uniform(low, high, count).round(2)
        return sheet.parameter(values) if rng.random() < varies else float(values[0])

    symbols, z, planted, boxes = [], [], [], []
    for j, integer in enumerate([recipe.integer_design, False, recipe.integer_recourse, False]):
        lb, ub, scale = int(rng.choice([-2, -1, 0, 0])), int(rng.integers(1, 4)), unit()
        symbols.append((sheet.first if j < 2 else sheet.second)(f"v{j}", lb * scale, ub * scale, integer))
        values = rng.integers(lb, ub + 1, count) if integer else rng.uniform(lb, ub, count).round(2)
        z.append(symbols[-1] / scale)
        planted.append(scale * (values if j >= 2 else np.full(count, values[0])))
        boxes.append((lb, ub))

    def at_planted(expression):
        return sheet.values(expression, symbols, np.transpose(planted))

    def nonlinear(terms):
        total = sum(number() * v for v in z if rng.random() < 0.7)
        for _ in range(terms):
            a = int(rng.integers(2, 4))
            pair = rng.permutation([a, rng.choice([j for j in range(4) if j != a])])
            term = recipe.terms[rng.integers(len(recipe.terms))](z[pair[0]], z[pair[1]], number(0.5, 1.5))
            total += number(0.1 if convex else -2.0) * term
        return total

    cost = nonlinear(2) + number() * z[0] + number() * z[1]
    for k, row in enumerate([nonlinear(2), nonlinear(1), z[2] + z[3] - number(0.5, 1.5) * z[0] - number() * z[1]]):
        side, scale = sheet.parameter(at_planted(row) + rng.uniform(0.05, 1.5, count)), unit()
        if recipe.complete:
            slack = sheet.second(f"slack{k}", 0, recipe.slack_limit, best=ca.fmax(row - side, 0))
            row, cost = row - slack, cost + recipe.penalty * number(1.0, 6.0) * slack
        sheet.at_most(scale * row, scale * side)
    if not convex and rng.random() < 0.5 or recipe.slack_limit == np.inf:
        made, scale = z[2] * z[rng.choice([1, 3])] + number() * z[0], unit()
        limit = np.inf if recipe.slack_limit == np.inf else 30 * scale
        output = sheet.second("output", -limit, limit, best=scale * made)
        sheet.equal(output, scale * made)
        cost += number() * output / scale
    if recipe.nonconvex_design:
        row = z[0] * z[1] * number(varies=0) - (z[0] - number(varies=0)) ** 2
        sheet.at_most(row, at_planted(row)[0] + 0.2)
        cost += number(0.5, 3.0, varies=0) * (z[1] + 2) ** 0.6
    elif rng.random() < 0.5:
        sheet.at_most(z[0] + z[1], at_planted(z[0] + z[1])[0] + 0.5)
    if recipe.duality_gap:
        bends = np.where(np.arange(count) % 2, 2.0 + count, -2.0) * rng.uniform(1, 2, count)
        cost += sheet.parameter(bends) * (z[1] - number(*boxes[1], varies=1)) ** 2
    if recipe.infeasible:
        # One scenario keeps z0 + z1 away from a value, and another keeps it close: each alone may well be feasible.
        sides = np.r_[1.0, -1.0, np.zeros(count)][:count]
        distance = (z[0] + z[1] - at_planted(z[0] + z[1])[0]) ** 2
        sheet.at_most(sheet.parameter(sides) * (distance - 0.3) + sheet.parameter(abs(sides)) * (0.05 + z[3] ** 2), 0)
    optimum, money = np.inf if recipe.infeasible else None, unit()
    if recipe.objective == "constant":
        cost = optimum = float(rng.integers(-3, 4))
    elif recipe.objective == "zero":
        product = z[1] * z[2] + z[3]
        cost, optimum = (product - sheet.parameter(at_planted(product))) ** 2, 0.0
    weights = rng.dirichlet(np.full(count, 3.0))
    return sheet.case(name, recipe.sense * money * cost, recipe.sense, weights, optimum=optimum, size=10 * money)


def _matrix_scenario(rng, weight, planted):
    """x = (u, w, t) with x0 = M u + G w. The length of w and that of y differ between scenarios."""
    extra, factors = int(rng.integers(0, 2)), int(rng.integers(1, 3))
    x0, x, y = ca.SX.sym("x0", 2), ca.SX.sym("x", 3 + extra), ca.SX.sym("y", factors + 1)
    M, G = np.eye(2) + rng.uniform(-0.4, 0.4, (2, 2)).round(1), rng.uniform(-1, 1, (2, extra)).round(1)
    H, c = np.c_[M, G, np.zeros(2)], weight * np.r_[rng.uniform(-1, 1, 2 + extra).round(2), 1.0]
    x_box = np.r_[-30, -30, np.zeros(extra), -np.inf], np.r_[30, 30, np.ones(extra), np.inf]
    y_box = np.r_[np.full(factors, -1), -4], np.r_[np.full(factors, 2), 4], np.arange(factors + 1) < rng.integers(0, 2)
    A, B = rng.uniform(-2, 2, (3, x.numel())).round(1), rng.uniform(-2, 2, (3, y.numel())).round(1)
    A[:, -1] = -1, -1, 0
    u = np.linalg.solve(M, planted)
    b = np.r_[rng.uniform(-1, 1, 2), A[2, :2] @ u + rng.uniform(0.1, 1)]
    ball = ca.sumsqr(x[:2]), float(u @ u + rng.uniform(0.5, 9))
    X = jdnlp.Set(x, [ball[0] <= ball[1]], lb=x_box[0], ub=x_box[1])
    Y = jdnlp.Set(y, [y[-1] == y[0] * y[factors - 1]], lb=y_box[0], ub=y_box[1], integer=y_box[2])
    equalities = ca.vertcat(excess(x0, ca.DM(H) @ x), excess(y[-1], y[0] * y[factors - 1]))
    rows = excess(ca.DM(A) @ x + ca.DM(B) @ y, ca.DM(b))
    misses = ca.vertcat(ca.fabs(equalities), rows, excess(*ball), box_excess(x, *x_box), box_excess(y, *y_box))
    free = ca.SX.sym("free", extra + factors)
    w = ca.vertcat(ca.SX(0, 1), *(free[k] for k in range(extra)))
    ys = ca.vertcat(free[extra:], free[extra] * free[-1])
    xs = ca.vertcat(ca.DM(np.linalg.inv(M)) @ (x0 - (ca.DM(G) @ w if extra else 0)), w)
    t = ca.mmax(ca.DM(A[:2, :-1]) @ xs + ca.DM(B[:2]) @ ys - b[:2])
    recourse = Recourse(
        ca.Function("judge", [x0, ca.vertcat(x, y)], [ca.dot(ca.DM(c), x), ca.vertcat(misses, box_excess(x0, 0, 2))]),
        ca.Function("lift", [x0, free], [ca.vertcat(xs, t, ys)]),
        [(0, 1, False)] * extra + [(-1, 2, whole) for whole in y_box[2][:factors]],
    )
    return jdnlp.Scenario(c, H, A, B, X, Y, b=b), recourse


def _from_matrices(name, rng, count):
    planted = rng.uniform(0, 2, 2)
    scenarios, recourse = zip(*(_matrix_scenario(rng, 1 / count, planted) for _ in range(count)), strict=True)

    def points(result):
        return [np.r_[x, y] for x, y in zip(result.x, result.y, strict=True)]

    problem = jdnlp.Problem(jdnlp.Set(2, lb=0, ub=2), scenarios)
    return Case(name, problem, 1, [(0, 2, False)] * 2, list(recourse), points, size=10.0)


def random_case(kind, seed, count=None, **changes):
    """A problem of one of `KINDS`, with 2 to 4 scenarios by default. Only "infeasible" has no feasible point."""
    rng, name = np.random.default_rng([KINDS.index(kind), seed]), f"{kind} {seed}"
    count = count or int(rng.integers(2, 5))
    if kind == "matrix":
        return _from_matrices(name, rng, count)
    return _from_recipe(name, replace(RECIPES[kind], **changes), rng, count)


def _duality_gap():
    """-4(x - 0.5)² + 8(x - 0.4)² is least at 0.3, and its Lagrangian bound is -1."""
    s = Sheet(2)
    cost = s.parameter([-8, 16]) * (s.first("x", 0, 1) - s.parameter([0.5, 0.4])) ** 2
    return s.case("duality gap", cost, optimum=-0.08)


def _newsvendor():
    """With a concave cost the best size is 0 or a demand: 130 earns 3 · 103 - 8 · 130^0.6."""
    s = Sheet(3)
    size, demand = s.first("size", 0, 200), s.parameter([80, 100, 130])
    sold = s.second("sold", 0, best=ca.fmin(size, demand))
    s.at_most(sold, size)
    s.at_most(sold, demand)
    return s.case("newsvendor", 3 * sold - 8 * size**0.6, -1, [0.3, 0.4, 0.3], optimum=309 - 8 * 130**0.6, size=300)


def _hyperbola():
    """x · y ≥ d makes the cost x + 4 / x, but y ≤ 3 in the last scenario needs x ≥ 7 / 3."""
    s = Sheet(3)
    x, demand = s.first("x", 0.5, 5), s.parameter([1, 4, 7])
    y = s.second("y", 0, 3, best=demand / x)
    s.at_most(demand, x * y)
    return s.case("hyperbola", x + y, optimum=7 / 3 + 12 / 7)


def _trucks():
    """Whole trucks of size x carry 3 or 5, at 1 a truck and 0.7 a unit of size. Size 3 needs 1 and 2 of them."""
    s = Sheet(2)
    x, trucks = s.first("x", 1, 6), s.second("trucks", 0, 5, integer=True)
    s.at_most(s.parameter([3, 5]), x * trucks)
    return s.case("trucks", 0.7 * x + trucks, optimum=3.6)


def _tracking():
    """The recourse y = (x + d) / 2 leaves the mean of (x - d)² / 2, and the best whole x is 2."""
    s = Sheet(3)
    x, target = s.first("x", 0, 5, integer=True), s.parameter([0, 1, 4])
    y = s.second("y", best=(x + target) / 2)
    return s.case("convex recourse", (y - x) ** 2 + (y - target) ** 2, optimum=1.5)


def _ring():
    """Outside the unit circle, the point nearest to the mean target (0.3, 0.4) is 0.5 away. The variance adds 0.25."""
    s = Sheet(2)
    a, b = s.first("a", -2, 2), s.first("b", -2, 2)
    s.at_most(1, a**2 + b**2)
    return s.case("ring", (a - s.parameter([0, 0.6])) ** 2 + (b - s.parameter([0, 0.8])) ** 2, optimum=0.5)


def _depot():
    """Carrying from a depot is cheaper than fetching, so it goes to the Fermat point of a 3-4-5 triangle."""
    s = Sheet(3)
    depot, site = [s.first(name, -5, 5) for name in "ab"], [s.parameter([0, 4, 0]), s.parameter([0, 0, 3])]
    drop = ca.vertcat(*(s.second(name, best=at) for name, at in zip("uv", site, strict=True)))
    cost = ca.norm_2(drop - ca.vertcat(*depot)) + 2 * ca.norm_2(drop - ca.vertcat(*site))
    return s.case("depot", cost, optimum=(25 + 12 * 3**0.5) ** 0.5 / 3)


def _parity():
    """One scenario needs x even and the other odd, which no relaxation sees."""
    s = Sheet(2)
    x, half = s.first("x", 0, 5), s.second("half", 0, 3, integer=True)
    s.equal(x, 2 * half + s.parameter([0, 1]))
    return s.case("parity", x, optimum=np.inf)


def _penalties():
    """Costs of 1 beside many unpaid ones of 9e8. At x = 3 the best loads earn 9.3, 12.2 and 13.6."""
    s = Sheet(3)
    x, y = s.first("x", 0, 3, integer=True), [s.second(f"y{j}", 0, 4, integer=True) for j in range(3)]
    slacks = [s.second(f"slack{j}", 0, best=ca.fmax(1 - sum(y), 0)) for j in range(60)]
    s.at_most(3 * y[0] + 5 * y[1] + 4 * y[2], s.parameter([7, 11, 13]) + 2 * x)
    for slack in slacks:
        s.at_most(1, sum(y) + slack)
    return s.case("penalties", x - 2 * y[0] - 3.5 * y[1] - 2.9 * y[2] + 9e8 * sum(slacks), optimum=-8.7)


KNOWN = {
    "duality gap": _duality_gap,
    "newsvendor": _newsvendor,
    "hyperbola": _hyperbola,
    "trucks": _trucks,
    "convex recourse": _tracking,
    "ring": _ring,
    "depot": _depot,
    "parity": _parity,
    "penalties": _penalties,
}
"""Functions that make the problems whose optima are worked out on paper."""
