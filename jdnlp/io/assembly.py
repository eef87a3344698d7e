"""States a `Model` from scenarios that were written out in full: the numbers that differ become its parameters."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.base.symbols import name_of
from jdnlp.base.tolerances import FEASIBILITY
from jdnlp.io.nl_expressions import lost_domains
from jdnlp.modelling.instructions import column
from jdnlp.modelling.model import Model
from jdnlp.program.program import ByFamily, Part, Program
from jdnlp.program.sides import agreed
from relaxations.form import Array, overlay

Numbers = float | Array
"""One number, or one for each scenario."""

INFINITY = 1e20
"""A bound this large is no bound, as for every solver that reads these files."""


def _sides(lower: Numbers, upper: Numbers) -> tuple[Array, Array]:
    return np.where(lower <= -INFINITY, -np.inf, lower), np.where(upper >= INFINITY, np.inf, upper)


class Assembly:
    """A model in the making, with its data."""

    def __init__(self) -> None:
        self.model = Model()
        self._data: dict[str, Array] = {}
        self._parameters: dict[bytes, ca.SX] = {}

    def number(self, values: Numbers, name: str) -> Any:
        """A float if all scenarios agree, or else a parameter. Numbers that vary alike share one."""
        if isinstance(values, float):
            return values
        if (values == values.flat[0]).all():
            return float(values.flat[0])
        if (content := values.tobytes()) not in self._parameters:
            name += f" ({len(self._data)})" * (name in self._data)
            self._parameters[content], self._data[name] = self.model.parameter(name), values
        return self._parameters[content]

    def _bound_rows(self, symbol: ca.SX, lower: Array, upper: Array) -> None:
        if lower.min() < lower.max():
            self.row(f"lb of {symbol}", symbol, lower, np.inf)
        if upper.min() < upper.max():
            self.row(f"ub of {symbol}", symbol, -np.inf, upper)

    def variable(
        self, name: str, lower: Numbers, upper: Numbers, *, integer: bool, first: bool, initial: float | None = None
    ) -> ca.SX:
        """Declare a variable with its widest bounds. A bound that differs between scenarios is a row as well."""
        lower, upper = _sides(lower, upper)
        declare = self.model.first_stage if first else self.model.second_stage
        symbol = declare(name, lb=lower.min(), ub=upper.max(), integer=integer, initial=initial)
        self._bound_rows(symbol, lower, upper)
        return symbol

    def indexed(
        self, name: str, labels: list[Any], lower: Array, upper: Array, integer: list[bool], initial: list[float], *,
        first: bool,
    ) -> list[ca.SX]:  # fmt: skip
        """Likewise a variable with labels, whose bounds go by scenario and entry. Gives its entries."""
        lower, upper = _sides(lower, upper)
        declare = self.model.first_stage if first else self.model.second_stage
        hints = {label: value for label, value in zip(labels, initial, strict=True) if np.isfinite(value)} or None
        array = declare(name, (labels,), lb=lower.min(axis=0), ub=upper.max(axis=0), integer=integer, initial=hints)
        symbols = ca.vertsplit(ca.SX(array))
        for entry in zip(symbols, lower.T, upper.T, strict=True):
            self._bound_rows(*entry)
        return list(symbols)

    def linear(self, row: str, terms: Iterable[tuple[Numbers, ca.SX]]) -> ca.SX:
        """The sum of coefficients times variables."""
        return sum((self.number(value, f"{symbol} in {row}") * symbol for value, symbol in terms), ca.SX(0))

    def _misses(self, body: ca.SX, lower: Array, upper: Array, largest: Numbers) -> tuple[Array, Array]:
        """How far a row is past its sides where it holds no variable, and whether that is within the tolerance."""
        symbols, count = ca.symvar(body), max(map(len, self._data.values()), default=1)
        function = ca.Function("row", [column(symbols)], [ca.densify(body)])
        data = np.array([self._data.get(name_of(symbol), np.zeros(count)) for symbol in symbols])
        values = function(data).full().ravel()
        with np.errstate(invalid="ignore"):
            miss = values - np.clip(values, lower, upper)
            room = FEASIBILITY * np.maximum(np.maximum(largest, 1.0), np.abs(values))
            return miss, np.isfinite(miss) & (np.abs(miss) <= room)

    def _require(self, name: str, body: ca.SX, relation: ca.SX) -> None:
        margins = lost_domains([body], relation) if relation.is_constant() else []
        self.model.subject_to([margin >= 0 for margin in margins] + [relation] if margins else relation, name)

    def row(self, name: str, body: ca.SX, lower: Numbers, upper: Numbers, largest: Numbers = np.nan) -> None:
        """`largest` is the body's largest summand in the scenarios where it holds no variable, and otherwise NaN."""
        lower, upper = _sides(lower, upper)
        if (lower >= INFINITY).any() or (upper <= -INFINITY).any():
            raise ModelError(f"row {name} has an infinite right-hand side that nothing can meet")
        largest = np.nan_to_num(largest) if body.is_constant() else largest
        if not np.isnan(largest).all():
            # CasADi would compare the numbers exactly, but such a row has the tolerance of any other.
            miss, is_met = self._misses(body, lower, upper, largest)
            if is_met.all():
                return
            if not np.isnan(largest).any() and np.isfinite(miss).all():
                self.model.subject_to(ca.SX(self.number(1.0 * ~is_met, f"miss of {name}")) <= 0, name)
                return
            lower, upper = (side + np.where(is_met, miss, 0.0) for side in (lower, upper))
        if (lower == upper).all():
            self._require(name, body, body == self.number(upper, f"right-hand side of {name}"))
            return
        if np.isfinite(lower).any():
            self._require(name, body, body >= self.number(lower, f"lower side of {name}"))
        if np.isfinite(upper).any():
            self._require(name, body, body <= self.number(upper, f"upper side of {name}"))

    def objective(self, expression: ca.SX, sense: int) -> None:
        (self.model.minimize if sense > 0 else self.model.maximize)(expression)

    def program(self, probabilities: Array, names: Sequence[str], *, alone: bool = True) -> Program:
        """The scenarios, which may be only some of a problem's: their probabilities need not sum to 1.

        Unless they are `alone`, x0 must be that of the others, so switches add nothing to it.
        """
        return self.model._statement().program(self._data, probabilities, names, in_x0=alone)


