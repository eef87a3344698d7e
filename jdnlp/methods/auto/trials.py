"""Trials on two scenarios, which foretell the work of a dual iteration and show who solves the scenarios fastest."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base.work import metered
from jdnlp.methods.auto import effort
from jdnlp.methods.auto.compiled import Subproblems, compiled_solve
from jdnlp.methods.auto.pricing import full_solve
from jdnlp.methods.context import Context
from jdnlp.methods.state import State
from jdnlp.solvers.engine.batch import Strategy
from jdnlp.solvers.engines import Compiled
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.relaxed import Box
from relaxations.form import Array

LIGHT, DEFAULT, NESTED = "light", "default", "nested"
SETTINGS: dict[str, dict[str, Any]] = {LIGHT: {}, DEFAULT: {"light": False}, NESTED: {"light": False, "nested": True}}
STRATEGIES = {"plain": Strategy(), "logarithms": Strategy(logarithms=True), "independent": Strategy(independent=True)}
FIRST_WORK, RACE_WORK = 0.12, 0.8
"""What a scenario may take in the first trial, and with each of the settings if that was not enough."""
FIRST_HEAT, HEATS = 0.015, 8
"""What a scenario may take in the first heat of the engine's strategies, and by what factor that grows."""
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

    @property
    def is_hard(self) -> bool:
        return self.settings in (DEFAULT, NESTED) or (self.settings in STRATEGIES and self.work > EASY)

    def revised(self, work: float, unfinished: bool) -> "Trial":
        """After a round that took so much work for a scenario. If it was far harder than the trial, race again."""
        if self.settings in (DEFAULT, NESTED):
            return Trial(work, LIGHT) if work < EASY else self
        return Trial(work, None) if unfinished and work > UNFINISHED * self.work else self

    def limits(self, limits: Limits, rounds: int) -> Limits:
        """A scenario gets a few times the work of the trial, and more with each round."""
        if self.settings in STRATEGIES:
            return replace(limits, nodes=-1, work=max(8 * self.work, 2 * FIRST_WORK) * 1.5**rounds)
        if self.settings in (None, LIGHT):
            return replace(limits, work=max(10 * self.work, 2 * FIRST_WORK) * 1.5**rounds)
        return replace(limits, nodes=-1, work=max(3 * self.work, RACE_WORK) * 1.5**rounds)

    def scip(self, context: Context) -> Settings:
        return context.scip(**SETTINGS.get(self.settings or LIGHT, {}))

    def engine(self, context: Context) -> Compiled | None:
        return context.compiled(STRATEGIES[self.settings]) if self.settings in STRATEGIES else None


def _tried(context: Context, given: Subproblems, trial: Trial) -> tuple[Array, float]:
    """Better cutoffs, and the work for a scenario. One that is unfinished counts by how far it got."""
    problem, (multipliers, cutoff, box, gap) = context.problem, given
    sample = np.isin(np.arange(problem.count), [problem.count // 4, 3 * problem.count // 4])
    limits, cutoff = Limits(abs_gap=gap, work=trial.work, confirm=False), cutoff.copy()
    shared: dict[str, Any] = {"only": sample, "box": box, "limits": limits}
    if engine := trial.engine(context):
        found = context.map("LS sample", compiled_solve, multipliers, cutoff, threaded=True, engine=engine, **shared)
        answers, spent = found.answers, max(found.work.sum(), trial.work * (found.bound == -np.inf).sum())
    else:
        with metered() as meter:
            answers = context.map("LS sample", full_solve, multipliers, cutoff, settings=trial.scip(context), **shared)
        spent = meter.spent
    cutoff[sample] = np.minimum(answers.value, cutoff[sample])
    ends = zip(cutoff[sample], answers.bound, 1.01 * gap * problem.weight[sample], strict=True)
    left = np.mean([effort.distance(*map(float, end)) for end in ends])
    return cutoff, float(spent / sample.sum() * (1 + min(left / 2, UNFINISHED - 1) + left / 100))


def best_strategy(context: Context, given: Subproblems, most: float = RACE_WORK) -> Trial:
    """Race the engine's strategies with growing budgets, until one finishes. After a heat, the slowest drops out."""
    entrants, work = list(STRATEGIES), min(most, FIRST_HEAT)
    while True:
        works = dict[str, float]()
        for name in entrants:
            works[name] = _tried(context, given, Trial(min([work, *(2 * w for w in works.values())]), name))[1]
        entrants = sorted(works, key=works.__getitem__)
        if works[entrants[0]] < work or work >= most:
            return Trial(works[entrants[0]], entrants[0])
        entrants, work = entrants[: 3 if work == FIRST_HEAT else 2], min(HEATS * work, most)


def _at_zero(state: State, context: Context, box: Box) -> Subproblems:
    """With the incumbent's costs as cutoffs, and a gap that the bound has not reached yet."""
    problem, precision = context.problem, context.precision(state)
    known = np.inf * problem.weight if state.incumbent is None else problem.costs(problem.points_of(state.incumbent))
    gap = min(GAP * precision, max((state.upper - state.lower) / GAP, precision / GAP))
    return Subproblems(np.zeros((problem.count, problem.n0)), known, box, gap)


def first_trial(state: State, context: Context, box: Box) -> Trial:
    given = _at_zero(state, context, box)
    if context.compiled():
        work, settings = best_strategy(context, given, FIRST_WORK)
    else:
        work, settings = _tried(context, given, Trial(FIRST_WORK, LIGHT))[1], LIGHT
    return Trial(min(work, 2 * FIRST_WORK), settings if work <= FIRST_WORK else None)


def engine_at_designs(context: Context, given: Subproblems) -> Compiled | None:
    """The compiled engine, unless SCIP has done better at the first design that was evaluated."""
    if engine_at_designs not in context.cache and context.compiled():
        own = _tried(context, given, Trial(FIRST_WORK, "plain"))[1]
        context.cache[engine_at_designs] = own <= FIRST_WORK or own <= _tried(context, given, Trial(FIRST_WORK))[1]
    return context.compiled() if context.cache.get(engine_at_designs) else None


def raced(state: State, context: Context, box: Box) -> Trial:
    """Each of SCIP's settings gets the best values found before it as cutoffs, and no more work than the best took."""
    if not effort.uses("choice of settings"):
        return Trial(UNFINISHED * FIRST_WORK, "plain" if context.compiled() else LIGHT)
    given, works = _at_zero(state, context, box), dict[str, float]()
    if context.compiled():
        compiled = best_strategy(context, given, RACE_WORK / 2)
        if compiled.work <= FIRST_WORK:
            return compiled
        works[str(compiled.settings)] = compiled.work
    for name in [DEFAULT, NESTED] + [LIGHT] * (not works):
        cutoff, works[name] = _tried(context, given, Trial(min([RACE_WORK, *works.values()]), name))
        given = given._replace(cutoff=cutoff)
    if works.get(LIGHT, np.inf) <= 2 * RACE_WORK:  # one that nearly finishes gains most from the cutoffs to come
        works[LIGHT] /= 2
    best = min(works, key=works.__getitem__)
    return Trial(works[best], best)
