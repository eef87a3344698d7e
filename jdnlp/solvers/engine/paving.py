"""Runs the kernel's search over x0 alone, for all scenarios together, on some boxes of x0."""

from typing import NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.work import spend
from jdnlp.solvers.engine.batch import NANOSECOND, QUEUE
from jdnlp.solvers.engine.builds import kernel
from jdnlp.solvers.engine.layout import Layout, Numbers
from jdnlp.solvers.engine.threads import share_out
from jdnlp.solvers.engine.triangular import Triangular
from relaxations.form import Array, Form

DEPTH = 48
"""The most splits on the way down from one box."""
ROWS = 400
"""The most rows in x0 that a node collects."""
LARGEST_BLOCK, MOST_COLUMNS = 60, 2_000
"""The work on a box grows with the cube of the one, and the square of the other."""


class Paving(NamedTuple):
    """Boxes of x0, each with a lower bound on the cost of all scenarios there."""

    lb: Array
    ub: Array
    bound: Array

    def keep(self, which: Array | slice) -> "Paving":
        return Paving(*(array[which] for array in self))

    def plus(self, other: "Paving") -> "Paving":
        return Paving(*map(np.concatenate, zip(self, other, strict=True)))


def can_pave(form: Form, system: Triangular) -> bool:
    small = system.largest <= LARGEST_BLOCK and form.size <= MOST_COLUMNS and 4 * form.lb.size <= QUEUE // 4
    return small and kernel() is not None


class Task:
    """What the kernel reads, and from `left` on what it writes."""

    def __init__(self, form: Form, system: Triangular, paving: Paving, cutoff: float, work: float) -> None:
        count, n0 = paving.lb.shape
        self.layout, self.numbers, self.system = Layout.of(form, form.size, n0), Numbers.of(form), system
        self.cutoff, self.most_work, self.rows = cutoff, work / NANOSECOND, ROWS
        self.depth = int(np.clip(QUEUE // (len(form) * (2 * form.size + n0 + 1)), 2, DEPTH))
        self.boxes = np.ascontiguousarray(np.c_[paving.lb, paving.ub, paving.bound], float)
        self.left, self.counts = np.repeat(self.boxes[:, None], self.depth, axis=1), np.ones(count)
        self.promising, self.work = np.zeros(count), np.zeros(count)


def _paving(boxes: Array) -> Paving:
    n0 = boxes.shape[1] // 2
    return Paving(boxes[:, :n0], boxes[:, n0:-1], boxes[:, -1])


def refine(
    form: Form, budget: Budget, system: Triangular, paving: Paving, cutoff: float, work: float, threads: int = 1
) -> tuple[Paving, Paving]:
    """Give each box so much work. What is left holds every design of theirs that costs less than the cutoff.

    Also gives those of the boxes left that seem to hold such a design.
    """
    budget.check()
    task = Task(form, system, paving, cutoff, work)
    share_out(lambda: kernel().Paver(task).run, len(task.work), threads, budget)
    spend(NANOSECOND * task.work.sum())
    level, top = np.arange(task.depth), task.counts[:, None] - 1
    left, promising = task.left[level <= top], task.left[(level == top) & (task.promising[:, None] > 0)]
    return _paving(left), _paving(promising)
