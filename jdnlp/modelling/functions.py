"""Functions of engineering that the solver knows as a whole. They take numbers, arrays and CasADi expressions."""

from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.modelling.labelled import axes_of, entrywise
from relaxations.means import logarithmic_mean


def _is_casadi(value: Any) -> bool:
    return isinstance(value, ca.SX | ca.MX | ca.DM) or hasattr(value, "__SX__")


def _arguments(name: str, *values: Any) -> tuple[bool, list[Any]]:
    """Whether any value is CasADi's, and all of them as matrices of one shape and type, or else as arrays."""
    values = tuple(ca.vcat(list(v)) if isinstance(v, list | tuple) and any(map(_is_casadi, v)) else v for v in values)
    try:
        if not any(map(_is_casadi, values)):
            return False, list(np.broadcast_arrays(*(np.asarray(value, float) for value in values)))
        kind = ca.MX if any(isinstance(v, ca.MX) for v in values) else ca.SX
        kind = kind if any(_is_casadi(v) and not isinstance(v, ca.DM) for v in values) else ca.DM
        matrices = [ca.densify(kind(v if _is_casadi(v) else ca.DM(np.asarray(v, float)))) for v in values]
    except (TypeError, ValueError, NotImplementedError, RuntimeError) as error:
        raise ModelError(f"{name} takes numbers, arrays or expressions whose shapes agree: {error}") from None
    shapes = {matrix.shape for matrix in matrices} - {(1, 1)}
    if len(shapes) > 1:
        raise ModelError(f"the arguments of {name} have the shapes {' and '.join(str(m.shape) for m in matrices)}")
    shape = shapes.pop() if shapes else (1, 1)
    return True, [matrix if matrix.shape == shape else ca.repmat(matrix, *shape) for matrix in matrices]


def _numbers(value: Any) -> Any:
    """The entries of an argument that are known as numbers."""
    if isinstance(value, ca.SX):
        return np.array([float(entry) for entry in value.nonzeros() if entry.is_constant()])
    return np.zeros(0) if isinstance(value, ca.MX) else np.array(value, float)


def lmtd(a: Any, b: Any) -> Any:
    """The logarithmic mean (a - b) / log(a / b) of two temperature differences, entry by entry.

    It is exact, equals a and b where they meet, and is 0 where either is. In a model it implies a ≥ 0 and b ≥ 0.

    Examples
    --------
    >>> round(lmtd(40, 10), 3), lmtd(25, 25)
    (21.64, 25.0)
    """
    if axes_of(a) or axes_of(b):
        return entrywise(lmtd, a, b)
    symbolic, (a, b) = _arguments("lmtd", a, b)
    for end in map(_numbers, (a, b)):
        if (end < 0).any():
            raise ModelError(f"lmtd takes differences that are not negative, but one is {end[end < 0].min():g}")
    if not symbolic:
        with np.errstate(all="ignore"):
            mean = logarithmic_mean(a, b)
        return mean if mean.ndim else float(mean)
    # This spelling is the one that is read as lmtd. Where the ends meet, fmax passes over the 0 / 0.
    lo, hi = ca.fmin(a, b), ca.fmax(a, b)
    mean = ca.fmax((hi - lo) / ca.log1p((hi - lo) / lo), lo)
    for k in range(mean.numel() if isinstance(mean, ca.SX) else 0):
        if ca.is_equal(lo[k], hi[k]):  # one expression twice, of which CasADi has already made 0 / 0
            mean[k] = lo[k]
    return mean


def signed_power(x: Any, p: Any) -> Any:
    """sign(x) · |x|ᵖ, entry by entry, as in the loss of pressure along a pipe. The exponent is positive data.

    Examples
    --------
    >>> signed_power([-3, 2], 2).tolist()
    [-9.0, 4.0]
    """
    if axes_of(x) or axes_of(p):
        return entrywise(signed_power, x, p)
    symbolic, (x, p) = _arguments("signed_power", x, p)
    if not ((known := _numbers(p)) > 0).all():
        raise ModelError(f"signed_power takes a positive exponent, not {known[~(known > 0)].min():g}")
    if symbolic:
        steep = known.size == p.numel() and (known >= 1).all()  # otherwise the product is 0 · ∞ at 0
        return x * ca.fabs(x) ** (p - 1) if steep else ca.copysign(ca.fabs(x) ** p, x)
    power = np.copysign(np.abs(x) ** p, x)
    return power if power.ndim else float(power)
