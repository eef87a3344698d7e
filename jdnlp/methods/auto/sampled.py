"""A node's Lagrangian rounds for many scenarios: first on a sample, and from its answers in each group by itself.

A group's rounds are one job. Its columns, masters and claims stay with its worker, and only cuts and an x0 come back.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.methods.auto.columns import Columns
from jdnlp.methods.auto.cut_model import Cuts, bucket_of
from jdnlp.methods.auto.designs import SHARE, tried
from jdnlp.methods.auto.groups import groups_for, members_of
from jdnlp.methods.auto.master import following, is_spent, mastered, propose
from jdnlp.methods.auto.opening import opened, opening_step
from jdnlp.methods.auto.rounds import first_stage_bound, priced
from jdnlp.methods.auto.sample import inherited, is_many, sample_of, with_incumbent
from jdnlp.methods.auto.tree import BRANCH, MASTER, PRICE, Node, succeeded, within
from jdnlp.methods.auto.trials import Trial
from jdnlp.methods.context import Context, Shared
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import Prepared
from jdnlp.solvers.claims import Points, audited, keys_of
from jdnlp.subproblems.relaxed import Box
from relaxations.form import Array

SHARPER = 0.5
"""The sample and the groups work to this share of the gap tolerance. The rest is for their disagreement on x0."""
ROUNDS = 6
"""The most rounds of a group."""
PROBED, FAR = 2, 3.0
"""So many groups go first. If they fall short by so many times the sample's gap, it is a poor guide."""
BETTER = 2.0
"""A design that saves the sample so many tolerances is tried in all scenarios. Less may be the sample's own luck."""


class Proven(NamedTuple):
    """What a group has proved of its scenarios in a node's box."""

    level: Array
    slope: Array
    """By bucket, its scenarios cost at least level + slope·x0."""
    x0: Array
    short: float = -np.inf
    """By how much the group's own bound is below its part of the incumbent's cost."""


def suits_a_sample(state: State, context: Context, node: Node) -> bool:
    fresh = node.dual is None and (node.box.lb < node.box.ub).any() and state.incumbent is not None
    return bool(fresh) and is_many(context)


def _is_open(state: State, context: Context, node: Node) -> bool:
    return node.bound < state.upper - context.tolerance(state)


def _among(ranges: tuple[Array, Array] | None, scenarios: Array) -> Box | None:
    return None if ranges is None else Box(ranges[0][scenarios], ranges[1][scenarios])


def _on_the_sample(state: State, context: Context, node: Node, points: Array) -> tuple[State, Node]:
    """The sample's own state and node, once its rounds have closed the node or are spent."""
    sample, tolerance = sample_of(context), context.tolerance(state)
    own = replace(sample.context, options=replace(context.options, abs_gap=SHARPER * tolerance, rel_gap=0.0))
    own = replace(own, ranges=_among(within(context, node).ranges, sample.scenarios))
    small = with_incumbent(own.problem, points[sample.scenarios], state.memory.trial)
    dual, bound = node.sampled and replace(node.sampled, rounds=0, idle=0), node.bound + small.upper - state.upper
    new = replace(node, bound=bound, cuts=Cuts.none(len(node.x0)), dual=dual, point=None, ranges=None, warm=None)
    small, new = opened(small, own, new)
    if new.dual is not None and not new.dual.hard and new.dual.estimate == np.inf:
        # The groups need its columns, of which a first round finds fewer under cutoffs.
        new = replace(new, dual=replace(new.dual, predicted=np.full(own.problem.count, np.inf)))
    while new.stage in (PRICE, MASTER) and _is_open(small, own, new):
        small, new = (priced if new.stage == PRICE else mastered)(small, own, new)
    return small, new


def _group_rounds(
    part: Prepared, budget: Budget, points: Array, near: Array, bucket: Array, ranges: Box | None, share: float,
    *, node: Node, gap: float, weight: Array, options: Options, trial: Trial | None, rounds: int,
) -> Proven:  # fmt: skip
    """Rounds for a group whose costs are divided by its share, from the sample's search in `node.sampled`."""
    context, state = Context(part, options, budget, ranges=ranges, alone=True), with_incumbent(part, points, trial)
    assert node.sampled is not None
    dual = inherited(part, node.sampled, weight, near)
    known = dual.columns.plus(part, points[:, : part.width], np.ones(part.count, bool))
    dual = replace(dual, columns=known)
    node = replace(node, bound=state.upper - gap)  # what is expected of the first round, which sets its accuracy
    with audited([Points(points[b.scenarios], keys_of(b.form, b.form)) for b in part.blocks]):
        for turn in range(rounds):
            if (proposal := propose(state, context, node, dual)) is not None:
                node, dual = following(state, context, node, dual, proposal)
            if turn and (proposal is None or is_spent(state, context, node, dual)):
                break
            state, node = priced(state, context, replace(node, dual=dual))
            if node.bound == np.inf:
                return Proven(np.full(bucket.max() + 1, np.inf), np.zeros((bucket.max() + 1, part.n0)), node.x0)
            assert node.dual is not None
            dual, node = node.dual, replace(node, bound=node.dual.value)
            if not _is_open(state, context, node):
                break
    slope = np.zeros((bucket.max() + 1, part.n0))
    np.add.at(slope, bucket, dual.centre)
    return Proven(share * np.bincount(bucket, dual.levels), share * slope, node.x0, share * (state.upper - dual.value))


