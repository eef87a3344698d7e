import pickle

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jdnlp
from jdnlp import Model, ModelError


def vendor():
    opti = ca.Opti()
    size, sold, demand, price = opti.variable(), opti.variable(), opti.parameter(), opti.parameter()
    opti.subject_to([opti.bounded(0, size, 200), opti.bounded(0, sold, demand), sold <= size])
    opti.set_value(price, 3)
    opti.minimize(size - price * sold)
    return opti, size, sold, demand, price


def test_parameters_come_from_the_data_or_from_the_opti():
    opti, size, sold, demand, price = vendor()
    m = Model.from_opti(opti, first_stage=[size])
    for key in demand, demand.name():
        result = jdnlp.solve(pickle.loads(pickle.dumps(m.problem({key: [40, 120]}))))
        assert (result.objective, result.value(size)) == pytest.approx((-120, 120))
        assert result.value(price * sold) == pytest.approx([120, 360])
        assert result.value(opti.f).mean() == pytest.approx(result.objective)
    assert jdnlp.solve(m.problem({demand: [40, 120], price: [3, 5]})).objective == pytest.approx(-240)
    with pytest.raises(ModelError, match=f"missing for parameter '{demand.name()}'"):
        m.problem()


@pytest.mark.parametrize("spelt", [str, str.upper, lambda name: name.replace("_", " ") + " (EUR)"])
def test_a_header_replaces_a_set_value_however_it_is_spelt(spelt):
    opti, size, _, demand, price = vendor()
    m = Model.from_opti(opti, [size], parameters={"demand": demand})
    table = jdnlp.ScenarioTable({"Demand": [40, 120], spelt(price.name()): [3, 5]})
    assert jdnlp.solve(m.problem(table)).objective == pytest.approx(-240)


def test_names_serve_tables_results_and_designs():
    opti, size, sold, demand, _ = vendor()
    m = Model.from_opti(opti, {"size": size}, second_stage={"sold": sold}, parameters={"demand": demand})
    for data in {"demand": [40, 120]}, {demand: [40, 120]}, jdnlp.ScenarioTable({"demand": [40, 120]}):
        result = jdnlp.solve(m.problem(data), start={size: 100})
        assert result["sold"] == pytest.approx([40, 120]) and result["size"] == result[size]
    assert jdnlp.evaluate(m.problem(data), {size: 100}).objective == pytest.approx(-110)


def test_the_model_takes_further_mx_rows_and_a_risk():
    opti, size, _, demand, _ = vendor()
    m = Model.from_opti(opti, size)
    m.subject_to(size >= 50)
    m.maximize(-opti.f, risk=jdnlp.CVaR(0.5, 1.0))
    assert jdnlp.solve(m.problem({demand: [40, 120]})).objective == pytest.approx(70, rel=1e-3)


@given(st.sampled_from([-4.0, -2.0, -1.0, 0.5, 1.0, 2.0]), st.integers(-3, 3), st.integers(0, 3))
def test_bound_rows_become_the_same_bounds(scale, shift, style):
    opti = ca.Opti()
    x = opti.variable()
    body = [scale * x + shift, shift - x / scale, (x - shift) * scale, -(shift + x)][style]
    opti.subject_to(opti.bounded(-1, body, 5))
    opti.minimize(x)
    X0 = Model.from_opti(opti, [x]).problem().X0
    assert repr(X0) == "Set(1 variables, 0 constraints)"
    assert sorted(float(ca.Function("f", [x], [body])(end)) for end in (X0.lb, X0.ub)) == pytest.approx([-1, 5])


def test_matrices_slices_and_discrete_variables():
    opti = ca.Opti()
    U, n, target, unused = opti.variable(2, 3), opti.variable(), opti.parameter(2, 3), opti.variable()
    opti.set_domain(n, "integer")
    opti.subject_to([opti.bounded(-9, ca.vec(U), 9), opti.bounded(0.5, n, 7), opti.bounded(U[0, 0], n, U[0, 0] + 9)])
    opti.minimize(ca.sumsqr(U - target) + 1e-3 * n)
    data = np.array([[[1, 2, 3], [4, 5, 6]], [[2, 3, 4], [5, 6, 7]]])
    result = jdnlp.solve(Model.from_opti(opti, [U[:, 0], n]).problem({target: data}), rel_gap=1e-6)
    assert result.value(n) == 2 and result.x0 == pytest.approx([1.5, 4.5, 2], abs=0.01)
    assert result.value(U).shape == (2, 2, 3) and result.value(U)[:, :, 1:] == pytest.approx(data[:, :, 1:], abs=0.01)
    assert result.value(U[:, 0]) == pytest.approx([1.5, 4.5], abs=0.01)
    assert (result.value(target) == data).all()
    with pytest.raises(ModelError, match="not a symbol of this model"):
        result.value(unused)


