"""Wrote the folders beside it, when run with release 63f7b1e. Their files must never change."""

import itertools
import pickle
import runpy
from pathlib import Path

import casadi as ca

import jdnlp
from tests.processes import pooled


def _sized():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=10), m.second_stage("y", 2, lb=0, ub=6)
    m.subject_to(y[0] + y[1] >= m.parameter("d"), name="demand")
    m.subject_to(y[0] <= x, name="size")
    return m, x, y


def jump_on_a_sum(price=1.0, demand=7.0, risk=None):
    m, x, y = _sized()
    m.minimize(price * x + 3 * y[1] + ca.if_else(y[0] + 2 * y[1] > 5, 4, 0), risk=risk)
    return m.problem({"d": [2, 4, demand]})


def averse(**data):
    return jump_on_a_sum(**data, risk=jdnlp.CVaR(0.5, 0.5))


def nested(price=1.0, demand=7.0):
    m, x, y = _sized()
    m.maximize(-price * x - ca.if_else(y[0] > 3, 9, ca.if_else(y[1] > 1, 2, ca.if_else(x > 5, 0, 1))) - 2 * y[1])
    return m.problem({"d": [2, 4, demand]})


def shared_threshold(price=1.0, demand=7.0):
    """The release took x = 5 from both sides."""
    m, x, y = _sized()
    m.minimize(price * x + 2 * y[1] + ca.if_else(x >= m.parameter("at"), m.parameter("fee"), 0))
    return m.problem({"d": [2, 4, demand], "at": [5, 5, 8], "fee": [-30, 24, 3]})


def guarded(price=1.0, demand=7.0):
    """The release held y[0] above `least` where the term is off."""
    m, x, y = _sized()
    m.minimize(price * x + 3 * y[1] + ca.if_else(m.parameter("on") > 0, ca.sqrt(y[0] - m.parameter("least")), 0))
    return m.problem({"d": [2, 3, demand - 3], "on": [0, 1, 1], "least": [6, 1, 1]})


def structures(price=1.0, demand=7.0):
    import pyomo.environ as pe

    def scenario(name):
        m = pe.ConcreteModel()
        m.x, m.y = pe.Var(bounds=(0, 10)), pe.Var(["own", "bought"], bounds=(0, 6))
        m.demand = pe.Constraint(expr=m.y["own"] + m.y["bought"] >= {"a": 2, "b": demand, "c": 4}[name])
        m.size = pe.Constraint(expr=(m.y["own"] ** 2 / 4 if name == "b" else m.y["own"]) <= m.x)
        m.cost = pe.Objective(expr=price * m.x + 3 * m.y["bought"] + pe.Expr_if(m.x >= 3, 1 if name == "a" else -2, 0))
        return m

    return jdnlp.from_pyomo(scenario, ["a", "b", "c"], first_stage=["x"])


def fixed_in_a_row(price=1.0, demand=7.0):
    """The release kept the row in which no variable is left."""
    import pyomo.environ as pe

    def scenario(k):
        m = pe.ConcreteModel()
        m.x, m.y, m.taken = pe.Var(bounds=(0, 10)), pe.Var(bounds=(0, 10)), pe.Var()
        m.taken.fix(k)
        m.room, m.demand = pe.Constraint(expr=m.taken <= 9), pe.Constraint(expr=m.x + m.y >= [2, 4, demand][k])
        m.cost = pe.Objective(expr=price * m.x + 2 * m.y)
        return m

    return jdnlp.from_pyomo(scenario, range(3), first_stage=["x"])


def smooth(price=1.0, most=6.0):
    m, x, y = _sized()
    m.subject_to(y[0] * y[1] <= 10 * most)
    m.minimize(price * x + 3 * y[1] + ca.sqrt(y[0]))
    return m.problem({"d": [2, 4, 7]})


MODELS = {
    f.__name__: f
    for f in (jump_on_a_sum, averse, nested, shared_threshold, guarded, structures, fixed_in_a_row, smooth)
}


def _write_recompiled(folder):
    folder.mkdir()
    for name, model in MODELS.items():
        result = jdnlp.solve(model(), workers=1, checkpoint=folder / f"{name}.checkpoint")
        jdnlp.save(result, folder / f"{name}.jdnlp")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(result))
        print(name, result.status, result.objective, result["x"])
    jdnlp.solve(jump_on_a_sum(), time_limit=0, checkpoint=folder / "empty.checkpoint")
    jdnlp.evaluate(jump_on_a_sum(), {"x": 4}, workers=1, checkpoint=folder / "evaluated.checkpoint")
    hull = runpy.run_path(str(folder.parents[2] / "solvers" / "hulls.py"))["reactors"](3)[0]
    jdnlp.solve(hull, workers=1, checkpoint=folder / "hull.checkpoint")


def _write_midway(folder):
    """Both are of a step with several nodes, a dual and a trial."""
    folder.mkdir()
    jdnlp.run.checkpoints.PAUSE = 0
    states = jdnlp.iterate(pooled(4), workers=1, shortcut=False, checkpoint=folder / "auto.checkpoint")
    *_, state = itertools.islice(states, 6)
    tree = state.memory
    assert state.status is None and len(tree.nodes) > 1 and any(node.dual for node in tree.nodes) and tree.trial
    (folder / "state.pickle").write_bytes(pickle.dumps(state))


if __name__ == "__main__":
    _write_recompiled(Path(__file__).with_name("recompiled"))
    _write_midway(Path(__file__).with_name("midway"))
