"""Evaluates the recourse at a design: a good point for every scenario, or the scenarios that the design fails."""

from dataclasses import replace
from typing import Any

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.methods.context import Context
from jdnlp.methods.heuristics.samples import Sample
from jdnlp.methods.heuristics.starts import middle
from jdnlp.presolve.blocks import Block, Prepared
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.engines import Compiled, is_open
from jdnlp.solvers.highs import solve_mixed
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.local import local_points, violations
from jdnlp.subproblems.relaxed import with_rlt
from jdnlp.subproblems.scenario import at_design, best_in_polytope
from relaxations import propagate
from relaxations.form import Array
from relaxations.operations import PRODUCT
from relaxations.restrictions import covers, restrict

SCENARIO_WORK = 0.15
"""SCIP's work for a scenario at a given design."""
QUICK, MOST_COMPILED = 0.01, 1.0
"""The compiled engine's work for a scenario before any other solver has tried it, and at most."""
NODES, GAP = 50, 1e-3
PROBED = 2
"""How many scenarios without a point get every means, before the others do. Most designs that fail one fail many."""


def is_bilinear(problem: Prepared) -> bool:
    """Whether the scenarios' only terms are products, so that a linear program moves half of their variables."""
    return all((block.form.terms.op == PRODUCT).all() for block in problem.blocks)


def linear_recourse(block: Block, budget: Budget, starts: Array, *, x0: Array) -> Answers:
    """The best points that share a cover with the starts."""
    form = at_design(block.form, x0)
    return best_in_polytope(form, block.covers[0] & (form.lb < form.ub).any(axis=0), starts, budget)


def mixed_recourse(block: Block, budget: Budget, starts: Array, *, x0: Array) -> Answers:
    """The best points that share a cover of the terms with the starts, and are free in the other integers."""
    form = at_design(block.form, x0)
    reluctance = np.where((form.lb == form.ub).all(axis=0), 0.0, 1.0 + form.integer)
    starts = np.where(form.integer, np.round(starts[:, : form.size]), starts[:, : form.size])
    restriction = restrict(form.relax_integers(), covers(form.relax_integers(), reluctance)[0], starts)
    mixed = replace(restriction.form, integer=form.integer[restriction.free])
    found = solve_mixed(mixed, budget, abs_gap=0.0, rel_gap=GAP, nodes=NODES)
    return Answers(np.full(len(form), -np.inf), found.value, restriction.expand(found.point))


def local_recourse(block: Block, budget: Budget, starts: Array, *, x0: Array, near: bool = False) -> Answers:
    return local_points(block.form, starts, budget, x0=x0, near=near)


def lone_recourse(block: Block, budget: Budget, starts: Array, *, x0: Array) -> Answers:
    """Ipopt on one scenario at a time, where none can hold up another."""
    found = (local_points(block.form[i], starts[i : i + 1], budget, x0=x0) for i in range(len(block)))
    return Answers(*map(np.concatenate, zip(*found, strict=True)))


def compiled_recourse(
    block: Block, budget: Budget, known: Array, *, x0: Array, limits: Limits, engine: Compiled
) -> Answers:
    """What the compiled engine finds below the costs that are known."""
    gap = limits.abs_gap * block.weight
    return engine.solve(with_rlt(at_design(block.form, x0)), budget, replace(limits, abs_gap=gap, cutoff=known - gap))


def global_recourse(
    block: Block, budget: Budget, known: Array, *, x0: Array, limits: Limits, settings: Settings
) -> Answers:
    """What a short search finds below the costs that are known. Where there is no point, it goes on to a first one."""
    form, gap = at_design(block.form, x0), limits.abs_gap * block.weight
    if not form.terms.count:
        answers = solve_mixed(form, budget, abs_gap=gap.min(), nodes=NODES)
    else:
        short = replace(limits, abs_gap=gap, cutoff=known - gap, nodes=NODES)
        answers = solve_global(with_rlt(form), budget, short, settings)
    if (lost := (answers.value == np.inf) & (answers.bound < np.inf) & (known == np.inf)).any():
        found = solve_global(form[lost], budget, replace(limits, abs_gap=gap[lost], rel_gap=1.0), settings.full())
        answers = answers.merged(found, lost)
    return answers


def improved(
    context: Context, answers: Answers, which: Array, kind: str, task: Any, *each: Array, **shared: Any
) -> Answers:
    """Answers with what a task finds for a mask of the scenarios. One with no point keeps the task's last try."""
    if not which.any():
        return answers
    found = context.map(kind, task, *each, only=which, **shared)
    answers = answers.merged(found, which)
    if task is local_recourse:
        lost = answers.value[which] == np.inf
        answers.point[np.flatnonzero(which)[lost], : found.point.shape[1]] = found.point[lost]
    return answers


