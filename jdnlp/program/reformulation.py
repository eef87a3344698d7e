"""Between the matrix form (P) and a family's form in z: `join` goes in, and `split` (Appendix A) comes back out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from jdnlp.base.errors import ModelError
from jdnlp.program.matrices import Scenario, Set
from jdnlp.program.program import Family, Part, Program
from relaxations import Form, Rows, classify, propagate
from relaxations.convexity import in_nonconvex_terms
from relaxations.definitions import above, arguments, below, describe
from relaxations.form import Array, overlay


def _structure(given: Set) -> tuple[object, ...]:
    form = given._form
    arrays = form.integer, form.rows.row, form.rows.col, form.defines, form.terms.op, form.terms.out
    return given.size, given._part.row_names, *(array.tobytes() for array in (*arrays, form.terms.a, form.terms.b))


def _batched(sets: Sequence[Set]) -> Form:
    """Sets of one structure as a batch."""
    forms = [given._form for given in sets]
    lb, ub, cost, val, lo, hi, p = (
        np.vstack(arrays)
        for arrays in zip(
            *((f.lb, f.ub, f.cost, f.rows.val, f.rows.lo, f.rows.hi, f.terms.p) for f in forms), strict=True
        )
    )
    rows, terms = replace(forms[0].rows, val=val, lo=lo, hi=hi), replace(forms[0].terms, p=p)
    return replace(forms[0], lb=lb, ub=ub, cost=cost, offset=np.zeros(len(forms)), rows=rows, terms=terms)


def _commonly_named(sets: Sequence[Set]) -> Part:
    """The first of some sets of one structure. A variable that they call by different names goes by its position."""
    by_variable = enumerate(zip(*{given._part.labels for given in sets}, strict=True))
    labels = tuple(names[0] if len(set(names)) == 1 else f"variable {j}" for j, names in by_variable)
    return replace(sets[0]._part, labels=labels)


def _entries(matrices: Sequence[sp.csr_array]) -> tuple[Array, Array, Array]:
    """Matrices of one shape over the union of their patterns: rows, columns, and values by instance."""
    height, width = matrices[0].shape
    keys = [np.repeat(np.arange(height), np.diff(m.indptr)) * width + m.indices for m in matrices]
    union, where = np.unique(np.concatenate(keys), return_inverse=True)
    values = np.zeros((len(matrices), len(union)))
    values[np.repeat(np.arange(len(keys)), [len(k) for k in keys]), where] = np.concatenate([m.data for m in matrices])
    return union // max(width, 1), union % max(width, 1), values


def _require_convex(X: Form, parts: Sequence[Part], scenarios: Sequence[str]) -> None:
    advice = "X must be convex: move {} to Y"
    for j in np.flatnonzero(X.integer):
        raise ModelError(f"{parts[0].labels[j]} of X in {scenarios[0]} is an integer. {advice.format('it')}")
    tight, empty = propagate(X)
    inputs = ~X.auxiliary & ~empty[:, None]
    judged = replace(X, lb=np.where(inputs, tight.lb, X.lb), ub=np.where(inputs, tight.ub, X.ub))
    if classify(judged).terms.side.all():
        return
    for i, part in enumerate(parts):
        for row in np.flatnonzero(X.defines < 0):
            alone = classify(judged[i].keep_rows((X.defines >= 0) | (np.arange(X.rows.count) == row)))
            used = below(X, np.isin(np.arange(X.size), X.rows.col[X.rows.row == row]))
            for term in alone.terms.out[(alone.terms.side == 0) & used[alone.terms.out]][::-1]:
                raise ModelError(
                    f"{part.row_names[row]} of X in {scenarios[i]} is not provably convex, because of "
                    f"{describe(X, term, part.labels, i)}. {advice.format('this row and its variables')}"
                )


def _family(scenarios: Sequence[Scenario], members: Array, first: Part, n0: int, called: Sequence[str]) -> Family:
    """z = (x0, x, y), with each set's auxiliary variables after its own."""
    X, Y, one, batch = (
        _batched([s.X for s in scenarios]),
        _batched([s.Y for s in scenarios]),
        scenarios[0],
        len(members),
    )
    _require_convex(X, [s.X._part for s in scenarios], called)
    x, y, size = n0 + np.arange(X.size), n0 + X.size + np.arange(Y.size), n0 + X.size + Y.size
    cost = X.cost.copy()
    cost[:, : one.X.size] = [s.c for s in scenarios]
    copy = replace(Form.linear(first.form.lb[:, :n0], first.form.ub[:, :n0]), integer=first.form.integer[:n0])
    form = overlay([copy, replace(X, cost=cost), Y], [np.arange(n0), x, y], size)
    H, A, B = (_entries([getattr(s, letter) for s in scenarios]) for letter in "HAB")
    b, zero, own = np.array([s.b for s in scenarios]), np.zeros((batch, n0)), np.arange(n0)
    links = Rows.of(np.r_[own, H[0]], np.r_[own, x[H[1]]], np.hstack([zero + 1, -H[2]]), zero, zero)
    rows = Rows.of(np.r_[A[0], B[0]], np.r_[x[A[1]], y[B[1]]], np.hstack([A[2], B[2]]), np.full_like(b, -np.inf), b)
    sets = ("X", _commonly_named([s.X for s in scenarios])), ("Y", _commonly_named([s.Y for s in scenarios]))
    labels = [f"{label} of {letter}" if " " in label else label for letter, part in sets for label in part.labels]
    names = [name and f"{name} of {letter}" for letter, part in sets for name in part.row_names]
    names += [f"row {r} of x0 = H x" for r in own] + [f"row {r} of A x + B y <= b" for r in range(b.shape[1])]
    return Family(
        form.with_rows(links, rows),
        (*first.labels[:n0], *labels),
        tuple(names),
        members,
        in_y=np.arange(size) >= n0 + X.size,
        x_and_y=(x[: one.X.size], y[: one.Y.size]),
    )


