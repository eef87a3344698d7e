"""Maps scenario work over processes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jdnlp.blocks import Block
from jdnlp.budget import Budget
from jdnlp.options import Options
from relaxations.form import Array


class Job(NamedTuple):
    """task(chunks[chunk][instances], budget, *arrays, **shared)"""

    task: Callable[..., Any]
    chunk: int
    instances: Array
    arrays: tuple[Array, ...]
    shared: dict[str, Any]


def chunked(blocks: Sequence[Block]) -> tuple[Block, ...]:
    """Runs of neighbouring scenarios. They do not depend on the number of workers, so neither does any answer."""
    size = max(1, math.isqrt(sum(map(len, blocks))) // 2)
    return tuple(block[start : start + size] for block in blocks for start in range(0, len(block), size))


class Mapper:
    def __init__(self, chunks: tuple[Block, ...], options: Options) -> None:
        self.chunks = chunks

    def run(self, jobs: Sequence[Job], budget: Budget, done: Callable[[int], None]) -> list[Any]:
        results = []
        for job in jobs:
            results.append(job.task(self.chunks[job.chunk][job.instances], budget, *job.arrays, **job.shared))
            done(len(job.instances))
        return results
