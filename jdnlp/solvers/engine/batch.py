"""Runs the kernel's branch and bound on every instance of a form."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.work import spend
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.engine.builds import kernel
from jdnlp.solvers.engine.layout import Layout, Numbers
from jdnlp.solvers.engine.logarithms import with_logarithms
from jdnlp.solvers.engine.threads import share_out
from jdnlp.solvers.limits import Limits
from relaxations.form import Array, Form, max_by

NANOSECOND = 1e-9
QUEUE = 2**24
"""The most numbers that a thread keeps in open boxes."""
LENIENCE = 2e-7
"""An instance is infeasible only if it still is with its rows widened by this share of their size."""
FINEST = 1e-9
"""With no gap to stop at, rounding would keep a search open. It stops at this share of the cost or its coefficients."""


class Strategy(NamedTuple):
    """How the search goes about its work. Each proves the same, and which is fastest depends on the model."""

    logarithms: bool = False
    """Add rows in logarithms for positive products."""
    independent: bool = False
    """Split only the form's own variables, and not the terms' arguments."""


PLAIN = Strategy()


class Searched(NamedTuple):
    """`Answers`, and more of each instance."""

    bound: Array
    value: Array
    point: Array
    slopes: Array
    """How the cost near the point changes with x0, if that was asked for. They serve as multipliers."""
    work: Array
    boxes: Array

    @property
    def answers(self) -> Answers:
        return Answers(self.bound, self.value, self.point)


class Task:
    """What the kernel reads, and the arrays of `Searched`, which it writes."""

    def __init__(self, form: Form, limits: Limits, strategy: Strategy, n0: int, with_slopes: bool) -> None:
        count, stated = len(form), form.size
        form = with_logarithms(form) if strategy.logarithms else form
        self.layout, self.numbers = Layout.of(form, stated, n0), Numbers.of(form)
        self.independent, self.with_slopes, self.rel_gap = strategy.independent, with_slopes, limits.rel_gap
        self.most_work, self.most_boxes = limits.work / NANOSECOND, limits.nodes if limits.nodes >= 0 else np.inf
        boxes = min(self.most_boxes, self.most_work / (100 * form.size + 1000))
        self.capacity = int(min(boxes + 64, QUEUE // (2 * form.size + 2)))
        self.abs_gap, self.cutoff, self.enough_bound, self.enough_value = (
            np.zeros(count) + each for each in (limits.abs_gap, limits.cutoff, limits.enough_bound, limits.enough_value)
        )
        if not (self.rel_gap or self.abs_gap.all()):
            self.abs_gap = np.where(self.abs_gap > 0, self.abs_gap, FINEST * np.abs(form.cost).max(axis=1, initial=0.0))
            self.rel_gap = FINEST
        self.bound, self.value = np.full(count, -np.inf), np.full(count, np.inf)
        self.point, self.slopes = np.zeros((count, stated)), np.zeros((count, n0))
        self.work, self.boxes = np.zeros(count), np.zeros(count)


def _run(task: Task, budget: Budget, threads: int) -> Searched:
    share_out(lambda: kernel().Solver(task).run, len(task.bound), threads, budget)
    spend(NANOSECOND * task.work.sum())
    return Searched(task.bound, task.value, task.point, task.slopes, NANOSECOND * task.work, task.boxes)


def _lenient(form: Form) -> Form:
    """A design that another solver has found meets the rows only to a tolerance, in the size of what it fixes."""
    rows = form.rows
    fixed = np.where((form.lb == form.ub) & ~form.integer, form.lb, 0.0)
    room = LENIENCE * max_by(rows.row, np.abs(rows.val * fixed[:, rows.col]), np.ones(rows.lo.shape))
    room *= form.defines < 0
    ends, loose = np.array([form.lb, form.ub]), form.auxiliary & ~form.integer  # such a bound may stand for a row
    down, up = LENIENCE * np.maximum(np.abs(np.where(np.isfinite(ends), ends, 0.0)), 1.0) * loose
    return replace(form, lb=form.lb - down, ub=form.ub + up, rows=replace(rows, lo=rows.lo - room, hi=rows.hi + room))


def search(
    form: Form, budget: Budget, limits: Limits, strategy: Strategy = PLAIN, *, n0: int = 0, slopes: bool = False,
    threads: int = 1,
) -> Searched:  # fmt: skip
    """Solve each instance as far as the limits and the time allow. The first `n0` variables are a copy of x0."""
    budget.check()
    if not len(form):
        return Searched(*Answers.unknown(form), np.zeros((0, n0)), np.zeros(0), np.zeros(0))
    found = _run(Task(form, limits, strategy, n0, slopes), budget, threads)
    crossed = (form.lb > form.ub).any(axis=1)
    if (empty := (found.bound == np.inf) & ~crossed).any():
        again = _run(Task(_lenient(form[empty]), limits.among(empty), strategy, n0, slopes), budget, threads)
        for whole, part in zip(found, again._replace(work=again.work + found.work[empty]), strict=True):
            whole[empty] = part
    found.bound[crossed], found.value[crossed] = np.inf, np.inf
    return found
