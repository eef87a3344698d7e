"""When a global solve may stop."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relaxations.form import Array


@dataclass(frozen=True)
class Limits:
    """When a solver may stop. An array has one entry for each instance."""

    abs_gap: float | Array = 0.0
    rel_gap: float = 0.0
    cutoff: float | Array = np.inf
    """Points that cost this or more are of no interest. No bound exceeds it, and the gap is measured from it too."""
    enough_bound: float | Array = np.inf
    """Stop once the dual bound reaches this."""
    enough_value: float | Array = -np.inf
    """Stop at a point that costs this or less."""
    nodes: int = -1
    confirm: bool = True
    """Whether anything rests on the bounds. If so, they are open to doubt, and an instance is believed infeasible
    only if a second solve, by safer means, says so too."""
    work: float = np.inf
    """Stop an instance after about this much work, at the same point in every run."""

    def among(self, instances: Array) -> Limits:
        return replace(self, **{name: each[instances] for name, each in vars(self).items() if np.ndim(each)})

    def for_instance(self, i: int) -> Limits:
        given = {name: getattr(self, name) for name in ("abs_gap", "cutoff", "enough_bound", "enough_value")}
        each: dict[str, Any] = {
            name: float(v.flat[i % v.size]) for name, v in given.items() if isinstance(v, np.ndarray)
        }
        return replace(self, **each)
