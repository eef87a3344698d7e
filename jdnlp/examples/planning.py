"""Two made-up planning problems that are no pooling problems."""

import casadi as ca
import numpy as np

from jdnlp.examples.draws import uniform
from jdnlp.modelling.model import Model
from jdnlp.program.problem import Problem


def concave_design(count: int = 5) -> Problem:
    """Size five plants whose cost follows the six-tenths rule. Each scenario then runs them, and hires whole trucks.

    Demand in three markets, and how much of each plant's capacity is available, are uncertain. Money is in k$ a year.
    """
    m = Model()
    size = m.first_stage("size", 5, lb=0, ub=[120, 90, 150, 80, 100])
    trucks = m.second_stage("trucks", 3, lb=0, ub=8, integer=True)
    shipped = m.second_stage("shipped", (5, 3), lb=0)
    demand, available = m.parameter("demand", 3), m.parameter("available", 5)

    made, sold = ca.sum2(shipped), ca.sum1(shipped).T
    m.subject_to(made <= available * size, name="capacity")
    m.subject_to(sold <= 20 * trucks, name="fleet")
    m.subject_to(sold <= demand, name="demand")

    freight = ca.DM([[0.4, 1.6, 2.2], [1.5, 0.3, 1.4], [2.1, 1.2, 0.5], [0.8, 0.9, 1.9], [1.7, 0.8, 0.7]])
    investment = ca.dot(ca.DM([11, 10, 13, 9, 11]), size**0.6)
    running = ca.dot(ca.DM([2.0, 2.2, 1.8, 2.3, 2.1]), made) + ca.dot(freight, shipped) + 15 * ca.sum1(trucks)
    m.minimize(investment + running + 9 * ca.sum1(demand - sold))

    draws = uniform(count, 8, seed=1)
    return m.problem({"demand": [70, 55, 85] * (0.6 + 0.8 * draws[:, :3]), "available": 0.8 + 0.2 * draws[:, 3:]})


def convex_recourse(count: int = 20) -> Problem:
    """Choose and size four generators. Each scenario then dispatches them, imports power and serves flexible load.

    Fuel costs are quadratic, the price of imports grows exponentially, and flexible load has a logarithmic worth. The
    firm load, the price of gas and the wind are uncertain. Power is in MW, and money in $ an hour.
    """
    m = Model()
    largest = np.array([120.0, 90, 60, 150])  # two gas turbines, a diesel set and a wind farm
    built = m.first_stage("built", 4, lb=0, ub=1, integer=True)
    size = m.first_stage("size", 4, lb=0, ub=largest)
    m.subject_to([0.25 * largest * built <= size, size <= largest * built], name="sizes on offer")

    load, gas, wind = m.parameter("load"), m.parameter("gas"), m.parameter("wind")
    output = m.second_stage("output", 4, lb=0, ub=largest)
    imported = m.second_stage("imported", lb=0, ub=250)
    flexible = m.second_stage("flexible", lb=0, ub=60)
    m.subject_to(output <= size * ca.vertcat(1, 1, 1, wind), name="capacity")
    m.subject_to(ca.sum1(output) + imported == load + flexible, name="balance")

    investment = ca.dot(ca.DM([420, 260, 150, 380]), built) + ca.dot(ca.DM([11, 8, 5, 14]), size)
    fuel = ca.dot(ca.vertcat(28 * gas, 36 * gas, 62, 0), output) + ca.dot(ca.DM([0.08, 0.14, 0.2, 0]), output**2)
    m.minimize(investment + fuel + 2400 * (ca.exp(imported / 60) - 1) - 1200 * ca.log(1 + flexible / 12))

    draws = uniform(count, 3, seed=2)
    return m.problem({"load": 110 + 120 * draws[:, 0], "gas": 0.7 + 0.7 * draws[:, 1], "wind": draws[:, 2] ** 1.5})
