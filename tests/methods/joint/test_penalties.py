import numpy as np
import pytest
from hypothesis import given

import jdnlp
from jdnlp.methods.joint.cuts import Cuts
from jdnlp.methods.joint.penalties import with_lower_prices, without_penalties, without_steep
from relaxations import Form
from tests.problems import random_case
from tests.subproblems.sampling import prepared, seeds

pytestmark = pytest.mark.filterwarnings("ignore:the objective has coefficients")


@given(seeds)
def test_lower_prices_make_no_point_dearer_and_keep_the_cost_of_one_that_pays_none(seed):
    rng = np.random.default_rng(seed)
    lb, ub = rng.uniform(-3, 0, (2, 6)), rng.uniform(0, 3, (2, 6))
    form = Form.linear(lb, ub, cost=rng.normal(size=(2, 6)) * 10.0 ** rng.integers(0, 6, (2, 6)), offset=1.0)
    lowered = with_lower_prices(form, rng.random((2, 6)) < 0.7, np.array([[10.0], [100.0]]))
    z, cheapest = rng.uniform(lb, ub), np.where(form.cost > 0, lb, ub)
    assert (lowered.objective(z) <= form.objective(z) + 1e-8).all()
    assert lowered.objective(cheapest) == pytest.approx(form.objective(cheapest))


def test_a_variable_with_no_cheapest_bound_keeps_its_price():
    form = Form.linear([-np.inf, 0], [0, np.inf], cost=[1e9, -1e9])
    assert (with_lower_prices(form, np.ones((1, 2), bool), np.ones((1, 1))).cost == form.cost).all()


def shortage(penalty, most):
    m = jdnlp.Model()
    size, short = m.first_stage("size", lb=0, ub=most), m.second_stage("short", lb=0, ub=5)
    m.subject_to(size + short >= m.parameter("demand"))
    m.minimize(size + penalty * short)
    return m.problem({"demand": [1, 2]})


@pytest.mark.parametrize(("penalty", "most", "lowered"), [(1e10, 3, 2), (1e4, 3, 0), (1e10, 2 - 1e-5, 0)])
def test_only_a_penalty_that_dwarfs_the_incumbents_cost_is_lowered(penalty, most, lowered):
    result = jdnlp.solve(shortage(penalty, most), "jd2", workers=1)
    problem = prepared(result.problem)
    after = without_penalties(problem, result._solution).blocks[0].form.cost
    assert result.status == "optimal" and (after != problem.blocks[0].form.cost).sum() == lowered


def test_a_steep_cut_is_left_out():
    cuts = without_steep(Cuts(np.ones(2), np.array([[1.0, -1e10], [1.0, 1e3]])), np.ones(2))
    assert cuts.at(np.ones((2, 2))).tolist() == [-np.inf, 1002]


@pytest.mark.parametrize(
    ("kind", "seed", "attained"),
    [("duality gap", 2, -4.805694), ("bilinear", 4, -6.595652), ("maximise", 3, 4.998571)],
)
def test_a_penalty_of_1e10_hides_no_optimum(kind, seed, attained):
    case = random_case(kind, seed, penalty=1e10)
    result = jdnlp.solve(case.problem, "jd2", workers=1, iteration_limit=50)
    assert result.status == "optimal" and case.faults(result, [attained]) == []
