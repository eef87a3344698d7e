"""Local solves of the whole problem, where fixing a cover leaves too little freedom for linear programs to do well."""

from dataclasses import replace

import numpy as np

from jdnlp.methods.auto.groups import by_group, groups_for
from jdnlp.methods.context import Context
from jdnlp.methods.incumbents import offer
from jdnlp.methods.state import State
from jdnlp.subproblems.local import Local, local_optimum
from jdnlp.subproblems.relaxed import Box
from relaxations.definitions import below
from relaxations.form import Array
from relaxations.operations import PRODUCT
from relaxations.restrictions import in_terms

LARGEST = 200
"""The most variables of a scenario for which Ipopt is worth its time."""


def is_curved(context: Context) -> bool:
    if is_curved not in context.cache:
        context.cache[is_curved] = _is_curved(context)
    return bool(context.cache[is_curved])


def _is_curved(context: Context) -> bool:
    """Whether a nonconvex term holds a continuous part of x0, or is in a constraint and is no product."""
    n0 = context.problem.n0
    for form in (block.form for block in context.problem.blocks):
        constrained = below(form, np.bincount(form.rows.keep(form.defines < 0).col, minlength=form.size) > 0)
        curved = (form.terms.op != PRODUCT) & (form.terms.side == 0) & constrained[form.terms.out]
        nonconvex = in_terms(replace(form, terms=form.terms.keep(form.terms.side == 0)))
        if curved.any() or (below(form, nonconvex) & ~form.integer)[:n0].any():
            return context.problem.width <= LARGEST
    return False


def _in_groups(context: Context, box: Box, x0: Array, points: Array) -> Local | None:
    """Each group's local optimum, with the mean of their designs."""
    problem = context.problem

    whole = Local(np.zeros(problem.n0), np.zeros((problem.count, problem.width)), np.zeros((problem.count, problem.n0)))
    for members, local in by_group(context, "local", groups_for(problem.count), local_optimum, points, box=box, x0=x0):
        if local is None:
            return None
        whole.x0[:] += problem.weight[members].sum() * local.x0
        whole.points[members, : local.points.shape[1]], whole.multipliers[members] = local.points, local.multipliers
    return whole._replace(x0=np.clip(whole.x0, *box))


def locally(state: State, context: Context, box: Box, x0: Array, points: Array) -> tuple[State, Local | None]:
    """Offer a local optimum in a box, from a start that need not be feasible."""
    if (local := _in_groups(context, box, x0, points)) is None:
        return state, None
    common: Local | None = local
    if groups_for(context.problem.count) > 1:
        if context.problem.costs(local.points).sum() + context.problem.design_cost(local.x0) >= state.upper:
            return state, local
        common = _in_groups(context, Box(local.x0, local.x0), local.x0, local.points)
    return state if common is None else offer(state, context, common.x0, common.points), local
