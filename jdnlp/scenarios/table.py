"""Scenarios as a table: a column for each uncertain number, and a probability and a name for each row."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jdnlp.base import checks, text
from jdnlp.base.errors import ModelError
from jdnlp.scenarios import delimited, layout, series, workbook
from jdnlp.scenarios.cells import written
from jdnlp.scenarios.distributions import cells, draws, marginals, seeded
from jdnlp.scenarios.reduction import representatives
from jdnlp.scenarios.words import key, mention
from relaxations.form import Array


def whole(number: Any, what: str) -> int:
    if isinstance(number, bool) or not isinstance(number, int | np.integer) or number < 1:
        raise ModelError(f"{what} must be a whole number of at least 1, not {number!r}")
    return checks.scenario_count(int(number))


def combinations(sizes: Sequence[int]) -> Iterator[Array]:
    """For each axis of a grid, its index at every point. The last axis runs fastest."""
    stride = math.prod(sizes)
    points = np.arange(stride)
    for size in sizes:
        stride //= size
        yield points // stride % size


def _column(name: Any, given: Any) -> Array:
    if not isinstance(name, str):
        raise ModelError(f"a column's name must be a string, not {name!r}")
    values = checks.numbers(given, f"the data of {name!r}")
    if values.ndim == 0:
        raise ModelError(f"the data of {name!r} is one number, but it must have a value for each scenario")
    return values


def _names(given: Iterable[Any] | None, count: int) -> tuple[str, ...]:
    names = tuple(map(str, range(count) if given is None else given))
    if len(names) != count:
        raise ModelError(f"there are {len(names)} names for {count} scenarios")
    for name, times in Counter(names).items():
        if times > 1:
            raise ModelError(f"the scenario name {name!r} is used twice")
    return names


def _reading(decimal: str | None, ignore: Iterable[str]) -> tuple[str | None, Iterable[str]]:
    if decimal not in (None, ".", ","):
        raise ModelError(f"decimal must be '.' or ',', not {decimal!r}")
    return decimal, [ignore] if isinstance(ignore, str) else ignore


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ScenarioTable:
    """The data of `Model.problem`. `table["demand"]` is a column, and `len(table)` counts the scenarios.

    Parameters
    ----------
    columns
        Maps each parameter's name to its values, scenario axis first.
    probabilities
        One for each scenario. They are equal by default.
    names
        What results and messages call the scenarios. They go by their positions by default.

    Examples
    --------
    >>> ScenarioTable({"demand": [80, 130]}, probabilities=[0.4, 0.6], names=["low", "high"])
    ScenarioTable(2 scenarios, columns ['demand'])
    """

    columns: Mapping[str, Array]
    probabilities: Array
    names: tuple[str, ...]

    def __init__(self, columns: Mapping[str, Any], probabilities: Any = None, names: Iterable[Any] | None = None):
        if not isinstance(columns, Mapping):
            raise ModelError(f"columns must map names to values, but it is a {type(columns).__name__}")
        arrays = {name: _column(name, values) for name, values in columns.items()}
        lengths = checks.even_lengths(arrays)
        weights = None if probabilities is None else checks.numbers(probabilities, "probabilities")
        listed = None if names is None else list(names)
        count = checks.scenario_count([*lengths, len(listed or "0") if weights is None else weights.size][0])
        called = _names(listed, count)
        checks.same_order(columns, probabilities, called)
        if weights is not None and listed and weights.size == count and weights.min() < 0:
            raise ModelError(f"the probability of scenario {called[weights.argmin()]!r} is negative: {weights.min():g}")
        self.__dict__.update(columns=arrays, probabilities=checks.distribution(weights, count), names=called)

    @classmethod
    def grid(cls, count: int | Mapping[str, int], **distributions: Any) -> ScenarioTable:
        """Every combination of `count` values of each distribution, by the paper's rule.

        The values are the midpoints of equal cells of the mean ± 3 standard deviations, cut to the distribution's
        support, and the end cells take the probability of the tails. A discrete distribution keeps its own values.

        Parameters
        ----------
        count
            The number of values of each distribution, or a mapping from each name to its own number.
        **distributions
            Independent `scipy.stats` distributions by name. A number is certain, and a list makes a vector.

        Examples
        --------
        >>> from scipy.stats import norm
        >>> table = ScenarioTable.grid(3, demand=norm(180, 10))
        >>> table["demand"].tolist(), table.probabilities.round(3).tolist()
        ([160.0, 180.0, 200.0], [0.159, 0.683, 0.159])
        """
        counts = count if isinstance(count, Mapping) else dict.fromkeys(distributions, whole(count, "count"))
        arrays = {name: marginals(name, given) for name, given in distributions.items()}
        axes = [
            cells(entry, whole(counts.get(name), f"the count of {name}"))
            for name, array in arrays.items()
            for entry in array.flat
        ]
        sizes = [len(values) for values, _ in axes]
        total = checks.scenario_count(math.prod(sizes))
        points, probabilities = [], np.ones(total)
        for (values, mass), cell in zip(axes, combinations(sizes), strict=True):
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
        """`size` equally likely scenarios. The same seed gives the same table.

        Parameters
        ----------
        size
            The number of scenarios. Sobol points are best balanced at a power of 2.
        seed
            A whole number, or a NumPy `Generator`.
        method
            "monte_carlo", "latin_hypercube" or "sobol".
        **distributions
            As for `grid`. Monte Carlo also takes a joint distribution, such as `multivariate_normal`, for a vector.

        Examples
        --------
        >>> from scipy.stats import uniform
        >>> table = ScenarioTable.sample(4, 0, method="latin_hypercube", price=uniform(0, 4))
        >>> sorted(table["price"].astype(int).tolist())
        [0, 1, 2, 3]
        """
        size = whole(size, "size")
        return cls(draws(distributions, size, seed, method), np.full(size, 1 / size))

    @classmethod
    def read_csv(
        cls,
        path: str | os.PathLike[str],
        *,
        decimal: str | None = None,
        encoding: str | None = None,
        ignore: Iterable[str] = (),
    ) -> ScenarioTable:
        """A table with a row for each scenario, from a CSV file as any spreadsheet saves it.

        A column headed "scenario" or "name" holds the names, and one headed "probability" the probabilities.

        Parameters
        ----------
        decimal
            "." or ",". It is needed only where the file leaves open what a number such as 1,234 means.
        encoding
            Needed only for a code page other than Windows-1252.
        ignore
            The headers of columns to leave out.
        """
        options = _reading(decimal, ignore)
        content = text.read_text(path, encoding)
        with text.blaming(path):
            return cls(*series.wide(delimited.sheet(content, *options)).contents())

    @classmethod
    def read_excel(
        cls, path: text.FilePath, sheet: int | str = 0, *, decimal: str | None = None, ignore: Iterable[str] = ()
    ) -> ScenarioTable:
        """What `read_csv` gives, by the same rules, from an .xlsx workbook. It needs the extra `excel`.

        Parameters
        ----------
        sheet
            The sheet's name, or its position from 0.
        decimal, ignore
            As for `read_csv`. The decimal mark matters only for numbers that are stored as text.
        """
        options = _reading(decimal, ignore)
        content = text.read_bytes(path)
        with text.blaming(path):
            return cls(*series.wide(workbook.sheet(content, sheet, *options)).contents())

    def reduce(self, count: int, *, seed: Any = 0) -> ScenarioTable:
        """`count` of the table's own rows, such as typical days. Each other row's probability goes to the nearest.

        The rows are chosen by k-means, with each column scaled to the same variance. They approximate the table:
        what is proven for them is not proven for it, and rare extremes may be gone. `evaluate` a design on the whole.

        Examples
        --------
        >>> table = ScenarioTable({"demand": [10, 11, 12, 50]}).reduce(2)
        >>> table["demand"].tolist(), table.probabilities.tolist(), table.names
        ([11.0, 50.0], [0.75, 0.25], ('1', '3'))
        """
        count, generator = whole(count, "count"), seeded(seed)
        if count > len(self):
            raise ModelError(f"a table of {len(self):,} scenarios cannot be reduced to {count:,}")
        if count == len(self):
            return self
        rows, probabilities = representatives(self.columns.values(), self.probabilities, count, generator)
        columns = {name: column[rows] for name, column in self.columns.items()}
        return type(self)(columns, probabilities, [self.names[row] for row in rows])

    def __repr__(self) -> str:
        return f"ScenarioTable({len(self):,} scenarios, columns {list(self.columns)})"

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: str) -> bool:
        return key(str(name)) in map(key, self.columns)

    def __getitem__(self, name: str) -> Array:
        """A column by its header, in any letter case."""
        for header in [name] if name in self.columns else (h for h in self.columns if key(h) == key(str(name))):
            return self.columns[header]
        raise KeyError(f"there is no column {name!r}. The columns are {list(self.columns)}")


def facing(table: ScenarioTable, parameters: Collection[str]) -> ScenarioTable:
    """A table with a row for each scenario. One whose rows are called as the parameters are is turned."""
    flat = table.columns and all(column.ndim == 1 for column in table.columns.values())
    if not flat or mention(list(table.columns), parameters) or not mention(table.names, parameters):
        return table
    rows = zip(table.names, *table.columns.values(), strict=True)
    found = [layout.Row(line, list(map(written, row))) for line, row in enumerate(rows)]
    return ScenarioTable(*layout.turned(list(table.columns), found).contents(parameters))
