"""The soak of the modelling layer finds no fault in a few seeds, and would see one."""

from dataclasses import replace

import pytest

import jdnlp

pytest.importorskip("pandas")
pytest.importorskip("pyomo")

from benchmarks.soak_models import cases, routes, trial  # noqa: E402


@pytest.mark.parametrize("seed", [*range(10), 503])
def test_a_seed_has_no_fault(seed):
    outcome = trial.soak(seed, time_limit=30)
    assert outcome.faults == [] and outcome.status in ("optimal", "infeasible")


def test_a_false_result_is_a_fault():
    case = cases.case_of(0)
    result = jdnlp.solve(routes.problem_of(case), workers=1)
    changes = {
        "is attained": {"bound": result.bound + case.sense * 0.1},
        "it is infeasible": {"status": jdnlp.Status.infeasible},
        "but its point has": {"objective": result.objective + 0.01},
        "it is optimal at": {"bound": result.bound - case.sense * 0.1},
    }
    for said, change in changes.items():
        assert said in "".join(trial.faults_of(case, replace(result, **change), {}))
    assert "and not 0.1" in "".join(trial.faults_of(case, result, {"x": 0.1}))
