"""Tells the problems that need Ipopt from those whose designs linear programs can find."""

from dataclasses import replace

import numpy as np

from jdnlp.methods.context import Context
from relaxations.definitions import below
from relaxations.operations import PRODUCT
from relaxations.restrictions import in_terms

LARGEST = 200
"""The most variables of a scenario for which Ipopt is worth its time."""


def is_curved(context: Context) -> bool:
    if is_curved not in context.cache:
        context.cache[is_curved] = _is_curved(context)
    return bool(context.cache[is_curved])


def _is_curved(context: Context) -> bool:
    """Whether a nonconvex term holds a continuous part of x0, or is in a constraint and is no product."""
    n0 = context.problem.n0
    for form in (block.form for block in context.problem.blocks):
        constrained = below(form, np.bincount(form.rows.keep(form.defines < 0).col, minlength=form.size) > 0)
        curved = (form.terms.op != PRODUCT) & (form.terms.side == 0) & constrained[form.terms.out]
        nonconvex = in_terms(replace(form, terms=form.terms.keep(form.terms.side == 0)))
        if curved.any() or (below(form, nonconvex) & ~form.integer)[:n0].any():
            return context.problem.width <= LARGEST
    return False
