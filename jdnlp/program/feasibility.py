"""Looks for any design that suits every scenario, or for a few scenarios that no design suits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.program.extensive import extensive
from jdnlp.solvers.answers import Answers, softened
from jdnlp.solvers.highs import solve_linear, solve_mixed
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from relaxations import Form, hull, propagate
from relaxations.form import Array

NODES = 2_000
ROUGH = 0.25
"""The gap at which a point will do, where it matters more that it exists than what it costs."""
VIOLATED = 1e-6
"""A relaxation that cannot meet its rows more nearly than this is infeasible."""

Place = tuple[int, int]
"""A scenario, as its family and its instance there."""


def probe(form: Form, budget: Budget, gap: float = ROUGH) -> Answers:
    """Solve a batch with a bounded effort. An instance may end with neither a point nor a proof that it has none."""
    tight, empty = propagate(form)
    answers = Answers.unknown(form)
    answers.bound[empty] = np.inf
    if not empty.all():
        rest = tight[~empty]
        if form.terms.count:
            found = solve_global(rest, budget, Limits(rel_gap=gap, nodes=NODES))
        else:
            found = solve_mixed(rest, budget, abs_gap=0.0, rel_gap=gap, nodes=NODES)
        for whole, part in zip(answers, found, strict=True):
            whole[~empty] = part
    return answers


class Search(NamedTuple):
    costs: list[Array] | None
    """If a design suits all scenarios: the cost of a feasible recourse for each, by family."""
    conflict: list[Place] | None
    """If there is none: scenarios that prove it."""


def _worst(shortfalls: Sequence[Array], chosen: list[Place]) -> Place | None:
    """The scenario that falls shortest, of those not chosen yet."""
    found, most = None, VIOLATED
    for family, shortfall in enumerate(shortfalls):
        left = np.where(np.isin(np.arange(len(shortfall)), [i for f, i in chosen if f == family]), 0.0, shortfall)
        if left.max() > most:
            found, most = (family, int(left.argmax())), left.max()
    return found


def search(first: Form, forms: Sequence[Form], n0: int, budget: Budget) -> Search:
    """Design for a few scenarios, try that design in all, and add the one that it suits least."""
    chosen: list[Place] = [(0, 0)]
    while True:
        whole = extensive(first, [forms[family][instance] for family, instance in chosen], n0)
        answer = probe(whole.form, budget)
        if not np.isfinite(answer.value[0]):
            return Search(None, chosen if answer.bound[0] == np.inf else None)
        x0 = np.where(first.integer[:n0], np.round(answer.point[0, :n0]), answer.point[0, :n0])
        fixed = [form.fixing(np.arange(n0), x0) for form in forms]
        worst = _worst([solve_linear(softened(hull(form)), budget).bound for form in fixed], chosen)
        if worst is None:
            costs = [probe(form, budget).value for form in fixed]
            for (family, instance), point in zip(chosen, whole.split(answer.point[0]), strict=True):
                costs[family][instance] = min(costs[family][instance], forms[family][instance].objective(point)[0])
            if (worst := _worst([1.0 * (cost == np.inf) for cost in costs], chosen)) is None:
                return Search(costs, None)
        chosen.append(worst)
