"""From `scipy.stats` distributions to the values of scenarios: by the paper's grid rule, or by sampling."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jdnlp.base.errors import ModelError
from relaxations.form import Array

REACH = 3.0
"""The grid spans this many standard deviations on each side of the mean."""
METHODS = "monte_carlo", "latin_hypercube", "sobol"


@dataclass(frozen=True, eq=False)
class Marginal:
    """One uncertain number."""

    name: str
    mean: float
    sd: float
    support: tuple[float, float]
    cdf: Callable[[Array], Array]
    quantile: Callable[[Array], Array]
    discrete: bool = False
    atoms: Array | None = None
    """The values of a discrete distribution that lists them. Others step by 1."""


def _constant(name: str, value: float) -> Marginal:
    return Marginal(
        name, value, 0.0, (value, value), lambda x: 1.0 * (x >= value), lambda u: np.full_like(u, value), True
    )


def _entries(name: str, given: Any) -> Array:
    """The marginals of a distribution, in the shape of its parameters."""
    quantile = getattr(given, "ppf", None) or getattr(given, "icdf", None)
    if quantile is None:
        hint = ". A joint distribution can only be sampled, by Monte Carlo" * hasattr(given, "rvs")
        raise ModelError(f"{name} must be a scipy.stats distribution, such as norm(180, 10), not {given!r}{hint}")
    family = getattr(given, "dist", given)
    if family is given and hasattr(given, "ppf") and given.numargs:
        raise ModelError(f"the distribution of {name} lacks its parameters: write {given.name}({given.shapes})")
    with np.errstate(all="ignore"):
        spread = given.std() if hasattr(given, "std") else given.standard_deviation()
        mean, sd, low, high = np.broadcast_arrays(given.mean(), spread, *given.support())
    if np.isnan(low).any():
        raise ModelError(f"the distribution of {name} has invalid parameters, such as a scale that is not positive")
    discrete = hasattr(given, "pmf") and (not hasattr(given, "pdf") or bool(np.any(given.pmf(quantile(0.5)) > 0)))
    atoms = family.xk - family.xk[0] + low.flat[0] if hasattr(family, "xk") else None

    def cdf(x: Array) -> Any:
        # SciPy's newer classes, which have no `ppf`, interpolate between the steps of a discrete distribution.
        return given.cdf(np.floor(x) if discrete and not hasattr(given, "ppf") else x)

    def entry(function: Any, at: tuple[int, ...]) -> Callable[[Array], Array]:
        index: Any = ..., *at
        return lambda x: np.asarray(function(np.reshape(x, (-1, *[1] * mean.ndim))), float)[index]

    found = np.empty(mean.shape, object)
    for at in np.ndindex(mean.shape):
        functions = entry(cdf, at), entry(quantile, at)
        support = float(low[at]), float(high[at])
        found[at] = Marginal(name, float(mean[at]), float(sd[at]), support, *functions, discrete, atoms)
    return found


def marginals(name: str, given: Any) -> Array:
    """A distribution, a number or nested lists of them, as an array of `Marginal`."""
    if isinstance(given, list | tuple | np.ndarray) and np.ndim(np.array(given, object)):
        parts = [marginals(name, part) for part in given]
        if len({part.shape for part in parts}) != 1:
            raise ModelError(f"the distributions of {name} must make a regular array with at least one entry")
        return np.stack(parts)
    if isinstance(given, int | float | np.number):
        return np.array(_constant(name, float(given)), object)
    return _entries(name, given)


def cells(marginal: Marginal, count: int) -> tuple[Array, Array]:
    """At most `count` values that stand for a distribution, with their probabilities."""
    mean, sd, (low, high) = marginal.mean, marginal.sd, marginal.support
    if sd == 0:
        return np.array([mean]), np.ones(1)
    if marginal.discrete and (high - low < count if marginal.atoms is None else len(marginal.atoms) <= count):
        values = np.arange(low, high + 1) if marginal.atoms is None else marginal.atoms
        mass = np.diff(np.r_[0, marginal.cdf((values[:-1] + values[1:]) / 2), 1])
        return values[mass > 0].astype(float), mass[mass > 0]
    if not np.isfinite([mean, sd]).all():
        raise ModelError(f"the grid needs a finite mean and variance, which {marginal.name} lacks. Sample it instead")
    edges = np.linspace(max(-REACH, (low - mean) / sd), min(REACH, (high - mean) / sd), count + 1)
    below = np.r_[0, marginal.cdf(mean + sd * edges[1:-1]), 1]
    mass = np.diff(below)
    if marginal.discrete:
        # A cell's midpoint may be no possible value. Its median is one.
        values = marginal.quantile((below[:-1] + below[1:]) / 2)
    else:
        values = mean + sd * (edges[:-1] + edges[1:]) / 2 if count > 1 else np.array([mean])
    return values[mass > 0], mass[mass > 0]


def seeded(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ModelError(f"seed must be a whole number of at least 0 or a NumPy Generator, not {seed!r}") from None


def _uniform(method: str, size: int, dimension: int, generator: np.random.Generator) -> Array:
    from scipy.stats import qmc

    if method == "monte_carlo" or dimension == 0:
        points = generator.random((size, dimension))
    elif method == "latin_hypercube":
        points = qmc.LatinHypercube(dimension, seed=generator).random(size)
    else:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            points = qmc.Sobol(dimension, seed=generator).random(size)
    # The quantiles 0 and 1 may be infinite.
    return np.asarray(np.clip(points, np.finfo(float).eps, 1 - np.finfo(float).eps))


def draws(distributions: Mapping[str, Any], size: int, seed: Any, method: str) -> dict[str, Array]:
    """Independent samples of each distribution, scenario axis first."""
    if not isinstance(method, str) or method not in METHODS:
        raise ModelError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    generator = seeded(seed)
    joint = [
        name for name, d in distributions.items() if method == "monte_carlo" and hasattr(d, "rvs") > hasattr(d, "ppf")
    ]
    arrays = {name: marginals(name, given) for name, given in distributions.items() if name not in joint}
    axes = iter(_uniform(method, size, sum(array.size for array in arrays.values()), generator).T)
    found = {
        name: np.column_stack([entry.quantile(next(axes)) for entry in array.flat]).reshape(size, *array.shape)
        for name, array in arrays.items()
    }
    for name in joint:
        # SciPy drops the axis of a sample of one.
        found[name] = distributions[name].rvs(size=max(size, 2), random_state=generator)[:size]
    return {name: found[name] for name in distributions}
