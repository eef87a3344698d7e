"""Rounds on a Dask cluster. Each chunk is scattered once, and its jobs go to the worker that holds it."""

from __future__ import annotations

import uuid
from queue import Empty, SimpleQueue
from typing import Any

from jdnlp.base.budget import Budget
from jdnlp.parallel.executors import warn_unusable
from jdnlp.parallel.jobs import Job, Outcome, attempt, this_process
from jdnlp.parallel.rounds import POLL, Round
from jdnlp.presolve.blocks import Block


class _Order:
    """Dask searches the arguments of a task for keys and rebuilds their containers. It leaves this alone."""

    def __init__(self, index: int, job: Job, budget: Budget) -> None:
        self.index, self.job, self.budget, self.parent = index, job, budget, this_process()


class _Answer:
    def __init__(self, index: int, outcome: Outcome | None) -> None:
        self.index, self.outcome = index, outcome


def _answer(chunk: Block, order: _Order) -> _Answer:
    return _Answer(order.index, attempt(order.job, chunk, order.budget, order.parent))


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self._broken = client, False
        self._scattered: dict[Any, Any] = {}
        """Dask frees a chunk when its future goes, which is when the mapper does."""

    def _scatter(self, round_: Round, batch: list[int]) -> None:
        """Send the chunks that were never sent, or were lost with their worker."""
        held = self._scattered
        needed = {round_.jobs[k].chunk for k in batch}
        if missing := [index for index in needed if index not in held or held[index].status != "finished"]:
            chunks = [round_.depot.chunks[index] for index in missing]
            held.update(zip(missing, self._client.scatter(chunks, hash=False), strict=True))

    def _submit(self, round_: Round, batch: list[int]) -> list[Any]:
        self._scatter(round_, batch)
        chunks = [self._scattered[round_.jobs[k].chunk] for k in batch]
        orders = [_Order(k, round_.jobs[k], Budget(round_.budget.remaining)) for k in batch]
        # Dask learns how long a kind of task takes by the key's first words, and moves work between workers by that.
        name = f"{round_.jobs[batch[0]].name}-{uuid.uuid4().hex}"
        return list(self._client.map(_answer, chunks, orders, key=[(name, k) for k in batch], pure=False))

    def run(self, round_: Round) -> None:
        out: dict[Any, int] = {}
        finished: SimpleQueue[Any] = SimpleQueue()
        try:
            while round_.going():
                batch: list[int] = []
                try:
                    # While a cluster has no workers, as when it waits in a batch queue, the parent does the work.
                    alone = self._broken or (round_.waiting > 0 and not self._client.nthreads())
                    if not alone and (batch := round_.take_all()):
                        for k, future in zip(batch, self._submit(round_, batch), strict=True):
                            out[future] = k
                            future.add_done_callback(finished.put)
                        batch = []
                    self._collect(round_, out, finished)
                except Exception as error:
                    alone = self._broken = True
                    round_.lost([*batch, *out.values()])
                    out.clear()
                    warn_unusable(error)
                round_.work(anything=alone)
        finally:
            for future in out:
                future.release()
            round_.close()

    def _collect(self, round_: Round, out: dict[Any, int], finished: SimpleQueue[Any]) -> None:
        if not out:
            return
        try:
            done = [finished.get(timeout=POLL)]
        except Empty:
            if self._client.status == "closed":
                raise ConnectionError("the Dask client is closed") from None
            return
        done = [future for future in done + [finished.get() for _ in range(finished.qsize())] if future in out]
        good = [future for future in done if future.status == "finished"]
        outcomes = {answer.index: answer.outcome for answer in self._client.gather(good, errors="skip")}
        for future in done:
            if (k := out.pop(future)) in outcomes:
                round_.record(k, outcomes[k])
            else:
                round_.lost([k])
            future.release()

    def tidy(self) -> None:
        """Dask sees to it."""