def join(X0: Set, scenarios: Sequence[Scenario]) -> Program:
    """Group scenarios into families by their structure."""
    names = tuple(str(index) if s.name is None else s.name for index, s in enumerate(scenarios))
    called = [f"scenario {index if s.name is None else repr(s.name)}" for index, s in enumerate(scenarios)]
    keys = {id(given): given for s in scenarios for given in (s.X, s.Y)}
    kinds: dict[object, int] = {}
    kind = {key: kinds.setdefault(_structure(given), len(kinds)) for key, given in keys.items()}
    groups: dict[object, list[int]] = {}
    for index, s in enumerate(scenarios):
        if s.H.shape[0] != X0.size:
            raise ModelError(f"H of {called[index]} has shape {s.H.shape}, but X0 has {X0.size} variables")
        groups.setdefault((kind[id(s.X)], kind[id(s.Y)], len(s.b)), []).append(index)
    first = Part(
        X0._form,
        tuple(f"{label} of X0" if " " in label else label for label in X0._part.labels),
        tuple(name and (name if name.endswith("X0") else f"{name} of X0") for name in X0._part.row_names),
    )
    families = tuple(
        _family([scenarios[i] for i in group], np.array(group), first, X0.size, [called[i] for i in group])
        for group in groups.values()
    )
    return Program(first, X0.size, families, names)


def complicating(family: Family, classified: Form, n0: int) -> Array:
    """Mask of y: the variables of nonconvex terms, the integer recourse, and whatever the user put in Y."""
    recourse = np.arange(classified.size) >= n0
    return np.asarray(family.in_y | in_nonconvex_terms(classified) | (classified.integer & recourse))


