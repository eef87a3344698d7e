"""Walks over the definitions of auxiliary variables: their order, their values and their text."""

from collections.abc import Iterator, Sequence

import numpy as np

from relaxations.form import Array, Form, Rows, Terms, max_by, sum_by
from relaxations.operations import OPERATIONS, PRODUCT, Operation

DESCRIBED_DEPTH = 4
DESCRIBED_SUMMANDS = 5


def arguments(form: Form) -> dict[int, list[int]]:
    """The variables that define each auxiliary variable, in an order in which they can be evaluated."""
    terms, starts, col = form.terms, form.rows.starts, form.rows.col
    found = {out: [a, b] for out, a, b in zip(terms.out.tolist(), terms.a.tolist(), terms.b.tolist(), strict=True)}
    for row in np.flatnonzero(form.defines >= 0):
        defined = int(form.defines[row])
        found[defined] = [j for j in col[starts[row] : starts[row + 1]].tolist() if j != defined]
    return dict(sorted(found.items()))


def below(form: Form, variables: Array) -> Array:
    """Extend a mask by every variable that goes into defining one of its variables."""
    mask = variables.copy()
    for defined, parts in reversed(arguments(form).items()):
        if mask[defined]:
            mask[parts] = True
    return mask


def above(form: Form, variables: Array) -> Array:
    """Extend a mask by every auxiliary variable that depends on one of its variables."""
    mask = variables.tolist()
    for defined, parts in arguments(form).items():
        mask[defined] = mask[defined] or any(mask[j] for j in parts)
    return np.array(mask, bool)


def pruned(form: Form) -> tuple[Form, Array]:
    """Drop the auxiliary variables that no constraint and no cost needs. Also gives the mask of those kept."""
    used = ~form.auxiliary | (form.cost != 0).any(axis=0)
    used[form.rows.col[form.defines[form.rows.row] < 0]] = True
    used = below(form, used)
    return form.keep_variables(used), used


def by_operation(terms: Terms) -> Iterator[tuple[Operation, Terms]]:
    for code in np.unique(terms.op):
        yield OPERATIONS[code], terms.keep(terms.op == code)


def depths(form: Form) -> Array:
    """How many definitions deep each variable is."""
    depth = [0] * form.size
    for defined, parts in arguments(form).items():
        depth[defined] = 1 + max((depth[j] for j in parts), default=0)
    return np.array(depth, int)


def layers(form: Form) -> Iterator[tuple[Rows, Array, Terms]]:
    """The definitions in layers, each using only earlier ones: rows, the sums that they define, and terms."""
    level = depths(form)
    sums = form.keep_rows(form.defines >= 0)
    for layer in range(1, int(level.max(initial=0)) + 1):
        here = level[sums.defines] == layer
        yield sums.rows.keep(here), sums.defines[here], form.terms.keep(level[form.terms.out] == layer)


def own_coefficient(rows: Rows, defined: Array) -> Array:
    """The coefficient of the variable that each row defines."""
    return np.asarray(rows.val[:, rows.col == defined[rows.row]])


def complete(form: Form, points: Array, slack: float = 0.0) -> Array:
    """Give the auxiliary variables their exact values. An argument within `slack` of a domain counts as on its edge."""
    z = np.zeros((len(form), form.size))
    z[:, : points.shape[1]] = points[:, : form.size]
    with np.errstate(all="ignore"):
        for rows, defined, terms in layers(form):
            z[:, defined] = 0
            z[:, defined] = (rows.lo - rows.activity(z)) / own_coefficient(rows, defined)
            for operation, t in by_operation(terms):
                edge = operation.edge(t.p)
                a, b = (np.where((x < edge) & (x >= edge - slack), edge, x) for x in (z[:, t.a], z[:, t.b]))
                z[:, t.out] = operation.value(a, b, t.p)
    return z


def _determined(form: Form, known: Array) -> Iterator[Array]:
    """Grow a mask of variables by those that it determines. Each round gives the entries of the equalities that did."""
    rows, terms = form.rows, form.terms
    equality = (rows.lo == rows.hi).all(axis=0)[rows.row] & rows.val.all(axis=0)
    count = 0
    while count < (count := int(known.sum())):
        known[terms.out[known[terms.a] & known[terms.b]]] = True
        alone = np.bincount(rows.row, ~known[rows.col], rows.count) == 1
        entries = np.flatnonzero(equality & alone[rows.row] & ~known[rows.col])
        known[rows.col[entries]] = True
        yield entries


