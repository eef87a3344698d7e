"""Moves the nonconvex cost of the first stage out of the scenarios and into X0's form.

The scenarios then keep their polytopes in x0, and their cuts do not depend on how well a box relaxes that cost. What
the relaxation misses of it is removed by branching, which needs no scenario to be solved.
"""

from dataclasses import replace

import numpy as np

from jdnlp.presolve.blocks import Prepared, covers_of
from jdnlp.program.domains import with_first_stage
from jdnlp.program.reformulation import first_stage_part
from relaxations import Form
from relaxations.definitions import above, below
from relaxations.form import Array


def _movable(form: Form, n0: int, stated: Array) -> Array:
    """Auxiliary variables of x0 alone that serve only the cost, and have to do with a nonconvex term.

    One that presolve has merged with a variable of the user's must keep its value, so it stays.
    """
    nonconvex = np.zeros(form.size, bool)
    nonconvex[form.terms.out[form.terms.side == 0]] = True
    shared = first_stage_part(form, n0)[0] & form.auxiliary
    wanted = below(form, shared & above(form, nonconvex))
    needed = ~wanted & (form.cost != 0).any(axis=0) | ~shared | stated
    needed[form.rows.col[form.defines[form.rows.row] < 0]] = True
    return np.asarray(wanted & shared & ~below(form, needed))


def separated(problem: Prepared) -> Prepared:
    """The same problem with a cost on `first`. A moved variable keeps its place in the block, fixed at 0."""
    first, n0, blocks = problem.first, problem.n0, []
    for index, block in enumerate(problem.blocks):
        form = block.form
        if (moved := _movable(form, n0, problem.stated(index))).any():
            piece = replace(form[0], cost=form.cost.sum(axis=0, keepdims=True) * moved, offset=np.zeros(1))
            piece = piece.keep_rows(form.defines >= 0).keep_variables(below(form, moved) | (np.arange(form.size) < n0))
            first = with_first_stage(first, piece, n0)
            form = replace(form, cost=form.cost * ~moved, terms=form.terms.keep(~moved[form.terms.out]))
            form = form.keep_rows(~form.rows.touching(moved)).fixing(moved, np.zeros(1))
        blocks.append(replace(block, form=form, covers=covers_of(form, n0)))
    return replace(problem, first=first, blocks=tuple(replace(block, first=first) for block in blocks))
