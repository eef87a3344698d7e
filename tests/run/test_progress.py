import io
import sys
from types import SimpleNamespace

import pytest

import jdnlp
from jdnlp.run import progress
from tests.processes import pooled


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_it_is_silent_off_a_terminal(capfd):
    jdnlp.solve(pooled(2), "monolith")
    assert capfd.readouterr() == ("", "")


def test_forced_into_a_log_it_writes_plain_lines(capsys):
    result = jdnlp.solve(pooled(2), "monolith", progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "\r" not in err and len(err.splitlines()) == 2
    assert all(part in err.splitlines()[-1] for part in ("optimal", f"objective {result.objective:.7g}", "gap 0."))


@pytest.mark.parametrize("wanted", [None, False])
def test_a_terminal_gets_one_line_unless_it_is_refused(monkeypatch, wanted):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    jdnlp.solve(pooled(2), "monolith", progress=wanted)
    assert terminal.getvalue().count("\n") == ("optimal" in terminal.getvalue()) == (wanted is None)


def test_a_notebook_gets_a_bar_over_the_scenarios(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None)))
    display = progress.Progress(None)
    display.report("LS", 30, 100)
    display.show(jdnlp.State(iteration=3, lower=-12.5))
    line = capsys.readouterr().out
    assert all(part in line for part in ("\r00:00", "it 3", "LS", "bound -12.5", "█", "30/100"))


def test_a_closed_stream_does_not_end_the_solve(monkeypatch):
    monkeypatch.setattr(sys, "stderr", closed := Terminal())
    closed.close()
    assert jdnlp.solve(pooled(2), progress=True).status == "optimal"
