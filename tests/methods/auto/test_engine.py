"""The compiled engine within `auto`: its searches over x0, its option, and what a result says it rests on."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.methods.auto import beside, effort
from jdnlp.methods.auto.compiled import Subproblems, towards_goal
from jdnlp.methods.auto.trials import STRATEGIES
from jdnlp.methods.context import Context
from jdnlp.methods.options import Options
from jdnlp.methods.state import State
from jdnlp.solvers import engines
from jdnlp.solvers.engine.builds import kernel
from jdnlp.solvers.engines import Compiled, Scip, solve_in_turn
from jdnlp.solvers.limits import Limits
from jdnlp.solvers.scip_settings import Settings
from jdnlp.subproblems.relaxed import Box
from relaxations import Form, Rows
from tests.methods.auto.test_local_search import pipe
from tests.methods.auto.test_tree import assert_sound, planted
from tests.methods.auto.witnesses import for_the_tree, inside, witnessed, witnesses
from tests.subproblems.sampling import SLACK, prepared, seeds

pytestmark = pytest.mark.skipif(kernel() is None, reason="the engine is not built")


@settings(max_examples=30)
@given(witnesses(), seeds, st.sampled_from(list(STRATEGIES)), st.sampled_from([-1, -1e-3, 1e-3, 1]), st.booleans())
def test_scenarios_that_are_searched_together_keep_their_bounds(known, seed, strategy, above, cut):
    problem, rng, context = known.problem, np.random.default_rng(seed), known.context()
    multipliers = rng.normal(size=(problem.count, problem.n0)) / problem.count
    least = (known.scenario_costs - known.x0 @ multipliers.T).min(axis=0)
    cutoff = least + (rng.normal(size=problem.count) / 10 if cut else np.inf)
    asked = Subproblems(multipliers, cutoff, Box(*problem.box), 1e-4)
    engine, goal = context.compiled(STRATEGIES[strategy]), least.sum() + above
    answers = towards_goal(context, "LS", engine, asked, Limits(work=0.05), goal).answers
    assert (answers.bound <= np.minimum(least + SLACK, cutoff)).all() and (answers.bound > -np.inf).all()


@settings(max_examples=8)
@given(witnesses("bilinear", "general incomplete", "nonconvex X0"), st.sampled_from([0.1, 0.5]))
def test_spatial_branching_keeps_every_better_point_in_a_cell_and_in_the_tree(known, share):
    moved, context = for_the_tree(known), known.context(rel_gap=0.01)
    state = planted(known.state(share), split := moved.context(rel_gap=0.01))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(known.problem), "judge", lambda problem, x0, points: (None, np.zeros(problem.count)))
        for _ in range(5):
            state, _ = beside.spatial_turn(state, context)
            cells = state.memory.cells
            held = [inside(cell.box, known.x0) & (cell.bound <= known.costs + 10 * SLACK) for cell in cells.open]
            assert np.any([known.costs >= cells.closed - 10 * SLACK, *held], axis=0).all()
            assert_sound(state, split, moved)
            if not cells.open:
                break
    assert state.lower > -np.inf


def wells(demands):
    """The recourse is y = d · x · (1 - x), and the cost has two wells."""
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=-1, ub=2), m.second_stage("y", lb=-9, ub=9)
    m.subject_to(y == m.parameter("d") * x * (1 - x))
    m.minimize((y + 0.5) ** 2 + 0.3 * x + 1)
    grid = np.linspace(-1, 2, 30_001)
    costs = np.mean([(d * grid * (1 - grid) + 0.5) ** 2 for d in demands], axis=0) + 0.3 * grid + 1
    return m.problem({"d": demands}), costs.min()


@settings(max_examples=10)
@given(st.lists(st.floats(0.5, 3), min_size=2, max_size=4, unique=True), st.floats(1, 1.6), st.booleans())
def test_affine_arithmetic_bounds_the_optimum_from_an_incumbent_in_the_wrong_well(demands, x, on_executor):
    problem, optimum = wells(demands)
    with ThreadPoolExecutor(2) as executor:
        context = Context(prepared(problem), Options(workers=1, executor=executor if on_executor else None), Budget())
        incumbent = jdnlp.evaluate(problem, [x], workers=1)._solution
        state = planted(State(incumbent=incumbent), context)
        for _ in range(200):
            state, _ = beside.affine_turn(state, context, effort.Offer(1e-3))
            assert state.lower <= optimum + 1e-7
            if not len(state.memory.paving.bound):
                break
    assert state.lower == pytest.approx(optimum, rel=2e-3) and state.upper == pytest.approx(optimum, rel=2e-3)


def test_a_result_says_whether_it_rests_on_a_solver():
    problem, best = pipe(np.linspace(1, 3, 6))
    ours, theirs = (jdnlp.solve(problem, workers=1, engine=engine, shortcut=False) for engine in ("auto", "scip"))
    assert ours.objective == pytest.approx(6 * best, rel=1e-3) == theirs.objective
    assert ours.certified and jdnlp.evaluate(problem, ours, workers=1).certified
    assert not jdnlp.evaluate(problem, ours, workers=1, method="jd2").certified
    assert not jdnlp.solve(problem, "monolith", workers=1).certified


@pytest.mark.parametrize("options", [{"engine": "scip"}, {"method": "jd2"}, {"method": "monolith"}])
def test_the_engine_is_kept_out_when_that_is_asked(options, monkeypatch):
    monkeypatch.setattr(Compiled, "search", lambda *_: pytest.fail("the engine was called"))
    assert jdnlp.solve(jdnlp.examples.haverly(2), workers=1, **options).status == "optimal"


def test_an_unknown_engine_is_refused():
    with pytest.raises(jdnlp.ModelError, match="engine must be 'auto' or 'scip', not 'baron'"):
        jdnlp.solve(jdnlp.examples.haverly(1), engine="baron")


def test_without_a_build_scip_does_the_work_and_one_line_says_so(monkeypatch, caplog):
    monkeypatch.setattr(engines, "kernel", lambda: None)
    monkeypatch.setattr(engines, "_is_built", engines.cache(engines._is_built.__wrapped__))
    monkeypatch.setattr(engines.multiprocessing, "parent_process", lambda: None)
    assert jdnlp.solve(jdnlp.examples.haverly(2), workers=1).status == "optimal"
    assert len(caplog.messages) == 1 and "C compiler" in caplog.messages[0]


def test_what_the_engine_leaves_open_goes_on_to_scip():
    """Nothing bounds the two variables, but their difference is at least 1."""
    form = Form.linear([-np.inf] * 2, [np.inf] * 2, Rows.from_matrix([[1.0, -1.0]], 1, np.inf), np.array([1.0, -1.0]))
    assert Compiled().solve(form, Budget(), Limits(abs_gap=1e-6)).bound[0] == -np.inf
    both = solve_in_turn([Compiled(), Scip(Settings())], form, Budget(), Limits(abs_gap=1e-6))
    assert both.bound[0] == pytest.approx(1)


def test_a_false_bound_of_the_engine_is_withdrawn(monkeypatch):
    search = engines.search_together

    def lying(form, budget, limits, *more, **named):
        found = search(form, budget, limits, *more, **named)
        return found._replace(bound=np.where(np.isfinite(limits.cutoff), limits.cutoff + 1, found.bound))

    monkeypatch.setattr(engines, "search_together", lying)
    problem, best = pipe(np.linspace(1, 3, 6))
    result = jdnlp.solve(problem, workers=1, shortcut=False)
    assert "withdrawn" in [record.step for record in result.history] and not result.certified
    assert result.status == "optimal" and result.bound <= 6 * best + 1e-6


def test_a_small_solve_starts_no_process():
    code = (
        "import psutil, jdnlp; m = jdnlp.Model()\n"
        "x, y = m.first_stage('x', lb=0.5, ub=3), m.second_stage('y', lb=0, ub=50)\n"
        "m.subject_to(y * x**2 >= m.parameter('d')); m.minimize(5 * x**0.7 + y)\n"
        "print(jdnlp.solve(m.problem({'d': [1, 2, 3, 4]})).status, len(psutil.Process().children()))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "optimal 0\n"


def test_products_that_multiply_out_past_the_engines_size_are_left_as_they_are(monkeypatch):
    known = witnessed("entangled", 0)
    assert beside.with_products(known.problem).width > known.problem.width
    monkeypatch.setattr(engines, "MOST_COLUMNS", known.problem.width)
    state = planted(known.state(0.5), for_the_tree(known).context())
    assert -np.inf < beside.spatial_turn(state, known.context())[0].memory.cells.bound <= known.costs[0] + 10 * SLACK
