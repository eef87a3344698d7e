import itertools

import numpy as np
import pyomo.environ as pe
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.repn.plugins.nl_writer import NLWriter
from scipy.stats import norm

import jdnlp
from jdnlp import ModelError, read_nl
from jdnlp.io.instances import problem_of
from jdnlp.io.nl_expressions import Expression
from jdnlp.io.nl_file import Instance, read_instance
from tests.io.samples import FARMER_PROFIT, binary_nl, plant, write_nl

DESIGN = ["size", "built"]


def solved(problem):
    return jdnlp.solve(problem, method="monolith", rel_gap=1e-7)


def case_a(sulfur, demand):
    """One scenario of the paper's case study A, with the pool stated by shares."""
    content, cost = {"A": 3, "B": 1, "C": 2, "D": sulfur}, {"A": 6, "B": 15, "C": 9, "D": 8}
    investment = {"A": 120, "B": 300, "C": 135, "D": 110}
    markets = {"X": (demand, 9, 2.5), "Y": (200, 15, 1.5)}
    pipes = {(s, "P"): 350 for s in content} | {(a, "X"): 150 for a in "CDP"} | {(a, "Y"): 200 for a in "CP"}
    m = pe.ConcreteModel()
    m.source, m.pipe = pe.Var(list(content), bounds=(0, 1)), pe.Var(list(pipes), bounds=(0, 1))
    m.node = pe.Var(list("PXY"), domain=pe.Binary)
    m.flow, m.share = pe.Var(list(pipes), bounds=(0, 350)), pe.Var(list(content), bounds=(0, 1))
    m.rows = pe.ConstraintList()
    spent = 10 * sum(m.pipe.values()) + 10 * sum(m.node.values())
    for pipe, capacity in pipes.items():
        m.rows.add(m.flow[pipe] <= capacity * m.pipe[pipe])
        for end in set(pipe) & set("PXY"):
            m.rows.add(m.pipe[pipe] <= m.node[end])
    for s in content:
        leaving = [pipe for pipe in pipes if pipe[0] == s]
        for pipe in leaving:
            m.rows.add(pipes[pipe] * m.pipe[pipe] <= 400 * m.source[s])
        m.rows.add(400 * m.source[s] <= sum(pipes[pipe] * m.pipe[pipe] for pipe in leaving))
        m.rows.add(sum(m.flow[pipe] for pipe in leaving) <= 400 * m.source[s])
        m.rows.add(m.flow[s, "P"] == sum(m.share[s] * m.flow["P", t] for t in markets))
        spent += investment[s] * m.source[s] + cost[s] * sum(m.flow[pipe] for pipe in leaving)
    m.rows.add(sum(m.share.values()) == 1)
    for t, (most, price, limit) in markets.items():
        sold = sum(m.flow[pipe] for pipe in pipes if pipe[1] == t)
        direct = sum(content[s] * m.flow[s, t] for s in content if (s, t) in pipes)
        m.rows.add(sold <= most * m.node[t])
        m.rows.add(direct + sum(content[s] * m.share[s] * m.flow["P", t] for s in content) <= limit * sold)
        spent -= price * sold
    m.cost = pe.Objective(expr=spent)
    return m


def test_case_a_has_the_optimum_of_its_model(tmp_path):
    table = jdnlp.ScenarioTable.grid(3, sulfur=norm(2.5, 0.08), demand=norm(180, 10))
    models = {f"s{k}": case_a(*pair) for k, pair in enumerate(zip(table["sulfur"], table["demand"], strict=True))}
    problem = read_nl(write_nl(tmp_path, models), ["source", "pipe", "node"], table.probabilities)
    result, stated = (jdnlp.solve(each, rel_gap=1e-4, workers=1) for each in (problem, jdnlp.examples.haverly(3)))
    assert result.status == stated.status == "optimal"
    assert result.objective == pytest.approx(stated.objective, rel=2e-4)
    assert result.objective == pytest.approx(-526.96, rel=2e-4)


def test_sense_constant_bounds_and_defined_variables_survive(tmp_path):
    paths = write_nl(tmp_path, {"low": plant(3), "high": plant(8, price=2.5)})
    assert "\nV" in paths[0].read_text()
    result = solved(read_nl(paths, DESIGN, {"high": 0.75, "low": 0.25}))
    assert result.objective == pytest.approx(7 + 0.25 * 9 + 0.75 * 20 - 6.5)
    assert (result.problem.names, result.x0.tolist()) == (("low", "high"), pytest.approx([8, 1]))
    assert result["sold"] == pytest.approx([3, 8])


