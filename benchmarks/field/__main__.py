"""Solves problems from across the field, beside other solvers.

python -m benchmarks.field [NAME ...] [--wide | --quick] [--limit S] [--solvers SOLVER ...] [--against FOLDER]

A name is a family and its scenarios, as in pid_3, or a family alone for its listed instances. "to 1%" is the time to
a design within 1% of the best known. MiB is the peak of the largest process. A bound that rules out a known solution
is marked WRONG. The exit status is 1 if jdnlp was wrong or gave no answer. --against adds the lines of another
checkout's jdnlp, as "other", in place of SCIP's.
"""

import argparse
import math
from collections.abc import Iterator, Sequence

from benchmarks import arguments
from benchmarks.contests import GOOD, Contest
from benchmarks.field import INSTANCES, QUICK, QUICK_LIMIT, WIDE
from benchmarks.runs import GAP, SOLVERS, Measured, Run, launch, launch_all
from benchmarks.tables import aligned, duration, number, percent

COLUMNS = {"problem": 22, "solver": 8, "status": 13, "best known": 10, "objective": 10, "bound": 11, "gap": 7}
COLUMNS |= {"time": 7, "to 1%": 7, "MiB": 5}


def _line(*cells: object) -> str:
    return aligned(cells, list(COLUMNS.values()), words=3)


def lines(contest: Contest) -> Iterator[str]:
    for solver, answer in contest.answers.items():
        status = "WRONG" if contest.wrong(solver) else answer.status
        values = map(number, (contest.best, answer.objective, answer.bound))
        times = map(duration, (answer.seconds, contest.seconds_to_good_design(solver)))
        yield _line(
            contest.problem, solver, status, *values, percent(answer.gap), *times, number(answer.largest, ".0f")
        )


def summary(contests: Sequence[Contest], solver: str) -> str:
    closed = [contest.seconds_to_close(solver) for contest in contests if contest.closed(solver)]
    near, wrong = sum(c.gap(solver) <= GOOD for c in contests), sum(c.wrong(solver) for c in contests)
    return (
        f"{solver}: closed {len(closed)} of {len(contests)}, in {duration(math.fsum(closed))} together; "
        f"{near} with a gap of at most {GOOD:.0%}; {wrong} wrong"
    )


def _check_heuristics(parser: argparse.ArgumentParser, names: Sequence[str]) -> None:
    from jdnlp.methods.auto.effort import HEURISTICS

    if unknown := [name for name in names if name not in HEURISTICS]:
        parser.error(f"there is no heuristic {unknown[0]!r}. The heuristics are {', '.join(HEURISTICS)}")


def main(argv: list[str] | None = None) -> int:
    parser = arguments.parser(__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="default: every instance that is not held out")
    add("--solvers", nargs="+", choices=SOLVERS, help="default: jdnlp scip")
    add("--against", type=arguments.checkout, metavar="FOLDER", help="also run the jdnlp of another checkout")
    suites = parser.add_mutually_exclusive_group().add_argument
    suites("--wide", action="store_true", help="the wide suite, in place of the problems of the performance page")
    suites("--quick", action="store_true", help=f"a few of the wide suite, by default for {QUICK_LIMIT:g} s each")
    add("--gap", type=arguments.positive, default=GAP, help=f"the relative gap that counts as closed (default: {GAP})")
    add("--without", action="append", default=[], metavar="HEURISTIC", help="switch one of auto's off; may be repeated")
    add("--held-out", action="store_true", help="also run the instances that nothing may be tuned on")
    add("--pair", action="store_true", help="run the other solvers two at a time, on one core each")
    if parser.parse_args(argv).quick:
        parser.set_defaults(limit=QUICK_LIMIT)
    options = parser.parse_args(argv)
    suite = QUICK if options.quick else WIDE if options.wide else INSTANCES
    names = arguments.problems(parser, options.names, options.data, options.held_out, suite)
    solvers = options.solvers or (["jdnlp"] if options.against else ["jdnlp", "scip"])
    if options.without:
        _check_heuristics(parser, options.without)

    solvers, contests = list(dict.fromkeys(solvers)), []
    answers: dict[str, dict[str, Measured]] = {name: {} for name in names}
    runs = [[Run(name, s, options.limit, options.gap, tuple(options.without)) for s in solvers] for name in names]
    print(_line(*COLUMNS), flush=True)
    for batch in [sum(runs, [])] if options.pair else runs:
        for run, answer in launch_all(batch, options.data, options.pair):
            (found := answers[run.problem])[run.solver] = answer
            if len(found) == len(solvers):
                found = {solver: found[solver] for solver in solvers}
                if options.against:
                    theirs = Run(run.problem, "jdnlp", options.limit, options.gap)
                    found["other"] = launch(theirs, options.data, options.against)
                contests.append(Contest(run.problem, found))
                print(*lines(contests[-1]), sep="\n", flush=True)
    shown = [*solvers, "other"] if options.against else solvers
    losses = [f"{contest.problem}: {loss}" for contest in contests if (loss := contest.loss())]
    print("", *(summary(contests, solver) for solver in shown), *losses, sep="\n")
    return int(any(contest.failed() for contest in contests))


if __name__ == "__main__":
    raise SystemExit(main())
