import casadi as ca
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jdnlp.base.budget import Budget
from jdnlp.solvers.highs import solve_linear
from relaxations import complete, factorize, hull, propagate, rlt_rows
from tests.relaxations.trees import assert_rows_hold, inside


@settings(max_examples=60)
@given(st.integers(0, 9999), st.sampled_from(["<=", ">=", "=="]), st.booleans(), st.booleans())
def test_rlt_rows_hold_at_feasible_points(seed, kind, with_rest, with_square):
    """Each point is an instance, whose row passes through it or near it."""
    rng, v, side = np.random.default_rng(seed), ca.SX.sym("v", 5), ca.SX.sym("side")
    lb, ub = np.sort(rng.uniform(-3, 3, (2, 5)), axis=0)
    weights = rng.uniform(-2, 2, 5) * [with_square, 1, 1, 1, with_rest]
    points, total = inside(lb, ub, rng), ca.dot(ca.DM(weights), v)
    room = {"<=": 1, ">=": -1, "==": 0}[kind] * rng.choice([0, 0.3], len(points))
    relation = {"<=": total <= side, ">=": total >= side, "==": total == side}[kind]
    products, sides = -v[0] * v[0] + v[0] * v[1] + v[0] * v[2] + v[0] * v[3], (points @ weights + room)[:, None]
    form = factorize(v, [relation], lb=lb, ub=ub, objective=products, parameters=side, values=sides)
    rows = rlt_rows(form)
    assert rows.count or with_rest
    assert_rows_hold(rows, complete(form, points))


def test_shares_that_sum_to_one_conserve_a_flow():
    v = ca.SX.sym("v", 4)
    paths = sum(v[k] * v[3] for k in range(3))
    form = propagate(factorize(v, [ca.sum1(v[:3]) == 1], lb=0, ub=[1, 1, 1, 6], objective=paths - v[3]))[0]
    loose, tight = (solve_linear(hull(f), Budget()).bound[0] for f in (form, form.with_rows(rlt_rows(form))))
    assert loose < -1 and abs(tight) < 1e-9
