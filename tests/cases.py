"""A problem with a second opinion: CasADi functions that judge a point, and a grid search. Neither uses jdnlp."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

import jdnlp

FEASIBLE = 1e-5
"""What a reported point may miss a row by, beside the size of the row's sides. Solvers promise 1e-6 of a summand."""
ON_GRID = 1e-12
NOISE = 1e-5
"""The share of the cost's size that solvers' feasibility tolerances may move a bound by."""


def excess(left, right):
    """By how much left <= right is missed, as a column, relative to the sides where they exceed 1."""
    return ca.vec((left - right) / ca.fmax(1, ca.fmax(ca.fabs(left), ca.fabs(right))))


def box_excess(v, lb, ub, integer=False):
    """The misses of bounds and integrality."""
    ends = [(end, v[j]) for j, end in enumerate(np.broadcast_to(lb, v.numel())) if np.isfinite(end)]
    ends += [(v[j], end) for j, end in enumerate(np.broadcast_to(ub, v.numel())) if np.isfinite(end)]
    whole = [ca.fabs(v[j] - ca.floor(v[j] + 0.5)) for j in np.flatnonzero(np.broadcast_to(integer, v.numel()))]
    return ca.vertcat(ca.SX(0, 1), *(excess(*pair) for pair in ends), *whole)


def _lattice(axes, steps):
    ticks = [np.arange(lb, ub + 0.5) if whole else np.linspace(lb, ub, steps) for lb, ub, whole in axes]
    return np.array(list(itertools.product(*ticks))).T


def _columns(function, *arguments):
    """A function's outputs at many points, with the worst entry of each."""
    outputs = function.map(max(np.shape(a)[-1] for a in arguments)).call(list(arguments))
    return [np.nan_to_num(np.array(output.full()), nan=np.inf, posinf=np.inf).max(axis=0) for output in outputs]


@dataclass(frozen=True)
class Recourse:
    """One scenario, in its variables v."""

    judge: ca.Function
    """(x0, v) -> (the objective times the probability, the misses of all constraints)."""
    lift: ca.Function
    """(x0, a point of the grid) -> v. It fills in the variables that the others determine."""
    axes: list
    """(lb, ub, integer) for each axis of the grid."""


@dataclass(frozen=True)
class Case:
    name: str
    problem: jdnlp.Problem
    sense: int
    design_axes: list
    recourse: list[Recourse]
    points: Callable
    """result -> v for each scenario."""
    optimum: float | None = None
    """If known. It is sense · ∞ for an infeasible problem."""
    size: float = 1.0
    """The order of magnitude of the objective's summands."""

    def evaluate(self, result):
        """The objective and the worst relative violation of a result's point."""
        pairs = zip(self.recourse, self.points(result), strict=True)
        judged = np.array([_columns(r.judge, result.x0[:, None], v[:, None]) for r, v in pairs])[:, :, 0]
        return judged[:, 0].sum(), max(judged[:, 1].max(), 0.0)

    def brute_force(self, steps=7):
        """The best objective on a grid, which no optimum is worse than, or sense · ∞ if no point is feasible."""
        designs = _lattice(self.design_axes, steps)
        total = np.zeros(designs.shape[1])
        for r in self.recourse:
            grid = _lattice(r.axes, steps)
            x0, free = r.lift.sx_in()
            both = ca.Function("both", [x0, free], r.judge.call([x0, r.lift.call([x0, free])[0]]))
            value, missed = _columns(both, np.repeat(designs, grid.shape[1], axis=1), np.tile(grid, len(total)))
            total += np.where(missed <= ON_GRID, self.sense * value, np.inf).reshape(len(total), -1).min(axis=1)
        return self.sense * total.min()

    def faults(self, result, attained=(), rel_gap=1e-3, abs_gap=1e-6):
        """What is wrong with a result, in words. `attained` are objectives of points known to be feasible."""
        found, known = [], [self.sense * value for value in (*attained, self.optimum) if value is not None]
        bound = self.sense * result.bound
        if result.objective is not None:
            value, missed = self.evaluate(result)
            known.append(self.sense * value)
            if not missed <= FEASIBLE:
                found.append(f"its point misses a constraint by {missed:.3g}")
            if not abs(value - result.objective) <= 1e-7 * (self.size + abs(value)):
                found.append(f"it reports {result.objective!r} for a point that gives {value!r}")
            if self.optimum is not None and self.sense * (self.optimum - value) > NOISE * (self.size + abs(value)):
                found.append(f"its objective {value!r} beats the optimum {self.optimum!r}")
        best = min(known, default=np.inf)
        if best < np.inf and not bound <= best + NOISE * (self.size + abs(best)):
            found.append(
                f"it is {result.status} with the bound {result.bound!r}, yet {self.sense * best!r} is attained"
            )
        if result.status == "optimal":
            if not abs(result.objective - result.bound) <= max(abs_gap, rel_gap * abs(result.objective)) * (1 + 1e-9):
                found.append(f"it is optimal with {result.objective!r} far from the bound {result.bound!r}")
        elif result.status == "unbounded":
            found.append("it calls a bounded problem unbounded")
        return found


