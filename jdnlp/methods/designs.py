"""Heuristics that turn a guess of x0, or of the scenarios' covers, into an incumbent."""

import numpy as np

from jdnlp.blocks import extensive
from jdnlp.methods.context import Context
from jdnlp.methods.incumbents import offer
from jdnlp.methods.state import State
from jdnlp.methods.two_stage import Goal, is_small, solve_two_stage
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.ipopt import solve_local
from jdnlp.subproblems.cut_model import Cuts
from jdnlp.subproblems.pricing import nearest_design, operate
from jdnlp.subproblems.relaxed import Box, polytope
from relaxations.form import Array

OPERATING_NODES = 100
ALTERNATIONS = 8
SHARE = 0.1
"""The share of the gap tolerance that a heuristic may leave unused."""


def whole_box(context: Context) -> Box:
    first, n0 = context.problem.first, context.problem.n0
    return Box(first.lb[0, :n0], first.ub[0, :n0])


def operated(
    state: State, context: Context, guess: Array, gap: float, nodes: int = OPERATING_NODES
) -> tuple[State, Answers | None]:
    """Run every scenario at the design nearest to a guess (PP), and offer the result."""
    x0 = nearest_design(context.problem.first, whole_box(context), guess, context.budget, context.limits())
    if x0 is None:
        return state, None
    answers = context.map("PP", operate, x0=x0, limits=context.limits(abs_gap=gap, nodes=nodes))
    if np.isfinite(answers.value).all():
        state = offer(state, context, x0, answers.point)
    return state, answers


def redesigned(state: State, context: Context, x0: Array, points: Array, aim: float) -> tuple[State, Array | None]:
    """Fix a cover in every scenario and optimise x0 with the rest, a linear program. Then the other cover, and so on.

    It stops at a cost of `aim`, or when a turn gains little. Also gives the last points, if any were feasible.
    """
    problem, n0 = context.problem, context.problem.n0
    held = problem.first.integer[:n0].copy()
    held[problem.first.rows.col[problem.first.rows.col < n0]] |= problem.first.terms.count > 0
    held[[j for j in np.r_[problem.first.terms.a, problem.first.terms.b] if j < n0]] = True
    x0 = np.where(problem.first.integer[:n0], np.round(x0), x0)
    alternates = any((block.covers[0] != block.covers[1]).any() for block in problem.blocks)
    cost, last = np.inf, None
    for turn in range(ALTERNATIONS if alternates else 1):
        points = points.copy()
        points[:, :n0] = x0
        fixed = held | np.any([block.covers[turn % 2][:n0] for block in problem.blocks], axis=0)
        box = Box(*(np.where(fixed, x0, end) for end in whole_box(context)))
        goal = Goal(
            SHARE * context.tolerance(state), cutoff=state.upper if turn or not alternates else np.inf, precision=0
        )
        outcome = solve_two_stage(
            context, "design", polytope, points, cuts=Cuts.none(n0), goal=goal, start=x0, box=box, cover=turn % 2
        )
        if outcome.points is None:
            break
        x0, points, gain, cost, last = outcome.x0, outcome.points, cost - outcome.value, outcome.value, outcome.points
        state = offer(state, context, x0, points)
        if state.upper <= aim or gain <= max(goal.gap, 0.3 * (cost - state.upper)):
            break
    return state, last


def polished_locally(state: State, context: Context, x0: Array, points: Array) -> State:
    """A local solve of the extensive form from a point, which need not be feasible."""
    problem = context.problem
    if not is_small(context) or not any(
        form.terms.count for form in (problem.first, *(b.form for b in problem.blocks))
    ):
        return state
    with context.timed("local"):
        whole = extensive(problem.first, [block.form for block in problem.blocks], problem.n0)
        point = solve_local(whole.form, whole.merge(x0, [points[b.scenarios] for b in problem.blocks]), context.budget)
    return state if point is None else offer(state, context, point, problem.gather(whole.split(point)))
