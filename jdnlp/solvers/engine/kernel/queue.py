"""The open boxes of a search, least bound first."""

from math import inf

from jdnlp.solvers.engine.kernel.memory import Indices, Owner, Reals, tail


class Queue(Owner):
    """A binary heap of places in a pool. The places past the heap's end are free."""

    count: int
    capacity: int
    made: int
    """How many places have ever been used, so that the pool's memory is touched only as it is needed."""
    length: int
    pool: Reals
    place: Indices
    key: Reals

    def __init__(self, capacity: int, length: int) -> None:
        self.capacity, self.length = capacity, length
        self.pool, self.place, self.key = self.reals(capacity * length), self.indices(capacity), self.reals(capacity)


def least_key(queue: Queue) -> float:
    return queue.key[0] if queue.count else inf


def push(queue: Queue, key: float) -> Reals:
    """The room for a new box."""
    k = queue.count
    if k == queue.made:
        queue.place[k], queue.made = k, k + 1
    place = queue.place[k]
    queue.count += 1
    while k and queue.key[(k - 1) // 2] >= key:  # among equals the newest is first, so the search dives
        queue.place[k], queue.key[k] = queue.place[(k - 1) // 2], queue.key[(k - 1) // 2]
        k = (k - 1) // 2
    queue.place[k], queue.key[k] = place, key
    return tail(queue.pool, place * queue.length)


def pop(queue: Queue) -> Reals:
    """The box with the least key. It is overwritten by the next push."""
    queue.count -= 1
    top, count, k = queue.place[0], queue.count, 0
    place, key = queue.place[count], queue.key[count]
    while 2 * k + 1 < count:
        child = 2 * k + 1
        if child + 1 < count and queue.key[child + 1] < queue.key[child]:
            child += 1
        if queue.key[child] >= key:
            break
        queue.place[k], queue.key[k] = queue.place[child], queue.key[child]
        k = child
    queue.place[k], queue.key[k] = place, key
    queue.place[count] = top
    return tail(queue.pool, top * queue.length)
