"""Seeded data for the examples."""

import numpy as np

from jdnlp.base.checks import scenario_count
from jdnlp.base.errors import ModelError


def uniform(count: int, width: int, seed: int) -> np.ndarray:
    """A row of draws for each scenario. A larger count keeps the scenarios of a smaller one."""
    if not isinstance(count, int | np.integer) or count < 1:
        raise ModelError(f"count must be a whole number of at least 1, not {count!r}")
    return np.random.default_rng(seed).random((scenario_count(count), width))
