"""Problems in x0 alone: its part of the Lagrangian, the nearest design, and what a hull misses of its cost."""

from dataclasses import replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.solvers.engines import Compiled, Engine, Scip, is_open, solve_in_turn
from jdnlp.solvers.highs import solve_linear
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.relaxed import Box
from jdnlp.subproblems.scenario import at_design
from relaxations import Form, Rows, complete, hull, propagate
from relaxations.definitions import below, row_violations
from relaxations.form import Array

DESIGN_NODES = 500
DESIGN_WORK = 0.01
"""The compiled engine's work for (LS0), past which the hull and SCIP take over."""
INSIDE = 1e-9
"""A design that misses no row of X0 by more than this is in it."""


def design_bound(
    first: Form,
    box: Box,
    slope: Array,
    budget: Budget,
    limits: Limits,
    settings: Settings,
    engine: Compiled | None = None,
) -> float:
    """(LS0): a lower bound on slope·x0 and the first stage's own cost over X0 in a box."""
    cost = first.cost.copy()
    cost[0, : len(slope)] += slope
    form = replace(first.within(*box), cost=cost)
    if engine and engine.accepts(form):
        answers = engine.solve(form, budget, replace(limits, work=DESIGN_WORK))
        if not is_open(answers, limits)[0]:
            return float(answers.bound[0])
    bound = solve_linear(hull(form), budget).bound[0]
    if form.terms.count and bound < np.inf:
        bound = max(bound, solve_global(form, budget, replace(limits, nodes=DESIGN_NODES), settings).bound[0])
    return float(bound)


def in_design_set(first: Form, x0: Array) -> bool:
    missed, size = row_violations(first, complete(first, x0[None], slack=INSIDE))
    return bool((missed <= INSIDE * np.maximum(size, 1.0)).all())


def nearest_design(
    first: Form, box: Box, x0: Array, budget: Budget, settings: Settings, engine: Compiled | None = None
) -> Array | None:
    """A point of X0 in a box that is close to x0, if one is found. NaN in x0 means any value."""
    n0, known = len(x0), np.isfinite(x0)
    target = np.clip(np.where(known, x0, box.lb), *box)
    rounded = np.where(first.integer[:n0], np.round(target), target)
    if in_design_set(first, rounded):
        return rounded
    # An integer mostly switches a size on, and it is the size that the scenarios need.
    weight = known * np.where(first.integer[:n0], 0.01, 1.0) / np.maximum(box.ub - box.lb, 1e-6)
    form = replace(first, cost=0 * first.cost).within(*box).with_variables(np.zeros(2 * n0), np.inf, np.tile(weight, 2))
    distance = np.hstack([np.eye(n0, first.size), np.eye(n0), -np.eye(n0)])
    form = form.with_rows(Rows.from_matrix(distance, target, target))
    scip = Scip(settings.sharp(insist=True))
    engines: list[Engine] = [engine, scip] if engine else [scip]
    answers = solve_in_turn(
        engines, form, budget, Limits(abs_gap=INSIDE, rel_gap=1e-3, nodes=DESIGN_NODES, confirm=False)
    )
    found = np.clip(answers.point[0, :n0], *box)
    return np.where(first.integer[:n0], np.round(found), found) if np.isfinite(answers.value[0]) else None


def in_curved_rows(first: Form, n0: int) -> Array:
    """Mask of the x0 that are in a nonlinear constraint of X0."""
    rows, involved = first.rows.keep(first.defines < 0), np.zeros(first.size, bool)
    involved[rows.col[rows.touching(first.auxiliary)[rows.row]]] = True
    return below(first, involved)[:n0]


def relaxed_cost(first: Form, box: Box, x0: Array, budget: Budget) -> tuple[float, Array]:
    """The first stage's own cost at x0 as its hull over a box sees it, and what that misses, shared out over x0."""
    missed = np.zeros(len(x0))
    if not first.cost.any():
        return 0.0, missed
    answers = solve_linear(at_design(hull(propagate(first.within(*box))[0]), x0), budget)
    errors = (first.cost * (complete(first, x0[None], slack=np.inf) - answers.point))[0]
    share = (box.ub - box.lb) / np.maximum(first.ub - first.lb, 1e-300)[0, : len(x0)]
    for j in np.flatnonzero(errors > 0) if np.isfinite(answers.value[0]) else ():
        blame = below(first, np.arange(first.size) == j)[: len(x0)] * share
        missed += errors[j] * blame / max(blame.sum(), 1e-300)
    return float(answers.value[0]), missed
