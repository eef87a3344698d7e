import math
import sys
import types
from dataclasses import dataclass

import casadi as ca
import numpy as np
import pytest

import jdnlp
from benchmarks import compare, figures, measure, plain_scip, report, runs
from benchmarks.contests import Contest
from benchmarks.expressions import Stated
from benchmarks.field import INSTANCES
from benchmarks.field import __main__ as field_command
from benchmarks.problems import case_a, instance
from benchmarks.runs import Measured, Run, median
from benchmarks.sections import page
from benchmarks.store import Store
from benchmarks.suites import solves


def closed(value, seconds, **more):
    return Measured("optimal", value, value, seconds, **more)


def left_open(objective, bound, **more):
    return Measured("open", objective, bound, 60.0, **more)


@pytest.mark.parametrize("kind", [solves.CaseA, solves.Paper, solves.Examples, solves.Gas, solves.Field])
def test_smallest_case_of_each_suite(kind):
    suite, case = kind(), kind.params[0][0]
    suite.setup(case)
    result = suite._solve()
    suite._solve = lambda: result
    suite.time_solve(case)
    suite.peakmem_solve(case)
    assert result.status == "optimal"
    assert suite.track_gap(case) <= 100 * kind.options.get("rel_gap", 1e-3)
    assert suite.track_iterations(case) == result.iterations


@pytest.mark.parametrize(
    "change", [{}, {"plain": True}, {"money": 1e6}, {"unit": 1e3}, {"constant": 1e6}, {"rare": 0.0}, {"rare": 1e-9}]
)
def test_restating_case_a_keeps_its_optimum(change):
    money = change.get("money", 1)
    result = jdnlp.solve(case_a(2, **change), rel_gap=0, abs_gap=0.5 * money, workers=1, time_limit=60)
    assert result.status == "optimal"
    assert (result.objective - change.get("constant", 0)) / money == pytest.approx(-528.36, abs=0.51)


def test_a_name_is_a_family_and_its_scenarios():
    assert [len(instance(name).build().names) for name in ("case_a_12", "contracts_9", "pid_2")] == [12, 9, 2]
    assert instance("pricing_2").maximised and instance("pid_2").best is None
    with pytest.raises(ValueError, match="cannot have 5 scenarios"):
        instance("investment_5").build()


@pytest.mark.parametrize("name", ["refinery_2", "pid_2", "soft_pooling_8", "loops_2", "pricing_2", "cogeneration_2"])
def test_restated_expressions_have_the_values_of_the_users(name):
    problem = instance(name).build()
    stated, function = Stated(problem), problem._program.source.function
    point = np.random.default_rng(0).uniform(stated.lb, np.minimum(stated.ub, stated.lb + 1e3))
    z = ca.SX.sym("z", len(point))
    rows, objective = stated.scenario(ca.vertsplit(z), stated.values[1], {"exp": ca.exp, "log": ca.log, "abs": ca.fabs})
    symbols, data = function.sx_in()
    relations, cost = function.call([symbols, data])
    assert [row.equality for row in rows] == [relation.is_op(ca.OP_EQ) for relation in relations.nonzeros()]
    ours = ca.Function("ours", [z], [ca.vertcat(*(row.body for row in rows), objective)])
    sides = [relation.dep(0) - relation.dep(1) for relation in relations.nonzeros()]
    theirs = ca.Function("theirs", [symbols, data], [ca.vertcat(*sides, cost)])
    np.testing.assert_allclose(ours(point), theirs(point, stated.values[1]), rtol=1e-9, atol=1e-9)


def newsvendor(least):
    m = jdnlp.Model()
    size, sold = m.first_stage("size", lb=0, ub=20, integer=True), m.second_stage("sold", lb=least, ub=20)
    m.subject_to([size <= 9.5, sold <= ca.fmin(size, m.parameter("demand"))])
    m.maximize(3 * sold - 2 * ca.sqrt(size) + 1)
    return m.problem({"demand": [4, 16]}, [0.25, 0.75])


def test_plain_scip_answers_in_the_users_sense():
    objective, bound, seconds = plain_scip.solve(newsvendor(0), 10, 1e-6)
    assert (objective, bound) == pytest.approx([3 * (0.25 * 4 + 0.75 * 9) - 5] * 2, rel=1e-5)
    assert seconds > 0
    assert plain_scip.solve_here(newsvendor(5), 10, 1e-6)[0][:2] == (None, -math.inf)


