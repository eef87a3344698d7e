"""What comes before every method: the check for rays, and a box for a problem that was stated without one.

The methods need finite bounds on x0 and on the variables of nonconvex terms. Where some are missing, the method first
looks for a feasible point in trial boxes, which prove nothing. That point's cost gives a box that holds the optimum.
The same goes for variables that nothing but a big-M bounds, since a solver cannot tell such a switch from off.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.status import Status
from jdnlp.methods.context import Context
from jdnlp.methods.monolith import MARGIN, monolith, with_answer
from jdnlp.methods.state import State
from jdnlp.methods.unbounded import Method, costless, has_design_ray, has_recourse_ray, unbounded_or_infeasible
from jdnlp.program.domains import Domains, derive, is_open, missing_bound, open_ends
from jdnlp.program.extensive import extensive
from jdnlp.program.feasibility import probe
from jdnlp.program.levels import below_level, beside_big_m, least_costs, within
from jdnlp.program.program import Program, Solution
from jdnlp.solvers.highs import solve_mixed
from relaxations import Form, hull
from relaxations.form import Array
from relaxations.propagation import HUGE

ContextOf = Callable[[Program, Domains], Context]

STEP = "bounds"
RADII = 16.0 * 64.0 ** np.arange(6)
"""How far trial boxes reach, as multiples of the model's typical bound or side."""
FAR = 1e4
"""Beside a big-M, a bound this many times the typical one is as good as none."""
SAMPLE = 100
"""How many scenarios of a family the typical bound is taken from."""
ROUGH = 0.1
"""The gap at which a point will do to derive a box from."""
PATIENCE = 6
"""How many steps a method gets in a trial box once it has a point there."""
HEADROOM = 1e-4
"""The level lies above the point's cost by this share of the cost's gross size, far more than tolerances explain."""


