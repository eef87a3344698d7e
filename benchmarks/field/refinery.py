"""Crude selection for a refinery. Flows are in kt a month, and money in k$.

The model is Yang and Barton's (AIChE J. 2016), with the continuous purchases of Li and Grossmann (J. Glob. Optim.
2019). refinery.json holds the crude data and samples of Li and Grossmann, as Can Li's branch of PlasmoAlgorithms.jl
(MIT licence) gives them.
"""

import json
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np

import jdnlp
from benchmarks.field.shorthand import BINARY, weighted

CRUDES, DISTILLATION = 10, 700
REFORMER, CRACKER, TREATER = 65, 175, 125
CYCLE_OIL_SULFUR, CYCLE_OIL_DENSITY = np.array([2.1, 1.68]), 0.95
SULFUR_LEFT = 0.005
"""The share of the sulfur that passes the treater."""

# Petrol is blended from five streams of LPG, then light naphtha, isomerate, two reformates and cracked gasoline.
LPG_DENSITY, DENSITY = 0.58, np.array([0.665, 0.65, 0.77, 0.8, 0.75])
VAPOUR_PRESSURE = np.array([4.3, 4.28, 4.36, 4.21, 4.22, 0.4, 0.8, 0.5, 0.5, 0.65])
RESEARCH_OCTANE = np.array([93, 92.5, 93.6, 92.7, 93.9, 91, 71, 95, 100, 93])
MOTOR_OCTANE = np.array([90, 89.6, 90.9, 89, 90.2, 86, 68, 86, 91, 82])
IS_LPG = np.repeat([1.0, 0.0], 5)
GRADES = (95, 0.45, 0.8), (98, 0.5, 0.86)
"""The least octane number, and the range of the vapour pressure."""


def _pool(m: jdnlp.Model, paths: ca.SX, shares: ca.SX, inflows: ca.SX, outflows: ca.SX) -> None:
    m.subject_to([paths == shares @ outflows.T, ca.sum1(shares) == 1], name="mixing")
    m.subject_to([ca.sum2(paths) == inflows, ca.sum2(paths.T) == outflows], name="pool balance")


def _petrol_specifications(m: jdnlp.Model, lpg_paths: ca.SX, petrol: ca.SX) -> None:
    for k, (octane, least, most) in enumerate(GRADES):
        volumes = ca.vertcat(lpg_paths[:, k] / LPG_DENSITY, petrol[1:, k] / DENSITY)
        excesses = {
            "least vapour pressure": least - VAPOUR_PRESSURE,
            "most vapour pressure": VAPOUR_PRESSURE - most,
            "octane": octane - RESEARCH_OCTANE,
            "sensitivity": RESEARCH_OCTANE - MOTOR_OCTANE - 10,
            "LPG content": IS_LPG - 0.05,
        }
        for name, excess in excesses.items():
            m.subject_to(weighted(excess, volumes) <= 0, name=f"{name} of grade {octane}")


def _treating_cost(sulfur: ca.SX | float, density: np.ndarray | float) -> ca.SX | float:
    return (109.0909 * sulfur + 365.4546) * 0.85 / 159 / density


