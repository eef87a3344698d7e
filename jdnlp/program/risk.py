"""Conditional value at risk, as a transformation of a program and its way back.

By Rockafellar and Uryasev's formula, CVaR(f) is the least value over t of t + E[max(f - t, 0)] / (1 - alpha), and the
alpha-quantile of f attains it. So the threshold t becomes the last variable of x0, and each scenario gains a last
variable s ≥ 0 and a last row f - t - s ≤ 0.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from weakref import WeakKeyDictionary

import numpy as np

from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.base.errors import ModelError
from jdnlp.program.domains import Domains, derive, with_first_stage
from jdnlp.program.feasibility import probe, search
from jdnlp.program.program import Family, Part, Program, Solution
from jdnlp.solvers.answers import cost_unit
from jdnlp.solvers.highs import solve_linear
from relaxations import Form, Rows, hull
from relaxations.form import Array, overlay

THRESHOLD, EXCESS = "the CVaR threshold", "the CVaR excess"
SUMMED = 1e-12
"""The rounding in a sum of probabilities."""
MARGIN = 1e-4
"""The threshold's range is widened by this share of its ends, which is far more than solvers are off by."""
LOOSE = 100.0
"""An upper end this many times the size of the lower one is worth the search for a better one."""
TYPICAL = 16.0
"""The size that the threshold is scaled to."""
NEEDED_SECONDS, OPTIONAL_SECONDS = 60.0, 3.0
"""How long to look for a solution that the threshold's range needs, and for one that would only improve something."""
START_GAP = 1e-4


@dataclass(frozen=True)
class CVaR:
    """The objective (1 - weight) · mean + weight · the mean of the worst 1 - alpha of outcomes.

    The worst outcomes are the highest costs of `Model.minimize`, or the lowest profits of `Model.maximize`.

    Examples
    --------
    >>> import jdnlp
    >>> m = jdnlp.Model()
    >>> size = m.first_stage("size", lb=0, ub=200)
    >>> sold = m.second_stage("sold", lb=0, ub=m.parameter("demand"))
    >>> m.subject_to(sold <= size)
    >>> m.maximize(3 * sold - size, risk=CVaR(alpha=0.75, weight=0.9))
    >>> float(jdnlp.solve(m.problem({"demand": [40, 80, 120, 160]}))["size"].round())
    40.0
    """

    alpha: float = 0.9
    weight: float = 0.5

    def __post_init__(self) -> None:
        if not (isinstance(self.alpha, Real) and 0 <= self.alpha < 1):
            raise ModelError(f"alpha of CVaR must be at least 0 and below 1, such as 0.95, not {self.alpha!r}")
        if not (isinstance(self.weight, Real) and 0 <= self.weight <= 1):
            raise ModelError(f"weight of CVaR must be between 0 and 1, not {self.weight!r}")


def quantile(costs: Array, probabilities: Array, alpha: float) -> float:
    """The value at risk: the least cost that is not exceeded with probability alpha."""
    order = np.flatnonzero(probabilities > 0)
    order = order[np.argsort(costs[order])]
    reached = int(np.searchsorted(np.cumsum(probabilities[order]), alpha - SUMMED))
    return float(costs[order[min(reached, len(order) - 1)]])


def contributions(costs: Array, probabilities: Array, alpha: float, weight: float) -> Array:
    """For each scenario, a number whose mean is the risk-averse cost."""
    t = quantile(costs, probabilities, alpha)
    return np.asarray((1 - weight) * costs + weight * (t + np.maximum(costs - t, 0.0) / (1 - alpha)))


def steepness(program: Program) -> float:
    """The most that the objective rises when scenarios' costs rise by 1 on average."""
    alpha, weight = program.risk or (0.0, 0.0)
    return 1 - weight + weight / (1 - alpha)


def _weights(program: Program) -> Array:
    assert program.probabilities is not None
    return program.probabilities


def _per_unit(form: Form, probabilities: Array) -> Form:
    """The form with the probabilities taken out of its cost. A scenario that cannot happen has none."""
    scale = np.divide(1.0, probabilities, out=np.zeros(len(form)), where=probabilities > 0)
    return replace(form, cost=form.cost * scale[:, None], offset=form.offset * scale)


