"""The problems that are measured, by name."""

from collections.abc import Callable
from pathlib import Path

import casadi as ca
import numpy as np
from scipy.stats import norm

import jdnlp
from jdnlp import examples
from jdnlp.pooling import Network

SOURCES, TERMINALS = "ABCD", "XY"
BYPASSES = {"DX": 150.0, "CX": 150.0, "CY": 200.0}
OUTLETS = np.array([150.0, 200.0])
SUPPLY, INLET = 400.0, 350.0
INVESTMENTS, FITTING = (120, 300, 135, 110), 10
PRICES, MOST_SULFUR = (9, 15), (2.5, 1.5)


def _cells(mean: float, sd: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The paper's rule: the midpoints of equal cells over ±3 sd, with the tails' mass in the end cells."""
    below = norm.cdf(6 * np.arange(1, count) / count - 3)
    return mean + sd * ((6 * np.arange(count) + 3) / count - 3), np.diff(below, prepend=0, append=1)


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

    (levels, p), (demands, q) = _cells(2.5, spread, count), _cells(*demand, count)
    table = np.column_stack([np.repeat(levels, count), np.tile(demands, count), np.outer(p, q).ravel()])
    if rare is not None:
        table = np.vstack([table * [1, 1, 1 - rare], [3.0, 100.0, rare]])
    return m.problem({"sulfur": table[:, 0], "demand": table[:, 1]}, table[:, 2])


def small_random(seed: int) -> jdnlp.Problem:
    """A bilinear problem with two to six scenarios, in which doing nothing is feasible."""
    rng, m = np.random.default_rng(seed), jdnlp.Model()
    x, on = m.first_stage("x", 2, lb=0, ub=2), m.first_stage("on", lb=0, ub=1, integer=True)
    z = ca.vertcat(x, m.second_stage("y", 3, lb=0, ub=2))
    m.subject_to(x[0] <= 2 * on)
    m.subject_to(ca.DM(rng.normal(size=(3, 5))) @ z + z[:3] * z[2:] <= m.parameter("room", 3))
    m.minimize(
        0.3 * on + ca.dot(m.parameter("cost", 5), z) + ca.bilin(ca.DM(np.triu(rng.normal(size=(5, 5)), 1)), z, z)
    )
    count = rng.integers(2, 7)
    return m.problem({"room": rng.uniform(0.5, 3, (count, 3)), "cost": rng.normal(size=(count, 5))})


PROBLEMS: dict[str, Callable[..., jdnlp.Problem]] = {
    "case_a": case_a,
    "contracts": examples.contracts,
    "concave_design": examples.concave_design,
    "convex_recourse": examples.convex_recourse,
    "gas": examples.gas_network,
    "small_random": small_random,
}
READERS: dict[str, Callable[[Path, str], jdnlp.Problem]] = {
    "pooling": lambda data, name: Network.read(data / "standard_pooling" / f"{name}.json").problem(1),
    "smps": lambda data, name: jdnlp.read_smps(data / "smps" / name),
}
