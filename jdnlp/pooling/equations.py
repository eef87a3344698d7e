"""The equations of a network: Appendix B of the paper."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca

from jdnlp.base.errors import ModelError
from jdnlp.modelling.model import Model
from jdnlp.pooling.graph import Graph, Pipe, least, total, unlimited
from jdnlp.pooling.mixing import FORMULATIONS, Amount, Pool, Stream, merged
from jdnlp.pooling.units import Key, Number, Uncertain, Unit, choices, label, mean


class NetworkModel(Model):
    """The `Model` of a network, to which rows and variables can be added. `Network.model` makes one.

    A node goes by its name, and a pipe by the pair of its ends.

    Attributes
    ----------
    size
        How much of each unit is built, from 0 to 1. It is the number 1 for an existing unit.
    flow
        The flow through each unit.
    load
        For each unit, the flow times the level of each quality.
    uncertain
        The parameter of each uncertain number, by name.
    investment, cost
        The first-stage cost, and the objective: investment plus running costs less sales.
    """

    def __init__(self, graph: Graph, formulation: str, full_topology: bool) -> None:
        if not isinstance(formulation, str) or formulation not in FORMULATIONS:
            raise ModelError(f"there is no formulation {formulation!r}. {choices(formulation, FORMULATIONS)}")
        super().__init__()
        self._graph, units = graph, graph.units
        self.uncertain = {n.name: self.parameter(n.name) for unit in units.values() for n in unit.uncertain}
        self._most = graph.flow_limits({key: self._value(unit.capacity) for key, unit in units.items()})
        self.size: dict[Key, Any] = {key: self._size(unit) for key, unit in units.items()}
        self.flow: dict[Key, Any] = {
            pipe: self.second_stage(f"flow {label(pipe)}", lb=0, ub=self._most[pipe]) for pipe in graph.pipes
        }
        self.flow |= {name: ca.SX(total(self.flow[pipe] for pipe in graph.through(name))) for name in graph.nodes}
        self.load = self._loads(formulation)
        for unit in units.values():
            self._limit_flow(unit)
            self._limit_quality(unit)
            if isinstance(unit.key, str) and unit.design != "existing":
                self._tie_pipes(unit.key, full_topology)
        self.investment = ca.SX(total(self._value(unit.investment) * self.size[key] for key, unit in units.items()))
        running = ((self._value(unit.cost) - self._value(unit.price)) * self.flow[key] for key, unit in units.items())
        self.cost = self.investment + total(running)
        self.minimize(self.cost)

    def _value(self, number: Number) -> Any:
        return self.uncertain[number.name] if isinstance(number, Uncertain) else number

    def _size(self, unit: Unit) -> Any:
        if unit.design == "existing":
            return 1.0
        return self.first_stage(f"size {label(unit.key)}", lb=0, ub=1, integer=unit.design == "binary")

    def _finite_limit(self, key: Key) -> Any:
        if unlimited(self._most[key]):
            raise ModelError(f"nothing limits the flow through {self._graph.units[key]}: give it a capacity")
        return self._most[key]

    def _loads(self, formulation: str) -> dict[Key, dict[str, Any]]:
        """Follow the streams from the sources down, and mix them in the pools."""
        graph, by_source = self._graph, formulation != "split"
        level = {name: {k: self._value(v) for k, v in unit.quality.items()} for name, unit in graph.nodes.items()}
        streams: dict[Key, Stream] = {}
        for name in graph.order:
            unit, outlets = graph.nodes[name], graph.outlets[name]
            if unit.kind == "source":
                keys: list[Key] = [name, *outlets]
                for key in keys:
                    amount = Amount(self.flow[key], self._most[key])
                    streams[key] = {name: amount} if by_source else _loads_of(amount, level[name])
                continue
            streams[name] = stream = merged([streams[pipe] for pipe in graph.inlets[name]])
            if by_source:
                for source, amount in stream.items():
                    stream[source] = amount._replace(most=least(amount.most, self._most[source], self._most[name]))
            if unit.kind == "pool":
                streams.update(zip(outlets, self._mixed(name, stream, formulation), strict=True))
        if not by_source:
            nothing = Amount(0.0, 0.0)
            return {key: {k: ca.SX(s.get(k, nothing).flow) for k in graph.qualities} for key, s in streams.items()}
        return {
            key: {k: ca.SX(total(level[source][k] * part.flow for source, part in s.items())) for k in graph.qualities}
            for key, s in streams.items()
        }

    def _mixed(self, name: str, stream: Stream, formulation: str) -> list[Stream]:
        outlets = {label(pipe): Amount(self.flow[pipe], self._most[pipe]) for pipe in self._graph.outlets[name]}
        if outlets or self._graph.inlets[name]:
            self.subject_to(self.flow[name] == total(out.flow for out in outlets.values()), name=f"balance of {name}")
        if len(outlets) <= 1 or not stream:
            return [stream] * len(outlets)
        if not self._graph.qualities:
            return [{}] * len(outlets)
        if len(stream) == 1 and formulation != "split":
            return [dict.fromkeys(stream, outlet) for outlet in outlets.values()]
        throughput = Amount(self.flow[name], self._finite_limit(name))
        return FORMULATIONS[formulation](self, Pool(name, stream, throughput, outlets))

    def _limit_flow(self, unit: Unit) -> None:
        """(B.1a-c), (B.2d-e) and (B.3a), with lower limits for every kind of unit."""
        key, name = unit.key, label(unit.key)
        flow, size, capacity = self.flow[key], self.size[key], self._value(unit.capacity)
        if unit.design == "binary" and not isinstance(unit.capacity, Uncertain):
            capacity = least(capacity, self._finite_limit(key))
        in_bounds = unit.kind == "pipe" and unit.design == "existing" and isinstance(capacity, float)
        if not unlimited(capacity) and not in_bounds and not flow.is_zero():
            word = "demand" if unit.kind == "terminal" else "capacity"
            self.subject_to(flow <= capacity * size, name=f"{word} of {name}")
        if unit.min_flow:
            if flow.is_zero() and unit.design == "existing":
                raise ModelError(f"{unit} has a min_flow but no pipe")
            self.subject_to(flow >= self._value(unit.min_flow) * size, name=f"min_flow of {name}")
        if unit.max_share != 1:
            self.subject_to(flow <= self._value(unit.max_share) * self.flow[key[1]], name=f"max_share of {name}")

    def _limit_quality(self, unit: Unit) -> None:
        """(B.3b), and its lower twin."""
        flow, load = self.flow[unit.key], self.load[unit.key]
        for word, sign, limits in ("max", 1, unit.max_quality), ("min", -1, unit.min_quality):
            for quality, limit in limits.items():
                if not (excess := sign * (load[quality] - self._value(limit) * flow)).is_zero():
                    self.subject_to(excess <= 0, name=f"{word} {quality} of {label(unit.key)}")

    def _tie_pipes(self, name: str, full_topology: bool) -> None:
        """The topology rows (B.1d-f), (B.2f-k) and (B.3c-e) of a node that is still to be built.

        They are rules of the design, so an uncertain capacity counts at its mean. An existing pipe forces nothing.
        """
        graph, node, size = self._graph, self._graph.nodes[name], self.size
        capacity = mean(node.capacity)
        matched = capacity < math.inf and (node.kind == "source" or full_topology)

        def built(pipe: Pipe) -> Any:
            full = mean(graph.units[pipe].capacity)
            return full if full == math.inf else full * size[pipe]

        for side, pipes in ("inlets", graph.inlets[name]), ("outlets", graph.outlets[name]):
            for pipe in pipes:
                if graph.units[pipe].design == "existing":
                    continue
                if matched and not unlimited(built(pipe)):
                    self.subject_to(built(pipe) <= capacity * size[name], name=f"{label(pipe)} fits {name}")
                if node.design == "binary" and not (
                    matched and capacity <= mean(graph.units[pipe].capacity) < math.inf
                ):
                    self.subject_to(size[pipe] <= size[name], name=f"{label(pipe)} needs {name}")
            if matched and pipes and not unlimited(room := total(map(built, pipes))):
                self.subject_to(capacity * size[name] <= room, name=f"{name} fits its {side}")


def _loads_of(amount: Amount, levels: dict[str, Any]) -> Stream:
    """The load of each quality in a source's flow. A level may be negative, as a pour point is."""
    if unlimited(amount.most):
        return {name: Amount(level * amount.flow, math.inf, -math.inf) for name, level in levels.items()}
    return {
        name: Amount(level * amount.flow, ca.fmax(level, 0.0) * amount.most, ca.fmin(level, 0.0) * amount.most)
        for name, level in levels.items()
    }
