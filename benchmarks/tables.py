"""The record of one run, and how it is shown."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

ROUNDING = 1e-5
"""Known values have five or six digits."""


@dataclass(frozen=True)
class Measured:
    status: str = "not run"
    objective: float | None = None
    bound: float = -math.inf
    gap: float = math.inf
    seconds: float = math.nan
    iterations: int = 0
    timings: dict[str, tuple[int, float]] = field(default_factory=dict)
    largest: float = math.nan
    """Peak MiB of the largest process."""
    together: float = math.nan
    outside: float | None = None
    """The share of wall time in which no solver ran."""
    resident: Sequence[float] = ()
    """MiB after each solve."""
    progress: Sequence[tuple[float, float]] = ()
    paired: bool = False
    kept: bool = False

    @property
    def closed(self) -> bool:
        return self.status == "optimal"

    def __str__(self) -> str:
        if math.isnan(self.seconds):
            return self.status
        state = "" if self.status == "time_limit" else f"{self.status}, "
        state += "no solution" if self.objective is None else f"gap {percent(self.gap)}"
        return f"{self.seconds:.{2 if self.seconds < 10 else 1}f} s" + f" ({state})" * (not self.closed) + self.marks

    @property
    def marks(self) -> str:
        return "†" * self.paired + "‡" * self.kept

    def within(self, seconds: float) -> bool:
        return self.closed and self.seconds <= seconds

    def agrees(self, best: float, bound: float | None = None, rounding: float = ROUNDING) -> bool:
        """Whether the proven range meets a known minimum, or a known range for it."""
        slack, bound = rounding * abs(best), best if bound is None else bound
        return self.objective is not None and self.bound <= best + slack and self.objective >= bound - slack

    def gap_after(self, seconds: float) -> float:
        return min((gap for time, gap in self.progress if time <= seconds), default=math.inf)

    def seconds_to(self, target: float) -> float:
        return min((time for time, gap in self.progress if gap <= target), default=math.inf)


def percent(share: float | None) -> str:
    return f"{100 * share:,.{2 if share < 0.1 else 0}f}%" if share is not None and math.isfinite(share) else "–"


def number(value: float | None, form: str = ".7g") -> str:
    return format(value, form).replace("-", "−") if value is not None and math.isfinite(value) else "–"


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Markdown. A truth value is a verdict on a target."""

    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join("yes" if c is True else "**no**" if c is False else str(c) for c in cells) + " |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])
