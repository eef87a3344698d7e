"""Rows in logarithms: a product of nonnegative factors is a sum of their logarithms.

Over a wide box, a long product's hull is far looser than those of the logarithms. The logarithm of 0 is -∞ here. A
variable that can reach it has no finite range, so its rows cut nothing off, and they act once the box has left 0.
"""

from dataclasses import replace

import numpy as np

from relaxations.form import Form, Rows, Terms
from relaxations.operations import CODE, POWER, PRODUCT, QUOTIENT

LOG_OF_FACTOR = -1
Monomial = dict[tuple[int, bool], float]
"""A logarithm as coefficients by (variable, whether it is that variable's logarithm or the variable itself)."""


def _combined(first: Monomial, u: float, second: Monomial, v: float) -> Monomial:
    return {key: u * first.get(key, 0.0) + v * second.get(key, 0.0) for key in first | second}


def _is_exact(first: Monomial, u: float, second: Monomial, v: float) -> bool:
    """Whether combining them rounds nothing, and lets no factor that may be 0 cancel."""
    short = all(float(np.float32(c)) == c for c in (*first.values(), *second.values()))
    plain = all(c == 1 for c in first.values()) and not second
    disjoint = {abs(u), abs(v)} == {1} and not first.keys() & second.keys()
    return plain or disjoint or (short and float(np.float32(u)) == u and float(np.float32(v)) == v)


def _monomials(form: Form) -> dict[int, Monomial]:
    """The logarithm of each term that is a product of powers and exponentials, in those of its factors."""
    terms, found = form.terms, dict[int, Monomial]()
    usable, positive = (form.lb.min(axis=0) >= 0) & ~form.integer, form.lb.min(axis=0) > 0
    for k in np.argsort(terms.out).tolist():
        op, out, a, b, p = (int(terms.op[k]), int(terms.out[k]), int(terms.a[k]), int(terms.b[k]), terms.p[:, k])
        powers = {PRODUCT: (1.0, 1.0), QUOTIENT: (1.0, -1.0), POWER: (float(p[0]), 0.0)}.get(op)
        if op == CODE["exp"]:
            found[out] = {(a, False): 1.0}
        elif powers and (p == p[0]).all() and usable[a] and usable[b] and powers[0]:
            first, second = (found.get(j, {(j, True): 1.0}) if c else {} for j, c in zip((a, b), powers, strict=True))
            divisors = [j for j, c in zip((a, b), powers, strict=True) if c < 0]
            if positive[divisors].all() and _is_exact(first, powers[0], second, powers[1]):
                found[out] = _combined(first, powers[0], second, powers[1])
    return found


def with_logarithms(form: Form) -> Form:
    """With a row for each product that the rows or the cost hold. The logarithms follow the form's variables."""
    terms, monomials = form.terms, _monomials(form)
    held = np.asarray(form.cost.any(axis=0))
    held[form.rows.col] = True
    products = [w for w in terms.out[np.isin(terms.op, (PRODUCT, QUOTIENT))].tolist() if held[w] and w in monomials]
    rows = [monomials[w] | {(w, True): -1.0} for w in products]
    logged = sorted({j for row in rows for j, is_log in row if is_log})
    if not rows:
        return form
    place = {j: form.size + k for k, j in enumerate(logged)}
    entries = [(r, place[j] if is_log else j, c) for r, row in enumerate(rows) for (j, is_log), c in row.items()]
    row, col, val = map(np.array, zip(*entries, strict=True))
    zero, a = np.zeros((1, len(rows))), np.array(logged)
    more = Terms(np.full(len(a), LOG_OF_FACTOR), form.size + np.arange(len(a)), a, a, np.zeros((1, len(a))), 0 * a)
    wider = form.with_variables(np.full(len(a), -np.inf), np.inf).with_rows(Rows.of(row, col, val[None], zero, zero))
    return replace(wider, terms=Terms.join([terms, more]))
