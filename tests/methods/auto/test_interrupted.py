"""What SCIP says of a whole problem when its work runs out, in each of the settings that the method chooses from."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jdnlp.base.budget import Budget
from jdnlp.methods.auto.trials import SETTINGS
from jdnlp.program.extensive import extensive
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip import solve_global
from jdnlp.solvers.scip_settings import Settings
from tests.methods.auto.witnesses import inside, witnessed, witnesses
from tests.subproblems.sampling import SLACK, seeds


def whole_of(known):
    problem = known.problem
    return extensive(problem.first, [block.form for block in problem.blocks], problem.n0)


@settings(max_examples=30)
@given(witnesses(), seeds, st.sampled_from(list(SETTINGS)), st.sampled_from([0.0, 0.045, 0.1]), st.booleans())
def test_a_bound_holds_wherever_the_work_runs_out(known, seed, name, work, relative):
    rng, whole = np.random.default_rng(seed), whole_of(known)
    z, cutoff = known.in_whole(whole), rng.choice([known.costs[0] - 1, np.median(known.costs), np.inf])
    # Some variables, auxiliary ones too, get bounds of their own, which a nested statement must neither lose nor bend.
    some, free = z[rng.integers(len(z), size=10)], np.where(rng.random(z.shape[1]) < 0.2, 1e-3, np.inf)
    box = some.min(axis=0) - free, some.max(axis=0) + free
    form = replace(whole.form.within(*box), offset=whole.form.offset + 50)
    limits = Limits(abs_gap=1e-4, rel_gap=1e-6 * relative, cutoff=cutoff + 50, work=work)
    answers = solve_global(form, Budget(), limits, Settings(**SETTINGS[name]))
    assert -np.inf < answers.bound[0] - 50 <= min(known.costs[inside(box, z)].min(), cutoff) + 10 * SLACK


@pytest.mark.parametrize("name", SETTINGS)
def test_an_unfinished_solve_stops_at_the_same_bound_each_time(name):
    known = witnessed("entangled", 0)
    limits = Limits(abs_gap=1e-6, work=0.0)
    once, again = (solve_global(whole_of(known).form, Budget(), limits, Settings(**SETTINGS[name])) for _ in range(2))
    assert -np.inf < once.bound[0] == again.bound[0] < known.costs[0] - 1e-2
