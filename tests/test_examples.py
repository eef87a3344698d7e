import numpy as np
import pytest

import jdnlp
from jdnlp import ModelError, examples
from jdnlp.examples.energy import hourly_year


@pytest.mark.parametrize(("count", "optimum"), [(1, -547.14), (2, -528.36), (3, -526.96), (5, -532.13)])
def test_case_study_a(count, optimum):
    result = jdnlp.solve(examples.haverly(count), rel_gap=1e-4, workers=1)
    assert result.status == "optimal" and len(result.problem.names) == count**2
    assert result.objective == pytest.approx(optimum, abs=0.06)
    assert result.bound <= optimum + 0.01


def test_the_gas_network_has_the_size_of_case_study_b():
    problem = examples.gas_network(1)
    assert (problem.X0.size, problem._program.first.form.integer.sum()) == (34, 5)
    assert jdnlp.solve(problem).objective == pytest.approx(-32934.6, rel=1e-3)


def test_contracts_is_the_reference_problem(shared_models):
    for axes in 1, 2, 3:
        ours, theirs = examples.contracts(axes), shared_models.contracts(jdnlp.Model(), axes)
        assert ours.probabilities == pytest.approx(theirs.probabilities)
    design = {"feed": [200, 180, 0, 0, 250], "has_feed": [1, 1, 0, 0, 1], "pool": [300, 0, 0, 300]}
    design["has_pool"] = [1, 0, 0, 1]
    ours, theirs = examples.contracts(1), shared_models.contracts(jdnlp.Model(), 1)
    assert jdnlp.evaluate(ours, design).objective == pytest.approx(jdnlp.evaluate(theirs, design).objective, rel=2e-3)


def test_contracts_reaches_its_published_optimum():
    result = jdnlp.solve(examples.contracts(1), workers=1)
    assert result.status == "optimal" and result.objective == pytest.approx(-1338.247, rel=1e-3)


@pytest.mark.parametrize(("make", "count"), [(examples.concave_design, 3), (examples.convex_recourse, 8)])
def test_decomposition_agrees_with_the_monolith(make, count):
    problem = make(count)
    whole, parts = jdnlp.solve(problem, "monolith"), jdnlp.solve(problem, workers=1, shortcut=False)
    assert whole.status == parts.status == "optimal"
    assert max(whole.bound, parts.bound) <= min(whole.objective, parts.objective) * (1 + 1e-6)
    assert 0 < np.count_nonzero(parts["size"] > 1e-3) < len(parts["size"])


def test_the_heat_plant_meets_its_demand_by_its_own_rules():
    result, days = jdnlp.solve(examples.heat_plant()), hourly_year().reduce(4)
    size, (engine, boiler, store) = result["size"], result["flow"].swapaxes(0, 1)
    assert result.status == "optimal" and engine + boiler + store == pytest.approx(days["heat"])
    assert ((engine < 1e-6) | (engine > 0.5 * size[0] - 1e-6)).all() and (engine < 1e-6).any() and store.max() > 1
    running = days.probabilities @ ((73 - 0.85 * days["price"]) * engine + 36 * boiler).sum(axis=1)
    investment = np.interp(size[0], [0, 1, 3, 8], [0, 500, 1200, 2700]) + size[1:] @ [25, 8]
    assert result.objective == pytest.approx(investment + running) == pytest.approx(4264.4, rel=1e-3)


def test_the_heat_exchangers_reach_the_best_point_of_a_grid():
    """With one scenario the duties settle the areas."""
    result = jdnlp.solve(examples.heat_exchangers(1))
    data = result.problem._program.families[0].parameters
    first, second = np.meshgrid(*[np.linspace(1, 2000, 700)] * 2)
    duty, (one, two) = np.array([first, second, 3000 - first - second]), data["inlet"][0]
    after = 30 + duty.cumsum(axis=0) / 20
    hot = np.array([one, two, 200])[:, None, None]
    a, b = hot - after, hot - duty / np.array([25, 10, np.inf])[:, None, None] - (after - duty / 20)
    fits = ((a >= 5) & (b >= 5) & (duty > 0)).all(axis=0)
    area = (duty * np.log(np.abs(a / b)))[:, fits] / (a - b)[:, fits] / data["transfer"][0]
    cost = (4 + 2 * area**0.6).sum(axis=0) + 0.09 * duty[2, fits]
    assert result.status == "optimal" and result.bound <= cost.min() == pytest.approx(result.objective, rel=1e-3)


@pytest.mark.parametrize("make", [examples.concave_design, examples.convex_recourse])
def test_scenarios_are_seeded_and_distinct(make):
    first, again = (np.c_[*make(30)._program.families[0].parameters.values()] for _ in range(2))
    assert (first == again).all() and len(np.unique(first, axis=0)) == 30


@pytest.mark.parametrize(
    "name",
    ["haverly", "gas_network", "contracts", "concave_design", "convex_recourse", "heat_plant", "heat_exchangers"],
)
@pytest.mark.parametrize("count", [0, 1.5, "2"])
def test_a_bad_count_is_refused(name, count):
    with pytest.raises(ModelError):
        getattr(examples, name)(count)
