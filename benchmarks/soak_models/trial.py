"""One seed: its solve or its evaluation, and every claim that enumeration refutes."""

import math
import time
import warnings
from typing import NamedTuple

import jdnlp
from benchmarks.soak import crash
from benchmarks.soak_models.cases import Case, case_of
from benchmarks.soak_models.enumeration import ROUNDING, cost_at, least_cost
from benchmarks.soak_models.routes import design_of, points_of, problem_of

METHODS = "auto", "monolith", "auto"
REL_GAP, ABS_GAP = 1e-3, 1e-6
ROOM = 1e-4
"""What the solvers' tolerances may change in a cost, whose summands are at most about 10."""


class Outcome(NamedTuple):
    seed: int
    status: str
    faults: list[str]
    seconds: float


def faults_of(case: Case, result: jdnlp.Result, design: dict) -> list[str]:
    """`design` has the first-stage values that the result was to keep."""
    least, bound, faults = least_cost(case, design), case.sense * result.bound, []
    if bound > least + ROOM or (result.status == "infeasible" and least < math.inf):
        faults.append(
            f"it is {result.status} with the bound {result.bound:.8g}, but {case.sense * least:.8g} is attained"
        )
    if result.status == "unbounded" or (result.status == "optimal" and result.objective is None):
        faults.append(f"it is {result.status}, with the objective {result.objective}")
    if result.objective is None:
        return faults
    points = points_of(case, result)
    cost, point = cost_at(case, points), next(iter(points.values()))
    if not abs(case.sense * cost - result.objective) <= ROOM:
        found = "is infeasible" if cost == math.inf else f"has {case.sense * cost:.8g}"
        faults.append(f"it reports {result.objective:.8g}, but its point {found}: {points}")
    for name, value in design.items():
        if not (point[name] == value or (name == "x" and abs(point[name] - value) <= ROUNDING)):
            faults.append(f"{name} is {point[name]}, and not {value}")
    gap = abs(result.objective - result.bound)
    if result.status == "optimal" and gap > max(ABS_GAP, REL_GAP * abs(result.objective)):
        faults.append(f"it is optimal at {result.objective:.8g} with the bound {result.bound:.8g}")
    return faults


def soak(seed: int, time_limit: float) -> Outcome:
    began, case = time.process_time(), case_of(seed)
    options = {"method": METHODS[seed % len(METHODS)], "rel_gap": REL_GAP, "abs_gap": ABS_GAP}
    options |= {"time_limit": time_limit, "workers": 1, "progress": False}
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("ignore", ".*has coefficients from")
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            if case.design:
                partial = len(case.design) < len(case.first)
                result = jdnlp.evaluate(problem_of(case), design_of(case), partial=partial, **options)
            else:
                result = jdnlp.solve(problem_of(case), **options)
            status, faults = str(result.status), faults_of(case, result, case.design)
        except jdnlp.ModelError as error:
            status, faults = "refused", [f"it is refused: {error}"]
        except Exception:
            status, faults = "crash", [crash()]
    faults += dict.fromkeys(f"it warns: {w.message} ({w.filename}:{w.lineno})" for w in caught)
    return Outcome(seed, status, faults, time.process_time() - began)
