"""A case as a user would write it: a Model, an Opti, or Pyomo models. Whatever has labels comes in any order."""

import operator

import casadi as ca
import numpy as np
import pandas as pd
import pyomo.environ as pe
from pyomo.gdp import Disjunction

import jdnlp
from benchmarks.soak_models.cases import FIRST, INTEGERS, SECOND, UNITS, Case

_COMMON = "exp", "log", "sqrt", "floor", "ceil", "asin", "acos"
_CASADI = {name: getattr(ca, name) for name in (*_COMMON, "sign", "atan2")}
_CASADI |= {"where": ca.if_else, "abs": ca.fabs, "both": ca.logic_and, "times": operator.mul}
BIG_M = 100


def _shuffled(rng, mapping: dict) -> dict:
    return {str(key): mapping[key] for key in rng.permutation(list(mapping))}


def _order(rng) -> list[str]:
    return rng.permutation(UNITS).tolist()


def _box(case: Case) -> dict[str, tuple[int, int]]:
    return FIRST | {name: SECOND[name] for name in case.second}


def _parameters(case: Case) -> list[str]:
    return [name for name in next(iter(case.data.values())) if case.uses(name)]


def _alternatives(case: Case, names: dict) -> list[list]:
    w, y, fee = (names.get(name) for name in ("w", "y", "fee"))
    return [[w >= mode.low, w <= mode.high, y == eval(mode.curve, names), fee == mode.fee] for mode in case.modes]


def _probabilities(case: Case, rng):
    return (dict, pd.Series)[rng.integers(2)](_shuffled(rng, case.probabilities))


def _finished(m: jdnlp.Model, case: Case, names: dict, rng) -> jdnlp.Problem:
    """Add the modes and the objective, and give the data in one of its shapes."""
    if (alternatives := _alternatives(case, names)) and rng.random() < 0.5:
        m.either(*alternatives)
    elif alternatives:
        chosen = m.second_stage("chosen", len(alternatives), binary=True)
        m.subject_to(ca.sum1(chosen) == 1)
        for j, rows in enumerate(alternatives):
            m.subject_to(rows, when=chosen[j])
    (m.minimize if case.sense > 0 else m.maximize)(eval(case.objective, names), case.risk and jdnlp.CVaR(*case.risk))
    columns = {
        name: _shuffled(rng, {s: own[name] for s, own in case.data.items()}) for name in ["d", *_parameters(case)]
    }
    if case.uses("cost"):
        costs = pd.DataFrame(_shuffled(rng, case.costs)).T[list(UNITS) if case.route == "Opti" else _order(rng)]
        data = {name: pd.Series(column) for name, column in columns.items()} | {"cost": costs}
    else:
        frame = pd.DataFrame(columns)
        data = (columns, frame, frame.to_dict("index"))[rng.integers(3)]
    return m.problem(data, _probabilities(case, rng))


def _as_model(case: Case, rng) -> jdnlp.Problem:
    m = jdnlp.Model()
    dots = (
        lambda a, b: ca.sum1(1.25 * a * b) / 1.25,
        lambda a, b: ca.sum1(b * (a + 1) - b),
        lambda a, b: a.T @ b,
        lambda a, b: sum(a[unit] * b[unit] for unit in UNITS),
    )
    names = _CASADI | {"table": m.piecewise, "dot": dots[rng.integers(len(dots))]}
    for name, (low, high) in _box(case).items():
        declare = m.first_stage if name in FIRST else m.second_stage
        names[name] = declare(name, lb=low, ub=high, integer=name in INTEGERS)
    names |= {name: m.parameter(name) for name in dict.fromkeys(["d", *_parameters(case)])}
    if case.uses("size"):
        names |= {"size": m.first_stage("size", _order(rng), binary=True), "cost": m.parameter("cost", _order(rng))}
    for row in case.rows:
        m.subject_to(eval(row, names) <= 0)
    return _finished(m, case, names, rng)


