"""The workers of a Dask cluster. Each is an executor of its own, so that jobs go where their chunks are.

A job is tied to its worker. So if that dies the job comes back to us, and Dask does not try it on one after another.
"""

from __future__ import annotations

import math
import time
from typing import Any

from jdnlp.parallel.dispatch import Crew, Hand
from jdnlp.parallel.rounds import Round
from jdnlp.parallel.worker import Request, halt

ROLL_CALL = 0.25
"""Seconds between two questions to the scheduler about its workers."""
COMEBACK = 20.0
"""Seconds that a solve waits for a cluster that has lost all its workers, as they are usually being restarted."""


class DaskCrew(Crew):
    batch = 0.1, 1.0

    def __init__(self, client: Any) -> None:
        self._client = client
        self._hands: dict[tuple[str, int], Hand] = {}
        """By the address of a worker, and one for each of its threads."""
        self._asked = self._manned = -math.inf

    def known(self) -> list[Hand]:
        return list(self._hands.values())

    def muster(self, round_: Round) -> list[Hand]:
        if self._client.status == "closed":
            self._keep({})
            raise ConnectionError("the Dask client is closed")
        if time.monotonic() - self._asked >= ROLL_CALL:
            had = bool(self._hands)
            self._keep(self._client.nthreads())
            self._asked = time.monotonic()
            self._manned = self._asked if had else self._manned
        return self.known()

    def _keep(self, threads: dict[str, int]) -> None:
        before, hands = dict(self._hands), {}
        for thread in range(max(threads.values(), default=0)):
            for address in (address for address, count in threads.items() if thread < count):
                old = before.pop((address, thread), None)
                hands[address, thread] = old or Hand(self._client.get_executor(workers=[address], pure=False))
        self._hands = hands
        for hand in before.values():
            hand.gone = True

    def expects_workers(self) -> bool:
        """A cluster that never had a worker, as when it waits in a batch queue, is not waited for."""
        return time.monotonic() - self._manned < COMEBACK

    def addressed(self, request: Request, round_: Round, batch: list[int]) -> Request:
        return request._replace(flag=round_.name)

    def failed(self, hand: Hand, error: BaseException, round_: Round) -> None:
        if not hand.gone:
            super().failed(hand, error, round_)

    def stop(self, round_: Round, hands: list[Hand]) -> None:
        self._client.run(halt, round_.name, on_error="ignore")
