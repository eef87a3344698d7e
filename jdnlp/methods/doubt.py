"""Doubts the solvers, around any method. A bound that rests on their word stands only while no point refutes it."""

import math
import traceback
import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from jdnlp.base.budget import Budget, OutOfTime
from jdnlp.base.errors import ModelError
from jdnlp.base.tolerances import CROSSING
from jdnlp.base.work import Meter, metered, price
from jdnlp.methods.context import Context
from jdnlp.methods.incumbents import offer
from jdnlp.methods.options import Options
from jdnlp.methods.starting import other_designs
from jdnlp.methods.state import State
from jdnlp.methods.unbounded import Method
from jdnlp.presolve.blocks import Block, Prepared
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.claims import MATERIAL, Claims, Ledger, Points, keys_of, recording
from jdnlp.solvers.failures import NUMERICAL, survive
from jdnlp.solvers.ipopt import solve_local
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_guards import is_lopsided
from jdnlp.solvers.scip_settings import Settings
from jdnlp.solvers.workarounds import is_extreme, with_reach
from jdnlp.subproblems.local import local_points, random_points
from jdnlp.subproblems.scenario import at_design
from relaxations.form import Array

WITHDRAWN = "withdrawn"
"""The step after which a solve starts again, with nothing but its incumbent."""
RUNS = 3
"""How often a method is run, each time with safer settings, before the solve goes without a bound."""
SHARE = 0.05
"""The share of a solve's work that goes into refuting its verdict. An attempt under way may take as much again."""
FLOOR = 0.1
"""The work that goes into that however short the solve."""
SAMPLED = 0.7
"""The most of it that goes into solving subproblems again. Local searches get the rest."""
AMPLE = 1.0
"""Past this much it grows with the root only: a sample that shows a solver's habits need not grow with the problem."""
SECOND_LOOK, AT_ONCE = 0.1, 8
"""The work that a subproblem must have to itself before several are solved again side by side, and how many."""
FRAGILE = 0.5
"""The further work for solving again one badly scaled program, if the whole verdict rests on it."""
CHOICES = 0.5
"""The further share, of the work for refuting, that goes into other values for the recourse's integers."""
SEED = 1000
"""No method's own searches reach this seed."""


def is_crossed(state: State, options: Options) -> bool:
    """Whether the bound is past the incumbent by more than the solvers' tolerances explain."""
    if state.incumbent is None:
        return False
    return state.lower - state.upper > max(options.tolerance(state.upper), CROSSING * state.incumbent.gross)


def is_closed(state: State, options: Options) -> bool:
    """Whether the bound proves the incumbent optimal, or with none the problem infeasible."""
    if state.incumbent is None:
        return state.lower == math.inf
    return state.upper - state.lower <= options.tolerance(state.upper)


def _fails_again(budget: Budget, claim: Claims, light: bool, work: float, *, settings: Settings) -> bool:
    """Whether SCIP, with other settings and another seed, finds a point that refutes one claim."""
    form, cutoff = claim.form, claim.bound - claim.margin
    limits = Limits(abs_gap=claim.margin, cutoff=cutoff, work=work, confirm=False)
    found = solve_global(form, budget, limits, replace(settings.safer(), light=light, seed=SEED))
    if not found.value[0] < cutoff[0]:
        return False
    if claim.refuted_by(found.point)[0]:
        return True
    # SCIP's points lean on its tolerance, and so prove nothing until they are polished.
    return bool(form.terms.count and claim.refuted_by(solve_local(form, found.point, budget).point[None])[0])


def _fragile_claim_fails(ledger: Ledger, context: Context) -> bool:
    """Solve the last claim again, with no presolve, if it is about all scenarios at once and badly scaled.

    The whole verdict rests on it, and a sample's share of a short solve would end before the first point is reached.
    """
    problem, claim = context.problem, ledger.claims[-1]
    form, size = claim.form, claim.form.entries
    recourse = sum(len(block) * ((~block.form.auxiliary).sum() - problem.n0) for block in problem.blocks)
    if len(form) > 1 or (~form.auxiliary).sum() < recourse or price("scip light", size, size) > FRAGILE:
        return False
    fragile = bool(is_lopsided(form)[0] or is_extreme(with_reach(form))[0])
    return fragile and _fails_again(context.budget, claim, True, FRAGILE, settings=context.scip())


