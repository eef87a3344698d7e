"""Models that no heuristic may be tuned on. They show how the solver does on what it has not seen. Both are made up."""

import casadi as ca
import numpy as np
from scipy.spatial.distance import cdist

import jdnlp
from benchmarks.field.shorthand import BINARY, weighted


def cascade(count: int) -> jdnlp.Problem:
    """The volumes of two stirred tanks in series for A → B → C, where B is sold and C spoils it.

    The feed rate and the temperatures follow the catalyst's activity, the feed's strength and the market. Flows are
    in m³/h, concentrations in kmol/m³, and money in k$ a year.
    """
    m = jdnlp.Model()
    volume = m.first_stage("volume", 2, lb=0.5, ub=16)
    feed, kelvin = m.second_stage("feed", lb=0.5, ub=12), m.second_stage("kelvin", 2, lb=320, ub=380)
    a, b = m.second_stage("a", 2, lb=0, ub=2.4), m.second_stage("b", 2, lb=0, ub=2.4)
    strength, activity, side, market = map(m.parameter, ("strength", "activity", "side", "market"))

    made = volume * activity * 1.2 * ca.exp(5000 * (1 / 350 - 1 / kelvin)) * a
    spoilt = volume * side * 0.15 * ca.exp(8000 * (1 / 350 - 1 / kelvin)) * b
    m.subject_to(feed * (ca.vertcat(strength, a[0]) - a) == made, name="balance of A")
    m.subject_to(feed * (b - ca.vertcat(0, b[0])) == made - spoilt, name="balance of B")
    m.subject_to(strength - a[1] - b[1] <= 0.25 * b[1], name="purity")
    m.subject_to(feed * b[1] <= market, name="market")
    heating = 0.12 * feed * (kelvin[0] - 300)
    m.maximize(110 * feed * b[1] - 40 * feed * strength - heating - 32 * ca.sum1(volume**0.6))

    rng = np.random.default_rng(14)
    ranges = {"strength": (1.6, 2.4), "activity": (0.7, 1.2), "side": (0.8, 1.3), "market": (6, 12)}
    return m.problem({name: rng.uniform(*ends, count) for name, ends in ranges.items()})


def warehouses(count: int) -> jdnlp.Problem:
    """Where to build warehouses, and how large, when each lane's freight and each safety stock has a concave cost."""
    sites, towns, largest, rng = 4, 6, 160, np.random.default_rng(15)
    distance = cdist(rng.random((sites, 2)), rng.random((towns, 2)))
    land, usual = rng.uniform(35, 60, sites), rng.uniform(15, 35, towns)

    m = jdnlp.Model()
    built, size = m.first_stage("built", sites, **BINARY), m.first_stage("size", sites, lb=0, ub=largest)
    shipped, bought = (
        m.second_stage("shipped", (sites, towns), lb=0, ub=60),
        m.second_stage("bought", towns, lb=0, ub=60),
    )
    demand, freight = m.parameter("demand", towns), m.parameter("freight")

    through = ca.sum2(shipped)
    m.subject_to([size <= largest * built, through <= size], name="size")
    m.subject_to(ca.sum1(shipped).T + bought == demand, name="demand")
    running = (
        freight * weighted(2 + 16 * distance, shipped**0.75) + 5 * ca.sum1(ca.sqrt(through)) + 14 * ca.sum1(bought)
    )
    m.minimize(weighted(land, built) + 0.7 * ca.sum1(size) + running)
    demands = usual * rng.uniform(0.7, 1.3, (count, 1)) * rng.uniform(0.7, 1.3, (count, towns))
    return m.problem({"demand": demands, "freight": rng.uniform(0.8, 1.3, count)})
