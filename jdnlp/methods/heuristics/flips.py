"""Designs that differ from a given one in an integer."""

import numpy as np

from jdnlp.base.work import metered
from jdnlp.methods.context import Context
from jdnlp.methods.heuristics.descent import with_integers_held
from jdnlp.methods.heuristics.multistart import is_cheaper
from jdnlp.methods.heuristics.samples import Sample
from jdnlp.subproblems.first_stage import nearest_design
from jdnlp.subproblems.local import Local
from jdnlp.subproblems.relaxed import Box


def _moved(context: Context, sample: Sample, local: Local, variable: int, step: int) -> Local | None:
    """X0 may make other variables follow."""
    problem, value = context.problem, np.round(local.x0[variable]) + step
    if not problem.box[0][variable] <= value <= problem.box[1][variable]:
        return None
    box = Box(*(np.where(np.arange(problem.n0) == variable, value, end) for end in problem.box))
    if (x0 := nearest_design(problem.first, box, local.x0, context.budget, context.scip())) is None:
        return None
    points = np.c_[np.tile(x0, (len(sample), 1)), local.points[:, problem.n0 :]]
    return with_integers_held(context, sample, points, near=False)


def flipped(context: Context, sample: Sample, best: Local, rng: np.random.Generator, work: float) -> Local:
    """Make the move of one integer by one that pays most, until none pays or the work is spent."""
    problem, before = context.problem, None
    moves = [(j, step) for j in np.flatnonzero(problem.first.integer[: problem.n0]).tolist() for step in (-1, 1)]
    with metered() as meter:
        while best is not before:
            before = best
            for k in rng.permutation(len(moves)):
                found = _moved(context, sample, before, *moves[k]) if meter.spent < work else None
                best = found if found is not None and is_cheaper(found, best.cost) else best
    return best
