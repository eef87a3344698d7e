"""Names, bounds and refusals."""

import sys
from datetime import date

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jdnlp
from jdnlp import ModelError
from jdnlp.io.export import names
from tests.io.export.readers import exported, in_highs, in_scip, scip_optimum
from tests.planning import farmer, in_matrices

AWKWARD = ["a b", "a_b", "a-b", "a\nb", " a", "a", "a]", "x,y", "1st", "é", "水", "$*\\:<=", "'", "z" * 300, "z" * 301]
KEYWORDS = ["end", "st", "free", "inflow", "nan", "e1", "max", "RHS", "NAME", "MARKER", "bounds", "objective", "load"]


def plant():
    m = jdnlp.Model()
    size = m.first_stage("size", ["chp", "boiler"], lb=0, ub=6, initial={"chp": 2.5})
    flow = m.second_stage("flow", (["chp", "boiler"], [date(2030, 1, 1), 7]), lb=0, ub=9)
    m.subject_to(size["chp"] + size["boiler"] <= 10, name="site")
    m.subject_to(flow["chp"] + flow["boiler"] >= m.parameter("load"), name="heat")
    m.subject_to(flow[:, 7] <= size, name="capacity")
    m.minimize(size["chp"] ** 0.6 + size["boiler"] + flow["boiler", 7])
    return m.problem({"mild": {"load": 1}, "harsh": {"load": 8}})


def test_an_nl_file_has_the_users_names_and_hints(tmp_path):
    path = exported(plant(), tmp_path, "nl")
    columns, rows = (path.with_suffix(suffix).read_text().splitlines() for suffix in (".col", ".row"))
    assert columns[:3] == ["size[chp]", "size[boiler]", "flow[mild,chp,2030-01-01]"] and len(columns) == 10
    assert {"site", "heat[harsh,1]", "capacity[mild,boiler]"} < set(rows) and rows[-1] == "objective"
    assert "\nx1\n0 2.5\n" in path.read_text() and path.read_text().count("n0.6\n") == 1
    back = jdnlp.solve(jdnlp.read_nl([path], first_stage=["size"]), workers=1)
    assert [back["size[chp]"], back["flow[harsh,boiler,7]"][0]] == pytest.approx([6, 2], abs=1e-2)


def test_a_pyomo_model_has_the_users_names_labels_and_hints():
    model = jdnlp.to_pyomo(plant())
    assert isinstance(model, pyo.ConcreteModel) and model.size.extract_values() == {"chp": 2.5, "boiler": None}
    assert model.flow["harsh", "chp", date(2030, 1, 1)].bounds == (0, 9) and model.site.ub == 10
    assert ("harsh", 1) in model.heat and ("mild", "boiler") in model.capacity and model.objective.sense == pyo.minimize


def test_the_matrix_form_goes_by_its_letters():
    model = jdnlp.to_pyomo(in_matrices([2, 8]))
    assert list(model.x0) == [0] and ("1", 1) in model.x and list(model.y) == [("0", 0), ("1", 0), ("1", 1)]


@pytest.mark.parametrize("kind", ["nl", "mps", "lp", "pyomo"])
def test_awkward_names_stay_apart(kind, tmp_path):
    m, words = jdnlp.Model(), AWKWARD + KEYWORDS
    variables = [m.first_stage(word, ub=99, integer=True) for word in words]
    labelled = m.second_stage("y", [*AWKWARD, ("p", 1), None])
    for k, (word, variable) in enumerate(zip(words, variables, strict=True)):
        m.subject_to(variable >= k + 0.5, name=word)
        m.subject_to(variable <= 50, name=word)
    m.subject_to(labelled >= m.parameter("d"), name="y")
    m.minimize(sum(variables) + np.ones((1, len(AWKWARD) + 2)) @ labelled)
    problem = m.problem(jdnlp.ScenarioTable({"d": [1, 2, 3]}, None, ["a b", "a_b", "a,b"]))
    path, optimum = exported(problem, tmp_path, kind), sum(range(len(words) + 1)) + 2 * (len(AWKWARD) + 2)
    assert scip_optimum(path) == pytest.approx(optimum)
    if kind in ("mps", "lp"):
        assert in_highs(path).getObjectiveValue() == pytest.approx(optimum) and path.read_text().isascii()
    if kind == "nl":
        back = jdnlp.solve(jdnlp.read_nl([path], first_stage=["a b"]), workers=1)
        assert [back.objective, back["a b"], back["水"][0]] == pytest.approx([optimum, 1, 11])
    if kind == "pyomo":
        model = jdnlp.to_pyomo(problem)
        assert model.load_.ub == model._1st.ub == 99 and ("a,b", "x,y") in model.y


