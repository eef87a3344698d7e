"""The parts of the matrix form (P): sets and scenarios."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import scipy.sparse as sp

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.program.program import ByFamily, Part, Program
from relaxations import Form, FormError, factorize
from relaxations.form import Array


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def _as_written(symbols: Any, relations: list[Any]) -> ca.Function:
    kind = type(symbols)
    function = ca.Function("set", [symbols, kind(0, 1)], [ca.densify(ca.veccat(*map(kind, relations))), kind(0)])
    return function.expand() if kind is ca.MX else function


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Set:
    """The points within bounds that satisfy CasADi relations.

    Parameters
    ----------
    variables
        A column of CasADi symbols (SX, or MX that expands), or a dimension for a plain box.
    constraints
        Relations in those symbols, scalar or vector.
    lb, ub, integer
        Bounds, and a bool or a mask of the integer variables.

    Examples
    --------
    >>> y = ca.SX.sym("y", 3)
    >>> Set(y, [y[2] == y[0] * y[1]], lb=0, ub=[4, 4, 16])
    Set(3 variables, 1 constraints)
    """

    size: int
    _part: Part
    _written: ca.Function | None = None
    """(variables, nothing) -> (relations, 0), if the user gave any relations."""

    def __init__(
        self, variables: Any, constraints: Any = (), *, lb: Any = -np.inf, ub: Any = np.inf, integer: Any = False
    ) -> None:
        rows = checks.relations(constraints, "a constraint of a Set")
        if isinstance(variables, int | np.integer) and variables >= 0:
            if rows:
                raise ModelError("a Set with constraints needs the CasADi symbols that they are in, not a dimension")
            labels = [f"variable {j}" for j in range(variables)]
        elif isinstance(variables, ca.SX | ca.MX) and variables.is_valid_input() and min(variables.shape) <= 1:
            variables = ca.vec(variables)
            labels = [str(variables[j]) for j in range(variables.numel())]
        else:
            raise ModelError("the variables of a Set must be a column of CasADi symbols, or a dimension")
        low, high, whole = checks.box(lb, ub, integer, (len(labels),), labels, "a Set")
        names = [f"constraint {k}" + f"[{i}]" * (r.numel() > 1) for k, r in enumerate(rows) for i in range(r.numel())]
        try:
            symbols = ca.SX.sym("z", len(labels)) if isinstance(variables, int | np.integer) else variables
            form = factorize(symbols, rows, lb=low, ub=high, integer=whole)
        except FormError as error:
            raise ModelError(f"{'a Set' if error.row is None else names[error.row] + ' of a Set'}: {error}") from None
        padding = [""] * (form.size - len(labels)), [""] * (form.rows.count - len(names))
        part = Part(form, (*labels, *padding[0]), (*names, *padding[1]))
        self._fill(len(labels), part, _as_written(symbols, rows) if names else None)

    def _fill(self, size: int, part: Part, written: ca.Function | None) -> Set:
        vars(self).update(size=size, _part=part, _written=written)
        return self

    @classmethod
    def _of(cls, size: int, part: Part, written: ca.Function | None = None) -> Set:
        """The set whose variables are the first `size` of a form."""
        return cls.__new__(cls)._fill(size, part, written)

    @property
    def _form(self) -> Form:
        return self._part.form

    @property
    def lb(self) -> Array:
        return _read_only(self._form.lb[0, : self.size])

    @property
    def ub(self) -> Array:
        return _read_only(self._form.ub[0, : self.size])

    @property
    def integer(self) -> Array:
        return _read_only(self._form.integer[: self.size])

    def __repr__(self) -> str:
        return f"Set({self.size} variables, {int((self._form.defines < 0).sum())} constraints)"


def _matrix(value: Any, rows: int | None, columns: int, what: str, because: str) -> sp.csr_array:
    value = value.sparse() if isinstance(value, ca.DM) else value
    if not sp.issparse(value) or np.iscomplexobj(value):
        value = checks.numbers(value, what)
        if value.size == 0 and value.ndim < 2:
            value = value.reshape((rows or 0, 0) if columns == 0 else (0, columns))
        value = np.atleast_2d(value)
    if value.ndim != 2 or value.shape[1] != columns or rows not in (None, value.shape[0]):
        expected = f"({'any' if rows is None else rows}, {columns})"
        raise ModelError(f"{what} has shape {value.shape}, but it must be {expected}: {because}")
    matrix = sp.csr_array(value, dtype=float, copy=True)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        raise ModelError(f"{what} holds NaN or an infinite value")
    matrix.data.flags.writeable = False
    return matrix


def _vector(value: Any, size: int, what: str, because: str) -> Array:
    vector = checks.numbers(value, what)
    if vector.size != size or max(vector.shape, default=1) != size and size:
        raise ModelError(f"{what} has shape {vector.shape}, but it must have {size} entries: {because}")
    return _read_only(vector.ravel())


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Scenario:
    """One scenario: the cost c·x, with x0 = H x, A x + B y ≤ b, x in the convex set X, and y in Y.

    `c` already holds the scenario's probability, and `b` defaults to 0. Matrices may be NumPy, SciPy sparse, CasADi DM
    or nested lists, and are kept as SciPy sparse arrays.
    """

    c: Array
    H: sp.csr_array
    A: sp.csr_array
    B: sp.csr_array
    b: Array
    X: Set
    Y: Set
    name: str | None

    def __init__(self, c: Any, H: Any, A: Any, B: Any, X: Set, Y: Set, *, b: Any = None, name: Any = None) -> None:
        of = "" if name is None else f" of scenario {name!r}"
        for letter, given in ("X", X), ("Y", Y):
            if not isinstance(given, Set):
                raise ModelError(f"{letter}{of} must be a jdnlp.Set, not {type(given).__name__}")
        in_x = f"X has {X.size} variables"
        c, A = _vector(c, X.size, f"c{of}", in_x), _matrix(A, None, X.size, f"A{of}", in_x)
        count = A.shape[0]
        b = checks.numbers(0.0 if b is None else b, f"b{of}")
        b = np.full(count, b.item()) if b.shape in ((), (1, 1)) else b
        if not np.isfinite(c).all():
            raise ModelError(f"c{of} holds an infinite value")
        fields = {
            "c": c,
            "H": _matrix(H, None, X.size, f"H{of}", in_x),
            "A": A,
            "B": _matrix(B, count, Y.size, f"B{of}", f"A has {count} rows and Y has {Y.size} variables"),
            "b": _vector(b, count, f"b{of}", f"A has {count} rows"),
            "X": X,
            "Y": Y,
            "name": None if name is None else str(name),
        }
        for key, value in fields.items():
            object.__setattr__(self, key, value)

    def __repr__(self) -> str:
        name = "" if self.name is None else f"{self.name!r}, "
        return f"Scenario({name}x: {self.X.size}, y: {self.Y.size}, rows: {len(self.b)})"


class Matrices(NamedTuple):
    """What the user stated of one family's scenarios."""

    X0: Set
    scenarios: tuple[Scenario, ...]


def with_matrices(program: Program, X0: Set, scenarios: Sequence[Scenario]) -> Program:
    """A program that knows the scenarios that it was made of."""
    parts = (Matrices(X0, tuple(scenarios[i] for i in family.members)) for family in program.families)
    return replace(program, source=ByFamily(tuple(parts)))
