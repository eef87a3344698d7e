"""Nothing that a Pyomo model says is lost on the way in."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import jdnlp
from jdnlp import ModelError

pe = pytest.importorskip("pyomo.environ")
pytestmark = pytest.mark.filterwarnings("error:the solution fails the last check")


def imported(build, names=(1, 0), first_stage="x", **more):
    def creator(name):
        build(m := pe.ConcreteModel(), name)
        return m

    return jdnlp.from_pyomo(creator, names, first_stage=first_stage, **more)


def solved(problem):
    return jdnlp.solve(problem, workers=1, time_limit=20)


def optimum(build, names=(1, 0), first_stage="x"):
    result = solved(imported(build, names, first_stage))
    assert result.status == "optimal"
    return pytest.approx(result.objective, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize(
    ("cost", "best"),
    [
        (lambda y, p: pe.Expr_if(p >= 1, pe.sqrt(y), y), -2),
        (lambda y, p: pe.Expr_if(p >= 1, pe.sqrt(y) ** 2, y), -2),
        (lambda y, p: pe.Expr_if(p >= 1, y / p, 0), -2),
        (lambda y, p: pe.Expr_if(p >= 1, (1 / p + pe.log(p)) * y, 3), -0.5),
        (lambda y, p: pe.Expr_if(p >= 1, 1 / p, 3) + y, -2),
        (lambda y, p: p * pe.sqrt(y - 1) + y, -1.5),
        (lambda y, p: p * pe.log(p) + y, -4),
    ],
)
def test_what_the_data_switches_off_needs_no_value(cost, best, fixed):
    def build(m, on):
        m.x, m.y = pe.Var(bounds=(0, 1)), pe.Var(bounds=(-4, 4))
        m.p = pe.Var(initialize=on) if fixed else pe.Param(mutable=True, initialize=on)
        if fixed:
            m.p.fix()
        m.cost = pe.Objective(expr=m.x + cost(m.y, m.p))

    assert optimum(build) == best


def test_what_is_on_does_need_a_value():
    def build(m, on):
        m.x, m.p = pe.Var(bounds=(0, 1)), pe.Param(mutable=True, initialize=on)
        m.cost = pe.Objective(expr=m.x * (1 / m.p))

    with pytest.raises(ModelError, match="scenario 0"):
        imported(build)


def test_the_entropy_of_a_component_that_one_scenario_lacks():
    def build(m, flows):
        m.added, m.x = pe.Var(bounds=(0.1, 5)), pe.Var(range(3), bounds=(0, 1))
        m.flow = pe.Var(range(3), bounds=(0, 5))
        m.flow[1].fix(flows[0]), m.flow[2].fix(flows[1])
        m.tie = pe.Constraint(expr=m.flow[0] == m.added)
        m.share = pe.Constraint(range(3), rule=lambda m, i: m.x[i] * sum(m.flow.values()) == m.flow[i])
        m.cost = pe.Objective(expr=m.added + sum(m.flow[i] * pe.log(m.x[i]) for i in range(3)))

    assert optimum(build, [(1, 2), (2, 0)], "added") == -2.083


@pytest.mark.parametrize(
    ("cost", "best"),
    [
        (lambda m: pe.sqrt(m.x) ** 2, 0),
        (lambda m: (m.x**0.5) ** 2, 0),
        (lambda m: (m.x**0.25) ** 4, 0),
        (lambda m: pe.sqrt(m.x + 1) * pe.sqrt(m.x + 1), 0),
        (lambda m: m.root**2, 0),
        (lambda m: m.x + pe.sqrt(m.x) ** 4, 0),
        (lambda m: m.x + (pe.log(m.x + 1) ** 2) ** m.zero, 0),
    ],
)
def test_a_function_that_cancels_keeps_its_domain(cost, best):
    def build(m, _):
        m.x, m.zero = pe.Var(bounds=(-2, 2)), pe.Param(mutable=True, initialize=0)
        m.root = pe.Expression(expr=pe.sqrt(m.x + 1))
        m.cost = pe.Objective(expr=cost(m))

    assert optimum(build) == best


def test_a_row_that_only_a_domain_can_break():
    def build(m, _):
        m.x = pe.Var(bounds=(-2, 2))
        m.real, m.cost = pe.Constraint(expr=pe.sqrt(m.x - 1) >= 0), pe.Objective(expr=m.x)

    assert optimum(build) == 1


SHARES = [([0.1] * 10, 1), ([0.1, 0.2], 0.3), ([0.5, 0.5 + 1e-9], 1), ([1e9 + 0.01, -1e9], 0), ([0.5, 0.50001], 1)]


@pytest.mark.parametrize("form", ["plain", "named", "varying", "free in one scenario"])
@pytest.mark.parametrize(("shares", "total"), SHARES)
def test_a_row_of_fixed_variables_has_the_tolerance_of_any_row(shares, total, form):
    def build(m, k):
        scale = 1 + k * (form == "varying")
        m.x, m.share = pe.Var(bounds=(1, 2)), pe.Var(range(len(shares)), initialize=lambda m, i: scale * shares[i])
        if k or form != "free in one scenario":
            m.share.fix()
        m.sum = pe.Expression(expr=sum(m.share.values()))
        m.whole = pe.Constraint(expr=(m.sum if form == "named" else m.sum.expr) == scale * total)
        m.cost = pe.Objective(expr=m.x)

    assert solved(imported(build)).status == ("infeasible" if 0.50001 in shares else "optimal")


@pytest.mark.parametrize(("sosno", "best"), [(1, -4), (-1, -6), (0, -9)])
def test_sets_given_by_the_suffixes_sosno_and_ref(sosno, best):
    def build(m, _):
        m.x, m.y = pe.Var(bounds=(0, 1)), pe.Var([1, 2, 3], bounds=(0, 1))
        m.cost = pe.Objective(expr=m.x - 4 * m.y[1] - 3 * m.y[2] - 2 * m.y[3])
        m.sosno, m.ref = pe.Suffix(direction=pe.Suffix.EXPORT), pe.Suffix(direction=pe.Suffix.EXPORT)
        for i, place in (1, 10), (2, 30), (3, 20):
            m.sosno[m.y[i]], m.ref[m.y[i]] = sosno, place

    assert optimum(build) == best


@pytest.mark.parametrize("indices", [[1, "1"], [("a,b", "c"), ("a", "b,c")]])
def test_no_row_is_lost_to_one_whose_index_is_written_alike(indices):
    def build(m, _):
        m.x, m.least = pe.Var(bounds=(0, 10)), pe.Constraint(indices)
        m.least[indices[0]], m.least[indices[1]] = m.x >= 5, m.x >= 2
        m.cost = pe.Objective(expr=m.x)

    assert optimum(build) == 5


@pytest.mark.parametrize("first_stage", ["x", "*", lambda m: [m.x]])
@pytest.mark.parametrize("name", ["x", "y"])
def test_a_variable_fixed_outside_its_bounds_is_refused(name, first_stage):
    def build(m, k):
        m.x, m.y, m.idle = pe.Var(bounds=(0, 10)), pe.Var(within=pe.UnitInterval), pe.Var(bounds=(0, 1))
        m.idle.fix(7, skip_validation=True)
        m.component(name).fix(1 + 1e-9 if k else 15, skip_validation=True)
        m.least, m.cost = pe.Constraint(expr=m.x >= m.y), pe.Objective(expr=m.x)

    with pytest.raises(ModelError, match=f"scenario 0: {name} is fixed at 15, outside its bounds"):
        imported(build, first_stage=first_stage)


@pytest.mark.parametrize(
    ("step", "best"),
    [
        (lambda m, k: pe.Expr_if(m.x >= 4, 10 if k else -10, 0), 0),
        (lambda m, k: pe.Expr_if(m.x >= 4, 10, 0) if k else pe.Expr_if(m.x < 4, 10, 0) + pe.sqrt(m.y), 5),
        (lambda m, k: pe.Expr_if(m.x + m.z >= 4, 10 if k else -10, 0), 0),
        (lambda m, k: (1 if k else -1) * pe.floor(m.x), 0),
        (lambda m, k: pe.ceil(m.x) if k else -pe.ceil(m.x) + pe.sqrt(m.y), 0),
        (lambda m, k: pe.Expr_if(m.x**2 >= 4, 10 if k else -10, 0), 0),
    ],
)
def test_scenarios_of_two_structures_are_on_one_side_of_a_threshold(step, best):
    def build(m, k):
        m.x, m.z, m.y = pe.Var(bounds=(0, 10)), pe.Var(bounds=(0, 1)), pe.Var(bounds=(0, 1))
        m.cost = pe.Objective(expr=step(m, k) + m.y)
        if k:
            m.spare = pe.Var(bounds=(-3, 3))
            m.only_here = pe.Constraint(expr=pe.sqrt(m.y + 1) + m.spare == 0)

    problem = pickle.loads(pickle.dumps(imported(build, [0, 1], ["x", "z"])))
    result = solved(problem)
    assert result.status == "optimal" and result.objective == pytest.approx(best, abs=1e-4) and len(result.x0) == 2
    assert jdnlp.evaluate(problem, {"x": 4, "z": 0}, workers=1).objective == pytest.approx(best, abs=1e-4)


def indexed(m, k):
    m.x, m.y = pe.Var([1, 2, 3], bounds=lambda m, i: (10 * i, 99)), pe.Var(["north", "south"], bounds=(1, 2))
    m.cost = pe.Objective(expr=sum(m.x.values()) + sum(m.y.values()))
    if k:
        m.only_here = pe.Constraint(expr=m.y["north"] >= 1.5)


def test_indices_stay_labels_where_scenarios_differ_in_structure():
    result = pickle.loads(pickle.dumps(solved(imported(indexed, [0, 1]))))
    assert result.to_frame("first_stage")["value"]["x[1]"] == pytest.approx(10)
    assert result.to_series("x").to_dict() == pytest.approx({1: 10, 2: 20, 3: 30})
    assert result.to_series("y")["1", "north"] == pytest.approx(1.5)
    design = {"x": {3: 31, 1: 11, 2: 21}}
    assert jdnlp.evaluate(result.problem, design, workers=1).objective == pytest.approx(65.25)


@pytest.mark.parametrize("names", [[0, 1], ["low", "high"]])
def test_a_series_of_probabilities_goes_by_its_labels(names):
    chances = pytest.importorskip("pandas").Series([0.9, 0.1], names).sort_values()
    problem = imported(indexed, names, probabilities=chances)
    assert problem.probabilities.tolist() == [0.9, 0.1]


def test_each_structure_has_the_last_check():
    written = pickle.loads(pickle.dumps(imported(indexed, [0, 1])))._program
    loose = replace(written.families[0], members=written.families[1].members)
    with pytest.warns(RuntimeWarning, match="breaks only_here in scenario 1"):
        assert solved(jdnlp.Problem._of(replace(written, families=(written.families[0], loose)))).status == "stalled"


@pytest.mark.parametrize(
    ("domain", "sizes"),
    [
        (lambda: [2, 5, 13], [2, 5, 13]),
        (lambda: [0.5, 1.5, 2.5], [0.5, 1.5, 2.5]),
        (lambda: pe.RangeSet(0, 20, 4), range(0, 21, 4)),
        (lambda: pe.RangeSet(1, None, 4), range(1, 21, 4)),
        (lambda: pe.RangeSet(1, 9, filter=lambda m, i: i not in (6, 7)), [1, 2, 3, 4, 5, 8, 9]),
        (lambda: pe.RangeSet(1, 4.5, 0) | pe.RangeSet(12, 13, 0), [1, 4.5, 12]),
    ],
)
def test_a_size_from_a_list(domain, sizes):
    def build(m, demand):
        m.x, m.y = pe.Var(domain=domain()), pe.Var(bounds=(0, 20))
        m.meet, m.cost = pe.Constraint(expr=m.x + m.y >= demand), pe.Objective(expr=m.x + 3 * m.y)

    assert optimum(build, [3, 7]) == min(size + 3 * np.maximum(np.array([3, 7]) - size, 0).mean() for size in sizes)


@pytest.mark.parametrize("domain", [["small", "large"], pe.Any])
def test_a_domain_that_is_not_of_numbers_is_refused(domain):
    def build(m, _):
        m.x = pe.Var(domain=domain)
        m.cost = pe.Objective(expr=m.x)

    with pytest.raises(ModelError, match="the domain of x"):
        imported(build)


def test_first_stage_variables_that_mpi_sppy_ties_by_position():
    sputils = pytest.importorskip("mpisppy.utils.sputils")

    def build(m, demand):
        m.size, m.y = pe.Var([f"plant of {demand}"], bounds=(0, 9)), pe.Var(bounds=(0, 9))
        size = m.size[f"plant of {demand}"]
        m.meet, m.cost = pe.Constraint(expr=size + m.y >= demand), pe.Objective(expr=size + m.y**2)
        sputils.attach_root_node(m, 0, [m.size])

    result = solved(imported(build, [2, 6], None))
    assert result.objective == pytest.approx(5.5, rel=1e-3) and list(result.to_series("size").index) == ["plant of 2"]


def test_names_that_cross_in_mpi_sppy_s_root_are_tied_by_position_with_a_warning():
    sputils = pytest.importorskip("mpisppy.utils.sputils")

    def build(m, k):
        m.a, m.b = pe.Var(bounds=(1, 9)), pe.Var(bounds=(2, 9))
        m.cost = pe.Objective(expr=m.a + m.b)
        sputils.attach_root_node(m, 0, [m.a, m.b] if k else [m.b, m.a])

    with pytest.warns(UserWarning, match="b of one scenario is a of the first"):
        assert optimum(build, first_stage=None) == 4
