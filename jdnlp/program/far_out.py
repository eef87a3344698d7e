"""Linear relaxations over boxes that are open. Planes further and further out hold up what grows fast enough."""

from dataclasses import replace

import numpy as np

from jdnlp.solvers.highs import Simplex
from relaxations import Form, Rows, hull
from relaxations.form import Array
from relaxations.hulls import tangent_rows
from relaxations.intervals import ROUNDING
from relaxations.operations import POWER, PRODUCT

DISTANCES = 4.0 ** np.arange(1, 16)


def _majorants(form: Form, k: int) -> list[list[tuple[Array, int, Array]]]:
    """Ways to bound the size of term k by a sum of scale · |variable| ** exponent, each as a list of those three."""
    terms, one, reach = form.terms, np.ones(len(form)), np.maximum(-form.lb, form.ub)
    a, b = int(terms.a[k]), int(terms.b[k])
    if terms.op[k] == PRODUCT:
        return [[(reach[:, b], a, one)], [(reach[:, a], b, one)], [(one / 2, a, 2 * one), (one / 2, b, 2 * one)]]
    return [[(one, a, terms.p[:, k])]] if terms.op[k] == POWER else []


def dominance_rows(form: Form, t: float) -> Rows:
    """Rows that hold a power or a product below higher powers of its arguments, such as x² below x⁴.

    For 0 < q ≤ p and t > 0, Young's inequality gives |x|^q ≤ (q/p) · t^(q-p) · |x|^p + (1 - q/p) · t^q.
    """
    terms, parts = form.terms, [Rows.none(len(form))]
    is_open = np.isinf(form.ub - form.lb).any(axis=0)
    unsigned = ((terms.p > 0) & ((terms.p % 2 == 0) | (form.lb[:, terms.a] >= 0))).all(axis=0)
    powers = np.flatnonzero((terms.op == POWER) & unsigned & is_open[terms.a])
    highest = {int(terms.a[k]): k for k in powers[np.argsort(terms.p[0, powers])].tolist()}
    for k in np.flatnonzero((terms.side == 0) & (is_open[terms.a] | is_open[terms.b])).tolist():
        for summands in _majorants(form, k):
            if not all(highest.get(x, k) != k and np.isfinite(scale).all() for scale, x, _ in summands):
                continue
            scale, q = (np.array([summand[n] for summand in summands]).T for n in (0, 2))
            tops = [highest[x] for _, x, _ in summands]
            if ((q > 0) & (q <= (p := terms.p[:, tops]))).all():
                slopes = (1 + ROUNDING) * scale * q / p * t ** (q - p)
                side = (1 + ROUNDING) * (scale * (1 - q / p) * t**q).sum(axis=1, keepdims=True)
                col = np.r_[terms.out[k], terms.out[tops]]
                for sign in 1.0, -1.0:
                    parts.append(Rows.of(0 * col, col, np.c_[sign + 0 * side, -slopes], side - np.inf, side))
    return Rows.join(parts)


class Relaxation:
    """The hull of a batch, with planes further out for the linear programs that need them."""

    def __init__(self, form: Form) -> None:
        is_open = np.isinf(form.ub - form.lb).any(axis=0)
        self._far = replace(form, terms=form.terms.keep(is_open[form.terms.a] | is_open[form.terms.b]))
        self._hull = replace(hull(form), offset=np.zeros(len(form)))

    def least(self, cost: Array, instances: Array, simplex: Simplex) -> Array:
        """Lower bounds on a linear cost in some of the instances."""
        far, relaxed = self._far[instances], self._hull[instances]
        relaxed = replace(relaxed, cost=0 * relaxed.cost + cost)
        least = simplex.solve(relaxed).bound
        for t in DISTANCES if far.terms.count else ():
            if not (lost := least == -np.inf).any():
                break
            points = np.multiply.outer([t, -t], np.ones(far.lb.shape))
            if not (rows := Rows.join([tangent_rows(far, points), dominance_rows(far, t)])).count:
                break
            relaxed = relaxed.with_rows(rows)
            least[lost] = simplex.solve(relaxed[lost]).bound
        return least
