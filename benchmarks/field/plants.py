"""Energy and process plants, as an engineer writes them at the first try. All are made up."""

from itertools import pairwise

import casadi as ca
import numpy as np
from scipy import signal, stats

import jdnlp
from benchmarks.field.shorthand import weighted


def _windy_year() -> dict[str, np.ndarray]:
    """8,760 hours of a coastal site: the wind's capacity factor, the grid's price in EUR/MWh and its CO2 in t/MWh."""
    rng, hour = np.random.default_rng(7), np.arange(8760)

    def drift(memory: float) -> np.ndarray:
        return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=8760))

    winter, clock = np.cos(2 * np.pi * hour / 8760), 2 * np.pi * hour / 24
    speed = (8.6 + 1.3 * winter) * stats.weibull_min(2.1).ppf(stats.norm.cdf(drift(0.97)))
    wind = np.clip((speed**3 - 27) / (12**3 - 27), 0, 1) * (speed < 25)
    price = 100 + 10 * winter - 55 * wind - 10 * np.cos(clock) - 18 * np.cos(2 * clock - 1) + 18 * drift(0.95)
    co2 = np.clip(0.42 - 0.22 * wind + 0.04 * winter + 0.03 * drift(0.9), 0.05, None)
    return {"wind": wind, "price": price, "co2": co2}


def _hour_before(series: ca.SX) -> ca.SX:
    """A day ends as it began."""
    return ca.vertcat(series[-1], series[:-1])


def electrolysis(count: int, curve: str = "smooth") -> jdnlp.Problem:
    """Wind, an electrolyser, a battery and a hydrogen store, over `count` days of the year. MW, t, and kEUR a year.

    The part-load `curve` is "smooth", a vendor's "table", or that table as "lines". The last two are one problem.
    """
    m = jdnlp.Model()
    size = m.first_stage("size", ["wind", "stack", "battery", "store"], lb=[0, 10, 0, 0], ub=[300, 150, 200, 60])
    stack, battery, store = size["stack"], size["battery"], size["store"]
    wind, price, co2 = (m.parameter(name, 24) for name in ("wind", "price", "co2"))
    most = {"power": stack, "bought": 60, "sold": 30, "made": 3.5, "charge": battery / 2, "discharge": battery / 2}
    power, bought, sold, made, charge, discharge, energy, level = (
        m.second_stage(name, 24, lb=0, ub=ub) for name, ub in (most | {"energy": battery, "level": store}).items()
    )
    rate = m.second_stage("rate", lb=0.4, ub=2)  # t/h, flat over the day

    m.subject_to(power + charge + sold <= wind * size["wind"] + bought + discharge, name="power")
    m.subject_to(energy == _hour_before(energy) + 0.95 * charge - discharge / 0.95, name="battery")
    m.subject_to(level == _hour_before(level) + made - rate, name="store")
    load, points = power / stack, np.linspace(0, 1, 5)
    if curve == "smooth":
        m.subject_to(made <= power * (0.0215 - 0.0035 * load))
    elif curve == "table":
        m.subject_to(made <= stack * m.piecewise(load, points, points * (0.0215 - 0.0035 * points)))
    else:
        for a, b in pairwise(points):
            m.subject_to(made <= (0.0215 - 0.0035 * (a + b)) * power + 0.0035 * a * b * stack)
    building = 150 * size["wind"] + 450 * stack**0.75 + 30 * battery + 90 * store**0.8
    trading, emitted = 0.365 * (ca.dot(price + 15, bought) - 0.8 * ca.dot(price, sold)), 365 * ca.dot(co2, bought)
    m.minimize(building + trading + 0.1 * emitted + 5 * (8000 - 8760 * rate))

    days = np.arange(count) * 365 // count
    return m.problem({name: values.reshape(365, 24)[days] for name, values in _windy_year().items()})


def gas_grid(count: int) -> jdnlp.Problem:
    """Diameters and compressor stations of a meshed grid of 20 nodes, with lost load priced. MEUR a year."""
    tail = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 13, 14, 10, 16, 17, 18, 11, 15, 9]
    head = [1, 2, 3, 4, 5, 6, 3, 8, 9, 10, 11, 12, 13, 3, 14, 15, 16, 17, 18, 19, 17, 2, 6]
    length = ca.DM([20, 26, 40, 43, 29, 19, 55, 25, 20, 25, 42, 40, 15, 55, 10, 25, 30, 60, 48, 16, 70, 65, 80])
    usual = np.array([0, 0, 3.9, 0, 0, 4.0, 5.2, 0, 0, 6.3, 0, 2.1, 0, 1.5, 6.8, 12.0, 0.8, 0.5, 0.9, 1.9])
    node, sources, stations = np.eye(20), [0, 4, 7], [8, 17]  # the last are the pipes that start at a station

    m = jdnlp.Model()
    diameter, rating = m.first_stage("diameter", 23, lb=0.25, ub=1.0), m.first_stage("rating", 2, lb=0, ub=12)
    flow, squared = m.second_stage("flow", 23, lb=-40, ub=40), m.second_stage("squared", 20, lb=40**2, ub=70**2)
    ratio = m.second_stage("ratio", 2, lb=1, ub=1.5)
    supply = m.second_stage("supply", 3, lb=0, ub=ca.DM([28, 12, 30]) * m.parameter("available", 3))
    demand = usual * m.parameter("swing", 20)
    short = m.second_stage("short", 20, lb=0, ub=demand)

    m.subject_to((node[:, head] - node[:, tail]) @ flow + node[:, sources] @ supply == demand - short)
    inlet = squared[tail]
    inlet[stations] = inlet[stations] * ratio**2
    m.subject_to(inlet[stations] <= 70**2)
    m.subject_to(inlet - squared[head] == 0.016 * length * flow * ca.fabs(flow) / diameter**5, name="Weymouth")
    power = 5.5 * flow[stations] * (ratio**0.23 - 1)
    m.subject_to([flow[stations] >= 0, power <= rating])
    building = ca.dot(length, 0.02 + 0.11 * diameter**1.5) + ca.sum1(0.6 * rating**0.7)
    m.minimize(building + 0.5 * ca.sum1(power) + weighted([1.0, 1.3, 0.9], supply) + 30 * ca.sum1(short))

    rng = np.random.default_rng(5)
    swing = np.exp(0.12 * rng.normal(size=(count, 1)) + 0.08 * rng.normal(size=(count, 20)))
    return m.problem({"swing": swing, "available": np.where(rng.random((count, 3)) < 0.04, 0.5, 1.0)})


