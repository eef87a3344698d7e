"""One run of SCIP within its limits. One model serves a whole batch: only the numbers that differ are changed."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr

from jdnlp.base.budget import Budget
from jdnlp.base.tolerances import CROSSING
from jdnlp.base.work import price, spend
from jdnlp.solvers.answers import cost_unit, fine_cost_unit
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.muting import muted
from jdnlp.solvers.scip_guards import guarded, precautions, tolerances
from jdnlp.solvers.scip_settings import FINEST, Settings
from jdnlp.solvers.statement import INFINITY, Statement
from relaxations.form import Array, Form

DIGITS = 1e-14
"""Nor is it finer than this share of a term's value, or rounding alone would break the term."""
MOST_SHIFT = 1e12
FIRST_SLICE = 16
"""The nodes before the first look at a light search's work."""

_ALWAYS = {"misc/catchctrlc": False}
_LIGHT = {
    "limits/maxorigsol": 0,  # so that no answer depends on which instance came before
    "nlp/disable": True,
    "propagating/obbt/freq": -1,
    "misc/usesymmetry": 0,
    "conflict/enable": False,
    "timing/statistictiming": False,
}
_TERSE = {
    f"heuristics/{name}/freq": -1
    for name in ("mpec", "multistart", "nlpdiving", "rens", "rins", "gins", "alns", "crossover", "lpface", "undercover")
}
"""Heuristics that solve whole problems of their own. They can take most of a short solve, and their work is unseen."""
_local = threading.local()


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
    model.setParams({**_ALWAYS, **guarded(params)})
    return model


def discard_kept_model() -> None:
    """After an error its state is unknown."""
    _local.key = None


class _Foreman(pyscipopt.Eventhdlr):
    """Stops SCIP once it has done the work that it is allowed."""

    def __init__(self, is_done: Callable[[pyscipopt.Model], bool]) -> None:
        self.is_done = is_done

    def eventinit(self) -> None:
        for event in pyscipopt.SCIP_EVENTTYPE.NODESOLVED, pyscipopt.SCIP_EVENTTYPE.ROWADDEDLP:
            self.model.catchEvent(event, self)

    def eventexec(self, event: Any) -> None:
        if self.is_done(self.model):
            self.model.interruptSolve()


def _interrupt(model: pyscipopt.Model) -> None:
    """In one short stage SCIP refuses, and prints an error. It is asked again later."""
    if model.getStage() != pyscipopt.SCIP_STAGE.INITSOLVE:
        model.interruptSolve()


def _work(model: pyscipopt.Model, solver: str, entries: int) -> float:
    nodes = model.getNTotalNodes()
    rounds = model.getNLPs() // 2 if nodes and solver == "scip" else 0  # two rounds of cuts cost as much as a node
    searched = nodes and model.getStage() >= pyscipopt.SCIP_STAGE.SOLVING  # after a restart it may be presolving
    iterations = (model.getNLPIterations() if nodes else 0) + (model.getNStrongbranchLPIterations() if searched else 0)
    return price(solver, entries, iterations, max(nodes, rounds))


def _in_slices(model: pyscipopt.Model, nodes: int, is_done: Callable[[], bool]) -> None:
    """Search up to so many nodes, with a look at the work now and then. An event at each node would cost too much."""
    allowed = FIRST_SLICE
    while True:
        model.setParam("limits/totalnodes", allowed := min(allowed, nodes))
        model.optimizeNogil()
        if model.getStatus() != "totalnodelimit" or allowed == nodes or is_done():
            return
        allowed += allowed // 2


def _rationed(work: float, entries: int, for_bounds: bool, has_cutoff: bool) -> dict[str, Any]:
    """Settings that hold the parts of SCIP which cannot be interrupted to some work."""
    iterations = work / 2 / (price("scip", entries, 1) - price("scip", entries, 0))
    params = {"propagating/obbt/itlimitfactor": 1e-9, "propagating/obbt/minitlimit": int(min(iterations, 1e9))}
    params["separating/aggregation/maxroundsroot"] = int(min(2 + 3e3 * work / (entries + 1), 1e3))
    params["constraints/components/maxprerounds"] = 0  # it solves independent parts to the end, and counts nothing
    if has_cutoff and price("ipopt", entries, 100) > work / 8:
        params["heuristics/subnlp/freq"] = -1
    return params | (_TERSE if for_bounds or has_cutoff else {})


