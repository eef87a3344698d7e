"""Solves a two-stage linear program: whole while it is small, and by Benders decomposition once it is not."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jdnlp.blocks import Block, Extensive, extensive
from jdnlp.methods.context import Context
from jdnlp.methods.groups import by_group, groups_for
from jdnlp.solvers.highs import Simplex
from jdnlp.subproblems.cut_model import WALL, Cuts, covers_all, cut_model, marginal_box
from jdnlp.subproblems.relaxed import Box, Build, benders_cuts, refined, relaxation
from relaxations import Form, Rows, hull
from relaxations.form import Array

WHOLE = 60_000
"""The most coefficients of a relaxation that is solved in one piece."""
HULL_SIZE = 12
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
    slopes: Array | None
    """Each scenario's marginal cost of x0: multipliers for nonanticipativity. Benders gives none."""
    cuts: Cuts
    box: Box
    """The part of the box that may beat the cutoff."""


def is_small(context: Context, hulls: bool = True) -> bool:
    """Whether the extensive form is small, with or without the rows of the terms' hulls."""
    size = sum(len(b) * (len(b.form.rows.col) + HULL_SIZE * hulls * b.form.terms.count) for b in context.problem.blocks)
    return size <= WHOLE or context.problem.count == 1


def _slopes(forms: Sequence[Form], whole: Extensive, rows: Rows, duals: Array, n0: int) -> Array:
    """Each scenario's part of the reduced cost of x0: its own cost, less what its rows' duals charge."""
    owner, start = np.full(whole.form.size, -1), 0
    for place in whole.places:
        owner[place[:, n0:]], start = start + np.arange(len(place))[:, None], start + len(place)
    row_owner = np.full(rows.count, -1)
    np.maximum.at(row_owner, rows.row, owner[rows.col])
    ties = (rows.col < n0) & (row_owner[rows.row] >= 0)
    slopes = np.vstack([form.cost[:, :n0] for form in forms])
    np.subtract.at(slopes, (row_owner[rows.row[ties]], rows.col[ties]), (rows.val[0] * duals[rows.row])[ties])
    return slopes


def sampled_slopes(context: Context, box: Box, gap: float) -> Array:
    """Multipliers for a large relaxation, from its extensive forms over groups of scenarios.

    The slopes of Benders cuts will not do: each is one extreme choice among a scenario's many duals.
    """
    problem = context.problem

    def solve(blocks: list[Block], members: Array) -> Array:
        forms = [relaxation(block, box=box)[0] for block in blocks]
        whole = extensive(problem.first.within(*box), forms, problem.n0, share=False)
        share = gap * problem.weight[members].sum()
        relaxed, answers = refined(whole.form, hull(whole.form), Simplex(context.budget), share)
        return _slopes(forms, whole, relaxed.rows, answers.duals[0], problem.n0)

    slopes = np.zeros((problem.count, problem.n0))
    for members, found in by_group(context, "relaxation", groups_for(problem.count), solve):
        slopes[members] = found
    return slopes


def _whole(
    context: Context, kind: str, build: Build, each: tuple[Array, ...], cuts: Cuts, goal: Goal, shared: dict[str, Any]
) -> Outcome:
    problem, n0, box = context.problem, context.problem.n0, shared["box"]
    with context.timed(kind):
        built = [build(block, *(array[block.scenarios] for array in each), **shared) for block in problem.blocks]
        forms = [form for form, _ in built]
        whole = extensive(problem.first.within(*box), forms, n0, share=False)
        simplex = context.cache.setdefault((kind, whole.form.size), Simplex(context.budget))
        relaxed, answers = refined(whole.form, hull(whole.form), simplex, goal.gap)
    bound, value, point = answers.bound[0], answers.value[0], answers.point[0]
    if not np.isfinite(value):
        return Outcome(bound, np.inf, (box.lb + box.ub) / 2, None, None, cuts, box)
    points = problem.gather([expand(part) for (_, expand), part in zip(built, whole.split(point), strict=True)])
    slopes = _slopes(forms, whole, relaxed.rows, answers.duals[0], n0)
    kept = marginal_box(relaxed, bound, answers.reduced[0], goal.cutoff, n0)
    return Outcome(bound, value, point[:n0], points, slopes, cuts, kept)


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
    best = Outcome(-np.inf, np.inf, np.clip(start, *box), None, None, cuts, box)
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
            value, best = found.value.sum(), best._replace(x0=x0, points=found.point)
        stride = 1.0 if attempt % 3 == 2 else 0.5
    return best._replace(bound=bound, value=value, cuts=cuts)


def solve_two_stage(
    context: Context, kind: str, build: Build, *each: Array, cuts: Cuts, goal: Goal, start: Array, **shared: Any
) -> Outcome:
    """Minimise the programs build(block, *each, **shared) jointly, over X0's hull within `shared["box"]`."""
    if is_small(context, hulls=build is relaxation):
        return _whole(context, kind, build, each, cuts, goal, shared)
    return _by_scenario(context, kind, build, each, cuts, goal, shared, start)
