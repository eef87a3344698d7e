"""SCIP with its defaults, on the extensive form of the user's own expressions."""

import math
import time
from typing import Any, NamedTuple

import pyscipopt as scip
from loky import ProcessPoolExecutor
from loky.process_executor import TerminatedWorkerError

import jdnlp
from benchmarks.expressions import Stated

FUNCTIONS = {"exp": scip.exp, "log": scip.log, "sqrt": scip.sqrt, "sin": scip.sin, "cos": scip.cos, "abs": abs}


class Answer(NamedTuple):
    """In the user's sense. A problem that is called infeasible has no objective and an infinitely good bound."""

    objective: float | None
    bound: float
    seconds: float


def extensive_form(stated: Stated) -> scip.Model:
    model = scip.Model()
    model.hideOutput()

    def variables(which: slice) -> list[Any]:
        box = zip(stated.lb[which], stated.ub[which], stated.integer[which], strict=True)
        return [model.addVar(vtype="I" if integer else "C", lb=lb, ub=ub) for lb, ub, integer in box]

    design, terms = variables(slice(stated.n0)), []
    for k, (probability, data) in enumerate(zip(stated.probabilities, stated.values, strict=True)):
        rows, objective = stated.scenario(design + variables(slice(stated.n0, None)), data, FUNCTIONS)
        for (body, equality), once in zip(rows, stated.in_first_stage, strict=True):
            if k == 0 or not once:
                body = scip.Expr() + body if isinstance(body, float) else body
                model.addCons(body == 0 if equality else body <= 0)
        if not isinstance(objective, float) and objective.degree() > 1:  # SCIP's objective must be linear
            level = model.addVar(lb=None)
            model.addCons(stated.sense * (objective - level) <= 0)
            objective = level
        terms.append(probability * objective)
    model.setObjective(scip.quicksum(terms), "minimize" if stated.sense > 0 else "maximize")
    return model


def solve_here(problem: jdnlp.Problem, time_limit: float, rel_gap: float) -> tuple[Answer, list[tuple[float, float]]]:
    """The answer, and the time and objective of each solution. Building the model is not timed."""
    model = extensive_form(Stated(problem))
    model.setParams({"limits/time": time_limit, "limits/gap": rel_gap})
    began = time.perf_counter()
    model.optimize()
    seconds, bound = time.perf_counter() - began, model.getDualbound()
    found = sorted((model.getSolTime(point), model.getSolObjVal(point)) for point in model.getSols())
    bound = math.copysign(math.inf, bound) if model.isInfinity(abs(bound)) else bound
    return Answer(model.getPrimalbound() if found else None, bound, seconds), found


def solve(problem: jdnlp.Problem, time_limit: float, rel_gap: float) -> Answer:
    """Solve in a process of its own, since SCIP can abort. If it does, there is no objective and no bound."""
    began = time.perf_counter()
    with ProcessPoolExecutor(1) as pool:
        try:
            return pool.submit(solve_here, problem, time_limit, rel_gap).result()[0]
        except TerminatedWorkerError:
            return Answer(None, -problem._program.sense * math.inf, time.perf_counter() - began)