def test_a_bound_past_a_known_solution_is_wrong():
    answers = {"jdnlp": left_open(598.87, 598.15), "scip": closed(643.18, 1.0), "maingo": left_open(None, math.inf)}
    contest = Contest("treatment_20", answers)
    assert [contest.outcome(solver) for solver in answers] == ["gap 0.12%", "wrong", "wrong"]
    assert contest.loss() is None and not contest.failed()
    assert "WRONG" in list(field_command.lines(contest))[1]

    maximised = Contest("pricing_2", {"jdnlp": closed(100.0, 1.0), "scip": left_open(101.0, 150.0)})
    assert maximised.failed() and not maximised.wrong("scip")
    assert maximised.loss() == "jdnlp is wrong: its bound 100 rules out a solution of 101"


@pytest.mark.parametrize(
    ("ours", "theirs", "loss"),
    [
        (closed(10.0, 1.1), closed(10.0, 1.0), None),
        (closed(10.0, 50.0), left_open(10.0, 9.0), None),
        (closed(10.0, 3.0), closed(10.0, 1.0), "SCIP closes it in 1.0 s, where jdnlp takes 3.0 s"),
        (Measured("crashed"), closed(10.0, 1.0), "SCIP closes it in 1.0 s, where jdnlp crashed"),
        (left_open(10.0, 5.0), left_open(10.0, 9.0), "SCIP reaches a gap of 10%, where jdnlp ends with a gap of 50%"),
        (left_open(11.0, 9.0), left_open(10.0, 5.0), "SCIP finds a design of 10, where jdnlp's is 11"),
        (left_open(None, 9.0), Measured("crashed"), None),
    ],
)
def test_losses_follow_from_the_figures(ours, theirs, loss):
    assert Contest("pid_2", {"jdnlp": ours, "scip": theirs}).loss() == loss


def test_a_good_design_is_within_a_hundredth_of_the_best_known():
    answer = left_open(102.0, 90.0, designs=[(1.0, 400.0), (2.0, 102.4), (3.0, 102.3), (4.0, 102.0)])
    assert Contest("pid_3", {"jdnlp": answer}).seconds_to_good_design("jdnlp") == 3


def test_a_median_ranks_an_open_run_after_those_that_closed():
    assert median([left_open(1.0, 0.0), closed(1.0, 70.0), closed(1.0, 2.0)]).seconds == 70


def test_a_profile_compares_right_answers_only():
    contests = [
        Contest("pid_2", {"jdnlp": closed(1.0, 6.0), "scip": closed(1.0, 2.0)}),
        Contest("pid_4", {"jdnlp": closed(1.0, 6.0), "scip": closed(2.0, 1.0)}),
        Contest("pid_5", {"jdnlp": left_open(1.0, 0.0), "scip": Measured("crashed")}),
    ]
    assert figures.ratios(contests, ["jdnlp", "scip"]) == {"jdnlp": [3, 1, math.inf], "scip": [1, math.inf, math.inf]}


def test_without_reaches_the_solve(monkeypatch):
    @dataclass(frozen=True)
    class Settings:
        without: frozenset = frozenset()

    effort, seen, solve = types.SimpleNamespace(SETTINGS=Settings()), [], jdnlp.solve
    monkeypatch.setattr(sys.modules["jdnlp.methods.auto"], "effort", effort, raising=False)
    monkeypatch.setattr(jdnlp, "solve", lambda p, **o: seen.append(effort.SETTINGS) or solve(p, "monolith", **o))
    assert measure.measure(Run("reactor_1", "jdnlp", 10.0, without=["a"]), None)["status"] == "optimal"
    assert seen == [Settings(frozenset("a"))]


def test_the_field_command_measures_in_fresh_processes(capsys):
    assert field_command.main(["reactor_1", "--limit", "20", "--pair"]) == 0
    for line, solver in zip(capsys.readouterr().out.splitlines()[1:3], ("jdnlp", "scip"), strict=True):
        cells = line.split()
        assert cells[:3] == ["reactor_1", solver, "optimal"]
        assert float(cells[4]) == pytest.approx(9774.69, rel=1e-3) and float(cells[-1]) > 10


