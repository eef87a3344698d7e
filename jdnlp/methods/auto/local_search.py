"""Local solves of the whole problem, where fixing a cover leaves too little freedom for linear programs to do well."""

import numpy as np

from jdnlp.base.work import price
from jdnlp.methods.auto.effort import POLISH, PRICING, Account
from jdnlp.methods.auto.groups import by_group, groups_for
from jdnlp.methods.context import Context
from jdnlp.methods.curvature import is_curved
from jdnlp.methods.incumbents import offer
from jdnlp.methods.state import State
from jdnlp.solvers.ipopt import ITERATIONS
from jdnlp.subproblems.local import Local, local_optimum
from jdnlp.subproblems.relaxed import Box
from relaxations.form import Array

DEAR = 2.0
"""A local solve is cheap once rounds have taken this many times its work."""


def suits_ipopt(state: State, context: Context) -> bool:
    """Whether a node gets a local solve: it needs one, or Ipopt has beaten the linear programs and is cheap."""
    problem, accounts = context.problem, state.memory.accounts
    polish, rounds = (accounts.get(means, Account()) for means in (POLISH, PRICING))
    return is_curved(context) or (polish.rate > 0 and rounds.work > DEAR * price("ipopt", problem.entries, ITERATIONS))


def _in_groups(context: Context, box: Box, x0: Array, points: Array, brief: bool, groups: int) -> Local | None:
    """Each group's local optimum, with the mean of their designs."""
    problem = context.problem

    whole = Local(np.zeros(problem.n0), np.zeros((problem.count, problem.width)), np.zeros((problem.count, problem.n0)))
    shared = {"box": box, "x0": x0, "brief": brief}
    for members, local in by_group(context, "local", groups, local_optimum, points, **shared):
        if local is None:
            return None
        whole.x0[:] += problem.weight[members].sum() * local.x0
        whole.points[members, : local.points.shape[1]], whole.multipliers[members] = local.points, local.multipliers
    return whole._replace(x0=np.clip(whole.x0, *box))


def locally(
    state: State, context: Context, box: Box, x0: Array, points: Array, brief: bool = False, groups: int | None = None
) -> tuple[State, Local | None]:
    """Offer a local optimum in a box, from a start that need not be feasible."""
    groups = groups or groups_for(context.problem.count)
    if (local := _in_groups(context, box, x0, points, brief, groups)) is None:
        return state, None
    common: Local | None = local
    if groups > 1:
        if context.problem.costs(local.points).sum() + context.problem.design_cost(local.x0) >= state.upper:
            return state, local
        common = _in_groups(context, Box(local.x0, local.x0), local.x0, local.points, brief, groups)
    return state if common is None else offer(state, context, common.x0, common.points), local


def polish_step(state: State, context: Context) -> State:
    """Move the incumbent to the nearest local optimum."""
    assert state.incumbent is not None
    problem, points = context.problem, context.problem.points_of(state.incumbent)
    brief = not is_curved(context)  # there linear programs do the main work
    state, _ = locally(state, context, Box(*problem.box), points[0, : problem.n0], points, brief)
    return state.remember(polished=state.upper)
