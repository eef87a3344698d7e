"""The relaxed master problem (JRMP): x0 and every y, with each scenario's x replaced by its cuts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jdnlp.base.budget import Budget
from jdnlp.methods.joint.benders import complicating
from jdnlp.methods.joint.cuts import Cuts, compact
from jdnlp.presolve.blocks import Prepared
from jdnlp.program.extensive import Extensive, extensive
from jdnlp.solvers.answers import cost_unit
from jdnlp.solvers.convex import Solved, Subproblem
from jdnlp.solvers.highs import Simplex
from jdnlp.solvers.stating import Region, Stated, dot, in_box
from jdnlp.subproblems.relaxed import with_rlt
from relaxations import Form, Rows, hull
from relaxations.form import Array
from relaxations.hulls import without_tiny_coefficients

COARSEST = 1e4
"""The largest unit of η, in gap tolerances. In the unit of a huge penalty, SCIP would take the whole gap for zero."""


class CutRows(NamedTuple):
    """Cuts over the master's x0 and y, each as  slope · w ≤ limit + η[scenario]."""

    slope: sp.csr_array
    limit: Array
    scenario: Array


@dataclass(frozen=True, eq=False)
class Master:
    """min Σ η  subject to  η ≥ the optimality cuts,  0 ≥ the feasibility cuts,  x0 ∈ X0,  y ∈ Y."""

    problem: Prepared
    sets: Extensive
    """X0 and every Y. Its variables are called w."""
    kept: tuple[Array, ...]
    """For each block, the mask of the variables that are in w."""
    optimality: CutRows
    feasibility: CutRows
    unit: Array
    """Of each scenario's η."""

    @property
    def form(self) -> Form:
        """(JRMP), in (w, η)."""
        form = self.sets.form.with_variables(np.full(len(self.unit), -np.inf), np.inf, cost=self.unit)
        eta = sp.eye_array(len(self.unit), format="csr")
        rows = (
            Rows.from_matrix(sp.hstack([cuts.slope, -on_eta * eta[cuts.scenario]]), -np.inf, cuts.limit)
            for cuts, on_eta in ((self.optimality, 1.0), (self.feasibility, 0.0))
        )
        return compact(form.with_rows(*rows))

    @property
    def steepest(self) -> float:
        """The largest slope of a cut on the cost."""
        slopes = self.optimality.slope.tocoo()
        return float(np.abs(slopes.data * self.unit[self.optimality.scenario[slopes.row]]).max(initial=0.0))

    def relaxation(self, hulls: Form) -> Stated:
        """(JRMPR), in which hulls stand for X0 and Y. Its slope is the marginals of the box of w."""
        import cvxpy as cp

        w, eta = in_box(hulls), cp.Variable(len(self.unit))
        sets, cuts = Region(hulls, w), []
        if len((rows := self.optimality).limit):
            cuts.append((rows, rows.slope @ w[0] - eta[rows.scenario] <= rows.limit))
        if len((rows := self.feasibility).limit):
            cuts.append((rows, rows.slope @ w[0] <= rows.limit))

        def marginals() -> Array:
            return sum((constraint.dual_value @ rows.slope for rows, constraint in cuts), sets.prices())

        cost = self.unit @ eta + dot(hulls.cost, w)
        return Stated(cost, [*sets.constraints, *(constraint for _, constraint in cuts)], w, slope=marginals)

    def solve_relaxation(self, budget: Budget) -> Solved:
        return Subproblem(self.relaxation, hull(self.sets.form)).solve(Simplex(budget))

    def by_scenario(self, values: Array, absent: float = 0.0) -> Array:
        """A vector over w as an array over the scenarios' z."""
        spread = np.full((self.problem.count, self.problem.width), absent)
        for block, kept, part in zip(self.problem.blocks, self.kept, self.sets.split(values), strict=True):
            spread[np.ix_(block.scenarios, np.flatnonzero(kept))] = part
        return spread


def _cut_rows(problem: Prepared, sets: Extensive, kept: Sequence[Array], cuts: Sequence[Cuts], unit: Array) -> CutRows:
    """The cuts that there are, in a unit for each scenario."""
    form, parts, scenarios = sets.form, [Rows.none()], [np.zeros(0, int)]
    for constant, slope in cuts:
        slope = np.pad(slope, ((0, 0), (0, problem.width - slope.shape[1]))) / unit[:, None]
        for block, mask, places in zip(problem.blocks, kept, sets.places, strict=True):
            scenarios.append(at := block.scenarios[present := constant[block.scenarios] > -np.inf])
            row, limit = np.repeat(np.arange(len(at)), places.shape[1]), -(constant / unit)[None, at]
            values = slope[np.ix_(at, np.flatnonzero(mask))].reshape(1, -1)
            parts.append(Rows(row, places[present].ravel(), values, np.full_like(limit, -np.inf), limit))
    rows = without_tiny_coefficients(Rows.join(parts), form.lb, form.ub)
    return CutRows(rows.matrix(form.size), rows.hi[0], np.concatenate(scenarios))


def relaxed_master(
    problem: Prepared,
    optimality: Sequence[Cuts],
    feasibility: Sequence[Cuts],
    widened: bool = False,
    tolerance: float = np.inf,
) -> Master:
    """(JRMP) over the problem's boxes. Lagrangian cuts count among the optimality cuts."""
    coarsest = 2.0 ** np.floor(np.log2(COARSEST * tolerance)) if tolerance else np.inf
    unit = np.minimum(np.concatenate([cost_unit(block.form.cost) for block in problem.blocks]), coarsest)
    kept = tuple(complicating(block, widened) for block in problem.blocks)
    forms = [with_rlt(block.form).keep_variables(mask) for block, mask in zip(problem.blocks, kept, strict=True)]
    costless = [replace(form, cost=np.zeros_like(form.cost), offset=np.zeros(len(form))) for form in forms]
    sets = extensive(problem.first, costless, problem.n0)
    rows = (
        _cut_rows(problem, sets, kept, optimality, unit),
        _cut_rows(problem, sets, kept, feasibility, np.ones_like(unit)),
    )
    return Master(problem, sets, kept, *rows, unit)
