"""The sections of the performance page. Each asks for the runs that it needs, and gives its paragraphs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from benchmarks import smps as siplib
from benchmarks.tables import Measured, number, percent, table

PUBLISHED = {5: -532.1, 6: -530.6, 7: -531.2, 8: -531.5, 9: -531.1, 10: -531.1}
POOLING = {
    "haverly1": -400, "haverly2": -600, "haverly3": -750, "bental4": -450, "bental5": -3500, "foulds2": -1100,
    "foulds3": -8, "foulds4": -8, "foulds5": -8, "adhya1": -549.803, "adhya2": -549.803, "adhya3": -561.045,
    "adhya4": -877.646, "rt2": -4391.826,
}  # fmt: skip
GAS_RANGES = {1: (-32934.6, -32934.6), 2: (-31203.7, -31326.3), 3: (-31612.8, -31880.2), 5: (-31679.6, -31957.4)}
LIMITS = {
    "baseline": (30.0, "`monolith`, `jd1` and `jd2`, and the gas network's known ranges, unless listed below"),
    "paper": (120.0, "`jd2` on case study A up to 100 scenarios, and `jd1` on 25"),
    "ratio": (320.0, "`monolith` on case study A with 100 scenarios"),
    "auto": (120.0, "`auto`, unless listed below"),
    "long": (600.0, "`auto` on 10,000 scenarios, and on the gas network with 100"),
    "gas": (300.0, "`monolith` on the gas network with 100 scenarios"),
    "case_b": (45.0, "every method in the table of case study B"),
}
FLAT = 1.05
"""Memory is flat if it grows by no more than this factor once the first quarter of the solves has warmed it up."""


@dataclass(frozen=True)
class Bench:
    """Names runs. Tables that ask for the same run share it."""

    fetch: Callable[[dict[str, Any]], Measured]
    limits: dict[str, float]
    quick: bool

    def __call__(self, problem: str, method: str = "auto", limit: str = "", options: Any = (), **arguments: Any) -> Any:
        limit = limit or ("auto" if method == "auto" else "baseline")
        if self.quick:
            arguments |= {key: 1 + (arguments[key] > 10) for key in ("count", "axes") if key in arguments}
        options = {"method": method, "time_limit": self.limits[limit], **dict(options)}
        return self.fetch({"problem": problem, "arguments": arguments, "options": options})

    def some(self, items: Any) -> list[Any]:
        return list(items)[: 1 if self.quick else None]

    def case_a(self, count: int, method: str = "auto") -> Measured:
        longer = {"jd1": ("paper", count == 5), "jd2": ("paper", count <= 10), "monolith": ("ratio", count == 10)}
        limit, applies = longer.get(method, ("long", count == 100))
        return self("case_a", method, limit if applies else "", count=count)


def scaling(run: Bench) -> dict[str, dict[int, Measured]]:
    """The points of the plot, by method and number of scenarios."""
    counts = {"auto": (2, 3, 5, 7, 10, 20, 32), "jd2": (2, 3, 5, 7, 10, 32), "monolith": (2, 3, 5, 7, 10, 32)}
    return {method: {n * n: run.case_a(n, method) for n in ns} for method, ns in counts.items()}


def auto(run: Bench) -> Iterator[str]:
    yield "## The default method"
    yield (
        "Case study A is stated as a `Model`, with shares and paths. `plain` states its pool by quality, with no "
        "redundant rows. `blending` has costs at which the pool mixes its sources."
    )
    methods, rows = ("auto", "monolith", "jd2"), []
    profile = {"workers": 1, "watch": True}
    hundred, whole = run.case_a(10), run.case_a(10, "monolith")
    for count, target, most in (10, "3 s", 3), (32, "12× the time of 100; 2 GiB a process", 12 * hundred.seconds):
        ours, *others = (run.case_a(count, method) for method in methods)
        met = ours.within(most) and ours.largest < 2048
        outside = percent(run("case_a", options=profile, count=count).outside)
        rows.append((f"case study A, {count**2:,}", ours, *others, number(ours.largest, ".0f"), outside, target, met))
    cases = [(f"case study A, 100, `{v}`", "case_a", {"count": 10, v: True}, 20) for v in ("plain", "blending")]
    cases += [(f"`contracts`, {3**axes}", "contracts", {"axes": axes}, 60) for axes in (1, 2, 3)]
    cases += [(f"`{name}`, 100", name, {"count": 100}, None) for name in ("concave_design", "convex_recourse")]
    for label, name, arguments, most in run.some(cases):
        ours, theirs, paper = (run(name, method, **arguments) for method in methods)
        target = f"{most} s" if most else "closed, ahead of the monolith"
        outside = percent(run(name, limit="baseline", options=profile, **arguments).outside)
        met = ours.within(most or theirs.seconds)
        rows.append((label, ours, theirs, paper, number(ours.largest, ".0f"), outside, target, met))
    yield table(("problem, scenarios", *methods, "MiB", "outside solvers", "target", "met"), rows)
    yield (
        "MiB is the peak of `auto`'s largest process. The share outside the solvers is from a second run of `auto`, "
        "with one worker: the wall time in which no thread was in a solve of SCIP, HiGHS, Clarabel or Ipopt. Building "
        "their models counts as outside, except for Clarabel's own set-up."
    )

    one, two = (run("case_a", options={"workers": workers}, count=32) for workers in (1, 2))
    pairs = [[run("small_random", method, seed=seed) for method in methods[:2]] for seed in run.some(range(8))]
    ours, theirs = max(pairs, key=lambda pair: pair[0].seconds - 2 * pair[1].seconds)
    ratio, gain = whole.seconds / hundred.seconds, one.seconds / two.seconds
    lead = "more than " * (not whole.closed) + number(ratio, ".0f") + "×"
    growth = run.case_a(32).seconds / hundred.seconds
    rows = [
        ("`auto` against the monolith, case study A, 100", lead, "100×", hundred.closed and ratio >= 100),
        ("1,024 scenarios against 100", f"{growth:.1f}×", "at most 12×", run.case_a(32).closed and growth <= 12),
        ("two workers against one, 1,024", f"{two} against {one}: {gain:.2f}×", "1.6×", two.closed and gain >= 1.6),
        (
            f"the worst of {len(pairs)} small random problems",
            f"{ours}, and the monolith {theirs}",
            "twice the monolith plus 1 s",
            all(a.within(2 * b.seconds + 1) for a, b in pairs),
        ),
    ]
    yield table(("comparison", "measured", "target", "met"), rows)
    scaling(run)
    yield "![Wall time against the number of scenarios, for case study A](performance.png)"


def large(run: Bench) -> Iterator[str]:
    yield "## Ten thousand scenarios"
    r = run.case_a(100)
    memory = number(r.largest, ".0f"), number(r.together, ".0f")
    row = "case study A", r, number(r.objective), *memory, "600 s; 8 GiB in all", r.within(600) and r.together <= 8192
    yield table(("problem", "auto", "objective", "MiB, largest process", "MiB, all", "target", "met"), [row])


def paper(run: Bench) -> Iterator[str]:
    yield "## The paper's methods on case study A"
    yield (
        "The published values are those of Ogbe and Li. The target is to prove each within 120 s with `jd2`, and "
        "the first with `jd1`. A subproblem's row has its count, then its seconds."
    )
    counts = run.some(PUBLISHED)
    for method in "monolith", "jd1", "jd2":
        runs = [run.case_a(count, method) for count in counts]
        rows = [
            ("published", *(number(PUBLISHED[count]) for count in counts)),
            ("objective", *(number(r.objective, ".2f") for r in runs)),
            ("bound", *(number(r.bound, ".2f") for r in runs)),
            ("wall time", *runs),
        ]
        if method != "monolith":
            rows.append(("iterations", *(r.iterations for r in runs)))
            for kind in dict.fromkeys(kind for r in runs for kind in r.timings):
                rows.append((kind, *("{:,} / {:.2f}".format(*r.timings.get(kind, (0, 0))) for r in runs)))
            met = {
                n: r.within(120) and r.agrees(PUBLISHED[n], rounding=1e-4) for n, r in zip(counts, runs, strict=True)
            }
            rows.append(("met", *(met[n] if method == "jd2" or n == 5 else "" for n in counts)))
        yield table((f"`{method}`, scenarios", *(count**2 for count in counts)), rows)


def pooling(run: Bench) -> Iterator[str]:
    yield "## Standard pooling instances"
    yield (
        "The files are those of cog-imperial/pooling-network, and the optima are from MINLPLib. The target is the "
        "known optimum in at most twice the monolith's time plus 1 s."
    )
    rows = []
    for name in run.some(POOLING):
        ours, theirs = (run("pooling", method, name=name) for method in ("auto", "monolith"))
        met = ours.agrees(POOLING[name]) and ours.within(2 * theirs.seconds + 1)
        rows.append((name, number(POOLING[name]), number(ours.objective), ours, theirs, met))
    yield table(("instance", "known", "objective", "auto", "monolith", "met"), rows)


def gas(run: Bench) -> Iterator[str]:
    yield "## The synthetic gas network"
    yield (
        "The data of the paper's case study B is not public. This network is made up, and shares only its size. "
        "With 100 scenarios, all of `auto`'s figures are read from the history of one run."
    )
    ours, theirs = (
        run("gas", limit="long", options={"history": True}, count=10),
        run("gas", "monolith", "gas", count=10),
    )
    early, late, reached = run.limits["gas"], run.limits["long"], ours.seconds_to(0.01)
    gap, half = ours.gap_after(early), f"half the monolith's: {theirs}"
    rows = [
        ("seconds to a gap of 1%", number(reached, ".1f"), "120", reached <= 120),
        (f"gap after {early:g} s", percent(gap), half, math.isfinite(gap) and gap <= theirs.gap / 2),
        (f"gap after {late:g} s", f"{percent(ours.gap)}", "0.1%", ours.closed),
    ]
    yield table(("100 scenarios", "auto", "target", "met"), rows)
    longest = sorted(ours.timings.items(), key=lambda item: -item[1][1])[:5]
    spent = ", ".join(f"{kind} {seconds:.0f} s" for kind, (_, seconds) in longest)
    yield f"That run ended with objective {number(ours.objective)} and bound {number(ours.bound)}. Its time: {spent}."
    yield "The table of case study B, at the paper's gap of 1%:"
    methods, rows = ("auto", "jd2", "monolith"), []
    for count in run.some(range(5, 11)):
        runs = [run("gas", method, "case_b", {"rel_gap": 0.01}, count=count) for method in methods]
        rows.append((count**2, *(cell for r in runs for cell in (r, number(r.objective, ".1f")))))
    yield table(("scenarios", *(cell for method in methods for cell in (method, "objective"))), rows)
    yield "Results agree with what was known before if the two ranges overlap:"
    rows = []
    for count in run.some(GAS_RANGES):
        r, known = run("gas", limit="baseline", count=count), GAS_RANGES[count]
        rows.append((count**2, *(number(x, ".1f") for x in (*known, r.objective, r.bound)), r, r.agrees(*known)))
    yield table(("scenarios", "known objective", "known bound", "objective", "bound", "auto", "agrees"), rows)


def smps(run: Bench) -> Iterator[str]:
    yield "## Linear problems from SMPS files"
    yield (
        "These are SIPLIB instances as Argonne's DSP ships them. The target is the known optimum within 120 s. The "
        "value for sizes3 is HiGHS's on the extensive form of these files, not the often quoted 224,434."
    )
    rows = []
    for name, known in run.some(siplib.OPTIMA.items()):
        r = run("smps", name=name)
        rows.append((name, *map(number, (known, r.objective, r.bound)), r, siplib.agrees(r, known) and r.within(120)))
    yield table(("instance", "known", "objective", "bound", "auto", "met"), rows)


def robustness(run: Bench) -> Iterator[str]:
    yield "## Scaling, risk and memory"
    yield (
        "Case study A with 100 scenarios, restated. The target is the matching optimum in at most three times the "
        "time. The constant widens what a relative gap allows, so that run has the original's absolute gap."
    )
    base = run.case_a(10)
    variants = {
        "objective × 0.001": {"money": 1e-3},
        "objective × 1,000,000": {"money": 1e6},
        "flows in units 1,000 times smaller": {"unit": 1e3},
        "1,000,000 added": {"constant": 1e6},
        "one more scenario, of probability 0": {"rare": 0.0},
        "one more scenario, of probability 1e-9": {"rare": 1e-9},
    }
    rows: list[tuple] = [("as it is", number(base.objective), base, "")]
    for label, change in run.some(variants.items()):
        options = {"rel_gap": 0.0, "abs_gap": 1e-3 * abs(PUBLISHED[10])} if "constant" in change else {}
        r = run("case_a", options=options, count=10, **change)
        value, bound = (
            (x - change.get("constant", 0)) / change.get("money", 1) for x in (r.objective or math.nan, r.bound)
        )
        met = r.within(3 * base.seconds) and base.closed and base.agrees(value, bound)
        rows.append((label, number(value), r, met))
    yield table(("variant", "objective, converted back", "auto", "met"), rows)

    risky = run("case_a", count=10, cvar=True)
    ours, theirs = (run("case_a", method, count=3, cvar=True) for method in ("auto", "monolith"))
    same = ours.closed and theirs.objective is not None and ours.agrees(theirs.objective, theirs.bound)
    both = f"{number(ours.objective)} in {ours}; the monolith {number(theirs.objective)} in {theirs}"
    repeats = 4 if run.quick else 200
    resident = run("case_a", options={"repeats": repeats, "shortcut": False}, count=2).resident or [math.nan] * repeats
    warm, last = resident[repeats // 4 - 1], resident[-1]
    memory = f"{resident[0]:.0f} MiB after the first, {warm:.0f} after {repeats // 4}, {last:.0f} after the last"
    rows = [
        (
            "CVaR (α = 0.9, weight 0.5), 100 scenarios",
            f"{number(risky.objective)} in {risky}",
            "60 s",
            risky.within(60),
        ),
        ("CVaR, 9 scenarios", both, "they agree", same),
        (f"{repeats} solves of 4 scenarios, no shortcut", memory, f"flat to {FLAT - 1:.0%}", last <= FLAT * warm),
    ]
    yield table(("case study A", "measured", "target", "met"), rows)


SECTIONS = {section.__name__: section for section in (auto, large, paper, pooling, gas, smps, robustness)}
NEED_DATA = {"pooling": "standard_pooling", "smps": "smps"}
