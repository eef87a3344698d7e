"""Splits many scenarios into fair samples, so that no program has to hold them all."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from jdnlp.methods.context import Context, Shared
from jdnlp.presolve.blocks import Prepared
from relaxations.form import Array

GROUP = 128
"""The most scenarios in a group, until the groups' disagreement is what keeps the gap open."""
MANY = 4
"""From so many groups on, one tells about the others."""
ENTRIES, FINER = 25_000, 6
"""The coefficients that suit a group's linear program, and how many times smaller a group may be made for that."""
Answer = TypeVar("Answer")


def groups_for(count: int) -> int:
    return math.ceil(count / GROUP)


def linear_groups(problem: Prepared) -> int:
    """The simplex method's time grows faster than its program, so large scenarios go in smaller groups."""
    groups = groups_for(problem.count)
    return groups if groups == 1 else min(max(groups, problem.entries // ENTRIES), FINER * groups, problem.count)


def dealt(count: int, groups: int) -> Array:
    """Each scenario's group. Every run of like scenarios is dealt out among the groups."""
    deals = np.tile(np.arange(groups), (count // groups + 1, 1))
    return np.random.default_rng(0).permuted(deals, axis=1).ravel()[:count]


def members_of(count: int, groups: int) -> list[Array]:
    group = dealt(count, groups)
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def blocks_of(context: Context, groups: int) -> list[tuple[Array, Shared]]:
    """Each group's scenarios, and their blocks, which workers keep."""
    if (key := (blocks_of, groups)) not in context.cache:
        problem = context.problem
        context.cache[key] = [
            (members, context.shared((*key, g), partial(problem.among, members)))
            for g, members in enumerate(members_of(problem.count, groups))
        ]
    return list(context.cache[key])


def by_group(
    context: Context, kind: str, groups: int, task: Callable[..., Answer], *each: Array, **shared: Any
) -> list[tuple[Array, Answer]]:
    """Run task(blocks, budget, *each[its scenarios], **shared) for each group, on a worker that keeps its blocks."""
    held = blocks_of(context, groups)
    calls = [(blocks, *(array[members] for array in each)) for members, blocks in held]
    return [(m, answer) for (m, _), answer in zip(held, context.each(kind, task, calls, **shared), strict=True)]
