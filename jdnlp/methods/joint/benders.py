"""The convex problems (BPP) and (BFP) that are left when x0 and y are fixed, and their cuts."""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.methods.joint.cuts import Cuts
from jdnlp.presolve.blocks import Block
from jdnlp.solvers.convex import Solved, Subproblem
from jdnlp.solvers.highs import Simplex
from jdnlp.solvers.stating import Region, Stated, dot, in_box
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


def benders_primal(form: Form, fixed: Array) -> Stated:
    """(BPP):  min c·x  subject to  x0 = Hx,  Ax + By ≤ b,  x ∈ X,  for given x0 and y."""
    import cvxpy as cp

    x, x0_and_y = in_box(form), cp.Parameter(form.lb.shape)
    z = cp.multiply(np.tile(~fixed, (len(form), 1)), x) + x0_and_y
    rows = Region(form, z)
    return Stated(dot(form.cost * ~fixed, x), rows.constraints, z, (x0_and_y,), lambda: fixed * rows.prices())


def benders_feasibility(form: Form, fixed: Array) -> Stated:
    """(BFP):  min ‖s⁺‖₁ + ‖s⁻‖₁  subject to the rows of (BPP), at x0 and y that miss the given ones by s⁺ - s⁻."""
    import cvxpy as cp

    z, x0_and_y = in_box(form), cp.Parameter(form.lb.shape)
    over, under = (cp.Variable(form.lb.shape, nonneg=True) for _ in range(2))
    missed = cp.multiply(np.tile(fixed, (len(form), 1)), z) - over + under - x0_and_y == 0
    constraints = [missed, *Region(form, z).constraints]
    return Stated(cp.sum(over + under, axis=1), constraints, z, (x0_and_y,), lambda: fixed * -missed.dual_value)


def _cuts(solved: Solved, x0_and_y: Array) -> Cuts:
    """The duals prove a bound for any x0 and y, which is linear in them."""
    proven = np.isfinite(solved.bound)
    slope = np.where(proven[:, None], solved.slope, 0.0)
    return Cuts(np.where(proven, solved.bound - (slope * x0_and_y).sum(axis=1), -np.inf), slope)


class BendersProblems:
    """(BPP) and (BFP) of a block's scenarios. Each takes the points of all, and answers for the mask `only`."""

    def __init__(self, block: Block, widened: bool) -> None:
        self._fixed = complicating(block, widened)
        self._form = recourse(block.form, self._fixed)
        self._primal = Subproblem(partial(benders_primal, fixed=self._fixed), self._form)

    @cached_property
    def _feasibility(self) -> Subproblem:
        costless = replace(self._form, cost=np.zeros_like(self._form.cost))
        return Subproblem(partial(benders_feasibility, fixed=self._fixed), costless)

    def _x0_and_y(self, points: Array) -> Array:
        form = self._form
        return np.where(self._fixed, np.clip(points[:, : form.size], form.lb, form.ub), 0.0)

    def primal(self, budget: Budget, points: Array, only: Array) -> Benders:
        """The best x for the x0 and y of `points`, with the optimality cut."""
        given, form = self._x0_and_y(points), self._form[only]
        solved = self._primal.solve(Simplex(budget), given, only=only)
        constant, slope = _cuts(solved, given[only])
        known = form.objective(given[only])  # unlike the paper's, our cost may fall on x0 and y too
        cuts = constant + form.offset, slope + self._fixed * form.cost
        return Benders(solved.bound + known, solved.value + known, solved.point, *cuts)

    def feasibility(self, budget: Budget, points: Array, only: Array) -> Benders:
        """The distance from the x0 and y of `points` to the nearest that have an x, with the feasibility cut."""
        given = self._x0_and_y(points)
        solved = self._feasibility.solve(Simplex(budget), given, only=only)
        constant, slope = _cuts(solved, given[only])
        factor = VISIBLE / np.clip(solved.bound, VISIBLE / MAGNIFIED, VISIBLE)
        constant = np.where(solved.bound > 0, factor * constant, -np.inf)
        return Benders(solved.bound, solved.value, solved.point, constant, factor[:, None] * slope)
