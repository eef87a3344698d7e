"""The one way for a point to become the incumbent: by passing the user's own constraints."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from jdnlp.base.budget import OutOfTime
from jdnlp.base.tolerances import POLISH
from jdnlp.methods.context import Context
from jdnlp.methods.state import State
from jdnlp.program.program import Solution
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.limits import Limits
from jdnlp.subproblems.local import local_optimum
from jdnlp.subproblems.relaxed import Box
from jdnlp.subproblems.scenario import polish, solve_sharply
from relaxations.form import Array

SHARP_NODES = 2_000
NEAR = 1e-3
"""A point that misses a row by more than this was never meant to be feasible, and is not worth SCIP's time."""
VISIBLE = 1e-5
"""A miss that only large summands excuse."""
MOVABLE = 1_000
"""The most variables of a problem whose design is moved to mend a point."""


def _mended(points: Array, which: Array, answers: Answers) -> Array:
    found, points = np.isfinite(answers.value), points.copy()
    points[np.flatnonzero(which)[found], : answers.point.shape[1]] = answers.point[found]
    return points


def _with_design_free(context: Context, x0: Array, points: Array, rough: Solution | None) -> Solution | None:
    """A nearby local optimum in place of a rough solution, for a design that is itself a little off."""
    problem = context.problem
    if problem.count * problem.width > MOVABLE:
        return rough
    with suppress(OutOfTime), context.timed("polish"):
        if (local := local_optimum(problem.blocks, context.budget, points, box=Box(*problem.box), x0=x0)) is not None:
            better = problem.judge(local.x0, local.points)[0]
            if better is not None and (rough is None or better.violation < rough.violation / 10):
                return better
    return rough


def offer(state: State, context: Context, x0: Array, points: Array) -> State:
    """Make a point the incumbent if it is feasible and cheaper. One that is a little off is polished first."""
    problem, n0 = context.problem, context.problem.n0
    if not problem.costs(points).sum() + problem.design_cost(x0) < state.upper:
        return state
    first = problem.first
    x0 = np.clip(np.where(first.integer[:n0], np.round(x0[:n0]), x0[:n0]), first.lb[0, :n0], first.ub[0, :n0])
    solution, missed = problem.judge(x0, points)
    if (rough := missed > POLISH).any():
        polished = _mended(points, rough, context.map("polish", polish, points, only=rough, x0=x0))
        better, missed = problem.judge(x0, polished)
        solution = better or solution  # however much dearer: what the rough point saves, it saves by its violation
        scale = 1 + np.abs(points).max(axis=1)
        if solution is None and (rough := missed > POLISH).any() and (missed < NEAR * scale).all():
            gap = 0.1 * context.options.tolerance(problem.costs(points).sum())
            limits = Limits(abs_gap=gap, nodes=SHARP_NODES)
            answers = context.map("polish", solve_sharply, only=rough, x0=x0, limits=limits, settings=context.scip())
            solution = problem.judge(x0, _mended(polished, rough, answers))[0]
        if (missed < NEAR * scale).all() and (solution is None or solution.violation > VISIBLE):
            solution = _with_design_free(context, x0, polished, solution)
    return replace(state, incumbent=solution) if solution is not None and solution.cost < state.upper else state
