"""Two made-up problems of energy engineering, stated with labels, tables and conditions."""

import casadi as ca
import numpy as np

from jdnlp.examples.draws import uniform
from jdnlp.modelling.functions import lmtd
from jdnlp.modelling.model import Model
from jdnlp.program.problem import Problem
from jdnlp.scenarios.table import ScenarioTable


def hourly_year() -> ScenarioTable:
    """365 made-up days, each with 24 hours of heat demand in MW and of the price of power in €/MWh."""
    noise = np.random.default_rng(3).normal(size=(2, 365, 1))
    winter, hour = np.cos(2 * np.pi * np.arange(365) / 365)[:, None], 2 * np.pi * np.arange(24) / 24
    heat = (5 + 3 * winter) * (1 + 0.1 * noise[0]) * (1 - 0.3 * np.cos(hour))
    price = 62 + 8 * winter + 8 * noise[1] - 15 * np.cos(hour) - 18 * np.cos(2 * hour - 1)
    return ScenarioTable({"heat": heat, "price": price}, names=[f"day {day}" for day in range(1, 366)])


def heat_plant(count: int = 4) -> Problem:
    """Size an engine, a boiler and a heat store for `count` typical days of a year. Money is in € a day.

    The engine sells its power, and is off or above half load. Larger engines cost less for each MW.
    """
    days, hours, m = hourly_year().reduce(count), range(24), Model()
    size = m.first_stage("size", ["engine", "boiler", "store"], lb=0, ub={"engine": 8, "boiler": 15, "store": 40})
    flow = m.second_stage("flow", (["engine", "boiler", "store"], hours), lb={"engine": 0, "boiler": 0, "store": None})
    level, on = m.second_stage("level", hours, lb=0, ub=size["store"]), m.second_stage("on", hours, binary=True)
    heat, price = m.parameter("heat", hours), m.parameter("price", hours)

    m.subject_to([flow["engine"] <= size["engine"], flow["boiler"] <= size["boiler"]], name="capacity")
    m.subject_to(flow["engine"] >= 0.5 * size["engine"], name="least load", when=on)
    m.subject_to(flow["engine"] <= 0, name="off", when=1 - on)
    m.subject_to(level == 0.99 * level[np.roll(hours, 1)] - flow["store"], name="store")
    m.subject_to(heat == ca.sum1(flow).T, name="demand")
    m.subject_to(size["engine"] + size["boiler"] >= 12, name="coldest hour")

    engine = m.piecewise(size["engine"], [0, 1, 3, 8], [0, 500, 1200, 2700])
    running = ca.dot(73 - 0.85 * price, flow["engine"]) + 36 * ca.sum1(flow["boiler"])
    m.minimize(engine + 25 * size["boiler"] + 8 * size["store"] + running)
    return m.problem(days)


def heat_exchangers(count: int = 5) -> Problem:
    """Size two exchangers in which hot streams warm a feed, and the steam heater after them. Money is in k€ a year.

    The hot streams' temperatures and the fouling are uncertain. Each unit has a fixed cost, and one that grows as its
    area to the power 0.6. Heat that is not recovered goes to cooling water.
    """
    m, units, streams = Model(), ["first", "second", "heater"], ["first", "second"]
    area = m.first_stage("area", units, lb=0, ub=300)
    duty = m.second_stage("duty", units, lb=0, ub=3000)
    inlet, transfer = m.parameter("inlet", streams), m.parameter("transfer")

    feed = 30 + ca.vertcat(0, ca.cumsum(duty)) / 20  # °C before and after each unit, at 20 kW/K
    hot_in, hot_out = ca.vertcat(inlet, 200), ca.vertcat(inlet - duty[streams] / ca.DM([25, 10]), 200)
    ends = hot_in - feed[1:], hot_out - feed[:-1]
    m.subject_to(feed[-1] == 180, name="target")
    m.subject_to([end >= 5 for end in ends], name="approach")
    m.subject_to(duty <= transfer * area * lmtd(*ends), name="transfer")

    investment = ca.sum1(ca.if_else(area > 0, 4 + 2 * area**0.6, 0))
    m.minimize(investment + 0.08 * duty["heater"] + 0.01 * (3000 - ca.sum1(duty[streams])))
    draws = uniform(count, 3, seed=4)
    return m.problem({"inlet": [100, 170] + 20 * draws[:, :2], "transfer": 0.5 + 0.3 * draws[:, 2]})
