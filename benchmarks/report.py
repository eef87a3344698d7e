"""Measures jdnlp, and writes docs/performance.md and its plot.

python -m benchmarks.report [SECTION ...] [--data FOLDER]

The measurements are kept by section in benchmarks/measurements.json. Sections that are not named stay as they are.
"""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from benchmarks.sections import LIMITS, NEED_DATA, SECTIONS, Bench, scaling
from benchmarks.tables import Measured, table

ROOT = Path(__file__).resolve().parents[1]
LIBRARIES = "jdnlp", "pyscipopt", "highspy", "clarabel", "cvxpy", "casadi", "numpy", "scipy"
QUICK_LIMIT = 2.0
PATIENCE = 120.0
"""Seconds past its time limit after which a run counts as hung."""
Store = dict[str, dict[str, Any]]


def machine() -> str:
    from loky import cpu_count

    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    hardware = f"{found[1] if found else platform.machine()}, {cpu_count()} cores"
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    memory = f"{psutil.virtual_memory().total / 2**30:.0f} GiB"
    return f"{hardware}, {memory}, {platform.system()}; Python {platform.python_version()}, {libraries}"


def _key(run: dict[str, Any]) -> str:
    return json.dumps(run, sort_keys=True)


def needed(name: str, limits: dict[str, float], quick: bool) -> list[str]:
    """The runs that a section asks for, found by writing it with none."""
    keys: dict[str, Measured] = {}
    list(SECTIONS[name](Bench(lambda run: keys.setdefault(_key(run), Measured()), limits, quick)))
    return list(keys)


def launch(key: str, data: Path) -> dict[str, Any]:
    """Make one run in a fresh process. A failure is recorded as such, so that the other runs go on."""
    options = json.loads(key)["options"]
    patience = options["time_limit"] * options.get("repeats", 1) + PATIENCE
    command = [sys.executable, "-m", "benchmarks.measure", key, str(data)]
    try:
        done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, timeout=patience, check=True)
    except subprocess.SubprocessError as error:
        return {"status": "hung" if isinstance(error, subprocess.TimeoutExpired) else "crashed"}
    return json.loads(done.stdout.splitlines()[-1])


def measure(store: Store, path: Path, options: argparse.Namespace) -> Iterator[str]:
    """Run the chosen sections, save after each run, and yield each section's name when it is complete."""
    limits = {name: QUICK_LIMIT if options.quick else getattr(options, f"{name}_limit") for name in LIMITS}
    known = {
        key: {**record, "kept": True}
        for section in store.values()
        for key, record in section["runs"].items()
        if json.loads(key)["options"]["method"] in options.keep and "seconds" in record
    }
    for name in options.sections:
        keys = needed(name, limits, options.quick)
        runs = {key: known[key] for key in keys if key in known}
        store[name] = {"machine": machine(), "limits": limits, "quick": options.quick, "runs": runs}
        left = [key for key in keys if key not in runs]
        paired = [key for key in left if options.pair and json.loads(key)["options"]["method"] == "monolith"]
        paired.sort(key=lambda key: -json.loads(key)["options"]["time_limit"])
        for batch, width in ([key for key in left if key not in paired], 1), (paired, 2):
            with ThreadPoolExecutor(width) as pool:
                spread = pool.map if len(batch) > 1 and width > 1 else map
                for key, record in zip(batch, spread(lambda key: launch(key, options.data), batch), strict=True):
                    runs[key] = known[key] = {**record, "paired": spread is not map}
                    run, result = json.loads(key), Measured(**runs[key])
                    print(name, run["problem"], run["arguments"], run["options"], result, result.objective, flush=True)
                    _save(store, path)
        _save(store, path)
        yield name


def _save(store: Store, path: Path) -> None:
    draft = path.with_suffix(".tmp")
    draft.write_text(json.dumps(store) + "\n", encoding="utf-8")
    os.replace(draft, path)


def _bench(section: dict[str, Any]) -> Bench:
    return Bench(lambda run: Measured(**section["runs"].get(_key(run), {})), section["limits"], section["quick"])


def _once(values: dict[str, str]) -> str:
    """What the sections have in common, or else each value with its sections."""
    distinct = dict.fromkeys(values.values())
    if len(distinct) == 1:
        return next(iter(distinct))
    return "; ".join(f"{v} ({', '.join(name for name in values if values[name] == v)})" for v in distinct)


