"""The extensive form, handed whole to SCIP with its default settings."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from jdnlp.base.budget import OutOfTime
from jdnlp.methods.context import Context
from jdnlp.methods.incumbents import offer
from jdnlp.methods.state import State
from jdnlp.program.extensive import Extensive, extensive
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.subproblems.scenario import at_design

MARGIN = 0.9
"""The share of the gap that a solver is given. The rest is for the polish of its point."""
START_NODES = 100


def with_answer(state: State, context: Context, whole: Extensive, answers: Answers) -> State:
    """Take in the bound and the point of an extensive form, even if time has run out."""
    if np.isfinite(answers.value[0]):
        point = answers.point[0]
        with suppress(OutOfTime):
            state = offer(state, context.with_grace(), point, context.problem.gather(whole.split(point)))
    return state.raised(answers.bound[0])


def monolith(state: State, context: Context) -> Iterator[State]:
    """One solve, and sharper ones if the check of its point leaves the gap open."""
    problem, options = context.problem, context.options
    whole = extensive(problem.first, [block.form for block in problem.blocks], problem.n0)
    limits = Limits(abs_gap=MARGIN * options.abs_gap, rel_gap=MARGIN * options.rel_gap)
    full = context.scip(light=False)
    if (start := context.start) is not None and not np.isnan(start).any():
        with context.timed("PP"):
            guess = solve_global(at_design(whole.form, start), context.budget, replace(limits, nodes=START_NODES), full)
        if np.isfinite(guess.value[0]):
            yield (
                state := replace(
                    with_answer(state, context, whole, guess._replace(bound=np.full(1, -np.inf))), step="PP"
                )
            )
    # Ipopt's points lie a little outside their bounds, which a large penalty turns into a gain that caps SCIP's bound.
    for settings in full, full.sharp(), full.sharp().without_ipopt():
        known = None if state.incumbent is None else problem.points_of(state.incumbent)
        point = (
            None if known is None else whole.merge(known[0, : problem.n0], [known[b.scenarios] for b in problem.blocks])
        )
        with context.timed("monolith"):
            answers = solve_global(whole.form, context.budget, limits, settings, point)
        state = with_answer(state, context, whole, answers)
        yield (state := replace(state, step="monolith", iteration=state.iteration + 1))
        limits = replace(limits, abs_gap=limits.abs_gap / 2, rel_gap=limits.rel_gap / 2)
