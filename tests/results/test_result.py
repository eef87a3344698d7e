import csv
import pickle
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import jdnlp
from jdnlp import CVaR, ModelError
from tests.planning import covering, farmer, in_matrices, stock

AWKWARD = ["<script>alert(1)</script>", "=1+1", "@SUM(A1)", "-2;=3", ' +4,"', r"$\nope$ é"]


@pytest.fixture(scope="module")
def solved():
    m = jdnlp.Model()
    size, flow = m.first_stage("size", 2, lb=[1, 2], ub=9), m.second_stage("flow", (2, 3), ub=99)
    need = m.parameter("need", (2, 3))
    m.subject_to(flow >= need)
    m.minimize(ca.sum1(size) + ca.sum1(ca.vec(flow)))
    data = np.arange(12.0).reshape(2, 2, 3)
    return jdnlp.solve(m.problem({"need": data}, [0.25, 0.75])), size, flow, need, data


def test_values_by_name_and_by_expression(solved):
    result, size, flow, need, data = solved
    result = pickle.loads(pickle.dumps(result))
    assert result["size"].tolist() == result.value(size).tolist() == result[size].tolist() == [1, 2]
    assert result["flow"] == pytest.approx(data) and result.value(need) == pytest.approx(data)
    assert result.value(flow.T @ size) == pytest.approx(data.transpose(0, 2, 1) @ [1, 2])
    assert result.value(size[0] * size[1]) == 2 == result.value(2.0)
    assert result.objectives == pytest.approx([18, 54]) and result.objective == pytest.approx(45)
    assert "flow" in result and "need" not in result


def test_what_is_not_in_the_model(solved):
    result = solved[0]
    with pytest.raises(KeyError, match="'size', 'flow'"):
        result["sise"]
    with pytest.raises(ModelError, match="ghost is not a symbol"):
        result.value(ca.SX.sym("ghost"))
    with pytest.raises(ModelError, match=r"result\['size'\]"):
        result.value("size")
    with pytest.raises(ModelError, match="no table 'flows'"):
        result.to_frame("flows")


def test_the_caller_cannot_change_a_result(solved):
    result = solved[0]
    for values in result.x0, result["size"], result["flow"], result.objectives:
        values[...] = -1
    assert result.x0.tolist() == [1, 2] and result["flow"].min() == pytest.approx(0)


def test_a_result_with_no_solution():
    result = jdnlp.solve(covering([200]))
    assert result.objective is result.x0 is result.x is result.y is result.violation is result.objectives is None
    for ask in lambda: result["size"], result.to_frame, lambda: result.to_frame("first_stage"):
        with pytest.raises(ModelError, match="the status is infeasible"):
            ask()
    assert result.to_frame("history")["objective"].isna().all()


def test_the_summary(solved):
    lines = [" ".join(line.split()) for line in str(solved[0]).splitlines()]
    assert lines[0].startswith("optimal") and {"objective 45", "first stage", "size [1 2]"} <= set(lines)
    averse = str(jdnlp.solve(farmer(CVaR(0.7, 0.25))))
    assert "0.75 × mean + 0.25 × mean of the worst 30%" in averse and "threshold" not in averse


def test_the_summary_says_whether_a_finite_bound_is_certified(solved):
    for certified, word in (True, "yes"), (False, "no"):
        assert f"certified  {word}:" in str(replace(solved[0], certified=certified))
    assert "certified" not in str(replace(solved[0], bound=-np.inf))


def test_results_that_a_release_stored_are_not_certified():
    folder = Path(__file__).parents[1] / "storage"
    assert pickle.loads((folder / "released" / "result.pickle").read_bytes()).certified is False
    assert jdnlp.load(folder / "version1" / "result.jdnlp").certified is False


