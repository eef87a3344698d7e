"""The options of `solve` and `iterate`, checked once."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.program import declared
from jdnlp.program.program import Program
from jdnlp.program.risk import threshold_for
from relaxations.form import Array


@dataclass(frozen=True, eq=False)
class Options:
    method: str = "auto"
    rel_gap: float = 1e-3
    abs_gap: float = 1e-6
    time_limit: float | None = None
    iteration_limit: int | None = None
    workers: int | None = None
    executor: Any = None
    start: Any = None
    progress: bool | None = None
    checkpoint: str | os.PathLike[str] | None = None
    scip_params: Mapping[str, Any] | None = None
    shortcut: bool = True
    engine: str = "auto"

    def __post_init__(self) -> None:
        for name, kind, least, optional in (
            ("rel_gap", Real, 0, False),
            ("abs_gap", Real, 0, False),
            ("time_limit", Real, 0, True),
            ("iteration_limit", Integral, 0, True),
            ("workers", Integral, 1, True),
        ):
            value: Any = getattr(self, name)
            if not (value is None and optional) and not (
                isinstance(value, kind) and not value < least and value == value
            ):
                noun = "an integer" if kind is Integral else "a number"
                raise ModelError(f"{name} must be {noun} of at least {least}, not {value!r}")
        if self.scip_params is not None and not isinstance(self.scip_params, Mapping):
            raise ModelError("scip_params must map SCIP's parameter names to values")
        if not (isinstance(self.engine, str) and self.engine in ("auto", "scip")):
            raise ModelError(f"engine must be 'auto' or 'scip', not {self.engine!r}")

    def tolerance(self, objective: float) -> float:
        """The gap that counts as closed at an objective value."""
        return max(self.abs_gap, self.rel_gap * abs(objective)) if math.isfinite(objective) else self.abs_gap


def _by_name(program: Program, design: Mapping[Any, Any], n0: int, what: str) -> Array:
    """x0 from values by the variables' names or symbols, with NaN where there is none."""
    places = {name: at for name, at in program.families[0].variables.items() if (at < n0).all()}
    labels = {label: j for j, label in enumerate(program.first.labels[:n0])}
    aliases = getattr(program.source, "aliases", {})
    x0 = np.full(n0, np.nan)
    for key, value in design.items():
        if isinstance(key, ca.SX | ca.MX):
            entries = [str(e) for e in key.nonzeros()] if isinstance(key, ca.SX) else aliases.get(str(key), ())
            known = len(entries) == key.numel() and all(entry in labels for entry in entries)
            name = str(key)
            at = (
                np.reshape([labels[e] for e in entries], checks.shape_of(key), order="F") if known else places.get(name)
            )
        else:
            name, at = key, places.get(key, np.array(labels[key]) if key in labels else None)
        if at is None:
            names = list(places or labels)
            raise ModelError(f"{what} names {name!r}, which is no first-stage variable. Those are {names}")
        x0[at] = declared.given(program, name, value, at.shape, f"{what}[{name!r}]")
    return x0


def _of_result(program: Program, result: Any, n0: int, what: str) -> Array:
    """x0 from the result of this or another problem. Variables are matched by name if both problems name them."""
    if result.x0 is None:
        raise ModelError(f"{what} is a result with no solution: its status is {result.status}")
    other = result.problem._program
    x0 = result.x0[: declared.added(other).start]
    if not (program.families[0].variables and other.families[0].variables):
        return np.asarray(x0)
    return _by_name(program, dict(zip(other.first.labels, x0, strict=False)), n0, what)


def design_vector(program: Program, design: Any, what: str, partial: bool = False) -> Array:
    """x0 from an array, a mapping by name or a `Result`. A CVaR's threshold is not the user's to give, and is left out.

    With `partial` it is a guess to start from: variables that a mapping leaves out are NaN, and a threshold is added.
    """
    n0 = declared.added(program).start
    if hasattr(design, "iloc") and design.ndim == 1 and design.name in program.families[0].variables:
        design = {design.name: design.item() if list(design.index) == [design.name] else design}  # from to_series
    if getattr(design, "ndim", 0) == 1 and not all(label.isdigit() for label in checks.row_labels(design)):
        design = dict(design.items())  # a pandas Series by name
    if isinstance(design, Mapping):
        x0 = _by_name(program, design, n0, what)
    elif hasattr(design, "_solution"):
        x0 = _of_result(program, design, n0, what)
    else:
        x0 = checks.numbers(design, what)
        if x0.squeeze().ndim > 1:
            raise ModelError(f"{what} has shape {x0.shape}. Give a vector in the order of x0, or a mapping by name")
        x0 = x0.ravel()
    if x0.size not in (n0, n0 + (program.risk is not None)):
        raise ModelError(f"{what} has {x0.size} values, but there are {n0} first-stage variables")
    x0 = x0[:n0]
    if not partial and np.isnan(x0).any():
        raise ModelError(f"{what} gives no value for {program.first.labels[int(np.argmax(np.isnan(x0)))]}")
    if np.isinf(x0).any():
        raise ModelError(f"{what} holds an infinite value")
    x0 = declared.completed_design(program, x0)
    if partial and program.risk is not None:
        return np.r_[x0, np.nan if np.isnan(x0).any() else threshold_for(program, x0)]
    return x0
