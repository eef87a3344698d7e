from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relaxations import Rows, factorize, propagate
from relaxations.propagation import enclose
from tests.relaxations.trees import X, assert_in_box, graphs

x, y, w = ca.vertsplit(X)


@settings(max_examples=150)
@given(graphs())
def test_intervals_contain_the_graph(graph):
    assert_in_box(enclose(graph.form), graph.z)


@settings(max_examples=150)
@given(graphs(), st.sampled_from([0.0, 0.1, np.inf]), st.sampled_from([0.0, 0.1, np.inf]))
def test_propagation_keeps_every_feasible_point(graph, under, over):
    """Each point gets a row of its own, which holds the tree's value near the one that it has there."""
    form, columns = graph.form, np.arange(graph.form.size)
    value = (form.objective(graph.z) - form.offset)[:, None]
    rounding = 1e-12 * (1 + np.abs(form.cost * graph.z).sum(axis=1, keepdims=True))
    row = Rows(0 * columns, columns, form.cost, value - under - rounding, value + over + rounding)
    tight, empty = propagate(form.with_rows(row))
    assert not empty.any()
    assert_in_box(tight, graph.z, 1e-7)


@pytest.mark.parametrize(
    ("relation", "box", "expected"),
    [
        (x**2 <= 4, (-9, 9), (-2, 2)),
        (x**2 >= 4, (-1, 9), (2, 9)),
        (x**3 <= -8, (-9, 9), (-9, -2)),
        (x**-2 >= 4, (-9, 9), (-0.5, 0.5)),
        (1 / x >= 2, (0, 9), (0, 0.5)),
        (ca.sqrt(x) <= 2, (-9, 9), (0, 4)),
        (ca.exp(x) <= 1, (-9, 9), (-9, 0)),
        (ca.log(x) >= 0, (-9, 9), (1, 9)),
        (ca.fabs(x) >= 2, (-9, 1), (-9, -2)),
        (ca.fmax(x, -20) >= 2, (-9, 9), (2, 9)),
        (ca.fmin(x, y) >= 2, (-9, 9), (2, 9)),
        (ca.sin(x) >= 0.5, (-1, 1), (np.pi / 6, 1)),
        (ca.cos(x) >= 0.5, (0.1, 3), (0.1, np.pi / 3)),
        (ca.tanh(x) <= 0, (-9, 9), (-9, 0)),
        (ca.sqrt(x**2 + 9) <= 5, (-9, 9), (-4, 4)),
        (x * y >= 18, (0, 9), (2, 9)),
        (x / y >= 3, (1, 9), (3, 9)),
    ],
    ids=str,
)
def test_each_backward_rule_is_sharp(relation, box, expected):
    form, empty = propagate(factorize(X, [relation], lb=box[0], ub=box[1]))
    assert not empty[0] and (form.lb[0, 0], form.ub[0, 0]) == pytest.approx(expected, abs=1e-6)


def test_intervals_round_outward():
    form = enclose(factorize(X, objective=ca.exp(x) + x * y, lb=0.1, ub=0.1))
    assert (form.lb[0, 3:] < [np.exp(0.1), 0.1 * 0.1]).all() and (form.ub[0, 3:] > [np.exp(0.1), 0.1 * 0.1]).all()


@pytest.mark.parametrize("reach", [1e12, 7e14, 1e19, np.inf])
def test_a_wave_over_a_very_wide_box_reaches_its_crests(reach):
    form = enclose(factorize(X, objective=ca.sin(x) + ca.cos(x), lb=-reach, ub=reach))
    assert (form.lb[0, 3:] <= -1).all() and (form.ub[0, 3:] >= 1).all()


def test_integers_are_rounded_inward_but_not_past_rounding_error():
    form = propagate(factorize(X, [0.1 * x <= 0.3, 2 * y >= 1], lb=0, ub=9, integer=True))[0]
    assert (form.ub[0, 0], form.lb[0, 1]) == (3, 1)


def test_only_the_empty_instances_are_marked():
    form = factorize(X, [x * y >= 5], lb=0, ub=2)[np.zeros(2, int)]
    assert propagate(replace(form, ub=form.ub + np.array([[0], [1]])))[1].tolist() == [True, False]


@pytest.mark.parametrize(
    ("relation", "lb", "ub", "point"),
    [
        (x / y == 0, [0, 1, 0], [0, 9, 0], [0, 5, 0]),
        (x / y == 0, [0, 1, 0], [3, 9, 0], [0, 5, 0]),
        (x - 1e10 * y >= 0, [-np.inf, -1e9, 0], [0, 0, 0], [-1e18, -1e9, 0]),
        (ca.fmax(x, y) >= 2, -9, 9, [-5, 3, 0]),
        (ca.fmin(x, y) <= -2, [-9, 0, 0], 9, [-5, 3, 0]),
        (ca.sin(x) <= 0.5, 0, 3, [2.9, 0, 0]),
        (ca.tanh(x) <= 0.9, -9, 9, [1.4, 0, 0]),
        (ca.atan(x) >= 0, -np.inf, np.inf, [1e6, 0, 0]),
        (ca.erf(x) <= 0.99, -9, 9, [1.8, 0, 0]),
    ],
    ids=str,
)
def test_a_backward_rule_keeps_the_point_that_is_easy_to_lose(relation, lb, ub, point):
    form, empty = propagate(factorize(X, [relation], lb=lb, ub=ub))
    assert not empty[0] and (form.lb[0, :3] <= point).all() and (point <= form.ub[0, :3]).all()


def test_bounds_that_cross_by_less_than_the_tolerance_prove_nothing():
    assert not propagate(factorize(X, [x + y >= 2 + 1e-8], lb=0, ub=1))[1][0]
