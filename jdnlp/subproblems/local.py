"""Local optima of scenarios, together or each by itself. They give points and multipliers, never a bound."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.tolerances import FEASIBILITY
from jdnlp.presolve.blocks import Block, padded
from jdnlp.presolve.simplify import paired_rows
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.ipopt import holding_integers, solve_together
from jdnlp.subproblems.relaxed import Box
from jdnlp.subproblems.scenario import at_design
from relaxations import Form, complete
from relaxations.definitions import row_violations
from relaxations.form import Array


class Local(NamedTuple):
    x0: Array
    points: Array
    multipliers: Array
    cost: float = np.inf
    """It is infinite if the point is not feasible."""


def violations(form: Form, points: Array) -> Array:
    """For each instance, the most by which a completed point misses a row or a bound, beside its size."""
    missed, size = row_violations(form, points)
    with np.errstate(invalid="ignore"):
        outside = np.maximum(form.lb - points, points - form.ub) / np.maximum(np.abs(points), 1.0)
    worst = np.hstack([missed / np.maximum(size, 1.0), outside]).max(axis=1, initial=0.0)
    return np.where(np.isnan(worst), np.inf, worst)


def local_optimum(
    blocks: Sequence[Block],
    budget: Budget,
    points: Array,
    *,
    box: Box,
    x0: Array,
    relaxed: bool = False,
    near: bool = False,
    brief: bool = False,
) -> Local | None:
    """Start Ipopt from x0 and a point for each scenario of the blocks, with the multipliers of nonanticipativity.

    The integers stay where they start, unless they are `relaxed`. It gives None if it ends at no feasible point.
    """
    n0, first = len(x0), blocks[0].first
    # Two inequalities that make an equality leave no interior, which a barrier needs.
    first = paired_rows(replace(first, cost=first.cost * sum(block.weight.sum() for block in blocks)))
    forms = [first, *(block.form for block in blocks)]
    points = np.c_[np.tile(x0, (len(points), 1)), points[:, n0:]]
    each = np.split(points, np.cumsum([len(block) for block in blocks])[:-1])
    starts = [complete(first, x0[None], slack=np.inf), *each]
    within = [form.within(*box) for form in forms]
    within = within if relaxed else list(map(holding_integers, within, starts))
    found = solve_together(forms, starts, n0, budget, within=within, near=near, brief=brief)
    pairs = list(zip(forms, found.points, strict=True))
    if not all(np.isfinite(z).all() for z in found.points):
        return None
    if not (feasible := max(violations(form, z).max() for form, z in pairs) <= FEASIBILITY) and not found.converged:
        return None
    cost = sum(form.objective(z).sum() for form, z in pairs) if feasible else np.inf
    return Local(found.points[0][0, :n0], padded(found.points[1:]), np.vstack(found.slopes[1:]), float(cost))


def local_points(
    form: Form, starts: Array, budget: Budget, *, x0: Array | None = None, near: bool = False, brief: bool = False
) -> Answers:
    """A local optimum of each instance, at the design x0 if there is one, all in one solve.

    An infeasible instance ends near its least violation. It keeps the others from their optima, so they go on alone.
    """
    within = holding_integers(form if x0 is None else at_design(form, x0), starts)
    found = solve_together([form], [starts], 0, budget, within=[within], near=near, brief=brief)
    feasible, points = violations(within, found.points[0]) <= FEASIBILITY, found.points[0]
    points = np.nan_to_num(points, posinf=0.0, neginf=0.0)
    answers = Answers(np.full(len(form), -np.inf), np.where(feasible, form.objective(points), np.inf), points)
    if found.converged or feasible.all() or not feasible.any():
        return answers
    return answers.merged(local_points(form[feasible], points[feasible], budget, x0=x0, brief=brief), feasible)


def finite_box(form: Form) -> tuple[Array, Array]:
    """The bounds, with a missing one at a moderate distance."""
    nearest = np.clip(0.0, form.lb, form.ub)
    reach = 10 * (1 + np.abs(nearest))
    lb, ub = (np.where(np.isfinite(end), end, nearest + np.sign(end) * reach) for end in (form.lb, form.ub))
    return lb, ub


def random_points(form: Form, rng: np.random.Generator) -> Array:
    """Starts that lie alike in every instance's box. Small sizes are favoured, since many bounds are loose."""
    nearest, (lb, ub) = np.clip(0.0, form.lb, form.ub), finite_box(form)
    anywhere = lb + rng.random(form.size) * (ub - lb)
    shrunk = nearest + (anywhere - nearest) * rng.choice([1.0, 1.0, 0.3, 0.01])
    return complete(form, np.where(form.integer, np.round(anywhere), shrunk), slack=np.inf)
