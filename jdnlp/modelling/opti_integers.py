"""The integer variables that an Opti declares in its solver's option `discrete`."""

from __future__ import annotations

import io
import re
import warnings
from contextlib import redirect_stderr, redirect_stdout

import casadi as ca
import numpy as np

from jdnlp.base.errors import ModelError
from relaxations.form import Array

_ADVICE = "Declare integer variables with opti.set_domain(x, 'integer')"
_OPTION = re.compile(rb"(?:Nlpsol|Conic)::discreteVJ.{8}((?:b[\x00\x01])*)", re.DOTALL)


def _serialized_solver(opti: ca.Opti) -> bytes:
    """An Opti does not show its options. The solver that it builds from them does, once it is serialized."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        copy = opti.copy()
        text = copy.to_function("solver_options", [], [copy.x]).serialize({"debug": True})
    halves = np.frombuffer(text.encode(), np.uint8) - ord("a")
    return bytes(halves[::2] + 16 * halves[1::2])


def discrete_entries(opti: ca.Opti, *, has_domains: bool) -> dict[str, Array]:
    """For each variable of an Opti, by its name, the entries that the option marks. `set_domain` fills it in too."""
    try:
        masks = [np.frombuffer(found, np.uint8)[1::2] > 0 for found in _OPTION.findall(_serialized_solver(opti))]
    except RuntimeError as error:
        reason = str(error).strip().splitlines()[-1]
        if "integer_support" in str(error) and has_domains:
            return {}
        if "discrete" in reason.casefold():
            raise ModelError(
                f"the option 'discrete' of the Opti's solver cannot be read: {reason}. {_ADVICE}"
            ) from None
        if "solver_name_" not in str(error) and opti.nx:
            reason = reason.rpartition(": ")[2]
            message = f"the Opti's solver cannot be built ({reason}), so an option 'discrete' is not seen. {_ADVICE}"
            warnings.warn(message, stacklevel=4)
        return {}
    mask = next((mask for mask in masks if len(mask) == opti.nx), np.zeros(opti.nx, bool))
    symbols = ca.symvar(opti.x)
    parts = np.split(mask, np.cumsum([symbol.numel() for symbol in symbols])[:-1])
    return {symbol.name(): part for symbol, part in zip(symbols, parts, strict=False)}
