"""The problems that are measured, by name."""

import math
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

import jdnlp
from benchmarks.field import INSTANCES, WIDE, Instance
from benchmarks.field.shorthand import cells
from jdnlp import examples

SOURCES, TERMINALS = "ABCD", "XY"
BYPASSES = {"DX": 150.0, "CX": 150.0, "CY": 200.0}
OUTLETS = np.array([150.0, 200.0])
SUPPLY, INLET = 400.0, 350.0
INVESTMENTS, FITTING = (120, 300, 135, 110), 10
PRICES, MOST_SULFUR = (9, 15), (2.5, 1.5)


def _pool(m: jdnlp.Model, out: ca.SX, sulfur: ca.SX, plain: bool, unit: float) -> tuple[ca.SX, ca.SX]:
    """The flow into the pool by source, and the sulfur that leaves it by outlet."""
    if plain:
        feed = m.second_stage("feed", 4, lb=0, ub=unit * INLET)
        level = m.second_stage("quality", lb=1, ub=3.5)
        m.subject_to([ca.sum1(feed) == ca.sum1(out), ca.dot(sulfur, feed) == level * ca.sum1(out)], name="pool")
        return feed, level * out
    share = m.second_stage("share", 4, lb=0, ub=1)
    path = m.second_stage("path", (4, 2), lb=0, ub=unit * OUTLETS)
    m.subject_to([ca.sum1(share) == 1, path == share @ out.T, out == ca.sum1(path).T], name="pool")
    return ca.sum2(path), path.T @ sulfur


def case_a(
    count: int,
    plain: bool = False,
    blending: bool = False,
    money: float = 1.0,
    unit: float = 1.0,
    constant: float = 0.0,
    rare: float | None = None,
    cvar: bool = False,
    demands: int | None = None,
) -> jdnlp.Problem:
    """The paper's case study A with `count`² scenarios, stated by hand.

    Parameters
    ----------
    plain
        State the pool by its quality, with no redundant rows, rather than by shares and paths.
    blending
        Take costs and spreads at which the pool really mixes its sources.
    money, constant
        The objective is multiplied by the one, and the other is added.
    unit
        How many units of flow make one of the paper's.
    rare
        The probability of one more scenario, an extreme one.
    cvar
        Give half of the weight to the worst tenth of the outcomes.
    demands
        How many levels the demand has, if not `count` as the sulfur does.
    """
    costs, spread, demand = ((5, 14, 12, 8), 0.15, (150, 30)) if blending else ((6, 15, 9, 8), 0.08, (180, 10))
    starts = ca.DM([[pipe[0] == source for pipe in BYPASSES] for source in SOURCES])
    ends = ca.DM([[pipe[1] == terminal for pipe in BYPASSES] for terminal in TERMINALS])
    widths = unit * np.array([*BYPASSES.values()])

    m = jdnlp.Model()
    sizes = {"source": 4, "inlet": 4, "bypass": 3, "outlet": 2}
    source, inlet, bypass, outlet = (m.first_stage(name, size, lb=0, ub=1) for name, size in sizes.items())
    pool = m.first_stage("pool", lb=0, ub=1, integer=True)
    sink = m.first_stage("sink", 2, lb=0, ub=1, integer=True)
    supply, intake, around = unit * SUPPLY * source, unit * INLET * inlet, bypass * widths
    m.subject_to([intake <= supply, around <= starts.T @ supply, supply <= intake + starts @ around], name="sizes")
    m.subject_to([inlet <= pool, outlet <= pool, outlet <= sink, bypass <= ends.T @ sink], name="topology")

    sulfur, wanted = ca.vertcat(3, 1, 2, m.parameter("sulfur")), unit * ca.vertcat(m.parameter("demand"), 200)
    direct = m.second_stage("direct", 3, lb=0, ub=widths)
    out = m.second_stage("out", 2, lb=0, ub=unit * OUTLETS)
    feed, load = _pool(m, out, sulfur, plain, unit)
    bought, sold = feed + starts @ direct, out + ends @ direct
    m.subject_to([feed <= intake, bought <= supply, direct <= around, out <= outlet * (unit * OUTLETS)], name="flow")
    m.subject_to(sold <= wanted * sink, name="demand")
    m.subject_to(load + ends @ (direct * (starts.T @ sulfur)) <= sold * ca.DM(MOST_SULFUR), name="sulfur")

    building = ca.dot(ca.DM(INVESTMENTS), source) + FITTING * ca.sum1(ca.vertcat(pool, sink, inlet, bypass, outlet))
    running = (ca.dot(ca.DM(costs), bought) - ca.dot(ca.DM(PRICES), sold)) / unit
    m.minimize(money * (building + running) + constant, risk=jdnlp.CVaR(alpha=0.9, weight=0.5) if cvar else None)

    (levels, p), (amounts, q) = cells(2.5, spread, count), cells(*demand, demands or count)
    table = np.column_stack([np.repeat(levels, len(q)), np.tile(amounts, len(p)), np.outer(p, q).ravel()])
    if rare is not None:
        table = np.vstack([table * [1, 1, 1 - rare], [3.0, 100.0, rare]])
    return m.problem({"sulfur": table[:, 0], "demand": table[:, 1]}, table[:, 2])


def _case_a_with(scenarios: int, **variant: bool) -> jdnlp.Problem:
    """On the squarest grid that has so many scenarios."""
    levels = max(n for n in range(1, math.isqrt(scenarios) + 1) if scenarios % n == 0)
    return case_a(levels, demands=scenarios // levels, **variant)


LISTED = INSTANCES | WIDE
FAMILIES = {name.rsplit("_", 1)[0]: instance for name, instance in LISTED.items() if not instance.needs_data}
FAMILIES |= {
    name: Instance(family, 0)
    for name, family in {
        "case_a": _case_a_with,
        "case_a_plain": partial(_case_a_with, plain=True),
        "case_a_blending": partial(_case_a_with, blending=True),
        "contracts": lambda scenarios: examples.contracts(round(math.log(scenarios, 3))),
        "concave_design": examples.concave_design,
        "convex_recourse": examples.convex_recourse,
        "gas": lambda scenarios: examples.gas_network(math.isqrt(scenarios)),
    }.items()
}
BEST = {"case_a_25": -532.13, "case_a_100": -531.08, "contracts_3": -1338.247, "contracts_9": -1338.247}
BEST |= {"gas_1": -32934.6, "gas_4": -31203.7, "gas_9": -31687.0, "gas_25": -31679.6, "gas_100": -31726.0}


def instance(name: str) -> Instance:
    """An instance of the field, or any family with any number of scenarios, as in `pid_5` or `case_a_1024`."""
    if name in LISTED:
        return LISTED[name]
    family, _, count = name.rpartition("_")
    if family not in FAMILIES or not count.isdecimal() or not int(count):
        names = ", ".join(FAMILIES)
        raise ValueError(f"there is no problem {name!r}. A name is a family and its scenarios, as in pid_3: {names}")
    return replace(FAMILIES[family], scenarios=int(count), best=BEST.get(name))
