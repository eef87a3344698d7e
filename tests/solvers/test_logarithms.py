"""What is restated in logarithms keeps its points."""

import casadi as ca
import numpy as np
import pytest

from jdnlp.solvers.logarithms import in_logarithms
from relaxations import complete, factorize, propagate


@pytest.mark.parametrize("sign", [1, -1])
def test_a_comparison_of_two_variables_stays_an_inequality(sign):
    v = ca.SX.sym("v", 2)
    form = factorize(v, [sign * v[0] <= sign * 2 * v[1]], objective=ca.log(v[0]) + ca.log(v[1]), lb=1e-9, ub=1)
    restated = in_logarithms(form := propagate(form)[0], np.ones(2, bool))
    z, point = np.zeros((1, restated.form.size)), np.array([[0.5 - 0.4 * sign, 0.25]])
    z[:, : form.size], z[:, restated.partner[:2]] = complete(form, point), np.log(point)
    rows = restated.form.rows
    assert ((rows.lo - 1e-9 <= rows.activity(z)) & (rows.activity(z) <= rows.hi + 1e-9)).all()
