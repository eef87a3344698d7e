"""Two-stage nonconvex mixed-integer programs, solved to proven global optimality by decomposition."""

from jdnlp import examples, plots, pooling
from jdnlp.analysis import evaluate, evpi, vss
from jdnlp.driver import iterate, solve
from jdnlp.errors import ModelError
from jdnlp.io.nl import read_nl
from jdnlp.io.smps import read_smps
from jdnlp.matrices import Scenario, Set
from jdnlp.methods.state import State
from jdnlp.model import Model
from jdnlp.problem import Problem
from jdnlp.result import Interval, Result
from jdnlp.risk import CVaR
from jdnlp.status import Status
from jdnlp.storage import load, save
from jdnlp.table import ScenarioTable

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
