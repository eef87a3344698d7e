"""The one loop that drives every method. Clocks, limits and the verdict belong here."""

from __future__ import annotations

import math
import os
import time
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from jdnlp.blocks import prepare
from jdnlp.budget import Budget, OutOfTime
from jdnlp.errors import ModelError
from jdnlp.methods.auto import auto
from jdnlp.methods.context import Context, Timing
from jdnlp.methods.joint import jd1, jd2
from jdnlp.methods.monolith import monolith
from jdnlp.methods.state import State
from jdnlp.methods.unbounded import Method, has_ray, unbounded_or_infeasible
from jdnlp.options import Options, design_vector
from jdnlp.problem import Problem
from jdnlp.result import Record, Result
from jdnlp.solvers.scip import check_params
from jdnlp.status import Status
from jdnlp.tolerances import CROSSING

METHODS: dict[str, Method] = {"auto": auto, "jd1": jd1, "jd2": jd2, "monolith": monolith}


def _judged(state: State, options: Options) -> State:
    """Give a state its status, if it has earned one."""
    if state.status is not None:
        return state
    if state.incumbent is None:
        if state.lower == math.inf:
            return replace(state, status=Status.infeasible)
    elif state.lower - state.upper > max(options.tolerance(state.upper), CROSSING * state.incumbent.gross):
        warnings.warn(
            f"the bound {state.bound:.9g} is past the objective {state.objective:.9g} of a checked solution, so a "
            "subproblem was solved wrongly and the bound cannot be trusted. Rescale extreme coefficients",
            RuntimeWarning,
            stacklevel=2,
        )
        return replace(state, status=Status.stalled)
    elif state.upper - state.lower <= options.tolerance(state.upper):
        return replace(state, status=Status.optimal, lower=min(state.lower, state.upper))
    if options.iteration_limit is not None and state.iteration >= options.iteration_limit:
        return replace(state, status=Status.iteration_limit)
    return state


def _checked(problem: Problem, options: Options) -> Options:
    if not isinstance(problem, Problem):
        hint = ": call its problem(...) first" * hasattr(problem, "problem")
        raise ModelError(f"expected a jdnlp.Problem, not a {type(problem).__name__}{hint}")
    if options.method not in METHODS:
        raise ModelError(f"there is no method {options.method!r}. The methods are {list(METHODS)}")
    if options.start is not None:
        design_vector(problem._program, options.start, "start", partial=True)
    check_params(options.scip_params or {})
    return options


def _steps(
    problem: Problem, state: State, options: Options, budget: Budget, timings: dict[str, Timing]
) -> Iterator[State]:
    if problem._domains.empty:
        yield replace(state, step="bounds").raised(math.inf)
        return
    context = Context(prepare(problem._program, problem._domains), options, budget, timings)
    method = METHODS[options.method]
    yield from unbounded_or_infeasible(method, state, context) if has_ray(context) else method(state, context)


def _drive(problem: Problem, options: Options, timings: dict[str, Timing]) -> Iterator[State]:
    """Every state of a solve. The last one, and only that, has a status."""
    budget = Budget(options.time_limit)
    state = _judged(State(sense=problem._program.sense), options)
    steps = _steps(problem, state, options, budget, timings)
    if state.status is not None:
        yield state
    while state.status is None:
        try:
            state = _judged(next(steps), options)
        except StopIteration:
            state = replace(state, status=Status.stalled if budget.remaining else Status.time_limit)
        except OutOfTime:
            state = replace(state, status=Status.time_limit)
        except KeyboardInterrupt:
            state = replace(state, status=Status.interrupted)
        yield state


def iterate(problem: Problem, method: str = "auto", **options: Any) -> Iterator[State]:
    """The states of a solve, one for each step. It takes the options of `solve`, and the last state has a status."""
    return _drive(problem, _checked(problem, Options(method, **options)), {})


def solve(
    problem: Problem,
    method: str = "auto",
    rel_gap: float = 1e-3,
    abs_gap: float = 1e-6,
    time_limit: float | None = None,
    iteration_limit: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    start: Any = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    scip_params: Mapping[str, Any] | None = None,
    *,
    shortcut: bool = True,
) -> Result:
    """Solve a problem to proven global optimality.

    Parameters
    ----------
    method
        "auto" (the fastest), "jd1" or "jd2" (the paper's), or "monolith" (the extensive form in SCIP).
    rel_gap, abs_gap
        Stop once |objective - bound| ≤ max(abs_gap, rel_gap · |objective|).
    time_limit, iteration_limit
        Stop after this many seconds or iterations, with the best solution so far and a valid bound.
    workers
        Processes for scenario work. None takes as many as pay off, and 1 starts none.
    executor
        A `concurrent.futures.Executor` or a Dask `Client` to use instead.
    start
        A first-stage guess: an array, or a mapping by name.
    progress
        Whether to show progress. None shows it on a terminal or in a notebook.
    checkpoint
        A path. The state is saved there as the solve goes, and resumed from there if it exists.
    scip_params
        SCIP parameters by name, for every nonconvex subproblem.
    shortcut
        Whether "auto" may hand a small problem to a solver whole.

    Examples
    --------
    >>> import jdnlp
    >>> m = jdnlp.Model()
    >>> x = m.first_stage("x", lb=0, ub=1)
    >>> m.minimize(m.parameter("a") * (x - m.parameter("b")) ** 2)
    >>> result = jdnlp.solve(m.problem({"a": [-8, 16], "b": [0.5, 0.4]}))
    >>> print(result.status, round(result.objective, 3))
    optimal -0.08
    """
    began = time.perf_counter()
    limits = rel_gap, abs_gap, time_limit, iteration_limit
    options = Options(method, *limits, workers, executor, start, progress, checkpoint, scip_params, shortcut)
    history, timings = [], dict[str, Timing]()
    for state in _drive(problem, _checked(problem, options), timings):
        history.append(Record(state.step, state.iteration, time.perf_counter() - began, state.objective, state.bound))
    assert state.status is not None
    facts = method, state.iteration, history[-1].time, tuple(history), timings
    return Result(state.status, state.objective, state.bound, *facts, problem, state.incumbent)
