"""A method's own record in a checkpoint, as a table of values in which each refers to earlier ones by position.

This part of the format follows the code, so a record that has since changed is unknown.
"""

from __future__ import annotations

import dataclasses
import importlib
from typing import Any

import numpy as np

from jdnlp.storage.container import pool_of
from jdnlp.storage.entries import dump_number

_PACKAGES = ("jdnlp.methods.", "jdnlp.subproblems.")
_MODULES = (
    "jdnlp.program",
    "jdnlp.program.program",
    "jdnlp.solvers.answers",
    "jdnlp.solvers.engine.paving",
    "relaxations.form",
)
_CONTAINERS: dict[str, Any] = {kind.__name__: kind for kind in (tuple, list, frozenset)}


class UnknownLayout(Exception):
    """A value that is none of the plain records that a checkpoint may hold."""


def _fields(kind: Any) -> list[str]:
    """The fields of a class on the whitelist. No other class is ever built from a file."""
    if isinstance(kind, type) and (kind.__module__.startswith(_PACKAGES) or kind.__module__ in _MODULES):
        if dataclasses.is_dataclass(kind):
            return [field.name for field in dataclasses.fields(kind) if field.init]
        if issubclass(kind, tuple) and hasattr(kind, "_fields"):
            return list(kind._fields)
    raise UnknownLayout(f"{kind} is no record of a method")


def _record(module: str, name: str, fields: dict[str, Any]) -> Any:
    if not module.startswith(_PACKAGES) and module not in _MODULES:
        raise UnknownLayout(module)
    try:
        kind = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise UnknownLayout(name) from error
    if not set(fields) <= set(_fields(kind)):
        raise UnknownLayout(name)
    try:
        return kind(**fields)
    except TypeError as error:  # it has gained a field with no default
        raise UnknownLayout(name) from error


def dump_memory(memory: Any) -> list[Any]:
    """The last entry is the whole. What several records share, as the nodes of a tree do, is written once."""
    table: list[Any] = []
    seen: dict[int, int] = {}

    def entry(value: Any) -> list[Any]:
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiub":
            return ["array" if isinstance(value, np.ndarray) else "scalar", value.dtype.name, np.asarray(value)]
        if value is None or isinstance(value, int | str):
            return ["plain", value]
        if isinstance(value, float):
            return ["float", dump_number(value)]
        if type(value) in _CONTAINERS.values():
            return [type(value).__name__, [place(item) for item in value]]
        if type(value) is dict:
            return ["dict", [[place(key), place(item)] for key, item in value.items()]]
        fields = [[name, place(getattr(value, name))] for name in _fields(type(value))]
        return ["record", type(value).__module__, type(value).__name__, fields]

    def place(value: Any) -> int:
        if id(value) not in seen:
            table.append(entry(value))
            seen[id(value)] = len(table) - 1
        return seen[id(value)]

    place(memory)
    return table


def read_memory(table: list[Any]) -> Any:
    values: list[Any] = []
    for tag, *parts in table:
        if tag in ("array", "scalar"):
            array = parts[1].astype(parts[0])
            if pool_of(array) != pool_of(parts[1]):
                raise ValueError("an array is not of its stated type")
            values.append(array if tag == "array" else array[()])
        elif tag in ("plain", "float"):
            values.append(float(parts[0]) if tag == "float" else parts[0])
        elif tag == "dict":
            values.append({values[key]: values[item] for key, item in parts[0]})
        elif tag == "record":
            values.append(_record(parts[0], parts[1], {name: values[at] for name, at in parts[2]}))
        else:
            values.append(_CONTAINERS[tag](values[at] for at in parts[0]))
    return values[-1]
