"""Local optima of scenarios, together or each by itself. They give points and multipliers, never a bound."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.tolerances import FEASIBILITY
from jdnlp.presolve.blocks import Block, padded
from jdnlp.program.extensive import extensive
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.ipopt import solve_local
from jdnlp.subproblems.relaxed import Box
from relaxations import Form, Rows, complete
from relaxations.definitions import row_violations
from relaxations.form import Array, flatten


class Local(NamedTuple):
    x0: Array
    points: Array
    multipliers: Array


def local_optimum(
    blocks: Sequence[Block],
    budget: Budget,
    points: Array,
    *,
    box: Box,
    x0: Array,
    relaxed: bool = False,
    rough: bool = False,
    brief: bool = False,
) -> Local | None:
    """Start Ipopt from x0 and a point for each scenario of the blocks, with the multipliers of nonanticipativity.

    The integers stay where they start, unless they are `relaxed`. If a `rough` point will do, Ipopt need not finish.
    """
    n0, first = len(x0), blocks[0].first
    first = replace(first, cost=first.cost * sum(block.weight.sum() for block in blocks)).within(*box)
    whole = extensive(first, [block.form.within(*box) for block in blocks], 0, share=False)
    copies = np.vstack([place[:, :n0] for place in whole.places]).ravel()
    each, zero = np.arange(len(copies)), np.zeros((1, len(copies)))
    links = Rows.of(np.r_[each, each], np.r_[each % max(n0, 1), copies], np.c_[zero + 1, zero - 1], zero, zero)
    points = np.c_[np.tile(x0, (len(points), 1)), points[:, n0:]]
    start = whole.merge(x0, np.split(points, np.cumsum([len(block) for block in blocks])[:-1]))
    form = whole.form.with_rows(links)
    point, duals, converged, unfinished = solve_local(form.relax_integers() if relaxed else form, start, budget, brief)
    if not (converged or (unfinished and rough)):
        return None
    return Local(point[:n0], padded(whole.split(point)), duals[whole.form.rows.count :].reshape(len(points), n0))


def local_points(form: Form, starts: Array, budget: Budget) -> Answers:
    """A local optimum of each instance, all in one solve."""
    starts = np.clip(starts[:, : form.size], form.lb, form.ub)
    found = solve_local(flatten(form), starts.reshape(1, -1), budget)
    points = complete(form, found.point.reshape(starts.shape), slack=np.inf)
    missed, size = row_violations(form, points)
    feasible = (missed <= FEASIBILITY * np.maximum(size, 1.0)).all(axis=1) & np.isfinite(points).all(axis=1)
    points = np.nan_to_num(points, posinf=0.0, neginf=0.0)
    return Answers(np.full(len(form), -np.inf), np.where(feasible, form.objective(points), np.inf), points)


def random_points(form: Form, rng: np.random.Generator) -> Array:
    """Starts that lie alike in every instance's box. Small sizes are favoured, since many bounds are loose."""
    nearest = np.clip(0.0, form.lb, form.ub)
    reach = 10 * (1 + np.abs(nearest))
    lb, ub = (np.where(np.isfinite(end), end, nearest + np.sign(end) * reach) for end in (form.lb, form.ub))
    anywhere = lb + rng.random(form.size) * (ub - lb)
    shrunk = nearest + (anywhere - nearest) * rng.choice([1.0, 1.0, 0.3, 0.01])
    return complete(form, np.where(form.integer, np.round(anywhere), shrunk), slack=np.inf)
