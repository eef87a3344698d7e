"""Says of a solve that ended open where its time went, what holds its gap, and what to try."""

from __future__ import annotations

import math
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.base.words import in_words
from jdnlp.methods.context import Timing
from jdnlp.methods.state import relative_gap
from jdnlp.program.problem import Problem
from jdnlp.program.program import Family, Part, Program, Solution, scenario_called
from jdnlp.results.looseness import Recourse, Relaxed, recourse, relaxation
from jdnlp.solvers.isolation import protection
from relaxations.definitions import above, below, describe
from relaxations.form import Array, Form

LISTED = 5
"""How many terms, variables or scenarios are named."""
NOTABLE = 0.02
"""A smaller share of the time, the error or the gap is left out."""
FRACTIONAL = 0.02
LOOSE = 0.25
"""Bounds are worth tightening if the solution lies within this share of their range, next to one of its ends."""
MANY = 50
"""From this many scenarios on, fewer are worth a try."""


class Term(NamedTuple):
    """A nonconvex term, its share of the relaxation's error, and the constraints or the objective that hold it."""

    text: str
    share: float
    rows: tuple[str, ...]


class Range(NamedTuple):
    """A variable's bounds as the solver has them, and its least and largest value in the solution, if there is one."""

    name: str
    lb: float
    ub: float
    used: tuple[float, float] | None

    def __str__(self) -> str:
        values = " to ".join(dict.fromkeys(f"{value:.4g}" for value in self.used or ()))
        return f"{self.name} in [{self.lb:.4g}, {self.ub:.4g}]" + f", and {values} in the solution" * bool(values)

    @property
    def is_loose(self) -> bool:
        return self.used is not None and self.used[1] - self.used[0] < LOOSE * (self.ub - self.lb)


class Scenario(NamedTuple):
    """A scenario that is unsettled even with the design fixed. Its `gap` is +∞ if it has no known recourse there."""

    name: str
    gap: float
    finding: str


@dataclass(frozen=True)
class Diagnosis:
    """Why a solve ended open. Printing it gives the explanation."""

    time: tuple[tuple[str, float], ...]
    """Seconds by kind of work, the longest first."""
    trend: str
    terms: tuple[Term, ...] = ()
    variables: tuple[Range, ...] = ()
    """Those of the terms."""
    integers: tuple[str, ...] = ()
    """Integer variables that the relaxation leaves fractional."""
    scenarios: tuple[Scenario, ...] = ()
    examined: int = 0
    """How many scenarios were solved again at the design that the solve chose."""
    advice: tuple[str, ...] = ()
    complete: bool = True
    """False if time ran out, so that there may be more to say."""

    def __str__(self) -> str:
        total = sum(seconds for _, seconds in self.time)
        spent = [f"{seconds / total:4.0%}  {kind}" for kind, seconds in self.time if seconds > NOTABLE * total]
        terms = [f"{t.share:4.0%}  {t.text}" + f", in {', '.join(t.rows)}" * bool(t.rows) for t in self.terms]
        scenarios = [f"{scenario_called(s.name)}: {s.finding}" for s in self.scenarios]
        settled = f"none of the {self.examined} examined, so the difficulty is in choosing the design"
        sections = {
            "where the time went": [*spent[:LISTED], *filter(None, [self.trend])],
            "terms that hold the gap, by their share of the relaxation's error": terms,
            "their variables": list(map(str, self.variables)),
            "integers that the relaxation leaves fractional": [", ".join(self.integers)] * bool(self.integers),
            "scenarios that stay open with the design fixed": scenarios or [settled] * bool(self.examined),
            "what to try": [f"- {text}" for text in self.advice],
        }
        lines = []
        for title, items in sections.items():
            lines += [title] * bool(items)
            lines += [textwrap.fill(item, 110, initial_indent="  ", subsequent_indent="    ") for item in items]
        late = "Time ran out: result.explain(time_limit=...) looks for longer."
        return "\n".join(lines + [late] * (not self.complete))


class Solve(NamedTuple):
    """What a result knows of its solve."""

    problem: Problem
    solution: Solution | None
    design: Array | None
    """The one that was given to `evaluate`."""
    bound: float
    method: str
    stalled: bool
    seconds: float
    timings: Mapping[str, Timing]
    history: Sequence[Any]