def farm(factor, order):
    crops = {"wheat": (2.5, 150, 170, 238, 200), "corn": (3, 230, 150, 210, 240), "beets": (20, 260, 36, 1000, 0)}
    m = pe.ConcreteModel()
    for name in order(["acres", "bought", "sold"]):
        m.add_component(name, pe.Var(order(list(crops)), domain=pe.NonNegativeReals))
    m.excess = pe.Var(domain=pe.NonNegativeReals)
    m.quota = pe.Constraint(expr=m.sold["beets"] - m.excess <= 6000)
    m.land = pe.Constraint(expr=sum(m.acres.values()) <= 500)
    m.need = pe.Constraint(
        order(list(crops)), rule=lambda m, c: factor * crops[c][0] * m.acres[c] + m.bought[c] - m.sold[c] >= crops[c][4]
    )
    profit = (crops[c][2] * m.sold[c] - crops[c][1] * m.acres[c] - crops[c][3] * m.bought[c] for c in order(crops))
    m.profit = pe.Objective(expr=sum(profit) - 26 * m.excess, sense=pe.maximize)
    return m


def test_the_order_of_variables_and_rows_is_of_no_account(tmp_path):
    paths = write_nl(tmp_path, {"good": farm(1.2, list), "fair": farm(1, sorted), "poor": farm(0.8, list)})
    assert paths[0].with_suffix(".col").read_text() != paths[1].with_suffix(".col").read_text()
    problem = read_nl(paths, "acres[*]")
    result = solved(problem)
    assert (result.objective, result["acres[corn]"]) == pytest.approx((FARMER_PROFIT, 80))
    assert jdnlp.vss(problem, rel_gap=1e-8).lower == pytest.approx(1150, abs=0.01)
    for path in paths:
        path.with_suffix(".row").unlink()
    assert solved(read_nl(paths, "acres")).objective == pytest.approx(FARMER_PROFIT)


def uneven(a, b, most=4.0):
    """Pyomo drops a term whose factor is 0, and with it a variable that is then unused."""
    m = pe.ConcreteModel()
    m.x, m.n = pe.Var(bounds=(0, most)), pe.Var(bounds=(0, 3), domain=pe.Integers)
    m.y = pe.Var(bounds=(0, 2))
    m.disc = pe.Constraint(expr=m.x**2 <= 4 * most)
    m.cost = pe.Objective(expr=0.5 * m.x - a * m.x * m.y + b * (m.n - 1.3) ** 2)
    return m


@pytest.mark.parametrize("method", ["monolith", "auto", "jd2"])
def test_files_of_different_structures(tmp_path, method):
    paths = write_nl(tmp_path, {"a": uneven(2, 1), "b": uneven(0, 1, most=3), "c": uneven(3, 2), "d": uneven(2, 0)})
    with pytest.raises(ModelError, match="d.nl lacks the first-stage variable 'n'.*allow_unused"):
        read_nl(paths, ["x", "n"])
    jdnlp.save(read_nl(paths, ["x", "n"], [0.1, 0.2, 0.3, 0.4], allow_unused=True), tmp_path / "saved")
    result = jdnlp.solve(jdnlp.load(tmp_path / "saved"), method=method, rel_gap=1e-5, workers=1)
    assert result.objective == pytest.approx(1.5 - 6 * (0.2 + 0.9 + 0.8) + 0.09 * (0.1 + 0.2 + 0.6), rel=1e-4)
    assert result["y"] == pytest.approx([2, np.nan, 2, 2], nan_ok=True, abs=1e-3)


@pytest.mark.parametrize("a", [0, 1])
def test_first_stage_bounds_that_clash_are_infeasible(tmp_path, a):
    high = uneven(a, 1)
    high.x.setlb(3)
    assert solved(read_nl(write_nl(tmp_path, {"a": uneven(2, 1, most=2), "b": high}), "x")).status == "infeasible"


def test_integers_are_found_in_every_group_of_variables(tmp_path):
    m = pe.ConcreteModel()
    kinds = list(itertools.product(["both", "row", "cost", "linear"], ["real", "whole", "binary"]))
    domains = {"real": pe.Reals, "whole": pe.Integers, "binary": pe.Binary}
    m.x = pe.Var(kinds, domain=lambda m, _, kind: domains[kind], bounds=(0, 5))
    m.row = pe.Constraint(expr=sum(m.x[k] ** 2 if k[0] in ("both", "row") else m.x[k] for k in kinds) <= 500)
    m.cost = pe.Objective(expr=sum(m.x[k] ** 2 if k[0] in ("both", "cost") else m.x[k] for k in kinds))
    first = read_nl(write_nl(tmp_path, {"a": m}), "x")._program.first
    assert dict(zip(first.labels[:12], first.form.integer, strict=False)) == {
        f"x[{group},{kind}]": kind != "real" for group, kind in kinds
    }


