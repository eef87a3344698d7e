from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings

from relaxations import Rows, classify, factorize
from relaxations.definitions import by_operation, layers, own_coefficient
from relaxations.propagation import enclose
from tests.relaxations.trees import X, graphs

x, y, w = ca.vertsplit(X)


def loosened(form, points, slack):
    """Completed points in which each convex term stands off its definition, on the side that it is allowed to."""
    z = points.copy()
    for rows, defined, terms in layers(form):
        z[:, defined] = 0
        z[:, defined] = (rows.lo - rows.activity(z)) / own_coefficient(rows, defined)
        for operation, t in by_operation(terms):
            z[:, t.out] = operation.value(z[:, t.a], z[:, t.b], t.p) + t.side * slack[:, t.out]
    return z


@settings(max_examples=200)
@given(graphs())
def test_nothing_is_gained_by_standing_off_a_convex_term(graph):
    for sign in 1, -1:
        form = classify(replace(graph.batch, cost=sign * graph.batch.cost))[graph.instance]
        box = enclose(form)
        with np.errstate(all="ignore"):
            z = loosened(form, graph.z, graph.rng.choice([0, 0.01, 0.5], graph.z.shape))
            valid = ((box.lb <= z) & (z <= box.ub) & np.isfinite(z)).all(axis=1)
            gain = form.objective(graph.z) - form.objective(z)
        assert (gain[valid] <= 1e-9 * (1 + np.abs(graph.z).max())).all()


@pytest.mark.parametrize(
    ("f", "lb", "convex"),
    [
        (ca.exp(x**2 + ca.fabs(y)), -2, True),
        (-ca.log(ca.sqrt(x) + ca.fmin(y, w)), 1, True),
        (ca.fmax(x**2, 1 / y) ** 3, 1, True),
        (x**-2 + x**3 + (1 + x) * ca.log(1 + x), 1, True),
        (x**2 + x * y + y**2, -2, True),
        ((x + y) * (x + y + 1) + w * w, -2, True),
        (ca.exp(x**2 + x * y + y**2), -2, True),
        (-ca.log(99 - x**2 - x * y - y**2), -1, True),
        (1e-12 * x**2 + x * y + 1e12 * y**2, -2, True),
        (ca.norm_2(X - 1), -2, True),
        (ca.sqrt(x**2 + x * y + y**2 + 1), -2, True),
        (ca.norm_2(ca.exp(X)), -2, True),
        (x**3, -2, False),
        (x**2 + 3 * x * y + y**2, -2, False),
        (x**2 + 1e-7 * x * y, -2, False),
        ((x**2 - 1) ** 2, -2, False),
        (ca.exp(-(x**2)), -2, False),
        (ca.hypot(x**2 - 1, y), -2, False),
        (ca.sqrt(x**2 + y**2 - 1), 1, False),
        (-ca.sqrt(x**2 - 1), -2, False),
        ((x**2 - 1) ** 1.5, -2, False),
        (-ca.norm_2(X), -2, False),
    ],
    ids=str,
)
def test_convex_objectives_are_recognised_and_no_others(f, lb, convex):
    assert classify(factorize(X, objective=f, lb=lb, ub=3)).terms.side.all() == convex


@pytest.mark.parametrize(
    ("relations", "side"), [([x**2 <= y], 1), ([x**2 >= y], 0), ([x**2 == y], 0), ([x**2 <= y, x**2 >= w], 0)], ids=str
)
def test_a_row_is_convex_in_one_direction(relations, side):
    assert classify(factorize(X, relations, lb=-2, ub=2)).terms.side.tolist() == [side]


@pytest.mark.parametrize(("exponents", "side"), [([2, 1.5], 1), ([2, 0.5], 0), ([2, 1], 1), ([2, 0], 1)])
def test_a_term_must_be_convex_in_every_instance(exponents, side):
    p = ca.SX.sym("p")
    form = factorize(X, objective=x**p, lb=0, ub=2, parameters=p, values=np.array(exponents, float)[:, None])
    assert classify(form).terms.side.tolist() == [side]


@pytest.mark.parametrize(("coefficient", "lo", "hi"), [(1, -np.inf, 1), (-1, -1, np.inf)])
def test_a_row_that_caps_a_concave_term_makes_it_nonconvex_however_it_is_signed(coefficient, lo, hi):
    form = factorize(X, objective=-ca.sqrt(x), lb=0, ub=4)
    cap = Rows.from_matrix([[0.0, 0.0, 0.0, coefficient]], lo, hi)
    assert classify(form).terms.side.tolist() == [-1] and classify(form.with_rows(cap)).terms.side.tolist() == [0]
