from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jdnlp.methods.auto import effort, groups
from jdnlp.methods.auto.bundles import bundle_step
from jdnlp.methods.auto.groups import dealt
from jdnlp.methods.auto.search import _bundles
from jdnlp.methods.auto.two_stage import Task, by_groups
from jdnlp.subproblems.relaxed import Box, relaxation
from relaxations import propagate
from tests.methods.auto.test_tree import planted
from tests.methods.auto.witnesses import for_the_tree, inside, witnessed, witnesses
from tests.subproblems.sampling import SLACK, seeds

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def everywhere(problem):
    return tuple(np.full((problem.count, problem.width), end) for end in (-np.inf, np.inf))


@given(st.integers(1, 200), st.integers(1, 200))
def test_every_scenario_is_in_one_bundle_and_no_bundle_is_empty(count, most):
    sizes = np.bincount(dealt(count, min(count, most)))
    assert len(sizes) == min(count, most) and sizes.sum() == count and 1 <= sizes.min() >= sizes.max() - 1


@settings(max_examples=20)
@given(witnesses(), seeds, st.sampled_from([1, 2, 4]), st.sampled_from([1e-3, 0.3]), st.booleans())
def test_bundles_bound_every_point_in_their_ranges(known, seed, size, work, stated):
    rng = np.random.default_rng(seed)
    some = known.points[rng.integers(len(known.costs), size=rng.choice([3, 100]))]
    ranges = some.min(axis=0) - 1e-3 - rng.random(some[0].shape) / 2, some.max(axis=0) + 1e-3
    state = known.state(rng.choice([0.2, 1]))
    _, bound, _ = bundle_step(state, known.context(), ranges, size, work, stated)
    assert -np.inf < bound <= known.costs[inside(ranges, known.points)].min() + 10 * SLACK


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("kind", ["entangled", "stocking"])
def test_larger_bundles_rise_to_the_optimum(kind, stated):
    known = witnessed(kind, 0)
    context, ranges = known.context(rel_gap=1e-5), everywhere(known.problem)
    start = replace(known.state(0), lower=known.costs[0])
    (_, single, _), (state, whole, _) = (bundle_step(start, context, ranges, size, 5.0, stated) for size in (1, 4))
    assert single <= whole + 10 * SLACK and whole == pytest.approx(state.upper, abs=1e-3)


@pytest.mark.parametrize("means", [effort.BUNDLES, effort.WHOLE])
@pytest.mark.parametrize("kind", ["entangled", "stocking"])
def test_bundles_prove_nothing_past_what_the_tree_has_discarded(kind, means):
    """The only node left is the dearest witness's design, as if the rest had been cut off."""
    known = witnessed(kind, 0)
    state = planted(known.state(0.9), split := for_the_tree(known).context())
    (root,), x0 = state.memory.nodes, known.x0[-1]
    state = state.remember(nodes=(replace(root, box=Box(x0, x0), ranges=None),), cutoff=known.costs[0])
    state, _ = _bundles(state, known.context(), split, means, effort.Offer(0.1))
    assert state.lower <= known.costs[0]


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("size", [1, 4])
def test_ranges_that_leave_a_scenario_no_point_give_an_infinite_bound(size, stated):
    known = witnessed("stocking", 0)
    lb, ub = everywhere(known.problem)
    lb[0, 2], ub[0, 0] = 1.0, 0.0  # a trip with no van
    assert bundle_step(known.state(1), known.context(), (lb, ub), size, 1.0, stated)[1] == np.inf


@given(witnesses("entangled", "nonconvex X0", "stocking", "matrix"), seeds, st.integers(1, 3), st.floats(1e-3, 1))
def test_the_relaxations_of_groups_pay_for_the_first_stage_once_between_them(known, seed, size, width):
    known = for_the_tree(known)
    aim = known.x0[np.random.default_rng(seed).integers(len(known.costs) // 4)]
    box = Box(*(aim + width * (end - aim) for end in known.problem.box))
    task = Task("relaxation", relaxation, propagate(known.problem.first.within(*box))[0], box)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(groups, "GROUP", size)
        bound, x0, *_ = by_groups(known.context(), task, 1e-4, aim)
    assert -np.inf < bound <= known.costs[inside(box, known.x0)].min() + SLACK and inside(box, x0[None]).all()
