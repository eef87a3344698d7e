"""Writes one instance of a form into a SCIP model, and changes its numbers to those of another."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term, buildGenExprObj

from jdnlp.solvers.nesting import written_out
from jdnlp.solvers.workarounds import PHASES, Pieces, factor, in_pieces, scaled_term
from relaxations.definitions import complete
from relaxations.form import Array, Form
from relaxations.operations import POWER

INFINITY = 1e20


def _finite(values: Array) -> list[float]:
    return list(np.clip(values, -INFINITY, INFINITY).tolist())


def _total(parts: list[tuple[Any, float]]) -> Any:
    """A weighted sum of expressions. Adding them in pairs keeps PySCIPOpt's copying short."""
    plain = pyscipopt.quicksum(weight * value for value, weight in parts if isinstance(value, Expr))
    rest = [weight * value for value, weight in parts if not isinstance(value, Expr)]
    while len(rest) > 1:
        rest = [a + b for a, b in zip(rest[::2], rest[1::2], strict=False)] + rest[len(rest) // 2 * 2 :]
    return rest[0] + plain if rest else plain


class Statement:
    """Instance i of a form in a model. The form's terms hold between its variables times `units`, if there are any."""

    def __init__(self, model: pyscipopt.Model, form: Form, i: int, nested: bool, units: Array | None = None) -> None:
        self.model, self.form, self.first, self.i = model, form, i, i
        self._gone = written_out(form[i]) if nested and units is None else np.zeros(form.size, bool)
        self._units = [1.0] * form.size if units is None else units.tolist()
        self._box = form.lb.min(axis=0).tolist(), form.ub.max(axis=0).tolist()
        self._pieces: list[tuple[int, Pieces]] = []
        columns = zip(_finite(form.lb[i]), _finite(form.ub[i]), form.integer.tolist(), self._gone.tolist(), strict=True)
        self.z: list[Any] = [
            None if gone else model.addVar(vtype="I" if integer else "C", lb=lb, ub=ub)
            for lb, ub, integer, gone in columns
        ]
        self.monomials = [None if variable is None else Term(variable) for variable in self.z]
        self._values = list(self.z)
        rows, terms, starts = form.rows, form.terms, form.rows.starts.tolist()
        sides = zip(starts, starts[1:], _finite(rows.lo[i]), _finite(rows.hi[i]), strict=False)
        if self._gone.any():
            self._write_out()
            for defined, (start, end, lo, hi) in zip(form.defines.tolist(), sides, strict=True):
                if defined < 0 or not self._gone[defined]:
                    parts = [(self._values[j], v) for j, v in self._entries(start, end)]
                    model.addCons(ExprCons(_total(parts), lhs=lo, rhs=hi))
        else:
            entries = [(self.monomials[j], v) for j, v in self._entries(0, starts[-1])]
            self._rows = [
                model.addCons(ExprCons(Expr(dict(entries[start:end])), lhs=lo, rhs=hi)) for start, end, lo, hi in sides
            ]
        for k in np.flatnonzero(~self._gone[terms.out]).tolist():
            excess, side = self.z[terms.out[k]] - self._term(k), terms.side[k]
            model.addCons(excess == 0 if side == 0 else excess >= 0 if side > 0 else excess <= 0)

    def _entries(self, start: int, end: int) -> list[tuple[int, float]]:
        rows = self.form.rows
        return list(zip(rows.col[start:end].tolist(), rows.val[self.i, start:end].tolist(), strict=True))

    def _term(self, k: int) -> Any:
        terms, values = self.form.terms, self._values
        op, a, b, p = int(terms.op[k]), terms.a[k], terms.b[k], float(terms.p[self.i, k])
        units = self._units[terms.out[k]], self._units[a], self._units[b]
        if op == POWER and p in (0, 1):
            return factor(op, p, units) * (values[a] if p else Expr() + 1.0)
        if pieces := in_pieces(self.model, op, values[a], p, self._box[0][a], self._box[1][a]):
            self._pieces.append((a, pieces))
            return pieces.value if op in PHASES else factor(op, p, units) * pieces.value
        # PySCIPOpt would multiply out a product of polynomials.
        x, y = (v if isinstance(v, pyscipopt.Variable) else buildGenExprObj(v) for v in (values[a], values[b]))
        return scaled_term(op, x, y, p, units)

    def _write_out(self) -> None:
        form, values, starts = self.form, self._values, self.form.rows.starts
        term_of = dict(zip(form.terms.out.tolist(), range(form.terms.count), strict=True))
        row_of = dict(zip(form.defines.tolist(), range(form.rows.count), strict=True))
        for j in np.flatnonzero(self._gone).tolist():
            if j in term_of:
                values[j] = self._term(term_of[j])
            else:
                parts = dict(self._entries(starts[r := row_of[j]], starts[r + 1]))
                own = parts.pop(j)
                values[j] = _total([(values[k], -v / own) for k, v in parts.items()])
                values[j] = values[j] + float(form.rows.lo[self.i, r]) / own

    def can_hold(self, i: int) -> bool:
        """Exponents cannot be changed, and SCIP has made a binary of any integer that lay in [0, 1]."""
        form, held = self.form, self.first
        binary = form.integer & (form.lb[held] > -1) & (form.ub[held] < 2)
        wider = (form.lb[i] < 0) | (form.ub[i] > 1)
        same = (form.terms.p[i] == form.terms.p[held]).all()
        return bool(same and not (binary & wider).any() and not self._gone.any())

    def hold(self, i: int) -> None:
        """Change the numbers in which instance i differs from the one held."""
        model, form, rows, old = self.model, self.form, self.form.rows, self.i
        model.freeTransform()
        for j in np.flatnonzero((form.lb[i] != form.lb[old]) | (form.ub[i] != form.ub[old])):
            model.chgVarLb(self.z[j], None)
            model.chgVarUb(self.z[j], min(form.ub[i, j], INFINITY))
            model.chgVarLb(self.z[j], max(form.lb[i, j], -INFINITY))
        for k in np.flatnonzero(rows.val[i] != rows.val[old]):
            model.chgCoefLinear(self._rows[rows.row[k]], self.z[rows.col[k]], rows.val[i, k])
        for r in np.flatnonzero((rows.lo[i] != rows.lo[old]) | (rows.hi[i] != rows.hi[old])):
            model.chgLhs(self._rows[r], None)
            model.chgRhs(self._rows[r], min(rows.hi[i, r], INFINITY))
            model.chgLhs(self._rows[r], max(rows.lo[i, r], -INFINITY))
        self.i = i

    def suggest(self, point: Array) -> None:
        solution, pairs = self.model.createSol(), list(zip(self.z, point.tolist(), strict=False))
        for argument, pieces in self._pieces:
            pairs += zip(pieces.variables, pieces.at(point[argument]), strict=True)
        for variable, value in pairs:
            if variable is not None:
                self.model.setSolVal(solution, variable, float(value))
        self.model.addSol(solution)

    def best_point(self) -> Array:
        best = self.model.getBestSol()
        point = np.array([0.0 if variable is None else best[variable] for variable in self.z])
        if self._gone.any():
            point = np.where(self._gone, complete(self.form[self.i], point[None], slack=np.inf)[0], point)
        return point
