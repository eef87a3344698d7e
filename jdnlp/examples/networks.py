"""The paper's case study A, and a synthetic network of the size of its case study B."""

from typing import Any

from jdnlp.pooling import Network
from jdnlp.program.problem import Problem


def haverly_network() -> Network:
    """Case study A: Haverly's pool with a fourth source, whose sulfur is uncertain, as is the demand for X.

    Costs, prices and pipes are those of Li, Armagan, Tomasgard and Barton (2011), as the Neur2SP repository gives
    them. The sources' capacity is fitted: with 400, all six optima that Ogbe and Li publish come out.
    """
    net = Network("Stochastic Haverly pooling (case study A)")
    for name, investment, cost, sulfur in (
        ("A", 120, 6, 3),
        ("B", 300, 15, 1),
        ("C", 135, 9, 2),
        ("D", 110, 8, {"mean": 2.5, "sd": 0.08}),
    ):
        net.source(name, capacity=400, design="sized", investment=investment, cost=cost, quality={"sulfur": sulfur})
    net.pool("P", design="binary", investment=10)
    for name, demand, price, most in ("X", {"mean": 180, "sd": 10}, 9, 2.5), ("Y", 200, 15, 1.5):
        net.terminal(name, demand=demand, price=price, max_quality={"sulfur": most}, design="binary", investment=10)
    pipes = {"AP": 350, "BP": 350, "CP": 350, "DP": 350, "DX": 150, "CX": 150, "CY": 200, "PX": 150, "PY": 200}
    for ends, capacity in pipes.items():
        net.pipe(ends[0], ends[1], capacity=capacity, design="sized", investment=10)
    return net


# Name: capacity, CO2, the pool that it feeds.
_OLD_FIELDS = {
    "F1": (150, 0.7, "P1"), "F2": (280, 0.9, "P1"), "F3": (220, 0.3, "P4"),
    "F4": (420, 9.0, "P2"), "F5": (520, 3.4, "P2"), "F6": (140, 0.7, "P3"),
    "F7": (480, 1.6, "P3"), "F8": (240, 1.4, "P6"), "F9": (560, 8.5, "P7"),
}  # fmt: skip
# Name: design, capacity, CO2, investment, the investment in a pipe to each pool.
_NEW_FIELDS: dict[str, tuple[str, int, Any, int, dict[str, int]]] = {
    "F10": ("sized", 450, 2.3, 1500, {"P8": 110, "P9": 150}),
    "N1": ("binary", 520, 1.6, 1900, {"P7": 130, "P6": 260}),
    "N2": ("binary", 480, 2.4, 1400, {"P8": 120, "P7": 170}),
    "N3": ("binary", 760, 0.95, 3600, {"P8": 160, "P9": 240}),
    "N4": ("binary", 1100, {"mean": 3.34, "sd": 1.0}, 2300, {"P9": 200, "P7": 290}),
    "N5": ("binary", 620, 2.6, 1700, {"P9": 140, "P8": 210}),
}
_OLD_TRUNKS = ("P1", "P4", 430), ("P2", "P4", 940), ("P3", "P4", 620), ("P4", "T1", 1500)
# Capacity and investment come last.
_NEW_POOLS = ("P5", 2800, 500), ("P6", 1800, 380), ("P7", 1500, 320), ("P8", 1800, 420), ("P9", 2200, 480)
_NEW_TRUNKS = (
    ("P2", "P5", 900, 220), ("P3", "P5", 600, 180), ("P4", "P5", 900, 120), ("P7", "P6", 1500, 380),
    ("P8", "P5", 1600, 520), ("P8", "P9", 1200, 260), ("P9", "P5", 2000, 640), ("P9", "P6", 1600, 560),
    ("P5", "T2", 2800, 700), ("P6", "T3", 1800, 480), ("P6", "P5", 900, 150),
)  # fmt: skip


def synthetic_gas_network() -> Network:
    """A made-up gas network: money in M$, flow in Mmol/day, CO2 in %.

    The data of the paper's case study B is not public. This network shares its 5 binary and 29 continuous design
    variables, its pools that feed pools and its two uncertain numbers, but none of its values.
    """
    net = Network("Synthetic gas network of the size of case study B")
    for name, (capacity, co2, _) in _OLD_FIELDS.items():
        net.source(name, capacity=capacity, quality={"co2": co2})
    for name, (design, capacity, level, investment, _) in _NEW_FIELDS.items():
        net.source(name, capacity=capacity, quality={"co2": level}, design=design, investment=investment)
    for name in "P1", "P2", "P3", "P4":
        net.pool(name)
    for name, capacity, investment in _NEW_POOLS:
        net.pool(name, capacity=capacity, design="sized", investment=investment)
    for name, demand, most in ("T1", 1250, 2.8), ("T2", {"mean": 2155, "sd": 172.5}, 2.6), ("T3", 1300, 3.0):
        net.terminal(name, demand=demand, price=9, max_quality={"co2": most})
    for name, (capacity, _, pool) in _OLD_FIELDS.items():
        net.pipe(name, pool, capacity=capacity)
    for start, end, capacity in _OLD_TRUNKS:
        net.pipe(start, end, capacity=capacity)
    for name, (_, capacity, _, _, pipes) in _NEW_FIELDS.items():
        for pool, investment in pipes.items():
            net.pipe(name, pool, capacity=capacity, design="sized", investment=investment)
    for start, end, capacity, investment in _NEW_TRUNKS:
        net.pipe(start, end, capacity=capacity, design="sized", investment=investment)
    return net


def haverly(count: int = 5, formulation: str = "auto") -> Problem:
    """The problem of `haverly_network`, with `count`² scenarios."""
    return haverly_network().problem(count, formulation)


def gas_network(count: int = 2, formulation: str = "auto") -> Problem:
    """The problem of `synthetic_gas_network`, with `count`² scenarios."""
    return synthetic_gas_network().problem(count, formulation)
