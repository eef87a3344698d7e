"""The one loop that drives every method. Clocks, limits and the verdict belong here."""

from __future__ import annotations

import math
import os
import time
import warnings
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from jdnlp.base.budget import Budget, OutOfTime, cancel
from jdnlp.base.errors import ModelError
from jdnlp.base.status import Status
from jdnlp.methods.auto.search import auto
from jdnlp.methods.boxing import planned
from jdnlp.methods.context import Context, Timing
from jdnlp.methods.doubt import WITHDRAWN, doubted, is_closed, is_crossed
from jdnlp.methods.joint.iterations import jd1, jd2
from jdnlp.methods.local import local
from jdnlp.methods.monolith import monolith
from jdnlp.methods.options import Options, design_vector
from jdnlp.methods.starting import first_design
from jdnlp.methods.state import State
from jdnlp.methods.unbounded import Method
from jdnlp.presolve.blocks import prepare
from jdnlp.program.domains import Domains, derive, is_open
from jdnlp.program.problem import Problem
from jdnlp.program.program import Program
from jdnlp.results.result import Record, Result
from jdnlp.results.states import as_declared
from jdnlp.run.checkpoints import Checkpoint
from jdnlp.run.last_check import confirmed
from jdnlp.run.progress import Progress
from jdnlp.run.stepping import TICK, Interrupts, Stepper
from jdnlp.solvers.isolation import Died, protection
from jdnlp.solvers.scip import check_params

METHODS: dict[str, Method] = {"auto": auto, "jd1": jd1, "jd2": jd2, "monolith": monolith, "local": local}
GRACE = 1.0
"""Seconds that a step gets, after the deadline or Ctrl-C, to hand in what it has."""


def _judged(state: State, options: Options) -> State:
    """Give a state its status, if it has earned one."""
    if is_crossed(state, options):  # a bound from before the method, which `doubted` has not seen
        return State(WITHDRAWN, state.iteration, Status.stalled, state.sense, incumbent=state.incumbent)
    if state.status == Status.unbounded:  # no solution is the best, so none is given
        return replace(state, incumbent=None)
    if state.status is not None:
        return state
    if is_closed(state, options):
        status = Status.infeasible if state.incumbent is None else Status.optimal
        return replace(state, status=status, lower=min(state.lower, state.upper))
    if options.iteration_limit is not None and state.iteration >= options.iteration_limit:
        return replace(state, status=Status.iteration_limit)
    return state


def _checked(problem: Problem, options: Options) -> Options:
    if not isinstance(problem, Problem):
        made = getattr(problem, "problem", None)
        hint = "" if made is None else ": call its problem(...) first" if callable(made) else ": pass its .problem"
        raise ModelError(f"expected a jdnlp.Problem, not a {type(problem).__name__}{hint}")
    if options.method not in METHODS:
        raise ModelError(f"there is no method {options.method!r}. The methods are {list(METHODS)}")
    if options.start is not None:
        design_vector(problem._program, options.start, "start", partial=True)
    if options.executor is not None and not callable(getattr(options.executor, "submit", None)):
        hint = ": give it to a dask.distributed.Client first" * hasattr(options.executor, "get_client")
        kind = type(options.executor).__name__
        raise ModelError(f"executor must be a concurrent.futures.Executor or a Dask Client, not a {kind}{hint}")
    check_params(options.scip_params or {})
    return options


