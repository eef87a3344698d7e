"""No range, row or bound of the engine passes a feasible point. The comparisons have no tolerance."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jdnlp.base.budget import Budget
from jdnlp.solvers.engine.batch import PLAIN, Strategy, Task, search
from jdnlp.solvers.engine.builds import kernel
from jdnlp.solvers.engine.logarithms import with_logarithms
from jdnlp.solvers.limits import Limits
from relaxations import OPERATIONS
from tests.solvers.engine.exact import (
    NAMES,
    STRATEGIES,
    Builder,
    Planted,
    compiled,
    dot,
    down,
    exactly,
    monomials,
    mp,
    operations,
    plant,
    seeds,
    several,
    up,
)

pytestmark = compiled
HAIR = mp.mpf(2) ** -250
"""The points' own rounding."""


def cutoffs(planted):
    costs = sorted(planted.costs)
    return np.inf, up(costs[0]), up(costs[len(costs) // 2])


def assert_relaxed(planted, strategy=PLAIN):
    logged = with_logarithms(planted.form).terms.a[planted.form.terms.count :] if strategy.logarithms else []
    for cutoff in cutoffs(planted):
        task = Task(planted.form, Limits(cutoff=cutoff), strategy, 0, False)
        relaxation = kernel().Solver(task).relaxation(0)
        assert relaxation is not None
        box, rows, bound, tightened = relaxation
        for z, cost in planted.cheap(cutoff):
            z = [*z, *(mp.log(z[j]) for j in logged)]
            assert bound <= cost
            for x, (low, high, _), (least, most) in zip(z, box, tightened, strict=True):
                assert low <= least <= x <= most <= high
            t = [(x - low) / width if width else None for x, (low, _, width) in zip(z, box, strict=True)]
            assert all(0 <= each <= 1 for each in t if each is not None)
            for entries, low, high in rows:
                assert low - HAIR <= dot([a for _, a in entries], [t[j] for j, _ in entries]) <= high + HAIR


@pytest.mark.parametrize("name", NAMES)
@given(seeds)
def test_the_relaxation_of_each_operation_holds_its_graph(name, seed):
    assert_relaxed(plant([name], seed, count=8))


@given(seeds)
def test_the_least_factor_beside_one_that_may_be_zero(seed):
    built = Builder(rng := np.random.default_rng(seed), 1)
    a, b = rng.uniform(-3, 3, 2)
    product = built.term("product", built.add([a], -9.0, 9.0), built.add([b], min(b, 0.0), max(b, 0.0)))
    built.lb[product], built.ub[product] = down(built.points[0][product]), up(built.points[0][product])
    assert_relaxed(Planted(built.form({}), built.points))


@given(operations, seeds)
def test_a_relaxation_holds_every_point(names, seed):
    for each in several(seed, 3):
        assert_relaxed(plant(names, each, count=12))


@given(monomials, seeds)
def test_rows_in_logarithms_hold_every_point(names, seed):
    for each in several(seed, 2):
        planted = plant(names, each, positive=True, count=12)
        form = replace(planted.form, lb=np.where(np.min(planted.points, axis=0) >= 0, 0.0, -np.inf)[None])
        form = replace(form, lb=np.maximum(form.lb, planted.form.lb))
        assert_relaxed(replace(planted, form=form), Strategy(logarithms=True))


@pytest.mark.parametrize("strategy", STRATEGIES)
@given(st.tuples(operations, st.just(False)) | st.tuples(monomials, st.just(True)), seeds)
def test_no_search_passes_a_point(strategy, kind, seed):
    for each in several(seed, 3):
        planted = plant(kind[0], each, positive=kind[1])
        best, cutoff = min(planted.costs), np.array(cutoffs(planted))
        limits = Limits(abs_gap=1e-9, cutoff=cutoff, nodes=(1, 20, 300)[each[1]])
        found = search(planted.form[np.zeros(3, int)], Budget(), limits, strategy)
        assert max(found.bound) <= best
        assert (found.bound <= np.minimum(found.value, cutoff)).all()
        for z, value in zip(found.point, found.value, strict=True):
            if value < np.inf:
                assert_feasible(planted.form, z, value)


def assert_feasible(form, z, value):
    rows, terms, slack = form.rows, form.terms, 1e-6 * np.maximum(1, np.abs(z))
    assert (form.lb[0] - slack <= z).all() and (z <= form.ub[0] + slack).all()
    assert (z[form.integer] % 1 == 0).all()
    room = 1e-6 * np.maximum(1, abs(rows.matrix(form.size)) @ np.abs(z))
    assert (rows.lo - room <= rows.activity(z[None])).all() and (rows.activity(z[None]) <= rows.hi + room).all()
    for op, out, a, b, p in zip(terms.op, terms.out, terms.a, terms.b, terms.p[0], strict=True):
        edge = OPERATIONS[op].edge(np.array(p))
        x, y = (edge if edge - 1e-6 <= z[j] < edge else z[j] for j in (a, b))
        if abs(z[out]) < 1e8 and abs(x) < 1e4:
            assert z[out] == pytest.approx(float(exactly(NAMES[op], float(x), float(y), p)), rel=1e-9)
    assert value == pytest.approx(
        form.objective(z[None])[0], rel=1e-13, abs=1e-13 * (np.abs(form.cost[0]) @ np.abs(z) + 1)
    )
