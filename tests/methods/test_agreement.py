"""Every method against known optima, the monolith and a grid search. Points are judged by CasADi, not by jdnlp."""

from functools import cache

import numpy as np
import pytest

import jdnlp
from tests.problems import KINDS, KNOWN, random_case

METHODS = {
    "auto": {"method": "auto"},
    "auto without shortcut": {"method": "auto", "shortcut": False},
    "jd1": {"method": "jd1"},
    "jd2": {"method": "jd2"},
}

pytestmark = pytest.mark.filterwarnings("ignore:.*has coefficients from")


@cache
def referenced(kind, seed):
    """A case, the monolith's result, and objectives that are known to be attained."""
    case = KNOWN[kind]() if seed is None else random_case(kind, seed)
    monolith = jdnlp.solve(case.problem, "monolith")
    return case, monolith, [case.brute_force(), monolith.objective]


def assert_agrees(kind, seed, options):
    case, monolith, attained = referenced(kind, seed)
    result = jdnlp.solve(case.problem, workers=1, time_limit=120, **options)
    assert result.status == ("infeasible" if case.optimum == np.inf else "optimal")
    assert case.faults(result, attained) == []
    assert case.faults(monolith, [*attained, result.objective]) == []
    assert options["method"] == "auto" or "monolith" not in result.timings
    bounds = case.sense * np.array([record.bound for record in result.history[:-1]])
    assert (bounds[1:] >= bounds[:-1]).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", KNOWN)
def test_known_optima(name, method):
    assert_agrees(name, None, METHODS[method])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
def test_random_problems(kind, method):
    assert_agrees(kind, 0, METHODS[method])


@pytest.mark.parametrize("method", ["monolith", "auto", "jd2"])
@pytest.mark.parametrize(
    ("kind", "seed", "penalty", "attained"),
    [("bilinear", 12, 1e9, -12.86373), ("duality gap", 40, 1e9, -17.92432), ("integer design", 9, 1e6, 0.36035)],
)
def test_a_huge_penalty_hides_no_ordinary_cost(kind, seed, penalty, attained, method):
    case = random_case(kind, seed, penalty=penalty)
    result = jdnlp.solve(case.problem, method, workers=1, shortcut=False, time_limit=120)
    assert result.status == "optimal" and case.faults(result, [attained]) == []


@pytest.mark.parametrize("method", METHODS)
def test_a_sine_over_several_arcs_loses_no_point(method):
    assert_agrees("general incomplete", 1980, METHODS[method])