def _content(part: Part) -> tuple[bytes, ...]:
    form, rows, terms = part.form, part.form.rows, part.form.terms
    arrays = form.lb, form.ub, form.defines, *vars(rows).values(), *vars(terms).values()
    return tuple(array.tobytes() for array in arrays)


def merged(
    programs: Sequence[Program], members: Sequence[Array], probabilities: Array, names: Sequence[str]
) -> Program:
    """One program from several with the same x0, each of which holds some of the scenarios."""
    if len(programs) == 1:
        return programs[0]
    n0 = programs[0].n0
    # A design must suit every scenario, so X0 is the intersection of what each program says it is.
    firsts = list({_content(program.first): program.first for program in programs}.values())
    ends = n0 + np.cumsum([0] + [part.form.size - n0 for part in firsts])
    places = [np.r_[np.arange(n0), np.arange(start, end)] for start, end in zip(ends, ends[1:], strict=False)]
    form = overlay([part.form for part in firsts], places, int(ends[-1]))
    labels = firsts[0].labels[:n0] + ("",) * (form.size - n0)
    first = Part(form, labels, tuple(name for part in firsts for name in part.row_names))
    families = tuple(replace(p.families[0], members=indices) for p, indices in zip(programs, members, strict=True))
    source = ByFamily(tuple(program.source for program in programs))
    return agreed(Program(first, n0, families, tuple(names), programs[0].sense, probabilities, source))
