"""What a design is worth, and what uncertainty costs. Every interval rests on proven bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.errors import ModelError
from jdnlp.base.status import Status
from jdnlp.base.tolerances import CROSSING, FEASIBILITY
from jdnlp.methods.options import Options, design_vector
from jdnlp.modelling.statement import Statement
from jdnlp.program import risk
from jdnlp.program.domains import with_first_stage
from jdnlp.program.fixed_design import committed, faults, fixed_at, rounded
from jdnlp.program.problem import Problem
from jdnlp.program.program import Part, Program
from jdnlp.results.result import Interval, Result
from jdnlp.run.driver import iterate, solve
from relaxations import Form, Rows
from relaxations.form import Array

SHARP_LINEAR, SHARP_NONLINEAR = 1e-7, 1e-5
"""The gaps that `evpi` and `vss` go on to. They are differences of objectives, which the usual gap would swamp."""
SHARPENING_SECONDS = 5.0
"""A solve is sharpened for this long, or for twice as long as it took."""


def _checked(problem: Problem, options: dict[str, Any]) -> Options:
    # This checks its arguments at once, and solves nothing. A checkpoint may be of a problem that is yet to be derived.
    iterate(problem, **dict[str, Any](options, checkpoint=None))
    return Options(**options)


def _averse(result: Result, problem: Problem) -> Result:
    """A result of scenarios that share no decision, solved for their mean, as one for a problem's own objective.

    Each scenario's best recourse is also best for a CVaR, which rises with every scenario's cost.
    """
    program, solution = problem._program, result._solution
    if program.risk is None:
        return replace(result, problem=problem)
    sense, bound = program.sense, result.bound  # a bound on the mean, which no CVaR is below
    if solution is not None:
        slack = solution.cost - sense * result.bound
        solution = risk.with_best_threshold(program, risk.scenario_costs(result.problem._program, solution), solution)
        # On average the scenarios' costs are within `slack` of their least.
        lower = max(solution.cost - risk.steepness(program) * max(slack, 0.0), min(sense * bound, solution.cost))
        bound = sense * lower + 0.0
    objective = None if solution is None else sense * solution.cost + 0.0
    history = [record._replace(objective=None) for record in result.history[:-1]]
    history += [record._replace(objective=objective, bound=bound) for record in result.history[-1:]]
    return replace(
        result, objective=objective, bound=bound, history=tuple(history), problem=problem, _solution=solution
    )


def _separately(program: Program, problem: Problem, options: dict[str, Any]) -> Result:
    """Solve a risk-neutral program whose scenarios share no decision, to the gap that is asked of `problem`."""
    asked, steep, apart = Options(**options), risk.steepness(problem._program), Problem._of(program)
    budget, gaps = Budget(asked.time_limit), {"rel_gap": asked.rel_gap / steep, "abs_gap": asked.abs_gap / steep}
    options = options | gaps | {"start": None}
    result = _averse(solve(apart, **options), problem)
    if steep == 1 or result.objective is None or result.status != Status.optimal or _is_closed(result, asked):
        return result
    # The CVaR is nearer to 0 than the mean is, so the same relative gap is a narrower one.
    options |= {"rel_gap": 0.0, "abs_gap": asked.tolerance(result.objective) / steep / 2, "checkpoint": None}
    again = _averse(solve(apart, **_within(options, budget)), problem)
    result = min(result, again, key=_distance)
    limit = Status.stalled if again.status in (Status.optimal, Status.infeasible) else again.status
    return replace(result, status=Status.optimal if _is_closed(result, asked) else limit)


def _distance(result: Result) -> float:
    return math.inf if result.objective is None else abs(result.objective - result.bound)


def _is_closed(result: Result, options: Options) -> bool:
    return _distance(result) <= options.tolerance(result.objective or 0.0)


def _within(options: dict[str, Any], budget: Budget, share: float = 1.0) -> dict[str, Any]:
    return options | {"time_limit": share * budget.remaining if budget.remaining < math.inf else None}


def _rechecked(result: Result, program: Program, x0: Array) -> Result | None:
    """The result with its violation of the user's own rows, if its solution passes them."""
    solution = result._solution
    if solution is None:
        return None
    zs = [risk.without_threshold(result.problem._program, z) for z in solution.z]
    checks = [program.first.violations(program.first.completed(x0[None]))]
    checks += [family.violations(z) for family, z in zip(program.families, zs, strict=True)]
    violation = max(float(missed.max()) for missed, _ in checks)
    passed = all(within.all() for _, within in checks)
    return replace(result, _solution=replace(solution, violation=violation)) if passed else None


