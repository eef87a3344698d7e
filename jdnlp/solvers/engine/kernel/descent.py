"""Branch and bound on x0 alone, depth first, for scenarios whose equalities fix their recourse.

Affine arithmetic gives each scenario a cut, cost ≥ level + slope · x0, and rows in x0. Slopes of opposite sign cancel
in their sum, so no multipliers are needed. A node keeps each scenario's ranges and cut, which hold in its parts too.
"""

from math import floor, inf
from typing import Any, Final

from jdnlp.solvers.engine.kernel.affine import Forms, form_of, solve_forms, spread
from jdnlp.solvers.engine.kernel.curves import bend, edge, line_error, lowest, slope, value
from jdnlp.solvers.engine.kernel.duality import dual_bound, is_infeasible, tighten
from jdnlp.solvers.engine.kernel.memory import Indices, Owner, Reals, tail
from jdnlp.solvers.engine.kernel.propagation import domain, propagate
from jdnlp.solvers.engine.kernel.rounding import EPS, clip
from jdnlp.solvers.engine.kernel.scenario import Scenario, copy, load, set_box, set_cutoff
from jdnlp.solvers.engine.kernel.simplex import (
    BLOCKED,
    OPTIMAL,
    Simplex,
    add_multiple,
    at_a_corner,
    begin,
    close,
    enter,
    optimise,
    set_cost,
    settle,
)

CHECKS: Final = 20
"""How often, in a pass over the scenarios, the cuts are summed to see whether the rest is needed."""
ANY_WIDTH: Final = 1e-3
"""What a variable's width alone counts for in branching, so that every range shrinks in the end."""


class Descent(Owner):
    """A level of `stack` is the box of x0 and its bound, and then each scenario's ranges and cut."""

    count: int
    n0: int
    each: int
    length: int
    depth: int
    top: int
    stack: Reals
    order: Indices
    """The scenarios, with those first that have lately settled a node."""
    constraints: int
    constraint: Indices
    cutoff: float
    total: Reals
    remainder: float
    gross: float
    summands: int
    weight: Reals
    cut: Reals
    blame: Reals
    ones: Reals
    scratch: Reals
    slack: float
    """What the node's cuts give away to noise."""

    def __init__(self, task: Any) -> None:
        size, self.n0, self.count = len(task.layout.integer), task.layout.n0, len(task.numbers.table)
        self.each, self.depth, self.cutoff = 2 * size + self.n0 + 1, task.depth, task.cutoff
        self.length = 2 * self.n0 + 1 + self.count * self.each
        self.stack, self.order = self.reals(self.depth * self.length), self.indices(self.count)
        self.constraints, self.constraint = len(task.system.constraints), self.indices(task.system.constraints)
        self.total, self.weight, self.cut = self.reals(size + 1), self.reals(size), self.reals(self.n0 + 1)
        self.blame, self.ones, self.scratch = self.reals(self.n0), self.reals(self.n0), self.reals(4 * self.n0)


def node_at(d: Descent, level: int) -> Reals:
    return tail(d.stack, level * d.length)


def _record(d: Descent, node: Reals, scenario: int) -> Reals:
    return tail(node, 2 * d.n0 + 1 + scenario * d.each)


def plant(d: Descent, s: Scenario, box: Reals) -> None:
    """Begin with one box and its bound."""
    node, d.top = node_at(d, 0), 0
    copy(node, box, 2 * d.n0 + 1)
    for scenario in range(d.count):
        record, d.order[scenario] = _record(d, node, scenario), scenario
        load(s, scenario)
        copy(record, s.lb, s.size)
        copy(tail(record, s.size), s.ub, s.size)
        for j in range(d.n0 + 1):
            record[2 * s.size + j] = 0.0 if j < d.n0 else -inf
    for j in range(d.n0):
        d.ones[j] = 1.0


def _clear(d: Descent, forms: Forms, level: float) -> None:
    for q in range(forms.symbols):
        d.total[q] = 0.0
    d.total[0], d.remainder, d.gross, d.summands = level, 0.0, abs(level), 1


def _include(d: Descent, forms: Forms, i: int, a: float) -> None:
    if a != 0:
        add_multiple(d.total, a, form_of(forms, i), forms.length[i])
        d.remainder += abs(a) * forms.remainder[i]
        d.gross, d.summands = d.gross + abs(a) * forms.size[i], d.summands + 1