def _sample_fails(ledger: Ledger, context: Context, work: float) -> bool:
    """Solve some subproblems again. A verdict rests most on the last ones, so those are the likeliest to be drawn."""
    batches = list(ledger.claims)
    pairs = [(claims, i) for claims in reversed(batches) for i in range(len(claims.bound))]
    order = np.argsort(np.random.default_rng(SEED).exponential(size=len(pairs)) * (1 + np.arange(len(pairs))) ** 2)
    # The light settings see the whole of a tiny program for little work.
    tries = ((pairs[k], light) for k in order for light in (True, False))
    with metered() as meter:
        while (left := work - meter.spent) > 0:
            calls, at_once = [], int(np.clip(left / SECOND_LOOK, 1, AT_ONCE))
            for (claims, i), light in tries:
                size, own = claims.form.entries, left / at_once / (3 if light else 1)
                if price("scip light" if light else "scip", size, size // 4) <= own:
                    calls.append((claims.at(np.array([i])), light, own))
                if len(calls) == at_once:
                    break
            if not calls:
                break
            if any(context.apart("doubt", _fails_again, calls, settings=context.scip())):
                return True
    return False


class _Allowance(Budget):
    """Another budget, under which no solver is started once a meter has passed a limit."""

    def __init__(self, budget: Budget, meter: Meter, limit: float) -> None:
        super().__init__()
        self._budget, self._meter, self._limit = budget, meter, limit
        self._interrupts, self._lock = budget._interrupts, budget._lock

    @property
    def remaining(self) -> float:
        return self._budget.remaining

    @property
    def cancelled(self) -> bool:
        return self._budget.cancelled

    def check(self) -> None:
        if self._meter.spent > self._limit:
            raise OutOfTime
        self._budget.check()


def _price_of_a_design(problem: Prepared) -> float:
    """About what it takes to run one more design in all scenarios."""
    integers = sum(len(block) for block in problem.blocks if block.form.integer[problem.n0 :].any())
    each = price("scip light", problem.entries // problem.count, 100, 10)
    return price("ipopt", problem.entries // 2, 50) + integers * each


def _from_random_starts(block: Block, budget: Budget, *, x0: Array) -> Answers:
    form = at_design(block.form, x0)
    return local_points(form, random_points(form, np.random.default_rng(SEED + block.scenarios[0])), budget)


def _by_branching(
    block: Block, budget: Budget, costs: Array, *, x0: Array, limits: Limits, settings: Settings
) -> Answers:
    gap = limits.abs_gap * block.weight
    return solve_global(at_design(block.form, x0), budget, replace(limits, abs_gap=gap, cutoff=costs - gap), settings)


def _other_recourse(state: State, context: Context, work: float, branching: bool = False) -> State:
    """Search single scenarios at the incumbent's design: locally from random starts, or by a short branch and bound.

    A local search holds the integers, and a short search of all scenarios at once seldom gets to a point. So only
    `branching` shows that a solver has passed over a better choice in some scenario.
    """
    problem, rng = context.problem, np.random.default_rng(SEED)
    if state.incumbent is None or not problem.is_nonlinear:
        return state
    points, size = problem.points_of(state.incumbent), problem.entries // problem.count
    x0, costs = points[0, : problem.n0].copy(), problem.costs(points)
    each = price("scip light", size, 200, 20) if branching else price("ipopt", size // 2, 50)
    chosen = np.isin(np.arange(problem.count), rng.permutation(problem.count)[: max(int(work / each), 0)])
    if not chosen.any():
        return state
    if branching:
        gap = MATERIAL * context.tolerance(state)
        limits = Limits(abs_gap=gap, work=work / chosen.sum(), confirm=False)
        found = context.map(
            "doubt", _by_branching, costs, only=chosen, x0=x0, limits=limits, settings=context.scip(seed=SEED)
        )
    else:
        found = context.map("doubt", _from_random_starts, only=chosen, x0=x0)
    better = found.value < (costs - CROSSING * np.abs(costs))[chosen]
    points[np.flatnonzero(chosen)[better], : found.point.shape[1]] = found.point[better]
    return offer(state, context, x0, points) if (problem.costs(points) < costs).any() else state


@contextmanager
def _attempt() -> Iterator[None]:
    """A block that refutes nothing if it runs out of time, or fails on its numbers."""
    try:
        yield
    except OutOfTime:
        pass
    except NUMERICAL as error:
        survive(error)


def _challenged(state: State, context: Context, ledger: Ledger, work: float) -> tuple[State, bool]:
    """The state with any better point that so much work finds, and whether a claim was refuted."""
    if context.problem.has_integer_recourse:
        with _attempt():
            state = _other_recourse(state, context, CHOICES * work, branching=True)
        if is_crossed(state, context.options):
            return state, True
    with _attempt(), recording(None):
        if _fragile_claim_fails(ledger, context):
            return state, True
    with metered() as meter:
        with _attempt(), recording(None):
            if _sample_fails(ledger, context, SAMPLED * work):
                return state, True
        with _attempt():
            if _price_of_a_design(context.problem) > (left := work - meter.spent):
                return _other_recourse(state, context, left), False
            state = other_designs(
                state, replace(context, budget=_Allowance(context.budget, meter, 2 * work)), left, SEED
            )
    return state, False


def _is_contradicted(state: State, context: Context, ledger: Ledger) -> bool:
    """Whether the incumbent, or any point of a subproblem, refutes the bound of another."""
    problem = context.problem
    if state.incumbent is not None and ledger.claims:
        points = problem.points_of(state.incumbent)
        for block in problem.blocks:
            ledger.add(Points(points[block.scenarios], keys_of(block.form, block.form)))
    return ledger.is_refuted()


def _run(method: Method, state: State, context: Context, caution: int) -> Generator[State, None, State | None]:
    """The method's steps, up to one that is refuted. That one is given back in place of being reported."""
    options, ledger, audited = context.options, Ledger(caution), FLOOR
    certified = state.certified and not caution
    with recording(ledger), metered() as meter:
        for state in method(state, context):  # noqa: B020
            state = replace(state, certified=certified and ledger.certified)
            if is_crossed(state, options):
                return state
            closed = is_closed(state, options)
            if closed or ledger.refuted or (meter.spent > 2 * audited and not ledger.certified):
                audited = meter.spent
                if _is_contradicted(state, context, ledger):
                    return state
            work = min(SHARE * meter.spent, math.sqrt(AMPLE * SHARE * meter.spent))
            # Certified claims are sampled only in case our own code errs, which is not worth a short solve's time.
            if closed and ledger.count and (work >= FLOOR or not ledger.certified):
                # The attempts are no part of the method, whose own timings the user is shown.
                aside, upper, proven = replace(context, timings={}), state.upper, ledger.certified
                state, refuted = _challenged(state, aside, ledger, max(FLOOR, work))
                ledger.certified = proven  # no bound rests on the attempts
                if refuted or is_crossed(state, options):
                    return state
                if state.upper < upper and _is_contradicted(state, context, ledger):
                    return state
            yield state
        return state if _is_contradicted(state, context, ledger) else None


def doubted(method: Method, state: State, context: Context) -> Iterator[State]:
    """A method's steps. If a solver is caught out, all bounds are withdrawn and the method is run again.

    So it is, with its bound, if one of its steps fails on the numbers that it meets.
    """
    for caution in range(RUNS):
        steps = _run(method, state, replace(context, cache={}) if caution else context, caution)
        try:
            while True:
                yield (state := next(steps))
        except StopIteration as end:
            if (refuted := end.value) is None:
                return
            state = State(WITHDRAWN, refuted.iteration, sense=state.sense, incumbent=refuted.incumbent)
            if caution == RUNS - 1:
                warnings.warn(
                    f"a checked point refutes the bound {refuted.bound:.9g} or a step towards it, even with safer "
                    "settings, so a subproblem was solved wrongly and no bound is given. Rescale extreme coefficients",
                    RuntimeWarning,
                    stacklevel=2,
                )
            yield state
        except NUMERICAL as error:
            if isinstance(error, ModelError) or (caution == RUNS - 1 and state.incumbent is None):
                raise
            survive(error)
            place = traceback.extract_tb(error.__traceback__)[-1]
            message = f"a step failed with {error!r} in {place.name}, and the solve goes on without what it had learnt"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            state = replace(state, memory=None)
        finally:
            steps.close()
