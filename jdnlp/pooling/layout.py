"""Where the nodes and pipes of a network go in a picture: in columns, with few crossings (Sugiyama's method)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from jdnlp.pooling.graph import Graph, Pipe

SWEEPS = 8
SHUFFLES = 12
PASSAGE = 0.3
"""The height that a pipe takes where it passes a column, as a share of a node's."""

Neighbours = Mapping[Hashable, list[Hashable]]


def _columns(graph: Graph) -> dict[str, int]:
    column: dict[str, int] = {}
    for name in graph.order:
        first = int(graph.nodes[name].kind != "source")
        column[name] = max((column[start] + 1 for start, _ in graph.inlets[name]), default=first)
    terminals = [name for name, unit in graph.nodes.items() if unit.kind == "terminal"]
    return column | dict.fromkeys(terminals, 1 + max(column[name] for name in column if name not in terminals))


def _crossings(columns: list[list[Hashable]], after: Neighbours) -> int:
    rank = {stop: k for stops in columns for k, stop in enumerate(stops)}
    pairs = (pair for stops in columns for pair in combinations(stops, 2))
    return sum(rank[a] > rank[b] for upper, lower in pairs for a in after[upper] for b in after[lower])


def _untangled(columns: list[list[Hashable]], before: Neighbours, after: Neighbours) -> list[list[Hashable]]:
    """Sort each column by where its neighbours are, from a few starts, and keep the order that crosses least."""
    random, tried = np.random.default_rng(0), [[list(stops) for stops in columns]]
    for _ in range(SHUFFLES):
        rank = {stop: k for stops in columns for k, stop in enumerate(stops)}
        for sweep in range(SWEEPS):
            side, order = (after, columns[::-1]) if sweep % 2 else (before, columns)
            for stops in order:
                middle = {s: sum(rank[n] for n in side[s]) / len(side[s]) if side[s] else rank[s] for s in stops}
                stops.sort(key=middle.__getitem__)
                rank.update((stop, k) for k, stop in enumerate(stops))
        tried.append([list(stops) for stops in columns])
        columns = [[stops[k] for k in random.permutation(len(stops))] for stops in columns]
    return min(tried, key=lambda order: _crossings(order, after))


def _heights(columns: list[list[Hashable]], before: Neighbours, after: Neighbours) -> dict[Hashable, float]:
    """Pull each stop level with its neighbours, as far as the order and the room that each needs allow."""
    stacks, height = [], dict[Hashable, float]()
    for stops in columns:
        room = np.array([1.0 if isinstance(stop, str) else PASSAGE for stop in stops])
        stacks.append(np.cumsum(room) - room / 2 - room.sum() / 2)
        height.update(zip(stops, stacks[-1], strict=True))
    for _ in range(4 * SWEEPS):
        for stops, stack in zip(columns, stacks, strict=True):
            wanted = np.array([np.mean([height[n] for n in (stop, *before[stop], *after[stop])]) for stop in stops])
            height.update(zip(stops, stack + isotonic_regression(wanted - stack).x, strict=True))
    return height


def layout(graph: Graph) -> tuple[dict[str, tuple[int, float]], dict[Pipe, list[tuple[int, float]]]]:
    """The column and height of each node, and of each pipe in every column from its start to its end."""
    column = _columns(graph)
    place: dict[Hashable, int] = {name: column[name] for name in graph.nodes}
    routes: dict[Pipe, list[Hashable]] = {}
    before, after = defaultdict[Hashable, list[Hashable]](list), defaultdict[Hashable, list[Hashable]](list)
    for pipe in graph.pipes:
        passages = {(pipe, k): k for k in range(column[pipe[0]] + 1, column[pipe[1]])}
        place.update(passages.items())
        routes[pipe] = [pipe[0], *passages, pipe[1]]
        for a, b in pairwise(routes[pipe]):
            after[a].append(b)
            before[b].append(a)
    columns = [[stop for stop in place if place[stop] == k] for k in sorted(set(place.values()))]
    height = _heights(_untangled(columns, before, after), before, after)
    at = {stop: (place[stop], -float(height[stop])) for stop in place}
    return {name: at[name] for name in graph.nodes}, {pipe: [at[s] for s in route] for pipe, route in routes.items()}