def _cost_ranges(form: Form, domains: Domains, n0: int) -> tuple[Array, Array]:
    """Bounds on each scenario's cost, over every design and recourse."""
    budget, joined = Budget(), with_first_stage(form, domains.first, n0)
    relaxed = hull(joined)
    least = solve_linear(relaxed, budget).bound
    most = -solve_linear(replace(relaxed, cost=-relaxed.cost, offset=-relaxed.offset), budget).bound
    if (unknown := least == -np.inf).any() and form.terms.count:  # planes cannot hold up a bowl over an open box
        least[unknown] = probe(joined[unknown], budget).bound
    return least, most


def _threshold_range(program: Program, alpha: float, weight: float) -> tuple[float, float, Array]:
    """An interval that holds the quantile of an optimal solution's costs, and the most that each scenario can cost."""
    domains, p, (family,) = derive(program), _weights(program), program.families
    infeasible = 0.0, 0.0, np.full(len(p), np.inf)
    if domains.empty:
        return infeasible
    form = _per_unit(domains.families[0], p)
    least, most = _cost_ranges(form, domains, program.n0)
    if (least == np.inf).any() or (most == -np.inf).any():
        return infeasible
    # A quantile rises with the costs, so it lies between the quantiles of their bounds.
    low, high = quantile(least, p, alpha), quantile(most, p, alpha)
    floor = (1 - weight) * (p @ least) if weight < 1 else 0.0
    if not high <= LOOSE * abs(low) or low == -np.inf:
        with suppress(OutOfTime):
            budget = Budget(NEEDED_SECONDS if high == np.inf else OPTIONAL_SECONDS)
            found = search(domains.first, [form], program.n0, budget)
            if found.conflict is not None:
                return infeasible
            if found.costs is not None and np.isfinite(found.costs[0]).all():
                # The optimum is at least floor + weight · its quantile, and at most this feasible solution's value.
                known = p @ contributions(found.costs[0], p, alpha, weight)
                high = min(high, (known - floor + MARGIN * (abs(known) + abs(floor))) / weight)
    if low == -np.inf or (high == np.inf and floor == -np.inf):
        raise ModelError(
            f"CVaR needs a limit on how good a scenario can be, and {program.scenario(family, int(least.argmin()))} "
            "has none. Bound the recourse variables that earn something"
        )
    if high == np.inf:
        raise ModelError(
            "CVaR needs a limit on how bad a scenario can be. None follows from the constraints, and no feasible "
            "design was found to give one. Bound the recourse variables that cost something"
        )
    margin = MARGIN * max(abs(low), abs(high))
    return low - MARGIN * abs(low), max(low, high) + margin, most + MARGIN * np.abs(most)


def _with_threshold(form: Form, n0: int, low: float, high: float) -> Form:
    own = np.arange(form.size)
    return overlay([form, Form.linear([low], [high])], [own + (own >= n0), np.array([n0])], form.size + 1)


def averse(program: Program, alpha: float, weight: float) -> Program:
    """The program of one family that minimises (1 - weight) · mean + weight · CVaR of a risk-neutral one's cost."""
    n0, p, first, (family,) = program.n0, _weights(program), program.first, program.families
    low, high, most = _threshold_range(program, alpha, weight)
    form = _per_unit(family.form, p)
    # In this unit the row's tolerance means the same whatever the currency. A loose range must not coarsen it.
    size = max(abs(low), abs(high)) or TYPICAL
    unit = float(min(2.0 ** np.round(np.log2(size / TYPICAL)), cost_unit(np.abs(form.cost).max(axis=0)[None])[0]))
    box = n0, low / unit, high / unit
    form = _with_threshold(form, *box).with_variables(np.zeros(1), np.maximum(most - low, 0.0)[:, None] / unit)
    ends = [n0, form.size - 1]
    row, cost = form.cost / unit, (1 - weight) * form.cost
    row[:, ends], cost[:, ends] = -1.0, weight * unit * np.array([1.0, 1 / (1 - alpha)])
    used = np.flatnonzero(row.any(axis=0))
    tail = Rows(0 * used, used, row[:, used], np.full((len(p), 1), -np.inf), -form.offset[:, None] / unit)
    changed = replace(
        family,
        form=replace(form.with_rows(tail), cost=cost * p[:, None], offset=(1 - weight) * form.offset * p),
        labels=(*family.labels[:n0], THRESHOLD, *family.labels[n0:], EXCESS),
        row_names=(*family.row_names, EXCESS),
        in_y=np.zeros(form.size, bool),
        variables={name: np.asarray(at + (at >= n0)) for name, at in family.variables.items()},
    )
    first = Part(
        _with_threshold(first.form, *box), (*first.labels[:n0], THRESHOLD, *first.labels[n0:]), first.row_names
    )
    source = replace(program.source, risk=(alpha, weight))
    return replace(program, first=first, n0=n0 + 1, families=(changed,), source=source)


