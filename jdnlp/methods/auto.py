"""The default method: branch on the first stage, and bound each node by the cheapest means that will do."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jdnlp.methods.columns import Columns
from jdnlp.methods.context import Context
from jdnlp.methods.designs import SHARE, operated, polished_locally, redesigned, whole_box
from jdnlp.methods.groups import groups_for
from jdnlp.methods.incumbents import offer
from jdnlp.methods.rounds import fixed_design_step, master_step, price_step
from jdnlp.methods.shortcut import shortcut
from jdnlp.methods.state import State
from jdnlp.methods.tree import (
    BRANCH,
    MASTER,
    PRICE,
    RELAX,
    Dual,
    Node,
    Tree,
    children,
    free_integers,
    narrowed,
    next_node,
    succeeded,
)
from jdnlp.methods.two_stage import Goal, Outcome, sampled_slopes, solve_two_stage
from jdnlp.solvers.highs import solve_linear
from jdnlp.subproblems.cut_model import Cuts, covers_all, cut_model, optimal_box
from jdnlp.subproblems.relaxed import relaxation
from jdnlp.tolerances import INTEGRALITY
from relaxations.form import Array

FEW_BITS = 12
"""With at most 2 to this power settings of the integers left, they are fixed before any Lagrangian round."""
FEW_LEAVES = 8
"""Once this many settings have needed rounds, the relaxation is too weak to enumerate by."""
RETRIES = 4
ROUGH = 10.0
"""The gap to which a first design is operated, in tolerances: its points are only a start."""
RADIUS = 10.0
"""The master's first radius, as a multiple of the node's gap."""


def _is_convex(context: Context) -> bool:
    """Whether the relaxation is exact once the integers of x0 are fixed."""
    problem = context.problem
    forms = problem.first, *(block.form for block in problem.blocks)
    return all(form.terms.side.all() and not form.integer[problem.n0 :].any() for form in forms)


def _wants_rounds(state: State, context: Context, node: Node) -> bool:
    free = free_integers(node, context.problem.first)
    if not free.any():
        return True
    bits = np.log2(1 + node.box.ub - node.box.lb)[free].sum()
    return not _is_convex(context) and state.memory.leaves >= (1 if bits > FEW_BITS else FEW_LEAVES)


def _first_design(state: State, context: Context, guess: Array, bound: float) -> tuple[State, Columns]:
    """Operate a guessed design and improve it. The points met on the way are the first columns."""
    problem, columns = context.problem, Columns.none(context.problem)
    tolerance = context.options.tolerance(bound)
    state, answers = operated(state, context, guess, (SHARE if _is_convex(context) else ROUGH) * tolerance, nodes=1)
    if answers is not None and (found := np.isfinite(answers.value)).any():
        columns = columns.plus(problem, answers.point, found)
        if state.upper > bound + tolerance and found.all():
            state, points = redesigned(state, context, answers.point[0, : problem.n0], answers.point, bound + tolerance)
            columns = columns if points is None else columns.plus(problem, points, found)
    return state, columns


def _first_dual(state: State, context: Context, node: Node, outcome: Outcome, columns: Columns) -> Dual:
    """Start from the relaxation's multipliers, whose Lagrangian bound is at least the relaxation's."""
    problem, unknown = context.problem, np.full(context.problem.count, np.inf)
    if state.incumbent is not None:
        columns = columns.plus(problem, problem.points_of(state.incumbent), unknown > 0)
    slopes = sampled_slopes(context, node.box, context.tolerance(state)) if outcome.slopes is None else outcome.slopes
    worth = float((np.abs(slopes) * (node.box.ub - node.box.lb)).sum())
    gap = state.upper - node.bound
    radius = RADIUS * max(gap if np.isfinite(gap) else worth + 1.0, 10 * context.tolerance(state))
    return Dual(columns, slopes, -unknown, -np.inf, radius, slopes, unknown, groups=groups_for(problem.count))


def relax_step(state: State, context: Context, node: Node) -> State:
    """Bound a node by its linear relaxation, try the design that this suggests, and choose what comes next."""
    problem, tolerance = context.problem, context.tolerance(state)
    goal = Goal(0.05 * tolerance, cutoff=state.upper, known=node.bound if node.dual else -np.inf)
    outcome = solve_two_stage(context, "relaxation", relaxation, cuts=node.cuts, goal=goal, start=node.x0, box=node.box)
    new = replace(node, bound=max(node.bound, outcome.bound), cuts=outcome.cuts, x0=outcome.x0)
    if new.bound >= state.upper - tolerance or (new := narrowed(new, problem.first, outcome.box)).bound == np.inf:
        return succeeded(state, "relaxation", node, new)
    state = state.raised(min([state.upper, new.bound, *(n.bound for n in state.memory.nodes if n is not node)]))
    tolerance, convex = context.tolerance(state), _is_convex(context)
    integral = (np.abs(new.x0 - np.round(new.x0))[free_integers(new, problem.first)] <= INTEGRALITY).all()
    rounds, columns = _wants_rounds(state, context, new), Columns.none(problem)
    if integral and outcome.points is not None and (convex or not state.iteration):
        state = offer(state, context, new.x0, outcome.points)
    fixed = (new.box.lb == new.box.ub).all()
    if (
        integral
        and state.upper > new.bound + tolerance
        and not fixed
        and (convex or state.incumbent is None and not node.splits)
    ):
        state, columns = _first_design(state, context, new.x0, new.bound)
        if convex and outcome.points is not None and state.upper > new.bound + tolerance:
            state = polished_locally(state, context, new.x0, outcome.points)
    elif integral and rounds and not fixed and not node.splits and outcome.points is not None:
        state, points = redesigned(state, context, new.x0, outcome.points, new.bound + tolerance)
        columns = columns if points is None else columns.plus(problem, points, np.ones(problem.count, bool))
    if (
        outcome.value - new.bound > 0.3 * (state.upper - new.bound)
        and np.isfinite(outcome.value)
        and node.attempts < RETRIES
    ):
        new = replace(new, attempts=node.attempts + 1)  # the relaxation was cut short, and now that matters
    elif not rounds:
        new = replace(new, stage=BRANCH)
    elif fixed:
        new = replace(new, stage=PRICE, attempts=0)
    elif node.dual is not None and node.splits:
        new = replace(new, stage=MASTER)
    else:
        state = state.remember(leaves=state.memory.leaves + 1)
        new = replace(
            new,
            stage=PRICE,
            dual=_first_dual(state, context, new, outcome, node.dual.columns if node.dual else columns),
        )
    return succeeded(state, "relaxation", node, new)


def _by_cuts(state: State, context: Context, node: Node, reduce: bool) -> Node:
    """The node with the bound, and if asked the box, that its cuts prove."""
    problem = context.problem
    if node.bound == np.inf or not covers_all(node.cuts, problem.count):
        return node
    with context.timed("cut model"):
        model = cut_model(problem.first, node.box, node.cuts, problem.count)
        if reduce and state.incumbent is not None:
            return narrowed(node, problem.first, optimal_box(model, state.upper, problem.n0, context.budget))
        return replace(node, bound=max(node.bound, float(solve_linear(model, context.budget).bound[0])))


def branch_step(state: State, context: Context, node: Node) -> State:
    """Shrink the box by the node's cuts and split it. The parts inherit cuts, columns and multipliers."""
    reduced = _by_cuts(state, context, node, reduce=True) if node.dual else node
    if reduced.bound == np.inf:
        return succeeded(state, "branch", node)
    if (reduced.box.lb == reduced.box.ub).all():
        return succeeded(state, "branch", node, replace(reduced, stage=PRICE, attempts=0))
    parts = [_by_cuts(state, context, child, reduce=False) for child in children(reduced, context.problem.first)]
    return succeeded(state, "branch", node, *parts)


def auto(state: State, context: Context) -> Iterator[State]:
    """Always work on the node with the least bound, one step at a time."""
    if state.memory is None:
        if context.start is not None:
            yield (state := replace(_first_design(state, context, context.start, -np.inf)[0], step="PP"))
        if context.options.shortcut:
            for state in shortcut(state, context):  # noqa: B020
                yield state
        box, n0 = whole_box(context), context.problem.n0
        root = Node(box, state.lower, RELAX, Cuts.none(n0), (box.lb + box.ub) / 2, np.zeros(n0))
        state = replace(state, memory=Tree((root,)))
    steps = {RELAX: relax_step, PRICE: price_step, MASTER: master_step, BRANCH: branch_step}
    while (node := next_node(state, context.tolerance(state))) is not None:
        fixed = node.stage != RELAX and (node.box.lb == node.box.ub).all()
        yield (state := (fixed_design_step if fixed else steps[node.stage])(state, context, node))
