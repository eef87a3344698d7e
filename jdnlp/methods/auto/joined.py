"""The linear relaxation of all scenarios as one program.

A term of x0 alone has one value for all scenarios. Everything here is pure, so nodes can go to any worker.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jdnlp.base.budget import Budget
from jdnlp.base.tolerances import INTEGRALITY
from jdnlp.base.work import price, spend
from jdnlp.methods.auto.cut_model import WALL, Cuts, bucket_of
from jdnlp.presolve.blocks import Prepared, padded
from jdnlp.program.extensive import Extensive, extensive
from jdnlp.solvers.answers import LinearAnswers
from jdnlp.solvers.resolving import Resolver
from jdnlp.subproblems.relaxed import MARGIN, Box, marginal_box
from relaxations import Form, Rows, hull, propagate, rlt_rows
from relaxations.form import Array, flatten, max_by
from relaxations.hulls import tangent_rows, without_tiny_coefficients

PASSES = 4
REFINEMENTS = 14
VIOLATED = 1e-6
"""A cut is added if the solution misses it by this share of its largest coefficient."""


class Warm(NamedTuple):
    """What starts the relaxation of a smaller box: the cuts that were binding, and the mask of the basis."""

    rows: Rows
    basic: Array


class Relaxed(NamedTuple):
    """What the relaxation proves of the points in some ranges that beat a cutoff."""

    bound: float
    ranges: Box
    """For every variable of the extensive form."""
    point: Array | None = None
    warm: Warm | None = None


@dataclass(frozen=True, eq=False)
class Joined:
    whole: Extensive
    forms: tuple[Form, ...]
    """The blocks' own forms."""
    n0: int
    costs: sp.csr_array
    """Each bucket's cost, with its constant in a last column."""

    @staticmethod
    def of(problem: Prepared) -> Joined:
        forms = tuple(block.form for block in problem.blocks)
        whole, bucket = extensive(problem.first, forms, problem.n0), bucket_of(problem.count)
        entries = [
            np.broadcast_arrays(
                np.c_[b.form.cost, b.form.offset],
                bucket[b.scenarios, None],
                np.c_[place, np.full(len(b), whole.form.size)],
            )
            for b, place in zip(problem.blocks, whole.places, strict=True)
        ]
        val, row, col = (np.concatenate([part.ravel() for part in parts]) for parts in zip(*entries, strict=True))
        costs = sp.csr_array((val, (row, col)), shape=(bucket[-1] + 1, whole.form.size + 1))
        costs.eliminate_zeros()
        return Joined(whole, forms, problem.n0, costs)

    @property
    def shares_terms(self) -> bool:
        return any(len(place) > 1 and (place[0] == place[1])[self.n0 :].any() for place in self.whole.places)

    def by_scenario(self, values: Array) -> Array:
        return padded(self.whole.split(values))

    def within(self, ranges: Box | None, box: Box) -> Box:
        form = (self.whole.form if ranges is None else self.whole.form.within(*ranges)).within(*box)
        return Box(form.lb[0], form.ub[0])

    def scenarios(self, ranges: Box) -> list[Form]:
        pairs = zip(self.forms, self.whole.places, strict=True)
        return [replace(form, lb=ranges.lb[place], ub=ranges.ub[place]) for form, place in pairs]

    def rows_of(self, cuts: Cuts) -> Rows:
        """The cuts in the variables of the extensive form."""
        own = sp.diags_array(1.0 * (cuts.bucket != WALL)) @ self.costs[cuts.bucket]
        slopes = sp.csr_array(cuts.slope)
        slopes.resize(len(cuts.level), self.whole.form.size)
        return _scaled(Rows.from_matrix(own[:, :-1] - slopes, cuts.level - own[:, [-1]].toarray()[:, 0], np.inf))


def _scaled(rows: Rows) -> Rows:
    """With a power of two near each row's largest coefficient as its unit."""
    largest = max_by(rows.row, np.abs(rows.val), np.zeros(rows.lo.shape))
    unit = 2.0 ** np.round(np.log2(np.where(largest > 0, largest, 1.0)))
    return replace(rows, val=rows.val / unit[:, rows.row], lo=rows.lo / unit, hi=rows.hi / unit)


def _violated(rows: Rows, point: Array) -> Rows:
    largest = max_by(rows.row, np.abs(rows.val), np.zeros(rows.lo.shape))
    return rows.keep((rows.lo - rows.activity(point) > VIOLATED * largest)[0])


def cost_at_most(form: Form, most: Array) -> Rows:
    """The row  cost ≤ most  of each instance, with room for rounding."""
    col = np.flatnonzero(form.cost.any(axis=0))
    most = (most - form.offset + MARGIN * (np.abs(most) + np.abs(form.offset)))[:, None]
    row = _scaled(Rows(0 * col, col, form.cost[:, col], np.full(most.shape, -np.inf), most))
    return without_tiny_coefficients(row, form.lb, form.ub)


