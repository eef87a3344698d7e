"""Linear programs in Clarabel, for multipliers from the middle of the optimal face. They guide, and prove nothing."""

from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from jdnlp.base.budget import Budget
from jdnlp.base.work import price, spend
from relaxations.form import Array

ITERATIONS = 60


class Central(NamedTuple):
    point: Array
    duals: Array
    """The optimum's slopes in the equalities' right-hand sides."""
    usable: bool


def solve_central(
    cost: Array, matrix: sp.csc_matrix, rhs: Array, equalities: int, accuracy: float, budget: Budget
) -> Central:
    """min cost·z with matrix z = rhs in the first `equalities` rows and ≤ in the rest, to an absolute accuracy."""
    budget.check()
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = settings.iterative_refinement_enable = False
    settings.max_iter, settings.time_limit = ITERATIONS, budget.remaining
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = accuracy, 1e-9, 1e-6
    settings.direct_solve_method = "qdldl"
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(rhs) - equalities)]
    flat = sp.csc_matrix((len(cost), len(cost)))
    solver = clarabel.DefaultSolver(flat, cost, matrix, rhs, cones, settings)
    solver.set_termination_callback(lambda info: not budget.remaining)
    solution = solver.solve()
    spend(price("interior", matrix.nnz, solution.iterations))
    budget.check()
    point, duals = np.array(solution.x), -np.array(solution.z[:equalities])
    usable = "Infeasible" not in str(solution.status) and np.isfinite(point).all() and np.isfinite(duals).all()
    return Central(point, duals, bool(usable))
