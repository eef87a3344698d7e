"""Linear and mixed-integer linear programs in HiGHS. A linear bound is certified from its duals."""

from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np

from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.base.tolerances import CROSSING, INFEASIBILITY
from jdnlp.base.work import metered, price, spend
from jdnlp.solvers.answers import Answers, LinearAnswers, certify, cost_unit, fine_cost_unit, softened
from jdnlp.solvers.claims import caution, record
from jdnlp.solvers.failures import report_failure
from relaxations.form import Array, Form

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_RETRIES = {"presolve": "off", "solver": "simplex"}, {"presolve": "on", "solver": "ipm"}
_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(5)], object)
_MIXED = {"mip_feasibility_tolerance": 1e-7, "small_matrix_value": 1e-12}  # no certificate makes up for a lost entry


def _solver(**options: object) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def _load(highs: highspy.Highs, form: Form, i: int, cost: Array, pattern: tuple[Array, Array, Array]) -> None:
    rows = form.rows
    numbers = cost, form.lb[i], form.ub[i], rows.lo[i], rows.hi[i], pattern[0], pattern[1], rows.val[i], pattern[2]
    layout = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    highs.passModel(form.size, rows.count, len(rows.col), *layout, 0.0, *map(np.ascontiguousarray, numbers))


def _pattern(form: Form, integer: Array) -> tuple[Array, Array, Array]:
    return form.rows.starts[:-1].astype(np.int32), form.rows.col.astype(np.int32), integer.astype(np.int32)


def _patience(highs: highspy.Highs) -> float:
    """Many times the seconds that the simplex method can need."""
    return 1 + 10 * price("simplex", highs.getNumNz(), 2 * (highs.getNumRow() + highs.getNumCol()))


def watched(highs: highspy.Highs, budget: Budget, simplex: bool = True) -> highspy.HighsModelStatus:
    """Run HiGHS. Its simplex method can loop for ever with no iteration, which only a clock ends, as a failure."""
    budget.check()
    left, most = budget.remaining, _patience(highs) if simplex else np.inf
    highs.setOptionValue("time_limit", highs.getRunTime() + min(left, most))  # its clock adds up over runs
    highs.run()
    status = highs.getModelStatus()
    return _Status.kUnknown if status == _Status.kTimeLimit and most < left else status


def _run(highs: highspy.Highs, budget: Budget, simplex: bool = True) -> highspy.HighsModelStatus:
    status = watched(highs, budget, simplex)
    info = highs.getInfo()
    nodes, iterations = info.mip_node_count, max(info.simplex_iteration_count, 0)
    spend(price("mixed" if nodes >= 0 else "simplex", highs.getNumNz(), iterations, max(nodes, 0)))
    return status


class Basis(NamedTuple):
    """HiGHS's status of each variable and of each row, in a form that can go to another process."""

    variables: Array
    rows: Array


