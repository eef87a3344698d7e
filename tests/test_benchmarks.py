import json
import math

import pytest

import jdnlp
from benchmarks import report
from benchmarks.measure import covered
from benchmarks.problems import case_a
from benchmarks.sections import LIMITS, SECTIONS
from benchmarks.suites import solves
from benchmarks.tables import Measured


@pytest.mark.parametrize("kind", [solves.CaseA, solves.Paper, solves.Examples, solves.Gas])
def test_smallest_case_of_each_suite(kind):
    suite, case = kind(), kind.params[0][0]
    suite.setup(case)
    result = suite._solve()
    suite._solve = lambda: result
    suite.time_solve(case)
    suite.peakmem_solve(case)
    assert result.status == "optimal"
    assert suite.track_gap(case) <= 100 * kind.options.get("rel_gap", 1e-3)
    assert suite.track_rounds(case) >= (kind is solves.Paper)
    assert suite.track_nodes is None or suite.track_nodes(case) <= result.iterations


@pytest.mark.parametrize(
    "change", [{}, {"plain": True}, {"money": 1e6}, {"unit": 1e3}, {"constant": 1e6}, {"rare": 0.0}, {"rare": 1e-9}]
)
def test_restating_case_a_keeps_its_optimum(change):
    money = change.get("money", 1)
    result = jdnlp.solve(case_a(2, **change), rel_gap=0, abs_gap=0.5 * money, workers=1, time_limit=60)
    assert result.status == "optimal"
    assert (result.objective - change.get("constant", 0)) / money == pytest.approx(-528.36, abs=0.51)


def test_overlapping_solver_calls_count_once():
    assert covered([(5, 6), (0, 2), (1, 3), (1.5, 2)]) == 4


def test_an_open_run_shows_its_gap_and_meets_no_target():
    run = Measured("time_limit", -100.0, -111.0, 0.11, 30.0, progress=[(1, math.inf), (4, 0.5), (20, 0.11)])
    assert str(run) == "30.0 s (gap 11%)"
    assert not run.within(60)
    assert (run.gap_after(10), run.seconds_to(0.2), run.seconds_to(0.01)) == (0.5, 20, math.inf)
    assert run.agrees(-105) and not run.agrees(-99) and not run.agrees(-112)


def test_no_target_is_met_without_a_run():
    limits = {name: seconds for name, (seconds, _) in LIMITS.items()}
    page = report.page({name: {"machine": "", "limits": limits, "quick": False, "runs": {}} for name in SECTIONS})
    assert "| yes |" not in page and "**no**" in page


def test_report_measures_stores_and_renders(tmp_path):
    assert report.main(["large", "--quick", "--output", str(tmp_path)]) == 0
    (run,) = json.loads((tmp_path / "measurements.json").read_text())["large"]["runs"].values()
    assert run["together"] >= run["largest"] > 0
    page = (tmp_path / "performance.md").read_bytes()
    (tmp_path / "performance.md").unlink()
    assert report.main(["--render", "--output", str(tmp_path)]) == 0
    assert (tmp_path / "performance.md").read_bytes() == page
