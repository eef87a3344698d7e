"""Two-stage problems from AMPL's .nl files, one for each scenario, as Pyomo and AMPL write them."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from jdnlp.base import checks
from jdnlp.base.errors import ModelError
from jdnlp.base.text import FilePath, as_path, blaming
from jdnlp.io.assembly import Assembly, merged
from jdnlp.io.nl_expressions import Expression, Symbol, evaluated
from jdnlp.io.nl_file import Instance, read_instance
from jdnlp.io.size import check_size
from jdnlp.program.problem import Problem
from jdnlp.scenarios.table import ScenarioTable

_FREE = -np.inf, np.inf


def _natural(name: str) -> list[Any]:
    """A sort key that puts x[2] before x[10]."""
    return [(len(part), part) if k % 2 else part for k, part in enumerate(re.split("([0-9]+)", name))]


def _files(paths: Any) -> dict[str, Path]:
    """The files by the names of their scenarios."""
    if isinstance(paths, Mapping):
        return {str(name): as_path(path) for name, path in paths.items()}
    single = isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable)
    files = [as_path(path) for path in ([paths] if single else paths)]
    choices = [file.stem for file in files], [file.parent.name for file in files], list(map(str, range(len(files))))
    return dict(zip(next(names for names in choices if len(set(names)) == len(files)), files, strict=True))


def _first_stage(given: Any, instances: Sequence[Instance]) -> list[str]:
    """The variables that the given names stand for, in the given order."""
    single = isinstance(given, str) or hasattr(given, "name") or not isinstance(given, Iterable)
    known = dict.fromkeys(sorted({name for instance in instances for name in instance.integer}, key=_natural))
    found = []
    for name in map(str, [given] if single else given):
        pattern = re.compile(".*".join(map(re.escape, name.split("*"))) + r"(\[.*|\..*)?")
        matches = [name] if name in known else list(filter(pattern.fullmatch, known))
        if not matches:
            stems = list(dict.fromkeys(variable.partition("[")[0] for variable in known))
            raise ModelError(f"the first-stage variable {name!r} is in none of the files. They hold {stems[:20]}")
        found += matches
    return list(dict.fromkeys(found))


def _check_agreement(files: Sequence[Path], instances: Sequence[Instance], required: Sequence[str]) -> None:
    for file, instance in zip(files, instances, strict=True):
        if instance.sense != instances[0].sense:
            raise ModelError(f"one of {files[0]} and {file} minimises and the other maximises")
        for name in required:
            if name not in instance.integer:
                raise ModelError(
                    f"{file} lacks the first-stage variable {name!r}. If it was fixed or presolved away, write the "
                    "file again without that. If this scenario just has no use for it, pass allow_unused=True"
                )


def _structure(instance: Instance) -> Hashable:
    """What scenarios must share to be one model. Linear parts may differ, since a coefficient can be zero."""
    rows = frozenset((name, row.tokens) for name, row in instance.rows.items())
    defined = tuple((number, expression.tokens) for number, expression in instance.defined.items())
    return frozenset(instance.integer.items()), rows, defined, instance.objective.tokens


def _assembled(instances: Sequence[Instance], first: Mapping[str, bool]) -> Assembly:
    """Scenarios of one structure as a model. `first` says which first-stage variables are integers."""
    assembly, one = Assembly(), instances[0]
    symbols: dict[Symbol, ca.SX] = {}

    def expression(name: str, versions: list[Expression]) -> ca.SX:
        constants = np.array([version.constants for version in versions]).T
        numbers = [assembly.number(values, f"constant {k} in {name}") for k, values in enumerate(constants)]
        used = dict.fromkeys(symbol for version in versions for symbol in version.linear)
        terms = ((np.array([version.linear.get(j, 0.0) for version in versions]), symbols[j]) for j in used)
        return evaluated(versions[0].tokens, numbers, symbols) + assembly.linear(name, terms)

    for name in [*first, *sorted(one.integer.keys() - first.keys(), key=_natural)]:
        lower, upper = np.array([instance.bounds.get(name, _FREE) for instance in instances]).T
        integer = first[name] if name in first else one.integer[name]
        symbols[name] = assembly.variable(name, lower, upper, integer=integer, first=name in first)
    for number in one.defined:
        symbols[number] = expression(f"defined variable {number}", [instance.defined[number] for instance in instances])
    for name in one.rows:
        body = expression(name, [instance.rows[name] for instance in instances])
        assembly.row(name, body, *np.array([instance.sides[name] for instance in instances]).T)
    assembly.objective(expression("the objective", [instance.objective for instance in instances]), one.sense)
    return assembly


def _entries(instance: Instance) -> int:
    parts = *instance.rows.values(), *instance.defined.values(), instance.objective
    return len(instance.integer) + sum(len(part.tokens) + len(part.linear) for part in parts)


def read_nl(
    paths: Iterable[FilePath] | Mapping[str, FilePath],
    first_stage: Iterable[str],
    probabilities: Any = None,
    *,
    allow_unused: bool = False,
) -> Problem:
    """A two-stage problem from one .nl file for each scenario.

    Each file holds a whole scenario: both stages, and its whole cost, not weighted by its probability.

    Parameters
    ----------
    paths
        Text .nl files, each with its .col file beside it. A scenario is named after its file, or by a mapping from
        names to paths.
    first_stage
        Names of the .col files. "size" also stands for every "size[...]", and "*" for any text.
    probabilities
        One for each file, in order or as a mapping by scenario name. They are equal by default.
    allow_unused
        Let a file lack a first-stage variable. Writers leave out a variable that is unused, but also one that is fixed
        or presolved away, and only in the first case is the problem still the same.

    Returns
    -------
    Problem
        Its variables have the names of the .col files, as in `result["size[1]"]`.
    """
    named = _files(paths)
    names, files = tuple(named), list(named.values())
    checks.scenario_count(len(files))
    if isinstance(probabilities, Mapping):
        by_name = {str(name): value for name, value in probabilities.items()}
        for name in sorted(by_name.keys() ^ named.keys()):
            raise ModelError(f"probabilities must be given for exactly the scenarios of the files, but see {name!r}")
        probabilities = [by_name[name] for name in names]
    weights = ScenarioTable({"file": np.arange(len(files))}, probabilities, names).probabilities
    instances = [read_instance(files[0])]
    check_size(len(files), _entries(instances[0]))
    instances += map(read_instance, files[1:])

    first = {name: any(i.integer.get(name) for i in instances) for name in _first_stage(first_stage, instances)}
    _check_agreement(files, instances, [] if allow_unused else list(first))
    groups: dict[Hashable, list[int]] = {}
    for index, instance in enumerate(instances):
        groups.setdefault(_structure(instance), []).append(index)
    programs = []
    for group in groups.values():
        with blaming(f"{files[group[0]]}" + " and the files like it" * (len(group) > 1)):
            assembly = _assembled([instances[i] for i in group], first)
            programs.append(assembly.program(weights[group], [names[i] for i in group]))
    return Problem._of(merged(programs, list(map(np.array, groups.values())), weights, names))
