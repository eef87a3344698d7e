"""Splits many scenarios into fair samples, so that no linear program has to hold them all."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from loky import cpu_count

from jdnlp.methods.context import Context
from jdnlp.presolve.blocks import Block
from relaxations.form import Array

GROUP = 128
"""The most scenarios in a group, until the groups' disagreement is what keeps the gap open."""

Answer = TypeVar("Answer")


def groups_for(count: int) -> int:
    return math.ceil(count / GROUP)


def by_group(
    context: Context, kind: str, groups: int, solve: Callable[[list[Block], Array], Answer]
) -> list[tuple[Array, Answer]]:
    """Run solve(blocks, scenarios) for each group. Every run of like scenarios is dealt out among the groups.

    A group cuts across the workers' chunks, so this runs on threads here: the solvers release the interpreter.
    """
    problem = context.problem
    deals = np.tile(np.arange(groups), (problem.count // groups + 1, 1))
    group = np.random.default_rng(0).permuted(deals, axis=1).ravel()[: problem.count]
    members = [np.flatnonzero(group == g) for g in range(groups)]

    def run(g: int) -> Answer:
        return solve([b[mask] for b in problem.blocks if (mask := group[b.scenarios] == g).any()], members[g])

    with context.timed(kind, groups), ThreadPoolExecutor(min(groups, context.options.workers or cpu_count())) as pool:
        return list(zip(members, pool.map(run, range(groups)), strict=True))
