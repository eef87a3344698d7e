"""Problems that are solved sooner whole than decomposed."""

from collections.abc import Iterator
from dataclasses import replace

from jdnlp.methods.context import Context
from jdnlp.methods.monolith import MARGIN, monolith, with_answer
from jdnlp.methods.state import State
from jdnlp.program.extensive import extensive
from jdnlp.solvers.highs import solve_mixed
from jdnlp.solvers.scip import solve_global

FEW_TERMS = 48
"""A nonlinear problem with at most this many terms and integers in all goes to SCIP first."""
SMALL_MILP = 200_000
"""A mixed-integer linear problem with at most this many coefficients goes to HiGHS first."""
NODES = 5_000
"""If the solver needs more nodes than this, decomposition takes over, with the bound and point found so far."""


def shortcut(state: State, context: Context) -> Iterator[State]:
    """Try the extensive form of a small problem."""
    problem, options, blocks = context.problem, context.options, context.problem.blocks
    terms = problem.first.terms.count + sum(len(b) * b.form.terms.count for b in blocks)
    integers = sum(len(b) * int(b.form.integer[problem.n0 :].sum()) for b in blocks)
    if terms and problem.count == 1:
        yield from monolith(state, context)
        return
    linear = not terms and sum(len(b) * len(b.form.rows.col) for b in blocks) <= SMALL_MILP
    if not (linear or terms + integers <= FEW_TERMS and terms):
        return
    whole = extensive(problem.first, [block.form for block in blocks], problem.n0)
    gaps = {"abs_gap": MARGIN * options.abs_gap, "rel_gap": MARGIN * options.rel_gap}
    with context.timed("extensive form"):
        if linear:
            answers = solve_mixed(whole.form, context.budget, nodes=NODES, **gaps)
        else:
            answers = solve_global(whole.form, context.budget, context.limits(light=False, nodes=NODES, **gaps))
    yield replace(with_answer(state, context, whole, answers), step="extensive form", iteration=state.iteration + 1)
