"""Checks the data that a model is filled in with."""

import sys
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.scenarios.frames import of_frame
from jdnlp.scenarios.probabilities import shares
from jdnlp.scenarios.roles import matched
from jdnlp.scenarios.table import ScenarioTable, facing
from jdnlp.scenarios.words import is_probability, key
from relaxations.form import Array


def _column(name: str, shape: tuple[int, ...], given: Any) -> Array:
    values = checks.numbers(given, f"the data of parameter {name!r} (scenario axis first)")
    squeezed = [tuple(n for n in axes if n != 1) for axes in (values.shape[1:], shape)]
    if values.ndim == 0 or squeezed[0] != squeezed[1]:
        expected = ", ".join(["scenarios", *map(str, shape)])
        hint = ". In a grid or a sample, a list makes a vector: a choice among values is a scipy.stats.rv_discrete"
        raise ModelError(
            f"the data of parameter {name!r} has shape {values.shape}, but it must be ({expected})"
            + hint * (values.ndim == 2 and not shape)
        )
    return values.reshape(len(values), *shape)


def _columns(shapes: Mapping[str, tuple[int, ...]], given: Mapping[str, Any]) -> dict[str, Array]:
    return {name: _column(name, shape, given[name]) for name, shape in shapes.items() if name in given}


def _of_table(
    shapes: Mapping[str, tuple[int, ...]], table: ScenarioTable, probabilities: Any, optional: Collection[str]
) -> tuple[dict[str, Array], Array, tuple[str, ...]]:
    """Headers are matched loosely. `probabilities` replaces the table's own, and may be the header of a column."""
    given = dict(table.columns)
    if isinstance(probabilities, str):
        header = next((header for header in given if key(header) == key(probabilities)), None)
        if header is None and not is_probability(probabilities):
            raise ModelError(f"there is no column {probabilities!r} of probabilities. The columns are {list(given)}")
        probabilities = None if header is None else shares(given.pop(header))
    found = matched(shapes, given, optional)
    weights = (
        table.probabilities if probabilities is None else ScenarioTable(given, probabilities, table.names).probabilities
    )
    return _columns(shapes, found), weights.copy(), table.names


def scenario_data(
    shapes: Mapping[str, tuple[int, ...]], data: Any, probabilities: Any, optional: Collection[str] = ()
) -> tuple[dict[str, Array], Array, tuple[str, ...]]:
    """The values of each parameter, the probabilities, and the scenarios' names. The `optional` may be absent."""
    data = {} if data is None else data
    # A DataFrame can exist only once pandas is loaded, so it is not loaded here.
    if isinstance(data, getattr(sys.modules.get("pandas"), "DataFrame", ())):
        data = ScenarioTable(*of_frame(data, shapes, weighted=not isinstance(probabilities, str | None)))
    if isinstance(data, ScenarioTable):
        return _of_table(shapes, facing(data, shapes), probabilities, optional)
    if not isinstance(data, Mapping):
        raise ModelError(
            "data must map each parameter's name to its values, or be a ScenarioTable or a DataFrame, but it is a "
            + type(data).__name__
        )
    for name in data:
        if name not in shapes:
            raise ModelError(f"data is given for {name!r}, which is no parameter. The parameters are {list(shapes)}")
    for name in shapes:
        if name not in data and name not in optional:
            raise ModelError(f"data is missing for parameter {name!r}")
    columns = _columns(shapes, data)
    lengths = checks.even_lengths(columns)
    checks.same_order(data, probabilities)
    count = checks.scenario_count(next(iter(lengths), 1 if probabilities is None else np.size(probabilities)))
    return columns, checks.distribution(probabilities, count), tuple(map(str, range(count)))
