"""Solves a two-stage linear program: whole while it is small, and by Benders decomposition once it is not."""

from typing import Any, NamedTuple

import numpy as np

from jdnlp.blocks import extensive
from jdnlp.methods.context import Context
from jdnlp.solvers.highs import Simplex
from jdnlp.subproblems.cut_model import WALL, Cuts, covers_all, cut_model, marginal_box
from jdnlp.subproblems.relaxed import Box, Build, benders_cuts, refined
from relaxations import hull
from relaxations.form import Array

WHOLE = 60_000
"""The most coefficients of a relaxation that is solved in one piece."""
ROUNDS = 60
WALLS = 20
"""How many feasibility cuts one round keeps."""
ROUGH = 0.2
"""With no cutoff in sight, it is taken to be this share of the bound away."""


class Goal(NamedTuple):
    """How well the program needs solving."""

    gap: float
    cutoff: float = np.inf
    """Only points that cost less are of interest."""
    known: float = -np.inf
    """A bound below this is of no use."""
    precision: float = 0.05
    """Benders may stop once its own gap is this share of the distance to the cutoff."""


class Outcome(NamedTuple):
    bound: float
    value: float
    """The cost of `points`."""
    x0: Array
    points: Array | None
    """The scenarios' solutions at x0, if they all have one."""
    slopes: Array
    """Each scenario's marginal cost of x0: multipliers for nonanticipativity."""
    cuts: Cuts
    box: Box
    """The part of the box that may beat the cutoff."""


def is_small(context: Context) -> bool:
    size = sum(len(b) * (len(b.form.rows.col) + 12 * b.form.terms.count) for b in context.problem.blocks)
    return size <= WHOLE or context.problem.count == 1


def _whole(
    context: Context, kind: str, build: Build, each: tuple[Array, ...], cuts: Cuts, goal: Goal, shared: dict[str, Any]
) -> Outcome:
    problem, n0, box = context.problem, context.problem.n0, shared["box"]
    with context.timed(kind):
        forms, expands = zip(
            *(build(b, *(a[b.scenarios] for a in each), **shared) for b in problem.blocks), strict=True
        )
        whole = extensive(problem.first.within(*box), forms, n0, share=False)
        simplex = Simplex(context.budget)
        relaxed, answers = refined(whole.form, hull(whole.form), simplex, goal.gap)
    bound, point, rows = answers.bound[0], answers.point[0], relaxed.rows
    owner = np.full(relaxed.size, -1)
    for block, place in zip(problem.blocks, whole.places, strict=True):
        owner[place[:, n0:]] = block.scenarios[:, None]
    row_owner = np.full(rows.count, -1)
    np.maximum.at(row_owner, rows.row, owner[rows.col])
    ties = (rows.col < n0) & (row_owner[rows.row] >= 0)
    slopes = np.vstack([form.cost[:, :n0] for form in forms])
    np.subtract.at(
        slopes, (row_owner[rows.row[ties]], rows.col[ties]), (rows.val[0] * answers.duals[0, rows.row])[ties]
    )
    if not np.isfinite(answers.value[0]):
        return Outcome(bound, np.inf, (box.lb + box.ub) / 2, None, slopes, cuts, box)
    points = problem.gather([expand(part) for expand, part in zip(expands, whole.split(point), strict=True)])
    return Outcome(
        bound,
        answers.value[0],
        point[:n0],
        points,
        slopes,
        cuts,
        marginal_box(relaxed, bound, answers.reduced[0], goal.cutoff, n0),
    )


def _by_scenario(
    context: Context,
    kind: str,
    build: Build,
    each: tuple[Array, ...],
    cuts: Cuts,
    goal: Goal,
    shared: dict[str, Any],
    start: Array,
) -> Outcome:
    problem, n0, box = context.problem, context.problem.n0, shared["box"]
    best = Outcome(-np.inf, np.inf, np.clip(start, *box), None, np.zeros((problem.count, n0)), cuts, box)
    value, bound, x0, stride = np.inf, -np.inf, best.x0, 0.5
    for attempt in range(ROUNDS):
        if len(cuts.level) or problem.first.rows.count:
            with context.timed("cut model"):
                model = cut_model(problem.first, box, cuts, problem.count)
                answers = Simplex(context.budget).solve(model)
            if answers.bound[0] == np.inf or covers_all(cuts, problem.count):
                bound = max(bound, answers.bound[0])
            enough = (
                max(goal.gap, goal.precision * min(goal.cutoff - bound, ROUGH * abs(bound)))
                if np.isfinite(bound)
                else 0
            )
            if (
                bound >= goal.cutoff
                or value - bound <= enough
                or value < goal.known
                or not np.isfinite(answers.value[0])
            ):
                break
            # Asking between the best point and the model's keeps the first, wild answers from wasting rounds.
            x0 = answers.point[0, :n0] + (1 - stride) * (best.x0 - answers.point[0, :n0]) * (
                value < np.inf or not attempt
            )
        found = context.map(kind, benders_cuts, *each, build=build, x0=x0, gap=goal.gap, **shared)
        violation = np.where(found.blocked, found.level + found.slope @ x0, -np.inf)
        worst = np.argsort(-violation, kind="stable")[: min(WALLS, np.isfinite(violation).sum())]
        walls = Cuts(np.full(len(worst), WALL), found.level[worst], found.slope[worst])
        cuts = cuts.plus(Cuts.summed(np.where(found.blocked, -np.inf, found.level), found.slope), walls)
        inside = attempt > 0 or not problem.first.rows.count
        if found.value.sum() < value and inside:
            value, best = found.value.sum(), best._replace(x0=x0, points=found.point, slopes=found.slope)
        stride = 1.0 if attempt % 3 == 2 else 0.5
    return best._replace(bound=bound, value=value, cuts=cuts)


def solve_two_stage(
    context: Context, kind: str, build: Build, *each: Array, cuts: Cuts, goal: Goal, start: Array, **shared: Any
) -> Outcome:
    """Minimise the programs build(block, *each, **shared) jointly, over X0's hull within `shared["box"]`."""
    if is_small(context):
        return _whole(context, kind, build, each, cuts, goal, shared)
    return _by_scenario(context, kind, build, each, cuts, goal, shared, start)
