"""Spatial branch and bound on one scenario, best first.

Whatever is thrown away is infeasible or costs at least `upper`, so the least of that and the open bounds is a bound.
"""

from math import inf
from typing import Any, Final

from jdnlp.solvers.engine.kernel.branching import choose, split_point
from jdnlp.solvers.engine.kernel.duality import dual_bound, is_infeasible, tighten
from jdnlp.solvers.engine.kernel.hulls import refine, relax
from jdnlp.solvers.engine.kernel.memory import Owner, Reals, tail
from jdnlp.solvers.engine.kernel.points import repair
from jdnlp.solvers.engine.kernel.propagation import propagate
from jdnlp.solvers.engine.kernel.queue import Queue, least_key, pop, push
from jdnlp.solvers.engine.kernel.rounding import clip
from jdnlp.solvers.engine.kernel.scenario import Scenario, copy, narrow, set_box, set_cutoff
from jdnlp.solvers.engine.kernel.simplex import (
    BLOCKED,
    OPTIMAL,
    Simplex,
    at_a_corner,
    objective,
    optimise,
    set_cost,
    settle,
    solution,
)

SWEEPS: Final = 8
PASSES: Final = 3
SHRUNK: Final = 0.15
"""A box is relaxed again, up to PASSES times, while the tableau takes this share off its ranges."""
REFINEMENTS: Final = 30
GAINED: Final = 0.1
"""Tangents are added while they close this share of the box's way to the cutoff."""
TOLERANCE: Final = 1e-9
"""Of the simplex method, on the unit cube."""
PROVISIONAL: Final = 1e5
"""How far a variable with no bound may go in the search for a first point, whose cost may then bound it."""
PROVISIONAL_BOXES: Final = 30


class Search(Owner):
    independent: bool
    """Only the form's own variables are split."""
    abs_gap: float
    rel_gap: float
    upper: float
    """The cutoff, or the cost of a better point."""
    value: float
    best: Reals
    stuck: float
    """The least bound of the boxes that could not be split, or found no room in the queue."""
    boxes: int
    failures: int
    """Searches for a point, in a row, that found no better one."""
    next_try: int
    root: Reals
    parent: Reals
    wanted: Reals
    gains: Reals
    z: Reals
    point: Reals
    scratch: Reals

    def __init__(self, layout: Any, independent: bool) -> None:
        size, self.independent = len(layout.integer), independent
        self.root, self.parent, self.scratch = self.reals(2 * size), self.reals(2 * size + 2), self.reals(4 * size)
        self.best, self.z, self.point = self.reals(size), self.reals(size), self.reals(size)
        self.wanted, self.gains = self.reals(layout.wanted), self.reals(size)


def _gap(search: Search) -> float:
    return max(search.abs_gap, search.rel_gap * abs(search.upper)) if search.upper < inf else search.abs_gap


def lower(search: Search, queue: Queue) -> float:
    return min(min(search.upper, search.stuck), least_key(queue))


def is_over(search: Search, queue: Queue) -> bool:
    return not queue.count or least_key(queue) >= min(search.upper - _gap(search), search.stuck)


def solve_relaxation(search: Search, s: Scenario, lp: Simplex) -> int:
    relax(lp, s)
    set_cost(lp, s.cost, s.offset, s.size)
    at_a_corner(lp)
    settle(lp)
    before, status, stop = -inf, OPTIMAL, search.upper + 1e-9 * abs(search.upper)
    for turn in range(REFINEMENTS + 1):
        status = optimise(lp, stop - objective(lp), TOLERANCE)
        solution(lp, search.z, s.size)
        reached = objective(lp)
        way = search.upper - reached if search.upper < inf else search.abs_gap + search.rel_gap * abs(reached)
        if status != OPTIMAL or turn == REFINEMENTS or reached - before <= GAINED * way or not refine(lp, s, search.z):
            break
        before = reached
    return status


def _bound_box(search: Search, s: Scenario, lp: Simplex, bound: float) -> tuple[float, int, float]:
    """Shrink and bound the scenario's box. Also gives the variable to split, and what the hulls' errors are worth."""
    variable, error = -1, inf
    search.boxes += 1
    set_cutoff(s, search.upper)
    for _ in range(PASSES):
        if not propagate(s, SWEEPS):
            return inf, -1, error
        status = solve_relaxation(search, s, lp)
        if status == BLOCKED and is_infeasible(lp):
            return inf, -1, error
        bound = max(bound, dual_bound(lp))
        if bound >= search.upper:
            return inf, -1, error
        variable, error = choose(lp, s, search.z, search.root, search.gains, search.independent, search.scratch)
        if status != OPTIMAL or bound >= search.upper - _gap(search):
            break
        shrunk = tighten(lp, s, search.upper, search.wanted, search.scratch)
        if shrunk == inf:
            return inf, -1, error
        if shrunk < SHRUNK or search.boxes == 1:
            break
    if variable < 0:  # the relaxation has left out the rows with no columns, so they are checked here
        set_box(s, s.lo, s.hi)
        return bound if propagate(s, SWEEPS) else inf, variable, error
    return bound, variable, error


