"""Bounds on the points that cost at most some level. If a feasible point does, they keep the optimum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.program.domains import Domains, by_linear_programs, derive, is_open, needs_box, open_ends, with_first_stage
from jdnlp.program.extensive import extensive
from jdnlp.program.far_out import Relaxation
from jdnlp.program.program import Program
from jdnlp.solvers.answers import cost_unit
from jdnlp.solvers.highs import Simplex
from relaxations import Form, Rows, propagate
from relaxations.definitions import below
from relaxations.form import Array, max_by

ROUNDS = 3
BIG_M = 1e5
"""An integer whose coefficient is this many times another's moves that variable visibly within its own tolerance."""


def beside_big_m(form: Form) -> Array:
    """Mask of the continuous variables that share a row with a big-M. Only bounds on them can shrink it."""
    rows = form.rows.keep(form.defines < 0)
    size = np.abs(rows.val).max(axis=0)
    big = max_by(rows.row, (size * form.integer[rows.col])[None], np.zeros((1, rows.count)))[0]
    dwarfed = np.isin(np.arange(form.size), rows.col[(size > 0) & (BIG_M * size <= big[rows.row])])
    return np.asarray(below(form, dwarfed) & ~form.auxiliary & ~form.integer) if dwarfed.any() else dwarfed


def within(program: Program, domains: Domains, boxes: Sequence[Form]) -> Program:
    """The program with the variables that need or profit from a box held to the bounds of one form for each family."""
    families = []
    for family, tight, box in zip(program.families, domains.families, boxes, strict=True):
        needed = needs_box(tight, program.n0) | beside_big_m(tight)
        form = family.form.within(np.where(needed, box.lb, -np.inf), np.where(needed, box.ub, np.inf))
        families.append(replace(family, form=form))
    return replace(program, families=tuple(families))


def least_costs(domains: Domains, n0: int, budget: Budget) -> list[Array]:
    """By family, a lower bound on each scenario's cost over all designs. It is -∞ where none is found."""
    joined = [with_first_stage(form, domains.first, n0) for form in domains.families]
    found = [Relaxation(f).least(f.cost, np.arange(len(f)), Simplex(budget, vital=False)) + f.offset for f in joined]
    return [np.where(least == np.inf, -np.inf, least) for least in found]


def _capped(form: Form, most: Array) -> Form:
    """Each instance with the row that its cost is at most `most`."""
    col, unit = np.flatnonzero(form.cost.any(axis=0)), cost_unit(form.cost)[:, None]
    hi = (most - form.offset)[:, None] / unit
    return form.with_rows(Rows(0 * col, col, form.cost[:, col] / unit, np.full_like(hi, -np.inf), hi))


def _narrowed(form: Form, first: Form, n0: int, wanted: Array, budget: Budget) -> Form:
    """Bounds by propagation, and by linear programs on a mask of variables. The form is known not to be empty."""
    tight, empty = propagate(form)
    if empty.any():
        return form
    return by_linear_programs(tight, first, n0, open_ends(tight, n0) & wanted, budget, thorough=False)[0]


def by_scenario(domains: Domains, n0: int, level: float, budget: Budget) -> list[Form]:
    """No scenario can cost more than the level less the least that the others do."""
    leasts = least_costs(domains, n0, budget)
    every = np.concatenate(leasts)
    slack, unknown = level - every[every > -np.inf].sum(), (every == -np.inf).sum()
    boxes = []
    for form, least in zip(domains.families, leasts, strict=True):
        most = np.where(unknown > (least == -np.inf), np.inf, slack + np.nan_to_num(least, neginf=0.0))
        boxes.append(_narrowed(_capped(form, most), domains.first, n0, np.ones(form.size, bool), budget))
    return boxes


def by_shares(domains: Domains, n0: int, level: float, budget: Budget) -> list[Form]:
    """Share out what the level leaves over the least costs. Some scenario keeps within its share, so x0 is in its box.

    Unlike `by_scenario`, this does not grow looser with the number of scenarios.
    """
    leasts, weights = least_costs(domains, n0, budget), [np.abs(form.cost).sum(axis=1) for form in domains.families]
    slack, total = level - np.concatenate(leasts).sum(), np.concatenate(weights).sum()
    lows, highs = [np.zeros((0, n0))], [np.zeros((0, n0))]
    for form, least, weight in zip(domains.families, leasts, weights, strict=True) if slack < np.inf and total else ():
        tight, empty = propagate(_capped(form, least + slack * weight / total))
        lows.append(tight.lb[~empty & (weight > 0), :n0])
        highs.append(tight.ub[~empty & (weight > 0), :n0])
    lb, ub = np.vstack(lows), np.vstack(highs)
    return [form.within(lb.min(axis=0), ub.max(axis=0)) if len(lb) else form for form in domains.families]


def together(domains: Domains, n0: int, level: float, budget: Budget) -> list[Form]:
    """Bounds from the extensive form, for a design that some scenario alone would grow without limit."""
    whole = extensive(domains.first, domains.families, n0)
    capped = _capped(whole.form, np.full(1, level))
    tight = _narrowed(capped, domains.first, n0, np.arange(capped.size) < n0, budget)
    pairs = zip(domains.families, whole.places, strict=True)
    return [form.within(tight.lb[0, place], tight.ub[0, place]) for form, place in pairs]


def _count_open(domains: Domains, n0: int) -> int:
    return sum(int(open_ends(form, n0).sum()) for form in domains.families)


def below_level(program: Program, domains: Domains, level: float, budget: Budget) -> Domains:
    """Domains that hold every feasible point that costs at most `level`, of which there is one. Some may stay open."""
    n0 = program.n0
    # To solve the extensive form of a convex problem takes less than to bound its variables.
    convex = not any(form.integer.any() or not form.terms.side.all() for form in (domains.first, *domains.families))

    def narrow(boxes: list[Form]) -> None:
        nonlocal program, domains
        if not (tighter := derive(held := within(program, domains, boxes), budget)).empty:
            program, domains = held, tighter

    for _ in range(ROUNDS):
        before = _count_open(domains, n0)
        narrow(by_scenario(domains, n0, level, budget))
        if is_open(domains, n0) and not convex:
            narrow(together(domains, n0, level, budget))
        if _count_open(domains, n0) in (0, before):
            break
    narrow(by_shares(domains, n0, level, budget))
    return domains
