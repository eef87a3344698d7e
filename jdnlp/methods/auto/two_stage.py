"""Solves a two-stage linear program: whole while it is small, and by Benders decomposition once it is not."""

from collections import deque
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.work import price, spend
from jdnlp.methods.auto.cut_model import WALL, Cuts, covers_all, cut_model, nearest_below
from jdnlp.methods.auto.groups import MANY, blocks_of, linear_groups
from jdnlp.methods.auto.joined import slopes_of
from jdnlp.methods.context import Context
from jdnlp.presolve.blocks import Block, padded
from jdnlp.program.extensive import extensive
from jdnlp.solvers.highs import Basis, Simplex
from jdnlp.subproblems.first_stage import in_design_set, relaxed_cost
from jdnlp.subproblems.relaxed import Box, Build, benders_cuts, marginal_box, refined, relaxation
from relaxations import Form, hull
from relaxations.form import Array

WHOLE = 60_000
"""The most coefficients of a program that is solved in one piece."""
BASES = 64
WALLS = 20
"""How many feasibility cuts one round keeps."""
LEVEL = 0.5
"""The level method's next point is the nearest at which the cuts promise this share of Benders's gap."""
ROUGH = 0.2
"""With no cutoff in sight, it is taken to be this share of the bound away."""


class Task(NamedTuple):
    """The programs build(block, *each[its scenarios], box=box, **shared), joined over `first` and timed as `kind`."""

    kind: str
    build: Build
    first: Form
    box: Box
    each: tuple[Array, ...] = ()
    shared: Mapping[str, Any] = {}
    once: bool = False
    """A term of x0 alone is one for all scenarios. That is tighter, but leaves them no multipliers of their own."""


class Goal(NamedTuple):
    """How well the program needs solving."""

    gap: float
    cutoff: float = np.inf
    """Only points that cost less are of interest."""
    known: float = -np.inf
    """A bound below this is of no use."""
    precision: float = 0.05
    """Benders may stop once its own gap is this share of the distance to the cutoff."""
    rounds: int = 60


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


def is_small(context: Context) -> bool:
    return sum(len(b) * len(b.form.rows.col) for b in context.problem.blocks) <= WHOLE or context.problem.count == 1


def _whole(
    blocks: Sequence[Block], simplex: Simplex, task: Task, cuts: Cuts, goal: Goal, share: float = 1.0
) -> Outcome:
    """Solve the extensive form of some blocks, which bear a share of the first stage's own cost."""
    n0, box = len(task.box.lb), task.box
    ends = np.cumsum([0, *map(len, blocks)])
    built = [
        task.build(block, *(array[start:end] for array in task.each), box=box, **task.shared)
        for block, start, end in zip(blocks, ends, ends[1:], strict=False)
    ]
    forms = [form for form, _ in built]
    first = replace(task.first, cost=task.first.cost * share).within(*box)
    whole = extensive(first, forms, n0, share=task.once)
    relaxed, answers = refined(whole.form, hull(whole.form), simplex, goal.gap)
    bound, value, point = answers.bound[0], answers.value[0], answers.point[0]
    slopes = slopes_of(forms, whole, relaxed.rows, answers.duals[0], n0)
    if not np.isfinite(value):
        return Outcome(bound, np.inf, (box.lb + box.ub) / 2, None, slopes, cuts, box)
    points = padded([expand(part) for (_, expand), part in zip(built, whole.split(point), strict=True)])
    kept = marginal_box(relaxed, bound, answers.reduced[0], goal.cutoff, n0)
    return Outcome(bound, value, point[:n0], points, slopes, cuts, kept)


def _group(
    blocks: list[Block], budget: Budget, start: Basis | None, *each: Array, program: Task, gap: float
) -> tuple[Outcome, Basis | None]:
    share = sum(block.weight.sum() for block in blocks)
    simplex = Simplex(budget, vital=program.build is relaxation, start=start)
    outcome = _whole(blocks, simplex, program._replace(each=each), Cuts.none(blocks[0].n0), Goal(gap * share), share)
    return outcome, simplex.first_basis if start is None else None


