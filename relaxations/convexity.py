"""Which terms are convex where they stand, by the rules of composition."""

from dataclasses import replace

import numpy as np

from relaxations.definitions import below, by_operation, layers, own_coefficient
from relaxations.form import Array, Form, Rows, max_by
from relaxations.propagation import enclose


def _pushed(rows: Rows, down: Array, up: Array, wants: tuple[Array, Array]) -> tuple[Array, Array]:
    """Pass on to the variables that the rows' sums are wanted small (`down`) or large (`up`)."""
    positive, negative, down, up = rows.val > 0, rows.val < 0, down[:, rows.row], up[:, rows.row]
    small, large = (positive & down) | (negative & up), (positive & up) | (negative & down)
    return max_by(rows.col, small, wants[0]) > 0, max_by(rows.col, large, wants[1]) > 0


def classify(form: Form) -> Form:
    """Set `terms.side`: +1 or -1 where, in every instance, the term is convex in the direction that matters.

    The cost and the constraints want each auxiliary variable small, large or both. If it is only wanted small, it may
    stand above its definition at no gain, and that inequality is convex when the operation is. The wish then passes
    to the arguments through the operation's monotonicity.
    """
    box = enclose(form)
    constraints = form.rows.keep(form.defines < 0)
    wants = _pushed(
        constraints, np.isfinite(constraints.hi), np.isfinite(constraints.lo), (form.cost > 0, form.cost < 0)
    )
    # A bound that the definition does not imply is a constraint like any other.
    small, large = wants[0] | (form.ub < box.ub), wants[1] | (form.lb > box.lb)
    side = np.zeros(form.size, int)
    with np.errstate(all="ignore"):
        for rows, defined, terms in reversed(list(layers(form))):
            solved = replace(rows, val=-rows.val / own_coefficient(rows, defined)[:, rows.row])
            small, large = _pushed(solved, small[:, defined], large[:, defined], (small, large))
            for operation, t in by_operation(terms):
                a, b = (box.lb[:, t.a], box.ub[:, t.a]), (box.lb[:, t.b], box.ub[:, t.b])
                down, up = small[:, t.out].any(axis=0), large[:, t.out].any(axis=0)
                convex, concave = (mask.all(axis=0) for mask in operation.bend(a, b, t.p))
                has_atom = operation.covered(a, b, t.p).all(axis=0) & (operation.cvxpy is not None)
                side[t.out] = np.where(convex & ~up, 1, np.where(concave & ~down, -1, 0)) * has_atom
                exact = side[t.out] == 0
                for argument, (rising, falling) in zip((t.a, t.b), operation.trend(a, b, t.p), strict=True):
                    past_edge = box.lb[:, argument] < operation.edge(t.p)
                    small = max_by(argument, exact | (down & rising) | (up & falling), small) > 0
                    large = max_by(argument, exact | (up & rising) | (down & falling) | past_edge, large) > 0
    return replace(form, terms=replace(form.terms, side=side[form.terms.out]))


def in_nonconvex_terms(form: Form) -> Array:
    """Mask of the results of nonconvex terms and of all the variables that go into them."""
    results = np.zeros(form.size, bool)
    results[form.terms.out[form.terms.side == 0]] = True
    return below(form, results)