def _parts(context: Context) -> list[tuple[Array, float, Shared]]:
    """Each group's scenarios, their share of the cost, and their problem, which workers keep."""
    if _parts not in context.cache:
        problem, weight, made = context.problem, context.problem.weight, []
        for g, members in enumerate(members_of(problem.count, groups_for(problem.count))):
            share = float(weight[members].sum())
            part = context.shared((_parts, g), partial(problem.part, members, np.full(len(members), 1 / share)))
            made.append((members, share, part))
        context.cache[_parts] = made
    parts: list[tuple[Array, float, Shared]] = context.cache[_parts]
    return parts


def _solved(state: State, context: Context, node: Node, which: Array, gap: float, rounds: int) -> list[Proven]:
    assert state.incumbent is not None
    problem, sample, parts = context.problem, sample_of(context), [_parts(context)[g] for g in which]
    points, bucket, ranges = problem.points_of(state.incumbent), bucket_of(problem.count), within(context, node).ranges
    options = Options(abs_gap=SHARPER * context.tolerance(state), rel_gap=0.0, workers=1)
    bare = Node(node.box, -np.inf, PRICE, Cuts.none(problem.n0), node.x0, node.disagreement, sampled=node.sampled)
    return context.each(
        "LS groups",
        _group_rounds,
        [(part, points[m], sample.near[m], bucket[m], _among(ranges, m), share) for m, share, part in parts],
        node=replace(bare, splits=node.splits),
        gap=gap,
        weight=sample.context.problem.weight,
        options=replace(options, scip_params=context.options.scip_params, engine=context.options.engine),
        trial=state.memory.trial,
        rounds=rounds,
    )


def _together(state: State, context: Context, node: Node, found: list[Proven]) -> Node:
    """The node with the Lagrangian bound of all groups' multipliers."""
    problem, parts, bucket = context.problem, _parts(context), bucket_of(context.problem.count)
    level, slope = np.zeros(bucket[-1] + 1), np.zeros((bucket[-1] + 1, problem.n0))
    rest = first_stage_bound(state, context, node, np.vstack([proven.slope for proven in found]))
    if rest == np.inf or any((proven.level == np.inf).any() for proven in found):
        return replace(node, bound=np.inf)
    for proven in found:
        level[: len(proven.level)] += proven.level
        slope[: len(proven.level)] += proven.slope
    cuts = Cuts(np.arange(len(level)), level, slope).keep(np.isfinite(level))
    x0 = np.clip(np.array([share for _, share, _ in parts]) @ [proven.x0 for proven in found], *node.box)
    return replace(node, bound=max(node.bound, float(level.sum() + rest)), cuts=node.cuts.plus(cuts), x0=x0)


def in_groups(state: State, context: Context, node: Node, gap: float) -> Node | None:
    """Rounds in every group, from the sample's search, which left this gap. If that is none, the worst go on.

    The first groups show whether one round will do. None if they end far from the sample's gap even with more.
    """
    tolerance, everyone = context.tolerance(state), np.arange(len(parts := _parts(context)))
    for rounds in 1, ROUNDS:
        found = _solved(state, context, node, everyone[:PROBED], gap, rounds)
        if sum(proven.short for proven in found) <= FAR * gap * sum(share for _, share, _ in parts[:PROBED]):
            break
    else:
        return None
    found += _solved(state, context, node, everyone[PROBED:], gap, rounds)
    new = _together(state, context, node, found)
    if rounds == 1 and gap <= tolerance and (missing := state.upper - tolerance - new.bound) > 0:
        order = np.argsort([-proven.short for proven in found], kind="stable")
        saved = np.cumsum([max(found[g].short - SHARPER * tolerance * parts[g][1], 0.0) for g in order])
        worst = order[: PROBED + np.searchsorted(saved, FAR * missing)]
        with suppress(OutOfTime):  # what was proved by then still counts
            again = dict(zip(worst, _solved(state, context, node, worst, gap, ROUNDS), strict=True))
            new = _together(state, context, replace(node, bound=new.bound), [again.get(g, found[g]) for g in everyone])
    return new


def _after_design(state: State, context: Context, x0: Array, aim: float) -> State:
    with suppress(OutOfTime):
        state, _ = tried(state, context, x0, Columns.none(context.problem), aim, SHARE * context.tolerance(state))
    return state


def sampled_step(state: State, context: Context, node: Node) -> State:
    """Where the groups fall short of what the sample foretold, the node goes on to rounds of all scenarios together."""
    assert state.incumbent is not None
    problem, sample, tolerance = context.problem, sample_of(context), context.tolerance(state)
    points = problem.points_of(state.incumbent)
    small, foretold = _on_the_sample(state, context, node, points)
    saved = with_incumbent(sample.context.problem, points[sample.scenarios], None).upper - small.upper
    if saved > BETTER * tolerance and small.x0 is not None:
        state = _after_design(state, context, small.x0 / problem.x0_units, state.upper - saved + SHARE * tolerance)
    if (dual := foretold.dual) is None or dual.value == -np.inf:
        return opening_step(state, context, node)
    gap = max(small.upper - foretold.bound, tolerance)
    state, node_with_sample = state.remember(trial=small.memory.trial), replace(node, sampled=dual)
    search = partial(inherited, problem, dual, sample.context.problem.weight, sample.near)
    if (new := in_groups(state, context, node_with_sample, gap)) is None:
        return succeeded(state, context, "relaxation", [node], [replace(node, stage=PRICE, dual=search())])
    if gap > tolerance:
        new = replace(new, stage=BRANCH, disagreement=foretold.disagreement, x0=foretold.x0)
    elif _is_open(state, context, new):
        state = _after_design(state, context, new.x0, new.bound + tolerance)
        new = replace(new, stage=MASTER, dual=search())
    return succeeded(state, context, "LS", [node], [new])
