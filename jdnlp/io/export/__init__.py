"""A problem for other solvers.

It takes a `Problem`, and gives its extensive form as a file or as a Pyomo model. `stated` builds that form with its
names, and each writer only writes it.
"""

from __future__ import annotations

import os
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jdnlp.base.errors import ModelError
from jdnlp.io.export import linear, nl
from jdnlp.io.export.stated import Stated, stated
from jdnlp.program.problem import Problem
from jdnlp.storage.container import Location, located, replacing

WRITERS = {".nl": nl.files, ".mps": linear.mps_files, ".lp": linear.lp_files}
"""Each gives the lines of its files, by their suffixes."""


def _stated(problem: Any, caller: str) -> Stated:
    if not isinstance(problem, Problem):
        inner = getattr(problem, "problem", None)
        hint = (
            ": pass its .problem" if isinstance(inner, Problem) else ": call its problem(...) first" * callable(inner)
        )
        raise ModelError(f"{caller} takes a Problem first, not a {type(problem).__name__}{hint}")
    return stated(problem._program)


def export(problem: Problem, path: Location) -> None:
    """Write the extensive form for another solver, in the format that the path's extension names.

    An .nl file holds any problem, and has its names beside it in a .col and a .row file. An .mps or .lp file holds a
    linear one. A file that is already there is replaced only once the new one is complete.

    Raises
    ------
    ModelError
        If the extension is another, or the format cannot hold a term.

    Examples
    --------
    >>> import jdnlp, pathlib, tempfile
    >>> m = jdnlp.Model()
    >>> size, sold = m.first_stage("size", lb=0, ub=200), m.second_stage("sold", lb=0, ub=m.parameter("demand"))
    >>> m.subject_to(sold <= size)
    >>> m.maximize(3 * sold - 8 * size**0.6)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export(m.problem({"low": {"demand": 80}, "high": {"demand": 130}}), pathlib.Path(folder, "plant.nl"))
    ...     pathlib.Path(folder, "plant.col").read_text().split()
    ['size', 'sold[low]', 'sold[high]']
    """
    if isinstance(path, Problem):
        raise ModelError("export takes the problem first, and then the path")
    located(path)
    given = Path(os.path.expanduser(path))
    if (suffix := given.suffix.lower()) not in WRITERS:
        raise ModelError(
            f"cannot export to {path}: the name must end in .nl, .mps or .lp. For Pyomo's other formats, such as .gms "
            "and .bar, write to_pyomo(problem). For jdnlp's own, use save"
        )
    with ExitStack() as drafts:
        for own, lines in WRITERS[suffix](_stated(problem, "export")).items():
            file = drafts.enter_context(replacing(path if own == suffix else given.with_suffix(own)))
            file.writelines(f"{line}\n".encode() for line in lines)


def to_pyomo(problem: Problem) -> Any:
    """The extensive form as a `ConcreteModel`, for any solver or writer of Pyomo's.

    Variables and constraints have the problem's names and labels. Those of the second stage have the scenario's name
    as their first index, as in `model.flow["winter", "chp"]`.
    """
    if find_spec("pyomo") is None:
        raise ImportError("to_pyomo needs Pyomo: pip install 'jdnlp[pyomo]'. export works without it")
    from jdnlp.io.export.pyomo import concrete_model

    return concrete_model(_stated(problem, "to_pyomo"))