def refinery(count: int) -> jdnlp.Problem:
    """Counts of 5, 10, 20, 40 and 120 take the published samples. Others vary sulfur and residue by 10%."""
    data = json.loads(Path(__file__).with_suffix(".json").read_text())
    samples = data.pop("samples")
    crude = SimpleNamespace(**{name: np.array(column) for name, column in data.items()})
    kt_per_barrel = crude.density / 6290
    cargo = 1.5e6 * kt_per_barrel

    m = jdnlp.Model()
    pick, buy = m.first_stage("pick", CRUDES, **BINARY), m.first_stage("buy", CRUDES, lb=0, ub=cargo)
    m.subject_to([ca.sum1(buy) <= DISTILLATION, buy <= pick * cargo, buy >= pick * cargo / 15], name="purchase")

    sulfur, residue = m.parameter("sulfur", CRUDES), m.parameter("residue", CRUDES)
    reform = m.second_stage("reform", 2, lb=[5, 0], ub=[REFORMER, 60])
    sizes = {
        "crack": (2, CRACKER),
        "isomerise": ((), DISTILLATION),
        "jet": (2, DISTILLATION),
        "burn": (3, DISTILLATION),  # gas, LPG and light naphtha
        "sell_lpg": ((), DISTILLATION),
        "sell_naphtha": ((), DISTILLATION),
        "to_diesel": ((), DISTILLATION),  # kerosene
        "raw": (CRUDES, cargo),  # gas oil that goes into diesel as it is
        "treat": (CRUDES, TREATER),
        "to_fuel": (CRUDES, cargo),
        "petrol": ((6, len(GRADES)), DISTILLATION),
        "cycle_oil": (3, CRACKER),  # to diesel, to fuel oil and to the treater
        "lpg_share": (5, 1),
        "oil_share": (2, 1),
        "lpg_path": ((5, 4), DISTILLATION),
        "oil_path": ((2, 3), CRACKER),
    }
    y = SimpleNamespace(**{name: m.second_stage(name, shape, lb=0, ub=most) for name, (shape, most) in sizes.items()})

    # What is not residue splits as it does in the crude's assay.
    distilled = buy * (1 - residue) / (1 - crude.cuts[:, 7])
    gas, lpg, light_naphtha, heavy_naphtha, kerosene = (weighted(cut, distilled) for cut in crude.cuts.T[:5])
    gas_oil, vacuum_oil = distilled * crude.cuts[:, 5], weighted(crude.cuts[:, 6], distilled)

    lpg_made = ca.vertcat(lpg, reform * ca.DM([0.09, 0.12]), y.crack * ca.DM([0.053, 0.046]))
    _pool(m, y.lpg_path, y.lpg_share, lpg_made, ca.vertcat(y.petrol[0, :].T, y.burn[1], y.sell_lpg))
    _pool(m, y.oil_path, y.oil_share, y.crack * ca.DM([0.446, 0.511]), y.cycle_oil)

    stocks, treated_oil = ca.sum2(y.petrol), y.cycle_oil[2]
    treated = treated_oil + ca.sum1(y.treat)
    off_gas = weighted([0.08, 0.09], reform) + weighted([0.015, 0.012], y.crack) + 0.03 * y.isomerise
    off_gas += 0.04 * treated_oil + weighted(1 - crude.treated, y.treat)
    upgraded = ca.vertcat(0.97 * y.isomerise, reform * ca.DM([0.83, 0.79]), weighted([0.436, 0.381], y.crack))
    balances = [
        y.burn[0] == gas + off_gas,
        light_naphtha == y.sell_naphtha + y.burn[2] + stocks[2] + y.isomerise + weighted([0.05, 0.035], y.jet),
        heavy_naphtha == weighted([0.1, 0.065], y.jet) + ca.sum1(reform),
        kerosene == weighted([0.85, 0.9], y.jet) + y.to_diesel,
        vacuum_oil == ca.sum1(y.crack),
        gas_oil == y.raw + y.treat + y.to_fuel,
        stocks[[1, 3, 4, 5]] == upgraded,
    ]
    m.subject_to(balances, name="balance")
    m.subject_to([treated <= TREATER, ca.sum1(y.crack) <= CRACKER, ca.sum1(reform) <= REFORMER], name="capacity")
    heat = 15.2 + 0.018 * ca.sum1(buy) + weighted([0.019, 0.026], reform) + 0.007 * ca.sum1(y.crack)
    m.subject_to(weighted([1.3, 1.2, 1.1], y.burn) >= heat + 0.04 * y.isomerise + 0.02 * treated, name="heat")

    _petrol_specifications(m, y.lpg_path, y.petrol)
    fuel_oil = ca.vertcat(buy * residue, y.to_fuel, y.oil_path[:, 1])
    volumes = fuel_oil / np.r_[crude.residue_density, crude.gasoil_density, [CYCLE_OIL_DENSITY] * 2]
    viscosity = np.r_[crude.residue_viscosity, crude.gasoil_viscosity, 12.2, 11.65]
    m.subject_to([weighted(viscosity - 30, volumes) >= 0, weighted(viscosity - 33, volumes) <= 0], name="viscosity")
    clean = y.treat * crude.treated
    diesel = y.to_diesel + y.cycle_oil[0] + 0.96 * treated_oil + ca.sum1(y.raw + clean)
    in_diesel = ca.dot(sulfur, y.raw + SULFUR_LEFT * clean) + 0.1 * y.to_diesel
    in_diesel += weighted(CYCLE_OIL_SULFUR, y.oil_path[:, 0] + SULFUR_LEFT * y.oil_path[:, 2])
    m.subject_to(in_diesel <= 0.0015 * diesel, name="sulfur in diesel")
    m.subject_to([ca.sum1(y.petrol[:, 1]) >= 5, diesel >= 100, ca.sum1(fuel_oil) >= 100], name="contracts")

    purchases = weighted((crude.price + 1) / kt_per_barrel / 1000, buy)
    running = weighted([3.2, 3], y.crack) + weighted([2.7, 3.2], reform) + 6 * y.isomerise
    running += _treating_cost(2.1, CYCLE_OIL_DENSITY) * treated_oil
    running += ca.dot(_treating_cost(sulfur, crude.gasoil_density), y.treat)
    sold = ca.vertcat(y.sell_lpg, y.sell_naphtha, ca.sum1(fuel_oil), diesel, ca.sum1(y.jet), ca.sum1(y.petrol).T)
    m.minimize(purchases + running - weighted([561.6, 1003, 637, 907, 923, 1194, 1231], sold))

    if str(count) in samples:
        return m.problem({name: np.array(rows) for name, rows in samples[str(count)].items()})
    factors = 1 + 0.1 * np.random.default_rng(0).normal(size=(count, 2, CRUDES))
    return m.problem({"sulfur": crude.sulfur * factors[:, 0], "residue": crude.cuts[:, 7] * factors[:, 1]})
