"""What a problem is inside: the first stage, and scenarios in families that share their structure."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base.labels import Axes
from jdnlp.base.tolerances import FEASIBILITY
from relaxations.definitions import complete, row_violations
from relaxations.form import Array, Form


@dataclass(frozen=True, eq=False)
class Part:
    """A form with the names that its user knows it by. Auxiliary variables and their rows have empty names."""

    form: Form
    labels: tuple[str, ...]
    row_names: tuple[str, ...]

    def completed(self, points: Array) -> Array:
        """Points moved into the box, with whole integers and exact auxiliary values."""
        form = self.form
        z = np.clip(points[:, : form.size], form.lb[:, : points.shape[1]], form.ub[:, : points.shape[1]])
        return complete(form, np.where(form.integer[: z.shape[1]], np.round(z), z) + 0.0, slack=FEASIBILITY)

    def violations(self, z: Array) -> tuple[Array, Array]:
        """The worst violation of each completed point, and whether it is within the tolerance."""
        missed, size = row_violations(self.form, z)
        finite = np.where(np.isfinite(z), z, 0.0)
        outside = np.where(np.isfinite(z), np.maximum(self.form.lb - finite, finite - self.form.ub), np.inf)
        missed, size = np.hstack([missed, outside]), np.hstack([size, np.abs(finite)])
        within = (missed <= FEASIBILITY * np.maximum(size, 1.0)).all(axis=1)
        return missed.max(axis=1, initial=0.0), np.asarray(within)


@dataclass(frozen=True, eq=False)
class Family(Part):
    """Scenarios of one structure, as a batch of programs in z. The leading variables of z are the copy of x0.

    The cost holds the probability, and is minimised. Rows in the first stage alone are in `Program.first` instead.
    """

    members: Array
    """Which scenarios of the problem these are."""
    in_y: Array
    """Variables that the user put in Y. Those of nonconvex terms and the integer recourse join them."""
    variables: Mapping[str, Array] = field(default_factory=dict)
    """Where each named variable is in z, as an array of indices in its declared shape."""
    parameters: Mapping[str, Array] = field(default_factory=dict)
    """The data of each named parameter, scenario axis first."""
    x_and_y: tuple[Array, Array] | None = None
    """Where the user's own x and y are in z, if the problem was stated in matrix form."""


@dataclass(frozen=True, eq=False)
class ByFamily:
    """What the user stated of each family: its own `Statement`, or its `Matrices`."""

    parts: tuple[Any, ...]

    @cached_property
    def axes(self) -> Mapping[str, Axes]:
        """Those of the variables that have labels."""
        return {name: axes for part in self.parts for name, axes in getattr(part, "axes", {}).items()}


class Evaluation(NamedTuple):
    """An expression at a point, as the library that it was written in has it."""

    value: float
    size: float
    """The sum of its summands without their signs."""
    is_tied: bool
    """Whether it rests on a jump or the end of a domain, so nearly that rounding may decide."""


Evaluator = Callable[[Mapping[str, float]], tuple[Evaluation, Mapping[str, Evaluation]]]
"""From the values of a scenario's variables to its objective, and to the misses of the rows that have any, by name."""


@dataclass(frozen=True, eq=False)
class Program:
    first: Part
    """The set X0. Its first `n0` variables are x0."""
    n0: int
    families: tuple[Family, ...]
    names: tuple[str, ...]
    """The scenarios' names."""
    sense: int = 1
    """-1 if the user maximises. Costs inside are always minimised."""
    probabilities: Array | None = None
    """Unknown in matrix form, where c holds them."""
    source: Any = None
    """The `Statement` that the scenarios were filled in from, or a `ByFamily`."""
    originals: Mapping[int, Evaluator | None] = field(default_factory=dict)
    """Some scenarios, by position, as Pyomo states them. Files and pickles do not hold these."""

    @property
    def count(self) -> int:
        return len(self.names)

    @property
    def risk(self) -> tuple[float, float] | None:
        """The alpha and weight of a CVaR. The last variable of x0 is then its threshold."""
        return getattr(self.source, "risk", None)

    @property
    def sources(self) -> tuple[Any, ...]:
        """What each family was made from, or None if that is not known."""
        return self.source.parts if isinstance(self.source, ByFamily) else (self.source,) * len(self.families)

    def scenario(self, family: Family, instance: int) -> str:
        """A scenario as messages name it."""
        return scenario_called(self.names[family.members[instance]])


@dataclass(frozen=True, eq=False)
class Solution:
    """A point that satisfies the user's own constraints: x0, and z for each family."""

    x0: Array
    z: tuple[Array, ...]
    cost: float
    violation: float
    gross: float
    """The sum of the cost's summands without their signs."""


def scenario_called(name: str) -> str:
    return f"scenario {name if name.isdigit() else repr(name)}"


def element_labels(name: str, shape: tuple[int, ...]) -> list[str]:
    """The names of an array's entries, column by column as CasADi orders them."""
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index[::-1]))}]" for index in np.ndindex(shape[::-1])]
