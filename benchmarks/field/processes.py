"""Chemical plants, with yields, rates and heat transfer that are uncertain."""

import casadi as ca
import numpy as np

import jdnlp
from benchmarks.field.shorthand import chen


def alkylation(count: int) -> jdnlp.Problem:
    """The feeds of Bracken and McCormick's alkylation plant (GLOBALLib `process`). Some leave no feasible recourse.

    The scenarios are after Cao and Zavala (J. Glob. Optim. 2019). The first three make the instance of NSPLIB, whose
    optimum is -1126.42.
    """
    m = jdnlp.Model()
    feeds = m.first_stage("feeds", 4, lb=[10, 0, 0, 0], ub=[2000, 16000, 120, 2000])
    state = m.second_stage("state", 6, lb=[0, 85, 90, 3, 1.2, 145], ub=[5000, 93, 95, 12, 4, 162])
    olefin, recycle, acid, isobutane = ca.vertsplit(feeds)
    alkylate, strength, octane, ratio, dilution, performance = ca.vertsplit(state)
    error = m.parameter("error")

    imbalance = 1.22 * alkylate - olefin - isobutane
    m.subject_to(alkylate == olefin * (1.12 + 0.13167 * ratio - 0.00667 * ratio**2) + error, name="yield")
    m.subject_to([imbalance <= error, imbalance >= -error], name="volume")
    m.subject_to(acid == 0.001 * alkylate * dilution * strength / (98 - strength) + error, name="acid")
    m.subject_to(octane == 57.425 + 1.098 * ratio - 0.038 * ratio**2 + 0.325 * strength, name="octane")
    m.subject_to(ratio == (recycle + isobutane) / olefin, name="ratio")
    m.subject_to([dilution == 35.82 - 0.222 * performance, performance == 3 * octane - 133], name="regressions")
    m.minimize(5.04 * olefin + 0.035 * recycle + 10 * acid + 3.36 * isobutane - 0.063 * alkylate * octane)

    errors = np.r_[1.097627, 9.430379, 6.602763, np.random.default_rng(0).uniform(1, 10, count)]
    return m.problem({"error": errors[:count]})


def reactor(count: int) -> jdnlp.Problem:
    """A stirred tank and its cooler (Halemane and Grossmann, AIChE J. 1983), with the data of the PyROS tutorial.

    The first scenario is the nominal one, whose published cost is 9774.58 with the exact logarithmic mean.
    """
    feed, conversion, heat_of_reaction, heat_capacity = 45.36, 0.9, 23.26, 0.1674  # kmol/h, 1, MJ/kmol, MJ/kmol/K
    m = jdnlp.Model()
    volume, area = m.first_stage("volume", lb=0, ub=20), m.first_stage("area", lb=0, ub=10)
    tank, returned, water_out = ca.vertsplit(m.second_stage("kelvin", 3, lb=[311, 311.1, 301], ub=[389, 389, 355]))
    recycle, water = m.second_stage("recycle", lb=0, ub=1000), m.second_stage("water", lb=0, ub=20000)
    approach = m.second_stage("ends", 2, lb=11.1, ub=89)
    rate, transfer = m.parameter("rate"), m.parameter("transfer")

    duty = feed * (conversion * heat_of_reaction - heat_capacity * (tank - 333))
    m.subject_to(volume * rate * ca.exp(-555.6 / tank) * 3.204 >= conversion * feed, name="conversion")
    m.subject_to(
        [approach[0] == tank - water_out, approach[1] == returned - 300, tank >= returned + 1], name="approach"
    )
    m.subject_to(duty == heat_capacity * recycle * (tank - returned), name="recycle")
    m.subject_to(duty == 0.004184 * water * (water_out - 300), name="water")
    m.subject_to(duty == area * transfer * chen(approach[0], approach[1]), name="transfer")
    m.minimize(691.2 * volume**0.7 + 873.6 * area**0.6 + 1.76 * water + 7.056 * recycle)

    factors = np.ones((count, 2))
    factors[1:] = np.random.default_rng(0).uniform(0.9, 1.1, (count - 1, 2))
    return m.problem({"rate": 10 * factors[:, 0], "transfer": 1.635 * factors[:, 1]})


def exchangers(count: int) -> jdnlp.Problem:
    """Areas for a cold stream that meets two hot ones in turn, and for the utilities. The data is made up."""
    m, units = jdnlp.Model(), ("E1", "E2", "heater", "cooler1", "cooler2")
    areas = [m.first_stage(f"area {unit}", lb=0, ub=400) for unit in units]
    duties = first, second, heater, cooler1, cooler2 = [m.second_stage(f"duty {u}", lb=0, ub=4500) for u in units]
    hot1, hot2, cold, fouling = map(m.parameter, ("hot1", "hot2", "cold", "fouling"))

    # The streams carry 15, 20 and 25 kW/K.
    spent1, spent2, tepid = hot1 - first / 15, hot2 - second / 20, cold + first / 25
    warm = tepid + second / 25
    m.subject_to([warm + heater / 25 == 470, spent1 - cooler1 / 15 == 320, spent2 - cooler2 / 20 == 340], name="outlet")
    hot_ends = hot1 - tepid, hot2 - warm, 30, spent1 - 305, spent2 - 305
    cold_ends = spent1 - cold, spent2 - tepid, 500 - warm, 30, 50
    for unit, area, duty, hot_end, cold_end in zip(units, areas, duties, hot_ends, cold_ends, strict=True):
        approach = m.second_stage(f"approach {unit}", 2, lb=5, ub=250)
        m.subject_to([approach[0] <= hot_end, approach[1] <= cold_end], name=f"approach {unit}")
        m.subject_to(duty <= 0.8 * fouling * area * chen(approach[0], approach[1]), name=f"transfer {unit}")
    m.minimize(sum(1200 * area**0.6 for area in areas) + 80 * heater + 20 * (cooler1 + cooler2))

    rng, inlets = np.random.default_rng(5), {"hot1": (420, 8), "hot2": (480, 8), "cold": (300, 4)}
    data = {name: rng.normal(mean, sd, count) for name, (mean, sd) in inlets.items()}
    return m.problem({**data, "fouling": rng.uniform(0.7, 1, count)})
