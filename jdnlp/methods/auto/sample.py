"""A fair sample of many scenarios as a problem of its own, and what its answers suggest for the others."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jdnlp.methods.auto import effort
from jdnlp.methods.auto.columns import Columns
from jdnlp.methods.auto.groups import MANY, groups_for
from jdnlp.methods.auto.tree import Dual, Tree
from jdnlp.methods.auto.trials import Trial
from jdnlp.methods.context import Context
from jdnlp.methods.state import State
from jdnlp.presolve.blocks import Prepared
from jdnlp.program.program import Solution
from relaxations.form import Array


@dataclass(frozen=True, eq=False)
class Sample:
    """Like scenarios are next to each other, so each run of them has its weighted median stand for it."""

    context: Context
    scenarios: Array
    near: Array
    """For every scenario, the sampled one of its run, and that of the next nearest run in its block."""

    @staticmethod
    def of(context: Context) -> Sample:
        problem, weight, length = context.problem, context.problem.weight, groups_for(context.problem.count)
        runs, near = list[Array](), []
        for block in problem.blocks:
            own = np.array_split(block.scenarios, -(-len(block) // length))
            for k, run in enumerate(own):
                other = np.clip(k + np.where(2 * np.arange(len(run)) < len(run), -1, 1), 0, len(own) - 1)
                near.append(len(runs) + np.c_[np.full(len(run), k), other])
            runs += own
        scenarios = np.array([run[np.searchsorted(np.cumsum(weight[run]), weight[run].sum() / 2)] for run in runs])
        part = problem.part(scenarios, np.array([weight[run].sum() for run in runs]) / weight[scenarios])
        return Sample(replace(context, problem=part, cache={}), scenarios, np.vstack(near))


def is_many(context: Context) -> bool:
    """Whether there are so many scenarios, of so few structures, that a sample goes first."""
    problem = context.problem
    many = groups_for(problem.count) >= MANY and len(problem.blocks) * MANY**2 <= problem.count
    return many and effort.uses("sample first")


def sample_of(context: Context) -> Sample:
    if Sample not in context.cache:
        context.cache[Sample] = Sample.of(context)
    sample: Sample = context.cache[Sample]
    return sample


def with_incumbent(problem: Prepared, points: Array, trial: Trial | None) -> State:
    """The state of a part of the problem, whose scenarios have these points in the incumbent."""
    x0, points = points[0, : problem.n0], points[:, : problem.width]
    cost = float(problem.costs(points).sum() + problem.design_cost(x0))
    incumbent = Solution(x0 * problem.x0_units, problem.in_families(points), cost, violation=0.0, gross=abs(cost))
    return State(incumbent=incumbent, memory=Tree((), trial=trial, dived=True))


def inherited(problem: Prepared, dual: Dual, weight: Array, near: Array) -> Dual:
    """A search that starts from the multipliers and the columns of neighbours in a sample, which have `weight`."""
    columns, unknown = Columns.none(problem), np.full(problem.count, np.inf)
    for neighbour in near.T:
        for slot in range(dual.columns.idle.shape[1]):
            points, present = dual.columns.points[neighbour, slot], dual.columns.present[neighbour, slot]
            columns = columns.plus(problem, points[:, : problem.width], present)
    centre = dual.centre[near[:, 0]] * (problem.weight / weight[near[:, 0]])[:, None]
    groups = groups_for(problem.count)
    return Dual(columns, centre, -unknown, -np.inf, dual.radius, centre, unknown, groups=groups, hard=dual.hard)