def _as_opti(case: Case, rng) -> jdnlp.Problem:
    opti, symbols, box = ca.Opti(), {}, _box(case) | {"size": (0, 1)} if case.uses("size") else _box(case)
    for name, (low, high) in _shuffled(rng, box).items():
        symbols[name] = opti.variable(len(UNITS) if name == "size" else 1)
        opti.subject_to(opti.bounded(low, symbols[name], high))
        if name in (*INTEGERS, "size"):
            opti.set_domain(symbols[name], "integer")
    parameters = {name: opti.parameter() for name in ["d", *_parameters(case)]}
    names = _CASADI | symbols | parameters
    names["table"] = lambda u, at, values: ca.interpolant("table", "linear", [at], values)(u)
    if case.uses("size"):
        parameters["cost"] = opti.parameter(len(UNITS))
        names |= {"size": dict(zip(UNITS, ca.vertsplit(symbols["size"]), strict=True)), "cost": parameters["cost"]}
        names["dot"] = lambda cost, _: ca.dot(cost, symbols["size"])
    for row in case.rows:
        opti.subject_to(eval(row, names) <= 0)
    opti.minimize(eval(case.objective, names))
    first, second = ({name: symbols[name] for name in stage} for stage in (case.first, case.second))
    return _finished(jdnlp.Model.from_opti(opti, first, second_stage=second, parameters=parameters), case, names, rng)


def _pyomo_table(u, at, values):
    lines = [v + (u - a) * (w - v) / (b - a) for a, b, v, w in zip(at, at[1:], values, values[1:], strict=False)]
    table = lines[-1]
    for end, line in zip(at[-2:0:-1], lines[-2::-1], strict=True):
        table = pe.Expr_if(u <= end, line, table)
    return table


_PYOMO = {name: getattr(pe, name) for name in _COMMON} | {"where": pe.Expr_if, "times": operator.mul}
_PYOMO |= {"table": _pyomo_table, "sign": lambda u: pe.Expr_if(u > 0, 1, 0) - pe.Expr_if(u < 0, 1, 0)}
_PYOMO["dot"] = lambda a, b: sum(a[unit] * b[unit] for unit in a)


def pyomo_scenario(scenario: str, case: Case):
    """Some cases have plain numbers for data, and some a row in one scenario only. Both make structures differ."""
    shared, own = np.random.default_rng(case.seed), np.random.default_rng([case.seed, *scenario.encode()])
    m, names = pe.ConcreteModel(), _PYOMO | {"cost": _shuffled(own, case.costs[scenario])}
    for name, bounds in _shuffled(own, _box(case)).items():
        m.add_component(name, pe.Var(bounds=bounds, domain=pe.Integers if name in INTEGERS else pe.Reals))
    if case.uses("size"):
        m.size = pe.Var(_order(own), domain=pe.Binary)
    are_plain = shared.random() < 0.5
    for name, value in case.data[scenario].items():
        if are_plain and name not in ("on", "tenth"):
            names[name] = value
        else:
            m.add_component(name, pe.Param(initialize=value, mutable=True))
    names |= m.component_map([pe.Var, pe.Param])
    m.rows = pe.Constraint(range(len(case.rows)), rule=lambda _, r: eval(case.rows[r], names) <= 0)
    if shared.random() < 0.4 and own.random() < 0.5:
        m.only_here = pe.Constraint(expr=m.w + m.k <= 5)
    m.mode = Disjunction(expr=_alternatives(case, names))
    m.objective = pe.Objective(expr=eval(case.objective, names), sense=case.sense)
    options = {"bigM": BIG_M} if case.route == "big-M" else {}
    pe.TransformationFactory("gdp.bigm" if options else "gdp.hull").apply_to(m, **options)
    return m


def _from_pyomo(case: Case, rng) -> jdnlp.Problem:
    names, probabilities = list(_shuffled(rng, case.data)), _probabilities(case, rng)
    return jdnlp.from_pyomo(pyomo_scenario, names, first_stage=case.first, probabilities=probabilities, case=case)


def problem_of(case: Case) -> jdnlp.Problem:
    build = {"Model": _as_model, "Opti": _as_opti}.get(case.route, _from_pyomo)
    return build(case, np.random.default_rng([case.seed, 1]))


def design_of(case: Case) -> dict:
    """An Opti has no labels."""
    if case.route == "Opti" and "size" in case.design:
        return case.design | {"size": [case.design["size"][unit] for unit in UNITS]}
    return case.design


def points_of(case: Case, result: jdnlp.Result) -> dict[str, dict]:
    """The solution by scenario and variable."""
    first = {name: result[name] for name in FIRST}
    if case.uses("size"):
        sizes = zip(UNITS, result["size"], strict=True) if case.route == "Opti" else result.to_series("size").items()
        first["size"] = dict(sizes)
    return {s: first | {name: result[name][i] for name in case.second} for i, s in enumerate(result.problem.names)}
