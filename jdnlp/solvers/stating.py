"""The pieces of a form as CVXPY objects. Each has a row for each scenario, so a stack of scenarios is one problem.

CVXPY takes most of a second to import, so every function that needs it imports it itself.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from relaxations import OPERATIONS, Form, Rows
from relaxations.form import Array, flatten
from relaxations.operations import POWER


class Stated(NamedTuple):
    """The subproblems of a stack of scenarios, which share no variable."""

    costs: Any
    """What each minimises. It has no constant."""
    constraints: list[Any]
    z: Any
    """Their points in the variables of their form."""
    given: tuple[Any, ...] = ()
    """Their parameters. These may enter costs and right-hand sides."""
    slope: Callable[[], Array] | None = None
    """Reads from the duals what a cut or a reduction needs."""


def in_box(form: Form) -> Any:
    """Variables within a form's bounds."""
    import cvxpy as cp

    return cp.Variable(form.lb.shape, bounds=[np.minimum(form.lb, form.ub), np.maximum(form.lb, form.ub)])


def dot(weights: Any, z: Any) -> Any:
    """weights · z for each scenario."""
    import cvxpy as cp

    return cp.sum(cp.multiply(weights, z), axis=1)


def _activity(rows: Rows, z: Any) -> Any:
    """G z for each scenario."""
    import cvxpy as cp

    count, size = z.shape
    row, col = ((count * index + np.arange(count)[:, None]).ravel() for index in (rows.row, rows.col))
    G = sp.csr_array((rows.val.ravel(), (row, col)), shape=(count * rows.count, count * size))
    G.eliminate_zeros()
    return cp.reshape(G @ cp.vec(z, order="F"), (count, rows.count), order="F")


def combined(columns: Array, theta: Any) -> Any:
    """Σᵢ θᵢ · columnᵢ for each scenario. `columns` has the axes (i, scenario, variable)."""
    count, scenarios, size = columns.shape
    row, col = np.divmod(np.arange(size * count), count)
    values, sides = columns.transpose(1, 2, 0).reshape(scenarios, -1), np.zeros((scenarios, size))
    return _activity(Rows(row, col, values, sides, sides), theta)


def _convex_terms(form: Form, z: Any) -> list[Any]:
    """One vector constraint for each kind of term."""
    import cvxpy as cp

    terms, z, constraints = flatten(form).terms, cp.vec(z, order="C"), []
    kinds = np.c_[terms.op, terms.side, terms.p[0]]
    for op, side, p in np.unique(kinds[terms.side != 0], axis=0).tolist():
        t, atom = terms.keep((kinds == (op, side, p)).all(axis=1)), OPERATIONS[int(op)].cvxpy
        assert atom is not None
        value = (z[t.a] if p else 1.0) if op == POWER and p in (0, 1) else atom(cp, z[t.a], z[t.b], p)
        constraints.append(value <= z[t.out] if side > 0 else value >= z[t.out])
    return constraints


class Region:
    """The constraints that z meets a form's rows and convex terms."""

    def __init__(self, form: Form, z: Any) -> None:
        self._size, self._rows = form.size, list[tuple[Rows, Any]]()
        rows = form.rows
        equal = (rows.lo == rows.hi).all(axis=0)
        for chosen, sign, side in (equal, 1.0, rows.hi), (~equal, 1.0, rows.hi), (~equal, -1.0, rows.lo):
            if (kept := chosen & np.isfinite(side).any(axis=0)).any():
                # A scenario that lacks a side has 0 ≤ 1 in its place, so that all have the same rows.
                some, present = rows.keep(kept), np.isfinite(side[:, kept])
                limit = np.where(present, sign * side[:, kept], 1.0)
                some = Rows(some.row, some.col, sign * some.val * present[:, some.row], limit, limit)
                excess = _activity(some, z) - limit
                self._rows.append((some, excess == 0 if chosen is equal else excess <= 0))
        self._count = len(form)
        self.constraints = [constraint for _, constraint in self._rows]
        self.constraints += _convex_terms(form, z) if form.terms.count else []

    def prices(self) -> Array:
        """Gᵀλ for the duals λ of the rows: what they charge for a unit of each variable."""
        charged = (rows.transposed(constraint.dual_value, self._size) for rows, constraint in self._rows)
        return sum(charged, np.zeros((self._count, self._size)))


def bounds_as_rows(form: Form) -> Form:
    """For an interior-point method, to which a fixed variable must be an equality."""
    index, free = np.arange(form.size), np.full(form.lb.shape, np.inf)
    boxed = form.with_rows(Rows(index, index, np.ones(form.lb.shape), form.lb, form.ub))
    return replace(boxed, lb=-free, ub=free)
