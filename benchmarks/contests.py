"""Several solvers' answers to one problem, judged against each other and against the best solution known."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from benchmarks.problems import instance
from benchmarks.runs import GAP, OURS, PEERS, SOLVERS, Measured
from benchmarks.tables import duration, number, percent

ROUNDING = 1e-4
"""How far a bound may pass a solution. Known values have five digits, and solvers allow their rows some slack."""
GOOD = 0.01
"""A design is good if it is this close to the best."""
NOISE = 1.2
"""Times and gaps that differ by less than this factor are a draw."""


@dataclass(frozen=True)
class Contest:
    problem: str
    answers: Mapping[str, Measured]
    """By solver."""

    @property
    def sense(self) -> int:
        return -1 if instance(self.problem).maximised else 1

    @property
    def best(self) -> float | None:
        """The best objective that was known or has been found here."""
        values = instance(self.problem).best, *(answer.objective for answer in self.answers.values())
        return min((value for value in values if value is not None), key=lambda value: self.sense * value, default=None)

    def _worse(self, value: float | None, reference: float | None, share: float) -> bool:
        return value is not None and reference is not None and self.sense * (value - reference) > share * abs(reference)

    def wrong(self, solver: str) -> bool:
        """Whether its bound rules out a solution that exists."""
        return self._worse(self.answers[solver].bound, self.best, ROUNDING)

    def failed(self, solvers: Iterable[str] = OURS) -> bool:
        """Whether one of these was wrong, or gave no answer."""
        return any(self.wrong(s) or not self.answers[s].answered for s in solvers if s in self.answers)

    def seconds_to_close(self, solver: str) -> float:
        answer = self.answers[solver]
        return answer.seconds if answer.status == "optimal" and not self.wrong(solver) else math.inf

    def closed(self, solver: str) -> bool:
        return math.isfinite(self.seconds_to_close(solver))

    def gap(self, solver: str) -> float:
        return math.inf if self.wrong(solver) else self.answers[solver].gap

    def seconds_to_good_design(self, solver: str) -> float:
        designs = self.answers[solver].designs
        return min((when for when, value in designs if not self._worse(value, self.best, GOOD)), default=math.inf)

    def outcome(self, solver: str) -> str:
        """The time if it closed, and otherwise how far it got."""
        if solver not in self.answers:
            return "not run"
        answer = self.answers[solver]
        if not answer.answered:
            return answer.status
        if self.wrong(solver):
            return "wrong"
        if self.closed(solver):
            return duration(answer.seconds)
        if answer.objective is None:
            return "no design"
        return f"gap {percent(answer.gap)}" if math.isfinite(answer.gap) else "open"

    def loss(self) -> str | None:
        """How a peer does better than jdnlp here, if one does."""
        if "jdnlp" not in self.answers:
            return None
        ours, peers = self.answers["jdnlp"], [solver for solver in self.answers if solver in PEERS]
        if self.wrong("jdnlp"):
            return f"jdnlp is wrong: its bound {number(ours.bound)} rules out a solution of {number(self.best)}"
        if not peers:
            return None
        we = f"jdnlp ends with {self.outcome('jdnlp').replace('gap', 'a gap of').replace('open', 'its gap open')}"
        we = f"jdnlp takes {duration(ours.seconds)}" if self.closed("jdnlp") else we
        we = we if ours.answered else f"jdnlp {ours.status}"

        fastest, tightest = min(peers, key=self.seconds_to_close), min(peers, key=self.gap)
        if NOISE * self.seconds_to_close(fastest) < self.seconds_to_close("jdnlp"):
            return f"{SOLVERS[fastest]} closes it in {self.outcome(fastest)}, where {we}"
        if not self.closed("jdnlp") and NOISE * self.gap(tightest) < ours.gap:
            return f"{SOLVERS[tightest]} reaches a gap of {percent(self.gap(tightest))}, where {we}"
        found = {solver: value for solver in peers if (value := self.answers[solver].objective) is not None}
        finder = min(found, key=lambda solver: self.sense * found[solver], default=None)
        if finder and (ours.objective is None or self._worse(ours.objective, found[finder], GAP + ROUNDING)):
            we = we if ours.objective is None else f"jdnlp's is {number(ours.objective)}"
            return f"{SOLVERS[finder]} finds a design of {number(found[finder])}, where {we}"
        return None
