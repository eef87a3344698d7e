"""Searches each scenario again at the same design, since it may have several local optima."""

import numpy as np

from jdnlp.methods.context import Context
from jdnlp.methods.heuristics.recourse import SCENARIO_WORK, improved, local_recourse, searched
from jdnlp.methods.heuristics.samples import Sample
from jdnlp.methods.heuristics.starts import anywhere
from jdnlp.solvers.answers import Answers
from relaxations.form import Array


def other_recourse(context: Context, known: Array, attempt: int) -> Array:
    """Feasible points that are no dearer than those known: by Ipopt and by a global search in turn.

    Ipopt starts from a neighbour's point, and the next time from a random one.
    """
    problem, rng = context.problem, np.random.default_rng(attempt)
    x0, every = known[0, : problem.n0], np.ones(problem.count, bool)
    answers = Answers(np.full(problem.count, -np.inf), problem.costs(known), known)
    if attempt % 2 != bool(context.compiled()) or problem.has_integer_recourse:
        return searched(context, x0, answers, every, SCENARIO_WORK * (1 + attempt)).point
    near = attempt % 4 < 2
    starts = np.roll(known, 1 + attempt // 4, axis=0) if near else anywhere(Sample.fair(problem, problem.count), rng)
    return improved(context, answers, every, "local recourse", local_recourse, starts, x0=x0, near=near).point
