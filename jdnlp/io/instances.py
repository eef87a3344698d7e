"""Makes one problem of scenarios that were each stated in full, as .nl files and Pyomo models are."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.base.text import blaming
from jdnlp.io.assembly import Assembly, merged
from jdnlp.io.nl_expressions import Expression, Symbol, evaluated
from jdnlp.io.nl_file import Instance
from jdnlp.io.ordered_sets import Member, add_ordered_set
from jdnlp.program.problem import Problem
from jdnlp.program.program import Evaluator
from jdnlp.scenarios.table import ScenarioTable
from relaxations import Form, Rows, propagate
from relaxations.form import Array

Indexed = Mapping[str, Mapping[str, Hashable]]
"""Variables with an index: for each, its entries' names and their labels."""

_FREE = -np.inf, np.inf


def _natural(name: str) -> list[Any]:
    """A sort key that puts x[2] before x[10]."""
    return [(len(part), part) if k % 2 else part for k, part in enumerate(re.split("([0-9]+)", name))]


def matching(given: Any, instances: Sequence[Instance], holders: str, hint: str = "") -> list[str]:
    """The variables that the given names of the first stage stand for, in the given order."""
    single = isinstance(given, str) or hasattr(given, "name") or not isinstance(given, Iterable)
    known = dict.fromkeys(sorted({name for instance in instances for name in instance.integer}, key=_natural))
    found = []
    for name in map(str, [given] if single else given):
        pattern = re.compile(".*".join(map(re.escape, name.split("*"))) + r"(\[.*|\..*)?")
        matches = [name] if name in known else list(filter(pattern.fullmatch, known))
        if not matches:
            stems = list(dict.fromkeys(variable.partition("[")[0] for variable in known))
            raise ModelError(
                f"the first-stage variable {name!r} is in none of the {holders}. They hold {stems[:20]}{hint}"
            )
        found += matches
    return list(dict.fromkeys(found))


def weights_of(probabilities: Any, names: tuple[str, ...], holders: str) -> Array:
    """Probabilities that are given in order, by name, or not at all."""
    checks.scenario_count(len(names))
    is_series = hasattr(probabilities, "items") and getattr(probabilities, "ndim", 0) == 1
    if isinstance(probabilities, Mapping) or (is_series and sorted(map(str, probabilities.index)) == sorted(names)):
        by_name = {str(name): value for name, value in probabilities.items()}
        for name in sorted(by_name.keys() ^ set(names)):
            raise ModelError(
                f"probabilities must be given for exactly the scenarios of the {holders}, but see {name!r}"
            )
        probabilities = [by_name[name] for name in names]
    return ScenarioTable({"scenario": np.arange(len(names))}, probabilities, names).probabilities


def structure(instance: Instance) -> Hashable:
    """What scenarios must share to be one model. Linear parts may differ, since a coefficient can be zero."""
    rows = frozenset((name, row.tokens) for name, row in instance.rows.items())
    defined = tuple((number, expression.tokens) for number, expression in instance.defined.items())
    sets = frozenset(instance.ordered_sets.values())
    return frozenset(instance.integer.items()), rows, defined, instance.objective.tokens, sets


def entries(instance: Instance) -> int:
    parts = *instance.rows.values(), *instance.defined.values(), instance.objective
    return len(instance.integer) + sum(len(part.tokens) + len(part.linear) for part in parts)


def _box(instances: Sequence[Instance], names: Sequence[str]) -> Array:
    """Lower and upper bounds, by scenario and variable."""
    bounds = np.array([[instance.bounds.get(name, _FREE) for name in names] for instance in instances], float)
    return np.moveaxis(bounds.reshape(len(instances), len(names), 2), 2, 0)


def _implied_box(instances: Sequence[Instance], names: Sequence[str]) -> Array:
    """The bounds that the linear rows in these variables alone imply, as weights that sum to 1 have."""
    place, one = {name: j for j, name in enumerate(names)}, instances[0]

    def is_inside(row: Expression) -> bool:
        return row.tokens in ((), (None,)) and row.linear.keys() <= place.keys()

    inside = [name for name in one.rows if all(is_inside(instance.rows[name]) for instance in instances)]
    used = [(r, j) for r, name in enumerate(inside) for j in {j for i in instances for j in i.rows[name].linear}]
    if not used:
        return _box(instances, names)
    val = np.array([[i.rows[inside[r]].linear.get(j, 0.0) for r, j in used] for i in instances])
    sides = np.array([[np.subtract(i.sides[r], sum(i.rows[r].constants)) for r in inside] for i in instances])
    row, col = np.array([(r, place[str(j)]) for r, j in used]).T
    lb, ub = _box(instances, names)
    form = Form.linear(lb, ub, Rows.of(row, col, val, sides[..., 0], sides[..., 1]))
    tight, empty = propagate(form)
    return np.where(empty[:, None], [form.lb, form.ub], [tight.lb, tight.ub])


