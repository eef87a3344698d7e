"""The factorable form: linear rows and elementary terms over a box, for a batch of instances at once.

Instances of a batch share their structure (which entries and terms exist) and differ in numbers. Every array of
numbers has the instance axis first; a lone program is a batch of one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[Any]


class FormError(ValueError):
    """An expression has no factorable form. `row` and `instance` say where, if known; the objective is row -1."""

    def __init__(self, message: str, row: int | None = None, instance: int | None = None) -> None:
        super().__init__(message)
        self.row = row
        self.instance = instance


def sum_by(index: Array, values: Array, size: int) -> Array:
    """Add up the columns of `values` that share an index, for each instance."""
    batch = len(values)
    flat = (index + size * np.arange(batch)[:, None]).ravel()
    return np.bincount(flat, values.ravel(), batch * size).astype(float, copy=False).reshape(batch, size)


def max_by(index: Array, values: Array, start: Array) -> Array:
    """Raise the columns of `start` to the largest of the `values` with their index. NaN counts for nothing."""
    result = np.array(start, dtype=float, order="C")
    flat = (index + result.shape[1] * np.arange(len(result))[:, None]).ravel()
    np.maximum.at(result.reshape(-1), flat, np.where(np.isnan(values), -np.inf, values).ravel())
    return result


@dataclass(frozen=True, eq=False)
class Rows:
    """Linear rows lo ≤ G z ≤ hi, with G as coordinates sorted by row. No coordinate is repeated."""

    row: Array
    col: Array
    val: Array
    lo: Array
    hi: Array

    @staticmethod
    def none(batch: int = 1) -> Rows:
        index, numbers = np.zeros(0, int), np.zeros((batch, 0))
        return Rows(index, index, numbers, numbers, numbers)

    @staticmethod
    def of(row: Array, col: Array, val: Array, lo: Array, hi: Array) -> Rows:
        """Rows from coordinates in any order. Repeated coordinates add up."""
        width = int(col.max(initial=0)) + 1
        keys, where = np.unique(row.astype(np.int64) * width + col, return_inverse=True)
        return Rows(keys // width, keys % width, sum_by(where, val, len(keys)), lo, hi)

    @staticmethod
    def from_matrix(matrix: Any, lo: Any, hi: Any) -> Rows:
        """The rows of one instance, from a dense or sparse matrix."""
        entries = sp.csr_array(matrix).tocoo()
        lo, hi = (np.broadcast_to(np.asarray(side, float), entries.shape[:1])[None] for side in (lo, hi))
        return Rows(entries.row.astype(int), entries.col.astype(int), entries.data.astype(float)[None], lo, hi)

    @staticmethod
    def join(parts: Sequence[Rows]) -> Rows:
        """One set of rows below the other. A batch of one is repeated to match the rest."""
        batch = max(len(part.lo) for part in parts)
        starts = np.cumsum([0] + [part.count for part in parts])

        def numbers(arrays: list[Array]) -> Array:
            return np.hstack([a if len(a) == batch else np.repeat(a, batch, axis=0) for a in arrays])

        return Rows(
            np.concatenate([part.row + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.col for part in parts]),
            numbers([part.val for part in parts]),
            numbers([part.lo for part in parts]),
            numbers([part.hi for part in parts]),
        )

    @property
    def count(self) -> int:
        return int(self.lo.shape[1])

    @property
    def starts(self) -> Array:
        """Where each row's entries begin, and where the last one's end."""
        return np.searchsorted(self.row, np.arange(self.count + 1))

    def __getitem__(self, instances: slice | Array) -> Rows:
        return Rows(self.row, self.col, self.val[instances], self.lo[instances], self.hi[instances])

    def keep(self, mask: Array) -> Rows:
        entries = mask[self.row]
        row = (np.cumsum(mask) - 1)[self.row[entries]]
        return Rows(row, self.col[entries], self.val[:, entries], self.lo[:, mask], self.hi[:, mask])

    def touching(self, variables: Array) -> Array:
        """Mask of the rows that hold any variable of a mask."""
        return np.bincount(self.row[variables[self.col]], minlength=self.count) > 0

    def activity(self, points: Array) -> Array:
        """G z for each instance."""
        return sum_by(self.row, self.val * points[:, self.col], self.count)

    def transposed(self, multipliers: Array, size: int) -> Array:
        """Gᵀ y for each instance."""
        return sum_by(self.col, self.val * multipliers[:, self.row], size)

    def matrix(self, size: int, instance: int = 0) -> sp.csr_array:
        return sp.csr_array((self.val[instance].copy(), self.col.copy(), self.starts), shape=(self.count, size))


@dataclass(frozen=True, eq=False)
class Terms:
    """Elementary terms z[out] = op(z[a], z[b]; p). A term of one argument has b = a; p is a power's exponent.

    `side` is +1 where z[out] ≥ op(…) is convex and says enough, -1 likewise for ≤, and 0 for a nonconvex term.
    """

    op: Array
    out: Array
    a: Array
    b: Array
    p: Array
    side: Array

    @staticmethod
    def none(batch: int = 1) -> Terms:
        index = np.zeros(0, int)
        return Terms(index, index, index, index, np.zeros((batch, 0)), index)

    @staticmethod
    def join(parts: Sequence[Terms]) -> Terms:
        batch = max(len(part.p) for part in parts)
        op, out, a, b, side = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("op", "out", "a", "b", "side")
        )
        return Terms(op, out, a, b, np.hstack([np.broadcast_to(t.p, (batch, t.count)) for t in parts]), side)

    @property
    def count(self) -> int:
        return len(self.op)

    def keep(self, which: Array) -> Terms:
        return Terms(self.op[which], self.out[which], self.a[which], self.b[which], self.p[:, which], self.side[which])

    def renumber(self, index: Array) -> Terms:
        return replace(self, out=index[self.out], a=index[self.a], b=index[self.b])


@dataclass(frozen=True, eq=False)
class Form:
    """The programs  min cost·z + offset  over  lb ≤ z ≤ ub, `rows`, `terms` and integrality.

    An auxiliary variable is the `out` of one term, or the sum that one row defines: `defines[i]` is that variable for
    row i, and -1 for a row that is a constraint. An auxiliary variable comes after those that define it.
    """

    lb: Array
    ub: Array
    integer: Array
    cost: Array
    offset: Array
    rows: Rows
    defines: Array
    terms: Terms

    @staticmethod
    def linear(lb: Any, ub: Any, rows: Rows | None = None, cost: Any = 0.0, offset: Any = 0.0) -> Form:
        """Linear programs. Bounds with one axis make a batch of one."""
        lb, ub = np.atleast_2d(np.asarray(lb, float)), np.atleast_2d(np.asarray(ub, float))
        batch, size = lb.shape
        rows = Rows.none(batch) if rows is None else rows
        cost, offset = np.zeros((batch, size)) + cost, np.zeros(batch) + offset
        return Form(lb, ub, np.zeros(size, bool), cost, offset, rows, np.full(rows.count, -1), Terms.none(batch))

    def __len__(self) -> int:
        return len(self.lb)

    @property
    def size(self) -> int:
        return len(self.integer)

    @property
    def entries(self) -> int:
        """About how many coefficients one instance's hull has."""
        return len(self.rows.col) + 12 * self.terms.count

    @property
    def auxiliary(self) -> Array:
        """Mask of the variables that a term or a row defines."""
        mask = np.zeros(self.size, bool)
        mask[self.terms.out] = mask[self.defines[self.defines >= 0]] = True
        return mask

    def __getitem__(self, instances: int | slice | Array) -> Form:
        """Some of the instances, still as a batch."""
        pick = slice(instances, instances + 1) if isinstance(instances, int | np.integer) else instances
        terms = replace(self.terms, p=self.terms.p[pick])
        numbers = self.cost[pick], self.offset[pick], self.rows[pick]
        return Form(self.lb[pick], self.ub[pick], self.integer, *numbers, self.defines, terms)

    def laid_out(self) -> Form:
        """With the numbers of each instance adjacent in memory. NumPy rounds a sum by the layout of its array."""

        def adjacent(numbers: Array) -> Array:
            return numbers if 0 in numbers.strides else np.ascontiguousarray(numbers)

        rows = Rows(self.rows.row, self.rows.col, *map(adjacent, (self.rows.val, self.rows.lo, self.rows.hi)))
        lb, ub, cost, p = map(adjacent, (self.lb, self.ub, self.cost, self.terms.p))
        return replace(self, lb=lb, ub=ub, cost=cost, rows=rows, terms=replace(self.terms, p=p))

    def within(self, lb: Array, ub: Array) -> Form:
        """Intersect the bounds of the leading variables with a box, shared or by instance."""
        count = min(np.shape(lb)[-1], self.size)
        low, high = self.lb.copy(), self.ub.copy()
        low[:, :count] = np.maximum(low[:, :count], lb[..., :count])
        high[:, :count] = np.minimum(high[:, :count], ub[..., :count])
        return replace(self, lb=low, ub=high)

    def fixing(self, variables: Array, values: Array) -> Form:
        """Set some variables (a mask or indices) to values, whatever their bounds were."""
        lb, ub = self.lb.copy(), self.ub.copy()
        lb[:, variables] = ub[:, variables] = values
        return replace(self, lb=lb, ub=ub)

    def with_rows(self, *rows: Rows) -> Form:
        joined = Rows.join([self.rows, *rows])
        return replace(self, rows=joined, defines=np.r_[self.defines, np.full(joined.count - self.rows.count, -1)])

    def keep_rows(self, mask: Array) -> Form:
        return replace(self, rows=self.rows.keep(mask), defines=self.defines[mask])

    def with_variables(self, lb: Any, ub: Any, cost: Any = 0.0) -> Form:
        """Append continuous variables, as many as the last axis of `lb` is long."""
        shape = len(self), np.shape(lb)[-1]
        pairs = (self.lb, lb), (self.ub, ub), (self.cost, cost)
        lb, ub, cost = (np.hstack([old, np.broadcast_to(new, shape)]) for old, new in pairs)
        return replace(self, lb=lb, ub=ub, cost=cost, integer=np.r_[self.integer, np.zeros(shape[1], bool)])

    def keep_variables(self, mask: Array) -> Form:
        """The variables of a mask, with the rows and terms that hold no other."""
        index = np.cumsum(mask) - 1
        inside = self.keep_rows(~self.rows.touching(~mask))
        terms = self.terms.keep(mask[self.terms.out] & mask[self.terms.a] & mask[self.terms.b]).renumber(index)
        rows = replace(inside.rows, col=index[inside.rows.col])
        defines = np.where(inside.defines >= 0, index[inside.defines], -1)
        columns = self.lb[:, mask], self.ub[:, mask], self.integer[mask], self.cost[:, mask]
        return Form(*columns, self.offset, rows, defines, terms)

    def relax_integers(self) -> Form:
        return replace(self, integer=np.zeros(self.size, bool))

    def objective(self, points: Array) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.cost, points[:, : self.size]) + self.offset)


