"""Takes values out of a document, each checked for its type, shape and range."""

from __future__ import annotations

import math
from typing import Any, TypeVar

import numpy as np

from jdnlp.storage.container import POOLS, Document
from relaxations.form import Array

T = TypeVar("T")


def require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} is not as the format says")


def typed(value: Any, kind: type[T], what: str) -> T:
    require(type(value) is kind, what)
    return value


def dump_number(value: float | None) -> float | str | None:
    """JSON has no infinity, so "inf", "-inf" and "nan" are strings."""
    return None if value is None else float(value) if math.isfinite(value) else str(float(value))


def number(value: Any, what: str) -> float:
    require(type(value) in (int, float) or value in ("inf", "-inf"), what)
    require(not math.isnan(float(value)), what)
    return float(value)


def count(value: Any, what: str) -> int:
    require(typed(value, int, what) >= 0, what)
    return int(value)


def texts(entry: Document, key: str, length: int | None = None) -> tuple[str, ...]:
    values = typed(entry[key], list, key)
    require(length in (None, len(values)) and all(type(value) is str for value in values), key)
    return tuple(values)


def _array(entry: Document, key: str, pool: str, shape: tuple[int | None, ...] | None) -> Array:
    array = typed(entry[key], np.ndarray, key)
    require(array.dtype == POOLS[pool], key)
    if shape is not None:
        require(array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True)), key)
    return array


def floats(entry: Document, key: str, shape: tuple[int | None, ...] | None, *, finite: bool = True) -> Array:
    """In a shape, None stands for any length."""
    array = _array(entry, key, "floats", shape)
    require(np.isfinite(array).all() if finite else not np.isnan(array).any(), key)
    return array


def indices(entry: Document, key: str, shape: tuple[int | None, ...] | None, below: int, least: int = 0) -> Array:
    array = _array(entry, key, "integers", shape)
    require(((least <= array) & (array < below)).all(), key)
    return array


def mask(entry: Document, key: str, length: int | None) -> Array:
    return np.asarray(_array(entry, key, "booleans", (length,)).view(np.uint8) != 0)


def sense(entry: Document) -> int:
    return {"minimize": 1, "maximize": -1}[entry["sense"]]


def dump_sense(sign: int) -> str:
    return "minimize" if sign > 0 else "maximize"
