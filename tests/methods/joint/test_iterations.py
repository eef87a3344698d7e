import pickle
from contextlib import nullcontext
from dataclasses import fields, is_dataclass
from functools import cache
from itertools import islice, pairwise
from unittest import mock

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.examples import haverly
from jdnlp.methods.context import Context
from jdnlp.methods.joint.iterations import jd1, jd2
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from tests.problems import KINDS, KNOWN, random_case
from tests.processes import pooled
from tests.subproblems.sampling import SLACK, prepared

METHODS = "jd1", "jd2"


def solve(problem, method, **options):
    return jdnlp.solve(problem, method, workers=1, iteration_limit=100, **options)


@cache
def with_monolith(kind, seed):
    case = random_case(kind, seed, count=2)
    return case, solve(case.problem, "monolith")


@pytest.mark.parametrize("method", METHODS)
def test_a_duality_gap_is_closed_by_the_benders_half(method):
    states = list(jdnlp.iterate(KNOWN["duality gap"]().problem, method, workers=1))
    assert (states[-1].status, states[-1].objective) == ("optimal", pytest.approx(-0.08, rel=1e-3))
    assert states[-1].x0 == pytest.approx([0.3], abs=5e-3)
    before = next(a for a, b in pairwise(states) if b.step.startswith("JRMP"))
    assert before.bound < -0.1
    assert "JRMP" in {state.step for state in states}


@pytest.mark.parametrize("method", METHODS)
def test_case_study_a(method):
    result = solve(haverly(5), method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-532.1, rel=1e-3)
    assert result.bound <= -532.129
    assert ("ODR" in result.timings) == (method == "jd2")


@settings(max_examples=10)
@given(st.sampled_from(KINDS), st.integers(0, 20), st.sampled_from(METHODS))
def test_bounds_are_monotone_and_valid_and_reduction_keeps_the_optimum(kind, seed, method):
    case, reference = with_monolith(kind, seed)
    states = list(jdnlp.iterate(case.problem, method, workers=1, iteration_limit=100))
    assert states[-1].status == reference.status
    assert all(b.upper <= a.upper and b.lower >= min(a.lower, b.upper) for a, b in pairwise(states))
    if reference.objective is None:
        return
    best, noise = case.sense * reference.objective, SLACK * case.size
    assert states[-1].lower <= best + noise
    assert states[-1].upper >= case.sense * reference.bound - noise
    problem = prepared(case.problem)
    x0 = reference.x0 / problem.x0_units
    for state in states:
        if state.memory is not None and state.upper > best + noise:
            assert (state.memory.lb[:, : problem.n0] <= x0 + SLACK).all()
            assert (state.memory.ub[:, : problem.n0] >= x0 - SLACK).all()


def contents(record):
    """A record's numbers and strings. Anything else, which could hide a change, is refused."""
    if is_dataclass(record):
        return [contents(getattr(record, field.name)) for field in fields(record)]
    if isinstance(record, tuple):
        return [contents(item) for item in record]
    assert record is None or isinstance(record, np.ndarray | int | float | str)
    return record.tobytes() if isinstance(record, np.ndarray) else record


def narrow_designs(reach):
    """Each scenario needs x₀x₁ within 0.1 of its own value, give or take 2, which no cheap guess meets."""
    m = jdnlp.Model()
    x, y = m.first_stage("x", 2, lb=-3, ub=5), m.second_stage("y", lb=-0.1, ub=0.1)
    half = m.second_stage("half", lb=-9, ub=9, integer=True)
    m.subject_to([x[0] * x[1] + y == 2 * half + m.parameter("odd"), x[0] - x[1] == 0.7])
    m.minimize(x[0] + y)
    return m.problem({"odd": [0.9, 0.9 + reach]})


def without_search():
    return mock.patch("jdnlp.methods.joint.iterations.first_design", lambda state, context: state)


@settings(max_examples=8)
@given(st.sampled_from([jd1, jd2]), st.sampled_from(["duality gap", "incomplete recourse", "matrix", "IFP"]))
def test_steps_leave_their_input_unchanged_and_any_state_resumes(method, kind):
    problem = prepared(narrow_designs(0.1) if kind == "IFP" else with_monolith(kind, 0)[0].problem)

    def context():
        return Context(problem, Options(workers=1), Budget())

    with without_search() if kind == "IFP" else nullcontext():
        seen = [(state, contents(state)) for state in islice(method(State(), context()), 18)]
        assert all(contents(state) == before for state, before in seen)
        for (state, _), (_, following) in pairwise(seen):
            assert contents(next(method(pickle.loads(pickle.dumps(state)), context()))) == following


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("reach", "status"), [(0.1, "optimal"), (0.3, "infeasible")])
def test_the_initial_feasibility_problem_finds_a_point_or_proves_that_there_is_none(method, reach, status):
    with without_search():
        result = solve(narrow_designs(reach), method)
    assert result.status == status
    assert result.timings["IFP"].count == 1 and "FP" in result.timings
    if status == "optimal":
        assert result.objective == pytest.approx(solve(narrow_designs(reach), "monolith").objective, rel=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_search_for_a_first_design_spares_the_initial_feasibility_problem(method):
    result = solve(narrow_designs(0.1), method)
    assert result.status == "optimal" and "IFP" not in result.timings


@pytest.mark.parametrize("start", [[0.6, 0.8], {"a": 0.6, "b": 0.8}, [0.54, 0.8]])
def test_a_start_is_moved_into_x0_and_tried_first(start):
    first = next(s for s in jdnlp.iterate(KNOWN["ring"]().problem, "jd1", start=start, workers=1) if s.step == "PP")
    assert first.objective == pytest.approx(0.5, abs=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_no_first_stage(method):
    m = jdnlp.Model()
    y = m.second_stage("y", 2, lb=0, ub=4)
    m.subject_to(y[0] * y[1] >= m.parameter("area"))
    m.minimize(y[0] + y[1])
    assert solve(m.problem({"area": [1, 9]}), method).objective == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_optimum_is_proven_where_slaters_condition_fails(method):
    """At x = 0 the recourse function -√x has no tangent."""
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=5), m.second_stage("y", lb=0)
    m.subject_to(y <= x)
    m.minimize(1 + 3 * ca.sqrt(x) - m.parameter("price") * ca.sqrt(y))
    result = solve(m.problem({"price": [1, 4]}), method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1, rel=1e-3))


def test_a_gap_of_zero_ends_with_valid_bounds():
    result = solve(KNOWN["duality gap"]().problem, "jd2", rel_gap=0, abs_gap=0)
    assert result.status in ("optimal", "stalled")
    assert -0.08 - 1e-6 <= result.bound <= -0.08 + 1e-8


@pytest.mark.parametrize(("kind", "seed"), [("nonconvex X0", 8), ("matrix", 17)])
def test_a_gap_barely_above_the_tolerance_is_closed(kind, seed):
    """SCIP counts a cutoff as a point found, both for its gap and for the value that is enough."""
    assert solve(random_case(kind, seed).problem, "jd2").status == "optimal"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gap", [1e-3, 1e-5])
def test_the_last_master_closes_the_gap_from_its_cutoff(method, gap):
    result = solve(pooled(2), method, rel_gap=gap)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-8, rel=gap))
    assert result.bound <= -8
