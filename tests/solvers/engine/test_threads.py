import threading

import pytest

from jdnlp.base.budget import Budget
from jdnlp.solvers.engine.threads import share_out


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 2, 700])
def test_each_piece_is_done_once(count, threads):
    done = []

    def run(i, end, allowance):
        done.append(i)
        return i + 1

    share_out(lambda: run, count, threads, Budget())
    assert sorted(done) == list(range(count))


def test_an_interrupt_while_the_caller_waits_stops_the_other_threads(monkeypatch):
    caller, taken, helpers, join = threading.current_thread(), threading.Event(), set(), threading.Thread.join

    def run(i, end, allowance):
        if threading.current_thread() is caller:
            return i + 1 if i == 0 or taken.wait() else i
        helpers.add(threading.current_thread())
        taken.set()
        return i

    def interrupted(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, "join", interrupted)
    with pytest.raises(KeyboardInterrupt):
        share_out(lambda: run, 3, 2, budget := Budget())
    join(helper := helpers.pop(), 30)
    stopped = not helper.is_alive()
    budget.cancel()
    assert stopped
