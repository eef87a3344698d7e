"""Keeps huge penalties out of the problems that make bounds.

A penalty of 1e10 gives cuts and multipliers of that slope. A solver that meets rows to 1e-9 then errs by 10 in the
cost, and loses optima. A smaller penalty gives a relaxation, which is exact once nobody would choose to pay it.
"""

from dataclasses import replace
from operator import is_

import numpy as np

from jdnlp.base.tolerances import FEASIBILITY
from jdnlp.methods.joint.cuts import Cuts
from jdnlp.presolve.blocks import Prepared
from jdnlp.program.program import Solution
from relaxations.form import Array, Form

HUGE = 1e6
"""A cost is a penalty if a unit of its variable is worth this many times the ordinary size of its scenario's cost."""
ENOUGH = 1e3
"""It is lowered to this many times as much."""


def with_lower_prices(form: Form, which: Array, price: Array) -> Form:
    """Charge only `price` for each unit by which some variables leave their cheapest bound. No point costs more."""
    end = np.where(form.cost > 0, form.lb, form.ub)
    which = which & np.isfinite(end) & (np.abs(form.cost) > price)
    cost = np.where(which, np.sign(form.cost) * price, form.cost)
    return replace(form, cost=cost, offset=form.offset + ((form.cost - cost) * np.where(which, end, 0.0)).sum(axis=1))


def ordinary_sizes(problem: Prepared, incumbent: Solution) -> Array:
    """The size of each scenario's cost: its share of the incumbent's, and at least its smallest coefficient."""
    costs = np.abs(problem.gather([block.form.cost for block in problem.blocks]))
    return np.maximum(incumbent.gross * problem.weight, costs.min(axis=1, where=costs > 0, initial=np.inf))


def without_penalties(problem: Prepared, incumbent: Solution) -> Prepared:
    """The problem with those penalties lowered that the incumbent does not pay."""
    points, size, blocks = problem.points_of(incumbent), ordinary_sizes(problem, incumbent), []
    for block in problem.blocks:
        form, scale = block.form, size[block.scenarios, None]
        unpaid = np.abs(points[block.scenarios, : form.size] - np.where(form.cost > 0, form.lb, form.ub)) <= FEASIBILITY
        huge = unpaid & (np.abs(form.cost) > HUGE * scale)
        blocks.append(replace(block, form=with_lower_prices(form, huge, ENOUGH * scale)) if huge.any() else block)
    return problem if all(map(is_, blocks, problem.blocks)) else replace(problem, blocks=tuple(blocks))


def without_steep(cuts: Cuts, size: Array) -> Cuts:
    """The cuts that carry no penalty's slope."""
    steep = np.abs(cuts.slope).max(axis=1, initial=0.0) > HUGE * size
    return Cuts(np.where(steep, -np.inf, cuts.constant), np.where(steep[:, None], 0.0, cuts.slope))
