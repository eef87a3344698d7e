"""What each step of `auto` claims of a node, where solvers stop early or the cuts are known exactly."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods.auto import branching, effort, merging, pricing, relaxing, rounds, tightening
from jdnlp.methods.auto.cut_model import WALL, Cuts
from jdnlp.methods.auto.relaxing import relaxation_task, relaxed_node
from jdnlp.methods.auto.tree import OPEN, PRICE, Node, Tree, joined_of
from jdnlp.methods.auto.two_stage import Goal, by_benders, solve_two_stage
from jdnlp.methods.context import Context
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from jdnlp.program.program import Solution
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.relaxed import Box, boxed
from jdnlp.subproblems.scenario import best_in_polytope
from relaxations import Form
from tests.methods.joint.test_bounds import DEMANDS, problem
from tests.subproblems.sampling import prepared

OPTIMUM = 10 + (2 / 3 + 1 + 1.5) / 2
"""At x = 1.5."""


@cache
def linear():
    """The cost x - 20 + y, with y ≥ d - x and y ≤ 0.5. From x = 2 on, that is x - 20."""
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=6), m.second_stage("y", lb=0, ub=0.5)
    m.subject_to(x + y >= m.parameter("d"))
    m.minimize(x - 20 + y)
    return prepared(m.problem({"d": DEMANDS}))


def context(of=problem, **options):
    return Context(of(), Options(workers=1, **options), Budget())


def box(lb, ub):
    return Box(np.array([lb], float), np.array([ub], float))


def node(lb=1.5, ub=6.0, bound=0.0, stage=OPEN, cuts=None, **more):
    return Node(box(lb, ub), bound, stage, cuts or Cuts.none(1), np.array([lb]), np.ones(1), **more)


def holding(x, *nodes):
    """A state whose incumbent is the best at a design of 2 or more."""
    (family,) = problem().program.families
    z = family.completed(np.c_[np.full(2, x), DEMANDS / x, np.zeros(2)])
    points = problem().points_of(Solution(z[0, :1], (z,), 0.0, 0.0, 0.0))
    return State(incumbent=problem().judge(np.array([x]), points)[0], memory=Tree(nodes))


def half_costs():
    """Each scenario costs at least 3.5 + x."""
    return Cuts.summed(np.full(2, 3.5), np.ones((2, 1)))


def stop_early(monkeypatch, module, name):
    """Makes a solver's points cost 5 more, and its bounds 1 less."""
    solve = getattr(module, name)

    def early(*args, **kwargs):
        found = solve(*args, **kwargs)
        answers = found if hasattr(found, "bound") else found[0]
        worse = answers._replace(bound=answers.bound - 1, value=answers.value + 5)
        return worse if answers is found else (worse, *found[1:])

    monkeypatch.setattr(module, name, early)


def test_inherited_cuts_bound_a_part_only_if_every_bucket_has_one(monkeypatch):
    monkeypatch.setattr(branching, "relaxed_node", lambda state, context, node: node)
    for cuts, bound in (half_costs(), 10), (half_costs().keep(slice(1)), -1):
        assert branching._large_part(holding(2.0), context(), node(bound=-1, cuts=cuts)).bound == pytest.approx(bound)


def test_a_scenario_without_a_cut_leaves_its_bucket_none():
    assert Cuts.summed(np.array([1.0, -np.inf]), np.ones((2, 1))).bucket.tolist() == [0]


@pytest.mark.parametrize("integers", [-1, pricing.FEW_INTEGERS])
def test_a_short_search_and_a_hull_give_their_bounds_and_not_their_points(integers, monkeypatch):
    monkeypatch.setattr(pricing, "FEW_INTEGERS", integers)
    for name in "solve_global", "solve_mixed":
        stop_early(monkeypatch, pricing, name)
    given = problem().blocks[0], Budget(), np.zeros((2, 1)), np.full(2, np.inf)
    assert (
        -np.inf
        < pricing.limited_solve(*given, box=box(2, 2), limits=Limits(), settings=Settings()).bound.sum()
        <= 11.75 - 1.9
    )


def test_a_fixed_design_is_bounded_by_bounds_and_not_by_points(monkeypatch):
    stop_early(monkeypatch, rounds, "_at_the_design")
    state = State(memory=Tree((fixed := node(2.0, 2.0, stage=PRICE),)))
    assert rounds.fixed_design_step(state, context(), fixed).lower == pytest.approx(11.75 - 2, abs=0.01)