def _limits(context: Context, answers: Answers, work: float) -> Limits:
    cost = np.nan_to_num(context.problem.costs(answers.point)).sum()
    return Limits(abs_gap=0.1 * context.options.tolerance(cost), work=work, confirm=False)


def _compiled(context: Context, x0: Array, answers: Answers, which: Array, work: float) -> tuple[Answers, Array]:
    """Answers with the compiled engine's, and the mask of the scenarios that it has not settled.

    If it cannot settle the first few, it does not get the others.
    """
    if (engine := context.compiled()) is None:
        return answers, which
    limits, left = _limits(context, answers, work), which.copy()
    first = which & (np.cumsum(which) <= PROBED)
    for some in first, which & ~first:
        shared = {"x0": x0, "limits": limits, "engine": engine, "threaded": True}
        answers = improved(context, answers, some, "recourse", compiled_recourse, answers.value, **shared)
        left &= ~some | is_open(answers, Limits(abs_gap=2 * limits.abs_gap * context.problem.weight))
        if left[first].all():
            break
    return answers, left


def searched(context: Context, x0: Array, answers: Answers, which: Array, work: float = SCENARIO_WORK) -> Answers:
    """Answers with what a global search of a mask of scenarios finds."""
    answers, which = _compiled(context, x0, answers, which, min(work, MOST_COMPILED))
    shared = {"x0": x0, "limits": _limits(context, answers, work), "settings": context.scip()}
    return improved(context, answers, which, "recourse", global_recourse, answers.value, **shared)


def _worst_first(problem: Prepared, answers: Answers, which: Array) -> Array:
    """The numbers of the scenarios of a mask that have no point, by how far their last try missed."""
    if not (lost := which & (answers.value == np.inf)).any():
        return np.flatnonzero(lost)
    missed = np.concatenate(
        [violations(b.form, answers.point[b.scenarios, : b.form.size]) for b in problem.among(lost)]
    )
    return np.flatnonzero(lost)[np.argsort(-missed, kind="stable")]


def _among(context: Context, x0: Array, answers: Answers, which: Array, work: float) -> tuple[Answers, Array]:
    """Points for a mask of the scenarios by ever more expensive means, until some are seen to fail."""
    problem, starts = context.problem, answers.point
    answers, left = _compiled(context, x0, answers, which, QUICK)
    if (empty := answers.bound == np.inf).any():
        return answers, _worst_first(problem, answers, empty)
    if problem.has_integer_recourse:
        answers = improved(context, answers, left, "recourse", mixed_recourse, starts, x0=x0)
    elif is_bilinear(problem):
        answers = improved(context, answers, left, "recourse", linear_recourse, starts, x0=x0)
    lost = which & (answers.value == np.inf)
    answers = improved(context, answers, lost, "local recourse", local_recourse, starts, x0=x0, near=True)
    if not len(worst := _worst_first(problem, answers, which)):
        return answers, worst
    centre = middle(Sample.fair(problem, problem.count))
    for numbers in worst[:PROBED], worst[PROBED:]:
        some = np.isin(np.arange(problem.count), numbers)
        answers = improved(
            context, answers, some & (answers.bound < np.inf), "local recourse", lone_recourse, centre, x0=x0
        )
        answers = searched(context, x0, answers, some & (answers.value == np.inf) & (answers.bound < np.inf), work)
        if (answers.value[numbers] == np.inf).any():
            break
    return answers, worst[answers.value[worst] == np.inf]


def evaluated(
    context: Context, x0: Array, starts: Array, suspects: Array | None = None, work: float = SCENARIO_WORK
) -> tuple[Array, Array]:
    """A point for every scenario, and the numbers of those whose point is not feasible, the worst first.

    The `suspects` go first, with those that bounds alone rule out. If one of them fails, the others are not solved.
    """
    problem = context.problem
    first = np.concatenate([propagate(at_design(block.form, x0), 3)[1] for block in problem.blocks])
    first[[] if suspects is None else suspects] = True
    starts = np.c_[np.tile(x0, (problem.count, 1)), starts[:, problem.n0 :]]
    answers = Answers(np.full(problem.count, -np.inf), np.full(problem.count, np.inf), starts)
    for which in first, ~first:
        answers, failed = _among(context, x0, answers, which, work)
        if len(failed):
            break
    return answers.point, failed
