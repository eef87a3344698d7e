"""Splits many scenarios into fair samples, so that no program has to hold them all."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from jdnlp.methods.context import Context
from relaxations.form import Array

GROUP = 128
"""The most scenarios in a group, until the groups' disagreement is what keeps the gap open."""
Answer = TypeVar("Answer")


def groups_for(count: int) -> int:
    return math.ceil(count / GROUP)


def dealt(count: int, groups: int) -> Array:
    """Each scenario's group. Every run of like scenarios is dealt out among the groups."""
    deals = np.tile(np.arange(groups), (count // groups + 1, 1))
    return np.random.default_rng(0).permuted(deals, axis=1).ravel()[:count]


def by_group(
    context: Context, kind: str, groups: int, task: Callable[..., Answer], *each: Array, **shared: Any
) -> list[tuple[Array, Answer]]:
    """Run task(blocks, budget, *each[its scenarios], **shared) for each group, on a worker that keeps its blocks."""
    problem = context.problem
    group, calls, members = dealt(problem.count, groups), [], []
    for g in range(groups):
        members.append(np.flatnonzero(mask := group == g))
        blocks = context.shared((dealt, groups, g), partial(problem.among, mask))
        calls.append((blocks, *(array[members[g]] for array in each)))
    return list(zip(members, context.each(kind, task, calls, **shared), strict=True))
