"""One problem of each form. `python -m tests.storage.samples FOLDER` wrote version1/, which must never change."""

import pickle
import sys
from datetime import date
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


def engineered():
    """A problem with labels, hints, switches in both stages, a function of data and each engineering function."""
    m, units, days = jdnlp.Model(), ["chp", "boiler"], [date(2030, 1, 1), date(2030, 1, 2)]
    size = m.first_stage("size", units, lb=0, ub={"chp": 6, "boiler": 12}, initial={"chp": 3})
    flow, on = m.second_stage("flow", (units, days), lb=0, ub=size), m.second_stage("on", days, binary=True)
    load, cold = m.parameter("load", days), m.parameter("cold")
    m.subject_to(flow["chp"] + flow["boiler"] >= load, name="heat")
    m.subject_to(flow["chp"] >= 0.4 * size["chp"], name="least load", when=on)
    m.subject_to(flow["chp"] <= 0, name="off", when=1 - on)
    m.either(size["boiler"] <= 1, size["boiler"] >= 5, name="sizes on offer")
    price = ca.interpolant("price", "bspline", [[0, 1, 2, 3, 4]], [1, 2, 4, 5, 5.5])(cold)
    curved = jdnlp.lmtd(size["chp"] + 1, 3) + 0.1 * jdnlp.signed_power(size["boiler"] - 4, 1.852)
    cost = m.piecewise(size["chp"], [0, 0, 2, 6], [0, 2, 5, 8]) + curved + ca.atan(size["boiler"]) + ca.erf(size["chp"])
    cost += price * ca.sum1(flow["boiler"]) + ca.sum1(ca.if_else(flow["chp"] > 4, 3, on))
    m.minimize(cost)
    return m.problem({"mild": {"load": [1, 3], "cold": 0.5}, "harsh": {"load": [5, 7], "cold": 2.5}}), cost


def write_engineered(folder):
    jdnlp.save(jdnlp.solve(engineered()[0]), folder / "switches.jdnlp")
    jdnlp.solve(engineered()[0], iteration_limit=2, shortcut=False, checkpoint=folder / "switches_checkpoint.jdnlp")
    (folder / "switches.pickle").write_bytes(pickle.dumps(jdnlp.load(folder / "switches.jdnlp")))


def write(folder):
    folder.mkdir(exist_ok=True)
    problem = algebraic()[0]
    jdnlp.save(problem, folder / "model.jdnlp")
    jdnlp.save(algebraic(risk=jdnlp.CVaR(0.75, 0.5))[0], folder / "cvar.jdnlp")
    jdnlp.save(matrices(), folder / "matrices.jdnlp")
    jdnlp.save(jdnlp.solve(problem, "monolith"), folder / "result.jdnlp")
    jdnlp.solve(problem, "jd2", iteration_limit=1, checkpoint=folder / "checkpoint.jdnlp")
    write_engineered(folder)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
