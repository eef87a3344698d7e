"""Compares this checkout's jdnlp with another's. The runs alternate, so a change in the machine's load hits both.

python -m benchmarks.compare --against FOLDER NAME ... [--repeats N]

A name is a family and its scenarios, as in case_a_1024, contracts_27, gas_25 or pid_3. Both checkouts get this one's
statement of the problem. The speed-up is the other's time over this one's, if both close.
"""

from pathlib import Path

from benchmarks import arguments
from benchmarks.contests import Contest
from benchmarks.runs import OURS, ROOT, Measured, Run, launch, median
from benchmarks.tables import MISSING, aligned, duration, number

COLUMNS = {"problem": 20, "this": 11, "other": 11, "speed-up": 8, "this, CPU": 9, "other, CPU": 10}
COLUMNS |= {"this, MiB": 9, "other, MiB": 10}


def interleaved(run: Run, other: Path, repeats: int, data: Path | None) -> Contest:
    samples: dict[str, list[Measured]] = {"this": [], "other": []}
    turns = [("this", ROOT), ("other", other)]
    for _ in range(repeats):
        for name, checkout in turns:
            samples[name].append(launch(run, data, checkout))
        turns.reverse()
    return Contest(run.problem, {name: median(found) for name, found in samples.items()})


def cells(contest: Contest) -> list[str]:
    this, other = answers = contest.answers.values()
    closed = all(map(contest.closed, contest.answers))
    return [
        contest.problem,
        *map(contest.outcome, contest.answers),
        f"{other.seconds / this.seconds:.2f}×" if closed else MISSING,
        *(duration(sum(answer.cpu)) if answer.answered else MISSING for answer in answers),
        *(number(answer.together, ",.0f") for answer in answers),
    ]


def main(argv: list[str] | None = None) -> int:
    parser = arguments.parser(__doc__)
    parser.add_argument("names", nargs="+", metavar="NAME")
    parser.add_argument("--against", type=Path, required=True, metavar="FOLDER", help="another checkout of jdnlp")
    parser.add_argument("--repeats", type=arguments.count, default=1, metavar="N", help="show the median of N runs")
    parser.add_argument("--solver", choices=OURS, default="jdnlp")
    options = parser.parse_args(argv)
    if not (options.against / "jdnlp" / "__init__.py").is_file():
        parser.error(f"{options.against} is no checkout of jdnlp: it has no jdnlp/__init__.py")
    names = arguments.problems(parser, options.names, options.data, held_out=True)

    widths, failed = list(COLUMNS.values()), False
    print(aligned(COLUMNS, widths), flush=True)
    for name in names:
        contest = interleaved(Run(name, options.solver, options.limit), options.against, options.repeats, options.data)
        print(aligned(cells(contest), widths), flush=True)
        failed |= contest.failed(["this"])
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
