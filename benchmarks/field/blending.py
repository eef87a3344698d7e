"""Pooling networks, written without the redundant rows that `jdnlp.pooling` would add."""

from typing import Any

import casadi as ca
import numpy as np

import jdnlp
from benchmarks.field.shorthand import BINARY, Cells, cells, independent, weighted
from jdnlp import examples


def soft_pooling(count: int, expanded: bool = False) -> jdnlp.Problem:
    """An all-binary pooling design whose limits on sulfur and sales may be passed at a price. `count` is a cube.

    It is Li, Armagan, Tomasgard and Barton's, as Neur2SP has it (Dumouchelle et al., NeurIPS 2022), where the value
    for 216 scenarios is 220.25. `expanded` multiplies out the products of sums.
    """
    bypasses, outlets = {"DX": 150.0, "CX": 150.0, "CY": 200.0}, np.array([150.0, 200])
    widths = np.array([*bypasses.values()])
    starts, ends = (ca.DM([[pipe[k] == node for pipe in bypasses] for node in ("ABCD", "XY")[k]]) for k in (0, 1))

    m, shapes = jdnlp.Model(), {"source": 4, "sink": 2, "pool": (), "inlet": 4, "outlet": 2, "bypass": 3}
    source, sink, pool, inlet, outlet, bypass = (m.first_stage(name, shapes[name], **BINARY) for name in shapes)
    m.subject_to([inlet <= source, inlet <= pool, outlet <= pool, outlet <= sink], name="ends of a pipe")
    m.subject_to([bypass <= starts.T @ source, bypass <= ends.T @ sink], name="ends of a bypass")
    m.subject_to([source <= inlet + starts @ bypass, pool <= ca.sum1(outlet)], name="no dead end")

    sulfur, demand = ca.vertcat(3, 1, 2, m.parameter("sulfur")), ca.vertcat(m.parameter("x"), m.parameter("y"))
    share, out = m.second_stage("share", 4, lb=0, ub=1), m.second_stage("out", 2, lb=0, ub=outlets)
    direct = m.second_stage("direct", 3, lb=0, ub=widths)
    sour, surplus = (m.second_stage(name, 2, lb=0) for name in ("sour", "surplus"))
    paths = share @ out.T
    feed, load = (ca.sum2(paths), paths.T @ sulfur) if expanded else (share * ca.sum1(out), out * ca.dot(sulfur, share))
    bought, sold = feed + starts @ direct, out + ends @ direct
    m.subject_to([direct <= bypass * widths, out <= outlet * outlets, feed <= 350 * inlet], name="capacity")
    m.subject_to([ca.sum1(share) == pool, sold <= demand + surplus], name="flow")
    m.subject_to(load + ends @ (direct * (starts.T @ sulfur)) <= sold * ca.DM([2.5, 1.5]) + sour, name="sulfur")

    building = weighted([120, 300, 135, 110], source) + 10 * ca.sum1(ca.vertcat(sink, pool, inlet, outlet, bypass))
    penalties = weighted([500, 700], sour) + weighted([20, 30], surplus)
    m.maximize(weighted([9, 15], sold) - weighted([6, 15, 9, 8], bought) - penalties - building)
    side = round(count ** (1 / 3))
    return independent(m, {"sulfur": cells(2.5, 0.8, side), "x": cells(180, 10, side), "y": cells(200, 10, side)})


def gas_splits(count: int) -> jdnlp.Problem:
    """The synthetic gas network, with each pool as a splitter of its gas and its CO2. `count` is a square."""
    m, units, most_co2 = jdnlp.Model(), examples.synthetic_gas_network()._units, 10
    sources, pools, terminals, pipes = (
        {key: unit for key, unit in units.items() if unit.kind == kind}
        for kind in ("source", "pool", "terminal", "pipe")
    )
    leaving, entering = ({node: [key for key in pipes if key[k] == node] for node in units} for k in (0, 1))
    axes: dict[str, Cells] = {}

    def uncertain(number: Any, name: str) -> Any:
        if isinstance(number, float):
            return number
        axes[name] = cells(number.mean, number.sd, round(count**0.5))
        return m.parameter(name)

    built = {
        key: m.first_stage(f"size of {unit}", lb=0, ub=1, integer=unit.design == "binary")
        for key, unit in units.items()
        if unit.design != "existing"
    }
    capacity = {key: unit.capacity * built.get(key, 1) for key, unit in (sources | pools | pipes).items()}
    gas, co2 = {}, {}
    for key, pipe in pipes.items():
        gas[key] = m.second_stage(f"gas in {pipe}", lb=0, ub=pipe.capacity)
        if key in built:
            m.subject_to(gas[key] <= capacity[key], name=str(pipe))
        if key[0] in pools:
            co2[key] = m.second_stage(f"co2 in {pipe}", lb=0, ub=most_co2 * pipe.capacity)

    for name, source in sources.items():
        level, out = uncertain(source.quality["co2"], f"co2 of {name}"), leaving[name]
        co2 |= {key: level * gas[key] for key in out}
        m.subject_to(sum(gas[key] for key in out) <= capacity[name], name=str(source))
        if name in built:
            widths = [capacity[key] for key in out]
            m.subject_to(
                [ca.vertcat(*widths) <= capacity[name], capacity[name] <= sum(widths)], name=f"pipes of {name}"
            )

    for name, pool in pools.items():
        into, out = entering[name], leaving[name]
        splits = len(out) > 1
        fractions = m.second_stage(f"split of {name}", len(out), lb=0, ub=1) if splits else None
        for what, stream, level in ("gas", gas, 1), ("co2", co2, most_co2):
            total = m.second_stage(f"{what} in {pool}", lb=0, ub=level * sum(pipes[key].capacity for key in into))
            m.subject_to([total == sum(stream[key] for key in side) for side in (into, out)], name=f"{what} in {pool}")
            if splits:
                m.subject_to(ca.vertcat(*map(stream.get, out)) == fractions * total, name=f"{what} out of {pool}")
            if stream is gas and name in built:
                m.subject_to(total <= capacity[name], name=str(pool))
        if splits:
            m.subject_to(ca.sum1(fractions) == 1, name=f"split of {name}")

    cost = sum(units[key].investment * size for key, size in built.items())
    for name, terminal in terminals.items():
        sold, carried = (sum(stream[key] for key in entering[name]) for stream in (gas, co2))
        m.subject_to(sold <= uncertain(terminal.capacity, f"demand of {name}"), name=f"demand of {name}")
        m.subject_to(carried <= terminal.max_quality["co2"] * sold, name=f"co2 at {name}")
        cost -= terminal.price * sold
    m.minimize(cost)
    return independent(m, axes)