@pytest.mark.parametrize(
    "function",
    [
        *(pe.exp, pe.log, pe.log10, pe.sqrt, pe.sin, pe.cos, pe.tan, pe.sinh, pe.cosh, pe.tanh),
        *(lambda x: abs(x - 2), lambda x: 2**x, lambda x: x**2.5, lambda x: 3 / (x + 1), lambda x: -(x**3)),
    ],
)
def test_each_function_has_pyomo_s_value(tmp_path, function):
    m = pe.ConcreteModel()
    m.x = pe.Var(bounds=(0.7, 0.7), initialize=0.7)
    m.cost = pe.Objective(expr=function(m.x))
    assert solved(read_nl(write_nl(tmp_path, {"a": m}), m.x)).objective == pytest.approx(pe.value(m.cost))


def by_hand(folder, expression):
    """AMPL writes some things that Pyomo does not."""
    header = "g3 1 1 0\n 1 0 1 0 0\n 0 1\n 0 0\n 0 1 0\n 0 0 0 1\n 0 0 0 0 0\n 0 1\n 0 0\n 0 0 0 0 1\n"
    body = "b\n0 2 3\nV1 1 0\n0 2\nn1\nO0 0\n" + "\n".join(expression.split()) + "\nk0\nG0 1\n0 0\n"
    (folder / "a.nl").write_text(header + body)
    (folder / "a.col").write_text("x\n")
    return [folder / "a.nl"]


@pytest.mark.parametrize(
    ("expression", "least"), [("o1 v1 s3", 2), ("o12 3 v0 l1 v1", 5), ("o11 2 v1 v0", 2), ("o6 n9 v1", 2)]
)
def test_what_only_ampl_writes(tmp_path, expression, least):
    assert solved(read_nl(by_hand(tmp_path, expression), ["x"])).objective == pytest.approx(least)


def test_an_operation_with_no_relaxation_is_named(tmp_path):
    with pytest.raises(ModelError, match=r"\.nl: the objective: fmod is not supported"):
        read_nl(by_hand(tmp_path, "o4 v0 n2"), ["x"])


def test_depth_needs_no_recursion(tmp_path):
    assert solved(read_nl(by_hand(tmp_path, "o0 v0 " * 20_000 + "n1"), ["x"])).objective == pytest.approx(40_001)
    with pytest.raises(ModelError, match="nested.* past the limit"):
        read_nl(by_hand(tmp_path, "o41 " * 5_000 + "v0"), ["x"])


def test_a_presolved_first_stage_variable_is_refused(tmp_path):
    paths = write_nl(tmp_path, {"a": plant(3), "b": plant(5)})
    pinned = plant(5)
    pinned.pin = pe.Constraint(expr=pinned.size == 4)
    with open(paths[1], "w") as nl, open(tmp_path / "b.row", "w") as row, open(tmp_path / "b.col", "w") as col:
        NLWriter().write(pinned, nl, row, col, symbolic_solver_labels=True, linear_presolve=True)
    with pytest.raises(ModelError, match="b.nl lacks the first-stage variable 'size'.*presolved"):
        read_nl(paths, DESIGN)


def test_a_scaling_suffix_changes_nothing(tmp_path):
    scaled = plant(8)
    scaled.scaling_factor = pe.Suffix(direction=pe.Suffix.EXPORT)
    scaled.scaling_factor[scaled.size] = scaled.scaling_factor[scaled.profit] = 10.0
    result = solved(read_nl(write_nl(tmp_path, {"a": scaled}), DESIGN))
    assert (result.objective, result["size"]) == pytest.approx((24.5, 8))


def ordered(kind, lower, gains, bounded):
    m = pe.ConcreteModel()
    m.x = pe.Var(range(4), bounds=(lower, 2) if bounded else (None, None))
    m.box = pe.Constraint(range(4), rule=lambda m, j: (lower, m.x[j], 2))
    m.size = pe.Var(bounds=(1, 1))
    m.few = pe.SOSConstraint(var=m.x, sos=kind, weights=dict(enumerate([0, 7, 2, 5])))
    m.gain = pe.Objective(expr=m.size + sum(gain * m.x[j] for j, gain in enumerate(gains)), sense=pe.maximize)
    return m


@settings(max_examples=12)
@given(
    st.sampled_from([1, 2]), st.sampled_from([-1, 0]), st.tuples(*[st.sampled_from([3, -4, 1, 5])] * 4), st.booleans()
)
def test_an_ordered_set_keeps_its_best_point_and_no_better_one(tmp_path_factory, kind, lower, gains, bounded):
    paths = write_nl(tmp_path_factory.mktemp("sos"), {"a": ordered(kind, lower, gains, bounded)})
    most = [max(lower * gains[j], 2 * gains[j]) for j in (0, 2, 3, 1)]
    best = max(sum(most[j : j + kind]) for j in range(4))
    assert solved(read_nl(paths, "size")).objective == pytest.approx(1 + best)


