"""A case's formulas in NumPy: at every point of a grid, and at a reported solution. NaN is no value."""

import itertools
from functools import reduce

import numpy as np

from benchmarks.soak_models.cases import FIRST, SECOND, UNITS, Case

BESIDE = 1e-7
"""How far from a threshold the grid looks on either side."""
MISS = 1e-5
"""By how much a solution may miss a row or a domain. The summands are at most about 10."""
ROUNDING = 1e-12


def _lattice(step: float, *more: float) -> np.ndarray:
    points = np.add.outer(np.arange(0, 3 + step, step), [-BESIDE, 0, BESIDE])
    return np.unique(np.clip(np.r_[points.ravel(), more], 0, 3))


def _functions(miss: float) -> dict:
    def within(u, low, high):
        return np.where((low - miss <= u) & (u <= high + miss), np.clip(u, low, high), np.nan)

    return {
        **{name: getattr(np, name) for name in ("where", "exp", "log", "floor", "ceil", "sign", "abs")},
        "sqrt": lambda u: np.sqrt(within(u, 0, np.inf)),
        "asin": lambda u: np.arcsin(within(u, -1, 1)),
        "acos": lambda u: np.arccos(within(u, -1, 1)),
        "atan2": np.arctan2,
        "both": np.logical_and,
        "table": np.interp,
        "times": lambda factor, term: factor * term if factor else 0.0,
        "dot": lambda a, b: sum(a[unit] * b[unit] for unit in UNITS),
    }


def _names(case: Case, scenario: str, point: dict, miss: float) -> dict:
    data = {name: np.float64(value) for name, value in case.data[scenario].items()}
    return _functions(miss) | data | {"cost": case.costs[scenario]} | point


def _cost(case: Case, names: dict, miss: float):
    """One scenario's cost, which is infinite where a row is missed or there is no value."""
    cost = case.sense * eval(case.objective, names)
    allowed = reduce(np.logical_and, (eval(row, names) <= miss for row in case.rows), np.isfinite(cost))
    return np.where(allowed, cost, np.inf)


def _measure(case: Case, costs: dict):
    """The mean or the CVaR. The least over a threshold is at one of the costs."""
    p, is_feasible = case.probabilities, reduce(np.logical_and, map(np.isfinite, costs.values()))
    measure = sum(p[s] * cost for s, cost in costs.items())
    if case.risk is not None:
        alpha, weight = case.risk
        tails = (t + sum(p[s] * np.maximum(c - t, 0) for s, c in costs.items()) / (1 - alpha) for t in costs.values())
        measure = (1 - weight) * measure + weight * reduce(np.minimum, tails)
    return np.where(is_feasible, measure, np.inf)


def _least_recourse(case: Case, scenario: str, first: dict):
    ends = [end for mode in case.modes for end in (mode.low, mode.high)]
    grid, k, least = _lattice(0.5, *ends, *np.arange(0.3, 2.9, 0.5)), np.arange(3.0)[:, None], np.inf
    for mode in case.modes or [None]:
        w = grid if mode is None else grid[(mode.low <= grid) & (grid <= mode.high)]
        names = _names(case, scenario, first | {"w": w, "k": k}, 0.0)
        if mode is not None:
            names |= {"y": eval(mode.curve, names), "fee": mode.fee}
        least = np.minimum(least, _cost(case, names, ROUNDING).min(axis=(-2, -1)))
    return least


@np.errstate(all="ignore")
def least_cost(case: Case, design: dict) -> float:
    """The least cost on the grid, with some of the first stage given. It is attained, so no bound is above it."""
    sizes = (
        [design["size"]]
        if "size" in design
        else [dict(zip(UNITS, s, strict=True)) for s in itertools.product((0, 1), repeat=3)]
    )
    first = {
        "x": np.reshape(design.get("x", _lattice(0.5, *np.arange(0.125, 3, 0.125))), (-1, 1, 1, 1, 1)).astype(float),
        "n": np.reshape(design.get("n", range(3)), (-1, 1, 1, 1)).astype(float),
        "size": {unit: np.reshape([size[unit] for size in sizes], (-1, 1, 1)) for unit in UNITS},
    }
    return float(_measure(case, {scenario: _least_recourse(case, scenario, first) for scenario in case.data}).min())


def _is_allowed(case: Case, names: dict) -> bool:
    box = FIRST | {name: SECOND[name] for name in case.second}
    whole = [names["n"], names["k"], *names.get("size", {}).values()]
    in_modes = (
        max(mode.low - names["w"], names["w"] - mode.high, abs(names["fee"] - mode.fee)) <= MISS
        and abs(names["y"] - eval(mode.curve, names)) <= MISS * max(abs(names["y"]), 1)
        for mode in case.modes
    )
    return (
        all(low <= names[name] <= high for name, (low, high) in box.items())
        and all(value % 1 == 0 for value in whole)
        and (not case.modes or any(in_modes))
    )


@np.errstate(all="ignore")
def cost_at(case: Case, points: dict[str, dict]) -> float:
    """The cost of a point for each scenario. It is infinite if one is infeasible."""
    scenarios = {scenario: _names(case, scenario, point, MISS) for scenario, point in points.items()}
    costs = {s: _cost(case, names, MISS) if _is_allowed(case, names) else np.inf for s, names in scenarios.items()}
    return float(_measure(case, costs))