def _typical(program: Program) -> float:
    forms = [part.form[:: len(part.form) // SAMPLE + 1] for part in (program.first, *program.families)]
    ends = [end for f in forms for end in (f.lb[:, ~f.integer], f.ub[:, ~f.integer], f.rows.lo, f.rows.hi)]
    sizes = np.abs(np.concatenate([end[np.isfinite(end) & (end != 0)] for end in ends]))
    return float(2.0 ** np.round(np.log2(max(np.quantile(sizes, 0.5, method="lower"), 1.0)))) if len(sizes) else 1.0


def _reach(form: Form, lb: Array, ub: Array) -> Array:
    """How far down and up a box goes from the point of the form's own box that is nearest to 0."""
    centre = np.clip(0.0, form.lb, form.ub)
    return np.array([centre - lb, ub - centre])


def _loose_ends(form: Form, n0: int, radius: float) -> Array:
    """The bounds that a trial box replaces, as a mask like `open_ends`."""
    ends, switched = open_ends(form, n0), beside_big_m(form)
    return np.asarray(ends | (switched & (_reach(form, form.lb, form.ub) > radius))) if switched.any() else ends


def _trial_box(form: Form, n0: int, radius: float) -> Form:
    centre, (lower, upper) = np.clip(0.0, form.lb, form.ub), _loose_ends(form, n0, radius)
    return replace(form, lb=np.where(lower, centre - radius, form.lb), ub=np.where(upper, centre + radius, form.ub))


def _trial_box_is_active(solution: Solution, domains: Domains, n0: int, radius: float) -> bool:
    """Whether a point goes more than half way to an end of its trial box."""
    pairs = zip(solution.z, domains.families, strict=True)
    return any((_loose_ends(form, n0, radius) & (_reach(form, z, z) > radius / 2)).any() for z, form in pairs)


def _is_loose(domains: Domains, n0: int, radius: float) -> bool:
    return any(_loose_ends(form, n0, radius).any() for form in domains.families)


def _trial_points(
    method: Method, program: Program, domains: Domains, context_of: ContextOf, budget: Budget
) -> Iterator[Solution]:
    """Ever cheaper feasible points, from ever wider boxes until one is wide enough."""
    best: Solution | None = None
    for radius in np.unique(np.minimum(RADII * _typical(program), HUGE)).tolist():
        if not _is_loose(domains, program.n0, radius):
            return
        boxes = [_trial_box(form, program.n0, radius) for form in domains.families]
        trial = derive(within(program, domains, boxes), budget)
        if trial.empty or is_open(trial, program.n0):
            continue
        context, before, steps = context_of(program, trial), best, 0
        options = replace(context.options, rel_gap=max(context.options.rel_gap, ROUGH))
        for state in method(State(sense=program.sense), replace(context, options=options)):
            if state.incumbent is not None and (best is None or state.upper < best.cost):
                yield (best := state.incumbent)
            steps += best is not None
            if steps > PATIENCE or state.lower >= state.upper - options.tolerance(state.upper) or state.status:
                break
        if best is not None and (best is before or not _trial_box_is_active(best, domains, program.n0, radius)):
            return


def whole(state: State, context: Context) -> Iterator[State]:
    """The extensive form, which needs no bounds on x0 outside its nonconvex terms."""
    problem, options = context.problem, context.options
    joined = extensive(problem.first, [block.form for block in problem.blocks], problem.n0)
    if joined.form.terms.count:
        yield from monolith(state, context)
        return
    gaps = {"abs_gap": MARGIN * options.abs_gap, "rel_gap": MARGIN * options.rel_gap}
    with context.timed("extensive form"):
        answers = solve_mixed(joined.form, context.budget, nodes=None, **gaps)
    yield replace(with_answer(state, context, joined, answers), step="extensive form", iteration=state.iteration + 1)


def _is_empty(form: Form, budget: Budget) -> bool:
    """Whether a program is proven infeasible. A term over an open box is relaxed: SCIP passes over far points."""
    terms, boxed = form.terms, np.isfinite(form.ub - form.lb)[0]
    relaxed = replace(hull(form), cost=0 * form.cost, terms=terms.keep(boxed[terms.a] & boxed[terms.b]))
    return bool(probe(relaxed, budget).bound[0] == np.inf)


def _afresh(state: State, **changes: Any) -> State:
    """What a state knows of the problem, without the record of a method."""
    return replace(State(STEP, sense=state.sense, lower=state.lower, incumbent=state.incumbent), **changes)


def planned(
    state: State, method: Method, program: Program, domains: Domains, context_of: ContextOf, budget: Budget
) -> Generator[State, None, tuple[State, Method, Domains]]:
    """The steps before a method, and then what to run on which domains. They may settle the problem themselves.

    They do not depend on `state`, so a resumed solve arrives at the box that its record was made for.
    """
    n0, ray, found = program.n0, has_recourse_ray(program, domains, budget), None
    if not (is_open(domains, n0) if ray else _is_loose(domains, n0, FAR * _typical(program))):
        return state, partial(unbounded_or_infeasible, method) if ray else method, domains
    bound = -np.inf if ray else float(np.concatenate(least_costs(domains, n0, budget)).sum())
    ray = ray or (bound == -np.inf and has_design_ray(program, domains, budget))
    if bound > state.lower:
        yield (state := _afresh(state, lower=bound))
    for found in _trial_points(method, costless(program) if ray else program, domains, context_of, budget):
        if ray:
            yield _afresh(state, status=Status.unbounded)
        elif found.cost < state.upper:
            yield (state := _afresh(state, incumbent=found))
    if found is not None:
        domains = below_level(program, domains, found.cost + HEADROOM * (found.gross or 1.0), budget)
    if not is_open(domains, n0):
        return state, method, domains
    if not is_open(domains, 0):
        return state, partial(unbounded_or_infeasible, whole) if ray else whole, domains
    if found is not None:
        raise missing_bound(program, domains, "nor from the cost of a feasible point")
    if _is_empty(extensive(domains.first, domains.families, n0).form, budget):
        yield _afresh(state, lower=np.inf)
    raise missing_bound(program, domains, "and no feasible point was found whose cost could give one")
