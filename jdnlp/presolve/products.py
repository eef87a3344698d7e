"""Redundant terms and rows that make a hull tighter: products multiplied out, and functions of a binary as lines."""

from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np

from relaxations import Form, Rows, Terms
from relaxations.definitions import by_operation, own_coefficient
from relaxations.form import Array
from relaxations.operations import POWER, PRODUCT
from relaxations.propagation import enclose

MOST = 64
"""The most products that one term is multiplied out into."""
Sum = dict[int, Array]
"""Coefficients by variable, with the constant under -1."""


def _binary(form: Form) -> Array:
    return np.asarray(form.integer & ((form.lb >= 0) & (form.ub <= 1)).all(axis=0))


def _as_sum(form: Form, variable: int) -> Sum:
    rows = form.rows.keep(form.defines == variable)
    if not rows.count:
        return {variable: np.ones(len(form))}
    own = own_coefficient(rows, np.array([variable]))[:, 0]
    summands = {int(j): -rows.val[:, k] / own for k, j in enumerate(rows.col) if j != variable}
    return summands | {-1: rows.lo[:, 0] / own}


def _expansion(left: Sum, right: Sum) -> dict[tuple[int, int], Array]:
    pairs: dict[tuple[int, int], Array] = {}
    for (i, u), (j, v) in product(left.items(), right.items()):
        pair = min(i, j), max(i, j)
        pairs[pair] = pairs.get(pair, 0.0) + u * v
    return pairs


def multiplied_out(form: Form, eager: bool = False) -> Form:
    """With a product of sums also stated as a sum of products, whose variables follow the form's.

    That is done where most of those products occur in another term too, so that the hull ties the two together and RLT
    rows can reach them, and where a factor is a sum of binaries, whose products have exact hulls. If `eager`, half
    of them will do.
    """
    terms, binary = form.terms.keep(form.terms.op == PRODUCT), _binary(form)
    squares = form.terms.keep((form.terms.op == POWER) & (form.terms.p == 2).all(axis=0) & (form.terms.side == 0))
    known = {(min(a, b), max(a, b)): w for t in (terms, squares) for w, a, b in np.c_[t.out, t.a, t.b].tolist()}
    bounded, expansions = np.append(np.isfinite(form.ub - form.lb).all(axis=0), True), []
    for out, a, b in np.c_[terms.out, terms.a, terms.b].tolist():
        sums = {j: found for j in (a, b) if j not in (found := _as_sum(form, j))}
        exact = [j for j, found in sums.items() if all(binary[i] for i in found if i >= 0)]
        left, right = (sums[j] if j in (exact or sums) else {j: np.ones(len(form))} for j in (a, b))
        if sums and len(left) * len(right) <= MOST and bounded[[*left, *right]].all():
            expansions.append((out, _expansion(left, right), bool(exact)))
    uses = Counter([*known, *(pair for _, pairs, _ in expansions for pair in pairs)])
    new, rows = list[tuple[int, int]](), []
    for out, pairs, is_exact in expansions:
        shared = np.mean([uses[pair] > 1 for pair in pairs if pair[0] >= 0] or [False])
        if is_exact or shared > 0.5 or (eager and shared == 0.5):
            for pair in pairs:
                if pair[0] >= 0 and pair not in known:
                    known[pair] = form.size + len(new)
                    new.append(pair)
            side = -pairs.pop((-1, -1), np.zeros(len(form)))[:, None]
            col = np.array([out, *(known.get(pair, pair[1]) for pair in pairs)])
            rows.append(Rows.of(0 * col, col, np.column_stack([-np.ones(len(form)), *pairs.values()]), side, side))
    if not rows:
        return form
    a, b = np.array(new, int).reshape(-1, 2).T
    p = np.tile(2.0 * (a == b), (len(form), 1))
    more = Terms(np.where(a == b, POWER, PRODUCT), form.size + np.arange(len(new)), a, b, p, 0 * a)
    wider = form.with_variables(np.full(len(new), -np.inf), np.inf).with_rows(*rows)
    wider = replace(wider, terms=Terms.join([form.terms, more]))
    box = enclose(wider)
    return wider.within(*(np.c_[old, end[:, form.size :]] for old, end in ((form.lb, box.lb), (form.ub, box.ub))))


def with_binary_lines(form: Form) -> Form:
    """A function of one binary is the line through its two values."""
    terms, rows = form.terms, []
    with np.errstate(all="ignore"):
        for operation, t in by_operation(terms.keep((terms.a == terms.b) & _binary(form)[terms.a])):
            off, on = (operation.value(end + 0 * t.p, end + 0 * t.p, t.p) for end in (0.0, 1.0))
            line = Rows.of(np.tile(np.arange(t.count), 2), np.r_[t.out, t.a], np.c_[1 + 0 * t.p, off - on], off, off)
            rows.append(line.keep(np.isfinite(off - on).all(axis=0)))
    return form.with_rows(*rows)


def strengthened(form: Form, eager: bool = False) -> Form:
    return with_binary_lines(multiplied_out(form, eager))
