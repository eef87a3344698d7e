"""Bounds by optimisation over the joined relaxation, below a cutoff: of the design, and of each scenario's recourse."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from jdnlp.base.budget import Budget
from jdnlp.methods.auto.cut_model import Cuts
from jdnlp.methods.auto.joined import Joined, Relaxed, Warm, cost_at_most, relax, solved
from jdnlp.methods.context import Context, Shared
from jdnlp.solvers.answers import LinearAnswers
from jdnlp.solvers.resolving import Resolver
from jdnlp.subproblems.relaxed import MARGIN, Box
from relaxations import Form, Rows, hull, rlt_rows
from relaxations.intervals import times

JOBS = 8
"""The scenarios of few nodes are shared out until there are so many jobs."""
NOTICEABLE = 0.01
"""A job goes on to its other scenarios if the first loses this share of a range."""
Start = tuple[Box, Warm | None, Cuts]


def _share_of_gap(joined: Joined, relaxed: Form, answers: LinearAnswers, gap: float) -> list[Rows]:
    """A row for each scenario that every point meets whose cost is within `gap` of the bound.

    A point's cost is the bound plus a nonnegative summand y·(Gz - side) for each row, and reduced·(z - end) for each
    variable. So the summands that hold only one scenario's variables come to at most the gap too.
    """
    rows, y, reduced = relaxed.rows, answers.duals[0], answers.reduced[0]
    end = np.where(reduced > 0, relaxed.lb[0], relaxed.ub[0])
    reduced = np.where(np.isfinite(end), reduced, 0.0)
    with np.errstate(invalid="ignore"):
        sides, ends = times(y, np.where(y > 0, rows.lo[0], rows.hi[0])), times(reduced, end)
    matrix, found = rows.matrix(relaxed.size), []
    pattern = sp.csr_array((np.ones(len(rows.col)), rows.col, rows.starts), shape=matrix.shape)[y != 0]
    matrix, sides, y = matrix[y != 0], sides[y != 0], y[y != 0]
    for form, place in zip(joined.forms, joined.whole.places, strict=True):
        owner = np.repeat(np.arange(len(place)), place.shape[1])
        holds = sp.csr_array((np.ones(place.size), (owner, place.ravel())), shape=(len(place), relaxed.size))
        inside = (holds @ pattern.T).tocoo()
        inside.data = 1.0 * (inside.data == np.diff(pattern.indptr)[inside.col])
        charged = sp.csr_array(inside @ sp.diags_array(y) @ matrix)[owner, place.ravel()].reshape(place.shape)
        cost = charged + reduced[place]
        most = gap + inside @ sides + ends[place].sum(axis=1)
        room = MARGIN * (inside @ np.abs(sides) + np.abs(ends[place]).sum(axis=1))
        priced = replace(form, cost=cost, offset=np.zeros(len(place)), lb=relaxed.lb[0, place], ub=relaxed.ub[0, place])
        found.append(cost_at_most(priced, most + room))
    return found


def _limited(
    joined: Joined, budget: Budget, ranges: Box, warm: Warm | None, cuts: Cuts, cutoff: float, gap: float
) -> tuple[Relaxed, list[Rows] | None]:
    """The relaxation, and unless that settles the node, each scenario's share of the gap."""
    found, program, answers = solved(joined, budget, ranges, warm, cuts, cutoff, gap)
    if program is None or answers is None:
        return found, None
    return found, _share_of_gap(joined, program.form, answers, cutoff - found.bound)


def _recourse_ranges(joined: Joined, budget: Budget, found: Relaxed, limits: list[Rows], part: int, parts: int) -> Box:
    """Ranges of the arguments of nonconvex terms in a part of the scenarios, each over its own hull and its limit."""
    lb, ub = found.ranges.lb.copy(), found.ranges.ub.copy()
    assert found.point is not None
    for form, place, limit in zip(joined.scenarios(found.ranges), joined.whole.places, limits, strict=True):
        terms, wanted = form.terms.keep(form.terms.side == 0), np.zeros(form.size, bool)
        wanted[terms.a] = wanted[terms.b] = True
        if not wanted.any() or not len(own := np.array_split(np.arange(len(form)), parts)[part]):
            continue
        form, place, basic = form[own], place[own], None
        relaxed = hull(form.with_rows(rlt_rows(form), limit[own]), found.point[place][None])
        for i in range(len(form)):
            program = Resolver(relaxed[i], budget, basic)
            low, high = program.ranges(wanted)
            lb[place[i]], ub[place[i]] = np.maximum(lb[place[i]], low), np.minimum(ub[place[i]], high)
            if (low > high).any():
                return Box(lb, ub)
            if i == 0 and not (high - low < (1 - NOTICEABLE) * (form.ub[i] - form.lb[i]))[wanted].any():
                break  # its neighbours are like it
            basic = program.basic
    return Box(lb, ub)


def _design_ranges(
    joined: Joined, budget: Budget, ranges: Box, warm: Warm | None, cuts: Cuts, cutoff: float, gap: float
) -> Relaxed:
    found, program, _ = solved(joined, budget, ranges, warm, cuts, cutoff, gap)
    if program is None:
        return found
    if np.isfinite(cutoff):
        program.add(cost_at_most(program.form, np.array([cutoff])))
    low, high = program.ranges(np.arange(joined.whole.form.size) < joined.n0)
    return _again(joined, budget, found, [Box(low, high)], cuts, cutoff, gap)


def _again(
    joined: Joined, budget: Budget, found: Relaxed, boxes: list[Box], cuts: Cuts, cutoff: float, gap: float
) -> Relaxed:
    """The relaxation within its own ranges and all the boxes."""
    if not boxes:
        return found
    lb, ub = zip(found.ranges, *boxes, strict=True)
    again = relax(joined, budget, Box(np.max(lb, axis=0), np.min(ub, axis=0)), found.warm, cuts, cutoff, gap)
    return again._replace(bound=max(again.bound, found.bound))


def with_tighter_design(context: Context, joined: Shared, starts: list[Start], **goal: float) -> list[Relaxed]:
    return context.each("design tightening", _design_ranges, [(joined, *start) for start in starts], **goal)


def with_tighter_recourse(context: Context, joined: Shared, starts: list[Start], **goal: float) -> list[Relaxed]:
    limited = context.each("relaxation", _limited, [(joined, *start) for start in starts], **goal)
    parts = min(max(JOBS // len(starts), 1), context.problem.count)
    owners = [k for k, (_, limits) in enumerate(limited) if limits is not None for _ in range(parts)]
    calls = [(joined, limited[k][0]._replace(warm=None), limited[k][1], n % parts, parts) for n, k in enumerate(owners)]
    boxes = context.each("tightening", _recourse_ranges, calls) if calls else []
    again = [
        (joined, found, [box for owner, box in zip(owners, boxes, strict=True) if owner == k], starts[k][2])
        for k, (found, _) in enumerate(limited)
    ]
    return context.each("relaxation", _again, again, **goal)
