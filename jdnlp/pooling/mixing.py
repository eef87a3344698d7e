"""The formulations: ways to say that every outlet of a pool carries the same mixture.

A stream maps each thing that is tracked to how much of it flows. Each formulation takes the stream that enters a pool,
adds its variables and rows, and gives the stream of each outlet.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca

from jdnlp.modelling.model import Model
from jdnlp.pooling.graph import least, total


class Amount(NamedTuple):
    flow: Any
    most: Any
    lowest: Any = 0.0


Stream = dict[str, Amount]


def merged(streams: list[Stream]) -> Stream:
    parts: dict[str, list[Amount]] = {}
    for stream in streams:
        for key, amount in stream.items():
            parts.setdefault(key, []).append(amount)
    return {key: Amount(*map(total, zip(*amounts, strict=True))) for key, amounts in parts.items()}


@dataclass(frozen=True, eq=False)
class Pool:
    """A pool with several outlets and several sources."""

    name: str
    stream: Stream
    throughput: Amount
    outlets: Mapping[str, Amount]
    """The flow of each outlet, under the pipe's label."""

    @property
    def is_bottleneck(self) -> bool:
        """Whether the pool's limit may say more than those of its outlets."""
        spare = total(outlet.most for outlet in self.outlets.values()) - self.throughput.most
        return not isinstance(spare, float) or spare > 0


def _variable(m: Model, name: str, amount: Amount) -> ca.SX:
    """The amount as a single variable, so that a product with it is one term and has its limits."""
    if amount.flow.is_symbolic():
        return amount.flow
    variable = m.second_stage(name, lb=amount.lowest, ub=amount.most)
    m.subject_to(variable == amount.flow, name=name)
    return variable


def _fractions(m: Model, name: str, count: int) -> list[ca.SX]:
    fractions = m.second_stage(name, count, lb=0, ub=1)
    m.subject_to(ca.sum1(fractions) == 1, name=f"sum of {name}")
    return ca.vertsplit(fractions)


def _product(m: Model, name: str, product: ca.SX, most: Any, lowest: Any = 0.0) -> Amount:
    variable = m.second_stage(name, lb=lowest, ub=most)
    m.subject_to(variable == product, name=f"mixing of {name}")
    return Amount(variable, most, lowest)


def split_qualities(m: Model, pool: Pool) -> list[Stream]:
    """The paper's (B.2a-c): an outlet takes the same fraction of the pool's flow and of each quality's load."""
    fractions = _fractions(m, f"split {pool.name}", len(pool.outlets))
    throughput = _variable(m, f"flow {pool.name}", pool.throughput)
    streams: list[Stream] = [{} for _ in pool.outlets]
    for fraction, (pipe, outlet) in zip(fractions, pool.outlets.items(), strict=True):
        m.subject_to(outlet.flow == fraction * throughput, name=f"mixing of flow {pipe}")
    for quality, amount in pool.stream.items():
        load = _variable(m, f"load {pool.name}: {quality}", amount)
        for stream, fraction, pipe in zip(streams, fractions, pool.outlets, strict=True):
            stream[quality] = _product(m, f"load {pipe}: {quality}", fraction * load, amount.most, amount.lowest)
        # Redundant, but the hulls of the products do not imply it.
        m.subject_to(total(s[quality].flow for s in streams) == load, name=f"balance of {pool.name}: {quality}")
    return streams


def split_sources(m: Model, pool: Pool) -> list[Stream]:
    """An outlet takes the same fraction of each source's flow through the pool.

    The hull of such a product is exact where the source runs at its limit. Two outlets need only one fraction: the
    second takes what the first leaves, which has the same hull.
    """
    pair = len(pool.outlets) == 2
    if pair:
        fractions = [fraction := m.second_stage(f"split {pool.name}", lb=0, ub=1), 1 - fraction]
    else:
        fractions = _fractions(m, f"split {pool.name}", len(pool.outlets))
    streams: list[Stream] = [{} for _ in pool.outlets]
    for source, amount in pool.stream.items():
        held = _variable(m, f"flow {pool.name} from {source}", amount)
        for stream, fraction, (pipe, outlet) in zip(streams, fractions, pool.outlets.items(), strict=True):
            most = least(amount.most, outlet.most)
            if pair and stream is streams[1]:
                stream[source] = Amount(held - streams[0][source].flow, most)
            else:
                stream[source] = _product(m, f"flow {pipe} from {source}", fraction * held, most)
        if not pair:
            m.subject_to(total(s[source].flow for s in streams) == held, name=f"balance of {pool.name}: {source}")
    spare = total(amount.most for amount in pool.stream.values()) - pool.throughput.most
    for stream, fraction, (pipe, outlet) in zip(streams, fractions, pool.outlets.items(), strict=True):
        if not (pair and stream is streams[1]):  # the pool's own balance gives that one
            m.subject_to(total(part.flow for part in stream.values()) == outlet.flow, name=f"sources of {pipe}")
        if not isinstance(spare, float) or spare > 0:
            m.subject_to(outlet.flow <= pool.throughput.most * fraction, name=f"split of capacity to {pipe}")
    return streams


def share_sources(m: Model, pool: Pool) -> list[Stream]:
    """The pq form: a source has the same share of every outlet. Both families of redundant rows are stated."""
    shares = _fractions(m, f"share {pool.name}", len(pool.stream))
    streams: list[Stream] = [{} for _ in pool.outlets]
    for share, (source, amount) in zip(shares, pool.stream.items(), strict=True):
        for stream, (pipe, outlet) in zip(streams, pool.outlets.items(), strict=True):
            most = least(amount.most, outlet.most)
            stream[source] = _product(m, f"flow {pipe} from {source}", share * outlet.flow, most)
        leaving = total(stream[source].flow for stream in streams)
        m.subject_to(leaving == amount.flow, name=f"balance of {pool.name}: {source}")
        if pool.is_bottleneck:
            m.subject_to(leaving <= pool.throughput.most * share, name=f"share of capacity of {pool.name}: {source}")
    for stream, (pipe, outlet) in zip(streams, pool.outlets.items(), strict=True):
        m.subject_to(total(part.flow for part in stream.values()) == outlet.flow, name=f"sources of {pipe}")
    return streams


def fewest_fractions(m: Model, pool: Pool) -> list[Stream]:
    """Track sources in the form that leaves fewer fractions to branch on: one for each outlet, or for each source."""
    return (split_sources if len(pool.outlets) <= len(pool.stream) else share_sources)(m, pool)


FORMULATIONS: dict[str, Callable[[Model, Pool], list[Stream]]] = {
    "auto": fewest_fractions,
    "sources": split_sources,
    "pq": share_sources,
    "split": split_qualities,
}
