"""Two-stage nonconvex mixed-integer programs, solved to proven global optimality by decomposition."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jdnlp.driver import iterate, solve
from jdnlp.errors import ModelError
from jdnlp.matrices import Scenario, Set
from jdnlp.methods.state import State
from jdnlp.model import Model
from jdnlp.problem import Problem
from jdnlp.result import Interval, Result
from jdnlp.risk import CVaR
from jdnlp.status import Status
from jdnlp.storage import load, save
from jdnlp.table import ScenarioTable

# Every worker process imports this package, so what no solve needs is loaded on first use.
_LATE = {
    "evaluate": "analysis",
    "evpi": "analysis",
    "vss": "analysis",
    "read_nl": "io.nl",
    "read_smps": "io.smps",
    "examples": None,
    "plots": None,
    "pooling": None,
}

if TYPE_CHECKING:
    from jdnlp import examples, plots, pooling
    from jdnlp.analysis import evaluate, evpi, vss
    from jdnlp.io.nl import read_nl
    from jdnlp.io.smps import read_smps
else:

    def __getattr__(name: str) -> Any:
        if name not in _LATE:
            raise AttributeError(f"module 'jdnlp' has no attribute {name!r}")
        home = _LATE[name]
        return import_module(f"jdnlp.{name}") if home is None else getattr(import_module(f"jdnlp.{home}"), name)

    def __dir__() -> list[str]:
        return sorted(__all__)


__all__ = [
    "CVaR",
    "Interval",
    "Model",
    "ModelError",
    "Problem",
    "Result",
    "Scenario",
    "ScenarioTable",
    "Set",
    "State",
    "Status",
    "evaluate",
    "evpi",
    "examples",
    "iterate",
    "load",
    "plots",
    "pooling",
    "read_nl",
    "read_smps",
    "save",
    "solve",
    "vss",
]
