"""From the independent distributions of a stochastic file to scenarios: every combination, or a sample."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.base.tolerances import MOST_SCENARIOS
from jdnlp.scenarios.table import combinations
from relaxations.form import Array

Entry = tuple[str, str | None]
"""A row and a column of the core. The right-hand side is the column None."""

SAMPLE = "Draw some scenarios with read_smps(path, sample=200), or --sample on the command line"


@dataclass(frozen=True)
class Discrete:
    """Entries with a value for each outcome. The scenarios of a problem are one such distribution."""

    values: dict[Entry, Array]
    probabilities: Array
    names: Sequence[str] = ()

    def at(self, outcomes: Array) -> dict[Entry, Array]:
        return {entry: column[outcomes] for entry, column in self.values.items()}

    def draw(self, generator: np.random.Generator, size: int) -> dict[Entry, Array]:
        return self.at(generator.choice(len(self.probabilities), size, p=self.probabilities))


@dataclass(frozen=True)
class Continuous:
    name: str
    draw: Callable[[np.random.Generator, int], dict[Entry, Array]]


Factor = Discrete | Continuous


def count(factors: Sequence[Factor]) -> int:
    """The number of combinations, if it is within the limit."""
    for factor in factors:
        if isinstance(factor, Continuous):
            raise ModelError(f"{factor.name} has no end of values. {SAMPLE}")
    total = math.prod(len(factor.probabilities) for factor in factors if isinstance(factor, Discrete))
    if total > MOST_SCENARIOS:
        said = f"about 10^{math.log10(total):.0f}" if total > 1e15 else f"{total:,}"
        raise ModelError(f"{said} scenarios are past the limit of {MOST_SCENARIOS:,}. {SAMPLE}")
    return total


def product(factors: Sequence[Factor]) -> Discrete:
    """Every combination of outcomes. The last factor runs fastest."""
    total, discrete = count(factors), [factor for factor in factors if isinstance(factor, Discrete)]
    values, probabilities = dict[Entry, Array](), np.ones(total)
    for factor, outcomes in zip(discrete, combinations([len(f.probabilities) for f in discrete]), strict=True):
        values |= factor.at(outcomes)
        probabilities *= factor.probabilities[outcomes]
    names = next((factor.names for factor in discrete if len(factor.names) == total), range(total))
    return Discrete(values, probabilities, tuple(map(str, names)))


def drawn(factors: Sequence[Factor], size: int, generator: np.random.Generator) -> Discrete:
    """Independent, equally likely draws."""
    values = {entry: column for factor in factors for entry, column in factor.draw(generator, size).items()}
    return Discrete(values, np.full(size, 1 / size), tuple(map(str, range(size))))