def test_benders_gives_a_node_its_bound_and_not_its_value(monkeypatch):
    monkeypatch.setattr(effort, "SETTINGS", replace(effort.SETTINGS, joined=0))
    stop_early(monkeypatch, relaxing, "by_benders")
    assert relaxed_node(State(), context(), node()).bound <= OPTIMUM


def test_a_relaxation_keeps_the_designs_that_beat_the_incumbent_by_less_than_the_gap():
    state = State(incumbent=linear().judge(np.array([4.0]), np.tile([4.0, 0.0], (2, 1)))[0])
    assert relaxed_node(state, context(linear, abs_gap=1.0), node(2.5, 6.0)).box.ub[0] == pytest.approx(4, abs=1e-4)


def test_the_marginals_of_a_whole_program_leave_all_that_is_below_the_cutoff():
    shared = context(linear)
    task = relaxation_task(shared, start := node(2.5, 6.0))
    found = solve_two_stage(shared, task, Cuts.none(1), Goal(1e-6, cutoff=-16.0), start.x0)
    assert np.ravel(found.box) == pytest.approx([2.5, 4], abs=1e-4)


def from_zero(block, box):
    """The scenarios without the lower bounds that their rows imply."""
    return replace(block.form, lb=0 * block.form.lb), lambda points: points


def test_walls_and_the_cuts_of_some_buckets_bound_no_cost():
    shared = context(linear)
    task = relaxation_task(shared, node())._replace(box=box(0, 6))
    some = Cuts(np.array([0]), np.array([-10.0]), np.zeros((1, 1)))
    assert by_benders(shared, task, some, Goal(1e-6, rounds=1), np.zeros(1)).bound == -np.inf
    wide = task._replace(build=from_zero, first=Form.linear([0.0], [6.0]))
    cuts = by_benders(shared, wide, Cuts.none(1), Goal(1e-6), np.zeros(1)).cuts
    walls, at_two = cuts.bucket == WALL, cuts.level + 2 * cuts.slope[:, 0]
    assert walls.any() and (at_two <= np.where(walls, 0, -9) + 1e-7).all()


def test_nodes_that_are_tightened_together_each_get_their_own_ranges():
    shared, state = context(), holding(3.0)
    joined = joined_of(shared)
    starts = [(joined.value.within(None, box(*ends)), None, Cuts.none(1)) for ends in ((1.5, 2.2), (2.5, 3.5))]
    found = tightening.with_tighter_recourse(shared, joined, starts, cutoff=state.upper, gap=1e-6)
    assert found[0].ranges.lb[0] <= 1.5 + 1e-6 and found[1].ranges.lb[0] <= 2.5 and found[1].ranges.ub[0] >= 3
    assert found[1].bound <= 12.6


def test_a_merged_node_claims_only_what_holds_for_all_and_gives_them_all_back():
    nodes = [node(1.5, 2.0, 10.0, cuts=half_costs()), node(2.0, 6.0, 11.0)]
    state = merging.merged(State(memory=Tree(tuple(nodes))), nodes)
    (one,) = state.memory.nodes
    assert (one.bound, np.ravel(one.box).tolist(), len(one.cuts.level)) == (10, [1.5, 6], 0)
    state = state.remember(nodes=(one := replace(one, bound=10.5),))
    assert [part.bound for part in merging.restored(state, one).memory.nodes] == [10.5, 11]


def test_a_box_that_empties_one_scenario_leaves_the_other_its_points():
    (block,) = problem().blocks
    form = boxed(replace(block, form=replace(block.form, lb=0 * block.form.lb)), box(0.75, 1))
    empty = (form.lb > form.ub).any(axis=1)
    assert empty.sum() == 1 and form.ub[~empty, 0] == 1


def test_a_polytope_proves_no_bound():
    (block,), state = problem().blocks, holding(3.0)
    found = best_in_polytope(block.form, block.covers[0], problem().points_of(state.incumbent), Budget())
    assert np.isfinite(found.value).all() and (found.bound == -np.inf).all()


def test_the_scenarios_get_no_row_of_x0_that_holds_one_of_its_auxiliary_variables():
    m = jdnlp.Model()
    x, y = m.first_stage("x", 2, lb=0, ub=3), m.second_stage("y", lb=0, ub=9)
    m.subject_to([x[0] * x[1] <= 1, x[0] + x[1] <= 3, y >= x[0] + 5])
    m.minimize(y - x[1])
    (block,) = prepared(m.problem()).blocks
    rows = pricing.with_design_rows(block).form.rows
    assert rows.col[rows.row >= block.form.rows.count].tolist() == [0, 1]
