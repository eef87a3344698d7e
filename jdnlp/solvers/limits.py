"""When a global solve may stop, and how it is to go about its work."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from relaxations.form import Array


@dataclass(frozen=True)
class Limits:
    """When SCIP may stop. An array has one entry for each instance."""

    abs_gap: float | Array = 0.0
    rel_gap: float = 0.0
    cutoff: float | Array = np.inf
    """Points that cost this or more are of no interest. No bound exceeds it, and the gap is measured from it too."""
    enough_bound: float | Array = np.inf
    """Stop once the dual bound reaches this."""
    enough_value: float | Array = -np.inf
    """Stop at a point that costs this or less."""
    nodes: int = -1
    light: bool = True
    """Start with the settings for small programs, and go on to the defaults only if those do not close it."""
    confirm: bool = True
    """Whether anything rests on the bounds. If so, they are open to doubt, and an instance is believed infeasible
    only if a second solve, with safer settings, says so too."""
    params: Mapping[str, Any] = field(default_factory=dict)
    nested: bool = False
    """Write the auxiliary variables out as nested expressions, like the user's own, where that loses nothing."""
    seed: int = 0
    """Shifts all of SCIP's random choices."""
    work: float = np.inf
    """Stop an instance after about this much work, at the same point in every run."""

    def for_instance(self, i: int) -> Limits:
        given = {name: getattr(self, name) for name in ("abs_gap", "cutoff", "enough_bound", "enough_value")}
        each: dict[str, Any] = {
            name: float(v.flat[i % v.size]) for name, v in given.items() if isinstance(v, np.ndarray)
        }
        return replace(self, **each)
