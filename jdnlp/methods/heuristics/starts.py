"""Where local searches start. Each function gives a point for every scenario of a sample."""

import numpy as np

from jdnlp.methods.heuristics.samples import Sample
from jdnlp.presolve.blocks import padded
from jdnlp.program.declared import initial_point
from jdnlp.subproblems.local import finite_box, random_points
from relaxations.form import Array


def _inside(sample: Sample, share: float) -> Array:
    """A share of the way to the middle of the box, from its point that is nearest to zero."""
    points = []
    for form in (block.form for block in sample.blocks):
        nearest = np.clip(0.0, form.lb, form.ub)
        points.append(nearest + share * (np.mean(finite_box(form), axis=0) - nearest))
    return padded(points)


def hinted(sample: Sample) -> Array:
    """The user's initial values, and else small ones, since many bounds are loose."""
    problem, small = sample.problem, _inside(sample, 0.1)
    program = problem.program
    hints = problem.in_blocks([np.tile(initial_point(program, f), (len(f.form), 1)) for f in program.families])
    hints = hints[sample.scenarios, : small.shape[1]]
    return np.where(np.isnan(hints), small, hints)


def middle(sample: Sample) -> Array:
    return _inside(sample, 1.0)


def generous_design(sample: Sample) -> Array:
    """The design that leaves the recourse most room: each variable at the end of its range that loosens more rows.

    It has every pipe laid. Where the rows do not tell, as inside a term, larger is taken for more generous.
    """
    problem = sample.problem
    votes = np.zeros(problem.n0)
    for form in (block.form for block in sample.blocks):
        rows = form.rows.keep(form.defines < 0)
        loosens = np.sign(rows.val) * (1.0 * np.isfinite(rows.lo) - np.isfinite(rows.hi))[:, rows.row]
        votes += np.bincount(rows.col, loosens.sum(axis=0), form.size)[: problem.n0]
    lb, ub = finite_box(problem.first)
    return np.where(votes < 0, lb[0, : problem.n0], ub[0, : problem.n0])


def generous(sample: Sample) -> Array:
    points = middle(sample)
    points[:, : sample.problem.n0] = generous_design(sample)
    return points


def anywhere(sample: Sample, rng: np.random.Generator) -> Array:
    return padded([random_points(block.form, rng) for block in sample.blocks])
