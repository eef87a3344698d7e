"""Local solves in the Ipopt that CasADi ships. They give points and multipliers, never bounds."""

import threading
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np
import scipy.sparse as sp

from jdnlp.base.budget import Budget
from jdnlp.base.work import price, spend
from jdnlp.solvers.answers import cost_unit
from relaxations import Form, propagate
from relaxations.definitions import by_operation
from relaxations.form import Array
from relaxations.operations import POWER

ITERATIONS, BRIEF = 120, 60
PINNED = 1e-9
"""A variable that propagation confines to this width is a constant."""
OFF_ZERO = 1e-8
"""How far a root is kept from its edge."""
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # an `ipopt.opt` in the working folder is meant for the user's own solves
    "tol": 1e-7,
    "constr_viol_tol": 1e-9,
    "bound_relax_factor": 0.0,
}
_QUIET = {"print_time": False, "show_eval_warnings": False, "inputs_check": False, "calc_lam_p": False}
_one_at_a_time = threading.Lock()
"""Neither CasADi's symbols nor Ipopt's linear solver may be used by two threads at once."""


class LocalAnswer(NamedTuple):
    point: Array
    duals: Array
    """The rows' multipliers, as λ in cost + λ · row."""
    converged: bool
    unfinished: bool = False
    """It ran out of iterations."""


def _without_constants(form: Form) -> Form:
    """Fix what cannot move, and drop its terms: the slope of a root at a fixed 0 is infinite."""
    tight, terms = propagate(form, 3)[0], form.terms
    pinned = np.abs(tight.ub - tight.lb)[0] <= PINNED
    constant = pinned[terms.a] & pinned[terms.b]
    pinned[terms.out[constant]] = True
    values = np.clip(np.clip(0.0, tight.lb, tight.ub), form.lb, form.ub)
    return replace(form, terms=terms.keep(~constant)).fixing(pinned, values[:, pinned])


def _solve(form: Form, start: Array, budget: Budget, barrier: str, iterations: int = ITERATIONS) -> LocalAnswer:
    budget.check()
    z, unit = ca.MX.sym("z", form.size), cost_unit(form.cost)[0]
    rows = form.rows.keep(live := form.rows.touching(form.lb[0] < form.ub[0]))
    g, lo, hi = [ca.mtimes(ca.DM(sp.csc_matrix(rows.matrix(form.size))), z)], [rows.lo[0]], [rows.hi[0]]
    for operation, terms in by_operation(form.terms):
        for p in np.unique(terms.p):
            t = terms.keep(terms.p[0] == p)
            out, a, b = (z[index.tolist()] for index in (t.out, t.a, t.b))
            if t.op[0] == POWER and 0 < p < 2 and p != 1:
                # The slope or the curvature is infinite at 0. This has neither fault, and the same value but near 0.
                value = a * (a + OFF_ZERO * np.minimum(np.abs(form.ub[0, t.a]) + OFF_ZERO, 1.0)) ** (p - 1)
            else:
                value = operation.in_casadi(a, b, float(p))
            g.append(out - value)
            lo.append(np.where(t.side >= 0, 0.0, -np.inf))
            hi.append(np.where(t.side <= 0, 0.0, np.inf))
    ipopt = {**_OPTIONS, "mu_strategy": barrier, "max_iter": iterations}
    ipopt["max_wall_time"] = float(np.clip(budget.remaining, 1e-3, 1e6))
    problem = {"x": z, "f": ca.dot(ca.DM(form.cost[0] / unit), z), "g": ca.densify(ca.vertcat(*g))}
    solver = ca.nlpsol("local", "ipopt", problem, {"ipopt": ipopt, **_QUIET})
    answer = solver(x0=start, lbx=form.lb[0], ubx=form.ub[0], lbg=np.concatenate(lo), ubg=np.concatenate(hi))
    stats = solver.stats()
    spend(price("ipopt", len(rows.col) + 6 * form.terms.count, stats["iter_count"]))
    duals = np.zeros(form.rows.count)
    duals[live] = unit * answer["lam_g"].full().ravel()[: rows.count]
    return LocalAnswer(answer["x"].full().ravel(), duals, stats["success"], stats["iter_count"] >= iterations)


def solve_local(form: Form, start: Array, budget: Budget, brief: bool = False) -> LocalAnswer:
    """A local optimum of one program near `start`, with the integers held there. A `brief` search gives up early."""
    start = np.clip(np.nan_to_num(start), form.lb, form.ub)
    form = _without_constants(form.fixing(form.integer, np.round(start[:, form.integer])))
    if (form.lb > form.ub).any() or (form.lb == form.ub).all():
        return LocalAnswer(form.lb[0], np.zeros(form.rows.count), False)
    with _one_at_a_time:
        answer = _solve(form, np.clip(start, form.lb, form.ub)[0], budget, "monotone", BRIEF if brief else ITERATIONS)
        # Each rule for the barrier finishes many solves in which the other crawls.
        return _solve(form, answer.point, budget, "adaptive") if answer.unfinished and not brief else answer
