"""The performance page. Every sentence and figure comes from the runs that were made, and others are left out."""

import math
from collections.abc import Callable, Iterator, Sequence

from benchmarks.contests import GOOD, NOISE, ROUNDING, Contest
from benchmarks.field import INSTANCES
from benchmarks.problems import instance
from benchmarks.runs import GAP, OURS, PATIENCE, PEERS, SOLVERS
from benchmarks.store import Store, this_code
from benchmarks.tables import MISSING, duration, listed, number, percent, table

PROFILE, SCALING = "performance-profile.png", "performance.png"
CHANGED = "jdnlp has changed since these runs: [The compiled engine](engine.md#speed) has its later times."
PUBLISHED = {25: -532.1, 36: -530.6, 49: -531.2, 64: -531.5, 81: -531.1, 100: -531.1}
TITLES = {
    "refinery": "crude selection",
    "pid": "PID tuning",
    "soft_pooling": "pooling with penalties",
    "investment": "knapsack recourse",
    "estimation": "parameter estimation",
    "alkylation": "alkylation plant",
    "reactor": "reactor and cooler",
    "treatment": "water treatment",
    "treatment_pipes": "water treatment with pipes",
    "exchangers": "heat exchangers",
    "mains": "water mains from a catalogue",
    "depots": "depots with concave handling",
    "gas_splits": "gas network by split fractions",
    "sslp_15_45": "server location (SIPLIB)",
    "loops": "water mains of any diameter",
    "pricing": "pricing",
    "cogeneration": "cogeneration with on/off recourse",
    "cascade": "reactors in series",
    "warehouses": "warehouses with concave freight",
    "case_a": "case study A",
    "contracts": "pooling with contracts",
    "gas": "gas network",
}


def title(problem: str) -> str:
    family = problem.rsplit("_", 1)[0]
    return TITLES.get(family, f"`{family}`")


def scenarios(contest: Contest) -> int:
    return instance(contest.problem).scenarios


def solvers_in(contests: Sequence[Contest]) -> list[str]:
    return [solver for solver in SOLVERS if any(solver in contest.answers for contest in contests)]


def profiled(contests: Sequence[Contest]) -> list[str]:
    """The solvers that were run on every problem, if there are two or more."""
    everywhere = [solver for solver in solvers_in(contests) if all(solver in c.answers for c in contests)]
    return everywhere if len(everywhere) > 1 else []


def _limits(store: Store, section: str) -> str:
    """One sentence: the usual limit, and each exception."""
    runs = store.made(section)
    limits = [run.limit for run in runs]
    usual, others = max(sorted(limits), key=limits.count), []
    for limit in sorted(set(limits) - {usual}):
        these = [run for run in runs if run.limit == limit]
        who = listed(dict.fromkeys(SOLVERS[run.solver] for run in these))
        problems = dict.fromkeys(run.problem for run in these)
        everywhere = len(problems) == len({run.problem for run in runs}) and len(these) % len(problems) == 0
        where = listed(f"{title(name)} with {instance(name).scenarios:,} scenarios" for name in problems)
        others.append(f"{limit:g} s for {who}" + f" on {where}" * (not everywhere))
    return f"The time limit is {'; '.join([f'{usual:g} s', *others])}."


def _outcomes(contests: Sequence[Contest]) -> tuple[list[str], list[list[str]]]:
    """A table's header and rows, with the fastest right answer in bold."""
    solvers, rows = solvers_in(contests), []
    for contest in contests:
        fastest = min(contest.answers, key=contest.seconds_to_close)
        won = {fastest} if contest.closed(fastest) and len(contest.answers) > 1 else set()
        cells = (f"**{contest.outcome(s)}**" if s in won else contest.outcome(s) for s in solvers)
        rows.append([title(contest.problem), f"{scenarios(contest):,}", number(contest.best, ".6g"), *cells])
    return ["problem", "scenarios", "best known", *map(SOLVERS.get, solvers)], rows


