"""What a step may use besides the state: the problem, the options, and a way to run subproblems."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.work import price, spend
from jdnlp.methods.options import Options, design_vector
from jdnlp.methods.state import State
from jdnlp.parallel import Job, Mapper, chunked
from jdnlp.parallel.local import cores
from jdnlp.presolve.blocks import Block, Prepared, prepare
from jdnlp.program.domains import Domains
from jdnlp.program.program import Program
from jdnlp.solvers.engine.batch import PLAIN, Strategy
from jdnlp.solvers.engines import Compiled
from jdnlp.solvers.scip_settings import Settings
from relaxations.form import Array

Record = TypeVar("Record", bound=tuple[Array, ...])

BATCH = 4096
"""The most scenarios that the compiled engine is handed at once."""
GRACE = 0.5
"""Seconds past a limit in which a point may still be polished."""


class _Extended(Budget):
    """Ends `GRACE` seconds after another budget is first seen to have ended, by its deadline or by Ctrl-C."""

    def __init__(self, budget: Budget) -> None:
        super().__init__()
        self._budget = budget
        self._overtime: Budget | None = None

    @property
    def remaining(self) -> float:
        if left := self._budget.remaining:
            return left + GRACE
        self._overtime = self._overtime or Budget(GRACE)
        return self._overtime.remaining


class Timing(NamedTuple):
    """How many subproblems of one kind were solved, and the wall time that they took."""

    count: int  # type: ignore[assignment]
    seconds: float


class Shared(NamedTuple):
    value: Any
    number: int
    """What the workers know it by."""


def _stacked(arrays: tuple[Array, ...]) -> Array:
    """Arrays one after the other, padded with zeros to the same shape."""
    shape = np.max([array.shape for array in arrays], axis=0)
    if all(array.shape[1:] == tuple(shape[1:]) for array in arrays):
        return np.concatenate(arrays)
    return np.concatenate([np.pad(a, [(0, 0), *((0, n) for n in shape[1:] - a.shape[1:])]) for a in arrays])


def _within(
    task: Callable[..., Any], block: Block, budget: Budget, lb: Array, ub: Array, *each: Array, **shared: Any
) -> Any:
    return task(replace(block, form=block.form.within(lb, ub)), budget, *each, **shared)


@dataclass(frozen=True, eq=False)
class Context:
    problem: Prepared
    options: Options
    budget: Budget
    timings: dict[str, Timing] = field(default_factory=dict)
    report: Callable[[str, int, int], None] = lambda kind, done, total: None
    """Told how many scenarios of a round are done."""
    cache: dict[Any, Any] = field(default_factory=dict)
    """Compiled solver models, which a step may keep beside the state."""
    ranges: tuple[Array, Array] | None = None
    """Bounds by scenario, within which `map` hands the scenarios to its tasks."""
    alone: bool = False
    """This is within a job, so there is nobody to share chunks with."""

    @property
    def _mapper(self) -> Mapper:
        return self._mapper_for(threaded=False)

    def _mapper_for(self, threaded: bool) -> Mapper:
        """Work that runs on threads stays in this process, unless the user has brought workers of their own."""
        workers, executor = self.options.workers, self.options.executor
        workers = 1 if (threaded := threaded and executor is None) else workers
        if (key := (Mapper, threaded, workers, id(executor))) not in self.cache:
            blocks = self.problem.blocks
            chunks = blocks if self.alone else chunked(blocks, BATCH if threaded else None)
            self.cache[key] = Mapper(chunks, workers, executor)
        return self.cache[key]

    @property
    def threads(self) -> int:
        """How many the compiled engine may run on."""
        return 1 if self.options.executor is not None else self.options.workers or cores()

    def compiled(self, strategy: Strategy = PLAIN) -> Compiled | None:
        """The compiled engine, if it may have the scenarios and accepts them."""
        if self.options.engine == "scip" or self.options.method not in ("auto", "local"):
            return None
        engine = Compiled(strategy, self.problem.n0, self.threads)
        return engine if all(engine.accepts(block.form) for block in self.problem.blocks) else None

    @property
    def start(self) -> Array | None:
        """The user's guess of x0, with NaN where it has none."""
        if self.options.start is None:
            return None
        return design_vector(self.problem.program, self.options.start, "start", partial=True) / self.problem.x0_units

    def tolerance(self, state: State) -> float:
        """The gap that counts as closed, estimated from the bound while there is no incumbent."""
        return self.options.tolerance(state.lower if state.incumbent is None else state.upper)

    def precision(self, state: State) -> float:
        """How exact a step need be for now: the tolerance, or a thousandth of a gap that is far wider."""
        gap = state.upper - state.lower
        return max(self.tolerance(state), 1e-3 * gap if np.isfinite(gap) else 0.0)

    def scip(self, light: bool = True, nested: bool = False, seed: int = 0) -> Settings:
        """Settings for SCIP, with the user's parameters."""
        return Settings(light, nested, seed, dict(self.options.scip_params or {}))

    def nested(self, program: Program, domains: Domains) -> Context:
        """The context of an auxiliary problem, on the same clock."""
        return replace(self, problem=prepare(program, domains), cache={})

    def with_grace(self) -> Context:
        """A context with a moment of its own, in which a point found at the deadline can still be polished."""
        return replace(self, budget=_Extended(self.budget), options=replace(self.options, workers=1, executor=None))

    @contextmanager
    def timed(self, kind: str, count: int = 1) -> Iterator[None]:
        self.budget.check()
        self.report(kind, 0, count)
        began = time.perf_counter()
        try:
            yield
        finally:
            before = self.timings.get(kind, Timing(0, 0.0))
            self.timings[kind] = Timing(before.count + count, before.seconds + time.perf_counter() - began)

    def map(
        self, kind: str, task: Callable[..., Record], *each: Array, only: Array | None = None, threaded: bool = False,
        **shared: Any,
    ) -> Record:  # fmt: skip
        """Run task(block, budget, *each[its scenarios], **shared) over the scenarios, or over a nonempty mask of them.

        The task is a pure, module-level function. It gives a named tuple of arrays by scenario, and these are joined in
        the scenarios' order. `each` is always indexed by all scenarios. A `threaded` task uses the cores by itself.
        """
        only = np.ones(self.problem.count, bool) if only is None else only
        if self.ranges is not None:
            task, each = partial(_within, task), (*self.ranges, *each)
        jobs, mapper = [], self._mapper_for(threaded)
        for index, chunk in enumerate(mapper.chunks):
            if len(instances := np.flatnonzero(only[chunk.scenarios])):
                jobs.append(Job(task, index, instances, tuple(a[chunk.scenarios[instances]] for a in each), shared))
        spend(price("batch", int(only.sum()), 0) if threaded else price("round", int(only.sum()), len(jobs)))
        results = self._run(kind, jobs, mapper)
        return type(results[0])(*map(_stacked, zip(*results, strict=True)))

    def shared(self, key: Hashable, make: Callable[[], Any]) -> Shared:
        """An object that is made once, and that workers keep."""
        if key not in self.cache:
            self.cache[key] = Shared(value := make(), self._mapper.add([value])[0])
        return self.cache[key]

    def each(self, kind: str, task: Callable[..., Any], calls: Sequence[tuple[Any, ...]], **shared: Any) -> list[Any]:
        """Run task(kept.value, budget, *rest, **shared) for each call (kept, *rest), on whichever worker is free."""
        return self._run(kind, [Job(task, kept.number, None, tuple(rest), shared) for kept, *rest in calls])

    def apart(self, kind: str, task: Callable[..., Any], calls: Sequence[tuple[Any, ...]], **shared: Any) -> list[Any]:
        """Run task(budget, *call, **shared) for each call, which brings all its data along."""
        return self._run(kind, [Job(task, None, None, call, shared) for call in calls])

    def _run(self, kind: str, jobs: list[Job], mapper: Mapper | None = None) -> list[Any]:
        finished, total = 0, sum(job.size for job in jobs)

        def done(count: int) -> None:
            nonlocal finished
            finished += count
            self.report(kind, finished, total)

        with self.timed(kind, total):
            return (mapper or self._mapper).run(jobs, self.budget, done)
