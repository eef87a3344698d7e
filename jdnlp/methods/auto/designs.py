"""Heuristics that turn a guess of x0, or of the scenarios' covers, into an incumbent."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from jdnlp.base.budget import OutOfTime
from jdnlp.methods.auto.columns import Columns
from jdnlp.methods.auto.compiled import Subproblems
from jdnlp.methods.auto.cut_model import Cuts
from jdnlp.methods.auto.groups import groups_for
from jdnlp.methods.auto.pricing import full_solve
from jdnlp.methods.auto.sharing import solve_scenarios
from jdnlp.methods.auto.two_stage import Goal, Outcome, Task, is_small, solve_groups, solve_two_stage
from jdnlp.methods.context import Context
from jdnlp.methods.incumbents import offer
from jdnlp.methods.state import State
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.limits import Limits
from jdnlp.subproblems.first_stage import in_curved_rows, nearest_design
from jdnlp.subproblems.relaxed import Box, Build, polytope, tangent
from relaxations import complete
from relaxations.form import Array
from relaxations.restrictions import linearised

OPERATING_NODES = 100
NEAR_ROUNDS = 20
STEPS = 20
REACH = 0.2
"""The first trust region, as a share of each covered variable's range."""
HOPELESS = 0.15
"""A step must promise this share of the distance to the incumbent."""
HOPELESS_DESIGN = 0.01
"""A design is given up once it must cost this share more than the incumbent."""
SHARE = 0.1
"""The share of the gap tolerance that a heuristic may leave unused."""


def incumbent_points(state: State, context: Context) -> Array | None:
    return None if state.incumbent is None else context.problem.points_of(state.incumbent)


def operated(
    state: State, context: Context, guess: Array, gap: float, nodes: int = OPERATING_NODES
) -> tuple[State, Answers | None]:
    """Run every scenario at the design nearest to a guess (PP), and offer the result."""
    x0 = nearest_design(
        context.problem.first, Box(*context.problem.box), guess, context.budget, context.scip(), context.compiled()
    )
    if x0 is None:
        return state, None
    problem, limits = context.problem, Limits(abs_gap=gap, nodes=nodes, confirm=False)
    free, unknown = np.zeros((problem.count, problem.n0)), np.full(problem.count, np.inf)
    hints, enough = incumbent_points(state, context), state.upper + HOPELESS_DESIGN * abs(state.upper)
    enough -= problem.design_cost(x0)
    answers, _ = solve_scenarios(
        context, "PP", Subproblems(free, unknown, Box(x0, x0), gap), limits, hints=hints, enough=enough
    )
    lost = (answers.value == np.inf).any() and (answers.bound < np.inf).all()
    if lost and answers.bound.sum() < enough:  # SCIP's own heuristics may do better
        full: dict[str, Any] = {"limits": replace(limits, nodes=OPERATING_NODES), "settings": context.scip(light=False)}
        found = context.map(
            "PP search", full_solve, free, unknown, only=answers.value == np.inf, box=Box(x0, x0), **full
        )
        answers = answers.merged(found, answers.value == np.inf)
    if np.isfinite(answers.value).all():
        state = offer(state, context, x0, answers.point)
    return state, answers


def _around(
    context: Context, build: Build, x0: Array, points: Array, held: Array, goal: Goal, **shared: Any
) -> Outcome:
    """Solve linear programs that are built at some points, with a mask of x0 held where it is."""
    problem, points = context.problem, points.copy()
    first, n0 = problem.first, problem.n0
    points[:, :n0] = x0 = np.where(first.integer[:n0], np.round(x0), x0)
    held = held | first.integer[:n0] | in_curved_rows(first, n0)
    box = Box(*(np.where(held, x0, end) for end in Box(*context.problem.box)))
    loose = np.where(first.auxiliary, np.inf, 0.0)  # a tangent may leave the range of its term
    flat = linearised(replace(first, lb=first.lb - loose, ub=first.ub + loose), complete(first, x0[None], slack=np.inf))
    task = Task("design", build, flat, box, (points,), shared)
    if not is_small(context) and groups_for(problem.count) > 1:
        # The best x0 lies among those of fair samples, and Benders needs few rounds in so small a box.
        groups = [outcome for _, outcome in solve_groups(context, task, goal.gap)]
        if failed := [outcome for outcome in groups if outcome.points is None]:
            return failed[0]
        designs = np.clip([outcome.x0 for outcome in groups], *box)
        x0, spread = designs.mean(axis=0), np.ptp(designs, axis=0)
        near = (
            np.maximum(box.lb, designs.min(axis=0) - spread / 2),
            np.minimum(box.ub, designs.max(axis=0) + spread / 2),
        )
        task, goal = task._replace(box=Box(*near)), goal._replace(rounds=NEAR_ROUNDS)
    return solve_two_stage(context, task, Cuts.none(n0), goal, x0)


def _in_polytopes(context: Context, x0: Array, points: Array, goal: Goal, cover: int = 0) -> Outcome:
    held = np.any([block.covers[cover][: context.problem.n0] for block in context.problem.blocks], axis=0)
    return _around(context, polytope, x0, points, held, goal, cover=cover)


def redesigned(state: State, context: Context, x0: Array, points: Array, aim: float) -> tuple[State, Array | None]:
    """Fix a cover in every scenario, and optimise x0 with the rest: a linear program whose solution is feasible.

    Then move the covers by successive linear programming in a trust region, until the cost is down to `aim` or the
    incumbent is out of reach. Also gives the best points, if any were feasible.
    """
    blocks, goal = context.problem.blocks, Goal(SHARE * context.tolerance(state), precision=0)
    best = _in_polytopes(context, x0, points, goal)
    if best.points is None and any((block.covers[0] != block.covers[1]).any() for block in blocks):
        best = _in_polytopes(context, x0, points, goal, cover=1)
    reach, nothing = REACH, np.zeros(len(x0), bool)
    with suppress(OutOfTime):  # what was found by then still counts
        for _ in range(STEPS):
            if best.points is None or (state := offer(state, context, best.x0, best.points)).upper <= aim:
                break
            if not any(block.form.terms.count for block in blocks):
                break
            goal = Goal(SHARE * context.tolerance(state), cutoff=best.value, precision=0.2)
            trial = _around(context, tangent, best.x0, best.points, nothing, goal, reach=reach)
            promised = best.value - trial.value
            if trial.points is None or promised <= max(2 * goal.gap, HOPELESS * (best.value - state.upper)):
                break
            restored = _in_polytopes(context, trial.x0, trial.points, goal)
            reach *= 1.0 if best.value - restored.value > 0.3 * promised else 0.4
            best = min(best, restored, key=lambda outcome: outcome.value)
    return state, best.points


def tried(
    state: State, context: Context, guess: Array, columns: Columns, aim: float, gap: float, nodes: int = OPERATING_NODES
) -> tuple[State, Columns]:
    """Operate a guessed design and improve it. The points met on the way become columns."""
    problem = context.problem
    state, answers = operated(state, context, guess, gap, nodes)
    if answers is not None:
        columns = columns.plus(problem, answers.point, found := np.isfinite(answers.value))
        if state.upper > aim and found.all():
            state, points = redesigned(state, context, answers.point[0, : problem.n0], answers.point, aim)
            columns = columns if points is None else columns.plus(problem, points, found)
    return state, columns
