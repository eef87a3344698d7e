"""Budgets, sites, prices and schedules."""

from itertools import product

import casadi as ca
import numpy as np
from scipy.spatial.distance import cdist

import jdnlp
from benchmarks.field.shorthand import BINARY, weighted


def investment(count: int) -> jdnlp.Problem:
    """Two continuous outlays, then a knapsack with what is left of two budgets. `count` is a square.

    The model is linear, and its expected cost jumps. It is Schultz, Stougie and van der Vlerk's (Math. Program.
    1998), with the mixing matrix of Ahmed, Tawarmalani and Sahinidis (2004).
    """
    m = jdnlp.Model()
    outlay, taken = m.first_stage("x", 2, lb=0, ub=5), m.second_stage("y", 4, **BINARY)
    weights, mixing = ca.DM([[2, 3, 4, 5], [6, 1, 3, 2]]), ca.DM([[2, 1], [1, 2]])
    m.subject_to(weights @ taken + mixing @ outlay / 3 <= m.parameter("budget", 2), name="budget")
    m.minimize(-weighted([1.5, 4], outlay) - weighted([16, 19, 23, 28], taken))
    return m.problem({"budget": np.array([*product(np.linspace(5, 15, round(count**0.5)), repeat=2)])})


def depots(count: int) -> jdnlp.Problem:
    """Which of six depots to open for five customers, when handling has economies of scale. The data is made up."""
    sites, customers, capacity, rng = 6, 5, 70, np.random.default_rng(5)
    distance = cdist(rng.random((sites, 2)), rng.random((customers, 2)))
    rent = 20 + 15 * rng.random(sites)

    m = jdnlp.Model()
    opened = m.first_stage("open", sites, **BINARY)
    shipped = m.second_stage("flow", (sites, customers), lb=0, ub=40)
    handled, lost = m.second_stage("load", sites, lb=0, ub=capacity), m.second_stage("lost", customers, lb=0, ub=40)
    m.subject_to([handled == ca.sum2(shipped), handled <= capacity * opened], name="depot")
    m.subject_to(ca.sum1(shipped).T + lost == m.parameter("demand", customers), name="demand")
    carriage = weighted(6 * distance, shipped)
    m.minimize(weighted(rent, opened) + carriage + 14 * ca.sum1(handled**0.6) + 20 * ca.sum1(lost))
    return m.problem({"demand": 10 + 30 * np.random.default_rng(4).random((count, customers))})


def pricing(count: int) -> jdnlp.Problem:
    """List prices for three products, and the size of their shared line, before the market is known. Made up.

    Demand falls with a product's own price, at an uncertain elasticity, and rises with the others' prices.
    """
    usual_price, usual_demand = np.array([20.0, 32, 50]), np.array([120.0, 70, 40])
    unit_cost, hours = np.array([9.0, 15, 22]), np.array([1.0, 1.6, 2.8])
    switching = ca.DM([[0, 0.4, 0.1], [0.3, 0, 0.3], [0.1, 0.5, 0]])

    m = jdnlp.Model()
    price = m.first_stage("price", 3, lb=0.6 * usual_price, ub=2 * usual_price)
    line = m.first_stage("line", lb=0, ub=600)
    sold, overtime = m.second_stage("sold", 3, lb=0, ub=400), m.second_stage("overtime", lb=0, ub=120)
    market, elasticity = m.parameter("market", 3), m.parameter("elasticity", 3)

    markup = ca.log(price / usual_price)
    m.subject_to(sold <= market * ca.exp(switching @ markup - elasticity * markup), name="demand")
    m.subject_to([weighted(hours, sold) <= line + overtime, overtime <= 0.2 * line], name="hours")
    m.maximize(ca.dot(price - unit_cost, sold) - 6 * overtime - 14 * line**0.7)

    rng = np.random.default_rng(12)
    boom = rng.lognormal(0, 0.2, (count, 1)) * rng.lognormal(0, 0.15, (count, 3))
    return m.problem({"market": usual_demand * boom, "elasticity": rng.uniform(2.2, 3.4, (count, 3))})


def cogeneration(count: int, periods: int = 12) -> jdnlp.Problem:
    """The sizes of an engine, a boiler and a heat store, for typical days on which the engine is switched on and off.

    The engine has a least load and a start-up cost, and is less efficient at part load. Power is in MW, and costs in
    k$ a year. The data is made up.
    """
    hours, gas, largest = 24 / periods, 0.035, 6
    m = jdnlp.Model()
    engine, boiler, store = ca.vertsplit(m.first_stage("size", 3, lb=[1, 0, 0], ub=[largest, 12, 30]))
    on, started = m.second_stage("on", periods, **BINARY), m.second_stage("started", periods, lb=0, ub=1)
    power, fired, stored = (
        m.second_stage(name, periods, lb=0, ub=most)
        for name, most in {"power": largest, "fired": 12, "stored": 30}.items()
    )
    heat, tariff = m.parameter("heat", periods), m.parameter("tariff", periods)

    def earlier(series: ca.SX) -> ca.SX:
        return ca.vertcat(series[-1], series[:-1])  # the day repeats

    m.subject_to([power <= engine * on, power >= 0.5 * engine * on, started >= on - earlier(on)], name="engine")
    m.subject_to([fired <= boiler, stored <= store], name="size")
    m.subject_to(stored == 0.98 * earlier(stored) + hours * (1.1 * power + fired - heat), name="heat")
    fuel = 0.35 * engine * on + 1.9 * power + 0.2 * power**2 / engine + fired / 0.9
    day = hours * ca.sum1(gas * fuel - tariff * power) + 0.06 * ca.sum1(started)
    m.minimize(330 * engine**0.75 + 18 * boiler**0.7 + 22 * store**0.6 + 365 * day)

    rng, clock = np.random.default_rng(13), 2 * np.pi * (np.arange(periods) + 0.5) / periods
    season = 3.5 + 2.5 * np.cos(2 * np.pi * (np.arange(count) + 0.25) / count)[:, None]
    heats = season * (1 + 0.3 * np.sin(clock)) * rng.uniform(0.9, 1.1, (count, periods))
    tariffs = (
        rng.uniform(0.06, 0.11, (count, 1)) * (1 - 0.45 * np.cos(clock)) * rng.uniform(0.85, 1.15, (count, periods))
    )
    return m.problem({"heat": heats, "tariff": tariffs})
