"""Trials on two scenarios, which foretell the work of a round and show the settings that SCIP does best with."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base.work import metered
from jdnlp.methods.auto import effort
from jdnlp.methods.auto.pricing import full_solve
from jdnlp.methods.context import Context
from jdnlp.methods.state import State
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.relaxed import Box
from relaxations.form import Array

LIGHT, DEFAULT, NESTED = "light", "default", "nested"
SETTINGS: dict[str, dict[str, Any]] = {LIGHT: {}, DEFAULT: {"light": False}, NESTED: {"light": False, "nested": True}}
FIRST_WORK, RACE_WORK = 0.12, 0.8
"""What a scenario may take in the first trial, and with each of the settings if that was not enough."""
EASY = 0.08
"""Scenarios that take less work than this go back to the light settings."""
GAP = 4.0
"""The gap of a trial, in tolerances."""
UNFINISHED = 4.0
"""A solve that a trial did not finish is taken to need this many times as much."""


class Trial(NamedTuple):
    work: float
    """For one scenario."""
    settings: str | None = None
    """None until the settings have been compared."""

    def revised(self, work: float, unfinished: bool) -> "Trial":
        """After a round that took so much work for a scenario. If it was far harder than the trial, race again."""
        if self.settings not in (None, LIGHT):
            return Trial(work, LIGHT) if work < EASY else self
        return Trial(work, None) if unfinished and work > UNFINISHED * self.work else self

    def limits(self, limits: Limits, rounds: int) -> Limits:
        """A scenario gets a few times the work of the trial, and more with each round."""
        if self.settings in (None, LIGHT):
            return replace(limits, work=max(10 * self.work, 2 * FIRST_WORK) * 1.5**rounds)
        return replace(limits, nodes=-1, work=max(3 * self.work, RACE_WORK) * 1.5**rounds)

    def scip(self, context: Context) -> Settings:
        return context.scip(**SETTINGS[self.settings or LIGHT])


def _tried(context: Context, box: Box, gap: float, cutoff: Array, work: float, settings: str) -> tuple[Array, float]:
    """Better cutoffs, and the work for a scenario. One that is unfinished counts by how far it got."""
    problem = context.problem
    sample = np.isin(np.arange(problem.count), [problem.count // 4, 3 * problem.count // 4])
    limits, cutoff = Limits(abs_gap=gap, work=work, confirm=False), cutoff.copy()
    with metered() as meter:
        free, scip = np.zeros((problem.count, problem.n0)), context.scip(**SETTINGS[settings])
        answers = context.map("LS sample", full_solve, free, cutoff, only=sample, box=box, limits=limits, settings=scip)
    cutoff[sample] = np.minimum(answers.value, cutoff[sample])
    ends = zip(cutoff[sample], answers.bound, 1.01 * gap * problem.weight[sample], strict=True)
    left = np.mean([effort.distance(*map(float, end)) for end in ends])
    return cutoff, float(meter.spent / sample.sum() * (1 + min(left / 2, UNFINISHED - 1)))


def _known_costs(state: State, context: Context) -> Array:
    """Rounds have cutoffs, so the trials take the incumbent's."""
    problem = context.problem
    return np.inf * problem.weight if state.incumbent is None else problem.costs(problem.points_of(state.incumbent))


def _gap(state: State, context: Context) -> float:
    """A trial to a gap that the bound has already reached would show nothing."""
    return min(GAP * context.precision(state), max((state.upper - state.lower) / GAP, context.precision(state) / GAP))


def first_trial(state: State, context: Context, box: Box) -> Trial:
    work = _tried(context, box, _gap(state, context), _known_costs(state, context), FIRST_WORK, LIGHT)[1]
    return Trial(min(work, 2 * FIRST_WORK), LIGHT if work <= FIRST_WORK else None)


def raced(state: State, context: Context, box: Box) -> Trial:
    """Each setting gets the best values that were found before it as cutoffs, and no more work than the best took."""
    if not effort.uses("choice of settings"):
        return Trial(UNFINISHED * FIRST_WORK, LIGHT)
    cutoff, gap, works = _known_costs(state, context), _gap(state, context), dict[str, float]()
    for settings in DEFAULT, NESTED, LIGHT:
        cutoff, works[settings] = _tried(context, box, gap, cutoff, min([RACE_WORK, *works.values()]), settings)
    if works[LIGHT] <= 2 * RACE_WORK:  # one that nearly finishes gains most from the cutoffs and smaller boxes to come
        works[LIGHT] /= 2
    best = min(works, key=works.__getitem__)
    return Trial(works[best], best)
