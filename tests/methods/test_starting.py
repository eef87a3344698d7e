from functools import cache, partial

import casadi as ca
import numpy as np
import pytest

import jdnlp
from benchmarks import field
from jdnlp.base.budget import Budget
from jdnlp.base.work import metered
from jdnlp.methods import starting
from jdnlp.methods.context import Context
from jdnlp.methods.options import Options
from jdnlp.methods.starting import SEARCHES, by_better_recourse, by_flips, first_design, other_designs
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


def context_of(problem, **options):
    return Context(prepared(problem), Options(workers=1, **options), Budget())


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


def sized(demands):
    """The best size is half of the largest demand."""
    m = jdnlp.Model()
    size, rate = m.first_stage("size", lb=0, ub=10), m.second_stage("rate", lb=0, ub=2)
    m.subject_to(size * rate >= m.parameter("demand"))
    m.minimize(5 * size**0.6 + 0.1 * ca.exp(rate))
    return m.problem({"demand": demands})


def test_a_design_for_a_sample_takes_in_the_scenarios_that_it_fails(monkeypatch):
    monkeypatch.setattr(starting, "LARGE", 30)
    assert first_design(State(), context_of(sized(np.linspace(1, 12, 80)))).x0 == pytest.approx([6], rel=1e-4)


def test_the_work_of_a_first_design_is_at_most_linear_in_the_scenarios(monkeypatch):
    monkeypatch.setattr(starting, "LARGE", 60)
    works = []
    for count in 50, 200:
        with metered() as meter:
            assert first_design(State(), context_of(sized(np.linspace(1, 12, count)))).incumbent is not None
        works.append(meter.spent)
    assert works[1] < 4 * works[0]


def test_a_feasible_start_is_the_first_design_as_it_is():
    context = context_of(field.gas_grid(2), start={"diameter": np.full(23, 0.9), "rating": [10, 10]})
    assert_feasible(state := first_design(State(), context), context)
    assert state.x0 == pytest.approx([0.9] * 23 + [10, 10])


def test_a_start_that_fails_a_scenario_is_moved_until_it_does_not():
    assert first_design(State(), context_of(sized([1, 2, 12]), start=[3])).x0 == pytest.approx([6], rel=1e-4)


def pipes():
    """The first pipe is the cheapest to lay, but the second is the best."""
    m = jdnlp.Model()
    laid = m.first_stage("laid", 3, binary=True)
    flow = m.second_stage("flow", 3, lb=0, ub=100 * laid)
    m.subject_to(ca.sum1(flow) == m.parameter("demand"))
    m.minimize(ca.dot(ca.DM([4, 5, 9]), laid) + ca.dot(ca.DM([3, 1, 2]), flow**1.1))
    return m.problem({"demand": [1, 2, 3]})


def test_pipes_that_do_not_pay_are_dropped():
    assert first_design(State(), context_of(pipes())).x0.tolist() == [0, 1, 0]
    laid = first_design(State(), context := context_of(pipes(), start=[0, 1, 1]))
    assert laid.x0.tolist() == [0, 1, 1] and by_flips(laid, context, 0).x0.tolist() == [0, 1, 0]


def test_the_initial_values_choose_the_valley():
    def found(initial):
        m = jdnlp.Model()
        x = m.first_stage("x", lb=-10, ub=10, initial=initial)
        m.minimize(0.01 * x**2 - m.parameter("depth") * ca.exp(-4 * (x + 7) ** 2))
        return first_design(State(), context_of(m.problem({"depth": [5, 7]}))).x0[0]

    assert found(-6.8) == pytest.approx(-7, abs=0.01) and found(None) == pytest.approx(0, abs=0.01)
