"""Pooling with contract selection: binary variables in both stages."""

from itertools import product

import casadi as ca
import numpy as np

from jdnlp.base.errors import ModelError
from jdnlp.modelling.model import Model
from jdnlp.program.problem import Problem

SUPPLY = np.array([300.0, 250, 250, 200, 300])
VOLUME = np.array([400.0, 400, 350, 500])
OUTLOOKS = {0.7: 0.3, 1.0: 0.4, 1.3: 0.3}
"""Factors on the nominal value, with their probabilities."""


def _purchases(m: Model, opened: ca.SX) -> tuple[ca.SX, ca.SX]:
    """How much of each feed is bought under its one contract, and the bill at nominal prices."""
    amount = {tier: m.second_stage(tier, 5, lb=0, ub=SUPPLY) for tier in ("fixed", "early", "late", "small", "large")}
    on = {
        term: m.second_stage(f"use_{term}", 5, lb=0, ub=1, integer=True)
        for term in ("fixed", "discount", "early", "late", "small", "large")
    }
    discount_from, bulk_from = 2 * SUPPLY / 3, SUPPLY / 2
    m.subject_to(sum(on[term] for term in ("fixed", "discount", "small", "large")) <= opened, name="one contract")
    most = {"fixed": SUPPLY, "early": discount_from, "late": SUPPLY, "small": bulk_from, "large": SUPPLY}
    for tier, limit in most.items():
        m.subject_to(amount[tier] <= on[tier] * limit, name=f"{tier} tier")
    m.subject_to(amount["large"] >= on["large"] * bulk_from, name="bulk order")
    # The late price holds only beyond a first amount, which is paid at the early one.
    amount["early"] = amount["early"] + on["late"] * discount_from
    m.subject_to(amount["early"] + amount["late"] <= on["discount"] * SUPPLY, name="discount contract")
    rate = {"fixed": 0.5, "early": 0.55, "late": 0.4, "small": 0.55, "large": 0.48}
    return sum(amount.values()), sum(rate[tier] * ca.sum1(amount[tier]) for tier in amount)


def _plant(m: Model, name: str, most: np.ndarray, fixed: list[float], rate: list[float]) -> tuple[ca.SX, ...]:
    """The capacities of some units, whether each is there, and the investment."""
    capacity = m.first_stage(name, len(most), lb=0, ub=most)
    opened = m.first_stage(f"has_{name}", len(most), lb=0, ub=1, integer=True)
    m.subject_to(capacity <= opened * most, name=f"{name} is opened")
    return capacity, opened, ca.dot(ca.DM(fixed), opened) + ca.dot(ca.DM(rate), capacity)


def contracts(axes: int = 1) -> Problem:
    """The problem of Li and Grossmann (2019), with 3**`axes` scenarios and no redundant rows.

    Five feeds and four pools are sized first. Each scenario then picks a contract for each feed, and blends three
    products. Demand is uncertain; with 2 axes so is the feeds' cost, and with 3 the products' price.
    """
    if axes not in (1, 2, 3):
        raise ModelError(f"contracts has 1, 2 or 3 uncertain numbers, not {axes!r}")
    m = Model()
    feed, opened, for_feeds = _plant(m, "feed", SUPPLY, [260, 70, 150, 190, 110], [0.5, 0.8, 0.6, 0.55, 0.7])
    pool, _, for_pools = _plant(m, "pool", VOLUME, [310, 470, 380, 510], [1.1, 0.9, 1.05, 0.8])
    factor = {name: m.parameter(name) for name in ("demand", "cost", "price")}

    share = m.second_stage("share", (5, 4), lb=0, ub=1)
    flow = m.second_stage("flow", (4, 3), lb=0, ub=500)
    blend = share @ flow  # feeds by products
    used, sold = ca.sum2(blend), ca.sum1(flow).T
    bought, bill = _purchases(m, opened)
    m.subject_to(ca.sum1(share) == 1, name="shares")
    m.subject_to(used <= feed, name="feed capacity")
    m.subject_to(used == bought, name="purchases")
    m.subject_to(ca.sum2(flow) <= pool, name="pool capacity")
    m.subject_to(sold <= factor["demand"] * ca.DM([229, 173, 284]), name="demand")
    m.subject_to(blend.T @ ca.DM([0.13, 0.89, 0.69, 0.28, 0.35]) == sold * ca.DM([0.56, 0.3, 0.41]), name="quality")
    sales = ca.dot(ca.DM([5.7, 6.2, 6.8]), sold)
    m.minimize(for_feeds + for_pools + factor["cost"] * bill - factor["price"] * sales)

    outlooks = [OUTLOOKS if k < axes else {1.0: 1.0} for k in range(3)]
    values, chances = np.array([*product(*outlooks)]), np.array([*product(*(o.values() for o in outlooks))])
    return m.problem(dict(zip(factor, values.T, strict=True)), chances.prod(axis=1))
