import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from relaxations import Form, Rows, complete
from relaxations.propagation import enclose
from relaxations.restrictions import covers, restrict, simplified
from tests.relaxations.trees import LEAVES, assert_in_box, graphs, trees

products = st.recursive(st.sampled_from(list(LEAVES)), lambda t: st.tuples(st.sampled_from("*+*/"), t, t), max_leaves=5)


def holds(form, z, tolerance):
    activity = form.rows.activity(z)
    in_rows = ((form.rows.lo - tolerance <= activity) & (activity <= form.rows.hi + tolerance)).all(axis=1)
    return in_rows & ((form.lb - tolerance <= z) & (z <= form.ub + tolerance)).all(axis=1)


@settings(max_examples=120)
@given(graphs(infinite=False, trees=trees | products), st.integers(0, 1), st.integers(0, 2))
def test_a_restriction_holds_its_point_and_only_points_of_the_graph(graph, which, keep):
    form, z = enclose(graph.form), graph.z
    restriction = restrict(form, covers(form, graph.rng.random(form.size))[which], z, keep)
    linear, u = restriction.form, z[:, restriction.free]
    tolerance = 1e-6 * (1 + np.abs(z).max())
    assert holds(linear, u, tolerance).all()
    assert np.allclose(restriction.expand(u), z, atol=tolerance)

    # Step along the null space of the equalities, so as to stay in the polytope if the box allows it.
    moved = u.copy()
    for i in range(min(len(u), 8)):
        equal = linear.rows.matrix(linear.size, i).toarray()[linear.rows.lo[i] == linear.rows.hi[i]]
        equal = np.vstack([equal, np.eye(linear.size)[linear.lb[i] == linear.ub[i]]])
        step = graph.rng.normal(0, 0.1, linear.size)
        moved[i] += step - np.linalg.pinv(equal) @ equal @ step
    kept = holds(linear, moved, 1e-12)
    assume(kept.any())
    other = restriction.expand(moved)[kept]
    assert np.allclose(complete(form[kept], other[:, :3], slack=1e-9), other, rtol=1e-4, atol=100 * tolerance)
    assert np.allclose(linear.objective(moved)[kept], form[kept].objective(other), atol=tolerance)
    assert_in_box(form[kept], other, 1e-6)


@given(st.integers(0, 999))
def test_simplifying_keeps_the_feasible_set(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (5, 3)) * (rng.random((5, 3)) < 0.6)
    rows = Rows.from_matrix(matrix, -rng.uniform(0.5, 6, 5), rng.uniform(0.5, 6, 5))
    form = Form.linear(np.full(3, -1.0), np.ones(3), rows)[np.zeros(200, int)]
    points = rng.uniform(-1.2, 1.2, (200, 3))
    assert (holds(simplified(form, 0.0), points, 0) == holds(form, points, 0)).all()
