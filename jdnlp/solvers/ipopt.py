"""Local solves in the Ipopt that CasADi ships. They give points and multipliers, never bounds."""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.work import price, spend
from jdnlp.solvers.answers import cost_unit
from jdnlp.solvers.nlp import Nlp
from jdnlp.solvers.unlifted import Unlifted, unlifted
from relaxations import Form, complete, propagate
from relaxations.form import Array, sum_by
from relaxations.intervals import Interval

ITERATIONS, BRIEF = 120, 60
PINNED = 1e-9
"""A variable that propagation confines to this width is a constant."""
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # an `ipopt.opt` in the working folder is meant for the user's own solves
    "tol": 1e-7,
    "constr_viol_tol": 1e-9,
    "compl_inf_tol": 1e-7,  # unlike `tol`, it holds however far a steep start made Ipopt scale the cost down
    "bound_relax_factor": 0.0,
    "perturb_always_cd": "yes",  # balances are often dependent, and more so once a switch is off
    # MUMPS's own choices take up to three times as long on a matrix of many small blocks with a border.
    "mumps_pivot_order": 6,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 7,
    "min_refinement_steps": 0,
    # At a kink no gradient vanishes, so a feasible point whose cost has stopped moving will do.
    "acceptable_iter": 4,
    "acceptable_obj_change_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-8,
    "acceptable_compl_inf_tol": 1e-3,
    "acceptable_tol": 1e3,
}
_AFAR = {"obj_scaling_factor": 0.01}
"""Far from a solution, a cost that outweighs the barrier pins the iterates to the boundary, along which they crawl."""
_NEAR = {"mu_init": 1e-2, "bound_push": 1e-3, "bound_frac": 1e-3}
"""With its usual barrier Ipopt first leaves for the middle of the feasible set, and forgets where it started."""
_IN_THE_UNIT_BOX = {"nlp_scaling_max_gradient": 1.0}
LARGEST_UNIT = 1e4
"""A range that is wider than this is likely to be a loose one."""
_QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "inputs_check": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
_one_at_a_time = threading.Lock()
"""Neither CasADi's symbols nor Ipopt's linear solver may be used by two threads at once."""


class LocalAnswer(NamedTuple):
    points: list[Array]
    """For each batch, with exact auxiliary variables."""
    slopes: list[Array]
    """For each batch, the gradients of its instances' Lagrangians in the shared variables."""
    converged: bool
    unfinished: bool = False
    """It ran out of iterations."""

    @property
    def point(self) -> Array:
        """That of a lone program."""
        return self.points[0][0]


def _with_constants(form: Form, within: Form) -> Form:
    """A narrower form, in which what cannot move is fixed. Ipopt needs room between its bounds."""
    if not ((within.lb == within.ub) & (form.lb < form.ub)).any():
        return within
    tight, empty = propagate(within, 6)
    pinned = (np.abs(tight.ub - tight.lb) <= PINNED) & ~empty[:, None]
    values = np.clip(np.clip(0.0, tight.lb, tight.ub), within.lb, within.ub)
    return within.within(np.where(pinned, values, -np.inf), np.where(pinned, values, np.inf))


def _derivatives(batch: Unlifted, function: ca.Function, x: Array) -> Array:
    return np.asarray(function.map(len(x))(x.T, np.hstack([batch.numbers, np.ones(x.shape)]).T).full().T)


def _live_rows(batch: Unlifted, lb: Array, ub: Array) -> Array:
    """By instance, the rows that a free variable moves. The others would make every Newton step singular.

    A product whose other factor is fixed at zero has no slope anywhere, and any other smooth term has one nearly
    everywhere. So one arbitrary point tells them apart.
    """
    row, col = batch.template.jacobian_entries
    moves = (lb < ub)[:, col]
    if not batch.template.is_kinked and ((lb == 0) & (ub == 0)).any():
        low, high = (np.clip(np.clip(0.0, lb, ub) + side, lb, ub) for side in (-1, 1))
        x = low + (high - low) * np.random.default_rng(0).uniform(0.2, 0.8, lb.shape[1])
        moves &= _derivatives(batch, batch.template.jacobian, x) != 0
    return sum_by(row, moves, batch.lo.shape[1]) > 0


def _slopes(batch: Unlifted, x: Array, duals: Array, shared: int) -> Array:
    row, col = batch.template.jacobian_entries
    gradient, jacobian = (_derivatives(batch, f, x) for f in (batch.template.gradient, batch.template.jacobian))
    return np.nan_to_num(gradient + sum_by(col, jacobian * duals[:, row], x.shape[1]))[:, :shared]


class _Iterate(NamedTuple):
    x: Array
    duals: Array
    converged: bool = False
    unfinished: bool = False


