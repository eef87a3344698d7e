"""Random problems as the subproblems see them, and feasible points to test their cuts at."""

from dataclasses import replace
from functools import cache

import numpy as np
from hypothesis import strategies as st

from jdnlp.base.budget import Budget
from jdnlp.presolve.blocks import prepare
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from relaxations import complete
from tests.problems import random_case

SLACK = 1e-5
"""What SCIP's feasibility tolerance may move a cost by in these problems."""
seeds = st.integers(0, 2**16)


def prepared(problem):
    return prepare(problem._program, problem._domains)


@cache
def prepared_case(kind, seed):
    return prepared(random_case(kind, seed).problem)


def problems(*kinds):
    return st.builds(prepared_case, st.sampled_from(kinds), st.integers(0, 3))


@cache
def feasible_points(block):
    """Points of each scenario that are extreme for its cost, tilted at random in x0 and y: (sample, scenario, z)."""
    form, rng, samples = block.form, np.random.default_rng(0), []
    tilted = (block.in_y | (np.arange(form.size) < block.n0)) & ~form.auxiliary
    for size in 0.0, 0.3, 1.0, 3.0, 10.0, 10.0:
        cost = form.cost + size * tilted * rng.normal(size=form.cost.shape)
        answers = solve_global(replace(form, cost=cost), Budget(), Limits(abs_gap=1e-2, nodes=200))
        if np.isfinite(answers.value).all():
            samples.append(complete(form, answers.point, slack=np.inf))
    assert samples
    return np.array(samples)


def box_points(form, rng):
    """Points of the box, feasible or not."""
    lb, ub = np.maximum(form.lb, -10), np.minimum(form.ub, 10)
    points = rng.uniform(np.minimum(lb, ub), ub)
    points = complete(form, np.where(form.integer, np.round(points), points), slack=np.inf)
    return np.clip(points, form.lb, form.ub)
