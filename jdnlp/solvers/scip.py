"""Nonconvex programs in SCIP. One model serves a whole batch: only the numbers that differ are changed."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term, buildGenExprObj

from jdnlp.base.budget import Budget
from jdnlp.base.errors import ModelError
from jdnlp.base.tolerances import CROSSING
from jdnlp.base.work import price, spend
from jdnlp.solvers.answers import Answers, cost_unit, fine_cost_unit
from jdnlp.solvers.failures import report_failure
from jdnlp.solvers.isolation import Died, isolated
from jdnlp.solvers.nesting import written_out
from relaxations.definitions import complete
from relaxations.form import Array, Form
from relaxations.operations import CODE, OPERATIONS, POWER

INFINITY = 1e20
FINEST = 1e-9
"""The finest feasibility tolerance that SCIP works at."""
MOST_SHIFT = 1e12
LIGHT_NODES = 2_000
"""A program that the light settings have not closed in this many nodes is worth SCIP's full machinery."""
STEEP = 1e6
"""Beside a coefficient this large SCIP is apt to miss points, so its word that none beats the cutoff is confirmed."""
PHASES = {CODE["sin"]: 0.0, CODE["cos"]: np.pi / 2}
WIDEST_WAVE = 4.0
"""SCIP checks a tangent of a sine by Newton's method, which can pass over a crossing and so accept an invalid cut.
That takes two crossings, and the nearer is then more than this far from where the tangent touches."""

_ALWAYS = {
    "misc/catchctrlc": False,
    "constraints/nonlinear/tightenlpfeastol": False,  # the LP solver prints a complaint when this goes too far
}
_LIGHT = {
    "limits/maxorigsol": 0,  # so that no answer depends on which instance came before
    "nlp/disable": True,
    "propagating/obbt/freq": -1,
    "misc/usesymmetry": 0,
    "conflict/enable": False,
    "timing/statistictiming": False,
}
_SAFER = {
    "presolving/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "misc/usesymmetry": 0,
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "conflict/enable": False,
    "lp/scaling": 2,
    "propagating/obbt/freq": -1,
}
_AFTER_A_CRASH = (
    {"nlp/disable": True, "presolving/maxrounds": -1, "randomization/randomseedshift": 1},
    {**_SAFER, "nlp/disable": True, "randomization/randomseedshift": 2},
)
_local = threading.local()


@dataclass(frozen=True)
class Limits:
    """When SCIP may stop. An array has one entry for each instance."""

    abs_gap: float | Array = 0.0
    rel_gap: float = 0.0
    cutoff: float | Array = np.inf
    """Points that cost this or more are of no interest. No bound exceeds it, and the gap is measured from it too."""
    enough_bound: float | Array = np.inf
    """Stop once the dual bound reaches this."""
    enough_value: float | Array = -np.inf
    """Stop at a point that costs this or less."""
    nodes: int = -1
    light: bool = True
    """Start with the settings for small programs, and go on to the defaults only after `LIGHT_NODES` nodes."""
    confirm: bool = True
    """Believe that an instance is infeasible only if a second solve, with safer settings, says so too."""
    params: Mapping[str, Any] = field(default_factory=dict)
    nested: bool = False
    """Write the auxiliary variables out as nested expressions, like the user's own, where that loses nothing."""
    seed: int = 0
    """Shifts all of SCIP's random choices."""


def check_params(params: Mapping[str, Any]) -> None:
    """Refuse a user's SCIP parameters before any work is done."""
    model = pyscipopt.Model() if params else None
    for name, value in params.items():
        try:
            model.setParam(name, value)  # type: ignore[union-attr]
        except (KeyError, ValueError, TypeError, LookupError) as error:
            raise ModelError(f"scip_params: SCIP does not accept {name!r} = {value!r}") from error


def _emptied(model: pyscipopt.Model) -> pyscipopt.Model:
    # PySCIPOpt forgets only what is deleted one by one, and would later look at the rest in freed memory.
    model.freeTransform()
    for constraint in model.getConss()[::-1]:
        model.delCons(constraint)
    for variable in model.getVars():
        model.delVar(variable)
    model.freeProb()
    model.createProbBasic()
    return model