def _unit(program: Program) -> float:
    """What one unit of the threshold is in the user's money."""
    assert program.risk is not None
    return float(2.0 ** np.round(np.log2(program.families[0].form.cost[:, program.n0 - 1].sum() / program.risk[1])))


def _own(program: Program, part: Part) -> Array:
    """Mask of a part's variables that are neither the threshold nor the excess."""
    mask = np.arange(part.form.size) != program.n0 - 1
    mask[-1] &= not isinstance(part, Family)
    return mask


def neutral(program: Program) -> Program:
    """The program that minimises the mean: the way back from `averse`."""
    if program.risk is None:
        return program
    n0, first, (family,) = program.n0 - 1, program.first, program.families
    form, own, money = family.form, _own(program, family), _unit(program) * _weights(program)
    tail = form.rows.keep(np.arange(form.rows.count) == form.rows.count - 1)
    cost = tail.transposed(money[:, None], form.size)
    changed = replace(
        family,
        form=replace(form, cost=cost, offset=-tail.hi[:, 0] * money).keep_variables(own),
        labels=(*family.labels[:n0], *family.labels[n0 + 1 : -1]),
        row_names=family.row_names[:-1],
        in_y=family.in_y[own],
        variables={name: np.asarray(at - (at > n0)) for name, at in family.variables.items()},
    )
    labels = (*first.labels[:n0], *first.labels[n0 + 1 :])
    first = Part(first.form.keep_variables(_own(program, first)), labels, first.row_names)
    return replace(program, first=first, n0=n0, families=(changed,), source=replace(program.source, risk=None))


def without_threshold(program: Program, z: Array) -> Array:
    """A family's points as those of the neutral program."""
    return z if program.risk is None else z[:, _own(program, program.families[0])]


def scenario_costs(program: Program, solution: Solution) -> Array:
    """Each scenario's own cost, as it is minimised. It is NaN where the probability is 0, since nothing was sought."""
    costs = np.empty(program.count)
    for family, z in zip(neutral(program).families, solution.z, strict=True):
        costs[family.members] = family.form.objective(without_threshold(program, z))
    p = np.ones(program.count) if program.probabilities is None else program.probabilities
    return np.asarray(np.divide(costs, p, out=np.full(program.count, np.nan), where=p > 0))


def with_best_threshold(program: Program, costs: Array, solution: Solution) -> Solution:
    """A solution of the neutral program, with its scenarios' costs, as one of the risk-averse program."""
    assert program.risk is not None
    p, unit, costs = _weights(program), _unit(program), np.nan_to_num(costs)
    t = quantile(costs, p, program.risk[0])
    z = np.c_[np.insert(solution.z[0], program.n0 - 1, t / unit, axis=1), np.maximum(costs - t, 0.0) / unit]
    cost = float(p @ contributions(costs, p, *program.risk))
    return replace(solution, x0=np.r_[solution.x0, t / unit], z=(z,), cost=cost)


_guesses: WeakKeyDictionary[Program, tuple[bytes, float]] = WeakKeyDictionary()


def threshold_for(program: Program, design: Array) -> float:
    """A threshold to start from with a design. Any in its box is feasible, and the design's own quantile is best."""
    assert program.risk is not None
    if _guesses.get(program, (None,))[0] != design.tobytes():
        p, box = _weights(program), program.first.form
        form = _per_unit(neutral(program).families[0].form, p).fixing(np.arange(len(design)), design)
        low, high = box.lb[0, program.n0 - 1], box.ub[0, program.n0 - 1]
        guess = low
        with suppress(OutOfTime):
            costs = probe(form, Budget(OPTIONAL_SECONDS), START_GAP).value
            guess = quantile(costs, p, program.risk[0]) / _unit(program)
        _guesses[program] = design.tobytes(), float(np.clip(guess, low, high))
    return _guesses[program][1]
