"""Spatial branching on x0, with each box bounded by the Lagrangian at the multipliers of a local optimum in it.

Those are the best multipliers unless the box has a duality gap, and that gap shrinks with the box. So no master is
needed: a box is split as soon as the scenarios' points show that it cannot be closed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jdnlp.methods.auto.cells import Cell, Cells
from jdnlp.methods.auto.compiled import Subproblems, towards_goal
from jdnlp.methods.auto.cut_model import Cuts
from jdnlp.methods.auto.local_search import locally
from jdnlp.methods.auto.relaxing import relaxed_node
from jdnlp.methods.auto.tree import RELAX, Node
from jdnlp.methods.auto.trials import Trial, best_strategy
from jdnlp.methods.context import Context
from jdnlp.methods.heuristics.samples import dimension
from jdnlp.methods.state import State
from jdnlp.solvers.limits import Limits
from jdnlp.subproblems.first_stage import design_bound, in_curved_rows
from jdnlp.subproblems.local import Local
from jdnlp.subproblems.relaxed import Box
from relaxations.form import Array

GOAL = 0.98
"""A box is to be bounded to within this share of the tolerance of the incumbent."""
RESERVE = 0.5
"""The share of a local optimum's lead over that goal which the cutoffs give away. The rest is for the gaps."""
PATIENCE = 4.0
"""A box that cannot be closed is bounded to within this many times its distance from the goal."""
FUTILE = 10.0
"""π = 0 is tried in the first box, and wherever the local multipliers leave so many times the inherited gap."""
LARGEST = 100_000
"""The most variables and constraints of one local solve. The multipliers of groups would close no gap between them."""
WIDTH = 0.1
"""What a variable's width counts for in branching, beside how far from the local optimum the scenarios put it."""


class Priced(NamedTuple):
    """A box at one set of multipliers."""

    bound: float
    estimate: float
    moved: Array
    """How far the scenarios' copies of x0 are from the local optimum, by what each gains there."""
    trial: Trial | None


