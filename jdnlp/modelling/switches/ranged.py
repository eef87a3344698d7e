"""floor, ceil and atan2, whose best statement depends on the bounds of their arguments.

So a model that has any is read twice. The first time, each is a variable that is free within its range.
"""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any, NamedTuple

import casadi as ca
import numpy as np

from jdnlp.modelling.printing import shown
from jdnlp.modelling.switches.cores import attainable, canonical, common_step
from jdnlp.modelling.switches.draft import Draft, Jump, Open, Row
from jdnlp.modelling.switches.pieces import Pieces, merged
from jdnlp.modelling.switches.values import Piecewise, Plain, plain
from jdnlp.program.jumps import FINE, TIE, whole_part
from relaxations.form import Array
from relaxations.intervals import outward

if TYPE_CHECKING:
    from jdnlp.modelling.switches.limits import Limits

NAMES = {ca.OP_FLOOR: "floor", ca.OP_CEIL: "ceil", ca.OP_ATAN2: "atan2"}
MOST_STEPS = 500
"""A longer staircase is always an integer variable."""


class Known(NamedTuple):
    """What the first reading has shown of one."""

    bounds: list[tuple[Array, Array]]
    is_shared: bool
    """Whether another function jumps with the same core."""


def _called(op: int, arguments: list[Plain]) -> str:
    return f"{NAMES[op]}({', '.join(shown(argument.expression) for argument in arguments)})"


def left_open(draft: Draft, op: int, arguments: list[Plain]) -> tuple[Plain, Open]:
    expressions = [argument.expression for argument in arguments]
    value = draft.add(_called(op, arguments), draft.is_first(*expressions))
    draft.open.append(Open(value, op, expressions, canonical(draft, arguments[0].core)[1]))
    return plain(value.symbol, whole=op != ca.OP_ATAN2), draft.open[-1]


def known(draft: Draft, limits: Limits, places: dict[Any, Open]) -> dict[Any, Known]:
    uses = Counter(each.core.serial for each in draft.open) + Counter(p.core.serial for p in draft.partitions.values())
    return {
        key: Known([limits.of(argument) for argument in each.arguments], uses[each.core.serial] > 1)
        for key, each in places.items()
    }


def rounded(draft: Draft, op: int, line: Plain, facts: Known) -> Plain | Piecewise:
    """floor or ceil: an integer variable, unless only steps can keep its jumps in agreement with others."""
    u, up, name = line.expression, op == ca.OP_CEIL, _called(op, [line])
    low, high = (whole_part(end, up) for end in facts.bounds[0])
    (scale, core), first, count = canonical(draft, line.core), draft.is_first(u), (high - low).max()
    step = common_step([line.slope * scale, 1.0]) if core.whole else None
    is_tied = facts.is_shared or draft.is_of_design(u)
    if step is None and count <= MOST_STEPS and (count < 1 or is_tied or attainable(draft, core) is not None):
        levels = low[:, None] + np.arange(max(count, 0) + 1)
        cuts = levels[:, :-1] + 1j if up else levels[:, 1:] + 0j
        if (levels == levels[0]).all():
            cuts, levels = cuts[:1], levels[:1]
        return Piecewise(line.core, Pieces.steps(merged([cuts]), levels).of_line(line.slope, line.shift))
    near = ca.fmin(TIE * ca.fmax(ca.fabs(u), 1.0), FINE)
    value = ca.ceil(u - near) if up else ca.floor(u + near)
    n = draft.add(name, first, low, high, integer=True, value=value)
    if step is None:
        gap, u = 0.0, draft.variable_for(u, name).symbol
        cut = np.full(len(draft.scenarios), 1j if up else 1.0 + 0j)
        draft.jumps.append(Jump(draft.variables[u.element_hash()], n, cut, FINE, stairs=True))
    else:  # u is on a lattice, and so comes no nearer than this to the open end of its step
        offset = (-line.shift if up else line.shift) / step
        gap = step * (1 - np.maximum(offset - whole_part(offset, False), 0.0))
    past = n.symbol - u if up else u - n.symbol
    draft.rows += [Row(past >= 0, name), Row(past <= draft.number(1.0 - gap), name)]
    return plain(n.symbol, whole=True)


def holds_origin(facts: Known) -> bool:
    (y_low, y_high), (x_low, x_high) = facts.bounds
    return bool(((y_low <= 0) & (y_high >= 0) & (x_low <= 0) & (x_high >= 0)).any())


def on_axes(draft: Draft, turn: ca.SX, right: ca.SX, left: ca.SX, off_axis: ca.SX) -> None:
    """Keep atan2(|y|, x) to what the signs allow, given whether x > 0, whether x < 0, and whether y is not 0.

    The rows of `angle` say nothing at the origin. These leave it the quadrant or the axis from which it is approached.
    """
    lower, upper = (left - off_axis, (off_axis - right) / 2), (left + off_axis, (1 + left) / 2)
    relations = [turn >= np.pi * end - TIE for end in lower] + [turn <= np.pi * end + TIE for end in upper]
    draft.rows += [Row(relation, turn.name()) for relation in relations]


def angle(draft: Draft, y: ca.SX, x: ca.SX, facts: Known) -> tuple[ca.SX, bool]:
    """atan2(y, x), or else that of |y| and x, and whether its sign is still to be taken from y."""
    (y_low, y_high), (x_low, x_high) = facts.bounds
    if (x_low > 0).all():
        return ca.atan(y / x), False
    if ((y_low > 0) | (y_high < 0)).all():
        return draft.number(np.sign(y_low) * np.pi / 2) - ca.atan(x / y), False
    name, radius = f"atan2({shown(y)}, {shown(x)})", ca.hypot(x, y)
    is_signed = bool(((y_low < 0) & (x_low < 0)).any()) or holds_origin(facts)
    ends = np.where(x_high < 0, np.pi / 2, 0.0), np.where(x_low < 0, np.pi, np.pi / 2)
    if not is_signed:
        ends = np.where(y_low < 0, -np.pi / 2, ends[0]), np.where((y_high > 0) | (x_low < 0), ends[1], 0.0)
    ends = outward(*ends, TIE)  # π is rounded down, which would leave out the axes
    height = ca.fabs(y) if is_signed else y
    turn = draft.add(name, draft.is_first(y, x), *ends, value=ca.atan2(height, x)).symbol
    draft.rows += [Row(radius * ca.cos(turn) == x, name), Row(radius * ca.sin(turn) == height, name)]
    return turn, is_signed
