"""Feasible points of whole problems, found by random search in the user's own expressions with no solver."""

from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np
from hypothesis import strategies as st

from jdnlp.base.budget import Budget
from jdnlp.methods.auto.cut_model import WALL, bucket_of
from jdnlp.methods.auto.search import _for_the_tree
from jdnlp.methods.context import Context
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import Prepared
from relaxations import complete
from tests.cases import ON_GRID, Sheet, _columns
from tests.problems import random_case
from tests.subproblems.sampling import prepared

DESIGNS, RECOURSES, ROUNDS = 24, 24, 7
ROUNDING = 1e-8


def _entangled(seed):
    """Terms of x0 alone that scenarios share or differ in, a cost that can move, and products of sums and binaries."""
    rng, s = np.random.default_rng(seed), Sheet(3)
    a, b, on = s.first("a", 0, 3), s.first("b", -1, 2), s.first("on", 0, 1, integer=True)
    u, v, k = s.second("u", -1, 2), s.second("v", 0, 3), s.second("k", 0, 1, integer=True)
    p, q, r = (s.parameter(rng.uniform(0.5, 1.5, 3).round(2)) for _ in range(3))
    s.at_most(u + v + 0.3 * a * b, 1 + p * ca.sqrt(a + 1))
    s.at_most(ca.sin(q * b) + (a + u) * (v - r), 2 + a * v + u * v)
    s.at_most(p * b**2 - a, 2 + on)
    c = rng.uniform(0.3, 1.5, 6).round(2)
    building = c[0] * r * (2 * a + b + 2) ** 0.6 + c[1] * ca.exp(on) - c[2] * (a + 1) ** q
    running = (2 * on - p * k + 0.5) * (u - q) + c[3] * (u - b) * (u + b) + c[4] * ca.cos(k) - c[5] * v * (a + r)
    return s.case("entangled", building + running, probabilities=rng.dirichlet([2, 2, 2]), size=10.0)


def _stocking(seed):
    """Linear, with integers in both stages."""
    rng, s = np.random.default_rng(seed), Sheet(4)
    vans, stock, trips = s.first("vans", 0, 4, integer=True), s.first("stock", 0, 9), s.second("trips", 0, 5, True)
    demand, price = (s.parameter(rng.uniform(1, 8, 4).round(1)) for _ in range(2))
    sold = s.second("sold", 0, best=ca.fmin(ca.fmin(stock, demand), 1.7 * trips))
    for left, right in (sold, stock), (sold, demand), (sold, 1.7 * trips), (trips, 1.5 * vans):
        s.at_most(left, right)
    cost = 3 + 1.1 * vans + 0.8 * stock + 0.9 * trips - price * sold
    return s.case("stocking", cost, probabilities=rng.dirichlet([2] * 4), size=10.0)


OWN = {"entangled": _entangled, "stocking": _stocking}
KINDS = *OWN, "bilinear", "general incomplete", "convex recourse", "integer recourse", "nonconvex X0", "matrix"


def _drawn(axes, centre, reach, count, rng):
    """Points around a centre, which is the first. Many lie on a face of the box."""
    lb, ub, whole = np.array(axes, float).T
    points = np.clip(centre + reach * (ub - lb) * rng.uniform(-1, 1, (count, len(axes))), lb, ub)
    points[0] = centre
    return np.where(whole, np.round(points), points)


def _searched(case, rng):
    """Designs, each with its best recourse and again with one scenario's changed: (point, scenario) -> (x0, v)."""
    x0, *free = (np.array(axes)[:, :2].mean(axis=1) for axes in (case.design_axes, *(r.axes for r in case.recourse)))
    judges, found, least, reach = [], [], np.inf, 0.7
    for r in case.recourse:
        inputs = r.lift.sx_in()
        judges.append(ca.Function("both", inputs, r.judge.call([inputs[0], *r.lift.call(inputs)])))
    for _ in range(ROUNDS):
        designs = _drawn(case.design_axes, x0, reach, DESIGNS, rng)
        tries = [_drawn(r.axes, at, reach, RECOURSES, rng) for r, at in zip(case.recourse, free, strict=True)]
        at = np.repeat(designs, RECOURSES, axis=0).T
        judged = (_columns(judge, at, np.tile(each.T, DESIGNS)) for judge, each in zip(judges, tries, strict=True))
        costs = np.array([np.where(missed <= ON_GRID, case.sense * value, np.inf) for value, missed in judged])
        costs = costs.reshape(len(judges), DESIGNS, RECOURSES)
        order, totals = costs.argsort(axis=2), costs.min(axis=2).sum(axis=0)
        for d in np.flatnonzero(totals < np.inf):
            for odd in range(-1, len(judges)):
                picks = order[:, d, 0].copy()
                picks[odd] = order[odd, d, rng.integers(np.isfinite(costs[odd, d]).sum()) * (odd >= 0)]
                chosen = [each[k] for each, k in zip(tries, picks, strict=True)]
                found.append((designs[d], chosen, cost := costs[np.arange(len(picks)), d, picks].sum()))
                if cost < least:
                    x0, free, least = found[-1][0], chosen, cost
        reach /= 2 if found else 1
    designs, chosen, costs = zip(*found, strict=True)
    designs, pairs = np.array(designs), zip(case.recourse, zip(*chosen, strict=True), strict=True)
    lifted = [r.lift.map(len(costs))(designs.T, np.transpose(each)).full().T for r, each in pairs]
    return [np.c_[designs, v] for v in lifted], np.array(costs)


