"""Signed powers, means and sigmoids: how they are recognised, and that bounds, hulls and solvers agree with them."""

from dataclasses import replace

import casadi as ca
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jdnlp.modelling.functions import lmtd, signed_power
from relaxations import OPERATIONS, Form, Rows, classify, complete, factorize, hull, propagate
from relaxations.definitions import describe
from relaxations.lifting import Affine
from relaxations.operations import CODE
from relaxations.propagation import enclose
from relaxations.signs import Signs
from tests.relaxations.test_operations import value_in_scip
from tests.relaxations.trees import X, assert_in_box, assert_rows_hold, inside, intervals

a, b, q = ca.vertsplit(X)
P = ca.SX.sym("p")


def chen(a, b):
    return (a * b * (a + b) / 2) ** (1 / 3)


SPELLINGS = [
    (3 * a * q * ca.fabs(q) ** 0.852, "a*signed_power(q, 1.852)"),
    (ca.fabs(q / 2) * (a + b) * q, "(a + b)*signed_power(q, 2)"),
    (-a * ca.sign(q) * q**2, "a*signed_power(q, 2)"),
    (ca.sign(q - a) / 2 * ca.sqrt(ca.fabs(a - q)), "signed_power((-1*a + q), 0.5)"),
    (q * (q**2) ** 0.4 / b, "signed_power(q, 1.8)/b"),
    *((signed_power(q, p), f"signed_power(q, {p})") for p in (0.54, 2, 4)),
    (signed_power(a * q, 2), "signed_power(a*q, 2)"),
    (signed_power(q**2, 0.54), "abs(q**2**0.54)"),
    (signed_power(q, P), "signed_power(q, 1.5)"),
    (q * q**2, "q**3"),
    (P * q * (a - b) / ca.log(a / b), "q*lmtd(a, b)"),
    (q * ca.log(a / b) / (b - a), "q/lmtd(a, b)"),
    ((a - b) / (ca.log(a) - ca.log(b)), "lmtd(a, b)"),
    ((a - 32) / ca.log(a / 32), "lmtd(a, (32))"),
    ((P - a) / ca.log(P / a), "lmtd((1.5), a)"),
    ((a - b) / ca.log((q + a) / (q + b)), "(b + q)*lmtd((a + q)/(b + q), (1))"),
    ((b - a) / ca.log((q - a - 9) / (q - b - 9)), "lmtd((a - q + 9), (b - q + 9))"),
    (lmtd(a + b, P), "lmtd((a + b), (1.5))"),
    (lmtd(a, a), "a"),
    (chen(a, b), "geomean(geomean(a, b; 0.5), (a + b); 0.666667)"),
    (ca.sqrt(P * a * b), "geomean(a, b; 0.5)"),
    (ca.sqrt((a - 10) * (b - 10)), "geomean((-1*a + 10), (-1*b + 10); 0.5)"),
    ((a**2 * b) ** (1 / 3), "geomean(a, b; 0.666667)"),
    (a**0.3 * q * ca.sqrt(b), "q*geomean(a**0.8, b**0.8; 0.375)"),
    (a**0.7 * b**0.7, "a**0.7*b**0.7"),
    ((a * b) ** 0.6, "a*b**0.6"),
    (ca.sqrt(q * (q + a)), "sqrt(q*(a + q))"),
]


def read(f, constraints=(), lb=(1, 1, -5), ub=(9, 9, 5)):
    return factorize(X, constraints, objective=f, lb=lb, ub=ub, parameters=P, values=np.array([[1.5]]))


def text(form):
    (j,) = np.flatnonzero(form.cost[0])
    return describe(form, j, "abq")


@pytest.mark.parametrize(("f", "expected"), SPELLINGS, ids=[expected for _, expected in SPELLINGS])
def test_a_function_is_found_among_other_factors(f, expected):
    assert text(read(f)) == expected


def test_products_can_be_read_factor_by_factor():
    f = chen(a, b) + q * ca.fabs(q) + a**0.3 * b**0.5 + (a - b) / ca.log(a / b)
    assert factorize(X, objective=f, lb=1, ub=2, recognise=False).terms.op.max() < CODE["signed_power"]


def test_a_constraint_shows_the_sign_of_a_factor():
    assert text(read(ca.sqrt(a * (q - b)), lb=(0, 0, 0))).startswith("sqrt")
    assert text(read(ca.sqrt(a * (q - b)), [a + 2 * b <= 2 * q], lb=(0, 0, 0))).startswith("geomean")
    assert text(read((a - b) / ca.log((q + a) / (q + b)), [q + b >= 5])) == "lmtd((a + q), (b + q))"


