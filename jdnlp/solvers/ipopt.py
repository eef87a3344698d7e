"""Local solves in the Ipopt that CasADi ships. They give points, never bounds."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import scipy.sparse as sp

from jdnlp.budget import Budget
from relaxations import Form
from relaxations.definitions import by_operation
from relaxations.form import Array

ITERATIONS = 150
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": ITERATIONS,
    "tol": 1e-7,
    "constr_viol_tol": 1e-9,
    "bound_relax_factor": 0.0,
    "mu_strategy": "adaptive",
}
_FUNCTIONS = SimpleNamespace(exp=ca.exp, log=ca.log, sin=ca.sin, cos=ca.cos)


def solve_local(form: Form, start: Array, budget: Budget) -> Array | None:
    """A local optimum of one program near `start`, with the integers held there. None if Ipopt finds none."""
    budget.check()
    form = form.fixing(form.integer, np.round(start[:, form.integer]))
    z = ca.SX.sym("z", form.size)
    rows = form.rows.keep(form.rows.touching(form.lb[0] < form.ub[0]))
    g, lo, hi = [ca.mtimes(ca.DM(sp.csc_matrix(rows.matrix(form.size))), z)], [rows.lo[0]], [rows.hi[0]]
    for operation, terms in by_operation(form.terms):
        for p in np.unique(terms.p):
            t = terms.keep(terms.p[0] == p)
            out, a, b = (z[index.tolist()] for index in (t.out, t.a, t.b))
            g.append(out - operation.scip(_FUNCTIONS, a, b, float(p)))
            lo.append(np.where(t.side >= 0, 0.0, -np.inf))
            hi.append(np.where(t.side <= 0, 0.0, np.inf))
    ipopt = {**_OPTIONS, "max_wall_time": float(np.clip(budget.remaining, 1e-3, 1e6))}
    quiet = {"print_time": False, "show_eval_warnings": False, "inputs_check": False, "calc_lam_p": False}
    problem = {"x": z, "f": ca.dot(ca.DM(form.cost[0]), z), "g": ca.densify(ca.vertcat(*g))}
    solver = ca.nlpsol("local", "ipopt", problem, {"ipopt": ipopt, **quiet})
    guess = np.clip(np.nan_to_num(start[0]), form.lb[0], form.ub[0])
    answer = solver(x0=guess, lbx=form.lb[0], ubx=form.ub[0], lbg=np.concatenate(lo), ubg=np.concatenate(hi))
    return answer["x"].full().ravel() if solver.stats()["success"] else None
