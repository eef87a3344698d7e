from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jdnlp.base.budget import Budget
from jdnlp.presolve.simplify import distinct_instances, paired_rows, without_big_m, without_copies
from jdnlp.solvers.highs import solve_linear
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from relaxations import factorize, propagate
from relaxations.definitions import arguments, complete
from relaxations.propagation import enclose

v, p = ca.SX.sym("v", 6), ca.SX.sym("p", 2)


@pytest.mark.parametrize(
    ("values", "became"),
    [
        ([[1, 1], [1, 2], [1, 1]], [0, 1, 0]),
        ([[1, 1], [2, 1]], [0, 1]),
        ([[1, 1e-15], [1, -1e-15]], [0, 1]),
    ],
)
def test_instances_merge_only_if_rows_and_the_direction_of_cost_agree(values, became):
    form = factorize(v, [v[0] <= p[0]], objective=v[0] + p[1] * v[1] + 3, parameters=p, values=np.array(values, float))
    merged, found = distinct_instances(form)
    assert found.tolist() == became
    assert merged.cost.sum(axis=0) == pytest.approx(form.cost.sum(axis=0)) and merged.offset.sum() == 3 * len(values)


def test_proportional_costs_merge_and_opposite_ones_do_not():
    form = factorize(
        v, objective=p[0] * (v[0] + 3 * v[1]), parameters=p, values=np.array([[0.1, 0], [0.7, 0], [-1, 0]])
    )
    assert distinct_instances(form)[1].tolist() == [0, 0, 1]


@settings(max_examples=40)
@given(st.integers(0, 9999))
def test_pairing_rows_and_dropping_copies_keeps_the_optimum(seed):
    rng, rows = np.random.default_rng(seed), []
    things = [*ca.vertsplit(v), v[0] * v[2], v[3] * v[4], v[5] ** 2]
    for _ in range(4):
        a, b = (things[k] for k in rng.choice(len(things), 2, replace=False))
        rows += [[a == b], [a <= b, 2 * b <= 2 * a], [a <= b, b <= a], [a <= b + 1, b <= a, a <= b + 2], [a == -b]][
            rng.integers(5)
        ]
    cost = sum(rng.uniform(-1, 1) * thing for thing in things)
    box = {"lb": -rng.uniform(0, 3, 6), "ub": rng.uniform(0, 3, 6), "integer": rng.random(6) < 0.3}
    form = propagate(factorize(v, rows, objective=cost, **box), passes=1)[0]
    reduced, index = without_copies(paired_rows(form), 2)
    assert index[:2].tolist() == [0, 1]
    assert all(max(parts) < defined for defined, parts in arguments(reduced).items())
    before, after = (solve_global(f, Budget(10), Limits(abs_gap=1e-5)) for f in (form, reduced))
    assert after.value == pytest.approx(before.value, abs=1e-3)
    z = after.point[:, index]
    activity = form.rows.activity(z)
    assert (form.rows.lo - 1e-5 <= activity).all() and (activity <= form.rows.hi + 1e-5).all()
    assert z[0, form.integer] == pytest.approx(z[0, form.integer].round(), abs=1e-5)


def test_two_inequalities_make_a_copy():
    form = factorize(v, [v[1] <= v[0], v[0] <= v[1], v[2] == v[3] * v[4]], lb=0, ub=1)
    reduced = without_copies(paired_rows(form), 1)[0]
    assert reduced.size == form.size - 2 and reduced.rows.count == 0


def test_the_bound_of_a_copy_still_holds_when_x0_is_fixed():
    reduced = without_copies(factorize(v, [v[0] == v[1]], lb=0, ub=[2, 1, 1, 1, 1, 1]), 1)[0]
    assert solve_linear(reduced.fixing(np.arange(1), np.array([1.5])), Budget()).bound == np.inf


@settings(max_examples=60)
@given(st.integers(0, 9999))
def test_tightening_a_big_m_keeps_the_same_points(seed):
    rng, rows = np.random.default_rng(seed), []
    lb = rng.integers(-2, 2, 6).astype(float)
    ub = lb + rng.choice([0, 1, 1, 3], 6)
    points = np.where(np.arange(6) < 3, rng.integers(lb, ub + 1, (200, 6)), rng.uniform(lb, ub, (200, 6)))
    things = ca.vertcat(v, v[0] * v[1], v[2] * v[3])
    for _ in range(4):
        sizes = np.where(rng.random(8) < 0.3, 10.0 ** rng.integers(0, 7), 1.0)
        row = ca.dot(ca.DM(rng.uniform(-1, 1, 8) * sizes * (rng.random(8) < 0.5) + np.eye(8)[4]), things)
        values = np.sort(ca.Function("row", [v], [row])(points.T).full().ravel())
        low, high = values[rng.integers(20)] - 1e-3, values[-1 - rng.integers(20)] + 1e-3
        rows += [[row <= high], [row >= low], [row <= high, row >= low]][rng.integers(3)]
    form = factorize(v, rows, lb=lb, ub=np.where(rng.random(6) < 0.1, np.inf, ub), integer=np.arange(6) < 3)
    form = paired_rows(enclose(form))[np.zeros(200, int)]
    if seed % 2:
        form = replace(form, rows=replace(form.rows, val=-form.rows.val, lo=-form.rows.hi, hi=-form.rows.lo))
    z = complete(form, points)
    before, after = (
        (f.rows.lo - 1e-7 <= f.rows.activity(z)) & (f.rows.activity(z) <= f.rows.hi + 1e-7)
        for f in (form, without_big_m(form))
    )
    assert (before == after).all()


@pytest.mark.parametrize(
    ("row", "val", "hi"),
    [
        (v[3] <= 2 + 1e6 * (1 - v[0]), [8, 1], 10),
        (v[3] <= 1e9 * (v[0] + v[1]), [-10, -10, 1], 0),
        (v[4] <= 15 + 1e6 * (1 - v[0]), [0.005, 1], 15.005),
        (v[3] + v[5] <= 2 + 1e6 * (1 - v[2]), [0, 1, 1], 2),
        (v[3] + v[5] <= 2 + 1e6 * (1 - v[0]), [1e6, 1, 1], 1e6 + 2),
    ],
)
def test_a_big_m_shrinks_to_what_the_bounds_need(row, val, hi):
    form = factorize(v, [row], lb=[0, 0, 1, 0, 5, 0], ub=[1, 1, 1, 10, 10, np.inf], integer=np.arange(6) < 3)
    rows = without_big_m(form).rows
    assert rows.val[0].tolist() == val and rows.hi[0, 0] == pytest.approx(hi, rel=1e-12)


def test_opposite_rows_pair_into_a_range():
    rows = paired_rows(factorize(v, [v[0] + v[1] <= 5, -v[0] - v[1] <= -2])).rows
    assert (rows.lo.tolist(), rows.hi.tolist()) == ([[2]], [[5]])
