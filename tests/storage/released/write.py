"""Wrote the files beside it, when run with release f1eb8fe. They must never change."""

import pickle
from pathlib import Path

import jdnlp
from tests.storage.samples import algebraic, matrices


def infeasible():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=1), m.second_stage("y", lb=0, ub=5)
    m.subject_to([y <= x, y >= m.parameter("d")], name="supply")
    m.minimize(x + y)
    return m.problem({"d": [0.5, 2]})


if __name__ == "__main__":
    folder, problem = Path(__file__).parent, algebraic()[0]
    result, refused = jdnlp.solve(problem, "monolith"), jdnlp.solve(infeasible())
    assert len(result.x) == len(problem.scenarios) and refused.conflict  # so that the cached parts are pickled too
    things = {
        "problem": algebraic()[0],
        "cvar": algebraic(risk=jdnlp.CVaR(0.75, 0.5))[0],
        "matrices": matrices(),
        "result": result,
        "infeasible": refused,
        "evaluated": jdnlp.evaluate(problem, result),
        "state": list(jdnlp.iterate(jdnlp.examples.haverly(2), iteration_limit=8))[-1],
        "others": (
            jdnlp.ScenarioTable({"d": [1, 2]}),
            jdnlp.CVaR(0.75, 0.5),
            jdnlp.Interval(1.0, 2.0),
            jdnlp.ModelError("message"),
            jdnlp.examples.haverly_network(),
        ),
    }
    for name, thing in things.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
    for method in "auto", "jd1", "jd2":
        jdnlp.solve(jdnlp.examples.haverly(2), method, iteration_limit=3, checkpoint=folder / f"{method}.jdnlp")
