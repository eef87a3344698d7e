"""What a checkpoint knows of a problem however it is compiled: its statement, and its user's own variables."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from jdnlp.modelling.statement import Statement, flat_data
from jdnlp.program import declared, risk
from jdnlp.program.feasibility import probe
from jdnlp.program.fixed_design import fixed_at, rounded
from jdnlp.program.matrices import Matrices, Set
from jdnlp.program.program import Family, Program, Solution
from jdnlp.run.last_check import confirmed
from jdnlp.storage.statements import _dump_function
from relaxations.form import Array

NEAR = 1e-5
"""How far the recourse may move to fit other rows than those that it was found in, relative to its size or to 1."""
GAP = 1e-8
"""Only added variables are left to choose, and none should be left worse than it need be."""


def _expressions(function: ca.Function) -> str:
    """A digest of the outputs, whatever the order in which CasADi works them out and whichever parts it shares."""
    entry, digests = _dump_function(function), list[str]()
    for op, a, b in entry["instructions"].tolist():
        name = entry["operations"][op]
        if name in ("const", "input"):
            parts = [float(entry["constants"][a]) + 0.0] if name == "const" else [a, b]
        else:
            parts = sorted([digests[a], digests[b]]) if name in ("add", "mul") else [digests[a], digests[b]]
        digests.append(hashlib.sha256(f"{name}{parts}".encode()).hexdigest())
    return "".join(digests[k] for k in (*entry["relations"], entry["objective"]))


def data_of(stated: Statement, family: Family) -> Array:
    """The second argument of a statement's function, by scenario."""
    data = flat_data(stated.parameters, family.parameters, len(family.members))
    return data if stated.tabulated is None else np.hstack([data, stated.tabulated.at(data)])


def _of_set(given: Set) -> list[Any]:
    return [given.lb, given.ub, given.integer, given._written is not None and _expressions(given._written)]


def is_stated(program: Program) -> bool:
    """Whether a program still has all that its user wrote. One from an old file may have only its forms."""
    return all(
        (isinstance(source, Statement) and source.n0 <= program.n0)
        or (
            isinstance(source, Matrices)
            and all(s._written is not None or not s._form.rows.count for s in _sets(source))
        )
        for source in program.sources
    )


def _sets(matrices: Matrices) -> list[Set]:
    return [matrices.X0, *(given for s in matrices.scenarios for given in (s.X, s.Y))]


def held(program: Program) -> Array:
    """The user's first stage where a bound or a row holds it, as `evaluate` does, and NaN where it is free."""
    form, rows = program.first.form, program.first.form.rows
    values = np.where(form.lb[0] == form.ub[0], form.lb[0], np.nan)
    holds = ((np.diff(rows.starts) == 1) & (rows.lo[0] == rows.hi[0]))[rows.row] & (rows.val[0] == 1)
    values[rows.col[holds]] = rows.lo[0, rows.row[holds]]
    return values[: declared.added(program).start]


def contents(program: Program) -> Iterator[Any]:
    """Every number and operation that the user stated, and none of the names."""
    yield from (program.sense, program.probabilities, held(program), *map(float, program.risk or ()))
    for family, source in zip(program.families, program.sources, strict=True):
        yield family.members
        if isinstance(source, Statement):
            yield from (_expressions(source.function), source.n0, data_of(source, family))
            yield from (source.lb.astype(float), source.ub.astype(float), source.integer.astype(bool))
            continue
        known = {given: _of_set(given) for given in set(_sets(source))}
        yield from (value for given in _sets(source) for value in known[given])
        for s in source.scenarios:
            yield from (s.c, s.b, *(array for M in (s.H, s.A, s.B) for array in (M.indptr, M.indices, M.data)))


def own_places(program: Program) -> list[Array]:
    """For each family, where in z the user's own variables are. Those of the first stage come first."""
    return [
        np.concatenate([np.ravel(family.variables[name], order="F") for name in source.variables])
        if isinstance(source, Statement)
        else np.concatenate([np.arange(program.n0), *(family.x_and_y or ())])
        for family, source in zip(program.families, program.sources, strict=True)
    ]


def _completed(program: Program, own: Sequence[Array], budget: Budget) -> Solution | None:
    """A solution of a risk-neutral program at the user's own variables, with the best values for the others."""
    x0 = rounded(program, declared.completed_design(program, own[0][0, : declared.added(program).start]))
    worst, passed = (check[0] for check in program.first.violations(program.first.completed(x0[None])))
    found, cost, gross = [], 0.0, 0.0
    fixed = fixed_at(program, x0).families
    for family, form, places, values in zip(
        program.families, (f.form for f in fixed), own_places(program), own, strict=True
    ):
        at, values = places[places >= len(x0)], values[:, places >= len(x0)]
        z: Array = np.zeros(family.form.lb.shape)
        lost = np.ones(len(z), bool)
        for share in 0.0, NEAR:
            room = share * np.maximum(np.abs(values), 1.0) * ~form.integer[at]
            lb, ub = form.lb.copy(), form.ub.copy()
            lb[:, at], ub[:, at] = (np.clip(values + r, form.lb[:, at], form.ub[:, at]) for r in (-room, room))
            if lost.any():
                answers = probe(replace(form, lb=lb, ub=ub)[lost], budget, GAP)
                z[lost] = np.nan_to_num(answers.point[:, : family.form.size])
                z[:, : len(x0)] = x0
                violation, within = family.violations(z := family.completed(z))
                lost = ~within
        if lost.any() or not passed:
            return None
        found.append(z)
        worst = max(worst, violation.max())
        cost, gross = cost + family.form.objective(z).sum(), gross + np.abs(family.form.cost * z).sum()
    return Solution(x0, tuple(found), float(cost), float(worst), float(gross))


def carried(program: Program, own: Sequence[Array], options: Options) -> Solution | None:
    """The solution at given values of the user's variables, if it passes both the program and the last check."""
    neutral = risk.neutral(program)
    try:
        solution = _completed(neutral, own, Budget(options.time_limit))
    except OutOfTime:
        return None
    if solution is not None and program.risk is not None:
        solution = risk.with_best_threshold(program, risk.scenario_costs(neutral, solution), solution)
    with warnings.catch_warnings(action="ignore"):  # a point that fails is only dropped
        return confirmed(program, State(sense=program.sense, incumbent=solution), options).incumbent
