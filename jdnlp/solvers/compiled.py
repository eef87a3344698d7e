"""Linear problems that CVXPY compiles once, and a lasting HiGHS object solves for each value of their parameters.

CVXPY's own call would start a new HiGHS each time, with no basis, and would certify nothing.
"""

from typing import Any

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.highs import Simplex, solve_mixed
from relaxations import Form, Rows
from relaxations.form import Array


class Compiled:
    """A stack of `count` linear problems. Every variable and constraint has a row for each, unless there is one."""

    def __init__(self, problem: Any, count: int = 1, *, once: bool = False) -> None:
        """One that is solved only `once` compiles faster, with its parameters taken for constants."""
        self._problem, self._count, self._once = problem, count, once
        self._entries: tuple[Array, Array, Array] | None = None

    def _unstacked(self, vector: Array) -> Array:
        """CVXPY lays matrices out by columns, so entry k belongs to scenario k mod count."""
        return np.reshape(vector, (self._count, -1), order="F")

    def _matrices(self, A: Any) -> tuple[Array, Array, Array]:
        """The rows, the columns and each scenario's values of the entries that any scenario has."""
        A, count = A.tocoo(), self._count
        assert (A.row % count == A.col % count).all(), "the scenarios of a stack share no variable"
        keys, place = np.unique((A.row // count).astype(np.int64) * A.shape[1] + A.col // count, return_inverse=True)
        values = np.zeros((count, len(keys)))
        values[A.row % count, place] = A.data
        return keys // A.shape[1], keys % A.shape[1], values

    def _form(self) -> Form:
        """The problems at the present values of their parameters."""
        data, self._chain, self._inverse = self._problem.get_problem_data("HIGHS", ignore_dpp=self._once)
        self._stuffed = data["param_prob"]
        self._entries = self._entries or self._matrices(data["A"])
        hi, free = data["b"], np.full(len(data["c"]), np.inf)
        lo = np.where(np.arange(len(hi)) < data["dims"].zero, hi, -np.inf)
        lb, ub = (
            end if data[key] is None else data[key] for key, end in (("lower_bounds", -free), ("upper_bounds", free))
        )
        lb, ub, lo, hi, cost = map(self._unstacked, (lb, ub, lo, hi, data["c"]))
        form = Form.linear(lb, ub, Rows(*self._entries, lo, hi), cost)
        form.integer[np.array(data["int_vars_idx"], int) // self._count] = True
        return form

    def _hand_back(self, points: Array, duals: Array) -> None:
        """Give CVXPY's variables their values, and its constraints their duals."""
        from cvxpy.reductions.solution import Solution

        constraints = self._stuffed.constraints
        parts = np.split(-duals.ravel(order="F"), np.cumsum([constraint.size for constraint in constraints], dtype=int))
        by_constraint = {constraint.id: part for constraint, part in zip(constraints, parts, strict=False)}
        solution = Solution("optimal", 0.0, {self._stuffed.x.id: points.ravel(order="F")}, by_constraint, {})
        for reduction, inverse in reversed(list(zip(self._chain.reductions, self._inverse, strict=True))[:-1]):
            solution = reduction.invert(solution, inverse)
        self._problem.unpack(solution)

    def solve(self, simplex: Simplex, which: Array) -> tuple[Array, Array]:
        """The certified bounds and the values of some of the stack. CVXPY gets the duals of the proof."""
        form = self._form()
        answers = simplex.solve(form[which])
        points, duals = np.zeros(form.lb.shape), np.zeros(form.rows.lo.shape)
        points[which], duals[which] = answers.point, answers.duals
        self._hand_back(points, duals)
        return answers.bound, answers.value

    def solve_mixed(self, budget: Budget, *, rel_gap: float, nodes: int) -> Answers:
        """Solve with the integers kept whole. There are no duals."""
        answers = solve_mixed(form := self._form(), budget, abs_gap=0.0, rel_gap=rel_gap, nodes=nodes)
        self._hand_back(answers.point, np.zeros(form.rows.lo.shape))
        return answers
