"""A solution in the network's own terms."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.base.tolerances import FEASIBILITY
from jdnlp.pooling.graph import Graph
from jdnlp.pooling.picture import Look, draw
from jdnlp.pooling.units import Key, Number, Uncertain, Unit, label, mean
from jdnlp.results.result import Result
from relaxations.form import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plan:
    """What to build, and how it runs. `Network.plan` makes one, and printing it gives a report.

    A node goes by its name, and a pipe by the pair of its ends.

    Attributes
    ----------
    size
        How much of each unit is there, from 0 to 1. An existing unit has 1.
    capacity
        That share of its capacity, or of a terminal's demand. An uncertain one counts at its mean.
    built
        The units to build.
    investment
        What they cost.
    flow, expected_flow
        The flow through each unit by scenario, and its mean.
    quality
        `quality[unit][name]` is the level by scenario. It is NaN where nothing flows.
    """

    def __init__(self, name: str, graph: Graph, result: Result) -> None:
        if not isinstance(result, Result):
            raise ModelError(f"expected the Result of a solve, not a {type(result).__name__}")
        self.name, self.result, self._graph = name, result, graph
        units = graph.units
        self.size: dict[Key, float] = {
            key: 1.0 if unit.design == "existing" else float(self._variable("size", unit))
            for key, unit in units.items()
        }
        self.flow: dict[Key, Array] = {pipe: self._variable("flow", units[pipe]) for pipe in graph.pipes}
        self._zero = np.zeros(len(result.problem.names))
        self.flow |= {node: sum((self.flow[pipe] for pipe in graph.through(node)), self._zero) for node in graph.nodes}
        self._trickle = FEASIBILITY * max(1.0, *(flow.max() for flow in self.flow.values()))
        self.expected_flow = {key: self._expected(self.flow[key]) for key in units}
        self.capacity = {key: size and size * mean(units[key].capacity) for key, size in self.size.items()}
        self.built = [key for key, unit in units.items() if unit.design != "existing" and self._is_there(key)]
        self._spent = {key: self.size[key] * self._expected(self._values(u.investment)) for key, u in units.items()}
        self.investment = sum(self._spent.values())
        self.quality = self._qualities()

    def _variable(self, word: str, unit: Unit) -> Any:
        try:
            return self.result[f"{word} {label(unit.key)}"]
        except KeyError:
            raise ModelError(f"the result is of another network: it has no {word} of {unit}") from None

    def _values(self, number: Number) -> Array:
        return self._zero + (self.result.value(ca.SX.sym(number.name)) if isinstance(number, Uncertain) else number)

    def _expected(self, values: Array) -> float:
        return float(np.average(values, weights=self.result.problem.probabilities))

    def _is_there(self, key: Key) -> bool:
        """A size within the solvers' tolerance of 0 is none, unless the unit is so large that it is used."""
        return self.size[key] > FEASIBILITY or (self.size[key] > 0 and bool(self._runs(key).any()))

    def _runs(self, key: Key) -> Array:
        """By scenario, whether the flow is more than a solver's rounding."""
        return self.flow[key] > self._trickle

    def _qualities(self) -> dict[Key, dict[str, Array]]:
        """Mix the flows anew from the sources down, which is the same for every formulation."""
        graph, level = self._graph, dict[str, dict[str, Array]]()
        for node in graph.order:
            if given := graph.nodes[node].quality:
                level[node] = {name: self._values(given[name]) for name in graph.qualities}
                continue
            mixed = np.where(self.flow[node] > 0, self.flow[node], 1.0)
            level[node] = {
                name: sum((self.flow[pipe] * level[pipe[0]][name] for pipe in graph.inlets[node]), self._zero) / mixed
                for name in graph.qualities
            }
        found = {}
        for key in graph.units:
            levels, runs = level[key if isinstance(key, str) else key[0]], self._runs(key)
            found[key] = {name: np.where(runs, values, np.nan) for name, values in levels.items()}
        return found

    def _record(self, key: Key) -> dict[str, Any]:
        unit = self._graph.units[key]
        return {
            **({"name": key} if isinstance(key, str) else {"from": key[0], "to": key[1]}),
            "kind": unit.kind,
            "design": unit.design,
            "build": key in self.built,
            "size": self.size[key],
            "capacity": self.capacity[key] if self.capacity[key] < math.inf else None,
            "investment": self._spent[key],
            "expected_flow": self.expected_flow[key],
            "flow": self.flow[key].tolist(),
            "quality": {
                name: [None if math.isnan(level) else level for level in levels.tolist()]
                for name, levels in self.quality[key].items()
            },
        }

    def records(self) -> list[dict[str, Any]]:
        """A plain dictionary for each unit, for JSON or `pandas.DataFrame`. None stands for NaN and for no limit."""
        return [self._record(key) for key in self._graph.units]

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """A picture of the units, built or not, with capacities and expected flows. It is saved to `path`, if given."""
        return draw(self.name, self._graph, {key: self._look(key) for key in self._graph.units}, path)

    def _look(self, key: Key) -> Look:
        is_new = self._graph.units[key].design != "existing"
        state = "to build" if key in self.built else "not built" if is_new else "existing"
        return Look(state, self.expected_flow[key] * self._runs(key).any(), self.capacity[key])

    def _span(self, values: Array) -> str:
        known = values[~np.isnan(values)]
        ends = dict.fromkeys(_digits(end) for end in (known.min(), known.max())) if known.size else ["-"]
        return " to ".join(ends)

    def __repr__(self) -> str:
        return f"Plan({self.name!r}, {len(self.built)} units to build for {_digits(self.investment)})"

    def __str__(self) -> str:
        units, qualities = self._graph.units, self._graph.qualities
        design = [["build", "size", "capacity", "investment"]]
        for key in self.built:
            limit = _digits(self.capacity[key]) if self.capacity[key] < math.inf else "-"
            design.append([_title(units[key]), f"{self.size[key]:.1%}", limit, _digits(self._spent[key])])
        design.append(["total", "", "", _digits(self.investment)])
        running = [["run", "expected flow", "flow", *qualities]]
        for key in filter(lambda key: self._runs(key).any(), units):
            flow = np.where(self._runs(key), self.flow[key], 0.0)
            spans = map(self._span, [flow, *self.quality[key].values()])
            running.append([_title(units[key]), _digits(self.expected_flow[key]), *spans])
        left = [label(key) for key, unit in units.items() if unit.design != "existing" and key not in self.built]
        parts = [self.name, _table(design) * bool(self.built), f"not built: {', '.join(left)}" * bool(left)]
        return "\n\n".join(filter(None, [*parts, _table(running) if running[1:] else "nothing flows"]))


def _digits(number: float) -> str:
    """About four digits, and no exponent for a large number."""
    return f"{number:,.0f}" if abs(number) >= 999.5 else f"{number + 0.0:.4g}"


def _title(unit: Unit) -> str:
    return f"  {unit.kind} {label(unit.key)}"


def _table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
