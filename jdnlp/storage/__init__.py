"""Files and pickles that every later release can open.

It takes a `Problem` or a `Result`, and gives a versioned file of numbers and text, and the other way round.
"""

from jdnlp.base.errors import ModelError
from jdnlp.program.problem import Problem
from jdnlp.results.result import Result
from jdnlp.storage.container import Location, blaming, read, write
from jdnlp.storage.moved import answer_to_old_names
from jdnlp.storage.pickles import pickle_as_files
from jdnlp.storage.problems import dump_problem, read_problem
from jdnlp.storage.results import dump_result, read_result

__all__ = ["load", "save"]

answer_to_old_names()
pickle_as_files()


def save(problem_or_result: Problem | Result, path: Location) -> None:
    """Write a problem, or a result with its problem, to a file that this and every later release can load.

    A file that is already there is replaced only once the new one is complete.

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
