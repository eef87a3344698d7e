"""The cuts, bounds and boxes of `auto`, held against points that are known to be feasible."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jdnlp.base.budget import Budget
from jdnlp.methods.auto.branching import parts
from jdnlp.methods.auto.cut_model import BUCKETS, WALL, Cuts, covers_all, cut_model, optimal_box
from jdnlp.methods.auto.polytopes import column_cover, polytope_master
from jdnlp.methods.auto.pricing import full_solve, limited_solve, shared_solution, with_design_rows
from jdnlp.methods.auto.tree import BRANCH, Node
from jdnlp.solvers.highs import solve_linear
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.first_stage import design_bound, in_design_set
from jdnlp.subproblems.relaxed import Box, benders_cuts, marginal_box, relaxation
from jdnlp.subproblems.scenario import priced
from relaxations import Form, complete
from relaxations.definitions import row_violations
from relaxations.restrictions import restrict
from tests.subproblems.sampling import SLACK, feasible_points, prepared_case, problems, seeds

KINDS = "bilinear", "general incomplete", "convex recourse", "integer recourse", "incomplete recourse"


def whole_box(problem):
    return Box(problem.first.lb[0, : problem.n0], problem.first.ub[0, : problem.n0])


def designs(problem, box, rng, count):
    x0 = rng.uniform(*box, (count, problem.n0))
    return np.where(problem.first.integer[: problem.n0], np.round(x0), x0)


def holds(box, x0):
    return ((box.lb <= x0) & (x0 <= box.ub)).all(axis=-1)


def box_around(problem, x0, rng):
    box = whole_box(problem)
    corners = np.r_[designs(problem, box, rng, 2), np.clip([x0 - 1e-4, x0 + 1e-4], *box)]
    return Box(corners.min(axis=0), corners.max(axis=0))


def checked_benders_cuts(problem, box, x0):
    (block,) = problem.blocks
    cuts = benders_cuts(block, Budget(), build=relaxation, x0=x0, gap=1e-6, box=box)
    for points in feasible_points(block):
        at = cuts.level + (cuts.slope * points[:, : problem.n0]).sum(axis=1)
        limit = np.where(cuts.blocked, 0.0, block.form.objective(points))
        assert (at <= limit + 10 * SLACK)[holds(box, points[:, : problem.n0])].all()
    made = cuts.level + cuts.slope @ x0
    assert (made[cuts.blocked] > 0).all()
    assert made[~cuts.blocked] == pytest.approx(cuts.value[~cuts.blocked], abs=SLACK)
    return cuts


@given(problems(*KINDS), seeds, st.booleans())
def test_benders_cuts_hold_and_touch(problem, seed, whole):
    rng, known = np.random.default_rng(seed), feasible_points(problem.blocks[0])[0, 0, : problem.n0]
    box = whole_box(problem) if whole else box_around(problem, known, rng)
    checked_benders_cuts(problem, box, rng.uniform(*box))


def test_walls_hold_and_cut_off_their_design():
    walls = 0
    for seed in range(4):
        box = whole_box(problem := prepared_case("incomplete recourse", seed))
        for corner in np.ndindex(2, 2):
            walls += checked_benders_cuts(problem, box, np.where(corner, *box)).blocked.sum()
    assert walls


@given(problems(*KINDS), seeds, st.sampled_from([-0.5, 0.5, np.inf]))
def test_lagrangian_cuts_hold_for_any_multipliers_and_cutoff(problem, seed, above):
    rng, (block,), n0 = np.random.default_rng(seed), problem.blocks, problem.n0
    samples, multipliers = feasible_points(block), rng.normal(size=(problem.count, n0))
    box, form = box_around(problem, samples[0, 0, :n0], rng), priced(block.form, multipliers)
    cutoff = form.objective(samples[0]) + above
    quick, full = (
        task(block, Budget(), multipliers, cutoff, box=box, limits=Limits(abs_gap=1e-2), settings=Settings())
        for task in (limited_solve, full_solve)
    )
    adopted = shared_solution(
        block, Budget(), multipliers, samples[0], box=box, limits=Limits(abs_gap=1e-2), settings=Settings()
    )
    answers = quick.merged(full).merged(adopted)
    assert (adopted.value >= answers.bound - 10 * SLACK).all()
    for points in samples:
        inside = holds(box, points[:, :n0]) & [in_design_set(problem.first, x0) for x0 in points[:, :n0]]
        cuts = answers.bound + (multipliers * points[:, :n0]).sum(axis=1)
        assert (cuts <= block.form.objective(points) + 10 * SLACK)[inside].all()
    assert (answers.bound >= np.minimum(answers.value, cutoff) - 1e-2).all()


@given(problems("bilinear", "nonconvex X0", "integer design"), seeds)
def test_the_first_stage_part_is_a_bound_over_x0(problem, seed):
    rng, box = np.random.default_rng(seed), whole_box(problem)
    slope = rng.normal(size=problem.n0)
    least = min(slope @ x0 for x0 in designs(problem, box, rng, 60) if in_design_set(problem.first, x0))
    assert (
        -np.inf < design_bound(problem.first, box, slope, Budget(), Limits(abs_gap=1e-4), Settings()) <= least + SLACK
    )


@given(seeds, st.sampled_from([3, BUCKETS + 5]), st.sampled_from([1e-6, 1.0, 1e6]), st.floats(0.01, 0.5))
def test_the_cut_model_keeps_every_design_that_beats_the_cutoff(seed, count, money, share):
    rng, box = np.random.default_rng(seed), Box(np.array([-1.0, 2.0]), np.array([3.0, 4.0]))
    level, slope = money * rng.normal(size=(3, count)), money * rng.normal(rng.normal(size=2), size=(3, count, 2))
    wall = Cuts(np.array([WALL]), np.array([-5.0]), np.ones((1, 2)))
    cuts = wall.plus(*map(Cuts.summed, level, slope))
    x0 = np.r_[rng.uniform(*box, (400, 2)), [box.lb]]
    x0 = x0[x0.sum(axis=1) <= 5]
    costs = (level[..., None] + slope @ x0.T).max(axis=0).sum(axis=0)
    model, cutoff = cut_model(Form.linear(*box), box, cuts, count), np.quantile(costs, share)
    answers = solve_linear(model, Budget())
    assert covers_all(cuts, count) and not covers_all(cuts.keep(cuts.bucket != 1), count)
    assert answers.bound[0] <= costs.min() + 1e-9 * money
    assert answers.bound[0] >= (level + slope @ answers.point[0, :2]).sum(axis=1).max() - 1e-6 * money
    assert holds(marginal_box(model, answers.bound[0], answers.reduced[0], cutoff, 2), x0[costs <= cutoff]).all()
    assert holds(optimal_box(model, cutoff, 2, Budget()), x0[costs <= cutoff]).all()


def test_both_reductions_are_sharp_on_a_plane():
    model = Form.linear([0.0, 0.0], [10.0, 10.0], cost=np.array([2.0, -1.0]), offset=3.0)
    for box in marginal_box(model, -7.0, model.cost[0], -3.0, 2), optimal_box(model, -3.0, 2, Budget()):
        assert np.array(box) == pytest.approx(np.array([[0, 6], [2, 10]]), abs=1e-4)


@given(problems("bilinear", "integer design", "nonconvex X0"), seeds, st.booleans())
def test_children_cover_their_parent(problem, seed, whole):
    rng, box, first = np.random.default_rng(seed), whole_box(problem), problem.first
    x0 = designs(problem, box, rng, 1)[0] if whole else rng.uniform(*box)
    node = Node(box, 0.0, BRANCH, Cuts.none(problem.n0), x0, rng.random(problem.n0))
    boxes = parts(node, first, rng.choice(np.flatnonzero(box.lb < box.ub)))
    assert all((part.ub - part.lb < box.ub - box.lb).any() for part in boxes)
    for design in designs(problem, box, rng, 60):
        assert any(holds(part, design) for part in boxes)


@settings(max_examples=100)
@given(st.lists(st.integers(-12, 12), min_size=3, max_size=3).map(sorted), st.sampled_from([-1e-7, 0.0, 1e-7]))
def test_each_integer_is_in_one_part_even_if_a_reduction_has_left_fractional_ends(quarters, noise):
    lb, value, ub = np.array(quarters)[:, None] / 4
    node = Node(Box(lb, ub), 0.0, BRANCH, Cuts.none(1), np.clip(value + noise, lb, ub), np.ones(1))
    boxes = parts(node, replace(Form.linear([-3.0], [3.0]), integer=np.ones(1, bool)), 0)
    for whole in np.arange(np.ceil(lb[0]), np.floor(ub[0]) + 1):
        assert sum(holds(part, whole) for part in boxes) == 1


@given(problems("bilinear", "general incomplete", "integer recourse"), seeds)
def test_a_column_holds_only_feasible_points(problem, seed):
    rng, (block,) = np.random.default_rng(seed), problem.blocks
    form = priced(block.form, 3 * rng.normal(size=(problem.count, problem.n0)))
    restriction = restrict(form, column_cover(block), rng.choice(feasible_points(block)))
    answers = solve_linear(restriction.form, Budget())
    points, found = complete(form, restriction.expand(answers.point), slack=np.inf), np.isfinite(answers.value)
    missed, size = row_violations(form, points)
    assert found.any() and (missed <= SLACK * np.maximum(size, 1.0))[found].all()
    assert (form.objective(points) <= answers.value + SLACK).all()


@settings(max_examples=10)
@given(problems("bilinear", "duality gap", "incomplete recourse"), seeds)
def test_the_master_promises_at_least_the_lagrangian_bound(problem, seed):
    (block,), box = problem.blocks, whole_box(problem)
    columns, centre = feasible_points(block).swapaxes(0, 1), np.random.default_rng(seed).normal(size=(len(block), 2))
    present = np.ones(columns.shape[:2], bool)
    proposal = polytope_master([with_design_rows(block)], box, columns, present, centre, 2 + 0 * centre, 1e-5, Budget())
    cutoff = np.full(len(block), np.inf)
    answers = full_solve(
        block, Budget(), proposal.multipliers, cutoff, box=box, limits=Limits(abs_gap=1e-4), settings=Settings()
    )
    assert (answers.bound <= proposal.predicted + 1e-3).all()
    assert (np.abs(proposal.multipliers - centre) <= 2 + 1e-3).all()
    for points in feasible_points(block):
        inside = [in_design_set(problem.first, x0) for x0 in points[:, : problem.n0]]
        assert (proposal.predicted <= priced(block.form, proposal.multipliers).objective(points) + 1e-3)[inside].all()
