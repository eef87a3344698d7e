"""The relaxed master problem (JRMP): x0 and every y, with each scenario's x replaced by its cuts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jdnlp.methods.joint.benders import complicating
from jdnlp.methods.joint.cuts import Cuts, compact
from jdnlp.presolve.blocks import Block, Prepared
from jdnlp.program.extensive import Extensive, extensive
from jdnlp.solvers.answers import cost_unit
from jdnlp.subproblems.relaxed import with_rlt
from relaxations import Form, Rows, hull
from relaxations.form import Array
from relaxations.hulls import without_tiny_coefficients

COARSEST = 1e4
"""The largest unit of η, in gap tolerances. In the unit of a huge penalty, SCIP would take the whole gap for zero."""


@dataclass(frozen=True, eq=False)
class Master:
    """(JRMP). Each scenario has its x0 and y, then its cost η."""

    problem: Prepared
    whole: Extensive
    kept: tuple[Array, ...]
    """For each block, the mask of the variables that are here."""

    @property
    def form(self) -> Form:
        return self.whole.form

    @property
    def relaxation(self) -> Form:
        """(JRMPR)."""
        return hull(self.form).relax_integers()

    def by_scenario(self, values: Array, absent: float = 0.0) -> Array:
        """A vector over the master's variables as an array over the scenarios' z."""
        spread = np.full((self.problem.count, self.problem.width), absent)
        for block, kept, part in zip(self.problem.blocks, self.kept, self.whole.split(values), strict=True):
            spread[np.ix_(block.scenarios, np.flatnonzero(kept))] = part[:, :-1]
        return spread


def _cut_rows(block: Block, kept: Array, cuts: Sequence[Cuts], unit: Array, on_eta: float) -> Rows:
    """(constant + slope · z) / unit ≤ on_eta · η."""
    batch, width = len(block), int(kept.sum()) + 1
    val, hi = np.zeros((batch, len(cuts), width)), np.zeros((batch, len(cuts)))
    for k, (constant, slope) in enumerate(cuts):
        padded = np.pad(slope[block.scenarios], ((0, 0), (0, max(0, len(kept) - slope.shape[1]))))
        val[:, k, :-1], hi[:, k] = padded[:, np.flatnonzero(kept)] / unit[:, None], -constant[block.scenarios] / unit
    val[:, :, -1] = -on_eta
    row, col = np.divmod(np.arange(len(cuts) * width), width)
    return Rows(row, col, val.reshape(batch, -1), np.full_like(hi, -np.inf), hi)


def relaxed_master(
    problem: Prepared,
    optimality: Sequence[Cuts],
    feasibility: Sequence[Cuts],
    widened: bool = False,
    tolerance: float = np.inf,
) -> Master:
    """(JRMP) over the problem's boxes. Lagrangian cuts count among the optimality cuts."""
    coarsest = 2.0 ** np.floor(np.log2(COARSEST * tolerance)) if tolerance else np.inf
    masks, forms = tuple(complicating(block, widened) for block in problem.blocks), []
    for block, kept in zip(problem.blocks, masks, strict=True):
        unit, form = np.minimum(cost_unit(block.form.cost), coarsest), with_rlt(block.form).keep_variables(kept)
        form = replace(form, cost=np.zeros_like(form.cost), offset=np.zeros(len(form)))
        form = form.with_variables(np.full(1, -np.inf), np.inf, cost=unit[:, None])
        cuts = _cut_rows(block, kept, optimality, unit, 1.0), _cut_rows(block, kept, feasibility, np.ones(len(form)), 0)
        forms.append(form.with_rows(without_tiny_coefficients(Rows.join(cuts), form.lb, form.ub)))
    whole = extensive(problem.first, forms, problem.n0)
    return Master(problem, replace(whole, form=compact(whole.form)), masks)
