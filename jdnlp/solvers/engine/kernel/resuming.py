"""Searches that are put aside and taken up again, each with a queue that grows as it is needed."""

from typing import Any, Final

from jdnlp.solvers.engine.kernel.entry import Solver
from jdnlp.solvers.engine.kernel.memory import tail
from jdnlp.solvers.engine.kernel.queue import Queue, push
from jdnlp.solvers.engine.kernel.scenario import copy, load
from jdnlp.solvers.engine.kernel.search import Search, is_over

FIRST_ROOM: Final = 32


class Kept:
    """One instance's search."""

    search: Search
    queue: Queue
    begun: bool

    def __init__(self, task: Any) -> None:
        self.search = Search(task.layout, task.independent)
        self.queue = Queue(FIRST_ROOM, 2 * len(task.layout.integer) + 2)

    def is_over(self) -> bool:
        return self.begun and is_over(self.search, self.queue)

    def make_room(self, most: int) -> None:
        old: Queue = self.queue
        if 2 * old.count < old.capacity or 4 * old.capacity > most:
            return
        new: Queue = Queue(4 * old.capacity, old.length)
        for k in range(old.count):
            copy(push(new, old.key[k]), tail(old.pool, old.place[k] * old.length), old.length)
        self.queue = new


class Resumer(Solver):
    def take(self, i: int, kept: Kept, most_work: float, most_room: int) -> bool:
        """Make `run` go on with instance i at its present gap, while its queue has room. False if it is over."""
        kept.search.abs_gap = self.abs_gap[i]
        if kept.is_over():
            return False
        kept.make_room(most_room)
        self.search, self.queue, self.under_way, kept.begun = kept.search, kept.queue, kept.begun, True
        self.most_work, self.most_boxes = most_work, kept.search.boxes + kept.queue.capacity - kept.queue.count
        load(self.s, i)
        self.s.work, self.lp.work = self.work[i], 0.0
        return True