def _run(
    batches: list[Unlifted], nlp: Nlp, box: Interval, x: Array, units: Array, budget: Budget, **more: Any
) -> _Iterate:
    budget.check()
    pairs = list(zip(batches, nlp.places, strict=True))
    numbers = np.concatenate([np.hstack([batch.numbers, units[place]]).ravel() for batch, place in pairs])
    live = np.concatenate([_live_rows(batch, box[0][place], box[1][place]).ravel() for batch, place in pairs])
    lo = np.where(live, np.concatenate([batch.lo.ravel() for batch in batches]), -np.inf)
    hi = np.where(live, np.concatenate([batch.hi.ravel() for batch in batches]), np.inf)
    ipopt = {**_OPTIONS, **more, "max_wall_time": float(np.clip(budget.remaining, 1e-3, 1e6))}
    solver = ca.nlpsol("local", "ipopt", nlp.values, {"ipopt": ipopt, **nlp.derivatives, **_QUIET})
    answer = solver(x0=x / units, p=numbers, lbx=box[0] / units, ubx=box[1] / units, lbg=lo, ubg=hi)
    stats = solver.stats()
    spend(price("ipopt", nlp.entries, stats["iter_count"]))
    x, duals = np.clip(units * answer["x"].full().ravel(), *box), answer["lam_g"].full().ravel()
    return _Iterate(x, duals, stats["success"], stats["return_status"] == "Maximum_Iterations_Exceeded")


def _solve(
    batches: list[Unlifted], nlp: Nlp, box: Interval, x: Array, budget: Budget, near: bool, brief: bool
) -> _Iterate:
    """In the variables' own units, and then in their ranges: each finishes many solves in which the other crawls."""
    options = {"max_iter": BRIEF if brief else ITERATIONS, **(_NEAR if near else _AFAR)}
    found = _run(batches, nlp, box, x, np.ones(nlp.size), budget, **options)
    if brief or not found.unfinished:
        return found
    width = box[1] - box[0]
    units = 2.0 ** np.round(np.log2(np.where(np.isfinite(width), np.clip(width, 1.0, LARGEST_UNIT), 1.0)))
    return _run(batches, nlp, box, found.x, units, budget, max_iter=ITERATIONS, **_IN_THE_UNIT_BOX)


def solve_together(
    forms: Sequence[Form],
    starts: Sequence[Array],
    shared: int,
    budget: Budget,
    *,
    within: Sequence[Form] | None = None,
    near: bool = False,
    brief: bool = False,
) -> LocalAnswer:
    """A local optimum of the sum of batches whose instances have their first `shared` variables in common.

    Integrality is ignored. `within` are the same forms with other bounds on the user's variables, for which no new
    program is built. A search that is to stay `near` its start has a low barrier, and a `brief` one gives up early.
    """
    unit = float(cost_unit(np.concatenate([form.cost.ravel() for form in forms])[None])[0])
    boxes = list(map(_with_constants, forms, within or forms))
    with _one_at_a_time:
        batches = [unlifted(form, unit) for form in forms]
        nlp = Nlp.of(batches, shared)
        lb, ub, x = np.full(nlp.size, -np.inf), np.full(nlp.size, np.inf), np.zeros(nlp.size)
        for batch, box, given, place in zip(batches, boxes, starts, nlp.places, strict=True):
            kept, start = batch.template.kept, np.clip(np.nan_to_num(given[:, : box.size]), box.lb, box.ub)
            np.maximum.at(lb, place, box.lb[:, kept])
            np.minimum.at(ub, place, box.ub[:, kept])
            x[place] = (complete(box, start, slack=np.inf) if (kept & box.auxiliary).any() else start)[:, kept]
        crossed, ub = (lb > ub + PINNED).any(), np.maximum(lb, ub)
        ends = np.cumsum([batch.lo.size for batch in batches])
        found = _Iterate(np.clip(np.nan_to_num(x, posinf=0.0, neginf=0.0), lb, ub), np.zeros(ends[-1]))
        if not crossed and (lb < ub).any():
            found = _solve(batches, nlp, (lb, ub), found.x, budget, near, brief)
        points, slopes = [], []
        for form, batch, place, duals in zip(forms, batches, nlp.places, np.split(found.duals, ends[:-1]), strict=True):
            z = np.zeros(form.lb.shape)
            z[:, batch.template.kept] = found.x[place]
            points.append(complete(form, z, slack=np.inf))
            duals = duals.reshape(batch.lo.shape)
            slopes.append(unit * _slopes(batch, found.x[place], duals, shared) if shared else z[:, :0])
    return LocalAnswer(points, slopes, found.converged, found.unfinished)


def holding_integers(form: Form, points: Array) -> Form:
    """The form with its integers fixed at the whole numbers nearest to some points."""
    values = np.round(np.clip(np.nan_to_num(points[:, : form.size]), form.lb, form.ub))
    return form.fixing(form.integer, values[:, form.integer])


def solve_local(form: Form, starts: Array, budget: Budget) -> LocalAnswer:
    """A local optimum of each instance from its start, with the integers held there."""
    return solve_together([form], [starts], 0, budget, within=[holding_integers(form, starts)])
