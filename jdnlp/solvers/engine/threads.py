"""Shares pieces of compiled work out among threads. Each piece is done by itself, so their number changes no answer."""

import threading
from collections.abc import Callable, Iterator

from jdnlp.base.budget import Budget

FIRST_SLICE, SLICE = 5e5, 2e7
"""Nanoseconds of counted work: what the caller does alone before it starts threads, and between looks at the clock."""
Runner = Callable[[int, int, float], int]
"""Works on pieces i, …, end - 1 for a slice, and gives the first one that is not finished."""


def share_out(runner: Callable[[], Runner], count: int, threads: int, budget: Budget) -> None:
    """Do all pieces, or what there is time for. Each thread makes a runner of its own."""
    length = max(1, count // (64 * threads))
    starts: Iterator[int] = iter(range(0, count, length))
    helpers, errors = list[threading.Thread](), list[BaseException]()
    lock = threading.Lock()

    def work(first: bool) -> None:
        try:
            run, alone, i, end = runner(), first and threads > 1, 0, 0
            while budget.remaining and not errors:
                if i == end:
                    with lock:
                        i = next(starts, count)
                    if i == (end := min(i + length, count)):
                        return
                i = run(i, end if not alone else i + 1, FIRST_SLICE if alone else SLICE)
                if alone and end < count:
                    for _ in range(min(threads, count) - 1):
                        (helper := threading.Thread(target=work, args=(False,))).start()
                        helpers.append(helper)
                alone = False
        except BaseException as error:  # Ctrl-C too, so that the others stop
            errors.append(error)

    work(True)
    try:
        for helper in helpers:
            helper.join()
    except BaseException as error:  # the helpers see it, and end with their slices
        errors.append(error)
    if errors:
        raise errors[0]
