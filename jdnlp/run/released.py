"""The checkpoints of f1eb8fe and 63f7b1e, which know a problem only by a digest of the forms that they compiled.

Where we compile otherwise, the incumbent is the one witness of whose file it is. It can show that a problem is another,
but never that it is the same: a row that it does not touch may differ.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from jdnlp.modelling.statement import Statement
from jdnlp.program.program import ByFamily, Program, Solution
from jdnlp.run.as_stated import data_of, held
from jdnlp.run.leeway import ALLOWED, ROUNDED, holds, ranges
from jdnlp.solvers.scip_guards import is_lopsided
from relaxations.absent import present
from relaxations.form import Array

UNITS = 2.0 ** np.arange(-60, 61)
"""What the unit of a CVaR's threshold may have been."""
_BY_A_READER = re.compile(" (of|in) ")
"""The readers name a parameter for its place, as in "lower side of demand"."""


def may_differ(program: Program) -> bool:
    """Whether those releases may have given a program other forms. If not, another digest is another problem's.

    They may for switches, terms that data turns off, the range of a CVaR's threshold, and what a reader has stated.
    """
    if not all(isinstance(source, Statement) for source in program.sources):
        return False
    names = program.families[0].parameters
    is_read = isinstance(program.source, ByFamily) or all(map(_BY_A_READER.search, names))
    return (is_read or program.risk is not None) or any(
        source.added is not None or not present(family.form)[:, family.form.terms.out].all()
        for family, source in zip(program.families, program.sources, strict=True)
    )


def may_be_misjudged(program: Program) -> bool:
    """Whether a program is of the kind in which those releases let SCIP's presolve cut off the optimum."""
    return any(is_lopsided(part.form).any() for part in (program.first, *program.families))


def _costs(stated: Statement, points: Array, data: Array) -> Array | None:
    """The least and the most that each scenario may cost at its point, or None if one is infeasible.

    Each scenario may take either side of a tie, even in integers or in the first stage, as it could in those releases.
    """
    room = ALLOWED * np.maximum(np.abs(points), 1.0)
    is_fractional = stated.integer & (np.abs(points - np.round(points)) > ALLOWED)
    if ((points < stated.lb - room) | (points > stated.ub + room) | is_fractional).any():
        return None
    relations, (objective,) = ranges(stated.function, points, data, room, 0)
    if not all(np.all(holds(relation)) for relation in relations):
        return None
    ends = [stated.sense * np.broadcast_to(end, len(points)) for end in (objective.low, objective.high)]
    return np.sort(ends, axis=0)


def _has_cost(program: Program, solution: Solution, costs: Array) -> bool:
    """Whether a solution's cost follows from costs of its scenarios that lie between two ends."""
    assert program.probabilities is not None
    costs, p = costs[:, program.probabilities > 0], program.probabilities[program.probabilities > 0]
    alpha, weight = program.risk or (0.0, 0.0)
    for t in solution.x0[-1] * UNITS if weight else [0.0]:
        least, most = ((1 - weight) * costs + weight * (t + np.maximum(costs - t, 0.0) / (1 - alpha))) @ p
        if least - ALLOWED * solution.gross <= solution.cost <= most + ALLOWED * solution.gross:
            return True
    return False


def _has_another_cost(program: Program, solution: Solution) -> bool:
    """Whether a solution fits our own forms, and costs otherwise in them. They leave no tie open."""
    pairs = list(zip(program.families, solution.z, strict=True))
    if program.risk or not all(z.shape == f.form.lb.shape and f.violations(z)[1].all() for f, z in pairs):
        return False
    cost = sum(family.form.objective(z).sum() for family, z in pairs)
    return bool(abs(cost - solution.cost) > 1e3 * ROUNDED * max(solution.gross, abs(cost)))


def witnessed(program: Program, solution: Solution) -> Sequence[Array] | None:
    """The user's variables in a released incumbent, if it is feasible in the model as stated and has its cost there."""
    if [len(z) for z in solution.z] != [len(family.members) for family in program.families]:
        return None
    n0, own, costs = len(solution.x0), [], np.empty((2, program.count))
    for family, stated, z in zip(program.families, program.sources, solution.z, strict=True):
        # Their z is the user's first stage, the rest of x0, the user's recourse, and then all else.
        end = n0 + len(stated.lb) - stated.n0
        if n0 < stated.n0 + (program.risk is not None) or z.shape[1] < end:
            return None
        own.append(np.c_[z[:, : stated.n0], z[:, n0:end]])
        if (ends := _costs(stated, own[-1], data_of(stated, family))) is None:
            return None
        costs[:, family.members] = ends
    design = held(program)
    is_elsewhere = np.abs(own[0][0, : len(design)] - design) > ALLOWED * np.maximum(np.abs(design), 1.0)
    if is_elsewhere.any() or _has_another_cost(program, solution):
        return None
    return own if _has_cost(program, solution, costs) else None
