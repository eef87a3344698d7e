"""Moves a solution, by about a rounding error, to the side of each jump whose value it has taken."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from jdnlp.program.jumps import TIE, Jumps, is_declared, jumps_of, tie, with_own_rows
from jdnlp.program.program import Family, Program, Solution
from relaxations import Form, Rows
from relaxations.definitions import by_operation, complete
from relaxations.form import Array, flatten, max_by, overlay
from relaxations.intervals import ROUNDING

FARTHEST = 1e-5
"""No variable moves farther to bring an expression to its side, relative to its size or to 1."""
RADIUS, ASTRAY = 1e-7, 1e-5
"""How far from the origin the arguments of an angle are put, and by how much they may point another way."""
OURS, THEIRS, DESIGN = 1e9, 1e4, 10.0
"""What it costs to miss a row that defines something, to worsen one of the user's, and to move x0 and not recourse."""


def _box(jumps: Jumps, z: Array, rounding: Array) -> tuple[Array, Array]:
    """Bounds on z that keep each argument on its side: by two ties if the cut is not its own, else by `rounding`."""
    ends = []
    for sign, cut, is_open in zip((1, -1), jumps.cuts(z), (jumps.strict, ~jumps.strict), strict=True):
        place = np.where(np.isfinite(cut), cut, 0.0)
        margin = np.where(is_open, 2 * tie(place, jumps.widest), rounding * tie(place, jumps.widest))
        margin = np.where(rounding > 0, np.maximum(margin, ROUNDING * np.abs(place)), margin)
        ends.append(sign * max_by(jumps.variable, sign * cut + margin, np.full(z.shape, -np.inf)))
    return ends[0], ends[1]


def _clipped(z: Array, low: Array, high: Array) -> Array:
    """Bounds cross where a piece is one point, which is then halfway between them. atan2 tells -0 from 0."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(low > high, (low + high) / 2, np.clip(z, low, high)) + 0.0)


def _tangents(form: Form, z: Array) -> Rows:
    """For each term, the row that a small move must keep at 0. A slope that is not finite counts as a steep one."""
    parts = [Rows.none(len(z))]
    for operation, t in by_operation(form.terms):
        a, b, slopes = z[:, t.a], z[:, t.b], []
        for step_a, step_b in (1e-7 * (1e-3 + np.abs(a)), 0.0), (0.0, 1e-7 * (1e-3 + np.abs(b))):
            rise = operation.value(a + step_a, b + step_b, t.p) - operation.value(a, b, t.p)
            slopes.append(np.clip(np.nan_to_num(rise / (step_a + step_b)), -1e9, 1e9))
        row, zero = np.tile(np.arange(t.count), 3), np.zeros(a.shape)
        parts.append(Rows.of(row, np.r_[t.a, t.b, t.out], np.hstack([*slopes, zero - 1]), zero, zero))
    return Rows.join(parts)


class _Moves(NamedTuple):
    """The linear program of the moves of some scenarios of a family."""

    family: int
    scenarios: Array
    form: Form
    penalty: Array


def _moves(program: Program, f: int, jumps: Jumps, z: Array, low: Array, high: Array) -> _Moves | None:
    """Those of the scenarios in which an expression, and not just a variable, is near a jump and may be over it."""
    family = program.families[f]
    is_made = ~is_declared(family, z.shape[1])[jumps.variable]
    u, cuts = z[:, jumps.variable], jumps.cuts(z)
    is_near = is_made & (np.minimum(u - cuts[0], cuts[1] - u) <= FARTHEST * np.maximum(np.abs(u), 1.0))
    if not len(some := np.flatnonzero(is_near.any(axis=1))):
        return None
    form, own = with_own_rows(program, family)
    form, jumps = form[some], jumps._replace(at=jumps.at[some], strict=jumps.strict[some])
    point = complete(form, z[some], FARTHEST)
    lo, hi = _slacks(form, point)
    # An expression that comes out at its own cut to the last digit needs no room for rounding.
    missed = max_by(form.rows.col, (own & ((lo > 0) | (hi < 0)))[:, form.rows.row], np.zeros(point.shape)) > 0
    is_exact = ~jumps.rough & ~missed[:, jumps.variable] & ((u == cuts[0]) | (u == cuts[1]))[some]
    least, most = _box(jumps, point, np.where(is_made & ~is_exact, 0.01, 0.0))
    least[:, : z.shape[1]], most[:, : z.shape[1]] = (
        np.fmax(least[:, : z.shape[1]], low[some]),
        np.fmin(most[:, : z.shape[1]], high[some]),
    )
    if not missed[:, jumps.variable].any() and (point == _clipped(point, least, most)).all():
        return None
    return _Moves(f, some, *_linearised(family, form, own, point, least, most))


def _aims(program: Program, f: int, jumps: Jumps, z: Array) -> _Moves | None:
    """Those of the scenarios in which an angle is at the origin, and its arguments point another way than it says."""
    (x, y, angle), family = jumps.angles.T, program.families[f]
    if not len(some := np.flatnonzero((np.hypot(z[:, x], z[:, y]) <= FARTHEST).any(axis=1))):
        return None
    form, own = with_own_rows(program, family)
    point = complete(form := form[some], z[some], FARTHEST)
    # Each is a copy of an expression that has moved since, and is in no row but the one that says so.
    entries = np.flatnonzero(np.isin(form.rows.col, np.r_[x, y]))
    point[:, form.rows.col[entries]] += _slacks(form, point)[1][:, form.rows.row[entries]] / form.rows.val[:, entries]
    aim = np.clip(point[:, angle], -np.pi + ASTRAY, np.pi)  # which keeps y below 0, where it must be
    is_astray = np.abs(np.arctan2(point[:, y], point[:, x]) - point[:, angle]) > 2 * ASTRAY
    if not (is_astray := is_astray & (np.hypot(point[:, x], point[:, y]) <= FARTHEST)).any():
        return None
    least, most = np.full(point.shape, -np.inf), np.full(point.shape, np.inf)
    for at, wave in (x, np.cos), (y, np.sin):
        least[:, at] = most[:, at] = np.where(is_astray, RADIUS * wave(aim), point[:, at])
    return _Moves(f, some, *_linearised(family, form, own, point, least, most))


def _slacks(form: Form, point: Array) -> tuple[Array, Array]:
    activity = form.rows.activity(point)
    return form.rows.lo - activity, form.rows.hi - activity


def _linearised(family: Family, form: Form, own: Array, point: Array, least: Array, most: Array) -> tuple[Form, Array]:
    """The moves from a point into a box, and the penalty of each row."""
    lo, hi = _slacks(form, point)
    reach = FARTHEST * np.maximum(np.abs(point), 1.0) * ~form.integer
    ends = np.fmax(point - reach, np.fmin(form.lb, point)), np.fmin(point + reach, np.fmax(form.ub, point))
    lb, ub = (
        np.where(form.auxiliary, sign * np.inf, _clipped(end, least, most) - point)
        for sign, end in zip((-1, 1), ends, strict=True)
    )
    rows = replace(form.rows, lo=np.where(own, lo, np.minimum(lo, 0.0)), hi=np.where(own, hi, np.maximum(hi, 0.0)))
    rows, cost = Rows.join([rows, _tangents(form, point)]), 1.0 * is_declared(family, form.size)
    penalty = np.where(np.pad(own, (0, form.terms.count), constant_values=True), OURS, THEIRS)
    return Form.linear(lb, ub, rows, cost), penalty


def _least_moves(parts: list[_Moves], n0: int) -> tuple[Array, list[Array]] | None:
    """The move of x0, and those of each part's scenarios. Rows may be missed, at their penalty."""
    from scipy.optimize import LinearConstraint, milp

    places, size = [], n0
    for part in parts:
        count, own = len(part.form), part.form.size - n0
        places.append(np.c_[np.tile(np.arange(n0), (count, 1)), size + np.arange(count * own).reshape(count, own)])
        size += count * own
    form = overlay([flatten(part.form) for part in parts], [place.ravel() for place in places], size)
    lb, ub = np.minimum(form.lb[0], form.ub[0]) / TIE, np.maximum(form.lb[0], form.ub[0]) / TIE
    cost = (form.cost[0] > 0) * np.where(np.arange(size) < n0, DESIGN * sum(len(part.form) for part in parts), 1.0)
    penalty = np.concatenate([np.tile(part.penalty, len(part.form)) for part in parts])
    matrix, slack, free = form.rows.matrix(size), sp.identity(len(penalty)), np.full(2 * len(penalty), np.inf)
    rows = LinearConstraint(sp.hstack([matrix, -matrix, slack, -slack]), form.rows.lo[0] / TIE, form.rows.hi[0] / TIE)
    bounds = np.maximum(np.r_[lb, -ub, -free], 0.0), np.maximum(np.r_[ub, -lb, free], 0.0)
    found = milp(np.r_[cost, cost, penalty, penalty], constraints=rows, bounds=bounds).x
    if found is None:
        return None
    move = TIE * (found[:size] - found[size : 2 * size])
    return move[:n0], [move[place] for place in places]