class Simplex:
    """A lasting HiGHS object. Each program starts from the last one's basis, if it has its variables and rows."""

    def __init__(self, budget: Budget, *, vital: bool = True, start: Basis | None = None) -> None:
        """A program that is not `vital` serves a heuristic: if it fails, it is not tried again or reported."""
        self.budget, self._vital = budget, vital
        self._highs = _solver(presolve="off" if vital else "on", solver="simplex")  # presolve leaves no ray
        self._basis: highspy.HighsBasis | None = None
        self._first: highspy.HighsBasis | None = None
        self._shape = (0, 0)
        if start is not None:
            self._basis, self._shape = highspy.HighsBasis(), (len(start.variables), len(start.rows))
            self._basis.col_status, self._basis.row_status = (_STATUSES[codes].tolist() for codes in start)
            self._basis.valid, self._basis.alien = True, False

    @property
    def first_basis(self) -> Basis | None:
        """That of the first program that it solved, from which one like it can start."""
        if (basis := self._first) is None:
            return None
        return Basis(*(np.array([*map(int, each)], np.int8) for each in (basis.col_status, basis.row_status)))

    def _warm_start(self, form: Form) -> None:
        (size, count), basis = self._shape, self._basis
        if basis is None or size != form.size or count > form.rows.count:
            return
        if count < form.rows.count:
            basis, added = highspy.HighsBasis(), [highspy.HighsBasisStatus.kBasic] * (form.rows.count - count)
            basis.col_status, basis.row_status = self._basis.col_status, self._basis.row_status + added  # type: ignore[union-attr]
            basis.valid, basis.alien = True, False
        self._highs.setBasis(basis)

    def _impatiently(self, form: Form) -> highspy.HighsModelStatus:
        """The simplex method can wander for long in a program that is barely infeasible, as presolve sees at once."""
        for iterations in form.rows.count // 3 + 200, 2 * (form.rows.count + form.size) + 200:
            self._highs.setOptionValue("simplex_iteration_limit", iterations)
            if (status := _run(self._highs, self.budget)) != _Status.kIterationLimit:
                break
            self._highs.clearSolver()
        return status

    def _attempt(self, form: Form, unit: Array) -> tuple[Array, Array, Array, Array]:
        """Points, duals (a ray where infeasible), and masks of the instances called optimal and called infeasible."""
        pattern = _pattern(form, np.zeros(form.size))
        points, duals = np.zeros(form.lb.shape), np.zeros(form.rows.lo.shape)
        optimal, infeasible = np.zeros(len(form), bool), np.zeros(len(form), bool)
        for i in np.flatnonzero((form.lb <= form.ub).all(axis=1)).tolist():
            _load(highs := self._highs, form, i, form.cost[i] / unit[i], pattern)
            self._warm_start(form)
            status = _run(highs, self.budget) if self._vital else self._impatiently(form)
            for options in _RETRIES if self._vital else ():
                if status not in (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded):
                    highs = _solver(**options)
                    _load(highs, form, i, form.cost[i] / unit[i], pattern)
                    status = _run(highs, self.budget, simplex=options["solver"] == "simplex")
            if status == _Status.kTimeLimit:
                raise OutOfTime
            if self._vital and status not in (_Status.kOptimal, _Status.kUnbounded, *_INFEASIBLE):
                report_failure(form[i], "HiGHS", highs.modelStatusToString(status))
            optimal[i], infeasible[i] = status == _Status.kOptimal, status in _INFEASIBLE
            if optimal[i]:
                solution = highs.getSolution()
                points[i], duals[i] = solution.col_value, unit[i] * np.array(solution.row_dual)
                self._basis, self._shape = highs.getBasis(), (form.size, form.rows.count)
                self._first = self._first or self._basis
            elif status == _Status.kInfeasible and highs.getDualRayExist()[1]:
                duals[i] = highs.getDualRay()[2]
        return points, duals, optimal, infeasible

    def solve(self, form: Form) -> LinearAnswers:
        """Solve the linear programs of a form, whose terms and integrality are ignored."""
        if form.size == 0:
            padded = self.solve(form.with_variables(np.zeros(1), 0.0))
            return padded._replace(point=padded.point[:, :0], reduced=padded.reduced[:, :0])
        answers = self._in_unit(form, unit := cost_unit(form.cost))
        # Costs that a penalty pushes below the tolerance leave the certified bound valid, but weak.
        gap = CROSSING * np.abs(form.cost * answers.point).sum(axis=1)
        if (loose := np.isfinite(answers.value) & (answers.bound < answers.value - gap)).any():
            finer = fine_cost_unit(form, gap)[0]
            if (loose := loose & (finer < unit)).any():
                again = self._in_unit(form[loose], finer[loose])
                better = np.isfinite(again.value) & (again.bound > answers.bound[loose])
                for old, new in zip(answers, again, strict=True):
                    old[np.flatnonzero(loose)[better]] = new[better]
        return answers

    def _in_unit(self, form: Form, unit: Array) -> LinearAnswers:
        points, duals, optimal, infeasible = self._attempt(form, unit)
        bound, proven, reduced = certify(form, duals * optimal[:, None], points)
        if infeasible.any() and self._vital:
            infeasible[infeasible] = self._confirmed(form[infeasible], duals[infeasible])
        bound[(infeasible & self._vital) | (form.lb > form.ub).any(axis=1)] = np.inf
        return LinearAnswers(bound, np.where(optimal, form.objective(points), np.inf), points, proven, reduced)

    def _confirmed(self, form: Form, rays: Array) -> Array:
        """Which claims of infeasibility have a certificate: a ray, or else the duals of the least violation."""
        blind = replace(form, cost=np.zeros_like(form.cost), offset=np.zeros(len(form)))
        rays = rays / np.maximum(np.abs(rays).max(axis=1, keepdims=True, initial=0.0), 1e-300)
        confirmed = certify(blind, rays, np.zeros(form.lb.shape))[0] > INFEASIBILITY
        if not confirmed.all():
            soft = softened(form[~confirmed])
            points, duals, optimal, _ = Simplex(self.budget)._attempt(soft, cost_unit(soft.cost))
            confirmed[~confirmed] = optimal & (certify(soft, duals, points)[0] > INFEASIBILITY)
        return np.asarray(confirmed)