def overlay(forms: Sequence[Form], places: Sequence[Array], size: int) -> Form:
    """Lay forms over one vector of `size` variables: variable j of a form goes to its place[j].

    Where variables meet, bounds intersect and costs add. A batch of one is repeated to match the rest.
    """
    batch = max(len(form) for form in forms)
    where = np.concatenate(places)

    def gathered(name: str) -> Array:
        return np.hstack([np.broadcast_to(getattr(form, name), (batch, form.size)) for form in forms])

    integer = np.zeros(size, bool)
    integer[where[np.concatenate([form.integer for form in forms])]] = True
    pairs = list(zip(forms, places, strict=True))
    unbounded = np.full((batch, size), -np.inf)
    return Form(
        max_by(where, gathered("lb"), unbounded),
        -max_by(where, -gathered("ub"), unbounded),
        integer,
        sum_by(where, gathered("cost"), size),
        sum((form.offset for form in forms), np.zeros(batch)),
        Rows.join([replace(form.rows, col=place[form.rows.col]) for form, place in pairs]),
        np.concatenate([np.append(place, -1)[form.defines] for form, place in pairs]),
        Terms.join([form.terms.renumber(place) for form, place in pairs]),
    )


def flatten(form: Form) -> Form:
    """All instances side by side as one program: variable j of instance i becomes i · size + j."""
    rows, terms, batch = form.rows, form.terms, len(form)

    def shifted(index: Array, step: int) -> Array:
        return np.asarray(index + step * np.arange(batch)[:, None]).ravel()

    val, lo, hi, p, lb, ub, cost = (
        np.reshape(a, (1, -1)) for a in (rows.val, rows.lo, rows.hi, terms.p, form.lb, form.ub, form.cost)
    )
    out, a, b = (shifted(index, form.size) for index in (terms.out, terms.a, terms.b))
    return Form(
        lb,
        ub,
        np.tile(form.integer, batch),
        cost,
        form.offset.sum(keepdims=True),
        Rows(shifted(rows.row, rows.count), shifted(rows.col, form.size), val, lo, hi),
        np.where(np.tile(form.defines, batch) >= 0, shifted(form.defines, form.size), -1),
        Terms(np.tile(terms.op, batch), out, a, b, p, np.tile(terms.side, batch)),
    )