def completed(form, points):
    """Points (any, instance, variable) of a form, with the values of its auxiliary variables."""
    copies = form[np.tile(np.arange(len(form)), len(points))]
    return complete(copies, points.reshape(len(copies), -1), slack=np.inf).reshape(len(points), len(form), -1)


def inside(box, points):
    room = ROUNDING * (1 + np.abs(points))
    return ((box[0] - room <= points) & (points <= box[1] + room)).reshape(len(points), -1).all(axis=1)


def meet(rows, points):
    """Mask of the points that meet the rows of one instance."""
    return inside((rows.lo[0], rows.hi[0]), points @ rows.matrix(points.shape[1]).T)


@dataclass(frozen=True, eq=False, repr=False)
class Witnesses:
    name: str
    problem: Prepared
    points: np.ndarray
    """(point, scenario, variable), cheapest first."""
    costs: np.ndarray
    """As the user's own objective gives them."""

    def __repr__(self):
        return self.name

    @property
    def x0(self):
        return self.points[:, 0, : self.problem.n0]

    def of(self, problem):
        """The same points in a restatement of the problem, in which a variable that has moved away is 0."""
        points = np.zeros((len(self.points), problem.count, problem.width))
        for old, new in zip(self.problem.blocks, problem.blocks, strict=True):
            kept = new.form.auxiliary[: old.form.size] | ~old.form.auxiliary
            own = self.points[:, old.scenarios, : old.form.size] * kept
            points[:, new.scenarios, : new.form.size] = completed(new.form, own)
        return Witnesses(self.name, problem, points, self.costs)

    def in_whole(self, whole):
        """(point, variable of an extensive form)"""
        z = np.zeros((len(self.points), 1, whole.form.size))
        for block, place in zip(self.problem.blocks, whole.places, strict=True):
            z[:, 0, place] = self.points[:, block.scenarios, : place.shape[1]]
        return completed(whole.form, z)[:, 0]

    @property
    def scenario_costs(self):
        forms = [(block.form, self.points[:, block.scenarios, : block.form.size]) for block in self.problem.blocks]
        return np.hstack([(form.cost * z).sum(axis=2) + form.offset for form, z in forms])

    def excess(self, cuts):
        """By how much each point misses its worst cut."""
        buckets = self.scenario_costs @ np.equal.outer(bucket_of(self.problem.count), cuts.bucket)
        return (cuts.level + self.x0 @ cuts.slope.T - buckets * (cuts.bucket != WALL)).max(axis=1, initial=0.0)

    def state(self, share):
        """With an incumbent that this share of the points beats, or none if that is all of them."""
        if share == 1:
            return State()
        solution = self.problem.judge(self.x0[k := int(share * len(self.costs))], self.points[k])[0]
        assert solution is not None
        return State(incumbent=solution)

    def context(self, **options):
        return Context(self.problem, Options(workers=1, **options), Budget())


@cache
def witnessed(kind, seed):
    case = OWN[kind](seed) if kind in OWN else random_case(kind, seed)
    problem, (values, costs) = prepared(case.problem), _searched(case, np.random.default_rng(seed))
    order, zs = np.argsort(costs, kind="stable"), []
    for family in problem.program.families:
        z = np.zeros((len(costs), len(family.form), family.form.size))
        z[:, :, ~family.form.auxiliary] = np.stack([values[member] for member in family.members], axis=1)
        zs.append(completed(family.form, z))
    points = np.array([problem.in_blocks([z[k] for z in zs]) for k in order])
    return Witnesses(f"{kind} {seed}", problem, points, costs[order]).of(problem)


@cache
def for_the_tree(known):
    return known.of(_for_the_tree(known.problem))


def witnesses(*kinds):
    return st.builds(witnessed, st.sampled_from(kinds or KINDS), st.integers(0, 1))
