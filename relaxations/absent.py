"""Terms that some instances do not have, because their coefficient is 0 there or the data takes another branch.

Instances share their terms, so such a term stays in the form. It must then ask nothing of its arguments.
"""

from dataclasses import replace

import numpy as np

from relaxations.definitions import by_operation, layers
from relaxations.form import Array, Form, Rows, max_by, overlay, sum_by
from relaxations.operations import CODE, PRODUCT, QUOTIENT
from relaxations.propagation import enclose


def present(form: Form) -> Array:
    """By instance, the variables that the cost or a constraint depends on."""
    zero, constraints = np.zeros(form.lb.shape, bool), form.rows.keep(form.defines < 0)
    levels = list(layers(form))
    for rows, defined, terms in levels:
        counts = (rows.val != 0) & ~zero[:, rows.col] & (rows.col != defined[rows.row])
        zero[:, defined] = (sum_by(rows.row, counts, rows.count) == 0) & (rows.lo == 0)
        is_product = terms.op == PRODUCT
        zero[:, terms.out] = (zero[:, terms.a] & (is_product | (terms.op == QUOTIENT))) | zero[:, terms.b] & is_product
    used = max_by(constraints.col, constraints.val != 0, form.cost != 0) > 0
    for rows, defined, terms in reversed(levels):
        used[:, np.r_[defined, terms.out]] &= ~zero[:, np.r_[defined, terms.out]]
        reached = used[:, defined[rows.row]] & (rows.val != 0), used[:, terms.out], used[:, terms.out]
        instances, entries = np.nonzero(np.hstack(reached))
        used[instances, np.r_[rows.col, terms.a, terms.b][entries]] = True
    return used


def _finite(form: Form, used: Array) -> Form:
    """The form with harmless numbers where an absent definition has none, as after a guarded division by 0."""
    rows, terms = form.rows, form.terms
    absent = ~used[:, form.defines] & (form.defines >= 0)
    val = np.where((absent[:, rows.row] | ~used[:, rows.col]) & ~np.isfinite(rows.val), 0.0, rows.val)
    cost = np.where(used | np.isfinite(form.cost), form.cost, 0.0)
    lo, hi = (np.where(absent & ~np.isfinite(side), 0.0, side) for side in (rows.lo, rows.hi))
    usual = terms.p[used[:, terms.out].argmax(axis=0), np.arange(terms.count)]
    p = np.where(used[:, terms.out], terms.p, np.where(np.isfinite(usual), usual, 0.5))
    return replace(form, cost=cost, rows=replace(rows, val=val, lo=lo, hi=hi), terms=replace(terms, p=p))


def _demanding(form: Form) -> Array:
    """By instance, the results of terms that may have no value, or a vast one, somewhere in the box."""
    box, mask = enclose(form), np.zeros(form.lb.shape, bool)
    for operation, t in by_operation(form.terms):
        a, b = ((box.lb[:, j], box.ub[:, j]) for j in (t.a, t.b))
        vast = (t.op == CODE["exp"]) & (box.ub[:, t.out] > 1e9)
        mask[:, t.out] = (np.minimum(a[0], b[0]) < operation.edge(t.p)) | operation.singular(a, b, t.p) | vast
    return mask


def _with_stand_ins(form: Form, which: Array, here: Array) -> tuple[Form, Array]:
    """Give some terms new arguments, which are their own where a mask has them, and 1 elsewhere."""
    terms = form.terms
    has_two = (terms.a != terms.b)[which] & (terms.op[which] != QUOTIENT)  # a numerator can be anything
    owner, old = np.r_[which, which[has_two]], np.r_[terms.b[which], terms.a[which[has_two]]]
    # Each new variable goes just before its term's result.
    order = np.argsort(np.r_[np.arange(form.size), terms.out[owner] - 0.5], kind="stable")
    place, new = np.split(np.argsort(order), [form.size])
    form = overlay([form], [place], len(order))
    a, b = form.terms.a.copy(), form.terms.b.copy()
    b[which], a[which[has_two]] = np.split(new, [len(which)])
    a = np.where((terms.a == terms.b) & (terms.op != QUOTIENT), b, a)
    on = here[:, owner].astype(float)
    rows = Rows.of(np.tile(np.arange(len(new)), 2), np.r_[place[old], new], np.c_[on, 0 * on - 1], on - 1, on - 1)
    joined = Rows.join([form.rows, rows])
    return replace(form, rows=joined, defines=np.r_[form.defines, new], terms=replace(form.terms, a=a, b=b)), place


def _has_zeros(form: Form) -> bool:
    """Whether some instance lacks a coefficient that the batch has, or a sum has no summand."""
    lengths = np.diff(form.rows.starts)[form.defines >= 0]
    return bool(not form.rows.val.all() or (form.cost.all(axis=0) != form.cost.any(axis=0)).any() or 1 in lengths)


def without_absent(form: Form) -> tuple[Form, Array]:
    """A form whose terms impose their domains only where they are present, and where its variables have gone."""
    same = np.arange(form.size)
    if not form.terms.count or not _has_zeros(form):
        return form, same
    used = present(form)
    here = used[:, form.terms.out]
    form = _finite(form, used)
    if here.all() or not len(which := np.flatnonzero((_demanding(form)[:, form.terms.out] & ~here).any(axis=0))):
        return form, same
    return _with_stand_ins(form, which, here)
