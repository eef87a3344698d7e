import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from jdnlp.modelling.functions import lmtd
from relaxations import Rows, complete, factorize, hull
from relaxations.hulls import envelope_rows, tangent_rows, without_tiny_coefficients
from relaxations.propagation import enclose
from tests.relaxations.trees import X, assert_rows_hold, graphs, inside

x, y, w = ca.vertsplit(X)
MEANS = [lmtd(x, y), x**0.3 * y**0.7]


@settings(max_examples=200)
@given(graphs())
def test_hulls_and_tangents_contain_the_graph(graph):
    form = enclose(graph.form)
    anywhere = graph.rng.uniform(-5, 5, graph.z.shape)
    assert_rows_hold(hull(form, np.array([graph.rng.permutation(graph.z), anywhere])).rows, graph.z)


@pytest.mark.parametrize("p", [-1, -2, -3])
def test_no_plane_crosses_a_pole(p):
    points = np.linspace(-1, 2, 300)[:, None]
    form = enclose(factorize(X, objective=x**p, lb=-1, ub=2))[np.zeros(300, int)]
    z = complete(form, points)
    assert_rows_hold(hull(form, z[None, ::-1]).rows, z)


def allowed(rows, z):
    """The least and the largest value that rows leave the last variable, with the others at z."""
    coefficient = np.array([rows.matrix(z.shape[1], i)[:, [-1]].toarray()[:, 0] for i in range(len(z))])
    with np.errstate(all="ignore"):
        limit = z[:, -1:] + (rows.lo - rows.activity(z)) / coefficient
    return np.where(coefficient > 0, limit, -np.inf).max(axis=1), np.where(coefficient < 0, limit, np.inf).min(axis=1)


def true_envelopes(graph, at):
    """The envelopes of a cloud of points (arguments, value), by Qhull."""
    planes = ConvexHull(graph).equations
    planes = planes[np.abs(planes[:, -2]) > 1e-9]
    heights = -(at @ planes[:, :-2].T + planes[:, -1]) / planes[:, -2]
    return heights[:, planes[:, -2] < 0].max(axis=1), heights[:, planes[:, -2] > 0].min(axis=1)


@pytest.mark.parametrize(
    ("f", "lb", "ub"),
    [
        *((x**p, lb, ub) for p in (3, 5) for lb, ub in ((-1, 2), (-2, 0.3), (-0.2, 1))),
        (x**2, -1, 2),
        (x**0.6, 0, 3),
        (x**-1, -3, -0.5),
        (x**-2, 0.5, 2),
        (ca.exp(x), -1, 2),
        (ca.log(x), 0.1, 4),
        (x * ca.log(x), 0, 2),
        (ca.fabs(x), -1, 3),
        (ca.sin(x), -1, 9),
        (ca.cos(x), 0.5, 4),
        (ca.tanh(x), -2, 3),
        (ca.atan(x), -6, 2),
        (ca.erf(x), -1, 4),
        (x * ca.fabs(x) ** 0.852, -1, 2),
        (ca.sign(x) * ca.fabs(x) ** 0.5, -0.01, 0.02),
    ],
    ids=str,
)
def test_tangents_at_a_point_reach_the_envelopes_there(f, lb, ub):
    form = enclose(factorize(x, objective=f, lb=lb, ub=ub))
    cloud = complete(form[np.zeros(4001, int)], np.linspace(lb, ub, 4001)[:, None])
    z = cloud[100::380]
    found = allowed(hull(form[np.zeros(len(z), int)], z[None]).rows, z)
    assert np.array(found) == pytest.approx(np.array(true_envelopes(cloud, z[:, :1])), abs=1e-4)


@pytest.mark.parametrize("f", [x * y, ca.fmax(x, y), ca.fmin(x, y), ca.hypot(x, y), *MEANS], ids=str)
@given(st.integers(0, 999))
@settings(max_examples=5)
def test_terms_of_two_arguments_reach_their_envelopes(f, seed):
    rng = np.random.default_rng(seed)
    lb, ub = np.sort(rng.uniform(0 if any(f is mean for mean in MEANS) else -3, 3, (2, 2)), axis=0)
    form = enclose(factorize(X[:2], objective=f, lb=lb, ub=ub))
    corners = [[a, b] for a in (lb[0], ub[0]) for b in (lb[1], ub[1])]
    points = np.vstack([inside(lb, ub, rng, 10), corners])
    z = complete(batch := form[np.zeros(len(points), int)], points)
    found = allowed(Rows.join([envelope_rows(batch), tangent_rows(batch, z[None])]), z)
    flat = np.linalg.matrix_rank(z - z[0], 1e-9) < 3
    assert np.array(found) == pytest.approx(np.array([z[:, 2]] * 2 if flat else true_envelopes(z, points)), abs=1e-8)


@given(st.integers(0, 999))
def test_dropping_tiny_coefficients_only_weakens_a_row(seed):
    rng = np.random.default_rng(seed)
    lb, ub = np.sort(rng.uniform(-1e9, 1e9, (2, 1, 3)), axis=0)
    z, val = rng.uniform(lb, ub), np.array([[1e-10, -3e-10, 1.0]])
    exact = Rows(np.zeros(3, int), np.arange(3), val, val @ z.T, val @ z.T)
    rows = without_tiny_coefficients(exact, lb, ub)
    assert rows.val.tolist() == [[0, 0, 1]] and rows.lo <= z[0, 2] <= rows.hi


@pytest.mark.parametrize("wave", [ca.sin, ca.cos])
@pytest.mark.parametrize("box", [(0.1, 4.5), (-1.5, 3.0), (20.0, 45.0), (-45.0, -21.0)])
def test_no_plane_cuts_a_wave_past_its_inflection_or_at_a_late_crest(wave, box):
    form = enclose(factorize(X, objective=wave(x), lb=box[0], ub=box[1]))[np.zeros(300, int)]
    z = complete(form, np.linspace(*box, 300)[:, None])
    assert_rows_hold(hull(form, z[None, ::-1]).rows, z)
