"""What the extensive form's bound rests on."""

import numpy as np

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods import monolith
from jdnlp.methods.context import Context
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from jdnlp.solvers.answers import Answers
from tests.subproblems.sampling import prepared


def test_neither_a_point_nor_the_solve_at_a_start_gives_the_bound(monkeypatch):
    def stopped_early(form, *_):
        cost = form.objective(form.ub)
        return Answers(form.objective(form.lb) - 1, cost, form.ub)

    m = jdnlp.Model()
    m.minimize(m.first_stage("x", lb=0, ub=4) + m.second_stage("y", lb=0, ub=1))
    monkeypatch.setattr(monolith, "solve_global", stopped_early)
    monkeypatch.setattr(Context, "start", np.array([3.0]))
    context = Context(prepared(m.problem()), Options(workers=1), Budget())
    assert [state.lower for state in monolith.monolith(State(), context)][:2] == [-np.inf, -1]
