"""Wrote the other files beside it, when run with release f1eb8fe. They must never change."""

import functools
import pickle
from pathlib import Path

import casadi as ca

import jdnlp
from tests.storage.samples import matrices


def model():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=4), m.second_stage("y", 2, lb=0, ub=5)
    m.subject_to(y[0] * y[1] >= m.parameter("d"), name="area")
    m.subject_to(y <= x)
    m.minimize(x + y[0])
    return m


def every_operation():
    m = jdnlp.Model()
    x, y, a = m.first_stage("x", lb=1, ub=2), m.second_stage("y", lb=1, ub=2), m.parameter("a")
    smooth = x * y + x / y + x**2.5 - ca.exp(y) + ca.log(x) + y * ca.log(y) + ca.sin(x) + ca.cos(y) + ca.tanh(x)
    m.minimize(smooth + ca.fabs(x - a) + ca.fmax(x, y) - 2 * ca.fmin(x, y))
    return m.problem({"a": [1.2, 1.6]})


if __name__ == "__main__":
    folder, network, problem = Path(__file__).parent, jdnlp.examples.haverly_network(), jdnlp.examples.haverly(2)
    things = {
        "states": [list(jdnlp.iterate(problem, m, iteration_limit=2, shortcut=False))[-2] for m in ("auto", "jd2")],
        "parts": (matrices().X0, matrices().scenarios),
        "plan": network.plan(jdnlp.solve(network.problem(1))),
        "calls": [functools.partial(jdnlp.solve, method="monolith"), jdnlp.evaluate, jdnlp.load, jdnlp.read_smps],
        "operations": jdnlp.solve(every_operation(), "monolith"),
    }
    for name, thing in things.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
    with ca.global_pickle_context():  # CasADi's symbols pickle only in here
        (folder / "model.pickle").write_bytes(pickle.dumps(model()))
    jdnlp.solve(problem, iteration_limit=2, shortcut=False, checkpoint=folder / "tree.jdnlp")
