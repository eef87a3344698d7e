"""The method "local": the heuristics in turn, until they stop finding better designs. It gives no bound."""

from collections.abc import Iterator
from dataclasses import replace

from jdnlp.base.status import Status
from jdnlp.base.work import metered
from jdnlp.methods.context import Context
from jdnlp.methods.starting import by_better_recourse, by_few_scenarios, by_flips, by_local_search, from_start
from jdnlp.methods.state import State

SEARCHES = by_local_search, by_few_scenarios, by_better_recourse, by_flips
IDLE_ROUNDS = 3
"""The method ends after so many rounds of the searches without a better design."""
IDLE_WORK = 3.0
"""Or sooner, after one round, once the work without a better design is this much, and as much as came before."""


def local(state: State, context: Context) -> Iterator[State]:
    """The iteration says which search is next, so there is nothing else to remember."""
    with metered() as meter:
        if context.start is not None and not state.iteration:
            yield (state := replace(from_start(state, context), step="design"))
        idle, useful = 0, meter.spent
        while idle < len(SEARCHES) or (
            idle < IDLE_ROUNDS * len(SEARCHES)
            and (state.incumbent is None or meter.spent - useful < max(IDLE_WORK, useful))
        ):
            attempt, turn = divmod(state.iteration, len(SEARCHES))
            before, state = state.upper, SEARCHES[turn](state, context, attempt)
            gained = state.upper < before - context.options.tolerance(state.upper)
            idle, useful = (0, meter.spent) if gained else (idle + 1, useful)
            yield (state := replace(state, step="design", iteration=state.iteration + 1))
    yield replace(state, status=Status.stalled if state.incumbent is None else Status.feasible)
