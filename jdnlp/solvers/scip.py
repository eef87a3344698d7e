"""Nonconvex programs in SCIP. One model serves a whole batch: only the numbers that differ are changed."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr

from jdnlp.base.budget import Budget
from jdnlp.base.errors import ModelError
from jdnlp.base.tolerances import CROSSING, FEASIBILITY
from jdnlp.base.work import metered, price, spend
from jdnlp.solvers.answers import Answers, cost_unit, fine_cost_unit
from jdnlp.solvers.claims import caution, record, undercut
from jdnlp.solvers.failures import report_failure
from jdnlp.solvers.isolation import Died, isolated
from jdnlp.solvers.statement import INFINITY, Statement
from jdnlp.solvers.workarounds import LARGE, VAST, Restated, guarded, has_open_term, is_extreme, tolerances, with_reach
from relaxations.form import Array, Form
from relaxations.propagation import propagate

FINEST = 1e-9
"""The finest feasibility tolerance that SCIP works at."""
DIGITS = 1e-14
"""Nor is it finer than this share of a term's value, or rounding alone would break the term."""
MOST_SHIFT = 1e12
LIGHT_NODES = 2_000
"""A program that the light settings have not closed in this many nodes is worth SCIP's full machinery."""
FIRST_SLICE = 16
"""The nodes before the first look at a light search's work."""
STEEP = 1e6
"""Beside a coefficient this large SCIP is apt to miss points, so its word that none beats the cutoff is confirmed."""
FAR_NODES = 200
"""The nodes of a search for points among the vast values that a box allows."""
RESCALINGS = 4
"""How often a program is solved again in the units of a point that was too large for the last ones."""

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
SAFER = {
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
    {**SAFER, "nlp/disable": True, "randomization/randomseedshift": 2},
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
    """Whether anything rests on the bounds. If so, they are open to doubt, and an instance is believed infeasible
    only if a second solve, with safer settings, says so too."""
    params: Mapping[str, Any] = field(default_factory=dict)
    nested: bool = False
    """Write the auxiliary variables out as nested expressions, like the user's own, where that loses nothing."""
    seed: int = 0
    """Shifts all of SCIP's random choices."""
    work: float = np.inf
    """Stop an instance after about this much work, at the same point in every run."""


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
    model.setParams({**_ALWAYS, **guarded(params)})
    return model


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


class _Found(NamedTuple):
    bound: float
    value: float
    point: Array
    status: str

    def refuted(self, value: float) -> bool:
        """Whether this says that there is no point below the cutoff, although one is known."""
        return self.status == "infeasible" and value + CROSSING * abs(value) < self.bound


class _Program(Statement):
    """A SCIP model that holds one instance of a form at a time."""

    def __init__(self, form: Form, i: int, light: bool, limits: Limits, units: Array | None = None) -> None:
        super().__init__(_fresh(light, limits.params), form, i, limits.nested, units)
        self.light = light
        self._scaled: tuple[Limits, Array] | None = None

    def _scales(self, limits: Limits) -> Array:
        """By instance: the cost's unit, the cost that is below tolerance, a typical cost, and the terms' rounding."""
        if self._scaled is None or self._scaled[0] is not limits:
            form = self.form
            values = np.abs([form.lb, form.ub])[:, :, form.terms.out]
            rounding = np.minimum(DIGITS * values.max(axis=(0, 2), where=np.isfinite(values), initial=0.0), 1e-6)
            self._scaled = limits, np.array([*fine_cost_unit(form, limits.abs_gap), cost_unit(form.cost), rounding])
        return self._scaled[1]

    def solve(self, limits: Limits, nodes: int, start: Array | None, budget: Budget) -> _Found:
        model, form, i = self.model, self.form, self.i
        own = _for_instance(limits, i)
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
        feasibility = max(limits.params.get("numerics/feastol", feasibility), rounding)
        settings = {
            "limits/absgap": min(gap / unit, INFINITY),
            "limits/gap": limits.rel_gap,
            "limits/dual": inside(float(own.enough_bound)),
            "limits/primal": inside(float(own.enough_value)),
            "limits/totalnodes": nodes,
            "randomization/randomseedshift": limits.seed,
            "limits/time": min(budget.remaining, INFINITY),
            **tolerances(feasibility),
        }
        given = limits.params.keys() - {"numerics/feastol"}
        model.setParams({name: value for name, value in settings.items() if name not in given})
        if start is not None:
            self.suggest(start[i])
        solver, entries = "scip light" if self.light else "scip", form.entries
        if limits.work < np.inf and not self.light:
            rationed = _rationed(limits.work, entries, limits.confirm, bool(np.isfinite(cutoff)))
            model.setParams({name: value for name, value in rationed.items() if name not in limits.params})
            model.includeEventhdlr(_Foreman(lambda m: _work(m, solver, entries) >= limits.work), "work", "")
        try:
            with budget.running(partial(_interrupt, model)):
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
            return _Found(-np.inf, np.inf, point, status)
        if model.getNSols():
            point = self.best_point()
            value = float(form.cost[i] @ point + offset)
        # Under a cutoff, "infeasible" only says that nothing is cheaper, though the dual bound reads +1e20.
        bound = np.inf if status == "infeasible" else outside(model.getDualbound())
        return _Found(min(bound, cutoff) - below_tolerance, value, point, status)


class _Attempts:
    """Solves the instances of a form, with settings that get heavier and safer as those before them fail."""

    def __init__(self, form: Form, budget: Budget, start: Array | None = None, units: Array | None = None) -> None:
        self.form, self.budget, self.start, self.units = form, budget, start, units
        self._light: _Program | None = None

    def _lightly(self, i: int, limits: Limits, nodes: int) -> _Found:
        # All light programs of a thread share one model, which another form may have taken since.
        if self._light is not None and _local.holder is self._light and self._light.can_hold(i):
            self._light.hold(i)
        else:
            self._light = _local.holder = _Program(self.form, i, True, limits, self.units)
        return self._light.solve(limits, nodes, self.start, self.budget)

    def _fully(self, i: int, limits: Limits, start: Array | None) -> _Found:
        return _Program(self.form, i, False, limits, self.units).solve(limits, limits.nodes, start, self.budget)

    def _safely(self, i: int, limits: Limits) -> _Found:
        """SCIP's linear programs also fail for want of bounds. If it fails with those too, nothing is known."""
        limits = replace(limits, params={**limits.params, **SAFER}, nested=False)
        with suppress(Exception):
            return self._fully(i, limits, self.start)
        form, empty = propagate(self.form) if self.units is None else (self.form, np.ones(len(self.form), bool))
        try:
            other = _Attempts(self.form if empty[i] else form, self.budget, units=self.units)
            return other._fully(i, replace(limits, seed=limits.seed + 1), None)
        except Exception as error:  # SCIP's errors are bare exceptions
            if limits.confirm:
                report_failure(self.form[i], "SCIP", error)
            return _Found(-np.inf, np.inf, np.zeros(self.form.size), "failed")

    def solve(self, i: int, limits: Limits) -> _Found:
        form, found = self.form, list[_Found]()
        try:
            nodes = LIGHT_NODES if limits.nodes < 0 else min(limits.nodes, LIGHT_NODES)
            if limits.work < np.inf:
                each = price("scip light", form.entries, 10_000, 1000) / 1000
                nodes = min(nodes, 1 + int(limits.work / each))
            if limits.light:
                found.append(self._lightly(i, limits, nodes))
            further = nodes == LIGHT_NODES != limits.nodes
            if not found or (further and found[0].status in ("totalnodelimit", "inforunbd")):
                known = np.tile(found[0].point, (len(form), 1)) if found and found[0].value < np.inf else self.start
                found.append(self._fully(i, limits, known))
            last, least = found[-1], min(attempt.value for attempt in found)
            steep = np.abs(form.rows.val[i]).max(initial=0.0) > STEEP
            doubtful = last.status == "infeasible" and limits.confirm and (last.bound == np.inf or steep)
            if doubtful or last.status == "inforunbd" or last.refuted(least):
                found[-1] = self._safely(i, limits)
        except Exception:
            self._light = _local.key = None
            found.append(self._safely(i, limits))
        best = min(found, key=lambda attempt: attempt.value)
        return best._replace(bound=max((f.bound for f in found if not f.refuted(best.value)), default=-np.inf))


def _solve_extreme(form: Form, budget: Budget, limits: Limits) -> _Found:
    """One program, restated. No one set of units suits both ends of a vast box, so each end gets a search."""
    restated = Restated(form)

    def search(sizes: Array | None, limits: Limits) -> _Found:
        for _ in range(RESCALINGS):
            scaled, units = restated.in_units(sizes)
            found = _Attempts(scaled, budget, units=units).solve(0, limits)
            sizes, oversized = np.abs(found.point * units), np.abs(found.point[scaled.terms.out]) > LARGE
            if not oversized.any() or (restated.in_units(sizes)[1] == units).all():
                break
        if found.value == np.inf:
            return found._replace(point=np.zeros(form.size))
        point = restated.point(found.point * units)
        bound = -np.inf if np.abs(found.point).max() > INFINITY / 100 else found.bound
        return _Found(bound, float(np.fmin(form.objective(point[None])[0], np.inf)), point, found.status)

    near = search(None, limits)
    if (reach := restated.reach).max() > VAST and near.bound > -np.inf:
        gap = max(float(limits.abs_gap), limits.rel_gap * abs(near.bound) if near.bound < np.inf else 0.0)
        far = search(reach, replace(limits, cutoff=near.bound - gap, nodes=FAR_NODES, confirm=False))
        if far.value < np.inf and undercut(form, far.point[None], np.array([near.bound - gap]), FEASIBILITY)[0]:
            again = search(np.abs(np.pad(far.point, (0, len(reach) - form.size))), limits)
            refuted = undercut(form, far.point[None], np.array([again.bound - gap]), FEASIBILITY)[0]
            bound = -np.inf if refuted else min(again.bound, far.value)
            return min(far, again, key=lambda found: found.value)._replace(bound=bound)
    return near


def _for_instance(limits: Limits, i: int) -> Limits:
    given = {name: getattr(limits, name) for name in ("abs_gap", "cutoff", "enough_bound", "enough_value")}
    each: dict[str, Any] = {name: float(v.flat[i % v.size]) for name, v in given.items() if isinstance(v, np.ndarray)}
    return replace(limits, **each)


def solve_global(form: Form, budget: Budget, limits: Limits, start: Array | None = None) -> Answers:
    """Solve each instance to global optimality, or as far as the limits allow. The full settings use `start`."""
    if level := caution():
        safer: dict[str, Any] = {"params": {**limits.params, **SAFER}, "light": limits.light and level < 2}
        limits = replace(limits, seed=limits.seed + level, nested=False, **safer)
    with metered() as meter:
        answers = _solve_apart(form, budget, limits, start)
    claimed = answers if limits.confirm else answers._replace(bound=np.full(len(form), -np.inf))
    record(form, claimed, meter.spent, limits.abs_gap, limits.rel_gap)
    return answers


def _solve_apart(form: Form, budget: Budget, limits: Limits, start: Array | None) -> Answers:
    """An instance on which SCIP crashes is tried again with other settings, and then left open."""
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
    attempts, reaching = _Attempts(form, budget, start), with_reach(form)
    extreme = is_extreme(reaching) | (has_open_term(reaching) & limits.confirm)
    for i in (i for i in which if answers.bound[i] < np.inf):
        budget.check()
        found = None if extreme[i] else attempts.solve(i, limits)
        if found is None or np.abs(found.point[form.terms.out]).max(initial=0.0) > LARGE:
            found = _solve_extreme(reaching[i], budget, _for_instance(limits, i))
        answers.bound[i], answers.value[i], answers.point[i], _ = found
    return answers
