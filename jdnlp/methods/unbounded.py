"""Problems whose cost falls without limit. That takes a ray and a feasible point."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from jdnlp.base.budget import Budget
from jdnlp.base.errors import ModelError
from jdnlp.base.status import Status
from jdnlp.methods.context import Context
from jdnlp.methods.state import State
from jdnlp.presolve.simplify import distinct_instances
from jdnlp.program.domains import Domains, derive
from jdnlp.program.extensive import extensive
from jdnlp.program.program import Family, Program
from jdnlp.program.rays import fall, may_fall, receded
from relaxations.definitions import describe
from relaxations.form import Array

Method = Callable[[State, Context], Iterator[State]]


def _creeping(family: Family, became: Array, instance: int, result: int) -> ModelError:
    """A logarithm or root that earns for ever has no optimum, yet SCIP would call some far point optimal."""
    form, i = family.form, int(np.argmax(became == instance))
    term, argument = (describe(form, j, family.labels, i) for j in (result, form.terms.a[form.terms.out == result][0]))
    return ModelError(f"{term} is not finite: {argument} can grow without limit at no cost. Bound it")


def has_recourse_ray(program: Program, domains: Domains, budget: Budget) -> bool:
    """Whether some scenario's cost falls without limit while the design stays as it is."""
    for family, tight in zip(program.families, domains.families, strict=True):
        if may_fall(form := receded(tight).fixing(np.arange(program.n0), np.zeros(program.n0))):
            form, became = distinct_instances(form)
            if (found := fall(form, budget)) is not None:
                if found.slow_term is not None:
                    raise _creeping(family, became, found.instance, form.terms.out[found.slow_term])
                return True
    return False


def has_design_ray(program: Program, domains: Domains, budget: Budget) -> bool:
    """Whether the whole cost falls without limit as the design and the recourse move together."""
    merged = [distinct_instances(receded(tight)) for tight in domains.families]
    whole = extensive(receded(domains.first), [form for form, _ in merged], program.n0, share=False)
    if not may_fall(whole.form) or (found := fall(whole.form, budget)) is None:
        return False
    if found.slow_term is not None:
        for family, (_, became), place in zip(program.families, merged, whole.places, strict=True):
            for instance, result in np.argwhere(place == whole.form.terms.out[found.slow_term]).tolist():
                raise _creeping(family, became, instance, result)
    return True


def costless(program: Program) -> Program:
    free = [replace(f, form=replace(f.form, cost=0 * f.form.cost, offset=0 * f.form.offset)) for f in program.families]
    return replace(program, families=tuple(free))


def unbounded_or_infeasible(method: Method, state: State, context: Context) -> Iterator[State]:
    """With a ray, any feasible point proves the problem unbounded. So look for one, at no cost."""
    program = costless(context.problem.program)
    start = State(iteration=state.iteration, memory=state.memory)
    for inner in method(start, context.nested(program, derive(program))):
        state = replace(state, step=inner.step, iteration=inner.iteration, memory=inner.memory)
        if inner.incumbent is not None:
            state = replace(state, status=Status.unbounded)
        yield state.raised(np.inf) if inner.lower == np.inf else state
