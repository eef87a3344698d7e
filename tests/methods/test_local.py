import math

import pytest

import jdnlp
from benchmarks import field
from jdnlp import cli
from tests.methods.test_starting import sized


@pytest.fixture(scope="module")
def result():
    return jdnlp.solve(sized([1, 2, 12]), method="local", workers=1)


def test_it_gives_a_design_and_no_bound(result):
    assert (result.status, result.bound, result.gap) == ("feasible", -math.inf, math.inf)
    assert result["size"] == pytest.approx(6, rel=1e-4) and "feasible" in str(result)


def test_the_bound_of_a_maximised_problem_is_infinite_too():
    result = jdnlp.solve(field.pricing(2), method="local", workers=1, iteration_limit=1)
    assert (result.status, result.bound) == ("iteration_limit", math.inf) and result.objective > 0


def test_it_stalls_where_it_finds_nothing():
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=-2, ub=2), m.second_stage("y", lb=-2, ub=2)
    m.subject_to([x**2 + y**2 <= 1, (x + y) ** 2 >= 2.1])
    m.minimize(x)
    result = jdnlp.solve(m.problem(), method="local", workers=1)
    assert (result.status, result.objective, result.bound) == ("stalled", None, -math.inf)


def test_its_result_is_saved_and_starts_another_method(result, tmp_path):
    jdnlp.save(result, tmp_path / "result.jdnlp")
    loaded = jdnlp.load(tmp_path / "result.jdnlp")
    assert (loaded.status, loaded.method, loaded.objective) == ("feasible", "local", result.objective)
    proven = jdnlp.solve(result.problem, start=loaded, workers=1)
    assert proven.status == "optimal" and proven.objective == pytest.approx(result.objective, rel=1e-3)


def test_it_goes_on_from_a_checkpoint(result, tmp_path):
    options = {"method": "local", "workers": 1, "checkpoint": tmp_path / "checkpoint"}
    early = jdnlp.solve(result.problem, iteration_limit=2, **options)
    first, *others, last = jdnlp.iterate(result.problem, **options)
    assert (first.step, first.iteration, first.objective) == ("resumed", 2, early.objective)
    assert all(state.status is None for state in others) and last.status == "feasible"


def test_the_command_takes_it(result, tmp_path, capsys):
    jdnlp.save(result.problem, tmp_path / "problem.jdnlp")
    assert cli.main(["solve", str(tmp_path / "problem.jdnlp"), "--method", "local", "--workers", "1"]) == cli.STOPPED
    assert "feasible" in capsys.readouterr().out


def test_it_evaluates_a_design(result):
    evaluated = jdnlp.evaluate(result.problem, [8], method="local", workers=1)
    assert evaluated.objective == pytest.approx(jdnlp.evaluate(result.problem, [8], workers=1).objective, rel=1e-3)


def test_it_needs_no_bounds():
    m = jdnlp.Model()
    x, y = m.first_stage("x"), m.second_stage("y")
    m.minimize((x * y - m.parameter("a")) ** 2 + (x - 2) ** 2)
    assert jdnlp.solve(m.problem({"a": [2, 4]}), method="local", workers=1)["y"] == pytest.approx([1, 2], abs=1e-3)
