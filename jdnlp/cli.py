"""The `jdnlp` command: solve or export a file or an example, and say how it went in the exit code."""

from __future__ import annotations

import argparse
import json
import math
import os
import runpy
import sys
import traceback
import zipfile
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from typing import Any

import jdnlp
from jdnlp import ModelError, Problem, Result, Status, examples
from jdnlp.io.smps import SUFFIXES
from jdnlp.io.smps import _files as smps_files
from jdnlp.pooling import Network, Plan
from jdnlp.pooling.mixing import FORMULATIONS
from jdnlp.run.driver import METHODS

BAD_INPUT, STOPPED, STOPPED_EMPTY = 2, 5, 6
EXIT_CODES = {Status.optimal: 0, Status.infeasible: 3, Status.unbounded: 4, Status.interrupted: 130}
EPILOG = """exit codes:
  0 optimal   2 bad input   3 infeasible   4 unbounded   130 interrupted
  5 stopped early with a solution   6 stopped early without one"""

FILE_COUNT = 3
CONFIDENCE = 0.95
EXAMPLES: dict[str, tuple[Callable[[int], Network | Problem], int, str]] = {
    "haverly": (lambda _: examples.haverly_network(), 5, "the paper's case study A, with N x N scenarios"),
    "gas_network": (lambda _: examples.synthetic_gas_network(), 2, "a synthetic gas network, with N x N scenarios"),
    "contracts": (examples.contracts, 1, "pooling with contract selection, with 3^N scenarios for N up to 3"),
    "concave_design": (examples.concave_design, 5, "concave investment and whole trucks, with N scenarios"),
    "convex_recourse": (examples.convex_recourse, 20, "generators with convex running costs, with N scenarios"),
    "heat_plant": (examples.heat_plant, 4, "an engine, a boiler and a heat store, over N typical days"),
    "heat_exchangers": (examples.heat_exchangers, 5, "a heat exchanger network, with N scenarios"),
}
"""How each is made from a count, its default count, and what it is."""


def _at_least(least: int, kind: type) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if (number := kind(text)) >= least:
                return number
        except ValueError:
            pass
        noun = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"expected {noun} of at least {least}, not {text!r}")

    return parse


def _add_model_options(command: argparse.ArgumentParser, count: str, smps: bool) -> None:
    add = command.add_argument
    add("--count", type=_at_least(1, int), metavar="N", help=count)
    add("--formulation", choices=list(FORMULATIONS), help="of a network (default: auto)")
    if smps:
        add("--sample", type=_at_least(1, int), metavar="N", help="take N random draws of an SMPS problem")
        add("--seed", type=_at_least(0, int), metavar="K", help="of the draws (default: 0)")


def _add_solve_options(command: argparse.ArgumentParser) -> None:
    add, amount, whole = command.add_argument, _at_least(0, float), _at_least(1, int)
    add("--method", choices=list(METHODS), default="auto", help="(default: auto)")
    add("--gap", "--rel-gap", type=amount, default=1e-3, help="relative gap to prove (default: 0.001, or 0.1%%)")
    add("--abs-gap", type=amount, default=1e-6, metavar="GAP", help="absolute gap that will do too (default: 1e-6)")
    add("--time-limit", type=amount, metavar="SECONDS", help="stop then, with the best solution and a valid bound")
    add("--workers", type=whole, metavar="N", help="processes (default: as many as pay off)")
    add("--engine", choices=("auto", "scip"), default="auto", help="who solves small scenarios (default: auto)")
    add("--checkpoint", metavar="PATH", help="keep the state there, and resume from there")
    add("--save", metavar="PATH", help="write the result, for jdnlp.load")
    add("--plot", metavar="PATH", help="write a picture of a network's plan (.png, .svg or .pdf)")
    add("--json", action="store_true", help="print one JSON object in place of the report")
    add("--quiet", action="store_true", help="show no progress")


def _version() -> str:
    try:
        return version("jdnlp")
    except PackageNotFoundError:
        return "(not installed)"


def _parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser("jdnlp", description=jdnlp.__doc__, epilog=EPILOG, formatter_class=raw)
    parser.add_argument("--version", action="version", version=f"jdnlp {_version()}")
    commands = parser.add_subparsers(dest="command", required=True)
    solve = commands.add_parser("solve", help="solve a file", epilog=EPILOG, formatter_class=raw)
    source = "a Python file that defines `problem`, a network in JSON, an SMPS file, or a file from jdnlp.save"
    counted = f"values for each uncertain number of a network (default: {FILE_COUNT})"
    add = solve.add_argument
    add("file", help=source)
    _add_model_options(solve, counted, smps=True)
    _add_solve_options(solve)
    add("--batches", type=_at_least(2, int), metavar="B", help="estimate the design's loss from B more samples")
    listing = "".join(f"  {name:<16} {text} (N = {count})\n" for name, (_, count, text) in EXAMPLES.items())
    epilog = f"examples:\n{listing}\n{EPILOG}"
    example = commands.add_parser("example", help="solve a built-in example", epilog=epilog, formatter_class=raw)
    example.add_argument("name", choices=list(EXAMPLES))
    example.set_defaults(sample=None, seed=None, batches=None)
    _add_model_options(example, "sets the number of scenarios: see below", smps=False)
    _add_solve_options(example)
    export = commands.add_parser("export", help="write the extensive form for another solver")
    export.add_argument("file", help=f"{source}. Or the name of a built-in example")
    export.add_argument("path", help="the file to write: .nl, or for a linear problem also .mps or .lp")
    export.set_defaults(batches=None, plot=None, save=None, checkpoint=None, json=False)
    _add_model_options(export, f"{counted}, or an example's N", smps=True)
    return parser


