"""Files and pickles that every later release can open.

It takes a `Problem` or a `Result`, and gives a versioned file of numbers and text, and the other way round.
"""

import os
import warnings

from jdnlp.base.errors import ModelError
from jdnlp.program.problem import Problem
from jdnlp.results.result import Result
from jdnlp.storage.container import Location, blaming, read, write
from jdnlp.storage.moved import answer_to_old_names
from jdnlp.storage.pickles import pickle_as_files
from jdnlp.storage.problems import dump_problem, read_problem
from jdnlp.storage.results import dump_result, read_result

__all__ = ["load", "save"]

OTHER_FORMATS = ".nl", ".mps", ".lp", ".gms", ".bar", ".osil", ".cip", ".mod", ".cor", ".smps", ".json", ".csv", ".xlsx"

answer_to_old_names()
pickle_as_files()


def _warn_of_extension(path: Location) -> None:
    suffix = os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1]
    if suffix in OTHER_FORMATS:
        warnings.warn(
            f"{path} is no {suffix} file: save writes jdnlp's own format, which only jdnlp.load reads. For another "
            "solver, jdnlp.export(problem, path) writes .nl, .mps or .lp. For a table, use result.to_csv(path)",
            stacklevel=3,
        )


def save(problem_or_result: Problem | Result, path: Location) -> None:
    """Write a problem, or a result with its problem, to a file that this and every later release can load.

    A file that is already there is replaced only once the new one is complete. For other formats, see `export`.

    Examples
    --------
    >>> import jdnlp, pathlib, tempfile
    >>> m = jdnlp.Model()
    >>> m.minimize((m.first_stage("x", lb=0, ub=1) - m.parameter("a")) ** 2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(m.problem({"a": [0.2, 0.6]}), pathlib.Path(folder, "model.jdnlp"))
    ...     load(pathlib.Path(folder, "model.jdnlp"))
    Problem(minimize, 1 first-stage variables, 2 scenarios)
    """
    if isinstance(problem_or_result, Problem):
        write(path, "problem", dump_problem(problem_or_result))
    elif isinstance(problem_or_result, Result):
        write(path, "result", dump_result(problem_or_result))
    else:
        hint = ": call its problem(...) first" * hasattr(problem_or_result, "problem")
        hint += ": the path comes second" * isinstance(path, Problem | Result)
        raise ModelError(f"save takes a Problem or a Result, not a {type(problem_or_result).__name__}{hint}")
    _warn_of_extension(path)


def load(path: Location) -> Problem | Result:
    """The problem or result that `save` wrote. Nothing in the file is run.

    Raises
    ------
    ModelError
        If the file is missing, damaged, not one of jdnlp's, or from a newer release.
    """
    kind, document = read(path)
    if kind == "checkpoint":
        raise ModelError(f"{path} is a checkpoint: pass it to solve(problem, checkpoint=...) with its problem")
    with blaming(path):
        if kind not in ("problem", "result"):
            raise ValueError(f"its kind is {kind!r}")
        return read_problem(document) if kind == "problem" else read_result(document)
