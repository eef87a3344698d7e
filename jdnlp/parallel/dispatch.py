"""The one loop that hands a round's jobs to workers, whether they are ours, an executor's or a cluster's.

It runs on a thread of its own, so that workers are started and fed while the parent is deep in a job.
"""

from __future__ import annotations

import pickle
import threading
import time
from abc import ABC, abstractmethod
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from jdnlp.parallel.rounds import POLL, Round, tidying
from jdnlp.parallel.worker import Reply, Request, serve_pickled

REST = 0.5
"""Seconds for which an executor that has failed is left alone."""
PARTING = 0.5
"""Seconds that the parent waits for the dispatcher to stop a round's workers."""


@dataclass(eq=False)
class Hand:
    """Room for one batch on an executor."""

    executor: Executor
    name: str | None = None
    """The process that answered last, and is expected to answer next."""
    busy: threading.Lock = field(default_factory=threading.Lock)
    gone: bool = False
    """Its worker has ended, so no answer will come."""


class Crew(ABC):
    """The workers of one mapper."""

    batch = 0.002, 0.1
    """Seconds of work below which a message costs too much, and beyond which a larger one only spoils the balance."""
    beside_parent = False
    """Whether the parent always works too. Otherwise it does only while there is no worker."""
    complained = False

    @abstractmethod
    def muster(self, round_: Round) -> list[Hand]:
        """The hands that may take jobs now, in the order in which they should."""

    @abstractmethod
    def known(self) -> list[Hand]:
        """The hands that may hold chunks."""

    @abstractmethod
    def stop(self, round_: Round, hands: list[Hand]) -> None:
        """End the jobs that are still running for a round that was given up."""

    def expects_workers(self) -> bool:
        return False

    def addressed(self, request: Request, round_: Round, batch: list[int]) -> Request:
        return request

    def send(self, hand: Hand, request: Request) -> Future[Any]:
        try:
            message = pickle.dumps(request, pickle.HIGHEST_PROTOCOL)
        except Exception:  # the parent does the jobs that cannot travel
            message = b""
        return hand.executor.submit(serve_pickled, message)

    def received(self, hand: Hand, answer: Any) -> Reply | None:
        return None if answer is None else pickle.loads(answer)

    def failed(self, hand: Hand, error: BaseException, round_: Round) -> None:
        message = f"a worker failed ({type(error).__name__}: {error}), so its work is done again"
        round_.warned.append((message, RuntimeWarning))

    def tidy(self) -> None:
        """Ask the workers to drop finished chunks. One that this misses drops them at its next request."""

        def ask() -> None:
            for hand in self.known():
                with suppress(Exception):  # the user may well have shut the executor down
                    self.send(hand, tidying())

        with suppress(RuntimeError):  # a finaliser may run inside the executor's own lock, hence the thread
            threading.Thread(target=ask, name="jdnlp-tidy", daemon=True).start()


class _Out(NamedTuple):
    hand: Hand
    batch: list[int]


class _Dispatcher(threading.Thread):
    def __init__(self, round_: Round, crew: Crew) -> None:
        super().__init__(name="jdnlp-dispatch", daemon=True)
        self.round, self.crew = round_, crew
        self.news: SimpleQueue[Future[Any] | None] = SimpleQueue()
        self._out: dict[Future[Any], _Out] = {}

    def run(self) -> None:
        round_, crew, resting = self.round, self.crew, 0.0
        while round_.open:
            try:
                if time.monotonic() >= resting:
                    self._hand_out()
            except Exception as error:
                resting = time.monotonic() + REST
                round_.ask_for_help(True)
                if not crew.complained:
                    message = f"the executor failed ({type(error).__name__}: {error}), so this process does its work"
                    round_.warned.append((message, RuntimeWarning))
                    crew.complained = True
            with suppress(Empty):
                if (future := self.news.get(timeout=POLL)) in self._out:
                    self._take_in(future)
            for future in [future for future, (hand, _) in self._out.items() if hand.gone]:
                self._take_in(future)
        if self._out:
            with suppress(Exception):
                crew.stop(round_, [hand for hand, _ in self._out.values()])
            for hand, _ in self._out.values():
                hand.busy.release()

    def _hand_out(self) -> None:
        round_, crew = self.round, self.crew
        hands = crew.muster(round_)
        for hand in hands:
            if round_.open and round_.waiting and hand.busy.acquire(blocking=False):
                self._feed(hand, round_.take(hand.name, len(hands) + crew.beside_parent, *crew.batch))
        round_.ask_for_help(crew.beside_parent or not (hands or crew.expects_workers()))

    def _feed(self, hand: Hand, batch: list[int]) -> None:
        future = None
        try:
            if batch:
                request = self.crew.addressed(self.round.request(batch, hand.name), self.round, batch)
                future = self.crew.send(hand, request)
                self._out[future] = _Out(hand, batch)
                future.add_done_callback(self.news.put)
        finally:
            if future is None:
                hand.busy.release()
                self.round.give_back(batch)

    def _take_in(self, future: Future[Any]) -> None:
        hand, batch = self._out.pop(future)
        try:
            reply = self.crew.received(hand, future.result(timeout=0))
        except BaseException as error:  # a worker that heard the terminal's Ctrl-C sends KeyboardInterrupt
            with suppress(Exception):
                future.cancel()  # or Dask would keep it until its worker came back
            self.crew.failed(hand, error, self.round)
            hand.name = None
            hand.busy.release()
            self.round.lost(batch)
        else:
            hand.name = reply.worker if reply else hand.name
            hand.busy.release()
            self.round.answered(batch, reply)


def run(round_: Round, crew: Crew) -> None:
    """Do a round. If it ends early, as at Ctrl-C or by an error, so do the jobs that workers have begun."""
    round_.ask_for_help(crew.beside_parent)
    dispatcher = _Dispatcher(round_, crew)
    dispatcher.start()
    try:
        while round_.going():
            round_.work()
    finally:
        round_.open = False
        dispatcher.news.put(None)
        dispatcher.join(PARTING)
        round_.pass_on_warnings()
