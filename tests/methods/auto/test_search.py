import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods.auto import effort, groups, two_stage
from jdnlp.methods.auto.search import auto
from jdnlp.methods.context import Context
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from tests.methods.test_agreement import referenced
from tests.problems import KNOWN, random_case
from tests.subproblems.sampling import prepared

KINDS = "bilinear", "integer design", "duality gap", "incomplete recourse", "nonconvex X0", "convex recourse"


def contents(value):
    """A state as plain values that compare equal."""
    if isinstance(value, tuple | list):
        return [contents(part) for part in value]
    if hasattr(value, "__dataclass_fields__"):
        return contents([getattr(value, name) for name in value.__dataclass_fields__])
    return value.tobytes() if isinstance(value, np.ndarray) else pickle.dumps(value)


@settings(max_examples=8)
@given(st.sampled_from(KINDS), st.integers(0, 1))
def test_steps_change_no_earlier_state_and_every_bound_holds(kind, seed):
    case, monolith, _ = referenced(kind, seed)
    context = Context(prepared(case.problem), Options(workers=1, shortcut=False), Budget(60))
    seen = [(state, contents(state)) for _, state in zip(range(30), auto(State(), context), strict=False)]
    assert all(contents(state) == then for state, then in seen)
    lower, upper = ([getattr(state, end) for state, _ in seen] for end in ("lower", "upper"))
    assert lower == sorted(lower) and upper == sorted(upper, reverse=True)
    assert -np.inf < lower[-1] <= monolith.objective + 1e-4


@pytest.mark.parametrize("kind", [*KINDS, "infeasible", "matrix"])
def test_benders_and_grouped_masters_agree_with_the_monolith(monkeypatch, kind):
    monkeypatch.setattr(two_stage, "WHOLE", 0)
    monkeypatch.setattr(effort, "SETTINGS", effort.Settings(joined=0))
    monkeypatch.setattr(groups, "GROUP", 2)
    case = random_case(kind, 1, count=5)
    monolith = jdnlp.solve(case.problem, "monolith")
    result = jdnlp.solve(case.problem, shortcut=False, workers=1, time_limit=60)
    assert result.status == monolith.status
    assert case.faults(result, [monolith.objective]) == [] and case.faults(monolith, [result.objective]) == []


@pytest.mark.parametrize("name", ["duality gap", "trucks", "ring"])
def test_a_solve_resumed_at_every_step_keeps_a_valid_bound(name, tmp_path):
    case = KNOWN[name]()
    for limit in [*range(1, 8), None]:
        result = jdnlp.solve(case.problem, shortcut=False, workers=1, iteration_limit=limit, checkpoint=tmp_path / "c")
        assert case.faults(result) == []
    assert result.status == "optimal"


def test_workers_do_not_change_the_answer():
    problem = random_case("bilinear", 0, count=12).problem
    one, two = (jdnlp.solve(problem, shortcut=False, workers=workers) for workers in (1, 2))
    assert one.status == two.status == "optimal"
    assert (one.objective, one.bound, one.iterations) == (two.objective, two.bound, two.iterations)


def test_a_binding_radius_is_not_taken_for_a_duality_gap():
    """A few scenarios need multipliers far from the first ones, and the Lagrangian bound alone closes the gap."""
    steps = [state.step for state in jdnlp.iterate(jdnlp.examples.haverly(20), workers=1)]
    assert "branch" not in steps[steps.index("LS") :]
