"""The workers of a user's `concurrent.futures.Executor`.

An executor does not let us choose the worker. But with no more batches out than there are workers, those that have
answered are idle, and the first of them is served first. So the next batch is made of the chunks that this one holds.
Nor does it let us reach a running call. So a worker watches for a file, which it can see if it shares our disk.
"""

from __future__ import annotations

import os
import shutil
import tempfile
from concurrent.futures import Executor, Future
from functools import cache
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any

from jdnlp.parallel.dispatch import Crew, Hand
from jdnlp.parallel.rounds import Round, tidying
from jdnlp.parallel.worker import Reply, Request, halt, serve


@cache
def _folder(pid: int) -> str:
    """Where a process puts its flags. It is removed when that ends."""
    try:
        folder = tempfile.mkdtemp(prefix="jdnlp-")
    except OSError:
        return ""
    Finalize(None, shutil.rmtree, (folder, True), exitpriority=0)
    return folder


def _flag(round_: Round) -> str:
    return os.path.join(_folder(os.getpid()), round_.name)


class ExecutorCrew(Crew):
    def __init__(self, executor: Executor, workers: int | None, chunks: int) -> None:
        told = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
        self._hands = dict.fromkeys(Hand(executor) for _ in range(workers or told or max(chunks, 2)))
        """In the order in which they last answered."""

    def known(self) -> list[Hand]:
        return list(self._hands)

    def muster(self, round_: Round) -> list[Hand]:
        return self.known()

    def addressed(self, request: Request, round_: Round, batch: list[int]) -> Request:
        return request._replace(flag=_flag(round_))

    def send(self, hand: Hand, request: Request) -> Future[Any]:
        if not request.jobs:
            serve(tidying())  # its workers may be threads of this process, and have been shut down
        return hand.executor.submit(serve, request)

    def received(self, hand: Hand, answer: Reply) -> Reply:
        self._hands[hand] = self._hands.pop(hand)
        return answer

    def stop(self, round_: Round, hands: list[Hand]) -> None:
        halt(flag := _flag(round_))
        if os.path.dirname(flag):
            Path(flag).touch()