def page(store: Store) -> str:
    body = "\n\n".join(text for name in SECTIONS if name in store for text in SECTIONS[name](_bench(store[name])))
    limits = [(_once({n: f"{s['limits'][k]:g} s" for n, s in store.items()}), use) for k, (_, use) in LIMITS.items()]
    notes = {
        "†": "† Two monolith runs shared the machine, each with a core of its own.",
        "‡": "‡ Kept from an earlier measurement.",
    }
    parts = [
        "# Performance",
        "**This is a trial with tiny problems: its figures and verdicts mean nothing.**"
        * any(section["quick"] for section in store.values()),
        "Times are the wall time of one call of `solve` in a fresh process, so starting the workers counts. Options "
        "are the defaults, with a gap of 0.1%, unless stated. The monolith is SCIP on the extensive form of the same "
        "model. A run that did not close shows its gap in brackets, or a dash if its objective was still 0.",
        body,
        "## How this was measured",
        "`python -m benchmarks.report --data FOLDER` measures and writes this page. FOLDER holds the outside "
        "instances, in `standard_pooling` and `smps`. `asv run --python=same` runs the regression suites.",
        _once({name: section["machine"] for name, section in store.items()}) + ".",
        "Each figure is from a single run, and the same run can take a third longer another time. "
        "Memory of all processes is the sum of their peaks. Runs were made one at a "
        "time" + ", except as marked" * ("†" in body) + ".",
        *(note for mark, note in notes.items() if mark in body),
        table(("time limit", "for"), limits),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def plot(store: Store, path: Path) -> None:
    from matplotlib.figure import Figure

    series = scaling(_bench(store["auto"]))
    if "large" in store:
        series["auto"][10_000] = _bench(store["large"]).case_a(100)
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for (method, runs), colour in zip(series.items(), ("#0072b2", "#009e73", "#d55e00"), strict=True):
        closed, stopped = ({n: r.seconds for n, r in runs.items() if r.closed == wanted} for wanted in (True, False))
        axes.plot(list(closed), list(closed.values()), "o-", color=colour, label=method)
        axes.plot(list(stopped), list(stopped.values()), "^", color=colour, fillstyle="none", markersize=9)
    axes.plot([], [], "^", color="grey", fillstyle="none", label="stopped with the gap open")
    axes.set(xscale="log", yscale="log", xlabel="scenarios", ylabel="wall time (s)")
    axes.set_title("Case study A, to a gap of 0.1%")
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter("{x:,g}")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=130)


def _options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)} (default: all)")
    add("--data", type=Path, help="the folder that holds standard_pooling/ and smps/")
    add("--render", action="store_true", help="measure nothing, and write the page from what is stored")
    add("--quick", action="store_true", help="try the script on tiny problems, in a temporary folder")
    add("--output", type=Path, help="a folder for measurements, page and plot, instead of the checkout")
    add("--pair", action="store_true", help="make two monolith runs at a time; the page marks them")
    add("--keep", action="append", default=[], metavar="METHOD", help="reuse its stored runs; the page marks them")
    for name, (seconds, use) in LIMITS.items():
        add(f"--{name.replace('_', '-')}-limit", type=float, default=seconds, metavar="S", help=f"{use} ({seconds:g})")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}. The sections are {', '.join(SECTIONS)}")
    options.sections = [] if options.render else options.sections or list(SECTIONS)
    for name in options.sections:
        if name in NEED_DATA and not (options.data and (options.data / NEED_DATA[name]).is_dir()):
            parser.error(f"the section {name} needs --data, a folder that holds {NEED_DATA[name]}/")
    options.data = (options.data or ROOT).resolve()
    return options


def main(arguments: list[str] | None = None) -> int:
    options = _options(arguments)
    folder = options.output or (Path(tempfile.mkdtemp(prefix="jdnlp-report-")) if options.quick else None)
    docs, path = folder or ROOT / "docs", (folder or ROOT / "benchmarks") / "measurements.json"
    docs.mkdir(parents=True, exist_ok=True)
    store = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    if options.render and not store:
        raise SystemExit(f"there are no measurements in {path}")
    for _ in [None] if options.render else measure(store, path, options):
        (docs / "performance.md").write_text(page(store), encoding="utf-8")
        if "auto" in store:
            plot(store, docs / "performance.png")
    print("wrote", docs / "performance.md")
    return int(any("seconds" not in run for name in options.sections for run in store[name]["runs"].values()))


if __name__ == "__main__":
    raise SystemExit(main())