def solve_groups(context: Context, task: Task, gap: float) -> list[tuple[Array, Outcome]]:
    """Solve the extensive form of each group of scenarios, with an x0 of its own.

    Groups of one shape hold neighbours in the same places, so the first one's basis is nearly optimal for the others.
    """
    held, outcomes = blocks_of(context, linear_groups(context.problem)), {}
    shapes = [tuple((len(block), block.form.size) for block in blocks.value) for _, blocks in held]
    leaders, bases = sorted(map(shapes.index, set(shapes))), dict[Any, Basis | None]()
    for wave in leaders, [g for g in range(len(held)) if g not in leaders]:
        calls = [(held[g][1], bases.get(shapes[g]), *(array[held[g][0]] for array in task.each)) for g in wave]
        found = context.each(task.kind, _group, calls, program=task._replace(each=()), gap=gap) if calls else []
        for g, (outcome, basis) in zip(wave, found, strict=True):
            outcomes[g], bases[shapes[g]] = outcome, basis
    return [(members, outcomes[g]) for g, (members, _) in enumerate(held)]


class Grouped(NamedTuple):
    bound: float
    x0: Array
    points: Array | None = None
    """Each at its own group's x0."""
    scatter: float = np.inf
    """How far the groups' values lie apart, each scaled to the whole. A common x0 seldom costs as much."""


def by_groups(context: Context, task: Task, gap: float, otherwise: Array) -> Grouped:
    """The bound if each group may have an x0 of its own, and their mean. Benders needs few rounds from there."""
    members, outcomes = zip(*solve_groups(context, task, gap), strict=True)
    bounds, points = np.array([o.bound for o in outcomes]), [o.points for o in outcomes if o.points is not None]
    if len(points) < len(outcomes):
        return Grouped(np.inf if (bounds == np.inf).any() else float(bounds.sum()), otherwise)
    shares = np.array([context.problem.weight[group].sum() for group in members])
    x0, order = shares @ [outcome.x0 for outcome in outcomes], np.argsort(np.concatenate(members))
    scatter = np.std(np.array([outcome.value for outcome in outcomes]) / shares) if len(shares) >= MANY else np.inf
    return Grouped(float(bounds.sum()), x0, padded(points)[order], float(scatter))


def by_benders(context: Context, task: Task, cuts: Cuts, goal: Goal, start: Array, bound: float = -np.inf) -> Outcome:
    """The level method on the cuts, from a point and a bound that is known."""
    problem, n0, box = context.problem, context.problem.n0, task.box
    best = Outcome(-np.inf, np.inf, np.clip(start, *box), None, None, cuts, box)
    value, x0 = np.inf, best.x0
    inside = in_design_set(problem.first, x0)
    for _ in range(goal.rounds):
        if len(cuts.level) or not inside:
            with context.timed("cut model"):
                model = cut_model(task.first, box, cuts, problem.count)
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
            x0 = answers.point[0, :n0]
            level = value - LEVEL * (value - bound) if value < np.inf else bound + enough
            if np.isfinite(level):
                with context.timed("cut model"):
                    x0 = nearest_below(model, best.x0, level, x0, context.budget)
        found = context.map(
            task.kind, benders_cuts, *task.each, build=task.build, x0=x0, gap=goal.gap, box=box, **task.shared
        )
        spend(price("relaxation", problem.entries // 4, 0))
        violation = np.where(found.blocked, found.level + found.slope @ x0, -np.inf)
        worst = np.argsort(-violation, kind="stable")[: min(WALLS, np.isfinite(violation).sum())]
        walls = Cuts(np.full(len(worst), WALL), found.level[worst], found.slope[worst])
        cuts = cuts.plus(Cuts.summed(np.where(found.blocked, -np.inf, found.level), found.slope), walls)
        total = found.value.sum() + relaxed_cost(task.first, box, x0, context.budget)[0]
        if total < value:
            value, best = total, best._replace(x0=x0, points=found.point)
    return best._replace(bound=bound, value=value, cuts=cuts)


def _warmest(context: Context, task: Task) -> Simplex:
    """A solver with the basis of the latest box that holds this one, which in a tree is the nearest ancestor's."""
    known = context.cache.setdefault(task.build, deque(maxlen=BASES))
    around = [s for box, s in known if (box.lb <= task.box.lb).all() and (task.box.ub <= box.ub).all()]
    simplex = copy((around or [known[-1][1]])[-1]) if known else Simplex(context.budget, vital=False)
    known.append((task.box, simplex))
    return simplex


def solve_two_stage(context: Context, task: Task, cuts: Cuts, goal: Goal, start: Array) -> Outcome:
    """Minimise the scenarios' programs jointly. Benders starts from `cuts` and the point `start`."""
    if not is_small(context):
        return by_benders(context, task, cuts, goal, start)
    with context.timed(task.kind):
        simplex = _warmest(context, task)
        return _whole(context.problem.blocks, simplex, task, cuts, goal)