def _fresh(light: bool, params: Mapping[str, Any]) -> pyscipopt.Model:
    """An empty model. Loading SCIP's plugins takes longer than a small solve, so the light one is kept and emptied."""
    key = sorted(params.items())
    if light and getattr(_local, "key", None) == key:
        return _emptied(_local.model)
    model = pyscipopt.Model()
    model.hideOutput()
    if light:
        for switch in model.setHeuristics, model.setSeparating, model.setPresolve:
            switch(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParams({**_LIGHT, "constraints/nonlinear/sepafreq": 1})
        _local.key, _local.model = key, model
    model.setParams({**_ALWAYS, **params})
    return model


def _finite(values: Array) -> list[float]:
    return list(np.clip(values, -INFINITY, INFINITY).tolist())


def _folded_sine(model: pyscipopt.Model, angle: Expr) -> tuple[Any, list[Any]]:
    """sin(angle) as ± sin(rest), with angle = 2π · turns + π · half + rest. Also gives the variables that it adds."""
    turns, half = model.addVar(vtype="I", lb=None), model.addVar(vtype="B")
    rest, height = model.addVar(lb=0.0, ub=np.pi), model.addVar(lb=0.0, ub=1.0)
    model.addCons(angle == 2 * np.pi * turns + np.pi * half + rest)
    model.addCons(height == pyscipopt.sin(rest))
    return height - 2 * half * height, [turns, half, rest, height]


def _folded(angle: float) -> list[float]:
    """The values of those variables."""
    arcs, rest = divmod(angle, np.pi)
    return [*divmod(arcs, 2), rest, float(np.sin(rest))]


class _Found(NamedTuple):
    bound: float
    value: float
    point: Array
    status: str

    def refuted(self, value: float) -> bool:
        """Whether this says that there is no point below the cutoff, although one is known."""
        return self.status == "infeasible" and value + CROSSING * abs(value) < self.bound


class _Program:
    """A SCIP model that holds one instance of a form at a time."""

    def __init__(self, form: Form, i: int, light: bool, params: Mapping[str, Any], nested: bool = False) -> None:
        self.form, self.first, self.i, self.model = form, i, i, _fresh(light, params)
        model, rows, self.light = self.model, form.rows, light
        self.gone = written_out(form[i]) if nested else np.zeros(form.size, bool)
        columns = zip(_finite(form.lb[i]), _finite(form.ub[i]), form.integer.tolist(), self.gone.tolist(), strict=True)
        self.z: list[Any] = [
            None if gone else model.addVar(vtype="I" if integer else "C", lb=lb, ub=ub)
            for lb, ub, integer, gone in columns
        ]
        self.monomials = [None if variable is None else Term(variable) for variable in self.z]
        self.folds: list[tuple[int, float, list[Any]]] = []
        if self.gone.any():
            self._nest()
            return
        entries = [(self.monomials[j], v) for j, v in zip(rows.col.tolist(), rows.val[i].tolist(), strict=True)]
        starts = rows.starts.tolist()
        self.rows = [
            model.addCons(ExprCons(Expr(dict(entries[start:end])), lhs=lo, rhs=hi))
            for start, end, lo, hi in zip(starts, starts[1:], _finite(rows.lo[i]), _finite(rows.hi[i]), strict=False)
        ]
        for k in range(form.terms.count):
            self._define(k, self._term(k, self.z))

    def _term(self, k: int, values: list[Any]) -> Any:
        form, terms = self.form, self.form.terms
        op, a, b, p = terms.op[k], terms.a[k], terms.b[k], float(terms.p[self.i, k])
        if op == POWER and p in (0, 1):
            return values[a] if p else Expr() + 1.0
        if op in PHASES and (form.ub[:, a] - form.lb[:, a]).max() > WIDEST_WAVE:
            value, added = _folded_sine(self.model, values[a] + PHASES[op])
            self.folds.append((a, PHASES[op], added))
            return value
        x, y = (v if isinstance(v, pyscipopt.Variable) else buildGenExprObj(v) for v in (values[a], values[b]))
        if op == POWER and not isinstance(x, pyscipopt.Variable):
            return x**p
        return OPERATIONS[op].scip(pyscipopt, x, y, p)

    def _define(self, k: int, value: Any) -> None:
        excess, side = self.z[self.form.terms.out[k]] - value, self.form.terms.side[k]
        self.model.addCons(excess == 0 if side == 0 else excess >= 0 if side > 0 else excess <= 0)

    def _nest(self) -> None:
        form, i, model, values = self.form, self.i, self.model, list(self.z)
        rows, terms = form.rows, form.terms
        starts, entries = rows.starts.tolist(), list(zip(rows.col.tolist(), rows.val[i].tolist(), strict=True))

        def total(parts: list[tuple[int, float]]) -> Any:
            plain = pyscipopt.quicksum(v * values[j] for j, v in parts if isinstance(values[j], Expr))
            rest = [v * values[j] for j, v in parts if not isinstance(values[j], Expr)]
            while len(rest) > 1:
                rest = [a + b for a, b in zip(rest[::2], rest[1::2], strict=False)] + rest[len(rest) // 2 * 2 :]
            return rest[0] + plain if rest else plain

        term_of = dict(zip(terms.out.tolist(), range(terms.count), strict=True))
        row_of = dict(zip(form.defines.tolist(), range(rows.count), strict=True))
        for j in np.flatnonzero(self.gone).tolist():
            if j in term_of:
                values[j] = self._term(term_of[j], values)
            else:
                r = row_of[j]
                parts = dict(entries[starts[r] : starts[r + 1]])
                own = parts.pop(j)
                values[j] = total([(k, -v / own) for k, v in parts.items()]) + float(rows.lo[i, r]) / own
        for r, (lo, hi) in enumerate(zip(_finite(rows.lo[i]), _finite(rows.hi[i]), strict=True)):
            if form.defines[r] < 0 or not self.gone[form.defines[r]]:
                model.addCons(ExprCons(total(entries[starts[r] : starts[r + 1]]), lhs=lo, rhs=hi))
        for k in np.flatnonzero(~self.gone[terms.out]).tolist():
            self._define(k, self._term(k, values))

    def can_hold(self, i: int) -> bool:
        """Exponents cannot be changed, and SCIP has made a binary of any integer that lay in [0, 1]."""
        form, held = self.form, self.first
        binary = form.integer & (form.lb[held] > -1) & (form.ub[held] < 2)
        wider = (form.lb[i] < 0) | (form.ub[i] > 1)
        same = (form.terms.p[i] == form.terms.p[held]).all()
        return bool(same and not (binary & wider).any() and not self.gone.any())

    def hold(self, i: int) -> _Program:
        """Change the numbers in which instance i differs from the one held."""
        model, form, rows, old = self.model, self.form, self.form.rows, self.i
        model.freeTransform()
        for j in np.flatnonzero((form.lb[i] != form.lb[old]) | (form.ub[i] != form.ub[old])):
            model.chgVarLb(self.z[j], None)
            model.chgVarUb(self.z[j], min(form.ub[i, j], INFINITY))
            model.chgVarLb(self.z[j], max(form.lb[i, j], -INFINITY))
        for k in np.flatnonzero(rows.val[i] != rows.val[old]):
            model.chgCoefLinear(self.rows[rows.row[k]], self.z[rows.col[k]], rows.val[i, k])
        for r in np.flatnonzero((rows.lo[i] != rows.lo[old]) | (rows.hi[i] != rows.hi[old])):
            model.chgLhs(self.rows[r], None)
            model.chgRhs(self.rows[r], min(rows.hi[i, r], INFINITY))
            model.chgLhs(self.rows[r], max(rows.lo[i, r], -INFINITY))
        self.i = i
        return self

    def solve(self, limits: Limits, nodes: int, start: Array | None, budget: Budget) -> _Found:
        model, form, i = self.model, self.form, self.i
        gap, cutoff, enough_bound, enough_value = (
            float(np.broadcast_to(limit, len(form))[i])
            for limit in (limits.abs_gap, limits.cutoff, limits.enough_bound, limits.enough_value)
        )
        unit, drowned = (float(array[0]) for array in fine_cost_unit(form[i], gap))
        offset, typical = float(form.offset[i]), float(cost_unit(form.cost[i : i + 1])[0])
        # Only a relative gap needs the constant, which costs digits.
        shift = float(np.clip(offset / unit, -MOST_SHIFT, MOST_SHIFT)) if limits.rel_gap else 0.0

        def inside(value: float) -> float:
            return float(np.clip((value - offset) / unit + shift, -INFINITY, INFINITY))

        def outside(value: float) -> float:
            return float(np.sign(value) * np.inf if abs(value) >= INFINITY else (value - shift) * unit + offset)

        objective = {self.monomials[j]: form.cost[i, j] / unit for j in np.flatnonzero(form.cost[i])}
        model.setObjective(Expr(objective))
        model.addObjoffset(shift - model.getObjoffset())
        model.setObjlimit(inside(cutoff))
        settings = {
            "limits/absgap": min(gap / unit, INFINITY),
            "limits/gap": limits.rel_gap,
            "limits/dual": inside(enough_bound),
            "limits/primal": inside(enough_value),
            "limits/totalnodes": nodes,
            "randomization/randomseedshift": limits.seed,
            "limits/time": min(budget.remaining, INFINITY),
            # A bound is only as sharp as the tolerance that its relaxations are solved to.
            "numerics/feastol": 1e-6 if limits.rel_gap else float(np.clip(gap / typical / 100, FINEST, 1e-6)),
        }
        model.setParams({name: value for name, value in settings.items() if name not in limits.params})
        if start is not None:
            solution = model.createSol()
            pairs = list(zip(self.z, start[i].tolist(), strict=False))
            for a, phase, added in self.folds:
                pairs += zip(added, _folded(start[i, a] + phase), strict=True)
            for variable, value in pairs:
                if variable is not None:
                    model.setSolVal(solution, variable, value)
            model.addSol(solution)
        try:
            with budget.running(model.interruptSolve):
                model.optimizeNogil()
        except Exception:
            model._freescip = False  # freeing a SCIP that stopped in mid-solve can abort the process
            raise
        status, point, value = model.getStatus(), np.zeros(form.size), np.inf
        searched = model.getNTotalNodes()
        iterations, entries = model.getNLPIterations() if searched else 0, len(form.rows.col) + 12 * form.terms.count
        spend(price("scip light" if self.light else "scip", entries, iterations, searched))
        if status in ("unbounded", "inforunbd"):
            # SCIP also says so of values past its infinity. Only a ray proves it, and the driver looks for those.
            return _Found(-np.inf, np.inf, point, status)
        if model.getNSols():
            best = model.getBestSol()
            point = np.array([0.0 if variable is None else best[variable] for variable in self.z])
            if self.gone.any():
                point = np.where(self.gone, complete(form[i], point[None], slack=np.inf)[0], point)
            value = float(form.cost[i] @ point + offset)
        # Under a cutoff, "infeasible" only says that nothing is cheaper, though the dual bound reads +1e20.
        bound = np.inf if status == "infeasible" else outside(model.getDualbound())
        return _Found(min(bound, cutoff) - drowned, value, point, status)


def _safely(form: Form, i: int, limits: Limits, start: Array | None, budget: Budget) -> _Found:
    """Solve with safer settings. If that fails too, nothing is known of the instance."""
    try:
        return _Program(form, i, False, {**limits.params, **_SAFER}).solve(limits, limits.nodes, start, budget)
    except Exception as error:  # SCIP's errors are bare exceptions
        report_failure(form[i], "SCIP", error)
        return _Found(-np.inf, np.inf, np.zeros(form.size), "failed")


def _is_steep(form: Form, i: int) -> bool:
    return bool(np.abs(form.rows.val[i]).max(initial=0.0) > STEEP)


def solve_global(form: Form, budget: Budget, limits: Limits, start: Array | None = None) -> Answers:
    """Solve each instance to global optimality, or as far as the limits allow. The full settings use `start`."""
    with suppress(Died):
        return isolated(_solve_each, budget, form, limits, start, range(len(form)))
    answers = Answers.unknown(form)
    for i in range(len(form)):
        # Among several, most instances are innocent, and get the answer that they would have had.
        for params in ({}, *_AFTER_A_CRASH)[len(form) == 1 :]:
            try:
                other = replace(limits, light=False, params={**limits.params, **params}) if params else limits
                answers = answers.merged(isolated(_solve_each, budget, form, other, start, [i], always=True))
                break
            except Died as error:
                death = error
        else:
            report_failure(form[i], "SCIP", death)
    return answers


def _solve_each(budget: Budget, form: Form, limits: Limits, start: Array | None, which: Iterable[int]) -> Answers:
    answers = Answers.unknown(form)
    answers.bound[(form.lb > form.ub).any(axis=1)] = np.inf
    light: _Program | None = None
    for i in (i for i in which if answers.bound[i] < np.inf):
        budget.check()
        found: list[_Found] = []
        try:
            nodes = LIGHT_NODES if limits.nodes < 0 else min(limits.nodes, LIGHT_NODES)
            if limits.light:
                light = (
                    light.hold(i)
                    if light and light.can_hold(i)
                    else _Program(form, i, True, limits.params, limits.nested)
                )
                found.append(light.solve(limits, nodes, start, budget))
            if not found or (found[0].status in ("totalnodelimit", "inforunbd") and nodes != limits.nodes):
                known = np.tile(found[0].point, (len(form), 1)) if found and np.isfinite(found[0].value) else start
                found.append(
                    _Program(form, i, False, limits.params, limits.nested).solve(limits, limits.nodes, known, budget)
                )
            last, least = found[-1], min(attempt.value for attempt in found)
            doubtful = last.status == "infeasible" and limits.confirm and (last.bound == np.inf or _is_steep(form, i))
            if doubtful or last.status == "inforunbd" or last.refuted(least):
                found[-1] = _safely(form, i, limits, start, budget)
        except Exception:
            light = _local.key = None
            found.append(_safely(form, i, limits, start, budget))
        _, answers.value[i], answers.point[i], _ = min(found, key=lambda attempt: attempt.value)
        answers.bound[i] = max((f.bound for f in found if not f.refuted(answers.value[i])), default=-np.inf)
    return answers