def water_reuse(count: int) -> jdnlp.Problem:
    """Four processes, two treatment units and two contaminants, with a pipe to choose between any two units."""
    through, most_in = np.array([40.0, 50, 60, 70]), np.array([[0, 0], [50, 50], [50, 50], [50, 50.0]])
    m = jdnlp.Model()
    size, laid = m.first_stage("size", 2, lb=0, ub=220), m.first_stage("laid", (6, 6), binary=True)
    link, fresh = m.second_stage("link", (6, 6), lb=0, ub=220 * laid), m.second_stage("fresh", 4, lb=0, ub=through)
    out, ppm = m.second_stage("out", 6, lb=0, ub=220), m.second_stage("ppm", (6, 2), lb=0, ub=120)
    load, removal = m.parameter("load", (4, 2)), m.parameter("removal", (2, 2))

    total = ca.sum1(link).T + ca.vertcat(fresh, 0, 0)
    m.subject_to([ca.diag(laid) == 0, total[:4] == through, total[4:] <= size, total == ca.sum2(link) + out])
    for c in range(2):
        entering = link.T @ ppm[:, c]
        m.subject_to(entering[:4] <= most_in[:, c] * through)
        m.subject_to(entering[:4] + 1000 * load[:, c] == through * ppm[:4, c])
        m.subject_to((1 - removal[:, c]) * entering[4:] == total[4:] * ppm[4:, c])
        m.subject_to(ca.dot(out, ppm[:, c]) <= 10 * ca.sum1(out))
    building = weighted([1.68, 1.26], size**0.7) + 2 * ca.sum1(ca.vec(laid))
    m.minimize(building + 8 * ca.sum1(fresh) + weighted([8, 0.054], total[4:]))

    rng = np.random.default_rng(3)
    loads = np.array([[1, 1.5], [1, 1], [1, 1], [2, 2]]) * rng.uniform(0.8, 1.2, (count, 4, 2))
    removals = np.diag([0.95, 0.9]) + np.eye(2) * rng.uniform(-0.02, 0.02, (count, 2, 2))
    return m.problem({"load": loads, "removal": removals})


def _true_cop(load: np.ndarray, lift: np.ndarray) -> np.ndarray:
    dip = 1 - 0.12 * np.exp(-30 * (load - 0.45) ** 2)
    return (6.5 - 3.6 * lift + 0.5 * lift**2) * (1 - 0.9 * (load - 0.6) ** 2) * dip


def heat_pump(count: int, neurons: int = 12) -> jdnlp.Problem:
    """A heat pump and its evaporator. The COP is a neural network, fitted to part load and lift."""
    rng = np.random.default_rng(0)
    points, weights = rng.uniform([0.2, 0], [1, 1], (400, 2)), rng.normal(size=(neurons, 2)) * 2.5
    bias = rng.normal(size=neurons) * 0.5 - weights @ [0.6, 0.5]
    hidden = np.c_[ca.tanh(ca.DM(points @ weights.T + bias)).full(), np.ones(len(points))]
    last = np.linalg.solve(hidden.T @ hidden + 1e-2 * np.eye(neurons + 1), hidden.T @ _true_cop(*points.T))

    m = jdnlp.Model()
    size, area = m.first_stage("size", lb=1, ub=12), m.first_stage("area", lb=0.5, ub=6)
    load, lift = m.second_stage("load", lb=0.2, ub=1), m.second_stage("lift", lb=0, ub=1)
    power, boiler = m.second_stage("power", lb=0, ub=6), m.second_stage("boiler", lb=0, ub=12)
    cop = weighted(last[:-1], ca.tanh(weights @ ca.vertcat(load, lift) + bias)) + last[-1]
    m.subject_to(load * size + boiler >= m.parameter("demand"))
    m.subject_to(lift == m.parameter("cold") + 0.08 * load * size / area)
    m.subject_to(power * cop == load * size)
    m.minimize(120 * size**0.7 + 35 * area**0.8 + 5 * m.parameter("price") * power + 275 * boiler)

    cold = rng.uniform(0, 0.7, count)
    demand = 2 + 10 * cold * rng.uniform(0.8, 1.2, count)
    return m.problem({"demand": demand, "cold": cold, "price": rng.uniform(60, 160, count)})
