"""Trials on two scenarios, which foretell the work of a round and show the settings that SCIP does best with."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base.work import metered
from jdnlp.methods.auto import effort
from jdnlp.methods.auto.pricing import full_solve
from jdnlp.methods.context import Context
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.scip import Limits
from jdnlp.subproblems.relaxed import Box
from relaxations.form import Array

LIGHT, DEFAULT, NESTED = "light", "default", "nested"
SETTINGS: dict[str, dict[str, Any]] = {LIGHT: {}, DEFAULT: {"light": False}, NESTED: {"light": False, "nested": True}}
FIRST_WORK, RACE_WORK = 0.12, 0.8
"""What a scenario may take in the first trial, and with each of the settings if that was not enough."""
UNFINISHED = 4.0
"""A solve that a trial did not finish is taken to need this many times as much."""


class Trial(NamedTuple):
    work: float
    """For one scenario."""
    settings: str | None = None
    """None until the settings have been compared."""

    def limits(self, limits: Limits, rounds: int) -> Limits:
        """A node of SCIP's defaults can take long, so their limit is on the work. It grows with each round."""
        if self.settings in (None, LIGHT):
            return limits
        return replace(limits, nodes=-1, work=max(3 * self.work, RACE_WORK) * 1.5**rounds, **SETTINGS[self.settings])


def _tried(context: Context, box: Box, gap: float, cutoff: Array, work: float, settings: str) -> tuple[Answers, float]:
    """The sample's answers, and each one's work. One that is unfinished counts by how far it got."""
    problem = context.problem
    sample = np.isin(np.arange(problem.count), [problem.count // 4, 3 * problem.count // 4])
    limits = context.limits(abs_gap=gap, work=work, confirm=False, **SETTINGS[settings])
    whole = np.full(problem.count, np.inf)
    whole[sample] = cutoff
    with metered() as meter:
        free = np.zeros((problem.count, problem.n0))
        answers = context.map("LS sample", full_solve, free, whole, only=sample, box=box, limits=limits)
    ends = zip(np.minimum(answers.value, cutoff), answers.bound, 1.01 * gap * problem.weight[sample], strict=True)
    left = np.mean([effort.distance(*map(float, end)) for end in ends])
    return answers._replace(value=np.minimum(answers.value, cutoff)), meter.spent / sample.sum() * (1 + min(left, 8.0))


def first_trial(context: Context, box: Box, gap: float) -> Trial:
    work = _tried(context, box, gap, np.array(np.inf), FIRST_WORK, LIGHT)[1]
    return Trial(min(work, UNFINISHED * FIRST_WORK), LIGHT if work <= FIRST_WORK else None)


def raced(context: Context, box: Box, gap: float) -> Trial:
    """Rounds have cutoffs, so each setting gets the best value that was found before it as one."""
    if not effort.uses("choice of settings"):
        return Trial(UNFINISHED * FIRST_WORK, LIGHT)
    cutoff = _tried(context, box, 20 * gap, np.array(np.inf), 2 * FIRST_WORK, DEFAULT)[0].value
    works: dict[str, float] = {}
    for settings in SETTINGS:
        answers, works[settings] = _tried(context, box, gap, cutoff, min([RACE_WORK, *works.values()]), settings)
        cutoff = answers.value
    works[LIGHT] /= 1.5  # it gains most from the better cutoffs and smaller boxes to come
    best = min(works, key=works.__getitem__)
    return Trial(works[best], best)
