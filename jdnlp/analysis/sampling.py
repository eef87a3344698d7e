"""How good a design is on a distribution that can only be sampled. The answer is statistical, and no proof."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

from jdnlp.analysis.values import evaluate
from jdnlp.base.budget import Budget
from jdnlp.base.errors import ModelError
from jdnlp.base.status import Status
from jdnlp.methods.options import Options
from jdnlp.program import risk
from jdnlp.program.problem import Problem
from jdnlp.results.result import Interval, Result
from jdnlp.run.driver import solve
from relaxations.form import Array

SEEDS = range(100_000, 1_000_000)
"""The batches must be independent of the design, which is likely to come from a sample with a small seed."""


def _finished(result: Result) -> Result:
    if result.status == Status.interrupted:
        raise KeyboardInterrupt
    return result


def _scenario_costs(result: Result) -> tuple[Array, Array]:
    program = result.problem._program
    assert result._solution is not None and program.probabilities is not None
    return np.nan_to_num(risk.scenario_costs(program, result._solution)), program.probabilities


def _cost_at(result: Result, threshold: float) -> float:
    """An evaluated design's cost, whose expectation over samples is at least its true cost.

    The CVaR of a sample is too low on average, because its threshold is fitted to that sample. With a threshold from
    elsewhere it is a plain mean, and by Rockafellar and Uryasev's formula that of an upper bound.
    """
    assert result._solution is not None
    if result.problem._program.risk is None:
        return result._solution.cost
    (alpha, weight), (costs, p) = result.problem._program.risk, _scenario_costs(result)
    return float(p @ ((1 - weight) * costs + weight * (threshold + np.maximum(costs - threshold, 0.0) / (1 - alpha))))


def upper_limit(gaps: Array, level: float) -> float:
    """Student's one-sided limit for the mean of independent batches."""
    from scipy.special import stdtrit

    return max(float(gaps.mean() + stdtrit(len(gaps) - 1, level) * gaps.std(ddof=1) / math.sqrt(len(gaps))), 0.0)


def optimality_gap(
    sample: Callable[[int], Problem], design: Any, *, batches: int = 20, level: float = 0.95, **options: Any
) -> Interval:
    """A confidence interval from 0 for how much a design loses against the true optimum.

    This is the method of Mak, Morton and Wood. On each batch of scenarios, the design's cost less a proven bound on the
    batch's optimum is on average at least the true loss. A solve that stops early widens the interval, and leaves it
    valid. The result is statistical: it misses the true loss in about `1 - level` of all calls, and cannot know of
    outcomes that are too rare to be drawn. It is infinite if a batch leaves the design with no recourse.

    Parameters
    ----------
    sample
        `sample(seed)` gives a `Problem` of independent draws, of the same size for every seed. The seeds are whole
        numbers of six digits, and the same in each call.
    design
        An array, a mapping by name or a `Result`, which was not chosen on those samples.
    batches
        The number of samples that are solved.
    level
        The confidence.
    **options
        Those of `solve`, with `time_limit` for the whole call. The gaps that the solves leave are part of the
        answer, so a smaller `rel_gap` may narrow it.

    Examples
    --------
    >>> import jdnlp
    >>> from scipy.stats import uniform
    >>> m = jdnlp.Model()
    >>> size = m.first_stage("size", lb=0, ub=200)
    >>> sold = m.second_stage("sold", lb=0, ub=m.parameter("demand"))
    >>> m.subject_to(sold <= size)
    >>> m.maximize(2 * sold - size)
    >>> def sample(seed):
    ...     return m.problem(jdnlp.ScenarioTable.sample(50, seed, demand=uniform(0, 100)))
    >>> 4 < optimality_gap(sample, {"size": 30}, batches=4).upper < 10
    True
    """
    if not callable(sample):
        raise ModelError(f"sample must be a function from a seed to a Problem, not a {type(sample).__name__}")
    if not (isinstance(batches, Integral) and 2 <= batches < len(SEEDS)):
        raise ModelError(f"batches must be a whole number of at least 2, not {batches!r}")
    if not (isinstance(level, Real) and 0 < level < 1):
        raise ModelError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
    if options.get("checkpoint") is not None:
        raise ModelError("optimality_gap solves many problems, so it takes no checkpoint")
    budget = Budget(Options(time_limit=options.get("time_limit")).time_limit)

    def drawn(seed: int) -> Problem:
        if not isinstance(problem := sample(seed), Problem):
            raise ModelError(f"sample({seed}) must give a jdnlp.Problem, not a {type(problem).__name__}")
        return problem

    def share(parts: int) -> dict[str, Any]:
        return options | {"time_limit": budget.remaining / parts if budget.remaining < math.inf else None}

    spare, *seeds = (SEEDS[k] for k in np.random.default_rng(0).choice(len(SEEDS), batches + 1, replace=False))
    gaps, threshold = np.empty(batches), math.nan
    for k, seed in enumerate(seeds):
        problem, left = drawn(seed), batches - k
        if problem._program.risk is not None and k == 0:
            pilot = _finished(evaluate(drawn(spare), design, **share(left + 1)))
            if pilot._solution is None:
                return Interval(0.0, math.inf)
            threshold = risk.quantile(*_scenario_costs(pilot), problem._program.risk[0])
        # Without a solution for the design there is no answer, so this may take more than its share.
        kept = _finished(evaluate(problem, design, **share(min(left + 1, 4))))
        if kept._solution is None:
            return Interval(0.0, math.inf)
        best = _finished(solve(problem, **{"start": kept} | share(left)))
        least = problem._program.sense * best.bound
        if not math.isfinite(least):
            return Interval(0.0, math.inf)
        gaps[k] = _cost_at(kept, threshold) - min(least, kept._solution.cost)
    return Interval(0.0, upper_limit(gaps, level))
