"""Turns what users pass into arrays, or into a `ModelError` that names the cause."""

import math
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from jdnlp.base.errors import ModelError
from jdnlp.base.tolerances import MOST_SCENARIOS, PROBABILITY
from relaxations.form import Array


def native(value: Any) -> Any:
    """The matrix inside one of the arrays that CasADi's NumPy mode makes. Any other value is left as it is."""
    if isinstance(value, ca.ArrayInterface) and value.ndim <= 2:
        return next(getattr(value, hook)() for hook in ("__SX__", "__MX__", "__DM__") if hasattr(value, hook))
    return value


def numbers(value: Any, what: str) -> Array:
    """A float array with no NaN in it."""
    if isinstance(native(value), ca.SX | ca.MX):
        raise ModelError(f"{what} must be numbers, not a CasADi expression")
    try:
        raw = value.toarray() if sp.issparse(value) else value.full() if isinstance(value, ca.DM) else value
        if np.iscomplexobj(raw):
            raise TypeError("complex")
        array = np.array(raw, dtype=float)
        array[np.ma.getmask(raw) if np.ma.isMaskedArray(raw) else False] = np.nan
    except Exception as error:  # CasADi raises a bare Exception for a symbol inside a list
        raise ModelError(f"{what} must be real numbers in a regular array; this is ragged or not numeric") from error
    if np.isnan(array).any():
        place = f" at index {np.argwhere(np.isnan(array))[0].tolist()}" if array.ndim else ""
        raise ModelError(f"{what} holds NaN or a missing value{place}")
    return array


def shape_of(matrix: Any) -> tuple[int, ...]:
    """A CasADi matrix's shape as NumPy would have it: () for a scalar, and one axis for a column."""
    return () if matrix.is_scalar() else (matrix.numel(),) if matrix.is_column() else tuple(matrix.shape)


def fitted(value: Any, shape: tuple[int, ...], what: str) -> Array:
    """Numbers broadcast to a shape by NumPy's rules. A CasADi column counts as a vector."""
    array = numbers(value, what)
    if array.shape == (*shape, 1) or (array.size == 1 and not shape):
        array = array.reshape(shape)
    elif len(shape) == 2 and shape[1] == 1 and array.shape == shape[:1]:
        array = array[:, None]
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ModelError(f"{what} has shape {array.shape}, which does not broadcast to the shape {shape}") from None


def box(lb: Any, ub: Any, integer: Any, shape: tuple[int, ...], labels: list[str], what: str) -> tuple[Array, ...]:
    """Bounds and integrality as flat arrays in CasADi's order."""
    low, high, whole = (
        fitted(value, shape, f"{name} of {what}").ravel(order="F")
        for name, value in (("lb", lb), ("ub", ub), ("integer", integer))
    )
    if not np.isin(whole, (0, 1)).all():
        raise ModelError(f"integer of {what} must be a bool or a mask of bools")
    for j in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
        raise ModelError(f"{labels[j]} has no value within its bounds: lb = {low[j]:g} > ub = {high[j]:g}")
    return low, high, whole.astype(bool)


def even_lengths(columns: dict[str, Array]) -> list[int]:
    """The lengths of the parameters' columns, which must all be the same."""
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ModelError(f"the data is ragged: the parameters have different numbers of scenarios, {lengths}")
    return list(lengths.values())


def row_labels(value: Any) -> tuple[str, ...]:
    """The index of a pandas Series or DataFrame as text, and nothing for any other value."""
    return tuple(map(str, value.index)) if hasattr(value, "iloc") else ()


def scenario_count(count: int, *, at_least: bool = False) -> int:
    if count == 0:
        raise ModelError("a problem needs at least one scenario")
    if count > MOST_SCENARIOS:
        many = f"{count:,}" if count < 10**18 else f"about 10^{math.log10(count):,.0f}"
        raise ModelError(f"{many}{' or more' * at_least} scenarios are past the limit of {MOST_SCENARIOS:,}")
    return count


def distribution(probabilities: Any, count: int) -> Array:
    """Probabilities that sum to 1, equal by default."""
    if probabilities is None:
        return np.full(count, 1 / count)
    weights = numbers(probabilities, "probabilities")
    if weights.shape not in ((count,), (count, 1)):
        raise ModelError(f"probabilities has shape {weights.shape}, but there are {count} scenarios")
    weights = weights.ravel()
    for index in np.flatnonzero(weights < 0):
        raise ModelError(f"probabilities must not be negative, but that of scenario {index} is {weights[index]:g}")
    # Figures rounded to six decimals may each be off by half a unit in the last place.
    if not abs(weights.sum() - 1) <= min(PROBABILITY + 5e-7 * count, 0.01) * (1 + 1e-9):
        hint = ". If they are rounded, give more digits or divide by the sum" * bool(abs(weights.sum() - 1) < 0.02)
        raise ModelError(f"probabilities must sum to 1, but they sum to {weights.sum():.8g}{hint}")
    return np.asarray(weights / weights.sum())


def relations(given: Any, what: str) -> list[Any]:
    """A relation, or nested lists of them, as a flat list of CasADi matrices."""
    found, waiting = [], [given]
    while waiting:
        item = native(waiting.pop())
        if isinstance(item, ca.SX | ca.MX | ca.DM):
            found.append(item)
        elif isinstance(item, bool | np.bool_):
            if not item:
                raise ModelError(
                    f"{what} is False: it compares plain numbers. Look for an empty sum, or for a function of `math` "
                    "applied to a symbol: math.exp(x) gives NaN where casadi.exp(x) is meant"
                )
            found.append(ca.DM(1.0))
        elif isinstance(item, np.ndarray):
            waiting += item.ravel(order="F").tolist()[::-1]
        elif hasattr(item, "__iter__") and not isinstance(item, str):
            waiting += list(item)[::-1]
        else:
            raise ModelError(f"{what} must be a CasADi relation (<=, >= or ==), not {type(item).__name__}")
    return found
