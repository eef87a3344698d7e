"""The options of `solve` and `iterate`, checked once."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from jdnlp import checks
from jdnlp.errors import ModelError
from jdnlp.program import Program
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

    def tolerance(self, objective: float) -> float:
        """The gap that counts as closed at an objective value."""
        return max(self.abs_gap, self.rel_gap * abs(objective)) if math.isfinite(objective) else self.abs_gap


def design_vector(program: Program, design: Any, what: str, partial: bool = False) -> Array:
    """x0 from an array, or from a mapping by name. With `partial`, variables that a mapping leaves out are NaN."""
    n0 = program.n0
    if not isinstance(design, Mapping):
        x0 = checks.numbers(design, what)
        if x0.size != n0:
            raise ModelError(f"{what} has {x0.size} values, but there are {n0} first-stage variables")
        x0 = x0.ravel()
    else:
        places = {name: at for name, at in program.families[0].variables.items() if (at < n0).all()}
        x0 = np.full(n0, np.nan)
        for name, value in design.items():
            if name not in places:
                raise ModelError(f"{what} names {name!r}, which is no first-stage variable. Those are {list(places)}")
            x0[places[name]] = checks.fitted(value, places[name].shape, f"{what}[{name!r}]")
        if not partial and np.isnan(x0).any():
            raise ModelError(f"{what} gives no value for {program.first.labels[int(np.argmax(np.isnan(x0)))]}")
    if np.isinf(x0).any():
        raise ModelError(f"{what} holds an infinite value")
    return x0