def _completing(problem: Problem, given: Array, options: dict[str, Any]) -> Result:
    """Solve for the entries that are NaN in a design. The others are held by rows, which a conflict can name."""
    stated, program = problem._program, risk.neutral(problem._program)
    first, named = program.first, np.flatnonzero(~np.isnan(given))
    nearest = np.clip(given[named], first.form.lb[0, named], first.form.ub[0, named])
    nearest = np.where(first.form.integer[named], np.round(nearest), nearest)
    values = np.where(np.isclose(nearest, given[named], FEASIBILITY, FEASIBILITY), nearest, given[named])
    held = Rows(np.arange(len(named)), named, np.ones((1, len(named))), values[None], values[None])
    names = tuple(f"the design's {first.labels[j]} = {value:.8g}" for j, value in zip(named, values, strict=True))
    first = replace(first, form=first.form.with_rows(held), row_names=first.row_names + names)
    design = given.copy()
    design[named] = values
    program = replace(committed(program, design), first=first)
    if stated.risk is not None:  # the threshold's range was derived for a free first stage
        program = risk.averse(program, *stated.risk)
    result = solve(Problem._of(program), **options)
    if (solution := result._solution) is None:
        return result
    if stated.risk is not None:
        own = replace(solution, x0=solution.x0[:-1], z=(risk.without_threshold(program, solution.z[0]),))
        # Its threshold has another unit. The cost stays the one that the bound and the status go with.
        solution = replace(
            risk.with_best_threshold(stated, risk.scenario_costs(program, solution), own), cost=solution.cost
        )
    return replace(result, problem=problem, _solution=solution)


def evaluate(problem: Problem, design: Any, *, partial: bool = False, **options: Any) -> Result:
    """The best recourse in every scenario for a fixed first stage.

    Parameters
    ----------
    design
        An array, a mapping by name, or the `Result` of this or another problem.
    partial
        Let the design leave out some first-stage variables, which are then optimised.
    **options
        Those of `solve`.

    Returns
    -------
    Result
        Its status is `infeasible` if the design breaks X0 or leaves a scenario with no recourse. If the scenarios are a
        fresh sample, its `confidence_interval` tells what the design is worth on the whole distribution.

    Examples
    --------
    >>> import jdnlp
    >>> m = jdnlp.Model()
    >>> size = m.first_stage("size", lb=0, ub=200)
    >>> sold = m.second_stage("sold", lb=0, ub=m.parameter("demand"))
    >>> m.subject_to(sold <= size)
    >>> m.maximize(3 * sold - size)
    >>> round(evaluate(m.problem({"demand": [40, 120]}), {"size": 100}).objective)
    110
    """
    asked, problem = _checked(problem, options), problem._current
    if partial:
        some = design_vector(problem._program, design, "design", partial=True)[: risk.neutral(problem._program).n0]
        if np.isnan(some).any():
            return _completing(problem, some, options)
    given, program = design_vector(problem._program, design, "design"), risk.neutral(problem._program)
    kept = np.pad(given, (0, problem._program.n0 - program.n0))
    if any(faults(program, given)):
        facts = Status.infeasible, None, program.sense * math.inf, asked.method, 0, 0.0
        return Result(*facts, (), {}, problem, None, kept)
    x0, budget = rounded(program, given), Budget(asked.time_limit)
    result = _separately(fixed_at(program, x0), problem, options)
    if result._solution is None and result.status in (Status.infeasible, Status.stalled):
        # A design from a solver sits on its rows only to the tolerance that incumbents are checked to.
        lenient = _separately(
            fixed_at(program, x0, lenient=True), problem, _within(options, budget) | {"checkpoint": None}
        )
        result = _rechecked(replace(lenient, time=lenient.time + result.time), program, x0) or result
    return replace(_rechecked(result, program, x0) or result, _design=kept)


def _cost(result: Result) -> Interval:
    """What is proven of the least cost."""
    sense, solution = result.problem._program.sense, result._solution
    if result.status == Status.unbounded:
        return Interval(-math.inf, -math.inf)
    lower, upper = sense * result.bound, math.inf if solution is None else solution.cost
    return Interval(lower if lower <= upper else -math.inf, upper)  # a bound past a checked solution proves nothing


def _together(one: Interval, other: Interval) -> Interval:
    """What two solves prove of one least cost. A bound that is well past the other's solution proves nothing."""
    upper = min(one.upper, other.upper)
    credible = [lower for lower in (one.lower, other.lower) if lower <= upper + CROSSING * (1 + abs(upper))]
    return Interval(min(max(credible, default=-math.inf), upper), upper)


