"""Results and solutions in a file."""

from __future__ import annotations

from jdnlp.base.status import Status
from jdnlp.methods.context import Timing
from jdnlp.program.problem import Problem
from jdnlp.program.program import Program, Solution
from jdnlp.results.result import Record, Result
from jdnlp.storage.container import Document
from jdnlp.storage.entries import count, dump_number, floats, number, require, typed
from jdnlp.storage.problems import dump_problem, read_problem


def dump_solution(solution: Solution | None) -> Document | None:
    if solution is None:
        return None
    figures = {key: dump_number(getattr(solution, key)) for key in ("cost", "violation", "gross")}
    return {"x0": solution.x0.astype(float), "families": [{"z": z} for z in solution.z], **figures}


def read_solution(entry: Document | None, program: Program) -> Solution | None:
    if entry is None:
        return None
    pairs = zip(entry["families"], program.families, strict=True)
    z = tuple(floats(values, "z", family.form.lb.shape) for values, family in pairs)
    figures = {key: number(entry[key], key) for key in ("cost", "violation", "gross")}
    return Solution(floats(entry, "x0", (program.n0,)), z, **figures)


def _dump_bounds(record: Record | Result) -> Document:
    return {key: dump_number(getattr(record, key)) for key in ("time", "objective", "bound")}


def _bounds(entry: Document) -> Document:
    objective = None if entry["objective"] is None else number(entry["objective"], "objective")
    return {"time": number(entry["time"], "time"), "objective": objective, "bound": number(entry["bound"], "bound")}


def dump_result(result: Result) -> Document:
    return {
        "status": str(result.status),
        "method": result.method,
        "iterations": result.iterations,
        **_dump_bounds(result),
        "history": [{"step": r.step, "iteration": r.iteration, **_dump_bounds(r)} for r in result.history],
        "timings": [{"kind": kind, "count": t.count, "seconds": t.seconds} for kind, t in result.timings.items()],
        "solution": dump_solution(result._solution),
        "design": result._design,
        "certified": bool(result.certified),
        "problem": dump_problem(result.problem),
    }


def read_result(entry: Document, problem: Problem | None = None) -> Result:
    problem = problem or read_problem(entry["problem"])
    require((entry["objective"] is None) == (entry["solution"] is None), "objective")
    return Result(
        status=Status(entry["status"]),
        method=typed(entry["method"], str, "method"),
        iterations=count(entry["iterations"], "iterations"),
        **_bounds(entry),
        history=tuple(
            Record(typed(r["step"], str, "step"), count(r["iteration"], "iteration"), **_bounds(r))
            for r in entry["history"]
        ),
        timings={
            typed(t["kind"], str, "kind"): Timing(count(t["count"], "count"), number(t["seconds"], "seconds"))
            for t in entry["timings"]
        },
        problem=problem,
        _solution=read_solution(entry["solution"], problem._program),
        _design=None if entry["design"] is None else floats(entry, "design", (problem._program.n0,)),
        certified=typed(entry.get("certified", False), bool, "certified"),
    )