@pytest.mark.parametrize(("source", "status"), [("raise SystemExit", "crashed"), ("input()", "overran")])
def test_another_checkout_is_the_one_that_runs(source, status, tmp_path, monkeypatch):
    (tmp_path / "jdnlp").mkdir()
    (tmp_path / "jdnlp" / "__init__.py").write_text(source)
    monkeypatch.setattr(runs, "PATIENCE", 0 if status == "overran" else 60)
    assert runs.launch(Run("reactor_1", "jdnlp", 0.2), checkout=tmp_path).status == status


def test_checkouts_take_turns(tmp_path, monkeypatch):
    order = []
    monkeypatch.setattr(
        compare, "launch", lambda _, data, at: order.append(at) or closed(1.0, 1 + 2 * (at == tmp_path))
    )
    assert compare.cells(compare.interleaved(Run("pid_2", "jdnlp", 1), tmp_path, 2, None))[3] == "3.00×"
    assert order == [runs.ROOT, tmp_path, tmp_path, runs.ROOT]


@pytest.mark.parametrize(
    ("command", "arguments", "message"),
    [
        (field_command, ["pdi_3"], "there is no problem 'pdi_3'"),
        (field_command, ["sslp_15_45_10"], "needs --data"),
        (field_command, ["--limit", "0"], "not a positive number"),
        (compare, ["pid_3", "--against", "docs"], "no checkout of jdnlp"),
        (report, ["speed"], "there is no section 'speed'"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(command, arguments, message, capsys):
    with pytest.raises(SystemExit):
        command.main(arguments)
    assert message in capsys.readouterr().err


@pytest.fixture
def launched(monkeypatch):
    """Stands in for the solvers, and lists the runs. jdnlp closes all but pid_3, and SCIP closes only that."""
    made = []

    def launch(run, data=None, checkout=None, core=None, cancelled=None):
        made.append(run)
        best, more = instance(run.problem).best or 1.0, {"paired": core is not None, "cpu": (1.0, 3.0)}
        if (run.solver == "scip") == (run.problem == "pid_3"):
            return closed(best, float(made.count(run)), **more)
        return left_open(None, -1e9, **more)

    monkeypatch.setattr(runs, "launch", launch)
    return made


def test_the_report_tells_what_was_run(launched, tmp_path, capsys):
    output = ["--output", str(tmp_path), "--solvers", "jdnlp", "scip", "--limit", "5"]
    assert report.main([*output, "--estimate"]) == 0
    assert "min if none closes" in capsys.readouterr().out and not launched and not list(tmp_path.iterdir())

    assert report.main(["suite", "--problems", "pid", *output]) == 0
    text = (tmp_path / "performance.md").read_text()
    assert "| PID tuning | 3 | 101.32 | no design | **1.0 s** |" in text
    assert "- **PID tuning, 3 scenarios:** SCIP closes it in 1.0 s, where jdnlp ends with no design." in text
    assert f"2 of the {len(INSTANCES)} instances" in text and "limit is 5 s." in text and "a single run" in text
    assert not any(word in text for word in ("MAiNGO", "against scenarios", "jd2", "held out"))

    assert report.main(["--problems", "pid", "--repeats", "3", *output]) == 0
    text = (tmp_path / "performance.md").read_text()
    assert [launched.count(Run("pid_3", solver, 5)) for solver in ("jdnlp", "scip")] == [1, 3]
    assert "| PID tuning | 3 | 101.32 | no design | **2.0 s** |" in text and "medians of 3 runs" in text
    assert "| 10,000, on an `Executor` | 2.0 s | 25% |" in text and "| 25 | −532.1 | −532.13 |" in text
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["performance-profile.png", "performance.png"]
    assert page(Store.load(tmp_path / "measurements.json")) == text


def test_runs_of_other_code_are_not_kept(launched, tmp_path):
    run = Run("pid_20", "jdnlp", 60.0)
    Store(code="other", sections={"suite": [run]}, samples={run: [closed(118.402, 9.0)]}).save(
        tmp_path / "measurements.json"
    )
    assert report.main(["suite", "--problems", "pid_3", "--solvers", "jdnlp", "--output", str(tmp_path)]) == 0
    assert list(Store.load(tmp_path / "measurements.json").samples) == launched == [Run("pid_3", "jdnlp", 60.0)]
    assert list(Store.load(tmp_path / "measurements.old").samples) == [run]