def _time(solve: Solve) -> tuple[tuple[str, float], ...]:
    spent = Counter[str]()
    for kind, timing in solve.timings.items():
        spent.update({in_words(kind): timing.seconds})
    spent.update({"setting up, and other work": max(solve.seconds - spent.total(), 0.0)})
    return tuple(spent.most_common())


def _halfway(solve: Solve) -> tuple[float, float]:
    """The relative gap half way through the solve, and at its end."""
    gaps = [(record.time, relative_gap(record.objective, record.bound)) for record in solve.history]
    early = [gap for time, gap in gaps if time <= solve.seconds / 2]
    return early[-1] if early else math.inf, gaps[-1][1] if gaps else math.inf


def _trend(before: float, after: float) -> str:
    if math.isinf(before):
        return ""
    moved = f"went from {before:.2%} to {after:.2%}" if after < 0.99 * before else f"stayed at {after:.2%}"
    return f"In the second half of the time the gap {moved}."


def _rows_holding(part: Part, variable: int) -> tuple[str, ...]:
    form = part.form
    holders = above(form, np.arange(form.size) == variable)
    names = [part.row_names[r] for r in np.flatnonzero(form.rows.touching(holders) & (form.defines < 0))]
    names = list(dict.fromkeys(filter(None, ["the objective"] * bool(form.cost[:, holders].any()) + names)))
    return (*names[:2], *["…"] * (len(names) > 2))


def _is_declared(program: Program, part: Part, j: int) -> bool:
    """Whether a variable is the user's own. In matrix form, that is any with a label."""
    named = (part if isinstance(part, Family) else program.families[0]).variables
    return bool(part.labels[j]) and (not named or any(j in places for places in named.values()))


def _range(part: Part, tight: Form, z: Array | None, j: int) -> Range:
    used = None if z is None else (float(z[:, j].min()), float(z[:, j].max()))
    return Range(part.labels[j], float(tight.lb[:, j].min()) + 0.0, float(tight.ub[:, j].max()) + 0.0, used)


