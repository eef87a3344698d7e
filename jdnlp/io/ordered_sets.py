"""Special ordered sets, stated with binary variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.modelling.model import Model

LARGEST_FACTOR = 1e6
"""A larger bound is taken to say little, and is not made the factor of a binary."""


class Member(NamedTuple):
    symbol: ca.SX
    weight: float
    """Its place in the order."""
    lower: float = -np.inf
    upper: float = np.inf
    """Bounds that hold in every scenario."""


def add_ordered_set(model: Model, name: str, kind: int, members: Sequence[Member]) -> None:
    """At most `kind` of the members are not zero, and those are neighbours: SOS1 for 1, and SOS2 for 2.

    One binary for each run of `kind` neighbours says which run it is. The binaries are recourse even if the members are
    not, which allows the same designs and leaves the first stage as its user stated it.
    """
    if kind > 1 and len({member.weight for member in members}) < len(members):
        raise ModelError(f"two members of {name} have the same weight, so their order is not defined")
    if len(members) <= kind:
        return
    runs = model.second_stage(f"run of {name}", len(members) - kind + 1, lb=0, ub=1, integer=True)
    model.subject_to(ca.sum1(runs) == 1, name)
    for k, (symbol, _, lower, upper) in enumerate(sorted(members, key=lambda member: member.weight)):
        inside = ca.sum1(runs[max(k - kind + 1, 0) : min(k + 1, runs.numel())])
        if max(abs(lower), abs(upper)) <= LARGEST_FACTOR:
            model.subject_to([lower * inside <= symbol, symbol <= upper * inside], name)
        else:
            # The product takes its bounds from the rows, and its hull is exact where the binaries are whole.
            model.subject_to(symbol * inside == symbol, name)
