"""Pyomo's own evaluation catches a fault of our translation, at a bounded cost, and leaves the user's models alone."""

import pickle

import pytest

import jdnlp

pe = pytest.importorskip("pyomo.environ")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

from jdnlp.io import pyomo_expressions, pyomo_originals  # noqa: E402


def plant(demand, function=pe.exp):
    m = pe.ConcreteModel()
    m.size, m.made = pe.Var(bounds=(0, 2), initialize=0.25), pe.Var(bounds=(0, 9))
    m.demand = pe.Param(mutable=True, initialize=demand)
    m.sold = pe.Expression(expr=m.demand * m.made)
    m.capacity = pe.Constraint(["all"], rule=lambda m, _: m.made <= function(m.size))
    m.cost = pe.Objective(expr=pe.sin(m.size) - m.sold)
    return m


def imported(creator=plant, names=(1, 2)):
    return jdnlp.from_pyomo(creator, names, first_stage="size")


@pytest.mark.parametrize("call", [jdnlp.solve, lambda problem, **options: jdnlp.evaluate(problem, [2], **options)])
@pytest.mark.parametrize(
    ("function", "read_as", "reason"),
    [("sqrt", "exp", r"by Pyomo it breaks capacity\[all\] in scenario 1"), ("sin", "cos", "by Pyomo the objective is")],
)
def test_a_wrong_translation_is_never_optimal(monkeypatch, call, function, read_as, reason):
    monkeypatch.setitem(pyomo_expressions._FUNCTIONS, function, pyomo_expressions._FUNCTIONS[read_as])
    with pytest.warns(RuntimeWarning, match=reason):
        result = call(imported(lambda demand: plant(demand, pe.sqrt)), workers=1)
    assert (result.status, result.objective, result.bound) == ("stalled", None, -float("inf"))


def test_one_model_may_serve_all_scenarios_and_change_later():
    m, calls = plant(0), []

    def creator(demand):
        calls.append(demand)
        m.demand.value = demand
        return m

    problem = imported(creator)
    m.sold.expr, m.demand.value = m.made, 50
    m.size.setub(1)
    for each in problem, pickle.loads(pickle.dumps(problem)):
        result = jdnlp.solve(each, workers=1)
        assert result.status == "optimal" and result.objective == pytest.approx(pe.sin(2) - 1.5 * pe.exp(2), rel=1e-3)
    assert calls == [1, 2] and (m.size.value, m.made.value) == (0.25, None)
    assert list(pickle.loads(pickle.dumps(problem._program.originals)).values()) == [None, None]


def test_a_large_problem_keeps_an_even_sample(monkeypatch):
    nodes = len(imported()._program.originals[0])
    monkeypatch.setattr(pyomo_originals, "MOST_NODES", 4 * nodes)
    assert list(imported(names=range(1, 21))._program.originals) == [0, 5, 10, 15]
    monkeypatch.setattr(pyomo_originals, "MOST_NODES", 1)
    (kept,) = (problem := imported())._program.originals.values()
    assert len(kept) < nodes and jdnlp.solve(problem, workers=1).status == "optimal"
