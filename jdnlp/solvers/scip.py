"""Nonconvex programs solved by SCIP, with other settings or other units wherever it fails or is in doubt."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyscipopt

from jdnlp.base.budget import Budget
from jdnlp.base.errors import ModelError
from jdnlp.base.tolerances import FEASIBILITY
from jdnlp.base.work import metered, price
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.claims import caution, record, undercut
from jdnlp.solvers.failures import report_failure, survive
from jdnlp.solvers.isolation import Died, isolated
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip_program import Found, Program, discard_kept_model
from jdnlp.solvers.scip_settings import PLAIN, Settings
from jdnlp.solvers.statement import INFINITY
from jdnlp.solvers.workarounds import LARGE, VAST, Restated, is_extreme, open_terms, with_reach
from relaxations.form import Array, Form
from relaxations.propagation import propagate

LIGHT_NODES = 2_000
"""A program that the light settings have not closed in this many nodes is worth SCIP's full machinery."""
STEEP = 1e6
"""Beside a coefficient this large SCIP is apt to miss points, so its word that none beats the cutoff is confirmed."""
FAR_NODES = 200
"""The nodes of a search for points among the vast values that a box allows."""
RESCALINGS = 4
"""How often a program is solved again in the units of a point that was too large for the last ones."""


def check_params(params: Mapping[str, Any]) -> None:
    """Refuse a user's SCIP parameters before any work is done."""
    model = pyscipopt.Model() if params else None
    for name, value in params.items():
        try:
            model.setParam(name, value)  # type: ignore[union-attr]
            if isinstance(held := model.getParam(name), float) and np.isnan(held):  # type: ignore[union-attr]
                raise ValueError("not a number")
        except Exception as error:  # its kind depends on the type of the parameter and on that of the value
            raise ModelError(f"scip_params: SCIP does not accept {name!r} = {value!r}") from error


class _Attempts:
    """Solves the instances of a form, with settings that get heavier and safer as those before them fail."""

    def __init__(
        self, form: Form, budget: Budget, settings: Settings, start: Array | None = None, units: Array | None = None
    ) -> None:
        self.form, self.budget, self.settings, self.start, self.units = form, budget, settings, start, units
        self._light: Program | None = None

    def _lightly(self, i: int, limits: Limits, nodes: int) -> Found:
        if self._light is not None and self._light.can_hold(i):
            self._light.hold(i)
        else:
            self._light = Program(self.form, i, self.settings, self.units)
        return self._light.solve(limits, nodes, self.start, self.budget)

    def _fully(self, i: int, limits: Limits, settings: Settings, start: Array | None) -> Found:
        return Program(self.form, i, settings.full(), self.units).solve(limits, limits.nodes, start, self.budget)

    def _safely(self, i: int, limits: Limits) -> Found:
        """SCIP's linear programs also fail for want of bounds. If it fails with those too, nothing is known."""
        safer = replace(self.settings.safer(), nested=False)
        try:
            return self._fully(i, limits, safer, self.start)
        except Exception as error:  # SCIP's errors are bare exceptions
            survive(error)
        form, empty = propagate(self.form) if self.units is None else (self.form, np.ones(len(self.form), bool))
        try:
            other = _Attempts(self.form if empty[i] else form, self.budget, safer, units=self.units)
            return other._fully(i, limits, replace(safer, seed=safer.seed + 1), None)
        except Exception as error:
            survive(error)
            if limits.confirm:
                report_failure(self.form[i], "SCIP", error)
            return Found(-np.inf, np.inf, np.zeros(self.form.size), "failed")

    def solve(self, i: int, limits: Limits) -> Found:
        form, found = self.form, list[Found]()
        try:
            nodes = LIGHT_NODES if limits.nodes < 0 else min(limits.nodes, LIGHT_NODES)
            if limits.work < np.inf:
                each = price("scip light", form.entries, 10_000, 1000) / 1000
                nodes = min(nodes, 1 + int(limits.work / each))
            if self.settings.light:
                found.append(self._lightly(i, limits, nodes))
            further = nodes == LIGHT_NODES != limits.nodes
            if not found or (further and found[0].status in ("totalnodelimit", "inforunbd")):
                known = np.tile(found[0].point, (len(form), 1)) if found and found[0].value < np.inf else self.start
                found.append(self._fully(i, limits, self.settings, known))
            last, least = found[-1], min(attempt.value for attempt in found)
            steep = np.abs(form.rows.val[i]).max(initial=0.0) > STEEP
            doubtful = last.status == "infeasible" and limits.confirm and (last.bound == np.inf or steep)
            if doubtful or last.status == "inforunbd" or last.refuted(least):
                found[-1] = self._safely(i, limits)
        except Exception as error:
            self._light = None
            discard_kept_model()
            survive(error)
            found.append(self._safely(i, limits))
        best = min(found, key=lambda attempt: attempt.value)
        return best._replace(bound=max((f.bound for f in found if not f.refuted(best.value)), default=-np.inf))


