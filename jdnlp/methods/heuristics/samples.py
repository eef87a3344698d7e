"""A few scenarios that stand for all, so that the cost of a search does not grow with their number."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jdnlp.presolve.blocks import Block, Prepared
from relaxations.form import Array


def dimension(problem: Prepared) -> int:
    """The variables and constraints that a scenario adds to a local solve."""
    sizes = (
        (~b.form.auxiliary).sum() - b.n0 + (b.form.defines < 0).sum() + b.form.terms.count // 4 for b in problem.blocks
    )
    return max(1, *map(int, sizes))


def _nearest(among: Array, to: Array) -> Array:
    """For some scenarios, the position of the nearest in a sorted list. Like scenarios are neighbours."""
    return np.searchsorted((among[:-1] + among[1:]) / 2, to)


@dataclass(frozen=True, eq=False)
class Sample:
    problem: Prepared
    scenarios: Array
    """Their numbers, in order."""
    factors: Array
    """How many times its own weight each one carries."""

    @staticmethod
    def fair(problem: Prepared, count: int, offset: float = 0.5) -> Sample:
        """About `count` scenarios at even steps of weight, the first at `offset` of a step."""
        weight, every = problem.weight, np.arange(problem.count)
        if count >= problem.count:
            return Sample(problem, every, np.ones(problem.count))
        at = np.searchsorted(np.cumsum(weight) / weight.sum(), (np.arange(count) + offset) / count)
        scenarios, steps = np.unique(np.minimum(at, every[-1]), return_counts=True)
        return Sample(problem, scenarios, steps / count * weight.sum() / weight[scenarios])

    def __len__(self) -> int:
        return len(self.scenarios)

    @property
    def is_whole(self) -> bool:
        return len(self) == self.problem.count

    def plus(self, others: Array) -> Sample:
        """With more scenarios. They are no fair draw, so each stands for itself alone."""
        scenarios = np.union1d(self.scenarios, others)
        factors = np.ones(len(scenarios))
        if len(scenarios) < self.problem.count:
            factors[np.searchsorted(scenarios, self.scenarios)] = self.factors
        return Sample(self.problem, scenarios, factors)

    def with_extremes(self) -> Sample:
        """With scenarios in which a coefficient or a side is least or greatest. A design most often fails those."""
        votes = np.zeros(self.problem.count)
        for block in self.problem.blocks:
            rows = block.form.rows
            for numbers in rows.val, rows.lo, rows.hi, block.form.lb, block.form.ub:
                varying = numbers[:, (numbers != numbers[0]).any(axis=0)]
                np.add.at(votes, block.scenarios[np.r_[varying.argmin(axis=0), varying.argmax(axis=0)]], 1)
        return self.plus(np.argsort(-votes, kind="stable")[: min(np.count_nonzero(votes), len(self) // 4)])

    @cached_property
    def blocks(self) -> list[Block]:
        weighted = []
        for block in self.problem.among(self.scenarios):
            form, factor = block.form, self.factors[np.searchsorted(self.scenarios, block.scenarios)]
            form = replace(form, cost=form.cost * factor[:, None], offset=form.offset * factor)
            weighted.append(replace(block, form=form, weight=block.weight * factor))
        return weighted

    def cost(self, points: Array) -> float:
        """What the sample takes the cost to be, from a point for every scenario of the problem."""
        return float(self.problem.costs(points)[self.scenarios] @ self.factors + self.problem.design_cost(points[0]))

    def spread(self, points: Array) -> Array:
        """A start for every scenario of the problem, from a point for each of the sample's."""
        wide = np.pad(points, ((0, 0), (0, self.problem.width - points.shape[1])))
        return wide[_nearest(self.scenarios, np.arange(self.problem.count))]