class Sheet:
    """Writes a `jdnlp.Model`, and keeps its own record of what was written."""

    def __init__(self, count):
        self.model, self.count, self.data = jdnlp.Model(), count, {}
        self._first, self._second, self._parameters, self._misses = [], {}, [], [ca.SX(0)]
        self._design_axes, self._axes, self._free, self._lifted = [], [], [], []

    def first(self, name, lb, ub, integer=False):
        v = self.model.first_stage(name, lb=lb, ub=ub, integer=integer)
        self._first.append(v)
        self._design_axes.append((lb, ub, integer))
        self._misses.append(box_excess(v, lb, ub, integer))
        return v

    def second(self, name, lb=-np.inf, ub=np.inf, integer=False, best=None):
        """`best` is the variable's best value given those on the grid, if a formula is known."""
        v = self._second[name] = self.model.second_stage(name, lb=lb, ub=ub, integer=integer)
        self._misses.append(box_excess(v, lb, ub, integer))
        self._lifted.append(v if best is None else best)
        if best is None:
            self._free.append(v)
            self._axes.append((lb, ub, integer))
        return v

    def parameter(self, values):
        name = f"p{len(self.data)}"
        self.data[name] = np.broadcast_to(values, self.count).astype(float)
        self._parameters.append(self.model.parameter(name))
        return self._parameters[-1]

    def at_most(self, left, right):
        self.model.subject_to(left <= right)
        self._misses.append(excess(left, right))

    def equal(self, left, right):
        self.model.subject_to(left == right)
        self._misses.append(ca.fabs(excess(left, right)))

    def values(self, expression, variables, points):
        """An expression in each scenario, where `variables` take that scenario's row of `points`."""
        function = ca.Function("at", [ca.vertcat(*variables, *self._parameters)], [expression])
        return _columns(function, np.vstack([np.transpose(points), *self.data.values()]))[0]

    def case(self, name, objective, sense=1, probabilities=None, **facts):
        weights = np.full(self.count, 1 / self.count) if probabilities is None else probabilities
        (self.model.minimize if sense > 0 else self.model.maximize)(objective)
        x0, v, free, p, lifted = (
            ca.vertcat(ca.SX(0, 1), *column)
            for column in (self._first, self._second.values(), self._free, self._parameters, self._lifted)
        )
        recourse = []
        for k, weight in enumerate(weights):
            data = ca.SX(ca.DM([column[k] for column in self.data.values()]))
            outputs = [ca.SX(weight * objective), ca.vertcat(*self._misses), lifted]
            value, misses, filled = ca.substitute(outputs, [p], [data]) if self.data else outputs
            judge, lift = ca.Function("judge", [x0, v], [value, misses]), ca.Function("lift", [x0, free], [filled])
            recourse.append(Recourse(judge, lift, self._axes))

        def points(result):
            return np.array([result[name] for name in self._second]).reshape(-1, self.count).T

        problem = self.model.problem(self.data, probabilities=weights)
        return Case(name, problem, sense, self._design_axes, recourse, points, **facts)
