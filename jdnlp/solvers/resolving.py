"""One linear program that HiGHS solves many times: with more rows, and for the range of each variable."""

from dataclasses import replace

import highspy
import numpy as np

from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.base.tolerances import INFEASIBILITY
from jdnlp.base.work import price, spend
from jdnlp.solvers.answers import LinearAnswers, certify, cost_unit
from jdnlp.solvers.highs import solve_linear, watched
from relaxations.form import Array, Form, Rows

MARGIN = 1e-7
"""A range is moved out by this share of its size."""
ATTAINED = 1e-3
"""An end that some solution comes this close to, as a share of the range, is not worth a solve."""
LOOSE = 1e-6
"""A bound this far below its point's cost, as a share of the cost's gross size, is worth a careful solve."""
ENTRIES = 2_000_000
"""The most numbers in one batch of certificates."""
_Status = highspy.HighsModelStatus
_STATUSES = np.array([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic], object)
_DUAL, _PRIMAL, _DEVEX = 1, 4, 1


def _entries(rows: Rows) -> tuple[Array, Array, Array]:
    return rows.starts[:-1].astype(np.int32), rows.col.astype(np.int32), np.ascontiguousarray(rows.val[0])


class Resolver:
    """Holds one instance. `basic` is a mask over its variables and then its rows, from a program like it."""

    def __init__(self, form: Form, budget: Budget, basic: Array | None = None) -> None:
        self.form, self._budget, self._unit = form, budget, float(cost_unit(form.cost)[0])
        self._highs = highs = highspy.Highs()
        rows, layout = form.rows, (int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize))
        for name, value in ("output_flag", False), ("presolve", "off"), ("solver", "simplex"):
            highs.setOptionValue(name, value)
        numbers = map(np.ascontiguousarray, (form.cost[0] / self._unit, form.lb[0], form.ub[0], rows.lo[0], rows.hi[0]))
        integer = np.zeros(form.size, np.int32)
        self._check(
            highs.passModel(form.size, rows.count, len(rows.col), *layout, 0, *numbers, *_entries(rows), integer)
        )
        spend(price("simplex", len(rows.col), 0))
        highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)  # exact weights cost more than a warm solve
        if basic is not None and len(basic) == form.size + rows.count and basic.sum() == rows.count:
            basis, statuses = highspy.HighsBasis(), _STATUSES[basic.astype(int)].tolist()
            basis.col_status, basis.row_status = statuses[: form.size], statuses[form.size :]
            basis.valid, basis.alien = True, False
            highs.setBasis(basis)

    @property
    def basic(self) -> Array:
        mask = np.zeros(self.form.size + self.form.rows.count, bool)
        if self._highs.getModelStatus() == _Status.kOptimal and len(self.form.rows.col):
            index = self._highs.getBasicVariables()[1]
            mask[np.where(index >= 0, index, self.form.size - 1 - index)] = True
        return mask

    def add(self, rows: Rows) -> None:
        self.form = self.form.with_rows(rows)
        if self._highs.getNumCol():
            self._check(self._highs.addRows(rows.count, rows.lo[0], rows.hi[0], len(rows.col), *_entries(rows)))

    def _check(self, status: highspy.HighsStatus) -> None:
        """HiGHS refuses vast numbers. It then holds nothing, and so settles nothing, rather than a part."""
        if status == highspy.HighsStatus.kError:
            self._highs.clearModel()

    def _run(self, strategy: int) -> highspy.HighsModelStatus:
        highs = self._highs
        highs.setOptionValue("simplex_strategy", strategy)
        # The primal simplex method can cycle, and a range may always be left as it is.
        patience = self.form.rows.count + 200 if strategy == _PRIMAL else 20 * self.form.rows.count + 1000
        highs.setOptionValue("simplex_iteration_limit", patience)
        status = watched(highs, self._budget)
        iterations = max(highs.getInfoValue("simplex_iteration_count")[1], 0)
        spend(price("primal" if strategy == _PRIMAL else "resolve", len(self.form.rows.col), iterations))
        if status == _Status.kTimeLimit:
            raise OutOfTime
        return status

    def _is_empty(self) -> bool:
        """Whether HiGHS's ray proves that there is no point."""
        form, highs = self.form, self._highs
        if highs.getModelStatus() != _Status.kInfeasible or not highs.getDualRayExist()[1]:
            return False
        ray = np.array(highs.getDualRay()[2])[None]
        blind = replace(form, cost=0 * form.cost, offset=np.zeros(1))
        return bool(certify(blind, ray / max(np.abs(ray).max(), 1e-300), 0 * form.cost)[0][0] > INFEASIBILITY)

    def solve(self) -> LinearAnswers:
        """The optimum with a certified bound. Whatever is not plainly settled goes to the careful solver."""
        form = self.form
        if self._run(_DUAL) == _Status.kOptimal:
            solution = self._highs.getSolution()
            point = np.array([solution.col_value])
            bound, duals, reduced = certify(form, self._unit * np.array([solution.row_dual]), point)
            if bound[0] >= (value := form.objective(point))[0] - LOOSE * np.abs(form.cost * point).sum():
                return LinearAnswers(bound, value, point, duals, reduced)
        elif self._is_empty():
            never = np.full(1, np.inf)
            return LinearAnswers(never, never, 0 * form.cost, np.zeros(form.rows.lo.shape), 0 * form.cost)
        return solve_linear(form, self._budget)

    def ranges(self, wanted: Array) -> tuple[Array, Array]:
        """Certified bounds of a mask of variables, and the box for the others. They cross if there is no point."""
        form, highs, size = self.form, self._highs, self.form.size
        ends, signs = np.array([form.lb[0], -form.ub[0]]), np.array([[1.0], [-1.0]])
        near = ends + ATTAINED * np.nan_to_num(form.ub - form.lb, posinf=0.0)
        waiting = np.tile(wanted & (form.lb[0] < form.ub[0]), (2, 1))
        highs.changeColsCost(size, np.arange(size, dtype=np.int32), np.zeros(size))
        solved: list[tuple[int, int, Array, Array]] = []
        for side, j in np.argwhere(waiting).tolist():
            if waiting[side, j]:
                highs.changeColCost(j, signs[side, 0])
                if self._run(_PRIMAL) == _Status.kOptimal:
                    solution = highs.getSolution()
                    point = np.array(solution.col_value)
                    if signs[side, 0] * point[j] > near[side, j]:
                        solved.append((side, j, point, np.array(solution.row_dual)))
                    waiting &= signs * point > near
                elif not solved and highs.getModelStatus() == _Status.kInfeasible:
                    if solve_linear(form, self._budget).bound[0] == np.inf:
                        return np.ones(size), np.zeros(size)
                    break
                elif highs.getModelStatus() == _Status.kTimeLimit:  # it has looped, and would again
                    break
                highs.changeColCost(j, 0.0)
        step = max(1, ENTRIES // max(len(form.rows.col), size))
        for start in range(0, len(solved), step):
            sides, which, points, duals = map(np.array, zip(*solved[start : start + step], strict=True))
            cost = np.zeros(points.shape)
            cost[np.arange(len(which)), which] = signs[sides, 0]
            copies = replace(form[0 * which], cost=cost, offset=np.zeros(len(which)))
            least = certify(copies, duals, points)[0]
            ends[sides, which] = np.maximum(ends[sides, which], least - MARGIN * (1 + np.abs(least)))
        highs.changeColsCost(size, np.arange(size, dtype=np.int32), form.cost[0] / self._unit)
        return ends[0], -ends[1]
