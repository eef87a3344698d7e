"""Bounds on what the switches hold, and which way the model wants each switch's value.

Both come from a relaxation of the model, in which a switch's value is free within its range. Each scenario's bounds
rest on that scenario alone, so they also hold where each has a first stage of its own, as in `evpi`.
"""

from __future__ import annotations

from dataclasses import replace
from graphlib import TopologicalSorter

import casadi as ca
import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.errors import ModelError
from jdnlp.modelling.instructions import at_most
from jdnlp.modelling.printing import shown
from jdnlp.modelling.switches.draft import Draft, Open, Partition, Product, Row, Variable
from jdnlp.modelling.switches.pieces import Table, difference, tabled
from jdnlp.program.jumps import TIE, tie, whole_part, widest_tie
from jdnlp.program.program import scenario_called
from jdnlp.solvers.highs import Simplex
from relaxations import Form, Rows, classify, hull, propagate
from relaxations.definitions import arguments, below, by_operation, describe
from relaxations.form import Array, Terms, max_by, sum_by
from relaxations.intervals import ROUNDING, outward, times
from relaxations.operations import CODE, OPERATIONS
from relaxations.propagation import HUGE

PATIENCE = 8
"""Linear programs are tried for open bounds until this many in a row have found none."""


def _one_holds(form: Form, rows: list[list[list[int]]], lb: Array, ub: Array) -> tuple[Array, Array]:
    """Bounds that follow from choices, each of some alternatives, each of some rows that end in a slack.

    Each alternative tightens a copy of its variables. A variable that all hold is within the hull of its copies.
    """
    starts, alternatives = form.rows.starts, [(c, own) for c, choice in enumerate(rows) for own in choice]
    listed = [(a, r) for a, (_, own) in enumerate(alternatives) for r in own]
    entries = [(k, a, e) for k, (a, r) in enumerate(listed) for e in range(starts[r], starts[r + 1])]
    if not entries:
        return lb, ub
    row, alternative, entry = np.array(entries).T
    copies, col = np.unique(alternative * form.size + form.rows.col[entry], return_inverse=True)
    variable, sides = copies % form.size, (side[:, [r for _, r in listed]] for side in (form.rows.lo, form.rows.hi))
    apart = Form.linear(lb[:, variable], ub[:, variable], Rows(row, col, form.rows.val[:, entry], *sides))
    tight = propagate(apart)[0]
    choice = np.array([c for c, _ in alternatives])[copies // form.size]
    pairs, pair, count = np.unique(choice * form.size + variable, return_inverse=True, return_counts=True)
    in_all, start = count == np.array(list(map(len, rows)))[pairs // form.size], np.full((len(lb), len(pairs)), -np.inf)
    low, high, held = -max_by(pair, -tight.lb, start), max_by(pair, tight.ub, start), pairs[in_all] % form.size
    return max_by(held, low[:, in_all], lb), -max_by(held, -high[:, in_all], -ub)


class Limits:
    """Each expression that needs bounds equals a variable of the relaxation, its probe.

    `loose` bounds rest on the model's rows only where the variables' own bounds give none.
    """

    def __init__(self, draft: Draft, loose: bool = False) -> None:
        self._draft, self._loose = draft, loose
        self._values = [v for p in draft.partitions.values() for v in p.values] + [p.value for p in draft.products]
        self._values += [each.value for each in draft.open]
        probed = [(c.body, c.name) for c in draft.conditionals]
        probed += [(e, p.value.label) for p in draft.products for e in (p.body, p.guard)]
        probed += [(p.core.expression, p.name) for p in draft.partitions.values()]
        probed += [(e, each.value.label) for each in draft.open for e in each.arguments]
        probed += [(c.guard, c.name) for c in draft.conditionals]
        probes = [Variable(ca.SX.sym("probe"), "", draft.is_first(e)) for e, _ in probed]
        # The leading variables are spare, for `wishes`.
        spare = [Variable(ca.SX.sym("spare"), "", True) for _ in self._values]
        variables = [*spare, *draft.variables.values(), *probes]
        self._place = {v: j for j, v in enumerate(variables)}
        self._probes = [self._place[probe] for probe in probes]
        self._probe = {e.element_hash(): probe for (e, _), probe in zip(probed, probes, strict=True)}
        self._labels = [v.label for v in variables]
        rows = [Row(at_most(e, probe.symbol), name) for (e, name), probe in zip(probed, probes, strict=True)]
        form = draft.form(variables, rows + draft.rows)
        # To the rest of the model a conditional row is an inequality.
        self._stated = self._tied(form, slice(len(draft.conditionals), len(rows)))
        form = self._tied(form, slice(len(rows)))
        form = replace(
            form, lb=np.where(form.lb > -HUGE, form.lb, -np.inf), ub=np.where(form.ub < HUGE, form.ub, np.inf)
        )
        self._form = form
        self._unsure, self.ties = self._guarded_terms(), self._widest_ties()
        self.lb, self.ub, self._order = form.lb, form.ub, self._ordered()
        with np.errstate(all="ignore"):
            self._settle()
            if self._by_linear_programs():
                self._settle()
        self._refuse_unsure()

    @staticmethod
    def _tied(form: Form, rows: slice) -> Form:
        lo = form.rows.lo.copy()
        lo[:, rows] = form.rows.hi[:, rows]
        return replace(form, rows=replace(form.rows, lo=lo))

    def _widest_ties(self) -> dict[Partition, float]:
        """By the cuts, and by a core's range in the stated bounds: a derived range may be mere rounding."""
        form, ties = self._form, {}
        rows = form.rows.keep(np.arange(form.rows.count) < len(self._probes))
        with np.errstate(all="ignore"):
            widths = difference(form.ub, form.lb, noise=8 * ROUNDING)
            widths[:, self._probes] = 0.0
            spans = sum_by(rows.row, times(np.abs(rows.val), widths[:, rows.col]), rows.count).max(axis=0)
        span = dict(zip(self._probes, spans.tolist(), strict=True))
        for partition in self._draft.partitions.values():
            own = span[self._place[self._probe[partition.core.expression.element_hash()]]]
            ties[partition] = widest_tie(own, 1.0 * partition.core.whole, *(f.cuts.real for f in partition.functions))
        return ties

    def _edges(self, terms: Terms) -> Array:
        edges = np.full((len(terms.p), self._form.size), -np.inf)
        for operation, t in by_operation(terms):
            edges[:, t.out] = operation.edge(t.p)
        return edges[:, terms.out]

    def _guarded_terms(self) -> Array:
        """Mask of the terms that would impose their domain, though they count only under a condition."""
        form = self._form
        used = (form.cost != 0).any(axis=0)
        used[form.rows.col[(form.rows.row >= len(self._probes)) & (form.defines[form.rows.row] < 0)]] = True
        only = ~below(form, used)[form.terms.out]
        return np.asarray(only & np.isfinite(self._edges(form.terms)).any(axis=0))

    def _outside(self) -> Array:
        """By scenario, the unsure terms whose arguments may be outside their domain."""
        terms = self._form.terms
        least = np.minimum(self.lb[:, terms.a], self.lb[:, terms.b])
        return np.asarray(self._unsure & (least < self._edges(terms) - TIE) & ~self._empty[:, None])

    def _sure(self) -> Form:
        return replace(self._form, terms=self._form.terms.keep(~self._unsure))

    def _with_ranges(self, form: Form) -> Form:
        lb, ub = form.lb.copy(), form.ub.copy()
        for value in self._values:
            lb[:, self._place[value]], ub[:, self._place[value]] = value.lb, value.ub
        return replace(form, lb=lb, ub=ub)

    def _propagate(self) -> None:
        tight, self._empty = propagate(self._with_ranges(self._sure()))
        self.lb, self.ub = tight.lb.copy(), tight.ub.copy()
        self._unsure = np.asarray(self._outside().any(axis=0))
        if self._loose:
            form = self._with_ranges(replace(self._sure(), lb=self._stated.lb, ub=self._stated.ub))
            box = propagate(form.keep_rows((np.arange(form.rows.count) < len(self._probes)) | (form.defines >= 0)))[0]
            self.lb, self.ub = (np.where(np.abs(b) < HUGE, b, own) for b, own in ((box.lb, self.lb), (box.ub, self.ub)))

    def _ordered(self) -> list[int | Partition | Product | Open]:
        """The switches, and the variables that lie between one's value and another's argument, each after its own."""
        draft, form, starts = self._draft, self._form, self._form.rows.starts
        self._row_of = {int(j): r for r, j in enumerate(form.defines) if j >= 0} | {
            j: r for r, j in enumerate(self._probes)
        }
        self._term_of = {j: k for k, j in enumerate(form.terms.out.tolist())}
        needs: dict[int, list[int]] = arguments(form)
        needs |= {
            j: [k for k in form.rows.col[starts[r] : starts[r + 1]].tolist() if k != j]
            for r, j in enumerate(self._probes)
        }
        switches: list[tuple[Partition | Product | Open, list[Variable], list[ca.SX]]] = [
            *((p, p.values, [p.core.expression]) for p in draft.partitions.values()),
            *((p, [p.value], [p.body]) for p in draft.products),
            *((each, [each.value], each.arguments) for each in draft.open),
        ]
        for k, (_, values, expressions) in enumerate(switches):
            needs[~k] = [self._place[self._probe[e.element_hash()]] for e in expressions]
            needs |= {self._place[value]: [~k] for value in values}
        order, moved = list[int | Partition | Product | Open](), set[int]()
        for j in TopologicalSorter(needs).static_order():
            if j < 0 or not moved.isdisjoint(needs.get(j, ())):
                moved.add(j)
                order += [switches[~j][0]] if j < 0 else [j] * (j in self._row_of or j in self._term_of)
        return order

    def _image(self, j: int) -> tuple[Array, Array]:
        """Bounds on a sum, a probe or a term, from those of its arguments."""
        rows, terms = self._form.rows, self._form.terms
        if (k := self._term_of.get(j)) is not None:
            a, b = ((self.lb[:, i], self.ub[:, i]) for i in (terms.a[k], terms.b[k]))
            return OPERATIONS[terms.op[k]].forward(a, b, terms.p[:, k])
        entries = slice(*np.searchsorted(rows.row, [r := self._row_of[j], r + 1]))
        col = rows.col[entries]
        val, constant = rows.val[:, entries] * (col != j), -rows.hi[:, r]  # its own coefficient is -1
        ends = times(val, self.lb[:, col]), times(val, self.ub[:, col])
        low, high = np.minimum(*ends), np.maximum(*ends)
        error = [ROUNDING * len(col) * (np.abs(end).sum(axis=1) + np.abs(constant)) for end in (low, high)]
        return low.sum(axis=1) + constant - error[0], high.sum(axis=1) + constant + error[1]

    def _range(self, switch: Partition | Product | Open) -> list[tuple[Variable, tuple[Array, Array]]]:
        if isinstance(switch, Partition):
            return list(zip(switch.values, self.table(switch).ranges(), strict=True))
        low, high = self.of(switch.body if isinstance(switch, Product) else switch.arguments[0])
        if isinstance(switch, Product):
            return [(switch.value, (np.minimum(low, 0.0), np.maximum(high, 0.0)))]
        if switch.op == ca.OP_ATAN2:
            return [(switch.value, outward(np.where(low < 0, -np.pi, 0.0), np.where(high < 0, 0.0, np.pi), TIE))]
        return [(switch.value, (whole_part(low, up := switch.op == ca.OP_CEIL), whole_part(high, up)))]

    def _ranges(self) -> None:
        """Give the switches their ranges, from the inside out, so that one pass serves however deep they are nested."""
        for item in self._order:
            if isinstance(item, int):
                found = [(item, self._image(item))]
            else:
                found = []
                for value, ends in self._range(item):
                    value.lb, value.ub = ends
                    found.append((self._place[value], ends))
            for j, (low, high) in found:
                self.lb[:, j] = np.fmax(self.lb[:, j], np.where(np.abs(low) < HUGE, low, -np.inf))
                self.ub[:, j] = np.fmin(self.ub[:, j], np.where(np.abs(high) < HUGE, high, np.inf))

    def _settle(self) -> None:
        """Propagate, and take the switches' ranges from the result, for as long as that closes bounds."""
        draft, last = self._draft, None
        while True:
            self._propagate()
            self._ranges()
            left = int(np.isinf([self.lb, self.ub]).sum()) + int(self._unsure.sum())
            if last is not None and left >= last:
                return
            lb, ub, conditional = self.lb.copy(), self.ub.copy(), self._probes[: len(draft.conditionals)]
            lb[:, conditional], ub[:, conditional] = -np.inf, 0.0
            lb, ub = _one_holds(self._form, draft.choices, lb, ub)
            lb[:, conditional], ub[:, conditional] = -np.inf, np.inf
            self._form, last = self._form.within(lb, ub), left

    def _by_linear_programs(self) -> bool:
        """Close the bounds that only several rows together imply. It says whether it has closed any."""
        terms, count = self._form.terms.keep(self._unsure), len(self._draft.conditionals)
        ends = [(j, sign) for k, j in enumerate(self._probes) for sign in ((-1.0,) if k < count else (-1.0, 1.0))]
        wanted = [(j, sign) for j, sign in ends if np.isinf((self.lb if sign > 0 else self.ub)[:, j]).any()]
        wanted = [(j, 1.0) for j in {*terms.a.tolist(), *terms.b.tolist()}] + wanted
        if not wanted:
            return False
        relaxed, simplex = hull(replace(self._sure(), lb=self.lb, ub=self.ub)), Simplex(Budget())
        relaxed, failures, closed = replace(relaxed, offset=np.zeros(len(relaxed))), 0, False
        widest = min(self.ties.values(), default=np.inf)
        for j, sign in wanted:
            cost = np.zeros(relaxed.lb.shape)
            cost[:, j] = sign
            seeking = replace(relaxed, cost=cost)
            if simplex.solve(seeking[0]).bound[0] == -np.inf:
                if (failures := failures + 1) == PATIENCE:
                    break
                continue
            least, failures, closed = simplex.solve(seeking).bound, 0, True
            bounds = self._form.lb if sign > 0 else self._form.ub
            least = np.where(least == np.inf, np.minimum(sign * (self.ub if sign > 0 else self.lb)[:, j], 0.0), least)
            bounds[:, j] = sign * np.maximum(sign * bounds[:, j], least - tie(least, widest) / 4)
        return closed

    def _where(self, mask: Array) -> str:
        return "" if mask.all() else f" in {scenario_called(self._draft.scenarios[int(mask.argmax())])}"

    def _refuse_unsure(self) -> None:
        outside, form = self._outside(), self._form
        for k in np.flatnonzero(outside.any(axis=0)):
            term = describe(form, int(form.terms.out[k]), self._labels, int(outside[:, k].argmax()))
            raise ModelError(
                f"{term} counts only under a condition, but it must be defined within all the bounds, and its argument "
                f"can be negative{self._where(outside[:, k])}. Tighten the bounds, or write the argument as fmax(…, 0)"
            )

    def of(self, expression: ca.SX, first: bool | None = None) -> tuple[Array, Array]:
        """Bounds by scenario, or the widest of them if the expression is of the first stage and wanted there."""
        probe = self._probe[expression.element_hash()]
        lb, ub = self.lb[:, self._place[probe]], self.ub[:, self._place[probe]]
        return (lb.min(keepdims=True), ub.max(keepdims=True)) if (probe.first if first is None else first) else (lb, ub)

    def finite(self, bound: Array, expression: ca.SX, end: str, name: str) -> Array:
        """A bound on an expression, which `name` cannot do without."""
        if np.isfinite(bound).all():
            return bound
        held = [v for v in self._draft.within(expression)[0] if v.label]
        loose = [v.label for v in held if np.isinf((self.ub - self.lb)[:, self._place[v]]).any()]
        advice = f"Give lb= and ub= to {', '.join(loose[:3])}" if loose else "Keep it away from its poles"
        raise ModelError(
            f"{name} needs a finite {end} bound on {shown(expression)}{self._where(np.isinf(bound))}, and none follows "
            f"from the constraints. {advice}"
        )

    def table(self, partition: Partition) -> Table:
        lo, hi = self.of(partition.core.expression, partition.first)
        if partition.core.whole:
            lo, hi = np.ceil(lo - 1e-6), np.floor(hi + 1e-6)
        return tabled(tuple(partition.functions), lo, hi, self.ties[partition])

    def wishes(self) -> dict[Variable, tuple[bool, bool]]:
        """For each switch's value, whether the model can gain by its being too small, and by its being too large.

        Each is made the maximum of a spare variable, and then its minimum. Convexity is then judged by just this.
        """
        form, count = self._stated, len(self._values)
        out, spare = np.array([self._place[v] for v in self._values], int), np.arange(count)
        lb, ub = np.where(form.auxiliary, form.lb, self.lb), np.where(form.auxiliary, form.ub, self.ub)
        for j, value in enumerate(self._values):
            lb[:, j], ub[:, j] = value.lb, value.ub
        lb[:, out], ub[:, out] = -np.inf, np.inf
        gains = []
        for name, side in ("min", -1), ("max", 1):
            own = Terms(np.full(count, CODE[name]), out, spare, spare, np.zeros((len(form), count)), 0 * spare)
            judged = classify(replace(form, lb=lb, ub=ub, terms=Terms.join([own, form.terms])))
            gains.append((judged.terms.side[:count] != side).tolist())
        return dict(zip(self._values, zip(*gains, strict=True), strict=True))
