"""Ipopt on a sample. The design's integers are found by diving, and those of the recourse are left relaxed."""

import numpy as np

from jdnlp.methods.context import Context
from jdnlp.methods.heuristics.samples import Sample
from jdnlp.methods.heuristics.starts import generous_design
from jdnlp.subproblems.first_stage import nearest_design
from jdnlp.subproblems.local import Local, local_optimum
from jdnlp.subproblems.relaxed import Box
from relaxations import propagate
from relaxations.form import Array

WHOLE = 1e-5
"""A relaxed integer this near to a whole number is that number."""
CLOSE = 0.01
"""No dive is made if rounding costs less than this share."""
LEVELS = 4
"""A dive fixes all the integers in about so many solves."""


def _solved(
    context: Context, sample: Sample, points: Array, box: Box, near: bool, relaxed: bool = True
) -> Local | None:
    x0 = np.clip(points[0, : context.problem.n0], *box)
    with context.timed("local"):
        found = local_optimum(sample.blocks, context.budget, points, box=box, x0=x0, relaxed=relaxed, near=near)
    return found if found is not None and found.cost < np.inf else None


def _fixed(box: Box, which: Array, x0: Array) -> Box:
    return Box(np.where(which, x0, box.lb), np.where(which, x0, box.ub))


def with_integers_held(
    context: Context, sample: Sample, points: Array, near: bool, relaxed: bool = True
) -> Local | None:
    """A local optimum with the design's integers as they start, and those of the recourse too unless `relaxed`."""
    problem = context.problem
    box = _fixed(Box(*problem.box), problem.first.integer[: problem.n0], np.round(points[0, : problem.n0]))
    found = _solved(context, sample, points, box, near, relaxed)
    return _solved(context, sample, points, box, False, relaxed) if found is None and near else found


def rounded(context: Context, sample: Sample, points: Array, x0: Array) -> Local | None:
    """A local optimum with the integers of the design in X0 that is nearest to x0."""
    problem, points = context.problem, points.copy()
    if (guess := nearest_design(problem.first, Box(*problem.box), x0, context.budget, context.scip())) is None:
        return None
    points[:, : problem.n0] = guess
    return with_integers_held(context, sample, points, near=True)


def _rounded_generously(context: Context, sample: Sample, local: Local) -> Local | None:
    problem, x0 = context.problem, local.x0
    whole = np.where(generous_design(sample) > problem.box[0], np.ceil(x0 - WHOLE), np.floor(x0 + WHOLE))
    return rounded(context, sample, local.points, np.where(problem.first.integer[: problem.n0], whole, x0))


def _dived(context: Context, sample: Sample, local: Local) -> Local | None:
    """Round the integers that are nearest to their generous side, solve again, and so on.

    What is bought by then is used to the full, so that the rest falls to zero and is dropped.
    """
    problem = context.problem
    n0, box, up = problem.n0, Box(*problem.box), generous_design(sample) > problem.box[0]
    integer = problem.first.integer[:n0]
    for level in range(2 * LEVELS):
        x0 = local.x0
        if not (fractional := integer & (np.abs(x0 - np.round(x0)) > WHOLE)).any():
            break
        towards, away = np.where(up, np.ceil(x0), np.floor(x0)), np.where(up, np.floor(x0), np.ceil(x0))
        order = np.argsort(np.where(fractional, np.abs(towards - x0), np.inf), kind="stable")
        first = np.arange(n0) == order[0]
        some = np.isin(np.arange(n0), order[: -(-fractional.sum() // max(LEVELS - level, 1))])
        for which, values in [(some, towards)] * int(some.sum() > 1) + [(first, towards), (first, away)]:
            tight, empty = propagate(problem.first.within(*_fixed(box, which, values)))
            trial = Box(
                *(np.where(integer, new[0, :n0], old) for new, old in zip((tight.lb, tight.ub), box, strict=True))
            )
            if not empty[0] and (found := _solved(context, sample, local.points, trial, near=True)) is not None:
                box, local = trial, found
                break
        else:
            break
    return _rounded_generously(context, sample, local)


def descended(context: Context, sample: Sample, points: Array) -> Local | None:
    """A local optimum of a sample from any start, whose design is in X0."""
    problem = context.problem
    loose = _solved(context, sample, points, Box(*problem.box), near=False)
    if not problem.first.integer[: problem.n0].any():
        return loose
    found = None if loose is None else _rounded_generously(context, sample, loose)
    if loose is not None and (found is None or found.cost - loose.cost > CLOSE * abs(loose.cost)):
        dived = _dived(context, sample, loose)
        found = dived if found is None or (dived is not None and dived.cost < found.cost) else found
    return found or rounded(context, sample, points, points[0, : problem.n0])
