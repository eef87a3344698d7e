"""Probabilities as they are printed: rounded, and perhaps in percent."""

import re
from collections.abc import Sequence

import numpy as np

from relaxations.form import Array

COARSEST = 0.01
"""A figure such as 0.3 is taken to be good to this. It is more often exact than rounded."""
MOST_MISSED = 0.05
"""No rounding excuses a sum that is further than this from 1."""


def _digits(figure: str) -> int:
    """The significant digits of a printed number."""
    return len(re.sub(r"[eEdD][-+]?[0-9]+$|[^0-9]", "", figure).lstrip("0"))


def unrounded(weights: Array, printed: Sequence[str] = ()) -> Array:
    """Probabilities scaled to sum to 1 if they miss it only by their rounding, and as they are otherwise."""
    if weights.ndim != 1 or not ((weights >= 0).all() and 1e-9 < abs(weights.sum() - 1) < MOST_MISSED):
        return weights
    positive = weights > 0
    digits = np.array([_digits(figure) for figure in printed or (f"{weight:.12g}" for weight in weights)])[positive]
    leading = np.floor(np.log10(weights[positive]) + 1e-12) + 1
    # Trailing zeros may be left out, so the longest figure tells the decimals, or the digits, that all were cut to.
    last = np.minimum(10.0 ** np.maximum((leading - digits).min(), leading - digits.max()), COARSEST)
    slack = (last.sum() + last.min() * (~positive).sum()) / 2
    return weights / weights.sum() if abs(weights.sum() - 1) <= slack * (1 + 1e-9) else weights


def shares(weights: Array, printed: Sequence[str] = ()) -> Array:
    """Probabilities from a column that may hold percentages, and may be rounded."""
    return unrounded(weights / 100 if abs(weights.sum() / 100 - 1) < MOST_MISSED else weights, printed)


def miss(weights: Array) -> float:
    """How far from 1, or from 100%, the weights that are given add up."""
    return float(np.abs(np.nansum(weights) / np.array([1, 100]) - 1).min())
