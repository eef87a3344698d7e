"""Finds whether a form's equalities fix its recourse, and their block triangular order (Dulmage and Mendelsohn)."""

from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from relaxations.form import Array, Form
from relaxations.operations import OPERATIONS

CURVES = np.array([operation.curve is not None for operation in OPERATIONS])


class Triangular(NamedTuple):
    """Variables by their places: x0, the constants, and then one block after another."""

    variable: Array
    place: Array
    """Each variable's place, or -1 for the result of a convex term that only the cost holds."""
    equation: Array
    """For each place in a block, a row r, or -1 - j for term j."""
    symbol: Array
    """How many noise symbols come before each place, and in all. The constant, x0 and the terms have one each."""
    block_start: Array
    constraints: Array
    """The rows that are in no block."""

    @property
    def largest(self) -> int:
        return int(np.diff(self.block_start).max(initial=1))


def triangular(form: Form, n0: int) -> Triangular | None:
    """None unless, by their pattern, the equalities and terms determine every variable that is not x0 or a constant."""
    rows, terms = form.rows, form.terms
    held = np.isin(np.arange(form.size), np.r_[rows.col, terms.a, terms.b])
    last = ~held[terms.out] & (terms.side != 0) & CURVES[terms.op]
    defined = np.isin(np.arange(form.size), terms.out[last])
    known = (np.arange(form.size) < n0) | ((form.lb == form.ub).all(axis=0) & ~form.auxiliary)
    unknown, inner = np.flatnonzero(~known & ~defined), np.flatnonzero(~last)
    row = np.r_[rows.row, np.tile(rows.count + np.arange(len(inner)), 3)]
    col = np.r_[rows.col, terms.out[inner], terms.a[inner], terms.b[inner]]
    pattern = sp.csr_array((np.ones(len(row)), (row, col)), shape=(rows.count + len(inner), form.size))[:, unknown]
    equal = np.r_[(rows.lo == rows.hi).all(axis=0), np.ones(len(inner), bool)] & (np.diff(pattern.indptr) > 0)
    if equal.sum() != len(unknown) or form.integer[unknown].any() or not len(unknown):
        return None
    pattern = pattern[equal]
    if ((matched := maximum_bipartite_matching(sp.csr_matrix(pattern), "row")) < 0).any():
        return None
    needs = pattern[matched].tocoo()
    count, block = connected_components(needs, connection="strong")
    earlier: dict[int, set[int]] = {k: set() for k in range(count)}
    for later, first in zip(block[needs.row].tolist(), block[needs.col].tolist(), strict=True):
        earlier[later] |= {first} - {later}
    rank = np.argsort(list(TopologicalSorter(earlier).static_order()))[block]
    order, sources = np.argsort(rank, kind="stable"), np.flatnonzero(known)
    variable, place = np.r_[sources, unknown[order]], np.full(form.size, -1)
    place[variable] = np.arange(len(variable))
    equation = np.r_[0 * sources, np.r_[np.arange(rows.count), -1 - inner][equal][matched][order]]
    starts = len(sources) + np.r_[0, np.cumsum(np.bincount(rank))]
    symbol = 1 + np.r_[0, np.cumsum((equation < 0) | (variable < n0))]
    arrays = variable, place, equation, symbol, starts, np.flatnonzero(~equal[: rows.count])
    return Triangular(*(array.astype(np.intc) for array in arrays))
