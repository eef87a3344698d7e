"""What a solve shares with the rest of the user's process and folder."""

import math
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pyscipopt
import pytest

import jdnlp
from jdnlp.base.budget import Budget
from jdnlp.solvers import isolation, scip_guards
from jdnlp.solvers.muting import muted
from relaxations import Form, Rows
from tests.processes import PATIENCE, ROOT

linux = pytest.mark.skipif(sys.platform != "linux", reason="it takes a fork, or the GNU C++ library")


def run(code):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=2 * PATIENCE)


@pytest.mark.parametrize("method", ["auto", "monolith"])
@pytest.mark.parametrize("line", ["halt_on_ampl_error yes", "linear_solver ma57", "output_file ipopt.log"])
def test_an_ipopt_opt_in_the_working_folder_is_not_read(monkeypatch, tmp_path, capfd, line, method):
    (tmp_path / "ipopt.opt").write_text(line + "\n")
    monkeypatch.chdir(tmp_path)
    assert jdnlp.solve(jdnlp.examples.haverly(2), method, workers=1, progress=False).status == "optimal"
    assert capfd.readouterr() == ("", "") and os.listdir() == ["ipopt.opt"]


def test_the_ipopt_in_scip_reads_our_options_and_orders_without_metis(monkeypatch, tmp_path):
    options, log = Path(scip_guards.ALWAYS["nlpi/ipopt/optfile"]).read_text(), tmp_path / "ipopt.log"
    (copy := tmp_path / "copy.opt").write_text(f'{options}output_file "{log}"\nfile_print_level 6\n')
    monkeypatch.setitem(scip_guards.ALWAYS, "nlpi/ipopt/optfile", str(copy))
    monkeypatch.setitem(scip_guards.ALWAYS, "heuristics/subnlp/freq", 1)
    jdnlp.solve(jdnlp.examples.haverly(2), "monolith", workers=1)
    assert "used permuting_scaling" in (text := log.read_text()) and "pivot_order 6" in text


@pytest.mark.parametrize(("size", "allowed"), [(100, True), (2000, False)])
def test_a_large_program_gets_no_multistart(size, allowed):
    form = Form.linear(np.zeros(size), np.ones(size), Rows.from_matrix(np.eye(size), 0.0, 1.0))
    assert ("heuristics/multistart/freq" not in scip_guards.precautions(form, restated=False)) == allowed


def test_importing_jdnlp_leaves_joblib_alone():
    pytest.importorskip("joblib")
    code = "import joblib, jdnlp, numpy as np; a = np.ones(300_000)\n"
    done = run(code + "joblib.Parallel(2)(joblib.delayed(np.sum)(a) for _ in range(20))")
    assert (done.returncode, done.stderr) == (0, "")


def test_a_later_import_of_joblib_leaves_our_workers_alone():
    pytest.importorskip("joblib")
    code = "from jdnlp.parallel.local import Worker; import joblib; worker = Worker(); worker.booted.result()\n"
    done = run(code + "print(type(worker.executor._context).__module__); worker.end()")
    assert (done.stdout, done.stderr) == ("loky.backend.context\n", "")


def complain():
    """Have SoPlex decline a tolerance."""
    lp = pyscipopt.LP()
    lp.setRealParam(pyscipopt.SCIP_LPPARAM.FEASTOL, 1e-12)


@linux
def test_only_the_complaints_of_soplex_are_muted_and_only_meanwhile(capfd):
    with muted():
        with muted():
            complain()
        complain()
        os.write(2, b"mine")
    assert capfd.readouterr().err == "mine"
    complain()
    assert "without GMP" in capfd.readouterr().err


@linux
def test_a_solve_does_not_print_them(capfd):
    fine = {"numerics/dualfeastol": 1e-12}
    assert jdnlp.solve(jdnlp.examples.haverly(1), "monolith", workers=1, scip_params=fine).status == "optimal"
    assert "GMP" not in "".join(capfd.readouterr())


@linux
def test_a_fork_beside_waiting_threads_is_no_cause_for_a_warning(monkeypatch):
    def fork(fork=os.fork):  # as from Python 3.12 on
        warnings.warn(f"This process (pid={os.getpid()}) is multi-threaded, use of fork()", DeprecationWarning, 2)
        return fork()

    monkeypatch.setattr(os, "fork", fork)
    monkeypatch.setattr(isolation, "_may_fork", lambda patience: True)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert isolation.isolated(lambda budget: os.getpid(), Budget()) != os.getpid()
    assert caught == []


@pytest.mark.parametrize(
    "params",
    [
        {"limits/nodes": math.inf},
        {"limits/nodes": 2**70},
        {"limits/solutions": 2**40},
        {"limits/gap": 10**400},
        {"limits/gap": math.nan},
        {"limits/gap": None},
        {"lp/pricing": ""},
        {3: 1},
    ],
)
def test_a_scip_parameter_past_its_type_is_a_model_error(params):
    with pytest.raises(jdnlp.ModelError, match="scip_params"):
        jdnlp.solve(jdnlp.examples.haverly(1), scip_params=params, workers=1)