class _Solves:
    """The several solves of one analysis, which share its options and its time."""

    def __init__(self, problem: Problem, options: dict[str, Any], count: int) -> None:
        self._options, self._left = options, count
        self._budget = Budget(_checked(problem, options).time_limit)
        linear = not any(part.form.terms.count for part in (problem._program.first, *problem._program.families))
        self._sharp = SHARP_LINEAR if linear else SHARP_NONLINEAR

    def run(self, solver: Callable[..., Result], main: bool = False) -> tuple[Interval, Result]:
        """Bounds on a least cost, and the best result. `start` and `checkpoint` are for the main problem only."""
        options = _within(self._options, self._budget, 1 / self._left)
        options |= {} if main else {"start": None, "checkpoint": None}
        self._left, budget = self._left - 1, Budget(options["time_limit"])
        result = solver(**options)
        if result.status == Status.interrupted:
            raise KeyboardInterrupt
        cost = _cost(result)
        if {"rel_gap", "abs_gap"} & options.keys() or result.status != Status.optimal or result.gap <= self._sharp:
            return cost, result
        seconds = min(budget.remaining, max(SHARPENING_SECONDS, 2 * result.time))
        start = result if main else None
        again = solver(**options | {"rel_gap": self._sharp, "time_limit": seconds, "start": start, "checkpoint": None})
        if again.status == Status.interrupted:
            raise KeyboardInterrupt
        if again.status in (Status.infeasible, Status.unbounded):  # a solver's error, beside a proven optimum
            return cost, result
        sharper = _cost(again)
        return _together(cost, sharper), replace(again, status=result.status) if sharper.upper < cost.upper else result


def _excess(worse: Interval, better: Interval) -> Interval:
    """The difference of two least costs, which is known not to be negative."""
    lower, upper = worse.lower - better.upper, worse.upper - better.lower
    return Interval(0.0 if math.isnan(lower) else max(lower, 0.0), math.inf if math.isnan(upper) else max(upper, 0.0))


def _undefined(what: str, result: Result) -> ModelError:
    why = "" if result.conflict is None else f"\n{result.conflict}"
    return ModelError(f"{what} is not defined, because the problem is {result.status}.{why}")


def _wait_and_see(program: Program) -> Program:
    """Each scenario with a first stage of its own."""
    first, n0, families = program.first, program.n0, []
    for family in program.families:
        form = with_first_stage(family.form, first.form, n0)
        labels, row_names = family.labels + first.labels[n0:], family.row_names + first.row_names
        in_y = np.pad(family.in_y, (0, first.form.size - n0))
        families.append(replace(family, form=form, labels=labels, row_names=row_names, in_y=in_y))
    return replace(program, first=Part(Form.linear([], []), (), ()), n0=0, families=tuple(families))


def evpi(problem: Problem, **options: Any) -> Interval:
    """The expected value of perfect information: what it is worth to learn the scenario before the first stage.

    It is infinite if each scenario is feasible alone but no design suits them all.

    Parameters
    ----------
    **options
        Those of `solve`, with `time_limit` for the whole call. Unless a gap is given, each solve closes the default
        one and then goes on for a short while towards a much narrower one.
    """
    solves, problem = _Solves(problem, options, 2), problem._current
    apart = _wait_and_see(risk.neutral(problem._program))
    informed, _ = solves.run(lambda **given: _separately(apart, problem, given))
    cost, result = solves.run(lambda **given: solve(problem, **given), main=True)
    if result.status == Status.unbounded or informed.lower == math.inf:
        raise _undefined("EVPI", result)
    return _excess(cost, informed)


def _mean_value(program: Program) -> Program:
    """One scenario in which every number that varies has its mean."""
    p, family = program.probabilities, program.families[0]
    if p is None or len(program.families) > 1 or not isinstance(program.source, Statement):
        raise ModelError(
            "vss needs scenarios of one structure and their probabilities, which the matrix form keeps inside c. "
            "Solve your own mean-value problem, and pass its result to evaluate"
        )

    means = {name: np.tensordot(p[p > 0], data[p > 0], 1)[None] for name, data in family.parameters.items()}
    return program.source.program(means, np.ones(1), ["mean"])


def vss(problem: Problem, **options: Any) -> Interval:
    """The value of the stochastic solution: what is lost by designing for the mean of each parameter.

    It is infinite if that design is infeasible in some scenario, or if there is none. Where several designs are best
    for the mean, the interval is for the one that was found.

    Parameters
    ----------
    **options
        As for `evpi`.
    """
    solves, problem = _Solves(problem, options, 3), problem._current
    mean = Problem._of(_mean_value(risk.neutral(problem._program)))
    _, planned = solves.run(lambda **given: solve(mean, **given))
    if planned.status == Status.optimal:
        naive, _ = solves.run(lambda **given: evaluate(problem, planned.x0, **given))
    else:
        naive = Interval(math.inf if planned.status == Status.infeasible else -math.inf, math.inf)
    cost, result = solves.run(lambda **given: solve(problem, **given), main=True)
    if result.status in (Status.infeasible, Status.unbounded):
        raise _undefined("VSS", result)
    return _excess(naive, cost)
