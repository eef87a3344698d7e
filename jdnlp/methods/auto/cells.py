"""The open boxes of spatial branching."""

from typing import NamedTuple

import numpy as np

from jdnlp.methods.auto.trials import Trial
from jdnlp.subproblems.local import Local
from jdnlp.subproblems.relaxed import Box

HALVINGS = 30
"""A box that has been split so often for each variable is as good as a point."""


class Cell(NamedTuple):
    box: Box
    bound: float
    estimate: float
    """The most that the bound of its parent could have come to. It shows progress, and proves nothing."""
    local: Local | None
    """The local optimum of its parent."""
    depth: int = 0


class Cells(NamedTuple):
    """The open boxes hold every design that costs less than `closed`."""

    open: tuple[Cell, ...]
    closed: float = np.inf
    trial: Trial | None = None

    @property
    def can_go_on(self) -> bool:
        return bool(self.open) and all(cell.depth < HALVINGS * len(cell.box.lb) for cell in self.open)

    @property
    def bound(self) -> float:
        return min([self.closed, *(cell.bound for cell in self.open)])

    @property
    def estimate(self) -> float:
        return min([self.closed, *(cell.estimate for cell in self.open)])