def suite(store: Store, contests: list[Contest]) -> Iterator[str]:
    yield "## Problems from across the field"
    unseen = [title(contest.problem) for contest in contests if instance(contest.problem).held_out]
    listed_here = sum(contest.problem in INSTANCES for contest in contests)
    held_out = f", except for {listed(unseen)}, which were held out" if unseen else ""
    yield (
        "The models are in `benchmarks/field`, with their sources, and every solver gets the same expressions. "
        + f"This is {listed_here} of the {len(INSTANCES)} instances there. " * (listed_here < len(INSTANCES))
        + f"jdnlp was developed on these problems{held_out}. {_limits(store, 'suite')}"
    )
    (header, rows), solvers = _outcomes(contests), solvers_in(contests)
    closed = (
        f"{sum(c.closed(solver) for c in tried)} of {len(tried)}"
        for solver in solvers
        for tried in [[contest for contest in contests if solver in contest.answers]]
    )
    total = ["closed", "", "", *closed]
    if "jdnlp" in solvers:
        header.append(f"jdnlp's first design within {GOOD:.0%}")
        for row, c in zip(rows, contests, strict=True):
            row.append(duration(c.seconds_to_good_design("jdnlp")) if "jdnlp" in c.answers else MISSING)
        total.append("")
    yield table(header, [*rows, total])
    if profiled(contests):
        yield f"![The share of the problems that each solver closes, by time and by final gap]({PROFILE})"


def losses(store: Store) -> Iterator[str]:
    contests = [contest for section in SECTIONS for contest in store.contests(section) if _contested(contest)]
    if not contests:
        return
    yield "## Where another solver does better"
    found = [(contest, loss) for contest in contests if (loss := contest.loss())]
    yield (
        f"jdnlp is behind on {len(found) or 'none'} of the {len(contests)} problems on this page that another solver "
        f"was run on. Times and gaps within {NOISE - 1:.0%} of each other count as a draw."
    )
    yield "\n".join(f"- **{title(c.problem)}, {scenarios(c):,} scenarios:** {loss}." for c, loss in found)


def _contested(contest: Contest) -> bool:
    return "jdnlp" in contest.answers and any(solver in PEERS for solver in contest.answers)


def scaling(store: Store, contests: list[Contest]) -> Iterator[str]:
    yield "## Time against scenarios"
    yield f"Case study A is the stochastic Haverly pooling problem of Ogbe and Li. {_limits(store, 'scaling')}"
    peers, rows = [solver for solver in solvers_in(contests) if solver in PEERS], []
    for contest in sorted(contests, key=scenarios):
        others = [contest.outcome(solver) for solver in peers]
        for solver in [solver for solver in OURS if solver in contest.answers] or ["jdnlp"]:
            figures = [MISSING] * 3
            if (answer := contest.answers.get(solver)) and answer.answered:
                share = answer.cpu[0] / sum(answer.cpu) if sum(answer.cpu) else math.nan
                figures = [percent(share), number(answer.largest, ",.0f"), number(answer.together, ",.0f")]
            where = SOLVERS[solver].removeprefix("jdnlp")
            label = f"{scenarios(contest):,}" + f",{where}" * bool(where)
            rows.append([label, contest.outcome(solver), *figures, *others])
            others = [""] * len(peers)
    header = "scenarios", "jdnlp", "parent's share of CPU time", "MiB, largest process", "MiB, all"
    yield table([*header, *map(SOLVERS.get, peers)], rows)
    apart = {"executor", "dask"} & set(solvers_in(contests))
    yield (
        "The parent is the process that calls `solve`. By default it takes scenario work too, which counts in its "
        "share. SCIP's solves in its child processes do not."
        + " An executor has a worker process for each core."
        * bool(apart)
    )
    if len(contests) > 1:
        yield f"![Time against the number of scenarios, for case study A]({SCALING})"
    if store.cluster:
        yield str(store.cluster)


def networks(store: Store, contests: list[Contest]) -> Iterator[str]:
    yield "## Contracts and the gas network"
    yield (
        "Both are in `jdnlp.examples`. Pooling with contracts is Li and Grossmann's, with binaries in both stages. The "
        "gas network is synthetic: it has the size of Ogbe and Li's case study B, whose data is not public. "
        + _limits(store, "networks")
    )
    yield table(*_outcomes(contests))


