"""What `refine` leaves of a box holds every design that beats the cutoff, under a bound that it does not pass."""

from dataclasses import replace
from importlib import import_module

import casadi as ca
import numpy as np
from hypothesis import given

from jdnlp.base.budget import Budget
from jdnlp.solvers.engine.batch import search
from jdnlp.solvers.engine.paving import Paving, can_pave, refine
from jdnlp.solvers.engine.triangular import triangular
from jdnlp.solvers.limits import Limits
from relaxations import classify, factorize
from tests.solvers.engine.exact import (
    Builder,
    compiled,
    dot,
    down,
    interval,
    mp,
    number,
    operations,
    seeds,
    several,
    up,
)

pytestmark = compiled
SCENARIOS = 3


def add_loop(built):
    """u = source + gain · f(u), which is one block of two equations."""
    source, gain = int(built.rng.integers(len(built.lb))), built.rng.uniform(-0.6, 0.6)
    name = str(built.rng.choice(["sin", "tanh", "atan"]))
    f, values = getattr(mp, name), []
    for z in built.points:
        u = float(z[source])
        for _ in range(60):
            u = float(z[source]) + gain * getattr(np, name.replace("atan", "arctan"))(u)
        values.append(mp.findroot(lambda u, z=z: z[source] + gain * f(u) - u, mp.mpf(u), solver="newton"))
    u = built.add(values, down(min(values)) - 1, up(max(values)) + 1)
    built.rows.append(({source: 1.0, built.term(name, u, u): gain, u: -1.0}, 0.0, 0.0, -1))


def scenarios(names, seed):
    """A form whose scenarios differ in a constant, n0, some feasible designs, and their costs."""
    rng = np.random.default_rng(seed)
    n0, built = int(rng.integers(1, 4)), Builder(rng, 8)
    for _ in range(n0):
        built.variable(*interval(rng, rng.random() < 0.5), integer=rng.random() < 0.15)
    constants = rng.uniform(0.5, 2, SCENARIOS)
    built.points = [z for z in built.points for _ in constants]
    built.add(np.resize(constants, len(built.points)).tolist())
    built.sum(built.weights() | {n0: 1.0}, number(rng), auxiliary=False)
    if rng.random() < 0.5:
        add_loop(built)
    built.grow(names)
    recourse = built.sum(built.weights(), number(rng), auxiliary=False)
    if rng.random() < 0.5:
        values = [z[recourse] for z in built.points[: 2 * SCENARIOS]]
        built.lb[recourse], built.ub[recourse] = down(min(values)), up(max(values) + 1e-30)
    if rng.random() < 0.5:
        weights = built.weights()
        values = [dot(weights.values(), [z[j] for j in weights]) for z in built.points[: 2 * SCENARIOS]]
        built.rows.append((weights, down(min(values)), np.inf, -1))
    cost = built.weights(4)
    if (last := built.term(str(rng.choice(["power", "abs", "xlogx", "log"])), recourse, recourse)) is not None:
        cost[last] = rng.normal()
    form = built.form(cost, number(rng))[np.zeros(SCENARIOS, int)].fixing([n0], constants[:, None])
    form = replace(form, terms=replace(form.terms, side=np.where(form.terms.out == last, 1, 0)))
    costs = {}
    for z in built.points:
        sums = [(dot(row[0].values(), [z[j] for j in row[0]]), row[1]) for row in built.rows if row[1] != row[2]]
        if built.lb[recourse] <= z[recourse] <= built.ub[recourse] and all(x >= low for x, low in sums):
            costs.setdefault(tuple(map(float, z[:n0])), {})[z[n0]] = dot(form.cost[0], z) + float(form.offset[0])
    return form, n0, {x0: sum(each.values()) for x0, each in costs.items() if len(each) == SCENARIOS}


def whole(form, n0):
    return Paving(form.lb[:1, :n0], form.ub[:1, :n0], np.array([-np.inf]))


@given(operations, seeds)
def test_no_design_below_the_cutoff_is_lost(names, seed):
    for each in several(seed, 2):
        form, n0, designs = scenarios(names, each)
        system, costs = triangular(form, n0), sorted(designs.values())
        assert can_pave(form, system)
        for cutoff in [np.inf, *(np.nextafter(up(cost), np.inf) for cost in costs[:1] + costs[-1:])]:
            paving = whole(form, n0)
            for _ in range(4):
                cheap = {x0: cost for x0, cost in designs.items() if cost < cutoff}
                paving = refine(form, Budget(), system, paving, cutoff, 1e-4)[0]
                holds = {x0: ((paving.lb <= x0) & (paving.ub >= x0)).all(axis=1) for x0 in cheap}
                for x0, cost in cheap.items():
                    assert holds[x0].any() and paving.bound[holds[x0]].max() <= cost
                paving = paving.keep(np.any([np.zeros(len(paving.bound), bool), *holds.values()], axis=0))


def tracking():
    """y + sin(y) / 2 = x0 + shift, at the cost Σ (y - 1)². The shifts are opposite, so no scenario has its way."""
    x, shift = ca.SX.sym("x", 2), ca.SX.sym("shift")
    rows, values = [x[1] + ca.sin(x[1]) / 2 == x[0] + shift], np.array([[-0.3], [0.3]])
    form = factorize(x, rows, lb=-4, ub=4, objective=(x[1] - 1) ** 2, parameters=shift, values=values)
    y = np.linspace(-4, 4, 80_001)
    best = sum((np.interp(y + each, y + np.sin(y) / 2, y) - 1) ** 2 for each in values[:, 0]).min()
    return classify(form), best


def test_a_cutoff_below_the_optimum_leaves_nothing_and_one_above_it_a_promise():
    form, best = tracking()
    assert not len(refine(form, Budget(), triangular(form, 1), whole(form, 1), best - 1e-4, 1.0)[0].bound)
    left, promising = refine(form, Budget(), triangular(form, 1), whole(form, 1), best + 1e-2, 1.0)
    assert left.bound.min() <= best and len(promising.bound) == 1


def test_the_paving_depends_neither_on_the_threads_nor_on_the_build(monkeypatch):
    form, best = tracking()
    ends = np.linspace(-4, 4, 401)[:, None]
    arguments = form, Budget(), triangular(form, 1), Paving(ends[:-1], ends[1:], np.full(400, -np.inf)), best + 1, 1e-4
    first = np.column_stack(refine(*arguments)[0])
    assert len(first) and np.array_equal(first, np.column_stack(refine(*arguments, threads=3)[0]))
    monkeypatch.setattr("jdnlp.solvers.engine.paving.kernel", lambda: import_module("jdnlp.solvers.engine._portable"))
    assert np.array_equal(first, np.column_stack(refine(*arguments)[0]))


def test_no_boxes_and_no_design():
    form, _ = tracking()
    assert not len(refine(form, Budget(), triangular(form, 1), whole(form, 1).keep(slice(0)), 1.0, 1.0)[0].bound)
    form = form.fixing([0], 1.0)
    left = refine(form, Budget(), triangular(form, 0), whole(form, 0), np.inf, 1.0)[0]
    assert left.lb.shape == (1, 0) and -np.inf < left.bound[0] <= search(form, Budget(), Limits(1e-6)).value.sum()
