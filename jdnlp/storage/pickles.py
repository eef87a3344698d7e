"""A pickle of a problem or a result holds the bytes of its file, so it names no class and outlives any layout."""

import copyreg
from typing import Any

from jdnlp.program.problem import Problem
from jdnlp.results.result import Result
from jdnlp.storage.container import from_bytes, to_bytes
from jdnlp.storage.problems import dump_problem, read_problem
from jdnlp.storage.results import dump_result, read_result


def _unpickled(content: bytes, problem: Problem | None = None) -> Problem | Result:
    kind, document = from_bytes(content, "the pickle")
    return read_problem(document) if kind == "problem" else read_result(document, problem)


def _reduce_problem(problem: Problem) -> tuple[Any, ...]:
    return _unpickled, (to_bytes("problem", dump_problem(problem)),)


def _reduce_result(result: Result) -> tuple[Any, ...]:
    """The problem is pickled beside the rest, so that results which share it still do."""
    return _unpickled, (to_bytes("result", dump_result(result) | {"problem": None}), result.problem)


def pickle_as_files() -> None:
    _unpickled.__module__ = "jdnlp"  # the one name in these pickles, which the package must therefore keep
    copyreg.pickle(Problem, _reduce_problem)
    copyreg.pickle(Result, _reduce_result)