def test_frames(solved):
    result, data = solved[0], solved[-1]
    frame = result.to_frame()
    assert frame.index.tolist() == ["0", "1"] and frame["probability"].tolist() == [0.25, 0.75]
    assert frame["flow[1,0]"].tolist() == frame["need[1,0]"].tolist() == data[:, 1, 0].tolist()
    assert frame["objective"] @ frame["probability"] == pytest.approx(result.objective)
    assert result.to_frame("first_stage")["value"].to_dict() == {"size[0]": 1, "size[1]": 2}
    assert result.to_frame("history")["bound"].iloc[-1] == result.bound
    assert result.to_frame("timings")["count"].to_dict() == {kind: t.count for kind, t in result.timings.items()}


def test_frames_of_scenarios_that_differ_in_size():
    frame = jdnlp.solve(in_matrices([2, 8])).to_frame()
    assert frame.columns.tolist() == ["objective", "x[0]", "x[1]", "y[0]", "y[1]"]
    assert frame["y[1]"].isna().tolist() == [True, False]


def test_a_users_name_is_not_overwritten():
    m = jdnlp.Model()
    m.minimize(2 * m.second_stage("objective", lb=3))
    assert jdnlp.solve(m.problem()).to_frame().loc["0"].to_dict() == {"probability": 1, "objective_": 6, "objective": 3}


def test_names_stay_text_in_csv(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    m = jdnlp.Model()
    m.minimize(m.second_stage("=cmd", lb=m.parameter("d")))
    result = jdnlp.solve(m.problem(jdnlp.ScenarioTable({"d": [-1.5] * 6}, None, AWKWARD)))
    result.to_csv(tmp_path / "out.csv")
    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    assert header[-1] == "'=cmd" and {row[-1] for row in rows} == {-1.5}
    names = result.problem.names
    assert [row[0] for row in rows] == [names[0], *("'" + name for name in names[1:5]), names[5]]
    with pytest.raises(ImportError, match=r"jdnlp\[pandas\]"):
        result.to_frame()


def test_names_stay_text_in_html():
    m = jdnlp.Model()
    size = m.first_stage(AWKWARD[0], lb=0, ub=1)
    m.subject_to(size >= m.parameter("d"), "<img src=x>")
    m.minimize(size)
    for most, expected in (1, [AWKWARD[0]]), (2, ["<img src=x>", "<b>"]):
        parser, tags, texts = HTMLParser(), set(), []
        parser.handle_starttag, parser.handle_data = lambda tag, _, tags=tags: tags.add(tag), texts.append
        parser.feed(jdnlp.solve(m.problem(jdnlp.ScenarioTable({"d": [0, most]}, None, ["a", "<b>"])))._repr_html_())
        assert not tags & {"script", "img", "b"} and all(name in "".join(texts) for name in expected)


@pytest.fixture
def axes():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_the_plot_of_bounds(solved, axes):
    best, bound = jdnlp.plots.bounds(solved[0], axes).lines
    assert (best.get_ydata()[-1], bound.get_ydata()[-1]) == (solved[0].objective, solved[0].bound)


def test_few_scenarios_are_bars_whose_names_stay_text(axes, tmp_path):
    result = jdnlp.solve(covering([1, 2, 3, 4, 5, 6], names=AWKWARD))
    jdnlp.plots.costs(result, axes).figure.savefig(tmp_path / "bars.png")
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([12, 11, 10, 9, 8, 7])
    assert axes.get_yticklabels()[0].get_text().startswith(AWKWARD[-1])


def test_many_scenarios_are_a_histogram_with_mean_and_tail(axes):
    result = jdnlp.evaluate(stock(np.arange(50.0), risk=CVaR(0.9, 0.5), sense=-1), [20])
    jdnlp.plots.costs(result, axes)
    assert sum(bar.get_height() for bar in axes.patches) == pytest.approx(1)
    assert np.mean([line.get_xdata()[0] for line in axes.lines]) == pytest.approx(result.objective)


def test_plots_with_no_solution(axes):
    assert "infeasible" in jdnlp.plots.bounds(jdnlp.evaluate(covering([1]), [200]), axes).get_title()
    with pytest.raises(ModelError, match="no solution"):
        jdnlp.plots.costs(jdnlp.solve(covering([200])), axes)
