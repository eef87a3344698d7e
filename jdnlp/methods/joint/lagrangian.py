"""The Lagrangian subproblems (LS) and (LS0), which price the nonanticipativity rows in place of keeping them."""

from dataclasses import replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.presolve.blocks import Block
from jdnlp.program.domains import with_first_stage
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.relaxed import with_rlt
from jdnlp.subproblems.scenario import priced
from relaxations import Form
from relaxations.form import Array


def solve_lagrangian(
    block: Block, budget: Budget, multipliers: Array, lb: Array, ub: Array, cost: Array, offset: Array,
    *, first: Form, limits: Limits, settings: Settings,
) -> Answers:  # fmt: skip
    """(LS): min c·x - π·Hx for each scenario within a box and at a given cost, with its copy of x0 in `first`."""
    form = replace(block.form.within(lb, ub), cost=cost[:, : block.form.size], offset=offset)
    form = with_first_stage(with_rlt(form), first, block.n0)
    shared_out = replace(limits, abs_gap=limits.abs_gap * block.weight)
    answers = solve_global(priced(form, multipliers), budget, shared_out, settings)
    return answers._replace(point=answers.point[:, : block.form.size])


def solve_first_lagrangian(
    first: Form, multipliers: Array, budget: Budget, limits: Limits, settings: Settings
) -> Answers:
    """(LS0): min Σ π·x0 over X0."""
    cost = np.pad(multipliers.sum(axis=0), (0, first.size - multipliers.shape[1]))
    return solve_global(replace(first, cost=cost[None], offset=np.zeros(1)), budget, limits, settings)
