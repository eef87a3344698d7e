"""Domains of Pyomo's variables that are no interval, such as a list of sizes, stated with integer variables.

Like those of an ordered set, these are recourse even if the variable is not.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from pyomo.core.base.range import NumericRange

from jdnlp.base.errors import ModelError
from jdnlp.io.nl_expressions import Expression, Symbol
from jdnlp.io.nl_file import Instance


class Stretch(NamedTuple):
    """The numbers from `start` to `end` that are whole steps apart, or all of them if the step is 0."""

    start: float
    end: float
    step: float

    @property
    def is_whole(self) -> bool:
        return self.start % 1 == self.step % 1 == 0 and bool(self.step or self.start == self.end)


def stretches(name: str, domain: Any) -> list[Stretch]:
    """A domain in parts, of which one holds the variable's value."""
    parts = list(domain.ranges())
    if parts and all(isinstance(part, NumericRange) for part in parts):
        found = [Stretch(float(part.start), float(part.end), float(part.step)) for part in parts]
        is_closed = all(all(part.closed) and math.isfinite(part.end - part.start) for part in parts)
        if is_closed or (len(found) == 1 and math.isfinite(found[0].start) and found[0].step):
            return found
    raise ModelError(
        f"the domain of {name} must be an interval, or be made of numbers and closed, finite intervals, not {domain}"
    )


def state_domain(instance: Instance, name: str, parts: list[Stretch]) -> None:
    """The variable is the start of the part that is chosen, plus a way along it that is 0 in all others."""

    def variable(label: str, most: float, integer: bool) -> str:
        instance.integer[label], instance.bounds[label] = integer, (0.0, most)
        return label

    def row(label: str, linear: dict[Symbol, float], lower: float, upper: float) -> None:
        instance.rows[label], instance.sides[label] = Expression((None,), [0.0], linear), (lower, upper)

    value, chosen = dict[Symbol, float]({name: -1.0}), dict[Symbol, float]()
    for k, (start, end, step) in enumerate(parts):
        choice = variable(f"choice {k} of {name}", 1.0, True)
        value[choice], chosen[choice] = start, 1.0
        if start != end:
            # The ends of a stretch are whole steps apart, but for rounding.
            length = end - start if not step else float(round((end - start) / step)) if math.isfinite(end) else math.inf
            value[way := variable(f"way along choice {k} of {name}", length, bool(step))] = step or 1.0
            if len(parts) > 1:
                row(way, {way: 1.0, choice: -length}, -math.inf, 0.0)
    row(f"the domain of {name}", value, 0.0, 0.0)
    row(f"one choice in the domain of {name}", chosen, 1.0, 1.0)