@pytest.mark.parametrize("kind", ["nl", "pyomo"])
def test_a_users_name_may_be_one_that_the_export_adds(kind, tmp_path):
    m = jdnlp.Model()
    x, excess = m.first_stage("CVaR_threshold", 2, lb=-5, ub=5), m.second_stage("CVaR_excess", lb=m.parameter("d"))
    m.subject_to(x >= np.array([1, 2]), name="domain")
    m.minimize(x[0] ** 1.5 + x[1] + excess, risk=jdnlp.CVaR(0.5, 1))
    assert scip_optimum(exported(m.problem({"d": [1, 4]}), tmp_path, kind)) == pytest.approx(7, rel=1e-4)


@given(st.lists(st.text("ab _[2é\n", min_size=1, max_size=3), max_size=30))
def test_spellings_are_distinct_and_leave_safe_names_alone(texts):
    for safe in names.for_nl, names.for_mps, names.for_lp:
        spelt = names.spelt(texts, safe)
        assert len(set(spelt)) == len(texts) and all(safe(name) == name for name in spelt)
        assert all(spelt[texts.index(text)] == text for text in texts if safe(text) == text)


@pytest.mark.parametrize("kind", ["nl", "mps", "lp"])
def test_bounds_and_integers_come_through_digit_for_digit(kind, tmp_path):
    boxes = [(-np.inf, np.inf), (-np.inf, -2), (0, np.inf), (-3, -1), (0, 1), (2, 2), (-1e30, 1e20)]
    declared = {f"x{k}": (*box, k % 2 == 0) for k, box in enumerate(2 * boxes)} | {"v": (1e-5 / 3, 1e9 / 7, False)}
    m = jdnlp.Model()
    for name, (lb, ub, integer) in declared.items():
        last = m.first_stage(name, lb=lb, ub=ub, integer=integer)
    m.maximize(-last - 4)
    model = in_scip(exported(m.problem(), tmp_path, kind))
    found = {v.name: (v.getLbOriginal(), v.getUbOriginal(), v.vtype() != "CONTINUOUS") for v in model.getVars()}
    assert {name: found[name] for name in declared} == {
        name: (max(lb, -1e20), min(ub, 1e20), integer) for name, (lb, ub, integer) in declared.items()
    }
    assert model.getObjVal() == pytest.approx(-4 - 1e-5 / 3, abs=1e-9)


@pytest.mark.parametrize("kind", ["mps", "lp"])
def test_a_linear_format_refuses_a_term_by_name_and_leaves_the_old_file(kind, tmp_path):
    (path := tmp_path / f"problem.{kind}").write_text("old")
    with pytest.raises(ModelError, match=r"the objective holds size\[chp\]\*\*0.6. Export to .nl"):
        jdnlp.export(plant(), path)
    m = jdnlp.Model()
    x, y = m.first_stage("x", lb=0, ub=1), m.second_stage("y", lb=0, ub=1)
    m.subject_to(x * y >= m.parameter("d"), name="area")
    m.minimize(x)
    with pytest.raises(ModelError, match=r"area\[low\] holds x\*y\[low\]"):
        jdnlp.export(m.problem({"low": {"d": 0.1}, "high": {"d": 0.2}}), path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_wrong_arguments(tmp_path):
    problem, path = farmer(), tmp_path / "farmer.nl"
    for arguments, message in [
        ((problem, tmp_path / "farmer.gms"), "must end in .nl, .mps or .lp.*to_pyomo"),
        ((problem, tmp_path), "a folder"),
        ((problem, 3), "path of a file"),
        ((path, problem), "the problem first"),
        ((jdnlp.Model(), path), r"call its problem\(...\)"),
        ((jdnlp.solve(problem, workers=1), path), "pass its .problem"),
    ]:
        with pytest.raises(ModelError, match=message):
            jdnlp.export(*arguments)
    with pytest.raises(FileNotFoundError, match="farmer.nl"):
        jdnlp.export(problem, tmp_path / "missing" / "farmer.nl")
    path.with_suffix(".row").mkdir()
    with pytest.raises(ModelError, match="farmer.row is a folder"):
        jdnlp.export(problem, path)
    assert [file.name for file in tmp_path.iterdir()] == ["farmer.row"]


def test_files_need_no_pyomo(tmp_path, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("jdnlp.io.export")]:
        monkeypatch.delitem(sys.modules, name)
    for name in [name for name in sys.modules if name.partition(".")[0] == "pyomo"]:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setattr(jdnlp.io, "export", None, raising=False)
    assert all(exported(farmer(), tmp_path, kind).stat().st_size for kind in ("nl", "MPS", "lp"))
    with pytest.raises(ImportError, match=r"jdnlp\[pyomo\]"):
        jdnlp.to_pyomo(farmer())


@pytest.mark.parametrize("name", ["plant.nl", "plant.MPS", "plant.lp.gz"])
def test_save_warns_of_another_formats_extension(name, tmp_path):
    with pytest.warns(UserWarning, match="jdnlp.export") as caught:
        jdnlp.save(farmer(), tmp_path / name)
    assert caught[0].filename == __file__ and jdnlp.load(tmp_path / name).names == farmer().names
