"""The parameters that keep SCIP from its known errors, each with the cause."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from relaxations.form import Array, Form, max_by

ALWAYS = {
    # SCIP moves a bound by up to 1e-9 when it fixes a variable. By default its nonlinear propagation then takes the
    # fixed value for exact, carries the error through a chain of terms, and cuts off the node for the mismatch.
    "constraints/nonlinear/varboundrelax": "b",
    # By default the arguments of logarithms and negative powers are kept 1e-9 away from 0, whatever their bounds are.
    "expr/log/minzerodistance": 0.0,
    "expr/pow/minzerodistance": 0.0,
    # With these inequalities between a product's factors, the range that SCIP gives the product can miss its optimum.
    "propagating/obbt/createbilinineqs": False,
    # The file keeps Ipopt from a part that corrupts the heap, and from any `ipopt.opt` in the working folder.
    "nlpi/ipopt/optfile": str(Path(__file__).with_name("scip_ipopt.opt")),
}


def guarded(params: Mapping[str, Any]) -> dict[str, Any]:
    """Parameters with those that avoid errors. The search for symmetry can crash on a model that is not presolved."""
    return {**ALWAYS, **params, **({"misc/usesymmetry": 0} if params.get("presolving/maxrounds") == 0 else {})}


LOPSIDED = 50.0
"""A ratio of two coefficients that can lift SCIP's `epsilon` to about its feasibility tolerance."""
MULTISTART = 1e6
"""SCIP's multistart takes time in proportion to rows times columns, and heeds no limit meanwhile. Past this many it
would outlast the time limit, and all that the solve had found would be lost."""


def is_lopsided(form: Form) -> Array:
    """Mask of the instances in which an equality gives a term's variable as a large multiple of another, or nearly.

    SCIP's presolve would write 1e4 · w for v wherever 1e-4 · v + w = 0, as in the perspective of a disjunction's hull.
    It takes w for fixed within 1e-9, while the term in v is still broken by 1e-5. With nothing left to branch on, it
    cuts off the node. A longer row becomes such a one as its other variables are fixed.
    """
    rows, terms, in_term = form.rows, form.terms, np.zeros(form.size, bool)
    in_term[terms.out] = in_term[terms.a] = in_term[terms.b] = True
    size = np.abs(rows.val) * ((form.lb < form.ub) & ~form.integer)[:, rows.col] * (rows.lo == rows.hi)[:, rows.row]
    largest = max_by(rows.row, size, np.zeros(rows.lo.shape))[:, rows.row]
    return np.asarray((in_term[rows.col] & (size > 0) & (LOPSIDED * size < largest)).any(axis=1))


def precautions(form: Form, restated: bool) -> dict[str, Any]:
    """The parameters that one program needs beside SCIP's default settings."""
    params: dict[str, Any] = {"presolving/donotaggr": True} if restated or is_lopsided(form)[0] else {}
    if form.size * (form.rows.count + form.terms.count) > MULTISTART:
        params["heuristics/multistart/freq"] = -1
    return params


FINEST_LP = 1e-10
"""SCIP's LP solver declines any finer tolerance."""


def tolerances(feasibility: float) -> dict[str, Any]:
    """SCIP rounds by `epsilon`, and cuts off feasible points unless that stays far below its feasibility tolerance.

    The LP's tolerance, times a slope of a few hundred, breaks a term whose arguments are fixed. SCIP cuts off that node
    too, unless it may solve the LP again at tolerances down to `epsilon`. So it may, wherever the LP has room for that.
    """
    has_room = feasibility >= 20 * FINEST_LP
    epsilon = min(1e-9, max(feasibility / 100, FINEST_LP if has_room else 0.0))
    finer = {"epsilon": epsilon, "sumepsilon": min(1e-6, feasibility), "feastol": feasibility}
    numerics = {f"numerics/{name}": max(value, 1e-17) for name, value in finer.items()}
    return {**numerics, "constraints/nonlinear/tightenlpfeastol": has_room}
