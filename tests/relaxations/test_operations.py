"""The solver forms of the table of operations."""

from dataclasses import replace

import casadi as ca
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, settings

from jdnlp.base.budget import Budget
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from relaxations import OPERATIONS, classify, factorize
from relaxations.definitions import by_operation
from relaxations.propagation import enclose
from tests.relaxations.trees import graphs


def value_in_scip(form, x, sign):
    fixed = replace(form.fixing(np.arange(len(x)), x), cost=sign * form.cost, offset=sign * form.offset)
    return sign * solve_global(fixed, Budget(10), Limits()).value[0]


@settings(max_examples=60)
@given(graphs())
def test_scip_evaluates_as_casadi_does(graph):
    form, z = graph.form[0], graph.z[0]
    # Within its tolerance of an edge or a pole SCIP may move an argument, and the value with it.
    assume((np.abs(z[np.r_[form.terms.a, form.terms.b]]) > 1e-3).all() and np.abs(z).max() < 1e3)
    for sign in 1, -1:
        assert value_in_scip(form, z[:3], sign) == pytest.approx(graph.values[0], abs=1e-5 * (1 + np.abs(z).max()))


@pytest.mark.parametrize("at", [-800, -30, -3, 0, 11, 30, 800])
def test_tanh_does_not_overflow_in_scip(at):
    x = ca.SX.sym("x")
    assert value_in_scip(factorize(x, objective=ca.tanh(x)), np.array([at]), 1) == pytest.approx(np.tanh(at), abs=1e-8)


@settings(max_examples=100)
@given(graphs())
def test_cvxpy_atoms_evaluate_as_casadi_does_and_have_their_curvature(graph):
    for sign in 1, -1:
        terms = classify(replace(graph.form[0], cost=sign * graph.form.cost[:1])).terms
        for k in np.flatnonzero(terms.side != 0):
            operation, p = OPERATIONS[terms.op[k]], terms.p[0, k]
            if operation.name == "power" and p in (0, 1):
                continue
            a, b = cp.Variable(1), cp.Variable(1)
            a.value, b.value = graph.z[0, [terms.a[k]]], graph.z[0, [terms.b[k]]]
            atom = operation.cvxpy(cp, a, b, p)
            assert atom.is_convex() if terms.side[k] > 0 else atom.is_concave()
            assert atom.value == pytest.approx(graph.z[0, [terms.out[k]]])


@settings(max_examples=100)
@given(graphs())
def test_an_operation_bends_as_it_claims(graph):
    box = enclose(graph.batch[int(graph.instance[0])])
    z = graph.z[graph.instance == graph.instance[0]]
    for operation, t in by_operation(box.terms):
        with np.errstate(all="ignore"):
            convex, concave = operation.bend(*((box.lb[:, j], box.ub[:, j]) for j in (t.a, t.b)), t.p)
            middle = (z + z[::-1]) / 2
            sag = middle[:, t.out] - operation.value(middle[:, t.a], middle[:, t.b], t.p)
        slack = 1e-9 * (1 + np.abs(z).max())
        assert (~convex | (sag >= -slack)).all() and (~concave | (sag <= slack)).all()
