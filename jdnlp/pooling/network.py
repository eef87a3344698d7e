"""A pooling network as its user describes it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from jdnlp.base.errors import ModelError
from jdnlp.pooling.equations import NetworkModel
from jdnlp.pooling.files import read_network
from jdnlp.pooling.graph import Graph
from jdnlp.pooling.plan import Plan
from jdnlp.pooling.units import Key, Uncertain, Unit, checked_name, checked_unit, choices, label, shown
from jdnlp.program.problem import Problem
from jdnlp.results.result import Result
from jdnlp.scenarios.table import ScenarioTable

Qualities = Mapping[str, Any] | None


class Network:
    """Sources that feed terminals through pipes, directly or by way of pools in which they mix.

    Any number may be uncertain: give `{"mean": ..., "sd": ...}` for a normal one, or a `scipy.stats` distribution.
    Every unit has a `design`: "existing" (the default), "binary" (built whole or not at all) or "sized" (built at any
    share of its capacity). `investment`, `capacity` and `min_flow` are those of the full size, and scale with it.

    Parameters
    ----------
    name
        The title of reports and pictures.
    full_topology
        Whether a new pool or terminal must match its pipes in capacity, as a new source always must.

    Examples
    --------
    >>> import jdnlp
    >>> net = Network()
    >>> net.source("sour", cost=6, quality={"sulfur": 3})
    >>> net.source("sweet", cost=16, quality={"sulfur": 1})
    >>> net.pool("tank", capacity=300, design="sized", investment=150)
    >>> net.terminal("fuel", demand={"mean": 100, "sd": 10}, price=12, max_quality={"sulfur": 2.5})
    >>> for ends in ("sour", "tank"), ("sweet", "tank"), ("tank", "fuel"):
    ...     net.pipe(*ends)
    >>> plan = net.plan(jdnlp.solve(net.problem(3)))
    >>> round(plan.capacity["tank"]), plan.flow["fuel"].round().tolist()
    (120, [80.0, 100.0, 120.0])
    """

    def __init__(self, name: str = "", *, full_topology: bool = False) -> None:
        if not isinstance(name, str):
            raise ModelError(f"the network's name must be text, not {shown(name)}")
        if not isinstance(full_topology, bool):
            raise ModelError(f"full_topology must be true or false, not {shown(full_topology)}")
        self.name, self.full_topology = name, full_topology
        self._units: dict[Key, Unit] = {}

    @staticmethod
    def read(path: str | os.PathLike[str]) -> Network:
        """Read a JSON file: a network's own form, or that of the standard pooling instances."""
        return read_network(path, Network)

    def _add(self, kind: str, key: Any, design: str | None, **numbers: Any) -> None:
        if kind != "pipe":
            checked_name(key, f"a {kind}")
        if key in self._units:
            raise ModelError(f"{kind} {label(key)!r} is given twice: there is already a {self._units[key]}")
        self._units[key] = checked_unit(kind, key, design, **numbers)

    def source(
        self, name: str, *, quality: Qualities = None, cost: Any = 0, capacity: Any = None, min_flow: Any = 0,
        design: str | None = None, investment: Any = 0,
    ) -> None:  # fmt: skip
        """Add a source, with the level of each `quality` and the `cost` of a unit of flow."""
        flows = {"capacity": capacity, "min_flow": min_flow}
        self._add("source", name, design, investment=investment, cost=cost, quality=quality, **flows)

    def pool(
        self, name: str, *, min_quality: Qualities = None, max_quality: Qualities = None, cost: Any = 0,
        capacity: Any = None, min_flow: Any = 0, design: str | None = None, investment: Any = 0,
    ) -> None:  # fmt: skip
        """Add a pool. All that enters it mixes, and leaves with the same qualities."""
        limits = {"capacity": capacity, "min_flow": min_flow, "min_quality": min_quality, "max_quality": max_quality}
        self._add("pool", name, design, investment=investment, cost=cost, **limits)

    def terminal(
        self, name: str, *, min_quality: Qualities = None, max_quality: Qualities = None, price: Any = 0,
        demand: Any = None, min_flow: Any = 0, design: str | None = None, investment: Any = 0,
    ) -> None:  # fmt: skip
        """Add a terminal, which buys between `min_flow` and `demand` at `price` if the qualities are in its limits."""
        limits = {"demand": demand, "min_flow": min_flow, "min_quality": min_quality, "max_quality": max_quality}
        self._add("terminal", name, design, investment=investment, price=price, **limits)

    def pipe(
        self, start: str, end: str, *, cost: Any = 0, capacity: Any = None, min_flow: Any = 0, max_share: Any = 1,
        design: str | None = None, investment: Any = 0,
    ) -> None:  # fmt: skip
        """Add a pipe between two nodes that are there. It brings at most `max_share` of all that enters its end."""
        key = checked_name(start, "a pipe's start"), checked_name(end, "a pipe's end")
        for name, barred, way in (start, "terminal", "out of"), (end, "source", "into"):
            if name not in self._units:
                nodes = [node for node in self._units if isinstance(node, str)]
                hint = choices(name, nodes) if nodes else "Add the nodes first"
                raise ModelError(f"pipe {label(key)!r} has the unknown node {name!r}. {hint}")
            if self._units[name].kind == barred:
                raise ModelError(f"pipe {label(key)!r} leads {way} the {self._units[name]}")
        limits = {"capacity": capacity, "min_flow": min_flow, "max_share": max_share}
        self._add("pipe", key, design, investment=investment, cost=cost, **limits)

    def _uncertain(self) -> list[Uncertain]:
        return [number for unit in self._units.values() for number in unit.uncertain]

    @property
    def distributions(self) -> dict[str, Any]:
        """Each uncertain number's distribution under its parameter's name, as `ScenarioTable.sample` takes them."""
        return {number.name: number.distribution for number in self._uncertain()}

    def scenarios(self, count: int | Mapping[str, int] = 1) -> ScenarioTable:
        """Every combination of `count` values of each uncertain number. A mapping gives each its own count."""
        table = ScenarioTable.grid(count, **self.distributions)
        for number in self._uncertain():
            if not number.signed and (lowest := table[number.name].min()) < 0:
                advice = "Narrow its distribution, or use one that stays positive"
                raise ModelError(f"{number.name} is {lowest:g} in a scenario, but cannot be negative. {advice}")
        return table

    def model(self, formulation: str = "auto") -> NetworkModel:
        """A new `Model` of the network, to add rows to. Its `problem` takes `scenarios(count)` or any other data.

        Parameters
        ----------
        formulation
            "sources" splits each source's flow through a pool by fractions. "pq" gives each source a share of every
            outlet. "auto" takes, pool by pool, the one of these with fewer fractions. "split" is the paper's, which
            splits the total flow and each quality's load. All have the same optimum.
        """
        return NetworkModel(Graph(self._units), formulation, self.full_topology)

    def problem(self, count: int | Mapping[str, int] = 1, formulation: str = "auto") -> Problem:
        """The problem of least expected cost, with `count` values for each uncertain number."""
        return self.model(formulation).problem(self.scenarios(count))

    def plan(self, result: Result) -> Plan:
        """What a result of this network's problem says to build, and the flows and qualities in each scenario."""
        return Plan(self.name, Graph(self._units), result)

    def __repr__(self) -> str:
        kinds = [unit.kind for unit in self._units.values()]
        counts = ", ".join(f"{kind}s={kinds.count(kind)}" for kind in ("source", "pool", "terminal", "pipe"))
        return f"Network({self.name!r}, {counts})"