def _defined_in(path: Path) -> Network | Problem | Result:
    """Run a Python file as a module, so that its `__main__` block is not run, and take its `problem`."""
    if not path.is_file():
        raise ModelError(f"there is no file {path}")
    argv, sys.argv = sys.argv, [str(path)]
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        with redirect_stdout(sys.stderr):  # the standard output is for the answer
            names = runpy.run_path(str(path), run_name=path.stem.replace("__main__", "model"))
            found = names.get("problem")
            found = found() if callable(found) else found
    except SystemExit:
        raise ModelError(f"{path} exits before its problem can be solved") from None
    except Exception as error:
        own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        kind = "" if isinstance(error, ModelError) else f"{type(error).__name__}: "
        raise ModelError(f"{path}{f', line {own[-1].lineno}' if own else ''}: {kind}{error}") from error
    finally:
        sys.argv = argv
        if folder in sys.path:
            sys.path.remove(folder)
    if not isinstance(found, Network | Problem | Result):
        what = f"is a {type(found).__name__}" if "problem" in names else "is not defined"
        raise ModelError(
            f"{path}: `problem` {what}. Write `problem = m.problem(data)` at the top level, not under `__main__`"
        )
    return found


def _is_saved(path: Path) -> bool:
    return path.suffix.lower() == ".jdnlp" or (os.path.isfile(path) and zipfile.is_zipfile(path))


def _is_smps(path: Path) -> bool:
    smps = {".smps", *(suffix for suffixes in SUFFIXES.values() for suffix in suffixes)}
    is_stem = not os.path.exists(path) and any(os.path.exists(f"{path}{suffix}") for suffix in smps)
    return not _is_saved(path) and (path.suffix.lower() in smps or is_stem)


def _read(name: str, sample: int | None, seed: int) -> Network | Problem | Result:
    path = Path(os.path.expanduser(name))
    if _is_smps(path):
        return jdnlp.read_smps(name, sample=sample, seed=None if sample is None else seed)
    if sample is not None:
        raise ModelError("--sample is for SMPS files only")
    if path.suffix.lower() == ".py":
        return _defined_in(path)
    if _is_saved(path):
        return jdnlp.load(name)
    if path.suffix.lower() == ".nl":
        raise ModelError(f"{name}: an .nl file does not say which variables come first. Use jdnlp.read_nl in Python")
    return Network.read(name)


def _example(args: argparse.Namespace) -> str | None:
    """The built-in example that the command names, if it names one. A file of that name comes first."""
    if args.command == "export" and args.file in EXAMPLES and args.sample is None:
        return None if os.path.isfile(args.file) or _is_smps(Path(args.file)) else args.file
    return getattr(args, "name", None)


def _check(args: argparse.Namespace, is_network: bool) -> None:
    """Refuse now what would be ignored, or would fail only after a long solve."""
    for option in "formulation", "plot", *["count"] * (_example(args) is None):
        if getattr(args, option) is not None and not is_network:
            raise ModelError(f"--{option} is for networks only")
    for name in filter(None, (args.save, args.plot)):
        path = os.path.abspath(os.path.expanduser(name))
        if os.path.isdir(path) or not os.path.isdir(os.path.dirname(path)):
            raise ModelError(f"cannot write {name}: give the path of a file in a folder that exists")
    # A saved result may take the place of the saved file that it came from, as it holds the problem too.
    source = getattr(args, "file", None)
    named = {"the input": source, "--checkpoint": args.checkpoint, "--save": args.save, "--plot": args.plot}
    paths = {role: os.path.realpath(os.path.expanduser(name)) for role, name in named.items() if name}
    for first, second in combinations(paths, 2):
        again = (first, second) == ("the input", "--save") and zipfile.is_zipfile(paths[first])
        if paths[first] == paths[second] and not again:
            raise ModelError(f"{second} would overwrite {first}, {named[first]}: give another path")
    if args.plot:
        if find_spec("matplotlib") is None:
            raise ModelError("--plot needs matplotlib: pip install 'jdnlp[plot]'")
        from matplotlib.backend_bases import FigureCanvasBase

        if Path(args.plot).suffix.lower()[1:] not in ("", *FigureCanvasBase.get_supported_filetypes()):
            raise ModelError(f"cannot write {args.plot}: a picture's name ends in .png, .svg or .pdf")


