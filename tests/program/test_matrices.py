import dataclasses
import math
import pickle

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp

import jdnlp
from jdnlp import ModelError, Problem, Scenario, Set

y = ca.SX.sym("y", 2)


def scenario(**changes):
    """min x₀ + x₁ with x₁ ≥ -y², y ≤ x₀: over x₀ in [0, 4] the optimum is -12."""
    Y, X = Set(y, [y[1] == -(y[0] ** 2)], lb=[0, -16], ub=[4, 0]), Set(2, lb=[0, -20], ub=[4, 20])
    return Scenario(**{"c": [1, 1], "H": [[1, 0]], "A": [[-1, 0], [0, -1]], "B": np.eye(2), "X": X, "Y": Y} | changes)


def optimum(*scenarios):
    return jdnlp.solve(Problem(Set(1, lb=0, ub=4), scenarios), "monolith", rel_gap=1e-6).objective


@pytest.mark.parametrize("kind", [np.array, sp.csr_matrix, sp.coo_array, ca.DM, lambda a: ca.sparsify(ca.DM(a))])
def test_every_kind_of_matrix(kind):
    given = {"H": [[1, 0]], "A": [[-1, 0], [0, -1]], "B": [[1, 0], [0, 1]]}
    assert optimum(scenario(c=ca.DM([1, 1]), **{k: kind(v) for k, v in given.items()})) == pytest.approx(-12)


@pytest.mark.parametrize("b", [1, np.array(1.0), ca.DM(1), [1, 1], [[1], [1]]], ids=repr)
def test_b_is_a_vector_or_one_number(b):
    assert scenario(b=b).b.tolist() == [1, 1]


def test_mx_symbols_expand():
    v = ca.MX.sym("v", 2)
    assert optimum(scenario(Y=Set(v, v[1] == -(v[0] ** 2), lb=[0, -16], ub=[4, 0]))) == pytest.approx(-12)


def test_a_scenario_needs_no_y_and_no_rows():
    assert optimum(scenario(A=[], B=[], Y=Set(0))) == pytest.approx(-20)


def test_sets_that_differ_only_in_names_are_one_family():
    symbols = [ca.SX.sym(name, 2) for name in "uvw"]
    scenarios = [scenario(Y=Set(v, [v[1] == -(v[0] ** 2)], lb=[0, -16], ub=[4, 0])) for v in symbols]
    assert len(Problem(Set(1, lb=0, ub=4), scenarios)._program.families) == 1
    assert optimum(*scenarios) == pytest.approx(-36)


def test_a_problem_is_immutable_and_pickles():
    c = np.ones(2)
    problem = Problem(Set(1, lb=0, ub=4), [scenario(c=c, name="only")])
    c[:] = 0
    copy = pickle.loads(pickle.dumps(problem))
    assert copy.names == ("only",) and jdnlp.solve(copy, "monolith").objective == pytest.approx(-12, rel=1e-3)
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.X0 = None
    for array in problem.scenarios[0].c, problem.scenarios[0].A.data, problem.X0.lb:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: scenario(c=[1, 1, 1], name="dry"), r"c of scenario 'dry' has shape \(3,\).*X has 2"),
        (lambda: scenario(c=[1, math.nan]), "c holds NaN"),
        (lambda: scenario(c=[1, math.inf]), "c holds an infinite"),
        (lambda: scenario(H=[[1, 0, 0]]), r"H has shape \(1, 3\)"),
        (lambda: scenario(A=[[1, 0], [1]]), "A must be.*ragged"),
        (lambda: scenario(A=sp.csr_array([[math.nan, 0], [0, 1]])), "A holds NaN"),
        (lambda: scenario(A=sp.csr_array([[1j, 0], [0, 1]])), "A must be real"),
        (lambda: scenario(A=ca.SX.sym("a", 2, 2)), "A must be numbers"),
        (lambda: scenario(B=np.eye(3)), r"B has shape \(3, 3\).*A has 2 rows and Y has 2"),
        (lambda: scenario(b=[1, 2, 3]), "b has shape"),
        (lambda: scenario(X=2), "X must be a jdnlp.Set"),
        (lambda: optimum(scenario(), scenario(H=np.eye(2))), "H of scenario 1 .*X0 has 1"),
        (lambda: optimum(scenario(name="a"), scenario(name="a")), "'a' is used twice"),
        (lambda: optimum(), "at least one scenario"),
        (lambda: optimum(None), "scenario 0 must be"),
        (lambda: Problem(1, [scenario()]), "X0 must be"),
        (lambda: Problem(Set(1), scenario()), "list of jdnlp.Scenario"),
        (lambda: Set(y, lb=[0, 3], ub=2), "y_1 has no value"),
        (lambda: Set(y, lb=[0, 1, 2]), "lb of a Set has shape"),
        (lambda: Set(y, ub=math.nan), "ub of a Set holds NaN"),
        (lambda: Set(y, integer=[0, 2]), "mask"),
        (lambda: Set(2 * y), "column of CasADi symbols"),
        (lambda: Set(ca.vertcat(y, y)), "distinct"),
        (lambda: Set(2, [y[0] <= 1]), "needs the CasADi symbols"),
        (lambda: Set(y, [y <= ca.SX.sym("other")]), "stray symbol other"),
        (lambda: Set(y, [y <= 1, ca.floor(y) <= 1]), r"constraint 1\[0\] of a Set: floor"),
        (lambda: Set(y, [math.exp(y[0]) <= y[1]]), "constraint 0 of a Set.*NaN"),
        (lambda: Set(y, [math.exp(y[0]) <= 3]), "math"),
        (lambda: Set(y, [ca.MX.sym("v") <= 1]), "variables' type"),
        (lambda: optimum(scenario(X=Set(y, [y[0] <= 3, y[0] * y[1] <= 1]))), "constraint 1 of X.*y_0.y_1.*to Y"),
        (lambda: optimum(scenario(X=Set(y, [y[0] ** 2 == y[1]]))), "constraint 0 of X in scenario 0 is not provably"),
        (lambda: optimum(scenario(X=Set(y, integer=[0, 1]))), "y_1 of X.*integer.*to Y"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(ModelError, match=message):
        mistake()


@pytest.mark.parametrize(
    ("row", "least"),
    [(ca.norm_2(y) <= 1, -1), (y[0] ** 2 + y[0] * y[1] + y[1] ** 2 <= 3, -(3**0.5)), (ca.exp(-y[1]) <= 1, 0)],
    ids=str,
)
def test_a_convex_x_is_accepted(row, least):
    assert optimum(scenario(X=Set(y, [row]), c=[0, 1], A=[[1, 0]], B=[[0, 0]])) == pytest.approx(least, abs=1e-4)
