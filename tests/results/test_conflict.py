import casadi as ca
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import jdnlp
from jdnlp.results.conflict import fewest
from tests.planning import covering


def conflict_of(problem):
    result = jdnlp.solve(problem)
    assert result.status == "infeasible" and str(result.conflict) in str(result)
    return result.conflict if result.conflict.complete else result.explain(time_limit=None)


def window(lows, highs, integer=False):
    """Each scenario confines the size, through its recourse, among rows that play no part."""
    m = jdnlp.Model()
    size, made = m.first_stage("size", lb=0, ub=100, integer=integer), m.second_stage("made")
    idle = m.second_stage("idle", 3, lb=0, ub=1)
    m.subject_to(idle <= size + 1, "harmless")
    m.subject_to(made == size, "runs flat out")
    m.subject_to(made >= m.parameter("low"), "demand")
    m.subject_to(made <= m.parameter("high"), "storage")
    m.minimize(size**0.6)
    return m.problem({"low": lows, "high": highs})


@given(st.sets(st.integers(0, 29)))
def test_fewest_finds_what_is_needed(needed):
    assert fewest(list(range(30)), lambda kept: needed <= set(kept)) == sorted(needed)


def test_scenarios_that_are_infeasible_alone():
    conflict = conflict_of(covering([50, 120, 80, 130], names=["mild", "cold", "cool", "ice"]))
    assert (conflict.cause, conflict.scenarios) == ("scenario", ("cold", "ice"))
    assert conflict.rows == (("cold", "capacity"), ("cold", "demand"))
    assert conflict.bounds == ((None, "size <= 100"),)
    assert "Scenarios 'cold', 'ice' are each infeasible alone" in str(conflict)


def test_two_scenarios_among_many_that_no_design_suits():
    lows, highs = np.linspace(0, 20, 300), np.linspace(70, 90, 300)
    lows[217], highs[41] = 60, 50
    conflict = jdnlp.solve(window(lows, highs)).explain(time_limit=None)
    assert (conflict.cause, conflict.scenarios, conflict.bounds) == ("no_common_design", ("41", "217"), ())
    assert set(conflict.rows) == {
        ("41", "runs flat out"),
        ("41", "storage"),
        ("217", "runs flat out"),
        ("217", "demand"),
    }
    assert "Each scenario is feasible alone" in str(conflict) and conflict.complete


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=2, max_size=5))
def test_the_named_scenarios_are_in_conflict(pairs):
    lows, highs = np.array(pairs).T
    conflict = jdnlp.solve(window(lows, highs), "monolith").conflict
    assert (conflict is None) == (lows.max() <= highs.min())
    if conflict is not None:
        named = list(map(int, conflict.scenarios))
        assert lows[named].max() > highs[named].min()
        assert named == np.flatnonzero(lows > highs).tolist() if (lows > highs).any() else len(named) == 2


def test_integrality_is_named():
    conflict = conflict_of(window([1, 1.2], [3, 1.8], integer=True))
    assert (conflict.cause, conflict.scenarios) == ("scenario", ("1",))
    assert conflict.bounds == ((None, "size is an integer"),)


def test_an_empty_first_stage():
    m = jdnlp.Model()
    x = m.first_stage("x", 2, lb=0, ub=10)
    m.subject_to(x[0] - x[1] <= 9, "harmless")
    m.subject_to(ca.sum1(x) <= 4, "budget")
    m.subject_to(x[0] * x[1] >= 4.5, "area")
    m.minimize(m.parameter("price") * x[0])
    conflict = conflict_of(m.problem({"price": [1, 2]}))
    assert (conflict.cause, conflict.scenarios, conflict.rows) == (
        "first_stage",
        (),
        ((None, "budget"), (None, "area")),
    )


def test_three_nonconvex_scenarios_of_which_any_two_agree():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=6), m.second_stage("y", lb=-9, ub=9)
    m.subject_to(y == x - m.parameter("centre"), "offset")
    m.subject_to(y**2 >= 1.5, "keep away")
    m.minimize(x)
    conflict = conflict_of(m.problem({"centre": [1, 8, 3, 5]}))
    assert (conflict.cause, conflict.scenarios, len(conflict.rows)) == ("no_common_design", ("0", "2", "3"), 6)


def test_the_matrix_form_names_its_rows():
    X, Y = jdnlp.Set(1, lb=0, ub=9), jdnlp.Set(0)
    scenarios = [
        jdnlp.Scenario([1], [[1]], [[a]], [], X, Y, b=[b], name=n) for a, b, n in [(1, 2, "low"), (-1, -3, "high")]
    ]
    conflict = conflict_of(jdnlp.Problem(X, scenarios))
    assert conflict.scenarios == ("low", "high") and ("high", "row 0 of A x + B y <= b") in conflict.rows


def test_with_no_time_nothing_false_is_said():
    conflict = jdnlp.solve(window([0, 60], [50, 90])).explain(time_limit=0)
    assert (conflict.cause, conflict.rows, conflict.complete) == ("unknown", (), False)


def test_nothing_is_sought_until_it_is_asked_for():
    assert "conflict" not in vars(jdnlp.solve(covering([200])))
