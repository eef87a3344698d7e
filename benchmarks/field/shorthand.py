"""What the models have in common."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np
from scipy.stats import norm

import jdnlp

BINARY = {"lb": 0, "ub": 1, "integer": True}
Cells = tuple[np.ndarray, np.ndarray]
"""Values and their probabilities."""


def weighted(weights: Sequence[float] | np.ndarray, amounts: Any) -> ca.SX:
    return ca.dot(ca.DM(weights), amounts)


def chen(hot_end: ca.SX, cold_end: ca.SX) -> ca.SX:
    """Chen's approximation of the logarithmic mean temperature difference."""
    return (hot_end * cold_end * (hot_end + cold_end) / 2) ** (1 / 3)


def cells(mean: float, sd: float, count: int) -> Cells:
    """The paper's rule: the midpoints of equal cells over ±3 sd, with the tails' mass in the end cells."""
    below = norm.cdf(6 * np.arange(1, count) / count - 3)
    return mean + sd * ((6 * np.arange(count) + 3) / count - 3), np.diff(below, prepend=0, append=1)


def independent(m: jdnlp.Model, axes: dict[str, Cells]) -> jdnlp.Problem:
    """The problem with a scenario for each combination of the parameters' cells."""
    values, masses = (np.meshgrid(*part, indexing="ij") for part in zip(*axes.values(), strict=True))
    return m.problem(dict(zip(axes, map(np.ravel, values), strict=True)), np.prod(masses, axis=0).ravel())
