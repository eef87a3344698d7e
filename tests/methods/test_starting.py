from functools import cache, partial

import casadi as ca
import numpy as np
import pytest

import jdnlp
from benchmarks import field
from jdnlp.base.budget import Budget
from jdnlp.methods.context import Context
from jdnlp.methods.options import Options
from jdnlp.methods.starting import SEARCHES, by_better_recourse, first_design, other_designs
from jdnlp.methods.state import State
from relaxations.definitions import row_violations
from tests.methods.auto.witnesses import witnessed
from tests.problems import KNOWN
from tests.subproblems.sampling import prepared

MODELS = {
    "treatment": partial(field.treatment, 2),
    "pid": partial(field.pid, 2, steps=8),
    "mains": partial(field.mains, 2),
}


def context_of(problem):
    return Context(prepared(problem), Options(workers=1), Budget())


@cache
def started(name):
    context = context_of(MODELS[name]())
    return first_design(State(), context), context


def assert_feasible(state, context):
    """In the model as it was stated. A search proves no bound."""
    (family,), (z,) = context.problem.program.families, state.incumbent.z
    missed, size = row_violations(family.form, z)
    assert (missed <= 1e-6 * np.maximum(size, 1.0)).all() and (z[:, : len(state.x0)] == state.x0).all()
    assert (z == np.round(z))[:, family.form.integer].all()
    assert state.upper == pytest.approx(family.form.objective(z).sum()) and state.lower == -np.inf


@pytest.mark.parametrize("name", MODELS)
def test_a_first_design_is_found(name):
    assert_feasible(*started(name))


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("name", MODELS)
def test_a_further_search_keeps_the_design_feasible_and_no_dearer(name, search):
    before, context = started(name)
    state = SEARCHES[search](before, context, 0 if search == "few scenarios" else 1)
    assert_feasible(state, context)
    assert state.upper <= before.upper


@pytest.mark.parametrize("search", SEARCHES)
def test_a_search_comes_back_empty_handed_from_an_infeasible_problem(search):
    assert SEARCHES[search](State(), context_of(KNOWN["parity"]().problem), 0).incumbent is None


def test_a_design_for_few_scenarios_grows_to_suit_the_hardest():
    m = jdnlp.Model()
    size, rate = m.first_stage("size", lb=0, ub=10), m.second_stage("rate", lb=0, ub=2)
    m.subject_to(size * rate >= m.parameter("demand"))
    m.minimize(5 * size**0.6 + 0.1 * ca.exp(rate))
    state = SEARCHES["few scenarios"](State(), context_of(m.problem({"demand": [1, 2, 3, 4, 5, 6, 12]})), 0)
    assert state.x0 == pytest.approx([6], rel=1e-4)


def test_a_poor_incumbent_is_improved():
    known = witnessed("bilinear", 0)
    poor, context = known.state(0.99), known.context()
    assert by_better_recourse(poor, context, 0).upper < poor.upper
    assert other_designs(poor, context, 0.2, 0).upper < poor.upper == other_designs(poor, context, 0.0, 0).upper
