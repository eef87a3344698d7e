import itertools
from dataclasses import replace

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jdnlp.base.budget import Budget
from jdnlp.solvers import resolving
from jdnlp.solvers.resolving import Resolver
from relaxations import Form, Rows
from tests.solvers.test_answers import planted, seeds

SIZE = 3
ALL = np.ones(SIZE, bool)


def program(seed, count=4):
    return planted(np.random.default_rng(seed), 1, SIZE, count)[0]


def vertices(form):
    """Every vertex of a small program, from each choice of sides that meet in a point."""
    G = np.r_[np.eye(SIZE), form.rows.matrix(SIZE).toarray()]
    lo, hi = np.r_[form.lb[0], form.rows.lo[0]], np.r_[form.ub[0], form.rows.hi[0]]
    normals, sides = np.r_[G, G], np.r_[lo, hi]
    choices = np.array(list(itertools.combinations(np.flatnonzero(np.isfinite(sides)), SIZE)))
    choices = choices[np.abs(np.linalg.det(normals[choices])) > 1e-9]
    points = np.linalg.solve(normals[choices], sides[choices, None])[:, :, 0]
    return points[((lo - 1e-9 <= points @ G.T) & (points @ G.T <= hi + 1e-9)).all(axis=1)]


def least(form):
    return (vertices(form) @ form.cost[0] + form.offset).min(initial=np.inf)


def slab(rng):
    """A row that may well leave no point."""
    return Rows.from_matrix(rng.normal(size=(1, SIZE)).round(1), side := rng.normal(), side + 1)


@settings(max_examples=60)
@given(seeds, st.sampled_from([1e-6, 1.0, 1e6]))
def test_the_bound_is_the_best_vertex_as_rows_are_added(seed, money):
    form, rng = program(seed), np.random.default_rng(seed)
    resolver = Resolver(replace(form, cost=money * form.cost, offset=money * form.offset), Budget())
    for _ in range(3):
        bound, best = resolver.solve().bound[0] / money, least(resolver.form) / money
        assert bound <= best + 1e-8 and bound == pytest.approx(best, abs=1e-5)
        resolver.add(slab(rng))


@given(seeds, st.booleans())
def test_no_basis_changes_the_answer(seed, fitting):
    form, other = program(seed), Resolver(program(seed + 1), Budget())
    other.solve()
    basic = other.basic if fitting else np.random.default_rng(seed).permutation(SIZE + 4) < 4
    assert Resolver(form, Budget(), basic).solve().bound[0] == pytest.approx(least(form), abs=1e-5)


@settings(max_examples=60)
@given(seeds, st.booleans())
def test_ranges_hold_every_vertex_and_little_more(seed, solved):
    rng, form = np.random.default_rng(seed), program(seed, 2)
    resolver, wanted = Resolver(form, Budget()), rng.random(SIZE) < 0.8
    if solved:
        resolver.solve()
    resolver.add(slab(rng))
    (low, high), points = resolver.ranges(wanted), vertices(resolver.form)
    if not len(points):
        assert (low > high).any() or not (wanted & (form.lb < form.ub)).any()
        return
    assert ((low <= points + 1e-9) & (points - 1e-9 <= high)).all()
    ends = np.where(wanted, [points.min(axis=0), points.max(axis=0)], np.r_[form.lb, form.ub])
    assert (np.abs([low, high] - ends) <= resolving.ATTAINED * (form.ub - form.lb) + 1e-5).all()
    assert resolver.solve().bound[0] == pytest.approx(least(resolver.form), abs=1e-5)


def test_an_end_that_nothing_limits_stays_infinite():
    form = Form.linear([-np.inf] * 2, [np.inf] * 2, Rows.from_matrix([[1, 1], [1, -1]], [2, 0], np.inf))
    low, high = Resolver(form, Budget()).ranges(np.ones(2, bool))
    assert low == pytest.approx([1, -np.inf], abs=1e-5) and (high == np.inf).all()


@pytest.mark.parametrize("row", [[1.0, 1.0, 1.0], [0.0, 0.0, 0.0]])
def test_a_row_out_of_reach_leaves_no_point(row):
    resolver = Resolver(Form.linear(np.zeros(SIZE), np.ones(SIZE), cost=1.0), Budget())
    assert resolver.solve().bound[0] == 0
    resolver.add(Rows.from_matrix([row], 3.001, np.inf))
    assert resolver.solve().bound[0] == np.inf and np.greater(*resolver.ranges(ALL)).any()


@given(seeds)
def test_a_solver_that_is_wrong_about_the_program_proves_nothing_false(seed):
    """HiGHS holds a row that the program lacks, so its optima, its ranges and its rays are all in error."""
    rng, form = np.random.default_rng(seed), program(seed)
    resolver, row = Resolver(form, Budget()), slab(rng)
    resolver.add(row)
    resolver.form = form.with_rows(replace(row, lo=row.lo - 100, hi=row.hi + 100))
    assert resolver.solve().bound[0] <= least(form) + 1e-8
    low, high = resolver.ranges(ALL)
    assert ((low <= vertices(form) + 1e-9) & (vertices(form) - 1e-9 <= high)).all()


def test_the_bound_is_the_certificates_even_if_the_point_costs_only_a_little_more(monkeypatch):
    def weaker(*given, certify=resolving.certify):
        bound, *rest = certify(*given)
        return bound - 1e-7, *rest

    monkeypatch.setattr(resolving, "certify", weaker)
    answers = Resolver(Form.linear([0.0], [9.0], Rows.from_matrix([[1.0]], 2.0, np.inf), 3.0), Budget()).solve()
    assert answers.bound[0] < answers.value[0] == 6


@pytest.mark.filterwarnings("ignore:HiGHS failed")
@pytest.mark.parametrize("at_first", [False, True])
@pytest.mark.parametrize(("coefficient", "side"), [(1e17, 1e17), (1e13, 1e21)])
def test_a_row_that_highs_refuses_leaves_the_bounds_valid(coefficient, side, at_first):
    form = Form.linear([0.0], [1e9], Rows.from_matrix([[1.0]], 0.5, np.inf), 1.0)
    vast = Rows.from_matrix([[coefficient]], side, np.inf)
    resolver = Resolver(form.with_rows(vast) if at_first else form, Budget())
    for rows in vast, Rows.from_matrix([[2.0]], 1.5, np.inf):
        resolver.add(rows)
        low, high = resolver.ranges(np.ones(1, bool))
        assert resolver.solve().bound[0] <= side / coefficient and low[0] <= side / coefficient and high[0] == 1e9


def test_ranges_are_given_up_once_highs_has_looped(monkeypatch):
    form, runs = program(0), []
    monkeypatch.setattr(highspy.Highs, "run", lambda _: runs.append(1))
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kTimeLimit)
    assert np.array_equal(Resolver(form, Budget()).ranges(ALL), np.r_[form.lb, form.ub]) and len(runs) == 1
