"""Scenarios as a table: a column for each uncertain number, and a probability and a name for each row."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jdnlp import checks
from jdnlp.distributions import cells, draws, marginals
from jdnlp.errors import ModelError
from relaxations.form import Array


def _whole(number: Any, what: str) -> int:
    if isinstance(number, bool) or not isinstance(number, int | np.integer) or number < 1:
        raise ModelError(f"{what} must be a whole number of at least 1, not {number!r}")
    return checks.scenario_count(int(number))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ScenarioTable:
    """The data of `Model.problem`. `table["demand"]` is a column, and `len(table)` counts the scenarios."""

    columns: Mapping[str, Array]
    probabilities: Array
    names: tuple[str, ...]

    def __init__(self, columns: Mapping[str, Any], probabilities: Any = None, names: Iterable[Any] | None = None):
        arrays = {name: checks.numbers(values, f"the data of {name!r}") for name, values in columns.items()}
        lengths = {name: len(column) for name, column in arrays.items()}
        if len(set(lengths.values())) > 1:
            raise ModelError(f"the data is ragged: the parameters have different numbers of scenarios, {lengths}")
        count = checks.scenario_count(
            next(iter(lengths.values()), 1 if probabilities is None else np.size(probabilities))
        )
        called = tuple(map(str, range(count) if names is None else names))
        for name, times in Counter(called).items():
            if times > 1:
                raise ModelError(f"the scenario name {name!r} is used twice")
        self.__dict__.update(columns=arrays, probabilities=checks.distribution(probabilities, count), names=called)

    @classmethod
    def grid(cls, count: int | Mapping[str, int], **distributions: Any) -> ScenarioTable:
        """Every combination of `count` values of each distribution, by the paper's rule."""
        counts = count if isinstance(count, Mapping) else dict.fromkeys(distributions, _whole(count, "count"))
        arrays = {name: marginals(name, given) for name, given in distributions.items()}
        axes = [
            cells(entry, _whole(counts.get(name), f"the count of {name}"))
            for name, array in arrays.items()
            for entry in array.flat
        ]
        total = stride = checks.scenario_count(math.prod(len(values) for values, _ in axes))
        points, probabilities = [], np.ones(total)
        for values, mass in axes:
            stride //= len(values)
            cell = np.arange(total) // stride % len(values)
            points.append(values[cell])
            probabilities *= mass[cell]
        entries = iter(points)
        columns = {
            name: np.column_stack([next(entries) for _ in array.flat]).reshape(total, *array.shape)
            for name, array in arrays.items()
        }
        return cls(columns, probabilities)

    @classmethod
    def sample(cls, size: int, seed: Any, *, method: str = "monte_carlo", **distributions: Any) -> ScenarioTable:
        """`size` equally likely scenarios. The same seed gives the same table."""
        size = _whole(size, "size")
        return cls(draws(distributions, size, seed, method), np.full(size, 1 / size))

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]