def test_a_symmetric_variable_and_a_set_matrix():
    opti = ca.Opti()
    S, P = opti.variable(2, 2, "symmetric"), opti.parameter(2, 2)
    opti.set_value(P, [[1, 2], [4, 5]] * np.ones((2, 2)))
    opti.subject_to(opti.bounded(0, ca.vec(S), 9))
    opti.minimize(ca.sumsqr(S - P))
    result = jdnlp.solve(Model.from_opti(opti, [S]).problem(), rel_gap=1e-6)
    assert result.value(S) == pytest.approx(np.array([[1, 3], [3, 5]]), abs=0.01)
    assert result.value(P).tolist() == [[[1, 2], [4, 5]]]


def test_what_is_refused():
    opti, size, sold, demand, _ = vendor()
    for first, said in [
        ([demand], "no variable"),
        ([size + sold], "no variable"),
        ([size, size], "named twice"),
        (["size"], "symbols of the Opti"),
        ([ca.Opti().variable()], "stray symbol"),
    ]:
        with pytest.raises(ModelError, match=said):
            Model.from_opti(opti, first)
    with pytest.raises(ModelError, match="takes a casadi.Opti"):
        Model.from_opti(Model(), [])
    opti.subject_to(opti.variable(2, 2) >= 1)
    with pytest.raises(ModelError, match="semidefinite"):
        Model.from_opti(opti, [size])


def test_an_operation_that_only_looks_linear_is_no_bound():
    opti, size, _, demand, _ = vendor()
    opti.subject_to(ca.floor(size) <= 3)
    result = jdnlp.solve(Model.from_opti(opti, [size]).problem({demand: [9]}), workers=1)
    assert result.objective == pytest.approx(-8, rel=1e-3) and 3.9 < result.value(size) < 4


class AsOpti:
    """Takes the calls of a `Model`, and writes them into an Opti."""

    def __init__(self):
        self.opti, self.first, self.parameters = ca.Opti(), [], {}

    def second_stage(self, name, shape=(), *, lb, ub, integer=False):
        x = self.opti.variable(*np.atleast_1d(shape or 1).tolist())
        self.opti.set_domain(x, "integer" if integer else "real")
        self.opti.subject_to(self.opti.bounded(lb, ca.vec(x), ca.vec(ca.DM(ub))))
        return x

    def first_stage(self, *args, **bounds):
        self.first.append(self.second_stage(*args, **bounds))
        return self.first[-1]

    def parameter(self, name):
        return self.parameters.setdefault(name, self.opti.parameter())

    def subject_to(self, relation):
        self.opti.subject_to(relation)

    def minimize(self, cost):
        self.opti.minimize(cost)

    def problem(self, data, probabilities):
        return Model.from_opti(self.opti, self.first, parameters=self.parameters).problem(data, probabilities)


def test_case_study_a_has_the_same_optimum_as_an_opti(shared_models):
    for written in Model(), AsOpti():
        assert jdnlp.solve(shared_models.haverly(written, 2)).objective == pytest.approx(-528.36, rel=1e-3)


def trucks_with(plugin, options, kind="nlp"):
    opti = ca.Opti(kind)
    opti.variable()  # it is not used, so the option does not count it
    left, trucks, load = opti.variable(), opti.variable(), opti.parameter()
    opti.subject_to([opti.bounded(0, trucks, 10), opti.bounded(0, left, 50), 4 * trucks + left >= load])
    opti.minimize(10 * trucks + (left**2 if kind == "nlp" else 9 * left))
    opti.solver(plugin, options)
    return jdnlp.Model.from_opti(opti, first_stage=[trucks]).problem({load: [6.0, 7.0]})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("plugin", "kind", "best"), [("bonmin", "nlp", 10 + (4 + 9) / 2), ("highs", "conic", 20)])
def test_integers_that_an_opti_declares_in_its_solver_options(plugin, kind, best):
    problem = trucks_with(plugin, {"discrete": [False, True]}, kind)
    assert jdnlp.solve(problem, workers=1).objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(("plugin", "mask"), [("ipopt", [False, True]), ("bonmin", [True])])
def test_integers_that_cannot_be_read_are_refused(plugin, mask):
    with pytest.raises(jdnlp.ModelError, match="'discrete'.*set_domain"):
        trucks_with(plugin, {"discrete": mask})


def test_a_solver_that_cannot_be_built_is_warned_of():
    with pytest.warns(UserWarning, match="'discrete' is not seen"):
        trucks_with("absent", {})