def _moved(points: list[Array], parts: list[_Moves], n0: int) -> bool:
    """Make the least moves, in place. It says whether there were any."""
    if not parts or (moves := _least_moves(parts, n0)) is None:
        return False
    for z in points:
        z[:, :n0] += moves[0]
    for part, move in zip(parts, moves[1], strict=True):
        points[part.family][part.scenarios, n0:] += move[:, n0 : points[part.family].shape[1]]
    return True


def _own_box(family: Family, jumps: Jumps | None, z: Array) -> tuple[Array, Array]:
    """The `_box` of the jumps whose argument is one of the user's variables."""
    if jumps is None:
        return np.full(z.shape, -np.inf), np.full(z.shape, np.inf)
    own, (low, high) = is_declared(family, z.shape[1]), _box(jumps, z, 1e-6 * jumps.rough)
    return np.where(own, low, -np.inf), np.where(own, high, np.inf)


def settled(program: Program, solution: Solution) -> Solution:
    """A solution at which the comparisons, as they were written, come out as its binaries say."""
    found, n0 = [jumps_of(program, family) for family in program.families], program.n0
    if not any(found):
        return solution
    boxes = [_own_box(*each) for each in zip(program.families, found, solution.z, strict=True)]
    least, most = (np.vstack([box[end][:, :n0] for box in boxes]) for end in (0, 1))
    for low, high in boxes:
        low[:, :n0], high[:, :n0] = least.max(axis=0), most.min(axis=0)
    points = [_clipped(z, *box) for z, box in zip(solution.z, boxes, strict=True)]
    with np.errstate(all="ignore"):
        parts = [part for f, j in enumerate(found) if j and (part := _moves(program, f, j, points[f], *boxes[f]))]
        if _moved(points, parts, n0):
            points = [_clipped(z, *box) for z, box in zip(points, boxes, strict=True)]
        _moved(points, [part for f, j in enumerate(found) if j and (part := _aims(program, f, j, points[f]))], n0)
    return replace(solution, x0=points[0][0, : len(solution.x0)].copy(), z=tuple(points))
