"""Networks that treat water or deliver it."""

from itertools import permutations

import casadi as ca
import numpy as np

import jdnlp
from benchmarks.field.shorthand import BINARY, weighted

HAZEN_WILLIAMS = 10.67 / 130**1.852
"""Head lost in a metre of pipe with a roughness of 130, at a flow of 1 m³/s and a diameter of 1 m."""
PUMPING = 0.1 * 8760 * 9.81 / 0.75
"""$ a year to lift 1 m³/s by 1 m, at 0.1 $/kWh and an efficiency of 75%."""


def _incidence(pipes: list[tuple[int, int]], nodes: int) -> tuple[ca.DM, ca.DM]:
    """Which pipes start at each node, and which end there."""
    starts, ends = np.equal.outer(np.arange(nodes), np.array(pipes)).transpose(2, 0, 1)
    return ca.DM(starts.astype(float)), ca.DM(ends.astype(float))


def treatment(count: int, pipes: bool = False) -> jdnlp.Problem:
    """Two users, and two units that each remove one contaminant. With `pipes`, those are chosen and sized too.

    The model is in the manner of Karuppiah and Grossmann (Comput. Chem. Eng. 2008), with other data. Flows are in
    t/h, and costs in k$ a year.
    """
    users, units, outside, most_through = (0, 1), (2, 3), 4, np.array([40.0, 50, 90, 90, 90])
    arcs = [(i, j) for i, j in permutations(range(5), 2) if not (i == outside and j in units)]
    widest, (starts, ends) = most_through[arcs].min(axis=1), _incidence(arcs, 5)

    m = jdnlp.Model()
    capacity = m.first_stage("capacity", 2, lb=0, ub=90)
    flow, treated = m.second_stage("flow", len(arcs), lb=0, ub=widest), m.second_stage("treated", 2, lb=0, ub=90)
    outlet = m.second_stage("ppm", (4, 2), lb=0, ub=100)
    load, removal = m.parameter("load", (2, 2)), m.parameter("removal", 2)

    through, fresh = ca.vertcat(40, 50, treated), starts[outside, :] @ flow
    m.subject_to([ends[:4, :] @ flow == through, starts[:4, :] @ flow == through, treated <= capacity], name="flow")
    for c in range(2):
        arriving = ends @ (flow * (starts[:4, :].T @ outlet[:, c]))
        soiled = [arriving[user] + 1000 * load[user, c] for user in users]
        cleaned = [(1 - removal[c] if k == c else 1) * arriving[unit] for k, unit in enumerate(units)]
        m.subject_to(through * outlet[:, c] == ca.vertcat(*soiled, *cleaned), name=f"contaminant {c}")
        limits = [arriving[0] <= 0, arriving[1] <= 50 * 50, arriving[outside] <= 10 * ends[outside, :] @ flow]
        m.subject_to(limits, name=f"limit on contaminant {c}")

    building, hourly = weighted([16800, 12600], capacity**0.7), fresh + weighted([1, 0.0067], treated)
    if pipes:
        laid, bore = m.first_stage("laid", len(arcs), **BINARY), m.first_stage("bore", len(arcs), lb=0, ub=widest)
        m.subject_to([flow <= bore, bore <= laid * widest], name="pipe")
        building += ca.sum1(6 * laid + 100 * bore**0.6)
        hourly += 0.006 * ca.sum1(flow)
    m.minimize(1e-4 * building + 8 * hourly)

    swings = np.random.default_rng(0).uniform(-1, 1, (count, 6))
    swings[0] = 0
    loads = np.array([[1, 1.5], [1, 1]]) + 0.5 * swings[:, :4].reshape(count, 2, 2)
    return m.problem({"load": loads, "removal": 0.95 + 0.04 * swings[:, 4:]})


def mains(count: int) -> jdnlp.Problem:
    """Two loops of 1 km pipes from a catalogue, fed by a pump, under uncertain demand. The data is made up."""
    pipes = [(0, 1), (1, 2), (1, 3), (2, 4), (3, 4), (3, 5), (4, 5)]
    diameters, per_metre = np.array([0.15, 0.25, 0.35, 0.45]), np.array([16.0, 32, 60, 130])
    reservoir, ground, pressure = 40, np.array([20, 25, 22, 30, 28]), 30  # m
    starts, ends = _incidence(pipes, 6)

    m, building = jdnlp.Model(), 0
    demand = m.parameter("demand", 5)
    head = m.second_stage("head", 6, lb=np.r_[reservoir, ground + pressure], ub=120)
    flows = [m.second_stage(f"flow {i}-{j}", lb=-0.35, ub=0.35) for i, j in pipes]
    for (i, j), flow in zip(pipes, flows, strict=True):
        pick = m.first_stage(f"pick {i}-{j}", len(diameters), **BINARY)
        resistance = weighted(1000 * HAZEN_WILLIAMS / diameters**4.87, pick)
        m.subject_to(ca.sum1(pick) == 1, name=f"one size for {i}-{j}")
        m.subject_to(head[i] - head[j] == resistance * flow * ca.fabs(flow) ** 0.852, name=f"loss {i}-{j}")
        building += 1000 * weighted(per_metre, pick)
    m.subject_to((ends - starts)[1:, :] @ ca.vertcat(*flows) == demand, name="balance")
    m.minimize(0.1 * building + PUMPING * ca.sum1(demand) * (head[0] - reservoir))

    usual = np.array([0.028, 0.028, 0.033, 0.075, 0.06])  # m³/s
    return m.problem({"demand": usual * np.random.default_rng(7).uniform(0.7, 1.3, (count, 5))})


def loops(count: int) -> jdnlp.Problem:
    """Two loops whose diameters are continuous, so that each stands inside a pressure drop. The data is made up.

    The pipes roughen with age, by an uncertain amount. Flows across a loop may reverse.
    """
    pipes, lengths = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)], np.array([900.0, 1200, 500, 1000, 700])
    reservoir, ground, pressure = 35, np.array([12, 18, 22]), 25  # m
    starts, ends = _incidence(pipes, 4)

    m = jdnlp.Model()
    diameter = m.first_stage("diameter", len(pipes), lb=0.1, ub=0.5)
    flow = m.second_stage("flow", len(pipes), lb=-0.3, ub=0.3)
    head = m.second_stage("head", 4, lb=np.r_[reservoir, ground + pressure], ub=100)
    demand, ageing = m.parameter("demand", 3), m.parameter("ageing")

    loss = ageing * HAZEN_WILLIAMS * ca.DM(lengths) * flow * ca.fabs(flow) ** 0.852 / diameter**4.87
    m.subject_to((starts - ends).T @ head == loss, name="loss")
    m.subject_to((ends - starts)[1:, :] @ flow == demand, name="balance")
    m.minimize(0.1 * weighted(700 * lengths, diameter**1.5) + PUMPING * ca.sum1(demand) * (head[0] - reservoir))

    rng, usual = np.random.default_rng(11), np.array([0.05, 0.04, 0.07])  # m³/s
    return m.problem({"demand": usual * rng.uniform(0.5, 1.5, (count, 3)), "ageing": rng.uniform(1, 1.4, count)})
