"""Two-stage nonconvex mixed-integer programs, solved to proven global optimality by decomposition."""

from importlib import import_module
from typing import Any

from jdnlp.driver import iterate, solve
from jdnlp.errors import ModelError
from jdnlp.matrices import Scenario, Set
from jdnlp.methods.state import State
from jdnlp.model import Model
from jdnlp.problem import Problem
from jdnlp.result import Result
from jdnlp.status import Status

__all__ = ["Model", "ModelError", "Problem", "Result", "Scenario", "Set", "State", "Status", "iterate", "solve"]

_HOMES = {
    "ScenarioTable": "table",
    "CVaR": "risk",
    "evaluate": "analysis",
    "evpi": "analysis",
    "vss": "analysis",
    "read_smps": "io.smps",
    "read_nl": "io.nl",
    "save": "storage",
    "load": "storage",
}


def __getattr__(name: str) -> Any:
    if name in ("pooling", "examples", "plots"):
        return import_module(f"jdnlp.{name}")
    if name in _HOMES:
        return getattr(import_module(f"jdnlp.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jdnlp' has no attribute {name!r}")
