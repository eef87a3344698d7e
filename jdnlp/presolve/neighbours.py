"""An order in which like scenarios are next to each other. A run of it is a cluster, and a stride is a fair sample."""

import numpy as np

from relaxations.form import Array, Form

FEATURES = 32
"""How many of the numbers that vary are looked at."""
RUN = 2


def _features(form: Form) -> Array:
    """The numbers that differ between instances, standardised, with those that move together counted once."""
    largest = np.abs(form.cost).max(axis=1, keepdims=True, initial=0.0)
    prices = np.round(form.cost / np.where(largest > 0, largest, 1.0), 9)
    table = np.hstack([form.rows.val, form.rows.lo, form.rows.hi, form.terms.p, prices, form.lb, form.ub])
    table = table[:, np.isfinite(table).all(axis=0) & (table != table[0]).any(axis=0)]
    table = table - table.mean(axis=0)
    table /= np.maximum(np.abs(table).max(axis=0, initial=0.0), 1e-300)
    signature = np.round(np.abs(table.T @ np.sin(np.arange(len(table)))), 6)
    return np.asarray(table[:, np.sort(np.unique(signature, return_index=True)[1])[:FEATURES]])


def neighbourly_order(form: Form) -> Array:
    """The leaves of a k-d tree over the instances' data, from left to right."""
    features, order = _features(form), np.arange(len(form))
    starts = np.zeros(1, int)
    while features.size and ((sizes := np.diff(starts, append=len(form))) > RUN).any():  # one level at a time
        part, run = features[order], np.repeat(np.arange(len(starts)), sizes)
        part = part - (np.add.reduceat(part, starts) / sizes[:, None])[run]
        widest = np.add.reduceat(part**2, starts).argmax(axis=1)
        order = order[np.lexsort((features[order, widest[run]] * (sizes > RUN)[run], run))]
        starts = np.sort(np.r_[starts, (starts + sizes // 2)[sizes > RUN]])
    return order
