"""The modules of earlier releases, which their pickles and checkpoints name."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

MOVED = {
    "analysis": "analysis.values",
    "conflict": "results.conflict",
    "domains": "program.domains",
    "driver": "run.driver",
    "errors": "base.errors",
    "matrices": "program.matrices",
    "model": "modelling.model",
    "opti": "modelling.opti",
    "problem": "program.problem",
    "program": "program.program",
    "reformulation": "program.reformulation",
    "result": "results.result",
    "risk": "program.risk",
    "statement": "modelling.statement",
    "status": "base.status",
    "table": "scenarios.table",
    "methods.joint_memory": "methods.joint.memory",
    "subproblems.cuts": "methods.joint.cuts",
    "methods.columns": None,
    "methods.tree": None,
    "subproblems.cut_model": None,
}
"""Where the contents of each are now. None is for a method's own records that have no successor."""


class Retired:
    """Stands for such a record in a pickled `State`, whose public attributes do not need it."""

    def __new__(cls, *fields: Any) -> "Retired":
        return super().__new__(cls)


def _look_up(old: str, name: str) -> Any:
    if not name.startswith("__"):
        new = MOVED[old]
        found = Retired if new is None else getattr(import_module(f"jdnlp.{new}"), name, None)
        if callable(found):
            return found
    raise AttributeError(f"module 'jdnlp.{old}' has no attribute {name!r}")


def answer_to_old_names() -> None:
    """Make each old module give the classes and functions of its successor, which is imported on first use."""
    for old, new in MOVED.items():
        name, is_package_now = f"jdnlp.{old}", (new or "").startswith(f"{old}.")
        module = import_module(name) if is_package_now else sys.modules.setdefault(name, ModuleType(name))
        vars(module)["__getattr__"] = partial(_look_up, old)