def test_an_ordered_set_of_the_first_stage_holds_for_all_scenarios(tmp_path):
    models = {"a": ordered(1, 0, (5, 1, 4, 1), True), "b": ordered(1, 0, (1, 5, 4, 1), True)}
    result = jdnlp.solve(read_nl(write_nl(tmp_path, models), "x"), workers=1)
    assert (result.objective, *result.x0) == pytest.approx((9, 0, 0, 2, 0), abs=1e-5)


@pytest.mark.parametrize("order", "<>")
def test_a_binary_file_is_read_like_its_text(tmp_path, order):
    for path in write_nl(tmp_path, {"a": plant(3), "b": ordered(2, -1, (3, 1, -4, 5), False), "c": case_a(2.5, 180)}):
        text = read_instance(path)
        path.write_bytes(content := binary_nl(path.read_text(), order))
        assert read_instance(path) == text
        path.write_bytes(content[:-3])
        with pytest.raises(ModelError, match="cut short"):
            read_instance(path)


def test_with_no_names_variables_go_by_position(tmp_path):
    paths = write_nl(tmp_path, {"a": plant(3), "b": plant(8), "c": uneven(2, 1)})
    names = paths[0].with_suffix(".col").read_text().split()
    expected = solved(read_nl(paths[:2], DESIGN)).objective
    for path in paths:
        path.with_suffix(".col").unlink()
    assert solved(read_nl(paths[:2], [f"v{names.index(name)}" for name in DESIGN])).objective == pytest.approx(expected)
    with pytest.raises(ModelError, match="no c.col .* do not have the same ones"):
        read_nl(paths, ["v0"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.profit.set_sense(pe.minimize), "minimises and the other maximises"),
        (lambda m: m.add_component("other", pe.Objective(expr=m.size)), "only one objective"),
    ],
)
def test_what_is_not_supported_is_named(tmp_path, change, message):
    change(other := plant(5))
    with pytest.raises(ModelError, match=message):
        read_nl(write_nl(tmp_path, {"a": plant(3), "b": other}), DESIGN)


def test_mistakes_in_the_call_and_the_files_are_named(tmp_path):
    (path,) = write_nl(tmp_path, {"a": plant(3)})
    for arguments, message in [
        (([path], ["siz"]), "'siz' is in none of the files.*size"),
        (([], DESIGN), "at least one scenario"),
        (([path], DESIGN, [0.5, 0.5]), "probabilities has shape"),
        (([path], DESIGN, {"b": 1}), "exactly the scenarios"),
        (([tmp_path / "b.nl"], DESIGN), "cannot read"),
    ]:
        with pytest.raises(ModelError, match=message):
            read_nl(*arguments)
    path.with_suffix(".col").write_text("size\nbuilt\n")
    with pytest.raises(ModelError, match="a.col has 2 names where 3 are needed"):
        read_nl([path], DESIGN)
    path.with_suffix(".col").unlink()
    with pytest.raises(ModelError, match="no .col file.*symbolic_solver_labels"):
        read_nl([path], DESIGN)
    path.write_bytes(b"b3 1 1 0\n\x00\x01")
    with pytest.raises(ModelError, match="binary"):
        read_nl([path], DESIGN)


def test_a_file_cut_at_any_line_is_refused(tmp_path):
    (path,) = write_nl(tmp_path, {"a": plant(3)})
    lines = path.read_text().splitlines(keepends=True)
    for count in range(len(lines)):
        path.write_text("".join(lines[:count]))
        with pytest.raises(ModelError, match="short|empty"):
            read_nl([path], DESIGN)


def test_a_row_of_the_first_defined_variable_gives_an_ordered_set_no_false_bounds():
    def row(tokens, linear):
        return Expression(tokens, [], linear)

    instance = Instance(dict.fromkeys("abs", False), {"a": (0, 9), "b": (0, 9), "s": (-5, 0)})
    instance.defined[0], instance.ordered_sets["set"] = row(("s",), {}), (1, (("a", 1), ("b", 2)))
    instance.rows["cap"], instance.sides["cap"] = row((0,), {"a": 1.0, "b": 1.0}), (-np.inf, 1)
    instance.objective = Expression((None,), [0.0], {"a": -1.0})
    assert solved(problem_of([instance], ["s"], np.ones(1), ["only"], str)).objective == pytest.approx(-6)
