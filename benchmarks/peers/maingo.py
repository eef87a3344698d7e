"""MAiNGO on the extensive form, and its two-stage algorithm MUSE-BB."""

import math
import time
from typing import Any

import maingopy
import numpy as np

import jdnlp
from benchmarks.expressions import Row, Stated
from benchmarks.plain_scip import Answer
from jdnlp.program.domains import derive

FUNCTIONS = {name: getattr(maingopy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "max", "min")}
FUNCTIONS["abs"] = maingopy.fabs
FUNCTIONS["pow"] = lambda base, p: maingopy.pow(base if isinstance(p, int) else base + OFF_ZERO, p)
OFF_ZERO = 1e-14
"""MAiNGO relaxes a real power through a logarithm, and stops if the base can be 0."""
WIDEST = 1e6
"""MAiNGO needs a bound on every variable. This stands in where none is given or implied."""
LOCAL_SEARCHES = 3
MULTISTART_SHARE = 0.2
"""The share of the time limit that its local searches may take. Left alone, they overrun the limit."""


def _variables(problem: jdnlp.Problem, stated: Stated) -> list[Any]:
    """The first stage, and then each scenario's recourse."""
    size, n0, implied = len(stated.lb), stated.n0, derive(problem._program).families[0]
    lb = np.where(np.isfinite(stated.lb), stated.lb, np.nan_to_num(implied.lb[:, :size], neginf=-WIDEST))
    ub = np.where(np.isfinite(stated.ub), stated.ub, np.nan_to_num(implied.ub[:, :size], posinf=WIDEST))
    places = [(0, j) for j in range(n0)] + [(k, j) for k in range(len(lb)) for j in range(n0, size)]

    def kind(k: int, j: int) -> Any:
        if not stated.integer[j]:
            return maingopy.VT_CONTINUOUS
        return maingopy.VT_BINARY if (lb[k, j], ub[k, j]) == (0, 1) else maingopy.VT_INTEGER

    return [
        maingopy.OptimizationVariable(maingopy.Bounds(lb[k, j], ub[k, j]), kind(k, j), f"z{k}_{j}") for k, j in places
    ]


def _symbolic(value: Any) -> Any:
    return maingopy.FFVar(value) if isinstance(value, float) else value


def _bodies(rows: list[Row], equality: bool) -> list[Any]:
    return [_symbolic(row.body) for row in rows if row.equality == equality]


class _Scenarios:
    """A problem's rows and cost in MAiNGO's symbols."""

    def __init__(self, problem: jdnlp.Problem) -> None:
        self.stated = Stated(problem)
        self.variables = _variables(problem, self.stated)
        self.n0, self.recourse = self.stated.n0, len(self.stated.lb) - self.stated.n0

    def one(self, k: int, x: list[Any], y: list[Any]) -> tuple[list[Row], list[Row], Any]:
        """The rows of the first stage, those of scenario k, and its whole cost."""
        rows, objective = self.stated.scenario([*x, *y], self.stated.values[k], FUNCTIONS)
        first, own = (
            [r for r, once in zip(rows, self.stated.in_first_stage, strict=True) if once == s] for s in (1, 0)
        )
        return first, own, _symbolic(self.stated.sense * objective)


class _Whole(maingopy.MAiNGOmodel):
    def __init__(self, scenarios: _Scenarios) -> None:
        super().__init__()
        self.scenarios = scenarios

    def get_variables(self) -> list[Any]:
        return self.scenarios.variables

    def evaluate(self, z: list[Any]) -> Any:
        n0, size = self.scenarios.n0, self.scenarios.recourse
        rows, cost = list[Row](), 0.0
        for k, probability in enumerate(self.scenarios.stated.probabilities):
            first, own, objective = self.scenarios.one(k, z[:n0], z[n0 + k * size : n0 + (k + 1) * size])
            rows += own if k else first + own
            cost = cost + probability * objective
        result = maingopy.EvaluationContainer()
        result.objective, result.ineq, result.eq = cost, _bodies(rows, False), _bodies(rows, True)
        return result


def _by_kind(rows: list[Row]) -> list[list[tuple[Any, str]]]:
    """Inequalities, squash inequalities, equalities, and the two kinds that hold only in relaxations."""
    inequalities, equalities = ([(body, "") for body in _bodies(rows, equality)] for equality in (False, True))
    return [inequalities, [], equalities, [], []]


class _TwoStage(maingopy.TwoStageModel):
    """A scenario's data is its number. Its cost includes the first stage's."""

    def __init__(self, scenarios: _Scenarios) -> None:
        weights = scenarios.stated.probabilities
        super().__init__(scenarios.n0, scenarios.recourse, [[k] for k in range(len(weights))], weights)
        self.scenarios = scenarios

    def get_variables(self) -> list[Any]:
        return self.scenarios.variables

    def f1_func(self, x: list[Any]) -> Any:
        return _symbolic(0.0)

    def g1_func(self, x: list[Any]) -> list[list[tuple[Any, str]]]:
        return _by_kind(self.scenarios.one(0, x, [math.nan] * self.scenarios.recourse)[0])

    def f2_func(self, x: list[Any], y: list[Any], data: list[float]) -> Any:
        return self.scenarios.one(round(data[0]), x, y)[2]

    def g2_func(self, x: list[Any], y: list[Any], data: list[float]) -> list[list[tuple[Any, str]]]:
        return _by_kind(self.scenarios.one(round(data[0]), x, y)[1])


def _solve(model: Any, time_limit: float, rel_gap: float) -> Answer:
    options = {
        "epsilonR": rel_gap,
        "epsilonA": 1e-6,
        "maxTime": math.ceil(time_limit),
        "PRE_maxLocalSearches": LOCAL_SEARCHES,
        "UBP_maxTimePreprocessing": max(MULTISTART_SHARE * time_limit / LOCAL_SEARCHES, 0.1),
        "loggingDestination": maingopy.LOGGING_NONE,
        "writeResultFile": False,
    }
    try:
        solver, sense = maingopy.MAiNGO(model), model.scenarios.stated.sense
        for name, value in options.items():
            solver.set_option(name, value)
        began = time.perf_counter()
        status = solver.solve()
    except (maingopy.MAiNGOException, RuntimeError) as error:
        raise ValueError(f"MAiNGO cannot take the model: {' '.join(str(error).split())}") from error
    seconds, found = time.perf_counter() - began, status in (maingopy.GLOBALLY_OPTIMAL, maingopy.FEASIBLE_POINT)
    bound = math.inf if status == maingopy.INFEASIBLE else solver.get_final_LBD()
    bound = math.copysign(math.inf, bound) if abs(bound) > 1e50 else bound
    return Answer(sense * solver.get_objective_value() if found else None, sense * bound, seconds)


def solve_whole(problem: jdnlp.Problem, time_limit: float, rel_gap: float) -> Answer:
    return _solve(_Whole(_Scenarios(problem)), time_limit, rel_gap)


def solve_two_stage(problem: jdnlp.Problem, time_limit: float, rel_gap: float) -> Answer:
    return _solve(_TwoStage(_Scenarios(problem)), time_limit, rel_gap)
