"""The exported problem is the problem: other solvers find our optimum in it, and our solution has its value there."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

import jdnlp
from jdnlp import CVaR, examples
from jdnlp.cli import EXAMPLES
from jdnlp.io.export.pyomo import _components
from jdnlp.io.export.stated import stated
from relaxations import OPERATIONS
from tests.io.export.readers import exported, in_highs, scip_optimum
from tests.io.samples import plant, write_smps
from tests.planning import farmer, in_matrices, measure, stock, stock_costs
from tests.storage.released.write_more import every_operation
from tests.storage.samples import algebraic, engineered, matrices


def solved(problem):
    return jdnlp.solve(problem, "monolith", rel_gap=1e-4, workers=1)


def read_back(path):
    return jdnlp.read_nl([path], first_stage=path.with_suffix(".col").read_text(encoding="utf-8").split("\n")[:1])


def switched(risk=None):
    m = jdnlp.Model()
    size, on = m.first_stage("size", lb=0, ub=6), m.second_stage("on", binary=True)
    made, trucks = m.second_stage("made", lb=0, ub=size), m.second_stage("trucks", lb=0, ub=9, integer=True)
    m.subject_to([made <= m.parameter("demand"), made <= 2 * trucks])
    m.subject_to(made >= 0.5 * size, when=on)
    m.subject_to(made <= 0, when=1 - on)
    m.either(size <= 1, size >= 4.5)
    cost = m.piecewise(size, [0, 0, 2, 6], [0, 1, 3, 5]) + ca.if_else(made > 4, 1.5, 0) + trucks
    m.maximize(4 * made - cost + 7, risk=risk)
    return m.problem({"demand": [2, 3.5, 6]}, [0.1, 0.5, 0.4])


LINEAR = {
    "maximum": lambda _: farmer(),
    "CVaR of a profit": lambda _: farmer(CVaR(0.6, 0.7)),
    "CVaR of a cost": lambda _: stock([10, 40, 90, 500], [0.5, 0.3, 0.2, 0], CVaR(0.75, 1), money=1e3),
    "switches": lambda _: switched(),
    "switches and CVaR": lambda _: switched(CVaR(0.8, 0.4)),
    "matrices": lambda _: in_matrices([2, 8, 5]),
    "SMPS": lambda folder: (write_smps(folder), jdnlp.read_smps(next(folder.glob("*.cor"))))[1],
}
NONLINEAR = {
    "convex_recourse": lambda: examples.convex_recourse(1),
    "integers": lambda: algebraic()[0],
    "CVaR": lambda: algebraic(risk=CVaR(0.75, 0.5))[0],
    "families": matrices,
    "matrices of a model": lambda: jdnlp.Problem((problem := every_operation()).X0, problem.scenarios),
    "Pyomo": lambda: jdnlp.from_pyomo(plant, [4, 9], first_stage=["size"]),
}


@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_problem_has_our_optimum_in_every_format(name, tmp_path):
    problem = LINEAR[name](tmp_path)
    ours, paths = solved(problem).objective, [exported(problem, tmp_path, k) for k in ("mps", "lp", "nl", "pyomo")]
    theirs = [*map(scip_optimum, paths), *(in_highs(path).getObjectiveValue() for path in paths[:2])]
    assert [*theirs, solved(read_back(paths[2])).objective] == pytest.approx([ours] * 7, rel=2e-4)


@pytest.mark.parametrize("name", NONLINEAR)
def test_a_nonlinear_problem_has_our_optimum(name, tmp_path):
    problem = NONLINEAR[name]()
    paths = [exported(problem, tmp_path, kind) for kind in ("nl", "pyomo")]
    theirs = [*map(scip_optimum, paths), solved(read_back(paths[0])).objective]
    assert theirs == pytest.approx([solved(problem).objective] * 3, rel=2e-4)


@pytest.mark.parametrize("name", [*EXAMPLES, "engineered"])
def test_our_solution_has_its_value_in_the_file_and_in_pyomo(name, tmp_path):
    problem = engineered()[0] if name == "engineered" else getattr(examples, name)(1)
    result, model = jdnlp.solve(problem, rel_gap=10, workers=1), jdnlp.to_pyomo(problem)
    z, n0 = result._solution.z[0][:, ~problem._program.families[0].form.auxiliary], problem._program.n0
    values = [*z[0, :n0], *z[:, n0:].ravel()]
    point = dict(zip((variable.name for variable in stated(problem._program).variables), values, strict=True))
    fixed = {str(name): value for name, value in point.items()}
    # Short of the optimum, the variables that switches add may cost more than the switches do as they were written.
    value = problem.probabilities @ result.objectives if name == "engineered" else result.objective
    assert result.objective <= value + 1e-6
    assert scip_optimum(exported(problem, tmp_path, "nl"), fixed) == pytest.approx(value, rel=1e-6)
    for variable, (_, members) in zip(model.component_objects(pyo.Var), _components(list(point)), strict=True):
        variable.set_values({key: values[j] for key, j in members.items()}, skip_validation=True)
    assert pyo.value(model.objective) == pytest.approx(value, rel=1e-9)
    assert min(row.slack() for row in model.component_data_objects(pyo.Constraint)) > -1e-4


def test_the_threshold_of_a_cvar_suits_any_design_and_is_in_the_users_units(tmp_path):
    demands, risk = [10, 40, 90], CVaR(0.5, 0.5)
    for sense in 1, -1:
        path, costs = exported(stock(demands, risk=risk, sense=sense), tmp_path, "nl"), stock_costs(0, demands)
        fixed = {"size": 0, "CVaR_threshold": sense * costs[1]}
        assert scip_optimum(path, fixed) == pytest.approx(sense * measure(costs, [1 / 3] * 3, risk))


TERMS = {
    "product": lambda x, y: x * y,
    "quotient": lambda x, y: x / (y + 2),
    "power": lambda x, y: x**3 + ca.sqrt(y) + y**-1.5,
    "exp": lambda x, y: ca.exp(x - y),
    "log": lambda x, y: ca.log(y + 1),
    "xlogx": lambda x, y: y * ca.log(y),
    "abs": lambda x, y: ca.fabs(x - y),
    "max": lambda x, y: ca.fmax(x, y),
    "min": lambda x, y: ca.fmin(x, 0.5),
    "sin": lambda x, y: ca.sin(x),
    "cos": lambda x, y: ca.cos(x * y),
    "tanh": lambda x, y: ca.tanh(8 * x),
    "norm": lambda x, y: ca.hypot(x, y),
    "signed_power": lambda x, y: jdnlp.signed_power(x, 1.852) + jdnlp.signed_power(x, 0.54),
    "lmtd": lambda x, y: jdnlp.lmtd(y, x + 3),
    "atan": lambda x, y: ca.atan(5 * x),
    "erf": lambda x, y: ca.erf(x * y),
    "geomean": lambda x, y: y**0.3 * (x + 3) ** 0.7,
}


@pytest.mark.parametrize("code", range(len(OPERATIONS)), ids=[operation.name for operation in OPERATIONS])
def test_every_operation_has_its_value(code, tmp_path):
    m, term = jdnlp.Model(), TERMS[OPERATIONS[code].name]
    x, y = m.first_stage("x", lb=-2, ub=2), m.second_stage("y", lb=0.5, ub=3)
    m.maximize(m.parameter("w") * term(x, y))
    problem = m.problem({"w": [1, 5]})
    assert code in problem._program.families[0].form.terms.op
    path, model = exported(problem, tmp_path, "nl"), jdnlp.to_pyomo(problem)
    back = jdnlp.read_nl([path], first_stage=["x", "y"])._program.source.function
    for a, b, c in (-1.7, 0.6, 2.9), (0.03, 1, 2), (1.5, 1.5, 0.5):
        point, value = {"x": a, "y[0]": b, "y[1]": c}, float(term(ca.DM(a), b) + 5 * term(ca.DM(a), c)) / 2
        model.x.value, model.y["0"].value, model.y["1"].value = a, b, c
        assert pyo.value(model.objective) == pytest.approx(value, rel=1e-9)
        assert scip_optimum(path, point) == pytest.approx(value, rel=1e-6)
        assert float(back([a, b, c], [])[1]) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("kind", ["nl", "pyomo"])
def test_terms_that_one_scenarios_data_empty(kind, tmp_path):
    """In the first scenario the root has no weight and so no domain, and the exponential is a number."""
    m = jdnlp.Model()
    x, y, w = m.first_stage("x", lb=1, ub=2), m.second_stage("y", lb=-4, ub=4), m.parameter("w")
    m.subject_to(w * x <= 3)
    m.minimize(y + w * (y + 1) ** 1.5 + ca.exp(w * x))
    optimum = (-4 + 1 - 1 + np.e) / 2
    assert scip_optimum(exported(m.problem({"w": [0, 1]}), tmp_path, kind)) == pytest.approx(optimum, abs=1e-3)
    m.subject_to(ca.sqrt(w * x - 1) <= 9)
    assert scip_optimum(exported(m.problem({"w": [0, 1]}), tmp_path, kind)) is None


@pytest.mark.parametrize("kind", ["nl", "mps", "lp", "pyomo"])
def test_a_row_that_fails_without_any_variable_is_kept(kind, tmp_path):
    m = jdnlp.Model()
    x = m.first_stage("x", lb=0, ub=2)
    m.subject_to(m.parameter("w") * x >= 1)
    m.minimize(x)
    assert scip_optimum(exported(m.problem({"w": [0, 1]}), tmp_path, kind)) is None


@pytest.mark.parametrize("kind", ["nl", "pyomo"])
def test_a_deep_recurrence_stays_small(kind, tmp_path):
    """Each step uses the one before twice, so that the expression has 2^20 nodes as a tree."""
    m = jdnlp.Model()
    level = rate = m.first_stage("rate", lb=0.1, ub=0.2)
    for _ in range(20):
        level = ca.sin(level) * ca.cos(level)
    m.subject_to(level <= 1)
    m.maximize(level + rate)
    path = exported(m.problem(), tmp_path, kind)
    value = float(ca.evalf(ca.substitute(level + rate, rate, 0.15)))
    back = jdnlp.read_nl([path], first_stage=["*"])
    assert path.stat().st_size < 3_000
    assert float(back._program.source.function(0.15, [])[1]) == pytest.approx(value, rel=1e-12)
