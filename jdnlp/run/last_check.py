"""The last check: a solution in the model as its user wrote it, with none of our reformulation in between.

CasADi evaluates the model in every scenario. What does not plainly agree is looked at again by `leeway`, which allows
for the tolerances. Scenarios that came from Pyomo are then evaluated by Pyomo too, all or a sample.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import casadi as ca
import numpy as np
import scipy.sparse as sp

from jdnlp.base.status import Status
from jdnlp.base.tolerances import CROSSING, FEASIBILITY
from jdnlp.methods.doubt import WITHDRAWN, is_closed
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from jdnlp.modelling.instructions import column
from jdnlp.modelling.statement import Statement, flat_data
from jdnlp.program import declared, risk
from jdnlp.program.matrices import Matrices, Set
from jdnlp.program.program import Family, Program, Solution
from jdnlp.run.leeway import ALLOWED, ROUNDED, Range, holds, ranges
from relaxations.form import Array

CHUNK = 2_000_000
"""How many numbers are evaluated at a time."""


@dataclass
class _Disagreement(Exception):
    """The solution is none of the user's model."""

    scenario: int
    """Its place among those that were being checked."""
    reason: str
    corrected: Solution | None = None
    """The solution with the cost that it has, if that is all that is wrong."""


def _chunks(scenarios: Array, width: int) -> Iterator[Array]:
    step = max(CHUNK // max(width, 1), 1)
    return (scenarios[start : start + step] for start in range(0, len(scenarios), step))


def _miss(relation: ca.SX) -> ca.SX:
    if relation.op() not in (ca.OP_LE, ca.OP_EQ):
        return ca.logic_not(relation)
    difference = relation.dep(0) - relation.dep(1)
    return difference if relation.op() == ca.OP_LE else ca.fabs(difference)


@dataclass(frozen=True, eq=False)
class _Written:
    """A function (variables, parameters) -> (relations, objective), with its arguments by scenario."""

    function: ca.Function
    points: Array
    data: Array
    radius: Array
    """How far from its point a variable may be taken to be."""
    shared: int
    ties: bool = True
    """Whether a point at a jump may have either side of it."""

    def _values(self, outputs: ca.SX, scenarios: Array) -> Array:
        """CasADi's own evaluation. Its buffers spare the conversions, which would take far longer."""
        function = ca.Function("written", self.function.sx_in(), [outputs]).map(len(scenarios))
        arguments = [np.ascontiguousarray(given[scenarios], float) for given in (self.points, self.data)]
        values, (buffer, evaluate) = np.empty((len(scenarios), outputs.numel())), function.buffer()
        for k, argument in enumerate(arguments):
            buffer.set_arg(k, argument.ravel().data)
        buffer.set_res(0, values.ravel().data)
        evaluate()
        return values

    def _ranges(self, outputs: ca.SX, scenarios: Array) -> Iterator[tuple[Array, list[Range]]]:
        if not len(scenarios):
            return
        function = ca.Function("written", self.function.sx_in(), [outputs])
        for some in _chunks(scenarios, function.sz_w() + outputs.numel()):
            given = self.points[some], self.data[some], self.radius[some]
            yield some, ranges(function, *given, self.shared, self.ties)[0]

    def checked(self, row_names: Sequence[str]) -> Array:
        """Check the rows. Gives the objective in each scenario, and the most by which a row is missed."""
        relations, objective = self.function.call(self.function.sx_in())
        entries = ca.densify(relations).nonzeros()
        outputs, count = column([objective, *map(_miss, entries)]), len(self.points)
        objectives, scenarios, rows = np.empty((2, count)), np.zeros(count, bool), np.zeros(len(entries), bool)
        for some in _chunks(np.arange(count), outputs.numel()):
            values = self._values(outputs, some)
            doubtful = ~(values[:, 1:] <= FEASIBILITY)
            objectives[:, some] = values[:, 0], np.fmax.reduce(values[:, 1:], axis=1, initial=0.0)
            scenarios[some], rows = doubtful.any(axis=1), rows | doubtful.any(axis=0)
        doubted = np.flatnonzero(rows).tolist()
        for some, found in self._ranges(column([entries[r] for r in doubted]), np.flatnonzero(scenarios)):
            for row, relation in zip(doubted, found, strict=True):
                for scenario in some[~np.broadcast_to(holds(relation), some.shape)]:
                    raise _Disagreement(int(scenario), f"it breaks {row_names[row]}")
        return objectives

    def objective(self, scenarios: Array) -> Array:
        """The least and the most that the objective may be said to be, for each of some scenarios."""
        ends = np.empty((2, len(self.points)))
        for some, (found,) in self._ranges(column([self.function.call(self.function.sx_in())[1]]), scenarios):
            room = ALLOWED * np.where(np.isfinite(found.size), found.size, 0.0)
            ends[0, some], ends[1, some] = found.low - room, found.high + room
        return ends[:, scenarios]


def _radius(names: Callable[[], Sequence[str]], box: Statement | Set, points: Array, share: float) -> Array:
    """Check the bounds and the integers. Gives a share of each continuous variable's size."""
    room = ALLOWED * np.maximum(np.abs(points), 1.0)
    inside = (box.lb - room <= points) & (points <= box.ub + room)
    for i, j in np.argwhere(~inside | (box.integer & (np.abs(points - np.round(points)) > ALLOWED))):
        raise _Disagreement(int(i), f"{names()[j]} cannot be {points[i, j]:.8g}")
    return np.asarray(share * np.maximum(np.abs(points), np.clip(box.ub - box.lb, ROUNDED, 1.0)) * ~box.integer)


def _stated(stated: Statement, family: Family, z: Array, claimed: Array, n0: int, ties: bool) -> Array:
    """Check a statement's scenarios. Gives their costs as written, the least and most that pass, and the worst miss."""
    places = np.concatenate([np.ravel(family.variables[name], order="F") for name in stated.variables])
    points, data = z[:, places], flat_data(stated.parameters, family.parameters, len(z))
    data = data if stated.tabulated is None else np.hstack([data, stated.tabulated.at(data)])
    # The argument of a switch is tied to its pieces only by rows. Otherwise there is nothing but rounding.
    share = ROUNDED if stated.added is None else ALLOWED
    radius = _radius(lambda: stated.entries(stated.variables), stated, points, share)
    written = _Written(stated.function, points, data, radius, min(stated.n0, n0), ties)
    objectives, missed = written.checked(stated.row_names)
    costs = np.tile(stated.sense * objectives, (3, 1))
    differ = np.flatnonzero(~np.isnan(claimed) & ~np.isclose(costs[0], claimed, FEASIBILITY, 0.0))
    costs[1:, differ] = np.sort(stated.sense * written.objective(differ), axis=0)
    return np.vstack([costs, missed])


def _check_originals(program: Program, family: Family, z: Array, found: Array) -> None:
    """Hold what CasADi has found in our translation of some scenarios against what Pyomo finds in its own models."""
    for i in np.flatnonzero(np.isin(family.members, list(program.originals))).tolist():
        if (original := program.originals[family.members[i]]) is None:
            continue
        objective, misses = original(dict(zip(family.labels, z[i].tolist(), strict=True)))
        cost, least, most, missed = found[:, i]
        for name, miss in misses.items():
            if not (miss.is_tied or miss.value <= missed + ALLOWED * max(miss.size, 1.0)):
                raise _Disagreement(i, f"by Pyomo it breaks {name}")
        own, room = program.sense * objective.value, ALLOWED * objective.size
        counts = program.probabilities is not None and program.probabilities[family.members[i]] > 0
        if counts and not (objective.is_tied or abs(own - cost) <= room or least - room <= own <= most + room):
            raise _Disagreement(
                i, f"by Pyomo the objective is {objective.value:.10g}, and not {program.sense * cost:.10g}"
            )


def _check_sets(letter: str, sets: Sequence[Set], points: Array) -> None:
    sharing: dict[Set, list[int]] = {}
    for scenario, given in enumerate(sets):
        sharing.setdefault(given, []).append(scenario)
    for given, scenarios in sharing.items():
        try:
            radius = _radius(partial(tuple, given._part.labels), given, own := points[scenarios], ROUNDED)
            if given._written is not None:
                _Written(given._written, own, own[:, :0], radius, 0).checked(given._part.row_names)
        except _Disagreement as error:
            raise _Disagreement(scenarios[error.scenario], f"{error.reason} of {letter}") from None


def _products(matrices: Sequence[sp.csr_array], points: Array) -> Array:
    """Each scenario's matrix times its point, and the same without signs."""
    shape, counts = (len(matrices), matrices[0].shape[0]), np.diff([m.indptr for m in matrices]).ravel()
    rows, columns = np.repeat(np.arange(len(counts)), counts), np.concatenate([m.indices for m in matrices])
    summands = np.concatenate([m.data for m in matrices]) * points[rows // max(shape[1], 1), columns]
    return np.array([np.bincount(rows, some, len(counts)).reshape(shape) for some in (summands, np.abs(summands))])


def _in_matrix_form(matrices: Matrices, family: Family, z: Array) -> Array:
    """Check scenarios that were given by their matrices. Gives their costs."""
    assert family.x_and_y is not None
    (X0, scenarios), (x, y) = matrices, (z[:, places] for places in family.x_and_y)
    x0 = z[:, : X0.size]
    _check_sets("X0", [X0] * len(z), x0)
    _check_sets("X", [s.X for s in scenarios], x)
    _check_sets("Y", [s.Y for s in scenarios], y)
    Hx, Ax, By = (_products([getattr(s, M) for s in scenarios], v) for M, v in (("H", x), ("A", x), ("B", y)))
    b = np.array([s.b for s in scenarios])
    rows = {"x0 = H x": (np.abs(Hx[0] - x0), Hx[1]), "A x + B y <= b": (Ax[0] + By[0] - b, Ax[1] + By[1])}
    for name, (missed, size) in rows.items():
        for i, r in np.argwhere(~(missed <= ALLOWED * np.maximum(size, 1.0))):
            raise _Disagreement(int(i), f"it breaks row {r} of {name}")
    return np.asarray((np.array([s.c for s in scenarios]) * x).sum(axis=1))


def _measure(program: Program, costs: Array) -> float:
    """The cost of a solution from those of its scenarios. One that cannot happen need not have any."""
    if (p := program.probabilities) is None:
        return float(costs.sum())
    costs, p = costs[p > 0], p[p > 0]
    if program.risk is None or not np.isfinite(costs).all():
        return float(p @ costs)
    return float(p @ risk.contributions(costs, p, *program.risk))


def _costs(program: Program, solution: Solution, ties: bool) -> tuple[float, float, float, float]:
    """The cost as written, the least and the most that pass for it, and by how much more a sum may be off."""
    claimed, costs = risk.scenario_costs(program, solution), np.empty((3, program.count))
    for family, source, z in zip(program.families, program.sources, declared.settled(program, solution).z, strict=True):
        own = claimed[family.members]
        try:
            if isinstance(source, Statement):
                found = _stated(source, family, z, own, program.n0, ties)
                _check_originals(program, family, z, found)
                own = found[:3]
            elif isinstance(source, Matrices):
                own = _in_matrix_form(source, family, z)
        except _Disagreement as error:
            error.reason += f" in {program.scenario(family, error.scenario)}"
            raise
        costs[:, family.members] = own
    room = ALLOWED * (solution.gross + _measure(program, np.abs(claimed)))
    if program.risk is not None:  # each scenario's excess may miss its row
        room += solution.violation * program.families[0].form.cost[:, -1].sum()
    with np.errstate(invalid="ignore"):
        value, least, most = (_measure(program, some) for some in costs)
    return value, least, most, room


def _refused(state: State, solution: Solution | None, reason: str) -> State:
    """What was solved is not what was written, so its bound is void too."""
    warnings.warn(
        f"the solution fails the last check in the model as it was written: {reason}. No bound is given. Unless the "
        "model's numbers are extreme, this is a fault of jdnlp's",
        RuntimeWarning,
        stacklevel=2,
    )
    void = state.status in (Status.optimal, Status.unbounded) or (state.status == Status.feasible and solution is None)
    status = Status.stalled if void else state.status
    return State(WITHDRAWN, state.iteration, status, state.sense, incumbent=solution)


def _at_a_tie(state: State, error: _Disagreement, options: Options) -> State:
    """The solve took sides of jumps that its point does not have. That only adds points, so its bound holds."""
    state = replace(state, incumbent=error.corrected)
    state = replace(state, lower=min(state.lower, state.upper))
    if state.incumbent is not None and (state.status != Status.optimal or is_closed(state, options)):
        return state
    warnings.warn(
        f"the solve ended at a tie between jumps, on sides that its point cannot have together: {error.reason}. The "
        "bound holds. Move a threshold a little to part them",
        RuntimeWarning,
        stacklevel=2,
    )
    return replace(state, status=Status.stalled) if state.status in (Status.optimal, Status.feasible) else state


def _borne_out(program: Program, state: State, solution: Solution, options: Options, *, ties: bool) -> State:
    value, least, most, room = _costs(program, solution, ties)
    if least - room <= solution.cost <= most + room:
        return state
    # Short of the optimum, a CVaR's threshold and the value of a switch may be left worse than they need be.
    has_slack = program.risk or any(getattr(source, "added", None) for source in program.sources)
    floor = state.lower - max(options.tolerance(solution.cost), CROSSING * solution.gross) - room
    if has_slack and floor <= most < solution.cost:
        cost = value if floor <= value <= most else most
        return replace(state, incumbent=replace(solution, cost=cost), lower=min(state.lower, cost))
    corrected = replace(solution, cost=value) if math.isfinite(value) else None
    found = "has no value" if corrected is None else f"is {state.sense * value:.10g}"
    raise _Disagreement(0, f"the objective {found} there, and not {state.objective:.10g}", corrected)


def confirmed(program: Program, state: State, options: Options) -> State:
    """The last state of a solve, with no more than the user's own model bears out."""
    if (solution := state.incumbent) is None:
        return state
    try:
        return _borne_out(program, state, solution, options, ties=False)
    except _Disagreement as as_written:
        try:
            _borne_out(program, state, solution, options, ties=True)
        except _Disagreement as error:
            return _refused(state, error.corrected, error.reason)
        return _at_a_tie(state, as_written, options)
