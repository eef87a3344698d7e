"""The best of several local searches on one sample."""

from collections.abc import Iterable

import numpy as np

from jdnlp.base.work import metered
from jdnlp.methods.context import Context
from jdnlp.methods.heuristics.descent import descended
from jdnlp.methods.heuristics.samples import Sample
from jdnlp.subproblems.local import Local
from relaxations.form import Array

SAME = 1e-5
"""Local optima whose costs differ by less than this share are taken for one."""
EMPTY_HANDED = 2.0
"""The further work that is spent on starts while none has given a design."""


def is_cheaper(found: Local, than: float) -> bool:
    return found.cost < (than - SAME * abs(than) if than < np.inf else than)


def best_of(
    context: Context, sample: Sample, best: Local | None, starts: Iterable[Array], work: float, settle: bool
) -> Local | None:
    """No start is taken once the work is spent, or if it may `settle`, once the best recurs."""
    with metered() as meter:
        for start in starts:
            if meter.spent > work + (EMPTY_HANDED if best is None else 0.0):
                break
            if (found := descended(context, sample, start)) is None:
                continue
            if best is None or is_cheaper(found, best.cost):
                best = found
            elif settle and not is_cheaper(best, found.cost):
                break
    return best
