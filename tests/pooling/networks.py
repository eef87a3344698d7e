"""Small networks for the tests."""

import json

import numpy as np

from jdnlp.pooling import Network


def spec():
    """Haverly's problem, whose optimum is -400: 100 each of B and C go to Y."""
    return {
        "name": "small",
        "sources": {
            "A": {"capacity": 300, "cost": 6, "quality": {"sulfur": 3}},
            "B": {"capacity": 300, "cost": 16, "quality": {"sulfur": 1}},
            "C": {"capacity": 300, "cost": 10, "quality": {"sulfur": 2}},
        },
        "pools": {"P": {}},
        "terminals": {
            "X": {"demand": 100, "price": 9, "max_quality": {"sulfur": 2.5}},
            "Y": {"demand": 200, "price": 15, "max_quality": {"sulfur": 1.5}},
        },
        "pipes": [{"from": a, "to": b} for a, b in ("AP", "BP", "PX", "PY", "CX", "CY")],
    }


def written(folder, data):
    path = folder / "network.json"
    path.write_text(json.dumps(data, indent=1), encoding="utf-8")
    return path


def operated(seed):
    """A random network with pools in series, and a way to run it, simulated here, that meets many limits exactly."""
    random, net = np.random.default_rng(seed), Network()
    ends = {"A": "PQ", "B": "PR", "C": "PQX", "D": "QR", "P": "QRX", "Q": "RYZ", "R": "XYZ"}
    levels = {name: random.uniform([0, -30], [4, 10]) for name in "ABCD"}
    flow = dict.fromkeys("PQRXYZ", 0.0) | {name: random.uniform(10, 90) for name in levels}
    load = {name: flow[name] * levels.get(name, np.zeros(2)) for name in flow}
    for start, possible in ends.items():
        taken = [end for k, end in enumerate(possible) if k == 0 or random.random() < 0.7]
        split = random.random(len(taken)) * (random.permutation(len(taken)) != 2)
        for end, share in zip(taken, split / split.sum(), strict=True):
            flow[start, end] = share * flow[start]
            flow[end] += share * flow[start]
            load[end] += share * load[start]

    def limit(key, optional=True):
        return None if optional and random.random() < 0.3 else flow[key] * random.choice([1, 1, 1.5])

    for name, (sulfur, pour) in levels.items():
        design = str(random.choice(["existing", "binary", "sized"]))
        # A new source may be no larger than its pipes.
        capacity = limit(name, optional=False) if design == "existing" else flow[name]
        net.source(name, capacity=capacity, quality={"sulfur": sulfur, "pour": pour}, design=design)
    for name in "PQR":
        net.pool(name, capacity=limit(name), design=str(random.choice(["existing", "binary"])))
    for name in "XYZ":
        sulfur, pour = load[name] / (flow[name] or 1)
        net.terminal(name, demand=limit(name), max_quality={"sulfur": sulfur + 0.1}, min_quality={"pour": pour - 1})
    for pipe in (key for key in flow if isinstance(key, tuple)):
        net.pipe(*pipe, capacity=limit(pipe), min_flow=flow[pipe] / 2)
    return net, flow, load