@dataclass(frozen=True, eq=False)
class Split:
    """Appendix A for one family. A variable of y that is in x0, in the cost or in a convex term has a copy in x.

    x ends with a variable fixed at 1 if the cost has a constant.
    """

    family: Family
    n0: int
    in_x: Array
    in_y: Array
    constant: bool

    @staticmethod
    def of(family: Family, classified: Form, n0: int) -> Split:
        in_y = complicating(family, classified, n0)
        in_x = ~in_y | (family.form.cost != 0).any(axis=0) | (np.arange(len(in_y)) < n0)
        for defined, parts in arguments(family.form).items():
            in_x[parts] |= not in_y[defined]
        return Split(family, n0, in_x, in_y, bool(family.form.offset.any()))

    def x_and_y(self, z: Array) -> tuple[Array, Array]:
        if self.family.x_and_y is not None:
            return z[:, self.family.x_and_y[0]], z[:, self.family.x_and_y[1]]
        return np.hstack([z[:, self.in_x], np.ones((len(z), int(self.constant)))]), z[:, self.in_y]

    def scenario(self, instance: int, name: str, tight: Form) -> Scenario:
        """One scenario's matrices. `tight` lends its bounds, on which convexity may rest."""
        form, in_x, in_y = self.family.form[instance], self.in_x, self.in_y
        inputs, tight = ~form.auxiliary, tight[instance]
        form = replace(form, lb=np.where(inputs, tight.lb, form.lb), ub=np.where(inputs, tight.ub, form.ub))
        in_Y = ~form.rows.touching(~in_y)
        in_X = ~in_Y & (~form.rows.touching(in_y) | (form.defines >= 0))
        X = replace(form.keep_rows(in_X), terms=form.terms.keep(~in_y[form.terms.out])).relax_integers()
        # In X a copy has no definition to be bounded by.
        X = replace(X, lb=np.where(in_y, tight.lb, X.lb), ub=np.where(in_y, tight.ub, X.ub))
        X = X.keep_variables(in_x).with_variables(np.ones(int(self.constant)), 1.0, cost=form.offset[0])
        Y = form.keep_rows(in_Y).keep_variables(in_y)
        linking, copied = form.rows.keep(~in_X & ~in_Y), np.flatnonzero(in_x & in_y)
        G, ties = linking.matrix(form.size), sp.eye_array(form.size, format="csr")[copied]
        upper, lower = np.flatnonzero(linking.hi[0] < np.inf), np.flatnonzero(linking.lo[0] > -np.inf)
        G = sp.vstack([G[upper], -G[lower]], format="csr")
        A = sp.vstack([G @ sp.diags_array(1.0 * ~in_y), ties, -ties], format="csr")[:, np.flatnonzero(in_x)]
        B = sp.vstack([G, -ties, ties], format="csr")[:, np.flatnonzero(in_y)]
        A.resize((A.shape[0], X.size))
        b = np.r_[linking.hi[0, upper], -linking.lo[0, lower], np.zeros(2 * len(copied))]
        sets = self._set(X, in_x, in_X), self._set(Y, in_y, in_Y)
        return Scenario(X.cost[0], sp.eye_array(self.n0, X.size), A, B, *sets, b=b, name=name)

    def _set(self, form: Form, variables: Array, rows: Array) -> Set:
        labels = [self.family.labels[j] or "auxiliary" for j in np.flatnonzero(variables)]
        names = tuple(self.family.row_names[r] for r in np.flatnonzero(rows))
        plain = replace(form, cost=np.zeros_like(form.cost), offset=np.zeros(1))
        return Set._of(form.size, Part(plain, (*labels, "one")[: form.size], names))


def first_stage_part(form: Form, n0: int) -> tuple[Array, Array]:
    """Masks of the variables and rows that are the same function of x0 alone in every instance."""
    rows, terms = form.rows, form.terms
    steady = ((rows.lo == rows.lo[0]) & (rows.hi == rows.hi[0])).all(axis=0)
    steady[rows.row[(rows.val != rows.val[0]).any(axis=0)]] = False
    varying = ~form.auxiliary & (np.arange(form.size) >= n0)
    varying[form.defines[(form.defines >= 0) & ~steady]] = True
    varying[terms.out[(terms.p != terms.p[0]).any(axis=0)]] = True
    varying = above(form, varying)
    return ~varying, steady & ~rows.touching(varying) & rows.touching(~varying)
