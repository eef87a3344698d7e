"""Two-stage problems from AMPL's .nl files, one for each scenario, as Pyomo and AMPL write them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jdnlp.base.errors import ModelError
from jdnlp.base.text import FilePath, as_path
from jdnlp.io.instances import entries, matching, problem_of, structure, weights_of
from jdnlp.io.nl_file import Instance, read_instance
from jdnlp.io.size import check_size
from jdnlp.program.problem import Problem

_WRITE_NAMES = (
    "In Pyomo, write the model with io_options={'symbolic_solver_labels': True}. In AMPL, set `option auxfiles rc;`"
)


def _files(paths: Any) -> dict[str, Path]:
    """The files by the names of their scenarios."""
    if isinstance(paths, Mapping):
        return {str(name): as_path(path) for name, path in paths.items()}
    single = isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable)
    files = [as_path(path) for path in ([paths] if single else paths)]
    choices = [file.stem for file in files], [file.parent.name for file in files], list(map(str, range(len(files))))
    return dict(zip(next(names for names in choices if len(set(names)) == len(files)), files, strict=True))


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
        if structure(one) != structure(other):
            warnings.warn(f"{doubt} differ in structure, so their order may differ too. {_WRITE_NAMES}", stacklevel=3)
            return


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
    weights = weights_of(probabilities, names, "files")
    instances = [read_instance(files[0])]
    check_size(len(files), entries(instances[0]))
    instances += map(read_instance, files[1:])
    _check_positions(files, instances)

    hint = f". With no .col file, variables go by position. {_WRITE_NAMES}" * (not instances[0].named)
    first = matching(first_stage, instances, "files", hint)
    _check_agreement(files, instances, [] if allow_unused else first)
    return problem_of(
        instances,
        first,
        weights,
        names,
        lambda group: f"{files[group[0]]}" + " and the files like it" * (len(group) > 1),
    )
