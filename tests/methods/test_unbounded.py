import pytest

import jdnlp


def selling(*, price, least=0.0):
    """Sales have no limit. The square of the size is at most 1, and in one scenario at least `least`."""
    m = jdnlp.Model()
    size, sold = m.first_stage("size", lb=-2, ub=2), m.second_stage("sold", lb=0)
    m.subject_to([size**2 >= m.parameter("least"), size**2 <= 1, sold >= size])
    m.maximize(m.parameter("price") * sold - size)
    return m.problem({"price": [-1, price], "least": [0, least]})


@pytest.mark.parametrize("method", ["auto", "jd1", "jd2", "monolith"])
@pytest.mark.parametrize(
    ("price", "least", "status", "bound"),
    [(1, 0.5, "unbounded", float("inf")), (1, 1.5, "infeasible", -float("inf")), (-1, 0.5, "optimal", 1.0)],
)
def test_a_ray_makes_a_problem_unbounded_only_if_it_is_feasible(method, price, least, status, bound):
    result = jdnlp.solve(selling(price=price, least=least), method, shortcut=False)
    assert result.status == status and result.bound == pytest.approx(bound, rel=1e-3)
