"""The problems that look for feasible points: (PP), (FP) and (IFP)."""

from dataclasses import replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.presolve.blocks import Block, Prepared
from jdnlp.program.domains import Domains
from jdnlp.program.program import Family, Part, Program
from jdnlp.solvers.answers import Answers
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.relaxed import with_rlt
from jdnlp.subproblems.scenario import at_design
from relaxations import Form, Rows
from relaxations.form import Array, overlay


def distance_to(form: Form, variables: Array) -> Form:
    """min ‖t - z[variables]‖₁ over a form's set, in (t, z, slacks). It is feasible for any t if the set has a point."""
    count, batch = len(variables), len(form)
    t, z, slacks = np.arange(count), count + np.arange(form.size), count + form.size + np.arange(2 * count)
    targets = replace(Form.linear(form.lb[:, variables], form.ub[:, variables]), integer=form.integer[variables])
    free = replace(form, cost=np.zeros_like(form.cost), offset=np.zeros(batch))
    both = overlay([targets, free], [t, z], count + form.size).with_variables(np.zeros(2 * count), np.inf, cost=1.0)
    signs, zero = np.tile(np.repeat([1.0, -1.0, 1.0, -1.0], count), (batch, 1)), np.zeros((batch, count))
    return both.with_rows(Rows.of(np.tile(t, 4), np.r_[t, z[variables], slacks], signs, zero, zero))


def solve_primal(block: Block, budget: Budget, *, x0: Array, limits: Limits, settings: Settings) -> Answers:
    """(PP): each scenario's best recourse for a design. The scenarios share the gap of `limits` out."""
    shared_out = replace(limits, abs_gap=limits.abs_gap * block.weight)
    return solve_global(at_design(with_rlt(block.form), x0), budget, shared_out, settings)


def solve_feasibility(block: Block, budget: Budget, *, x0: Array, limits: Limits, settings: Settings) -> Answers:
    """(FP): each scenario's feasible point whose own copy of x0 is nearest to a design."""
    form = at_design(distance_to(with_rlt(block.form), np.arange(block.n0)), x0)
    answers = solve_global(form, budget, limits, settings)
    return answers._replace(point=answers.point[:, block.n0 : block.n0 + block.form.size])


def solve_nearest(first: Form, target: Array, budget: Budget, limits: Limits, settings: Settings) -> Answers:
    """The point of X0 nearest to a target, whose entries that are NaN do not count. It can prove X0 empty."""
    given = np.flatnonzero(~np.isnan(target))
    form = distance_to(first, given)
    form = replace(form, integer=form.integer & (np.arange(form.size) >= len(given)))
    answers = solve_global(at_design(form, target[given]), budget, limits, settings)
    return answers._replace(point=answers.point[:, len(given) : len(given) + len(target)])


def initial_feasibility_problem(problem: Prepared) -> tuple[Program, Domains]:
    """(IFP): the sum of the scenarios' (FP) over X0. It is a two-stage problem whose every design has a recourse."""

    def unnamed(form: Form) -> tuple[Form, tuple[str, ...], tuple[str, ...]]:
        return form, ("",) * form.size, ("",) * form.rows.count

    n0, families = problem.n0, []
    for block in problem.blocks:
        form = distance_to(block.form, np.arange(n0))
        families.append(Family(*unnamed(form), block.scenarios, np.pad(block.in_y, (n0, 2 * n0))))
    program = Program(Part(*unnamed(problem.first)), n0, tuple(families), tuple(map(str, range(problem.count))))
    return program, Domains(problem.first, tuple(family.form for family in families), empty=False)
