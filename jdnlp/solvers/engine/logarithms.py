"""Rows in logarithms: a product of nonnegative factors is a sum of their logarithms.

Over a wide box, a long product's hull is far looser than those of the logarithms. The logarithm of 0 is -∞ here. A
variable that can reach it has no finite range, so its rows cut nothing off, and they act once the box has left 0.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from jdnlp.solvers.engine.kernel.curves import LOG_OF_FACTOR
from relaxations.form import Form, Rows, Terms
from relaxations.operations import CODE, POWER, PRODUCT, QUOTIENT

ONE = Fraction(1)
Monomial = dict[tuple[int, bool], Fraction]
"""A logarithm as coefficients by (variable, whether it is that variable's logarithm or the variable itself)."""


def _combined(first: Monomial, u: float, second: Monomial, v: float) -> Monomial:
    return {key: Fraction(u) * first.get(key, 0) + Fraction(v) * second.get(key, 0) for key in first | second}


def _monomials(form: Form) -> dict[int, Monomial]:
    """The logarithm of each term that is a product of powers and exponentials, in those of its factors."""
    terms, found = form.terms, dict[int, Monomial]()
    usable, positive = (form.lb.min(axis=0) >= 0) & ~form.integer, form.lb.min(axis=0) > 0
    for k in np.argsort(terms.out).tolist():
        op, out, a, b, p = (int(terms.op[k]), int(terms.out[k]), int(terms.a[k]), int(terms.b[k]), terms.p[:, k])
        powers = {PRODUCT: (1.0, 1.0), QUOTIENT: (1.0, -1.0), POWER: (float(p[0]), 0.0)}.get(op)
        if op == CODE["exp"]:
            found[out] = {(a, False): ONE}
        elif powers and (p == p[0]).all() and usable[a] and usable[b] and powers[0]:
            first, second = (found.get(j, {(j, True): ONE}) if c else {} for j, c in zip((a, b), powers, strict=True))
            divisors = [j for j, c in zip((a, b), powers, strict=True) if c < 0]
            monomial = _combined(first, powers[0], second, powers[1])
            # No factor that may be 0 may cancel, and no coefficient may be rounded.
            if positive[divisors].all() and all(float(c) == c for c in monomial.values()):
                found[out] = monomial
    return found


def with_logarithms(form: Form) -> Form:
    """With a row for each product that the rows or the cost hold. The logarithms follow the form's variables."""
    terms, monomials = form.terms, _monomials(form)
    held = np.asarray(form.cost.any(axis=0))
    held[form.rows.col] = True
    products = [w for w in terms.out[np.isin(terms.op, (PRODUCT, QUOTIENT))].tolist() if held[w] and w in monomials]
    rows = [monomials[w] | {(w, True): -ONE} for w in products]
    logged = sorted({j for row in rows for j, is_log in row if is_log})
    if not rows:
        return form
    place = {j: form.size + k for k, j in enumerate(logged)}
    entries = [(r, place[j] if log else j, float(c)) for r, row in enumerate(rows) for (j, log), c in row.items()]
    row, col, val = map(np.array, zip(*entries, strict=True))
    zero, a = np.zeros((1, len(rows))), np.array(logged)
    more = Terms(np.full(len(a), LOG_OF_FACTOR), form.size + np.arange(len(a)), a, a, np.zeros((1, len(a))), 0 * a)
    wider = form.with_variables(np.full(len(a), -np.inf), np.inf).with_rows(Rows.of(row, col, val[None], zero, zero))
    return replace(wider, terms=Terms.join([terms, more]))
