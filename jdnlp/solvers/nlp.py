"""Batches of unlifted instances as one nonlinear program, in which they share their leading variables.

Its derivatives are those of the instances, mapped and put in place, so it is built and run in linear time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.solvers.unlifted import Template, Unlifted, digest, remembered
from relaxations.form import Array

OPERATIONS_PER_ENTRY = 100
"""How many arithmetic operations take as long as one entry of the matrix that a Newton step factorises."""


def _pattern(shape: tuple[int, int], row: Array, col: Array) -> tuple[ca.Sparsity, Array]:
    """The sparsity of some coordinates, and which of its entries each one is."""
    keys, where = np.unique(col.astype(np.int64) * shape[0] + row, return_inverse=True)
    starts = np.searchsorted(keys // max(shape[0], 1), np.arange(shape[1] + 1))
    return ca.Sparsity(*shape, starts.tolist(), (keys % max(shape[0], 1)).tolist()), where


def _added(where: Array, size: int, values: ca.MX) -> ca.MX:
    """A vector of the values' sums, by where each goes."""
    adding = ca.Sparsity(size, len(where), list(range(len(where) + 1)), where.tolist())
    return ca.densify(ca.mtimes(ca.DM.ones(adding), values))


def _matrix(shape: tuple[int, int], rows: list[Array], cols: list[Array], values: ca.MX) -> ca.MX:
    pattern, where = _pattern(shape, np.concatenate(rows), np.concatenate(cols))
    return ca.MX(pattern, _added(where, pattern.nnz(), values)) if pattern.nnz() else ca.MX(*shape)


@dataclass(frozen=True, eq=False)
class Nlp:
    places: tuple[Array, ...]
    """For each batch, where its kept variables went: (instances, variables)."""
    size: int
    values: ca.Function
    derivatives: dict[str, ca.Function]
    """By the names of Ipopt's options in CasADi."""
    entries: int
    """What an iteration costs, as the entries of a matrix."""

    @staticmethod
    def of(batches: Sequence[Unlifted], shared: int) -> Nlp:
        parts = [(batch.template, len(batch.numbers)) for batch in batches]
        key = digest(shared, *(item for template, count in parts for item in (template.key, count)))
        return remembered(key, lambda: _built(parts, shared))


def _built(parts: list[tuple[Template, int]], shared: int) -> Nlp:
    places, size = [], shared
    for template, count in parts:
        own = template.values.numel_in(0) - shared
        each = size + np.arange(count * own).reshape(count, own)
        places.append(np.hstack([np.tile(np.arange(shared), (count, 1)), each]))
        size += count * own
    number_ends = np.cumsum([0, *(count * t.values.numel_in(1) for t, count in parts)]).tolist()
    row_ends = np.cumsum([0, *(count * t.values.numel_out(1) for t, count in parts)]).tolist()
    x, p = ca.MX.sym("x", size), ca.MX.sym("p", number_ends[-1])
    weight, duals = ca.MX.sym("weight"), ca.MX.sym("duals", row_ends[-1])

    outputs: list[list[Any]] = []
    coordinates: list[list[Array]] = []
    for (t, count), place, numbers, own_duals, first_row in zip(
        parts, places, ca.vertsplit(p, number_ends), ca.vertsplit(duals, row_ends), row_ends, strict=False
    ):
        height = t.values.numel_out(1)
        at = ca.reshape(x[place.ravel().tolist(), 0], place.shape[1], count), ca.reshape(numbers, -1, count)
        curvature = t.hessian.map(count)(*at, weight, ca.reshape(own_duals, height, count))
        slopes = t.gradient.map(count)(*at), t.jacobian.map(count)(*at)
        outputs.append([ca.vec(output) for output in (*t.values.map(count)(*at), *slopes, curvature)])
        rows = first_row + height * np.arange(count)[:, None] + t.jacobian_entries[0]
        columns = (place[:, index] for index in (t.jacobian_entries[1], *t.hessian_entries))
        coordinates.append([index.ravel() for index in (place, rows, *columns)])
    costs, g, gradients, slopes, curvatures = (ca.vertcat(*each) for each in zip(*outputs, strict=True))
    variables, *indices = map(list, zip(*coordinates, strict=True))

    f, gradient = ca.sum1(costs), _added(np.concatenate(variables), size, gradients)
    jacobian = _matrix((row_ends[-1], size), indices[0], indices[1], slopes)
    hessian = _matrix((size, size), indices[2], indices[3], curvatures)
    derivatives = {
        "grad_f": ca.Function("gradient", [x, p], [f, gradient]),
        "jac_g": ca.Function("jacobian", [x, p], [g, jacobian]),
        "hess_lag": ca.Function("hessian", [x, p, weight, duals], [hessian]),
    }
    functions = ((count, f) for t, count in parts for f in (t.values, t.values, t.gradient, t.jacobian, t.hessian))
    operations = sum(count * function.n_instructions() for count, function in functions)
    entries = size + row_ends[-1] + jacobian.nnz() + hessian.nnz() + operations // OPERATIONS_PER_ENTRY
    return Nlp(tuple(places), size, ca.Function("nlp", [x, p], [f, g], ["x", "p"], ["f", "g"]), derivatives, entries)