def _strict(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_json(result: Result, plan: Plan | None, sample: int | None, loss: float | None) -> str:
    facts = "status", "objective", "bound", "certified", "gap", "violation", "method", "iterations", "time"
    design = {name: values.tolist() for name, values in result._values.first_stage.items()}
    chances, conflict = result.problem.probabilities, result.conflict
    document = {name: getattr(result, name) for name in facts} | {
        "scenarios": len(result.problem.names),
        "probabilities": None if chances is None else chances.tolist(),
        "first_stage": None if result.x0 is None else design,
        "sample": sample,
        "loss": loss,
        "units": plan and plan.records(),
        "conflict": conflict and asdict(conflict) | {"rows": _rows(conflict.rows), "bounds": _rows(conflict.bounds)},
    }
    return json.dumps(_strict(document), allow_nan=False)


def _rows(rows: Sequence[Any]) -> list[dict[str, Any]]:
    return [{"scenario": row.scenario, "name": row.name} for row in rows]


def _as_text(result: Result, plan: Plan | None) -> str:
    """A plan takes the place of the first stage's raw values. The verdict comes last, where it stays on the screen."""
    return str(result) if plan is None else f"{plan}\n\n{result._summary(first_stage=False).text()}"


def _loss(args: argparse.Namespace, result: Result, options: dict[str, Any]) -> float | None:
    """How much a sample's design may lose against the true optimum, if that is asked for and there is a design."""
    if args.batches is None or result.x0 is None or result.status == Status.interrupted:
        return None

    def sample(seed: int) -> Problem:
        return jdnlp.read_smps(args.file, sample=args.sample, seed=seed)

    return jdnlp.optimality_gap(sample, result, batches=args.batches, level=CONFIDENCE, **options).upper


def _loss_in_words(loss: float) -> str:
    if math.isinf(loss):
        return "The design's loss has no estimate: a batch left it with no recourse, or ran out of time."
    return (
        f"The design loses at most {loss:.6g} against the true optimum, with {CONFIDENCE:.0%} confidence "
        "(statistical, no proof)."
    )


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # as under `| head`. Python flushes once more as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _refuse(error: Exception, as_json: bool) -> int:
    print(f"jdnlp: error: {error}", file=sys.stderr)
    if as_json:
        _print(json.dumps({"status": "error", "error": str(error)}))
    return BAD_INPUT


def _export(problem: Problem, source: str, path: str) -> int:
    read, written = (Path(os.path.expanduser(name)) for name in (source, path))
    for file in smps_files(read) if _is_smps(read) else [read]:
        if file.exists() and written.exists() and file.samefile(written):
            raise ModelError(f"the export would overwrite the input, {file}: give another path")
    jdnlp.export(problem, path)
    _print(
        f"wrote {path}" + ", with its names in the .col and .row files beside it" * (written.suffix.lower() == ".nl")
    )
    return 0


def _run(args: argparse.Namespace) -> int:
    given: Network | Problem | Result
    for option in "seed", "batches":
        if getattr(args, option) is not None and args.sample is None:
            raise ModelError(f"--{option} needs --sample")
    if (example := _example(args)) is None:
        given, count = _read(args.file, args.sample, args.seed or 0), args.count or FILE_COUNT
    else:
        make, default, _ = EXAMPLES[example]
        given = make(count := args.count or default)
    _check(args, isinstance(given, Network))
    problem, start = given, None
    if isinstance(given, Network):
        problem = given.problem(count, args.formulation or "auto")
    elif isinstance(given, Result):
        problem, start = given.problem, given.x0
    assert isinstance(problem, Problem)
    if args.command == "export":
        return _export(problem, args.file, args.path)
    options = {"method": args.method, "rel_gap": args.gap, "abs_gap": args.abs_gap, "time_limit": args.time_limit}
    options |= {"workers": args.workers, "engine": args.engine, "progress": False if args.quiet else None}
    result = jdnlp.solve(problem, start=start, checkpoint=args.checkpoint, **options)
    plan = given.plan(result) if isinstance(given, Network) and result.x0 is not None else None
    if args.json:
        _print(_as_json(result, plan, args.sample, _loss(args, result, options)))
    else:
        _print(_as_text(result, plan))
        if args.sample is not None:
            _print(
                f"Status and bound hold for these {args.sample:,} draws. For the whole problem they are statistical."
            )
        if (loss := _loss(args, result, options)) is not None:
            _print(_loss_in_words(loss))
    try:
        if args.save:
            jdnlp.save(result, args.save)
        if args.plot and plan:
            plan.plot(args.plot)
        elif args.plot:
            print(f"jdnlp: there is no solution, so {args.plot} was not written", file=sys.stderr)
    except (ModelError, OSError) as error:
        return _refuse(error, as_json=False)  # the answer is out already
    return EXIT_CODES.get(result.status, STOPPED_EMPTY if result.objective is None else STOPPED)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    args = _parser().parse_args(argv)
    try:
        return _run(args)
    except (ModelError, OSError) as error:
        return _refuse(error, args.json)
    except KeyboardInterrupt:
        print("jdnlp: interrupted", file=sys.stderr)
        return EXIT_CODES[Status.interrupted]
