"""Where a solve stands between two steps."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

from jdnlp.base.status import Status
from jdnlp.program.program import Solution
from relaxations.form import Array


def relative_gap(objective: float | None, bound: float) -> float:
    """|objective - bound| / |objective|: infinite with no solution, or at an objective of 0 that the bound misses."""
    if objective is None:
        return math.inf
    distance = abs(objective - bound)
    return distance / abs(objective) if objective else math.inf if distance else 0.0


@dataclass(frozen=True, eq=False)
class State:
    """A solve after one step. `objective`, `bound`, `gap`, `x0`, `step`, `iteration` and `status` are public."""

    step: str = "start"
    iteration: int = 0
    """How many iterations are complete."""
    status: Status | None = None
    """Set on the last state only."""
    sense: int = field(default=1, repr=False)
    lower: float = -math.inf
    """A lower bound on the cost that is minimised, and +∞ once infeasibility is proven."""
    incumbent: Solution | None = field(default=None, repr=False)
    memory: Any = field(default=None, repr=False)
    """The method's own record: frozen dataclasses and tuples of arrays, numbers and strings."""
    certified: bool = field(default=False, repr=False)
    """Whether `lower` rests on no solver's word."""

    @property
    def upper(self) -> float:
        """The incumbent's cost, as it is minimised."""
        return math.inf if self.incumbent is None else self.incumbent.cost

    @property
    def objective(self) -> float | None:
        return None if self.incumbent is None else self.sense * self.upper + 0.0

    @property
    def bound(self) -> float:
        return self.sense * self.lower + 0.0

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @property
    def x0(self) -> Array | None:
        return None if self.incumbent is None else self.incumbent.x0.copy()

    def raised(self, bound: float) -> State:
        """With a bound that holds for the whole problem. One that holds only below a cutoff must be capped there."""
        return replace(self, lower=float(bound)) if bound > self.lower else self

    def remember(self, **changes: Any) -> State:
        return replace(self, memory=replace(self.memory, **changes))
