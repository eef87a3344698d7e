"""The convex problems (BPP) and (BFP) that are left when x0 and y are fixed, and their cuts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.methods.joint.cuts import Cuts
from jdnlp.methods.joint.primal import distance_to
from jdnlp.presolve.blocks import Block
from jdnlp.solvers.answers import LinearAnswers
from jdnlp.solvers.convex import solve_convex
from relaxations import Form
from relaxations.form import Array

VISIBLE = 1e-3
"""A feasibility cut is scaled up until it is violated by this much, so that a master's tolerance cannot hide it."""
MAGNIFIED = 1e3
"""But by no more than this factor."""


class Benders(NamedTuple):
    """By scenario: a proven bound, which is +∞ if there is no solution, the solution and its value, and the cut."""

    bound: Array
    value: Array
    point: Array
    constant: Array
    slope: Array

    @property
    def cuts(self) -> Cuts:
        return Cuts(self.constant, self.slope)


def complicating(block: Block, widened: bool) -> Array:
    """Mask of x0 and y. If `widened`, the variables of convex terms count as y, which makes (BPP) linear."""
    mask, terms = block.in_y | (np.arange(block.form.size) < block.n0), block.form.terms
    mask[np.r_[terms.out, terms.a, terms.b]] |= widened
    return mask


def recourse(form: Form, fixed: Array) -> Form:
    """The rows and terms that hold a variable outside a mask. A master that decides the mask keeps the others."""
    terms = form.terms.keep(~(fixed[form.terms.out] & fixed[form.terms.a] & fixed[form.terms.b]))
    return replace(form.keep_rows(form.rows.touching(~fixed)), terms=terms).relax_integers()


def _cuts(answers: LinearAnswers, fixed: Array, values: Array, size: int, variables: Array) -> Cuts:
    """The bound as a function of the values: it moves with the reduced costs of the variables that they fix."""
    proven = np.isfinite(answers.bound)
    slope = np.zeros((len(values), size))
    slope[:, variables] = np.where(proven[:, None], answers.reduced[:, fixed], 0.0)
    return Cuts(np.where(proven, answers.bound - (slope[:, variables] * values).sum(axis=1), -np.inf), slope)


def solve_benders_primal(block: Block, budget: Budget, points: Array, *, widened: bool) -> Benders:
    """(BPP): the best x for the x0 and y of `points`, with the optimality cut."""
    form, fixed = block.form, complicating(block, widened)
    values = np.clip(points[:, : form.size], form.lb, form.ub)[:, fixed]
    answers = solve_convex(recourse(form, fixed), budget, fixed, values)
    return Benders(*answers[:3], *_cuts(answers, fixed, values, form.size, fixed))


def solve_benders_feasibility(block: Block, budget: Budget, points: Array, *, widened: bool) -> Benders:
    """(BFP): the distance from the x0 and y of `points` to the nearest that have an x, with the feasibility cut."""
    form, fixed = block.form, complicating(block, widened)
    values = np.clip(points[:, : form.size], form.lb, form.ub)[:, fixed]
    targets = np.arange(values.shape[1])
    answers = solve_convex(distance_to(recourse(form, fixed), np.flatnonzero(fixed)), budget, targets, values)
    constant, slope = _cuts(answers, targets, values, form.size, fixed)
    factor = VISIBLE / np.clip(answers.bound, VISIBLE / MAGNIFIED, VISIBLE)
    nearest = answers.point[:, len(targets) : len(targets) + form.size]
    constant = np.where(answers.bound > 0, factor * constant, -np.inf)
    return Benders(answers.bound, answers.value, nearest, constant, factor[:, None] * slope)
