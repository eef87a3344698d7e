"""How a solve ends."""

from enum import StrEnum


class Status(StrEnum):
    """Why the solve stopped. Whatever it is, the bound is valid and a reported solution is feasible."""

    optimal = "optimal"
    infeasible = "infeasible"
    unbounded = "unbounded"
    time_limit = "time_limit"
    iteration_limit = "iteration_limit"
    interrupted = "interrupted"
    stalled = "stalled"
    feasible = "feasible"

    @property
    def advice(self) -> str:
        """What the status means, and what to do next."""
        return _ADVICE[self]


_ADVICE = {
    Status.optimal: "No solution is better than this one by more than the gap.",
    Status.infeasible: "No design satisfies the constraints of every scenario.",
    Status.unbounded: "The objective improves without limit. Bound the recourse variables that earn something.",
    Status.time_limit: "Time ran out. Raise time_limit or rel_gap; with checkpoint= a later solve goes on from here.",
    Status.iteration_limit: "The iterations ran out. Raise iteration_limit or rel_gap.",
    Status.interrupted: "The solve was interrupted. With checkpoint= a later solve goes on from here.",
    Status.stalled: "No progress is left at the solvers' precision. Widen rel_gap or abs_gap, tighten the variables' "
    "bounds, rescale extreme coefficients, or try another method.",
    Status.feasible: 'Local searches found this solution, and a better one may exist. The method "auto" '
    "proves a bound, and takes this result as start=.",
}
