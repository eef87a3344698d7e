"""The soak on problems with known optima finds no fault in a few seeds, and would see one."""

from dataclasses import replace

import pytest

import jdnlp
from benchmarks import soak_known


@pytest.mark.parametrize("seed", [0, 2, 4, 28, 42, 653, 760, 968, 1059])
def test_a_seed_has_no_fault(seed):
    outcome = soak_known.soak(seed, time_limit=30)
    assert outcome.faults == [] and outcome.status in ("optimal", "infeasible", "unbounded")


@pytest.mark.parametrize("change", [{"status": jdnlp.Status.unbounded}, {"bound": 1e30}, {"objective": 1e30}])
def test_a_false_result_is_a_fault(monkeypatch, change):
    solve, sense = jdnlp.solve, soak_known.case_of(4).sense
    signed = {name: value if name == "status" else sense * value for name, value in change.items()}
    monkeypatch.setattr(jdnlp, "solve", lambda *given, **options: replace(solve(*given, **options), **signed))
    assert soak_known.soak(4, time_limit=30).faults
