"""What Python calls. Each call works for a slice of counted time without the GIL, so a caller can stop between two."""

from math import inf
from typing import Any

from jdnlp.solvers.engine.kernel.affine import Forms
from jdnlp.solvers.engine.kernel.curves import slope, value
from jdnlp.solvers.engine.kernel.descent import Descent, descend, node_at, plant
from jdnlp.solvers.engine.kernel.duality import dual_bound, is_infeasible, tighten
from jdnlp.solvers.engine.kernel.memory import Owner, Reals, nogil, tail
from jdnlp.solvers.engine.kernel.pairs import gradient, is_pair, pair_value
from jdnlp.solvers.engine.kernel.points import design_slopes
from jdnlp.solvers.engine.kernel.queue import Queue
from jdnlp.solvers.engine.kernel.scenario import Scenario, copy, load
from jdnlp.solvers.engine.kernel.search import Search, branch, is_over, lower, restart, solve_relaxation, start
from jdnlp.solvers.engine.kernel.simplex import BLOCKED, Simplex


class Solver(Owner):
    """One thread's search through instances of a batch. `engine.batch.Task` says what it reads and writes."""

    s: Scenario
    lp: Simplex
    search: Search
    queue: Queue
    under_way: bool
    with_slopes: bool
    most_work: float
    most_boxes: float
    abs_gap: Reals
    cutoff: Reals
    enough_bound: Reals
    enough_value: Reals
    bound: Reals
    value: Reals
    point: Reals
    slopes: Reals
    work: Reals
    boxes: Reals

    def __init__(self, task: Any) -> None:
        layout = task.layout
        self.s, self.search = Scenario(layout, task.numbers), Search(layout, task.independent)
        self.lp = Simplex(self.s.size, layout.hull_rows, len(layout.col))
        self.queue = Queue(task.capacity, 2 * self.s.size + 2)
        self.search.rel_gap, self.with_slopes = task.rel_gap, task.with_slopes
        self.most_work, self.most_boxes = task.most_work, task.most_boxes
        self.abs_gap, self.cutoff = self.reals(task.abs_gap), self.reals(task.cutoff)
        self.enough_bound, self.enough_value = self.reals(task.enough_bound), self.reals(task.enough_value)
        self.bound, self.value, self.point = self.reals(task.bound), self.reals(task.value), self.reals(task.point)
        self.slopes, self.work, self.boxes = self.reals(task.slopes), self.reals(task.work), self.reals(task.boxes)

    def run(self, i: int, end: int, allowance: float) -> int:
        """Work on instances i, …, end - 1 until the allowance is spent. Gives the first one that is not finished."""
        s, lp, search, queue = self.s, self.lp, self.search, self.queue
        with nogil:
            while i < end and allowance > 0:
                before = s.work + lp.work if self.under_way else 0.0
                if self.under_way:
                    branch(search, s, lp, queue)
                else:
                    s.work, lp.work, search.abs_gap = 0.0, 0.0, self.abs_gap[i]
                    load(s, i)
                    start(search, s, lp, queue, self.cutoff[i])
                self.bound[i], self.boxes[i] = lower(search, queue), search.boxes
                if search.value < self.value[i]:
                    self.value[i] = search.value
                    copy(tail(self.point, i * s.stated), search.best, s.stated)
                enough = self.bound[i] >= self.enough_bound[i] or search.value <= self.enough_value[i]
                spent = s.work + lp.work >= self.most_work or search.boxes >= self.most_boxes
                self.under_way = not (is_over(search, queue) or enough or spent)
                if self.with_slopes and not self.under_way and search.value < 1e300:
                    design_slopes(lp, s, search.best, tail(self.slopes, i * s.n0))
                self.work[i] = s.work + lp.work
                allowance -= self.work[i] - before
                i += not self.under_way
        return i

    def relaxation(self, i: int) -> object:
        """All that one pass over an instance's box proves under its cutoff, or None if it finds the box empty.

        That is each variable's (lo, hi, width) after propagation, the rows (entries, low, high) on the unit cube, the
        bound, and each variable's (lo, hi) as the tableau leaves it.
        """
        s, lp, search = self.s, self.lp, self.search
        load(s, i)
        search.upper, search.abs_gap = self.cutoff[i], self.abs_gap[i]
        if not restart(search, s, self.queue):
            return None
        if solve_relaxation(search, s, lp) == BLOCKED and is_infeasible(lp):
            return None
        box, rows, bound = [(s.lo[k], s.hi[k], lp.width[k]) for k in range(s.size)], [], dual_bound(lp)
        for r in range(lp.m):
            entries = [(lp.variable[lp.col[q]], lp.val[q]) for q in range(lp.start[r], lp.start[r + 1])]
            rows.append((entries, lp.low[r], lp.high[r]))
        if tighten(lp, s, search.upper, search.wanted, search.scratch) == inf:
            return None
        return box, rows, bound, [(s.lo[k], s.hi[k]) for k in range(s.size)]

    @staticmethod
    def rule(op: int, p: float, a: float, b: float) -> object:
        """An operation's value, and unless it is bilinear its slopes in a and b."""
        if not is_pair(op):
            return value(op, p, a), slope(op, p, a, value(op, p, a)), 0.0
        ga, gb = gradient(op, p, a, b)
        return pair_value(op, p, a, b), ga, gb


class Paver(Owner):
    """One thread's searches of boxes of x0. `engine.paving.Task` says what it reads and writes."""

    s: Scenario
    lp: Simplex
    forms: Forms
    descent: Descent
    under_way: bool
    most_work: float
    boxes: Reals
    left: Reals
    counts: Reals
    promising: Reals
    work: Reals

    def __init__(self, task: Any) -> None:
        self.s, self.forms, self.descent = Scenario(task.layout, task.numbers), Forms(task.system), Descent(task)
        self.lp, self.most_work = Simplex(self.s.n0, task.rows, task.rows * self.s.n0), task.most_work
        self.boxes, self.left, self.counts = self.reals(task.boxes), self.reals(task.left), self.reals(task.counts)
        self.promising, self.work = self.reals(task.promising), self.reals(task.work)

    def run(self, i: int, end: int, allowance: float) -> int:
        """Work on boxes i, …, end - 1 until the allowance is spent. Gives the first one that is not finished."""
        s, lp, forms, descent, length = self.s, self.lp, self.forms, self.descent, 2 * self.s.n0 + 1
        with nogil:
            while i < end and allowance > 0:
                if not self.under_way:
                    s.work, lp.work = 0.0, 0.0
                    plant(descent, s, tail(self.boxes, i * length))
                self.promising[i] = not descend(descent, forms, s, lp)
                allowance -= s.work + lp.work - self.work[i]
                self.work[i], self.counts[i] = s.work + lp.work, descent.top + 1
                for level in range(descent.top + 1):
                    copy(tail(self.left, (i * descent.depth + level) * length), node_at(descent, level), length)
                self.under_way = descent.top >= 0 and self.work[i] < self.most_work and self.promising[i] == 0
                i += not self.under_way
        return i
