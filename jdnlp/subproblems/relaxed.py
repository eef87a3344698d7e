"""The relaxation of scenarios over a box of x0, and the Benders cuts that linear scenarios give."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.tolerances import POLISH
from jdnlp.presolve.blocks import Block
from jdnlp.solvers.answers import LinearAnswers, softened
from jdnlp.solvers.highs import Simplex
from jdnlp.subproblems.scenario import at_design
from relaxations import Form, hull, propagate, rlt_rows
from relaxations.form import Array
from relaxations.hulls import STEEPEST, tangent_rows
from relaxations.intervals import times
from relaxations.operations import OPERATIONS
from relaxations.restrictions import linearised, restrict, simplified

PASSES = 3
MARGIN = 1e-7
"""A reduced bound is moved out by this share of its size."""

REFINEMENTS = 14
CURVED = np.array([operation.tangents is not None for operation in OPERATIONS])

Expand = Callable[[Array], Array]
Build = Callable[..., tuple[Form, Expand]]
"""Makes programs with x0 leading from a block, and the way from their points to the block's."""


class Box(NamedTuple):
    lb: Array
    ub: Array


def boxed(block: Block, box: Box) -> Form:
    """The scenarios with x0 in a box and their bounds propagated. One that this proves empty has lb > ub."""
    form, empty = propagate(block.form.within(*box), PASSES)
    return replace(form, lb=np.where(empty[:, None], 1.0, form.lb), ub=np.where(empty[:, None], 0.0, form.ub))


def with_rlt(form: Form) -> Form:
    return form.with_rows(rlt_rows(form))


def relaxation(block: Block, *, box: Box) -> tuple[Form, Expand]:
    """The scenarios in a box. All boxes get the same rows, so that one's basis can start the next."""
    form = boxed(block, box)
    return form.with_rows(rlt_rows(form, idle=True)), lambda points: points


def polytope(block: Block, points: Array, *, box: Box, cover: int) -> tuple[Form, Expand]:
    """The scenarios with one of their covers fixed at `points`."""
    restriction = restrict(block.form.within(*box), block.covers[cover], points, keep=block.n0)
    return simplified(restriction.form, POLISH), restriction.expand


def tangent(block: Block, points: Array, *, box: Box, reach: float) -> tuple[Form, Expand]:
    """The scenarios linearised at `points`, with their first cover kept within a share of its range from there."""
    form, points = block.form, points[:, : block.form.size]
    span = np.where(np.isfinite(form.ub - form.lb), form.ub - form.lb, 1 + np.abs(points))
    move = np.where(form.integer, 0.0, np.where(block.covers[0], reach * span, np.inf))
    centre = np.clip(np.where(form.integer, np.round(points), points), form.lb, form.ub)
    return linearised(form, centre).within(centre - move, centre + move).within(*box), lambda points: points


def refined(form: Form, relaxed: Form, simplex: Simplex, gap: float | Array) -> tuple[Form, LinearAnswers]:
    """Solve hulls of a form, adding tangents at their solutions until a round gains less than `gap`."""
    answers, idle = simplex.solve(relaxed), 0
    for attempt in range(REFINEMENTS if CURVED[form.terms.op].any() else 0):
        # A hull is unbounded where a convex term's argument is: tangents further and further out close it.
        lost = (answers.bound == -np.inf)[:, None]
        at = [np.where(lost, sign * 4.0 ** (attempt + 1), answers.point) for sign in (1, -1)[: 1 + lost.any()]]
        relaxed, before = relaxed.with_rows(tangent_rows(form, np.array(at))), answers.bound
        answers = simplex.solve(relaxed)
        idle = idle + 1 if (answers.bound <= before + gap).all() and not lost.any() else 0
        if idle == 2:
            break
    return relaxed, answers


class Linearised(NamedTuple):
    """By scenario: cost ≥ level + slope·x0 if `value` is finite, and 0 ≥ level + slope·x0 if `blocked`."""

    level: Array
    slope: Array
    blocked: Array
    value: Array
    point: Array


def benders_cuts(
    block: Block, budget: Budget, *each: Array, build: Build, x0: Array, gap: float, **shared: Any
) -> Linearised:
    """Cuts that hold for the programs that `build` makes, and touch them at x0.

    The certified bound is affine in the values of fixed variables, with their reduced costs as its slope.
    """
    form, expand = build(block, *each, **shared)
    empty = (form.lb > form.ub).any(axis=1)
    relaxed, answers = refined(form, at_design(hull(form), x0), Simplex(budget), gap * block.weight)
    bound, slope, blocked = answers.bound.copy(), answers.reduced[:, : len(x0)].copy(), answers.bound == np.inf
    if blocked.any():
        least = Simplex(budget).solve(softened(relaxed[blocked]))
        bound[blocked], slope[blocked] = least.bound, least.reduced[:, : len(x0)]
    bound[empty], slope[empty], blocked[empty] = 1.0, 0.0, True
    return Linearised(bound - slope @ x0, slope, blocked, np.where(empty, np.inf, answers.value), expand(answers.point))


def marginal_box(form: Form, bound: float, reduced: Array, cutoff: float, n0: int) -> Box:
    """The part of the box that can beat a cutoff: moving off the cheap end costs at least the reduced cost."""
    lb, ub, slope = form.lb[0, :n0], form.ub[0, :n0], reduced[:n0]
    with np.errstate(all="ignore"):
        reach = times(np.full(n0, max(cutoff - bound, 0.0)), 1 / np.abs(slope))
        reach += MARGIN * (1 + reach + np.abs(np.where(slope > 0, lb, ub)))  # infinite if the cheap end is
        reach[reach > STEEPEST] = np.inf  # the slope is mere rounding, and solvers do better with no bound
        return Box(np.where(slope < 0, np.fmax(lb, ub - reach), lb), np.where(slope > 0, np.fmin(ub, lb + reach), ub))