def _hull(joined: Joined, form: Form) -> Form:
    """Every box gets the same rows, so that one's basis can start the next."""
    products = []
    for part, place in zip(joined.scenarios(Box(form.lb[0], form.ub[0])), joined.whole.places, strict=True):
        rows = flatten(replace(part, rows=(rows := rlt_rows(part, idle=True)), defines=np.full(rows.count, -1))).rows
        products.append(replace(rows, col=place.ravel()[rows.col]))
    return hull(form.with_rows(*products))


def _refined(form: Form, program: Resolver, cuts: Rows, cutoff: float, gap: float) -> LinearAnswers:
    """Solve, and add the cuts and tangents that the solution misses, while that pays."""
    answers, idle = program.solve(), 0
    for attempt in range(REFINEMENTS):
        if answers.bound[0] >= cutoff or idle == 2:
            break
        if lost := answers.bound[0] == -np.inf:  # tangents further and further out close a hull that is unbounded
            more = tangent_rows(form, np.multiply.outer([1, -1], 4.0 ** (attempt + 1) + 0 * answers.point))
        else:
            more = _violated(Rows.join([cuts, tangent_rows(form, answers.point[None])]), answers.point)
        if not more.count:
            break
        program.add(more)
        before, answers = answers.bound[0], program.solve()
        enough = max(gap, 0.02 * (cutoff - before) if np.isfinite(cutoff - before) else 0.0)
        idle = idle + 1 if not lost and answers.bound[0] <= before + enough else 0
    return answers


def solved(
    joined: Joined, budget: Budget, ranges: Box, warm: Warm | None, cuts: Cuts, cutoff: float, gap: float
) -> tuple[Relaxed, Resolver | None, LinearAnswers | None]:
    form = replace(joined.whole.form, lb=ranges.lb[None], ub=ranges.ub[None])
    spend(price("relaxation", form.entries, 0))
    crossed, (form, empty) = (ranges.lb > ranges.ub).any(), propagate(form, PASSES)
    if crossed or empty[0]:
        return Relaxed(np.inf, ranges), None, None
    base = _hull(joined, form)
    program = Resolver(base, budget) if warm is None else Resolver(base.with_rows(warm.rows), budget, warm.basic)
    rows = without_tiny_coefficients(joined.rows_of(cuts), form.lb, form.ub) if len(cuts.level) else Rows.none()
    answers = _refined(form, program, rows, cutoff, gap)
    bound, ranges = float(answers.bound[0]), Box(form.lb[0], form.ub[0])
    if bound >= cutoff or not np.isfinite(answers.value[0]):
        return Relaxed(bound, ranges), None, None
    basic, fixed = program.basic, base.size + base.rows.count
    binding = np.r_[np.zeros(base.rows.count, bool), ~basic[fixed:]]
    warm = Warm(program.form.rows.keep(binding), np.r_[basic[:fixed], np.zeros(binding.sum(), bool)])
    ranges = marginal_box(program.form, bound, answers.reduced[0], cutoff, form.size)
    lb, ub = np.ceil(ranges.lb - INTEGRALITY), np.floor(ranges.ub + INTEGRALITY)
    whole = form.integer & (lb <= ub)
    ranges = Box(np.where(whole, lb, ranges.lb), np.where(whole, ub, ranges.ub))
    return Relaxed(bound, ranges, answers.point[0], warm), program, answers


def relax(
    joined: Joined, budget: Budget, ranges: Box, warm: Warm | None, cuts: Cuts, cutoff: float, gap: float
) -> Relaxed:
    """The bound of the relaxation in some ranges, to within `gap`."""
    return solved(joined, budget, ranges, warm, cuts, cutoff, gap)[0]


def slopes_of(forms: Sequence[Form], whole: Extensive, rows: Rows, duals: Array, n0: int) -> Array:
    """Each scenario's part of the reduced cost of x0: its own cost, less what its rows' duals charge."""
    owner, start = np.full(whole.form.size, -1), 0
    for place in whole.places:
        owner[place[:, n0:]], start = start + np.arange(len(place))[:, None], start + len(place)
    row_owner = np.full(rows.count, -1)
    np.maximum.at(row_owner, rows.row, owner[rows.col])
    ties = (rows.col < n0) & (row_owner[rows.row] >= 0)
    parts = np.vstack([form.cost[:, :n0] for form in forms])
    np.subtract.at(parts, (row_owner[rows.row[ties]], rows.col[ties]), (rows.val[0] * duals[rows.row])[ties])
    return parts


def slopes(joined: Joined, budget: Budget, ranges: Box, warm: Warm | None, gap: float) -> Array:
    """The relaxation's multipliers of nonanticipativity."""
    _, program, answers = solved(joined, budget, ranges, warm, Cuts.none(joined.n0), np.inf, gap)
    if program is None or answers is None:
        return np.zeros((sum(map(len, joined.forms)), joined.n0))
    return slopes_of(joined.forms, joined.whole, program.form.rows, answers.duals[0], joined.n0)
