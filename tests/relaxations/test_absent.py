"""A term that the data switches off asks nothing of its arguments, and one that it leaves on keeps its domain."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relaxations import FormError, complete, factorize, propagate

z, p = ca.SX.sym("z", 2), ca.SX.sym("p", 2)
(x, y), (on, least) = z.nonzeros(), p.nonzeros()
TERMS = [
    ca.sqrt(x - least), ca.log(x), y / x, y / least, ca.exp(y / least), x * ca.log(x), (x - least) ** -2, x**least,
    ca.sqrt(ca.log(x - least)), x**0.3 * y**0.4, (x - y) / (ca.log(x) - ca.log(y)), ca.asin(x / 3), least**y,
    y * ca.sqrt(least), ca.exp(100 * x * (1 - on)),
]  # fmt: skip
GUARDS = [
    lambda term: ca.if_else(on > 0, term, 0),
    lambda term: ca.if_else(on <= 0, 0, term),
    lambda term: on * term,
    lambda term: (on * x + on * y) * term,
    lambda term: ca.exp(on * term) - 1,
    lambda term: (on * term) / (y + 9),
]


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.sampled_from(TERMS), st.sampled_from(GUARDS), st.sampled_from([0, 9, -1.5]), st.integers(0, 99))
def test_every_point_stays_where_a_term_is_absent(term, guard, unused, seed):
    values, rng = np.array([[1, 0.5], [0, unused]]), np.random.default_rng(seed)
    points = np.array([rng.uniform(1.6, 3, 2), rng.integers(-3, 4, 2)])
    form = factorize(z, lb=-3, ub=3, objective=guard(term), parameters=p, values=values)
    tight, empty = propagate(form)
    full = complete(form, points)
    assert not empty.any() and (tight.lb - 1e-9 <= full).all() and (full <= tight.ub + 1e-9).all()
    written = float(ca.Function("f", [z, p], [guard(term)])(points[0], values[0]))
    assert form.objective(full) == pytest.approx([written, 0])


def test_a_term_keeps_its_domain_where_any_row_has_it():
    root, values = ca.sqrt(x - least), np.array([[1, 1], [0, 2], [0, -1]])
    form = factorize(z, [(least > 0) * root <= 5], lb=-3, ub=3, objective=on * root, parameters=p, values=values)
    assert propagate(form)[0].lb[:, 0] == pytest.approx([1, 2, -3])


def test_a_division_by_zero_that_nothing_guards_is_still_refused():
    with pytest.raises(FormError, match="NaN or infinite"):
        factorize(z, objective=on * ca.exp(y / least), parameters=p, values=np.array([[0, 0], [1, 0]]))
