"""The nonconvex problems of single scenarios, which every method shares."""

from dataclasses import replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.presolve.blocks import Block
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.highs import Simplex
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_settings import Settings
from relaxations import Form
from relaxations.form import Array
from relaxations.restrictions import restrict


def at_design(form: Form, x0: Array) -> Form:
    """The scenarios with their copy of x0 fixed."""
    return form.fixing(np.arange(len(x0)), x0)


def priced(form: Form, multipliers: Array) -> Form:
    """The scenarios with the cost c·x - π·Hx. π is free in sign, as the rows that it prices are equalities."""
    cost = form.cost.copy()
    cost[:, : multipliers.shape[1]] -= multipliers
    return replace(form, cost=cost)


def best_in_polytope(form: Form, cover: Array, points: Array, budget: Budget) -> Answers:
    """The best points that agree with `points` on a cover. They are feasible, but prove no bound."""
    restriction = restrict(form, cover, points)
    answers = Simplex(budget, vital=False).solve(restriction.form)
    return Answers(np.full(len(form), -np.inf), answers.value, restriction.expand(answers.point))


def polish(block: Block, budget: Budget, points: Array, *, x0: Array) -> Answers:
    """Points near the given ones that meet the rows to a linear solver's precision, where a cover allows it."""
    form = at_design(block.form, x0)
    first, second = (best_in_polytope(form, cover, points, budget) for cover in block.covers)
    return first.merged(second)


def solve_sharply(block: Block, budget: Budget, *, x0: Array, limits: Limits, settings: Settings) -> Answers:
    """(PP) at SCIP's finest feasibility tolerance, for points that no polish could mend."""
    shared_out = replace(limits, abs_gap=limits.abs_gap * block.weight)
    return solve_global(at_design(block.form, x0), budget, shared_out, settings.sharp(insist=True))
