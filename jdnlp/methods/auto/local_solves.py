"""A local optimum of some scenarios together, with the multipliers of nonanticipativity there. It is never a bound."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.tolerances import FEASIBILITY
from jdnlp.methods.auto.pricing import with_design_rows
from jdnlp.presolve.blocks import Block, padded
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.ipopt import solve_local
from jdnlp.subproblems.relaxed import Box
from jdnlp.subproblems.scenario import priced
from relaxations import Rows, complete
from relaxations.definitions import row_violations
from relaxations.form import Array, flatten, overlay


class Local(NamedTuple):
    x0: Array
    points: Array
    multipliers: Array


def local_optimum(blocks: Sequence[Block], box: Box, x0: Array, points: Array, budget: Budget) -> Local | None:
    """Start Ipopt from x0 and `points`, which are indexed by all scenarios. The integers stay where they start."""
    n0, first = len(x0), blocks[0].first
    first = replace(first, cost=first.cost * sum(block.weight.sum() for block in blocks)).within(*box)
    forms, starts = [block.form.within(*box) for block in blocks], [complete(first, x0[None], slack=np.inf)]
    for block in blocks:
        starts.append(np.c_[np.tile(x0, (len(block), 1)), points[block.scenarios, n0 : block.form.size]])
    ends = np.cumsum([start.size for start in starts])
    places = [np.arange(end - start.size, end).reshape(start.shape) for start, end in zip(starts, ends, strict=True)]
    whole = overlay([first, *map(flatten, forms)], [place.ravel() for place in places], ends[-1])
    copies = np.vstack([place[:, :n0] for place in places[1:]]).ravel()
    each, zero = np.arange(len(copies)), np.zeros((1, len(copies)))
    links = Rows.of(np.r_[each, each], np.r_[each % max(n0, 1), copies], np.c_[zero + 1, zero - 1], zero, zero)
    start = np.concatenate([start.ravel() for start in starts])
    point, duals, converged = solve_local(whole.with_rows(links), start[None], budget)
    if not converged:
        return None
    multipliers = duals[whole.rows.count :].reshape(sum(map(len, blocks)), n0)
    return Local(point[:n0], padded([point[place] for place in places[1:]]), multipliers)


def local_prices(block: Block, budget: Budget, multipliers: Array, starts: Array, *, box: Box) -> Answers:
    """Local optima of (LS), for all of a block's scenarios in one solve."""
    form = priced(with_design_rows(block).form.within(*box), multipliers)
    starts = np.clip(starts[:, : form.size], form.lb, form.ub)
    found = solve_local(flatten(form), starts.reshape(1, -1), budget)
    points = complete(form, found.point.reshape(starts.shape), slack=np.inf)
    missed, size = row_violations(form, points)
    feasible = (missed <= FEASIBILITY * np.maximum(size, 1.0)).all(axis=1) & np.isfinite(points).all(axis=1)
    return Answers(
        np.full(len(form), -np.inf), np.where(feasible, form.objective(points), np.inf), np.nan_to_num(points)
    )
