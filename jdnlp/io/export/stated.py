"""The extensive form as other tools state one: named variables, and rows that are a linear part plus an expression."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jdnlp.io.export import graph
from jdnlp.io.export.graph import Node, Value
from jdnlp.io.export.joined import Joined, joined
from jdnlp.io.export.names import Name
from jdnlp.program.domains import INFINITE
from jdnlp.program.program import Program
from relaxations import OPERATIONS, Form
from relaxations.definitions import by_operation, describe
from relaxations.operations import Operation
from relaxations.propagation import enclose

ROUNDED = 1e-9
"""An interval that reaches this far out of a domain does so by its outward rounding."""

Combination = dict[Node | None, float]
"""Multiples of nodes, and under None a constant."""


class Variable(NamedTuple):
    name: Name
    lb: float
    ub: float
    integer: bool
    initial: float | None

    @property
    def is_binary(self) -> bool:
        return self.integer and (self.lb, self.ub) == (0, 1)


class Body(NamedTuple):
    linear: dict[int, float]
    """Coefficients by the variable's number."""
    nonlinear: Node | None


class Row(NamedTuple):
    name: Name
    body: Body
    relation: str
    """"<=", ">=" or "="."""
    side: float


@dataclass(frozen=True, eq=False)
class Stated:
    variables: list[Variable]
    rows: list[Row]
    objective: Body
    offset: float
    sense: int
    """-1 if the objective is maximised."""
    nonlinearity: str | None
    """Words for one nonlinear term and its place, if there is any."""

    @property
    def expressions(self) -> list[Value]:
        """The nonlinear parts."""
        return [body.nonlinear for body in (*(row.body for row in self.rows), self.objective) if body.nonlinear]


def _applied(operation: Operation, a: Value, b: Value, p: float) -> Value:
    """An argument is a number where a scenario's data leave no variable in it. Outside the domain, NaN comes back."""
    numbers = [x for x in (a, b) if not isinstance(x, Node)]
    if len(numbers) == 2:
        with np.errstate(all="ignore"):
            return float(operation.value(*np.array([a, b, p])))
    if numbers and numbers[0] < operation.edge(np.array(p)):
        return math.nan
    value: Value = operation.scip(graph, a, b, p)
    return value


class _Expressions:
    """Each variable of a form as a combination of the named ones and of terms.

    Equal terms are one node, so that a term in the first stage alone is stated once, and not for each scenario.
    """

    def __init__(self, whole: Joined) -> None:
        form, terms = whole.form, whole.form.terms
        self._whole, self._known = whole, dict[Any, Any]()
        self._entries = form.rows.starts.tolist(), form.rows.col.tolist(), form.rows.val[0].tolist()
        self.values: dict[int, Combination] = {
            j: {Node("variable", variable=k): 1.0} for k, j in enumerate(whole.variables)
        }
        self._origins: dict[Node, int] = {}
        self.undefined = False
        """Whether some term has no value at any point."""
        columns = (array.tolist() for array in (terms.op, terms.a, terms.b, terms.p[0]))
        by_term = dict(zip(terms.out.tolist(), zip(*columns, strict=True), strict=True))
        by_row = {j: row for row, j in enumerate(form.defines.tolist())}
        for j in np.flatnonzero(form.auxiliary).tolist():
            self.values[j] = self._term(j, *by_term[j]) if j in by_term else self._sum(j, by_row[j])

    def entries(self, row: int) -> Iterable[tuple[int, float]]:
        starts, col, val = self._entries
        return zip(col[starts[row] : starts[row + 1]], val[starts[row] : starts[row + 1]], strict=True)

    def combined(self, entries: Iterable[tuple[int, float]], constant: float = 0.0) -> Combination:
        total: Combination = {None: constant}
        for j, factor in entries:
            for node, coefficient in self.values[j].items():
                total[node] = total.get(node, 0.0) + factor * coefficient
        return {node: coefficient for node, coefficient in total.items() if coefficient}

    def _sum(self, defined: int, row: int) -> Combination:
        entries = dict(self.entries(row))
        own = entries.pop(defined)
        return self.combined(((j, -c / own) for j, c in entries.items()), float(self._whole.form.rows.lo[0, row]) / own)

    def _argument(self, j: int) -> Value:
        if (key := frozenset(self.values[j].items())) not in self._known:
            parts = self.values[j]
            summands: list[Value] = [c * node for node, c in parts.items() if node]
            self._known[key] = graph.total(summands + [c for node, c in parts.items() if not node])
        value: Value = self._known[key]
        return value

    def _term(self, out: int, op: int, first: int, second: int, p: float) -> Combination:
        a, b = self._argument(first), self._argument(second)
        if (key := (op, a, b, p)) not in self._known:
            self._known[key] = _applied(OPERATIONS[op], a, b, p)
        if isinstance(value := self._known[key], Node):
            self._origins.setdefault(value, out)
            return {value: 1.0}
        self.undefined |= not math.isfinite(value)
        return {None: value} if value and math.isfinite(value) else {}

    def described(self, expression: Node) -> str:
        """The outermost term of an expression."""
        names = self._whole.variables
        term = next(self._origins[node] for node in graph.ordered([expression])[::-1] if node in self._origins)
        return describe(self._whole.form, term, [str(names.get(j, "")) for j in range(self._whole.form.size)])


