"""A whole network, checked and put in the order of its flow, and the most that each part of it can carry."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any

import casadi as ca

from jdnlp.base.errors import ModelError
from jdnlp.pooling.units import Key, Unit, choices

Pipe = tuple[str, str]


def least(*limits: Any) -> Any:
    """An upper limit from several. A plain number is preferred: the rows tighten it for each scenario anyway."""
    plain = min((limit for limit in limits if isinstance(limit, float)), default=math.inf)
    varying = [limit for limit in limits if not isinstance(limit, float)]
    return reduce(ca.fmin, varying) if varying and plain == math.inf else plain


def unlimited(limit: Any) -> bool:
    return isinstance(limit, float) and limit == math.inf


def total(limits: Iterable[Any]) -> Any:
    limits = list(limits)
    return math.inf if any(map(unlimited, limits)) else sum(limits, 0.0)


class Graph:
    """The units of a network with who feeds whom. `order` has every node after those that feed it."""

    def __init__(self, units: Mapping[Key, Unit]) -> None:
        self.units = dict(units)
        self.nodes = {key: unit for key, unit in units.items() if isinstance(key, str)}
        self.pipes = [key for key in units if not isinstance(key, str)]
        if not self.pipes:
            raise ModelError("the network has no pipes")
        self.inlets: dict[str, list[Pipe]] = {name: [] for name in self.nodes}
        self.outlets: dict[str, list[Pipe]] = {name: [] for name in self.nodes}
        for pipe in self.pipes:
            self.outlets[pipe[0]].append(pipe)
            self.inlets[pipe[1]].append(pipe)
        feeders = {name: [start for start, _ in pipes] for name, pipes in self.inlets.items()}
        try:
            self.order = list(TopologicalSorter(feeders).static_order())
        except CycleError as error:
            raise ModelError(f"the pools {' -> '.join(error.args[1])} form a cycle, which is not supported") from None
        self.qualities = list(dict.fromkeys(name for unit in self.nodes.values() for name in unit.quality))
        self._check_qualities()

    def _check_qualities(self) -> None:
        for unit in self.nodes.values():
            for name in self.qualities:
                if unit.kind == "source" and name not in unit.quality:
                    other = next(other for other in self.nodes.values() if name in other.quality)
                    raise ModelError(f"{unit} is missing the quality {name!r}, which {other} has")
            for name in (*unit.min_quality, *unit.max_quality):
                if name not in self.qualities:
                    hint = f". {choices(name, self.qualities)}" * bool(self.qualities)
                    raise ModelError(f"{unit} limits the quality {name!r}, which no source has{hint}")

    def through(self, name: str) -> list[Pipe]:
        """The pipes whose flows add up to a node's."""
        return self.outlets[name] if self.nodes[name].kind == "source" else self.inlets[name]

    def flow_limits(self, capacity: Mapping[Key, Any]) -> dict[Key, Any]:
        """The most that can pass each unit: what can reach it, and what can get away from it."""
        supply = self._swept(capacity, self.order, self.inlets, "source", 0)
        return self._swept(supply, self.order[::-1], self.outlets, "terminal", 1)

    def _swept(
        self, given: Mapping[Key, Any], order: list[str], before: Mapping[str, list[Pipe]], origin: str, end: int
    ) -> dict[Key, Any]:
        limit, origins = dict(given), dict[str, dict[str, None]]()
        for name in order:
            for pipe in before[name]:
                limit[pipe] = least(limit[pipe], limit[pipe[end]])
            if self.nodes[name].kind == origin:
                origins[name] = {name: None}
                continue
            # Two routes from one origin would count it twice in the sum over pipes.
            origins[name] = {first: None for pipe in before[name] for first in origins[pipe[end]]}
            sums = total(limit[pipe] for pipe in before[name]), total(limit[first] for first in origins[name])
            limit[name] = least(limit[name], *sums)
            for pipe in before[name]:
                limit[pipe] = least(limit[pipe], limit[name])
        return limit
