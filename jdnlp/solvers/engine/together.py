"""Searches the instances of a batch in turns, to decide whether the sum of their optima reaches a goal.

The cutoffs and the points found cap that sum. The further the cap is above the goal, the rougher each bound may be,
and once it is below, no work can help. The searches are kept between turns, so a gap that narrows loses nothing.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.work import spend
from jdnlp.solvers.engine.batch import NANOSECOND, QUEUE, Searched, Strategy, Task, search
from jdnlp.solvers.engine.builds import kernel
from jdnlp.solvers.engine.threads import Runner, share_out
from jdnlp.solvers.limits import Limits
from relaxations.form import Array, Form

FIRST_TURN, GROWTH = 4.0, 1.6
"""The work of a search's first turn, as a multiple of its first box's, and by what factor the total grows in each."""
TURN = 3e-4
"""The work of a turn, apart from the searches."""


class Goal(NamedTuple):
    total: float
    weight: Array
    """Each instance's share of the gap. They sum to 1."""
    patience: float
    """Once the goal is out of reach, the bounds are taken to within this many times the distance."""

    def gap(self, reached: Array) -> float:
        """How far the bounds may stay below what has been reached, together."""
        surplus = float(reached.sum()) - float(self.total)
        return 0.0 if not np.isfinite(surplus) else 0.999 * surplus if surplus >= 0 else -self.patience * surplus


class _Searches:
    def __init__(self, task: Task) -> None:
        self.task, self._kept, self._idle = task, dict[int, Any](), list[Any]()
        self._room, task.capacity = 4 * QUEUE // (2 * len(task.layout.integer) + 2), 1

    def turn(self, instances: Array, work: float, budget: Budget, threads: int) -> Array:
        """Go on with some searches until each has had so much work in all. Gives the mask of those that are over."""
        task, compiled, busy, room = self.task, kernel(), list[Any](), self._room // max(len(instances), 1)
        self._kept |= {i: compiled.Kept(task) for i in instances.tolist() if i not in self._kept}
        self._idle += [compiled.Resumer(task) for _ in range(threads - len(self._idle))]
        over = np.zeros(len(task.work), bool)

        def runner() -> Runner:
            busy.append(solver := self._idle.pop())
            under_way = False

            def run(k: int, end: int, allowance: float) -> int:
                nonlocal under_way
                kept = self._kept[i := int(instances[k])]
                under_way = (under_way or solver.take(i, kept, work, room)) and solver.run(i, i + 1, allowance) == i
                over[i] = kept.is_over()
                return k + (not under_way and (over[i] or task.work[i] >= work))

            return run

        share_out(runner, len(instances), threads, budget)
        self._idle += busy
        return over


def search_together(
    form: Form, budget: Budget, limits: Limits, goal: Goal, strategy: Strategy, *, n0: int = 0, threads: int = 1
) -> Searched:
    """Like `batch.search` with absolute gaps, which widen to what the goal allows."""
    least, cutoff = np.zeros(len(form)) + limits.abs_gap, np.zeros(len(form)) + limits.cutoff
    first = replace(limits, abs_gap=np.maximum(least, goal.gap(cutoff) * goal.weight), nodes=1)
    found = search(form, budget, first, strategy, n0=n0, threads=threads)

    def gaps() -> tuple[Array, Array]:
        """Each instance's gap, and the mask of those that are further from closed."""
        gap = np.maximum(least, goal.gap(reached := np.minimum(cutoff, found.value)) * goal.weight)
        settled = (found.bound == np.inf).any() or found.bound.sum() >= goal.total
        return gap, (found.bound < reached - gap) & (not settled)

    if not gaps()[1].any():
        return found
    searches = _Searches(task := Task(form, limits, strategy, n0, False))
    work, most, ended = FIRST_TURN * float(found.work.mean()) / NANOSECOND, task.most_work, np.zeros(len(form), bool)
    while budget.remaining:
        task.abs_gap[:], going = gaps()
        if not (going := going & ~ended & (task.work < most)).any():
            break
        before, work = task.work.sum(), min(work, most)
        over = searches.turn(np.flatnonzero(going & (task.work < work)), work, budget, threads)
        spend(TURN + NANOSECOND * (task.work.sum() - before))
        better = task.value < found.value
        found.value[better], found.point[better] = task.value[better], task.point[better]
        # One that is stuck starts again alone. So does one that seems infeasible, which `search` confirms.
        stuck = over & (task.bound < np.minimum(cutoff, task.value) - task.abs_gap)
        if (alone := going & (stuck | (task.bound == np.inf))).any():
            own = replace(limits, abs_gap=task.abs_gap, cutoff=np.minimum(cutoff, found.value)).among(alone)
            again = search(form[alone], budget, own, strategy, n0=n0, threads=threads)
            found = Searched(*found.answers.merged(again.answers, alone), *found[3:])
            found.work[alone], task.bound[alone], ended[alone] = again.work, -np.inf, True
        np.maximum(found.bound, task.bound, out=found.bound)
        work *= GROWTH
    return found._replace(work=found.work + NANOSECOND * task.work, boxes=found.boxes + task.boxes)
