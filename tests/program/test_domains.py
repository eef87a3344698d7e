import casadi as ca
import numpy as np
import pytest

import jdnlp


def problem(write, data=None, **box):
    """`write(x, y, p)` gives the cost, then the rows. x is in [0, 1], and y has the bounds given."""
    m = jdnlp.Model()
    cost, *rows = write(m.first_stage("x", lb=0, ub=1), m.second_stage("y", **box), m.parameter("p"))
    m.subject_to(rows)
    m.minimize(cost)
    return m.problem({"p": data or [1.0]})


@pytest.mark.parametrize(
    ("write", "box", "optimum"),
    [
        (lambda x, y, p: [ca.sqrt(y) + x], {"lb": 0, "ub": 4}, 0),
        (lambda x, y, p: [y + ca.sqrt(y - x)], {"lb": -5, "ub": 4}, 0),
        (lambda x, y, p: [y * ca.log(y)], {"lb": 1e-9, "ub": 4}, -1 / np.e),
        (lambda x, y, p: [y * ca.log(y) + (1 - y) * ca.log(1 - y)], {}, -np.log(2)),
        (lambda x, y, p: [ca.log(y), y >= 0.5 + x], {"ub": 4}, -np.log(2)),
        (lambda x, y, p: [y, ca.log(y) >= -2], {"lb": 0, "ub": 4}, np.exp(-2)),
        (lambda x, y, p: [y, 1 / y <= 8], {"lb": 0, "ub": 4}, 1 / 8),
        (lambda x, y, p: [-x / (y - x), y >= x + 0.5], {"lb": 0, "ub": 4}, -2),
        (lambda x, y, p: [x * y, x + y <= 2, x - y <= 3], {}, -2),
        (lambda x, y, p: [(y - 7) ** 2 + x], {}, 0),
    ],
)
def test_rows_and_implied_domains_keep_a_term_finite(write, box, optimum):
    assert jdnlp.solve(problem(write, **box), "monolith").objective == pytest.approx(optimum, rel=1e-3, abs=2e-6)


@pytest.mark.parametrize(
    ("write", "box", "message"),
    [
        (lambda x, y, p: [ca.log(y)], {"lb": 0, "ub": 4}, r"log\(y\) is not finite: y ranges over \[0, 4\]"),
        (lambda x, y, p: [x / y], {"lb": -1, "ub": 4}, "x/y is not finite"),
        (lambda x, y, p: [1 / (y - x)], {"lb": 1, "ub": 4}, r"x \+ y\)\*\*-1 is not finite"),
        (lambda x, y, p: [ca.log(y + p)], {"lb": 0, "ub": 4}, "is not finite in scenario 1"),
        (lambda x, y, p: [-(y ** (p - 1))], {"lb": 0, "ub": 4}, "is not finite in scenario 1"),
        (lambda x, y, p: [ca.tan(y)], {"lb": 0, "ub": 2}, r"sin\(y\)/cos\(y\) is not finite"),
        (lambda x, y, p: [y / p], {"lb": 0, "ub": 2}, "objective in scenario 1.*division by zero"),
        (lambda x, y, p: [ca.log(ca.exp(y) + x)], {"lb": 50, "ub": 60}, r"exp\(y\) is never smaller than 1e\+20"),
        (lambda x, y, p: [ca.exp(y)], {"lb": 800, "ub": 900}, r"exp\(y\) is never smaller than 1e\+20"),
        (lambda x, y, p: [-(y**40)], {"lb": 1e9, "ub": 1e10}, r"y\*\*40 is never smaller than 1e\+20"),
    ],
)
def test_an_open_domain_is_refused_by_name(write, box, message):
    with pytest.raises(jdnlp.ModelError, match=message):
        problem(write, [1.0, 0.0], **box)


def test_bounds_that_only_rows_together_imply_are_found():
    m = jdnlp.Model()
    x, y = m.first_stage("x"), m.second_stage("y")
    radius = m.parameter("radius")
    m.subject_to([x + y <= radius, x - y <= radius, -x + y <= radius, -x - y <= radius])
    m.minimize(x * y)
    made = m.problem({"radius": np.linspace(4, 2, 12)})
    box = made._domains.families[0]
    assert box.ub[:, 0] == pytest.approx(2) and box.lb[:, 0] == pytest.approx(-2) and np.isfinite(box.ub).all()
    assert (box.lb[:, 0] <= -2).all() and (box.ub[:, 0] >= 2).all()


def test_a_domain_that_no_point_reaches_is_infeasible():
    assert jdnlp.solve(problem(lambda x, y, p: [ca.sqrt(y)], lb=-2, ub=-1)).status == "infeasible"


def test_a_term_may_be_convex_concave_or_gone():
    made = problem(lambda x, y, p: [y**p + p * (p - 2) * x * y - 1.5 * y], [2.0, 0.5, 0.0, 1.0], lb=0, ub=1)
    assert jdnlp.solve(made, "monolith").objective == pytest.approx((-0.5625 - 1.25 - 0.5 - 1.5) / 4, rel=1e-3)
