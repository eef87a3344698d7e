import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import jdnlp
from jdnlp.cli import EXAMPLES, main
from tests.io.export.readers import scip_optimum
from tests.pooling.networks import spec, written

SMPS = {
    "cor": "NAME n\nROWS\n N cost\n L most\n G need\nCOLUMNS\n x cost 1 most 1\n x need 1\n y cost 3 need 1\n"
    "RHS\n rhs most 10 need 4\nENDATA\n",
    "tim": "TIME n\nPERIODS\n x most one\n y need two\nENDATA\n",
    "sto": "STOCH n\nINDEP DISCRETE\n rhs need 2 two 0.5\n rhs need 6 two 0.5\nENDATA\n",
}


@pytest.fixture
def run(capsys):
    def call(*words):
        code = main([*map(str, words), "--workers", "1", "--json"])
        return code, json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return call


def test_an_example_prints_its_plan_and_then_the_verdict(capsys):
    assert main(["example", "haverly", "--count", "2", "--workers", "1"]) == 0
    out = capsys.readouterr().out
    assert out.index("not built: A") < out.index("optimal:") < out.index("-528.") and "4 scenarios" in out
    assert "first stage" not in out


@pytest.mark.parametrize("name", EXAMPLES)
def test_no_time_leaves_no_solution_and_strict_json(run, name):
    code, answer = run("example", name, "--time-limit", 0)
    assert (code, answer["status"]) == (6, "time_limit")
    assert answer["objective"] is answer["bound"] is answer["gap"] is answer["first_stage"] is None


def test_a_network_file(run, tmp_path):
    data = spec()
    data["terminals"]["Y"]["demand"] = {"mean": 200, "sd": 10}
    options = "--count", 2, "--formulation", "pq", "--method", "monolith", "--gap", 1e-6
    code, answer = run("solve", written(tmp_path, data), *options, "--plot", tmp_path / "plan.svg")
    assert (code, answer["scenarios"], answer["method"]) == (0, 2, "monolith")
    assert answer["objective"] == pytest.approx(-400, rel=1e-5)
    assert next(unit["flow"] for unit in answer["units"] if unit.get("name") == "Y") == pytest.approx([185, 215])
    assert "<svg" in (tmp_path / "plan.svg").read_text()


@pytest.mark.parametrize("name", ["small.cor", "small.sto", "small"])
def test_smps_files(run, tmp_path, name):
    for suffix, text in SMPS.items():
        (tmp_path / f"small.{suffix}").write_text(text)
    code, answer = run("solve", tmp_path / name)
    assert code == 0 and answer["objective"] == pytest.approx(6) and answer["first_stage"] == {"x": pytest.approx(6)}


def test_saved_problems_and_results(run, tmp_path):
    jdnlp.save(jdnlp.examples.haverly(1), tmp_path / "problem.bin")
    for words in (tmp_path / "problem.bin", "--save", tmp_path / "result.jdnlp"), (tmp_path / "result.jdnlp",):
        code, answer = run("solve", *words)
        assert code == 0 and answer["objective"] == pytest.approx(-547.14, rel=1e-3)


def test_an_infeasible_network_names_the_rows(run, tmp_path):
    data = spec()
    data["terminals"]["Y"] |= {"min_flow": 10, "max_quality": {"sulfur": 0.5}}
    code, answer = run("solve", written(tmp_path, data))
    assert (code, answer["status"]) == (3, "infeasible")
    assert {"max sulfur of Y", "min_flow of Y"} <= {row["name"] for row in answer["conflict"]["rows"]}


def test_an_unbounded_network(run, tmp_path):
    data = {"sources": {"S": {}}, "terminals": {"T": {"price": 1}}, "pipes": [{"from": "S", "to": "T"}]}
    code, answer = run("solve", written(tmp_path, data))
    assert (code, answer["status"]) == (4, "unbounded")


@pytest.mark.parametrize(("status", "code"), [("time_limit", 5), ("stalled", 5), ("interrupted", 130)])
def test_an_early_stop_still_reports_its_solution(run, monkeypatch, status, code):
    stopped = replace(jdnlp.solve(jdnlp.examples.haverly(1), "monolith"), status=jdnlp.Status(status))
    monkeypatch.setattr(jdnlp, "solve", lambda *_, **__: stopped)
    found, answer = run("example", "haverly", "--count", 1)
    assert (found, answer["objective"]) == (code, stopped.objective)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "absent.json"], "cannot read absent.json"),
        (["solve", "absent.cor"], "absent.cor"),
        (["solve", "."], "cannot read"),
        (["solve", "broken.jdnlp"], "broken.jdnlp"),
        (["solve", "model.nl"], "read_nl"),
        (["example", "contracts", "--count", 4], "1, 2 or 3"),
        (["example", "haverly", "--count", 10**4], "limit"),
        (["example", "contracts", "--plot", "a.png"], "--plot is for networks only"),
        (["example", "haverly", "--save", "absent/result.jdnlp"], "cannot write"),
        (["example", "haverly", "--plot", "plan.txt"], "a picture's name ends in"),
        (["example", "haverly", "--save", "a", "--checkpoint", "./a"], "--save would overwrite --checkpoint"),
    ],
)
def test_bad_input_gets_a_message(run, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.jdnlp").write_bytes(b"PK\x03\x04")
    code, answer = run(*words)
    assert (code, answer["status"]) == (2, "error") and message in answer["error"]


def test_the_input_is_not_overwritten(run, tmp_path):
    path = written(tmp_path, spec())
    before = Path(path).read_bytes()
    assert run("solve", path, "--save", path)[0] == 2 and Path(path).read_bytes() == before


@pytest.mark.parametrize("option", [["--gap", "nan"], ["--gap", "1%"], ["--workers", "0"], ["--method", "best"]])
def test_a_bad_option_is_named(capsys, option):
    with pytest.raises(SystemExit, match="2"):
        main(["example", "haverly", *option])
    assert f"argument {option[0]}" in capsys.readouterr().err


def test_the_module_runs_on_a_terminal_that_lacks_the_letters(tmp_path):
    command = [sys.executable, "-m", "jdnlp", "solve", written(tmp_path, spec() | {"name": "北海"})]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, "") and "optimal:" in done.stdout


