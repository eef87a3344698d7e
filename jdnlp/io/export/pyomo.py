"""The extensive form as a Pyomo model."""

from __future__ import annotations

import keyword
import math
import operator
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression

from jdnlp.base.labels import text
from jdnlp.io.export import graph
from jdnlp.io.export.graph import Node
from jdnlp.io.export.names import Name, spelt
from jdnlp.io.export.stated import Body, Row, Stated

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda *summands: SumExpression(list(summands)),
    **{"product": operator.mul, "quotient": operator.truediv, "power": operator.pow, "abs": abs},
    **{name: getattr(pyo, name) for name in ("sqrt", "exp", "log", "sin", "cos")},
}

Members = dict[Hashable, int]
"""The variables or rows of one component: for each index, the number."""


def _flat(key: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    """An index as Pyomo holds it, which has no tuple inside it and no None."""
    parts = (_flat(part) if isinstance(part, tuple) else (text(part) if part is None else part,) for part in key)
    return tuple(label for part in parts for label in part)


def _components(names: Sequence[Name]) -> list[tuple[str, Members]]:
    """Names of one stem and one stage make a component, and a repeat starts another. With no index the key is None."""
    found: dict[tuple[Any, ...], Members] = {}
    seen = Counter[Hashable]()
    for k, name in enumerate(names):
        key = _flat(name.key)
        kind = name.stem, name.scenario is None, not key
        seen[kind, key] += 1
        members = found.setdefault((*kind, seen[kind, key]), {})
        members[key if len(key) > 1 else key[0] if key else None] = k
    return [(stem, members) for (stem, *_), members in found.items()]


def _index(members: Members) -> list[Any]:
    if None in members:
        return []
    lengths = {len(key) if isinstance(key, tuple) else 1 for key in members}
    return [pyo.Set(initialize=list(members), dimen=lengths.pop() if len(lengths) == 1 else None)]


def _attribute(model: Any, stem: str) -> str:
    """A name that can follow `model.`, and hides nothing there."""
    name = "".join(c if f"_{c}".isidentifier() else "_" for c in stem)
    name = name if name.isidentifier() else f"_{name}"
    return name + "_" * (keyword.iskeyword(name) or hasattr(model, name))


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


def _expressions(stated: Stated, variables: dict[int, Any], model: Any, called: str) -> dict[Node, Any]:
    """Each node as Pyomo's. The common ones are named expressions, which writers state once."""
    common = {node: k for k, node in enumerate(graph.common(stated.expressions))}
    if common:
        model.add_component(called, pyo.Expression(range(len(common))))
    made: dict[Node, Any] = {}
    for node in graph.ordered(stated.expressions):
        arguments = (made[argument] if isinstance(argument, Node) else argument for argument in node.arguments)
        made[node] = variables[node.variable] if node.variable >= 0 else _FUNCTIONS[node.kind](*arguments)
        if node in common:
            model.component(called)[common[node]] = made[node]
            made[node] = model.component(called)[common[node]]
    return made


def concrete_model(stated: Stated) -> Any:
    model, variables = pyo.ConcreteModel("extensive form"), dict[int, Any]()
    columns, rows = (_components([item.name for item in items]) for items in (stated.variables, stated.rows))
    stems = [*(stem for stem, _ in (*columns, *rows)), "objective", "common"]
    *called, objective, common = spelt(stems, lambda stem: _attribute(model, stem))

    for name, (_, members) in zip(called, columns, strict=False):
        model.add_component(name, component := pyo.Var(*_index(members)))
        for key, j in members.items():
            own, entry = stated.variables[j], variables.setdefault(j, component[key])
            entry.domain = pyo.Binary if own.is_binary else pyo.Integers if own.integer else pyo.Reals
            entry.bounds = _finite(own.lb), _finite(own.ub)
            entry.set_value(own.initial, skip_validation=True)
    made = _expressions(stated, variables, model, common)

    def expression(body: Body) -> Any:
        """One with no variable is 0 times the first, as Pyomo takes no plain number for a constraint."""
        terms = [MonomialTermExpression((c, variables[j])) for j, c in (body.linear or {0: 0.0}).items()]
        if body.nonlinear is None:
            return LinearExpression(terms)
        return LinearExpression(terms) + made[body.nonlinear] if body.linear else made[body.nonlinear]

    def relation(row: Row) -> Any:
        return {"<=": operator.le, ">=": operator.ge, "=": operator.eq}[row.relation](expression(row.body), row.side)

    for name, (_, members) in zip(called[len(columns) :], rows, strict=True):
        model.add_component(name, component := pyo.Constraint(*_index(members)))
        for key, r in members.items():
            component[key] = relation(stated.rows[r])
    sense = pyo.minimize if stated.sense > 0 else pyo.maximize
    model.add_component(objective, pyo.Objective(expr=expression(stated.objective) + stated.offset, sense=sense))
    return model