def _body(combination: Combination) -> Body:
    parts = [(node, c) for node, c in combination.items() if node]
    nonlinear = graph.total([c * node for node, c in parts if node.variable < 0])
    linear = {node.variable: c for node, c in parts if node.variable >= 0}
    return Body(linear, nonlinear if isinstance(nonlinear, Node) else None)


def _rows(name: Name, combination: Combination, lo: float, hi: float) -> list[Row]:
    """A row for each side, as not every format has ranges. One with no variable stays only if it fails."""
    body, constant = _body(combination), combination.get(None, 0.0)
    if not (body.linear or body.nonlinear) and lo <= constant <= hi:
        return []
    sides = [("=", lo)] if lo == hi else [(">=", lo)] * (lo > -INFINITE) + [("<=", hi)] * (hi < INFINITE)
    names = [name] if len(sides) == 1 else [name._replace(labels=(*name.labels, end)) for end in ("lb", "ub")]
    return [Row(own, body, relation, side - constant) for own, (relation, side) in zip(names, sides, strict=False)]


def _domains(form: Form, expressions: _Expressions) -> list[Row]:
    """Rows for the domains of roots and logarithms, where the bounds do not imply them.

    Solvers differ on whether a term implies its domain, and SCIP's presolve can fix a variable outside it.
    """
    limits = [
        (j, edge)
        for operation, terms in by_operation(form.terms)
        for a, b, edge in zip(terms.a.tolist(), terms.b.tolist(), operation.edge(terms.p[0]).tolist(), strict=True)
        for j in (a, b)
        if edge > -math.inf
    ]
    least = enclose(form).lb[0] if limits else np.zeros(0)
    needed = {(frozenset(expressions.values[j].items()), edge): j for j, edge in limits if least[j] < edge - ROUNDED}
    return [
        row
        for k, ((_, edge), j) in enumerate(needed.items())
        for row in _rows(Name("domain", (k,)), expressions.values[j], edge, math.inf)
    ]


def stated(program: Program) -> Stated:
    whole = joined(program)
    form, expressions = whole.form, _Expressions(whole)
    lb = np.where(form.lb[0] > -INFINITE, form.lb[0], -np.inf).tolist()
    ub = np.where(form.ub[0] < INFINITE, form.ub[0], np.inf).tolist()
    lo, hi, integer = form.rows.lo[0].tolist(), form.rows.hi[0].tolist(), form.integer.tolist()
    hints = [None if math.isnan(hint) else hint for hint in whole.initial.tolist()]
    variables = [Variable(name, lb[j], ub[j], integer[j], hints[j]) for j, name in whole.variables.items()]

    rows = []
    for r, name in whole.rows.items():
        rows += _rows(name, expressions.combined(expressions.entries(r)), lo[r], hi[r])
    rows += _domains(form, expressions)
    for j in np.flatnonzero(form.auxiliary & (np.isfinite(lb) | np.isfinite(ub))).tolist():
        rows += _rows(Name("range", (j,)), expressions.values[j], lb[j], ub[j])
    goal = expressions.combined(enumerate((program.sense * form.cost[0]).tolist()), program.sense * form.offset.item())
    objective = _body(goal)
    if expressions.undefined:
        rows += _rows(Name("a term outside its domain"), {}, 1.0, math.inf)

    places = [("the objective", objective), *((row.name, row.body) for row in rows)]
    terms = (f"{place} holds {expressions.described(body.nonlinear)}" for place, body in places if body.nonlinear)
    return Stated(variables, rows, objective, goal.get(None, 0.0), program.sense, next(terms, None))
