"""Takes the unit out of a function's argument, as in log a = log(a / s) + log s, so that the argument can be scaled.

Likewise it takes the unit out of an exponential's value, as in exp a = s · exp(a - log s).
"""

from dataclasses import replace

import numpy as np
from scipy.special import erf

from jdnlp.presolve.scaling import MONOMIALS, natural_units
from relaxations.definitions import below
from relaxations.form import Array, Form, Rows, Terms, overlay
from relaxations.operations import CODE

EXTREME = 2.0**8
"""A term is left as it is unless a unit of one of its variables would be beyond this, or its reciprocal."""
OF_DEGREE_ONE = [CODE[name] for name in ("abs", "max", "min", "norm", "lmtd", "xlogx")]
STRAIGHT = 1e-6
"""Within this of 0 these functions are lines to twelve digits, and a solver could not tell their values apart."""
SLOPES = {CODE["sin"]: 1.0, CODE["tanh"]: 1.0, CODE["atan"]: 1.0, CODE["erf"]: float(erf(1e-9) / 1e-9)}


def with_plain_arguments(form: Form) -> tuple[Form, Array]:
    """The form with new variables for the arguments and results of such terms. Also gives each old variable's index."""
    units, terms, size = natural_units(form), form.terms, form.size
    extreme = np.abs(np.log(units)) > np.log(EXTREME)
    reach = np.abs([form.lb, form.ub]).max(axis=(0, 1))
    straight = np.isin(terms.op, list(SLOPES)) & (reach[terms.a] <= STRAIGHT)
    if not extreme.any():
        return form, np.arange(size)
    monomials = replace(form.keep_rows(form.defines < 0), terms=terms.keep(np.isin(terms.op, MONOMIALS)))
    a, b, out, place = terms.a.copy(), terms.b.copy(), terms.out.copy(), list(map(float, range(size)))
    lb, ub, sums = [form.lb], [form.ub], list[tuple[int, dict[int, float], float]]()

    def added(before: float, low: Array, high: Array) -> int:
        place.append(before)
        lb.append(low[:, None])
        ub.append(high[:, None])
        return len(place) - 1

    for k in np.flatnonzero(~np.isin(terms.op, MONOMIALS)).tolist():
        op, w, arguments = terms.op[k], terms.out[k], sorted({terms.a[k], terms.b[k]})
        if straight[k]:
            sums.append((w, {a[k]: SLOPES[op]}, 0.0))
            continue
        if op == CODE["exp"] and extreme[w]:
            shift, unit = float(np.log(units[w])), float(units[w])
            a[k] = b[k] = added(w - 0.6, form.lb[:, a[k]] - shift, form.ub[:, a[k]] - shift)
            out[k] = added(w - 0.3, form.lb[:, w] / unit, form.ub[:, w] / unit)
            sums += [(a[k], {terms.a[k]: 1.0}, -shift), (w, {out[k]: unit}, 0.0)]
            continue
        if not extreme[below(monomials, np.isin(np.arange(size), arguments))].any():
            continue
        unit = float(units[arguments].max()) if op in (*OF_DEGREE_ONE, CODE["log"]) else 1.0
        new = {j: added(w - 0.6, form.lb[:, j] / unit, form.ub[:, j] / unit) for j in arguments}
        sums += [(new[j], {j: 1 / unit}, 0.0) for j in arguments]
        a[k], b[k] = new[a[k]], new[b[k]]
        if unit != 1:
            out[k] = added(w - 0.3, np.full(len(form), -np.inf), np.full(len(form), np.inf))
            rest = {a[k]: unit * np.log(unit)} if op == CODE["xlogx"] else {}
            sums.append((w, {out[k]: 1.0}, np.log(unit)) if op == CODE["log"] else (w, {out[k]: unit, **rest}, 0.0))
    if not sums:
        return form, np.arange(size)

    entries = [(r, j, c) for r, (defined, parts, _) in enumerate(sums) for j, c in {**parts, defined: -1.0}.items()]
    row, col, val = map(np.array, zip(*entries, strict=True))
    side = np.tile([-constant for _, _, constant in sums], (len(form), 1))
    wider = form.with_variables(np.hstack(lb)[:, size:], np.hstack(ub)[:, size:])
    wider = replace(
        wider.with_rows(Rows(row, col, np.tile(val, (len(form), 1)), side, side)),
        defines=np.r_[form.defines, [defined for defined, _, _ in sums]],
        terms=Terms(terms.op, out, a, b, terms.p, terms.side).keep(~straight),
    )
    index = np.argsort(np.argsort(place, kind="stable"))
    ordered = overlay([wider], [index], len(index))
    rows = ordered.rows
    return replace(ordered, rows=Rows.of(rows.row, rows.col, rows.val, rows.lo, rows.hi)), index[:size]