def paper(store: Store, contests: list[Contest]) -> Iterator[str]:
    yield "## The paper's method"
    yield f"`jd2` on case study A, beside the optima that Ogbe and Li publish. {_limits(store, 'paper')}"
    rows, with_default = [], "jdnlp" in solvers_in(contests)
    for contest in contests:
        figures = [MISSING] * 3
        if (answer := contest.answers.get("jd2")) and answer.answered:
            figures = [number(answer.objective, ".2f"), number(answer.bound, ".2f"), answer.iterations]
        times = map(contest.outcome, ["jd2", "jdnlp"][: 1 + with_default])
        rows.append([scenarios(contest), number(PUBLISHED[scenarios(contest)]), *figures, *times])
    header = "scenarios", "published", "objective", "bound", "iterations", "`jd2`", "the default method"
    yield table(header[: 6 + with_default], rows)


def _setups(peers: Sequence[str]) -> Iterator[str]:
    if "scip" in peers:
        yield "SCIP has its default settings and the extensive form. Building its model is not timed."
    if others := [peer for peer in peers if peer != "scip"]:
        from benchmarks.peers import SETUP

        yield from (SETUP[peer] for peer in others)


def method(store: Store) -> Iterator[str]:
    yield "## How this was measured"
    runs = {run: store.samples[run] for section in SECTIONS for run in store.made(section)}
    peers = [peer for peer in PEERS if any(run.solver == peer for run in runs)]
    paired = {sample.paired for run, found in runs.items() if run.solver in PEERS for sample in found}
    sharing = "two at a time, on one core each" if paired == {True} else "one or two at a time"
    facts = [
        f"{store.machine}.",
        "Each run has a fresh process. jdnlp has its default options and the machine to itself. Its time is the wall "
        "time of `solve`, with the start of its workers, and without stating the problem.",
        f"The other solvers use one thread, and ran {sharing if True in paired else 'one at a time'}." * bool(peers),
        *_setups(peers),
        _repeats([len(found) for found in runs.values()]),
        "Memory is a process's resident peak. That of all is the sum of their peaks, which counts shared pages again."
        * bool(store.made("scaling")),
        "`python -m benchmarks.report` measures and writes this page, and `benchmarks/measurements.json` holds every "
        "run. `python -m benchmarks.field NAME` solves one problem on your machine, beside SCIP.",
    ]
    yield "\n".join(f"- {fact}" for fact in facts if fact)


def _repeats(counts: Sequence[int]) -> str:
    if max(counts) == 1:
        return "Each figure is from a single run."
    medians = listed(f"{counts.count(n)} are medians of {n} runs" for n in sorted(set(counts) - {1}, reverse=True))
    single = f", and {counts.count(1)} are single runs" * (1 in counts)
    return f"Of the {len(counts)} results, {medians}{single}. Only runs that closed within a minute were repeated."


SECTIONS: dict[str, Callable[[Store, list[Contest]], Iterator[str]]] = {
    section.__name__: section for section in (suite, scaling, networks, paper)
}


def page(store: Store) -> str:
    bodies = {name: [*write(store, found)] for name, write in SECTIONS.items() if (found := store.contests(name))}
    parts = [*bodies.pop("suite", ()), *losses(store), *(text for body in bodies.values() for text in body)]
    legend = {
        "| gap ": "A gap is what was left at the time limit, as a share of the objective.",
        "| open ": '"open" is a design with no finite gap.',
        "| wrong ": f'"wrong" is a bound that rules out a known solution by more than {ROUNDING:.2%}.',
        "| overran ": f'"overran" is a run that had no answer {PATIENCE:g} s after its limit, and was stopped.',
    }
    opening = [f"A time on this page is how long a solver took to prove a gap of {GAP:.1%}."]
    opening += [CHANGED] * (store.code != this_code())
    opening += [meaning for cell, meaning in legend.items() if any(cell in part for part in parts)]
    return "\n\n".join(filter(None, ["# Performance", " ".join(opening), *parts, *method(store)])) + "\n"
