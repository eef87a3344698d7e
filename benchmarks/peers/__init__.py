"""Other solvers on a problem's own expressions, with one thread each. They need `pip install maingopy mpi-sppy`.

Each is a function (problem, time_limit, rel_gap) -> (objective or None, bound, seconds), in the user's sense. It raises
ImportError if its solver is missing, and ValueError if that cannot take the model. It runs in the calling process and
can overrun its limit, so `benchmarks.runs` gives it a process that it can end.
"""

from collections.abc import Callable
from importlib import import_module

import jdnlp
from benchmarks.plain_scip import Answer

Peer = Callable[[jdnlp.Problem, float, float], Answer]


def _late(module: str, name: str) -> Peer:
    return lambda *arguments: getattr(import_module(f"{__name__}.{module}"), name)(*arguments)


PEERS: dict[str, Peer] = {
    "maingo": _late("maingo", "solve_whole"),
    "muse-bb": _late("maingo", "solve_two_stage"),
    "mpi-sppy": _late("hedging", "solve"),
}

SETUP = {
    "maingo": "MAiNGO with CLP on the extensive form. Its multistart is capped at a fifth of the time limit, and a "
    "variable without bounds gets those that jdnlp derives, or else ±1e6.",
    "muse-bb": "MAiNGO's two-stage algorithm, MUSE-BB, on the same model as a `TwoStageModel`, with the same settings.",
    "mpi-sppy": "Progressive hedging in mpi-sppy, with SCIP for the scenarios and a cost-proportional rho. It runs "
    "without MPI, so the Lagrangian bound and the trial designs, which spokes would compute, take turns with it. "
    "It is made for many processes, which this machine cannot show.",
}
