"""The bounds that big-Ms come from keep every point."""

import pytest

import jdnlp


def test_a_bound_that_only_two_rows_together_imply_is_still_reached():
    m = jdnlp.Model()
    x, y, z = m.first_stage("x", lb=0, ub=1), m.second_stage("y", lb=0), m.second_stage("z")
    u = m.second_stage("u")
    m.subject_to([y + z - u <= 4, y - z + u <= 2])
    m.either(y <= 1, y >= 2)
    m.minimize(x - y)
    assert jdnlp.solve(m.problem(), workers=1).objective == pytest.approx(-3)
