"""The runs of one version of jdnlp on one machine, as they are kept on disk."""

import hashlib
import json
import os
import platform
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import psutil
from loky import cpu_count

from benchmarks.cluster import Metered
from benchmarks.contests import Contest
from benchmarks.runs import ROOT, Measured, Run, median

LIBRARIES = "jdnlp", "pyscipopt", "highspy", "clarabel", "casadi", "maingopy", "mpi-sppy"


def this_machine() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = [f"Python {platform.python_version()}"]
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            versions.append(f"{name} {version(name)}")
    hardware = f"{found[1] if found else platform.machine()}, {cpu_count()} cores"
    return f"{hardware}, {psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}; {', '.join(versions)}"


def this_code() -> str:
    """A digest of the library's source."""
    files = sorted(path for package in ("jdnlp", "relaxations") for path in (ROOT / package).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]


@dataclass
class Store:
    machine: str = field(default_factory=this_machine)
    code: str = field(default_factory=this_code)
    sections: dict[str, list[Run]] = field(default_factory=dict)
    """The runs that were asked for, made or not."""
    samples: dict[Run, list[Measured]] = field(default_factory=dict)
    cluster: Metered | None = None

    def ask(self, section: str, runs: Iterable[Run]) -> None:
        self.sections[section] = list(dict.fromkeys([*self.sections.get(section, ()), *runs]))

    def made(self, section: str) -> list[Run]:
        """Of several runs of one solver on one problem, that with the longest limit counts."""
        runs = [run for run in self.sections.get(section, ()) if run in self.samples]
        longest = {(run.problem, run.solver): run for run in sorted(runs, key=lambda run: run.limit)}
        return [run for run in runs if run in longest.values()]

    def contests(self, section: str) -> list[Contest]:
        answers: dict[str, dict[str, Measured]] = {}
        for run in self.made(section):
            answers.setdefault(run.problem, {})[run.solver] = median(self.samples[run])
        return [Contest(*item) for item in answers.items()]

    def save(self, path: Path) -> None:
        content = {
            "machine": self.machine,
            "code": self.code,
            "sections": {name: [astuple(run)[:3] for run in runs] for name, runs in self.sections.items()},
            "samples": [(astuple(run)[:3], [*map(asdict, found)]) for run, found in self.samples.items()],
            "cluster": self.cluster,
        }
        path.with_suffix(".tmp").write_text(json.dumps(content) + "\n", encoding="utf-8")
        os.replace(path.with_suffix(".tmp"), path)

    @staticmethod
    def load(path: Path) -> "Store | None":
        """None if there is no such file, or it holds something else."""
        try:
            content = json.loads(path.read_text(encoding="utf-8"))
            sections = {name: [Run(*run) for run in runs] for name, runs in content["sections"].items()}
            samples = {Run(*run): [Measured(**sample) for sample in found] for run, found in content["samples"]}
            cluster = content["cluster"] and Metered(*content["cluster"])
            return Store(content["machine"], content["code"], sections, samples, cluster)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
