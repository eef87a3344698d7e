"""The joined relaxation and its tightening keep every feasible point that beats the cutoff."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods.auto.cut_model import WALL, Cuts
from jdnlp.methods.auto.joined import Joined, relax, solved
from jdnlp.methods.auto.tightening import _share_of_gap, with_tighter_design, with_tighter_recourse
from jdnlp.subproblems.relaxed import Box
from tests.methods.auto.witnesses import KINDS, for_the_tree, inside, meet, witnessed, witnesses
from tests.subproblems.sampling import prepared, seeds

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
GAP, ROUNDING = 1e-4, 1e-7
shares = st.sampled_from([0.02, 0.2, 0.7])


@cache
def joined_of(known):
    """The relaxation, the witnesses, and their values in its variables."""
    known = for_the_tree(known)
    return (joined := Joined.of(known.problem)), known, known.in_whole(joined.whole)


def supporting_cuts(known, rng):
    """Cuts and a wall at random slopes, each as high as the witnesses allow."""
    slopes, wall = rng.normal(size=(3, known.problem.count, known.problem.n0)), rng.normal(size=(1, known.problem.n0))
    levels = [(known.scenario_costs - known.x0 @ slope.T).min(axis=0) for slope in slopes]
    return Cuts(np.array([WALL]), -(known.x0 @ wall.T).max(axis=0), wall).plus(*map(Cuts.summed, levels, slopes))


def assert_keeps(relaxed, z, costs, wanted):
    assert (relaxed.bound <= costs[wanted] + ROUNDING).all()
    assert inside(relaxed.ranges, z[wanted]).all()
    assert relaxed.warm is None or meet(relaxed.warm.rows, z[wanted]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_extensive_form_has_the_users_points_and_costs(kind):
    joined, known, z = joined_of(witnessed(kind, 0))
    form = joined.whole.form
    assert inside((form.lb, form.ub), z).all() and meet(form.rows, z).all()
    assert z @ form.cost[0] + form.offset == pytest.approx(known.costs)
    assert np.array([joined.by_scenario(point) for point in z[::20]]) == pytest.approx(known.points[::20])


def test_only_what_is_the_same_function_of_x0_in_every_scenario_is_shared():
    m = jdnlp.Model()
    x, y, p = m.first_stage("x", 2, lb=1, ub=3), m.second_stage("y", lb=0, ub=9), m.parameter("p")
    m.subject_to([y <= p * ca.log(x[0] + x[1]), y <= x[0] ** p, y <= ca.exp(x[0] - p), x[0] * x[1] <= 8 * p])
    m.maximize(y * x[1])
    joined = Joined.of(prepared(m.problem({"p": [0.5, 0.7, 0.9]})))
    assert joined.whole.form.terms.count == 2 + 3 * 3


@given(witnesses(), seeds)
def test_a_cut_as_a_row_holds_and_touches(known, seed):
    joined, known, z = joined_of(known)
    rows = joined.rows_of(supporting_cuts(known, np.random.default_rng(seed)))
    assert (z @ rows.matrix(z.shape[1]).T).min(axis=0) == pytest.approx(rows.lo[0], abs=ROUNDING)


@settings(max_examples=30)
@given(witnesses(), seeds, shares, st.booleans())
def test_ever_smaller_boxes_inherit_only_what_holds_in_them(known, seed, share, with_cuts):
    (joined, known, z), rng = joined_of(known), np.random.default_rng(seed)
    cuts = supporting_cuts(known, rng) if with_cuts else Cuts.none(known.problem.n0)
    cutoff, box, ranges, warm = np.quantile(known.costs, share), Box(*known.problem.box), None, None
    aim = known.x0[rng.integers(1 + int(share * len(z)) // 2)]
    for _ in range(4):
        relaxed = relax(joined, Budget(), joined.within(ranges, box), warm, cuts, cutoff, GAP)
        assert relaxed.bound > -np.inf
        assert_keeps(relaxed, z, known.costs, inside(box, known.x0) & (known.costs <= cutoff))
        ranges, warm, box = relaxed.ranges, relaxed.warm, Box(*(aim + rng.random(len(aim)) * (e - aim) for e in box))


def tighten(known, joined, start, cutoff, design):
    context = known.context()
    tighter = with_tighter_design if design else with_tighter_recourse
    return tighter(context, context.shared(Joined, lambda: joined), [start], cutoff=cutoff, gap=GAP)[0]


@settings(max_examples=30)
@given(witnesses(), seeds, shares | st.just(1), st.lists(st.booleans(), min_size=2, max_size=3))
def test_tightening_keeps_what_beats_the_cutoff(known, seed, share, kinds):
    joined, known, z = joined_of(known)
    cuts = supporting_cuts(known, np.random.default_rng(seed)) if seed % 2 else Cuts.none(known.problem.n0)
    cutoff = np.quantile(known.costs, share) if share < 1 else np.inf
    ranges, warm = joined.within(None, Box(*known.problem.box)), None
    for design in kinds:
        relaxed = tighten(known, joined, (ranges, warm, cuts), cutoff, design)
        assert_keeps(relaxed, z, known.costs, known.costs <= cutoff)
        ranges, warm = relaxed.ranges, relaxed.warm


@pytest.mark.parametrize("design", [True, False])
def test_tightening_narrows_more_than_the_relaxation(design):
    joined, known, _ = joined_of(witnessed("bilinear", 0))
    start = joined.within(None, Box(*known.problem.box)), None, Cuts.none(2)
    before = relax(joined, Budget(), *start, known.costs[0], GAP).ranges
    after = tighten(known, joined, start, known.costs[0], design).ranges
    assert (after.ub - after.lb < 0.9 * (before.ub - before.lb))[slice(2) if design else slice(2, None)].any()


@given(witnesses(), seeds)
def test_each_scenarios_share_of_a_gap_is_at_most_that_gap(known, seed):
    """At the relaxation's own solution the rows are tight, so they could not be any lower."""
    joined, known, z = joined_of(known)
    rng, ranges = np.random.default_rng(seed), joined.within(None, Box(*known.problem.box))
    cuts = supporting_cuts(known, rng) if seed % 2 else Cuts.none(known.problem.n0)
    found, program, answers = solved(joined, Budget(), ranges, None, cuts, np.inf, GAP)
    for point in found.point, *z[rng.integers(len(z), size=8)]:
        gap = program.form.objective(point[None])[0] - found.bound
        for rows, own in zip(_share_of_gap(joined, program.form, answers, gap), joined.whole.split(point), strict=True):
            assert (rows.activity(own) <= rows.hi + ROUNDING).all()
            if point is found.point:
                assert rows.activity(own) == pytest.approx(rows.hi, abs=1e-3, rel=1e-3)


@pytest.mark.parametrize("vast", [1e12, 1e16])
def test_a_vast_end_in_the_place_of_an_infinite_one_loses_no_bound(vast):
    """A reduced cost that is mere rounding leaves such an end."""
    joined, known, _ = joined_of(witnessed("unbounded recourse", 1))
    ranges = joined.within(None, Box(*known.problem.box))
    boxes = ranges, Box(*np.clip(ranges, -vast, vast))
    free, held = (relax(joined, Budget(), box, None, Cuts.none(2), np.inf, GAP).bound for box in boxes)
    assert free - 1e-3 <= held <= known.costs[0]
