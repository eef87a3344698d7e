"""One problem of each form. `python -m tests.storage.samples FOLDER` wrote version1/, which must never change."""

import sys
from pathlib import Path

import casadi as ca
import numpy as np

import jdnlp


def algebraic(**objective):
    """The model's problem, and an expression in its symbols."""
    m = jdnlp.Model()
    size, built = m.first_stage("size", 2, lb=0, ub=4), m.first_stage("built", lb=0, ub=1, integer=True)
    flow, demand = m.second_stage("flöw", (2, 2), lb=0, ub=4), m.parameter("demand", 2)
    m.subject_to(ca.sum2(flow) <= size * built, name="capacity")
    m.subject_to(ca.fmax(demand, 1.5) >= ca.sum1(flow).T, name="market")
    m.maximize(
        ca.sum1(ca.vec(flow * np.array([[3, 2], [1, 4]]))) - ca.sum1(size) - built + ca.log(1 + size[0]), **objective
    )
    return m.problem({"demand": [[1, 2], [3, 2], [2, 4]]}, probabilities=[0.25, 0.25, 0.5]), flow[0, 1] * demand[1]


def matrices():
    """Two families, whose scenarios alternate."""
    y = ca.SX.sym("y", 2)
    Y, wider = jdnlp.Set(y, [y[1] == -(y[0] ** 2)], lb=[0, -16], ub=[4, 0]), jdnlp.Set(3, lb=[0, -20, 1], ub=[4, 20, 2])
    X, B = jdnlp.Set(2, lb=[0, -20], ub=[4, 20]), np.eye(2)
    scenarios = [
        jdnlp.Scenario([1, 0.5], [[1, 0]], -np.eye(2), B, X, Y, name="low"),
        jdnlp.Scenario([1, 0.25, 1], [[1, 0, 0]], -np.eye(2, 3), B, wider, Y, b=[0, 1]),
        jdnlp.Scenario([0, 0.25], [[1, 0]], -np.eye(2), B, X, Y, name="high"),
    ]
    return jdnlp.Problem(jdnlp.Set(1, lb=0, ub=3), scenarios)


def write(folder):
    folder.mkdir(exist_ok=True)
    problem = algebraic()[0]
    jdnlp.save(problem, folder / "model.jdnlp")
    jdnlp.save(algebraic(risk=jdnlp.CVaR(0.75, 0.5))[0], folder / "cvar.jdnlp")
    jdnlp.save(matrices(), folder / "matrices.jdnlp")
    jdnlp.save(jdnlp.solve(problem, "monolith"), folder / "result.jdnlp")
    jdnlp.solve(problem, "jd2", iteration_limit=1, checkpoint=folder / "checkpoint.jdnlp")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