def _in_design(d: Descent, forms: Forms) -> tuple[float, float]:
    """(level, noise): the total is within the noise of level + total[1:] · x0."""
    level, gross = d.total[0], d.gross
    for j in range(d.n0):
        x = d.total[1 + j] * form_of(forms, j)[0]
        level, gross = level - x, gross + abs(x)
    noise = spread(forms, d.total, 1 + d.n0, forms.symbols) + d.remainder
    return level, noise + (d.summands + d.n0 + 4) * EPS * (gross + noise)


def _by_tangent(d: Descent, forms: Forms, s: Scenario, j: int) -> float:
    """Move a convex term's cost onto its argument, by the tangent where the noise puts it at best. Gives the rest."""
    op, p, w, x = s.op[j], s.p[j], s.out[j], s.a[j]
    a, b = domain(s, x, edge(op, p))
    convex, c = bend(op, p, a, b)
    weight, form = d.weight[w], form_of(forms, x)
    d.weight[w], d.slack = 0.0, d.slack + abs(weight) * (s.hi[w] - s.lo[w]) / 4
    if not (convex * weight > 0 and c == a):
        return weight * (s.lo[w] if weight > 0 else s.hi[w]) if weight != 0 else 0.0
    noise = spread(forms, form, 1 + d.n0, forms.length[x]) + forms.remainder[x]
    t = lowest(op, p, convex, -d.weight[x] / weight, clip(form[0] - noise, a, b), clip(form[0] + noise, a, b))
    f = value(op, p, t)
    g = slope(op, p, t, f)
    error = abs(weight) * line_error(op, abs(f), g, a, b) + EPS * abs(d.weight[x]) * (abs(a) + abs(b))
    d.weight[x] += weight * g
    return weight * (f - g * t) - error


def _cost_cut(d: Descent, forms: Forms, s: Scenario) -> None:
    """The scenario's cut, into `cut`. Terms that only the cost holds have no form."""
    copy(d.weight, s.cost, s.size)
    _clear(d, forms, s.offset)
    for j in range(s.terms):
        if forms.place[s.out[j]] < 0:
            rest = _by_tangent(d, forms, s, j)
            d.total[0], d.gross, d.summands = d.total[0] + rest, d.gross + abs(rest), d.summands + 1
    for i in range(s.size):
        _include(d, forms, i, d.weight[i])
    level, noise = _in_design(d, forms)
    finite = abs(level) + noise < inf
    for j in range(d.n0):
        d.cut[j] = d.total[1 + j] if finite else 0.0
    d.cut[d.n0], d.slack = level - noise if finite else -inf, d.slack + (noise if finite else inf)
    s.work += (20 + 0.15 * forms.symbols) * s.size


def _blame(d: Descent, forms: Forms, s: Scenario) -> None:
    """Share what each term's noise costs out over x0, by what each adds to the ranges of its arguments."""
    for k in range(forms.sources, forms.block_start[forms.blocks]):
        j = -1 - forms.equation[k]
        harm = forms.missed[k] if j >= 0 else 0.0
        for second in range(2 if 0 < harm < inf else 0):
            i = s.b[j] if second else s.a[j]
            form, length = form_of(forms, i), 1 + d.n0 if forms.length[i] > d.n0 else forms.length[i]
            whole = spread(forms, form, 1, forms.length[i]) + forms.remainder[i] + 1e-300
            for q in range(1, length):
                d.blame[q - 1] += harm * abs(form[q]) * forms.radius[q] / whole


def _design_row(d: Descent, forms: Forms, lp: Simplex, low: float, high: float) -> None:
    """The total lies between two sides."""
    level, noise = _in_design(d, forms)
    for j in range(d.n0):
        enter(lp, j, d.total[1 + j])
    low, high = low - level - noise, high - level + noise
    close(lp, low - 2 * EPS * abs(low), high + 2 * EPS * abs(high), -1)


def _design_rows(d: Descent, forms: Forms, s: Scenario, lp: Simplex) -> None:
    """What the bounds of the recourse, and the rows that no block holds, say of x0."""
    for i in range(d.n0, s.size):
        if s.independent[i] and (s.lo[i] <= s.lb[i] or s.hi[i] >= s.ub[i]):
            _clear(d, forms, 0.0)
            _include(d, forms, i, 1.0)
            _design_row(d, forms, lp, s.lb[i], s.ub[i])
            s.work += 1.5 * forms.symbols
    for k in range(d.constraints):
        r = d.constraint[k]
        _clear(d, forms, 0.0)
        for q in range(s.start[r], s.start[r + 1]):
            _include(d, forms, s.col[q], s.val[q])
        _design_row(d, forms, lp, s.row_lo[r], s.row_hi[r])
        s.work += 2 * forms.symbols