class Found(NamedTuple):
    bound: float
    value: float
    point: Array
    status: str

    def refuted(self, value: float) -> bool:
        """Whether this says that there is no point below the cutoff, although one is known."""
        return self.status == "infeasible" and value + CROSSING * abs(value) < self.bound


class Program(Statement):
    """A SCIP model that holds one instance of a form at a time."""

    def __init__(self, form: Form, i: int, settings: Settings, units: Array | None = None) -> None:
        light = settings.light
        guard = settings if light else settings.with_defaults(precautions(form[i], restated=units is not None))
        super().__init__(_fresh(light, guard.params), form, i, settings.nested, units)
        self.light, self.settings = light, settings
        self._scaled: tuple[Limits, Array] | None = None
        if light:
            _local.holder = self

    def can_hold(self, i: int) -> bool:
        """All light programs of a thread share one model, which another may have taken since."""
        return (not self.light or _local.holder is self) and super().can_hold(i)

    def _scales(self, limits: Limits) -> Array:
        """By instance: the cost's unit, the cost that is below tolerance, a typical cost, and the terms' rounding."""
        if self._scaled is None or self._scaled[0] is not limits:
            form = self.form
            values = np.abs([form.lb, form.ub])[:, :, form.terms.out]
            rounding = np.minimum(DIGITS * values.max(axis=(0, 2), where=np.isfinite(values), initial=0.0), 1e-6)
            self._scaled = limits, np.array([*fine_cost_unit(form, limits.abs_gap), cost_unit(form.cost), rounding])
        return self._scaled[1]

    def solve(self, limits: Limits, nodes: int, start: Array | None, budget: Budget) -> Found:
        model, form, i, params = self.model, self.form, self.i, self.settings.params
        own = limits.for_instance(i)
        gap, cutoff, offset = float(own.abs_gap), float(own.cutoff), float(form.offset[i])
        unit, below_tolerance, typical, rounding = self._scales(limits)[:, i].tolist()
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
        # A bound is only as sharp as the tolerance that its relaxations are solved to.
        feasibility = 1e-6 if limits.rel_gap else float(np.clip(gap / typical / 100, FINEST, 1e-6))
        feasibility = max(params.get("numerics/feastol", feasibility), rounding)
        stops = {
            "limits/absgap": min(gap / unit, INFINITY),
            "limits/gap": limits.rel_gap,
            "limits/dual": inside(float(own.enough_bound)),
            "limits/primal": inside(float(own.enough_value)),
            "limits/totalnodes": nodes,
            "randomization/randomseedshift": self.settings.seed,
            "limits/time": min(budget.remaining, INFINITY),
            **tolerances(feasibility),
        }
        given = params.keys() - {"numerics/feastol"}
        model.setParams({name: value for name, value in stops.items() if name not in given})
        if start is not None:
            self.suggest(start[i])
        solver, entries = "scip light" if self.light else "scip", form.entries
        if limits.work < np.inf and not self.light:
            rationed = _rationed(limits.work, entries, limits.confirm, bool(np.isfinite(cutoff)))
            model.setParams({name: value for name, value in rationed.items() if name not in params})
            model.includeEventhdlr(_Foreman(lambda m: _work(m, solver, entries) >= limits.work), "work", "")
        try:
            with budget.running(partial(_interrupt, model)), muted():
                if self.light and limits.work < np.inf and "limits/totalnodes" not in given:
                    _in_slices(model, nodes, lambda: _work(model, solver, entries) >= limits.work)
                else:
                    model.optimizeNogil()
        except Exception:
            model._freescip = False  # freeing a SCIP that stopped in mid-solve can abort the process
            raise
        status, point, value = model.getStatus(), np.zeros(form.size), np.inf
        spend(_work(model, solver, entries))
        if status in ("unbounded", "inforunbd"):
            # SCIP also says so of values past its infinity. Only a ray proves it, and the driver looks for those.
            return Found(-np.inf, np.inf, point, status)
        if model.getNSols():
            point = self.best_point()
            value = float(form.cost[i] @ point + offset)
        # Under a cutoff, "infeasible" only says that nothing is cheaper, though the dual bound reads +1e20.
        bound = np.inf if status == "infeasible" else outside(model.getDualbound())
        return Found(min(bound, cutoff) - below_tolerance, value, point, status)