def discrete(form: Form) -> Array:
    """Mask of the integers, and of the variables that they determine through terms and equalities."""
    known = form.integer.copy()
    for _ in _determined(form, known):
        pass
    return known


def snapped(form: Form, points: Array, held: int = 0, slack: float = 0.0) -> Array:
    """Completed points in which each variable that the integers determine has its exact value, if its box allows.

    A solver's small error there would count in full, and a big-M may multiply it. The first `held` variables stay.
    """
    rows, movable = form.rows, ~form.auxiliary & (np.arange(form.size) >= held)
    for entries in _determined(form, form.integer.copy()):
        if len(entries := entries[movable[rows.col[entries]]]):
            row, col, points = rows.row[entries], rows.col[entries], points.copy()
            with np.errstate(all="ignore"):
                exact = points[:, col] + (rows.lo - rows.activity(points))[:, row] / rows.val[:, entries]
            exact = np.where(np.isfinite(exact), exact, points[:, col])
            points[:, col] = np.clip(exact, form.lb[:, col], form.ub[:, col])
            points = complete(form, points, slack)
    return points


def summand_sizes(form: Form, points: Array) -> Array:
    """The size of each row's largest summand, once the integers are fixed and like summands are collected.

    So a big-M is part of the constant in y ≤ M · (1 - b), and cancels in y ≤ M · x - M · b · x where b is 1.
    """
    rows, terms = form.rows, form.terms
    summands = rows.val * points[:, rows.col]
    if not form.integer.any():
        return max_by(rows.row, np.abs(summands), np.zeros(rows.lo.shape))
    fixed, multiple_of = discrete(form), np.arange(form.size)
    linear = terms.keep((terms.op == PRODUCT) & (fixed[terms.a] != fixed[terms.b]))
    for out, factor in sorted(zip(linear.out, np.where(fixed[linear.a], linear.b, linear.a), strict=True)):
        multiple_of[out] = multiple_of[factor]
    like = Rows.of(rows.row, multiple_of[rows.col], np.where(fixed[rows.col], 0.0, summands), rows.lo, rows.hi)
    return max_by(like.row, np.abs(like.val), np.zeros(rows.lo.shape))


def row_violations(form: Form, points: Array) -> tuple[Array, Array]:
    """By how much completed points miss each row beyond the rounding of its sum, and the row's `summand_sizes`."""
    rows = form.rows
    with np.errstate(all="ignore"):
        activity, size = rows.activity(points), summand_sizes(form, points)
        rounding = np.finfo(float).eps * sum_by(rows.row, np.abs(rows.val * points[:, rows.col]), rows.count)
        missed = np.maximum(np.maximum(rows.lo - activity, activity - rows.hi) - rounding, 0.0)
    return np.where(np.isfinite(activity), missed, np.inf), np.where(np.isfinite(size), size, 0.0)


def describe(form: Form, variable: int, labels: Sequence[str], instance: int = 0, depth: int = DESCRIBED_DEPTH) -> str:
    """A variable as text: its label, or the expression that defines it, cut short where it is long."""
    term, row = np.flatnonzero(form.terms.out == variable), np.flatnonzero(form.defines == variable)
    if not len(term) and not len(row):
        return labels[variable]
    if depth == 0:
        return "…"
    if len(term):
        t = form.terms.keep(term)
        a, b = (describe(form, int(j[0]), labels, instance, depth - 1) for j in (t.a, t.b))
        text = OPERATIONS[t.op[0]].text.format(a=a, b=b, p=f"{t.p[instance, 0]:g}")
        return f"sqrt({a})" if text.endswith("**0.5") else text
    rows = form.rows.keep(form.defines == variable)
    own = own_coefficient(rows, np.array([variable]))[instance, 0]
    entries = [(int(j), -v / own) for j, v in zip(rows.col, rows.val[instance], strict=True) if j != variable]
    parts = [f"{v:g}*{describe(form, j, labels, instance, depth - 1)}" for j, v in entries[:DESCRIBED_SUMMANDS]]
    parts += ["…"] * (len(entries) > DESCRIBED_SUMMANDS)
    parts += [f"{rows.lo[instance, 0] / own:g}"] * bool(rows.lo[instance, 0] or not parts)
    return "(" + " + ".join(part.removeprefix("1*") for part in parts).replace("+ -1*", "- ").replace("+ -", "- ") + ")"