MODEL = """
import jdnlp
from prices_beside import PRICE

print("stating the model")
m = jdnlp.Model()
size, sold = m.first_stage("size", lb=0, ub=200), m.second_stage("sold", lb=0, ub=m.parameter("demand"))
m.subject_to(sold <= size)
m.maximize(PRICE * sold - size)
{}
if __name__ == "__main__":
    raise RuntimeError
"""


def solve_python(tmp_path, capsys, line):
    (tmp_path / "prices_beside.py").write_text("PRICE = 3")
    (tmp_path / "model.py").write_text(MODEL.format(line))
    code = main(["solve", str(tmp_path / "model.py"), "--json", "--workers", "1"])
    return code, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "line", ["problem = m.problem({'demand': [40, 120]})", "problem = lambda: m.problem({'demand': [60]})"]
)
def test_a_python_file_defines_the_problem(tmp_path, capsys, line):
    code, answer = solve_python(tmp_path, capsys, line)
    assert code == 0 and answer["objective"] == pytest.approx(120)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "`problem` is not defined"),
        ("problem = m", "`problem` is a Model"),
        ("problem = m.problem({'demnad': [1]})", "model.py, line 10: "),
        ("problem = 1 / 0", "line 10: ZeroDivisionError"),
        ("problem = (", "SyntaxError"),
        ("raise SystemExit(0)", "exits before"),
    ],
)
def test_a_fault_in_a_python_file_is_bad_input(tmp_path, capsys, line, message):
    code, answer = solve_python(tmp_path, capsys, line)
    assert code == 2 and message in answer["error"]


def test_an_smps_problem_is_sampled(run, tmp_path, capsys):
    for suffix, text in SMPS.items():
        (tmp_path / f"n.{suffix}").write_text(text)
    words = "solve", tmp_path / "n.cor", "--sample", 7
    code, answer = run(*words, "--seed", 3, "--batches", 3)
    drawn = jdnlp.solve(jdnlp.read_smps(words[1], sample=7, seed=3))
    assert (code, answer["scenarios"], answer["sample"]) == (0, 7, 7) and 0 <= answer["loss"] < 10
    assert answer["objective"] == pytest.approx(drawn.objective) and run(*words)[1]["loss"] is None
    assert main([*map(str, words), "--batches", "2"]) == 0
    out = capsys.readouterr().out
    assert "hold for these 7 draws" in out and "loses at most" in out
    assert run(*words[:2], "--batches", 3) == (2, {"status": "error", "error": "--batches needs --sample"})
    assert "SMPS files only" in run("solve", written(tmp_path, spec()), "--sample", 3)[1]["error"]


def test_export_takes_what_solve_does_and_examples(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for suffix, text in SMPS.items():
        Path(f"small.{suffix}").write_text(text)
    Path("model.py").write_text(MODEL.replace("from prices_beside import PRICE", "PRICE = 3").format(
        "problem = m.problem({'demand': [10, 20]})"
    ))  # fmt: skip
    jdnlp.save(jdnlp.solve(jdnlp.read_smps("small"), workers=1), "result.jdnlp")
    for words, optimum in [
        (["small.cor", "a.lp"], 6),
        (["result.jdnlp", "b.mps"], 6),
        (["model.py", "c.nl"], 25),
        ([str(written(tmp_path, spec())), "d.nl", "--formulation", "pq"], -400),
        (["haverly", "e.nl", "--count", "1"], -547.14),
    ]:
        assert main(["export", *words]) == 0 and capsys.readouterr().out.startswith(f"wrote {words[1]}")
        assert scip_optimum(words[1]) == pytest.approx(optimum, rel=1e-3)
    assert main(["export", "small", "f.nl", "--sample", "7"]) == 0 and len(Path("f.col").read_text().split()) == 8


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["small.sto", "small.mps"], "would overwrite the input, small.mps"),
        (["small.sto", "a.gms"], "must end in .nl, .mps or .lp"),
        (["small.sto", "a.nl", "--count", "2"], "--count is for networks only"),
        (["haverly", "a.lp", "--count", "1"], "for linear problems"),
        (["haverly", "absent/a.nl", "--count", "1"], "absent/a.nl"),
    ],
)
def test_export_refuses_with_a_message_and_writes_nothing(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    files = {f"small.{suffix.replace('cor', 'mps')}": text for suffix, text in SMPS.items()}
    for name, text in files.items():
        Path(name).write_text(text)
    assert main(["export", *words]) == 2 and message in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files
