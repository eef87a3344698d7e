"""The contract of whatever solves a batch of nonconvex programs, which the compiled engine and SCIP keep."""

import logging
import multiprocessing
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.work import price
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.claims import caution, record
from jdnlp.solvers.engine import batch
from jdnlp.solvers.engine.builds import kernel
from jdnlp.solvers.engine.together import Goal, search_together
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_settings import Settings
from relaxations.form import Array, Form

MOST_COLUMNS = 400
"""The compiled engine's simplex method is dense. At this size a pivot costs it more than a sparse one costs SCIP."""


class Engine(Protocol):
    def accepts(self, form: Form) -> bool: ...

    def estimate(self, form: Form) -> float:
        """The work of an instance that needs only a few nodes."""
        ...

    def solve(self, form: Form, budget: Budget, limits: Limits) -> Answers:
        """Solve each instance as far as the limits allow, and enter the bounds in the ledger."""
        ...


@dataclass(frozen=True)
class Scip:
    settings: Settings

    def accepts(self, form: Form) -> bool:
        return True

    def estimate(self, form: Form) -> float:
        return price("scip light" if self.settings.light else "scip", form.entries, form.entries // 4, 10)

    def solve(self, form: Form, budget: Budget, limits: Limits) -> Answers:
        return solve_global(form, budget, limits, self.settings)


@dataclass(frozen=True)
class Compiled:
    strategy: batch.Strategy = batch.PLAIN
    n0: int = 0
    """How many leading variables are a copy of x0."""
    threads: int = 1

    def accepts(self, form: Form) -> bool:
        """Once a claim has been refuted, all goes to SCIP's safer settings, since either may have been at fault."""
        return _is_built() and _columns(form) <= MOST_COLUMNS and not caution()

    def estimate(self, form: Form) -> float:
        return 1e-5 + 2e-7 * _columns(form) ** 2

    def search(self, form: Form, budget: Budget, limits: Limits, goal: Goal | None = None) -> batch.Searched:
        """With a goal for the sum of the bounds, each instance is solved only as sharply as that needs."""
        if goal is None:
            found = batch.search(form, budget, limits, self.strategy, n0=self.n0, threads=self.threads)
        else:
            found = search_together(form, budget, limits, goal, self.strategy, n0=self.n0, threads=self.threads)
        claimed = found.answers if limits.confirm else found.answers._replace(bound=np.full(len(form), -np.inf))
        record(form, claimed, found.work.sum(), limits.abs_gap, limits.rel_gap, certified=True)
        return found

    def solve(self, form: Form, budget: Budget, limits: Limits) -> Answers:
        return self.search(form, budget, limits).answers


@cache
def _is_built() -> bool:
    if kernel() is None and multiprocessing.parent_process() is None:
        logging.getLogger("jdnlp").warning("jdnlp was installed without a C compiler, so SCIP solves every scenario")
    return kernel() is not None


def _columns(form: Form) -> int:
    return int((form.lb[:: 1 + len(form) // 8] < form.ub[:: 1 + len(form) // 8]).any(axis=0).sum())


def is_open(answers: Answers, limits: Limits) -> Array:
    """Mask of the instances that have met none of the limits' goals."""
    aim = np.minimum(limits.cutoff, answers.value)
    with np.errstate(invalid="ignore"):
        gap = np.maximum(limits.abs_gap, np.where(np.isfinite(aim), limits.rel_gap * np.abs(aim), 0.0))
        gap = np.where(gap > 0, gap, batch.FINEST * np.maximum(np.abs(np.where(np.isfinite(aim), aim, 0.0)), 1.0))
        met = (answers.bound >= np.minimum(aim - 1.001 * gap, limits.enough_bound)) | (answers.bound == np.inf)
    return np.asarray(~met & (answers.value > limits.enough_value))


def solve_in_turn(engines: Sequence[Engine], form: Form, budget: Budget, limits: Limits) -> Answers:
    """Each engine that accepts the form gets what those before it have left open."""
    answers, left = Answers.unknown(form), np.ones(len(form), bool)
    for engine in engines:
        if left.any() and engine.accepts(form):
            answers = answers.merged(engine.solve(form if left.all() else form[left], budget, limits.among(left)), left)
            left = is_open(answers, limits)
    return answers