def _solve_extreme(form: Form, budget: Budget, limits: Limits, settings: Settings) -> Found:
    """One program, restated. No one set of units suits both ends of a vast box, so each end gets a search."""
    restated = Restated(form)

    def search(sizes: Array | None, limits: Limits) -> Found:
        for _ in range(RESCALINGS):
            scaled, units = restated.in_units(sizes)
            found = _Attempts(scaled, budget, settings, units=units).solve(0, limits)
            sizes, oversized = np.abs(found.point * units), np.abs(found.point[scaled.terms.out]) > LARGE
            if not oversized.any() or (restated.in_units(sizes)[1] == units).all():
                break
        if found.value == np.inf:
            return found._replace(point=np.zeros(form.size))
        point = restated.point(found.point * units)
        bound = -np.inf if np.abs(found.point).max() > INFINITY / 100 else found.bound
        return Found(bound, float(np.fmin(form.objective(point[None])[0], np.inf)), point, found.status)

    near = search(None, limits)
    if (reach := restated.reach).max() > VAST and near.bound > -np.inf:
        gap = max(float(limits.abs_gap), limits.rel_gap * abs(near.bound) if near.bound < np.inf else 0.0)
        far = search(reach, replace(limits, cutoff=near.bound - gap, nodes=FAR_NODES, confirm=False))
        if far.value < np.inf and undercut(form, far.point[None], np.array([near.bound - gap]), FEASIBILITY)[0]:
            again = search(np.abs(np.pad(far.point, (0, len(reach) - form.size))), limits)
            refuted = undercut(form, far.point[None], np.array([again.bound - gap]), FEASIBILITY)[0]
            bound = -np.inf if refuted else min(again.bound, far.value)
            return min(far, again, key=lambda found: found.value)._replace(bound=bound)
    if near.bound == np.inf and limits.confirm and (open_ := open_terms(form)[0]).any():
        # Such a term may be met only past every number that SCIP holds, so the rest has to be infeasible by itself.
        rest = replace(form, cost=0 * form.cost, terms=form.terms.keep(~open_))
        return near if _solve_extreme(rest, budget, limits, settings).bound == np.inf else near._replace(bound=-np.inf)
    return near


def solve_global(
    form: Form, budget: Budget, limits: Limits, settings: Settings = PLAIN, start: Array | None = None
) -> Answers:
    """Solve each instance to global optimality, or as far as the limits allow. The full settings use `start`."""
    if level := caution():
        light = settings.light and level < 2
        settings = replace(settings.safer(), light=light, nested=False, seed=settings.seed + level)
    with metered() as meter:
        answers = _solve_apart(form, budget, limits, settings, start)
    claimed = answers if limits.confirm else answers._replace(bound=np.full(len(form), -np.inf))
    record(form, claimed, meter.spent, limits.abs_gap, limits.rel_gap)
    return answers


def _solve_apart(form: Form, budget: Budget, limits: Limits, settings: Settings, start: Array | None) -> Answers:
    """An instance on which SCIP crashes is tried again with other settings, and then left open."""
    with suppress(Died):
        return isolated(_solve_each, budget, form, limits, settings, start, range(len(form)))
    answers = Answers.unknown(form)
    for i in range(len(form)):
        # Among several, most instances are innocent, and get the answer that they would have had.
        for other in (settings, *settings.after_a_crash())[len(form) == 1 :]:
            try:
                answers = answers.merged(isolated(_solve_each, budget, form, limits, other, start, [i], always=True))
                break
            except Died as error:
                death = error
        else:
            report_failure(form[i], "SCIP", death)
    return answers


def _solve_each(
    budget: Budget, form: Form, limits: Limits, settings: Settings, start: Array | None, which: Iterable[int]
) -> Answers:
    answers = Answers.unknown(form)
    answers.bound[(form.lb > form.ub).any(axis=1)] = np.inf
    attempts, reaching = _Attempts(form, budget, settings, start), with_reach(form)
    extreme = is_extreme(reaching) | (open_terms(reaching).any(axis=1) & limits.confirm)
    for i in (i for i in which if answers.bound[i] < np.inf):
        budget.check()
        found = None if extreme[i] else attempts.solve(i, limits)
        if found is None or np.abs(found.point[form.terms.out]).max(initial=0.0) > LARGE:
            found = _solve_extreme(reaching[i], budget, limits.for_instance(i), settings)
        answers.bound[i], answers.value[i], answers.point[i], _ = found
    return answers