def _try_for_a_point(search: Search, s: Scenario, lp: Simplex) -> None:
    found = repair(lp, s, search.z, search.root, tail(search.root, s.size), search.point)
    search.failures = 0 if found < search.upper - 0.1 * _gap(search) else search.failures + 1
    search.next_try = search.boxes + search.failures * search.failures // 2
    if found < search.value:
        search.value, search.upper = found, min(found, search.upper)
        copy(search.best, search.point, s.stated)


def _open(search: Search, s: Scenario, lp: Simplex, queue: Queue, inherited: float) -> float:
    """Bound the scenario's box, queue what is left of it, and look for a point there if a better one is likely."""
    bound, variable, error = _bound_box(search, s, lp, inherited)
    if bound == inf:
        return bound
    if variable < 0 or queue.count == queue.capacity:
        search.stuck = min(search.stuck, bound)
    else:
        box = push(queue, bound)
        copy(box, s.lo, s.size)
        copy(tail(box, s.size), s.hi, s.size)
        box[2 * s.size], box[2 * s.size + 1] = variable, split_point(s, variable, search.z[variable])
    hopeful = search.boxes >= search.next_try and bound + 2 * error < search.upper - _gap(search)
    if hopeful or search.boxes == 1 or variable < 0 or error == 0:
        _try_for_a_point(search, s, lp)
    return bound


def branch(search: Search, s: Scenario, lp: Simplex, queue: Queue) -> None:
    """Split the box with the least bound."""
    bound, parent, gain = least_key(queue), search.parent, 0.0
    copy(parent, pop(queue), 2 * s.size + 2)
    i: int = int(parent[2 * s.size])
    at, half = parent[2 * s.size + 1], 0.5 if s.integer[i] else 0.0
    for right in range(2):
        set_box(s, parent, tail(parent, s.size))
        if narrow(s, i, at + half if right else -inf, inf if right else at - half):
            gain += min(min(_open(search, s, lp, queue, bound), search.upper) - bound, abs(bound) + 1)
    gain = gain if gain > 1e-30 else 1e-30  # a fractional integer is split even if that has never gained anything
    search.gains[i] = (search.gains[i] + gain) / 2 if search.gains[i] < 1e30 else gain


def _is_bounded(s: Scenario) -> bool:
    widest = 0.0
    for i in range(s.stated):
        widest = max(widest, s.hi[i] - s.lo[i])
    return widest < inf


def _open_root(search: Search, s: Scenario, lp: Simplex, queue: Queue) -> None:
    copy(search.root, s.lo, s.size)
    copy(tail(search.root, s.size), s.hi, s.size)
    for i in range(s.size):
        search.gains[i] = 1e30  # an integer that has not been split yet goes first
    _open(search, s, lp, queue, -inf)


def restart(search: Search, s: Scenario, queue: Queue) -> bool:
    """Go back to the scenario's own box, and propagate. False if nothing there beats `upper`."""
    queue.count, search.stuck, search.boxes, search.failures, search.next_try = 0, inf, 0, 0, 0
    set_box(s, s.lb, s.ub)
    set_cutoff(s, search.upper)
    for i in range(s.size):
        if s.lo[i] > s.hi[i]:
            return False
    return propagate(s, 3 * SWEEPS)


def start(search: Search, s: Scenario, lp: Simplex, queue: Queue, cutoff: float) -> None:
    """Begin the search of the scenario that is loaded. One that stays unbounded gets no bound."""
    search.upper, search.value = cutoff, inf
    if not restart(search, s, queue):
        return
    if not _is_bounded(s):
        for i in range(s.stated):
            if s.independent[i] and s.hi[i] - s.lo[i] == inf:
                near = clip(0.0, s.lo[i], s.hi[i])
                narrow(s, i, near - PROVISIONAL, near + PROVISIONAL)
        if propagate(s, 3 * SWEEPS) and _is_bounded(s):
            _open_root(search, s, lp, queue)
            while search.value == inf and search.boxes < PROVISIONAL_BOXES and not is_over(search, queue):
                branch(search, s, lp, queue)
        if not restart(search, s, queue):
            return
    if _is_bounded(s):
        _open_root(search, s, lp, queue)
    else:
        search.stuck = -inf
