"""Progressive hedging in mpi-sppy, on SCIP. Without MPI, the work of its spokes takes turns with the hub's."""

import contextlib
import io
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpisppy.extensions.extension import Extension
from mpisppy.opt.ph import PH
from mpisppy.utils import sputils

import jdnlp
from benchmarks.expressions import Stated
from benchmarks.plain_scip import Answer

FUNCTIONS = {name: getattr(pyo, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
FUNCTIONS["abs"] = lambda a: pyo.sqrt(a**2)  # Pyomo does not pass abs on to SCIP, which makes one of this again
SWEEPS = 4
"""No scenario's solve may take so long that this many sweeps over all of them would not fit in the time limit."""
SHARPER = 10
"""Scenarios are solved to a gap this many times narrower than the one that is asked for."""


def scenario_creator(name: str, stated: Stated) -> pyo.ConcreteModel:
    """One scenario, as a cost to minimise."""
    k, model = int(name.removeprefix("scenario")), pyo.ConcreteModel(name)
    model.z = pyo.Var(
        range(len(stated.lb)),
        domain=lambda _, j: pyo.Integers if stated.integer[j] else pyo.Reals,
        bounds=lambda _, j: (float(stated.lb[j]), float(stated.ub[j])),
    )
    variables = list(model.z.values())
    rows, objective = stated.scenario(variables, stated.values[k], FUNCTIONS)
    model.rows = pyo.ConstraintList()
    for body, equality in rows:
        if not isinstance(body, float):
            model.rows.add(body == 0 if equality else body <= 0)
        elif body > 0 or (equality and body):
            raise ValueError(f"a row of {name} holds no variable and is false")
    model.cost = pyo.Expression(expr=stated.sense * objective)
    model.objective = pyo.Objective(expr=model.cost)
    sputils.attach_root_node(model, 0, variables[: stated.n0])
    model._mpisppy_probability = stated.probabilities[k]
    return model


class _Finished(Exception):
    """The time is up or the gap is closed."""


class _Spokes(Extension):
    """After each iteration: the Lagrangian bound at its multipliers, and one trial design."""

    def __init__(self, hub: PH, stated: Stated, deadline: float, rel_gap: float, found: dict[str, float]) -> None:
        super().__init__(hub)
        self.stated, self.deadline, self.rel_gap, self.found = stated, deadline, rel_gap, found
        self.models, self.tried = list(hub.local_scenarios.values()), set[bytes]()

    def pre_solve(self, model: Any) -> None:
        upper, lower = self.found["upper"], self.found["lower"]
        if time.perf_counter() > self.deadline or upper - lower <= self.rel_gap * abs(upper) < math.inf:
            raise _Finished

    def _designs(self) -> np.ndarray:
        return np.array([[x.value or 0.0 for x in m._mpisppy_data.nonant_indices.values()] for m in self.models])

    def _solve(self, model: Any) -> bool:
        with contextlib.suppress(RuntimeError, ValueError):  # how Pyomo says that there is no solution to load
            self.opt.solve_one(self.opt.options["iterk_solver_options"], model.name, model, need_solution=False)
            return bool(model._mpisppy_data.solution_available)
        return False

    @contextlib.contextmanager
    def _aside(self) -> Iterator[None]:
        """Without the proximal terms, and leaving the hub's iterate as it was."""
        kept = [(x, x.value) for model in self.models for x in model.z.values()]
        self.opt._disable_prox()
        yield
        self.opt._reenable_prox()
        for x, value in kept:
            x.unfix()
            x.set_value(value, skip_validation=True)
        for model in self.models:
            model._mpisppy_data.solution_available = True

    def _try(self, design: np.ndarray) -> None:
        n0 = self.stated.n0
        design = np.clip(design, self.stated.lb[:n0], self.stated.ub[:n0])
        design, cost = np.where(self.stated.integer[:n0], np.round(design), design) + 0.0, 0.0
        if design.tobytes() in self.tried:
            return
        self.tried.add(design.tobytes())
        for model, probability in zip(self.models, self.stated.probabilities, strict=True):
            for x, value in zip(model._mpisppy_data.nonant_indices.values(), design.tolist(), strict=True):
                x.fix(value)
            if not self._solve(model):
                return
            cost += probability * pyo.value(model.cost)
        self.found["upper"] = min(self.found["upper"], cost)

    def _try_designs(self, designs: np.ndarray) -> None:
        """The mean, each scenario's own design in turn, and the largest, as the xhat and slamming spokes do."""
        turn = getattr(self.opt, "_PHIter", 0) % len(designs)
        for design in self.stated.probabilities @ designs, designs[turn], designs.max(axis=0):
            self._try(design)

    def _slope(self, x: Any) -> float:
        """The cost's mean slope in a variable, over its range or else over one unit."""
        kept, costs = x.value, []
        ends = (x.lb, x.ub) if x.has_lb() and x.has_ub() and x.lb < x.ub else (kept or 0, (kept or 0) + 1)
        for end in ends:
            x.set_value(end, skip_validation=True)
            with contextlib.suppress(ArithmeticError, ValueError):
                costs.append(pyo.value(self.models[0].cost, exception=False))
        x.set_value(kept, skip_validation=True)
        known = len(costs) == 2 and None not in costs
        return float(abs(costs[1] - costs[0]) / (ends[1] - ends[0])) if known else 0.0

    def post_iter0(self) -> None:
        """Watson and Woodruff's rho: a variable's cost over its spread between the scenarios."""
        self.found["lower"], designs = self.opt.Ebound(), self._designs()
        deviation = self.stated.probabilities @ np.abs(designs - self.stated.probabilities @ designs)
        spread = np.where(self.stated.integer[: self.stated.n0], np.ptp(designs, axis=0) + 1, np.maximum(deviation, 1))
        for j, (index, x) in enumerate(self.models[0]._mpisppy_data.nonant_indices.items()):
            rho = self._slope(x) / spread[j] or self.opt.options["defaultPHrho"]
            for model in self.models:
                model._mpisppy_model.rho[index] = rho
        with self._aside():
            self._try_designs(designs)

    def enditer(self) -> None:
        designs = self._designs()
        with self._aside():
            if all(self._solve(model) for model in self.models):
                self.found["lower"] = max(self.found["lower"], self.opt.Ebound())
            self._try_designs(designs)


def solve(problem: jdnlp.Problem, time_limit: float, rel_gap: float) -> Answer:
    stated, found = Stated(problem), {"lower": -math.inf, "upper": math.inf}
    names = [f"scenario{k}" for k in range(len(stated.probabilities))]
    limits = {"limits/gap": rel_gap / SHARPER, "limits/time": max(time_limit / SWEEPS / len(names), 1.0)}
    options = {
        "solver_name": "scip_direct",
        "PHIterLimit": 100_000,
        "defaultPHrho": 1.0,
        "convthresh": 0.0,
        "smoothed": 0,
        "iter0_solver_options": limits,
        "iterk_solver_options": limits,
        **dict.fromkeys(("verbose", "display_progress", "display_timing", "toc"), False),
    }
    spokes = {"stated": stated, "deadline": math.inf, "rel_gap": rel_gap, "found": found}
    with contextlib.redirect_stdout(io.StringIO()):
        hub = PH(
            options, names, scenario_creator, scenario_creator_kwargs={"stated": stated}, extensions=_Spokes,
            extension_kwargs=spokes,
        )  # fmt: skip
        began = time.perf_counter()
        hub.extobject.deadline = began + time_limit
        # mpi-sppy gives up with an error, or quits, if a scenario has no solution. What it found until then stands.
        try:
            hub.ph_main(finalize=False)
        except NotImplementedError as error:
            raise ValueError(f"Pyomo cannot pass the model to SCIP: {error}") from error
        except (_Finished, RuntimeError, SystemExit):
            pass
    objective = stated.sense * found["upper"] if found["upper"] < math.inf else None
    return Answer(objective, stated.sense * float(found["lower"]), time.perf_counter() - began)
