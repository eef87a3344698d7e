"""Two-stage nonconvex mixed-integer programs, solved to proven global optimality by decomposition."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jdnlp.base.errors import ModelError
from jdnlp.base.status import Status
from jdnlp.methods.state import State
from jdnlp.modelling.model import Model
from jdnlp.program.matrices import Scenario, Set
from jdnlp.program.problem import Problem
from jdnlp.program.risk import CVaR
from jdnlp.results.result import Interval, Result
from jdnlp.run.driver import iterate, solve
from jdnlp.scenarios.table import ScenarioTable
from jdnlp.storage import load, save
from jdnlp.storage.pickles import _unpickled  # noqa: F401

# Every worker process imports this package, so what no solve needs is loaded on first use.
_LATE = {
    "evaluate": "analysis.values",
    "evpi": "analysis.values",
    "vss": "analysis.values",
    "optimality_gap": "analysis.sampling",
    "export": "io.export",
    "to_pyomo": "io.export",
    "from_pyomo": "io.pyomo",
    "lmtd": "modelling.functions",
    "signed_power": "modelling.functions",
    "read_nl": "io.nl",
    "read_smps": "io.smps",
    "examples": None,
    "plots": None,
    "pooling": None,
}

if TYPE_CHECKING:
    from jdnlp import examples, plots, pooling
    from jdnlp.analysis.sampling import optimality_gap
    from jdnlp.analysis.values import evaluate, evpi, vss
    from jdnlp.io.export import export, to_pyomo
    from jdnlp.io.nl import read_nl
    from jdnlp.io.pyomo import from_pyomo
    from jdnlp.io.smps import read_smps
    from jdnlp.modelling.functions import lmtd, signed_power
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
    "export",
    "from_pyomo",
    "iterate",
    "lmtd",
    "load",
    "optimality_gap",
    "plots",
    "pooling",
    "read_nl",
    "read_smps",
    "save",
    "signed_power",
    "solve",
    "to_pyomo",
    "vss",
]
