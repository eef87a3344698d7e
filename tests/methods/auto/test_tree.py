"""Whatever is done to the tree, each feasible point below its cutoff stays in a node whose claims hold for it."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jdnlp.methods.auto import effort, merging
from jdnlp.methods.auto.branching import branch_step
from jdnlp.methods.auto.columns import Columns
from jdnlp.methods.auto.cut_model import Cuts
from jdnlp.methods.auto.relaxing import relax_step, tighten_step
from jdnlp.methods.auto.rounds import fixed_design_step, price_step
from jdnlp.methods.auto.search import _open_ranges, auto
from jdnlp.methods.auto.tree import BRANCH, RELAX, Dual, Node, Tree, joined_of, tree_bound, within
from jdnlp.presolve.blocks import Prepared
from jdnlp.subproblems.relaxed import Box
from tests.methods.auto.witnesses import for_the_tree, inside, meet, witnessed, witnesses
from tests.subproblems.sampling import SLACK, seeds


def planted(state, context):
    """With a tree of one node that has been relaxed."""
    box, n0 = Box(*context.problem.box), context.problem.n0
    root = Node(box, -np.inf, RELAX, Cuts.none(n0), (box.lb + box.ub) / 2, np.zeros(n0))
    return relax_step(replace(state, memory=Tree((root,))), context, root)


def held_by(node, context, known):
    """Mask of the witnesses that are in the node, and of which all that it says is true."""
    held = inside(node.box, known.x0) & (node.bound <= known.costs + 10 * SLACK)
    held &= known.excess(node.cuts) <= 10 * SLACK
    if node.dual is not None:
        priced = known.scenario_costs - known.x0 @ node.dual.centre.T
        held &= (node.dual.levels <= priced + 10 * SLACK).all(axis=1)
    if (ranges := within(context, node).ranges) is not None:
        held &= inside(ranges, known.points)
    if node.warm is not None:
        held &= meet(node.warm.rows, known.in_whole(joined_of(context).value.whole))
    return held


def assert_sound(state, context, known):
    wanted = known.costs < min(state.upper, state.memory.cutoff) - 10 * SLACK
    assert np.any([~wanted, *(held_by(node, context, known) for node in state.memory.nodes)], axis=0).all()
    assert max(state.lower, tree_bound(state)) <= known.costs[0] + 10 * SLACK


def priced(state, context, node, rng):
    """A round at random multipliers. Half the time its cutoffs are so low that earlier answers are reused."""
    problem = context.problem
    trial, unknown = rng.normal(size=(problem.count, problem.n0)) / problem.count, np.full(problem.count, np.inf)
    dual = node.dual or Dual(Columns.none(problem), trial, -unknown, -np.inf, 1.0, trial, unknown)
    predicted = dual.levels + rng.normal(size=problem.count) if node.dual and rng.random() < 0.5 else unknown
    new = replace(node, dual=replace(dual, trial=dual.centre + trial, predicted=predicted, rounds=0))
    return price_step(state.remember(nodes=tuple(new if n is node else n for n in state.memory.nodes)), context, new)


def split(state, context, node, rng):
    new = replace(node, stage=BRANCH, disagreement=rng.random(len(node.x0)))
    state = state.remember(nodes=tuple(new if n is node else n for n in state.memory.nodes))
    return branch_step(state, context, [new])[0]


def tightened(state, context, node, rng):
    means = rng.choice([effort.TIGHTENING, effort.SHRINKING])
    return state if joined_of(context) is None else tighten_step(state, context, [node], str(means))[0]


def priced_as_one(state, context, node, rng):
    state = merging.merged(state, list(state.memory.nodes))
    return priced(state, context, state.memory.nodes[0], rng)


def restored(state, context, node, rng):
    for merged in [node for node in state.memory.nodes if node.aside]:
        state = merging.restored(state, merged)
    return state


@settings(max_examples=12)
@given(witnesses(), seeds, st.sampled_from([0.1, 0.5, 1]), st.sampled_from([1e-3, 0.02]), st.booleans())
def test_steps_in_any_order_keep_the_tree_sound(known, seed, share, rel_gap, joined):
    state, known, rng = known.state(share), for_the_tree(known), np.random.default_rng(seed)
    with pytest.MonkeyPatch.context() as patch:
        if not joined:
            patch.setattr(effort, "SETTINGS", replace(effort.SETTINGS, joined=0))
        state = planted(state, context := known.context(rel_gap=rel_gap))
        steps = rng.permutation([split, split, split, tightened, tightened, priced, priced]).tolist()
        steps.insert(rng.integers(4, 8), priced_as_one)
        for step in *steps, restored:
            if holders := [node for node in state.memory.nodes if inside(node.box, known.x0[:1])[0]]:
                state = step(state, context, holders[0], rng)
            assert_sound(state, context, known)


@pytest.mark.parametrize("means", [effort.TIGHTENING, effort.SHRINKING])
def test_what_tightening_discards_within_the_gap_caps_the_bound(means):
    known = witnessed("bilinear", 0)
    state, known = known.state(0.5), for_the_tree(known)
    context = known.context(abs_gap=2 * (state.upper - known.costs[0]))
    state = planted(state, context)
    state, _ = tighten_step(state, context, list(state.memory.nodes), means)
    assert all(node.bound > state.memory.cutoff for node in state.memory.nodes)
    assert tree_bound(state) == state.memory.cutoff <= known.costs[0]


@settings(max_examples=10)
@given(witnesses(), seeds)
def test_the_bound_at_a_fixed_design_is_at_most_the_cost_of_its_points(known, seed):
    state, known = known.state(1), for_the_tree(known)
    x0 = known.x0[np.random.default_rng(seed).integers(len(known.costs))]
    node, context = Node(Box(x0, x0), -np.inf, RELAX, Cuts.none(len(x0)), x0, 0 * x0), known.context(abs_gap=1e-3)
    state = relax_step(replace(state, memory=Tree((node,))), context, node)
    state = fixed_design_step(state, context, state.memory.nodes[0])
    assert state.upper - 0.1 <= state.lower <= known.costs[(known.x0 == x0).all(axis=1)].min() + 10 * SLACK


@settings(max_examples=10)
@given(witnesses(), seeds, st.booleans())
def test_the_ranges_that_bundles_get_hold_every_node(known, seed, forgetful):
    state, moved, rng = known.state(0.3), for_the_tree(known), np.random.default_rng(seed)
    state = planted(state, context := moved.context())
    for step in split, tightened, split, tightened:
        state = step(state, context, state.memory.nodes[rng.integers(len(state.memory.nodes))], rng)
    if forgetful:
        state = state.remember(nodes=(replace(state.memory.nodes[0], ranges=None), *state.memory.nodes[1:]))
    wanted = known.costs < min(state.upper, state.memory.cutoff)
    assert inside(_open_ranges(state, known.context(), context), known.points[wanted]).all()


@pytest.mark.parametrize("kind", ["entangled", "stocking", "nonconvex X0", "matrix"])
def test_the_search_keeps_the_tree_sound_while_it_finds_no_better_design(kind, monkeypatch):
    known = witnessed(kind, 0)
    start, moved = known.state(0.3), for_the_tree(known)
    monkeypatch.setattr(Prepared, "judge", lambda problem, x0, points: (None, np.zeros(problem.count)))
    context = moved.context()
    for state in islice(auto(start, known.context(shortcut=False)), 25):
        assert_sound(state, context, moved)
    assert state.lower > -np.inf