def _priced(
    state: State, context: Context, cell: Cell, local: Local, multipliers: Array, trial: Trial | None
) -> Priced:
    """Any multipliers and any cutoffs give a valid bound. The local optimum makes them good ones."""
    problem, n0, tolerance = context.problem, context.problem.n0, context.tolerance(state)
    box, limits, slope = cell.box, Limits(abs_gap=tolerance / 100), multipliers.sum(axis=0)
    rest = design_bound(problem.first, box, slope, context.budget, limits, context.scip(), context.compiled())
    if not np.isfinite(rest):
        return Priced(rest, rest, np.zeros(n0), trial)
    costs = problem.costs(local.points) - (multipliers * local.points[:, :n0]).sum(axis=1)
    goal = state.upper - GOAL * tolerance - rest
    lead = max(float(costs.sum()) - goal, tolerance / 2)
    cutoff = costs - RESERVE * lead * problem.weight if _holds(box, local) else np.full(problem.count, np.inf)
    given = Subproblems(multipliers, cutoff, box, float(limits.abs_gap))
    trial = trial or best_strategy(context, given._replace(gap=(1 - RESERVE) * lead))
    engine, work = trial.engine(context), trial.limits(limits, cell.depth // (2 * n0)).work
    assert engine is not None
    patience = PATIENCE if multipliers.any() else PATIENCE**2  # a second opinion on a box is to be a quick one
    answers, _, unfinished = towards_goal(context, "LS", engine, given, Limits(work=work), goal, patience=patience)
    if (answers.bound == np.inf).any():
        return Priced(np.inf, np.inf, np.zeros(n0), trial)
    reached, found = np.minimum(cutoff, answers.value), np.isfinite(answers.value)
    gained = found * np.maximum(costs - np.where(found, reached, 0.0), 1e-9 * tolerance)
    moved = gained @ np.abs(answers.point[:, :n0] - np.clip(local.x0, *box)) / max(gained.sum(), 1e-300)
    return Priced(
        float(answers.bound.sum() + rest),
        float(np.where(unfinished, answers.bound, reached).sum() + rest),
        moved,
        trial,
    )


def _balanced(context: Context, multipliers: Array) -> Array:
    """Multipliers that sum to 0. The scenarios hold the box and the linear rows of X0, so that loses nothing there."""
    problem = context.problem
    return multipliers - np.outer(problem.weight, multipliers.sum(axis=0) * ~in_curved_rows(problem.first, problem.n0))


def _holds(box: Box, local: Local) -> bool:
    return bool((np.clip(local.x0, *box) == local.x0).all())


def _with_local_optimum(state: State, context: Context, cell: Cell) -> tuple[State, Local]:
    """One in the box. If Ipopt finds none, the parent's stays."""
    assert state.incumbent is not None
    if cell.local is not None and _holds(cell.box, cell.local):
        return state, cell.local
    points, n0 = (
        context.problem.points_of(state.incumbent) if cell.local is None else cell.local.points,
        len(cell.box.lb),
    )
    groups = 1 + context.problem.count * dimension(context.problem) // LARGEST
    state, found = locally(state, context, cell.box, np.clip(points[0, :n0], *cell.box), points, groups=groups)
    return state, found or cell.local or Local(points[0, :n0], points, 0 * points[:, :n0])


def _relaxed(state: State, context: Context, cell: Cell) -> Cell:
    """A box with no local optimum most likely has no design for all scenarios, which multipliers cannot show."""
    lb, ub = cell.box
    node = relaxed_node(state, context, Node(cell.box, cell.bound, RELAX, Cuts.none(len(lb)), (lb + ub) / 2, 0 * lb))
    return cell._replace(box=node.box, bound=node.bound)


def _halves(context: Context, cell: Cell, moved: Array) -> list[Cell]:
    (lb, ub), (least, most) = cell.box, context.problem.box
    here = np.arange(len(lb)) == np.argmax((moved + WIDTH * (ub - lb)) / np.maximum(most - least, 1e-300))
    middle = (lb + ub) / 2
    boxes = Box(lb, np.where(here, middle, ub)), Box(np.where(here, middle, lb), ub)
    return [cell._replace(box=box, depth=cell.depth + 1) for box in boxes]


def _bounded(state: State, context: Context, cell: Cell, trial: Trial | None) -> tuple[State, list[Cell], Trial | None]:
    """The cell with its bound if that closes it, and else its halves."""
    state, local = _with_local_optimum(state, context, cell)
    goal = state.upper - context.tolerance(state)
    if not _holds(cell.box, local) and (cell := _relaxed(state, context, cell)).bound >= goal:
        return state, [cell], trial
    found = _priced(state, context, cell, local, _balanced(context, local.multipliers), trial)
    bound, estimate = max(cell.bound, found.bound), found.estimate
    # Over a wide box the multipliers of a kink may be far worse than none.
    futile = state.upper - estimate > FUTILE * (state.upper - cell.bound)
    if bound < goal and (futile or not cell.depth) and local.multipliers.any():
        at_zero = _priced(state, context, cell, local, 0 * local.multipliers, found.trial)
        bound, found = max(bound, at_zero.bound), at_zero if futile else found
    cell = Cell(cell.box, bound, max(found.bound, min(estimate, goal)), local, cell.depth)
    return state, [cell] if bound >= goal else _halves(context, cell, found.moved), found.trial


def spatial_step(state: State, context: Context, cells: Cells | None) -> tuple[State, Cells]:
    """Bound the box whose bound is least, and split it unless that closes it."""
    assert not context.problem.first.cost.any()
    cells = cells or Cells((Cell(Box(*context.problem.box), -np.inf, -np.inf, None),))
    first, *others = sorted(cells.open, key=lambda cell: cell.bound)
    state, new, trial = _bounded(state, context, first, cells.trial)
    goal, boxes = state.upper - context.tolerance(state), (*new, *others)
    closed = min([cells.closed, *(cell.bound for cell in boxes if cell.bound >= goal)])
    return state, Cells(tuple(cell for cell in boxes if cell.bound < goal), closed, trial)


def within_cells(state: State, context: Context) -> State:
    """With the tree's nodes shrunk to the open boxes. What they lose costs at least `closed`, the new cutoff."""
    tree, cells = state.memory, state.memory.cells
    if not cells.open or cells.closed < state.upper - context.tolerance(state):
        return state
    lb, ub = np.array([cell.box for cell in cells.open]).swapaxes(0, 1)
    nodes = []
    for node in tree.nodes:
        if (meets := ((lb <= node.box.ub) & (node.box.lb <= ub)).all(axis=1)).any():
            box = Box(np.maximum(node.box.lb, lb[meets].min(axis=0)), np.minimum(node.box.ub, ub[meets].max(axis=0)))
            nodes.append(replace(node, box=box, x0=np.clip(node.x0, *box)))
    return state.remember(nodes=tuple(nodes), cutoff=min(tree.cutoff, cells.closed))
