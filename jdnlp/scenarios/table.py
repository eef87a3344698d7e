"""Scenarios as a table: a column for each uncertain number, and a probability and a name for each row."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jdnlp.base import checks, text
from jdnlp.base.errors import ModelError
from jdnlp.base.html import table_html
from jdnlp.scenarios import delimited, layout, naming, periods, series, timelines, workbook
from jdnlp.scenarios.cells import written
from jdnlp.scenarios.distributions import cells, draws, marginals, seeded
from jdnlp.scenarios.entries import Headers, with_headers
from jdnlp.scenarios.means import matching
from jdnlp.scenarios.reduction import representatives
from jdnlp.scenarios.words import key, mention
from relaxations.form import Array

_REORDERED = "its rows have been reordered"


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


def _column(name: Any, given: Any) -> tuple[Array, Headers]:
    if not isinstance(name, str):
        raise ModelError(f"a column's name must be a string, not {name!r}")
    return with_headers(given, f"the data of {name!r}")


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
        Maps each parameter's name to its values, scenario axis first, or to one number for all scenarios.
    probabilities
        One for each scenario, in their order or by name. They are equal by default.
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

    # What a table remembers of its origin. These also serve the pickles that have none of it.
    _rows: ClassVar[tuple[str, ...]] = ()
    """The labels that its rows came with, by which a Series of probabilities is aligned."""
    _headers: ClassVar[Mapping[str, Headers]] = {}
    _disorder: ClassVar[str] = ""
    """Why its rows have no order in time, if they have none."""

    def __init__(self, columns: Mapping[str, Any], probabilities: Any = None, names: Iterable[Any] | None = None):
        if not isinstance(columns, Mapping):
            raise ModelError(f"columns must map names to values, but it is a {type(columns).__name__}")
        found = {name: _column(name, values) for name, values in columns.items()}
        lengths = checks.even_lengths({name: values for name, (values, _) in found.items() if values.ndim})
        given, listed = naming.named(probabilities), None if names is None else list(names)
        weights = None if probabilities is None else checks.numbers(given.values, "probabilities")
        for name in found if not lengths and weights is None and listed is None else ():
            raise ModelError(f"the data of {name!r} is one number, but some column must have a value for each scenario")
        count = checks.scenario_count([*lengths, len(listed or "0") if weights is None else weights.size][0])
        arrays = {name: values if values.ndim else np.full(count, values) for name, (values, _) in found.items()}
        called = _names(listed, count)
        rows = naming.common_rows(columns, called) or (() if listed is None else called)
        if weights is not None:
            weights = naming.weights_in_order(given._replace(values=weights), called, rows)
        if weights is not None and listed and weights.size == count and weights.min() < 0:
            raise ModelError(f"the probability of scenario {called[weights.argmin()]!r} is negative: {weights.min():g}")
        self.__dict__.update(columns=arrays, probabilities=checks.distribution(weights, count), names=called)
        self._noting(
            _rows=rows or given.names * (not given.counted),
            _headers={name: headers for name, (_, headers) in found.items() if headers},
            _disorder=next(filter(None, map(disorder, columns.values())), ""),
        )

    def _noting(self, **origin: Any) -> ScenarioTable:
        self.__dict__.update(origin)
        return self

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
        axes, total = [], 1
        for name, array in arrays.items():
            for entry in array.flat:
                axes.append(cells(entry, whole(counts.get(name), f"the count of {name}")))
                # Each entry of a long vector takes time, and the first few are enough to pass the limit.
                total = checks.scenario_count(total * len(axes[-1][0]), at_least=True)
        sizes = [len(values) for values, _ in axes]
        points, probabilities = [], np.ones(total)
        for (values, mass), cell in zip(axes, combinations(sizes), strict=True):
            points.append(values[cell])
            probabilities *= mass[cell]
        entries = iter(points)
        columns = {
            name: np.column_stack([next(entries) for _ in array.flat]).reshape(total, *array.shape)
            for name, array in arrays.items()
        }
        return cls(columns, probabilities)._noting(_disorder="it is a grid of distributions")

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
        return cls(draws(distributions, size, seed, method), np.full(size, 1 / size))._noting(
            _disorder="it is a sample"
        )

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

    @classmethod
    def from_series(
        cls, frame: Any, period: Any = "D", *, decimal: str | None = None, encoding: str | None = None,
        ignore: Iterable[str] = (), sheet: int | str = 0,
    ) -> ScenarioTable:  # fmt: skip
        """An equally likely scenario for each period of a time series, in order and named by its start.

        A column has an entry for each step of the period, such as the 24 hours of a day by the local clock. Where the
        clocks change, the skipped hour is interpolated and the repeated one is averaged, with a warning.

        Parameters
        ----------
        frame
            A DataFrame or a Series with times as its index or in a column, or the path of a CSV or .xlsx file.
        period
            A fixed length such as "D", "W", "3D" or "6h", or a number of rows.
        decimal, encoding, ignore, sheet
            As for `read_csv` and `read_excel`.

        Examples
        --------
        >>> import pandas as pd
        >>> hours = pd.date_range("2028-01-01", "2028-12-31 23:00", freq="h")
        >>> year = ScenarioTable.from_series(pd.DataFrame({"load": hours.hour}, hours))
        >>> year["load"].shape, year.names[59]
        ((366, 24), '2028-02-29')
        """
        decimal, ignore = _reading(decimal, ignore)
        if hasattr(frame, "iloc"):
            found = periods.periods(timelines.timeline(timelines.of_frame(frame, ignore)), period)
        elif isinstance(frame, str | os.PathLike):
            is_workbook = os.fspath(frame).casefold().endswith((".xlsx", ".xlsm"))
            content = text.read_bytes(frame) if is_workbook else text.read_text(frame, encoding)
            with text.blaming(frame):
                if isinstance(content, bytes):
                    rows = workbook.sheet(content, sheet, decimal, ignore)
                else:
                    rows = delimited.sheet(content, decimal, ignore)
                found = periods.periods(timelines.timeline(rows), period)
        else:
            raise ModelError(f"from_series takes a DataFrame, a Series or a path, not a {type(frame).__name__}")
        return cls(found.columns, names=found.names)._noting(_disorder="its time series has gaps" * found.has_gaps)

    def reduce(self, count: int, *, seed: Any = 0, keep: Any = (), match_means: bool = False) -> ScenarioTable:
        """`count` of the table's own rows, such as typical days. Each other row's probability goes to the nearest.

        The rows are chosen by k-means, with each column scaled to the same variance. They approximate the table:
        what is proven for them is not proven for it, and rare extremes may be gone. `evaluate` a design on the whole.

        Parameters
        ----------
        keep
            Rows that must be among the `count`, such as the day of the peak: names, positions, or a mask.
        match_means
            Adjust the probabilities, and if need be the choice of rows, so that each column keeps its mean.

        Examples
        --------
        >>> table = ScenarioTable({"demand": [10, 11, 12, 50]}).reduce(2)
        >>> table["demand"].tolist(), table.probabilities.tolist(), table.names
        ([11.0, 50.0], [0.75, 0.25], ('1', '3'))
        """
        count, generator, kept = whole(count, "count"), seeded(seed), naming.positions(keep, self.names, "keep")
        if count > len(self):
            raise ModelError(f"a table of {len(self):,} scenarios cannot be reduced to {count:,}")
        if len(kept) > count:
            raise ModelError(f"keep names {len(kept):,} rows, which is more than the count of {count:,}")
        if count == len(self):
            return self
        rows, cluster = representatives(self.columns.values(), self.probabilities, count, generator, kept)
        probabilities = np.bincount(cluster, self.probabilities)
        if match_means:
            rows, probabilities = matching(list(self.columns.values()), self.probabilities, rows, cluster, kept)
        columns = {name: column[rows] for name, column in self.columns.items()}
        return type(self)(columns, probabilities, [self.names[row] for row in rows])._noting(
            _rows=tuple(self._rows[row] for row in rows) if self._rows else (),
            _headers=self._headers,
            _disorder="it has been reduced",
        )

    def _repr_html_(self) -> str:
        return table_html(self)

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


def disorder(data: Any) -> str:
    """Why the scenarios of a table or a DataFrame have no order in time, as in "it is a sample", if they have none."""
    if isinstance(data, ScenarioTable):
        return data._disorder or _REORDERED * timelines.are_out_of_order(data.names)
    return _REORDERED * (hasattr(data, "iloc") and _is_reordered(data))


def _is_reordered(frame: Any) -> bool:
    """Whether a pandas index holds row numbers or dates, and they are out of order."""
    found = naming.indexed(None, frame.index)
    return not frame.index.is_monotonic_increasing if found.counted else timelines.are_out_of_order(found.names)


def facing(table: ScenarioTable, parameters: Collection[str]) -> ScenarioTable:
    """A table with a row for each scenario. One whose rows are called as the parameters are is turned."""
    flat = table.columns and all(column.ndim == 1 for column in table.columns.values())
    if not flat or mention(list(table.columns), parameters) or not mention(table.names, parameters):
        return table
    rows = zip(table.names, *table.columns.values(), strict=True)
    found = [layout.Row(line, list(map(written, row))) for line, row in enumerate(rows)]
    return ScenarioTable(*layout.turned(list(table.columns), found).contents(parameters))
