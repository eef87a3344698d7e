"""Says why a problem is infeasible. Only proofs count, so what it names is in conflict however early it stops."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.modelling.statement import as_stated
from jdnlp.program.domains import with_first_stage
from jdnlp.program.feasibility import Place, probe, search
from jdnlp.program.fixed_design import faults, fixed_at, rounded
from jdnlp.program.program import Program, scenario_called
from jdnlp.program.risk import neutral
from jdnlp.solvers.highs import solve_linear
from jdnlp.solvers.isolation import protection
from relaxations import Form, hull, propagate
from relaxations.definitions import below, pruned
from relaxations.form import Array, overlay

LISTED = 12
"""How many names of one kind the text lists."""
ALONE_SHARE = 0.4
"""The share of the time for trying each scenario alone."""

Item = TypeVar("Item")


class Row(NamedTuple):
    """A constraint by its name. One of the first stage has no scenario."""

    scenario: str | None
    name: str


@dataclass(frozen=True)
class Conflict:
    """Rows that cannot all hold. Printing it gives the explanation."""

    cause: str
    """"first_stage" (X0 is empty), "scenario" (one is infeasible alone), "no_common_design", "design" (the one given to
    `evaluate` fails), or "unknown" (time ran out)."""
    summary: str
    scenarios: tuple[str, ...] = ()
    """Those that no design suits together; or all that were found infeasible alone, or at the given design."""
    rows: tuple[Row, ...] = ()
    bounds: tuple[Row, ...] = ()
    """The bounds and integrality that the rows come up against, as text."""
    complete: bool = True
    """False if time ran out, so that the conflict may be larger than it need be."""

    def __str__(self) -> str:
        lines = textwrap.wrap(self.summary, 100)
        for title, rows in ("rows in conflict", self.rows), ("bounds in conflict", self.bounds):
            lines += [title] * bool(rows)
            for scenario in list(dict.fromkeys(row.scenario for row in rows))[:LISTED]:
                where = "first stage" if scenario is None else scenario_called(scenario)
                lines.append(f"  {where}: {_listed([row.name for row in rows if row.scenario == scenario])}")
        return "\n".join(
            lines + ["Time ran out: result.explain(time_limit=...) looks for longer."] * (not self.complete)
        )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:LISTED]) + f" and {len(names) - LISTED:,} more" * (len(names) > LISTED)


def _scenarios(names: Sequence[str]) -> str:
    return "cenario" + "s" * (len(names) > 1) + " " + _listed([scenario_called(n).partition(" ")[2] for n in names])


def fewest(items: list[Item], conflicts: Callable[[list[Item]], bool]) -> list[Item]:
    """Drop what a conflict does not need, in ever shorter runs. If time runs out, the rest stays."""
    run = len(items)
    with suppress(OutOfTime):
        while run:
            end = len(items)
            while end > 0:
                start = max(end - run, 0)
                if conflicts(fewer := items[:start] + items[end:]):
                    items = fewer
                end = start
            run = 0 if run == 1 else min((run + 1) // 2, len(items))
    return items


def _costless(form: Form) -> Form:
    return replace(form, cost=np.zeros_like(form.cost), offset=np.zeros(len(form)))


def _is_empty(form: Form, budget: Budget) -> bool:
    """Whether one instance is proven infeasible. The cost only keeps its terms, whose domains count."""
    budget.check()
    form = _costless(pruned(form)[0])
    return bool(_plainly_empty(form, budget)[0] or (_is_hard(form) and probe(form, budget).bound[0] == np.inf))


def _is_hard(form: Form) -> bool:
    return bool(form.terms.count or form.integer.any())


def _plainly_empty(form: Form, budget: Budget) -> Array:
    """Mask of the instances that intervals or hulls prove infeasible."""
    tight, empty = propagate(form)
    if not empty.all():
        empty[~empty] = solve_linear(hull(tight[~empty]), budget).bound == np.inf
    return empty


@dataclass(frozen=True, eq=False)
class _Whole:
    """X0 and some scenarios as one program, with the name of each row and variable."""

    form: Form
    rows: list[Row]
    variables: list[Row]

    @staticmethod
    def of(program: Program, places: Sequence[Place]) -> _Whole:
        first, n0 = program.first, program.n0
        forms, at = [first.form], [np.arange(first.form.size)]
        rows, variables = [Row(None, name) for name in first.row_names], [Row(None, name) for name in first.labels]
        for index, instance in places:
            family = program.families[index]
            scenario = program.names[family.members[instance]]
            forms.append(family.form[instance])
            at.append(np.r_[np.arange(n0), len(variables) + np.arange(family.form.size - n0)])
            rows += [Row(scenario, name) for name in family.row_names]
            variables += [Row(scenario, label) for label in family.labels[n0:]]
        return _Whole(overlay(forms, at, len(variables)), rows, variables)

    def with_rows(self, rows: list[int]) -> Form:
        return self.form.keep_rows((self.form.defines >= 0) | np.isin(np.arange(len(self.rows)), rows))


def _limits(whole: _Whole, form: Form, budget: Budget) -> tuple[Row, ...]:
    """The bounds and integrality that an infeasible form needs. Those inside nonlinear terms are all kept."""
    with suppress(OutOfTime):
        form = _costless(form) if _is_empty(_costless(form), budget) else form
    entries = (form.defines[form.rows.row] < 0) & (form.rows.val[0] != 0)
    held = below(form, np.isin(np.arange(form.size), form.rows.col[entries])) & ~form.auxiliary
    inside = below(form, pruned(form)[1] & np.isin(np.arange(form.size), form.terms.out))
    held = held if held.any() else (inside | form.integer) & ~form.auxiliary
    present = np.isfinite(form.lb[0]), np.isfinite(form.ub[0]), form.integer
    items = [(j, kind) for j in np.flatnonzero(held).tolist() for kind in range(3) if present[kind][j]]

    def conflicts(kept: list[tuple[int, int]]) -> bool:
        stays = np.tile(~held | inside, (3, 1))
        stays[[kind for _, kind in kept], [j for j, _ in kept]] = True
        lb, ub = np.where(stays[0], form.lb, -np.inf), np.where(stays[1], form.ub, np.inf)
        return _is_empty(replace(form, lb=lb, ub=ub, integer=form.integer & stays[2]), budget)

    needed = fewest([item for item in items if not inside[item[0]]], conflicts) + [i for i in items if inside[i[0]]]
    texts = []
    for j, kind in sorted(needed):
        (scenario, label), lb, ub = whole.variables[j], form.lb[0, j], form.ub[0, j]
        text = f"= {lb:.8g}" if lb == ub else (f">= {lb:.8g}", f"<= {ub:.8g}", "is an integer")[kind]
        texts += [Row(scenario, f"{label} {text}")] * bool(label)  # one with no label was added by a reformulation
    return tuple(dict.fromkeys(texts))


def _narrowed(conflict: Conflict, program: Program, places: Sequence[Place], budget: Budget) -> Conflict:
    whole = _Whole.of(program, places)
    rows = fewest(
        np.flatnonzero(whole.form.defines < 0).tolist(), lambda kept: _is_empty(whole.with_rows(kept), budget)
    )
    bounds = _limits(whole, whole.with_rows(rows), budget)
    named = tuple(dict.fromkeys(whole.rows[r] for r in rows))
    return replace(conflict, rows=named, bounds=bounds, complete=budget.remaining > 0)


def _alone(program: Program, budget: Budget) -> tuple[list[Place], bool]:
    """The scenarios that are proven infeasible by themselves, and whether all others are known to be feasible."""
    forms = [_costless(with_first_stage(f.form, program.first.form, program.n0)) for f in program.families]
    empty = [propagate(form)[1] for form in forms]
    feasible = [np.zeros(len(form), bool) for form in forms]
    with suppress(OutOfTime):
        for form, proven in zip(forms, empty, strict=True):
            proven |= _plainly_empty(form, budget) if _is_hard(form) else False
        for form, proven, found in zip(forms, empty, feasible, strict=True):
            left = np.flatnonzero(~proven)
            for some in np.array_split(left, len(left) // 50 + 1) if len(left) else ():
                answers = probe(form[some], budget)
                proven[some], found[some] = answers.bound == np.inf, np.isfinite(answers.value)
    places = [(index, int(instance)) for index, mask in enumerate(empty) for instance in np.flatnonzero(mask)]
    places.sort(key=lambda place: program.families[place[0]].members[place[1]])
    return places, all((a | b).all() for a, b in zip(empty, feasible, strict=True))


def _names(program: Program, places: Sequence[Place]) -> tuple[str, ...]:
    return tuple(program.names[k] for k in sorted(program.families[f].members[i] for f, i in places))


def _infeasible_alone(program: Program, places: list[Place], budget: Budget, given: bool) -> Conflict:
    names = _names(program, places)
    each = "is" if len(names) == 1 else "are each"
    summary = f"S{_scenarios(names)} {each} infeasible alone, whatever the design."
    summary = f"The design leaves no feasible recourse in s{_scenarios(names)}." if given else summary
    return _narrowed(Conflict("design" if given else "scenario", summary, names), program, places[:1], budget)


def _together(program: Program, all_feasible: bool, budget: Budget) -> Conflict | None:
    forms = [_costless(family.form) for family in program.families]
    places = search(_costless(program.first.form), forms, program.n0, budget).conflict
    if places is None:
        return None
    places = sorted(fewest(places, lambda kept: _is_empty(_Whole.of(program, kept).form, budget)))
    if len(places) == 1:
        return _infeasible_alone(program, places, budget, given=False)
    names = _names(program, places)
    opening = "Each scenario is feasible alone, but no" if all_feasible else "No"
    conflict = Conflict("no_common_design", f"{opening} single design suits s{_scenarios(names)} together.", names)
    return _narrowed(conflict, program, places, budget)


@protection()
def explain(program: Program, design: Array | None, seconds: float) -> Conflict:
    """A small conflict in an infeasible program, or in one whose first stage is fixed at a design."""
    budget = Budget(seconds)
    program, design = as_stated(neutral(program), design)
    if design is not None:
        design = design[: program.n0]
        rows, bounds = (tuple(Row(None, text) for text in dict.fromkeys(texts)) for texts in faults(program, design))
        if rows or bounds:
            return Conflict("design", "The design breaks the first stage's own constraints.", (), rows, bounds)
        program = fixed_at(program, rounded(program, design))
    with suppress(OutOfTime):
        if design is None and _is_empty(program.first.form, budget):
            summary = "The first stage's own constraints leave no design, whatever the scenario."
            return _narrowed(Conflict("first_stage", summary), program, [], budget)
        places, settled = _alone(program, Budget(ALONE_SHARE * budget.remaining))
        if places:
            return _infeasible_alone(program, places, budget, given=design is not None)
        if design is None and (conflict := _together(program, settled, budget)) is not None:
            return conflict
    return Conflict("unknown", "No small set of rows in conflict was found.", complete=budget.remaining > 0)