def _worth(d: Descent, cut: Reals, node: Reals) -> float:
    """A cut's least value in the box and its value in the middle, together."""
    total = 2 * cut[d.n0]
    for j in range(d.n0):
        low, high = cut[j] * node[j], cut[j] * node[d.n0 + j]
        total += min(low, high) + (low + high) / 2
    return total


def _visit(d: Descent, forms: Forms, s: Scenario, lp: Simplex, node: Reals, scenario: int) -> bool:
    """Shrink one scenario's ranges in the node, and improve its cut. False if it has no point there."""
    record = _record(d, node, scenario)
    load(s, scenario)
    copy(record, node, d.n0)
    copy(tail(record, s.size), tail(node, d.n0), d.n0)
    set_box(s, record, tail(record, s.size))
    set_cutoff(s, inf)
    if not (propagate(s, 4) and solve_forms(forms, s)):
        return False
    copy(record, s.lo, s.size)
    copy(tail(record, s.size), s.hi, s.size)
    _cost_cut(d, forms, s)
    _blame(d, forms, s)
    if _worth(d, d.cut, node) > _worth(d, tail(record, 2 * s.size), node):
        copy(tail(record, 2 * s.size), d.cut, d.n0 + 1)
    _design_rows(d, forms, s, lp)
    return True


def _bound(d: Descent, s: Scenario, lp: Simplex, node: Reals) -> tuple[float, int]:
    """The least of the summed cuts over the rows in x0, and how the simplex method ended."""
    gross = 0.0
    for j in range(d.n0 + 1):
        d.cut[j], size = 0.0, 1.0 if j == d.n0 else max(-node[j], node[d.n0 + j])
        for scenario in range(d.count):
            x = _record(d, node, scenario)[2 * s.size + j]
            d.cut[j], gross = d.cut[j] + x, gross + abs(x) * size
    set_cost(lp, d.cut, d.cut[d.n0] - (d.count + 2) * EPS * gross, d.n0)
    at_a_corner(lp)
    settle(lp)
    status = optimise(lp, inf, 1e-9)
    s.work += 2 * d.count * d.n0
    return inf if status == BLOCKED and is_infeasible(lp) else dual_bound(lp), status


def _is_open(d: Descent, forms: Forms, s: Scenario, lp: Simplex, node: Reals) -> bool:
    """Bound a node and shrink its box. False if nothing in it beats the cutoff."""
    begin(lp, node, tail(node, d.n0), d.n0)
    d.slack, status = 0.0, OPTIMAL
    for j in range(d.n0):
        d.blame[j] = 0.0
    for turn in range(d.count):
        scenario = d.order[turn]
        bound = -inf if _visit(d, forms, s, lp, node, scenario) else inf
        if bound < inf and (d.count - 1 - turn) % (1 + d.count // (CHECKS + 1)) == 0:
            bound, status = _bound(d, s, lp, node)
        if bound >= d.cutoff:
            for k in range(turn, 0, -1):
                d.order[k] = d.order[k - 1]
            d.order[0] = scenario
            return False
        node[2 * d.n0] = max(node[2 * d.n0], bound)
    if status == OPTIMAL and tighten(lp, s, d.cutoff, d.ones, d.scratch) == inf:
        return False
    copy(node, s.lo, d.n0)
    copy(tail(node, d.n0), s.hi, d.n0)
    return True


def descend(d: Descent, forms: Forms, s: Scenario, lp: Simplex) -> bool:
    """Settle or split the top node. False if it is open and cannot be split, or seems to hold a better design."""
    node, best, most, blamed = node_at(d, d.top), -1, 0.0, 1e-300
    if not _is_open(d, forms, s, lp, node):
        d.top -= 1
        return True
    for j in range(d.n0):
        blamed += d.blame[j]
    for j in range(d.n0):
        width = node[d.n0 + j] - node[j]
        if lp.slot[j] >= 0 and width > 0:
            score = d.blame[j] / blamed * width / lp.width[j] + ANY_WIDTH * width / (s.ub[j] - s.lb[j])
            if score > most:
                best, most = j, score
    if best < 0 or d.top + 1 == d.depth:
        return False
    twin, middle = node_at(d, d.top + 1), (node[best] + node[d.n0 + best]) / 2
    copy(twin, node, d.length)
    low, high = floor(middle) if s.integer[best] else middle, floor(middle) + 1 if s.integer[best] else middle
    if d.cut[best] > 0:  # the cheaper half is next
        twin[d.n0 + best], node[best] = low, high
    else:
        twin[best], node[d.n0 + best] = high, low
    d.top += 1
    s.work += 0.5 * d.length
    return not _worth(d, d.cut, node) / 2 + 4 * d.slack < d.cutoff
