"""Work, counted from the solvers' iterations. Unlike seconds it is the same in every run, so choices may rest on it.

A unit is about a second of one core. The prices need only be right in proportion.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

PRICES = {
    # solver: a call, an entry loaded, a node, an entry at a node, an iteration, an entry in an iteration
    "scip light": (1.5e-3, 1e-5, 1e-4, 8e-7, 3e-5, 1.5e-8),
    "scip": (3e-2, 4e-5, 3e-4, 4e-7, 5e-5, 6e-9),
    "simplex": (4e-4, 5e-7, 0.0, 0.0, 5e-6, 3e-9),
    "resolve": (1e-4, 5e-8, 0.0, 0.0, 5e-6, 3e-9),
    "primal": (1e-4, 5e-8, 0.0, 0.0, 5e-6, 6e-9),
    "relaxation": (1e-2, 1e-6, 0.0, 0.0, 0.0, 0.0),
    "round": (1e-3, 5e-5, 0.0, 0.0, 2e-3, 0.0),
    "batch": (3e-3, 5e-6, 0.0, 0.0, 0.0, 0.0),
    "mixed": (5e-3, 2e-5, 2e-4, 1e-7, 4e-5, 1.5e-8),
    "interior": (1e-3, 1e-6, 0.0, 0.0, 2e-5, 2e-7),
    "ipopt": (1e-2, 2e-6, 0.0, 0.0, 5e-4, 8e-7),
}


@dataclass
class Meter:
    spent: float = 0.0


_meters: ContextVar[tuple[Meter, ...]] = ContextVar("meters", default=())


def price(solver: str, entries: int, iterations: int, nodes: int = 0) -> float:
    """The work of one call to a solver, on a program with so many coefficients and terms."""
    call, loaded, node, at_node, iteration, in_iteration = PRICES[solver]
    return (
        call + loaded * entries + nodes * (node + at_node * entries) + iterations * (iteration + in_iteration * entries)
    )


def spend(work: float) -> None:
    for meter in _meters.get():
        meter.spent += work


@contextmanager
def metered(apart: bool = False) -> Iterator[Meter]:
    """Count the work that this thread spends in a block. Unless it is `apart`, the meters around it count it too."""
    meter = Meter()
    token = _meters.set((meter,) if apart else (*_meters.get(), meter))
    try:
        yield meter
    finally:
        _meters.reset(token)
