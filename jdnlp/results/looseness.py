"""Measures where a problem's relaxation is loose. It needs only the problem and a solution, so it suits every method.

Nothing here is a bound that a result rests on: the figures guide the user.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.program.domains import Domains
from jdnlp.program.extensive import extensive
from jdnlp.program.program import Program, Solution
from jdnlp.solvers.highs import Simplex
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.subproblems.relaxed import refined, with_rlt
from jdnlp.subproblems.scenario import at_design
from relaxations import Form, hull, propagate
from relaxations.definitions import by_operation
from relaxations.form import Array

MOST_JOINED, MOST_ENTRIES = 24, 4_000
"""The relaxation that is examined has at most this many scenarios, and about this many coefficients and terms."""
MOST_SCREENED = 400
"""This many scenarios at most are relaxed at the design."""
BATCH = 25
NODES = 200
"""A scenario that SCIP leaves open after this many nodes counts as hard."""
EXACT = 1e-5
"""A term that the relaxation misses by less than this share of its range is exact."""
UNPRICED = 1e-3
"""A term with no price counts this much of its relative error: it can still hide that a point is infeasible."""


def _evenly(count: int, most: int) -> Array:
    return np.unique(np.linspace(0, count - 1, min(count, max(most, 1))).round().astype(int))


def _shares(domains: Domains, most: int) -> list[Array]:
    """About `most` scenarios that are spread evenly over all, as instances of each family."""
    starts = np.cumsum([0, *map(len, domains.families)])
    chosen = _evenly(int(starts[-1]), most)
    return [chosen[(start <= chosen) & (chosen < end)] - start for start, end in zip(starts, starts[1:], strict=False)]


class Relaxed(NamedTuple):
    """The solution of the relaxation of some scenarios, joined at x0. Arrays are over the variables of each part."""

    x0: Array
    errors: list[Array]
    """For X0 and then each family, what the error of each nonconvex term is worth, at the variable that it defines."""
    fractions: list[Array]
    """Likewise, how far each integer variable is from a whole number, on average."""


def _errors(form: Form, relaxed: Form, z: Array, duals: Array) -> Array:
    """Each nonconvex term's error at z, times the price that the duals put on the planes around it."""
    rows, errors = relaxed.rows, np.zeros(form.size)
    planes = (rows.row >= form.rows.count) & (rows.val[0] != 0)
    # A plane's last variable is the one that its term defines.
    owner = np.zeros(rows.count, int)
    np.maximum.at(owner, rows.row[planes], rows.col[planes])
    own = planes & (rows.col == owner[rows.row])
    price = np.bincount(rows.col[own], np.abs(rows.val[0] * duals[rows.row])[own], form.size)
    width = (form.ub - form.lb)[0]
    width = np.where(np.isfinite(width) & (width > 0), width, 1 + np.abs(z))
    with np.errstate(all="ignore"):
        for operation, t in by_operation(form.terms.keep(form.terms.side == 0)):
            a, b = (np.maximum(z[None, j], operation.edge(t.p)) for j in (t.a, t.b))
            errors[t.out] = np.nan_to_num(np.abs(operation.value(a, b, t.p)[0] - z[t.out]), posinf=0.0)
    errors[errors < EXACT * width] = 0.0
    worth = errors * price
    return np.asarray(worth + UNPRICED * (worth.sum() or 1.0) * errors / width / max(form.terms.count, 1))


def relaxation(domains: Domains, n0: int, design: Array | None, budget: Budget) -> Relaxed | None:
    """Solve the relaxation of a sample of scenarios, at a design if one is given. None if it has no solution."""
    largest = max(len(form.rows.col) + 4 * form.terms.count for form in domains.families)
    picked = _shares(domains, min(MOST_JOINED, max(2, MOST_ENTRIES // max(largest, 1))))
    forms = [form[some] for form, some in zip(domains.families, picked, strict=True) if len(some)]
    forms = forms if design is None else [propagate(at_design(form, design))[0] for form in forms]
    whole = extensive(domains.first, [with_rlt(form) for form in forms], n0)
    form = whole.form
    relaxed, answers = refined(form, hull(form), Simplex(budget, vital=False), np.inf)
    if not np.isfinite(answers.value[0]):
        return None
    z = answers.point[0]
    errors, fractions = _errors(form, relaxed, z, answers.duals[0]), form.integer * np.abs(z - np.round(z))
    errors /= np.maximum(sum(np.bincount(place.ravel(), minlength=form.size) for place in whole.places), 1)

    def by_part(values: Array, combine: Callable[..., Array]) -> list[Array]:
        parts = iter(whole.split(values))
        families = zip(domains.families, picked, strict=True)
        own = values[: domains.first.size]
        return [own, *(combine(next(parts), axis=0) if len(s) else np.zeros(f.size) for f, s in families)]

    return Relaxed(z[:n0], by_part(errors, np.sum), by_part(fractions, np.mean))


class Recourse(NamedTuple):
    """One scenario at a design. Costs hold the probability. +∞ is for no point, or a proof that there is none."""

    scenario: int
    held: float
    """Its cost in the solution."""
    found: float
    bound: float


class _Screened(NamedTuple):
    looseness: float
    family: int
    instance: int
    held: float
    bound: float


def _screened(domains: Domains, x0: Array, solution: Solution | None, budget: Budget) -> Iterator[_Screened]:
    """Scenarios relaxed at a design, for a third of the time. With no solution, the dearest count as the loosest."""
    enough = Budget(budget.remaining / 3)
    for index, (form, picked) in enumerate(zip(domains.families, _shares(domains, MOST_SCREENED), strict=True)):
        for some in np.array_split(picked, len(picked) // BATCH + 1) if len(picked) else ():
            fixed, empty = propagate(at_design(form[some], x0))
            bounds = np.where(empty, np.inf, Simplex(budget, vital=False).solve(hull(with_rlt(fixed))).bound)
            held = np.full(len(some), np.inf) if solution is None else form[some].objective(solution.z[index][some])
            if solution is not None:
                bounds = np.minimum(bounds, held)
            looseness = bounds if solution is None else held - bounds
            yield from map(_Screened, looseness, [index] * len(some), some.tolist(), held, bounds)
            if not enough.remaining:
                return


def recourse(
    program: Program, domains: Domains, x0: Array, solution: Solution | None, gap: float, most: int, budget: Budget
) -> Iterator[Recourse]:
    """The `most` scenarios whose relaxation at a design is loosest, each solved briefly to its share of `gap`."""
    limits = Limits(abs_gap=gap / program.count, nodes=NODES, confirm=False)
    for _, index, i, held, bound in sorted(_screened(domains, x0, solution, budget), reverse=True)[:most]:
        found, form = np.inf, at_design(with_rlt(domains.families[index][i]), x0)
        if bound < held - limits.abs_gap:
            form = form if solution else replace(form, cost=np.zeros_like(form.cost))  # any recourse will do
            answers = solve_global(form, Budget(budget.remaining / 2), limits)
            found, bound = answers.value[0], max(bound, answers.bound[0])
        yield Recourse(int(program.families[index].members[i]), float(held), float(found), float(bound))
