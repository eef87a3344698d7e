import numpy as np
import pytest

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.program import feasibility
from jdnlp.solvers.answers import Answers


def searched(demands):
    """Each scenario needs x + y within 1 of its demand, and y is at most 1."""
    m = jdnlp.Model()
    x, y, demand = m.first_stage("x", lb=0, ub=9), m.second_stage("y", lb=0, ub=1), m.parameter("demand")
    m.subject_to([x + y >= demand - 1, x + y <= demand + 1])
    m.minimize(x + y)
    program = m.problem({"demand": demands})._program
    return feasibility.search(program.first.form, [program.families[0].form], 1, Budget())


@pytest.mark.parametrize(("demands", "conflict"), [([2, 3, 5], None), ([2, 3, 6], [(0, 0), (0, 2)])])
def test_a_search_gives_a_design_for_all_or_the_scenarios_in_conflict(demands, conflict):
    found = searched(demands)
    assert found.conflict == conflict and (conflict is not None or np.isfinite(found.costs[0]).all())


def test_a_solver_that_finds_nothing_proves_no_conflict(monkeypatch):
    monkeypatch.setattr(feasibility, "solve_mixed", lambda form, *_, **limits: Answers.unknown(form))
    assert searched([2, 3, 5]) == (None, None)