def solve_linear(form: Form, budget: Budget) -> LinearAnswers:
    """Solve a batch of linear programs, each from the basis of the one before."""
    return Simplex(budget).solve(form)


def solve_mixed(
    form: Form, budget: Budget, *, abs_gap: float, rel_gap: float = 0.0, nodes: int | None = None
) -> Answers:
    """Solve mixed-integer linear programs. The bound is HiGHS's dual bound, to which the offset is added."""
    if not (form.integer & ((form.lb < form.ub) | (form.lb != np.round(form.lb)))).any():
        return Answers(*solve_linear(form, budget)[:3])
    with metered() as meter:
        answers = _branch_and_bound(form, budget, abs_gap, rel_gap, nodes)
    record(form, answers, meter.spent, abs_gap, rel_gap)
    return answers


def _branch_and_bound(form: Form, budget: Budget, abs_gap: float, rel_gap: float, nodes: int | None) -> Answers:
    answers, pattern = Answers.unknown(form), _pattern(form, form.integer)
    unit, unseen = fine_cost_unit(form, abs_gap)  # unseen: what the costs below the tolerance can add up to
    presolve = "off" if caution() else "choose"
    limits = {"mip_rel_gap": rel_gap} | ({"mip_max_nodes": nodes} if nodes else {})
    highs = _solver(presolve=presolve, random_seed=caution(), **_MIXED, **limits)
    highs.cbMipInterrupt += lambda event: event.interrupt(not budget.remaining)
    for i in range(len(form)):
        if (form.lb[i] > form.ub[i]).any():
            answers.bound[i] = np.inf
            continue
        _load(highs, form, i, form.cost[i] / unit[i], pattern)
        highs.changeObjectiveOffset(form.offset[i] / unit[i])  # so that the relative gap is that of the whole cost
        highs.setOptionValue("mip_abs_gap", abs_gap / unit[i])
        status = _run(highs, budget, simplex=False)
        if status in _INFEASIBLE:
            highs.setOptionValue("presolve", "off")
            status = _run(highs, budget, simplex=False)
            highs.setOptionValue("presolve", presolve)
        info = highs.getInfo()
        if status == _Status.kInfeasible:
            answers.bound[i] = np.inf
        elif status in (_Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit, _Status.kInterrupt):
            if np.isfinite(info.mip_dual_bound):
                answers.bound[i] = unit[i] * info.mip_dual_bound - unseen[i]
            if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
                answers.point[i] = highs.getSolution().col_value
                answers.value[i] = form[i].objective(answers.point[i : i + 1])[0]
    return answers