def _declare(
    assembly: Assembly, instances: Sequence[Instance], first: Mapping[str, bool], indexed: Indexed
) -> dict[Symbol, ca.SX]:
    one, symbols = instances[0], dict[Symbol, ca.SX]()
    owner = {entry: name for name, labels in indexed.items() for entry in labels}
    for name in [*first, *sorted(one.integer.keys() - first.keys(), key=_natural)]:
        if name in symbols:
            continue
        names = list(indexed[owner[name]]) if name in owner else [name]
        integer = [first[entry] if entry in first else one.integer[entry] for entry in names]
        lower, upper = _box(instances, names)
        if name in owner:
            labels, initial = list(indexed[owner[name]].values()), [one.initial.get(entry, np.nan) for entry in names]
            made = assembly.indexed(owner[name], labels, lower, upper, integer, initial, first=name in first)
        else:
            kind = {"integer": integer[0], "first": name in first}
            made = [assembly.variable(name, lower[:, 0], upper[:, 0], initial=one.initial.get(name), **kind)]
        symbols.update(zip(names, made, strict=True))
    return symbols


def _largest(versions: Sequence[Expression], defined: Mapping[Symbol, Array]) -> Array:
    """The largest summand in each scenario, or NaN where a variable is left. `defined` has the same of those."""

    def largest(i: int, version: Expression) -> float:
        found = version.largest
        for j, value in chain(version.linear.items(), held):
            if value and (j not in defined or math.isnan(defined[j][i])):
                return math.nan
            found = max(found, abs(value) * defined[j][i]) if value else found
        return found

    held = [(j, 1.0) for j in versions[0].tokens if isinstance(j, Symbol)]
    return np.array([largest(i, version) for i, version in enumerate(versions)])


def _assembled(instances: Sequence[Instance], first: Mapping[str, bool], indexed: Indexed) -> Assembly:
    """Scenarios of one structure as a model. `first` says which first-stage variables are integers."""
    assembly, one = Assembly(), instances[0]
    symbols = _declare(assembly, instances, first, indexed)

    def expression(name: str, versions: list[Expression]) -> ca.SX:
        constants = np.array([version.constants for version in versions]).T
        numbers = [assembly.number(values, f"constant {k} in {name}") for k, values in enumerate(constants)]
        used = dict.fromkeys(symbol for version in versions for symbol in version.linear)
        terms = ((np.array([version.linear.get(j, 0.0) for version in versions]), symbols[j]) for j in used)
        return evaluated(versions[0].tokens, numbers, symbols) + assembly.linear(name, terms)

    if ordered := list(dict.fromkeys(j for _, weights in one.ordered_sets.values() for j, _ in weights)):
        lower, upper = _implied_box(instances, ordered)
        ends = dict(zip(ordered, zip(lower.min(axis=0), upper.max(axis=0), strict=True), strict=True))
        for name, (kind, weights) in one.ordered_sets.items():
            add_ordered_set(assembly.model, name, kind, [Member(symbols[j], weight, *ends[j]) for j, weight in weights])
    sizes: dict[Symbol, Array] = {}
    for number in one.defined:
        versions = [instance.defined[number] for instance in instances]
        symbols[number] = expression(f"defined variable {number}", versions)
        sizes[number] = _largest(versions, sizes)
    for name in one.rows:
        versions = [instance.rows[name] for instance in instances]
        lower, upper = np.array([instance.sides[name] for instance in instances]).T
        assembly.row(name, expression(name, versions), lower, upper, _largest(versions, sizes))
    assembly.objective(expression("the objective", [instance.objective for instance in instances]), one.sense)
    return assembly


def problem_of(
    instances: Sequence[Instance], first_stage: Sequence[str], weights: Array, names: Sequence[str],
    called: Callable[[list[int]], str], indexed: Indexed | None = None,
    originals: Mapping[int, Evaluator] | None = None,
) -> Problem:  # fmt: skip
    """The problem of some scenarios. `called` says how a message names those of one structure."""
    first = {name: any(instance.integer.get(name) for instance in instances) for name in first_stage}
    groups: dict[Hashable, list[int]] = {}
    for index, instance in enumerate(instances):
        groups.setdefault(structure(instance), []).append(index)
    programs = []
    for group in groups.values():
        with blaming(called(group)):
            assembly = _assembled([instances[i] for i in group], first, indexed or {})
            programs.append(assembly.program(weights[group], [names[i] for i in group], alone=len(groups) == 1))
    program = merged(programs, list(map(np.array, groups.values())), weights, names)
    return Problem._of(replace(program, originals=originals or {}))