class _Solve:
    """One solve. The method runs on a helper thread, and everything here on the caller's."""

    def __init__(self, problem: Problem, options: Options) -> None:
        problem = problem._current
        self.problem, self.options = problem, options
        self.budget, self.interrupts, self.progress = (
            Budget(options.time_limit),
            Interrupts(),
            Progress(options.progress),
        )
        self.timings: dict[str, Timing] = {}
        self.state = State(sense=problem._program.sense)
        self.checkpoint = (
            None if options.checkpoint is None else Checkpoint(options.checkpoint, problem._program, options)
        )

    def _steps(self, state: State) -> Generator[State, None, None]:
        program, domains, method = self.problem._program, self.problem._domains, METHODS[self.options.method]
        with protection(self.options.workers != 1 or self.options.executor is not None):
            # Finding the bounds that are missing can take long, and a local search needs none.
            lacking = not domains.empty and (domains.unfinished or is_open(domains, program.n0))
            early = lacking and method is auto and state.incumbent is None
            if early and (found := first_design(state, self._context(program, domains))).incumbent is not None:
                yield (state := replace(found, step="design"))
            if domains.unfinished and method is not local:
                domains = derive(program, self.budget)
            if domains.empty:
                yield replace(state, step="bounds").raised(math.inf)
                return
            derived = domains
            if method is not local:
                state, method, domains = yield from planned(state, method, program, domains, self._context, self.budget)
            context = self._context(program, domains)
            state = self.checkpoint.fitted(state, context.problem) if self.checkpoint else state
            # A bound from before, ranges from trial solves, and a CVaR's threshold may each rest on SCIP.
            certified = method is auto and state.lower == -math.inf and domains is derived and program.risk is None
            certified &= not (self.checkpoint and self.checkpoint.resumed)
            state = replace(state, certified=certified)
            yield from doubted(method, state, context)

    def _context(self, program: Program, domains: Domains) -> Context:
        return Context(prepare(program, domains), self.options, self.budget, self.timings, self.progress.report)

    def _limit(self) -> Status | None:
        return Status.interrupted if self.interrupts.count else None if self.budget.remaining else Status.time_limit

    def _wait(self, step: Future[State | None]) -> None:
        """Until the step ends, or has had its grace after a limit. A second Ctrl-C cuts the grace short."""
        end = math.inf
        while not step.done() and time.monotonic() < end and self.interrupts.count < 2:
            try:
                if self._limit():
                    end = min(end, time.monotonic() + GRACE)
                    cancel(self.budget)
                elif self.checkpoint:
                    self.checkpoint.tick()
                self.progress.show(self.state)
                wait([step], TICK)
            except KeyboardInterrupt:
                self.interrupts.note()

    def _next(self, stepper: Stepper) -> State:
        """The state after one more step, or else the last complete one with the reason why there is no other."""
        state = None
        if not self._limit():
            self._wait(step := stepper.step())
            try:
                state = step.result() if step.done() else None
            except OutOfTime:
                cancel(self.budget)
            except Died as error:  # a job that ends every process that runs it, as by taking all memory
                warnings.warn(f"a step cannot be finished, as {error}", RuntimeWarning, stacklevel=2)
            except KeyboardInterrupt:
                self.interrupts.note()
        if state is None:
            state = replace(self.state, status=Status.stalled)
        elif self.checkpoint and not is_crossed(state, self.options):
            self.checkpoint.note(state)
            if state.step == WITHDRAWN:
                self.checkpoint.flush()
        if state.status not in (None, Status.stalled):
            return _judged(state, self.options)
        # A step that a limit has cut short may well have made no progress, so the limit is the better reason.
        judged = _judged(replace(state, status=None), self.options)
        return judged if judged.status else replace(judged, status=self._limit() or state.status)

    def _confirmed(self, state: State) -> State:
        return state if state.status is None else confirmed(self.problem._program, state, self.options)

    def states(self) -> Generator[State, None, None]:
        """Every state of the solve. The last one, and only that, has a status."""
        resumed = self.checkpoint and self.checkpoint.resumed
        start = replace(resumed, step="resumed") if resumed else self.state
        self.state = self._confirmed(_judged(start, self.options))
        with ExitStack() as ending:
            ending.callback(self.progress.close)
            if self.checkpoint:
                ending.callback(self.checkpoint.flush)
            stepper = ending.enter_context(closing(Stepper(self._steps(resumed or self.state), self.budget)))
            self.progress.show(self.state)
            if resumed and self.state.status is None:
                yield self.state
            while self.state.status is None:
                with self.interrupts.counted():
                    self.state = self._confirmed(self._next(stepper))
                    self.progress.show(self.state)
                if self.state.status is None:
                    yield self.state
        yield self.state


def iterate(problem: Problem, method: str = "auto", **options: Any) -> Iterator[State]:
    """The states of a solve, one for each step. It takes the options of `solve`, and the last state has a status.

    The clock of `time_limit` starts with this call. No work is done between two steps, so the loop may be left at will.
    """
    run = _Solve(problem, _checked(problem, Options(method, **options)))
    return as_declared(run.problem._program, run.states())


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
    engine: str = "auto",
) -> Result:
    """Solve a problem to proven global optimality.

    Parameters
    ----------
    method
        "auto" (the fastest), "jd1" or "jd2" (the paper's), "monolith" (the extensive form in SCIP), or "local"
        (the best design that local searches find, with no bound).
    rel_gap, abs_gap
        Stop once |objective - bound| ≤ max(abs_gap, rel_gap · |objective|).
    time_limit, iteration_limit
        Stop after this many seconds or iterations, with the best solution so far and a valid bound.
    workers
        Processes for scenario work, this one included. None takes as many as pay off, and 1 starts none.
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
        Whether "auto" may hand the whole problem to SCIP or HiGHS, in turns with its other means.
    engine
        Who solves the small nonconvex scenarios of "auto": the compiled engine where it is faster, or always "scip".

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
    options = Options(method, *limits, workers, executor, start, progress, checkpoint, scip_params, shortcut, engine)
    run, history = _Solve(problem, _checked(problem, options)), []
    with run.interrupts.counted():
        for state in run.states():
            seconds = time.perf_counter() - began
            history.append(Record(state.step, state.iteration, seconds, state.objective, state.bound))
    assert state.status is not None
    facts = method, state.iteration, seconds, tuple(history), dict(run.timings)
    certified = state.certified and state.lower > -math.inf
    return Result(state.status, state.objective, state.bound, *facts, run.problem, state.incumbent, certified=certified)
