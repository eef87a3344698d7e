import io
import re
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
    assert out == "" and "\r" not in err and "preparing" in err.splitlines()[0]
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
    assert all(part in line for part in ("\r00:00", "iteration 3", "bounding scenarios", "bound -12.5", "█", "30/100"))


@pytest.mark.parametrize("method", ["auto", "jd1", "jd2", "monolith"])
def test_no_kind_of_work_is_shown_by_the_papers_tag(method):
    result = jdnlp.solve(pooled(3), method, shortcut=False, workers=1, iteration_limit=4)
    kinds = {*result.timings, *(record.step for record in result.history)}
    assert kinds and not [kind for kind in kinds if re.search("[A-Z]", progress.in_words(kind))]


def test_a_new_kind_of_work_is_shown_as_it_is():
    assert progress.in_words("bounds on flows") == "bounds on flows"
    assert progress.in_words("LS sample") == progress.in_words("LS")


def test_a_log_says_every_few_seconds_what_a_long_step_is_doing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "time", clock := SimpleNamespace(monotonic=lambda: 0))
    display = progress.Progress(True)
    for second in range(10):
        clock.monotonic = lambda second=second: second
        display.report("PP", second, 10)
        display.show(jdnlp.State())
    lines = capsys.readouterr().err.splitlines()
    assert [line.split("  ")[-1] for line in lines] == [f"trying a design {done}/10" for done in (0, 3, 6, 9)]


def test_a_narrow_terminal_keeps_the_gap_and_the_work(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "_columns", lambda stream: 60)
    progress.Progress(None).show(jdnlp.State(step="LS", lower=-12.5))
    assert terminal.getvalue() == "\r00:00  objective -  bound -12.5  gap -  bounding scenarios"


def test_a_closed_stream_does_not_end_the_solve(monkeypatch):
    monkeypatch.setattr(sys, "stderr", closed := Terminal())
    closed.close()
    assert jdnlp.solve(pooled(2), progress=True).status == "optimal"