@settings(max_examples=150)
@given(st.sampled_from([f for f, _ in SPELLINGS] + [ca.atan(3 * q), ca.erf(q)]), st.data())
def test_values_bounds_and_hulls_keep_every_point_where_the_formula_is_defined(f, data):
    lb, ub = np.array([data.draw(intervals()) for _ in range(3)]).T
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    if "log1p" in str(f):  # `lmtd` itself implies that its ends are not negative
        lb, ub = np.maximum(lb, 0), np.maximum(ub, 0)
    x = inside(lb, ub, rng)
    values = ca.Function("f", [X, P], [f]).map(len(x))(x.T, 1.5).full()[0]
    form = read(f, lb=lb, ub=ub)[np.zeros(len(x), int)]
    z = complete(form, x)
    # Where a logarithm meets 0 the formula has a value only by the grace of floating point.
    kept = (np.abs(values) < 1e5) & ~((values == 0) & ("log(" in str(f)))
    if not kept.any():
        return
    form, z = form[kept], z[kept]
    assert form.objective(z) == pytest.approx(values[kept], rel=1e-6, abs=1e-9)
    tight, empty = propagate(form.fixing([form.size - 1], z[:, -1:]))
    assert not empty.any()
    assert_in_box(tight, z)
    assert_rows_hold(hull(enclose(form), np.array([rng.permutation(z), rng.uniform(-5, 5, z.shape)])).rows, z)


@pytest.mark.parametrize(
    ("f", "at"),
    [
        *((f(q), at) for f in (ca.atan, ca.erf) for at in (-300, -4.7, -1, 0, 0.3, 3, 30)),
        *((signed_power(q, p), at) for p in (0.5, 1.852) for at in (-2, 0, 3)),
        *((lmtd(q, 20), at) for at in (0, 1e-3, 20, 500)),
        (ca.sqrt(q) * ca.sqrt(q + 5), 4),
    ],
    ids=str,
)
def test_the_solvers_forms_have_the_functions_values(f, at):
    form, x = factorize(X, objective=f), np.array([0, 0, at], float)
    expected, z, t = float(ca.Function("f", [X], [f])(x)), complete(form, x[None])[0], form.terms
    operation, arguments = OPERATIONS[t.op[-1]], (z[t.a[-1]], z[t.b[-1]], t.p[0, -1])
    assert float(operation.scip(np, *arguments)) == pytest.approx(expected, rel=2e-10, abs=1e-12)
    assert float(operation.in_casadi(*arguments)) == pytest.approx(expected, rel=1e-10, abs=0 if at else 0.1)
    assert value_in_scip(form, x, 1) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("mean", [lmtd, chen, lambda a, b: ca.sqrt(a * b)])
def test_a_mean_is_solved_as_a_convex_term(mean):
    form = classify(factorize(X[:2], [a + b <= 6], objective=-mean(a, b), lb=0, ub=9))
    assert (form.terms.side == -1).all()
    t, z, rows = form.terms, cp.Variable(form.size), form.rows
    atoms = [OPERATIONS[op].cvxpy(cp, z[[j]], z[[k]], p) for op, j, k, p in zip(t.op, t.a, t.b, t.p[0], strict=True)]
    activity = rows.matrix(form.size) @ z
    constraints = [activity <= rows.hi[0], activity >= np.maximum(rows.lo[0], -9), z[t.out] <= cp.hstack(atoms)]
    assert cp.Problem(cp.Minimize(form.cost[0] @ z), constraints).solve(cp.CLARABEL) == pytest.approx(-3, abs=1e-5)
    assert (classify(replace(form, cost=-form.cost)).terms.side == 0).all()


def test_the_codes_that_pickles_hold_stay():
    names = "product quotient power exp log xlogx abs max min sin cos tanh norm signed_power lmtd atan erf geomean"
    assert list(CODE)[:18] == names.split()


def test_a_row_shows_a_sign_only_on_the_side_that_it_limits():
    form = Form.linear([0.0, 0.0], [9.0, 9.0], Rows.from_matrix([[1.0, -1.0]], -1.0, 2.0))
    assert [Signs(form)(Affine({0: 1.0, 1: -1.0}, constant)) for constant in (1.0, 0.0, -2.0)] == [1, 0, -1]