def _described(program: Program, part: Part, j: int) -> str:
    """A term as text. If it holds data, that is the first scenario's."""
    names, count = [label or "…" for label in part.labels], len(part.form)
    text, *others = (describe(part.form, j, names, instance) for instance in (0, count // 2, count - 1))
    if isinstance(part, Family) and set(others) != {text}:
        return f"{text} (as in {scenario_called(program.names[part.members[0]])})"
    return text


def _with_terms(diagnosis: Diagnosis, solve: Solve, relaxed: Relaxed) -> Diagnosis:
    program, domains, solution = solve.problem._program, solve.problem._domains, solve.solution
    parts, forms = (program.first, *program.families), (domains.first, *domains.families)
    points = [None] * len(parts) if solution is None else [solution.x0[None], *solution.z]
    total = sum(errors.sum() for errors in relaxed.errors)
    worst = sorted(
        (-e[j], k, int(j)) for k, e in enumerate(relaxed.errors) for j in np.argsort(-e)[:LISTED] if e[j] > 0
    )
    terms, ranges = dict[str, Term](), dict[str, Range]()
    for error, k, j in worst[:LISTED]:
        if terms and -error < NOTABLE * total:
            break
        part, form = parts[k], forms[k]
        text = _described(program, part, j)
        share = float(-error / total) + (terms[text].share if text in terms else 0.0)
        terms[text] = Term(text, share, _rows_holding(part, j))
        # A binary's bounds, like a fixed variable's, cannot be tightened.
        inside = (
            below(form, np.arange(form.size) == j) & ~form.auxiliary & (form.ub - form.lb > form.integer).any(axis=0)
        )
        for i in np.flatnonzero(inside)[:LISTED].tolist():
            if _is_declared(program, part, i) and (solve.design is None or i >= program.n0):
                ranges.setdefault(part.labels[i], _range(part, form, points[k], i))
    fractional = Counter[str]()
    for part, fractions in zip(parts, relaxed.fractions, strict=True):
        fractional |= Counter({part.labels[j]: fractions[j] for j in np.flatnonzero(fractions > FRACTIONAL)})
    integers = tuple(name for name, _ in fractional.most_common() if name)[: 2 * LISTED]
    return replace(
        diagnosis, terms=tuple(terms.values()), variables=tuple(ranges.values())[: 2 * LISTED], integers=integers
    )


def _unsettled(solve: Solve, found: Recourse, least: float) -> Scenario | None:
    """A scenario that accounts for more than `least` of the gap, or has no known recourse."""
    name, gap = solve.problem.names[found.scenario], found.held - found.bound
    if solve.solution is None:
        has = "has no recourse" if found.bound == math.inf else "has no recourse that is easy to find"
        where = "the relaxation's" if solve.design is None else "this"
        return Scenario(name, math.inf, f"{has} at {where} design") if found.found == math.inf else None
    if not gap > least:
        return None
    if (gain := found.held - found.found) > gap / 2:
        return Scenario(name, gap, f"another recourse would improve the objective by {gain:.4g}")
    return Scenario(name, gap, f"{gap:.4g} of the gap" if math.isfinite(gap) else "it has no bound")


def _with_scenarios(diagnosis: Diagnosis, solve: Solve, x0: Array, budget: Budget) -> Diagnosis:
    program, answers, gap = solve.problem._program, list[Recourse](), 0.0
    if solve.solution is not None:
        gap = abs(solve.solution.cost - program.sense * solve.bound)
        gap = gap if math.isfinite(gap) else NOTABLE * solve.solution.gross
    with suppress(OutOfTime):
        for found in recourse(program, solve.problem._domains, x0, solve.solution, NOTABLE * gap, LISTED, budget):
            answers.append(found)
    is_free = solve.design is None and solve.solution is not None
    unsettled = filter(None, (_unsettled(solve, found, 2 * NOTABLE * gap / program.count) for found in answers))
    return replace(diagnosis, scenarios=tuple(sorted(unsettled, key=lambda s: -s.gap)), examined=len(answers) * is_free)


def _advice(diagnosis: Diagnosis, solve: Solve, before: float, after: float) -> Iterator[str]:
    count, variables = solve.problem._program.count, diagnosis.variables
    if solve.solution is None and solve.design is None:
        yield "Give a design that you know to work as start=."
        if diagnosis.scenarios:
            yield "Let those scenarios miss their hardest constraint at a price, so that every design is feasible."
    if after < before / 2 < math.inf and not solve.stalled:
        yield "The gap was still closing fast, so go on for longer."
    if variables:
        names = ", ".join([v.name for v in variables if v.is_loose or math.isinf(v.ub - v.lb)][:LISTED])
        names = names or ", ".join(v.name for v in variables[:LISTED])
        yield f"Tighten the bounds of {names}, as far as you know them to hold: a term's error grows with their width."
    if diagnosis.integers:
        yield (
            "Tighten the bounds and big-Ms of what those integers switch, and order units that are alike, as in "
            "on[0] >= on[1]."
        )
    if solve.method != "auto":
        yield 'Use the default method, "auto".'
    if count >= MANY and solve.design is None:
        yield f"Solve on fewer scenarios, as from table.reduce({count // 5}), and evaluate that design on all."
    if 0 < after < 0.2:
        digit = 10.0 ** math.floor(math.log10(after))
        yield f"If this solution is good enough, rel_gap={digit * math.ceil(after / digit):g} stops here."


@protection()
def diagnose(solve: Solve, seconds: float) -> Diagnosis:
    """Whatever can be found out in the time."""
    budget, problem, gaps = Budget(seconds), solve.problem, _halfway(solve)
    diagnosis, x0 = Diagnosis(_time(solve), _trend(*gaps)), solve.solution.x0 if solve.solution else None
    complete = False
    with suppress(OutOfTime):
        budget.check()
        given = None if solve.design is None else solve.design[: problem._program.n0 - bool(problem._program.risk)]
        if relaxed := relaxation(problem._domains, problem._program.n0, given, Budget(seconds / 2)):
            diagnosis = _with_terms(diagnosis, solve, relaxed)
            whole = problem._domains.first.integer[: len(relaxed.x0)]
            x0 = solve.solution.x0 if solve.solution else np.where(whole, np.round(relaxed.x0), relaxed.x0)
        complete = True
    if x0 is not None and budget.remaining:
        diagnosis = _with_scenarios(diagnosis, solve, x0, budget)
    advice = tuple(_advice(diagnosis, solve, *gaps))
    return replace(diagnosis, advice=advice, complete=complete and budget.remaining > 0)
