"""SCIP with its own heuristics on the extensive form of a few scenarios."""

import numpy as np

from jdnlp.methods.context import Context
from jdnlp.methods.heuristics.samples import Sample
from jdnlp.presolve.blocks import padded
from jdnlp.program.extensive import extensive
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.subproblems.local import Local

GAP = 0.005


def searched(context: Context, sample: Sample, work: float, seed: int) -> Local | None:
    problem = context.problem
    whole = extensive(problem.first, [block.form for block in sample.blocks], problem.n0)
    limits, settings = Limits(rel_gap=GAP, work=work, confirm=False), context.scip(light=False, nested=True, seed=seed)
    with context.timed("few scenarios"):
        answers = solve_global(whole.form, context.budget, limits, settings)
    if answers.value[0] == np.inf:
        return None
    point = answers.point[0]
    x0 = np.clip(np.where(whole.form.integer, np.round(point), point)[: problem.n0], *problem.box)
    return Local(x0, padded(whole.split(point)), np.zeros((len(sample), problem.n0)), float(answers.value[0]))
