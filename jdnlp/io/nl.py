"""Two-stage problems from AMPL's .nl files, one for each scenario, as Pyomo and AMPL write them."""

from __future__ import annotations

import os
import re
import warnings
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
from jdnlp.io.ordered_sets import Member, add_ordered_set
from jdnlp.io.size import check_size
from jdnlp.program.problem import Problem
from jdnlp.scenarios.table import ScenarioTable

_FREE = -np.inf, np.inf
_WRITE_NAMES = (
    "In Pyomo, write the model with io_options={'symbolic_solver_labels': True}. In AMPL, set `option auxfiles rc;`"
)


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
            hint = f". With no .col file, variables go by position. {_WRITE_NAMES}" * (not instances[0].named)
            raise ModelError(f"the first-stage variable {name!r} is in none of the files. They hold {stems[:20]}{hint}")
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


def _check_positions(files: Sequence[Path], instances: Sequence[Instance]) -> None:
    """Writers order variables by how they occur, so positions agree only between files of one structure."""
    one = instances[0]
    for file, other in zip(files, instances, strict=True):
        if one.named and other.named:
            continue
        unnamed = files[0] if other.named else file
        doubt = f"there is no {unnamed.stem}.col to name the variables, and {files[0]} and {file}"
        if one.integer != other.integer:
            raise ModelError(f"{doubt} do not have the same ones. {_WRITE_NAMES}")
        if _structure(one) != _structure(other):
            warnings.warn(f"{doubt} differ in structure, so their order may differ too. {_WRITE_NAMES}", stacklevel=3)
            return


def _structure(instance: Instance) -> Hashable:
    """What scenarios must share to be one model. Linear parts may differ, since a coefficient can be zero."""
    rows = frozenset((name, row.tokens) for name, row in instance.rows.items())
    defined = tuple((number, expression.tokens) for number, expression in instance.defined.items())
    sets = frozenset(instance.ordered_sets.values())
    return frozenset(instance.integer.items()), rows, defined, instance.objective.tokens, sets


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
    for name, (kind, weights) in one.ordered_sets.items():
        ends = {j: np.array([instance.bounds[j] for instance in instances]) for j, _ in weights}
        members = [Member(symbols[j], weight, ends[j].min(), ends[j].max()) for j, weight in weights]
        add_ordered_set(assembly.model, name, kind, members)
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
        Text or binary .nl files. A scenario is named after its file, or by a mapping from names to paths.
    first_stage
        Names of the .col files beside them. "size" also stands for every "size[...]", and "*" for any text. With no
        .col files, the variables are "v0", "v1", … by their positions, which must be the same in every file.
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
    _check_positions(files, instances)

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
