"""Checks the data that a model is filled in with."""

import sys
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import checks, labels
from jdnlp.base.errors import ModelError
from jdnlp.base.labels import Axes
from jdnlp.modelling import constants, named_data
from jdnlp.modelling.long_tables import is_long, widened
from jdnlp.modelling.named_data import by_scenario, is_record
from jdnlp.scenarios.entries import by_label
from jdnlp.scenarios.frames import of_frame, tidy
from jdnlp.scenarios.naming import Named, counting, in_order, indexed, name_of, named, weights_in_order
from jdnlp.scenarios.probabilities import shares
from jdnlp.scenarios.roles import matched
from jdnlp.scenarios.table import ScenarioTable, facing
from jdnlp.scenarios.words import has_role, is_probability, key
from relaxations.form import Array

Data = tuple[dict[str, Array], Array, tuple[str, ...]]
"""The values of each parameter, the probabilities, and the scenarios' names."""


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


def _columns(axes: Mapping[str, Axes], given: Mapping[str, Any]) -> dict[str, Array]:
    return {name: _column(name, labels.lengths(own), given[name]) for name, own in axes.items() if name in given}


def _weights(given: Named, names: tuple[str, ...], rows: tuple[str, ...]) -> tuple[Any, tuple[str, ...]]:
    """Probabilities in the scenarios' order, and their names. Scenarios that have none take the probabilities'."""
    values, own = weights_in_order(given, names, rows), set(given.names)
    if names != counting(len(names)) or given.counted or len(own) != len(names) or own == set(names):
        return values, names
    return values, given.names if values is given.values else rows


def _narrowed(values: Array, axes: Axes) -> Array:
    """A scalar parameter may be given for each hour, if it is the same in all hours of a scenario."""
    return values[:, 0] if not axes and values.ndim == 2 and values.size and (values == values[:, :1]).all() else values


def _of_table(axes: Mapping[str, Axes], table: ScenarioTable, probabilities: Any, optional: Collection[str]) -> Data:
    """Headers are matched loosely. `probabilities` replaces the table's own, and may be the header of a column."""
    given = dict(table.columns)
    if isinstance(probabilities, str):
        header = next((header for header in given if key(header) == key(probabilities)), None)
        if header is None and not is_probability(probabilities):
            raise ModelError(f"there is no column {probabilities!r} of probabilities. The columns are {list(given)}")
        probabilities = None if header is None else shares(given.pop(header))
    shapes = {name: labels.lengths(own) for name, own in axes.items()}
    found = matched(shapes, named_data.labelled_columns(axes, given), optional)
    for name, values in found.items():
        headers = next((own for header, own in table._headers.items() if table.columns[header] is values), ())
        values = by_label(values, headers, table._rows, axes[name], f"the data of parameter {name!r}")
        found[name] = _narrowed(values, axes[name])
    weights, names = table.probabilities, table.names
    if probabilities is not None:
        weights, names = _weights(named(probabilities), names, table._rows)
        weights = ScenarioTable(given, weights, names).probabilities
    return _columns(axes, found), weights.copy(), names


def _of_long(axes: Mapping[str, Axes], columns: Mapping[str, Any], probabilities: Any) -> ScenarioTable:
    wide, names = widened(axes, columns, probabilities if isinstance(probabilities, str) else "")
    header = next((header for header in wide if is_probability(header) and header not in axes), None)
    weights = None if header is None else shares(wide.pop(header))
    return ScenarioTable(wide, weights if isinstance(probabilities, str | None) else None, names)


def _of_frame(axes: Mapping[str, Axes], frame: Any, probabilities: Any) -> ScenarioTable:
    rows = indexed(None, (tidied := tidy(frame)).index).names
    if any(axes.values()) and is_long(axes, named_data.frame_columns(tidied.iloc[:1])):
        header = probabilities if isinstance(probabilities, str) else ""
        wide, names = widened(axes, named_data.frame_columns(tidied), header)
        # With a row for each scenario it is judged as any table is, in which one that sums the others is none.
        frame = type(frame)({header: list(values) for header, values in wide.items()}, index=names)
    table = ScenarioTable(*of_frame(frame, axes, weighted=not isinstance(probabilities, str | None)))
    return table._noting(_rows=rows) if len(rows) == len(table) else table


def _split(
    axes: Mapping[str, Axes], data: Mapping[str, Any], *, may_share: bool
) -> tuple[dict[str, Named], dict[str, Array]]:
    """The data that is given by scenario, and the rest: what cannot be read so, but is one value for all."""
    given, shared = {}, {}
    for name, values in data.items():
        try:
            part = by_scenario(name, axes[name], values)
            given[name] = part._replace(values=_column(name, labels.lengths(axes[name]), part.values))
        except ModelError:
            if not may_share or (value := constants.for_all(values, axes[name])) is None:
                raise
            shared[name] = value
    # The rows of a matrix with its own labels are no scenarios, unless other data has scenarios that are called so.
    matrices = [name for name in given if may_share and constants.is_whole_matrix(axes[name], data[name])]
    others = [part for name, part in given.items() if name not in matrices]
    for name in (name for name in matrices if all(set(part.names) != set(given[name].names) for part in others)):
        if all(len(part.values) == len(data[name]) for part in others):
            if given[name].counted:
                continue
            raise ModelError(
                f"the data of parameter {name!r} has the rows {labels.listed(given[name].names)}, which may be its "
                f"labels or scenarios. For one value in all scenarios, use parameter({name!r}, value=...)"
            )
        shared[name] = constants.value_of(data[name], axes[name], f"the data of parameter {name!r}")
        del given[name]
    return given, shared


def _of_mapping(
    axes: Mapping[str, Axes],
    data: Mapping[Any, Any],
    probabilities: Any,
    optional: Collection[str],
    names: tuple[str, ...] = (),
) -> Data:
    for name in data:
        if name not in axes:
            raise ModelError(f"data is given for {name!r}, which is no parameter. The parameters are {list(axes)}")
    for name in axes:
        if name not in data and name not in optional:
            raise ModelError(f"data is missing for parameter {name!r}")
    (given, shared), weights = _split(axes, data, may_share=not names), named(probabilities)
    labelled = sorted((part for part in given.values() if part.names), key=lambda part: part.counted)
    order = names or (labelled[0].names if labelled else ())
    if len(labelled) < len(given) and any(part.names != order and set(part.names) == set(order) for part in labelled):
        raise ModelError("the data has the same labels in different orders, and some with none. Label it all")
    columns = {name: in_order(given[name], order, f"the data of {name!r}") for name in axes if name in given}
    lengths = checks.even_lengths(columns)
    count = checks.scenario_count(next(iter(lengths), len(order) or np.size(weights.values)))
    rows = next((part.names for part in labelled if set(part.names) == set(weights.names) != set(order)), ())
    rows = rows or (order if labelled or order != counting(count) else ())
    # Row numbers are no names, unless the probabilities go by them.
    is_counted = not names and (not labelled or labelled[0].counted)
    if is_counted and set(weights.names) != set(order):
        order = counting(count)
    values, order = _weights(weights, order or counting(count), rows)
    order = counting(count) if is_counted and (weights.counted or not weights.names) else order
    for name in (name for name, times in Counter(order).items() if times > 1):
        raise ModelError(f"the scenario name {name!r} is used twice")
    for name, value in shared.items():
        constants.doubt(name, data[name], axes[name], order)
        columns[name] = np.repeat(value[None], count, axis=0)
    return columns, checks.distribution(values, count), order


def _is_frame(value: Any) -> bool:
    """A DataFrame can exist only once pandas is loaded, so it is not loaded here."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def _are_long_frames(axes: Mapping[str, Axes], data: Any) -> bool:
    """Whether a mapping has a DataFrame for each scenario, whose columns are parameters that run along its rows."""
    if not isinstance(data, Mapping) or not data or not all(map(_is_frame, data.values())):
        return False
    is_by_parameter = any(isinstance(name, ca.SX | ca.MX) or name in axes for name in data)
    return not is_by_parameter and all(is_long(axes, named_data.frame_columns(f.iloc[:1])) for f in data.values())


def _are_long_columns(axes: Mapping[str, Axes], data: Mapping[Any, Any]) -> bool:
    """Whether a mapping holds the columns of a long table, with some that say which scenario and hour a row is of."""
    if not all(isinstance(h, str) and isinstance(cells, list | tuple | np.ndarray) for h, cells in data.items()):
        return False
    lengths = {len(cells) if getattr(cells, "ndim", 1) else 0 for cells in data.values()}
    return len(lengths) == 1 and not data.keys() <= axes.keys() and is_long(axes, data)


def scenario_data(
    axes: Mapping[str, Axes], data: Any, probabilities: Any, optional: Mapping[str, Array] | None = None,
    parameter_name: Callable[[Any], Any] = lambda given: given,
) -> Data:  # fmt: skip
    """The data of some parameters, of which the `optional` have values of their own. A key has a `parameter_name`."""
    data, names, optional = {} if data is None else data, tuple[str, ...](), optional or {}
    data = named_data.stacked_frames(data) if _are_long_frames(axes, data) else data
    if _is_frame(data):
        data = _of_frame(axes, data, probabilities)
    elif isinstance(data, ScenarioTable) and is_long(axes, data.columns):
        columns = {header: values.tolist() for header, values in data.columns.items()}
        data = _of_long(axes, columns | {"probability": data.probabilities.tolist()}, probabilities)
    if isinstance(data, ScenarioTable):
        return _of_table(axes, facing(data, axes), probabilities, optional)
    if isinstance(data, Mapping):
        renamed = {parameter_name(header): values for header, values in data.items()}
        if len(renamed) < len(data):
            raise ModelError("the data gives a parameter twice, by its name and by its symbol")
        if _are_long_columns(axes, renamed):
            return _of_table(axes, _of_long(axes, renamed, probabilities), probabilities, optional)
        inner = (parameter_name(h) for value in data.values() if is_record(value) for h in value.keys())  # noqa: SIM118
        if (
            any(h in axes for h in renamed)
            or not all(map(is_record, data.values()))
            or not any(h in axes for h in inner)
        ):
            return _of_mapping(axes, renamed, probabilities, optional)
        data, names = list(data.values()), tuple(map(name_of, data))
    if not (isinstance(data, list | tuple) and all(map(is_record, data))):
        raise ModelError(
            "data must map each parameter's name to its values, or be a list of such mappings, a ScenarioTable or a "
            f"DataFrame, but it is a {type(data).__name__}"
        )
    records, called = named_data.of_records(data, names, axes, parameter_name, optional)
    if not names and is_long(axes, texts := {str(header): cells for header, cells in records.items()}):
        return _of_table(axes, _of_long(axes, texts, probabilities), probabilities, optional)
    for header in [h for h in records if h not in axes and isinstance(h, str)]:
        if header == probabilities if isinstance(probabilities, str) else is_probability(header):
            own = shares(checks.numbers(records.pop(header), "probabilities"))
            probabilities = own if isinstance(probabilities, str | None) else probabilities
        elif has_role(header):
            del records[header]
    return _of_mapping(axes, records, probabilities, optional, called)
